"""Runs as CSV, to keep, to bring in, and to hand to someone who runs the solver."""

import csv
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from surrel.errors import InputError, StoreError, suggest
from surrel.models.operating_system import patiently
from surrel.models.run import Purpose, Run
from surrel.tables import Table, read_table

_OWN_COLUMNS = ("purpose", "error", "seconds")
_VERSION = "model version"
_NO_ERROR = ("", "-", "no", "none", "false", "ok", "n/a")
_ELEMENT = re.compile(r"\[\d+\]$")


def _as_text(text: str) -> str:
    """Keep a spreadsheet from running a cell as a formula."""
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def _flat(values: Mapping[str, Any]) -> dict[str, str]:
    cells: dict[str, str] = {}
    for name, value in values.items():
        if np.ndim(value):
            cells |= {_as_text(f"{name}[{i}]"): repr(item) for i, item in enumerate(np.ravel(value).tolist())}
        else:
            cells[_as_text(name)] = repr(value)
    return cells


def write(
    path: Path, runs: Sequence[Run], responses: Sequence[str] = (), versions: Sequence[str] | None = None
) -> None:
    """One row for each run. `responses` names columns to leave empty; `versions` gives each run's model."""
    rows = [_flat(run.inputs) | _flat(run.responses or {}) for run in runs]
    header = [*dict.fromkeys([*(name for row in rows for name in row), *map(_as_text, responses)])]
    own = {name: f"run {name}" if name in header else name for name in _OWN_COLUMNS}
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


def _groups(table: Table) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for column in table.header:
        groups.setdefault(_ELEMENT.sub("", column).removeprefix("'"), []).append(column)
    return groups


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
    path: Path, inputs: Sequence[str], constants: Mapping[str, Any], responses: Sequence[str] | None
) -> list[Run]:
    """The finished runs in a table. Rows with neither an answer nor an error are still to be run."""
    table = read_table(path, summary_rows=False)
    groups = _groups(table)
    if len({table.cell(row, c) for c in groups.pop(_VERSION, []) for row in range(len(table.rows))}) > 1:
        raise InputError(f"{path} mixes the runs of several versions of the model. Keep the rows of one.")
    own, wanted = {}, (*inputs, *(responses or ()))
    for name in _OWN_COLUMNS:
        column = f"run {name}" if f"run {name}" in groups else name
        if column in groups and column not in wanted:
            own[name] = groups.pop(column)[0]
    for name in wanted:
        if name not in groups and table.has(name) and (heading := table.column(name)) not in wanted:
            groups[name] = groups.pop(heading, [heading])  # it has a unit, or another case
    names = list(responses or (name for name in groups if name not in inputs and name not in constants))
    for name in (*inputs, *names):
        if name not in groups and name not in constants:
            raise InputError(f"{path} has no column '{name}'. {suggest(name, groups)}")
    if not names:
        raise InputError(f"{path} has no column for a response beside the inputs.")

    def value(row: int, name: str) -> Any:
        if name not in groups:
            return constants[name]
        numbers = [table.number(row, column) for column in groups[name]]
        return numbers if _ELEMENT.search(groups[name][0]) else numbers[0]

    runs = []
    for row in range(len(table.rows)):
        notes = {name: table.cell(row, column).removeprefix("'") for name, column in own.items()}
        answers = [table.cell(row, column).lower() for name in names for column in groups[name]]
        failed = (_error(table, row, own["error"]) if "error" in own else None) or next(
            (a for a in answers if a in ("fail", "failed", "nan")), None
        )
        if failed or any(answers):
            point = {name: value(row, name) for name in inputs}
            answer = None if failed else {name: value(row, name) for name in names}
            seconds = table.number(row, own["seconds"]) if notes.get("seconds") else 0.0
            runs.append(Run(point, answer, failed or None, notes.get("purpose") or Purpose.IMPORTED, seconds))
    return runs
