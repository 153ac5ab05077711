"""The one refinement loop. Ask it for a run and tell it the outcome, until it asks for no more.

It never runs a model; `driver` does that. A final answer depends on the runs and the seed alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain, takewhile
from typing import Generic

import numpy as np

from surrel.arrays import Array
from surrel.emulation.emulator import Emulator
from surrel.emulation.predictors import SurrogatePredictor
from surrel.emulation.regressors import surrogate_of
from surrel.emulation.training import Memo, TrainingSet
from surrel.errors import InputError, SolverError
from surrel.estimators.random_numbers import CommonRandomNumbers, Stream
from surrel.models.run import Purpose, Run, point_key
from surrel.models.runners import costs_of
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
# Cheap runs are many, and each matters less.
_CHEAP_GROWTH_TO_FIT = 0.1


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
        hierarchy = problem.hierarchy
        self.problems = [
            problem.at_level(level) for level in range(len(hierarchy.levels) if hierarchy else 1)
        ]
        self.main, self.only_sign_counts = hierarchy.main if hierarchy else 0, only_sign_counts
        self.problem = problem = self.problems[self.main]
        self.settings, self.question, self.report = settings, question, report
        self.acquisitions, self.stopping = acquisitions, StoppingRule(settings.tol, settings.is_enough)
        self.random = CommonRandomNumbers(settings.seed)
        self.initial_design = initial_design(problem, self.random.rng(Stream.INITIAL_DESIGN))
        self.emulator = Emulator(
            problem, surrogate_of(settings.surrogate), len(self.initial_design), only_sign_counts
        )
        self.by_level: list[list[Run]] = [[] for _ in self.problems]
        self.runs = self.by_level[self.main]
        self.costs, self.cost_left = costs_of(hierarchy, self.by_level), np.inf
        """Of a run at each level, and what the budget still allows. The driver keeps them current."""
        self.under_way: dict[tuple[int, str], Proposal] = {}
        self._batch: list[Proposal] = []
        self._state: LoopState | None = None
        self._memo: Memo = {}
        self._is_started = False
        self._has_asked, self._told = False, set[tuple[int, str]]()
        self._learnt = self._fitted_at = self._answered_at = self._counts
        self._prepare()

    def _prepare(self) -> None:
        """A loop over several models adds its own parts here."""

    @property
    def _counts(self) -> Array:
        return np.array([*map(len, self.by_level)])

    @property
    def _has_grown(self) -> Array:
        growth = np.where(np.arange(len(self.problems)) == self.main, _GROWTH_TO_FIT, _CHEAP_GROWTH_TO_FIT)
        return self._counts > (1 + growth) * self._fitted_at

    def level_of(self, proposal: Proposal) -> int:
        return self.main if proposal.level is None else proposal.level

    def _key(self, proposal: Proposal) -> tuple[int, str]:
        level = self.level_of(proposal)
        return level, point_key(self.problems[level].point(proposal.x))

    def _under_way_at(self, level: int) -> list[Proposal]:
        return [proposal for (own, _), proposal in self.under_way.items() if own == level]

    def tell(self, run: Run, level: int | None = None) -> None:
        """Of any run of the model, whether or not it was asked for."""
        key = self.main if level is None else level, point_key(run.inputs)
        self.by_level[key[0]].append(run)
        self._told.add(key)
        self.under_way.pop(key, None)

    def expect(self, run: Run, level: int) -> bool:
        """One that an earlier loop asked for is still under way. Says whether it is of any use to this."""
        if (x := self.problems[level].locate(run.inputs)) is not None:
            self.under_way[level, point_key(run.inputs)] = Proposal(x, run.purpose, level)
        return x is not None

    def fitted_to(self, by_level: Sequence[Sequence[Run]]) -> SurrogatePredictor:
        """The predictor of a loop that ended with these runs."""
        for own, runs in zip(self.by_level, by_level, strict=True):
            own += runs
        learnt = np.array([len(without_last_samples(runs)) for runs in self.by_level])
        return self._fit(self._successful(self._training(self.runs[: learnt[self.main]])), learnt)

    def ask(self, remaining: float = np.inf) -> Proposal | None:
        """The next run. None means that the loop is done or, while runs are under way, that it waits."""
        if not self._batch:
            for proposal in self.initial_runs() or self._adaptive_runs(remaining):
                self._batch += [*self._partners(proposal), proposal]
            if len(self.problems) > 1:  # a point may be wanted of a model for more than one reason
                wanted = {self._key(proposal): proposal for proposal in self._batch}
                self._batch = [
                    p for key, p in wanted.items() if not (key in self._told or key in self.under_way)
                ]
        if not self._batch:
            return None
        proposal, self._has_asked = self._batch.pop(0), True
        self.under_way[self._key(proposal)] = proposal
        return proposal

    def withdraw(self, proposal: Proposal) -> None:
        """That run will not be made, nor the rest of its batch."""
        del self.under_way[self._key(proposal)]
        self._batch = []

    def _partners(self, proposal: Proposal) -> list[Proposal]:
        """The runs of other models that must go with it."""
        return []

    def initial_runs(self) -> list[Proposal]:
        return self.initial_runs_of_the_main_level()

    def initial_runs_of_the_main_level(self) -> list[Proposal]:
        """The next point of the initial design, for as long as the runs leave part of the range unvisited."""
        if self._is_started:
            return []
        pending = points_of(self._under_way_at(self.main), self.problem.map.x_size)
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
        state, runs = self._state, self._counts
        if not state or (final and not (state.evaluator.is_final and (self._answered_at == runs).all())):
            state = self._fitted(final, answer=True)
        elif self._has_grown.any():
            is_due = bool(runs @ self.costs > (1 + _GROWTH_TO_ASK) * self._answered_at @ self.costs)
            state = self._fitted(final, answer=is_due or self.settings.is_enough is not None)
        self._state, unread = state, [self._unread(level) for level in range(len(runs))]
        training = self._training(self.runs) if unread[self.main] else state.training
        pending = [[*own, *self._under_way_at(level)] for level, own in enumerate(unread)]
        own = pending.pop(self.main)
        return replace(
            state, training=training, pending=own, elsewhere=[*chain(*pending)], remaining=remaining,
            costs=self.costs, cost_left=self.cost_left,
        )  # fmt: skip

    def _unread(self, level: int) -> list[Proposal]:
        return [
            Proposal(x, run.purpose, level)
            for run in self.by_level[level][self._fitted_at[level] :]
            if (x := self.problems[level].locate(run.inputs)) is not None
        ]

    def _fit(self, training: TrainingSet, learnt: Array) -> SurrogatePredictor:
        """To these runs of the main level, and to so many of each other level."""
        return self.emulator.fit(training)

    def _samples_for(self, predictor: SurrogatePredictor) -> ModelSamples:
        return ModelSamples(predictor, self.random)

    def _fitted(self, final: bool, answer: bool) -> LoopState:
        counts, earlier = self._counts, self._state
        if earlier and not final:
            counts = np.where(
                self._has_grown | (np.arange(len(counts)) == self.main), counts, self._fitted_at
            )
        learnt = np.array(
            [len(without_last_samples(r[:n])) for r, n in zip(self.by_level, counts, strict=True)]
        )
        if earlier and earlier.evaluator.samples and (self._learnt == learnt).all():
            predictor, samples = earlier.predictor, earlier.evaluator.samples
        else:
            predictor = self._fit(self._successful(self._training(self.runs[: learnt[self.main]])), learnt)
            samples = self._samples_for(predictor)
        sampled = [
            {point_key(run.inputs): run for run in runs[first:last][::-1]}
            for runs, first, last in zip(self.by_level, learnt, counts, strict=True)
        ]
        samples.take(sampled, self.main)
        evaluator = ProbabilityEvaluator(predictor, self.settings, self.random, samples, final)
        self._fitted_at, self._learnt = counts, learnt
        if answer or not earlier:
            found, self._answered_at = self.question(evaluator), self._counts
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

    def _successful(self, training: TrainingSet) -> TrainingSet:
        if len(training.x):
            return training
        if training.crashed_runs:
            raise SolverError(f"No run gave a limit state. The last: {training.crashed_runs[-1].error}")
        if hierarchy := self.problem.hierarchy:
            raise InputError(
                f"The budget ended before the first run with {hierarchy.levels[self.main].label}, which has "
                "no earlier ones. Raise max_calls or max_cost."
            )
        raise InputError("max_calls allows no run, and the model has no earlier ones. Allow 10 or more.")


def without_last_samples(runs: list[Run]) -> list[Run]:
    """Samples of the model that no other run has followed test the surrogate, and do not train it."""
    return runs[: len(runs) - len([*takewhile(lambda run: run.purpose == Purpose.SAMPLE, runs[:0:-1])])]
