"""What a method brings to the loop: a function from the present surrogate to its answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from surrel.probability.estimates import Estimate, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator

T = TypeVar("T")


@dataclass(frozen=True)
class Answer(Generic[T]):
    """`content` is the method's own. The loop sees only the `quantities`, which must reach `tol`."""

    content: T
    quantities: Sequence[Quantity]
    warnings: Sequence[str] = field(default_factory=list)
    to_explore: Sequence[Estimate] = ()
    """Estimates that no quantity rests on, but which show exploring runs where to go."""
    explained: Sequence[Quantity] | None = None
    """Those for which the result says what governs. By default, the least and the greatest."""

    def decides(self, target: float | None) -> bool:
        """Whether it is certain how the quantities lie to `target`, even with twice their errors."""
        if target is None:
            return False
        ends = np.array([2 * np.array(q.probability.interval) - q.probability.value for q in self.quantities])
        below, above = ends[:, 1] <= target, ends[:, 0] > target
        return bool(below.all() or above.all() or (below.any() and above.any()))

    @property
    def worst(self) -> Quantity:
        return max(self.quantities, key=lambda quantity: quantity.probability.error)

    @property
    def estimates(self) -> list[Estimate]:
        contributing = [each for quantity in self.quantities for each in quantity.contributing_estimates]
        return [*contributing, *self.to_explore]


Question = Callable[[ProbabilityEvaluator], Answer[T]]
