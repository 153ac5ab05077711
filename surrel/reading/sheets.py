"""From a file to rows of cells: a workbook, or text with whatever separator fits its numbers best."""

import csv
import io
import re
import zipfile
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

from surrel import limits
from surrel.errors import InputError, suggest
from surrel.reading.blank_separated import ONE_BLANK, TWO_BLANKS, heading_cells, split_at_blanks
from surrel.reading.cells import NUMERIC, Notation, Rows, clean, is_comment, is_words
from surrel.reading.headings import find_header
from surrel.reading.text import decode, read_bytes
from surrel.reading.units import size_of

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", "  ": "blanks", " ": "blanks"}
_NO_SEPARATOR = "\x1f"
_PLAIN_NUMBER = re.compile(r"[\d.eE+-]+|nan")
_WITH_A_UNIT = re.compile(r"([<>≥≤=\s]*[+-]?[\d.,]*\d(?:[eE][+-]?\d+)?) ?([^\d\s.,\])].{0,12})")


@dataclass
class Sheet:
    rows: Rows
    """Without the empty ones."""
    separator: str = ""
    name: str = ""
    other_sheets: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    """By the place of a column, the unit that stood after each of its numbers."""

    def __post_init__(self) -> None:
        self.rows = [(number, cells) for number, cells in self.rows if any(cells)]
        suffixed: dict[int, list[tuple[list[str], re.Match[str]]]] = {}
        for _, cells in self.rows:
            for place, cell in enumerate(cells):
                if (found := _WITH_A_UNIT.fullmatch(cell)) and size_of(found[2]):
                    suffixed.setdefault(place, []).append((cells, found))
        for place, own in suffixed.items():
            units, width = {found[2] for _, found in own}, len(own[-1][0])
            bare = (NUMERIC.fullmatch(cells[place]) for _, cells in self.rows if len(cells) == width)
            if len(own) > 1 and len(units) == 1 and not any(bare):
                self.units[place] = units.pop()
                for cells, found in own:
                    cells[place] = found[1]


def read_sheet(path: Path, name: str | None) -> Sheet:
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    return _workbook(path, data, name) if data.startswith(b"PK\x03\x04") else _text(path, decode(data))


def too_large(path: Path) -> InputError:
    return InputError(f"{path} has more than {limits.TABLE_CELLS} cells. Keep only the data that is needed.")


def _text(path: Path, text: str) -> Sheet:
    if text.count("\n") + sum(map(text.count, ",;\t|")) > limits.TABLE_CELLS:
        raise too_large(path)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.I):
        separator, doubts, text = declared[1], list[str](), "\n" + text[declared.end() :]
    else:
        separator, doubts = _separator(max(text[:20_000], "\n".join(text.split("\n", 5)[:5]), key=len))
    if not separator.strip(" ") and sum(1 for _ in re.finditer(r"\S+", text)) > limits.TABLE_CELLS:
        raise too_large(path)
    try:
        return Sheet(_split(text, separator), separator, doubts=doubts)
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path} cannot be read as CSV: {error}.") from None


def _separator(sample: str) -> tuple[str, list[str]]:
    """With any doubt about it. Blanks also stand inside cells, so they come last."""
    for candidates in (",;\t|", ["  "], " "):
        scores = {candidate: _agreement(sample, candidate) for candidate in candidates}
        if not scores[best := max(scores, key=scores.__getitem__)]:
            continue
        rows = Sheet(_split(sample, best)).rows
        header = find_header(rows)
        assert header
        number, names = rows[header.names]
        body = [cells for _, cells in rows[header.names + 1 :] if not is_words(cells)]
        if len(names) > 2 or best not in (",", " "):
            return best, []
        if len(units := {cell for cells in body for cell in cells[1:]}) == 1 and size_of(min(units)):
            break  # as in "355 MPa"
        if not all(_is_one_number(best.join(cells)) for cells in body):
            return best, []
        if (len(names[1]) > 1 and size_of(names[1])) or (best == " " and min(map(len, body)) == 1):
            break  # as in "fc, MPa" above "41,2", or "max load" above "1 355" and "980"
        counts = [cells[0] for cells in body] == [str(k + 1) for k in range(len(body))]
        if counts or (best == "," and not is_comment(names)):
            return best, []
        return best, [
            f"Row {number} is read as the names of two columns, though each row below it could be one "
            "number. If it is, give the column a name of one word."
        ]
    return _NO_SEPARATOR, []


def _is_one_number(text: str) -> bool:
    try:
        Notation("," if "." not in text else ".").number(text)
    except ValueError:
        return False
    return True


def _split(text: str, separator: str) -> Rows:
    if not separator.strip(" "):
        return split_at_blanks(text, ONE_BLANK if separator == " " else TWO_BLANKS)
    # An interval is one cell even where nobody quoted it.
    guarded = re.sub(r"[\[(][\d\s.,;eE+-]{3,80}[\])]", lambda m: m[0].replace(separator, "\x1e"), text)
    reader = csv.reader(io.StringIO(guarded), delimiter=separator, skipinitialspace=True)
    rows = [(reader.line_num, [clean(cell.replace("\x1e", separator)) for cell in row]) for row in reader]
    # NumPy writes its heading as a comment, with any separator that its user chose.
    comments = [cells for _, cells in takewhile(lambda row: row[1] and is_comment(row[1]), rows)]
    numbers = rows[len(comments)][1] if 0 < len(comments) < len(rows) else []
    if numbers and len(comments[-1]) == 1 and all(map(_PLAIN_NUMBER.fullmatch, numbers)):
        comments[-1][:] = heading_cells(comments[-1][0], len(numbers)) or comments[-1]
    return rows


def _agreement(text: str, separator: str) -> int:
    """How well a separator gives a header and rows of one width; 0 if it gives no such header."""
    try:
        rows = Sheet(_split(text, separator)).rows
    except (csv.Error, ValueError):
        return 0
    if not (header := find_header(rows)) or len(names := rows[header.names][1]) < 2:
        return 0
    numeric = [
        cells for _, cells in rows[header.names + 1 :] if not is_words(cells) and not is_comment(cells)
    ]
    below = [cells for cells in numeric if len(cells) == len(names)]
    if not below or (not separator.strip(" ") and 2 * len(below) < len(numeric)):
        return 0
    if separator == "  " and any(
        re.fullmatch(r"[\d.,eE+-]+ [\d.,eE+ -]+", c) for cells in below for c in cells
    ):
        return 0
    named = [place for place, name in enumerate(names) if name]
    return sum(bool(NUMERIC.fullmatch(cells[place])) for cells in below for place in named) * len(below) + 1


def _workbook(path: Path, data: bytes, sheet: str | None) -> Sheet:
    import openpyxl

    found = Sheet([])
    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > 4 * limits.FILE_BYTES:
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
                    raise too_large(path)
                # A formula that was never calculated shows as itself, and is then refused by row and column.
                cells = [cell_text(s if v is None else v) for v, s in zip(values, sources, strict=True)]
                rows.append((number, cells))
            found = Sheet(rows, name=name, other_sheets=[each for each in book.sheetnames if each != name])
            if find_header(found.rows):
                break
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zipfile, zlib or openpyxl
        raise InputError(f"{path} cannot be read as an xlsx workbook: {error}.") from None
    return found


def cell_text(value: object) -> str:
    # The exponent keeps a true number from being taken for one with a thousands separator.
    return f"{value:.17e}" if isinstance(value, float) else "" if value is None else clean(str(value))
