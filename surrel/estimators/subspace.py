"""A few coordinates of a space of very many, in which an importance density can be fitted.

They are the directions in which the limit state changes near failure (Uribe et al., 2021), and the distance
from those directions. All else is drawn from the standard normal density, so the estimate stays unbiased.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtr

from surrel.arrays import Array, Function, Rng
from surrel.estimators.mixture import REACH
from surrel.estimators.subset import subset_sample

# A subset simulation of so many points a level finds failure. Gradients are taken at so many of them,
# and at the origin, where curvature does not blur the main direction.
_SCOUTS, _GRADIENTS = 128, 8
# The step of the differences, in standard deviations: far above rounding, and short beside any curvature.
_STEP = 1e-3
# A direction is kept if the gradients have this share of their greatest component along it.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Subspace:
    directions: Array
    """Orthonormal rows."""

    @classmethod
    def towards_failure(cls, g: Function, dimension: int, rng: Rng) -> "Subspace":
        points, _ = subset_sample(g, rng.standard_normal((_SCOUTS, dimension)), rng)
        gradients = []
        for u in (np.zeros(dimension), *points[-_SCOUTS :: _SCOUTS // _GRADIENTS + 1]):
            values = np.nan_to_num(g(np.vstack([u, u + _STEP * np.eye(dimension)])), posinf=0, neginf=0)
            gradients.append((values[1:] - values[0]) / (np.linalg.norm(values[1:] - values[0]) or 1.0))
        _, sizes, directions = np.linalg.svd(gradients, full_matrices=False)
        return cls(directions[sizes > _LEAST_SHARE * sizes[0]])

    @property
    def dimension(self) -> int:
        return len(self.directions) + 1

    def lifted(self, v: Array, rng: Rng) -> Array:
        """Points of the whole space. They are standard normal if `v` is."""
        across = rng.standard_normal((len(v), self.directions.shape[1]))
        across -= across @ self.directions.T @ self.directions
        distance = np.sqrt(chdtri(across.shape[1] - len(self.directions), ndtr(-v[:, -1])))
        across *= (distance / np.linalg.norm(across, axis=1))[:, None]
        return np.clip(across + v[:, :-1] @ self.directions, -REACH, REACH)
