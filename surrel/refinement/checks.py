"""The acquisitions that try to prove the surrogate wrong. It can be sure of itself, and mistaken."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array, squared_distances
from surrel.emulation.guided import GuidedPredictor
from surrel.emulation.predictors import SurrogatePredictor
from surrel.limits import NEGLIGIBLE
from surrel.models.run import Purpose
from surrel.probability.events import Event
from surrel.problem import Problem
from surrel.refinement.missed_modes import SHARE_THAT_MATTERS, exploring_points, imagined_modes
from surrel.refinement.state import LoopState, Proposal
from surrel.surrogates.base import SPARE_RUNS

# Exploring ends at this power, or when the best run would add less than this, or after so many runs.
_POWER, _LEAST_GAIN, MOST_RUNS_OF_A_KIND = 0.95, 0.01, 32
# With the budget spent, this power will do: a last run can move pf, and so the power, a little.
_POWER_AT_THE_END = 0.9
# More inputs than this go back to their medians in groups.
_FOLLOWING_STEPS = 8
# Noise under this leave-one-out error does no harm. A twin goes this share of the way to an ordinary point.
_EXACT, _BESIDE = 1e-6, 0.01
# No more than this share of a life may lie between the ages of two runs.
_GAP_IN_AGE = 1 / 12
# So many records tell how severe a point is. A run that tries a record goes this share past the least depth,
# so that it still counts when pf has moved a little.
_RECORDS_TO_AVERAGE, _PAST = 8, 0.1
# So many tests show a part of the limit state with a tenth of pf, nine times in ten.
_GUIDES_RUNS_FOR_EACH_TEST, _MOST_TESTS_OF_A_GUIDE = 6, 22
_AIMED_AT_FAILURE = (
    Purpose.REFINEMENT,
    Purpose.RANDOM_DRAW,
    Purpose.FOLLOW_UP,
    Purpose.FAILURE_DOMAIN_CHECK,
    Purpose.TWIN,
    Purpose.SAMPLE,
)


def follow_a_contradiction(state: LoopState) -> list[Proposal] | None:
    """A run was far worse than foretold. One input after another goes back to its median, and stays there
    if the run fails, or is as bad. That leads to the likely part of the region, and shows its slopes.
    """
    predictor, training = state.predictor, state.training
    crash_is_failure = predictor.problem.model.on_failure == "failure"
    # If a crash is no failure, it says nothing of pf. One is followed, in case such crashes are likely.
    crashes = [
        x
        for x, run in zip(training.crashes, training.crashed_runs, strict=True)
        if run.purpose == Purpose.EXPLORATION and (predictor.crash_region.x == x).all(axis=1).any()
    ]
    for x in crashes if crash_is_failure else crashes[:1]:
        if step := _next_step(state, x, training.crashes):
            return step
    for event in {(e.event.threshold, e.event.above): e.event for e in state.answer.outermost}.values():
        for x, g in _contradictions(state, event):
            if step := _next_step(state, x, training.x[event.shifted(training.g) <= max(g, 0)]):
                return step
    return None


def _contradictions(state: LoopState, event: Event) -> Iterator[tuple[Array, float]]:
    """Runs that failed below their band. An exploring run may do either, if it lost half of its margin."""
    learnt, foretold = state.predictor.training, event.shifted(state.predictor.foretold)
    g, low, purposes = event.shifted(learnt.g), foretold.min(axis=0), [run.purpose for run in learnt.runs]
    is_far_worse = np.where(
        np.equal(purposes, Purpose.EXPLORATION),
        (g < foretold[1] / 2) & (foretold[1] > 0) & ((g <= 0) | (g < low)),
        (g <= 0) & (low > 0) & ~np.isin(purposes, _AIMED_AT_FAILURE),
    )
    return zip(learnt.x[is_far_worse], g[is_far_worse], strict=True)


def _next_step(state: LoopState, x: Array, as_bad: Array) -> list[Proposal]:
    """The walk from `x` is replayed on the runs, up to its first step that has none."""
    scaling, median = state.predictor.scaling, state.predictor.problem.map.pooled_median
    if state.awaits(Purpose.FOLLOW_UP):  # the next step depends on its outcome
        return []
    for group in np.array_split(scaling.columns, min(len(scaling.columns), _FOLLOWING_STEPS)):
        step = x.copy()
        step[group] = median[group]
        if state.is_new(step[None])[0]:
            return [Proposal(step, Purpose.FOLLOW_UP)]
        if squared_distances(scaling(step[None]), scaling(as_bad)).min() < 1e-9:
            x = step
    return []


def reach_into_failure(state: LoopState) -> list[Proposal] | None:
    """A run as deep in the failure region as pf reaches: that may be a thin strip, or an illusion."""
    rare = [
        (e, e.failures)
        for e in state.answer.estimates
        if e.failures is not None and NEGLIGIBLE < e.value < 0.5
    ]
    if not rare or any(each.purpose == Purpose.FAILURE_DOMAIN_CHECK for each in state.pending):
        return None
    predictor, (estimate, u) = state.predictor, max(rare, key=lambda pair: pair[0].value)
    event = estimate.event
    x = predictor.problem.as_run(event.physical(predictor, u, event.theta))
    depths = event.shifted(event.own(predictor).value(x))
    deepest, deep = np.quantile(depths, [SHARE_THAT_MATTERS / 2, SHARE_THAT_MATTERS])
    # A run counts if it was as deep as foretold: one that was deep by surprise vouches for no prediction.
    reached = event.at_runs(predictor, predictor.training)
    reached = np.where(reached == 0, event.band(predictor, predictor.training.x).mid, reached)  # cut off
    if np.fmax(reached, event.shifted(predictor.foretold[1])).min() <= deep + 1e-3 * abs(deep):
        return None
    rows = (depths <= deepest) & state.is_runnable(x)
    return state.best(x[rows], -np.linalg.norm(u[rows], axis=1), Purpose.FAILURE_DOMAIN_CHECK)


def look_for_noise(state: LoopState) -> list[Proposal] | None:
    """A few runs far apart take noise for curvature. One right beside another tells them apart."""
    predictor = state.predictor
    if (
        not may_be_noisy(predictor)
        or state.count(Purpose.TWIN)
        or state.count(Purpose.RANDOM_DRAW) > SPARE_RUNS
    ):
        return None
    twin = twin_of_the_nearest(state, predictor.problem)
    return None if twin is None else state.best(twin[None], np.zeros(1), Purpose.TWIN)


def may_be_noisy(predictor: SurrogatePredictor) -> bool:
    return any(not fit.noise_ and fit.loo_error_ > _EXACT for fit in predictor.surrogates)


def twin_of_the_nearest(state: LoopState, problem: Problem) -> Array | None:
    """For this problem's model: a point right beside the run that is nearest to the limit state."""
    training = state.predictor.training
    x = training.x[np.abs(state.answer.outermost[0].event.shifted(training.g)).argmin()]
    return problem.locate(problem.point(x + _BESIDE * (state.rng.choice(problem.map.pooled_sample) - x)))


def descend(state: LoopState) -> list[Proposal] | None:
    """While no failure is in sight: the lowest g at each distance, as a far run can step over a resonance."""
    predictor, greatest = state.predictor, state.answer.outermost[0]
    event, radius = greatest.event, 2 + state.count(Purpose.DESCENT)
    if greatest.value > NEGLIGIBLE or radius > -ndtri(NEGLIGIBLE):
        return None
    u = state.evaluator.random.normal(0, 256, event.space.dimension)
    g = event.values(predictor, u).clip(-1e100, 1e100)
    downhill = (np.median(g) - g) @ u
    u = downhill / (np.linalg.norm(downhill) or 1.0) + u * np.linspace(0, 1, len(u))[:, None] ** 2
    x = event.physical(
        predictor, radius * u / np.linalg.norm(u, axis=1, keepdims=True).clip(1e-9), event.theta
    )
    x = x[state.is_runnable(x)]
    return state.best(x, -event.band(predictor, x).low, Purpose.DESCENT) if len(x) else None


def look_for_missed_modes(state: LoopState) -> list[Proposal] | None:
    """The run that should rule out most of the flat modes that the runs so far allow."""
    predictor, estimates, made = state.predictor, state.answer.outermost, state.count(Purpose.EXPLORATION)
    if (
        state.evaluator.settings.exploration == "quick"
        or made >= MOST_RUNS_OF_A_KIND
        or not len(predictor.scaling.columns)
    ):
        return None
    pending = state.pending_x[[proposal.purpose == Purpose.EXPLORATION for proposal in state.pending]]
    # The runs step back as far as they crash, and at most halfway.
    crashed = sum(run.purpose == Purpose.EXPLORATION for run in predictor.crashed_runs)
    reach, best, greatest = 1 - min(crashed / (made + 1), 1) / 2, None, _LEAST_GAIN
    wanted = _POWER if state.remaining > 0 else _POWER_AT_THE_END
    for estimate in estimates:
        # The power is judged on fixed modes, and the run is chosen on others, which it cannot flatter.
        if imagined_modes(estimate, estimates, predictor)[-1].power(pending) < wanted:
            modes = imagined_modes(estimate, estimates, predictor, state.rng)
            x, gains = exploring_points(modes, pending, reach, state.rng)
            if len(x) and (gains := gains * state.is_runnable(x)).max() > greatest:
                best, greatest = x[gains.argmax()], gains.max()
    return None if best is None else [Proposal(best, Purpose.EXPLORATION)]


def fill_gaps_in_age(state: LoopState) -> list[Proposal] | None:
    """Runs crowd at the ends of a life, but the worst age may lie between them."""
    if state.evaluator.settings.exploration == "quick" or (gap := state.widest_gap_in_age()) is None:
        return None
    timeline, estimate = state.predictor.problem.map.timeline, state.answer.outermost[0]
    assert timeline
    parts = np.ceil(np.ptp(gap) / (timeline.time.end - timeline.time.start) / _GAP_IN_AGE - 1e-6)
    if parts < 2:
        return None
    event, age = estimate.event, np.array(gap[0] + np.ptp(gap) / parts)
    event = replace(
        event, space=replace(event.space, inputs=event.space.inputs.holding({timeline.age.name: age}))
    )
    x = event.physical(
        state.predictor, np.vstack([estimate.boundary.u, np.zeros(event.space.dimension)]), event.theta
    )
    x = x[state.is_runnable(x)]
    return state.best(x, state.rng.random(len(x)), Purpose.EXPLORATION) if len(x) else None


def try_every_record(state: LoopState) -> list[Proposal] | None:
    """Any may be the odd one. Each gets a run so far towards failure that, if safe, it cannot matter."""
    predictor, suite = state.predictor, state.predictor.scaling.suite
    if suite is None or predictor.scaling.record is None:
        return None
    count, tried = len(suite.records.labels), state.training.visited(state.pending_x)

    def severity(event: Event, x: Array) -> Array:
        """How far a few of the records, on average, are from failing at these other inputs."""
        each = np.repeat(x[None], min(count, _RECORDS_TO_AVERAGE), axis=0)
        each[..., suite.x.start] = np.linspace(0, count - 1, len(each)).round()[:, None]
        return event.values_at(predictor, each.reshape(-1, x.shape[1])).reshape(len(each), -1).mean(axis=0)

    for estimate in state.answer.outermost:
        event, towards = estimate.event, estimate.boundary.u.mean(axis=0)
        towards[suite.z.start] = 0
        # A record matters if its own pf is above this.
        matters = SHARE_THAT_MATTERS * count * max(estimate.value, NEGLIGIBLE)
        u = towards * max(-ndtri(min(matters, 0.5)), 0) / (np.linalg.norm(towards) or 1.0)
        x = predictor.problem.as_run(event.physical(predictor, u[None], event.theta))
        is_far_enough = (severity(event, tried) <= severity(event, x)) | (matters >= 0.5)
        untried = np.setdiff1d(np.arange(count), tried[is_far_enough, suite.x.start])
        x = np.tile(
            predictor.problem.as_run(event.physical(predictor, (1 + _PAST) * u[None], event.theta)),
            (len(untried), 1),
        )
        x[:, suite.x.start] = untried
        if len(x := x[state.is_runnable(x)] if len(x) else x):
            return [Proposal(x[0], Purpose.RECORD_CHECK)]
    return None


def try_the_guide(state: LoopState) -> list[Proposal] | None:
    """A guide brings modes, kinks and jumps that the model has never been run at, and may have them amiss.

    So the model is run all over the limit state, and the more often the more runs the guide's surrogate took.
    """
    if not isinstance(predictor := state.predictor, GuidedPredictor) or not predictor.guides:
        return None
    taken = max(len(predictor.cheaper[level].training.purposes) for level in predictor.guides)
    made = state.count(Purpose.RANDOM_DRAW)
    uncertain = [e for e in state.answer.outermost if NEGLIGIBLE < e.value < 1 - NEGLIGIBLE]
    if not uncertain or made >= min(taken / _GUIDES_RUNS_FOR_EACH_TEST, _MOST_TESTS_OF_A_GUIDE):
        return None
    estimate = uncertain[made // 2 % len(uncertain)]
    x = estimate.event.physical(predictor, estimate.boundary.u, estimate.event.theta)
    # Only a run right at the guide's jump can show that the model's own lies elsewhere.
    x = estimate.in_doubt.x if made % 2 and len(estimate.in_doubt.x) else x
    if not len(x := x[state.is_runnable(x)]):
        return None
    # The widest gap finds most, but among many inputs it is never a typical point, and alone it biases pf.
    gaps = predictor.squared_gap_to_runs(x, state.pending_x)
    return state.best(x, state.lots(gaps) if made % 2 else gaps, Purpose.RANDOM_DRAW)


def confirm(state: LoopState) -> list[Proposal] | None:
    """Far runs can bend the surrogate, so the last word has a run at a typical point of the limit state."""
    uncertain = [e for e in state.answer.outermost if NEGLIGIBLE < e.value < 1 - NEGLIGIBLE]
    far = Purpose.INITIAL_DESIGN, Purpose.EXPLORATION, Purpose.FOLLOW_UP
    # No run can follow one that is still under way, however many are made meanwhile.
    if not uncertain or state.purposes[-1] not in far or any(map(state.awaits, far)):
        return None
    event, u = uncertain[0].event, uncertain[0].boundary.u
    x = event.physical(state.predictor, u, event.theta)
    x = x[state.is_runnable(x)]
    return state.best(x, state.rng.random(len(x)), Purpose.RANDOM_DRAW) if len(x) else None


CHECKS = (
    follow_a_contradiction,
    reach_into_failure,
    descend,
    look_for_missed_modes,
    fill_gaps_in_age,
    try_every_record,
    try_the_guide,
    confirm,
    look_for_noise,
)
"""An answer is checked once all of these pass."""
