"""Runs that the user chooses: made at given points, or imported from a table."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.models import run_table
from surrel.models.run import Purpose, point_key
from surrel.models.runner import running
from surrel.models.stacking import stack_responses
from surrel.problem.formulation import Formulation


def run_at(problem: Formulation, points: Mapping[str, ArrayLike]) -> dict[str, Array]:
    problem.bind()
    constants = problem.map.constants
    varying = [name for name in problem.model_inputs if name in points or name not in constants]
    columns = {
        name: np.atleast_1d(np.asarray(points.get(name, []), dtype=float)).tolist() for name in varying
    }
    if len(lengths := {len(column) for column in columns.values()}) != 1 or 0 in lengths:
        raise InputError(f"Give equally many values of each of {', '.join(varying)}.")
    rows = [
        {name: columns[name][row] if name in columns else constants[name] for name in problem.model_inputs}
        for row in range(lengths.pop())
    ]
    with running(problem.model, len(rows) * (1 + problem.model.retries)) as runner:
        return stack_responses(runner.run_all(rows, Purpose.DIRECT))


def import_table(problem: Formulation, path: Path) -> int:
    """A success is new where the point has had none; a failure, only where it has not been run at all."""
    problem.bind()
    model = problem.model
    runs = run_table.read(path, problem.model_inputs, problem.map.constants, model.responses)
    known = {(point_key(run.inputs), failed) for run in model.runs() for failed in (run.failed, True)}
    distinct = {(point_key(run.inputs), run.failed): run for run in runs}
    new = [run for key, run in distinct.items() if key not in known]
    for responses in {tuple(run.responses) for run in new if run.responses}:
        problem.check_responses(responses)
    model.store.add(model.fingerprint(), new)
    return len(new)
