"""The band is tested, not believed: its scale is learnt from how well new runs were foretold.

This is a prequential check. Unlike leave-one-out errors, its misses owe nothing to the runs that they are
about: not the hyperparameters, the directions or the pieces.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import bdtrc
from scipy.stats import norm

from surrel.arrays import Array
from surrel.surrogates.base import heavy_tail, log_density_of_miss

# A band that few runs have fitted is usually too narrow. Before it is tested, the logarithm of its scale is
# normal, with this mean and the same standard deviation.
_PRIOR_LOG_SCALE = 0.5
# A surrogate is unreliable if an honest 95% band would miss so often with less than this probability.
_UNRELIABLE = 0.002


@dataclass(frozen=True)
class BandCheck:
    scores: Array = field(default_factory=lambda: np.zeros(0))
    """By how many of the band's standard deviations recent runs near the limit state missed."""
    sides: Array = field(default_factory=lambda: np.zeros(0))
    """For those at a jump: by how many the band favoured the side on which they fell."""
    typical: int = 0
    """So many of all the tests were not chosen by the learning function. Only those can rule out a bias."""

    @cached_property
    def _posterior(self) -> tuple[Array, Array]:
        """The distribution function of the scale, and the scales at which it is known."""
        logs = np.linspace(-3, 3, 301)
        scales = np.exp(logs)[:, None]
        scores, sides = self.scores / scales, self.sides / scales
        # Misses are either normal, as noise is, or heavy-tailed. Taking one for the other biases the scale.
        normal = norm.logpdf(scores).sum(axis=1) + norm.logcdf(sides).sum(axis=1)
        heavy = log_density_of_miss(scores).sum(axis=1) + np.log(heavy_tail(sides).clip(1e-12)).sum(axis=1)
        odds = np.logaddexp(normal, heavy) - len(self.scores) * logs - (logs / _PRIOR_LOG_SCALE - 1) ** 2 / 2
        masses = np.exp(odds - odds.max())
        levels = (np.cumsum(masses) - masses / 2) / masses.sum()
        # Runs test the band only where they are made, so lucky ones do not narrow it.
        return levels, scales[:, 0] / min(np.interp(0.5, levels, scales[:, 0]), 1)

    def scales(self, levels: Array) -> Array:
        """Quantiles of the factor by which the true errors exceed those that the surrogate claims."""
        return np.interp(levels, *self._posterior)

    @cached_property
    def scale(self) -> float:
        return float(np.interp(0.5, *self._posterior))

    @property
    def shared_share(self) -> float:
        """The share of the errors' variance that may be a bias: what the runs show, or cannot rule out."""
        count = 1 + len(self.scores) + len(self.sides)
        shown = float(np.clip(self.scores / self.scale, -2, 2).sum() / count) ** 2 - 1 / count
        return max(shown, 1 / (1 + self.typical))

    @property
    def misses(self) -> int:
        """The runs that fell outside the surrogate's own 95% band."""
        return int((np.abs(self.scores) > 2).sum())

    @property
    def is_unreliable(self) -> bool:
        return bool(self.misses and bdtrc(self.misses - 1, len(self.scores), 0.05) < _UNRELIABLE)
