"""What the loop has to say about an answer: why it did not converge, and its other warnings."""

from typing import Any

from surrel.emulation.predictors import Predictor, SurrogatePredictor
from surrel.errors import counted, listed
from surrel.limits import NEGLIGIBLE
from surrel.models.run import Run
from surrel.models.runner import MOST_NOTED_FAILURES, Runner
from surrel.options import Settings
from surrel.refinement.question import Answer

# A chaos expansion of a smooth limit state gets far below this leave-one-out error.
_POOR_CHAOS_FIT = 1e-3
# Warnings that begin alike differ only in their numbers, and are given once.
_SAME_BEGINNING = 25
# Runs that took longer than this in all are worth a store.
_SECONDS_WORTH_KEEPING = 120


def why_not_converged(
    answer: Answer[Any], predictor: Predictor, settings: Settings, runner: Runner, stalled: bool
) -> str:
    worst = answer.worst
    parts = worst.probability.parts()
    cause = max(parts, key=parts.__getitem__)
    if answer.decides(settings.decide_at):
        reason = "Refinement stopped early, as the verdict is certain."
    elif cause == "surrogate" and isinstance(predictor, SurrogatePredictor):
        reason = _why_the_surrogate_falls_short(predictor, settings, runner, stalled)
    elif cause == "sampling":
        if not worst.contributing_estimates:
            remedy = "Raise points."
        elif settings.estimator != "auto" or settings.max_calls:
            remedy = "Try estimator='auto', or allow more calls."
        else:
            remedy = "Too few samples reach the failure region, or pf varies too roughly with the parameters."
        reason = f"Sampling error dominates. {remedy}"
    elif cause == "unknown":
        reason = "Failed runs leave part of the probability unknown."
    elif settings.uses_design_point:
        reason = "FORM cannot settle it."
    else:
        reason = "Noise or jumps in the model's output, or the tails of a sampled posterior, limit it."
    low, high = worst.probability.interval
    return (
        f"Not converged: {worst.name} is known only to [{low:.3g}, {high:.3g}], "
        f"wider than tol = {settings.tol:g}. {reason}"
    )


def _why_the_surrogate_falls_short(
    predictor: SurrogatePredictor, settings: Settings, runner: Runner, stalled: bool
) -> str:
    if runner.remaining <= 0:
        reason = f"The budget of {runner.budget} runs is spent; run again, or raise max_calls."
    else:
        reason = "Further runs no longer reduce the surrogate's error."
    loo = max(surrogate.loo_error_ for surrogate in predictor.surrogates)
    if stalled or (settings.surrogate == "pce" and loo > _POOR_CHAOS_FIT):
        other = "surrogate='gp'" if settings.surrogate != "gp" else "a Series or Parallel of smooth responses"
        reason += (
            f" The surrogate cannot fit this limit state well (leave-one-out error {loo:.2g}); "
            f"it may have a kink or a jump. Try {other}."
        )
    return reason


def crashed_runs(predictor: Predictor, runner: Runner) -> list[Run]:
    if isinstance(predictor, SurrogatePredictor):
        return predictor.training.crashed_runs
    return [run for run in runner.runs() if run.failed] + runner.unrecorded_failures


def warnings(answer: Answer[Any], predictor: Predictor, settings: Settings, runner: Runner) -> list[str]:
    problem = predictor.problem
    of_estimates = {text[:_SAME_BEGINNING]: text for e in answer.estimates for text in e.warnings}
    found = [*answer.warnings, *problem.notes, *of_estimates.values()]
    if settings.uses_design_point:
        order = "first" if settings.estimator == "form" else "second"
        found.append(
            f"{settings.estimator.upper()} is a {order}-order approximation. "
            "The interval does not include its own error."
        )
    elif zeros := [q for q in answer.quantities if q.probability.value == 0 and q.contributing_estimates]:
        limit = max(quantity.probability.interval[1] for quantity in zeros)
        found.append(
            f"No failure was found for {listed([quantity.name for quantity in zeros], most=3)}: "
            f"it is given as 0, with the upper limit {max(limit, NEGLIGIBLE):.2g}. "
            "A failure region that no run or trend points to cannot be ruled out."
        )
    if problem.unused:
        found.append(f"Neither the model nor the limit state uses {', '.join(problem.unused)}.")
    if crashed := crashed_runs(predictor, runner):
        found.append(_about_crashes(crashed, answer, predictor))
    seconds = sum(run.seconds for run in runner.runs())
    if runner.model.store.folder is None and seconds > _SECONDS_WORTH_KEEPING:
        found.append("These runs are kept in memory only. Give the model a store, so that none is ever lost.")
    return found


def _about_crashes(crashed: list[Run], answer: Answer[Any], predictor: Predictor) -> str:
    count = (
        f"{len(crashed)} or more runs"
        if len(crashed) >= MOST_NOTED_FAILURES
        else counted(len(crashed), "run")
    )
    cause = (crashed[-1].error or "").partition("\nThe log")[0].splitlines()[-1]
    where = ""
    if isinstance(predictor, SurrogatePredictor):
        if not len(predictor.crash_region.x):
            return (
                f"{count} failed ({cause}). Runs right beside them succeeded, so they are taken as accidents."
            )
        where = predictor.crash_region.in_words(predictor.problem.map.labels, predictor.training.x)
    what = f"{count} failed{where} ({cause})."
    if predictor.problem.model.on_failure == "failure":
        return f"{what} That region is counted as structural failure."
    unknown = max(sum(quantity.probability.unknown) for quantity in answer.quantities)
    return f"{what} The interval is widened by the probability of up to {unknown:.2g} there."
