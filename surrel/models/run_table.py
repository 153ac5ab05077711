"""Runs as CSV, to keep, to bring in, and to hand to someone who runs the solver."""

import csv
import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from surrel.errors import InputError, StoreError, suggest
from surrel.models.operating_system import patiently
from surrel.models.record_files import Suite
from surrel.models.run import Purpose, Run, point_key
from surrel.reading.cells import NUMERIC
from surrel.reading.headings import OF_LABELS
from surrel.reading.tables import Table, named_rows, read_table
from surrel.reading.units import check_unit

_OWN_COLUMNS = ("purpose", "error", "seconds")
_VERSION = "model version"
_NO_ERROR = ("", "-", "no", "none", "false", "ok", "n/a")
_ELEMENT = re.compile(r"\[\d+\]$")
_FAILED = ("fail", "failed", "nan")
_TROUBLE = re.compile(r"fail|error|crash|diverg|abort|(not |un|non-?)converged", re.I)
# Answers at one point that differ by less than this share of the table's range are the solver's scatter.
_SCATTER = 0.01


def _as_text(text: str) -> str:
    """Keep a spreadsheet from running a cell as a formula."""
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def _flat(values: Mapping[str, Any]) -> dict[str, str]:
    cells: dict[str, str] = {}
    for name, value in values.items():
        if np.ndim(value):
            cells |= {_as_text(f"{name}[{i}]"): repr(item) for i, item in enumerate(np.ravel(value).tolist())}
        else:
            cells[_as_text(name)] = _as_text(value) if isinstance(value, str) else repr(value)
    return cells


def write(
    path: Path,
    runs: Sequence[Run],
    responses: Sequence[str] = (),
    versions: Sequence[str] | None = None,
    numbers: Sequence[str] = (),
) -> None:
    """One row for each run. `responses` names columns to leave empty; `versions` gives each run's model."""
    rows = [_flat(run.inputs) | _flat(run.responses or {}) for run in runs]
    header = [*dict.fromkeys([*(name for row in rows for name in row), *map(_as_text, responses)])]
    own = {name: f"run {name}" if name in header else name for name in _OWN_COLUMNS}
    if numbers:  # of their folders
        header.insert(0, heading := "run number" if "run" in header else "run")
        rows = [row | {heading: number} for row, number in zip(rows, numbers, strict=True)]
    if versions is not None:
        rows = [row | {_VERSION: f"v{version}"} for row, version in zip(rows, versions, strict=True)]
        header.append(_VERSION)
    try:
        with patiently(partial(path.open, "w", newline="", encoding="utf-8")) as file:
            writer = csv.DictWriter(file, [*header, *own.values()])
            writer.writeheader()
            for run, row in zip(runs, rows, strict=True):
                notes = (_as_text(run.purpose), _as_text(run.error or ""), f"{run.seconds:.3f}")
                writer.writerow(row | dict(zip(own.values(), notes, strict=True)))
    except OSError as error:
        raise StoreError(f"Cannot write {path}: {error.strerror}. Is it open in another program?") from None


def _groups(table: Table, renamed: Mapping[str, str], known: Sequence[str] | None) -> dict[str, list[str]]:
    """The columns of each name, of which an array has several. `known` are the names, if all are."""
    groups: dict[str, list[str]] = {}
    for column in table.header:
        groups.setdefault(_ELEMENT.sub("", column).removeprefix("'"), []).append(column)
    moved: dict[str, list[str]] = {}
    for heading, name in renamed.items():
        if heading not in groups and not table.has(heading) and (name in groups or table.has(name)):
            heading, name = name, heading  # it can only be meant the other way round
        if known and name not in known:
            raise InputError(f"columns: there is no input or response '{name}'. {suggest(name, known)}")
        if name in moved:
            raise InputError(f"columns: two are said to hold '{name}'. Keep one.")
        moved[name] = groups.pop(heading if heading in groups else table.column(heading))
    if twice := groups.keys() & moved.keys():
        table.warn(f"the column '{min(twice)}' is not read, as another was named for it.")
    return groups | moved


def _checked(
    fixed: Mapping[str, Any], inputs: Collection[str], columns: Collection[str], suite: Suite | None
) -> dict[str, Any]:
    for name, value in fixed.items():
        if name not in inputs:
            raise InputError(f"constants: the model has no input '{name}'. {suggest(name, inputs)}")
        if name in columns:
            raise InputError(f"constants: the table has a column for '{name}'. Leave out one of the two.")
        if suite and name == suite.name:
            suite.records.places_of(value)
        elif np.asarray(value).dtype.kind not in "iuf" or not np.isfinite(value).all():
            raise InputError(f"constants: '{name}' must be a number, not {value!r:.40}.")
    return {name: np.asarray(value).tolist() for name, value in fixed.items()}


def _error(table: Table, row: int, column: str) -> str | None:
    """A message, or an exit code other than 0."""
    text = table.cell(row, column).removeprefix("'")
    if text.lower() in _NO_ERROR:
        return None
    try:
        code = table.number(row, column)
    except InputError:
        return text
    if code != round(code):
        raise InputError(
            f"{table.path}, row {table.rows[row][0]}: the column '{column}' is for the reason why a "
            f"run failed, but holds {code:g}. If that is a result, rename the column."
        )
    return f"error {code:g}" if code else None


def read(
    source: Any,
    inputs: Mapping[str, str],
    constants: Mapping[str, Any],
    responses: Sequence[str] | None,
    suite: Suite | None = None,
    renamed: Mapping[str, str] | None = None,
    fixed: Mapping[str, Any] | None = None,
) -> tuple[list[Run], Table]:
    """The finished runs in a table. `inputs` gives the unit of each, and `fixed` those with no column."""
    own, wanted = {}, (*inputs, *(responses or ()))
    table = read_table(source, wanted=(*wanted, *(renamed or ())), of_runs=True)
    path, groups = table.path, _groups(table, renamed or {}, wanted if responses else None)
    if len({table.cell(row, c) for c in groups.pop(_VERSION, []) for row in range(len(table.rows))}) > 1:
        raise InputError(f"{path} mixes the runs of several versions of the model. Keep the rows of one.")
    for name in _OWN_COLUMNS:
        column = f"run {name}" if f"run {name}" in groups else name
        if column in groups and column not in wanted:
            own[name] = groups.pop(column)[0]
    for name in wanted:
        heading = table.column(name) if name not in groups and table.has(name) else name
        if heading not in wanted and (heading in groups or not renamed):
            groups[name] = groups.pop(heading, [heading])  # it has a unit, or another case
    constants = {**constants, **_checked(fixed or {}, inputs, groups, suite)}
    others = [name for name in groups if name not in wanted and name not in constants]
    names = list(responses or [name for name in others if _may_be_a_response(table, groups[name][0])])
    for name in (*inputs, *names):
        if name not in groups and name not in constants:
            raise InputError(
                f"{path} has no column '{name}'. {suggest(name, groups)} The import can be told which column "
                f"holds it{', or its constant value' * (name in inputs)}."
            )
    if not names:
        raise InputError(f"{path} has no column for a response beside the inputs.")
    for name in inputs.keys() & groups.keys():
        check_unit(table.source(groups[name][0]), table.units[groups[name][0]], inputs[name])
    table.used |= {*own.values(), *(column for name in names for column in groups[name])}
    for column in (groups[name][0] for name in others if name not in names):
        if rows := [table.rows[k][0] for k, cell in enumerate(table.cells(column)) if _TROUBLE.search(cell)]:
            table.warn(
                f"the column '{column}' is not read, but tells of trouble in {named_rows(rows)}. "
                "If those runs failed, write 'fail' as their response."
            )

    def value(row: int, name: str) -> Any:
        if name not in groups:
            return constants[name]
        if suite and name == suite.name:
            return _record(table, row, groups[name][0], suite.records.labels)
        numbers = [table.number(row, column) for column in groups[name]]
        return numbers if _ELEMENT.search(groups[name][0]) else numbers[0]

    runs = {}
    for row in range(len(table.rows)):
        notes = {name: table.cell(row, column).removeprefix("'") for name, column in own.items()}
        answers = [table.cell(row, column).lower() for name in names for column in groups[name]]
        failed = (_error(table, row, own["error"]) if "error" in own else None) or next(
            (a for a in answers if a in _FAILED), None
        )
        if failed or any(answers):
            point = {name: value(row, name) for name in inputs}
            answer = None if failed else {name: value(row, name) for name in names}
            seconds = table.number(row, own["seconds"]) if notes.get("seconds") else 0.0
            purpose = notes.get("purpose") or Purpose.IMPORTED
            runs[table.rows[row][0]] = Run(point, answer, failed or None, purpose, seconds)
        else:
            table.left_out[table.rows[row][0]] = "no answer yet"
    _settle_repeats(table, runs)
    table.rows = [row for row in table.rows if row[0] not in table.left_out]
    return [run for number, run in runs.items() if number not in table.left_out], table


def _record(table: Table, row: int, column: str, labels: Sequence[Any]) -> Any:
    table.used.add(column)
    is_text = isinstance(labels[0], str)
    read = table.cell(row, column).removeprefix("'") if is_text else table.number(row, column)
    if read not in labels:
        raise InputError(
            f"{table.path}, row {table.rows[row][0]}: there is no record '{read}'. "
            f"{suggest(read, map(str, labels))}"
        )
    return labels[labels.index(read)]


def _may_be_a_response(table: Table, column: str) -> bool:
    """Labels and remarks are none. A column that is still empty may be."""
    cells = {cell.lower() for cell in table.cells(column)} - {"", *_FAILED}
    is_label = OF_LABELS.fullmatch(column) or table.remarks.get(column) == "no name"
    return not is_label and (not cells or any(map(NUMERIC.fullmatch, cells)))


def _settle_repeats(table: Table, runs: Mapping[int, Run]) -> None:
    """Of rows with the same inputs, the last is kept; or none, if their answers conflict."""
    answers = {k: np.hstack([*run.arrays.values()]) for k, run in runs.items() if not run.failed}
    by_point: dict[str, list[int]] = {}
    for number in answers:
        by_point.setdefault(point_key(runs[number].inputs), []).append(number)
    ranges = np.ptp([*answers.values()], axis=0) if answers else 0.0
    scattered, conflicts = list[int](), list[int]()
    for rows in (rows for rows in by_point.values() if len(rows) > 1):
        spread = np.ptp([answers[number] for number in rows], axis=0)
        if (spread > _SCATTER * ranges).any():
            conflicts += rows
        else:
            scattered += rows if spread.any() else []
            table.left_out |= dict.fromkeys(rows[:-1], "a later row has the same inputs")
    table.left_out |= dict.fromkeys(conflicts, "the same inputs, with answers that conflict")
    if conflicts:
        table.warn(
            f"{named_rows(conflicts)} give conflicting answers for the same inputs, and are left out. "
            "Keep the right one of each point, or add the input in which they differ."
        )
    if scattered:
        table.warn(
            f"{named_rows(scattered)} show scatter at the same inputs. The last of each point is kept."
        )
