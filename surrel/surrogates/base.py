"""What the three surrogates share beyond scikit-learn's interface."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import stdtrit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data
from threadpoolctl import ThreadpoolController

from surrel.arrays import Array
from surrel.surrogates import archive
from surrel.surrogates.warp import Warp

# Hyperparameters fitted to a few dozen runs make error bars a little narrow; the coverage in
# docs/benchmarks.md is with this factor.
_CAUTION = 1.15


def reach(freedom: Any) -> Any:
    """Half the width of a 95% band, in standard deviations."""
    return _CAUTION * stdtrit(freedom, 0.975)


class Surrogate(RegressorMixin, BaseEstimator):
    """A regressor that is normal in a warped output w, with errors that are correlated between points.

    Attributes
    ----------
    loo_predictions_
        Each training output as predicted from the other runs.
    loo_error_
        Their mean squared error, as a share of the variance of the outputs.
    noise_
        Standard deviation, in w, of what the surrogate treats as noise and does not follow.
    freedom_
        Degrees of freedom behind the estimate of the error.
    """

    warp_: Warp
    noise_: float
    freedom_: float

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from runs.

        Parameters
        ----------
        X : array
            The inputs, with a row for each run.
        y : array
            The output of each.

        Returns
        -------
        Surrogate
            Itself, fitted.
        """
        raise NotImplementedError

    def latent(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        """The mean of w at checked points and, if asked for, its standard deviation."""
        raise NotImplementedError

    def band(self, x: Array, scale: float = 1.0, noise: float = 0.0) -> Array:
        """The output at checked points, in three rows: low end of the 95% band, middle and high end.

        The band includes `noise`, a standard deviation in w, and is then widened by `scale`.
        """
        mean, std = self.latent(x, True)
        half = scale * np.hypot(reach(self.freedom_) * std, stdtrit(self.freedom_, 0.975) * noise)
        return self.warp_.inverse(mean + half * np.array([[-1], [0], [1]]))

    def error_covariance(self, x: Array) -> Array:
        """The covariance of the error in w between checked points."""
        raise NotImplementedError

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the output.

        Parameters
        ----------
        X : array
            The inputs, with a row for each point.
        return_std : bool, default False
            Also give the standard deviation of each prediction's error.

        Returns
        -------
        array, or tuple of array
            The predictions and, if asked for, the standard deviations.
        """
        check_is_fitted(self)
        mean, std = self.latent(validate_data(self, X, reset=False, dtype=np.float64), return_std)
        return (
            (self.warp_.inverse(mean), std * self.warp_.stretch(mean))
            if return_std
            else self.warp_.inverse(mean)
        )

    def _checked(self, X: Any, y: Any) -> tuple[Array, Array]:
        x, y = validate_data(self, X, y, y_numeric=True, dtype=np.float64)
        return x, y.astype(float)

    def _record_loo(self, y: Array, residuals: Array) -> None:
        self.loo_predictions_ = self.warp_.inverse(self.warp_.forward(y) - residuals)
        self.loo_error_ = float(
            np.mean((y - self.loo_predictions_) ** 2) / (y.var() or self.warp_.half_range**2)
        )

    def _state(self) -> dict[str, Any]:
        """The arrays and plain values from which `_restore` rebuilds the fit."""
        raise NotImplementedError

    def _restore(self, state: dict[str, Any]) -> None:
        raise NotImplementedError

    def save(self, path: str | Path) -> None:
        """Write the fitted surrogate, in a format that later releases read.

        Parameters
        ----------
        path : str or Path
            The JSON file to write.
        """
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", None)
        archive.write(
            path, type(self).__name__, self.get_params(deep=False), {**self._state(), "names": names}
        )

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read what `save` wrote. No code from the file is run.

        Parameters
        ----------
        path : str or Path
            The JSON file.

        Returns
        -------
        Surrogate
            The fitted surrogate.
        """
        with archive.reading(path, cls.__name__) as (parameters, state):
            surrogate = cls(**parameters)
            surrogate._restore(state)
            if state["names"] is not None:
                surrogate.feature_names_in_ = np.array(state["names"], dtype=object)
        return surrogate


def in_chunks(evaluate: Callable[[Array], Any], x: Array, width: int, outputs: int = 2) -> Array:
    """Evaluate in pieces whose work arrays, `width` numbers a point, stay in the processor's cache."""
    rows = max(32_768 // max(width, 1), 256)
    found = np.empty((outputs, len(x)))

    def fill(starts: range) -> None:
        for start in starts:
            for whole, part in zip(found, evaluate(x[start : start + rows]), strict=True):
                whole[start : start + rows] = part

    starts = range(0, len(x), rows)
    if len(starts) < 200:
        fill(starts)
        return found
    # The threads that BLAS may use do more good on a share of the pieces each.
    blas = ThreadpoolController().select(user_api="blas")
    threads = min([4, *(library["num_threads"] for library in blas.info())])
    with blas.limit(limits=1), ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, [starts[k::threads] for k in range(threads)]))
    return found
