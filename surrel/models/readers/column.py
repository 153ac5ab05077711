"""A column of a table in a solver's text output. Where headings and cells do not line up, nothing is read."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from surrel.models.readers.base import NotFound, Reader, Reading, check_pick, read_output
from surrel.models.readers.text import Found, reading_of

# An overflow counts as a number, so that it fails the run instead of vanishing.
_NUMBER = re.compile(r"[+-]?(\.?\d|nan$|inf(inity)?$|\*{3,})", re.I)
# Fortran leaves no blank before a minus sign that fills its field. In 0.57-104, no second point follows.
_GLUED = re.compile(r"(?<=[\d.])(?=[+-]\d*\.\d)")
_UNIT = r"[\[(][^\[\]()]*[\])]"
_WORD = re.compile(rf'"[^"]*"|\S+(?: ?{_UNIT})?(?!\S)|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")


class _Cell(NamedTuple):
    text: str
    start: int = 0
    end: int = 0

    def overlaps(self, other: "_Cell") -> bool:
        return self.start < other.end and other.start < self.end


@dataclass(frozen=True)
class _Line:
    number: int
    text: str
    given_delimiter: str | None

    @cached_property
    def _bare(self) -> str:
        """Without the mark of a comment, in which headings may stand."""
        return re.sub(r"^\s*[#%]+", lambda mark: " " * len(mark[0]), self.text)

    @cached_property
    def delimiter(self) -> str | None:
        outside_brackets = re.sub(_UNIT, "", self._bare)
        return self.given_delimiter or next((mark for mark in ";," if mark in outside_brackets), None)

    def _delimited(self) -> list[_Cell]:
        pattern = re.escape(self.delimiter or ",") + (r"(?![^\[\]()]*[\])])" if self.delimiter == "," else "")
        return [_Cell(part.strip().strip('"')) for part in re.split(pattern, self._bare.strip())]

    @cached_property
    def cells(self) -> list[_Cell]:
        if self.delimiter and (self.given_delimiter or self.delimiter == ";"):
            return self._delimited()
        if self.delimiter:
            return [_Cell(part.strip('"')) for part in re.split(r"\s*,\s*|\s+", self._bare.strip())]
        cells = []
        for word in re.finditer(r"\S+", self._bare.expandtabs()):
            start = word.start()
            for part in _GLUED.split(word[0]) if _NUMBER.match(word[0]) else [word[0]]:
                cells.append(_Cell(part.strip('"'), start, start := start + len(part)))
        return cells

    @cached_property
    def is_row(self) -> bool:
        return bool(self.text.strip()) and self._bare == self.text and _mostly_numbers(self.cells)

    @cached_property
    def as_headings(self) -> list[list[_Cell]]:
        """The ways to part it: at its delimiter, at every blank, or where there are two blanks or more."""
        text = self._bare.replace("\t", "\t\t") if re.search(r"\S\t\S", self._bare) else self._bare
        ways = [
            [_Cell(m[0].strip('"'), *m.span()) for m in pattern.finditer(text.expandtabs())]
            for pattern in (_WORD, _PHRASE)
        ]
        return [self._delimited(), self.cells] if self.delimiter else ways

    @cached_property
    def words(self) -> list[str]:
        return [heading.text for heading in self.as_headings[0]]

    def __str__(self) -> str:
        return f"line {self.number} ('{' '.join(self.text.split())[:80]}')"


def _mostly_numbers(cells: Sequence[_Cell]) -> bool:
    return 2 * sum(bool(_NUMBER.match(cell.text)) for cell in cells) >= len(cells)


def _filled(cells: Sequence[_Cell]) -> int:
    """The count without the empty cell that a delimiter at the end of a line leaves."""
    return len(cells) - (bool(cells) and not cells[-1].text)


def _places(headings: Sequence[_Cell], name: str) -> list[int]:
    exact = [place for place, heading in enumerate(headings) if heading.text == name]
    return exact or [p for p, h in enumerate(headings) if re.sub(rf"\s*{_UNIT}$", "", h.text) == name]


def _below(headings: Sequence[_Cell], place: int, row: _Line) -> int | None:
    """In a table of fixed widths, the cell that stands under this heading and no other."""
    if row.delimiter or "  " not in row.text.expandtabs().strip():
        return None
    under = [[k for k, cell in enumerate(row.cells) if cell.overlaps(heading)] for heading in headings]
    placed = [k for cells in under for k in cells]
    if any(len(cells) > 1 for cells in under) or len(set(placed)) < len(row.cells) or not under[place]:
        return None
    return under[place][0] if placed.count(under[place][0]) == 1 else None


@dataclass(frozen=True)
class Column(Reader):
    """Reads a response from a column of a table. Lines of text, and tables without the heading, are skipped.

    Parameters
    ----------
    file : str
        Its name in the run folder. ``"stdout"`` is what the commands printed.
    column : str or int
        Its heading, with or without a unit in brackets; or its position from 0. A heading needs rows with
        one cell for each heading, or cells that stand right below their headings. Otherwise the run fails.
    pick : {"first", "last", "max", "min", "absmax", "sum", "mean", "all"}, default "last"
        What to make of several values. "all" gives a time history.
    delimiter : str, optional
        What parts the cells; by default semicolons, commas or blanks.

    Returns
    -------
    float or list of float
        The response, when the reader is called with the path of a run folder.

    Examples
    --------
    >>> import pathlib, surrel as sr
    >>> _ = pathlib.Path("drift.csv").write_text("time,drift\\n0.1,0.02\\n0.2,-0.05\\n")
    >>> sr.Column("drift.csv", "drift", pick="absmax")(pathlib.Path())
    0.05
    """

    file: str
    column: int | str
    pick: str = "last"
    delimiter: str | None = None

    def __post_init__(self) -> None:
        check_pick(self.pick)

    def read(self, folder: Path) -> Reading:
        text = read_output(folder, self.file)
        lines = [_Line(n, line, self.delimiter) for n, line in enumerate(text.split("\n"), 1)]
        if isinstance(self.column, str):
            lines = lines[next((line.number - 1 for line in lines if self._names_it(line)), len(lines)) :]
        rows = [line for line in lines if line.is_row and not self._names_it(line)]
        if _mostly_numbers([row.cells[0] for row in rows]):  # then "Elapsed 3.2" is no row of the table
            rows = [row for row in rows if _NUMBER.match(row.cells[0].text)]
        cells = (
            self._by_heading(lines, rows)
            if isinstance(self.column, str)
            else self._by_place(rows, self.column)
        )
        if not (found := [Found(row.number, row.cells[place].text) for row, place in cells]):
            raise NotFound(f"{self.file} has no numbers in column {self.column}", self.file, text)
        return reading_of(found, self.pick, self.file, text)

    def _by_place(self, rows: Sequence[_Line], place: int) -> Iterator[tuple[_Line, int]]:
        for row in rows:
            if not -len(row.cells) <= place < len(row.cells):
                raise ValueError(f"a row of {self.file} has no column {self.column}: {row}")
            yield row, place

    def _names_it(self, line: _Line) -> bool:
        name = self.column
        return isinstance(name, str) and name in line.text and any(_places(h, name) for h in line.as_headings)

    def _by_heading(self, lines: Sequence[_Line], rows: Sequence[_Line]) -> Iterator[tuple[_Line, int]]:
        row_numbers, above = {row.number for row in rows}, list[_Line]()
        header, is_ours, width = None, False, 0
        for line in lines:
            if line.number not in row_numbers:
                above.append(line)
                continue
            if above and (new := self._new_header(above, line, header, width)):
                is_ours, width = self._names_it(new), len(line.cells)
                header = new if is_ours else header
            above = []
            if header and is_ours:
                yield line, self._place_in(line, header)

    def _new_header(self, above: list[_Line], row: _Line, last: _Line | None, width: int) -> _Line | None:
        """Which of the lines of text above a row start a table, if any. The others are messages."""
        named = [line for line in above if self._names_it(line)]
        if again := [line for line in named if last and line.words == last.words]:
            return again[-1]

        def fits(line: _Line) -> bool:
            return any(_filled(headings) == _filled(row.cells) for headings in line.as_headings)

        if last is None:
            return ([line for line in named if fits(line)] or named)[-1]
        wordy = [line for line in above if line.words and not any(map(_NUMBER.match, line.words))]
        if akin := [line for line in wordy if (set(line.words) & set(last.words)) - {self.column}]:
            return ([line for line in akin if line in named] or akin)[-1]
        fitting = [line for line in wordy if fits(line) and re.search(r"\w", line.text)]
        is_set_off = any(not line.text.strip() for line in above) or len(row.cells) != width
        if fitting and not is_set_off:
            raise ValueError(
                f"{self.file}: {fitting[-1]} may be a message, or the headings of another table. "
                "Use a Regex, or give the column's position from 0"
            )
        return ([line for line in fitting if line in named] or fitting or [None])[-1]  # type: ignore[list-item]

    def _place_in(self, row: _Line, header: _Line) -> int:
        candidates: set[int | None] = set()
        for headings in header.as_headings:
            if len(places := _places(headings, str(self.column))) > 1:
                raise ValueError(f"{self.file}: {header} has {self.column} twice. Give its position from 0")
            if places and (len(headings) == len(row.cells) or _filled(headings) == _filled(row.cells)):
                candidates.add(places[0])
            if places and not header.delimiter:
                candidates.add(_below(headings, places[0], row))
        if len(found := [place for place in candidates if place is not None]) != 1:
            raise ValueError(
                f"{self.file}: the headings in {header} do not line up with the {len(row.cells)} cells in "
                f"{row}, so {self.column} could be one of several. Give the column's position from 0, or the "
                "delimiter"
            )
        return found[0]
