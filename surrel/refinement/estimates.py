"""Probabilities with their errors, and the points that carry those errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from surrel.arrays import Array, resample
from surrel.estimators.form import DesignPoint
from surrel.estimators.importance import Proposal
from surrel.limits import NEGLIGIBLE
from surrel.refinement.events import Event

T = TypeVar("T")


@dataclass(frozen=True)
class Probability:
    """A value and its 95% errors, each as a distance (down, up)."""

    value: float
    surrogate: tuple[float, float] = (0.0, 0.0)
    """What further runs can remove."""
    sampling: tuple[float, float] = (0.0, 0.0)
    unknown: tuple[float, float] = (0.0, 0.0)
    """The probability that failed runs leave open."""
    inherent: tuple[float, float] = (0.0, 0.0)
    """What noise in the model, or FORM itself, leaves open."""

    def _spread(self, side: int) -> float:
        return (
            float(np.hypot(self.surrogate[side], self.sampling[side]))
            + self.unknown[side]
            + self.inherent[side]
        )

    @property
    def interval(self) -> tuple[float, float]:
        return max(self.value - self._spread(0), 0.0), min(max(self.value + self._spread(1), NEGLIGIBLE), 1.0)

    def relative(self, spread: Sequence[float]) -> float:
        if self.value + spread[1] <= NEGLIGIBLE:
            return 0.0
        return min(max(spread) / self.value, 1e6) if self.value else 1e6

    @property
    def error(self) -> float:
        """The wider side of the interval, relative to the value."""
        low, high = self.interval
        return self.relative((self.value - low, high - self.value)) if high > NEGLIGIBLE else 0.0

    def parts(self) -> dict[str, float]:
        return {
            name: self.relative(getattr(self, name))
            for name in ("surrogate", "sampling", "unknown", "inherent")
        }

    @classmethod
    def total(cls, terms: Sequence[tuple[float, "Probability"]], **replaced: Any) -> "Probability":
        """A weighted sum, with errors that add in full, as the terms share their runs and random numbers."""
        weights = np.array([weight for weight, _ in terms])
        sums = {
            name: tuple((weights @ [getattr(term, name) for _, term in terms]).tolist())
            for name in ("surrogate", "sampling", "unknown", "inherent")
        }
        return cls(**{"value": float(weights @ [term.value for _, term in terms]), **sums, **replaced})


@dataclass(frozen=True)
class Cloud:
    """Weighted points, each with the surrogate that is in doubt there."""

    x: Array
    weights: Array
    target: Array

    @classmethod
    def thinned(cls, x: Array, weights: Array, target: Array, size: int = 128) -> "Cloud":
        if not weights.any():
            return cls(x[:0], weights[:0], target[:0])
        rows, counts = np.unique(resample(weights, size), return_counts=True)
        return cls(x[rows], counts * weights.sum() / size, target[rows])

    @classmethod
    def joined(cls, clouds: Sequence["Cloud"], size: int = 128) -> "Cloud":
        parts = (
            np.concatenate([getattr(cloud, name) for cloud in clouds]) for name in ("x", "weights", "target")
        )
        return cls.thinned(*parts, size)  # type: ignore[call-arg, arg-type]

    def scaled_to(self, mass: float) -> "Cloud":
        return Cloud(self.x, self.weights * mass / (self.weights.sum() or 1.0), self.target)


@dataclass(frozen=True)
class Boundary:
    """Points near the limit state, which tell how pf answers to a small change."""

    u: Array
    values: Array
    hazard: float
    """The growth of log pf as the limit state drops by 1."""


@dataclass(frozen=True, eq=False)
class Estimate:
    event: Event
    probability: Probability
    margin: Cloud
    """Where the surrogate's doubt bears on the value."""
    edge: Cloud
    """Where the edge of a region of failed runs does."""
    boundary: Boundary
    proposal: Proposal | None = None
    design_points: Sequence[DesignPoint] = ()
    warnings: Sequence[str] = ()

    @property
    def value(self) -> float:
        return self.probability.value


@dataclass(frozen=True)
class Quantity:
    """A number that a method reports, and the estimates that carry its surrogate error."""

    name: str
    probability: Probability
    carriers: Sequence[Estimate]


@dataclass(frozen=True)
class Answer(Generic[T]):
    """What a method makes of the present surrogate."""

    content: T
    quantities: Sequence[Quantity]
    warnings: Sequence[str] = field(default_factory=list)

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
