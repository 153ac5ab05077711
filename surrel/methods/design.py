"""Reliability-based design: the least cost at which the greatest admissible pf meets a target."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from surrel.errors import InputError
from surrel.life.design_search import LifeDesignSearch
from surrel.methods.catalogue import cheapest_in_catalogue, combinations
from surrel.methods.fuzzy import alpha_levels
from surrel.methods.kinds import kinds, treatment
from surrel.methods.lifetime import assumptions, plan_of
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings
from surrel.outer_loop.design_search import DesignSearch, Found, Requirement
from surrel.outer_loop.objective import Objective
from surrel.probability.estimates import Computed, CurveEstimate, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.problem import Problem
from surrel.problem.limit_state import LimitState, Series
from surrel.refinement import records
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results.decisions import OptimalDesign
from surrel.results.target import Target

# The cost is known to this share of `tol`: by default, no design may be 1% cheaper.
_COST_SHARE = 0.2
# A variable this near an end of its range, as a share of it, is at that end.
_AT_AN_END = 1e-6
# The search takes steps in shares of each range, and is coarse for a value that is under this share of it.
_LOST_IN_THE_RANGE = 1e-3


@dataclass(frozen=True)
class _Levels:
    objective: Objective
    found: list[Found]
    """At each α, rising."""


@with_shared_options
def design(
    problem: Problem,
    cost: Any = None,
    *,
    target_beta: Any = None,
    target_pf: Any = None,
    consequence_class: str | None = None,
    reference_period: float | str | None = None,
    constraints: Sequence[Any] = (),
    levels: int | Sequence[float] = 5,
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> OptimalDesign:
    """The cheapest values of the `Design` variables that meet a target reliability.

    The target holds for the worst value of every set, and for the upper end of pf's 95% interval.

    Parameters
    ----------
    problem : Problem
        With a `Design` as an input or a parameter. Priors are averaged over.
    cost : str or function, optional
        Of the design variables, by name. One variable needs none: it goes as far towards failure as it can.
    target_beta : float, dict or list, optional
        The least reliability index. For several limit states with a target each, give a dict such as
        ``{"250 - stress": 3.8, "20 - u": 1.5}``, or a list for the components of the problem's `Series`.
    target_pf : float, dict or list, optional
        The same as the greatest pf.
    consequence_class : {"CC1", "CC2", "CC3"}, optional
        In their place, the target of EN 1990 for this class.
    reference_period : {1, 50} or "life", optional
        Its years. The loads must be the maxima over as many. On a problem with a `Time`, any target has a
        period: 1 for the worst year, or by default "life" for the whole life.
    constraints : list of str or function, optional
        Among the design variables, such as ``"h <= b"``. A function is at least 0 where it holds.
    levels : int or sequence of float, default 5
        With fuzzy inputs, the membership levels α at each of which a design is found, or their number.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    OptimalDesign
        Its `values`, `cost`, and `pf` with its `interval`. If no design `meets_target`, it is the safest.

    References
    ----------
    Li, Valdebenito, Dang, Beer and Faes (2025), Aleatory and epistemic uncertainty in reliability
    analysis: an engineering perspective, sections 3.1 and 3.2, for the bounds that it must meet.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = {"area": sr.Design(1, 5), "f": sr.Normal(30, 3), "S": sr.Normal(sr.Interval(35, 40), 8)}
    >>> result = sr.design(sr.Problem(inputs, "area * f - S"), target_beta=3)
    >>> round(result.values["area"], 1), result.meets_target
    (2.4, True)
    """
    alphas = alpha_levels(levels) if "fuzzy" in kinds(problem, True, over_a_life=True) else np.zeros(1)
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    objective = Objective(problem, cost, constraints)
    problem, targets = _targets(problem, target_pf, target_beta, consequence_class, reference_period)
    requirements = [
        Requirement(
            f"pf of {label}" if len(targets) > 1 else "pf", target.pf, branch if len(targets) > 1 else None
        )
        for branch, (label, target) in enumerate(targets)
    ]
    notes = treatment(problem, ["interval", "fuzzy"], with_designs=True, over_a_life=True)
    kind: Callable[..., DesignSearch] = DesignSearch
    if problem.map.timeline:
        plan, target = plan_of(problem, settings, None, (), "design"), targets[0][1]
        kind, notes = partial(LifeDesignSearch, plan, target.years), notes + assumptions(plan, target)
        if reference_period is None:
            notes.append(
                "The target is taken to be for the whole life. For an annual one, give reference_period=1."
            )

    choices = combinations(objective) if objective.catalogues else None
    if choices == []:
        raise InputError("No sizes of the catalogue meet the constraints. Add some.")

    def question(evaluator: ProbabilityEvaluator) -> Answer[_Levels]:
        # Until pf is known to `tol`, its error would only drive the design, and the runs, to a needless
        # place. A design that is reported must allow for all of it.
        most_error = np.inf if evaluator.is_final else settings.tol
        directed, levels, quantities, optimality = objective, list[Found](), list[Quantity](), []
        for alpha in alphas:
            whole = kind(evaluator, directed, requirements, problem.map.parameters.box(alpha), most_error)
            if choices:
                search, found, deciding = cheapest_in_catalogue(whole, choices)
            else:
                search, found = whole, whole.cheapest(levels[-1] if levels else None)
                deciding = search.deciding(found)
            if not levels and len(objective.catalogues) < len(objective.names):
                optimality = [_optimality(search, found)]
            directed, suffix = whole.objective, f" at α = {alpha:.3g}" if len(alphas) > 1 else ""
            levels.append(found)
            quantities += [replace(quantity, name=quantity.name + suffix) for quantity in deciding]
        return Answer(
            _Levels(directed, levels),
            [*quantities, *optimality],
            notes,
            to_explore=[] if quantities else [q.contributing_estimates[0] for q in levels[0].quantities],
            explained=[] if problem.map.timeline else levels[0].quantities,
        )

    outcome = refine(problem, settings, question)
    common = outcome.common | {"quantities": records.quantities(outcome.content.found[0].quantities)}
    return _result(problem, outcome.content, alphas, requirements, targets, common)


def _meets(found: Found, requirements: Sequence[Requirement]) -> bool:
    return all(
        q.computed.interval[1] <= r.target for q, r in zip(found.quantities, requirements, strict=True)
    )


def _optimality(search: DesignSearch, found: Found) -> Quantity:
    """1, with an error that stands for what the surrogate's band leaves open of a cheaper design."""
    name, predictor = "the cost over the least possible", search.evaluator.predictor
    if not predictor.is_cheap:
        return Quantity(name, Computed(1.0), [])
    saving, points = search.may_be_cheaper(found)
    error = min(saving / _COST_SHARE, 1.0)
    # After a run there, only a new search can tell what is left open.
    curve: CurveEstimate = CurveEstimate(
        error, points, predictor.error_correlation, lambda later: replace(curve, error=0.0)
    )
    return Quantity(name, Computed(1.0, (error, 0.0)), [], curve=curve)


def _targets(
    problem: Problem, pf: Any, beta: Any, consequence_class: str | None, period: Any
) -> tuple[Problem, list[tuple[str, Target]]]:
    """The problem, with a branch of its limit state for each of several targets."""
    given = pf if beta is None else beta
    target_of: Callable[..., Target | None] = Target.of
    if problem.map.timeline:
        target_of, period = Target.over_a_life, "life" if period is None else period
    if (
        isinstance(given, str)
        or not isinstance(given, Mapping | Sequence | np.ndarray)
        or (pf is not None and beta is not None)
        or consequence_class
    ):
        if (target := target_of(pf, beta, consequence_class, period)) is None:
            raise InputError("design needs a target_beta, a target_pf or a consequence_class.")
        return problem, [(problem.limit.label, target)]
    if isinstance(given, Mapping):
        states, numbers = [*given], [*given.values()]
    else:
        states, numbers = (
            [*problem.limit_state.components]
            if isinstance(problem.limit_state, Series)
            else [problem.limit_state],
            [*given],
        )
    if len(states) != len(numbers) or not states:
        raise InputError(
            f"There are {len(numbers)} targets for {len(states)} limit states. Give one for each component "
            "of a Series, or a dict of limit states and targets."
        )
    targets = [
        target_of(each, None, None, period) if beta is None else target_of(None, each, None, period)
        for each in numbers
    ]
    if None in targets:
        raise InputError("Give every limit state a number as its target.")
    problem = problem.with_limit_state(Series(states) if len(states) > 1 else states[0])
    return problem, [
        (LimitState(state).label, target) for state, target in zip(states, targets, strict=True) if target
    ]


def _result(
    problem: Problem,
    levels: _Levels,
    alphas: Any,
    requirements: Sequence[Requirement],
    targets: Sequence[tuple[str, Target]],
    common: dict[str, Any],
) -> OptimalDesign:
    objective, found, parameters = levels.objective, levels.found[0], problem.map.parameters
    sets = [index for index in parameters.sets if index not in objective.indices]
    rows: list[dict[str, Any]] = [
        {
            "name": label,
            "target": target.pf,
            "source": target.source,
            **({"period": target.period} if target.period else {}),
            "pf": quantity.computed.value,
            "interval": list(quantity.computed.interval),
            "at": parameters.named(quantity.contributing_estimates[0].event.theta, sets),
        }
        for (label, target), quantity in zip(targets, found.quantities, strict=True)
    ]
    tightest, meets = (
        max(rows, key=lambda row: row["interval"][1] / row["target"]),
        _meets(found, requirements),
    )
    notes = []
    if not meets:
        is_sure = any(row["interval"][0] > row["target"] for row in rows)
        notes.append(
            "No design within the ranges was found to meet the target; this is the safest. "
            + ("Widen the ranges, or learn more of the inputs." if is_sure else "More runs may change that.")
        )
    elif ends := [
        name
        for k, (name, unit) in enumerate(zip(objective.names, found.unit, strict=True))
        if not _AT_AN_END < unit < 1 - _AT_AN_END and k not in objective.catalogues
    ]:
        notes.append(f"At an end of its range: {', '.join(ends)}. A wider range may allow a cheaper design.")
    sizes = np.abs(objective.values(found.unit)) / (objective.upper - objective.lower)
    if lost := [
        name
        for name, size, unit in zip(objective.names, sizes, found.unit, strict=True)
        if size < _LOST_IN_THE_RANGE and _AT_AN_END < unit < _LOST_IN_THE_RANGE
    ]:
        notes.append(
            f"The range of {', '.join(lost)} is over {1 / _LOST_IN_THE_RANGE:.0f} times its value, so a "
            "cheaper design may have been missed. Narrow the range; the runs are kept."
        )
    chosen = list(levels.found)
    for level in range(1, len(chosen)):  # a design for wider sets also serves narrower ones
        if _meets(chosen[level - 1], requirements) and (
            chosen[level - 1].cost < chosen[level].cost or not _meets(chosen[level], requirements)
        ):
            chosen[level] = chosen[level - 1]
    common = common | {"warnings": [*notes, *common["warnings"]], "converged": common["converged"] and meets}
    return OptimalDesign(
        values=objective.named(found.unit),
        units={
            parameter.name: parameter.spec.unit
            for parameter in parameters
            if parameter.kind == "design" and parameter.spec.unit
        },
        cost=objective.reported_cost(found.unit),
        pf=tightest["pf"],
        interval=tuple(tightest["interval"]),
        meets_target=meets,
        limit_states=rows,
        alphas=alphas,
        costs=np.array([objective.reported_cost(each.unit) for each in chosen]),
        designs=[objective.named(each.unit) for each in chosen],
        met_at=[_meets(each, requirements) for each in chosen],
        **common,
    )
