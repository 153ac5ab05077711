"""What a test is worth to one decision: to repair, which rules failure out, or to do nothing.

A weighted sample of structures is sorted by what the test would show. Wherever failure is then expected to
cost more than a repair, the difference is saved. No run is needed beyond those for pf (Straub et al., 2022).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import ndtr, stdtrit

from surrel.arrays import Array
from surrel.emulation.predictors import Predictor
from surrel.life.gauges import Gauge
from surrel.limits import NUMBERS_AT_ONCE
from surrel.outer_loop.envelope import Numbers
from surrel.probability.accumulator import STOPPED_LEVEL
from surrel.probability.estimates import ERROR_PARTS, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.sampling import BATCHES

# A test's outcomes are sorted into so many classes. The saving that is lost within one is of second order.
_CLASSES = 64
# A worth below this share of the expected cost is known to `tol` of that share.
_FLOOR = 0.3


@dataclass(frozen=True)
class Prospects:
    """Weighted structures. The rows of `standing` and `failing` are for now, and for each later age."""

    z: Array
    theta: Array
    weights: Array
    standing: Array
    failing: Array
    """The chance to stand then, and to fail afterwards."""


class Source(Protocol):
    """Of structures, at one θ."""

    pf: Quantity
    first_size: int
    most: float
    """The structures in a first batch, and in all."""
    sampling_share: float
    """That of `tol` for the sampling error, which is the smaller the cheaper a structure is."""

    def draw(self, number: int, size: int, known: int, theta: Array) -> Prospects: ...


@dataclass(frozen=True)
class Look:
    """One test at one age, which is a `row` of the prospects."""

    values: Callable[[Predictor, Prospects], Array]
    noise: float = 0.0
    searches: int = 0
    """If the values are chances of detection: so many are made."""
    row: int = 0

    @classmethod
    def through(cls, gauge: Gauge, **how: float) -> "Look":
        return cls(lambda predictor, sample: gauge.read(predictor, sample.z, sample.theta)[1].mid, **how)  # type: ignore[arg-type]

    def _of(self, predictor: Predictor, sample: Prospects) -> Array:
        values = self.values(predictor, sample).clip(-1e100, 1e100)
        if values.ndim == 1:
            return values
        # Of an array, the one combination of its scores that tells most about failure.
        failing, standing = (sample.weights * each[self.row] for each in (sample.failing, sample.standing))
        return values @ (failing @ values / (failing.sum() or 1.0) - standing @ values / standing.sum())

    def fixed(self, predictor: Predictor, pilot: Prospects) -> tuple["Look", Array]:
        """With any combination settled by the pilot; and edges for classes, which crowd where it does."""
        look, values = self, self.values(predictor, pilot)
        if values.ndim > 1:
            direction = np.linalg.lstsq(values, self._of(predictor, pilot))[0]
            look = replace(self, values=lambda predictor, sample: self.values(predictor, sample) @ direction)
        seen = look._of(predictor, pilot) + self.noise * np.random.default_rng(0).normal(size=len(values))
        return look, np.unique(np.quantile(seen, np.linspace(0, 1, _CLASSES + 1)[1:-1], method="lower"))

    def tally(self, predictor: Predictor, sample: Prospects, edges: Array) -> Array:
        """Rows: the weight that stands, and that which then fails, in each class of outcome."""
        values = self._of(predictor, sample)
        masses = sample.weights * np.array([sample.standing[self.row], sample.failing[self.row]])
        if self.searches:
            missed = (1 - values.clip(0, 1)) ** self.searches
            return masses @ np.c_[missed, 1 - missed]
        if not self.noise:
            return np.array(
                [np.bincount(np.searchsorted(edges, values), each, len(edges) + 1) for each in masses]
            )
        below = sum(
            masses[:, rows] @ ndtr((edges - values[rows, None]) / self.noise)
            for rows in np.array_split(np.arange(len(values)), len(values) * _CLASSES // NUMBERS_AT_ONCE + 1)
        )
        return np.diff(below, prepend=0, append=masses.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Worth(Numbers):
    """The values are pf, and then the worth of each look."""

    source: Source
    looks: list[tuple[Look, Array]]
    changes: Array
    """For each look, the chance that it changes the decision."""
    pilot: Prospects


@dataclass(frozen=True)
class Appraiser:
    evaluator: ProbabilityEvaluator
    source: Callable[[Array, Source | None, bool], Source]
    """From θ, a source nearby, and whether to be accurate."""
    looks: Sequence[Look]
    failure_cost: float
    repair_cost: float

    def rough(self, theta: Array, near: Worth | None) -> Worth:
        return self._worth(theta, near, is_accurate=False)

    def accurate(self, theta: Array, near: Worth | None) -> Worth:
        return self._worth(theta, near, is_accurate=True)

    def changes(self, known: Worth, thetas: Array) -> Array:
        def by_batch(theta: Array) -> Array:
            size = known.source.first_size
            return self._by_batch(self._tallies(known.source, known.looks, theta, size))[0]

        here = by_batch(known.theta)
        steps = np.array([by_batch(theta) - here for theta in thetas])
        change, noise = steps.mean(axis=1), 2 * steps.std(axis=1, ddof=1) / np.sqrt(BATCHES)
        return np.sign(change) * np.maximum(np.abs(change) - noise, 0)

    def _tallies(
        self, source: Source, looks: list[tuple[Look, Array]], theta: Array, size: int, known: int = 0
    ) -> list[Array]:
        """For no test, and then for each look: by batch, the two rows of `Look.tally`."""
        predictor, found = self.evaluator.predictor, []
        for number in range(BATCHES):
            sample = source.draw(number, size, known, theta)
            now = np.array([sample.standing[0], sample.failing[0]]) @ sample.weights[:, None]
            found.append([now, *(look.tally(predictor, sample, edges) for look, edges in looks)])
        return [np.array(each) for each in zip(*found, strict=True)]

    def _by_batch(
        self, tallies: list[Array], factor: float = 1.0, is_blind: bool = False
    ) -> tuple[Array, Array]:
        """Each batch's values, with pf times `factor`; and the chances that the decision changes.

        Decisions follow all batches, which flatters them; or if `is_blind` the other batches, which does not.
        """
        standing = tallies[0][:, 0, 0].mean() or 1.0
        savings, repairs = [], []
        for tally in tallies:
            gains = (self.failure_cost * factor * tally[:, 1] - self.repair_cost * tally[:, 0]) / standing
            repairs.append(gains.sum(axis=0) - is_blind * gains > 0)
            savings.append((gains * repairs[-1]).sum(axis=1))
        changes = [
            (tally[:, 0] * (own != repairs[0])).sum(axis=1).mean() / standing
            for tally, own in zip(tallies[1:], repairs[1:], strict=True)
        ]
        values = np.c_[
            factor * tallies[0][:, 1, 0] / standing, np.reshape(savings[1:] - savings[0], (-1, BATCHES)).T
        ]
        return values, np.array(changes)

    def _worth(self, theta: Array, near: Worth | None, is_accurate: bool) -> Worth:
        source, predictor = (
            self.source(theta, near.source if near else None, is_accurate),
            self.evaluator.predictor,
        )
        size = source.first_size
        pilot = source.draw(BATCHES, BATCHES * size, 0, theta)
        looks = [look.fixed(predictor, pilot) for look in self.looks]
        tallies = self._tallies(source, looks, theta, size)
        while True:
            (batches, changes), blind = self._by_batch(tallies), self._by_batch(tallies, is_blind=True)[0]
            bias = (batches - blind).mean(axis=0) / 2
            values = np.maximum(batches.mean(axis=0) - bias, 0)
            error = stdtrit(BATCHES - 1, STOPPED_LEVEL) * batches.std(axis=0, ddof=1) / np.sqrt(
                BATCHES
            ) + np.abs(bias)
            floors = np.r_[0, np.full(len(looks), min(self.failure_cost * values[0], self.repair_cost))]
            wanted = source.sampling_share * self.evaluator.settings.tol * np.maximum(values, _FLOOR * floors)
            if not is_accurate or (error <= wanted).all() or 2 * size * BATCHES > source.most:
                break
            more = self._tallies(source, looks, theta, 2 * size, size)
            tallies, size = [(old + new) / 2 for old, new in zip(tallies, more, strict=True)], 2 * size
        errors = {part: self._through_pf(tallies, source.pf, part) for part in ERROR_PARTS}
        errors["sampling"] = np.tile(error, (2, 1)) + np.outer(
            source.pf.computed.sampling, np.eye(len(values))[0]
        ) * (not values[0])
        changes = np.where(values[1:] > 0, changes, 0)
        return Worth(theta, values, _FLOOR * floors, errors, source, looks, changes, pilot)

    def _through_pf(self, tallies: list[Array], pf: Quantity, part: str) -> Array:
        """How far the values move down and up as pf moves by this part of its error."""
        down, up = getattr(pf.computed, part)
        here, *moved = (
            np.maximum(
                self._by_batch(tallies, max(1 + change / (pf.computed.value or np.inf), 0))[0].mean(axis=0), 0
            )
            for change in (0, -down, up)
        )
        errors = np.maximum([here - np.min(moved, axis=0), np.max(moved, axis=0) - here], 0)
        errors[:, 0] = down, up
        return errors
