"""One guided study, after the guide of Li et al. (2025, section 4), as far as the inputs allow."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from surrel.errors import InputError
from surrel.life.inspections import Inspection
from surrel.limits import NEGLIGIBLE
from surrel.methods import fuzzy, pbox
from surrel.methods.evidence import evidence_from
from surrel.methods.hierarchical import distribution
from surrel.methods.kinds import SECOND_ORDER, accept_only, kinds, treatment
from surrel.methods.lifetime import over_the_life
from surrel.methods.precise import nominal_probability
from surrel.methods.sensitivity import importance
from surrel.methods.shared_options import with_shared_options
from surrel.methods.update import update
from surrel.options import LearningFunction, Progress, Settings
from surrel.probability.estimates import Quantity
from surrel.problem import Problem
from surrel.reading.tables import as_columns
from surrel.results import by_model
from surrel.results.base import Result
from surrel.results.guidance import STEPS, Analysis
from surrel.results.lifetime import Lifetime
from surrel.results.target import Target

# A bound on pf counts as moving with α if it changes by this factor, and by this share of the width in
# log pf at α = 0. Less would not change a decision.
_NOTABLE_FACTOR, _NOTABLE_SHARE = 1.25, 0.1
_SHAPES = {
    1: ("The membership function narrows from the top as α rises: more data on the parameters would help."),
    2: ("The upper bound hardly moves as α rises: more data would not help if only the worst case matters."),
    3: "Neither bound moves much as α rises: more data on the fuzzy parameters would change little. "
    "If the range is wide, its cause lies in other inputs, or in something that the problem leaves out.",
}


@with_shared_options
def analyze(
    problem: Problem,
    *,
    target_pf: float | None = None,
    target_beta: float | None = None,
    consequence_class: str | None = None,
    reference_period: float | str | None = None,
    survived: float | None = None,
    inspections: Sequence[Inspection] = (),
    priors: Mapping[str, Any] | None = None,
    data: Mapping[str, Iterable[Any]] | None = None,
    paired: bool | None = None,
    levels: int | Sequence[float] = 11,
    sensitivity: bool = True,
    stop_early: bool = False,
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> Analysis:
    """Every analysis that the inputs allow, side by side on the same runs, with a verdict on a target.

    The steps are the nominal pf, its bounds, its membership function, its distribution before and after an
    update, and the sensitivities. `max_calls` counts all of them together. A problem with a `Time` gets
    `lifetime` as its one step, with any `priors` and `data` in place of the sets.

    Parameters
    ----------
    problem : Problem
        With any kinds of uncertainty.
    target_pf : float, optional
        The greatest acceptable pf. It is met for every admissible value of the parameters, missed for every
        one, or undecided.
    target_beta : float, optional
        The same as a reliability index. Give one of the two.
    consequence_class : {"CC1", "CC2", "CC3"}, optional
        In their place, the target of EN 1990 for this class.
    reference_period : {1, 50} or "life", optional
        Its years. The loads must be the maxima over as many. With a `Time` it is as in `lifetime`, where a
        target is annual by default.
    survived : float, optional
        With a `Time`: the age that the structure is known to have reached.
    inspections : list of Inspection, optional
        With a `Time`: what was found on it.
    priors : dict, optional
        Distributions in place of the sets, by parameter name, for the distribution of pf.
    data : dict or DataFrame, optional
        Measurements by input name, with which the priors are updated, as by `update`.
    paired : bool, optional
        Whether the measurements of correlated inputs come from the same specimens, as in `update`.
    levels : int or sequence of float, default 11
        A number of evenly spaced membership levels α from 0 to 1, or the levels themselves.
    sensitivity : bool, default True
        Also find what to measure next.
    stop_early : bool, default False
        Make only the step that gives the verdict, and refine only until that is certain.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    Analysis
        The `verdict`, `advice` in sentences, and the result of each step, as in ``result["bounds"]``.

    References
    ----------
    Li, Valdebenito, Dang, Beer and Faes (2025), Aleatory and epistemic uncertainty in reliability
    analysis: an engineering perspective, section 4.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"R": sr.Normal(sr.Interval(240, 260), 20)}, "R - 190")
    >>> result = sr.analyze(problem, target_beta=2.3, sensitivity=False)
    >>> result.verdict, round(result["bounds"].upper, 3)
    ('met', 0.006)
    """
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    kinds(problem, over_a_life=True)
    data = as_columns(data, problem.inputs)
    if problem.map.timeline or survived is not None or inspections:
        period = 1 if reference_period is None else reference_period
        target = Target.over_a_life(target_pf, target_beta, consequence_class, period)
        problem = problem.with_parameters(priors) if priors else problem
        problem = update(problem, data, paired=paired, seed=settings.seed) if data else problem
        return _of_a_life(over_the_life(problem, settings, target, None, survived, inspections))
    target, found = Target.of(target_pf, target_beta, consequence_class, reference_period), kinds(problem)
    if stop_early and target is None:
        raise InputError("stop_early needs a target_pf or a target_beta to decide on.")
    has_sets, alphas = bool(found.keys() - set(SECOND_ORDER)), fuzzy.alpha_levels(levels)
    with_priors = problem.with_parameters(priors) if priors else problem
    if priors or data:
        accept_only(with_priors, "The distribution of pf in analyze", SECOND_ORDER)
    updated = update(with_priors, data, paired=paired, seed=settings.seed) if data else None

    plan: dict[str, Callable[[Settings], Any]] = {"nominal": lambda s: nominal_probability(problem, s)}
    if has_sets:
        plan["bounds"] = lambda s: pbox.bounds(problem, s)
    if "fuzzy" in found:
        plan["membership"] = lambda s: fuzzy.membership(problem, s, alphas)
    if "evidence" in found:
        plan["evidence"] = lambda s: evidence_from(problem, s)
    if priors or (found and not has_sets):
        plan["distribution"] = lambda s: distribution(with_priors, s)
    if updated:
        plan["updated"] = lambda s: distribution(updated, s)
    deciding = next(name for name in ("bounds", "updated", "distribution", "nominal") if name in plan)
    if sensitivity and found:
        plan["sensitivity"] = lambda s: importance(problem if has_sets else updated or problem, s)
    if sensitivity and has_sets and priors:
        plan["belief_sensitivity"] = lambda s: importance(updated or with_priors, s)
    if stop_early and target:
        plan, settings = {deciding: plan[deciding]}, replace(settings, is_enough=partial(_decides, target.pf))

    steps, history, calls = dict[str, Any](), [], 0
    for name in sorted(plan, key=lambda name: name != deciding):  # what decides gets the budget first
        left = None if settings.max_calls is None else settings.max_calls - calls
        spent = sum(step.run_cost for step in steps.values())
        steps[name] = plan[name](replace(settings, max_calls=left, cost_spent=spent))
        history += [{**step, "calls": calls + step["calls"]} for step in steps[name].history]
        calls += steps[name].calls
    last, steps = steps[name], {name: steps[name] for name in plan}

    verdict, advice = _verdict(deciding, steps, target) if target else (None, [])
    shape = None
    if "membership" in steps:
        shape = membership_shape(steps["membership"].lower, steps["membership"].upper)
        advice.append(_SHAPES[shape])
    to_measure = [
        line for name, step in steps.items() if name.endswith("sensitivity") for line in step.remarks()
    ]
    advice += to_measure[-1:]
    if slips := steps[deciding].slips:  # no data would mend those
        advice = [f"{advice[0]} But first see to the warning on the study itself."] if target else []
    found_by_steps = [w for step in steps.values() for w in step.warnings if w not in step.slips]
    # The bounds reduce fuzzy numbers and evidence to intervals, but other steps here treat them in full.
    answered = set(treatment(problem, [])) - set(
        treatment(problem, [] if stop_early else ["fuzzy", "evidence"])
    )
    return Analysis(
        target=target.pf if target else None,
        verdict=verdict,
        shape=shape,
        advice=advice,
        steps=steps,
        calls=calls,
        models=by_model.added([step.models for step in steps.values()], steps[deciding].models),
        suite=steps[deciding].suite,
        next_physical_test=steps[deciding].next_physical_test,
        history=history,
        converged=all(step.converged for step in steps.values()),
        warnings=[*slips, *dict.fromkeys(w for w in found_by_steps if w not in answered)],
        quantities=steps[deciding].quantities,
        settings={**last.settings, "updated_with": []},
        surrogate=last.surrogate,
        predictor=steps[deciding].predictor,
        failed_runs=last.failed_runs,
        governing=steps[deciding].governing,
        design_point=steps[deciding].design_point,
        importance=steps[deciding].importance,
    )


def _of_a_life(result: Lifetime) -> Analysis:
    return Analysis(
        target=result.target["pf"] if result.target else None,
        verdict=result.verdict,
        shape=None,
        advice=result.remarks(),
        steps={"lifetime": result},
        **{field.name: getattr(result, field.name) for field in fields(Result)},
    )


def _decides(target: float, quantities: Sequence[Quantity]) -> bool:
    """Whether it is certain how the quantities lie to `target`, even with twice their errors."""
    ends = np.array([2 * np.array(q.computed.interval) - q.computed.value for q in quantities])
    below, above = ends[:, 1] <= target, ends[:, 0] > target
    return bool(below.all() or above.all() or (below.any() and above.any()))


def _verdict(deciding: str, steps: Mapping[str, Any], target: Target) -> tuple[str, list[str]]:
    verdict, sentence = target.verdict(steps[deciding])
    chances = [
        f"{STEPS[name]}: the probability that the target is met is {steps[name].cdf(target.pf):.1%}."
        for name in ("distribution", "updated")
        if name in steps
    ]
    return verdict, [sentence, *chances]


def membership_shape(lower: Any, upper: Any) -> int:
    """The case of figure 5 in Li et al.: the upper bound moves (1), only the lower (2), or neither (3)."""
    lower, upper = np.log(np.maximum([lower, upper], NEGLIGIBLE))
    notable = max(_NOTABLE_SHARE * (upper[0] - lower[0]), np.log(_NOTABLE_FACTOR))
    if upper[0] - upper[-1] > notable:
        return 1
    return 2 if lower[-1] - lower[0] > notable else 3
