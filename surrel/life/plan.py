"""What is asked of a life: the periods whose pf is wanted, and what is known of the structure so far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from surrel import limits
from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.over_time import ABSENT, Time
from surrel.inputs.sets.uncertain import is_number
from surrel.inputs.space import Space
from surrel.inputs.timeline import Timeline
from surrel.life.gauges import Gauge
from surrel.life.inspections import Inspection
from surrel.problem import Problem

# A pf below a share of the greatest on its curve is known to `tol` of that share, and not of itself. The
# share is the first until there are so many runs for each input, which a smooth model does not need; then the
# second.
_FINE_FLOOR, _FLOOR, _RUNS_FOR_EACH_INPUT = 1e-3, 0.1, 8
# Without loads each structure only fails or does not, and sampling cannot afford a finer floor than this.
_FINE_FLOOR_WITHOUT_LOADS = 1e-2
# Without loads, errors are judged on at least this share of the life.
_POOLED_SHARE = 1 / 8
# A short life is still drawn at about so many ages.
_LEAST_AGES = 10
# Below this score, the `Extremes` of a load that comes and goes has it gone.
_GONE_BELOW = -0.5


def timeline_of(problem: Problem, method: str) -> Timeline:
    if not (timeline := problem.map.timeline):
        raise InputError(f'{method} needs the age as an input, such as "age": Time(50).')
    if problem.map.free:
        raise InputError(
            f"'{problem.map.free[0].name}' is a free p-box, which cannot be followed over a life. Give it a "
            "distribution whose parameters are intervals."
        )
    return timeline


def checked_age(age: Any, time: Time, what: str) -> float:
    if not (is_number(age) and time.start <= age <= time.end):
        raise InputError(
            f"{what} is {age!r:.40}, which is outside the life from {time.start:g} to {time.end:g}. Give "
            "an age within it, in the unit of the Time."
        )
    return float(age)


def standing_until(time: Time, survived: Any, inspections: Sequence[Any]) -> float:
    """The age that the structure is known to have reached; −∞ if it is not yet built."""
    for each in inspections:
        if not isinstance(each, Inspection):
            raise InputError(f"inspections is a list of Inspection; not of {each!r:.40}.")
    ages = [checked_age(each.time, time, f"The age of the {each.kind}") for each in inspections]
    ages += [] if survived is None else [checked_age(survived, time, "survived")]
    if time.end in ages:
        raise InputError(
            f"The structure has stood until {time.end:g}, where its life ends, so nothing is left to assess. "
            "Give the Time a later end."
        )
    return max(ages, default=-np.inf)


def default_ages(time: Time, stood: float) -> Array:
    """Every year; for a very short or very long life, every power of ten that suits it. And the end."""
    first = max(stood, time.start)
    span = time.end - first
    step = 10.0 ** np.clip(
        0, np.ceil(np.log10(span / (limits.AGES - 1))), np.floor(np.log10(span / _LEAST_AGES))
    )
    ages = (
        time.start + step * np.arange((first - time.start) // step, (time.end - time.start) / step)
    ).round(12)
    return np.r_[ages[(ages > stood) & (ages < time.end - 1e-9 * span)], time.end]


@dataclass(frozen=True, eq=False)
class Extremes(Space):
    """One instant, with each load as far out as it gets in a life, on either side.

    Failure here only resembles failure in the life. It shows the loop's checks where to look.
    """

    def physical(self, u: Array, theta: Array) -> Array:
        timeline, theta = self.inputs.timeline, self.parameters(u, theta)
        assert timeline
        z = np.array(np.broadcast_to(u, (*np.broadcast_shapes(u.shape[:-1], theta.shape[:-1]), u.shape[-1])))
        z, may_be_gone = z[..., : self.inputs.z_size], []
        for load in timeline.loads:
            values, own = load.values(theta), z[..., load.z]
            chances = (timeline.time.end - timeline.time.start) / values.get("every", values.get("length"))
            present = values.get("present", 1.0)
            may_be_gone.append((own < _GONE_BELOW) & (present < 1))
            own *= np.hypot(1, np.sqrt(2 * np.log(np.maximum(chances * present, 1))) / np.hypot(own, 1))
        x = self.inputs.physical(z, theta)
        if not any(each.any() for each in may_be_gone):
            return x
        for load, is_gone in zip(timeline.loads, may_be_gone, strict=True):
            z[..., load.z][is_gone & (x[..., load.x] > 0)] = ABSENT
        return self.inputs.physical(z, theta)


@dataclass(frozen=True, eq=False)
class Plan:
    """Each `curve` has the lengths of its periods, and the ages at which they end.

    The pf of a period is given survival until it begins. None begins before the age `stood`.
    """

    problem: Problem
    curves: Mapping[str, tuple[float, Array]]
    stood: float = -np.inf
    evidence: Sequence[tuple[Inspection, Gauge]] = ()
    target: float | None = None
    """The pf that the last curve is held against."""
    branch: int | None = None

    @property
    def timeline(self) -> Timeline:
        assert self.problem.map.timeline
        return self.problem.map.timeline

    @cached_property
    def space(self) -> Extremes:
        return Extremes(self.problem.map)

    @cached_property
    def fixed(self) -> Array:
        """The coordinates of the space that keep one value over the life."""
        varying = [self.timeline.age.z.start, *(column for column, _ in self.timeline.load_scores)]
        return np.setdiff1d(np.arange(self.space.dimension), varying)

    @cached_property
    def is_ageing(self) -> bool:
        problem = self.problem
        return self.timeline.age.name in problem.map.with_ancestors(
            [*problem.model_inputs, *problem.limit_inputs]
        ) or (self.timeline.time.steps is not None)

    @cached_property
    def places(self) -> dict[str, slice]:
        """Those of each curve among all periods."""
        ends = np.cumsum([0, *(len(ages) for _, ages in self.curves.values())])
        return {name: slice(*ends[k : k + 2].tolist()) for k, name in enumerate(self.curves)}

    @cached_property
    def periods(self) -> Array:
        """Rows: the ages at which they begin and end. One with the very first instant begins at −∞."""
        ends = np.concatenate([ages for _, ages in self.curves.values()])
        begins = np.concatenate([ages - length for length, ages in self.curves.values()]).round(12)
        begins = np.where(begins <= self.timeline.time.start, -np.inf, begins)
        return np.maximum([begins, ends], self.stood)

    @cached_property
    def ages(self) -> Array:
        """All at which survival is needed."""
        time, ages = self.timeline.time, np.r_[self.periods.ravel(), self.stood]
        return np.unique(np.r_[time.start, ages[np.isfinite(ages)], time.end])

    def row_of(self, ages: Array | float) -> Array:
        """In a table that has a row for before the life, and then one for each of its `ages`."""
        return np.searchsorted(self.ages, ages, side="right")

    @cached_property
    def pooled(self) -> Array:
        """The periods on which errors are judged. Without loads, too few of a small sample fail in a year."""
        (begins, ends), time = self.periods, self.timeline.time
        if self.timeline.loads:
            return self.periods
        return np.array([np.minimum(begins, ends - _POOLED_SHARE * (time.end - time.start)), ends])

    def floors(self, values: Array, share: float = _FINE_FLOOR) -> Array:
        """A pf that is 0 has no size to be sought by, and is held against the greatest."""
        floors = np.empty(len(values))
        for place in self.places.values():
            floors[place] = np.where(values[place] > 0, share, 1) * values[place].max()
        return np.minimum(floors, self.target or np.inf)

    def floors_for_runs(self, values: Array, errors: Array, runs: int, tol: float) -> Array:
        """The same, as far as it is worth runs. The fine floor comes once the `errors` meet the other."""
        floors = self._floors_for_runs(values, _FLOOR, tol)
        is_early = runs < _RUNS_FOR_EACH_INPUT * (len(self.problem.model_columns) + 1)
        is_met = (errors <= tol * np.maximum(values, floors)).all()
        fine = _FINE_FLOOR if self.timeline.loads else _FINE_FLOOR_WITHOUT_LOADS
        return self._floors_for_runs(values, fine, tol) if is_early and is_met else floors

    def _floors_for_runs(self, values: Array, share: float, tol: float) -> Array:
        floors = replace(self, target=None).floors(values, share)
        # Any doubt that the structure stands at all falls into the first period, whatever its length.
        is_first = self.pooled[0] <= max(self.timeline.time.start, self.stood)
        floors = np.where(is_first, np.maximum(floors, share * values.max()), floors)
        for (years, _), place in zip(self.curves.values(), self.places.values(), strict=True):
            if np.isfinite(years) and not self.timeline.loads:  # few of any sample fail in one given year
                floors[place] = np.maximum(floors[place], values[place].max())
        if self.target:  # it is enough to know on which side of the target each lies
            judged = [*self.places.values()][-1]
            floors[judged] = np.maximum(self.target, np.abs(values[judged] - self.target) / tol)
        return floors
