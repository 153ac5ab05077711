"""Mesh studies of different depths at different inputs, as one correction from a working mesh to h = 0.

The correction is a sum of steps: from each mesh to the next, and from the finest that was run to 0.
`over_mesh` gives that last step at the points that were run on every mesh. One Gaussian process carries all
steps over the inputs. Each has its own level, and they vary alike, so cheap steps tell of the dear ones.
"""

from itertools import product

import numpy as np
from scipy.special import softmax

from surrel.arrays import Array, inverse_factor, squared_distances
from surrel.surrogates.model_error import over_mesh

MESHES_TO_EXTRAPOLATE = 4
"""Three fix a power law, and a fourth tests it. Coarser ones may be far from converging."""

# By what share of itself a step varies over the inputs; with the median and the log spread of its prior.
_VARIATIONS, _USUAL_VARIATION = np.geomspace(0.01, 3, 11), (0.3, 1.2)
# The share of that variation which all steps have in common.
_IN_COMMON = (0.0, 0.8, 0.99)
# The parts of it that are a plane, a smooth bend, and the jitter of remeshing.
_MIXTURES = np.array([(1, 0.02, 1e-6), (0.5, 0.5, 1e-4), (0.45, 0.45, 0.1), (0.1, 0.1, 0.8)])
# Before it is seen, a step's level is as good as unknown: so many times its size.
_VAGUE = 30
# Until it is seen, a step is half the last, as in the first order. That counts as this share of a point.
_UNSEEN_WEIGHT = 0.03
# Elsewhere a step is at least this share of the last, as in the third order.
_LEAST_RATIO = 1 / 8


def _kernels(a: Array, b: Array) -> Array:
    d, squared = max(a.shape[1], 1), squared_distances(a, b)
    return np.array([a @ b.T / d, np.exp(-squared / (4 * d)), squared < 1e-12])


def _variation(a: Array, b: Array, mixture: Array) -> Array:
    return np.tensordot(mixture, _kernels(a, b), 1)


def _sizes_of(steps: Array) -> tuple[Array, Array]:
    """That of each step over all the points: with its sign against the step before it, and without.

    A dear step is seen at few points, where it may happen to be small. So it is sized by its ratio to the
    step before it, which has been seen at more.
    """
    seen = np.isfinite(steps)
    own, counts = np.where(seen, steps, 0), seen.sum(axis=0)
    scales = np.sqrt(np.square(own).sum(axis=0) / counts.clip(1))
    signed = scales.copy()
    for k in range(1, len(scales)):
        before, usual = own[:, k - 1] * seen[:, k], 1.0 if k == len(scales) - 1 else 0.5
        unseen = _UNSEEN_WEIGHT * scales[k - 1] ** 2 + 1e-300
        ratio = (own[:, k] @ before + usual * unseen) / (before @ before + unseen)
        scales[k] = max(scales[k], abs(ratio) * scales[k - 1], _LEAST_RATIO * scales[k - 1])
        signed[k] = (
            ratio * signed[k - 1]
            if counts[k - 1] > counts[k]
            else np.copysign(scales[k], ratio * signed[k - 1])
        )
    return signed, np.maximum.accumulate(scales[::-1])[::-1].clip(1e-6)


def _jitter(y: Array, working: int, noise: float) -> float:
    """Of the working mesh, as a share of its error. Noise that its step does not show is not the mesh's."""
    first = min(working, y.shape[1] - 2)
    error = np.nanmean(np.abs(y[:, -1] - y[:, first]))
    return float(min(noise, np.nanstd(y[:, first + 1] - y[:, first]), error) / (error or 1.0))


class MeshStudies:
    """`y` has a row for each of the standardised points `z`, and a column for each of the falling `sizes`.

    It is NaN where there is no run. Step k leads from mesh k to the next, and the last from `finest` to 0.
    `noise` is that of the runs on the `working` mesh.
    """

    def __init__(self, z: Array, sizes: Array, y: Array, finest: int, working: int, noise: float) -> None:
        self.sizes, self.finest = sizes, finest
        used = np.arange(max(finest + 1 - MESHES_TO_EXTRAPOLATE, 0), finest + 1)[::-1]
        is_deep = np.isfinite(y[:, used]).all(axis=1)
        deep = y[is_deep][:, used]
        limits, doubts = over_mesh.extrapolate(sizes[used], deep, _jitter(y[:, : finest + 1], working, noise))
        self.doubt, self.order = float(doubts.mean()), over_mesh.observed_order(sizes[used], deep)
        """The standard deviation of the last step, which all points share; and the order of convergence."""
        self.is_monotone = over_mesh.is_monotone(deep)
        changes = np.abs(np.diff(deep)).sum(axis=0)
        self.is_stuck, self.is_diverging = (
            not changes[0],
            bool(changes[0] > changes[1] > 0 and self.is_monotone),
        )
        """Whether the two finest meshes gave just the same; and whether the changes grow towards them."""
        steps = np.c_[np.diff(y[:, : finest + 1]), np.full(len(y), np.nan)]
        steps[is_deep, -1] = limits - deep[:, 0]
        self._unit = float(np.nanmax(np.abs(steps))) or 1e-100
        self._learn(z, steps / self._unit)

    def _learn(self, z: Array, steps: Array) -> None:
        rows, self._steps = np.nonzero(np.isfinite(steps))
        self.is_known = np.isfinite(steps).sum(axis=0) > 0
        self._centre, seen = z[np.unique(rows)].mean(axis=0), steps[rows, self._steps]
        self._z, (in_common, scales) = z[rows] - self._centre, _sizes_of(steps)
        self._levels = np.diag((_VAGUE * scales) ** 2)
        among, kernels = np.ix_(self._steps, self._steps), _kernels(self._z, self._z)
        priors, log_odds = [], []
        for variation, common, mixture in product(_VARIATIONS, _IN_COMMON, _MIXTURES):
            between = variation**2 * (
                common * np.outer(in_common, in_common) + (1 - common) * np.diag(scales**2)
            )
            priors.append(mixture[:, None, None] * between)
            whiten = inverse_factor(self._levels[among] + between[among] * np.tensordot(mixture, kernels, 1))
            surprise = np.log(variation / _USUAL_VARIATION[0]) / _USUAL_VARIATION[1]
            log_odds.append(
                np.log(whiten.diagonal()).sum() - (np.sum((whiten @ seen) ** 2) + surprise**2) / 2
            )
        # A few studies cannot settle these, so their covariances are averaged.
        self._between = np.tensordot(softmax(log_odds), priors, 1)
        self._whiten = inverse_factor(
            self._levels[among] + (self._between[:, among[0], among[1]] * kernels).sum(axis=0)
        )
        self._white = self._whiten @ seen

    def steps_between(self, start: int, end: int | None) -> Array:
        """The weight of each step on the way from one mesh to another, or to h = 0."""
        places = np.arange(self.finest + 1)
        weights = (places >= start) * 1.0 - (0 if end is None else places >= end)
        if end is not None and end > self.finest:
            weights[-1] = 1 - (self.sizes[end] / self.sizes[self.finest]) ** self.order
        return weights

    def _explained(self, z: Array, weights: Array) -> Array:
        """The whitened covariance of what was seen (rows) with this sum of steps at each point."""
        own = (self._between @ weights)[:, self._steps, None]
        cross = (own * _kernels(self._z, z - self._centre)).sum(axis=0)
        return self._whiten @ (cross + (self._levels @ weights)[self._steps, None])

    def mean(self, z: Array, weights: Array) -> Array:
        return self._unit * self._white @ self._explained(z, weights)

    def mean_and_std(self, z: Array, weights: Array) -> tuple[Array, Array]:
        """Of a sum of steps, without the `doubt`."""
        explained, (plane, *others) = self._explained(z, weights), weights @ self._between @ weights
        prior = plane * np.sum((z - self._centre) ** 2, axis=1) / max(z.shape[1], 1) + sum(others)
        variance = weights @ self._levels @ weights + prior - np.sum(explained**2, axis=0)
        return self._unit * self._white @ explained, self._unit * np.sqrt(variance.clip(0))

    def covariance(self, z: Array, first: Array, second: Array) -> Array:
        """Of one sum of steps at each point (a row) with another at each (a column), without the `doubt`."""
        prior = _variation(z - self._centre, z - self._centre, first @ self._between @ second)
        left = (
            first @ self._levels @ second + prior - self._explained(z, first).T @ self._explained(z, second)
        )
        return self._unit**2 * left

    def doubt_after(self, level: int) -> float:
        """What is likely to be left of the `doubt` once this mesh has been run."""
        shrinkage = (self.sizes[max(level, self.finest)] / self.sizes[self.finest]) ** np.clip(
            self.order, 1, 2
        )
        return float(self.doubt * shrinkage)
