"""The failure probability over a life: up to each age, in each year, and after inspections."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from surrel import limits
from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.over_time import Time
from surrel.inputs.sets.uncertain import is_number
from surrel.inputs.timeline import Timeline
from surrel.life import findings
from surrel.life.curves import Curve, CurveEstimator
from surrel.life.gauges import gauges_for
from surrel.life.inspections import Inspection
from surrel.life.plan import Plan, checked_age, default_ages, standing_until, timeline_of
from surrel.methods.kinds import treatment
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings
from surrel.outer_loop.bounds import Box
from surrel.outer_loop.envelope import Bound, Envelope
from surrel.probability.estimates import Probability, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import LOWER, UPPER
from surrel.problem import Problem
from surrel.problem.limit_state import NotOneNumber
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results import by_model
from surrel.results.lifetime import Lifetime
from surrel.results.target import Target

_CUMULATIVE, _ANNUAL, _JUDGED = "pf by age", "pf in the year to age", "pf in the target's period to age"


@dataclass(frozen=True)
class _Bounds:
    lower: Bound[Curve]
    upper: Bound[Curve]
    curves: list[Curve]
    widest_set: str | None


@with_shared_options
def lifetime(
    problem: Problem,
    times: float | Sequence[float] | None = None,
    survived: float | None = None,
    inspections: Sequence[Inspection] = (),
    target_beta: float | None = None,
    *,
    target_pf: float | None = None,
    consequence_class: str | None = None,
    reference_period: float | str = 1,
    level: float = 0.0,
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> Lifetime:
    """The failure probability up to each age and in each year, and the service life for a target.

    A structure fails the first time that its limit state reaches 0. The model gets one age and one value of
    each load, so its runs serve every age, every history of loads and every inspection.

    Parameters
    ----------
    problem : Problem
        With a `Time`, and any `Repeated` or `Process` loads. Sets give bounds; priors are averaged over.
    times : float or list of float, optional
        The ages to report. By default, every year.
    survived : float, optional
        The age that the structure is known to have reached. Each inspection implies its own.
    inspections : list of Inspection, optional
        What was found on it. With sets, the update is made for each value of the parameters.
    target_beta : float, optional
        The least reliability index in each `reference_period`.
    target_pf : float, optional
        The same as the greatest pf.
    consequence_class : {"CC1", "CC2", "CC3"}, optional
        In their place, the target of EN 1990 for this class, and for a period of 1 or 50 years.
    reference_period : float or "life", default 1
        The years that the target holds for. By default it is annual.
    level : float, default 0.0
        The membership level α at which fuzzy numbers are cut. At 0 the bounds cover all that they allow.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    Lifetime
        For each of its `times`: `lower` and `upper`, the pf until then, and `annual_lower` and
        `annual_upper`, all with intervals. With a target, the least and the greatest `service_life`.

    References
    ----------
    Wen and Chen (1987), On fast integration for time variant structural reliability.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = {"age": sr.Time(50), "R": sr.Normal(10, 1), "S": sr.Repeated(sr.Gumbel(3, 0.5))}
    >>> result = sr.lifetime(sr.Problem(inputs, "R - 0.08 * age - S"), target_beta=3.3)
    >>> round(float(result.upper[-1]), 2), int(result.service_life[0])
    (0.02, 38)
    """
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    target = Target.over_a_life(target_pf, target_beta, consequence_class, reference_period)
    return over_the_life(problem, settings, target, times, survived, inspections, level)


def over_the_life(
    problem: Problem,
    settings: Settings,
    target: Target | None,
    times: Any = None,
    survived: Any = None,
    inspections: Any = (),
    level: float = 0.0,
) -> Lifetime:
    """A model that proves to return its whole history is asked again as such. Its first runs are kept."""
    analysis = partial(
        _lifetime, target=target, times=times, survived=survived, inspections=inspections, level=level
    )
    try:
        return analysis(problem, settings)
    except NotOneNumber as error:
        timeline = timeline_of(problem, "lifetime")
        if (
            timeline.age.name in problem.map.with_ancestors(problem.model_inputs)
            or timeline.time.steps is not None
        ):
            raise
        time, note = _with_steps(timeline, error)
        spent, models = error.calls, error.models
    left = None if settings.max_calls is None else settings.max_calls - spent
    settings = replace(settings, max_calls=left, cost_spent=by_model.cost_of(models) if models else 0.0)
    result = analysis(problem.with_inputs({timeline.age.name: time}), settings)
    return replace(result.after(spent, models), warnings=[*note, *result.warnings])


def _with_steps(timeline: Timeline, error: NotOneNumber) -> tuple[Time, list[str]]:
    """From a response with the Time's name; or else from the history's length, with a sentence."""
    time, count = copy(timeline.time), error.shape[0]
    if np.shape(ages := error.responses.get(timeline.age.name, ()))[1:] == (count,):
        time.steps = np.asarray(ages)[0].tolist()
        return time, []
    time.steps = (time.start + np.arange(1, count + 1)).tolist() if count == time.end - time.start else count
    first, second = time.history_ages[:2]
    return time, [
        f"The limit state has {count} values in each run. They are taken as its history, at the ages "
        f"{first:.4g}, {second:.4g} and so on to {time.end:g}. To say so, or otherwise, give the Time its "
        "steps."
    ]


def _lifetime(
    problem: Problem,
    settings: Settings,
    target: Target | None,
    times: Any,
    survived: Any,
    inspections: Any,
    level: float,
) -> Lifetime:
    if not (is_number(level) and 0 <= level <= 1):
        raise InputError(f"level is a membership from 0 to 1; not {level!r:.40}.")
    notes = treatment(problem, ["interval", "fuzzy"] if level else ["interval"], over_a_life=True)
    plan = plan_of(problem, settings, survived, inspections, "lifetime")
    time, box = plan.timeline.time, problem.map.parameters.box(level)
    ages = default_ages(time, plan.stood) if times is None else _checked_times(times, time)
    curves = {_CUMULATIVE: (np.inf, ages), _ANNUAL: (1.0, ages)}
    if target:
        curves[_JUDGED] = target.years, default_ages(time, plan.stood)
    plan = replace(plan, curves=curves, target=target.pf if target else None)
    last = int(ages.argmax())

    def question(evaluator: ProbabilityEvaluator) -> Answer[_Bounds]:
        estimator = CurveEstimator(plan, evaluator)
        search = Envelope(estimator, box)
        lower, upper = search.bound(LOWER), search.bound(UPPER)
        sides = {"": upper} if np.array_equal(*box) else {"lower ": lower, "upper ": upper}
        quantities = [q for side, bound in sides.items() for q in _quantities(plan, side, bound, last)]
        widest = (
            findings.widest_set(estimator, upper.leaders[last], last, box) if evaluator.is_final else None
        )
        return Answer(
            _Bounds(lower, upper, search.members, widest),
            quantities,
            [*notes, *assumptions(plan, target)],
            explained=[],
        )

    outcome = refine(plan.problem, settings, question)
    prior = _without_evidence(plan, outcome.evaluator, box) if settings.surrogate is not None else None
    return _result(plan, outcome.content, target, prior, outcome.common)


def plan_of(problem: Problem, settings: Settings, survived: Any, inspections: Any, method: str) -> Plan:
    """With the evidence, and still without any curve."""
    if settings.uses_design_point:
        raise InputError("A life needs sampling, and not FORM or SORM. Use estimator='auto'.")
    timeline = timeline_of(problem, method)
    if not isinstance(inspections, list | tuple):
        inspections = [inspections] if inspections else []
    inspections = list(inspections)
    stood = standing_until(timeline.time, survived, inspections)
    inspections.sort(key=lambda each: each.time)
    watching, gauges = gauges_for(problem, inspections)
    evidence = [
        (each, gauge.at_age(timeline.age.name, each.time))
        for each, gauge in zip(inspections, gauges, strict=True)
    ]
    return Plan(watching, {}, stood, evidence)


def assumptions(plan: Plan, target: Target | None) -> list[str]:
    notes, problem, time = [], plan.problem, plan.timeline.time
    loads = [load.name for load in plan.timeline.loads]
    for inspection, gauge in plan.evidence:
        used = [name for name in loads if gauge.exact.takes(name)] if gauge.exact else loads
        if drawn := [
            name
            for name in used
            if name not in gauge.held and name in (*problem.model_inputs, *problem.limit_inputs)
        ]:
            notes.append(
                f"During the {inspection.kind} at age {inspection.time:g}, {' and '.join(drawn)} is taken "
                "to have had any value of its distribution. If that bears on the outcome, give the value "
                "that it had."
            )
    if not (loads or plan.is_ageing):
        notes.append(
            f"Nothing depends on '{plan.timeline.age.name}', and no load varies, so pf is the same at "
            "every age. If the model returns a history, give the Time its steps, and let the limit state "
            "use it as it is."
        )
    if target and time.end - max(plan.stood, time.start) < target.years < np.inf:
        notes.append(
            f"The target is for {target.years:g} years, but less than that is left of the life. It is held "
            "against the pf of what is left, which is the more lenient."
        )
    return notes


def _checked_times(times: Any, time: Time) -> Array:
    listed = np.ravel(np.array([*times] if isinstance(times, range) else times, dtype=object)).tolist()
    if not 0 < len(listed) <= limits.AGES:
        raise InputError(f"Give from 1 to {limits.AGES} times, or leave them out for every year.")
    return np.array([checked_age(age, time, "One of the times") for age in listed])


def _quantities(plan: Plan, side: str, bound: Bound[Curve], last: int) -> list[Quantity]:
    """The pf by the last age, and the least certain point of each curve."""
    errors, found = np.array([each.error for each in bound.computed]), {}
    for name, place in plan.places.items():
        worst = place.start + int(errors[place].argmax())
        for period in (last, worst) if name == _CUMULATIVE else (worst,):
            label = f"{side}{name} {plan.curves[name][1][period - place.start]:g}"
            found[plan.periods[:, period].tobytes()] = label, period
    return [
        bound.leaders[period].quantity(label, period, bound.computed[period], bound.contenders[period])
        for label, period in found.values()
    ]


def _loose_ends(plan: Plan, bounds: _Bounds, common: dict[str, Any]) -> list[str]:
    """A sentence on the small values that `tol` does not cover."""
    found = []
    for name in (_CUMULATIVE, _ANNUAL) if common["converged"] else ():
        errors = [
            [replace(each, floor=0).error for each in bound.computed[plan.places[name]]]
            for bound in (bounds.lower, bounds.upper)
        ]
        if len(ages := plan.curves[name][1][np.max(errors, axis=0) > common["settings"]["tol"]]):
            found.append(f"the {name} {ages.min():g}" + (f" to {ages.max():g}" if len(ages) > 1 else ""))
    if not found:
        return []
    return [
        "Some values are small beside the others, and known only to their wider intervals: among "
        f"{' and '.join(found)}. To refine one, give its age alone as times."
    ]


def _without_evidence(plan: Plan, evaluator: ProbabilityEvaluator, box: Box) -> dict[str, Array] | None:
    """Roughly, for the figure: the upper bound as it was before anything was known."""
    if plan.stood == -np.inf:
        return None
    ages, years = default_ages(plan.timeline.time, -np.inf), plan.curves.get(_JUDGED, plan.curves[_ANNUAL])[0]
    before = Plan(plan.problem, {"": (years, ages)})
    found = Envelope(CurveEstimator(before, replace(evaluator, is_final=False)), box).bound(UPPER)
    return {"times": ages, "upper": np.array([each.value for each in found.computed])}


def _longest_lived(plan: Plan, lower: Bound[Curve]) -> dict[str, Array]:
    """The judged curve of the θ that misses the target last. The lower bound may mix those of several."""
    periods = np.arange(len(lower.computed))[plan.places[_JUDGED]]

    def service(curve: Curve) -> tuple[int, float]:
        values = np.r_[curve.values[periods], np.inf]
        first_miss = int((values > plan.target).argmax())
        return first_miss, -values[first_miss]

    best = max(dict.fromkeys(lower.leaders[k] for k in periods), key=service)
    own = [
        Probability(**vars(lower.computed[k] if lower.leaders[k] is best else best.computed(k)))
        for k in periods
    ]
    return {
        "longest_lived": np.array([each.value for each in own]),
        "longest_lived_intervals": np.array([each.interval for each in own]),
    }


def _result(
    plan: Plan, bounds: _Bounds, target: Target | None, prior: Any, common: dict[str, Any]
) -> Lifetime:
    def arrays(name: str, prefix: str = "") -> dict[str, Any]:
        found = {}
        for side, bound in (("lower", bounds.lower), ("upper", bounds.upper)):
            own = [Probability(**vars(each)) for each in bound.computed[plan.places[name]]]
            is_past = (plan.curves[name][1] <= plan.stood)[:, None]
            found[prefix + side] = np.array([each.value for each in own])
            found[f"{prefix}{side}_intervals"] = np.where(is_past, 0.0, [each.interval for each in own])
        return found

    ages, parameters = plan.curves[_CUMULATIVE][1], plan.problem.map.parameters
    last = int(ages.argmax())
    chances = np.array([findings.chances_of_the_evidence(curve.probe) for curve in bounds.curves])
    common = findings.in_view_of_the_evidence(common, bounds.curves, chances)
    common |= {
        "warnings": [*common["warnings"], *_loose_ends(plan, bounds, common)],
        "importance": findings.importance(bounds.upper.leaders[last], last),
    }
    return Lifetime(
        times=ages,
        **arrays(_CUMULATIVE),
        **arrays(_ANNUAL, "annual_"),
        life=[plan.timeline.time.start, plan.timeline.time.end],
        survived=plan.stood if np.isfinite(plan.stood) else None,
        inspections=[
            {"time": each.time, "kind": each.kind, "text": str(each), "chance": float(chance)}
            for (each, _), chance in zip(plan.evidence, chances.max(axis=0), strict=False)
        ],
        target=vars(target) if target else None,
        judged={"times": plan.curves[_JUDGED][1], **arrays(_JUDGED), **_longest_lived(plan, bounds.lower)}
        if target
        else None,
        without_evidence=prior,
        lower_at=parameters.named(bounds.lower.leaders[last].theta, parameters.sets),
        upper_at=parameters.named(bounds.upper.leaders[last].theta, parameters.sets),
        widest_set=bounds.widest_set,
        approximations=findings.approximations(bounds.upper.leaders[last]),
        **common,
    )
