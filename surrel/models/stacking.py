"""Runs as arrays."""

from collections.abc import Sequence

import numpy as np

from surrel.arrays import Array
from surrel.errors import SolverError
from surrel.models.run import Run


def stack_responses(runs: Sequence[Run]) -> dict[str, Array]:
    """The responses that all runs have, with NaN in the rows of failed runs."""
    good = [run.arrays for run in runs if not run.failed]
    shared = [name for name in (good[0] if good else ()) if all(name in responses for responses in good)]
    if good and not shared:
        raise SolverError(
            f"The runs do not agree in the names of their responses: {sorted(good[0])} and "
            f"{sorted(good[-1])}. Name imported columns like the responses."
        )
    return {name: stack([run.arrays.get(name) for run in runs]) for name in shared}


def stack(rows: Sequence[Array | None]) -> Array:
    """A row for each run, of NaN where there is none. Arrays of different lengths stay separate objects."""
    shapes = {row.shape for row in rows if row is not None}
    if len(shapes) == 1:
        blank = np.full(shapes.pop(), np.nan)
        return np.array([blank if row is None else row for row in rows], dtype=float)
    ragged = np.empty(len(rows), dtype=object)
    for place, row in enumerate(rows):
        ragged[place] = np.atleast_1d(np.nan if row is None else row)
    return ragged


def is_ragged(y: Array) -> bool:
    return y.dtype == object


def is_array_response(y: Array) -> bool:
    return y.ndim > 1 or is_ragged(y)


def finite_rows(y: Array) -> Array:
    if is_ragged(y):
        return np.array([np.isfinite(row).all() for row in y], dtype=bool)
    return np.asarray(np.isfinite(y).reshape(len(y), -1).all(axis=1))
