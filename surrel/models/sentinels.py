"""A value that a wrapper returns when its solver has failed, and that would be taken for a response."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from surrel.arrays import Array
from surrel.models.run import UNNAMED, Run, as_numbers, point_key

# So many of the newest runs are searched.
_MOST_RUNS = 1000
# Those who write wrappers choose these, or any other value far from the true ones.
_USUAL = [-1, *(sign * (10**digits - 1) for digits in range(2, 10) for sign in (-1, 1))]
# A slope so many times the steepest one elsewhere is a jump.
_CLIFF = 3


def suspected_sentinels(runs: Sequence[Run]) -> Iterator[str]:
    """A sentence for each value that several runs share, where the others all differ."""
    distinct = {point_key(run.inputs): run for run in runs[-_MOST_RUNS:] if run.responses}.values()
    for name in dict.fromkeys(name for run in distinct for name in run.arrays):
        own = [run for run in distinct if np.ndim(run.arrays.get(name, [])) == 0]
        y = np.array([run.arrays[name] for run in own])
        values, counts = np.unique(y, return_counts=True)
        others = values[counts == 1]
        if len(others) <= 4 * (counts > 1).sum():  # a rounded output, or a count
            continue
        for value, count in zip(values[counts > 1], counts[counts > 1], strict=True):
            # A plateau, as at lift-off, is approached by other runs.
            is_far = np.abs(others - value).min() > np.ptp(np.quantile(others, [0.25, 0.75]))
            if value in _USUAL or is_far or _lies_over_a_cliff(own, y, y == value):
                yield (
                    f"{'The result' if name == UNNAMED else f'The response {name}'} is exactly {value:g} in "
                    f"{count} runs, and was taken at its word. If it means that the solver failed, give the "
                    f"model failed_values=[{value:g}]."
                )


def _lies_over_a_cliff(runs: Sequence[Run], y: Array, is_marked: Array) -> bool:
    x = np.array([[np.mean(as_numbers(run.inputs).get(name, 0)) for name in runs[-1].inputs] for run in runs])
    x /= np.where(x.std(axis=0) > 0, x.std(axis=0), 1)
    slopes = (np.abs(y - y[:, None]) / np.maximum(cdist(x, x), 1e-12))[~is_marked]
    return bool(slopes[:, is_marked].max() > _CLIFF * slopes[:, ~is_marked].max())
