"""The default priors of `fit`: nearly flat in a family's location and in the logarithm of its scale.

For a positive family those are the location and scale of ln x. Priors that are flat in its mean and standard
deviation instead would favour thin tails where most of the data are censored. All priors are proper and
equally wide, so that Bayes factors mean something.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inference.likelihood import Tally, log_likelihood
from surrel.inputs.distributions.base import Distribution
from surrel.inputs.distributions.extremes import GEV, Frechet, frechet_moments
from surrel.inputs.distributions.families import Beta, Exponential, Gamma, LogNormal, Normal, Weibull
from surrel.inputs.observations import typical_values

# The prior of the location is this many times as wide as the scale. The scale's has this standard deviation
# in its logarithm: a factor of 400 either way, at 95%. Narrower ones thin the tail that three failures leave.
_WIDTH, _LOG_STD = 30, 3.0
# The fit on which they are centred is held to the data's own summary this loosely, in scales and in the
# logarithm of the scale. That only matters where the likelihood has no peak, as when all data are censored.
_LOOSE_LOCATION, _LOOSE_SCALE = 4.0, 3.0
# In ln x, the greatest scale and the farthest shift of the location. Beyond them the moments overflow.
_GREATEST_LOG_SCALE, _FARTHEST_LOG_SHIFT = 10.0, 100.0
# Few maxima say little of a GEV's shape. Its prior is a beta distribution with these exponents on ±0.5, where
# the variance is finite; that gives a standard deviation of 0.17.
_SHAPE_EXPONENT, _GREATEST_SHAPE = 4, 0.5


def summary(data: Array) -> tuple[float, float]:
    """A rough centre and spread, which takes a censored value at its limit."""
    values, widths = typical_values(data), np.ptp(data, axis=1)
    within = np.mean(np.where(np.isfinite(widths), widths, 0) ** 2) / 12
    return float(values.mean()), float(np.sqrt(values.var(ddof=len(values) > 1) + within))


def can_give(family: Any, data: Array) -> bool:
    return "mean" not in family.positive or (data[:, 1].min() > 0 and summary(data)[0] > 0)


def vague_prior(family: Any, data: Array) -> Distribution:
    centre, spread = summary(data)
    if len(data) < 2 or spread == 0:
        raise InputError(
            "A fit needs at least two different observations. With fewer, give a prior and use update."
        )
    if family is GEV:
        shape = Beta(_SHAPE_EXPONENT, _SHAPE_EXPONENT, -_GREATEST_SHAPE, _GREATEST_SHAPE)
        return GEV(**around(Normal, *_censored_normal_fit(data, centre, spread)).slots, shape=shape)
    if "mean" not in family.positive:
        return around(family, *_censored_normal_fit(data, centre, spread))
    with np.errstate(divide="ignore"):
        logs = np.log(np.maximum(data, 0))
    logs = logs[np.isfinite(logs).any(axis=1)]
    log_centre, log_spread = summary(logs)
    location, scale = _censored_normal_fit(logs, log_centre, log_spread or spread / centre)
    if family is Exponential:
        return Exponential(_lognormal(np.exp(location), _LOG_STD))
    prior = around(family, np.exp(location), np.exp(location) * scale)
    prior.joint_prior = FlatInLogarithms(family, location, scale, *prior.slots.values())
    return prior


def around(family: Any, mean: float, std: float) -> Distribution:
    """Wide and independent priors of the mean and the standard deviation."""
    if "mean" in family.positive:
        return family(_lognormal(mean, min(_WIDTH * std / mean, _LOG_STD)), _lognormal(std, _LOG_STD))
    return family(Normal(mean, _WIDTH * std), _lognormal(std, _LOG_STD))


def _lognormal(median: float, log_std: float) -> LogNormal:
    return LogNormal(float(median * np.exp(log_std**2 / 2)), cov=float(np.sqrt(np.expm1(log_std**2))))


def _censored_normal_fit(data: Array, centre: float, spread: float) -> tuple[float, float]:
    """The likeliest mean and standard deviation."""
    if (data[:, 0] == data[:, 1]).all():
        return centre, spread
    standard, normal = Tally.of((data - centre) / spread), Normal(0, 1)

    def loss(point: Array) -> float:
        shift, log_scale = point
        values = {"mean": np.array([shift * np.exp(log_scale)]), "std": np.exp([log_scale])}
        penalty = (shift / _LOOSE_LOCATION) ** 2 / 2 + (log_scale / _LOOSE_SCALE) ** 2 / 2
        return min(float(penalty - log_likelihood(normal, values, standard)), 1e300)

    simplex = [[0, 0], [1, 0], [0, 1]]
    shift, log_scale = minimize(loss, [0, 0], method="Nelder-Mead", options={"initial_simplex": simplex}).x
    scale = spread * float(np.exp(log_scale))
    return centre + float(shift) * scale, scale


@dataclass(frozen=True)
class FlatInLogarithms:
    """From independent scores of the location and scale of ln x, to scores of the mean and std of x."""

    family: Any
    location: float
    scale: float
    mean: Distribution
    std: Distribution

    def __call__(self, v: Array) -> Array:
        shift = np.clip(_WIDTH * self.scale * v[:, 0], -_FARTHEST_LOG_SHIFT, _FARTHEST_LOG_SHIFT)
        scale = np.minimum(self.scale * np.exp(_LOG_STD * v[:, 1]), _GREATEST_LOG_SCALE)
        log_ratio, cov = self._moments(scale)
        mean = np.exp(self.location + shift + log_ratio)
        return np.c_[self.mean.score_of(mean), self.std.score_of(mean * cov)]

    def _moments(self, scale: Array) -> tuple[Array, Array]:
        """ln E[x] − E[ln x], and the coefficient of variation, where ln x has this standard deviation."""
        if self.family is Weibull:
            inverse_shape = scale * np.sqrt(6) / np.pi
            first, second = gammaln(1 + inverse_shape), gammaln(1 + 2 * inverse_shape)
            # Where the difference is lost to rounding, the coefficient of variation is the scale itself.
            cov = np.where(scale < 1e-4, scale, np.sqrt(np.abs(np.expm1(second - 2 * first))))
            return np.euler_gamma * inverse_shape + first, cov
        if self.family is Frechet:  # a wider one would have no variance
            inverse_shape = np.minimum(scale * np.sqrt(6) / np.pi, 0.999 * _GREATEST_SHAPE)
            log_mean, cov = frechet_moments(inverse_shape)
            return log_mean - np.euler_gamma * inverse_shape, np.where(scale < 1e-4, scale, cov)
        if self.family is Gamma:  # the variance of ln x is near 1/shape + 1/shape²
            shape = (1 + np.sqrt(1 + 4 * scale**2)) / (2 * scale**2)
            return np.log(shape) - digamma(shape), shape**-0.5
        return scale**2 / 2, np.sqrt(np.expm1(scale**2))
