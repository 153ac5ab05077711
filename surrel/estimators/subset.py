"""Subset simulation (Au and Beck, 2001) with adaptive conditional sampling (Papaioannou et al., 2015)."""

import numpy as np

from surrel.arrays import Array, Function, Rng
from surrel.estimators.mixture import REACH

# Each level has an eighth of the last one's probability, which divides a power of 2. The last is near 1e-16.
_CHAIN, _MOST_LEVELS = 8, 18
# The first step, and the acceptance rate to which it is tuned, are those of Papaioannou et al.
_FIRST_STEP, _ACCEPTANCE = 0.6, 0.44


def subset_sample(g: Function, first: Array, rng: Rng, down_to: float | None = None) -> tuple[Array, Array]:
    """Points of all levels from the normal points `first`, with weights that sum to 1.

    Each level stands for the shell between two thresholds, so the sample can weigh any nearby event too.
    The levels end at g = 0 or, whatever g then is, at the probability `down_to`.
    """
    u, values, mass, step = first, g(first), 1.0, _FIRST_STEP
    shells: list[tuple[Array, Array]] = []
    for _ in range(_MOST_LEVELS):
        threshold = np.sort(values)[len(values) // _CHAIN]
        inside = values < threshold
        if (threshold <= 0 if down_to is None else mass / _CHAIN < down_to) or not inside.any():
            break
        shells.append((u[~inside], np.full((~inside).sum(), mass / len(u))))
        mass *= inside.mean()
        chains = [(u[inside], values[inside])]
        for _ in range(min(round(len(first) / inside.sum()), 8 * _CHAIN) - 1):
            current, known = chains[-1]
            moved = np.sqrt(1 - step**2) * current + step * rng.standard_normal(current.shape)
            moved = np.clip(moved, -REACH, REACH)
            accepted = (trial := g(moved)) < threshold
            chains.append((np.where(accepted[:, None], moved, current), np.where(accepted, trial, known)))
            step = min(step * np.exp(accepted.mean() - _ACCEPTANCE), 1.0)
        u, values = (np.concatenate(part) for part in zip(*chains, strict=True))
    shells.append((u, np.full(len(u), mass / len(u))))
    points, weights = (np.concatenate(part) for part in zip(*shells, strict=True))
    return points, weights
