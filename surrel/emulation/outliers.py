"""Outputs that no surrogate can follow as they are: a margin cut at 0, or one over many decades."""

from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array

# Over a wider range than this, a surrogate of the outputs themselves cannot resolve the least of them.
_MANY_DECADES = 1e4


@dataclass(frozen=True)
class LogarithmicCompression:
    """Linear about 0 and logarithmic beyond `scale`, for outputs that follow an input over many decades."""

    scale: float

    @classmethod
    def of(cls, y: Array, initial_runs: int) -> "LogarithmicCompression | None":
        typical = float(np.median(np.abs(y[:initial_runs])))
        if not typical or np.abs(y).max() < _MANY_DECADES * typical:
            return None
        # A resistance less a load levels off at the size of the lesser, on one side of 0.
        return cls(float(min(y.max(), -y.min()) if y.min() < 0 < y.max() else np.abs(y[y != 0]).min()))

    def forward(self, y: Array) -> Array:
        return np.arcsinh(y / self.scale)

    def inverse(self, y: Array) -> Array:
        return self.scale * np.sinh(np.clip(y, -500, 500))  # beyond that it overflows


def shift_zero_failures(g: Array) -> Array:
    """A limit state that fails by being exactly 0, with those runs put beyond a jump."""
    if g.min() == 0 and (g == 0).sum() > 1:
        return np.where(g == 0, -g.max(), g)
    return g
