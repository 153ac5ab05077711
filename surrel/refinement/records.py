"""The end of a loop as plain data, for results and reports."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from surrel.emulation.predictors import Predictor, SurrogatePredictor
from surrel.models.run import Run
from surrel.models.runner import Runner
from surrel.options import Settings
from surrel.probability.estimates import Quantity
from surrel.probability.failure_modes import what_governs
from surrel.probability.model_sampling import ModelSamples
from surrel.problem import Problem
from surrel.refinement.question import Answer

# These keep results.json small.
_MOST_FAILED_RUNS, _SECTION_NODES = 200, 25
# A miss of a band that has no width is infinite, which JSON cannot hold.
_GREATEST_SCORE = 1e6


def failed_runs(runs: list[Run]) -> list[dict[str, Any]]:
    return [
        {"inputs": {k: v for k, v in run.inputs.items() if np.ndim(v) == 0}, "error": run.error}
        for run in runs[:_MOST_FAILED_RUNS]
    ]


def quantities(reported: Sequence[Quantity]) -> list[dict[str, Any]]:
    return [
        {
            "name": quantity.name,
            "value": quantity.probability.value,
            "interval": list(quantity.probability.interval),
            "error": quantity.probability.error,
            "error_parts": quantity.probability.parts(),
        }
        for quantity in reported
    ]


def to_explain(answer: Answer[Any]) -> Sequence[Quantity]:
    if answer.explained is not None:
        return answer.explained
    of_failure = [
        quantity
        for quantity in answer.quantities
        if any(e.event.threshold == 0 and not e.event.above for e in quantity.contributing_estimates[:1])
    ]
    # Where failure is the rule, a design point says little.
    rare = [quantity for quantity in of_failure if 0 < quantity.probability.value < 0.5] or of_failure
    ordered = sorted(rare, key=lambda quantity: quantity.probability.value)
    return ordered if len(ordered) < 2 else [ordered[0], ordered[-1]]


def governing(explained: Sequence[Quantity], predictor: Predictor) -> dict[str, Any]:
    """The fields that say what governs. The design point and the importance are those of the greatest pf."""
    found = {
        q.name: what_governs(q.contributing_estimates[0], predictor)
        for q in explained
        if q.contributing_estimates
    }
    known = {name: entry for name, entry in found.items() if entry}
    values = {quantity.name: quantity.probability.value for quantity in explained}
    greatest = known[max(reversed(known), key=values.__getitem__)] if known else {}
    return {"governing": known, **{key: greatest.get(key) for key in ("design_point", "importance")}}


def settings_used(settings: Settings, problem: Problem, runner: Runner, checked: bool) -> dict[str, Any]:
    return {
        "surrogate": settings.surrogate_name,
        "estimator": settings.estimator,
        "tol": settings.tol,
        "seed": settings.seed,
        "fingerprint": runner.fingerprint,
        "checked": checked,
        "updated_with": list(problem.data),
    }


def surrogate_quality(answer: Answer[Any], samples: ModelSamples, settings: Settings) -> dict[str, Any]:
    """The checks of the band and of the least accurate surrogate, and a picture of the limit state."""
    predictor, calibration = samples.predictor, samples.predictor.calibration
    worst = int(np.argmax([surrogate.loo_error_ for surrogate in predictor.surrogates]))
    fit, surrogate = predictor.fits[worst], predictor.surrogates[worst]
    name = next(name for name, target in predictor.targets.items() if fit in target.fits)
    label = name if predictor.training.of_responses else predictor.problem.limit.components[int(name)].label
    groups = len(predictor.targets[name].fits)
    return {
        "kind": settings.surrogate_name,
        "kernel": getattr(surrogate, "kernel_", None),
        "of": label if groups == 1 else f"one of {groups} groups of members of {label}",
        "runs": len(fit.observed),
        "loo_error": surrogate.loo_error_,
        "noise": float(surrogate.noise_ * surrogate.warp_.half_range),
        "observed": fit.observed.tolist(),
        "predicted": fit.loo_predictions.tolist(),
        "check": {
            "runs": len(calibration.scores),
            "misses": calibration.misses,
            "scale": calibration.scale,
            "scores": np.clip(calibration.scores, -_GREATEST_SCORE, _GREATEST_SCORE).tolist(),
        },
        "samples": len(samples.runs),
        "section": _section(answer, predictor),
    }


def _section(answer: Answer[Any], predictor: SurrogatePredictor) -> dict[str, Any] | None:
    """The limit state over the two inputs that move it most, through the likeliest point of failure."""
    training, inputs, columns = predictor.training, predictor.problem.map, predictor.problem.model_columns
    if len(columns) < 2:
        return None
    estimate = max(answer.estimates, key=lambda estimate: estimate.value)
    centre = estimate.event.space.physical(estimate.boundary.likeliest[None], estimate.event.theta)[0]
    shown = training.visited(centre)
    ends = np.array([shown.min(axis=0), shown.max(axis=0)])
    lines = centre + np.eye(inputs.x_size)[columns] * (ends - centre)[:, None]
    effect = np.abs(predictor.value(lines.reshape(-1, inputs.x_size)) - predictor.value(centre[None]))
    pair = np.sort(columns[np.argsort(-effect.reshape(2, -1).sum(axis=0))[:2]])
    axes = [np.linspace(ends[0, column], ends[1, column], _SECTION_NODES) for column in pair]
    grid = np.tile(centre, (_SECTION_NODES**2, 1))
    grid[:, pair] = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    g = predictor.value(grid).reshape(_SECTION_NODES, _SECTION_NODES)
    return {
        "inputs": [inputs.labels[column] for column in pair],
        "axes": [axis.tolist() for axis in axes],
        "g": [[float(f"{value:.4g}") for value in row] for row in g],
        "runs": np.c_[training.x[:, pair], training.g].tolist(),
        "failed": training.crashes[:, pair].tolist(),
        "others": len(columns) - 2,
    }
