"""The three kinds of model error that users state, and their sum."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.models.model import keywords_of
from surrel.surrogates.model_error import over_mesh
from surrel.surrogates.model_error.over_inputs import ErrorProcess

Points = Mapping[str, ArrayLike]

# The chance that a sound term is wrongly said to miss its data.
_FALSE_ALARM = 0.01
# A miss below this share of the response is not worth a warning, however sure the process was.
_NEGLIGIBLE_MISS = 1e-3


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

    data = "data"
    """What its points are called in a message."""

    def __init__(self, points: Points, count: int, multiplicative: bool) -> None:
        self.points = {
            name: _numbers(values, f"points['{name}']", (count,)) for name, values in points.items()
        }
        self.multiplicative = multiplicative

    def _learn(self, truth: Array, predicted: Array, noise: Array | None) -> None:
        """Fit truth − predicted, or their ratio; an unknown noise level is estimated."""
        if self.multiplicative and not predicted.all():
            raise InputError("A multiplicative error needs a response that is never 0.")
        unit = predicted if self.multiplicative else np.ones(len(truth))
        variance = None if noise is None else (noise / unit) ** 2
        self._process = ErrorProcess(self.points, (truth - predicted) / unit, variance)
        self.leave_one_out = self._process.scores
        self.warnings = self._missed_data(self._process.misses * unit, np.abs(predicted).max())

    def _missed_data(self, misses: Array, response_size: float) -> list[str]:
        scores = np.where(np.abs(misses) > _NEGLIGIBLE_MISS * response_size, np.abs(self.leave_one_out), 0)
        worst = int(scores.argmax())
        if scores[worst] <= -ndtri(_FALSE_ALARM / 2 / len(scores)):
            return []
        place = ", ".join(f"{name} = {at[worst]:.4g}" for name, at in self.points.items())
        return [
            f"The {type(self).__name__} predicts its own {self.data} poorly: left out, "
            f"number {worst + 1}{f' ({place})' if place else ''} is missed by {abs(misses[worst]):.3g}, or "
            f"{scores[worst]:.1f} standard deviations. Check that value; if it is right, the error changes "
            "abruptly there, and its stated scatter may be too small."
        ]

    def corrected(self, y: Array, variance: Array, inputs: Mapping[str, Any]) -> tuple[Array, Array]:
        """The mean and variance of a response after this term."""
        error, own = self._process.predict(inputs, y.shape[-1:])
        if self.multiplicative:
            return y * (1 + error), variance * (1 + error) ** 2 + own * y**2
        return y + error, variance + own


class DiscretisationError(ErrorTerm):
    """The error of the mesh, from a study at three or more mesh sizes. It is a term of a `ModelError`.

    A Gaussian process y(h) = y(0) + hᵖ·e(h) extrapolates each point's values to h = 0, and a second carries
    the correction over the inputs. The doubt is wider where convergence is not monotone.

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
    leave_one_out : array
        By how many standard deviations each point is missed when it is predicted from the others.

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

    data = "mesh study"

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
        self.order = over_mesh.observed_order(h, y)
        self.richardson = y[:, 0] + (y[:, 0] - y[:, 1]) / ((h[1] / h[0]) ** self.order - 1)
        self.extrapolated, self.std = over_mesh.extrapolate(h, y)
        self._learn(self.extrapolated, raw, np.zeros(len(y)))
        self._doubts = self.std / np.abs(raw) if multiplicative else self.std
        if not over_mesh.is_monotone(y):
            self.warnings.append(
                "The mesh study does not converge monotonically, so the value at h = 0 is in wide doubt "
                f"(a standard deviation of up to {self.std.max():.3g}). A finer mesh would narrow it."
            )

    def corrected(self, y: Array, variance: Array, inputs: Mapping[str, Any]) -> tuple[Array, Array]:
        # All points share the doubt of the extrapolation, so more of them do not average it away.
        mean, variance = super().corrected(y, variance, inputs)
        doubt = self._process.interpolate(self._doubts, inputs, y.shape[-1:])
        return mean, variance + (doubt * y if self.multiplicative else doubt) ** 2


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
        Takes one keyword for each input. One that `points` omits is at the problem's nominal value.
    multiplicative : bool, default False
        The error is a factor on the response, and not a sum.

    Attributes
    ----------
    predicted : array
        What the surrogate gives at the points.
    leave_one_out : array
        By how many standard deviations each point is missed when it is predicted from the others.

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

    data = "validation runs"

    def __init__(
        self, points: Points, values: ArrayLike, surrogate: Callable[..., Any], multiplicative: bool = False
    ) -> None:
        truth = _numbers(values, "The validation values")
        super().__init__(points, len(truth), multiplicative)
        self.surrogate, self.values = surrogate, truth
        self.omitted = [name for name in keywords_of(surrogate)[1] if name not in self.points]
        if self.omitted:  # a problem supplies them
            return
        rows = [{name: at[i] for name, at in self.points.items()} for i in range(len(truth))]
        self.predicted = _numbers([surrogate(**row) for row in rows], "The surrogate's values", truth.shape)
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
    leave_one_out : array
        By how many standard deviations each point is missed when it is predicted from the others.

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

    data = "tests"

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
        self._learn(self.observed, self.predicted, self.noise)

    def _learn(self, truth: Array, predicted: Array, noise: Array | None) -> None:
        super()._learn(truth, predicted, noise)
        unit = np.abs(predicted).mean() if self.multiplicative else 1.0
        scatter = self._process.scatter * unit
        if noise is None and scatter > _NEGLIGIBLE_MISS * np.abs(predicted).max():
            self.warnings.append(
                f"The tests scatter by {scatter:.3g} about the ModelFormError. That is taken as the noise of "
                "the measurements, and left out of pf. Give `noise`, and any scatter beyond it will count."
            )

    def narrowing_by_a_test(self, inputs: Mapping[str, Array]) -> Array:
        """The share of this term's variance at these points that one more test at each would remove."""
        unit = np.abs(self.predicted).mean() if self.multiplicative else 1.0
        return self._process.narrowing(
            inputs, 0.0 if self.noise is None else float(np.mean((self.noise / unit) ** 2))
        )

    def after(self, mesh: DiscretisationError) -> "ModelFormError":
        """This term, not blamed for what the mesh explains (Nannapaneni and Mahadevan's equation 15)."""
        if missing := set(mesh.points) - set(self.points):
            raise InputError(f"The tests need values of {sorted(missing)}, as the mesh study has them.")
        predicted, _ = mesh.corrected(self.predicted, np.zeros_like(self.predicted), self.points)
        rest = copy(self)
        rest._learn(self.observed, predicted, self.noise)
        return rest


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
        if model_form and discretisation:
            self.model_form = model_form.after(discretisation)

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
