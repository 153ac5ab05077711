"""The least and the greatest of many numbers at once, such as the points of a curve, over a box of θ.

The corners are surveyed roughly, and the two outermost estimated in full. Each θ that leads somewhere is then
compared with its neighbours and the survey, on its own sample. A rival that would widen the envelope joins
in.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from surrel.arrays import Array
from surrel.limits import NEGLIGIBLE
from surrel.outer_loop.bounds import Box, survey_of
from surrel.probability.estimates import DOWN, ERROR_PARTS, UP, Computed
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import LOWER, UPPER

# An answer that only steers looks at so many corners.
_STEERING_CORNERS = 4
# So many rivals may join. What others would still add goes into the interval.
_MOST_JOINERS = 12
# Neighbours lie these shares of a parameter's range away.
_MOVES = np.array([-1, -1 / 3, -1 / 10, 1 / 10, 1 / 3, 1])
# A gain below this share of `tol` is not pursued.
_NEGLIGIBLE_GAIN = 0.3
# A rough value may be off by this share.
_ROUGHNESS = 0.25


@dataclass(frozen=True, eq=False)
class Numbers:
    """Positive values at one θ. Each part of their `errors` has a row down and a row up."""

    theta: Array
    values: Array
    floors: Array
    errors: Mapping[str, Array]

    @property
    def scales(self) -> Array:
        """What errors are taken relative to."""
        return np.maximum(np.maximum(self.values, self.floors), NEGLIGIBLE)

    def computed(self, place: int) -> Computed:
        errors: dict[str, Any] = {part: tuple(rows[:, place].tolist()) for part, rows in self.errors.items()}
        return Computed(float(self.values[place]), **errors)


N = TypeVar("N", bound=Numbers)


class Estimator(Protocol[N]):
    @property
    def evaluator(self) -> ProbabilityEvaluator: ...

    def rough(self, theta: Array, near: N | None) -> N: ...

    def accurate(self, theta: Array, near: N | None) -> N: ...

    def changes(self, known: N, thetas: Array) -> Array:
        """A row for each θ: how far the values differ from the `known` ones, beyond their noise."""


@dataclass(frozen=True)
class Bound(Generic[N]):
    """For each number: its value, the estimate that has it, and that whose error reaches farthest."""

    computed: list[Computed]
    leaders: list[N]
    contenders: list[N]


class Envelope(Generic[N]):
    """The search, for these `sides`. Its `members` are the estimates behind the bounds."""

    def __init__(self, estimator: Estimator[N], box: Box, sides: Sequence[int] = (LOWER, UPPER)) -> None:
        self.estimator, self.box, self.sides, evaluator = estimator, box, sides, estimator.evaluator
        self.width = np.where(box[1] > box[0], box[1] - box[0], 1.0)
        self.surveyed: list[N] = []
        self.members: list[N] = []
        self._predicted: dict[N, tuple[Array, Array]] = {}
        if np.array_equal(*box):
            self.members = [(estimator.accurate if evaluator.is_final else estimator.rough)(box[0], None)]
            return
        survey = survey_of(box, evaluator.random, 0)
        corners = survey[((survey == box[0]) | (survey == box[1])).all(axis=1)]
        for theta in corners if evaluator.is_final else corners[:_STEERING_CORNERS]:
            self.surveyed.append(estimator.rough(theta, self._nearest(theta)))
        if not evaluator.is_final:
            self.members, self.surveyed = self.surveyed, []
            return
        self._inside = survey[len(corners) :]
        by_size = sorted(self.surveyed, key=lambda each: float(np.log(each.scales).sum()))
        for side in sides:
            self.join(by_size[-1 if side == UPPER else 0].theta)
        for _ in range(_MOST_JOINERS):
            if (theta := self._best_rival()) is None:
                break
            self.join(theta)

    def join(self, theta: Array) -> N:
        self.members.append(self.estimator.accurate(theta, self._nearest(theta)))
        return self.members[-1]

    def _nearest(self, theta: Array) -> N | None:
        known = [*self.members, *self.surveyed]
        return min(known, key=lambda each: np.abs((each.theta - theta) / self.width).sum(), default=None)

    def _leaders(self, bound: int) -> Array:
        return np.argmax([bound * each.values for each in self.members], axis=0)

    def _rivals(self, member: N) -> tuple[Array, Array]:
        """Other θ, and how the member's values would change there."""
        if member not in self._predicted:
            moved = [
                np.where(np.arange(len(member.theta)) == j, value, member.theta)
                for j in np.flatnonzero(self.box[1] > self.box[0])
                for value in np.unique(
                    np.clip(member.theta[j] + _MOVES * self.width[j], self.box[0][j], self.box[1][j])
                )
            ]
            alike = [
                each.theta
                for each in self.surveyed
                for bound in self.sides
                if (bound * (each.values - member.values) > -_ROUGHNESS * member.scales)[
                    self._leaders(bound) == self.members.index(member)
                ].any()
            ]
            thetas = np.unique(
                [*moved, *alike, *(self._inside if member in self.members[: len(self.sides)] else ())], axis=0
            )
            thetas = thetas[(thetas != member.theta).any(axis=1)]
            self._predicted[member] = thetas, self.estimator.changes(member, thetas)
        return self._predicted[member]

    def _gains(self, member: N, bound: int) -> tuple[Array, Array]:
        """Its rivals that are still outside, and by what share each would beat it where it leads."""
        is_leading = self._leaders(bound) == self.members.index(member)
        if not (self.surveyed and is_leading.any()):
            return np.zeros((0, len(member.theta))), np.zeros((0, len(member.values)))
        thetas, changes = self._rivals(member)
        is_new = np.all([(thetas != each.theta).any(axis=1) for each in self.members], axis=0)
        return thetas[is_new], np.where(is_leading, bound * changes[is_new] / member.scales, 0)

    def _best_rival(self) -> Array | None:
        best, greatest = None, _NEGLIGIBLE_GAIN * self.estimator.evaluator.settings.tol
        for member, bound in ((member, bound) for member in self.members for bound in self.sides):
            thetas, gains = self._gains(member, bound)
            if gains.max(initial=0) > greatest:
                column = gains[:, gains.max(axis=0).argmax()]
                best, greatest = self._combined(member.theta, thetas, column), gains.max()
        return best

    def _combined(self, start: Array, thetas: Array, gains: Array) -> Array:
        """The best rival, with the best move of every other parameter too, unless that has been tried."""
        best = thetas[gains.argmax()]
        together, is_moved = best.copy(), thetas != start
        for j in np.flatnonzero(best == start):
            alone = np.where(is_moved[:, j] & (is_moved.sum(axis=1) == 1), gains, 0)
            together[j] = thetas[alone.argmax(), j] if alone.max() > 0 else start[j]
        return best if any(np.array_equal(together, each.theta) for each in self.members) else together

    def bound(self, bound: int) -> Bound[N]:
        """Its error covers the search, and other θ where the surrogate could hide more."""
        leaders, known, outward = self._leaders(bound), [*self.members, *self.surveyed], (DOWN, UP)[bound > 0]
        each = np.arange(len(leaders))

        def of_all(arrays: Sequence[Array]) -> Array:
            return np.moveaxis(np.array(arrays), 0, -1)

        values, floors = of_all([e.values for e in known]), of_all([e.floors for e in known])[each, leaders]
        best, noise = values[each, leaders], of_all([e.errors["sampling"][outward] for e in known])
        behind = np.minimum(bound * (values - best[:, None]), 0) - noise
        behind[each, leaders] = 0
        errors, contenders = {}, leaders
        for part in ERROR_PARTS:
            parts = of_all([e.errors[part] for e in known])
            errors[part], reach = parts[:, each, leaders], behind + parts[outward]
            if part != "sampling":
                errors[part][outward] = reach.max(axis=1)
                contenders = reach.argmax(axis=1) if part == "surrogate" else contenders
        for member in self.members:
            errors["sampling"][outward] += (
                self._gains(member, bound)[1].max(axis=0, initial=0) * member.scales
            )
        computed = [
            Computed(
                float(best[k]),
                floor=float(floors[k]),
                **{p: tuple(e[:, k].tolist()) for p, e in errors.items()},
            )
            for k in each
        ]
        return Bound(computed, [known[k] for k in leaders], [known[k] for k in contenders])
