"""An event whose probability a method needs: failure, for one θ, in one space."""

from copy import copy
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from surrel.arrays import Array
from surrel.emulation.crashes import EDGE_ZONE
from surrel.emulation.predictors import Band, Predictor
from surrel.emulation.training import TrainingSet
from surrel.estimators.boxes import minimise_in_boxes, unit_starts
from surrel.inputs.space import Space

SomePredictor = TypeVar("SomePredictor", bound=Predictor)

LOWER, UPPER = -1, 1
"""Which bound on a probability is sought."""

# Starts in the slices of several free p-boxes; one gets a third. The search is repeated for every sample.
_SLICE_STARTS = 27
# Samples whose slices are searched at once; this bounds memory.
_SEARCHED_AT_ONCE = 2048


@dataclass(frozen=True)
class ClassifiedSamples(Band):
    """Points of an event, with a band of values that are at most 0 where it occurs."""

    crash_score: Array
    x: Array
    may_occur: Array
    """Counted out, but crashed runs leave it open."""
    may_not_occur: Array

    @property
    def worst(self) -> Array:
        """At most 0 wherever the event cannot be ruled out."""
        return np.where(self.may_occur, np.minimum(self.low, 0), self.low)

    @property
    def best(self) -> Array:
        """At most 0 only where the event is certain."""
        return np.where(self.may_not_occur, np.inf, self.high)


@dataclass(frozen=True, eq=False)
class Event:
    """g <= threshold or, if `above`, g > threshold."""

    space: Space
    theta: Array
    bound: int = 0
    """In each slice of the free p-boxes, UPPER takes the point that most favours the event, LOWER the one
    that least does, and 0 the middle."""
    threshold: float = 0.0
    above: bool = False
    branch: int | None = field(default=None, kw_only=True)
    """If only this member of the limit state's outermost system counts."""

    def own(self, predictor: SomePredictor) -> SomePredictor:
        """The predictor of this event's limit state."""
        if self.branch is None:
            return predictor
        view = copy(predictor)
        view.problem = predictor.problem.of_branch(self.branch)
        return view

    @property
    def _searches_slices(self) -> bool:
        return bool(self.bound and self.space.inputs.free)

    def shifted(self, g: Array) -> Array:
        """The limit state, moved and turned so that the event is where this is at most 0."""
        return self.threshold - g if self.above else g - self.threshold

    def at_runs(self, predictor: Predictor, runs: TrainingSet) -> Array:
        """What the runs gave, shifted. A branch's own value is not kept, so it is predicted."""
        return self.shifted(runs.g if self.branch is None else self.own(predictor).value(runs.x))

    def band(self, predictor: Predictor, x: Array) -> Band:
        band = self.own(predictor).band(x)
        low, mid, high = (self.shifted(g) for g in (band.low, band.mid, band.high))
        if self.above:
            low, high = high, low
        return replace(band, low=low, mid=mid, high=high)

    def physical(self, predictor: Predictor, u: Array, theta: Array, on_band_edge: bool = False) -> Array:
        """Physical points, as rows. Slices are searched on the prediction, or on its band's outer edge."""
        inputs = self.space.inputs
        x = self.space.physical(u, theta)
        if not self._searches_slices:
            return x.reshape(-1, inputs.x_size)
        columns = [variable.x.start for variable in inputs.free]
        lower, upper = (
            np.broadcast_to(end, (*x.shape[:-1], len(columns))).reshape(-1, len(columns))
            for end in inputs.slices(u)
        )
        x = x.reshape(-1, inputs.x_size)
        starts, sweeps = (
            unit_starts(len(columns), _SLICE_STARTS if len(columns) > 1 else _SLICE_STARTS // 3),
            2,
        )
        if on_band_edge:  # this only widens an error bar, so a grid of starts will do where there is one
            sweeps = 1 if len(columns) > 2 else 0
        for start in range(0, len(x), _SEARCHED_AT_ONCE):
            rows = slice(start, start + _SEARCHED_AT_ONCE)

            def objective(trials: Array, base: Array = x[rows]) -> Array:
                points = np.repeat(base[:, None], trials.shape[1], axis=1)
                points[..., columns] = trials
                flat = points.reshape(-1, inputs.x_size)
                if on_band_edge:
                    band = self.band(predictor, flat)
                    values = band.low if self.bound == UPPER else -band.high
                else:
                    values = self.bound * self.shifted(self.own(predictor).value(flat))
                return np.nan_to_num(values, nan=-np.inf).reshape(trials.shape[:2])

            x[rows, columns] = minimise_in_boxes(objective, lower[rows], upper[rows], starts, sweeps)[0]
        return x

    def values(self, predictor: Predictor, u: Array, theta: Array | None = None) -> Array:
        """The best estimate alone, at this event's θ or at others that broadcast against `u`."""
        theta = self.theta if theta is None else theta
        values = self.values_at(predictor, self.physical(predictor, u, theta))
        return values.reshape(np.broadcast_shapes(u.shape[:-1], theta.shape[:-1]))

    def values_at(self, predictor: Predictor, x: Array) -> Array:
        values = self.shifted(self.own(predictor).value(x))
        if (
            predictor.problem.model.on_failure == "failure"
            and (crash := predictor.crash_score(x)) is not None
        ):
            values = np.minimum(values, predictor.g_scale * crash)
        return np.nan_to_num(values, nan=-np.inf, posinf=np.inf, neginf=-np.inf)

    def classify(self, predictor: Predictor, u: Array) -> ClassifiedSamples:
        """The band at each point, and what crashed runs leave open there."""
        x = self.physical(predictor, u, self.theta)
        band = self.band(predictor, x)
        if self._searches_slices and predictor.is_cheap:
            x, band = self._widened_over_slices(predictor, u, x, band)
        return self.classified(predictor, x, band)

    def classified(self, predictor: Predictor, x: Array, band: Band) -> ClassifiedSamples:
        low, mid, high, crash = band.low, band.mid, band.high, band.crash_score
        if crash is None:
            nowhere = np.zeros(len(x), dtype=bool)
            return ClassifiedSamples(low, mid, high, band.blamed, np.ones(len(x)), x, nowhere, nowhere)
        if predictor.problem.model.on_failure == "failure":
            may_not_occur = (mid > 0) & (crash <= 0) & (crash > -EDGE_ZONE)
            cap = (predictor.g_scale if predictor.is_cheap else np.inf) * crash
            low, mid, high = (np.minimum(values, cap) for values in (low, mid, high))
        else:
            may_not_occur = (mid <= 0) & (crash < 0)
        may_occur = (mid > 0) & (crash < EDGE_ZONE)
        return ClassifiedSamples(low, mid, high, band.blamed, crash, x, may_occur, may_not_occur)

    def _widened_over_slices(
        self, predictor: Predictor, u: Array, x: Array, band: Band
    ) -> tuple[Array, Band]:
        """The surrogate could hide a more extreme value elsewhere in a slice; refinement should go there."""
        elsewhere = self.physical(predictor, u, self.theta, on_band_edge=True)
        other = self.band(predictor, elsewhere)
        if self.bound == UPPER:
            wider = (other.low < band.low) & (band.mid > 0)
            band = replace(band, low=np.minimum(band.low, other.low))
        else:
            wider = (other.high > band.high) & (band.mid <= 0)
            band = replace(band, high=np.maximum(band.high, other.high))
        return np.where(wider[:, None], elsewhere, x), band
