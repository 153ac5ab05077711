"""The least and the greatest pf(θ) in boxes of θ, by a local search from several starts.

An estimate's points near the limit state are moved through T(z, θ) to other θ. With these common random
numbers, the change in g predicts the change in log pf smoothly and cheaply, over the whole box. Each step
that this suggests is checked by a fresh estimate. Scattered starts guard against local extremes.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import logsumexp

from surrel import limits
from surrel.arrays import Array, sobol
from surrel.emulation.predictors import ModelPredictor
from surrel.errors import InputError, suggest
from surrel.estimators.boxes import minimise_in_boxes, unit_starts
from surrel.estimators.random_numbers import Stream
from surrel.inputs.space import Space
from surrel.probability.estimates import DOWN, UP, Estimate, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import LOWER, UPPER, Event

Box = tuple[Array, Array]

# Scattered starts: so many, 2 more for each parameter, and at most so many. Half are corners.
_LEAST_STARTS, _MOST_STARTS = 6, 24
# Local optima that are carried on into smaller boxes, where another may come out ahead.
_LOCAL_OPTIMA = 3
# Steps of one local search. Each step looks over the whole box, so few are needed.
_MOST_STEPS = 6
# Each parameter is also tried at its other end, if there are no more than this. It costs an estimate each.
_MOST_MIRRORED = 12
# In shares of the box: two θ this near are the same optimum, and only farther apart can a valley part them.
_SAME_PLACE, _VALLEY_WIDTH = 0.01, 0.1
# A valley must be this deep, relative to pf, to be more than sampling noise.
_VALLEY_DEPTH = 0.05
# An optimum off by more than this factor will not overtake the best in a smaller box.
_HOPELESS_RATIO = 5
# Coarse estimates are good to about 20%, so an optimum within this ratio of the best may be the better.
_CLOSE_RATIO, _COARSE_ERROR = 1.25, 0.2
# A coarse estimate is made accurate if it may beat the best by this share.
_WORTHWHILE_LEAD = 0.1
# Gains in log pf. The search ends below this share of `tol`; below the second, two coarse estimates cannot
# tell a gain from noise; and above the third, a known optimum is compared before it is adopted.
_NEGLIGIBLE_GAIN, _GAIN_WITHIN_NOISE, _NOTABLE_GAIN = 1 / 25, 0.3, 0.1
_BACKTRACKING = (1.0, 0.4, 0.15, 0.05)
# Starts on the prediction of log pf. On the model itself each costs a run.
_PREDICTION_STARTS, _COSTLY_PREDICTION_STARTS = 48, 24
# With free p-boxes each boundary point needs a search of its slice, so only every third is used.
_THINNING_WITH_SLICES = 3


def check_search(search: str, parameters: int) -> None:
    if search not in ("global", "vertex"):
        raise InputError(f"There is no search '{search}'. {suggest(search, ('global', 'vertex'))}")
    if search == "vertex" and parameters > limits.VERTEX_PARAMETERS:
        raise InputError(
            f"The vertex method takes up to {limits.VERTEX_PARAMETERS} parameters. Use search='global'."
        )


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
        self._uses_design_point = evaluator.settings.uses_design_point
        self._costly = isinstance(evaluator.predictor, ModelPredictor) and self._uses_design_point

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
        hull, *inner_boxes = boxes
        local_optima = self._optimise(hull, bound, self._multistart(hull, bound))
        if mirrored := self._mirrored(local_optima[0], hull, bound):
            local_optima = self._optimise(hull, bound, [local_optima[0], *mirrored, *local_optima[1:]])
        for box in inner_boxes:
            local_optima = self._optimise(box, bound, local_optima)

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

    def _multistart(self, box: Box, bound: int) -> list[Array]:
        """The most promising of some points scattered over the box."""
        lower, upper = box
        varying = int((upper > lower).sum())
        count = min(_LEAST_STARTS + 2 * varying, _MOST_STARTS) if varying else 0
        unit = sobol(count, len(lower), self.evaluator.random.rng(Stream.MULTISTART))
        unit[::2] = unit[::2].round()
        scattered = np.where(unit == 1, upper, lower + unit * (upper - lower))
        found = {
            theta.tobytes(): self._estimate(np.clip(theta, *box), bound, accurate=not varying)
            for theta in (self.space.inputs.parameters.nominal(), *scattered)
        }
        return [estimate.event.theta for estimate in _ranked([*found.values()], bound)[:_LOCAL_OPTIMA]]

    def _mirrored(self, theta: Array, box: Box, bound: int) -> list[Array]:
        """Further optima with one parameter at its other end, as where failure lies on both sides."""
        lower, upper = box
        other_end = np.where(theta - lower < upper - theta, upper, lower)
        varying, best = np.flatnonzero(upper > lower), self._estimate(theta, bound)
        if len(varying) > _MOST_MIRRORED or self._costly:
            return []
        images = [np.where(np.arange(len(theta)) == index, other_end, theta) for index in varying]
        return [image for image in images if self._valley_between(self._estimate(image, bound), best, bound)]

    def _optimise(self, box: Box, bound: int, starts: list[Array]) -> list[Array]:
        """The distinct local optima that the starts lead to, the best first."""
        starts = [np.clip(theta, *box) for theta in starts]
        if coarse := self._known_in(box, bound, accurate=False):
            best = _ranked(coarse, bound)[0]
            at_starts = [self._estimate(theta, bound, accurate=len(starts) == 1) for theta in starts]
            if all(bound * best.value > bound * estimate.value for estimate in at_starts):
                starts.append(best.event.theta)
        optima: list[Estimate] = []
        for theta in starts:
            found = self._local_search(self._estimate(theta, bound), box, bound, optima)
            if not any(self._same_place(found.event.theta, other.event.theta) for other in optima):
                optima.append(found)
        best, *others = _ranked(optima, bound)[:_LOCAL_OPTIMA]
        self._estimate(best.event.theta, bound, accurate=True)
        for other in others:
            if best.value / _CLOSE_RATIO < other.value < _CLOSE_RATIO * best.value:
                self._estimate(other.event.theta, bound, accurate=True)
        return [self._confirmed_best(box, bound), *(other.event.theta for other in others)]

    def _confirmed_best(self, box: Box, bound: int) -> Array:
        """The best θ, once every coarse estimate that might beat it has been made accurately."""
        for _ in range(_MOST_STEPS):
            best, accurate = self._best(box, bound), self._cache(bound, True)

            def lead(coarse: Estimate, best: Estimate = best) -> float:
                error = 2 * coarse.probability.sampling[UP if bound == UPPER else DOWN]
                if error <= _COARSE_ERROR * coarse.value:  # it has been compared well enough
                    error = 0.0
                return bound * (coarse.value - best.value) + error - _WORTHWHILE_LEAD * best.value

            unconfirmed = [
                e
                for e in self._known_in(box, bound, accurate=False)
                if e.event.theta.tobytes() not in accurate
            ]
            if (bound == LOWER and not best.value) or not unconfirmed:
                break
            if lead(contender := max(unconfirmed, key=lead)) <= 0:
                break
            self._estimate(contender.event.theta, bound, accurate=True)
        return self._best(box, bound).event.theta

    def _same_place(self, a: Array, b: Array) -> bool:
        return bool((np.abs(a - b) <= _SAME_PLACE * self._width).all())

    def _local_search(self, current: Estimate, box: Box, bound: int, optima: list[Estimate]) -> Estimate:
        if not (box[1] > box[0]).any():
            return current
        for _ in range(_MOST_STEPS):
            theta, gain = self._predicted_optimum(current, box, bound)
            if known := next((each for each in optima if self._same_place(each.event.theta, theta)), None):
                if self._valley_between(current, known, bound):
                    return current
                if gain > _NOTABLE_GAIN and bound * current.value > bound * known.value:
                    return current
                return known
            if gain < _NEGLIGIBLE_GAIN * self.evaluator.settings.tol:
                break
            if (better := self._line_search(current, theta, gain, bound)) is None:
                break
            current = better
        return current

    def _line_search(self, current: Estimate, theta: Array, gain: float, bound: int) -> Estimate | None:
        start = current.event.theta
        for share in _BACKTRACKING:
            trial = self._estimate(theta if share == 1 else start + share * (theta - start), bound)
            # A small gain is seen more surely with common random numbers than by two coarse estimates.
            noise = np.hypot(trial.probability.sampling[DOWN], current.probability.sampling[DOWN])
            allowed_loss = noise if gain < _GAIN_WITHIN_NOISE else 0.0
            if bound * (trial.value - current.value) > -allowed_loss:
                return trial
            if _merit(trial, bound) > _merit(current, bound):
                return trial
        return None

    def _valley_between(self, other: Estimate, best: Estimate, bound: int) -> bool:
        """Whether `other` is an optimum of its own. In a smaller box, it may then come out ahead."""
        a, b = other.event.theta, best.event.theta
        if (np.abs(a - b) < _VALLEY_WIDTH * self._width).all():
            return False
        if not best.value / _HOPELESS_RATIO < other.value < _HOPELESS_RATIO * best.value:
            return False
        return bound * (other.value - self._estimate((a + b) / 2, bound).value) > _VALLEY_DEPTH * other.value

    def _predicted_optimum(self, current: Estimate, box: Box, bound: int) -> tuple[Array, float]:
        """The best θ if log pf followed the boundary points alone, and the gain in log pf there."""
        boundary, event = current.boundary, current.event
        u = boundary.u[::_THINNING_WITH_SLICES] if self.space.inputs.free else boundary.u

        def values(theta: Array) -> Array:
            return np.clip(event.values(self.evaluator.predictor, u, theta[:, None]), -1e100, 1e100)

        here = values(event.theta[None])

        def loss(theta: Array) -> Array:
            change = np.clip(-boundary.hazard * (values(theta[0]) - here), -1e6, 1e6)
            return -bound * (logsumexp(change, axis=1) - np.log(len(u)))[None]

        lower, upper = box
        varying = upper > lower
        count = _COSTLY_PREDICTION_STARTS if self._costly else _PREDICTION_STARTS
        scattered = unit_starts(int(varying.sum()), count)
        starts = np.zeros((len(scattered) + 1, len(lower)))
        starts[0, varying] = (event.theta - lower)[varying] / (upper - lower)[varying]
        starts[1:, varying] = scattered
        theta, least = minimise_in_boxes(loss, lower[None], upper[None], starts, sweeps=3, nodes=9, polish=4)
        return theta[0], -float(least[0])

    def _quantity(self, box: Box, bound: int, name: str) -> Quantity:
        """The bound, with an error that covers other θ where the surrogate could hide a worse value."""
        best, outward = self._best(box, bound), UP if bound == UPPER else DOWN

        def beyond_best(estimate: Estimate, part: str) -> float:
            behind = min(bound * (estimate.value - best.value), 0)
            reach = behind + getattr(estimate.probability, part)[outward]
            return reach if estimate is best else reach - estimate.probability.sampling[outward]

        known = [*self._known_in(box, bound, accurate=True), *self._known_in(box, bound, accurate=False)]
        probability, contributing = best.probability, [best]
        for part in ("surrogate", "unknown", "inherent"):
            farthest = max(known, key=lambda estimate: beyond_best(estimate, part))
            errors = list(getattr(probability, part))
            if beyond_best(farthest, part) > errors[outward]:
                errors[outward] = beyond_best(farthest, part)
                probability = replace(probability, **{part: tuple(errors)})  # type: ignore[arg-type]
                if farthest not in contributing:
                    contributing.append(farthest)
        return self.evaluator.reported(Quantity(name, probability, contributing))
