"""Sparse polynomial chaos expansions, with a local error from bootstrap replicates."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize_scalar
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from surrel.arrays import Array, squared_distances
from surrel.errors import InputError
from surrel.inputs.distributions.families import Normal, Uniform
from surrel.surrogates import lars
from surrel.surrogates.base import SPARE_RUNS, Surrogate, in_chunks
from surrel.surrogates.polynomials import Basis, hyperbolic_indices, recurrence
from surrel.surrogates.scaling import Domain
from surrel.surrogates.warp import Warp

# "auto" raises the degree up to this, until so many in a row have not brought the error below this share.
_MAX_DEGREE, _FRUITLESS_DEGREES, _NOTABLE_GAIN = 16, 3, 0.9
# A run weighs half as much at this quantile of the distances from the anchor, plus this share of the range.
_EMPHASIS_QUANTILE, _LEAST_EMPHASIS_REACH = 0.6, 0.02
# In an analysis the measure is this much wider than the inputs, so that it covers their tails.
_MEASURE_WIDENING = 1.5


def measure(domain: Domain) -> list[Normal]:
    return [Normal(float(x.mean()), _MEASURE_WIDENING * float(x.std()) or 1.0) for x in domain.sample.T]


class PolynomialChaos(Surrogate):
    """A sparse expansion in orthonormal polynomials; degree and terms are chosen from the data.

    It suits smooth responses, and gives their moments and Sobol indices at no cost. It cannot fit a kink.

    Parameters
    ----------
    distributions : list, optional
        The measure: one precise surrel, SciPy or chaospy distribution for each independent input. By
        default, uniform over the range of the training data.
    degree : int or "auto", default "auto"
        The highest total degree to consider; "auto" rises until the error stops falling.
    q : list of float, default (0.6, 1.0)
        The hyperbolic truncations to try. Those below 1 leave out high interactions.
    max_terms : int, optional
        The most terms to keep.
    n_bootstrap : int, default 20
        Replicates behind ``predict(return_std=True)``. Each selects its own terms.
    warp : bool, default False
        Fit a logarithmic warp of the output too. The expansion then has no moments or Sobol indices.
    anchor : float, optional
        An output, such as a threshold, near which runs weigh most in the fit.
    random_state : int, default 0
        The seed of the replicates.

    Attributes
    ----------
    coefficients_, indices_ : array
        Each term's coefficient, and its degree in each input.
    degree_ : int
        The highest total degree among them.
    mean_, variance_ : float
        The moments of the response.
    sobol_first_, sobol_total_ : array
        Each input's share of the variance, alone and with its interactions.
    measure_ : list of str
        The distributions that the moments and indices refer to.
    loo_predictions_ : array
        Each training output as the other runs predict it.
    loo_error_ : float
        Their mean squared error, as a share of the variance of the outputs.

    References
    ----------
    Blatman and Sudret (2011), Adaptive sparse polynomial chaos expansion based on least angle regression.

    Marelli and Sudret (2018), An active-learning algorithm that combines sparse polynomial chaos expansions
    and bootstrap for structural reliability analysis.

    Examples
    --------
    >>> import numpy as np, surrel as sr
    >>> x = np.random.default_rng(0).normal(size=(30, 2))
    >>> chaos = sr.PolynomialChaos([sr.Normal(0, 1), sr.Normal(0, 1)]).fit(x, x[:, 0] + x[:, 1] ** 2)
    >>> round(chaos.mean_, 6), round(chaos.variance_, 6)
    (1.0, 3.0)
    """

    def __init__(
        self,
        distributions: Sequence[Any] | None = None,
        degree: int | str = "auto",
        q: Sequence[float] = (0.6, 1.0),
        max_terms: int | None = None,
        n_bootstrap: int = 20,
        warp: bool = False,
        anchor: float | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.distributions, self.degree, self.q, self.max_terms = distributions, degree, q, max_terms
        self.n_bootstrap, self.warp, self.anchor, self.random_state = n_bootstrap, warp, anchor, random_state

    def forms(self, domain: Domain, step: float) -> list[Surrogate]:
        anchor = domain.anchor if self.anchor is None else self.anchor
        given = list(self.distributions or ())  # they lack a guide
        distributions = (
            given + measure(domain)[len(given) :] if domain.is_guided else given or measure(domain)
        )
        return [clone(self).set_params(distributions=distributions, warp=True, anchor=anchor)]

    def fit(self, X: Any, y: Any) -> Self:
        x, y = self._checked(X, y)
        if self.degree != "auto" and not (isinstance(self.degree, int) and 0 < self.degree <= 50):
            raise InputError(f"degree must be 'auto' or a whole number from 1 to 50, not {self.degree!r}.")
        measure = self.distributions
        if measure is None:
            measure = [Uniform(c.min(), c.max() if np.ptp(c) else c.min() + 1 + abs(c.min())) for c in x.T]
        if len(measure) != x.shape[1]:
            raise InputError(
                f"There are {x.shape[1]} inputs, so give as many distributions, not {len(measure)}."
            )
        top = self.degree if isinstance(self.degree, int) else _MAX_DEGREE
        recurrences = np.array([recurrence(dist, top) for dist in measure])
        self.measure_, self.warp_ = [repr(dist) for dist in measure], Warp.around(y, self.anchor)

        self._emphasis = np.ones(len(y))
        if self.anchor is not None:
            reach = np.quantile(np.abs(y - self.anchor), _EMPHASIS_QUANTILE)
            reach += _LEAST_EMPHASIS_REACH * self.warp_.half_range
            self._emphasis /= np.hypot(1, (y - self.anchor) / reach)

        candidates, fit = self._search(recurrences, x, self.warp_.forward(y), top)
        if self.warp and len(y) >= SPARE_RUNS and fit.error > 1e-16:
            candidates, fit = self._search_warped(x, y, top, candidates, fit)
        self._replicate(candidates, fit, x, self.warp_.forward(y))
        return self._finish(x, y, fit.residuals / self._emphasis)

    def _select(self, matrix: Array, w: Array, rows: Any = ...) -> lars.SparseFit:
        emphasis = self._emphasis[rows]
        return lars.select(matrix[rows] * emphasis[:, None], w[rows] * emphasis, self.max_terms or len(w))

    def _search(self, recurrences: Array, x: Array, w: Array, top: int) -> tuple[Basis, lars.SparseFit]:
        found: list[tuple[Basis, lars.SparseFit]] = []
        for q in np.atleast_1d(self.q):
            best, misses = np.inf, 0
            for degree in range(1, top + 1):
                indices = hyperbolic_indices(x.shape[1], degree, float(q))
                if (
                    indices is None
                    or best < 1e-20
                    or (misses >= _FRUITLESS_DEGREES and self.degree == "auto")
                ):
                    break
                basis = Basis(recurrences, indices)
                found.append((basis, self._select(basis(x), w)))
                error = found[-1][1].error
                misses = misses + 1 if error > _NOTABLE_GAIN * best else 0
                best = min(best, error)
        return min(found, key=lambda pair: pair[1].error)

    def _search_warped(
        self, x: Array, y: Array, top: int, basis: Basis, fit: lars.SparseFit
    ) -> tuple[Basis, lars.SparseFit]:
        straight = self.warp_

        def judged(bend: float, error: float) -> float:
            # Errors are compared in the units of y, through the warp's mean Jacobian.
            return float(np.log(error) + 2 * np.log1p(bend * straight.scaled(y)).mean())

        def with_terms(bend: float, matrix: Array) -> float:
            w = replace(straight, bend=bend).forward(y)
            return judged(
                bend,
                lars.best_prefix(
                    matrix * self._emphasis[:, None], w * self._emphasis, np.arange(matrix.shape[1])
                ).error,
            )

        linear = Basis(basis.recurrences, np.eye(x.shape[1] + 1, dtype=int)[:, 1:])(x)[:, : len(y) - 1]
        matrix = linear
        for _ in range(2):
            bend = float(minimize_scalar(with_terms, bounds=(-0.999, 0.999), args=(matrix,)).x)
            bent = self._search(basis.recurrences, x, replace(straight, bend=bend).forward(y), top)
            if judged(bend, bent[1].error) < judged(self.warp_.bend, fit.error):
                (basis, fit), self.warp_ = bent, replace(straight, bend=bend)
            matrix = basis(x)[:, fit.terms]
        return basis, fit

    def _replicate(self, candidates: Basis, fit: lars.SparseFit, x: Array, w: Array) -> None:
        matrix, rng = candidates(x), np.random.default_rng(self.random_state)
        table = np.zeros((matrix.shape[1], 1 + self.n_bootstrap))
        table[fit.terms, 0] = fit.coefficients
        for column in range(1, table.shape[1]):
            # A repeated run would predict itself in the leave-one-out error, so each is taken once.
            rows = np.unique(rng.integers(len(w), size=2 * len(w)))
            replicate = self._select(matrix, w, rows)
            table[replicate.terms, column] = replicate.coefficients
        used = np.r_[fit.terms, np.setdiff1d(np.flatnonzero(table.any(axis=1)), fit.terms)]
        self.basis_, self.table_ = Basis(candidates.recurrences, candidates.indices[used]), table[used]

    def _finish(self, x: Array, y: Array, residuals: Array) -> Self:
        self.x_train_, self.y_train_, self.residuals_ = x, y, residuals
        count = max(len(np.trim_zeros(self.table_[:, 0], "b")), 1)
        self.indices_ = self.basis_.indices[:count]
        self.coefficients_ = self.table_[:count, 0] * self.warp_.half_range
        self.coefficients_[0] += self.warp_.centre
        self.degree_, self.n_features_in_ = int(self.indices_.sum(axis=1).max()), x.shape[1]
        self.noise_ = 0.0
        self._record_loo(y, residuals)
        return self

    def _standard(self, x: Array) -> Array:
        return (x - self.basis_.recurrences[:, 0, 0]) / self.basis_.recurrences[:, 1, 1]

    def _deviations(self, x: Array) -> tuple[Array, Array, Array]:
        """The mean, the replicates' departures from it, and the misfit of the nearest runs."""
        values = self.basis_(x) @ self.table_
        # All replicates can share a bias, as at a kink; the leave-one-out residuals nearby reveal it.
        nearness = 1 / (squared_distances(self._standard(x), self._standard(self.x_train_)) + 0.1)
        nearness *= nearness * nearness
        misfit = np.sqrt(nearness @ self.residuals_**2 / nearness.sum(axis=1))
        return values[:, 0], (values[:, 1:] - values[:, :1]) / np.sqrt(max(self.n_bootstrap, 1)), misfit

    def latent(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        own = Basis(self.basis_.recurrences, self.indices_)

        def evaluate(chunk: Array) -> tuple[Array, Any]:
            if not with_std:
                return own(chunk) @ self.table_[: len(self.indices_), 0], 0.0
            mean, apart, misfit = self._deviations(chunk)
            # One wild replicate would dominate a variance; three quarters of normal ones lie within 1.15σ.
            rank = 3 * self.n_bootstrap // 4
            scatter = np.partition(np.abs(apart), rank, axis=1)[:, rank] if self.n_bootstrap else 0.0
            return mean, np.hypot(scatter * np.sqrt(self.n_bootstrap) / 1.15, misfit)

        mean, std = in_chunks(evaluate, x, len(self.table_) // 4)
        return mean, std

    def error_covariance(self, x: Array) -> Array:
        _, apart, misfit = self._deviations(x)
        near = np.exp(-squared_distances(self._standard(x), self._standard(x)) / x.shape[1])
        return apart @ apart.T + np.outer(misfit, misfit) * near

    def _squares(self) -> Array:
        check_is_fitted(self)
        if self.warp_.bend:
            raise AttributeError(
                "A warped expansion has no moments or Sobol indices; fit it with warp=False."
            )
        return self.coefficients_[1:] ** 2

    @property
    def mean_(self) -> float:
        self._squares()
        return float(self.coefficients_[0])

    @property
    def variance_(self) -> float:
        return float(self._squares().sum())

    @property
    def sobol_total_(self) -> Array:
        return self._squares() @ (self.indices_[1:] > 0) / (self.variance_ or 1)

    @property
    def sobol_first_(self) -> Array:
        present = self.indices_[1:] > 0
        of_one_input = np.where(present.sum(axis=1) == 1, self._squares(), 0)
        return of_one_input @ present / (self.variance_ or 1)

    def _state(self) -> dict[str, Any]:
        return {
            "x": self.x_train_, "y": self.y_train_, "residuals": self.residuals_, "table": self.table_,
            "recurrences": self.basis_.recurrences, "indices": self.basis_.indices,
            "warp": astuple(self.warp_), "measure": self.measure_,
        }  # fmt: skip

    def _restore(self, state: dict[str, Any]) -> None:
        self.basis_ = Basis(np.array(state["recurrences"]), np.array(state["indices"]))
        self.table_, self.warp_ = np.array(state["table"]), Warp(*state["warp"])
        self.measure_ = state["measure"]
        self._finish(*(np.array(state[key], dtype=float) for key in ("x", "y", "residuals")))
