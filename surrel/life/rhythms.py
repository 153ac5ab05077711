"""How often a load gives a structure a new chance to fail. Levels are normal scores of the load."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import erfcx, log_ndtr, ndtr

from surrel.arrays import Array

# Renewals nearer to an age than this share of their interval fall on it.
_ROUNDING = 1e-6
# Two rhythms whose ratio takes a larger denominator than this never fall together.
_LONGEST_CYCLE = 100
# A load that matters fails a structure at about this level.
_TYPICAL_LEVEL = 3.0
# For each smooth kernel: the standard deviation of the process's slope at a length of 1; how much more
# regular than random its crossings of a low level are; and how much those of a high level cluster. The last
# two are fitted to simulated paths, against which tests/life/test_rhythms.py holds them.
_SMOOTH = {
    "gaussian": (np.sqrt(2), 0.6, 0.0),
    "matern52": (np.sqrt(5 / 3), 0.4, 0.04),
    "matern32": (np.sqrt(3), 0.25, 0.21),
}
_ROOT_TAU = np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Pulses:
    """A `Repeated` load. Durations count from the start of the life."""

    every: float
    present: float = 1.0

    @property
    def duration(self) -> float:
        return self.every

    def renewals(self, life: float) -> Array:
        return self.every * np.arange(1, np.ceil(life / self.every - _ROUNDING))

    def is_renewed_at(self, durations: Array) -> Array:
        pulses = durations / self.every
        return np.abs(pulses - pulses.round()) < _ROUNDING

    def renewals_within(self, edges: Array) -> Array:
        """Strictly between each edge and the next."""
        pulses = edges / self.every
        return np.maximum(np.ceil(pulses[1:] - _ROUNDING) - np.floor(pulses[:-1] + _ROUNDING) - 1, 0)

    def share_cut_by(self, slower: "Pulses") -> float:
        """The share of the slower load's renewals that fall inside one of these pulses."""
        ratio = Fraction(slower.every / self.every).limit_denominator(_LONGEST_CYCLE)
        return 1 - 1 / ratio.denominator if abs(ratio * self.every / slower.every - 1) < _ROUNDING else 1.0


@dataclass(frozen=True)
class Waves:
    """A `Process`."""

    length: float
    kernel: str
    present = 1.0

    @property
    def speed(self) -> float:
        """The standard deviation of its slope, which a rough process does not have."""
        return _SMOOTH[self.kernel][0] / self.length if self.kernel in _SMOOTH else np.inf

    @property
    def duration(self) -> float:
        """That of a typical excursion."""
        return float(1 / self.leaving_rate(np.array(_TYPICAL_LEVEL)))

    def leaving_rate(self, level: Array) -> Array:
        """Pulses that end at this rate cross each high level as often as the process does."""
        if self.kernel in _SMOOTH:
            return self.speed * np.maximum(np.abs(level), 0.5) / _ROOT_TAU
        return np.maximum(level**2 - 1, 0.5) / self.length

    def passage_rate(self, level: Array, slant: float) -> Array:
        """The rate of first passage over a fixed level; with a `slant` of 1, as high as it may be."""
        high, below = np.maximum(level, 2), ndtr(-level)
        if self.kernel not in _SMOOTH:
            rate = np.exp(np.interp(level, *_log_rate_of_a_rough_process())) / self.length
            return rate * (1 + slant * 0.4 / high**2)
        _, regularity, clustering = _SMOOTH[self.kernel]
        rice = self.speed / np.pi / erfcx(-np.minimum(level, 30) / np.sqrt(2))  # upcrossings, given below
        allowance = 0.005 + 0.3 * below + clustering / high / 2
        return rice * (1 + regularity * below) * (1 - clustering / high) * (1 + slant * allowance)

    def share_left_by_drift(self, slope: Array) -> Array:
        """Of that rate, under a level that moves. The crossings that its fall causes count apart."""
        ratio = np.abs(slope) / self.speed
        return np.exp(-(ratio**2) / 2) - _ROOT_TAU * ratio * ndtr(-ratio)

    def share_left_by(self, other: "Waves", gradient: Array) -> Array:
        """The same, on average, where the level follows another process with this gradient."""
        if np.isinf([self.speed, other.speed]).any():
            return np.ones(1)
        ratio = other.speed * np.abs(gradient) / self.speed
        return 1 / (np.hypot(1, ratio) + ratio)

    def head_start(self, level: Array, duration: float) -> Array:
        """A rough process that starts just below a level soon crosses it: so often, for each start above.

        It is the excess of Pickands' H over its asymptote.
        """
        if self.kernel in _SMOOTH:
            return np.zeros(1)
        s = np.maximum(level, 1) ** 2 * duration / self.length
        return 1 - (2 + s) * ndtr(-np.sqrt(s / 2)) + np.sqrt(s / np.pi) * np.exp(-s / 4)


Rhythm = Pulses | Waves


@cache
def _log_rate_of_a_rough_process() -> tuple[Array, Array]:
    """Levels, and one over the mean time that an Ornstein-Uhlenbeck process below each takes to reach it."""
    levels = np.linspace(-12, 12, 4801)
    integral = cumulative_trapezoid(np.exp(2 * log_ndtr(levels) + levels**2 / 2), levels)
    return levels[1:], log_ndtr(levels[1:]) - np.log(_ROOT_TAU * integral)
