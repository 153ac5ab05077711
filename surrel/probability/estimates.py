"""Probabilities with their errors, and the points from which those errors come."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrel.arrays import Array, resample
from surrel.emulation.predictors import SurrogatePredictor
from surrel.estimators.form import DesignPoint
from surrel.estimators.importance import ImportanceDensity
from surrel.limits import NEGLIGIBLE
from surrel.probability.events import Event

# Places in a pair of errors.
DOWN, UP = 0, 1
ERROR_PARTS = ("surrogate", "sampling", "unknown", "inherent")
# Work on weighted samples grows with the square of their number, and so many still outline a limit state.
KEPT_SAMPLES = 256


@dataclass(frozen=True)
class Computed:
    """A positive value and its 95% errors, each as a distance (down, up)."""

    value: float
    surrogate: tuple[float, float] = (0.0, 0.0)
    """What further runs can remove."""
    sampling: tuple[float, float] = (0.0, 0.0)
    unknown: tuple[float, float] = (0.0, 0.0)
    """The probability that crashed runs leave open."""
    inherent: tuple[float, float] = (0.0, 0.0)
    """What FORM itself, the tails of a sampled posterior, or the approximations over a life leave open."""
    floor: float = 0.0
    """Errors are taken relative to at least this, as for the negligible end of a curve."""

    def _total_error(self, side: int) -> float:
        # The first two are independent random errors; the others are biases, and add in full.
        random = float(np.hypot(self.surrogate[side], self.sampling[side]))
        return random + self.unknown[side] + self.inherent[side]

    @property
    def interval(self) -> tuple[float, float]:
        return max(self.value - self._total_error(DOWN), 0.0), self.value + self._total_error(UP)

    def relative(self, errors: Sequence[float]) -> float:
        if self.value + errors[UP] <= NEGLIGIBLE:
            return 0.0
        return max(errors) / max(self.value, self.floor, NEGLIGIBLE**2)  # finite, so that it can be ranked

    @property
    def error(self) -> float:
        """The wider side of the interval, relative to the value."""
        low, high = self.interval
        return self.relative((self.value - low, high - self.value)) if high > NEGLIGIBLE else 0.0

    def parts(self) -> dict[str, float]:
        """The relative error from each source."""
        return {name: self.relative(getattr(self, name)) for name in ERROR_PARTS}

    def surrogate_width(self, floor: float = 0.0) -> float:
        """The surrogate's error on a scale from 0 to 1, which stays finite where the value is 0."""
        (down, up), scale = self.surrogate, max(self.value, self.floor, floor)
        return max(down / (scale or 1.0), up / (scale + up)) if self.relative((down, up)) else 0.0


@dataclass(frozen=True)
class Probability(Computed):
    @property
    def interval(self) -> tuple[float, float]:
        low, high = super().interval
        return low, min(max(high, NEGLIGIBLE), 1.0)

    @classmethod
    def total(cls, terms: Sequence[tuple[float, Computed]], **replaced: Any) -> "Probability":
        """A weighted sum, with errors that add in full, as the terms share their runs and random numbers."""
        weights = np.array([weight for weight, _ in terms])
        sums = {
            name: tuple((weights @ [getattr(term, name) for _, term in terms]).tolist())
            for name in ERROR_PARTS
        }
        return cls(**{"value": float(weights @ [term.value for _, term in terms]), **sums, **replaced})


@dataclass(frozen=True)
class WeightedSamples:
    """Physical points with weights, each with the place of the surrogate that is `blamed` there."""

    x: Array
    weights: Array
    blamed: Array

    @classmethod
    def none(cls, dimension: int) -> "WeightedSamples":
        return cls(np.zeros((0, dimension)), np.zeros(0), np.zeros(0, dtype=int))

    @classmethod
    def thinned(cls, x: Array, weights: Array, blamed: Array, size: int = KEPT_SAMPLES) -> "WeightedSamples":
        if not weights.any():
            return cls.none(x.shape[1])
        rows, counts = np.unique(resample(weights, size), return_counts=True)
        return cls(x[rows], counts * weights.sum() / size, blamed[rows])

    @classmethod
    def joined(cls, parts: Sequence["WeightedSamples"], size: int = KEPT_SAMPLES) -> "WeightedSamples":
        x, weights, blamed = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("x", "weights", "blamed")
        )
        return cls.thinned(x, weights, blamed, size)

    def with_weightless(self, x: Array, blamed: Array) -> "WeightedSamples":
        return WeightedSamples(
            np.vstack([self.x, x]), np.r_[self.weights, np.zeros(len(x))], np.r_[self.blamed, blamed]
        )

    def scaled_to(self, mass: float) -> "WeightedSamples":
        return WeightedSamples(self.x, self.weights * mass / (self.weights.sum() or 1.0), self.blamed)


@dataclass(frozen=True)
class Boundary:
    """Points u near the limit state, with g at each, which tell how pf answers to a small change."""

    u: Array
    values: Array
    hazard: float
    """The growth of log pf as the limit state drops by 1."""

    @property
    def likeliest(self) -> Array:
        """The point nearest to the origin, which stands in for the design point."""
        return self.u[np.linalg.norm(self.u, axis=1).argmin()]


@dataclass(frozen=True, eq=False)
class Estimate:
    event: Event
    probability: Probability
    in_doubt: WeightedSamples
    """Points that the surrogate may have on the wrong side of the limit state."""
    crash_edge: WeightedSamples
    """Points that may be on either side of the edge of a region of crashes."""
    boundary: Boundary
    density: ImportanceDensity | None = None
    design_points: Sequence[DesignPoint] = ()
    warnings: Sequence[str] = ()
    cases: Sequence[tuple[float, "Estimate"]] = ()
    """If it is a sum over the values of discrete inputs: the terms, each with its weight."""
    failures: Array | None = None
    """Equally likely points u at which the event occurs, if it was sampled."""
    tossups: Array | None = None
    """Points u, however unlikely, whose side the surrogate knows least, if it was sampled."""
    again: Callable[[Any], "Estimate"] | None = None
    """If the event only resembles what was estimated: the same estimate, from a later evaluator."""
    shares_by_record: Array | None = None
    """If an input is a suite of records, the share of each."""

    @property
    def value(self) -> float:
        return self.probability.value

    def surrogate_width(self, floor: float) -> float:
        return self.probability.surrogate_width(floor)

    @property
    def governing(self) -> "Estimate":
        """The case that adds most to it, or itself."""
        return max(self.cases, key=lambda case: case[0] * case[1].value)[1] if self.cases else self

    def on(self, evaluator: Any) -> "Estimate":
        """The same quantity, coarsely, for a later fit."""
        later: Estimate = self.again(evaluator) if self.again else evaluator.coarse_estimate(self.event, self)
        return later


ErrorCorrelation = Callable[[Array, int], tuple[Array, Array]]
"""From points and a surrogate to how its errors there correlate, and the noise as a share of them."""


@dataclass(frozen=True, eq=False)
class CurveEstimate:
    """The surrogate's error in a whole curve, such as a density, which no one event stands for."""

    error: float
    in_doubt: WeightedSamples
    """The points from which that error comes."""
    error_correlation: ErrorCorrelation
    again: Callable[[SurrogatePredictor], "CurveEstimate"]
    """The same for a later fit."""

    def surrogate_width(self, floor: float) -> float:
        return self.error


@dataclass(frozen=True)
class Quantity:
    """A number that a method reports, and the estimates whose refinement would narrow its error."""

    name: str
    computed: Computed
    contributing_estimates: Sequence[Estimate]
    is_one_estimate: bool = False
    """Whether its value is that of the first of them, which samples of the model can then correct."""
    curve: CurveEstimate | None = None

    def amplified(self, factor: float) -> "Quantity":
        """With estimates that stand for a number whose surrogate error is so many times their own."""

        def of_estimate(estimate: Estimate) -> Estimate:
            def again(evaluator: Any) -> Estimate:
                return of_estimate(estimate.on(evaluator))

            down, up = estimate.probability.surrogate
            wider = replace(estimate.probability, surrogate=(factor * down, factor * up))
            return replace(estimate, probability=wider, again=again)

        def of_curve(curve: CurveEstimate) -> CurveEstimate:
            return replace(
                curve, error=factor * curve.error, again=lambda later: of_curve(curve.again(later))
            )

        estimates = [*map(of_estimate, self.contributing_estimates)]
        return replace(self, contributing_estimates=estimates, curve=self.curve and of_curve(self.curve))
