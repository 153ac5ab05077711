"""Changes of the response's coordinate that take its trend in the epistemic values out of the joint density.

The less the joint density depends on θ, the wider the pseudo processes may be, and the more points speak for
each θ. A change of coordinate assumes no form of distribution: what it leaves, narrower profiles resolve.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.polynomial.legendre import legvander

from surrel.arrays import Array
from surrel.surrogates.polynomials import hyperbolic_indices

# The spread and the quantiles are seen only through noise, and get lower degrees than the mean.
_MEAN_DEGREE, _SPREAD_DEGREE, _QUANTILE_DEGREE = 10, 3, 4
# Each term needs so many points, and costs this much in the criterion, where Akaike's has 2.
_POINTS_FOR_A_TERM, _TERM_PENALTY = 8, 3
_LEVELS = np.array([0.03, 0.15, 0.35, 0.65, 0.85, 0.97])
_QUANTILE_ITERATIONS = 25
# Quantile curves that meet are kept apart by this share of their mean distance.
_LEAST_GAP = 0.05


class Straightening(Protocol):
    name: str

    def __init__(self, unit: Array, y: Array, probabilities: Array) -> None: ...

    def carried(self, at: Array, rows: Array | slice) -> Array:
        """The responses that these points would have at the epistemic values `at`, in the same coordinate."""


def _terms(unit: Array, indices: Array) -> Array:
    table = legvander(2 * np.clip(unit, 0, 1) - 1, int(indices.max(initial=0)))
    return table[..., np.arange(unit.shape[-1]), indices].prod(axis=-1)


def _bases(unit: Array, top: int, points_for_a_term: int = _POINTS_FOR_A_TERM) -> list[Array]:
    """The indices of the polynomials of each degree that the points can carry."""
    found = [np.zeros((1, unit.shape[1]), int)]
    for degree in range(1, top + 1 if unit.shape[1] else 0):
        indices = hyperbolic_indices(unit.shape[1], degree, 1.0)
        if indices is None or len(indices) > len(unit) / points_for_a_term:
            break
        found.append(indices)
    return found


def _regression(unit: Array, y: Array, weights: Array, top: int) -> tuple[Array, Array]:
    """The best polynomial for all columns of `y`, by a criterion a little stricter than Akaike's."""
    fits, weighted = [], (y.T * np.sqrt(weights)).T
    for indices in _bases(unit, top):
        design = _terms(unit, indices) * np.sqrt(weights)[:, None]
        coefficients = np.linalg.lstsq(design, weighted)[0]
        misfit = np.sum((design @ coefficients - weighted) ** 2) + 1e-24 * np.sum(weighted**2) + 1e-300
        fits.append((len(y) * np.log(misfit) + _TERM_PENALTY * len(indices), indices, coefficients))
    return min(fits, key=lambda fit: fit[0])[1:]


class Unchanged:
    name = "no"

    def __init__(self, unit: Array, y: Array, probabilities: Array) -> None:
        self._y = y

    def carried(self, at: Array, rows: Array | slice) -> Array:
        return self._y[rows] + np.zeros(at.shape[:-1])


class Location:
    """Takes out the mean. `y` may have a column for each step of a history."""

    name = "location"

    def __init__(self, unit: Array, y: Array, probabilities: Array) -> None:
        self._indices, self._coefficients = _regression(unit, y, probabilities, _MEAN_DEGREE)
        self._residuals, self._unit, self._roots = y - self._mean(unit), unit, np.sqrt(probabilities)[:, None]

    def _mean(self, at: Array) -> Array:
        return _terms(at, self._indices) @ self._coefficients

    def carried(self, at: Array, rows: Array | slice) -> Array:
        return self._mean(at) + self._residuals[rows]

    @cached_property
    def _solver(self) -> Array:
        return np.linalg.pinv(_terms(self._unit, self._indices) * self._roots) * self._roots.T

    def carried_alike(self, y: Array, at: Array) -> Array:
        """Further columns, by polynomials of the same degree, to the one place `at`."""
        return y + (_terms(at, self._indices) - _terms(self._unit, self._indices)) @ (self._solver @ y)


class LocationScale:
    """Takes out the mean and the spread, of the response or of its logarithm."""

    name = "location-scale"

    def __init__(self, unit: Array, y: Array, probabilities: Array) -> None:
        costs = {False: self._fit(unit, y, probabilities)}
        if y.min() > 0:
            costs[True] = self._fit(unit, np.log(y), probabilities) + probabilities @ np.log(y)
        self._logged = min(costs, key=costs.__getitem__)
        if len(costs) > 1 and not self._logged:
            self._fit(unit, y, probabilities)

    def _fit(self, unit: Array, y: Array, probabilities: Array) -> float:
        spread = np.ones(len(y))
        for _ in range(4):
            self._mean = _regression(unit, y, probabilities / spread**2, _MEAN_DEGREE)
            residuals = y - _terms(unit, self._mean[0]) @ self._mean[1]
            size = np.abs(residuals) + 1e-12 * (np.abs(y).max() or 1.0)
            spread = spread * (probabilities @ (size / spread))
            # One scoring step of a gamma regression, with a logarithmic link, of the size of the residuals.
            self._spread = _regression(
                unit, np.log(spread) + np.minimum(size / spread - 1, 10), probabilities, _SPREAD_DEGREE
            )
            spread = np.exp(_terms(unit, self._spread[0]) @ self._spread[1])
        self._standard = residuals / spread
        return float(
            probabilities @ np.log(spread) + 0.5 * np.log(probabilities @ self._standard**2 + 1e-300)
        )

    def carried(self, at: Array, rows: Array | slice) -> Array:
        mean, log_spread = (_terms(at, indices) @ terms for indices, terms in (self._mean, self._spread))
        y = mean + np.exp(log_spread) * self._standard[rows]
        return np.exp(np.minimum(y, 700)) if self._logged else y


class QuantileCurves:
    """Takes out six quantiles. It follows a shape that changes, and heavy tails do not disturb it."""

    name = "quantile"

    def __init__(self, unit: Array, y: Array, probabilities: Array) -> None:
        fits, scale = [], float(np.ptp(np.quantile(y, [0.1, 0.9]))) or float(np.abs(y).max()) or 1.0
        for indices in _bases(unit, _QUANTILE_DEGREE, _POINTS_FOR_A_TERM * len(_LEVELS)):
            coefficients, loss = _quantile_regression(_terms(unit, indices), y, probabilities, scale)
            # Twice the log likelihood of an asymmetric Laplace distribution, in the mean over the levels.
            fits.append(
                (2 * len(y) * np.log(loss).mean() + _TERM_PENALTY * len(indices), indices, coefficients)
            )
        self._indices, self._coefficients = min(fits, key=lambda fit: fit[0])[1:]
        gaps = np.diff(np.sort(_terms(unit, self._indices) @ self._coefficients))
        self._least_gaps = _LEAST_GAP * gaps.mean(axis=0) + 1e-9 * scale
        curves = self._curves(unit)
        self._band = np.sum(y[:, None] > curves[:, 1:-1], axis=1)
        below, above = (curves[np.arange(len(y)), self._band + side] for side in (0, 1))
        self._share = (y - below) / (above - below)

    def _curves(self, at: Array) -> Array:
        curves = np.sort(_terms(at, self._indices) @ self._coefficients)
        gaps = np.maximum(np.diff(curves), self._least_gaps)
        parted = np.concatenate([np.zeros_like(curves[..., :1]), np.cumsum(gaps, axis=-1)], axis=-1)
        return parted + np.median(curves - parted, axis=-1, keepdims=True)

    def carried(self, at: Array, rows: Array | slice) -> Array:
        curves, share = self._curves(at), self._share[rows]
        band = np.reshape(self._band[rows], (1,) * (curves.ndim - 1 - share.ndim) + share.shape + (1,))
        below, above = (np.take_along_axis(curves, band + side, -1)[..., 0] for side in (0, 1))
        return below + share * (above - below)


def _quantile_regression(design: Array, y: Array, probabilities: Array, scale: float) -> tuple[Array, Array]:
    """Coefficients for each level (columns) and their loss, after Hunter and Lange (2000)."""
    residuals = y[:, None] - np.quantile(y, _LEVELS)
    products = (design[:, :, None] * design[:, None, :]).reshape(len(y), -1)
    for smoothing in scale * np.geomspace(0.1, 1e-3, _QUANTILE_ITERATIONS):
        weights = probabilities[:, None] / (smoothing + np.abs(residuals))
        normal = (weights.T @ products).reshape(len(_LEVELS), design.shape[1], -1)
        pull = (weights * y[:, None] + probabilities[:, None] * (2 * _LEVELS - 1)).T @ design
        coefficients = np.linalg.solve(normal, pull[..., None])[..., 0].T
        residuals = y[:, None] - design @ coefficients
    return coefficients, probabilities @ (residuals * (_LEVELS - (residuals < 0))) + 1e-12 * scale
