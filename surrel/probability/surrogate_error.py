"""A probability and its interval, given what the surrogate leaves open.

At each point the true g is the prediction plus an error. Part of that error is shared by the whole limit
state, and part differs from place to place, as roughness and noise do:

    error = σ(x)·(√ρ·Z + √(1 − ρ)·ε(x))

The local part ε averages out, and so counts towards pf. Taking only the sign of the prediction would drop it,
which in a tail nearly always lowers pf. The shared part Z does not average out, and makes the interval. ρ is
the mean correlation between the errors at two points near the limit state.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array
from surrel.emulation.calibration import standard_scores
from surrel.emulation.predictors import SurrogatePredictor
from surrel.probability.estimates import WeightedSamples
from surrel.probability.events import ClassifiedSamples

# Samples are kept as a histogram of U = prediction/σ, with an edge at 0. The outer two bins are certain.
_BIN_WIDTH, _BINS_EACH_WAY = 0.1, 80
BINS = 2 * _BINS_EACH_WAY + 2
_CENTRES = np.r_[-np.inf, _BIN_WIDTH * (np.arange(-_BINS_EACH_WAY, _BINS_EACH_WAY) + 0.5), np.inf]
# A point this many standard deviations from the limit state is taken to be on its side of it. Noise
# can carry a rare failure alone, and is followed farther.
_SETTLED, _SETTLED_IN_NOISE = 4.0, 7.0
# Errors of opposite sign cancel only to first order, and only if the kernel is right. So this share of the
# mean squared correlation is added; with it, the intervals held on the engineering problems.
_SECOND_ORDER_SHARE = 0.5


def u_function(samples: ClassifiedSamples) -> Array:
    """The prediction in standard deviations of its error: U of Echard, Gayton and Lemaire (2011), signed."""
    u = np.where(samples.mid > 0, np.inf, -np.inf)
    rows = np.isfinite(samples.mid) & (samples.low < samples.high)
    u[rows] = -standard_scores(np.zeros(rows.sum()), samples.low[rows], samples.mid[rows], samples.high[rows])
    return u


def bin_of(u: Array) -> Array:
    return np.clip(np.ceil(np.clip(u, -1e3, 1e3) / _BIN_WIDTH) + _BINS_EACH_WAY, 0, BINS - 1).astype(int)


def margin_of(samples: ClassifiedSamples, u: Array, weights: Array) -> WeightedSamples:
    """The points, weighted by the chance that the surrogate has them on the wrong side."""
    misclassified = np.where(np.abs(u) < _SETTLED_IN_NOISE, ndtr(-np.abs(u)), 0)
    return WeightedSamples.thinned(samples.x, weights * misclassified, samples.target)


@dataclass(frozen=True)
class SurrogateDoubt:
    """By default there is none, as on the model itself."""

    correlation: float = 1.0
    quantile: float = 0.0
    scale_error: float = 1.0
    noise_share: float = 0.0
    """Of the error's variance, the share that is scatter in the model's own output."""
    skew: float = 0.0
    """Of the local error. It is positive if large errors more often favour the event."""
    skew_error: float = 0.0
    thin_tail: float = 0.0
    """The skew by which the tail of the local error may be thinner than it is taken to be."""

    @classmethod
    def of(cls, predictor: SurrogatePredictor, margin: WeightedSamples, above: bool) -> "SurrogateDoubt":
        check, (correlation, noise_share) = predictor.calibration, _correlation_and_noise(predictor, margin)
        # The surrogate's own error is taken as normal. A model's scatter is often a factor, and so skewed.
        skew, skew_error = noise_share**1.5 * np.array(
            [check.skew if above else -check.skew, 2 * check.skew_error]
        )
        correlation += (1 - correlation) * (1 - noise_share) * check.shared_share
        thin_tail = max(skew_error, check.skew_error)
        return cls(correlation, check.quantile, check.scale_error, noise_share, skew, skew_error, thin_tail)

    def chances(self, shared: float = 0.0, scale: float = 1.0, more_skew: float = 0.0) -> Array:
        """That the event occurs, in each bin, given Z = −`shared`, a factor on σ and a change of skew."""
        local = np.sqrt(max(1 - self.correlation, 1e-6))
        needed = (_CENTRES / scale - shared * np.sqrt(self.correlation)) / local
        needed = _normal_score(needed, self.skew + more_skew)
        settled = _SETTLED + (_SETTLED_IN_NOISE - _SETTLED) * self.noise_share
        return np.where(np.abs(needed) < settled, ndtr(-needed), needed < 0)

    def errors(self, histogram: Array) -> tuple[float, float]:
        """How far the probability may lie below and above its estimate."""
        value = histogram @ self.chances()
        # The size and shape of the error are themselves in doubt, and most so where the surrogate is wrong.
        scales = 1 / self.scale_error, 1.0, self.scale_error
        # With few runs, much of pf can come from errors of 2 or 3 σ, though roughness is often bounded.
        lowering = product(scales, {-self.thin_tail, self.skew_error})
        raising = product(scales, {-self.skew_error, self.skew_error})
        if (
            value > 0.5
        ):  # then it is a smaller error that raises the probability, and only noise is sure to stay
            raising = product(
                (*scales, max(np.sqrt(self.noise_share), 0.1)), {-self.skew_error, self.thin_tail}
            )
        low = min(histogram @ self.chances(-self.quantile, *shape) for shape in lowering)
        high = max(histogram @ self.chances(self.quantile, *shape) for shape in raising)
        return float(max(value - low, 0)), float(max(high - value, 0))


def _normal_score(t: Array, skew: float) -> Array:
    """That of a shifted lognormal variable with mean 0, variance 1 and about this skew."""
    if abs(skew) < 1e-3:
        return t
    log_std = skew / 3
    ratio = 1 + t * np.copysign(np.sqrt(np.expm1(log_std**2)), skew)
    return (np.log(np.maximum(ratio, 1e-300)) + log_std**2 / 2) / log_std


def _correlation_and_noise(predictor: SurrogatePredictor, margin: WeightedSamples) -> tuple[float, float]:
    """ρ, which is the variance of pf as a share of that if all errors were one; and the share of noise."""
    if len(margin.x) < 2:
        return 1.0, 0.0
    mean_correlation = noise_share = 0.0
    for target in np.unique(margin.target):  # different surrogates err independently
        own = margin.target == target
        correlation, noise = predictor.error_correlation(margin.x[own], target)
        correlation /= np.outer(np.sqrt(1 + noise), np.sqrt(1 + noise))
        squared = np.square(correlation)
        np.fill_diagonal(squared, 0)
        shares = margin.weights[own] / margin.weights.sum()
        mean_correlation += shares @ (correlation + _SECOND_ORDER_SHARE * squared) @ shares
        noise_share += shares @ (noise / (1 + noise))
    return float(np.clip(mean_correlation, 0, 1)), float(noise_share)
