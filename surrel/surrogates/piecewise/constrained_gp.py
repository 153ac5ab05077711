"""One smooth Gaussian process with a fixed prior, constrained by values and inequalities."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array, inverse_factor, squared_distances
from surrel.surrogates.kriging import JITTER
from surrel.surrogates.piecewise.expectation_propagation import expectation_propagation

Features = Mapping[bool, Array]
"""Standardised inputs, of length about 1, without and perhaps with logarithms."""

# An inequality that holds by so many standard deviations says nothing.
_INACTIVE = 5
# The variance of a piece's level, beside that of its slope: it crosses 0 some three deviations out.
_LEVEL = 9
# A piece bends over this length, and this share of its bending differs from run to run.
_LENGTH, _ROUGHNESS = 3.0, 0.003


@dataclass(frozen=True)
class Prior:
    """A plane, and a squared-exponential departure from it, whose bending has the variance `curvature`."""

    logs: bool
    curvature: float
    length: float = _LENGTH
    trend: Array | None = None
    """The plane's slope is a standard normal sum of these columns; by default, of the axes."""

    @property
    def signal(self) -> float:
        return self.curvature * self.length**4

    def nugget(self, z: Array) -> Array:
        return _ROUGHNESS * self.curvature + JITTER * self.variance(z)

    def _terms(self, z: Array) -> Array:
        return z if self.trend is None else z @ self.trend

    def covariance(self, a: Array, b: Array) -> Array:
        covariance = squared_distances(a, b)
        covariance /= -2 * self.length**2
        np.exp(covariance, out=covariance)
        covariance *= self.signal
        covariance += self._terms(a) @ self._terms(b).T
        return np.add(covariance, _LEVEL, out=covariance)

    def variance(self, z: Array) -> Array:
        return self.signal + np.square(self._terms(z)).sum(axis=1) + _LEVEL


class ConstrainedGP:
    """The posterior, given values with their noise (as a share of `variance`)."""

    def __init__(self, prior: Prior, z: Array, values: Array, noise: Array, variance: float) -> None:
        self.prior, self.z, self.values, self.noise, self.variance = prior, z, values, noise, variance
        self.whiten = inverse_factor(prior.covariance(z, z) + np.diag(noise + prior.nugget(z)))
        self.alpha = self.whiten.T @ (self.whiten @ values)

    def mean(self, at: Features) -> Array:
        return self.alpha @ self.prior.covariance(self.z, at[self.prior.logs])

    def mean_and_std(self, at: Features) -> tuple[Array, Array]:
        z = at[self.prior.logs]
        cross = self.prior.covariance(self.z, z)
        white = self.whiten @ cross
        left = self.prior.variance(z) - np.einsum("ij,ij->j", white, white)
        return self.alpha @ cross, np.sqrt(self.variance * (np.maximum(left, 0) + self.prior.nugget(z)))

    def covariance(self, at: Features) -> Array:
        z = at[self.prior.logs]
        white = self.whiten @ self.prior.covariance(self.z, z)
        left = self.prior.covariance(z, z) - white.T @ white
        np.fill_diagonal(left, np.maximum(left.diagonal(), 0) + self.prior.nugget(z))
        return self.variance * left

    def bounded(self, at: Features, bounds: Array, sides: Array) -> "ConstrainedGP":
        """The process, if it also lies above (+1) or below (−1) these bounds."""
        mean, std = self.mean_and_std(at)
        close = np.flatnonzero(sides * (mean - bounds) < _INACTIVE * std)
        if not len(close):
            return self
        z, mean, std = at[self.prior.logs][close], mean[close], std[close]
        loose = 1e-4 * std**2
        covariance = self.covariance({self.prior.logs: z}) + np.diag(loose)
        offsets = np.clip(bounds[close] - mean, -_INACTIVE * std, _INACTIVE * std)
        found = expectation_propagation(covariance, offsets, sides[close])
        kept = found.precisions > 0
        noise = (1 / found.precisions[kept] + loose[kept]) / self.variance
        values = np.r_[self.values, (mean + found.values)[kept]]
        return ConstrainedGP(
            self.prior, np.vstack([self.z, z[kept]]), values, np.r_[self.noise, noise], self.variance
        )
