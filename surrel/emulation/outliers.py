"""Outputs that no surrogate can follow as they are: a margin cut at 0, one over many decades, a runaway."""

from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array

# Over a wider range than this, a surrogate of the outputs themselves cannot resolve the least of them.
_MANY_DECADES = 1e4
# Damage has run away at so many times its typical size. Or the model caps it, while an ordinary structure
# keeps this share of the greatest margin.
_RUNAWAY, _LITTLE_DAMAGE = 100, 0.75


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
class Runaway:
    """The logarithm of damage that feeds itself, as a crack does, cut off where it has run away.

    The damage is an output's distance from the `pole`. At 0 the output keeps its slope.
    """

    pole: float

    @classmethod
    def of(cls, y: Array, initial_runs: int) -> "Runaway | None":
        near, far = sorted((float(y.min()), float(y.max())), key=abs)
        usual = float(np.quantile(np.abs(y[:initial_runs]), 1 / 3, method="lower"))
        if not (typical := max(usual, abs(near))):
            return None
        is_capped = np.sum(y == far) > 1 and abs(far) > typical and usual > _LITTLE_DAMAGE * abs(near) > 0
        if not is_capped and abs(far) < _RUNAWAY * typical:
            return None
        return cls(-np.sign(far) * typical * (1 + 1 / _RUNAWAY))

    def forward(self, y: Array) -> Array:
        return -self.pole * np.log1p(np.minimum(-y / self.pole, _MANY_DECADES))

    def inverse(self, y: Array) -> Array:
        return -self.pole * np.expm1(np.minimum(-y / self.pole, np.log(_MANY_DECADES)))


def shift_zero_failures(g: Array) -> Array:
    """A limit state that fails by being exactly 0, with those runs put beyond a jump."""
    if g.min() == 0 and (g == 0).sum() > 1:
        return np.where(g == 0, -g.max(), g)
    return g
