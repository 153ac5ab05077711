"""Gaussian mixtures in standard normal space, as importance densities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrel.arrays import Array, effective_size, farthest_points, resample, squared_distances

# No model is asked about a point this far out; all of them together weigh under 1e-16.
REACH = 8.5
# A region's share is its probability to this power, so that small regions are not starved of points.
_SHARE_POWER = 0.8
# A fitted covariance needs so many effective points, and 2 more for each dimension. A unit sphere keeps this
# share beside it, as a density narrower than the standard normal one can have an infinite variance.
_POINTS_FOR_COVARIANCE, _UNIT_SHARE = 10, 0.35
# Factors on the spread of sample variances that noise alone gives (Marchenko and Pastur), and on a variance
# that exceeds it.
_NOISE_ALLOWANCE, _VARIANCE_ALLOWANCE = 1.3, 1.2
# Regions to look for: so many, and beyond 3 dimensions 2 more for each, up to the second number.
_LEAST_CLUSTERS, _MOST_CLUSTERS, _FEW_DIMENSIONS = 10, 32, 3
# Splitting a single normal cloud gives centres up to about 2 apart, so nearer ones are merged.
_SAME_CLOUD_SQUARED = 4.5


@dataclass(frozen=True)
class Mixture:
    shares: Array
    means: Array
    axes: Array
    """Each component's principal axes, as columns."""
    spreads: Array

    @classmethod
    def spheres(cls, shares: Array | list[float], means: Array, spreads: Array | list[float]) -> "Mixture":
        count, d = means.shape
        return cls(
            np.array(shares), means, np.broadcast_to(np.eye(d), (count, d, d)), np.outer(spreads, np.ones(d))
        )

    @classmethod
    def centred(cls, dimension: int, reaches: list[float]) -> "Mixture":
        """Equal components about the origin, each wide enough to make its reach an everyday distance."""
        spreads = np.sqrt(1 + np.square(reaches) / (dimension + 1))
        return cls.spheres(
            np.full(len(reaches), 1 / len(reaches)), np.zeros((len(reaches), dimension)), spreads
        )

    @classmethod
    def blend(cls, *parts: tuple[float, "Mixture"]) -> "Mixture":
        shares = np.concatenate([share * part.shares for share, part in parts])
        fields = (
            np.concatenate([getattr(part, name) for _, part in parts])
            for name in ("means", "axes", "spreads")
        )
        return cls(shares / shares.sum(), *fields)

    @classmethod
    def around(cls, u: Array, weights: Array) -> "Mixture":
        """A mixture that covers weighted points, with a component or two for each separate region."""
        d = u.shape[1]
        labels = separate_regions(u, weights)
        parts = []
        for label in np.unique(labels):
            points, w = u[labels == label], weights[labels == label]
            share, size = (w.sum() / weights.sum()) ** _SHARE_POWER, effective_size(w)
            mean = (w / w.sum()) @ points
            unit = cls.spheres([1.0], mean[None], [1.0])
            if size < _POINTS_FOR_COVARIANCE + 2 * d:
                parts.append((share, unit))
                continue
            variances, axes = np.linalg.eigh(((points - mean).T * (w / w.sum())) @ (points - mean))
            # Variances that noise alone could give stay at 1, and small ones are doubled.
            noise = _NOISE_ALLOWANCE * np.sqrt(d / size)
            eased = np.where(variances < 0.5 * (1 - noise) ** 2, 2 * variances + 1e-4, 1.0)
            variances = np.where(variances > (1 + noise) ** 2, _VARIANCE_ALLOWANCE * variances, eased)
            parts += [
                (
                    (1 - _UNIT_SHARE) * share,
                    cls(np.ones(1), mean[None], axes[None], np.sqrt(variances)[None]),
                ),
                (_UNIT_SHARE * share, unit),
            ]
        return cls.blend(*parts)

    @cached_property
    def _whitening(self) -> tuple[Array, Array, Array]:
        whiten = self.axes / self.spreads[:, None, :]
        constant = np.log(self.shares) - np.log(self.spreads).sum(axis=1)
        return (
            np.concatenate(list(whiten), axis=1).T,
            np.einsum("kd,kde->ke", self.means, whiten).ravel(),
            constant,
        )

    def draw(self, chooser: Array, normal: Array) -> tuple[Array, Array]:
        """Points, and their weights relative to the standard normal density."""
        u, weights = np.empty_like(normal), np.empty(len(normal))
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], chooser)
        for k in range(len(self.shares)):
            own = np.flatnonzero(chosen == k)
            u[own] = self.means[k] + (normal[own] * self.spreads[k]) @ self.axes[k].T
        whiten, offsets, constant = self._whitening
        step = max(100_000 // len(offsets), 256)
        for rows in (slice(start, start + step) for start in range(0, len(u), step)):
            white = whiten @ u[rows].T
            white -= offsets[:, None]
            squared = np.square(white, out=white).reshape(len(constant), u.shape[1], -1).sum(axis=1)
            log_ratio = constant[:, None] - 0.5 * (squared - np.einsum("ij,ij->i", u[rows], u[rows]))
            weights[rows] = 1 / np.maximum(np.exp(np.clip(log_ratio, -60, 600)).sum(axis=0), 1e-20)
        outside = np.abs(u).max(axis=1) > REACH
        u[outside], weights[outside] = 0.0, 0.0
        return u, weights


def separate_regions(u: Array, weights: Array) -> Array:
    """Weighted k-means, begun far apart so that each region has a centre, and merged where centres agree."""
    d = u.shape[1]
    most = min(_LEAST_CLUSTERS + 2 * d, _MOST_CLUSTERS) if d > _FEW_DIMENSIONS else _LEAST_CLUSTERS
    count = int(np.clip(effective_size(np.sqrt(weights)) / (4 + 2 * d), 1, most))
    # Separate regions show as a variance beyond noise. Without one, splitting would only blur the mean.
    widest = np.linalg.eigvalsh(np.atleast_2d(np.cov(u.T, aweights=weights, bias=True)))[-1]
    by_noise = _VARIANCE_ALLOWANCE * (1 + np.sqrt(d / effective_size(weights))) ** 2
    if count == 1 or (d > _FEW_DIMENSIONS and widest < by_noise):
        return np.zeros(len(u), dtype=int)
    sample = u[resample(np.sqrt(weights), 200 + 40 * d)]
    centres = sample[farthest_points(sample, sample.mean(axis=0, keepdims=True), count)]
    for _ in range(4):
        members = squared_distances(sample, centres).argmin(axis=1) == np.arange(len(centres))[:, None]
        members = members[members.any(axis=1)]
        centres = members @ sample / members.sum(axis=1, keepdims=True)
    close = squared_distances(centres, centres) < (1.0 if d == 1 else _SAME_CLOUD_SQUARED)
    leaders = np.arange(len(centres))
    for k in np.argsort(-members.sum(axis=1))[::-1]:
        larger = close[k] & (members.sum(axis=1) > members[k].sum())
        leaders[k] = np.argmax(members.sum(axis=1) * larger) if larger.any() else k
    return leaders[squared_distances(u, centres).argmin(axis=1)]
