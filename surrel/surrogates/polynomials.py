"""Orthonormal polynomials of independent inputs, evaluated from their three-term recurrences."""

from dataclasses import dataclass
from functools import lru_cache
from math import comb
from typing import Any

import numpy as np
from scipy.special import roots_hermitenorm

from surrel.arrays import Array
from surrel.inputs.distributions.base import Distribution
from surrel.inputs.distributions.families import Beta, Exponential, Gamma, Normal, Uniform
from surrel.inputs.distributions.foreign import as_distribution

MAX_CANDIDATES = 12_000


def _classical(dist: Distribution) -> Any:
    """The same shape as a chaospy distribution, where its recurrence is known in closed form."""
    import chaospy

    if isinstance(dist, Normal):
        return chaospy.Normal()
    if isinstance(dist, Uniform):
        return chaospy.Uniform(-1, 1)
    if isinstance(dist, Beta):
        return chaospy.Beta(dist.slots["alpha"], dist.slots["beta"])
    if isinstance(dist, Gamma):
        return chaospy.Gamma(np.divide(*dist.moments(dist.slots)) ** 2)
    return chaospy.Gamma(1) if isinstance(dist, Exponential) else None


def recurrence(dist: Any, degree: int) -> Array:
    """Rows a and s of s[k+1]·p[k+1] = (x − a[k])·p[k] − s[k]·p[k−1], in the units of x."""
    dist = as_distribution(dist)
    nodes, weights = roots_hermitenorm(160)
    x, weights = dist.at_score(nodes), weights / weights.sum()
    mean = weights @ x
    std = np.sqrt(weights @ (x - mean) ** 2)
    if (classical := _classical(dist)) is not None:
        a, b = classical.ttr(np.arange(degree + 2))
        a, s = (a - a[0]) / np.sqrt(b[1]), np.sqrt(np.r_[0, b[1:]] / b[1])
    else:
        # chaospy discretises over a clipped range, which loses heavy tails; Stieltjes' procedure on
        # Gauss-Hermite nodes does not.
        a, s, t = np.zeros(degree + 2), np.zeros(degree + 3), (x - mean) / std
        previous, current = np.zeros_like(t), np.sqrt(weights)
        for k in range(degree + 2):
            a[k] = current**2 @ t
            following = (t - a[k]) * current - s[k] * previous
            s[k + 1] = np.linalg.norm(following)
            previous, current = current, following / s[k + 1]
    return np.array([mean + std * a, std * s[: degree + 2]])


@lru_cache(maxsize=64)
def hyperbolic_indices(dimension: int, degree: int, q: float) -> Array | None:
    """The multi-indices with a q-norm of at most `degree`, the constant first; None if far too many."""
    import chaospy

    if (
        sum(comb(dimension, r) * comb(degree, r) for r in range(int(degree**q + 1e-9) + 1))
        > 4 * MAX_CANDIDATES
    ):
        return None
    indices = chaospy.glexindex(0, degree + 1, dimension, cross_truncation=q, graded=True)
    return indices.astype(np.int16) if len(indices) <= MAX_CANDIDATES else None


@dataclass(frozen=True)
class Basis:
    recurrences: Array
    """Shape (inputs, 2, degree + 2)."""
    indices: Array

    def __call__(self, x: Array) -> Array:
        """The value of each term (columns) at each point (rows)."""
        degree, d = int(self.indices.max()), x.shape[1]
        a, s = self.recurrences[:, 0, :, None], self.recurrences[:, 1, :, None]
        table = np.ones((degree + 1, d, len(x)))
        for k in range(degree):
            table[k + 1] = ((x.T - a[:, k]) * table[k] - s[:, k] * table[k - 1]) / s[:, k + 1]
        # Each term has few factors, however many inputs there are.
        factors = np.argsort(self.indices == 0, axis=1, kind="stable")[
            :, : (self.indices > 0).sum(axis=1).max() or 1
        ]
        degrees = np.take_along_axis(self.indices, factors, axis=1)
        terms = table[degrees[:, 0], factors[:, 0]]
        for j in range(1, factors.shape[1]):
            terms *= table[degrees[:, j], factors[:, j]]
        return terms.T
