"""The one reader of tables. Every row and column of a file is used, or named as left out with the reason."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from surrel import limits
from surrel.errors import InputError, counted, listed, suggest
from surrel.reading.cells import (
    BRACKETS,
    FROM_WORKBOOK,
    MISSING,
    NUMERIC,
    Notation,
    Rows,
    decimal_marks,
    is_comment,
    is_words,
)
from surrel.reading.censoring import censored_column, censored_rows, unknown_outcome
from surrel.reading.frames import filled, is_frame, is_series, sheet_of
from surrel.reading.headings import OF_LABELS, Header, find_header, is_like, matching, unit_in
from surrel.reading.sheets import SEPARATORS, Sheet, read_sheet, too_large
from surrel.reading.summary_rows import Label, Summaries
from surrel.reading.units import check_unit

_CODE = re.compile(r"(#(?=\w*\d))?[^\W_]+([-_/][^\W_]+)*")
_A_SUMMARY = "a statistic of other rows"


class Column(list[Any]):
    """A column's values, which remember where they came from, and in what unit."""

    def __init__(self, values: Iterable[Any] = (), source: str = "", unit: str = "") -> None:
        super().__init__(values)
        self.source, self.unit, self.gaps = source, unit, list[int]()


def as_column(data: Any) -> Any:
    """A Series, or a DataFrame with one column of numbers, without its gaps. Anything else stays as it is."""
    if is_frame(data):
        if len(names := (table := read_table(data)).numeric_columns()) != 1:
            raise InputError(f"the DataFrame has the columns {listed(names or table.header, 6)}; give one")
        return table.observations(names[0])
    if not is_series(data):
        return data
    values, name = filled(data), str(data.name or "")
    if any(isinstance(label, str) for label in data.index) and any(
        isinstance(v, int | float) for v in values.values()
    ):
        summaries = [
            place for place, why in read_table(data.rename("value")).left_out.items() if why == _A_SUMMARY
        ]
        values = {place: value for place, value in values.items() if place not in summaries}
    column = Column(values.values(), f"The Series '{name}'", unit_in(name))
    column.gaps = [place for place in range(len(data)) if place not in values]
    return column


def as_columns(data: Any, names: Collection[str] | None = None) -> Any:
    """A DataFrame, a named Series or a dict, as a dict of columns. Of a table, only these `names`."""
    data = data.to_frame() if is_series(data) and isinstance(data.name, str) else data
    if is_frame(data) and (names is None or not {*data.columns} <= {*names}):
        table = read_table(data, wanted=names or ())
        wanted = [name for name in names or () if table.has(name)] or table.numeric_columns()
        found = {name: table.observations(name) for name in wanted}
        if others := [
            c for c in table.numeric_columns() if c not in table.used and not OF_LABELS.fullmatch(c)
        ]:
            table.warn(f"it has no input for {listed(others, 6)}, which is left out.")
        return found
    return {name: as_column(values) for name, values in data.items()} if hasattr(data, "items") else data


def as_points(points: Any, units: Mapping[str, str]) -> dict[Any, Any]:
    """The values by name. A DataFrame's headings may have units, and those of the inputs are `units`."""
    if not hasattr(points, "items"):
        raise InputError(
            'Give the points by the names of the inputs, such as {"R": [40, 50], "S": [20, 20]}.'
        )
    if not is_frame(points):
        indexes = [[*values.index] for _, values in points.items() if is_series(values)]
        if any(index != indexes[0] and {*index} == {*indexes[0]} for index in indexes):
            raise InputError("The Series have their rows in different orders. Join them in one DataFrame.")
        return dict(points.items())
    index = [name for name in points.index.names if name and name not in points]
    found = dict(points.reset_index(index).items() if index else points.items())
    for name in units.keys() - found.keys():
        if len(headings := matching(name, [h for h in map(str, found) if h.startswith(name)])) == 1:
            check_unit(f"The column '{headings[0]}'", unit_in(headings[0]), units[name])
            found[name] = found.pop(headings[0])
    return found


def check_column_unit(values: Any, unit: str) -> None:
    """Hold the unit of values from a table against their input's."""
    if isinstance(values, Column):
        check_unit(values.source, values.unit, unit)


@dataclass
class Table:
    path: Path
    sheet: Sheet
    header: list[str]
    units: dict[str, str]
    rows: Rows = field(default_factory=list)
    left_out: dict[int, str] = field(default_factory=dict)
    """The reason, by the number of the row in the file."""
    remarks: dict[str, str] = field(default_factory=dict)
    """By column: what it was used for, or why it was not."""
    used: set[str] = field(default_factory=set)

    def has(self, name: str) -> bool:
        return bool(matching(name, self.header))

    def column(self, name: str) -> str:
        """The heading for `name`."""
        if len(found := matching(name, self.header)) != 1:
            raise InputError(
                f"{self.path} has no single column '{name}'. {suggest(name, found or self.header)}"
            )
        return found[0]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {heading: place for place, heading in enumerate(self.header)}

    def cell(self, row: int, column: str) -> str:
        return self.rows[row][1][self._places[column]]

    def cells(self, column: str) -> list[str]:
        return [cells[self._places[column]] for _, cells in self.rows]

    def source(self, column: str) -> str:
        return f"The column '{column}' of {self.path.name}"

    def _refuse(self, row: int, column: str, cause: object) -> InputError:
        cause = cause if self.cell(row, column) else "the cell is empty"
        return InputError(f"{self.path}, row {self.rows[row][0]}, column '{column}': {cause}.")

    def warn(self, doubt: str) -> None:
        warnings.warn(f"{self.path}: {doubt}", stacklevel=4)

    @cached_property
    def _notations(self) -> dict[str, Notation]:
        """A column has the decimal mark on which its numbers agree or, failing any sign, the table's do."""
        own = {
            name: {mark for cell in {*self.cells(name)} for mark in decimal_marks(cell)}
            for name in self.header
        }
        everywhere = set().union(*own.values())
        return {
            name: Notation(
                min(marks) if len(marks := own[name] or everywhere) == 1 else None, self.sheet.separator
            )
            for name in own
        }

    def _use(self, column: str) -> None:
        if column not in self.used and self.remarks.get(column) == "in percent":
            self.warn(f"the column '{column}' is in percent, and is read as written: 4.5% is 4.5, not 0.045.")
        self.used.add(column)

    def number(self, row: int, column: str) -> float:
        self._use(column)
        try:
            return self._notations[column].number(self.cell(row, column))
        except ValueError as error:
            raise self._refuse(row, column, error) from None

    def numbers(self, name: str) -> Column:
        """A column in which every row has a number."""
        column = self.column(name)
        values = [self.number(row, column) for row in range(len(self.rows))]
        return Column(values, self.source(column), self.units[column])

    def observations(self, name: str) -> Column:
        """Numbers, and (lower, upper) pairs from ``[4.68, 5.75]`` or ``>30``. Gaps are skipped."""
        column = self.column(name)
        found = Column((), self.source(column), self.units[column])
        self._use(column)
        for row, cell in enumerate(self.cells(column)):
            if cell.lower() not in MISSING:
                try:
                    lower, upper = self._notations[column].observation(cell)
                except ValueError as error:
                    raise self._refuse(row, column, error) from None
                found.append(lower if lower == upper else (lower, upper))
            else:
                found.gaps.append(row)
        return found

    def numeric_columns(self) -> list[str]:
        """Those with any number, but for labels and marks. A bad cell in one is refused, not skipped."""
        with_numbers = [name for name in self.header if any(map(NUMERIC.fullmatch, self.cells(name)))]
        found = [
            name for name in with_numbers if not self.remarks.get(name, "").startswith(("marks", "no name"))
        ]
        return [name for name in found if len(found) == 1 or not self._holds_labels(name)]

    def _holds_labels(self, column: str) -> bool:
        """Whether it mixes text and numbers as labels do, and not as measurements with a slip do."""
        if column not in self.remarks:
            cells = [cell for cell in self.cells(column) if cell.lower() not in MISSING]
            text = [cell for cell in cells if not NUMERIC.fullmatch(cell)]
            if text and OF_LABELS.fullmatch(column):
                self.remarks[column] = "labels"
            elif text and column == self.header[0] and all(map(_CODE.fullmatch, cells)):
                self.remarks[column] = "labels"
                self.warn(f"the column '{column}' is left out as labels, since it holds '{text[0]}'.")
        return self.remarks.get(column) == "labels"

    def with_last_digit(self, row: int, column: str) -> tuple[float, float]:
        """A cell's number, and the step to which it may have been rounded; NaN if it holds none."""
        text = self.cell(row, column)
        try:
            value = self._notations[column].number(text)
        except ValueError:
            return math.nan, math.nan
        written = Decimal(f"{value:.15g}").as_tuple().exponent
        zeros = re.search(r"[.,](\d*0)$", text)
        return value, 10.0 ** min(int(written), -len(zeros[1]) if zeros else 0)

    def account(self) -> Iterator[str]:
        """The table as it was understood, in lines."""
        sheet = self.sheet
        how = f", separated by {SEPARATORS[sheet.separator]}" if sheet.separator in SEPARATORS else ""
        page = f", sheet {sheet.name}" if sheet.name else ""
        yield f"{self.path}{page}: {counted(len(self.rows), 'row')}{how}"
        for column in (name for name in self.header if name in self.used):
            yield f"  read '{column}': {self._described(column)}"
        unused: dict[str, list[str]] = {}
        for column in (name for name in self.header if name not in self.used):
            has_numbers = any(map(NUMERIC.fullmatch, self.cells(column)))
            reason = self.remarks.get(column) or ("not asked for" if has_numbers else "no numbers")
            unused.setdefault(reason, []).append(f"'{column}'")
        for reason, columns in unused.items():
            verb = "read" if reason.startswith("marks") else "left out"
            yield f"  {verb} {listed(columns, most=12)}: {reason}"
        for reason in dict.fromkeys(self.left_out.values()):
            rows = [number for number, own in self.left_out.items() if own == reason]
            yield f"  left out {named_rows(rows)}: {reason}"
        if sheet.other_sheets:
            yield f"  left out the other sheets: {listed(sheet.other_sheets, most=12)}"

    def _described(self, column: str) -> str:
        cells, unit = self.cells(column), self.units[column]
        gaps = [number for (number, _), cell in zip(self.rows, cells, strict=True) if cell.lower() in MISSING]
        shown = [
            FROM_WORKBOOK.sub(lambda m: f"{float(m[0]):g}", c) for c in cells if c.lower() not in MISSING
        ]
        text = f"{counted(len(shown), 'value')}{f' in {unit}' if unit.strip('-') else ''}"
        text += f" ({'; '.join(shown if len(shown) <= 6 else [*shown[:4], '…', shown[-1]])})"
        return f"{text}, and none in {named_rows(gaps)}" if gaps else text


def named_rows(rows: list[int]) -> str:
    return f"row{'s' * (len(rows) > 1)} {listed([*map(str, sorted(rows))], most=12)}"


def read_table(
    source: Any, sheet: str | None = None, wanted: Collection[str] = (), of_runs: bool = False
) -> Table:
    """`wanted` names help to find the header. A table `of_runs` has no censoring, and only closing totals."""
    in_memory = is_frame(source) or is_series(source)
    path = Path(f"the {type(source).__name__}" if in_memory else source)
    cells = sheet_of(source) if in_memory else read_sheet(path, sheet)
    has_numbers = in_memory and not all(is_words(row) for _, row in cells.rows[1:])
    if not (header := Header(0) if has_numbers else find_header(cells.rows, wanted)):
        has_units = any(re.fullmatch(r"[\d.,]+ ?[^\W\d]\S*", cell) for _, row in cells.rows for cell in row)
        raise InputError(
            f"{path} needs a row of column names with rows of numbers below it."
            + " Numbers may have a unit after them only if their whole column has the same." * has_units
        )
    table = _below(path, cells, header)
    for doubt in cells.doubts:
        table.warn(doubt)
    if header.rival is not None:
        names, rival = (cells.rows[place][0] for place in (header.names, header.rival))
        table.warn(
            f"row {names} is taken for the names of the columns, and not row {rival}. Delete one of them."
        )
    _leave_out_summaries(table, of_runs)
    if not of_runs:
        _apply_censoring(table, wanted)
    return table


def _below(path: Path, sheet: Sheet, header: Header) -> Table:
    top, as_written = sheet.rows[header.names]
    names = [re.sub(r"^[#%]+\s*(?=[^\W\d])", "", as_written[0]), *as_written[1:]]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"{path}, row {top}: the column '{repeated[0]}' appears twice. Rename one.")
    if len(names) * (len(sheet.rows) - header.names) > limits.TABLE_CELLS:
        raise too_large(path)
    places = [place for place, name in enumerate(names) if name]
    in_row = dict(enumerate([] if header.units is None else sheet.rows[header.units][1]))
    units = {
        names[k]: sheet.units.get(k) or BRACKETS.sub(r"\1", in_row.get(k, "")) or unit_in(names[k])
        for k in places
    }
    table = Table(path, sheet, [*units], units)
    table.remarks = {names[k]: "in percent" for k in places if sheet.units.get(k) == "%"}
    by_blanks, unnamed = SEPARATORS.get(sheet.separator) == "blanks", list[int]()
    first_numbers = next(cells for _, cells in sheet.rows[header.names :] if not is_words(cells))
    for place, (number, cells) in enumerate(sheet.rows):
        is_ragged = by_blanks and len(cells) != len(names)
        if place in (header.names, header.units):
            continue
        if place < header.names:
            table.left_out[number] = "above the names"
        elif cells == as_written or is_comment(cells):
            table.left_out[number] = "the names again" if cells == as_written else "a comment"
        elif is_words(cells) and (is_ragged or not (table.rows or is_like(cells, first_numbers))):
            table.left_out[number] = "no numbers"
        elif is_ragged and Label.of(cells) is not Label.STATISTIC:
            raise InputError(
                f"{path}, row {number}: it has {counted(len(cells), 'cell')} for {len(names)} columns, and "
                "blanks do not show which is which. Fill each gap with n/a, or separate the cells by commas."
            )
        else:
            stray = {k: cell for k, cell in enumerate(cells) if cell and not (k < len(names) and names[k])}
            if numbers := [cell for k, cell in stray.items() if k and NUMERIC.fullmatch(cell)]:
                raise InputError(
                    f"{path}, row {number}: '{numbers[0]}' stands under no column name. "
                    "If commas are decimal marks, separate the columns with semicolons."
                )
            unnamed += [k for k in stray if k not in unnamed]
            table.rows.append((number, cells + [""] * (len(names) - len(cells))))
    # Labels and remarks often have no heading.
    for k in sorted(unnamed):
        table.units[name := f"column {k + 1}"] = ""
        table.remarks[name] = "no name"
    order = sorted([*places, *unnamed])
    table.header = [names[k] if k in places else f"column {k + 1}" for k in order]
    table.rows = [
        (number, [cells[k] if k < len(cells) else "" for k in order]) for number, cells in table.rows
    ]
    return table


def _leave_out_summaries(table: Table, only_closing: bool) -> None:
    labels = Label.of_rows([cells for _, cells in table.rows])
    if only_closing:  # a run may well be labelled "mean"
        last = max((k for k, label in enumerate(labels) if label is not Label.STATISTIC), default=len(labels))
        left_out = set(range(last + 1, len(labels)))
    else:
        columns = [name for name in table.header if table.remarks.get(name) != "no name"]
        cells = [[table.with_last_digit(row, name) for name in columns] for row in range(len(labels))]
        verdicts = Summaries(
            labels, *np.reshape(cells, (len(cells), len(columns), 2)).transpose(2, 0, 1)
        ).verdicts
        left_out = {k for k, verdict in verdicts.items() if verdict.is_left_out}
        doubtful = {k for k, verdict in verdicts.items() if not verdict.is_certain}
        for rows, outcome, remedy in (
            (doubtful & left_out, "left out as", "Give an observation a specimen's label, such as S7."),
            (doubtful - left_out, "kept, though equal to", "If it is no observation, delete it."),
        ):
            if rows:
                where = named_rows([table.rows[k][0] for k in rows])
                table.warn(f"{where}: {outcome} {_A_SUMMARY}, such as their mean. {remedy}")
    table.left_out |= {table.rows[k][0]: _A_SUMMARY for k in left_out}
    table.rows = [row for k, row in enumerate(table.rows) if k not in left_out]


def _apply_censoring(table: Table, wanted: Collection[str]) -> None:
    """A column of marks that is itself wanted is left to whoever wants it."""
    asked = {heading for name in wanted for heading in matching(name, table.header)}
    for column in (name for name in table.header if name not in asked):
        if word := unknown_outcome(table.cells(column)):
            table.warn(
                f"the rows with '{word}' under '{column}' are read as exact values. If those specimens did "
                "not fail, write 'run-out' there."
            )
        try:
            if not (marks := censored_rows(column, table.cells(column))):
                continue
            table.remarks[column] = "marks"
            measured = table.numeric_columns()
            target = censored_column([name for name in measured if not OF_LABELS.fullmatch(name)] or measured)
        except ValueError as error:
            raise InputError(f"{table.source(column)} {error}.") from None
        table.remarks[column] = f"marks {counted(sum(marks), 'value')} of '{target}' as lower limits"
        place = table.header.index(target)
        for (_, cells), is_censored in zip(table.rows, marks, strict=True):
            if is_censored and re.match(r"[\d.,+-]+\d|\d", cells[place]):
                cells[place] = f">{cells[place]}"
