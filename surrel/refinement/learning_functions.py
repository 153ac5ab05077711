"""Learning functions: how much a run at each candidate would be worth. The highest is run."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtr

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.probability.estimates import ErrorCorrelation, WeightedSamples

Pointwise = Callable[[Array, Array], Array]
"""From the mean and the standard deviation of the limit state at the candidates, to their scores."""

# The weight of what a run removes from the local errors, beside their mean. It helps where modes switch.
LOCAL_WEIGHT = 0.15


def u_function(mean: Array, std: Array) -> Array:
    """The point that is likeliest to be on the wrong side (Echard, Gayton and Lemaire, 2011)."""
    return -np.abs(mean) / std


def expected_feasibility(mean: Array, std: Array) -> Array:
    """The expected depth to which g lies within 2σ of 0 (Bichon et al., 2008)."""

    def expected_excess(level: Array) -> Array:
        return level * ndtr(level) + np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi)

    u = -np.abs(mean) / std
    return std * (expected_excess(u + 2) - 2 * expected_excess(u) + expected_excess(u - 2))


_POINTWISE = {"u": u_function, "eff": expected_feasibility}


def pointwise_scores(function: Pointwise | str, mean: Array, std: Array) -> Array:
    if isinstance(function, str):
        return _POINTWISE[function](mean, std)
    try:
        scores = np.asarray(function(mean, std), dtype=float)
    except Exception as error:
        raise InputError(f"learning_function(mean, std) raised {error!r}.") from error
    if scores.shape != mean.shape or np.isnan(scores).any():
        raise InputError("learning_function(mean, std) must return a number for each element of mean.")
    return scores


def try_out(function: Pointwise) -> None:
    pointwise_scores(function, np.linspace(-1, 1, 3), np.ones(3))


def _after_pending(covariance: Array, noise: Array, count: int) -> tuple[Array, Array]:
    """The covariance and the noise at the first `count` points, once the runs at the others are in."""
    noise = noise + 1e-6  # so that a point on top of a pending run divides by no 0
    for p in range(count, len(covariance)):
        covariance = covariance - np.outer(covariance[p], covariance[p]) / (
            max(covariance[p, p], 0) + noise[p]
        )
    return covariance[:count, :count], noise[:count]


def std_left(points: WeightedSamples, errors: ErrorCorrelation, pending: Array) -> Array:
    """The share of each point's standard deviation that the pending runs will leave."""
    left = np.ones(len(points.x))
    for blamed in np.unique(points.blamed):
        own = points.blamed == blamed
        left[own] = _after_pending(*errors(np.vstack([points.x[own], pending]), blamed), own.sum())[
            0
        ].diagonal()
    return np.sqrt(left.clip(1e-12))


def worth_of_a_sign(u: Array) -> Array:
    """The share of a normal value's variance that is removed by learning its sign.

    That is all that a run is sure to tell of the limit state: across a kink or a jump, its value misleads.
    """
    u = u.clip(-10, 10)
    return np.exp(-(u**2) - log_ndtr(u) - log_ndtr(-u)) / (2 * np.pi)


def stepwise_uncertainty_reduction(
    points: WeightedSamples, errors: ErrorCorrelation, pending: Array
) -> Array:
    """By how much a run at each point would lower the variance of pf, after Bect et al. (2012).

    That variance is mostly the variance of the mean error over the points. A run at c removes
    cov(·, c)²/var(c) from the variance of anything.
    """
    gain, shares = np.zeros(len(points.x)), points.weights / (points.weights.sum() or 1.0)
    for blamed in np.unique(points.blamed):
        own = np.where(points.blamed == blamed, shares, 0)
        gain += variance_removed(*errors(np.vstack([points.x, pending]), blamed), own)
    return gain


def variance_removed(correlation: Array, noise: Array, shares: Array, sizes: Array | float = 1.0) -> Array:
    """By a run at each of the points that have `shares`; any further ones are pending.

    `sizes` are those of this error, as shares of the whole.
    """
    covariance, noise = _after_pending(correlation, noise, len(shares))
    removed = np.square(shares * sizes @ covariance) + LOCAL_WEIGHT * shares * sizes**2 @ np.square(
        covariance
    )
    return removed / (covariance.diagonal().clip(0) + noise)
