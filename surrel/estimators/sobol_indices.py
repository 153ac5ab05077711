"""Sobol indices of groups of independent variables, after Saltelli et al. (2010) and Jansen (1999)."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.special import stdtrit

from surrel.arrays import Array
from surrel.estimators.random_numbers import CommonRandomNumbers, FirstBatch

# The fewest independent batches whose scatter gives a usable error.
_BATCHES = 8


def sobol_indices(
    f: Callable[[Array], Array],
    dimension: int,
    groups: Mapping[str, Sequence[int]],
    random: CommonRandomNumbers,
    size: int,
) -> dict[str, dict[str, float]]:
    """Each group's `first` and `total` index, and the 95% `error` of the less certain one."""
    sums = np.empty((_BATCHES, 2, len(groups)))
    for number in range(_BATCHES):
        a, b = np.split(random.normal(FirstBatch.SOBOL_INDICES + number, size, 2 * dimension), 2, axis=1)
        on_a, on_b = f(a), f(b)
        centre, variance = np.mean([on_a, on_b]), np.var([on_a, on_b]) or 1.0
        for k, columns in enumerate(groups.values()):
            mixed = a.copy()
            mixed[:, columns] = b[:, columns]
            change = f(mixed) - on_a
            sums[number, :, k] = (
                np.mean((on_b - centre) * change) / variance,
                np.mean(change**2) / 2 / variance,
            )
    first, total = np.clip(sums.mean(axis=0), 0, 1).tolist()
    errors = (
        stdtrit(_BATCHES - 1, 0.975) * sums.std(axis=0, ddof=1).max(axis=0) / np.sqrt(_BATCHES)
    ).tolist()
    return {name: {"first": first[k], "total": total[k], "error": errors[k]} for k, name in enumerate(groups)}
