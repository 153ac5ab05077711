"""A value that a wrapper returns when its solver has failed, and that would be taken for a response."""

from collections.abc import Iterator, Sequence

import numpy as np

from surrel.models.run import UNNAMED, Run, point_key

# So many of the newest runs are searched.
_MOST_RUNS = 2000
# Those who write wrappers choose these, or any other value far from the true ones.
_USUAL = [-1, *(sign * (10**digits - 1) for digits in range(2, 10) for sign in (-1, 1))]


def suspected_sentinels(runs: Sequence[Run]) -> Iterator[str]:
    """A sentence for each value that several runs share, where the others all differ."""
    distinct = {point_key(run.inputs): run for run in runs[-_MOST_RUNS:] if run.responses}.values()
    for name in dict.fromkeys(name for run in distinct for name in run.arrays):
        scalars = [float(run.arrays[name]) for run in distinct if np.ndim(run.arrays.get(name, [])) == 0]
        values, counts = np.unique(scalars, return_counts=True)
        others = values[counts == 1]
        if len(others) <= 4 * (counts > 1).sum():  # a rounded output, or a count
            continue
        for value, count in zip(values[counts > 1], counts[counts > 1], strict=True):
            # A plateau, as at lift-off, is approached by other runs.
            if value in _USUAL or np.abs(others - value).min() > np.ptp(np.quantile(others, [0.25, 0.75])):
                yield (
                    f"{'The result' if name == UNNAMED else f'The response {name}'} is exactly {value:g} in "
                    f"{count} runs, and was taken at its word. If it means that the solver failed, give the "
                    f"model failed_values=[{value:g}]."
                )
