"""Tables of numbers as laboratories and spreadsheets save them: CSV in any dialect, or xlsx."""

import csv
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from pathlib import Path

import numpy as np

from surrel import limits
from surrel.errors import InputError, listed, suggest
from surrel.summary_rows import KNOWN_LABEL, Summaries
from surrel.text import decode, parse_number, read_bytes

Rows = list[tuple[int, list[str]]]

_MISSING = {"", "-", "--", "n/a", "na", "n.a.", "nan", "null", "none", "#n/a"}
_GROUPED = {".": r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", ",": r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"}
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_CENSORED = re.compile(r"(>=?|<=?|≥|≤)\s*(.+)")
_DATE = r"\d{4}[-.]\d\d?[-.]\d\d?|\d\d?[-.]\d\d?[-.]\d{2}(\d\d)?"
_NUMERIC = re.compile(rf"(?!({_DATE})$)[\[(<>≥≤=\s]*[+-]?[.,]?\d[\d\s.,;'eEdD+-]{{0,200}}[\])]?")
_NO_VALUE = re.compile(r"#[A-Z/0]+[!?]|#{3,}|#?n/a|nan|[+-]?inf(inity)?", re.I)
_SPECIMEN = re.compile(r"#\w{0,3}\d[\w./-]*")
_FROM_WORKBOOK = re.compile(r"-?\d\.\d{17}e[+-]\d+")


def _clean(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    cell = re.sub(r"(?<=\d)(?=[⁰¹²³⁴-⁹⁻])", "^", cell)  # 10³ must not become 103
    cell = unicodedata.normalize("NFKC", cell).translate(
        {0x2212: "-", 0x2019: "'", 0x200B: None, 0xFEFF: None}
    )
    return cell.strip()


def _decimal_marks(cell: str) -> Iterator[str]:
    """Those of the cell's numbers that can be read in one way only."""
    mute = _FROM_WORKBOOK.fullmatch(cell) or (_BRACKETS.fullmatch(cell) and ";" not in cell)
    if _NUMERIC.fullmatch(cell) and not mute:
        for number in re.findall(r"[\d.,]*[.,]\d+(?:[eE][+-]?\d+)?", cell):
            marks = re.findall("[.,]", number)
            if not any(re.fullmatch(form, number) for form in _GROUPED.values()):
                yield marks[-1]
            elif len(marks) > 1:
                yield marks[-1] if marks[0] != marks[-1] else ".,".replace(marks[0], "")


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: Rows
    """Each row's number in the file, and its cells."""
    delimiter: str = ""

    def _matching(self, name: str) -> list[str]:
        bare = {heading: re.sub(r"\s*[\[(].*[\])]$", "", heading) for heading in self.header}
        name = _clean(name)
        exact = [heading for heading in self.header if heading == name]
        return (
            exact
            or [h for h in bare if bare[h] == name]
            or [h for h in bare if bare[h].lower() == name.lower()]
        )

    def has(self, name: str) -> bool:
        return bool(self._matching(name))

    def column(self, name: str) -> str:
        """The heading for `name`, which may differ in case or carry a unit, as in ``R [kN]``."""
        if len(found := self._matching(name)) != 1:
            raise InputError(
                f"{self.path} has no single column '{name}'. {suggest(name, found or self.header)}"
            )
        return found[0]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {heading: place for place, heading in enumerate(self.header)}

    def cell(self, row: int, column: str) -> str:
        return self.rows[row][1][self._places[column]]

    def _refuse(self, row: int, column: str, cause: object) -> InputError:
        return InputError(f"{self.path}, row {self.rows[row][0]}, column '{column}': {cause}.")

    @cached_property
    def _decimals(self) -> dict[str, str]:
        """The decimal mark of each column whose numbers agree on one, or failing any sign, the table's do."""
        own = {
            name: {mark for _, cells in self.rows for mark in _decimal_marks(cells[place])}
            for name, place in self._places.items()
        }
        everywhere = set().union(*own.values())
        return {name: min(marks) for name in own if len(marks := own[name] or everywhere) == 1}

    def _number(self, text: str, column: str) -> float:
        text = re.sub(r"(?<=\d)[ '](?=\d{3}(?!\d))", "", text.strip())
        text = re.sub(r"^([\d.,]+)-$", r"-\1", text)
        decimal = self._decimals.get(column) or min(_decimal_marks(text), default=None)
        if decimal is None and any(re.fullmatch(form, text) for form in _GROUPED.values()):
            if ("." not in text and self.delimiter != ";") or ("." in text and self.delimiter == ";"):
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

    def number(self, row: int, column: str) -> float:
        try:
            return self._number(self.cell(row, column), column)
        except ValueError as error:
            raise self._refuse(
                row, column, error if self.cell(row, column) else "the cell is empty"
            ) from None

    def with_last_digit(self, row: int, column: str) -> tuple[float, float]:
        """A cell's number, and the step to which it may have been rounded; NaN if it holds none."""
        text = self.cell(row, column)
        try:
            value = self._number(text, column)
        except ValueError:
            return math.nan, math.nan
        written = Decimal(f"{value:.15g}").as_tuple().exponent if math.isfinite(value) else 0
        zeros = re.search(r"[.,](\d*0)$", text)
        return value, 10.0 ** min(int(written), -len(zeros[1]) if zeros else 0)

    def numeric_columns(self) -> list[str]:
        """Those with any number in them; a bad cell among them is then refused, not skipped."""
        return [
            name
            for name, place in self._places.items()
            if any(_NUMERIC.fullmatch(cells[place]) for _, cells in self.rows)
        ]

    def numbers(self, name: str) -> list[float]:
        column = self.column(name)
        return [self.number(row, column) for row in range(len(self.rows))]

    def observations(self, name: str) -> list[tuple[float, float]]:
        """A column as (lower, upper) pairs, from ``4.7``, ``[4.68, 5.75]`` or ``>30``; gaps are skipped."""
        column, found = self.column(name), []
        for row in range(len(self.rows)):
            if (cell := self.cell(row, column)).lower() not in _MISSING:
                try:
                    found.append(self._observation(cell, column))
                except ValueError as error:
                    raise self._refuse(row, column, error) from None
        return found

    def _observation(self, cell: str, column: str = "") -> tuple[float, float]:
        if censored := _CENSORED.fullmatch(cell):
            limit = self._number(censored[2], column)
            return (limit, float("inf")) if censored[1][0] in ">≥" else (-float("inf"), limit)
        if not (inside := _BRACKETS.fullmatch(cell)):
            value = self._number(cell, column)
            return value, value
        for separator in (";", r",\s", ",", r"\s+"):
            if len(ends := re.split(separator, inside[1].strip())) == 2:
                lower, upper = (self._number(end, column) for end in ends)
                if lower > upper:
                    raise ValueError(f"the interval {cell} is reversed")
                return lower, upper
        raise ValueError(f"'{cell}' is no interval; write [lower, upper] or [lower; upper]")


def parse_observation(text: str) -> tuple[float, float]:
    """One observation given as text, with a decimal point."""
    try:
        return Table(Path(), [], [], ",")._observation(_clean(text))
    except ValueError as error:
        raise InputError(str(error)) from None


def read_table(path: str | Path, sheet: str | None = None, summary_rows: bool = True) -> Table:
    """With `summary_rows`, rows that hold statistics of the others are told by their values, and left out."""
    path = Path(path)
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    rows, delimiter = (
        (_workbook(path, data, sheet), "") if data.startswith(b"PK\x03\x04") else _delimited(path, data)
    )
    rows = [(number, cells) for number, cells in rows if any(cells)]
    top = _header_row(rows)
    if top is None:
        raise InputError(f"{path} needs a row of column names with rows of numbers below it.")
    header = rows[top][1]
    if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
        raise InputError(f"{path}, row {rows[top][0]}: the column '{repeated[0]}' appears twice. Rename one.")
    if len(header) * (len(rows) - top) > limits.TABLE_CELLS:
        raise _too_large(path)
    body: Rows = []
    labels: list[str] = []
    for number, cells in rows[top + 1 :]:
        if cells == header or _is_comment(cells):
            continue
        if not body and _is_words(cells):
            continue
        stray = [
            cell
            for cell, name in zip(cells[1:], [*header[1:], *[""] * len(cells)], strict=False)
            if cell and not name
        ]
        if stray and any(_NUMERIC.fullmatch(cell) for cell in stray):
            raise InputError(
                f"{path}, row {number}: '{stray[0]}' stands under no column name. "
                "If commas are decimal marks, separate the columns with semicolons."
            )
        cells = cells + [""] * len(header)
        body.append((number, [cell for cell, name in zip(cells, header, strict=False) if name]))
        labels.append(next((cell for cell in cells if _is_label(cell)), ""))
    table = Table(path, [name for name in header if name], body, delimiter)
    left_out = _summaries(table, labels) if summary_rows else _closing_totals(labels)
    return replace(table, rows=[row for k, row in enumerate(body) if k not in left_out])


def _too_large(path: Path) -> InputError:
    return InputError(f"{path} has more than {limits.TABLE_CELLS} cells. Keep only the data that is needed.")


def _is_words(cells: list[str]) -> bool:
    return not any(_NUMERIC.fullmatch(cell) or _NO_VALUE.fullmatch(cell) for cell in cells)


def _is_comment(cells: list[str]) -> bool:
    """But "#3b" is a specimen, and "#REF!" a spreadsheet's error."""
    first = cells[0]
    if _NO_VALUE.fullmatch(first) or _SPECIMEN.fullmatch(first):
        return False
    return first.startswith("#") or bool(re.fullmatch(r"```\w*", first))


def _is_label(cell: str) -> bool:
    return cell.lower() not in _MISSING and not _NUMERIC.fullmatch(cell)


def _closing_totals(labels: list[str]) -> set[int]:
    data = [k for k, label in enumerate(labels) if not KNOWN_LABEL.fullmatch(label)]
    return set(range(data[-1] + 1, len(labels))) if data else set()


def _summaries(table: Table, labels: list[str]) -> set[int]:
    cells = [[table.with_last_digit(row, name) for name in table.header] for row in range(len(table.rows))]
    values, steps = np.reshape(cells, (len(cells), len(table.header), 2)).transpose(2, 0, 1)
    found = Summaries(labels, values, steps)
    for is_left_out, verdict, remedy in (
        (True, "was left out", "If it is an observation, move it above another."),
        (False, "was kept", "If it is no observation, delete it."),
    ):
        if rows := [str(table.rows[k][0]) for k in found.doubtful if (k in found.left_out) == is_left_out]:
            warnings.warn(
                f"{table.path}, row {listed(rows, most=4)}: this equals a statistic of the rows above, "
                f"such as their mean, and {verdict}. {remedy}",
                stacklevel=4,
            )
    return found.left_out


def _header_row(rows: Rows) -> int | None:
    """The fullest row of words above the first row of numbers that is as wide as the table."""

    def width(cells: list[str]) -> int:
        return sum(map(bool, cells))

    words = [i for i, (_, cells) in enumerate(rows) if _is_words(cells)]
    numeric = [i for i in sorted(set(range(len(rows))) - set(words)) if words and i > words[0]]
    if not numeric:
        return None
    widest = max(width(rows[i][1]) for i in words if i < numeric[-1])
    top = next(i for i in words if width(rows[i][1]) == widest)
    # Of equally wide rows of words, the last is the header, unless it only gives units.
    for i in range(top + 1, next(i for i in numeric if i > top)):
        cells = rows[i][1]
        if width(cells) == widest and not all(_UNIT.fullmatch(cell) for cell in cells if cell):
            top = i
    return top


_UNIT = re.compile(
    r"[\[(].*[\])]|-|%|°C?|deg|[kMG]?(N|Pa)(/mm?\^?\d)?|[kM]?N/?mm?|[mck]?m\^?\d?|kg(/m\^?3)?|m/s|[kp]si"
)


def _delimited(path: Path, data: bytes) -> tuple[Rows, str]:
    text = decode(data)
    if text.count("\n") + sum(map(text.count, ",;\t|")) > limits.TABLE_CELLS:
        raise _too_large(path)
    delimiters = ",;\t|"
    if declared := re.match(r'"?sep=(.)"?\n', text, re.I):
        delimiters, text = declared[1], "\n" + text[declared.end() :]
    sample = max(text[:20_000], "\n".join(text.split("\n", 5)[:5]), key=len)
    scores = {candidate: _agreement(sample, candidate) for candidate in delimiters}
    delimiter = max(scores, key=scores.__getitem__)
    if not declared and not scores[delimiter]:
        delimiter = "\x1f"  # a single column, perhaps with decimal commas
    try:
        return _split(text, delimiter), delimiter
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path} cannot be read as CSV: {error}.") from None


def _split(text: str, delimiter: str) -> Rows:
    # An interval is one cell even where nobody quoted it.
    guarded = re.sub(r"[\[(][\d\s.,;eE+-]{3,80}[\])]", lambda m: m[0].replace(delimiter, "\x1e"), text)
    reader = csv.reader(io.StringIO(guarded), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, [_clean(cell.replace("\x1e", delimiter)) for cell in row]) for row in reader]


def _agreement(text: str, delimiter: str) -> int:
    """How well a delimiter gives a header and rows of one width; 0 if it gives no such header."""
    try:
        rows = [(number, cells) for number, cells in _split(text, delimiter) if any(cells)]
    except (csv.Error, ValueError):
        return 0
    top = _header_row(rows)
    if top is None or len(rows[top][1]) < 2:
        return 0
    below = [cells for _, cells in rows[top + 1 :] if len(cells) == len(rows[top][1])]
    return (
        sum(bool(_NUMERIC.fullmatch(cell)) for cells in below for cell in cells) * len(below) + 1
        if below
        else 0
    )


def _workbook(path: Path, data: bytes, sheet: str | None) -> Rows:
    import openpyxl

    rows: Rows = []
    try:
        if (
            sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 4 * limits.FILE_BYTES
        ):
            raise InputError(f"{path} is too large when unpacked. Keep only the data that is needed.")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise InputError(f"{path} has no sheet '{sheet}'. {suggest(sheet, book.sheetnames)}")
        for name in [sheet] if sheet else [page.title for page in book.worksheets]:
            rows, count = [], 0
            pages = (book[name], formulas[name])
            for page in pages:
                page.reset_dimensions()
            both = zip(*(page.iter_rows(values_only=True) for page in pages), strict=True)
            for number, (values, sources) in enumerate(both, start=1):
                if (count := count + len(values) + 1) > limits.TABLE_CELLS:
                    raise _too_large(path)
                # A formula that was never calculated shows as itself, and is then refused by row and column.
                rows.append(
                    (
                        number,
                        [_cell_text(s if v is None else v) for v, s in zip(values, sources, strict=True)],
                    )
                )
            if _header_row([row for row in rows if any(row[1])]) is not None:
                break
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zipfile, zlib or openpyxl
        raise InputError(f"{path} cannot be read as an xlsx workbook: {error}.") from None
    return rows


def _cell_text(value: object) -> str:
    # The exponent keeps a true number from being taken for one with a thousands separator.
    return f"{value:.17e}" if isinstance(value, float) else "" if value is None else _clean(str(value))
