"""What a cell of a table holds: a number in any notation, an interval, a censored value, or words."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from surrel.errors import InputError
from surrel.reading.text import parse_number

Rows = list[tuple[int, list[str]]]
"""Each row's number in the file, and its cells."""

MISSING = {"", "-", "--", "n/a", "na", "n.a.", "nan", "null", "none", "#n/a"}
BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_DATE = r"\d{4}[-.]\d\d?[-.]\d\d?|\d\d?[-.]\d\d?[-.]\d{2}(\d\d)?"
NUMERIC = re.compile(rf"(?!({_DATE})$)[\[(<>≥≤=\s]*[+-]?[.,]?\d[\d\s.,;'eEdD+-]{{0,200}}(?<![eEdD])[\])]?")
"""It is meant as a number, whether or not it can be read."""
_GROUPED = {".": r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", ",": r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"}
_CENSORED = re.compile(r"(>=?|<=?|≥|≤)\s*(.+)")
_NO_VALUE = re.compile(r"#[A-Z/0]+[!?]|#{3,}|\*{3,}|#?n/a|nan|[+-]?inf(inity)?", re.I)
_SPECIMEN = re.compile(r"#\w{0,3}\d[\w./-]*")
FROM_WORKBOOK = re.compile(r"-?\d\.\d{17}e[+-]\d+")


def clean(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    cell = re.sub(r"(?<=\d)(?=[⁰¹²³⁴-⁹⁻])", "^", cell)  # 10³ must not become 103
    cell = unicodedata.normalize("NFKC", cell).translate(
        {0x2212: "-", 0x2019: "'", 0x200B: None, 0xFEFF: None}
    )
    return cell.strip()


def is_words(cells: list[str]) -> bool:
    return not any(NUMERIC.fullmatch(cell) or _NO_VALUE.fullmatch(cell) for cell in cells)


def is_comment(cells: list[str]) -> bool:
    """But "#3b" is a specimen, and "#REF!" a spreadsheet's error."""
    first = cells[0]
    if not first.startswith(("#", "```")) or _NO_VALUE.fullmatch(first) or _SPECIMEN.fullmatch(first):
        return False
    return first.startswith("#") or bool(re.fullmatch(r"```\w*", first))


def decimal_marks(cell: str) -> Iterator[str]:
    """Those of the cell's numbers that can be read in one way only."""
    mute = FROM_WORKBOOK.fullmatch(cell) or (BRACKETS.fullmatch(cell) and ";" not in cell)
    if NUMERIC.fullmatch(cell) and not mute:
        for number in re.findall(r"[\d.,]*[.,]\d+(?:[eEdD][+-]?\d+)?", cell):
            marks = re.findall("[.,]", number)
            if not any(re.fullmatch(form, number) for form in _GROUPED.values()):
                yield marks[-1]
            elif len(marks) > 1:
                yield marks[-1] if marks[0] != marks[-1] else ".,".replace(marks[0], "")


@dataclass(frozen=True)
class Notation:
    """How a column writes its numbers. Its methods raise a ValueError with the cause."""

    decimal: str | None = None
    """None if no number shows it."""
    delimiter: str = ","

    def number(self, text: str) -> float:
        text = re.sub(r"(?<=\d)[ '](?=\d{3}(?!\d))", "", text.strip())
        text = re.sub(r"^([\d.,]+)-$", r"-\1", text)
        decimal = self.decimal or min(decimal_marks(text), default=None)
        if decimal is None and any(re.fullmatch(form, text) for form in _GROUPED.values()):
            if ("." in text) == (self.delimiter == ";"):
                raise ValueError(
                    f"'{text}' may have a decimal mark or a thousands separator; "
                    "save the numbers without separators, or with another count of decimals"
                )
            decimal = "." if "." in text else ","
        if decimal and re.fullmatch(_GROUPED[decimal], text):
            text = text.replace("," if decimal == "." else ".", "")
        if re.search(r"[\d.,][+-]\d", text):  # a range, not Fortran's exponent without its letter
            raise ValueError(f"'{text}' is not a number; write an interval as [lower, upper]")
        return parse_number(text.replace(",", "."))

    def observation(self, cell: str) -> tuple[float, float]:
        """(lower, upper) from ``4.7``, ``[4.68, 5.75]`` or ``>30``."""
        if censored := _CENSORED.fullmatch(cell):
            limit = self.number(censored[2])
            return (limit, float("inf")) if censored[1][0] in ">≥" else (-float("inf"), limit)
        if not (inside := BRACKETS.fullmatch(cell)):
            value = self.number(cell)
            return value, value
        for separator in (";", r",\s", ",", r"\s+"):
            if len(ends := re.split(separator, inside[1].strip())) == 2:
                lower, upper = map(self.number, ends)
                if lower > upper:
                    raise ValueError(f"the interval {cell} is reversed")
                return lower, upper
        raise ValueError(f"'{cell}' is no interval; write [lower, upper] or [lower; upper]")


def parse_observation(text: str) -> tuple[float, float]:
    """One observation given as text, with a decimal point."""
    try:
        return Notation().observation(clean(text))
    except ValueError as error:
        raise InputError(str(error)) from None
