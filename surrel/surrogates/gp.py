"""Gaussian-process regression that chooses its own kernel, scaling and nugget."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from itertools import product
from numbers import Real
from typing import Any, Self

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.surrogates.base import Surrogate, in_chunks
from surrel.surrogates.kernels import KERNELS
from surrel.surrogates.kriging import TYPICAL_LOG_LENGTH, Kriging, Structure, Training, initial
from surrel.surrogates.warp import Warp

TRENDS, STRUCTURES = ("auto", "constant", "linear"), ("plain", "auto")
# Log odds that noise must overcome: with few runs, unexplained curvature looks just like it.
_NOISE_PENALTY = 4.0
# Log odds against a quadratic trend, and against each component of a learnt direction. With a smaller gain
# than this, a direction predicted new runs worse than none on the engineering problems.
_QUADRATIC_PENALTY, _DIRECTION_PENALTY = 5.0, 2.0
# Either needs so many runs beyond its own parameters. Few responses depend on more directions than this.
_SPARE_RUNS, _MOST_DIRECTIONS = 10, 4
# Log variances from which a quadratic trend starts: beside the kernel, and as one curvature in its place.
_FAINT_CURVATURES, _STRONG_CURVATURES, _FAINT_SIGNAL = (-3.0, -3.0), (-6.0, 0.0), -6.0
# Fits at least this likely, relative to the best, stay in the average.
_KEPT_ODDS, _MEMBERS = 0.05, 3
# No kernel is the true one, so the likelihood's verdict between them is softened.
_TEMPERATURE = 3.0
# Evaluations of the likelihood: from scratch, from the last fit, and when only the warp has changed.
_COLD_EVALUATIONS, _WARM_EVALUATIONS, _REWARP_EVALUATIONS = 40, 12, 8
# Beyond so many runs, a few more hardly move the hyperparameters, and so many evaluations suffice.
_SETTLED_RUNS, _SETTLED_EVALUATIONS = 60, 2
# Fewer runs cannot tell a warp, or noise, from curvature.
_RUNS_FOR_A_WARP, _RUNS_FOR_A_NUGGET = 5, 7
# Log nuggets to start from: rounding in the last digits, and a few percent of noise.
_NUGGET_STARTS = (-12.0, -4.0)


class GaussianProcess(Surrogate):
    """A Gaussian process (Kriging) with a length scale for each input: the default surrogate.

    It passes through the runs, and its error bar grows with the distance from them. It is a scikit-learn
    estimator, and needs no scaling of the data.

    Parameters
    ----------
    kernel : {"auto", "squared_exponential", "matern52", "matern32"}, default "auto"
        How smooth the response is, from very to barely. "auto" averages them by their likelihood.
    trend : {"auto", "constant", "linear"}, default "auto"
        "auto" adds a linear trend as far as the likelihood asks for one.
    nugget : "auto" or float, default "auto"
        Noise variance as a share of the process variance. "auto" takes one only on clear evidence.
    log_inputs : list of int, optional
        Columns that are always positive; their logarithms are used if that fits better.
    warp : bool, default False
        Fit a logarithmic warp of the output too. Predictions are then medians.
    anchor : float, optional
        An output that the warp must leave attainable, such as a threshold.
    warm_start : bool, default False
        Start from the last fit's kernels and hyperparameters.
    step : float, default 0.0
        The spacing to which outputs were rounded. An "auto" nugget then covers at least that.
    structure : {"plain", "auto"}, default "plain"
        "auto" also tries a quadratic trend, and learns up to four directions along which the response
        bends, such as a ratio of two inputs. The methods use it.

    Attributes
    ----------
    kernel_ : str
        The likeliest kernel.
    loo_predictions_ : array
        Each training output as the other runs predict it.
    loo_error_ : float
        Their mean squared error, as a share of the variance of the outputs.

    References
    ----------
    Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, chapters 2, 4 and 5.

    Examples
    --------
    >>> import numpy as np, surrel as sr
    >>> x = np.linspace(0, 6, 12)[:, None]
    >>> mean, std = sr.GaussianProcess().fit(x, np.sin(x[:, 0])).predict([[1.0]], return_std=True)
    >>> round(float(mean[0]), 3)
    0.841
    """

    def __init__(
        self,
        kernel: str = "auto",
        trend: str = "auto",
        nugget: float | str = "auto",
        log_inputs: Sequence[int] | None = None,
        warp: bool = False,
        anchor: float | None = None,
        warm_start: bool = False,
        step: float = 0.0,
        structure: str = "plain",
    ) -> None:
        self.kernel, self.trend, self.nugget, self.log_inputs = kernel, trend, nugget, log_inputs
        self.warp, self.anchor, self.warm_start, self.step = warp, anchor, warm_start, step
        self.structure = structure

    def fit(self, X: Any, y: Any) -> Self:
        for option, value, choices in (
            ("kernel", self.kernel, ("auto", *KERNELS)),
            ("trend", self.trend, TRENDS),
            ("structure", self.structure, STRUCTURES),
        ):
            if value not in choices:
                raise InputError(f"There is no {option} '{value}'. {suggest(value, choices)}")
        if self.nugget != "auto" and (isinstance(self.nugget, str) or not self.nugget >= 0):
            raise InputError(f"nugget must be 'auto' or a number of at least 0, not {self.nugget!r}.")
        if not (isinstance(self.step, Real) and 0 <= float(self.step) < np.inf):
            raise InputError(f"step must be a number of at least 0, not {self.step!r}.")
        x, y = self._checked(X, y)
        warm = self.warm_start and hasattr(self, "members_") and x.shape[1] == self.x_train_.shape[1]
        return self.fit_from(self if warm else None, x, y, search=False)

    def fit_from(self, earlier: "GaussianProcess | None", x: Array, y: Array, search: bool) -> Self:
        """Fit to checked runs, from an earlier fit's hyperparameters and, with `search`, from scratch too."""
        starts = [
            fit for fit in (earlier.members_ if earlier else ()) if fit.structure.noisy or not self._rounded
        ]
        return self._fit(x, y, starts[:1] if search else starts, search=search)

    @property
    def _rounded(self) -> bool:
        return bool(self.step) and self.nugget == "auto"

    def _fit(
        self, x: Array, y: Array, earlier: Sequence[Kriging], bend: float | None = None, search: bool = False
    ) -> Self:
        self._remember(x, y)
        if bend is None and not (self.warp and len(y) >= _RUNS_FOR_A_WARP and np.ptp(y) > 0):
            bend = 0.0
        evaluations = _COLD_EVALUATIONS if search else _WARM_EVALUATIONS
        if not search and len(y) > _SETTLED_RUNS:
            evaluations = _SETTLED_EVALUATIONS
        fits = [self._optimise(fit.structure, bend, fit.hyper, evaluations) for fit in earlier]
        if search or not earlier:
            fits = self._search(bend, fits)
        fits = list({fit.structure: fit for fit in sorted(fits, key=_cost, reverse=True)}.values())
        # Members are averaged in the warped output, so all take the best one's warp.
        best = min(fits, key=_cost)
        kept = [
            fit
            for fit in sorted(fits, key=_cost)[:_MEMBERS]
            if _cost(fit) - _cost(best) < -_TEMPERATURE * np.log(_KEPT_ODDS)
        ]
        members = [best] + [
            fit
            if fit.bend == best.bend
            else self._optimise(fit.structure, best.bend, self._bent(fit, best), _REWARP_EVALUATIONS)
            for fit in kept[1:]
        ]
        return self._adopt(members)

    @staticmethod
    def _bent(fit: Kriging, like: Kriging) -> Array:
        return np.r_[fit.hyper[:-1], like.hyper[-1]]

    def _remember(self, x: Array, y: Array) -> None:
        self.x_train_, self.y_train_, self.n_features_in_ = x, y, x.shape[1]
        self.warp_ = Warp.around(y, self.anchor)
        self._logged = [j for j in (() if self.log_inputs is None else self.log_inputs) if x[:, j].min() > 0]
        self._scaling = {}
        for logs in {False, bool(self._logged)}:
            columns = self._with_logs(x) if logs else x
            spread = columns.std(axis=0)
            varies = spread > 1e-14 * np.abs(columns).max(axis=0)
            self._scaling[logs] = (
                columns.mean(axis=0),
                np.where(varies, spread, np.maximum(np.abs(columns[0]), 1)),
            )

    def _with_logs(self, x: Array) -> Array:
        x = x.copy()
        x[:, self._logged] = np.log(np.maximum(x[:, self._logged], 1e-300))
        return x

    def _standard(self, x: Array, logs: bool) -> Array:
        centre, spread = self._scaling[logs]
        return ((self._with_logs(x) if logs else x) - centre) / spread

    def standardised(self, x: Array) -> dict[bool, Array]:
        """The inputs as the kernels see them: without logarithms and, if any are positive, with them."""
        return {logs: self._standard(x, logs) for logs in self._scaling}

    def _features(self, x: Array, logs: bool) -> tuple[Array, Array]:
        """Standardised inputs and the columns of the fixed trend."""
        standard = self._standard(x, logs and bool(self._logged))
        return standard, self._basis(x, standard)

    def _basis(self, x: Array, standard: Array) -> Array:
        ones = np.ones((len(x), 1))
        if self.trend == "linear" and len(self.y_train_) > x.shape[1] + 1:
            return np.c_[ones, standard[:, np.ptp(self.x_train_, axis=0) > 0]]
        return ones

    def _training(self, structure: Structure, bend: float | None) -> Training:
        standard, basis = self._features(self.x_train_, structure.logs)
        nugget = 0.0 if isinstance(self.nugget, str) else self.nugget
        return Training(standard, self.warp_.scaled(self.y_train_), basis, nugget, bend, self._rounding)

    @property
    def _rounding(self) -> float:
        return self.step / np.sqrt(12) / self.warp_.half_range

    def _optimise(
        self, structure: Structure, bend: float | None, start: Array, iterations: int = _COLD_EVALUATIONS
    ) -> Kriging:
        return Kriging.optimised(structure, self._training(structure, bend), start, iterations)

    def _search(self, bend: float | None, known: list[Kriging]) -> list[Kriging]:
        n, d = self.x_train_.shape
        kernels = KERNELS if self.kernel == "auto" else (self.kernel,)
        fits: list[Kriging] = []
        for logs, kernel in product(self._scaling, kernels):
            structure = Structure(kernel, self.trend == "auto", logs, self._rounded)
            noise = 2 * np.log(self._rounding) + 2 if self._rounded else -8.0
            # The first kernel starts from a short and a long length scale; the others start where it ended.
            earlier = [fit.hyper for fit in fits if fit.structure.logs == logs][-1:]
            starts = earlier or [
                initial(d, length, noise) for length in (-TYPICAL_LOG_LENGTH, TYPICAL_LOG_LENGTH)
            ]
            fits.append(min((self._optimise(structure, bend, start) for start in starts), key=_cost))
        if self.nugget == "auto" and n >= _RUNS_FOR_A_NUGGET:
            best = min(fits, key=_cost)
            structure = replace(best.structure, noisy=True, kernel=kernels[0])
            starts = [
                np.r_[initial(d, TYPICAL_LOG_LENGTH, level)[:-1], best.hyper[-1]] for level in _NUGGET_STARTS
            ]
            noisy = min((self._optimise(structure, bend, start) for start in starts), key=_cost)
            if noisy.cost < best.cost - 1:  # otherwise it is just the same fit again
                fits.append(noisy)
        fits += known
        return fits + self._elaborated(min(fits, key=_cost), bend) if self.structure == "auto" else fits

    def _elaborated(self, best: Kriging, bend: float | None) -> list[Kriging]:
        """Fits with a quadratic trend, and with one learnt direction after another, while they pay."""
        (n, d), fits = self.x_train_.shape, list[Kriging]()
        if d < 2 or n < d + _SPARE_RUNS:
            return fits
        if self.trend == "auto" and not best.structure.quadratic:
            beside, instead = (
                np.insert(best.hyper, d + 2, logs) for logs in (_FAINT_CURVATURES, _STRONG_CURVATURES)
            )
            instead[d] = _FAINT_SIGNAL
            structure = replace(best.structure, quadratic=True)
            fits.append(
                min((self._optimise(structure, bend, start) for start in (beside, instead)), key=_cost)
            )
            best = min(best, fits[-1], key=_cost)
        most = min(_MOST_DIRECTIONS, d - 1, (n - _SPARE_RUNS) // d)
        for count in range(best.structure.directions + 1, most + 1):
            structure = replace(best.structure, directions=count)
            starts = [np.r_[best.hyper[:-1], way, best.hyper[-1]] for way in best.promising_directions()]
            fit = min((self._optimise(structure, bend, start) for start in starts), key=_cost)
            if _cost(fit) > _cost(best):
                break
            fits.append(best := fit)
        if best.structure.directions:  # the kernel and the nugget were chosen without them
            kernels = KERNELS if self.kernel == "auto" else (self.kernel,)
            others = {replace(best.structure, kernel=kernel, noisy=self._rounded): 0 for kernel in kernels}
            fits += [self._optimise(other, bend, best.hyper) for other in others if other != best.structure]
        return fits

    def _adopt(self, members: list[Kriging]) -> Self:
        costs = np.array([_cost(member) for member in members])
        odds = np.exp((costs.min() - costs) / _TEMPERATURE)
        self.members_, self.weights_ = members, odds / odds.sum()
        best = members[int(costs.argmin())]
        self.warp_ = replace(self.warp_, bend=best.bend)
        self.kernel_, self.freedom_ = best.structure.kernel, best.freedom
        # Minus the log likelihood of the scaled outputs, with the constant that the members leave out.
        self.cost_ = (
            best.cost
            + _DIRECTION_PENALTY * best.directions.size
            + 0.5 * best.freedom * np.log(2 * np.pi * np.e)
        )
        self.noise_ = float(np.sqrt(self.weights_ @ [member.nugget * member.variance for member in members]))
        self._record_loo(self.y_train_, self.weights_ @ [member.leave_one_out()[0] for member in members])
        return self

    def latent(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        def evaluate(chunk: Array) -> tuple[Array, Any]:
            features = {
                logs: self._features(chunk, logs) for logs in {m.structure.logs for m in self.members_}
            }
            if not with_std:
                return self.weights_ @ [m.mean(*features[m.structure.logs]) for m in self.members_], 0.0
            each = np.array([m.mean_and_variance(*features[m.structure.logs]) for m in self.members_])
            mean = self.weights_ @ each[:, 0]
            return mean, np.sqrt(self.weights_ @ (each[:, 1] + (each[:, 0] - mean) ** 2))

        mean, std = in_chunks(evaluate, x, len(self.y_train_))
        return mean, std

    def error_covariance(self, x: Array) -> Array:
        features = [self._features(x, member.structure.logs) for member in self.members_]
        means = np.array([member.mean(*f) for member, f in zip(self.members_, features, strict=True)])
        apart = means - self.weights_ @ means
        within = [member.covariance(*f) for member, f in zip(self.members_, features, strict=True)]
        return np.tensordot(self.weights_, within, 1) + (apart.T * self.weights_) @ apart

    def _state(self) -> dict[str, Any]:
        members = [
            {"structure": astuple(member.structure), "hyper": member.hyper} for member in self.members_
        ]
        return {"x": self.x_train_, "y": self.y_train_, "bend": self.warp_.bend, "members": members}

    def _restore(self, state: dict[str, Any]) -> None:
        self._remember(np.array(state["x"], dtype=float), np.array(state["y"], dtype=float))
        saved = [(Structure(*member["structure"]), np.array(member["hyper"])) for member in state["members"]]
        self._adopt([Kriging(form, self._training(form, state["bend"]), hyper) for form, hyper in saved])


def _cost(fit: Kriging) -> float:
    """Minus the log likelihood, with a penalty for each freedom that could be fitted to chance."""
    cost = fit.cost + _DIRECTION_PENALTY * fit.directions.size
    if fit.structure.noisy:
        cost += _NOISE_PENALTY
    if fit.structure.quadratic:
        cost += _QUADRATIC_PENALTY
    return cost
