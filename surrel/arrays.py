"""Array types and the random points that every layer draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # its subpackages load when first used
from numpy.typing import NDArray
from scipy.special import ndtri

Array = NDArray[Any]
Rng = np.random.Generator
Function = Callable[[Array], Array]
"""From rows of points to a value for each."""


def sobol(n: int, dimension: int, rng: Rng) -> Array:
    """The first `n` points of a scrambled Sobol sequence in the open unit cube."""
    if dimension == 0:
        return np.empty((n, 0))
    points = scipy.stats.qmc.Sobol(dimension, rng=rng).random_base2(max(int(n) - 1, 1).bit_length())[:n]
    return points + 2.0**-31


def sobol_normal(n: int, dimension: int, rng: Rng) -> Array:
    return ndtri(sobol(n, dimension, rng))


def resample(weights: Array, n: int, offset: float = 0.5) -> Array:
    """Indices of `n` equally weighted points, by systematic resampling."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(n) + offset) / n * cumulative[-1])


def effective_size(weights: Array) -> float:
    """Kish's number of equally weighted points that a weighted sample is worth."""
    top = weights.max(initial=0.0)
    return float((weights / top).sum() ** 2 / np.square(weights / top).sum()) if top > 0 else 0.0


def squared_distances(a: Array, b: Array) -> Array:
    distances = a @ (-2 * b.T)
    distances += np.square(a).sum(axis=1)[:, None]
    distances += np.square(b).sum(axis=1)
    return np.maximum(distances, 0, out=distances)


def inverse_factor(matrix: Array) -> Array:
    """The inverse of the lower Cholesky factor, with more jitter if rounding calls for it."""
    for extra in (0, 1e-10, 1e-8, 1e-6, 1e-3):
        raised = matrix + extra * matrix.diagonal().mean() * np.eye(len(matrix)) if extra else matrix
        factor, failed = scipy.linalg.lapack.dpotrf(raised, lower=True)
        if not failed:
            break
    return scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


def farthest_points(candidates: Array, taken: Array, n: int) -> list[int]:
    """Indices of `n` candidates, each as far as can be from `taken` and the earlier ones."""
    gap = squared_distances(candidates, taken).min(axis=1, initial=np.inf)
    chosen = []
    for _ in range(min(n, len(candidates))):
        chosen.append(int(gap.argmax()))
        gap = np.minimum(gap, np.square(candidates - candidates[chosen[-1]]).sum(axis=1))
        gap[chosen[-1]] = -1
    return chosen
