"""Smooth maps from independent normal scores to a joint distribution (Rosenblatt's transformation).

With one of these, a posterior is just another input map, and FORM and importance sampling apply to it.
"""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import map_coordinates
from scipy.special import logsumexp, ndtr, ndtri, softmax

from surrel.arrays import Array
from surrel.inputs.distributions.base import score_from_tails

# Quantiles are tabulated out to this normal score, in so many steps.
_FARTHEST_SCORE, _STEPS = 8.5, 680
# Newton's method squares a miss of the score, so one step from this leaves about 1e-10.
_NEWTON_STEPS, _LAST_MISS = 30, 1e-5


def _scores(count: int) -> Array:
    return np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, count)


def quantile_table(nodes: Array, log_density: Array, finer: int = 1) -> Array:
    """The quantiles, at even steps of the normal score, of a density known at rising `nodes`."""
    density = np.exp(np.maximum(log_density - log_density.max(), -200))
    cells = np.diff(nodes) * (density[1:] + density[:-1])
    below, above = np.r_[0, np.cumsum(cells)], np.r_[np.cumsum(cells[::-1])[::-1], 0]
    scores = np.clip(score_from_tails(below / below[-1], above / below[-1]), -40, 40)
    return np.interp(_scores(finer * _STEPS + 1), scores, nodes)


@dataclass(frozen=True)
class GridTransport:
    """One or two coordinates from a density on a grid: the last one's marginal, then the first given it."""

    marginal: Array
    conditional: Array | None = None
    """A row of quantiles for each of `rows`, values of the last coordinate."""
    rows: Array | None = None

    def __call__(self, v: Array) -> Array:
        scores = _scores(len(self.marginal))
        last = np.interp(v[:, -1], scores, self.marginal)
        if self.conditional is None or self.rows is None:
            return last[:, None]
        place = [
            np.interp(last, self.rows, np.arange(len(self.rows))),
            np.interp(v[:, 0], scores, np.arange(len(scores))),
        ]
        return np.c_[map_coordinates(self.conditional, place, order=1, mode="nearest"), last]


class MixtureTransport:
    """Any number of coordinates, from a Gaussian mixture fitted to a sample."""

    def __init__(self, sample: Array, seed: int, components: int = 6) -> None:
        self._centre, self._spread = sample.mean(axis=0), sample.std(axis=0) + 1e-12
        mixture = self._fitted(sample, seed, components)
        self._weights, self._means = mixture.weights_, mixture.means_
        self._factors = np.linalg.cholesky(mixture.covariances_)

    def _fitted(self, sample: Array, seed: int, components: int) -> Any:
        from sklearn.mixture import GaussianMixture

        mixture = GaussianMixture(components, max_iter=500, reg_covar=1e-5, random_state=seed % 2**32)
        return mixture.fit((sample - self._centre) / self._spread)

    def covering(self, points: Array, masses: Array, seed: int, components: int) -> "MixtureTransport":
        """With so many more components, which lie over these points and weigh what those do."""
        added, other = self._fitted(points, seed, components), copy(self)
        weights = np.r_[self._weights, masses @ added.predict_proba((points - self._centre) / self._spread)]
        other._weights = np.maximum(weights / weights.sum(), 1e-300)
        other._means = np.concatenate([self._means, added.means_])
        other._factors = np.concatenate([self._factors, np.linalg.cholesky(added.covariances_)])
        return other

    def log_density(self, points: Array) -> Array:
        scaled, logs = (points - self._centre) / self._spread, []
        for weight, mean, factor in zip(self._weights, self._means, self._factors, strict=True):
            white = solve_triangular(factor, (scaled - mean).T, lower=True, check_finite=False)
            logs.append(np.log(weight) - np.log(factor.diagonal()).sum() - np.square(white).sum(axis=0) / 2)
        return logsumexp(logs, axis=0) - np.log(np.sqrt(2 * np.pi) * self._spread).sum()

    def __call__(self, v: Array) -> Array:
        means, factors = self._means, self._factors
        log_weights = np.tile(np.log(self._weights), (len(v), 1))
        white, found = np.zeros((len(v), *means.shape)), np.empty_like(v)
        for j in range(v.shape[1]):
            centres, spreads = means[:, j] + np.einsum("nkd,kd->nk", white, factors[:, j]), factors[:, j, j]
            found[:, j] = _mixture_quantile(v[:, j], softmax(log_weights, axis=1), centres, spreads)
            white[..., j] = (found[:, j, None] - centres) / spreads
            log_weights -= 0.5 * white[..., j] ** 2 + np.log(spreads)
        return self._centre + self._spread * found


def _mixture_quantile(z: Array, weights: Array, centres: Array, spreads: Array) -> Array:
    """Newton's method on the normal score, kept inside the components' own quantiles."""
    own, side = centres + spreads * z[:, None], np.where(z > 0, -1.0, 1.0)
    lower, upper, found = own.min(axis=1), own.max(axis=1), (weights * own).sum(axis=1)
    rows = np.flatnonzero(upper > lower)  # those that are still open
    for _ in range(_NEWTON_STEPS):
        if not len(rows):
            break
        x, shares = found[rows], weights[rows]
        white = (x[:, None] - centres[rows]) / spreads
        score = side[rows] * ndtri(
            np.clip((shares * ndtr(side[rows, None] * white)).sum(axis=1), 1e-300, 1 - 1e-16)
        )
        miss = score - z[rows]
        lower[rows], upper[rows] = np.where(miss < 0, x, lower[rows]), np.where(miss < 0, upper[rows], x)
        ratios = np.exp(np.minimum(0.5 * (score[:, None] ** 2 - white**2), 300))
        step = x - miss / np.maximum((shares / spreads * ratios).sum(axis=1), 1e-100)
        is_inside = (lower[rows] <= step) & (step <= upper[rows])
        found[rows] = np.where(is_inside, step, (lower[rows] + upper[rows]) / 2)
        rows = rows[np.abs(miss) > np.where(is_inside, _LAST_MISS, 0)]
    return found
