"""What a result says of several models or meshes: their runs and cost, and what each was good for."""

from dataclasses import replace
from typing import Any

import numpy as np

from surrel.emulation.extrapolated import ExtrapolatedPredictor
from surrel.emulation.guided import GuidedPredictor
from surrel.errors import counted
from surrel.models.runners import Runners
from surrel.probability.estimates import Quantity
from surrel.refinement import meshes, records
from surrel.refinement.state import LoopState

# Seconds. Below this, the timer says little of what a run costs.
_TOO_QUICK_TO_TIME = 0.01


def account(runners: Runners, state: LoopState | None) -> dict[str, Any] | None:
    if not (hierarchy := runners.hierarchy):
        return None
    levels: list[dict[str, Any]] = [
        {"label": level.label, "calls": calls, "runs": len(runners.runs(place)), "cost": cost, "role": ""}
        for place, (level, calls, cost) in enumerate(
            zip(hierarchy.levels, runners.calls_by_level, runners.costs.tolist(), strict=True)
        )
    ]
    found: dict[str, Any] = {"levels": levels, "in_seconds": not hierarchy.costs}
    predictor = state.predictor if state else None
    if state and isinstance(predictor, ExtrapolatedPredictor):
        levels[predictor.main]["role"] = "working mesh"
        return found | _by_mesh(state, predictor)
    for place, level in enumerate(levels):
        is_guide = isinstance(predictor, GuidedPredictor) and place in predictor.guides
        is_dropped = isinstance(predictor, GuidedPredictor) and place in predictor.dropped
        level["role"] = "guide" if is_guide else "dropped" if is_dropped else "not used"
    levels[-1]["role"] = "the answer"
    return found


def _by_mesh(state: LoopState, predictor: ExtrapolatedPredictor) -> dict[str, Any]:
    """The greatest pf of the answer, as each mesh alone would have given it at the same parameters."""
    explained = [q for q in records.to_explain(state.answer) if q.contributing_estimates]
    if predictor.finest is None or not explained:
        return {}
    quantity: Quantity = max(explained, key=lambda each: each.computed.value)
    estimate = quantity.contributing_estimates[0]

    def value(end: int | None) -> float:
        evaluator = replace(state.evaluator, predictor=predictor.on_mesh(end), samples=None)
        return (estimate.again(evaluator) if estimate.again else evaluator.estimate(estimate.event)).value

    studies = predictor.studies_of(
        predictor.fits[np.bincount(estimate.in_doubt.blamed, minlength=1).argmax()]
    )[0]
    factor = quantity.computed.value / (value(None) or np.inf) or 1.0
    is_known = [studies.is_known[k : predictor.main].all() for k in range(len(studies.sizes))]
    return {
        "quantity": quantity.name,
        "at_zero": quantity.computed.value,
        "by_mesh": [factor * value(level) if known else None for level, known in enumerate(is_known)],
        "order": studies.order if studies.is_monotone else None,
        "finest": predictor.finest,
    }


def doubts(state: LoopState) -> list[str]:
    """Reasons not to call an answer for h = 0 converged."""
    if not isinstance(predictor := state.predictor, ExtrapolatedPredictor):
        return []
    assert predictor.problem.hierarchy
    if predictor.finest is None:
        return [
            "No mesh study was completed, so this is the answer of the working mesh, "
            f"{predictor.problem.hierarchy.levels[predictor.main].label}, and not that for a size of 0. "
            "Allow more runs, or see to those that failed."
        ]
    is_unchecked = meshes.first_studies(state)
    return (
        ["The budget was spent before the mesh studies could be checked. Raise it."] if is_unchecked else []
    )


def warnings(runners: Runners, state: LoopState | None) -> list[str]:
    if not (hierarchy := runners.hierarchy):
        return []
    labels, found = [level.label for level in hierarchy.levels], []
    predictor = state.predictor if state else None
    if not predictor:
        return [f"Without a surrogate, only the last of the models, {labels[-1]}, is run."]
    if isinstance(predictor, GuidedPredictor):
        found += [
            f"Of the models, {labels[level]} was dropped after {counted(runs, 'run')} of the last, which it "
            "did not help to predict. The answer does not rest on it."
            for level, runs in predictor.dropped.items()
        ]
        found += [
            f"Of the models, {labels[level]} does not help to predict the last, and the answer ignores it."
            for level in range(hierarchy.main)
            if level in predictor.cheaper and level not in {*predictor.guides, *predictor.dropped}
        ]
    if isinstance(predictor, ExtrapolatedPredictor) and not all(
        each.is_monotone for own in predictor.studies.values() for each in own
    ):
        found.append(
            "The response does not converge monotonically with the mesh, so its value at a size of 0 is in "
            "wide doubt. The interval allows for that."
        )
    for place, label in enumerate(labels):
        if place != hierarchy.main and (crashed := [run for run in runners.runs(place) if run.failed]):
            cause = (crashed[-1].error or "").partition("\nThe log")[0].splitlines()[-1]
            found.append(f"{counted(len(crashed), 'run')} of {label} failed ({cause}), and are left out.")
    costs = runners.costs
    if costs[-1] > _TOO_QUICK_TO_TIME and (dearer := np.flatnonzero(costs[:-1] > 2 * costs[-1])).size:
        found.append(
            f"A run of {labels[dearer[0]]} takes longer than one of {labels[-1]}, which is taken to be the "
            "best. Check that the cheapest comes first."
        )
    return found


def why_meshes_fall_short(state: LoopState, runners: Runners) -> str | None:
    if not isinstance(predictor := state.predictor, ExtrapolatedPredictor):
        return None
    estimates = state.answer.worst.contributing_estimates
    if estimates and meshes.share_beyond_the_meshes(predictor, estimates[0].in_doubt) > 0.5:
        return "Most of that is the doubt about the step from the finest mesh to 0. Add a finer size."
    return None if runners.remaining() > 0 else "The budget is spent; run again, or raise it."
