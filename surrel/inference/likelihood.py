"""The likelihood of point, interval and censored data (Nannapaneni and Mahadevan, 2016, equation 2)."""

from functools import cache

import numpy as np
from scipy.special import logsumexp, ndtr

from surrel.arrays import Array, sobol
from surrel.inputs.nataf import cholesky_factor
from surrel.inputs.variable import Z_MAX, Distribution, Values, between, score_from_tails

# Points that integrate over a specimen with several censored values; they give about three digits.
_PLACES = 32


def log_likelihood(law: Distribution, values: Values, data: Array) -> Array:
    """For parameter `values` whose last axis has length 1."""
    rows, counts = np.unique(data, axis=0, return_counts=True)
    exact, total = rows[:, 0] == rows[:, 1], np.zeros(())
    with np.errstate(all="ignore"):
        if exact.any():
            total = total + law.log_density(rows[exact, 0], values) @ counts[exact]
        if not exact.all():
            lower, upper = (np.where(np.isfinite(end), law.score(end, values), end) for end in rows[~exact].T)
            total = total + np.log(between(lower, upper)) @ counts[~exact]
    return np.nan_to_num(total, nan=-np.inf, neginf=-np.inf)


def log_dependence(lower: Array, upper: Array, is_exact: Array, correlation: Array) -> Array:
    """For specimens on which several inputs were measured: their likelihood over that if independent.

    `lower` and `upper` are the normal scores of the observations, with the axes θ, specimen and input, and
    `correlation` has a matrix for each θ. The scores are conditioned one after another, exact values first.
    """
    total = np.zeros(len(lower))
    for pattern in np.unique(is_exact, axis=0):
        order = np.argsort(~pattern, kind="stable")
        factor = cholesky_factor(correlation[..., order[:, None], order])
        for specimen in np.flatnonzero((is_exact == pattern).all(axis=1)):
            ends = lower[:, specimen, order], upper[:, specimen, order]
            with np.errstate(all="ignore"):
                total += _log_ratio(*ends, int(pattern.sum()), factor)
    return np.nan_to_num(total, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)


def _log_ratio(lower: Array, upper: Array, exact: int, factor: Array) -> Array:
    """Of one specimen, whose first `exact` observations are points. Intervals are integrated as by Genz."""
    count = lower.shape[1]
    places = _places(count - exact - 1)
    white: list[Array] = []
    log_ratio = np.zeros((len(lower), len(places)))
    for j in range(count):
        low, high, own = lower[:, j, None], upper[:, j, None], factor[..., j, j, None]
        expected = sum(factor[..., j, i, None] * white[i] for i in range(j))
        start, end = (low - expected) / own, (high - expected) / own
        if j < exact:
            white.append(start)
            log_ratio += (low**2 - start**2) / 2 - np.log(own)
            continue
        mass = between(start, end)
        log_ratio += np.log(mass) - np.log(between(low, high))
        if j < count - 1:
            share = places[:, j - exact]
            inside = score_from_tails(ndtr(start) + share * mass, ndtr(-end) + (1 - share) * mass)
            white.append(np.clip(inside, -Z_MAX, Z_MAX))
    return logsumexp(log_ratio, axis=1) - np.log(len(places))


@cache
def _places(dimension: int) -> Array:
    """Fixed points of the unit cube, so that the likelihood is smooth in θ."""
    return sobol(_PLACES, dimension, np.random.default_rng(0)) if dimension > 0 else np.zeros((1, 0))
