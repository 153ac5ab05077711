"""The model's own error as Gaussian processes over the inputs (Nannapaneni and Mahadevan, 2016, 2.4)."""

import warnings
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrel.arrays import Array
from surrel.errors import InputError

Points = Mapping[str, ArrayLike]

# In y(h) = y(0) + hᵖ·e(h), e(h) is a constant that may drift by about a tenth over the sizes.
_DRIFT_VARIANCE = 0.01
# The order is fitted to the very values that it extrapolates, so this share of the last correction stays in
# doubt.
_DOUBT_OF_CORRECTION = 1 / 8


def _numbers(values: Any, what: str, shape: tuple[int, ...] | None = None) -> Array:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
        array = array if shape is None else array.reshape(shape)
    except (TypeError, ValueError):
        wanted = f"numbers in the shape {shape}" if shape else "numbers"
        raise InputError(f"{what} must be {wanted}.") from None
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
        # Every problem imports this module, and few have a model error.
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor
        from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, WhiteKernel

        if self.multiplicative and not predicted.all():
            raise InputError("A multiplicative error needs a response that is never 0.")
        unit = np.abs(predicted) if self.multiplicative else 1.0
        error = truth / predicted - 1 if self.multiplicative else truth - predicted
        variance = np.zeros(len(error)) if noise is None else (noise / unit) ** 2 * np.ones(len(error))
        self._level = error.mean()
        self._scale = float(np.sqrt(error.var() + variance.mean())) or 1e-6 * abs(self._level) or 1e-150
        x = self._features(self.points, error.shape)
        reach = np.sqrt(x.shape[1])
        # A vague level, a linear trend, and a bend no shorter than the spread of the points, which are few.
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
    """The error of the mesh, from a study at three or more mesh sizes. It is a term of a `ModelError`.

    A Gaussian process y(h) = y(0) + hᵖ·e(h) extrapolates each point's values to h = 0.

    Parameters
    ----------
    points : dict
        The values of each input that the error depends on, by name.
    sizes : array
        The mesh sizes h.
    values : array
        The response, with a row for each point and a column for each size.
    used : float, optional
        The size that the model runs with; by default the finest.
    multiplicative : bool, default False
        The error is a factor on the response, and not a sum.

    Attributes
    ----------
    extrapolated, std, richardson : array
        For each point: the process's value at h = 0, its standard deviation, and Richardson's value.
    order : float
        The observed order of convergence p.

    References
    ----------
    Nannapaneni and Mahadevan (2016), Reliability analysis under epistemic uncertainty, section 2.4.

    Examples
    --------
    >>> import surrel as sr
    >>> mesh = sr.DiscretisationError({"load": [10]}, [0.4, 0.2, 0.1], [[8.4, 9.6, 9.9]])
    >>> round(mesh.order, 1), mesh.extrapolated.round(1)
    (2.0, array([10.]))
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
    drift = 1 + _DRIFT_VARIANCE * np.exp(-2 * np.subtract.outer(h, h) ** 2) + 1e-6 * np.eye(len(h))
    precision = np.linalg.inv(drift) / np.outer(h, h) ** order
    limit = y @ precision.sum(axis=0) / precision.sum()
    residual = y - limit[:, None]
    amplitude = np.einsum("ij,jk,ik->i", residual, precision, residual) / (len(h) - 1)
    return limit, np.hypot(np.sqrt(amplitude / precision.sum()), _DOUBT_OF_CORRECTION * (limit - y[:, 0]))


class SurrogateError(ErrorTerm):
    """The error of a fixed surrogate of your own, from validation runs. It is a term of a `ModelError`.

    It counts only in a problem whose model is that very function. Where surrel runs the solver and
    refines its own surrogate, that error is already in each result's interval.

    Parameters
    ----------
    points : dict
        The values of each input that the error depends on, by name.
    values : array
        What the solver gave at those points.
    surrogate : function
        Takes one keyword for each input.
    multiplicative : bool, default False
        The error is a factor on the response, and not a sum.

    Attributes
    ----------
    predicted : array
        What the surrogate gives at the points.

    References
    ----------
    Nannapaneni and Mahadevan (2016), Reliability analysis under epistemic uncertainty, section 2.4.

    Examples
    --------
    >>> import surrel as sr
    >>> error = sr.SurrogateError({"load": [5, 10, 15]}, [10.4, 20.9, 31.6], lambda load: 2 * load)
    >>> error.values - error.predicted
    array([0.4, 0.9, 1.6])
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
    """What the model itself misses, from physical tests. It is a term of a `ModelError`.

    Parameters
    ----------
    points : dict
        The values of each input that the error depends on, by name.
    observed : array
        What was measured in each test.
    predicted : array
        What the solver gives there, with no correction.
    noise : float or array, optional
        The standard deviation of the measurements. With four tests or more, it can be estimated.
    multiplicative : bool, default False
        The error is a factor on the response, and not a sum.

    Attributes
    ----------
    observed, predicted : array
        As given.

    References
    ----------
    Nannapaneni and Mahadevan (2016), Reliability analysis under epistemic uncertainty, section 2.4.

    Examples
    --------
    >>> import surrel as sr
    >>> tests = sr.ModelFormError({"load": [9, 12, 15]}, [9.5, 12.6, 15.8], [9, 12, 15], noise=0.1)
    >>> problem = sr.Problem({"load": sr.Normal(10, 1.5)}, "load", "15 - value", model_error=tests)
    >>> round(sr.failure_probability(problem).pf, 3)
    0.002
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
    """The error of the model, as a correction to one of its responses with a normal scatter.

    The terms' means and variances add. Give it to a problem as `model_error`.

    Parameters
    ----------
    discretisation : DiscretisationError, optional
        From a mesh study.
    surrogate : SurrogateError, optional
        From validation runs of a fixed surrogate.
    model_form : ModelFormError, optional
        From physical tests. What the mesh explains is not counted again.
    response : str, optional
        The response to correct, if the model has several.

    Attributes
    ----------
    terms : list
        Those that were given.

    References
    ----------
    Nannapaneni and Mahadevan (2016), Reliability analysis under epistemic uncertainty, section 2.4.

    Examples
    --------
    >>> import surrel as sr
    >>> tests = sr.ModelFormError({"load": [9, 12, 15]}, [9.5, 12.6, 15.8], [9, 12, 15], noise=0.1)
    >>> mean, std = sr.ModelError(model_form=tests).correct(12, {"load": 12})
    >>> mean.round(1)
    array([12.6])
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
                predicted, _ = discretisation.corrected(
                    predicted, np.zeros_like(predicted), model_form.points
                )
            self.model_form = copy(model_form)
            self.model_form._learn(model_form.observed, predicted, model_form.noise)

    @property
    def terms(self) -> list[ErrorTerm]:
        return [term for term in (self.surrogate, self.discretisation, self.model_form) if term]

    def correct(self, y: ArrayLike, inputs: Mapping[str, Any]) -> tuple[Array, Array]:
        """The true response, where the model gives `y`.

        Parameters
        ----------
        y : float or array
            The model's response.
        inputs : dict
            The inputs at which it gave that, by name.

        Returns
        -------
        tuple of array
            The mean and the standard deviation.
        """
        mean = np.atleast_1d(np.asarray(y, dtype=float))
        variance = np.zeros_like(mean)
        for term in self.terms:
            mean, variance = term.corrected(mean, variance, inputs)
        return mean, np.sqrt(variance)
