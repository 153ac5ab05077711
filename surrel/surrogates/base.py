"""The one interface through which the loop uses every surrogate, beyond that of scikit-learn."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import betaln, stdtr
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted, validate_data

from surrel.arrays import Array
from surrel.surrogates import archive
from surrel.surrogates.scaling import Domain
from surrel.surrogates.warp import Warp

# New runs miss a prediction by Student's t with these degrees of freedom. Its tails allow for a discovery,
# such as another mode of failure, which says little of how large the everyday errors are.
_MISS_FREEDOM = 5
_MISS_SCALE = np.sqrt(1 - 2 / _MISS_FREEDOM)
LOG_PEAK = -betaln(_MISS_FREEDOM / 2, 1 / 2) - np.log(_MISS_FREEDOM - 2) / 2
_TABLE = np.linspace(-6, 6, 121)
_LOG_TAIL = np.log(stdtr(_MISS_FREEDOM, np.sinh(_TABLE) / _MISS_SCALE))
# Cross-validation takes so many, where leaving out each run would be too slow.
FOLDS = 5
# Fewer runs cannot tell a warp, or noise, from curvature. A further term needs as many to spare.
SPARE_RUNS = 7
BAND = np.array([[-2], [0], [2]])
"""The ends and the middle of a band, in standard deviations."""


def standard_scores(y: Array | float, band: Array) -> Array:
    """How many standard deviations `y` lies above the middle of a band."""
    low, mid, high = band
    with np.errstate(over="ignore"):
        scores = 2 * (y - mid) / np.maximum(np.where(y < mid, mid - low, high - mid), 1e-300)
    return np.clip(scores, -1e100, 1e100)


def log_density_of_miss(scores: Array, std: Array | float = 1.0) -> Array:
    spread = np.log1p(np.square(scores / _MISS_SCALE) / _MISS_FREEDOM)
    return LOG_PEAK - np.log(np.maximum(std, 1e-300)) - (_MISS_FREEDOM + 1) / 2 * spread


def heavy_tail(scores: Array) -> Array:
    """The distribution function of a miss, from a table, which is far quicker."""
    return np.exp(np.interp(np.arcsinh(scores), _TABLE, _LOG_TAIL, left=-np.inf, right=0))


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
    log_evidence_
        The log likelihood of the runs under its form, if it can tell.
    """

    warp_: Warp
    noise_: float
    kernel_: str | None = None
    log_evidence_: float | None = None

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

    def try_out(self, dimension: int) -> None:
        """Refuse, before any run, options that cannot work with so many inputs."""

    def forms(self, domain: Domain, step: float) -> list["Surrogate"]:
        """The unfitted forms that it may take for outputs rounded to `step`. The plainest comes first."""
        return [clone(self)]

    def fit_from(self, earlier: Any, x: Array, y: Array, search: bool) -> Self | None:
        """Fit to checked runs; None if they do not suit this form.

        `earlier` is this form's fit to the first of them, if any. Its structure is kept, unless `search`.
        """
        return self.fit(x, y)

    def latent(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        """The mean of w at checked points and, if asked for, its standard deviation."""
        raise NotImplementedError

    def value(self, x: Array) -> Array:
        """The prediction at checked points."""
        return self.warp_.inverse(self.latent(x, False)[0])

    def band(self, x: Array, scale: float = 1.0, noise: float = 0.0) -> Array:
        """The output at checked points, in three rows: low end of the 95% band, middle and high end.

        The band includes `noise`, a standard deviation in w, and is then widened by `scale`.
        """
        mean, std = self.latent(x, True)
        return self.warp_.inverse(mean + scale * np.hypot(std, noise) * BAND)

    def log_density(self, x: Array, y: Array) -> Array:
        """How likely it finds each of these new runs."""
        band = self.band(x, 1.0, self.noise_)
        return log_density_of_miss(standard_scores(y, band), (band[2] - band[0]) / 4)

    def at_a_jump(self, x: Array) -> Array:
        """Where the band spans a jump, and so claims only how likely each side is."""
        return np.zeros(len(x), dtype=bool)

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
        value = self.warp_.inverse(mean)
        return (value, std * self.warp_.stretch(mean)) if return_std else value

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
    for start in range(0, len(x), rows):
        for whole, part in zip(found, evaluate(x[start : start + rows]), strict=True):
            whole[start : start + rows] = part
    return found
