"""Outputs that stand for collapse rather than measure it, such as 1e30, or a margin cut off at 0."""

from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array

_GAP = 50


@dataclass(frozen=True)
class Squeeze:
    """A rising map that draws far outputs in, so that a surrogate can still resolve the others."""

    centre: float = 0.0
    reach: float = np.inf
    """Outputs this near to the centre stay as they are."""
    slope: float = 1.0

    @classmethod
    def of(cls, y: Array, start: int) -> "Squeeze":
        """The first `start` runs are spread over the inputs, and so tell what is ordinary."""
        centre = float(np.quantile(y[:start], 0.5, method="nearest"))
        ordinary = max(abs(centre), float(np.median(np.abs(y[:start] - centre))))
        sizes = np.maximum(np.sort(np.abs(y - centre)), ordinary)
        gaps = np.flatnonzero((sizes[1:] > _GAP * sizes[:-1]) & (sizes[:-1] > 0))
        if not len(gaps):
            return cls()
        near, far = sizes[gaps[0]], sizes[-1]
        return cls(centre, 2 * near, near / (far - 2 * near))

    def _stretched(self, y: Array, slope: float) -> Array:
        if slope == 1:
            return y
        kept = np.clip(y, self.centre - self.reach, self.centre + self.reach)
        return kept + slope * (y - kept)

    def forward(self, y: Array) -> Array:
        return self._stretched(y, self.slope)

    def inverse(self, y: Array) -> Array:
        return self._stretched(y, 1 / self.slope)


def sunk(g: Array) -> Array:
    """A limit state that fails by being exactly 0, with those runs put clearly below it."""
    return np.where(g == 0, -0.3 * g.max(), g) if g.min() == 0 and (g == 0).sum() > 1 else g
