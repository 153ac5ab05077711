"""Tables of numbers as laboratories and spreadsheets save them: CSV in any dialect, or xlsx."""

import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from surrel import limits
from surrel.errors import InputError, suggest
from surrel.text import decode, parse_number, read_bytes

Rows = list[tuple[int, list[str]]]

_MISSING = {"", "-", "--", "n/a", "na", "n.a.", "nan", "null", "none", "#n/a"}
_GROUPED = {".": r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", ",": r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"}
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_CENSORED = re.compile(r"(>=?|<=?|≥|≤)\s*(.+)")
_NUMERIC = re.compile(r"[\[(<>≥≤=\s]*[+-]?[.,]?\d[\d\s.,;'eEdD+-]*[\])]?")


def _clean(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).translate(
        {0x2212: "-", 0x2019: "'", 0x200B: None, 0xFEFF: None}
    )
    return cell.strip()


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
    def _decimal(self) -> str | None:
        """The decimal mark, from the numbers that can be read in one way only."""
        votes: Counter[str] = Counter()
        for _, cells in self.rows:
            for cell in cells:
                if _NUMERIC.fullmatch(cell) and not (_BRACKETS.fullmatch(cell) and ";" not in cell):
                    for number in re.findall(r"[\d.,]*[.,]\d+(?:[eE][+-]?\d+)?", cell):
                        if sum(bool(re.fullmatch(form, number)) for form in _GROUPED.values()) == 0:
                            votes[re.findall("[.,]", number)[-1]] += 1
                        elif len(marks := re.findall("[.,]", number)) > 1:
                            votes[marks[-1] if marks[0] != marks[-1] else ".,".replace(marks[0], "")] += 1
        return votes.most_common(1)[0][0] if votes else None

    def _number(self, text: str) -> float:
        text = re.sub(r"(?<=\d)[ '](?=\d{3}(?!\d))", "", text.strip())
        decimal = self._decimal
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
            return self._number(self.cell(row, column))
        except ValueError as error:
            raise self._refuse(
                row, column, error if self.cell(row, column) else "the cell is empty"
            ) from None

    def numeric_columns(self) -> list[str]:
        """Those with any number in them; a bad cell among them is then refused, not skipped."""
        return [
            name
            for name, place in self._places.items()
            if any(_NUMERIC.fullmatch(cells[place]) for _, cells in self.rows)
        ]

    def numbers(self, name: str) -> list[float]:
        return [self.number(row, self.column(name)) for row in range(len(self.rows))]

    def observations(self, name: str) -> list[tuple[float, float]]:
        """A column as (lower, upper) pairs, from ``4.7``, ``[4.68, 5.75]`` or ``>30``; gaps are skipped."""
        column, found = self.column(name), []
        for row in range(len(self.rows)):
            if (cell := self.cell(row, column)).lower() not in _MISSING:
                try:
                    found.append(self._observation(cell))
                except ValueError as error:
                    raise self._refuse(row, column, error) from None
        return found

    def _observation(self, cell: str) -> tuple[float, float]:
        if censored := _CENSORED.fullmatch(cell):
            limit = self._number(censored[2])
            return (limit, float("inf")) if censored[1][0] in ">≥" else (-float("inf"), limit)
        if not (inside := _BRACKETS.fullmatch(cell)):
            return self._number(cell), self._number(cell)
        for separator in (";", r",\s", ",", r"\s+"):
            if len(ends := re.split(separator, inside[1].strip())) == 2:
                lower, upper = map(self._number, ends)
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


def read_table(path: str | Path, sheet: str | None = None) -> Table:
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
    body = []
    for number, cells in rows[top + 1 :]:
        if cells == header or (cells[0].startswith("#") and cells[0].lower() not in _MISSING):
            continue
        if not body and _is_units(cells):
            continue
        stray = [
            cell
            for cell, name in zip(cells[1:], [*header[1:], *[""] * len(cells)], strict=False)
            if cell and not name
        ]
        if stray and any(_NUMERIC.fullmatch(cell) for cell in stray):
            raise InputError(
                f"{path}, row {number}: '{stray[0]}' stands under no column name. If commas are decimal marks, "
                "separate the columns with semicolons."
            )
        cells = cells + [""] * len(header)
        body.append((number, [cell for cell, name in zip(cells, header, strict=False) if name]))
    return Table(path, [name for name in header if name], body, delimiter)


def _is_units(cells: list[str]) -> bool:
    return not any(_NUMERIC.fullmatch(cell) for cell in cells)


def _header_row(rows: Rows) -> int | None:
    """The fullest row of words above the first row of numbers that is as wide as the table."""

    def width(cells: list[str]) -> int:
        return sum(map(bool, cells))

    words = [i for i, (_, cells) in enumerate(rows) if _is_units(cells)]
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
        raise InputError(
            f"{path} has more than {limits.TABLE_CELLS} cells. Keep only the data that is needed."
        )
    delimiters = ",;\t|"
    if declared := re.match(r'"?sep=(.)"?\n', text, re.I):
        delimiters, text = declared[1], "\n" + text[declared.end() :]
    try:
        delimiter = max(delimiters, key=lambda candidate: _agreement(_split(text[:20_000], candidate)))
        if not declared and _agreement(_split(text[:20_000], delimiter)) == 0:
            delimiter = "\x1f"  # a single column, perhaps with decimal commas
        return _split(text, delimiter), delimiter
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV: {error}.") from None


def _split(text: str, delimiter: str) -> Rows:
    # An interval is one cell even where nobody quoted it.
    guarded = re.sub(r"[\[(][\d\s.,;eE+-]{3,80}[\])]", lambda m: m[0].replace(delimiter, "\x1e"), text)
    reader = csv.reader(io.StringIO(guarded), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, [_clean(cell.replace("\x1e", delimiter)) for cell in row]) for row in reader]


def _agreement(rows: Rows) -> int:
    """How well a delimiter gives a header and rows of one width; 0 if it gives no such header."""
    rows = [(number, cells) for number, cells in rows if any(cells)]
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
                    raise InputError(f"{path} has more than {limits.TABLE_CELLS} cells.")
                # A formula that was never calculated shows as itself, and is then refused by row and column.
                rows.append(
                    (
                        number,
                        [_cell_text(s if v is None else v) for v, s in zip(values, sources, strict=True)],
                    )
                )
            if _header_row([row for row in rows if any(row[1])]) is not None:
                break
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise InputError(f"{path} cannot be read as an xlsx workbook: {error}.") from None
    return rows


def _cell_text(value: object) -> str:
    # The exponent keeps a true number from being taken for one with a thousands separator.
    return f"{value:.17e}" if isinstance(value, float) else "" if value is None else _clean(str(value))
