"""From the `surrogate` option to an unfitted surrogate that suits the problem."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold

from surrel.arrays import Array, squared_distances
from surrel.errors import InputError
from surrel.inputs.distributions import Normal
from surrel.problem import Problem
from surrel.surrogates.base import Surrogate
from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.pce import PolynomialChaos
from surrel.surrogates.pck import PCKriging
from surrel.surrogates.reduced import ReducedProcess
from surrel.surrogates.warp import Warp

# The chaos measure is this much wider than the inputs pooled over θ, so that it covers their tails.
_MEASURE_WIDENING = 1.5
# With more inputs than this, a Gaussian process in all of them is slow, and seldom learns faster.
_INPUTS_TO_REDUCE = 50
# A smooth response feels a field's modes the less, the shorter their waves. So they learn their weights in
# groups that double in size. The first has so many: 4 did about as well, and 16 worse from few runs.
_FIRST_OCTAVE = 8
# Five folds, as another library's regressor may be too slow for leave-one-out.
_FOLDS = 5
_WITHIN_ONE_SIGMA = 0.68


def reduces_inputs(choice: Any, problem: Problem) -> bool:
    """Whether the surrogate sees a few coordinates of the inputs, and may have fewer runs than inputs."""
    return isinstance(choice, str) and choice == "gp" and len(problem.model_columns) > _INPUTS_TO_REDUCE


def _groups_of_inputs(problem: Problem) -> Array:
    """The group of each of the model's columns: an octave of a field's modes, or all that is no field."""
    labels = np.zeros(problem.map.x_size, dtype=int)
    for variable in problem.map.variables.values():
        if variable.field:
            modes = np.arange(variable.field.width) % variable.field.terms  # the constant joins the first
            octaves = np.ceil(np.log2(modes // _FIRST_OCTAVE + 1))
            labels[variable.x] = labels.max() + 1 + octaves
    return np.unique(labels[problem.model_columns], return_inverse=True)[1]


def new_surrogate(choice: Any, problem: Problem, anchor: float | None) -> Surrogate:
    columns = problem.model_columns
    positive = np.flatnonzero(problem.map.always_positive[columns]).tolist()
    pooled = problem.map.drawn_in(problem.map.pooled_sample)[:, columns]
    if reduces_inputs(choice, problem):
        return ReducedProcess(pooled, _groups_of_inputs(problem), positive, anchor)
    measure = [Normal(float(x.mean()), _MEASURE_WIDENING * float(x.std()) or 1.0) for x in pooled.T] or None
    if isinstance(choice, Surrogate):
        own = clone(choice)
        return own.set_params(distributions=measure) if getattr(own, "distributions", 0) is None else own
    if not isinstance(choice, str):
        return ForeignRegressor(choice)
    if choice == "pce":
        return PolynomialChaos(measure, warp=True, anchor=anchor)
    if choice == "pck":
        return PCKriging(measure, log_inputs=positive, warp=True, anchor=anchor, warm_start=True)
    return GaussianProcess(log_inputs=positive, warp=True, anchor=anchor, warm_start=True, structure="auto")


class ForeignRegressor(Surrogate):
    """Another library's regressor. It sees standardised inputs and outputs."""

    def __init__(self, regressor: Any) -> None:
        self.regressor = regressor

    def try_out(self, dimension: int) -> None:
        x = np.random.default_rng(0).normal(size=(dimension + 6, dimension))
        try:
            self.fit(x, x.sum(axis=1)).latent(x, True)
        except Exception as error:
            raise InputError(
                f"The surrogate {self.regressor!r:.60} must be 'gp', 'pce', 'pck', None, or a scikit-learn "
                f"regressor with predict(X, return_std=True). Trying it gave: {error}"
            ) from None

    def _fitted(self, x: Array, w: Array) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            return clone(self.regressor).fit(self._standard(x), w)

    def _standard(self, x: Array) -> Array:
        return (x - self._centre) / self._spread

    def fit(self, X: Any, y: Any) -> Self:
        self._centre, self._spread = X.mean(axis=0), np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)
        self.warp_, self.noise_, self.freedom_ = Warp.around(y), 0.0, max(len(y) - 1, 1)
        w = self.warp_.forward(y)
        self._fit, residuals, scores = self._fitted(X, w), np.zeros(len(y)), np.zeros(len(y))
        folds = KFold(min(len(y), _FOLDS), shuffle=True, random_state=0).split(X) if len(y) > 2 else ()
        for train, test in folds:
            mean, std = self._predicted(self._fitted(X[train], w[train]), X[test])
            residuals[test], scores[test] = w[test] - mean, (w[test] - mean) / np.maximum(std, 1e-9)
        # Its own error bars are widened if held-out runs fall outside them.
        self._widening = max(float(np.quantile(np.abs(scores), _WITHIN_ONE_SIGMA)), 1.0)
        self._record_loo(y, residuals)
        return self

    def _predicted(self, fit: Any, x: Array) -> tuple[Array, Array]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Predicted variances smaller than 0")
            mean, std = fit.predict(self._standard(x), return_std=True)
        return np.ravel(mean), np.ravel(std)

    def latent(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        if not with_std:
            return np.ravel(self._fit.predict(self._standard(x))), np.zeros(len(x))
        mean, std = self._predicted(self._fit, x)
        return mean, self._widening * std

    def error_covariance(self, x: Array) -> Array:
        std, standard = self.latent(x, True)[1], self._standard(x)
        return np.outer(std, std) * np.exp(-squared_distances(standard, standard) / (2 * x.shape[1]))
