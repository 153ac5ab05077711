"""What the loop has to say about an answer: its warnings, and plain records for results and reports."""

from typing import Any

import numpy as np

from surrel.limits import NEGLIGIBLE
from surrel.models.run import Run
from surrel.models.runner import Runner
from surrel.refinement.estimates import Answer
from surrel.refinement.options import Settings
from surrel.refinement.predictor import Learned, Predictor


def why_not_converged(
    answer: Answer[Any], predictor: Predictor, settings: Settings, runner: Runner, stalled: bool
) -> str:
    worst = answer.worst
    parts = worst.probability.parts()
    cause = max(parts, key=parts.__getitem__)
    more = f"The budget of {runner.budget} runs is spent; run again, or raise max_calls."
    if cause == "surrogate" and isinstance(predictor, Learned):
        loo = max(surrogate.loo_error_ for surrogate in predictor.surrogates)
        reason = more if runner.remaining <= 0 else "Further runs no longer reduce the surrogate's error."
        if stalled or (settings.surrogate == "pce" and loo > 1e-3):
            other = (
                "surrogate='gp'" if settings.surrogate != "gp" else "a Series or Parallel of smooth responses"
            )
            reason += (
                f" The surrogate cannot fit this limit state well (leave-one-out error {loo:.2g}); "
                f"it may have a kink or a jump. Try {other}."
            )
    elif cause == "sampling" and not worst.carriers:
        reason = "Sampling error dominates. Raise points."
    elif cause == "sampling":
        reason = "Sampling error dominates. " + (
            "Try estimator='auto', or allow more calls." if settings.estimator != "auto" or settings.max_calls
            else "Too few samples reach the failure region, or pf varies too roughly with the parameters."
        )  # fmt: skip
    elif cause == "unknown":
        reason = "Failed runs leave part of the probability unknown."
    else:
        reason = (
            "FORM cannot settle it."
            if settings.first_order
            else "Noise or jumps in the model's output, or the tails of a sampled posterior, limit it."
        )
    if answer.decides(settings.decide_at):
        reason = "Refinement stopped early, as the verdict is certain."
    low, high = worst.probability.interval
    return (
        f"Not converged: {worst.name} is known only to [{low:.3g}, {high:.3g}], "
        f"wider than tol = {settings.tol:g}. {reason}"
    )


def _failures(predictor: Predictor, runner: Runner) -> list[Run]:
    if isinstance(predictor, Learned):
        return predictor.training.crashed_runs
    return [run for run in runner.runs() if run.failed] + runner.unrecorded_failures


def warnings(answer: Answer[Any], predictor: Predictor, settings: Settings, runner: Runner) -> list[str]:
    problem = predictor.problem
    found = [*answer.warnings, *problem.notes]
    own = [warning for quantity in answer.quantities for e in quantity.carriers for warning in e.warnings]
    found += list({warning[:25]: warning for warning in own}.values())
    if zeros := [
        q for q in answer.quantities if q.probability.value == 0 and q.carriers and not settings.first_order
    ]:
        limit = max(quantity.probability.interval[1] for quantity in zeros)
        found.append(
            "No failure was found for "
            f"{', '.join(quantity.name for quantity in zeros[:3])}{', …' * (len(zeros) > 3)}: "
            f"it is given as 0, with the upper limit {max(limit, NEGLIGIBLE):.2g}. "
            "A failure region that no run or "
            "trend points to cannot be ruled out."
        )
    if settings.first_order:
        found.append(
            f"{settings.estimator.upper()} is a "
            f"{'first' if settings.estimator == 'form' else 'second'}-order "
            "approximation. The interval does not include its own error."
        )
    if problem.unused:
        found.append(f"Neither the model nor the limit state uses {', '.join(problem.unused)}.")
    if failures := _failures(predictor, runner):
        found.append(_about_failures(failures, answer, predictor))
    if runner.model.store.folder is None and sum(run.seconds for run in runner.runs()) > 120:
        found.append("These runs are kept in memory only. Give the model a store, so that none is ever lost.")
    return found


def _about_failures(failures: list[Run], answer: Answer[Any], predictor: Predictor) -> str:
    count = f"{len(failures)}{' or more' * (len(failures) >= 1000)} run{'s' * (len(failures) > 1)} failed"
    cause = (failures[-1].error or "").partition("\nThe log")[0].splitlines()[-1]
    where = ""
    if isinstance(predictor, Learned):
        if not len(predictor.crashes.x):
            return f"{count} ({cause}). Runs right beside them succeeded, so they are taken as accidents."
        where = predictor.crashes.where(predictor.problem.map.labels, predictor.training.x)
    if predictor.problem.model.on_failure == "failure":
        return f"{count}{where} ({cause}). That region is counted as structural failure."
    unknown = max(sum(quantity.probability.unknown) for quantity in answer.quantities)
    return (
        f"{count}{where} ({cause}). The interval is widened by the probability of up to {unknown:.2g} there."
    )


def failed_runs(predictor: Predictor, runner: Runner) -> list[dict[str, Any]]:
    return [
        {"inputs": {k: v for k, v in run.inputs.items() if np.ndim(v) == 0}, "error": run.error}
        for run in _failures(predictor, runner)[:200]
    ]


def quantities(answer: Answer[Any]) -> list[dict[str, Any]]:
    return [
        {"name": q.name, "value": q.probability.value, "interval": list(q.probability.interval),
         "error": q.probability.error, "error_parts": q.probability.parts()}
        for q in answer.quantities
    ]  # fmt: skip


def settings_used(settings: Settings, runner: Runner) -> dict[str, Any]:
    return {
        "surrogate": settings.surrogate_name, "estimator": settings.estimator, "tol": settings.tol,
        "seed": settings.seed, "fingerprint": runner.fingerprint,
    }  # fmt: skip


def surrogate_quality(answer: Answer[Any], predictor: Predictor, settings: Settings) -> dict[str, Any] | None:
    """The leave-one-out check of the least accurate surrogate, and a picture's worth of the limit state."""
    if not isinstance(predictor, Learned):
        return None
    worst = int(np.argmax([surrogate.loo_error_ for surrogate in predictor.surrogates]))
    surrogate, (name, observed) = predictor.surrogates[worst], list(predictor.training.targets.items())[worst]
    return {
        "kind": settings.surrogate_name,
        "kernel": getattr(surrogate, "kernel_", None),
        "of": name if predictor.training.of_responses else predictor.problem.limit.components[worst].label,
        "runs": len(observed),
        "loo_error": surrogate.loo_error_,
        "noise": float(surrogate.noise_ * surrogate.warp_.half_range),
        "observed": observed.tolist(),
        "predicted": predictor.fits[worst].loo_predictions.tolist(),
        "section": _section(answer, predictor),
    }


def _section(answer: Answer[Any], predictor: Learned) -> dict[str, Any] | None:
    """The limit state over the two inputs that move it most, through the likeliest point of failure."""
    training, inputs, columns = predictor.training, predictor.problem.map, predictor.problem.model_columns
    if len(columns) < 2:
        return None
    estimate = max((e for quantity in answer.quantities for e in quantity.carriers), key=lambda e: e.value)
    u = estimate.boundary.u[np.linalg.norm(estimate.boundary.u, axis=1).argmin()]
    centre = estimate.event.space.physical(u[None], estimate.event.theta)[0]
    ends = np.array([f(np.vstack([training.x, training.crashes, centre]), axis=0) for f in (np.min, np.max)])
    lines = centre + np.eye(inputs.x_size)[columns] * (ends - centre)[:, None]
    effect = np.abs(predictor.value(lines.reshape(-1, inputs.x_size)) - predictor.value(centre[None]))
    pair = np.sort(columns[np.argsort(-effect.reshape(2, -1).sum(axis=0))[:2]])
    axes = [np.linspace(ends[0, column], ends[1, column], 25) for column in pair]
    grid = np.tile(centre, (25 * 25, 1))
    grid[:, pair] = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return {
        "inputs": [inputs.labels[column] for column in pair],
        "axes": [axis.tolist() for axis in axes],
        "g": [[float(f"{value:.4g}") for value in row] for row in predictor.value(grid).reshape(25, 25)],
        "runs": np.c_[training.x[:, pair], training.g].tolist(),
        "failed": training.crashes[:, pair].tolist(),
        "others": len(columns) - 2,
    }
