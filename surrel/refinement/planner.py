"""Decides, run by run, what to run next and when to stop.

A full evaluation puts the method's whole question to the surrogate; its answer depends on the runs and the
seed alone. That can be slow, so in between only a few of its estimates are tracked.
"""

from dataclasses import replace
from itertools import takewhile
from typing import Generic

import numpy as np

from surrel.arrays import Array, Rng
from surrel.emulation.emulator import Emulator
from surrel.emulation.predictors import SurrogatePredictor
from surrel.emulation.regressors import reduces_inputs
from surrel.emulation.training import InputScaling, Memo, TrainingSet
from surrel.errors import InputError, SolverError
from surrel.estimators.random_numbers import CommonRandomNumbers, Stream
from surrel.models.run import Purpose, Run, point_key
from surrel.models.runner import Runner
from surrel.options import Settings
from surrel.probability.estimates import Estimate
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.model_sampling import ModelSamples
from surrel.problem import Problem
from surrel.refinement import exploration, learning_functions, sampling_stage
from surrel.refinement.initial_design import initial_design, next_in_design
from surrel.refinement.progress import History
from surrel.refinement.question import Answer, Question, T
from surrel.refinement.stopping import TrackedCurve, TrackedEstimate, curves_to_track, estimates_to_track

NextRun = tuple[Array, Purpose]

# Spare workers wait until this share of the initial design is in; a surrogate of less would mislead them.
_DESIGN_SHARE_TO_FIT = 0.6
# If the design's runs crash, others are drawn until so many have succeeded.
_LEAST_SUCCESSES = 3
# The whole question is asked again once the runs have grown by half, within these limits.
_LEAST_RUNS_BETWEEN_EVALUATIONS, _MOST_RUNS_BETWEEN_EVALUATIONS = 4, 60
# A design is sought anew once they have grown by this share.
_SHARE_BETWEEN_DESIGNS = 0.08
# Once runs are being spent, they aim at this share of `tol`, so that a later analysis needs no more.
_GOAL_SHARE = 0.9
# Tracked estimates only steer the next run, so they are sampled coarsely.
_TRACKING_ACCURACY = 0.15
# A problem that has taken so many times its initial design is a hard one. Every other refining run is then
# drawn at random.
_DESIGNS_BEFORE_DRAWS = 3
# With many inputs a fit is slow, and one run changes it little. So it chooses this share more runs.
_BATCH_SHARE = 0.06
# Runs on the edge of a region of crashes, with 2 more for each input. Each tells only a yes or a no.
_MOST_EDGE_RUNS = 20


class Planner(Generic[T]):
    answer: Answer[T]
    predictor: SurrogatePredictor
    samples: ModelSamples

    def __init__(
        self, problem: Problem, settings: Settings, question: Question[T], runner: Runner, history: History
    ) -> None:
        self.problem, self.settings, self.question = problem, settings, question
        self.runner, self.history = runner, history
        self.random, self.scaling = CommonRandomNumbers(settings.seed), InputScaling(problem)
        self._reduced = reduces_inputs(settings.surrogate, problem)
        self.design = initial_design(problem, self.random.rng(Stream.INITIAL_DESIGN), self._reduced)
        self.emulator = Emulator(problem, self.scaling, settings, len(self.design))
        self.tracked: list[TrackedEstimate] = []
        self._curves: list[TrackedCurve] = []
        self._sampled: list[Run] = []
        self._memo: Memo = {}
        self._samples_to_run: list[Array] = []
        self._turns_to_sampling = self._all_explored = False
        # The number of runs when each of these last happened.
        self._read_at = self._fitted_at = self._evaluated_at = -1

    def propose(self) -> NextRun | None:
        """The next point and its purpose; None if there is nothing to run, at least for now."""
        if self._samples_to_run:
            return self._samples_to_run.pop(0), Purpose.SAMPLE
        if any(
            run.purpose == Purpose.SAMPLE for run in self.runner.pending
        ):  # the next batch depends on this one
            return None
        if self._unread_runs and self._batch_is_open and (next_run := self._adaptive_run(self._pending())):
            return next_run
        self._read_runs()
        pending = self._pending()
        if (x := self._initial_run(pending)) is not None:
            return x, Purpose.INITIAL_DESIGN
        if len(pending) and len(self.training.x) < _DESIGN_SHARE_TO_FIT * len(self.design):
            return None
        if self._fitted_at != self._read_at:
            if self._evaluation_is_due:
                self.evaluate_in_full()
            else:
                self._update_tracked()
        if self._turns_to_sampling and self.checks_due <= 0:
            if len(pending):  # their outcome would change the surrogate
                return None
            if self._evaluated_at == self._read_at:
                self._samples_to_run = sampling_stage.next_samples(self.samples, self.answer, self._goal)
            self.evaluate_in_full()
            return self.propose()
        next_run = self._adaptive_run(pending)
        if next_run is None and self._evaluated_at != self._read_at and not len(pending):
            self.evaluate_in_full()  # only the whole question can end the loop
            return self.propose()
        return next_run

    @property
    def is_in_initial_design(self) -> bool:
        self._read_runs()
        return self._initial_run(self._pending()) is not None

    @property
    def checks_due(self) -> int:
        """The exploring runs without which the answer counts as unchecked."""
        if self._all_explored:
            return 0
        return exploration.checks_due(self.predictor, self._estimates, self._pending_purposes)

    @property
    def is_guesswork(self) -> bool:
        return exploration.is_guesswork(self.predictor, self.answer.estimates)

    def evaluate_in_full(self) -> None:
        """Bring `answer` up to date with the runs."""
        self._read_runs()
        if self._evaluated_at == self._read_at:
            return
        self.answer, self._evaluated_at = self.question(self._fit()), self._read_at
        self.history.record(self.answer.worst.name, self.answer.worst.probability)
        self._goal = self.settings.tol * _GOAL_SHARE if self.runner.calls else self.settings.tol
        decided = self.answer.decides(self.settings.decide_at) and not self.is_guesswork
        self.tracked = [] if decided else estimates_to_track(self.answer, self._goal)
        self._curves = curves_to_track(self.answer, self._goal)
        self._turns_to_sampling = bool(self.tracked) and sampling_stage.sampling_pays(
            self.samples, self.answer, self._goal, self.runner.remaining
        )

    @property
    def _evaluation_is_due(self) -> bool:
        if self._evaluated_at < 0 or self.settings.decide_at or self._sampled:
            return True
        new_runs = self._read_at - self._evaluated_at
        if self.settings.seeks_a_design and (self.tracked or self._curves):
            return new_runs > _SHARE_BETWEEN_DESIGNS * self._evaluated_at or bool(self._curves)
        return new_runs > min(
            max(_LEAST_RUNS_BETWEEN_EVALUATIONS, self._evaluated_at // 2), _MOST_RUNS_BETWEEN_EVALUATIONS
        )

    def _update_tracked(self) -> None:
        evaluator = self._fit()
        self._curves = [replace(c, estimate=c.estimate.again(self.predictor)) for c in self._curves]
        if not self.tracked:  # the runs that are left need no more than the fit
            return
        for place, tracked in enumerate(self.tracked):
            earlier = tracked.estimate
            estimate = evaluator.estimate(earlier.event, earlier, _TRACKING_ACCURACY, thorough=False)
            self.tracked[place] = replace(tracked, estimate=estimate)
        worst = max(self.tracked, key=lambda tracked: tracked.excess)
        self.history.record(worst.name, replace(worst.estimate.probability, sampling=(0.0, 0.0)))

    def _fit(self) -> ProbabilityEvaluator:
        if not len(self.training.x):
            if crashed := self.training.crashed_runs:
                raise SolverError(f"No run gave a limit state. The last: {crashed[-1].error}")
            raise InputError("max_calls allows no run, and the model has no earlier ones. Allow 10 or more.")
        if self._fitted_at < 0 or self.predictor.training is not self.training:
            self.predictor = self.emulator.fit(self.training)
            self.samples = ModelSamples(self.predictor, self.random)
        self._fitted_at = self._read_at
        self.samples.runs = {point_key(run.inputs): run for run in reversed(self._sampled)}
        return ProbabilityEvaluator(self.predictor, self.settings, self.random, self.samples)

    def _read_runs(self) -> None:
        """Samples of the model that no other run has followed test the surrogate, and do not train it."""
        runs = self.runner.runs()
        if len(runs) == self._read_at:
            return
        learnt_before = self._read_at - len(self._sampled)
        self._sampled = [*takewhile(lambda run: run.purpose == Purpose.SAMPLE, reversed(runs))]
        if len(self._sampled) == len(runs):
            self._sampled = []
        if (learnt := len(runs) - len(self._sampled)) != learnt_before:
            self.training = TrainingSet.of(self.problem, runs[:learnt], self.scaling, self._memo)
        self._read_at = len(runs)

    @property
    def _unread_runs(self) -> list[Run]:
        return self.runner.runs()[max(self._read_at, 0) :]

    @property
    def _batch_is_open(self) -> bool:
        """Whether the last fit may choose another run. The runs since then count as pending."""
        if not self._reduced or self._fitted_at != self._read_at or self._turns_to_sampling:
            return False
        return len(self._unread_runs) < _BATCH_SHARE * self._fitted_at

    def _pending(self) -> Array:
        located = [self.problem.locate(run.inputs) for run in (*self._unread_runs, *self.runner.pending)]
        return np.array(located).reshape(len(located), self.problem.map.x_size)

    @property
    def _pending_purposes(self) -> list[str]:
        return [run.purpose for run in (*self._unread_runs, *self.runner.pending)]

    @property
    def _estimates(self) -> list[Estimate]:
        """Those of the last answer, with the tracked ones up to date."""
        newer = {tracked.estimate.event: tracked.estimate for tracked in self.tracked}
        return [newer.get(estimate.event, estimate) for estimate in self.answer.estimates]

    def _initial_run(self, pending: Array) -> Array | None:
        """A point of the design, for as long as the runs leave part of the inputs' range unvisited."""
        visited = self.training.visited(pending)
        if (index := next_in_design(self.scaling(self.design), self.scaling(visited))) is not None:
            return self.design[index]
        enough = len(self.training.x) + len(pending) >= min(_LEAST_SUCCESSES, len(self.design))
        if enough or len(self.training.crashes) > 2 * len(self.design):
            return None
        pooled = self.problem.map.pooled_sample
        return pooled[self.random.rng(Stream.REPLACEMENT_RUNS, len(visited)).integers(len(pooled))]

    def _adaptive_run(self, pending: Array) -> NextRun | None:
        """The most urgent kind of run that is still needed."""
        predictor, rng = self.predictor, self.random.rng(Stream.NEXT_RUN, self._read_at, len(pending))
        if (
            x := predictor.crash_region.retry_nearby(pending, self.problem.map.pooled_sample, rng)
        ) is not None:
            return x, Purpose.RETRY_NEARBY
        if not self._explores_now:
            if next_run := self._refining_run(pending, rng) or self._crash_edge_run(pending):
                return next_run
            x = exploration.failure_domain_check(predictor, self._estimates, self._pending_purposes)
            if x is not None:
                return x, Purpose.FAILURE_DOMAIN_CHECK
            if not self._exploration_is_due:
                return None
        x = exploration.exploring_run(predictor, self._estimates, pending, rng)
        self._all_explored = x is None
        return self._refining_run(pending, rng) if x is None else (x, Purpose.EXPLORATION)

    @property
    def _explores_now(self) -> bool:
        """Whether exploring runs come before refining ones, which otherwise go first."""
        under_way, remaining = self._pending_purposes, self.runner.remaining
        if self._turns_to_sampling and self.checks_due > 0:
            return True
        # The end of a budget goes to the checks.
        if (self.tracked or self._curves) and remaining <= exploration.MOST_CHECKS:
            at_the_end = [*under_way, *[Purpose.REFINEMENT] * remaining]
            if exploration.checks_due(self.predictor, self._estimates, at_the_end) >= remaining:
                return True
        if exploration.limit_state_unbracketed(self.training, self._estimates):
            return False
        # A third refining run adds little while two are under way, so spare workers explore.
        refining = under_way.count(Purpose.REFINEMENT) + under_way.count(Purpose.RANDOM_DRAW)
        if refining >= max(2, self.runner.workers // 2) and self._exploration_is_due:
            return True
        return any(t.excess > 1 for t in self.tracked) and exploration.is_behind(self.predictor, under_way)

    @property
    def _exploration_is_due(self) -> bool:
        return (
            self.checks_due > 0
            or exploration.due_for_further_modes(self.predictor, self._pending_purposes) > 0
        )

    def _refining_run(self, pending: Array, rng: Rng) -> NextRun | None:
        margins = [t.estimate.margin.scaled_to(t.excess**2) for t in self.tracked if t.excess > 1]
        curve = max((c for c in self._curves if c.excess > 1), key=lambda c: c.excess, default=None)
        if curve and (not margins or (len(self.training.purposes) + len(pending)) % 2):
            margin, errors = curve.estimate.margin, curve.estimate.error_correlation
            x = learning_functions.stepwise_uncertainty_reduction(self.predictor, [margin], pending, errors)
            if x is not None:
                return x, Purpose.REFINEMENT
        if not margins:
            return None
        # A new piece may be an illusion, so at most half of all runs go looking for one.
        purposes = self.training.purposes
        may_follow_a_piece = 2 * purposes.count(Purpose.NEW_PIECE) < len(purposes)
        if (
            may_follow_a_piece
            and (x := learning_functions.on_a_new_piece(self.predictor, margins, rng)) is not None
        ):
            return x, Purpose.NEW_PIECE
        is_hard = len(purposes) > _DESIGNS_BEFORE_DRAWS * len(self.design)
        refining = purposes.count(Purpose.REFINEMENT) + purposes.count(Purpose.RANDOM_DRAW) + len(pending)
        if is_hard and refining % 2:
            x = learning_functions.random_draw(self.predictor, margins, pending, rng)
            return None if x is None else (x, Purpose.RANDOM_DRAW)
        x = learning_functions.stepwise_uncertainty_reduction(
            self.predictor, margins, pending, self.predictor.error_correlation
        )
        return None if x is None else (x, Purpose.REFINEMENT)

    def _crash_edge_run(self, pending: Array) -> NextRun | None:
        made = self.training.purposes.count(Purpose.CRASH_EDGE) + len(pending)
        edges = [
            tracked.estimate.crash_edge.scaled_to(1)
            for tracked in self.tracked
            if tracked.estimate.probability.parts()["unknown"] > self._goal / 2
        ]
        if not edges or made >= _MOST_EDGE_RUNS + 2 * len(self.scaling.columns):
            return None
        x = learning_functions.on_the_crash_edge(self.predictor, edges, pending)
        return None if x is None else (x, Purpose.CRASH_EDGE)
