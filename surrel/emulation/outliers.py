"""Outputs that no surrogate can follow as they are: a margin cut at 0, one over many decades, a runaway."""

from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array

# Over a wider range than this, a surrogate of the outputs themselves cannot resolve the least of them.
_MANY_DECADES = 1e4
# An output has run away at so many times its typical size. The pole lies just beyond its other side, which
# makes the surrogate one of about the reciprocal of the damage.
_RUNAWAY, _POLE = 100, 1.1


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


@dataclass(frozen=True)
class Saturation:
    """y/(1 − y/pole), for damage that feeds itself and so runs away within the life, as a crack does.

    It is linear about 0, and levels off on the side of the `farthest` output.
    """

    pole: float
    farthest: float

    @classmethod
    def of(cls, y: Array, initial_runs: int) -> "Saturation | None":
        near, far = sorted((float(y.min()), float(y.max())), key=abs)
        typical = max(float(np.quantile(np.abs(y[:initial_runs]), 1 / 3, method="lower")), abs(near))
        if not typical or abs(far) < _RUNAWAY * typical:
            return None
        return cls(-np.sign(far) * _POLE * typical, far)

    def forward(self, y: Array) -> Array:
        return y / (1 - y / self.pole)

    def inverse(self, y: Array) -> Array:
        return y / np.maximum(1 + y / self.pole, 1 / (1 - self.farthest / self.pole))


def shift_zero_failures(g: Array) -> Array:
    """A limit state that fails by being exactly 0, with those runs put beyond a jump."""
    if g.min() == 0 and (g == 0).sum() > 1:
        return np.where(g == 0, -g.max(), g)
    return g
