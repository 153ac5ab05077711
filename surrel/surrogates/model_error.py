"""The model's own error as Gaussian processes over the inputs (Nannapaneni and Mahadevan, 2016, 2.4)."""

import warnings
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, WhiteKernel

from surrel.arrays import Array
from surrel.errors import InputError

Points = Mapping[str, ArrayLike]


def _numbers(values: Any, what: str, shape: tuple[int, ...] | None = None) -> Array:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
        array = array if shape is None else array.reshape(shape)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers{f' in the shape {shape}' * bool(shape)}.") from None
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{what} must be finite numbers, at least one.")
    return array


class ErrorTerm:
    """What the model misses at some `points` (values by input name), carried to all others by a GP."""

    def __init__(self, points: Points, count: int, multiplicative: bool) -> None:
        self.points = {
            name: _numbers(values, f"points['{name}']", (count,)) for name, values in points.items()
        }
        self.multiplicative = multiplicative

    def _features(self, inputs: Mapping[str, Any], shape: tuple[int, ...]) -> Array:
        columns = [(inputs[name] - at.mean()) / at.std() for name, at in self.points.items() if np.ptp(at)]
        return np.column_stack([np.broadcast_to(column, shape) for column in columns or [0.0]])

    def _learn(self, truth: Array, predicted: Array, noise: Array | None) -> None:
        """Fit truth − predicted, or their ratio; an unknown noise level is estimated."""
        if self.multiplicative and not predicted.all():
            raise InputError("A multiplicative error needs a response that is never 0.")
        unit = np.abs(predicted) if self.multiplicative else 1.0
        error = truth / predicted - 1 if self.multiplicative else truth - predicted
        variance = np.zeros(len(error)) if noise is None else (noise / unit) ** 2 * np.ones(len(error))
        self._level = error.mean()
        self._scale = float(np.sqrt(error.var() + variance.mean())) or 1e-6 * abs(self._level) or 1e-150
        x = self._features(self.points, error.shape)
        reach = np.sqrt(x.shape[1])
        kernel = ConstantKernel(100.0, "fixed") + ConstantKernel(0.3, (1e-4, 10.0)) * DotProduct(0, "fixed")
        kernel += ConstantKernel(0.3, (1e-4, 100.0)) * RBF(2 * reach, (reach, 10 * reach))
        kernel += WhiteKernel(0.3, (1e-6, 10.0)) if noise is None else WhiteKernel(1e-8, "fixed")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a term that is not needed ends on its bound
            process = GaussianProcessRegressor(kernel, alpha=variance / self._scale**2)
            self._process = process.fit(x, (error - self._level) / self._scale)

    def corrected(self, y: Array, variance: Array, inputs: Mapping[str, Any]) -> tuple[Array, Array]:
        """The mean and variance of a response after this term."""
        mean, std = self._process.predict(self._features(inputs, y.shape), return_std=True)
        error = self._level + self._scale * mean
        # Noise belongs to the measurements, not to the structure.
        own = self._scale**2 * np.maximum(std**2 - self._process.kernel_.k2.noise_level, 0)
        if self.multiplicative:
            return y * (1 + error), variance * (1 + error) ** 2 + own * y**2
        return y + error, variance + own


class DiscretisationError(ErrorTerm):
    """The mesh error, from `values` (a row for each point) at three or more mesh `sizes`.

    A Gaussian process y(h) = y(0) + hᵖ·e(h) extrapolates each row to h = 0. `used` is the size that the
    model runs with, by default the finest.

    Attributes
    ----------
    extrapolated, std, richardson
        For each point: the process's value at h = 0, its standard deviation, and Richardson's value.
    order
        The observed order of convergence p.
    """

    def __init__(
        self,
        points: Points,
        sizes: ArrayLike,
        values: ArrayLike,
        used: float | None = None,
        multiplicative: bool = False,
    ) -> None:
        h = _numbers(sizes, "The mesh sizes")
        if len(set(h)) < max(len(h), 3) or h.min() <= 0 or (used is not None and used not in h):
            raise InputError("Give three or more different mesh sizes above 0, with `used` among them.")
        y = _numbers(values, "values (a row for each point, a column for each size)", (-1, len(h)))
        super().__init__(points, len(y), multiplicative)
        raw = y[:, h.argmin() if used is None else list(h).index(used)]
        y, h = y[:, np.argsort(h)], np.sort(h) / h.max()
        self.order = _observed_order(h, y)
        self.richardson = y[:, 0] + (y[:, 0] - y[:, 1]) / ((h[1] / h[0]) ** self.order - 1)
        self.extrapolated, self.std = _extrapolate(h, y, self.order)
        self._learn(self.extrapolated, raw, np.zeros(len(y)))
        self._doubt = float(np.mean(self.std / (np.abs(raw) if multiplicative else 1)))

    def corrected(self, y: Array, variance: Array, inputs: Mapping[str, Any]) -> tuple[Array, Array]:
        # All points share the doubt of the extrapolation, so more of them do not average it away.
        mean, variance = super().corrected(y, variance, inputs)
        return mean, variance + (self._doubt * (y if self.multiplicative else 1)) ** 2


def _observed_order(h: Array, y: Array) -> float:
    """From the three finest meshes; 2 where convergence is not monotone."""
    fine, coarse = y[:, 1] - y[:, 0], y[:, 2] - y[:, 1]
    if not (monotone := fine * coarse > 0).any():
        return 2.0
    orders = np.linspace(0.5, 6, 551)
    ratios = (h[2] ** orders - h[1] ** orders) / (h[1] ** orders - h[0] ** orders)
    return float(np.interp(np.median(coarse[monotone] / fine[monotone]), ratios, orders))


def _extrapolate(h: Array, y: Array, order: float) -> tuple[Array, Array]:
    # e(h) is a constant that may drift by about a tenth over the sizes.
    drift = 1 + 0.01 * np.exp(-2 * np.subtract.outer(h, h) ** 2) + 1e-6 * np.eye(len(h))
    precision = np.linalg.inv(drift) / np.outer(h, h) ** order
    limit = y @ precision.sum(axis=0) / precision.sum()
    residual = y - limit[:, None]
    amplitude = np.einsum("ij,jk,ik->i", residual, precision, residual) / (len(h) - 1)
    # The order was fitted to these same values, so an eighth of the last correction stays in doubt.
    return limit, np.hypot(np.sqrt(amplitude / precision.sum()), (limit - y[:, 0]) / 8)


class SurrogateError(ErrorTerm):
    """The error of a fixed `surrogate` function, from validation runs of the solver that gave `values`.

    It counts only in a problem whose model is that very function. Where surrel runs the solver and
    refines its own surrogate, that error is already in each result's interval.
    """

    def __init__(
        self, points: Points, values: ArrayLike, surrogate: Callable[..., Any], multiplicative: bool = False
    ) -> None:
        truth = _numbers(values, "The validation values")
        super().__init__(points, len(truth), multiplicative)
        self.surrogate = surrogate
        rows = [{name: at[i] for name, at in self.points.items()} for i in range(len(truth))]
        self.predicted = _numbers([surrogate(**row) for row in rows], "The surrogate's values", truth.shape)
        self.values = truth
        self._learn(truth, self.predicted, np.zeros(len(truth)))


class ModelFormError(ErrorTerm):
    """What the model itself misses, from tests that `observed` where the solver `predicted`.

    `noise` is the standard deviation of the measurements; it is estimated if not given.
    """

    def __init__(
        self,
        points: Points,
        observed: ArrayLike,
        predicted: ArrayLike,
        noise: ArrayLike | None = None,
        multiplicative: bool = False,
    ) -> None:
        self.observed = _numbers(observed, "observed")
        self.predicted = _numbers(predicted, "predicted", self.observed.shape)
        self.noise = None if noise is None else _numbers(noise, "noise")
        if self.noise is None and len(self.observed) < 4:
            raise InputError(
                "Give the measurements' noise; it cannot be estimated from fewer than 4 of them."
            )
        if self.noise is not None and (
            self.noise.min() < 0 or len(self.noise) not in (1, len(self.observed))
        ):
            raise InputError("noise must be at least 0: one number, or one for each observation.")
        super().__init__(points, len(self.observed), multiplicative)


class ModelError:
    """Error terms combined into one normal term, which needs one auxiliary variable.

    They correct the named `response` of the model; without a name, its only one.
    """

    def __init__(
        self,
        discretisation: DiscretisationError | None = None,
        surrogate: SurrogateError | None = None,
        model_form: ModelFormError | None = None,
        response: str | None = None,
    ) -> None:
        self.discretisation, self.surrogate, self.model_form = discretisation, surrogate, model_form
        self.response = response
        if model_form:
            # The tests must not be blamed for what the mesh explains (their equation 15).
            predicted = model_form.predicted
            if discretisation:
                if missing := set(discretisation.points) - set(model_form.points):
                    raise InputError(
                        f"The tests need values of {sorted(missing)}, as the mesh study has them."
                    )
                predicted = discretisation.corrected(predicted, np.zeros_like(predicted), model_form.points)[
                    0
                ]
            self.model_form = copy(model_form)
            self.model_form._learn(model_form.observed, predicted, model_form.noise)

    @property
    def terms(self) -> list[ErrorTerm]:
        return [term for term in (self.surrogate, self.discretisation, self.model_form) if term]

    def correct(self, y: ArrayLike, inputs: Mapping[str, Any]) -> tuple[Array, Array]:
        """The mean and standard deviation of the true response where the model gives `y`."""
        mean = np.atleast_1d(np.asarray(y, dtype=float))
        variance = np.zeros_like(mean)
        for term in self.terms:
            mean, variance = term.corrected(mean, variance, inputs)
        return mean, np.sqrt(variance)
