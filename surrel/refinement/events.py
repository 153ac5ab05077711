"""An event whose probability a method needs: failure, for one θ, in one space."""

from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array
from surrel.estimators.boxes import minimise_in_boxes, unit_starts
from surrel.inputs.space import Space
from surrel.refinement.crashes import DOUBT
from surrel.refinement.predictor import Band, Learned, Predictor


@dataclass(frozen=True)
class Judged:
    """Points of an event, with values that are at most 0 where it occurs."""

    x: Array
    low: Array
    mid: Array
    high: Array
    target: Array
    crash: Array
    may_occur: Array
    """Counted out, but failed runs leave it open."""
    may_not_occur: Array

    @property
    def worst(self) -> Array:
        """At most 0 wherever the event cannot be ruled out."""
        return np.where(self.may_occur, np.minimum(self.low, 0), self.low)


@dataclass(frozen=True, eq=False)
class Event:
    """g <= threshold or, if `above`, g > threshold."""

    space: Space
    theta: Array
    sense: int = 0
    """In each slice of the free p-boxes, +1 takes the point that most favours the event and −1 the least."""
    threshold: float = 0.0
    above: bool = False

    def shifted(self, g: Array) -> Array:
        return self.threshold - g if self.above else g - self.threshold

    def _band(self, predictor: Predictor, x: Array) -> Band:
        band = predictor.band(x)
        low, mid, high = (self.shifted(g) for g in (band.low, band.mid, band.high))
        return Band(*((high, mid, low) if self.above else (low, mid, high)), band.target, band.crash)

    def place(self, predictor: Predictor, u: Array, theta: Array, hopeful: bool = False) -> Array:
        """Physical points, as rows. `hopeful` searches slices on the band's edge that favours `sense`."""
        inputs = self.space.inputs
        x = self.space.physical(u, theta)
        if not inputs.free or not self.sense:
            return x.reshape(-1, inputs.x_size)
        columns = [variable.x.start for variable in inputs.free]
        lower, upper = (
            np.broadcast_to(end, (*x.shape[:-1], len(columns))).reshape(-1, len(columns))
            for end in inputs.slices(u)
        )
        x = x.reshape(-1, inputs.x_size)
        starts = unit_starts(len(columns), 9 if len(columns) == 1 else 25)
        for rows in (slice(start, start + 2048) for start in range(0, len(x), 2048)):

            def objective(trials: Array, base: Array = x[rows]) -> Array:
                points = np.repeat(base[:, None], trials.shape[1], axis=1)
                points[..., columns] = trials
                flat = points.reshape(-1, inputs.x_size)
                if hopeful:
                    band = self._band(predictor, flat)
                    values = band.low if self.sense > 0 else -band.high
                else:
                    values = self.sense * self.shifted(predictor.value(flat))
                return np.nan_to_num(values, nan=-np.inf).reshape(trials.shape[:2])

            sweeps = (len(columns) > 2) if hopeful else 2
            x[rows, columns] = minimise_in_boxes(
                objective, lower[rows], upper[rows], starts, sweeps, 9 if len(columns) == 1 else 5
            )[0]
        return x

    def values(self, predictor: Predictor, u: Array, theta: Array | None = None) -> Array:
        """The best estimate alone, at this event's θ or at others that broadcast against `u`."""
        theta = self.theta if theta is None else theta
        x = self.place(predictor, u, theta)
        values = self.shifted(predictor.value(x))
        if predictor.problem.model.on_failure == "failure":
            crash = predictor.crash(x) if isinstance(predictor, Learned) else None
            values = values if crash is None else np.minimum(values, predictor.spread * crash)
        values = np.nan_to_num(values, nan=-np.inf, posinf=np.inf, neginf=-np.inf)
        return values.reshape(np.broadcast_shapes(u.shape[:-1], theta.shape[:-1]))

    def judge(self, predictor: Predictor, u: Array) -> Judged:
        x = self.place(predictor, u, self.theta)
        band = self._band(predictor, x)
        low, mid, high = band.low, band.mid, band.high
        if self.sense and self.space.inputs.free and isinstance(predictor, Learned):
            elsewhere = self.place(predictor, u, self.theta, hopeful=True)
            other = self._band(predictor, elsewhere)
            wider = (other.low < low) & (mid > 0) if self.sense > 0 else (other.high > high) & (mid <= 0)
            x = np.where(wider[:, None], elsewhere, x)
            low, high = (
                (np.minimum(low, other.low), high) if self.sense > 0 else (low, np.maximum(high, other.high))
            )
        if band.crash is None:
            nowhere = np.zeros(len(x), dtype=bool)
            return Judged(x, low, mid, high, band.target, np.ones(len(x)), nowhere, nowhere)
        crash = band.crash
        if predictor.problem.model.on_failure != "failure":
            return Judged(
                x, low, mid, high, band.target, crash, (mid > 0) & (crash < DOUBT), (mid <= 0) & (crash < 0)
            )
        may_not_occur = (mid > 0) & (crash <= 0) & (crash > -DOUBT)
        cap = (
            predictor.spread * crash
            if isinstance(predictor, Learned)
            else np.where(crash < 0, -np.inf, np.inf)
        )
        low, mid, high = (np.minimum(values, cap) for values in (low, mid, high))
        return Judged(x, low, mid, high, band.target, crash, (mid > 0) & (crash < DOUBT), may_not_occur)
