"""The band is tested, not believed: it is scaled by how well runs were predicted before they were made.

This is a prequential check. Unlike leave-one-out errors, its misses owe nothing to the runs that they are
about: not the hyperparameters, the directions or the pieces.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, ndtr, stdtrit

from surrel.arrays import Array

# The surrogate's own band counts as so many runs that confirm it.
_PRIOR_RUNS = 4
# A miss counts as no more than so many standard deviations. A wild one is a discovery, such as a new mode of
# failure, which the surrogate has since taken in.
_GREATEST_SCORE = 3.0
# The skew lies in the far misses, and may see more of them.
_GREATEST_SKEWED_SCORE = 5.0
# A few lucky predictions must not make the band vanish.
_LEAST_SCALE = 0.7
# Student's t for the interval has so many more degrees of freedom, as the band has paid for some already.
_FREEDOM_OF_THE_BAND = 10
# A surrogate is unreliable if an honest 95% band would miss so often with less than this probability.
_UNRELIABLE = 0.002


def standard_scores(g: Array, low: Array, mid: Array, high: Array) -> Array:
    """How far `g` lies from the prediction, where either end of its 95% band is 2 away."""
    half_band = np.where(g < mid, mid - low, high - mid)
    with np.errstate(over="ignore"):
        return np.clip(2 * (g - mid) / np.maximum(half_band, 1e-300), -1e300, 1e300)


def scores_of_signs(positive: Array, of_zero: Array) -> Array:
    """The root mean square of a normal score, given only on which side of `of_zero` it fell."""
    side = np.where(positive, 1, -1)
    beyond = side * np.clip(of_zero, -_GREATEST_SCORE, _GREATEST_SCORE)
    return side * np.sqrt(1 + beyond * np.exp(-(beyond**2) / 2) / np.sqrt(2 * np.pi) / ndtr(-beyond))


@dataclass(frozen=True)
class Calibration:
    """`scores` are those of recent runs near the limit state, each in the band that came before it."""

    scores: Array
    regions: int = 1
    """The separate parts of the limit state over which they are spread. Each is tested by its share alone."""

    @property
    def freedom(self) -> float:
        return _PRIOR_RUNS + len(self.scores) / self.regions

    @property
    def scale(self) -> float:
        """The factor on the band."""
        squares = np.square(np.minimum(np.abs(self.scores), _GREATEST_SCORE)).sum()
        return max(float(np.sqrt((_PRIOR_RUNS + squares) / (_PRIOR_RUNS + len(self.scores)))), _LEAST_SCALE)

    @property
    def scale_error(self) -> float:
        """The factor by which the true scale may differ either way, at 95%."""
        return float(np.exp(2 / np.sqrt(2 * self.freedom)))

    @property
    def shared_share(self) -> float:
        """Of the error's variance, what a bias in one region may have without its few scores showing it."""
        return 0.0 if self.regions == 1 else self.regions / (self.regions + len(self.scores))

    @property
    def skew(self) -> float:
        """That of the scores, drawn towards 0 while they are few."""
        scores = np.clip(self.scores, -_GREATEST_SKEWED_SCORE, _GREATEST_SKEWED_SCORE)
        if len(scores) < 3 or not scores.std():
            return 0.0
        return float(np.mean(((scores - scores.mean()) / scores.std()) ** 3)) * (1 - self.skew_error**2)

    @property
    def skew_error(self) -> float:
        """Its standard deviation: √(6/n) for many scores, and 1 for none."""
        return float(np.sqrt(6 / (len(self.scores) + 6)))

    @property
    def quantile(self) -> float:
        """The half width of a 95% interval, in calibrated standard deviations."""
        return float(stdtrit(self.freedom + _FREEDOM_OF_THE_BAND, 0.975))

    @property
    def misses(self) -> int:
        """The runs that fell outside the surrogate's own 95% band."""
        return int((np.abs(self.scores) > 2).sum())

    @property
    def is_unreliable(self) -> bool:
        return bool(self.misses and bdtrc(self.misses - 1, len(self.scores), 0.05) < _UNRELIABLE)


UNCHECKED = Calibration(np.zeros(0))
