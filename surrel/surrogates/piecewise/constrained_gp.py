"""One smooth Gaussian process with a fixed prior, constrained by values and inequalities."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array, inverse_factor, squared_distances
from surrel.surrogates.piecewise.expectation_propagation import expectation_propagation

Features = Mapping[bool, Array]
"""Standardised inputs, of length about 1, without and perhaps with logarithms."""

# An inequality that holds by so many standard deviations says nothing.
_INACTIVE = 5


@dataclass(frozen=True)
class Prior:
    """A plane, and a squared-exponential departure from it, whose bending has the variance `curvature`."""

    logs: bool
    length: float
    curvature: float

    @property
    def signal(self) -> float:
        return self.curvature * self.length**4

    @property
    def jitter(self) -> float:
        return 1e-8 + 1e-12 * self.signal

    def covariance(self, a: Array, b: Array) -> Array:
        return self.signal * np.exp(squared_distances(a, b) / (-2 * self.length**2)) + a @ b.T + 1

    def variance(self, z: Array) -> Array:
        return self.signal + np.einsum("ij,ij->i", z, z) + 1


class ConstrainedGP:
    """The posterior, given values with their noise (as a share of `variance`)."""

    def __init__(self, prior: Prior, z: Array, values: Array, noise: Array, variance: float) -> None:
        self.prior, self.z, self.values, self.noise, self.variance = prior, z, values, noise, variance
        self.whiten = inverse_factor(prior.covariance(z, z) + np.diag(noise + prior.jitter))
        self.alpha = self.whiten.T @ (self.whiten @ values)

    def mean(self, at: Features) -> Array:
        return self.alpha @ self.prior.covariance(self.z, at[self.prior.logs])

    def mean_and_std(self, at: Features) -> tuple[Array, Array]:
        z = at[self.prior.logs]
        cross = self.prior.covariance(self.z, z)
        white = self.whiten @ cross
        left = self.prior.variance(z) - np.einsum("ij,ij->j", white, white)
        return self.alpha @ cross, np.sqrt(self.variance * np.maximum(left, self.prior.jitter))

    def covariance(self, at: Features) -> Array:
        z = at[self.prior.logs]
        white = self.whiten @ self.prior.covariance(self.z, z)
        left = self.prior.covariance(z, z) - white.T @ white
        np.fill_diagonal(left, np.maximum(left.diagonal(), 0) + self.prior.jitter)
        return self.variance * left

    def bounded(self, at: Features, bounds: Array, sides: Array, slack: float) -> "ConstrainedGP":
        """The process, if it also lies above (+1) or below (−1) these bounds, give or take `slack`."""
        mean, std = self.mean_and_std(at)
        close = np.flatnonzero(sides * (mean - bounds) < _INACTIVE * std)
        if not len(close):
            return self
        z, mean, std = at[self.prior.logs][close], mean[close], std[close]
        loose = 1e-4 * std**2 + slack**2
        covariance = self.covariance({self.prior.logs: z}) + np.diag(loose)
        offsets = np.clip(bounds[close] - mean, -_INACTIVE * std, _INACTIVE * std)
        found = expectation_propagation(covariance, offsets, sides[close])
        kept = found.precisions > 0
        noise = (1 / found.precisions[kept] + loose[kept]) / self.variance
        values = np.r_[self.values, (mean + found.values)[kept]]
        return ConstrainedGP(
            self.prior, np.vstack([self.z, z[kept]]), values, np.r_[self.noise, noise], self.variance
        )
