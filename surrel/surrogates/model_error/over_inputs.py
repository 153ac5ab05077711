"""An error that was observed at a few points, carried to all others by a Gaussian process."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import cho_solve

from surrel.arrays import Array

# The shortest bend of the flexible kernel, in standard deviations of the points.
_SHORTEST_BEND = 0.05
# Its likelihood has several peaks, so the search starts from each of these lengths.
_FIRST_BENDS = (0.3, 2.0)
# Differences below this share of the error's level are rounding.
_ROUNDING = 1e-6
# For distances from the points, an input's unit is its own scatter, or this share of the points' range.
_UNIT_OF_RANGE = 0.2
# In those units: far beyond the last point, and far from the nearest one in a gap between them.
_FAR_BEYOND, _FAR_BETWEEN = 0.5, 1.5


class ErrorProcess:
    """`noise` is the variance of each observation; if it is None, it is estimated."""

    def __init__(self, points: Mapping[str, Array], error: Array, noise: Array | None) -> None:
        self.points, self._noise_is_known = points, noise is not None
        variance = np.zeros(len(error)) if noise is None else noise
        self._level = error.mean()
        spread = float(np.sqrt(error.var() + variance.mean()))
        self._scale = max(spread, _ROUNDING * abs(self._level), 1e-150)
        self._x = self._features(points, error.shape)
        self._process = _likeliest_process(
            self._x, (error - self._level) / self._scale, variance / self._scale**2, self._noise_is_known
        )
        precision = np.diag(cho_solve((self._process.L_, True), np.eye(len(error))))
        self.misses: Array = self._scale * self._process.alpha_ / precision
        """Each observation minus its prediction from the others."""
        self.scores: Array = self._process.alpha_ / np.sqrt(precision)
        """The same, in standard deviations of that prediction."""
        self.widening = max(float(np.sqrt(np.mean(self.scores**2))), 1.0)
        self.scatter = self._scale * float(np.sqrt(self._process.kernel_.k2.noise_level))
        """What the inputs do not explain, beyond any noise that was stated."""

    def _features(self, inputs: Mapping[str, Any], shape: tuple[int, ...]) -> Array:
        columns = [(inputs[name] - at.mean()) / at.std() for name, at in self.points.items() if np.ptp(at)]
        return np.column_stack([np.broadcast_to(column, shape) for column in columns or [0.0]])

    def predict(self, inputs: Mapping[str, Any], shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The error's mean and variance."""
        mean, std = self._process.predict(self._features(inputs, shape), return_std=True)
        variance = (self._scale * std) ** 2
        if not self._noise_is_known:  # then the scatter is the measurements', and not the structure's
            variance = np.maximum(variance - self.scatter**2, 0)
        return self._level + self._scale * mean, self.widening**2 * variance

    def narrowing(self, inputs: Mapping[str, Array], noise: float) -> Array:
        """The share of the mean variance at these points that an observation at each would remove."""
        shape = next(iter(inputs.values())).shape
        covariance = self._scale**2 * self._process.predict(self._features(inputs, shape), return_cov=True)[1]
        whole = covariance.diagonal().copy()
        np.fill_diagonal(covariance, (whole - self.scatter**2).clip(0))  # no test removes the scatter
        removed = np.square(covariance).mean(axis=0) / (whole + noise).clip(1e-300)
        return removed / ((whole if self._noise_is_known else covariance.diagonal()).mean() or 1.0)

    def interpolate(self, values: Array, inputs: Mapping[str, Any], shape: tuple[int, ...]) -> Array:
        """Shepard's weighted mean of values at the points, which never leaves their range."""
        x = self._features(inputs, shape)
        squared = sum(np.subtract.outer(x[:, i], self._x[:, i]) ** 2 for i in range(x.shape[1]))
        weights = 1 / (squared + 1e-12)
        return weights @ values / np.sum(weights, axis=1)


def is_far(points: Mapping[str, Array], inputs: Mapping[str, Array], scatter: Mapping[str, float]) -> Array:
    """Whether each place in `inputs` lies far from the points. `scatter` is each input's own."""
    beyond, squared = [], []
    for name, at in points.items():
        unit = max(scatter[name], _UNIT_OF_RANGE * np.ptp(at), 0.01 * np.abs(at).max(), 1e-150)
        beyond.append(np.maximum(inputs[name] - at.max(), at.min() - inputs[name]) / unit)
        squared.append((np.subtract.outer(inputs[name], at) / unit) ** 2)
    nearest = np.sqrt(np.mean(squared, axis=0).min(axis=1))
    return (np.max(beyond, axis=0) > _FAR_BEYOND) | (nearest > _FAR_BETWEEN)


def _likeliest_process(x: Array, y: Array, noise: Array, noise_is_known: bool) -> Any:
    """A smooth process or a flexible one, by the Bayesian information criterion."""
    # Every problem imports this module, and few have a model error.
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, Matern, WhiteKernel

    reach = np.sqrt(x.shape[1])
    trend = ConstantKernel(100.0, "fixed") + ConstantKernel(0.3, (1e-4, 10.0)) * DotProduct(0, "fixed")
    amplitude, scatter = ConstantKernel(0.3, (1e-4, 100.0)), WhiteKernel(0.3, (1e-8, 10.0))
    # The smooth one bends no more sharply than the spread of the points, which is all that a few can show.
    smooth = trend + amplitude * RBF(2 * reach, (reach, 10 * reach))
    kernels = [smooth + (WhiteKernel(1e-8, "fixed") if noise_is_known else scatter)]
    for length in _FIRST_BENDS:
        bend = Matern(np.full(x.shape[1], length), (_SHORTEST_BEND, 10 * reach), nu=2.5)
        kernels.append(trend + amplitude * bend + scatter)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a part that is not needed ends on its bound
        fits = [GaussianProcessRegressor(kernel, alpha=noise).fit(x, y) for kernel in kernels]
    return max(
        fits, key=lambda fit: fit.log_marginal_likelihood_value_ - fit.kernel_.n_dims * np.log(len(y)) / 2
    )
