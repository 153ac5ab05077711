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
from surrel.surrogates.model_error.mesh_studies import MeshStudies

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
        levels[hierarchy.main]["role"] = "working mesh"
        return found | _by_mesh(state, predictor, len(levels))
    for place, level in enumerate(levels):
        is_guide = isinstance(predictor, GuidedPredictor) and place in predictor.guides
        is_dropped = isinstance(predictor, GuidedPredictor) and place in predictor.dropped
        level["role"] = "guide" if is_guide else "dropped" if is_dropped else "not used"
    levels[-1]["role"] = "the answer"
    return found


def _by_mesh(state: LoopState, predictor: ExtrapolatedPredictor, count: int) -> dict[str, Any]:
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
    by_mesh = {
        level: factor * value(place)
        for place, level in enumerate(predictor.studied.levels)
        if studies.is_known[place : predictor.main].all()
    }
    return {
        "quantity": quantity.name,
        "at_zero": quantity.computed.value,
        "by_mesh": [*map(by_mesh.get, range(count))],
        "order": studies.order
        if studies.is_monotone and not (studies.is_stuck or studies.is_diverging)
        else None,
    }


def doubts(state: LoopState) -> list[str]:
    """Reasons not to call an answer for h = 0 converged."""
    if not isinstance(predictor := state.predictor, ExtrapolatedPredictor):
        return []
    hierarchy = predictor.problem.hierarchy
    assert hierarchy
    if predictor.finest is None:
        return [
            "No mesh study was completed, so this is the answer of the working mesh, "
            f"{hierarchy.levels[hierarchy.main].label}, and not that for a size of 0. "
            "Allow more runs, or see to those that failed."
        ]
    is_unchecked = meshes.first_studies(state) or meshes.study_the_explored(state)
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
    if isinstance(predictor, ExtrapolatedPredictor) and predictor.studies:
        found += _about_convergence([each for own in predictor.studies.values() for each in own])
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


def _about_convergence(studies: list[MeshStudies]) -> list[str]:
    found = {
        "The response does not converge monotonically with the mesh, so its value at a size of 0 is in wide "
        "doubt. The interval allows for that.": not all(each.is_monotone for each in studies),
        "The two finest meshes gave exactly the same, and are taken to be free of error. Check that the "
        "model uses the size, and does not round or limit it.": all(each.is_stuck for each in studies),
        "The response changes more with each finer mesh, so it may have no value at a size of 0. Check for a "
        "singularity, and that the sizes are not numbers of elements.": any(s.is_diverging for s in studies),
    }
    return [text for text, applies in found.items() if applies]


def why_meshes_fall_short(state: LoopState, runners: Runners) -> str | None:
    if not isinstance(predictor := state.predictor, ExtrapolatedPredictor):
        return None
    estimates = state.answer.worst.contributing_estimates
    if estimates and meshes.share_beyond_the_meshes(predictor, estimates[0].in_doubt) > 0.5:
        return "Most of that is the doubt about the step from the finest mesh to 0. Add a finer size."
    return None if runners.remaining() > 0 else "The budget is spent; run again, or raise it."
