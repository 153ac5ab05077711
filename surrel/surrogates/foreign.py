"""Another library's regressor as a surrogate."""

import warnings
from typing import Any, Self

import numpy as np
from scipy.special import ndtri
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold

from surrel.arrays import Array, squared_distances
from surrel.errors import InputError
from surrel.surrogates.base import FOLDS, Surrogate
from surrel.surrogates.scaling import Scaling
from surrel.surrogates.warp import Warp


class ForeignRegressor(Surrogate):
    """It sees standardised inputs and outputs."""

    def __init__(self, regressor: Any) -> None:
        self.regressor = regressor

    def try_out(self, dimension: int) -> None:
        x = np.random.default_rng(0).normal(size=(dimension + FOLDS, dimension))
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
            return clone(self.regressor).fit(self._scaling(x), w)

    def fit(self, X: Any, y: Any) -> Self:
        self._scaling, self.warp_, self.noise_ = Scaling.of(X), Warp.around(y), 0.0
        w = self.warp_.forward(y)
        self._fit, residuals, scores = self._fitted(X, w), np.zeros(len(y)), np.zeros(len(y))
        folds = KFold(min(len(y), FOLDS), shuffle=True, random_state=0).split(X) if len(y) > 2 else ()
        for train, test in folds:
            mean, std = self._predicted(self._fitted(X[train], w[train]), X[test])
            residuals[test], scores[test] = w[test] - mean, (w[test] - mean) / np.maximum(std, 1e-9)
        # Its own error bars are widened if held-out runs fall outside them.
        self._widening = max(float(np.median(np.abs(scores)) / ndtri(3 / 4)), 1.0)
        self._record_loo(y, residuals)
        return self

    def _predicted(self, fit: Any, x: Array) -> tuple[Array, Array]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Predicted variances smaller than 0")
            mean, std = fit.predict(self._scaling(x), return_std=True)
        return np.ravel(mean), np.ravel(std)

    def latent(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        if not with_std:
            return np.ravel(self._fit.predict(self._scaling(x))), np.zeros(len(x))
        mean, std = self._predicted(self._fit, x)
        return mean, self._widening * std

    def error_covariance(self, x: Array) -> Array:
        std, standard = self.latent(x, True)[1], self._scaling(x)
        return np.outer(std, std) * np.exp(-squared_distances(standard, standard) / (2 * x.shape[1]))
