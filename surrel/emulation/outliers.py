"""Outputs that no surrogate can follow as they are: 1e30 for collapse, a margin cut at 0, many decades."""

from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array

# An output is an outlier if it is this many times as far out as the next. A smooth response, however steep,
# leaves no such gap between its runs.
_OUTLIER_RATIO = 50
# Runs that fail at exactly 0 are put this share of the greatest g below it: enough to show as a jump.
_ZERO_FAILURE_DEPTH = 0.3
# Over a wider range than this, a surrogate of the outputs themselves cannot resolve the least of them.
_MANY_DECADES = 1e4


@dataclass(frozen=True)
class OutlierCompression:
    """A rising map that draws far outputs in, so that a surrogate can still resolve the others."""

    centre: float = 0.0
    reach: float = np.inf
    """Outputs this near to the centre stay as they are."""
    slope: float = 1.0

    @classmethod
    def of(cls, y: Array, initial_runs: int) -> "OutlierCompression":
        """The initial runs are spread over the inputs, and so tell what is ordinary."""
        centre = float(np.quantile(y[:initial_runs], 0.5, method="nearest"))
        ordinary = max(abs(centre), float(np.median(np.abs(y[:initial_runs] - centre))))
        sizes = np.maximum(np.sort(np.abs(y - centre)), ordinary)
        gaps = np.flatnonzero((sizes[1:] > _OUTLIER_RATIO * sizes[:-1]) & (sizes[:-1] > 0))
        if not len(gaps):
            return cls()
        # The farthest outlier lands three times as far out as the farthest ordinary run.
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


@dataclass(frozen=True)
class LogarithmicCompression:
    """Linear about 0 and logarithmic beyond `scale`, for outputs that follow an input over many decades."""

    scale: float

    @classmethod
    def of(cls, y: Array, initial_runs: int) -> "LogarithmicCompression | None":
        sizes = np.abs(y[:initial_runs])
        typical = float(np.median(sizes))
        if not typical or np.abs(y).max() < _MANY_DECADES * typical:
            return None
        return cls(max(float(sizes.min()), typical / _MANY_DECADES))

    def forward(self, y: Array) -> Array:
        return np.arcsinh(y / self.scale)

    def inverse(self, y: Array) -> Array:
        return self.scale * np.sinh(np.clip(y, -500, 500))  # beyond that it overflows


def shift_zero_failures(g: Array) -> Array:
    """A limit state that fails by being exactly 0, with those runs put clearly below it."""
    if g.min() == 0 and (g == 0).sum() > 1:
        return np.where(g == 0, -_ZERO_FAILURE_DEPTH * g.max(), g)
    return g
