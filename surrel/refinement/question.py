"""What a method brings to the loop: a function from the present surrogate to its answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from surrel.limits import NEGLIGIBLE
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
    over_records: Sequence[Quantity] = ()
    """Those that are given for each of a suite of records. By default, the `quantities`."""
    with_more_samples: Callable[[], "Answer[T] | None"] = lambda: None
    """On the model itself: the answer from a larger sample, if there can be one."""

    @property
    def worst(self) -> Quantity:
        return max(self.quantities, key=lambda quantity: quantity.computed.error)

    @property
    def estimates(self) -> list[Estimate]:
        contributing = [each for quantity in self.quantities for each in quantity.contributing_estimates]
        return [*contributing, *self.to_explore]

    @property
    def outermost(self) -> list[Estimate]:
        """The greatest estimate and, if there is another that is not negligible, the least."""
        ordered = sorted(self.estimates, key=lambda estimate: -estimate.value)
        ordered = [estimate for estimate in ordered if estimate.value > NEGLIGIBLE] or ordered[:1]
        return [*dict.fromkeys(ordered[:1] + ordered[-1:])]


Question = Callable[[ProbabilityEvaluator], Answer[T]]
