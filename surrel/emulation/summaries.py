"""What one model's output tells of another's: a number, or a few, whatever the length of their arrays."""

from collections.abc import Sequence

import numpy as np

from surrel.arrays import Array
from surrel.emulation.members import Members
from surrel.emulation.training import TrainingSet
from surrel.errors import SolverError
from surrel.models.run import Run
from surrel.models.stacking import stack_responses
from surrel.problem import Problem


def is_by_column(values: Array | Members) -> bool:
    """Whether each member of this output stands for itself. Otherwise the governing one stands for all."""
    return isinstance(values, Members) and not values.may_merge


def summaries(problem: Problem, runs: Sequence[Run], x: Array, like: TrainingSet) -> dict[str, Array]:
    """For each output of `like`, a row for each of these successful runs, at `x`."""
    responses = stack_responses(runs)
    problem.check_responses(list(responses))
    if not problem.needs_responses:
        return {str(place): g[:, None] for place, g in enumerate(problem.components(responses, x))}
    found, at_ages = {}, problem.at_their_ages(responses, x)
    for name, values in like.outputs.items():
        rows = [np.ravel(row) for row in at_ages[name]]
        if isinstance(values, Members) and values.may_merge:
            rows = [values.signs[0] * np.outer(values.signs, row).min(keepdims=True)[0] for row in rows]
        elif {*map(len, rows)} != {values.values.shape[2] if isinstance(values, Members) else 1}:
            raise SolverError(
                f"The response '{name}' changes its length from run to run. Return what the limit state "
                "needs of it as a number. The runs are kept."
            )
        found[name] = np.array(rows)
    return found
