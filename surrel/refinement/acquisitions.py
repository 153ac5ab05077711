"""The reasons for a run. Each proposes runs from the loop's state, or passes with None.

The first in `ACQUISITIONS` that does not pass has its way. An empty list makes the loop wait.
"""

from collections.abc import Callable

import numpy as np

from surrel.arrays import Array, squared_distances
from surrel.models.run import Purpose
from surrel.probability.estimates import CurveEstimate, WeightedSamples
from surrel.probability.screened_sampling import ScreenedSamples
from surrel.refinement import checks, sampling_stage
from surrel.refinement.learning_functions import (
    pointwise_scores,
    std_left,
    stepwise_uncertainty_reduction,
    worth_of_a_sign,
)
from surrel.refinement.state import LoopState, Proposal

Acquisition = Callable[[LoopState], list[Proposal] | None]

# The checks begin once the error is within so many times `tol`: a rougher surrogate cannot tell where it is
# safe. At the latest they begin while the budget allows so many times the runs that have been made.
_CHECKS_BEGIN = 3
# After so many chosen runs, one is drawn at random.
_CHOSEN_FOR_EACH_DRAW = 2


def retry_beside_a_crash(state: LoopState) -> list[Proposal] | None:
    """It tells an accident from a region."""
    problem = state.predictor.problem
    x = state.predictor.crash_region.retry_nearby(state.pending_x, problem.map.pooled_sample, state.rng)
    return None if x is None or problem.model.on_failure == "stop" else [Proposal(x, Purpose.RETRY_NEARBY)]


def check_in_good_time(state: LoopState) -> list[Proposal] | None:
    """A mode that is found late cannot be refined, and a spent budget must still leave a checked answer."""
    return check(state) if is_time_to_check(state) else checks.follow_a_contradiction(state)


def is_time_to_check(state: LoopState) -> bool:
    is_rough = any(goal.excess > _CHECKS_BEGIN for goal in state.goals)
    return not is_rough or state.is_sampling or state.remaining <= _CHECKS_BEGIN * state.predictor.learnt_from


def check(state: LoopState) -> list[Proposal] | None:
    return None if state.is_sampling else next(filter(None, (each(state) for each in checks.CHECKS)), None)


def sample_the_model(state: LoopState) -> list[Proposal] | None:
    """The last resort. Each batch follows from a final answer, and any other run would undo it."""
    samples, tol = state.evaluator.samples, state.evaluator.settings.tol
    is_enough = state.evaluator.settings.is_enough
    # Once samples correct an estimate, its error is no longer the surrogate's, and so no goal.
    is_due = state.goals or (state.is_sampling and not (is_enough and is_enough(state.answer.quantities)))
    budget = state.remaining, state.cost_left == np.inf
    if not (samples and is_due and sampling_stage.sampling_pays(samples, state.answer, tol, *budget)):
        return None
    # With few samples of the model itself, they cannot stand in for the checks.
    if isinstance(samples, ScreenedSamples) and not samples.has_begun and (checking := check(state)):
        return checking
    if state.pending or state.elsewhere or not state.evaluator.is_final:
        return []
    batch = sampling_stage.next_samples(samples, state.answer, tol)
    return [Proposal(x, Purpose.SAMPLE, level) for x, level in batch]


def draw_at_random(state: LoopState) -> list[Proposal] | None:
    """Now and then, a typical point in doubt. It tests the band better than a chosen one does."""
    return typical_run(state) if state.goals and is_time_to_draw(state.purposes) else None


def typical_run(state: LoopState) -> list[Proposal] | None:
    points = points_in_doubt(state)
    return state.best(points.x, state.lots(points.weights * _worth(state, points.x)), Purpose.RANDOM_DRAW)


def is_time_to_draw(purposes: list[str]) -> bool:
    chosen, drawn = purposes.count(Purpose.REFINEMENT), purposes.count(Purpose.RANDOM_DRAW)
    return chosen >= _CHOSEN_FOR_EACH_DRAW * (drawn + 1)


def refine(state: LoopState) -> list[Proposal] | None:
    """The point in doubt that the learning function scores highest."""
    if not state.goals:
        return None
    predictor, worst, pending = state.predictor, state.goals[0].estimate, state.pending_x
    function = state.evaluator.settings.learning_function
    if isinstance(worst, CurveEstimate):  # it has no limit state that a pointwise function could aim at
        scores = stepwise_uncertainty_reduction(worst.in_doubt, worst.error_correlation, pending)
        return state.best(worst.in_doubt.x, scores, Purpose.REFINEMENT)
    # With a wide band the doubt lies far on the safe side, where a run would only confirm it.
    u = worst.boundary.u if worst.tossups is None else np.vstack([worst.boundary.u, worst.tossups])
    x = worst.event.physical(predictor, u, worst.event.theta)
    points = points_in_doubt(state).with_weightless(x, predictor.band(x).blamed)
    if function == "sur":
        scores = stepwise_uncertainty_reduction(points, predictor.error_correlation, pending)
        return state.best(points.x, scores * _worth(state, points.x), Purpose.REFINEMENT)
    band = worst.event.band(predictor, points.x)
    std = (band.high - band.low) / 4 * std_left(points, predictor.error_correlation, pending)
    return state.best(points.x, pointwise_scores(function, band.mid, std.clip(1e-100)), Purpose.REFINEMENT)


def points_in_doubt(state: LoopState) -> WeightedSamples:
    return WeightedSamples.joined([goal.estimate.in_doubt.scaled_to(goal.excess**2) for goal in state.goals])


def _worth(state: LoopState, x: Array) -> Array:
    """Of a run at each point, to the goal whose side is most in doubt there."""
    u = [
        np.zeros(len(x)) if isinstance(each, CurveEstimate) else each.event.band(state.predictor, x).u
        for each in (goal.estimate for goal in state.goals)
    ]
    return worth_of_a_sign(np.abs(u).min(axis=0))


def narrow_the_crash_edge(state: LoopState) -> list[Proposal] | None:
    """The point that best tells where the region of crashes ends: the one with most doubt around it."""
    evaluator, predictor = state.evaluator, state.predictor
    if not len(predictor.crash_region.x) or state.count(Purpose.CRASH_EDGE) >= checks.MOST_RUNS_OF_A_KIND:
        return None
    estimates = [evaluator.coarse_estimate(estimate.event, estimate) for estimate in state.answer.outermost]
    edges = [
        e.crash_edge.scaled_to(1)
        for e in estimates
        if e.probability.parts()["unknown"] > evaluator.settings.tol / 2
    ]
    if not edges:
        return None
    edge = WeightedSamples.joined(edges)
    standard, gap = predictor.scaling(edge.x), predictor.squared_gap_to_runs(edge.x, state.pending_x)
    would_be_nearest = squared_distances(standard, standard) < gap[:, None]
    return state.best(edge.x, edge.weights @ would_be_nearest, Purpose.CRASH_EDGE)


ACQUISITIONS: tuple[Acquisition, ...] = (
    retry_beside_a_crash,
    check_in_good_time,
    sample_the_model,
    draw_at_random,
    refine,
    narrow_the_crash_edge,
    check,
)
