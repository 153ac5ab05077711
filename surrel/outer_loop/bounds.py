"""The least and the greatest pf(θ) in boxes of θ: a local search from several starts, and then a check.

An estimate's points near the limit state are moved through T(z, θ) to other θ. The change in g there predicts
the change in log pf smoothly and cheaply, and each step that it suggests is checked by a fresh estimate. That
prediction can be blind, as to the chance of a discrete value. So before a bound is reported, it is compared
with the corners, a fresh sample and its own neighbours, on a whole sample of common random numbers.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import logsumexp

from surrel import limits
from surrel.arrays import Array, sobol
from surrel.errors import InputError, suggest
from surrel.estimators.boxes import minimise_in_boxes, starts_in_box
from surrel.estimators.random_numbers import CommonRandomNumbers, Stream
from surrel.inputs.space import Space
from surrel.probability.estimates import DOWN, UP, Estimate, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import LOWER, UPPER, Event

Box = tuple[Array, Array]

# A survey of a box takes all its corners, or so many of them, and half as many points inside.
_CORNERS = 16
# Local optima that are carried on into smaller boxes, where another may come out ahead.
_LOCAL_OPTIMA = 3
# Steps of a local search, and rounds of the check. Each looks over the whole box, so few are needed.
_MOST_STEPS = 6
# A gain below this share of `tol` is not pursued.
_NEGLIGIBLE_GAIN = 0.1


def check_search(search: str, parameters: int) -> None:
    if search not in ("global", "vertex"):
        raise InputError(f"There is no search '{search}'. {suggest(search, ('global', 'vertex'))}")
    if search == "vertex" and parameters > limits.VERTEX_PARAMETERS:
        raise InputError(
            f"The vertex method takes up to {limits.VERTEX_PARAMETERS} parameters. Use search='global'."
        )


def survey_of(box: Box, random: CommonRandomNumbers, number: int) -> Array:
    """Corners of the box, and then points scattered inside it."""
    lower, upper = box
    varying = np.flatnonzero(upper > lower)
    scattered = sobol(_CORNERS, len(varying), random.rng(Stream.MULTISTART, number))
    corners = scattered.round() if 2 ** len(varying) > _CORNERS else [*product((0, 1), repeat=len(varying))]
    unit = np.zeros((len(corners) + _CORNERS // 2, len(lower)))
    unit[:, varying] = np.vstack([corners, scattered[: _CORNERS // 2]])
    return np.where(unit == 1, upper, lower + unit * (upper - lower))


def _merit(estimate: Estimate, bound: int) -> tuple[float, float]:
    """Greater for the more extreme estimate; where pf is 0 or 1, by how near the limit state comes."""
    return bound * estimate.value, -bound * float(estimate.boundary.values.mean())


def _ranked(estimates: Sequence[Estimate], bound: int) -> list[Estimate]:
    """The most extreme first."""
    return sorted(estimates, key=lambda estimate: _merit(estimate, bound), reverse=True)


def _inside(estimate: Estimate, box: Box) -> bool:
    slack = 1e-12 * (np.abs(box[0]) + np.abs(box[1]))
    return bool(((box[0] - slack <= estimate.event.theta) & (estimate.event.theta <= box[1] + slack)).all())


class BoundOptimiser:
    """Remembers every estimate that it makes, so that nested boxes share them and their bounds nest.

    `bound` is LOWER or UPPER, which are −1 and +1: `bound * pf` is to be made as great as possible.
    """

    def __init__(
        self,
        evaluator: ProbabilityEvaluator,
        space: Space,
        vertices_only: bool = False,
        branch: int | None = None,
    ) -> None:
        self.evaluator, self.space, self.vertices_only = evaluator, space, vertices_only
        self.branch = branch
        lower, upper = space.inputs.parameters.box()
        self._width = np.where(upper > lower, upper - lower, 1.0)
        self._caches: dict[tuple[int, bool], dict[bytes, Estimate]] = {}
        self._doubts: dict[tuple[int, bytes], float] = {}
        """By how much, relative to it, the check leaves open that a box holds more than its best."""
        self._uses_design_point = evaluator.settings.uses_design_point
        self._costly = not evaluator.predictor.is_cheap and self._uses_design_point

    def bounds(self, boxes: Sequence[Box], names: Sequence[str]) -> list[tuple[Quantity, Quantity]]:
        """The lower and upper bound in each box; the first box holds all the others."""
        for bound in (LOWER, UPPER):
            if self.vertices_only:
                self._visit_vertices(boxes, bound)
            else:
                self._search(boxes, bound)
        return [
            (self._quantity(box, LOWER, f"lower{name}"), self._quantity(box, UPPER, f"upper{name}"))
            for box, name in zip(boxes, names, strict=True)
        ]

    def greatest(self, box: Box, known: Estimate, name: str) -> Quantity:
        """The upper bound alone, given one accurate estimate in the box."""
        self._cache(UPPER, accurate=True)[known.event.theta.tobytes()] = known
        self._search([box], UPPER)
        return self._quantity(box, UPPER, name)

    def _visit_vertices(self, boxes: Sequence[Box], bound: int) -> None:
        for box in boxes:
            for corner in product(*({*ends} for ends in zip(*box, strict=True))):
                self._estimate(np.array(corner, dtype=float), bound, accurate=True)

    def _search(self, boxes: Sequence[Box], bound: int) -> None:
        hull, starts = boxes[0], [self.space.inputs.parameters.nominal()]
        survey = survey_of(hull, self.evaluator.random, 0)
        starts += list(survey if self.evaluator.is_final else survey[:: _CORNERS // 4])
        is_a_point = np.array_equal(*hull)
        found = dict.fromkeys(self._estimate(np.clip(theta, *hull), bound, is_a_point) for theta in starts)
        optima = _ranked([*found], bound)[:_LOCAL_OPTIMA]
        for box in boxes:
            optima = self._optimise(box, bound, optima)
            if self.evaluator.is_final and not self._costly:
                others = survey_of(hull, self.evaluator.random, 1) if box is hull else survey[:0]
                self._check(box, bound, others)
            optima = [self._best(box, bound), *optima[1:]]

    def _slice_bound(self, bound: int) -> int:
        """Without free p-boxes, both bounds ask about the same events, and share their estimates."""
        return bound if self.space.inputs.free else 0

    def _cache(self, bound: int, accurate: bool) -> dict[bytes, Estimate]:
        return self._caches.setdefault((self._slice_bound(bound), accurate), {})

    def _known_in(self, box: Box, bound: int, accurate: bool) -> list[Estimate]:
        return [estimate for estimate in self._cache(bound, accurate).values() if _inside(estimate, box)]

    def _best(self, box: Box, bound: int) -> Estimate:
        return _ranked(self._known_in(box, bound, accurate=True), bound)[0]

    def _estimate(self, theta: Array, bound: int, accurate: bool = False) -> Estimate:
        key, coarse, fine = theta.tobytes(), self._cache(bound, False), self._cache(bound, True)
        if key in fine:
            return fine[key]
        if key in coarse and not accurate:
            return coarse[key]
        event, near = Event(self.space, theta, self._slice_bound(bound), branch=self.branch), None
        known = [*coarse.values(), *fine.values()]
        if known and not (self.vertices_only and self._uses_design_point):
            gaps = np.abs(np.array([estimate.event.theta for estimate in known]) - theta) / self._width
            near = known[gaps.sum(axis=1).argmin()]
        if not accurate:
            coarse[key] = self.evaluator.coarse_estimate(event, near)
            return coarse[key]
        fine[key] = self.evaluator.estimate(event, near, thorough=not (self.vertices_only and self._costly))
        return fine[key]

    def _optimise(self, box: Box, bound: int, earlier: list[Estimate]) -> list[Estimate]:
        """The distinct local optima that the earlier ones lead to in this box, the best first."""
        optima: dict[bytes, Estimate] = {}
        for each in earlier:
            start = self._estimate(np.clip(each.event.theta, *box), bound, accurate=len(earlier) == 1)
            found = self._local_search(start, box, bound)
            optima.setdefault(np.round(10 * found.event.theta / self._width).tobytes(), found)
        ranked = _ranked([*optima.values()], bound)
        self._estimate(ranked[0].event.theta, bound, accurate=True)
        for other in ranked[1:]:
            self._challenge(other.event.theta, box, bound)
        return ranked

    def _challenge(self, theta: Array, box: Box, bound: int) -> None:
        """Estimate pf there accurately, if it may beat the best."""
        coarse, best = self._estimate(theta, bound), self._best(box, bound)
        if bound * (coarse.value - best.value) + max(coarse.probability.sampling) > 0 < best.value + bound:
            self._estimate(theta, bound, accurate=True)

    def _local_search(self, current: Estimate, box: Box, bound: int) -> Estimate:
        for _ in range(_MOST_STEPS if (box[1] > box[0]).any() else 0):
            start, (theta, gain) = current.event.theta, self._predicted_optimum(current, box, bound)
            if gain < _NEGLIGIBLE_GAIN * self.evaluator.settings.tol:
                break
            for share in np.exp(-np.arange(_MOST_STEPS - 1)):
                trial = self._estimate(theta if share == 1 else start + share * (theta - start), bound)
                # A small gain is seen more surely with common random numbers than by two coarse estimates.
                is_unseen = share * gain * current.value < 2 * current.probability.sampling[DOWN]
                is_no_loss = bound * (trial.value - current.value) > -current.probability.sampling[DOWN]
                if _merit(trial, bound) > _merit(current, bound) or (is_unseen and is_no_loss):
                    break
            else:
                break
            current = trial
        return current

    def _check(self, box: Box, bound: int, others: Array) -> None:
        """Whatever beats the best on its own sample is estimated in full, and may take its place."""
        lower, upper = box
        varying, tried = np.flatnonzero(upper > lower), set[bytes]()
        for rounds_left in reversed(range(_MOST_STEPS + 1 if len(varying) else 0)):
            best = self._best(box, bound)
            if best.value == (bound == UPPER):  # 0 or 1 cannot be beaten
                return
            theta, rivals = best.event.theta, list(others)
            for j in varying:
                moves = (upper[j] - lower[j]) * np.array([-1, -1 / 8, 1 / 8, 1])
                values = np.unique(np.clip(theta[j] + moves, lower[j], upper[j]))
                rivals += [np.where(np.arange(len(theta)) == j, value, theta) for value in values]
            rivals = [each for each in rivals if each.tobytes() not in tried]
            gains = bound * self.evaluator.changes(best, np.array([theta, *rivals]))
            self._doubts[bound, np.array(box).tobytes()] = gains.max()
            if gains.max() < _NEGLIGIBLE_GAIN * self.evaluator.settings.tol or not rounds_left:
                return
            rival = rivals[gains.argmax() - 1]
            tried.add(rival.tobytes())
            self._challenge(rival, box, bound)

    def _predicted_optimum(self, current: Estimate, box: Box, bound: int) -> tuple[Array, float]:
        """The best θ if log pf followed the boundary points alone, and the gain in log pf there."""
        boundary, event = current.boundary, current.event
        # With free p-boxes each point needs a search of its slice.
        u = boundary.u[::3] if self.space.inputs.free else boundary.u

        def values(theta: Array) -> Array:
            return np.clip(event.values(self.evaluator.predictor, u, theta[:, None]), -1e100, 1e100)

        here = values(event.theta[None])

        def loss(theta: Array) -> Array:
            change = np.clip(-boundary.hazard * (values(theta[0]) - here), -1e6, 1e6)
            return -bound * (logsumexp(change, axis=1) - np.log(len(u)))[None]

        lower, upper = box
        starts = starts_in_box(lower, upper, 2 * _CORNERS, event.theta)
        theta, least = minimise_in_boxes(loss, lower[None], upper[None], starts, sweeps=3, nodes=9, polish=4)
        return theta[0], -float(least[0])

    def _quantity(self, box: Box, bound: int, name: str) -> Quantity:
        """The bound. Its error covers the search, and other θ where the surrogate could hide more."""
        best, outward = self._best(box, bound), UP if bound == UPPER else DOWN

        def beyond_best(estimate: Estimate, part: str) -> float:
            behind = min(bound * (estimate.value - best.value), 0)
            reach = behind + getattr(estimate.probability, part)[outward]
            return reach if estimate is best else reach - estimate.probability.sampling[outward]

        known = [*self._known_in(box, bound, accurate=True), *self._known_in(box, bound, accurate=False)]
        sampling, contributing = list(best.probability.sampling), [best]
        sampling[outward] += best.value * self._doubts.get((bound, np.array(box).tobytes()), 0.0)
        probability = replace(best.probability, sampling=(sampling[DOWN], sampling[UP]))
        for part in ("surrogate", "unknown", "inherent"):
            farthest = max(known, key=lambda estimate: beyond_best(estimate, part))
            errors = list(getattr(probability, part))
            if beyond_best(farthest, part) > errors[outward]:
                errors[outward] = beyond_best(farthest, part)
                probability = replace(probability, **{part: tuple(errors)})  # type: ignore[arg-type]
                if farthest not in contributing:
                    contributing.append(farthest)
        return self.evaluator.reported(Quantity(name, probability, contributing))
