"""What the loop has to say about an answer: why it did not converge, and its other warnings."""

import re
from typing import Any

import numpy as np

from surrel.emulation.predictors import Predictor, SurrogatePredictor
from surrel.emulation.slips import ABSURD_MARGIN, Slip, absurdly_safe, find_slips, nominal_point_fails
from surrel.errors import counted, listed
from surrel.limits import NEGLIGIBLE
from surrel.models.run import Run
from surrel.models.runner import MOST_NOTED_FAILURES, Runner
from surrel.models.runners import Runners
from surrel.models.sentinels import suspected_sentinels
from surrel.options import Settings
from surrel.probability.estimates import Probability
from surrel.probability.model_sampling import ModelSamples
from surrel.problem import Problem
from surrel.refinement import by_model, sampling_stage
from surrel.refinement.acquisitions import check
from surrel.refinement.question import Answer
from surrel.refinement.state import LoopState
from surrel.surrogates.model_error.over_inputs import is_far

# A surrogate of a smooth limit state gets far below this leave-one-out error.
_POOR_FIT = 1e-3
# A user's patience: runs that took longer in all are worth a store, and a model needs no surrogate if it
# makes in that time the runs that importance sampling takes.
_PATIENT_SECONDS, _RUNS_WITHOUT_A_SURROGATE = 120, 30_000


def slips(answer: Answer[Any], predictor: Predictor, runner: Runner, only_sign_counts: bool) -> list[Slip]:
    values = [estimate.value for estimate in answer.estimates]
    is_remote = bool(values) and max(values) < 100 * NEGLIGIBLE
    found = find_slips(predictor.problem, runner.runs(), ABSURD_MARGIN if is_remote else None)
    if not only_sign_counts or predictor.problem.map.parameters.chosen:
        return [slip for slip in found if slip.is_about_scatter]
    # Work on the model itself, or on old runs, may have no run at the nominal point.
    if not found and values and min(values) > 0.5:
        return [nominal_point_fails(f"pf is {min(values):.3g}")]
    if not found and is_remote and len(g := predictor.first_values) > 1:
        margin, scatter = np.median(g), g.std()
        if margin > ABSURD_MARGIN * scatter:
            return [absurdly_safe(f"the limit state is about {margin:.6g}, and scatters by {scatter:.3g}")]
    return found


def why_unchecked(state: LoopState, runners: Runners, is_started: bool) -> list[str]:
    """Nothing, if the initial design `is_started` in full, and every check has been made."""
    training, fits = state.predictor.training, state.predictor.surrogates
    is_due = not is_started or check(state)
    found = []
    if is_due and runners.budget.allows_runs:
        found.append(
            f"{runners.budget.name} was spent before the surrogate could be checked by exploring runs. "
            "Raise it."
        )
    elif is_due:
        found.append(
            "No new run was allowed, so no exploring run has checked the surrogate. The interval allows for "
            "how well the stored runs predict one another, but not for a failure region far from them all."
        )
    may_occur = [e for e in state.answer.estimates if e.probability.interval[1] > NEGLIGIBLE]
    is_unreached = bool(may_occur) and all(e.event.shifted(training.g).min() > 0 for e in may_occur)
    if (
        is_unreached
        and not state.predictor.problem.needs_responses
        and max(fit.loo_error_ for fit in fits) > _POOR_FIT
    ):
        found.append(
            "No run has reached the limit state, and the surrogate predicts the runs poorly. So pf and "
            "its interval are extrapolated, and may be far too low. Allow more runs."
        )
    return found


def why_not_converged(
    answer: Answer[Any], settings: Settings, runners: Runners, state: LoopState | None, is_over_a_life: bool
) -> str:
    worst = answer.worst
    parts = worst.computed.parts()
    cause = max(parts, key=parts.__getitem__)
    if settings.is_enough and settings.is_enough(answer.quantities):
        reason = "Refinement stopped early, as the verdict is certain."
    elif state and cause == "surrogate" and (of_meshes := by_model.why_meshes_fall_short(state, runners)):
        reason = of_meshes
    elif (
        state
        and (samples := state.evaluator.samples)
        and (cause == "surrogate" or (cause == "sampling" and samples.has_begun))
    ):
        reason = _why_the_surrogate_falls_short(state.predictor, settings, runners)
        reason += (
            ""
            if state.predictor.problem.mesh
            else _what_it_would_take(answer, settings, runners.main, samples)
        )
    elif cause == "sampling":
        if not worst.contributing_estimates:
            remedy = "Raise points, or max_calls if points is not given."
        elif settings.estimator != "auto" or settings.max_calls:
            remedy = "Try estimator='auto', or allow more calls."
        else:
            remedy = "Too few samples reach the failure region, or pf varies too roughly with the parameters."
        reason = f"Sampling error dominates. {remedy}"
    elif cause == "unknown":
        reason = "Failed runs leave part of the probability unknown."
    elif settings.uses_design_point:
        reason = "FORM cannot settle it."
    elif is_over_a_life:
        reason = "The approximations over time limit it, and more runs would not help."
    else:
        reason = "The tails of a sampled posterior limit it."
    low, high = worst.computed.interval
    return (
        f"Not converged: the 95% interval of {worst.name} is [{low:.3g}, {high:.3g}], "
        f"wider than tol = {settings.tol:g}. {reason}"
    )


def _why_the_surrogate_falls_short(
    predictor: SurrogatePredictor, settings: Settings, runners: Runners
) -> str:
    if not runners.budget.allows_runs:
        reason = "The stored runs allow no better; it takes more of them near the limit state."
    elif runners.remaining() <= 0:
        size = "" if runners.hierarchy else f" of {runners.main.budget} runs"
        reason = f"The budget{size} is spent; run again, or raise {runners.budget.name}."
    else:
        reason = "Further runs no longer reduce the surrogate's error."
    loo = max(surrogate.loo_error_ for surrogate in predictor.surrogates)
    if loo > _POOR_FIT and len(predictor.check.scores):
        other = "surrogate='gp'" if settings.surrogate != "gp" else "a Series or Parallel of smooth responses"
        reason += (
            f" The surrogate cannot fit this limit state well (leave-one-out error {loo:.2g}); "
            f"it may have a kink or a jump. Try {other}."
        )
    return reason


def _what_it_would_take(
    answer: Answer[Any], settings: Settings, runner: Runner, samples: ModelSamples
) -> str:
    advice = ""
    if needed := sampling_stage.runs_needed(samples, answer, settings.tol):
        total = sampling_stage.runs_before_sampling(samples, answer) + needed
        advice = (
            f" Sampling the model itself where the surrogate is in doubt would reach tol in about "
            f"{float(f'{total:.2g}'):.0f} more runs, or fewer; give that as max_calls."
        )
    timed = [run.seconds for run in runner.runs() if run.seconds]
    if timed and np.median(timed) * _RUNS_WITHOUT_A_SURROGATE < _PATIENT_SECONDS:
        advice += " The model is so quick that surrogate=None is the better choice."
    return advice


def warnings(answer: Answer[Any], predictor: Predictor, settings: Settings, runners: Runners) -> list[str]:
    problem, runner = predictor.problem, runners.main
    # Warnings that differ only in their numbers are given once.
    of_estimates = {re.split(r"[\d(]", text)[0]: text for e in answer.estimates for text in e.warnings}
    of_runs = [
        n for each in runners.all for n in (*each.model.doubts_of_readers(each.fingerprint), *each.notes)
    ]
    found = [
        *of_runs,
        *suspected_sentinels(runner.runs()),
        *answer.warnings,
        *problem.notes,
        *of_estimates.values(),
    ]
    if settings.uses_design_point:
        order = "first" if settings.estimator == "form" else "second"
        found.append(
            f"{settings.estimator.upper()} is a {order}-order approximation. "
            "The interval does not include its own error."
        )
    elif zeros := [
        q
        for q in answer.quantities
        if isinstance(q.computed, Probability) and q.computed.value == 0 and q.contributing_estimates
    ]:
        limit = max(quantity.computed.interval[1] for quantity in zeros)
        found.append(
            f"No failure was found for {listed([quantity.name for quantity in zeros], most=3)}: "
            f"it is given as 0, with the upper limit {max(limit, NEGLIGIBLE):.2g}. "
            "A failure region that no run or trend points to cannot be ruled out."
        )
    if (tested := predictor.check).is_unreliable:
        found.append(
            f"The surrogate has shown itself unreliable: {tested.misses} of its last {len(tested.scores)} "
            "predictions near the limit state missed its own 95% band. The interval allows for that, but "
            "a failure region that no run has come near may still be missing from it."
        )
    found += _model_error_extrapolated(answer, problem)
    if problem.unused:
        found.append(f"Neither the model nor the limit state uses {', '.join(problem.unused)}.")
    if crashed := predictor.crashed_runs:
        found.append(_about_crashes(crashed, answer, predictor))
    seconds = sum(run.seconds for run in runner.runs())
    if runner.model.store.folder is None and seconds > _PATIENT_SECONDS:
        found.append("These runs are kept in memory only. Give the model a store, so that none is ever lost.")
    return found


def _model_error_extrapolated(answer: Answer[Any], problem: Problem) -> list[str]:
    """A sentence for each term of the model error whose data lie far from most failures."""
    terms = [term for term in problem.correction.terms if term.points] if problem.correction else []
    estimates = [q.contributing_estimates[0] for q in answer.quantities if q.contributing_estimates]
    of_failure = [e for e in estimates if e.event.threshold == 0 and len(e.boundary.u)]
    found = []
    for term in terms:
        pooled = problem.map.keywords(problem.map.pooled_sample, list(term.points))
        scatter = {name: float(np.std(values)) for name, values in pooled.items()}
        for estimate in of_failure:
            x = estimate.event.space.physical(estimate.boundary.u, estimate.event.theta)
            values = problem.map.keywords(x, list(term.points))
            failures = {name: np.broadcast_to(value, len(x)) for name, value in values.items()}
            if is_far(term.points, failures, scatter).mean() > 0.5:
                place = ", ".join(f"{name} = {np.median(value):.4g}" for name, value in failures.items())
                found.append(
                    f"Failure occurs near {place}, far from the {term.data} behind the "
                    f"{type(term).__name__}. There it is an extrapolation, which the data cannot check. "
                    "Add points near that place."
                )
                break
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
    unknown = max(sum(quantity.computed.unknown) for quantity in answer.quantities)
    return f"{what} The interval is widened by the probability of up to {unknown:.2g} there."
