"""The end of a loop as plain data, for results and reports."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.emulation import at_inputs
from surrel.emulation.histories import rows_for_each_run
from surrel.emulation.predictors import Predictor, SurrogatePredictor
from surrel.models.run import Purpose, Run
from surrel.models.runner import Runner
from surrel.options import Settings
from surrel.probability.estimates import Quantity
from surrel.probability.failure_modes import what_governs
from surrel.problem import Problem
from surrel.refinement.missed_modes import imagined_modes
from surrel.refinement.question import Answer
from surrel.refinement.state import LoopState

# These keep results.json small.
_MOST_FAILED_RUNS, _SECTION_NODES = 200, 25


def failed_runs(runs: list[Run]) -> list[dict[str, Any]]:
    return [
        {"inputs": {k: v for k, v in run.inputs.items() if np.ndim(v) == 0}, "error": run.error}
        for run in runs[:_MOST_FAILED_RUNS]
    ]


def quantities(reported: Sequence[Quantity]) -> list[dict[str, Any]]:
    return [
        {
            "name": quantity.name,
            "value": quantity.computed.value,
            "interval": list(quantity.computed.interval),
            "error": quantity.computed.error,
            "error_parts": quantity.computed.parts(),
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
    rare = [quantity for quantity in of_failure if 0 < quantity.computed.value < 0.5] or of_failure
    ordered = sorted(rare, key=lambda quantity: quantity.computed.value)
    return ordered if len(ordered) < 2 else [ordered[0], ordered[-1]]


def governing(explained: Sequence[Quantity], predictor: Predictor) -> dict[str, Any]:
    """The fields that say what governs. The design point and the importance are those of the greatest pf."""
    found = {
        q.name: what_governs(q.contributing_estimates[0], predictor)
        for q in explained
        if q.contributing_estimates
    }
    known = {name: entry for name, entry in found.items() if entry}
    # The worst record may fail as a rule, though the suite does not.
    is_rare = {name: "record" not in entry or entry["modes"][0]["pf"] < 0.5 for name, entry in known.items()}
    known = {name: entry for name, entry in known.items() if is_rare[name]} or known
    values = {quantity.name: quantity.computed.value for quantity in explained}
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
        "repeats": runner.repeats,
        "updated_with": list(problem.data),
    }


def predicting(predictor: SurrogatePredictor) -> Callable[[Any], tuple[Array, Array]]:
    return partial(at_inputs.predict, predictor)


def surrogate_quality(state: LoopState, told: Sequence[Sequence[Run]]) -> dict[str, Any]:
    """The checks of the band and of the least accurate surrogate, and a picture of the limit state."""
    predictor, check, samples = state.predictor, state.predictor.check, state.evaluator.samples
    worst = int(np.argmax([surrogate.loo_error_ for surrogate in predictor.surrogates]))
    fit, surrogate = predictor.fits[worst], predictor.surrogates[worst]
    name = next(name for name, output in predictor.outputs.items() if fit in output.fits)
    label = name if predictor.problem.needs_responses else predictor.problem.limit.components[int(name)].label
    groups = len(predictor.outputs[name].fits)
    return {
        "kind": state.evaluator.settings.surrogate_name,
        "kernel": surrogate.kernel_,
        "of": label if groups == 1 else f"one of {groups} groups of members of {label}",
        "runs": len(fit.observed) // rows_for_each_run(predictor.problem),
        "learnt_from": [sum(not run.failed for run in runs) for runs in told],
        "loo_error": surrogate.loo_error_,
        "noise": float(surrogate.noise_ * surrogate.warp_.half_range),
        "observed": fit.observed.tolist(),
        "predicted": fit.loo_predictions.tolist(),
        "check": {
            "runs": len(check.scores),
            "misses": check.misses,
            "scale": check.scale,
            "scores": check.scores.tolist(),
        },
        "samples": len(samples.runs) if samples else 0,
        "exploration": _exploration(state),
        **({"gap_in_age": list(gap)} if (gap := state.widest_gap_in_age()) else {}),
        "section": _section(state.answer, predictor),
    }


def _exploration(state: LoopState) -> dict[str, Any] | None:
    """The chance that the runs would have shown a flat mode as likely as pf, and one that just matters."""
    if not len(state.predictor.scaling.columns):
        return None
    estimates, nothing = state.answer.outermost, state.training.x[:0]
    modes = [imagined_modes(estimate, estimates, state.predictor) for estimate in estimates]
    return {
        "kind": state.evaluator.settings.exploration,
        "runs": state.count(Purpose.EXPLORATION),
        "pf": [each.pf for each in modes[0]],
        "power": np.min([[each.power(nothing) for each in sizes] for sizes in modes], axis=0).tolist(),
    }


def _section(answer: Answer[Any], predictor: SurrogatePredictor) -> dict[str, Any] | None:
    """The limit state over the two inputs that move it most, through the likeliest point of failure."""
    training, inputs, columns = predictor.training, predictor.problem.map, predictor.problem.model_columns
    columns = np.setdiff1d(columns, inputs.suite.x.start) if inputs.suite else columns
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
