"""When the surrogate is good enough: the share of `tol` that is left to each source of its error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrel.emulation.predictors import SurrogatePredictor
from surrel.probability.estimates import CurveEstimate, Estimate, Probability, Quantity
from surrel.probability.evaluator import SAMPLING_SHARE, ProbabilityEvaluator
from surrel.refinement.question import Answer

# Goals that are followed between two answers. They are spread from the worst to the best, and those in
# between improve with them.
_MOST_GOALS = 4


@dataclass(frozen=True)
class Goal:
    """An estimate that is refined until the width of its surrogate error is down to `allowed`."""

    name: str
    estimate: Estimate | CurveEstimate
    allowed: float
    floor: float = 0.0
    """Its error is taken relative to at least this."""

    @property
    def excess(self) -> float:
        """Above 1 while it needs more runs."""
        return self.estimate.surrogate_width(self.floor) / self.allowed

    def again(self, predictor: SurrogatePredictor, evaluator: ProbabilityEvaluator) -> "Goal":
        """The same goal, for a later fit."""
        if isinstance(self.estimate, CurveEstimate):
            return replace(self, estimate=self.estimate.again(predictor))
        return replace(self, estimate=self.estimate.on(evaluator))


@dataclass(frozen=True)
class StoppingRule:
    """Refinement ends once every quantity is within `tol`, or the quantities are enough as they are."""

    tol: float
    is_enough: Callable[[Sequence[Quantity]], bool] | None = None

    def goals(self, answer: Answer[Any], is_final: bool = True) -> list[Goal]:
        """The worst first; none if more runs would not help."""
        if self.is_enough and self.is_enough(answer.quantities):
            return []
        wanting = [q for q in answer.quantities if q.computed.error > self.tol]
        goals = [
            goal for quantity in wanting for goal in self._goals_of(quantity, is_final) if goal.excess > 1
        ]
        goals.sort(key=lambda goal: -goal.excess)
        places = np.linspace(0, len(goals) - 1, min(len(goals), _MOST_GOALS))
        return [goals[place] for place in np.unique(places.round().astype(int))]

    def _goals_of(self, quantity: Quantity, is_final: bool) -> list[Goal]:
        whole, goals = quantity.computed, list[Goal]()
        parts = whole.parts()
        # Runs cannot make up for the other errors, so those leave the surrogate at least half of `tol`.
        room = max(self.tol - parts["unknown"] - parts["inherent"], 0) ** 2
        sampling = min(parts["sampling"], self.tol / 2) if is_final else SAMPLING_SHARE * self.tol
        relative = np.sqrt(max(room - sampling**2, self.tol**2 / 4))
        allowed = float(relative / (1 + relative))
        for estimate in quantity.contributing_estimates:
            # A contender for a maximum needs only to be shown smaller, not to be known well itself.
            floor = (
                whole.value if isinstance(whole, Probability) and estimate.value < whole.value / 2 else 0.0
            )
            share = estimate.surrogate_width(floor) / (whole.surrogate_width() or 1e-9)
            goals.append(Goal(quantity.name, estimate, allowed * max(share, 1), floor))
        return [*goals, Goal(quantity.name, quantity.curve, allowed)] if quantity.curve else goals
