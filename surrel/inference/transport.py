"""Smooth maps from independent normal scores to a joint distribution (Rosenblatt's transformation).

With one of these, a posterior is just another input map, and FORM and importance sampling apply to it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import ndtr, softmax

from surrel.arrays import Array
from surrel.inputs.variable import score_from_tails

_SCORES = np.linspace(-8.5, 8.5, 681)


def quantile_table(nodes: Array, log_density: Array) -> Array:
    """The quantiles at `_SCORES` of a density known at rising `nodes`."""
    density = np.exp(np.maximum(log_density - log_density.max(), -200))
    cells = np.diff(nodes) * (density[1:] + density[:-1])
    below, above = np.r_[0, np.cumsum(cells)], np.r_[np.cumsum(cells[::-1])[::-1], 0]
    return np.interp(_SCORES, np.clip(score_from_tails(below / below[-1], above / below[-1]), -40, 40), nodes)


@dataclass(frozen=True)
class GridTransport:
    """One or two coordinates from a density on a grid: the last one's margin, then the first given it."""

    margin: Array
    conditional: Array | None = None
    """A row of quantiles for each of `rows`, values of the last coordinate."""
    rows: Array | None = None

    def __call__(self, v: Array) -> Array:
        last = np.interp(v[:, -1], _SCORES, self.margin)
        if self.conditional is None or self.rows is None:
            return last[:, None]
        place = [
            np.interp(last, self.rows, np.arange(len(self.rows))),
            np.interp(v[:, 0], _SCORES, np.arange(len(_SCORES))),
        ]
        return np.c_[map_coordinates(self.conditional, place, order=1, mode="nearest"), last]


class MixtureTransport:
    """Any number of coordinates, from a Gaussian mixture fitted to a sample."""

    def __init__(self, sample: Array, seed: int, components: int = 6) -> None:
        from sklearn.mixture import GaussianMixture

        self._centre, self._spread = sample.mean(axis=0), sample.std(axis=0) + 1e-12
        self._mixture = GaussianMixture(components, max_iter=500, reg_covar=1e-5, random_state=seed % 2**32)
        self._mixture.fit((sample - self._centre) / self._spread)
        self._factors = np.linalg.cholesky(self._mixture.covariances_)

    def log_density(self, points: Array) -> Array:
        return (
            self._mixture.score_samples((points - self._centre) / self._spread) - np.log(self._spread).sum()
        )

    def __call__(self, v: Array) -> Array:
        means, factors = self._mixture.means_, self._factors
        log_weights = np.tile(np.log(self._mixture.weights_), (len(v), 1))
        white, found = np.zeros((len(v), *means.shape)), np.empty_like(v)
        for j in range(v.shape[1]):
            centres, spreads = means[:, j] + np.einsum("nkd,kd->nk", white, factors[:, j]), factors[:, j, j]
            found[:, j] = _mixture_quantile(v[:, j], softmax(log_weights, axis=1), centres, spreads)
            white[..., j] = (found[:, j, None] - centres) / spreads
            log_weights -= 0.5 * white[..., j] ** 2 + np.log(spreads)
        return self._centre + self._spread * found


def _mixture_quantile(z: Array, weights: Array, centres: Array, spreads: Array) -> Array:
    """Newton's method on the normal score, kept inside the components' own quantiles."""
    own, side = centres + spreads * z[:, None], np.where(z > 0, -1.0, 1.0)[:, None]
    lower, upper, x = own.min(axis=1), own.max(axis=1), (weights * own).sum(axis=1)
    for _ in range(30):
        white = (x[:, None] - centres) / spreads
        tail = np.clip((weights * ndtr(side * white)).sum(axis=1), 1e-300, 1 - 1e-16)
        score = side[:, 0] * score_from_tails(tail, 1 - tail)
        if np.abs(score - z).max() < 1e-9:
            break
        lower, upper = np.where(score < z, x, lower), np.where(score < z, upper, x)
        slope = (weights / spreads * np.exp(np.minimum(0.5 * (score[:, None] ** 2 - white**2), 300))).sum(
            axis=1
        )
        step = x - (score - z) / np.maximum(slope, 1e-100)
        x = np.where((lower <= step) & (step <= upper), step, (lower + upper) / 2)
    return x
