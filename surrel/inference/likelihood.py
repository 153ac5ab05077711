"""The likelihood of point, interval and censored data (Nannapaneni and Mahadevan, 2016, equation 2)."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from surrel.arrays import Array, sobol
from surrel.inputs.dependence.nataf import cholesky_factor
from surrel.inputs.distributions.base import Z_MAX, Distribution, Values, between, score_from_tails

# Points that integrate over a specimen with several censored values; they give about three digits.
_PLACES = 32
# So many rows, for a few thousand θ, take 10 MB. So many bins keep the log likelihood of 50,000 to 0.05.
_ROWS_AT_ONCE, _BINS = 300, 64


class Tally(NamedTuple):
    """Rows of (lower, upper), each with the number of observations that it stands for."""

    rows: Array
    counts: Array

    @classmethod
    def of(cls, data: Array) -> "Tally":
        """Very many rows of one width are replaced by a quadrature rule of them."""
        rows, counts = np.unique(data, axis=0, return_counts=True)
        if len(rows) <= _ROWS_AT_ONCE:
            return cls(rows, counts)
        ends = np.where(np.isfinite(rows[:, 0]), rows[:, 0], rows[:, 1])
        offsets = rows - ends[:, None]
        kinds = np.unique(offsets.astype(np.float32), axis=0, return_inverse=True)[1].ravel()
        many = np.flatnonzero(np.bincount(kinds) > _ROWS_AT_ONCE)
        parts = [(rows[~np.isin(kinds, many)], counts[~np.isin(kinds, many)])]
        for own in (kinds == kind for kind in many):
            nodes, weights = _gauss_rule(ends[own], counts[own])
            parts.append((nodes[:, None] + offsets[own][0], weights))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _gauss_rule(x: Array, counts: Array) -> tuple[Array, Array]:
    """For each narrow bin of the rising `x`, two points that have its count and its first three moments."""
    ranks = (ndtr(ndtri(1 / len(x)) * np.linspace(1, -1, _BINS)) * len(x)).round().astype(int)
    evenly = np.searchsorted(x, np.linspace(x[0], x[-1], _BINS // 2))  # so that no bin spans a gap
    starts = np.unique(np.r_[0, ranks, evenly])
    sizes, total = np.diff(starts, append=len(x)), np.add.reduceat(counts, starts)
    mean = np.where(sizes == 1, x[starts], np.add.reduceat(counts * x, starts) / total)
    second, third = (np.add.reduceat(counts * (x - mean.repeat(sizes)) ** k, starts) / total for k in (2, 3))
    middle = third / np.where(second > 0, 2 * second, 1)
    half = np.sqrt(middle**2 + second)
    upper_share = (1 - middle / np.where(half > 0, half, 1)) / 2
    nodes = np.clip(np.r_[mean + middle - half, mean + middle + half], x[0], x[-1])
    return nodes, np.r_[total * (1 - upper_share), total * upper_share]


def log_likelihood(law: Distribution, values: Values, data: Array | Tally) -> Array:
    """For parameter `values` whose last axis has length 1."""
    tally, total = data if isinstance(data, Tally) else Tally.of(data), np.zeros(())
    for start in range(0, len(tally.rows), _ROWS_AT_ONCE):
        rows, counts = (part[start : start + _ROWS_AT_ONCE] for part in tally)
        exact = rows[:, 0] == rows[:, 1]
        with np.errstate(all="ignore"):
            if exact.any():
                total = total + law.log_density(rows[exact, 0], values) @ counts[exact]
            if not exact.all():
                ends = (np.where(np.isfinite(end), law.score(end, values), end) for end in rows[~exact].T)
                total = total + np.log(between(*ends)) @ counts[~exact]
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
