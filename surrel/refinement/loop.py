"""The one refinement loop. Ask it for a run and tell it the outcome, until it asks for no more.

It never runs a model; `driver` does that. A final answer depends on the runs and the seed alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Generic

import numpy as np

from surrel.emulation.emulator import Emulator
from surrel.emulation.regressors import surrogate_of
from surrel.emulation.training import Memo, TrainingSet
from surrel.errors import InputError, SolverError
from surrel.estimators.random_numbers import CommonRandomNumbers, Stream
from surrel.models.run import Purpose, Run, point_key
from surrel.options import Settings
from surrel.probability.estimates import Computed, Estimate
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.model_sampling import ModelSamples
from surrel.problem import Problem
from surrel.refinement.acquisitions import ACQUISITIONS, Acquisition
from surrel.refinement.initial_design import initial_design, next_initial_run
from surrel.refinement.question import Question, T
from surrel.refinement.state import LoopState, Proposal, points_of
from surrel.refinement.stopping import StoppingRule

# The surrogate is fitted again once the runs have grown by the first share. The whole question, which can be
# slow, is put to it again once they have grown by the second; in between, only the goals are followed.
_GROWTH_TO_FIT, _GROWTH_TO_ASK = 0.03, 0.25


class Loop(Generic[T]):
    """`report` hears of the least certain quantity after each fit."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        question: Question[T],
        only_sign_counts: bool = True,
        acquisitions: Sequence[Acquisition] = ACQUISITIONS,
        report: Callable[[str, Computed], None] = lambda name, computed: None,
    ) -> None:
        self.problem, self.settings, self.question, self.report = problem, settings, question, report
        self.acquisitions, self.stopping = acquisitions, StoppingRule(settings.tol, settings.is_enough)
        self.random = CommonRandomNumbers(settings.seed)
        self.initial_design = initial_design(problem, self.random.rng(Stream.INITIAL_DESIGN))
        self.emulator = Emulator(
            problem, surrogate_of(settings.surrogate), len(self.initial_design), only_sign_counts
        )
        self.runs: list[Run] = []
        self.under_way: dict[str, Proposal] = {}
        self._batch: list[Proposal] = []
        self._state: LoopState | None = None
        self._memo: Memo = {}
        self._is_started = False
        self._has_asked, self._learnt, self._fitted_at, self._answered_at = False, 0, 0, 0

    def tell(self, run: Run) -> None:
        """Of any run of the model, whether or not it was asked for."""
        self.runs.append(run)
        self.under_way.pop(point_key(run.inputs), None)

    def ask(self, remaining: float = np.inf) -> Proposal | None:
        """The next run. None means that the loop is done or, while runs are under way, that it waits."""
        self._batch = self._batch or self.initial_runs() or self._adaptive_runs(remaining)
        if not self._batch:
            return None
        proposal, self._has_asked = self._batch.pop(0), True
        self.under_way[point_key(self.problem.point(proposal.x))] = proposal
        return proposal

    def initial_runs(self) -> list[Proposal]:
        """The next point of the initial design, for as long as the runs leave part of the range unvisited."""
        if self._is_started:
            return []
        pending = points_of([*self.under_way.values()], self.problem.map.x_size)
        rng = self.random.rng(Stream.REPLACEMENT_RUNS, len(self.runs), len(pending))
        x = next_initial_run(
            self.problem, self.initial_design, self.emulator.scaling, self._training(self.runs), pending, rng
        )
        self._is_started = x is None and not self.under_way
        return [] if x is None else [Proposal(x, Purpose.INITIAL_DESIGN)]

    def _adaptive_runs(self, remaining: float) -> list[Proposal]:
        if (
            self.under_way
            and not self._state
            and 2 * len(self._training(self.runs).x) <= len(self.initial_design)
        ):
            return []  # a surrogate of so few would mislead the spare workers
        # Only a final answer can end the loop. Stored runs may be enough, so they get one at once.
        proposals = self._acquired(self.state(not self._has_asked, remaining))
        return proposals if proposals or self.under_way else self._acquired(self.state(True, remaining))

    def _acquired(self, state: LoopState) -> list[Proposal]:
        return next((found for acquire in self.acquisitions if (found := acquire(state)) is not None), [])

    def state(self, final: bool, remaining: float = 0) -> LoopState:
        """Brought up to date with the runs; unless `final`, only as far as steering needs."""
        state, runs = self._state, len(self.runs)
        if not state or (final and not (state.evaluator.is_final and self._answered_at == runs)):
            state = self._fitted(final, answer=True)
        elif runs > (1 + _GROWTH_TO_FIT) * self._fitted_at:
            is_due = runs > (1 + _GROWTH_TO_ASK) * self._answered_at or self.settings.is_enough is not None
            state = self._fitted(final, answer=is_due)
        self._state = state
        unread = [
            Proposal(x, run.purpose)
            for run in self.runs[self._fitted_at :]
            if (x := self.problem.locate(run.inputs)) is not None
        ]
        training = self._training(self.runs) if unread else state.training
        return replace(
            state, training=training, pending=[*unread, *self.under_way.values()], remaining=remaining
        )

    def _fitted(self, final: bool, answer: bool) -> LoopState:
        # Samples of the model that no other run has followed test the surrogate, and do not train it.
        sampled = [*takewhile(lambda run: run.purpose == Purpose.SAMPLE, self.runs[:0:-1])]
        learnt, earlier = self.runs[: len(self.runs) - len(sampled)], self._state
        if earlier and earlier.evaluator.samples and self._learnt == len(learnt):
            predictor, samples = earlier.predictor, earlier.evaluator.samples
        else:
            predictor = self.emulator.fit(self._successful(self._training(learnt)))
            samples = ModelSamples(predictor, self.random)
        samples.runs = {point_key(run.inputs): run for run in sampled}
        evaluator = ProbabilityEvaluator(predictor, self.settings, self.random, samples, final)
        self._fitted_at, self._learnt = len(self.runs), len(learnt)
        if answer or not earlier:
            found, self._answered_at = self.question(evaluator), len(self.runs)
            self.report(found.worst.name, found.worst.computed)
            return LoopState(
                predictor.training, predictor, evaluator, found, self.stopping.goals(found, final)
            )
        goals = sorted(
            (goal.again(predictor, evaluator) for goal in earlier.goals), key=lambda goal: -goal.excess
        )
        if goals and isinstance(worst := goals[0].estimate, Estimate):
            self.report(goals[0].name, replace(worst.probability, sampling=(0.0, 0.0)))
        return LoopState(
            predictor.training, predictor, evaluator, earlier.answer, [g for g in goals if g.excess > 1]
        )

    def _training(self, runs: Sequence[Run]) -> TrainingSet:
        return TrainingSet.of(self.problem, runs, self.emulator.scaling, self._memo)

    @staticmethod
    def _successful(training: TrainingSet) -> TrainingSet:
        if len(training.x):
            return training
        if training.crashed_runs:
            raise SolverError(f"No run gave a limit state. The last: {training.crashed_runs[-1].error}")
        raise InputError("max_calls allows no run, and the model has no earlier ones. Allow 10 or more.")
