"""What the loop knows when it chooses a run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from surrel.arrays import Array, Rng
from surrel.emulation.predictors import SurrogatePredictor
from surrel.emulation.training import SAME_POINT, TrainingSet
from surrel.estimators.random_numbers import Stream
from surrel.models.run import Purpose
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.refinement.question import Answer
from surrel.refinement.stopping import Goal


class Proposal(NamedTuple):
    x: Array
    purpose: Purpose | str
    level: int | None = None
    """Which of several models or meshes; by default, the main one."""


@dataclass(frozen=True)
class LoopState:
    training: TrainingSet
    """All runs that have ended."""
    predictor: SurrogatePredictor
    """It may not have learnt from the last few."""
    evaluator: ProbabilityEvaluator
    """Of that predictor, with the settings."""
    answer: Answer[Any]
    """To the whole question. Unless the evaluator is final, it may be some runs old."""
    goals: Sequence[Goal] = ()
    """What still needs runs, as the predictor has it; the worst first."""
    pending: Sequence[Proposal] = ()
    """The runs that the predictor has not learnt from: first those that have ended."""
    remaining: float = np.inf
    """The runs that the budget still allows."""
    elsewhere: Sequence[Proposal] = ()
    """As `pending`, for all levels but the main one."""
    costs: Array = field(default_factory=lambda: np.ones(1))
    """Of a run at each level."""
    cost_left: float = np.inf

    def pending_at(self, level: int) -> list[Proposal]:
        hierarchy = self.predictor.problem.hierarchy
        if not hierarchy or level == hierarchy.main:
            return [*self.pending]
        return [proposal for proposal in self.elsewhere if proposal.level == level]

    @property
    def pending_x(self) -> Array:
        return points_of(self.pending, self.predictor.training.x.shape[1])

    @property
    def rng(self) -> Rng:
        """It depends on the runs alone, so that a restart draws the same."""
        return self.evaluator.random.rng(
            Stream.NEXT_RUN, self.predictor.learnt_from, len(self.pending) + len(self.elsewhere)
        )

    @property
    def is_sampling(self) -> bool:
        """Whether samples of the model correct the answer. They came after the checks."""
        samples = self.evaluator.samples
        return bool(
            samples and samples.has_begun and any(samples.made(e.event) for e in self.answer.outermost)
        )

    @property
    def purposes(self) -> list[str]:
        """Of the runs, made or pending, since the inputs last moved to new ground."""
        purposes = [*self.predictor.training.purposes, *(proposal.purpose for proposal in self.pending)]
        since = max((k for k, each in enumerate(purposes) if each == Purpose.INITIAL_DESIGN), default=0)
        return purposes[since:]

    def count(self, purpose: Purpose) -> int:
        return self.purposes.count(purpose)

    def awaits(self, purpose: Purpose) -> bool:
        """Whether such a run is under way."""
        ended = len(self.training.purposes) - self.predictor.learnt_from
        return any(proposal.purpose == purpose for proposal in self.pending[ended:])

    def is_new(self, x: Array) -> Array:
        """For each row, whether no run has been made there."""
        return self.predictor.squared_gap_to_runs(x, self.pending_x) > SAME_POINT

    def is_runnable(self, x: Array) -> Array:
        """For each row, whether it is new and outside any region of crashes."""
        crash = self.predictor.crash_score(x)
        return self.is_new(x) & (True if crash is None else crash > 0)

    def widest_gap_in_age(self) -> tuple[float, float] | None:
        """The ends of the longest part of a life with no run; None unless the model takes the age."""
        problem = self.predictor.problem
        if not (timeline := problem.map.timeline) or timeline.age.name not in set(problem.model_inputs) - {
            *problem.map.held
        }:
            return None
        tried = np.vstack([self.training.x, self.training.crashes, self.pending_x])[:, timeline.age.x.start]
        ends = timeline.time.start, timeline.time.end
        ages = np.sort(np.r_[tried, ends].clip(*ends))
        widest = int(np.diff(ages).argmax())
        return float(ages[widest]), float(ages[widest + 1])

    def lots(self, odds: Array) -> Array:
        """Random scores, of which each is the highest with these odds, whichever others are left out."""
        return np.log(odds + 1e-300) + self.rng.gumbel(size=len(odds))

    def best(self, x: Array, scores: Array, purpose: Purpose) -> list[Proposal] | None:
        """The new point with the highest score, if there is one."""
        new = np.flatnonzero(self.is_new(x))
        return [Proposal(x[new[scores[new].argmax()]], purpose)] if len(new) else None


def points_of(proposals: Sequence[Proposal], width: int) -> Array:
    return np.array([proposal.x for proposal in proposals]).reshape(len(proposals), width)
