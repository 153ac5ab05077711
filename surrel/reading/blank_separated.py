"""Columns that are separated by blanks, or have fixed widths, as programs print them."""

import re
from collections import Counter
from itertools import pairwise

from surrel.reading.cells import NUMERIC, Rows, clean, is_comment, is_words

# Blanks inside a cell: in quotes or brackets, before a heading's unit, and after the sign of censoring.
_INNER_BLANKS = re.compile(r'"[^"]*"|(?:(?<=\w) +(?=[\[(][^\d.+-]))?[\[(][^\[\]()]*[\])]|[<>≥≤]=? +')
# Fortran's E format can leave no blank before a sign.
_TOUCHING = r"[+-]?\d*\.\d+[eEdD][+-]\d\d(?=[+-]\d*\.)"
ONE_BLANK, TWO_BLANKS = re.compile(rf"{_TOUCHING}|[^ ]+"), re.compile(rf"{_TOUCHING}|[^ ]+(?: [^ ]+)*")
"""A cell, by what separates it from the next."""


def split_at_blanks(text: str, cell: re.Pattern[str]) -> Rows:
    """A row of numbers that cannot be fitted to the columns keeps its own count of cells."""
    lines = _guarded(text.expandtabs()).split("\n")
    rows = [_cleaned(cell.findall(line)) for line in lines]
    is_data = [bool(row) and not is_comment(row) and _is_mostly_numbers(row) for row in rows]
    counts = Counter(len(row) for row, flag in zip(rows, is_data, strict=True) if flag)
    width = max((count for count in counts if 10 * counts[count] >= counts.total()), default=1)
    whole = [line for line, row, flag in zip(lines, rows, is_data, strict=True) if flag and len(row) == width]
    ends, have_fixed_widths = _column_ends(whole, cell)

    def fitted(line: str, row: list[str]) -> list[str]:
        if row and (is_comment(row) or re.match(r"%\s*[^\W\d]", line)):
            names = heading_cells(line, width)
            return names or _cleaned([line])
        if len(row) == width or not row:
            return row
        pieces = [line[start:end] for start, end in pairwise([0, *ends, None])]
        is_cut = any(" " not in line[end - 1 : end + 1] and end < len(line) for end in ends)
        is_aligned = all(not piece.endswith(" ") or piece.isspace() for piece in pieces[:-1])
        if is_words(row):
            return heading_cells(line, width) or _cleaned(pieces if ends and not is_cut else [line])
        return _cleaned(pieces) if ends and (not is_cut or (have_fixed_widths and is_aligned)) else row

    return list(enumerate(map(fitted, lines, rows), 1))


def heading_cells(line: str, width: int) -> list[str] | None:
    """A line of so many names, by whatever separates them. A comment's mark stays on the first."""
    guarded = _guarded(line.strip())
    names = guarded.lstrip("#% ")
    for separator in ("[,;\t]", " {2,}", " +"):
        if len(cells := _cleaned(re.split(separator, names))) == width > 1 and is_words(cells):
            return cells if names == guarded else [f"# {cells[0]}", *cells[1:]]
    return None


def _guarded(text: str) -> str:
    """With the blanks inside cells hidden, until `_cleaned` puts them back."""
    return _INNER_BLANKS.sub(lambda found: found[0].replace(" ", "\x1e"), text)


def _cleaned(cells: list[str]) -> list[str]:
    return [clean(cell.replace("\x1e", " ").strip().strip('"')) for cell in cells]


def _is_mostly_numbers(row: list[str]) -> bool:
    return 3 * sum(bool(NUMERIC.fullmatch(cell)) for cell in row) >= len(row)


def _column_ends(lines: list[str], cell: re.Pattern[str]) -> tuple[list[int], bool]:
    """Where each column but the last ends, if the lines are padded to line up; and whether all end there."""
    if not lines or not all("  " in line or line[0] == " " for line in lines):
        return [], False
    columns = [*zip(*([found.span() for found in cell.finditer(line)] for line in lines), strict=True)]
    starts, ends = ([{span[side] for span in column} for column in columns] for side in (0, 1))
    if any(max(end) > min(start) for end, start in zip(ends, starts[1:], strict=False)):
        return [], False
    return [*map(max, ends[:-1])], all(len(end) == 1 for end in ends)
