"""The decoupled multi-probability density evolution method (Luo et al.).

Epistemic values get a pseudo distribution and join the random inputs. Representative points of that augmented
space give the joint density of response and epistemic values, and so the conditional one. The response's
p-box is the envelope of its conditional CDFs, or of their mixtures over a free p-box.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
from scipy.special import betaincinv, ndtri

from surrel import limits
from surrel.arrays import Array, effective_size
from surrel.errors import InputError, SolverError, suggest
from surrel.estimators.pdem import mixing
from surrel.estimators.pdem.conditioning import best_bandwidth, local_weights
from surrel.estimators.pdem.li_chen import Factor
from surrel.estimators.pdem.representative import VORONOI_DIMENSIONS, representative_points
from surrel.inputs.parameters import naming
from surrel.inputs.space import Space
from surrel.methods.fuzzy import alpha_levels
from surrel.methods.kinds import kinds, treatment
from surrel.problem import Problem
from surrel.refinement.densities import Augmented, Family, OnModel, OnSurrogate
from surrel.refinement.estimates import Answer, Probability, Quantity
from surrel.refinement.events import Event
from surrel.refinement.inquiry import Inquiry
from surrel.refinement.loop import refine
from surrel.refinement.options import Options, Settings, check_count
from surrel.refinement.predictor import Direct
from surrel.refinement.search import Search
from surrel.results.densities import Densities

EXTREMES: dict[str, Callable[[Array], Array]] = {
    "absmax": lambda history: np.abs(history).max(axis=1),
    "max": lambda history: history.max(axis=1),
    "min": lambda history: history.min(axis=1),
}
# On a surrogate, `tol` covers both bounds at these probabilities from either end.
_TAILS = (1e-3, 0.03, 0.3)


@dataclass(frozen=True)
class Solution:
    family: Family
    label: str
    pf_bounds: list[list[float]] | None = None
    factors: dict[str, Factor] = field(default_factory=dict)
    point_weights: Callable[[Any], Array] | None = None


def mpdem(
    problem: Problem,
    points: int | None = None,
    *,
    response: str | None = None,
    levels: int | Sequence[float] = 11,
    conditional: Callable[[Array], Any] | None = None,
    extreme: str = "absmax",
    **options: Unpack[Options],
) -> Densities:
    """Conditional densities and the p-box of a response.

    Parameters
    ----------
    points : int
        Representative points: by default 8192 on a surrogate, and 800 runs with ``surrogate=None``.
    response : str, optional
        A named response to analyse in place of the limit state.
    levels
        For fuzzy inputs, as for `fuzzy_probability`.
    conditional : function, optional
        An analytical conditional density: from an array of the model's values to a frozen SciPy
        distribution of the quantity of interest, such as ``lambda variance: norm(0, variance**0.5)``.
    extreme : "absmax", "max" or "min"
        What stands for a response that is a time history, which needs ``surrogate=None``.
    **options
        As for `failure_probability`.
    """
    settings, augmented = Settings.of(options), Augmented(Space(problem.map))
    count = (800 if settings.surrogate is None else 8192) if points is None else points
    _check(augmented, settings, count, conditional, extreme)
    alphas = alpha_levels(levels) if "fuzzy" in kinds(problem) else np.zeros(1)
    notes = treatment(problem, ["interval", "fuzzy", *["moments"] * (len(augmented.boxes) == 1)])
    is_limit_state = response is None and conditional is None
    asked = problem if response is None or settings.surrogate is None else problem.with_limit_state(response)
    rng = np.random.default_rng(settings.seed)
    aleatory = (
        OnSurrogate.points(count, len(augmented.aleatory), rng) if settings.surrogate is not None else None
    )

    def question(inquiry: Inquiry) -> Answer[Solution]:
        if isinstance(inquiry.predictor, Direct):
            solution, quantities = _on_model(
                inquiry.predictor, augmented, count, response, conditional, extreme, rng
            )
            return Answer(solution, quantities, notes)
        own = aleatory or OnSurrogate.points(8192, len(augmented.aleatory), inquiry.points.rng(7))
        plain = OnSurrogate(augmented, None, inquiry.predictor, own)
        quantities, pf_bounds = _band(inquiry, plain, alphas, is_limit_state)
        family = OnSurrogate(augmented, conditional, inquiry.predictor, own)
        return Answer(Solution(family, response or problem.limit.label, pf_bounds), quantities, notes)

    if settings.surrogate is None and settings.max_calls is not None and settings.max_calls < count:
        raise InputError(
            f"{count} points need as many runs, but max_calls is {settings.max_calls}. Lower points."
        )
    outcome = refine(asked, replace(settings, all_values=True), question)
    solution, constrained = outcome.content, any(box.has_moments for box in augmented.boxes)
    y = solution.family.thresholds(100 if constrained else 800)
    y = np.union1d(y, [0.0]) if y[0] < 0 < y[-1] else y
    cdfs = np.array([solution.family.pbox(y, alpha)[0] for alpha in alphas])
    lower, upper = np.minimum.accumulate(cdfs[::-1, 0])[::-1], np.maximum.accumulate(cdfs[::-1, 1])[::-1]
    pf_bounds = solution.pf_bounds
    if is_limit_state and y[0] < 0 < y[-1] and (pf_bounds is None or constrained):
        pf_bounds = np.c_[lower[:, y == 0], upper[:, y == 0]].tolist()
    return Densities(
        response=solution.label, alphas=alphas, y=y, lower_cdf=lower, upper_cdf=upper, pf_bounds=pf_bounds,
        conditionals=_pictured(solution.family, y), evolution=_evolution(solution), family=solution.family,
        factors=solution.factors, point_weights=solution.point_weights, **outcome.common,
    )  # fmt: skip


def _check(augmented: Augmented, settings: Settings, count: int, conditional: Any, extreme: str) -> None:
    check_count("points", count, 32, min(limits.REPRESENTATIVE_POINTS, 10**8 // augmented.space.dimension))
    if extreme not in EXTREMES:
        raise InputError(f"There is no extreme '{extreme}'. {suggest(extreme, EXTREMES)}")
    if settings.first_order:
        raise InputError(
            "mpdem finds whole distributions, which FORM and SORM do not. Leave out the estimator."
        )
    if not augmented.aleatory and not augmented.boxes:
        raise InputError(
            "mpdem needs a random input or a free p-box; with sets alone there is no distribution."
        )
    if conditional and len(augmented.boxes) > 1:
        raise InputError("An analytical conditional density goes with at most one free p-box.")
    for name, box in zip(augmented.names[len(augmented.sets) :], augmented.boxes, strict=True):
        if box.has_moments:
            with naming(f"Input '{name}'"):
                mixing.by_programme(box, nodes := mixing.nodes_of(box, 300), np.zeros((len(nodes), 1)))


def _band(
    inquiry: Inquiry, family: Family, alphas: Array, with_pf: bool
) -> tuple[list[Quantity], list[list[float]] | None]:
    """The probabilities that the surrogate must get right: both bounds, from the middle into each tail."""
    augmented, y, quantities = family.augmented, family.thresholds(120), []
    bounds, where = family.pbox(y, alphas[0], rough=True)
    for side, name in enumerate(("lower", "upper")[: 1 + bool(augmented.names)]):
        near = None
        for above, tail in ((above, tail) for above in (False, True) for tail in _TAILS):
            scores = ndtri(np.clip(bounds[side], 1e-12, 1 - 1e-12))
            threshold = float(np.interp(ndtri(1 - tail if above else tail), scores, y))
            sets = where[side, np.abs(y - threshold).argmin()]
            sense = (1 if bool(side) != above else -1) * bool(augmented.boxes)
            event = Event(augmented.space, augmented.theta(sets), sense, threshold, above)
            near = inquiry.estimate(event, near, inquiry.settings.tol / 2)
            probability = near.probability
            if not augmented.boxes and tail > 0.01:  # the representative points have an error of their own
                miss = abs(abs(above - family.cdf(np.array([threshold]), sets[None]).item()) - near.value)
                probability = replace(probability, sampling=(max(probability.sampling[0], miss),) * 2)
            quantities.append(Quantity(f"{'1 − ' * above}{name} CDF at {threshold:.4g}", probability, [near]))
    if not with_pf or not (inquiry.problem.limit_state is not None or y[0] < 0 < y[-1]):
        return quantities, None
    boxes = [augmented.parameters.box(alpha) for alpha in alphas]
    cuts = Search(inquiry, augmented.space).bounds(boxes, [f" pf at α = {alpha:.3g}" for alpha in alphas])
    return quantities + [end for cut in cuts for end in cut], [
        [end.probability.value for end in cut] for cut in cuts
    ]


def _on_model(
    model: Direct,
    augmented: Augmented,
    count: int,
    response: str | None,
    conditional: Any,
    extreme: str,
    rng: Any,
) -> tuple[Solution, list[Quantity]]:
    problem, random = model.problem, len(augmented.aleatory)
    unit, probabilities = representative_points(count, random + len(augmented.names), rng)
    # The pseudo distribution of a set favours its ends, where the bounds usually lie.
    sets = slice(random, random + len(augmented.sets))
    unit[:, sets] = betaincinv(0.35, 0.35, unit[:, sets])
    x = augmented.physical(
        ndtri(unit[:, :random]), augmented.lower + unit[:, random:] * (augmented.upper - augmented.lower)
    )
    responses = model.responses(x, keep=True, check=response is None)
    if response is not None and response not in responses:
        raise SolverError(f"The model has no response '{response}'. {suggest(response, responses)}")
    if (
        response is None
        and problem.limit_state is None
        and len(responses) == 1
        and next(iter(responses.values())).ndim > 1
    ):
        (response,) = responses
    values = model.limit_state(responses, x) if response is None else responses[response]
    label = response or problem.limit.label
    if values.ndim > 1:
        values, label = EXTREMES[extreme](values.reshape(count, -1)), f"{extreme} of {label}"
    good = np.isfinite(values)
    unit, lost, probabilities = (
        unit[good, random:],
        float(probabilities[~good].sum()),
        probabilities[good] / probabilities[good].sum(),
    )
    family = OnModel(augmented, conditional, unit, values[good], probabilities)

    histories = {name: y[good].reshape(good.sum(), -1) for name, y in responses.items()}
    cells = int(np.clip(4 * np.sqrt(count), 40, 400))
    factors = {name: Factor.solve(y, cells) for name, y in histories.items() if y.size < 5e6}
    snapshots = np.hstack([y[:, :: y.shape[1] // 4 + 1] for y in histories.values()])
    bandwidth = best_bandwidth(unit, probabilities, snapshots)

    def point_weights(theta: Any) -> Array:
        return local_weights(unit, probabilities, augmented.unit(augmented.vector(theta))[None], bandwidth)[0]

    return Solution(family, label, None, factors, point_weights), _resampled_error(
        family, values[good], lost, response is None and conditional is None
    )


def _resampled_error(family: OnModel, values: Array, lost: float, with_pf: bool) -> list[Quantity]:
    """The error of each bound at its median and at 0, from the scatter between halves of the points."""
    y, unit, probabilities = family.thresholds(60), family.conditioned.unit, family.conditioned.probabilities
    with_pf = with_pf and y[0] < 0 < y[-1]
    y = np.union1d(y, [0.0] * int(with_pf))
    bounds = family.pbox(y, 0.0, rough=True)[0]
    # In few dimensions, blocks of a Sobol sequence are as evenly spread as the whole; random halves are not.
    blocks = np.arange(len(values)) // 2 ** max(int(np.log2(len(values))) - 3, 0)
    if family.augmented.space.dimension > VORONOI_DIMENSIONS:
        blocks = np.random.default_rng(0).integers(8, size=len(values))
    halves = [np.flatnonzero(blocks // size % 2 == side) for size in (1, 2, 4) for side in (0, 1)]
    others = [
        OnModel(family.augmented, family.analytical, unit[r], values[r], np.ones(len(r))) for r in halves
    ]
    apart = np.array([other.pbox(y, 0.0, rough=True)[0] for other in others]) - bounds
    spreads = np.maximum(2 * np.sqrt(np.mean(apart**2, axis=0)), 1 / effective_size(probabilities))
    quantities = []
    for side, name in enumerate(("lower", "upper")):
        median = int(np.abs(bounds[side] - 0.5).argmin())
        columns = {f"{name} CDF at {y[median]:.4g}": median} | (
            {f"{name} pf": int(np.searchsorted(y, 0))} if with_pf else {}
        )
        for label, column in columns.items():
            value, spread = float(bounds[side, column]), float(spreads[side, column])
            quantities.append(
                Quantity(label, Probability(value, sampling=(spread, spread), unknown=(lost, lost)), [])
            )
    return quantities


def _pictured(family: Family, y: Array) -> list[dict[str, Any]]:
    augmented = family.augmented
    if family.size == 1 and not family.analytical:
        return []
    inward = np.r_[np.zeros(len(augmented.sets)), np.full(len(augmented.boxes), 0.25)] * (
        augmented.upper - augmented.lower
    )
    places = (
        np.unique([augmented.lower + inward, augmented.vector(None), augmented.upper - inward], axis=0)
        if augmented.names
        else np.zeros((1, 0))
    )
    cdf = family.cdf(y, places)
    shown = y[(cdf.max(axis=0) > 1e-4) & (cdf.min(axis=0) < 1 - 1e-4)]
    shown = shown if len(shown) > 1 else y
    grid = np.linspace(shown[0], shown[-1], 200)
    return [
        {
            "theta": dict(zip(augmented.names, e.tolist(), strict=True)),
            "y": grid.tolist(),
            "pdf": family.pdf(grid, e).tolist(),
        }
        for e in places
    ]


def _evolution(solution: Solution) -> dict[str, Any] | None:
    for name, factor in solution.factors.items():
        if len(factor.starts) > 1 and solution.point_weights:
            every = len(factor.starts) // 150 + 1
            density = np.maximum(factor.total(solution.point_weights(None))[::every], 0)
            return {
                "response": name,
                "every": every,
                "y": factor.grid.tolist(),
                "pdf": np.float32(density).round(8).tolist(),
            }
    return None
