"""Runs that the user chooses: made at given points, or imported from a table."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrel.arrays import Array
from surrel.errors import InputError, StoreError
from surrel.models import importing, run_table
from surrel.models.by_hand import ByHand
from surrel.models.importing import Import
from surrel.models.run import Purpose
from surrel.models.session import running, settled_if_quick
from surrel.models.stacking import stack_responses
from surrel.models.versions.matching import DISAGREEING, has_changed
from surrel.problem.formulation import Formulation
from surrel.reading.frames import is_series
from surrel.reading.tables import Table, as_points


def run_at(problem: Formulation, points: Mapping[str, ArrayLike]) -> dict[str, Array]:
    problem.bind()
    constants, points = problem.map.constants, as_points(points, problem.units)
    varying = [name for name in problem.model_inputs if name in points or name not in constants]
    columns = {
        name: [problem.as_given(name, value) for value in _numbers(problem, name, points.get(name, []))]
        for name in varying
    }
    if len(lengths := {len(column) for column in columns.values()}) != 1 or 0 in lengths:
        raise InputError(f"Give equally many values of each of {', '.join(varying)}.")
    rows = [
        {name: columns[name][row] if name in columns else constants[name] for name in problem.model_inputs}
        | _mesh(problem, points, row)
        for row in range(lengths.pop())
    ]
    with running(problem.model, len(rows) * (1 + problem.model.retries), check_again=False) as runner:
        return stack_responses(runner.run_all(rows, Purpose.DIRECT))


def _numbers(problem: Formulation, name: str, values: Any) -> Array:
    if (suite := problem.map.suite) and name == suite.name:
        return suite.records.places_of(values)
    numbers = (
        values.to_numpy(float, na_value=np.nan) if is_series(values) else np.asarray(values, dtype=float)
    )
    if np.isnan(numbers).any():
        raise InputError(f"The values of '{name}' must be numbers, with no gaps.")
    return np.atleast_1d(numbers)


def _mesh(problem: Formulation, points: Mapping[str, Any], row: int) -> dict[str, Any]:
    """The finest, unless the points give the size."""
    return {
        name: np.resize(points.get(name, size), row + 1)[row].item() for name, size in problem.mesh.items()
    }


def import_table(
    problem: Formulation,
    source: Any,
    columns: Mapping[str, str] | None = None,
    fixed: Mapping[str, Any] | None = None,
) -> tuple[int, Table]:
    """The number of runs that were added or corrected, and the table as it was understood."""
    problem.bind()
    model = problem.model
    constants = {name: value for name, value in problem.map.constants.items() if name in problem.model_inputs}
    units = {name: problem.about(name).get("unit", "") for name in problem.model_inputs}
    units |= dict.fromkeys(problem.mesh, "")
    rows, table = run_table.read(
        source, units, problem.map.constants, model.responses, model.suite, columns, fixed
    )
    if model.suite:
        model.store.open()
        model.suite.sort_out(model.store)
    matched = settled_if_quick(model)
    if matched.is_in_doubt:
        raise StoreError(
            f"{has_changed(matched.doubts)}, so it is not known whether these runs belong with the "
            "stored ones. Settle that first, with `surrel runs adopt` or the problem's adopt_runs()."
        )
    found = Import.of(rows, model.store, matched.key, constants, isinstance(model, ByHand))
    for responses in {tuple(run.responses) for run in found.runs if run.responses}:
        problem.check_responses(responses)
    matched.claim()
    found.commit(model.store, matched.key, table.path.name)
    for note in found.notes(constants):
        warnings.warn(note, stacklevel=3)
    return len(found.runs), table


def undo_import(problem: Formulation, path: Path | None) -> int:
    key = problem.model.fingerprint()
    return importing.undo(problem.model.store, [key, key + DISAGREEING], path.name if path else None)
