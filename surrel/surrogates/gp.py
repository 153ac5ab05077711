"""Gaussian-process regression that chooses its own kernel, scaling and nugget."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import clone

from surrel import limits
from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.surrogates.base import SPARE_RUNS, Surrogate, in_chunks
from surrel.surrogates.kernels import KERNELS
from surrel.surrogates.kriging import EVALUATIONS, Kriging, Structure, Training, initial
from surrel.surrogates.piecewise.surrogate import Piecewise
from surrel.surrogates.reduced import INPUTS_TO_REDUCE, ReducedProcess
from surrel.surrogates.scaling import Domain, with_and_without_logs
from surrel.surrogates.warp import Warp

TRENDS, STRUCTURES = ("auto", "constant", "linear"), ("plain", "auto")
Starts = list[tuple[Structure, Array]]
# Log odds against noise or a quadratic trend, which a few runs can suggest by chance; and against each
# component of a learnt direction. With a smaller gain, a direction predicted new runs worse than none.
TERM_PENALTY, _DIRECTION_PENALTY = 4.0, 1.2
# Few responses depend on more directions than this.
_MOST_DIRECTIONS = 4
# No kernel is the true one. So this many fits are averaged, with their log likelihoods divided by the second.
_MEMBERS, _SOFTENING = 3, 3.0
# The log variance at which a term starts, if it is to be faint.
_FAINT = -6.0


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

    def try_out(self, dimension: int = 1) -> None:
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

    def fit(self, X: Any, y: Any) -> Self:
        self.try_out()
        x, y = self._checked(X, y)
        warm = self.warm_start and hasattr(self, "members_") and x.shape[1] == self.x_train_.shape[1]
        return self.fit_from(self if warm else None, x, y, search=False)

    def forms(self, domain: Domain, step: float) -> list[Surrogate]:
        """One process in all inputs; among few, also kinks or a jump; among many, a few coordinates."""
        process = self._suited_to(domain, step).set_params(structure="auto")
        if (d := domain.sample.shape[1]) <= INPUTS_TO_REDUCE:
            return [process, *(Piecewise(domain, process.step, jumps) for jumps in (False, True))]
        return [ReducedProcess(domain, process), *([process] if d <= limits.UNREDUCED_INPUTS else [])]

    def _suited_to(self, domain: Domain, step: float) -> Self:
        return clone(self).set_params(
            log_inputs=domain.positive if self.log_inputs is None else self.log_inputs,
            warp=True,
            anchor=domain.anchor if self.anchor is None else self.anchor,
            step=self.step or step,
        )

    def fit_from(self, earlier: "GaussianProcess | None", x: Array, y: Array, search: bool) -> Self:
        """Fit to checked runs, from an earlier fit's hyperparameters and, with `search`, from scratch too."""
        return self._fit(x, y, self._usable_members(earlier), search=search)

    def _usable_members(self, earlier: "GaussianProcess | None") -> list[Kriging]:
        members = earlier.members_ if earlier else ()
        return [fit for fit in members if fit.structure.noisy or not self._rounded]

    @property
    def _rounded(self) -> bool:
        return bool(self.step) and self.nugget == "auto"

    def _fit(
        self, x: Array, y: Array, earlier: Sequence[Kriging], bend: float | None = None, search: bool = False
    ) -> Self:
        self._remember(x, y)
        if bend is None and not (self.warp and len(y) >= SPARE_RUNS - 2 and np.ptp(y) > 0):
            bend = 0.0
        if search or not earlier:
            fits = self._search(bend, [self._optimise(fit.structure, bend, fit.hyper) for fit in earlier[:1]])
        else:
            fits = [self._optimise(fit.structure, bend, fit.hyper, EVALUATIONS // 10) for fit in earlier]
        distinct = {fit.structure: fit for fit in sorted(fits, key=_cost, reverse=True)}
        best, *others = sorted(distinct.values(), key=_cost)[:_MEMBERS]
        # Members are averaged in the warped output, so all take the best one's warp.
        rewarped = [
            self._optimise(fit.structure, best.bend, np.r_[fit.hyper[:-1], best.hyper[-1]], EVALUATIONS // 10)
            for fit in others
            if _cost(fit) - _cost(best) < 3 * _SOFTENING  # or its weight would be under 5%
        ]
        return self._adopt([best, *rewarped], [_cost(fit) for fit in (best, *rewarped)])

    def _remember(self, x: Array, y: Array) -> None:
        self.x_train_, self.y_train_, self.n_features_in_ = x, y, x.shape[1]
        self.warp_ = Warp.around(y, self.anchor)
        self._logged = [j for j in (() if self.log_inputs is None else self.log_inputs) if x[:, j].min() > 0]
        self._scaling = with_and_without_logs(x, self._logged)

    def standardised(self, x: Array) -> dict[bool, Array]:
        """The inputs as the kernels see them: without logarithms and, if any are positive, with them."""
        return {logs: scaling(x) for logs, scaling in self._scaling.items()}

    def _features(self, x: Array, logs: bool) -> tuple[Array, Array]:
        """Standardised inputs and the columns of the fixed trend."""
        standard = self._scaling[logs and bool(self._logged)](x)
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
        self, structure: Structure, bend: float | None, start: Array, iterations: int = EVALUATIONS
    ) -> Kriging:
        return Kriging.optimised(structure, self._training(structure, bend), start, iterations)

    def _search(self, bend: float | None, known: list[Kriging]) -> list[Kriging]:
        """One change of structure after another is tried on the best fit so far."""
        d, kernel = self.x_train_.shape[1], KERNELS[0] if self.kernel == "auto" else self.kernel
        noise = 2 * np.log(self._rounding) + 2 if self._rounded else _FAINT
        logs = known[0].structure.logs if known else bool(self._logged)
        plain = Structure(kernel, self.trend == "auto", logs, self._rounded)
        fits = [*known, *(self._optimise(plain, bend, initial(d, side, noise)) for side in (-1, 1))]
        changes = [
            self._other_scale,
            self._other_kernels,
            self._other_noise,
            self._with_curvature,
            self._with_a_direction,
        ]
        while changes:
            best = min(fits, key=_cost)
            fits += [self._optimise(structure, bend, start) for structure, start in changes.pop(0)(best)]
            before, now = best.structure, min(fits, key=_cost).structure
            if now.directions > before.directions:
                changes = [self._other_kernels, self._other_noise, self._with_a_direction]
            elif now.noisy > before.noisy:  # the gain may have come from the new start alone
                changes.insert(0, self._other_noise)
        return fits

    def _other_scale(self, fit: Kriging) -> Starts:
        return [(replace(fit.structure, logs=not fit.structure.logs), fit.hyper)] if self._logged else []

    def _other_kernels(self, fit: Kriging) -> Starts:
        kernels = [kernel for kernel in KERNELS if kernel != fit.structure.kernel and self.kernel == "auto"]
        return [(replace(fit.structure, kernel=kernel), fit.hyper) for kernel in kernels]

    def _other_noise(self, fit: Kriging) -> Starts:
        n, d = self.x_train_.shape
        if self.nugget != "auto" or self._rounded or n < SPARE_RUNS:
            return []
        if fit.structure.noisy:
            return [(replace(fit.structure, noisy=False), fit.hyper)]
        # Noise is otherwise explained by a rough kernel with short lengths. It may also be mere rounding.
        smooth = replace(
            fit.structure, noisy=True, kernel=KERNELS[0] if self.kernel == "auto" else self.kernel
        )
        starts = initial(d, 2, _FAINT)[:-1], np.r_[fit.hyper[: d + 1], 2 * _FAINT]
        return [(smooth, np.r_[start, fit.hyper[d + 2 :]]) for start in starts]

    def _with_curvature(self, fit: Kriging) -> Starts:
        n, d = self.x_train_.shape
        is_allowed = self.structure == self.trend == "auto" and not fit.structure.quadratic
        if not is_allowed or d < 2 or n < d + SPARE_RUNS:
            return []
        # Faintly beside the kernel, and as one curvature in its place.
        beside, instead = (
            np.insert(fit.hyper, d + 2, logs) for logs in ((_FAINT / 2, _FAINT / 2), (_FAINT, 0))
        )
        instead[d] = _FAINT
        return [(replace(fit.structure, quadratic=True), start) for start in (beside, instead)]

    def _with_a_direction(self, fit: Kriging) -> Starts:
        (n, d), count = self.x_train_.shape, fit.structure.directions + 1
        if self.structure == "plain" or count > min(_MOST_DIRECTIONS, d - 1, (n - SPARE_RUNS) // d):
            return []
        structure = replace(fit.structure, directions=count)
        return [(structure, np.r_[fit.hyper[:-1], way, fit.hyper[-1]]) for way in fit.promising_directions()]

    def _adopt(self, members: list[Kriging], costs: Sequence[float]) -> Self:
        self.members_, self.costs_, self.weights_ = members, costs, softmax(-np.divide(costs, _SOFTENING))
        best = members[int(self.weights_.argmax())]
        self.warp_ = replace(self.warp_, bend=best.bend)
        self.kernel_ = best.structure.kernel
        # Directions predict well long before the runs can pay for their every component.
        unit = best.freedom * (np.log(2 * np.pi) + 1) / 2 + len(self.y_train_) * np.log(self.warp_.half_range)
        self.log_evidence_ = -(min(costs) + best.directions.size + unit)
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
        return {
            "x": self.x_train_,
            "y": self.y_train_,
            "bend": self.warp_.bend,
            "members": members,
            "costs": self.costs_,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self._remember(np.array(state["x"], dtype=float), np.array(state["y"], dtype=float))
        saved = [(Structure(*member["structure"]), np.array(member["hyper"])) for member in state["members"]]
        members = [Kriging(form, self._training(form, state["bend"]), hyper) for form, hyper in saved]
        self._adopt(members, state.get("costs") or [*map(_cost_in_formats_1_and_2, members)])


def _cost(fit: Kriging) -> float:
    """Minus the log likelihood, with a penalty for each freedom that could be fitted to chance."""
    terms = fit.structure.noisy + fit.structure.quadratic
    return fit.cost + _DIRECTION_PENALTY * fit.directions.size + TERM_PENALTY * terms


def _cost_in_formats_1_and_2(fit: Kriging) -> float:
    """These did not store it, and it sets the members' weights."""
    penalties = 2 * fit.directions.size + 4 * fit.structure.noisy + 5 * fit.structure.quadratic
    return fit.cost - fit.prior()[0] + fit.prior(anisotropy=1, spread=1, log_length=0.7)[0] + penalties
