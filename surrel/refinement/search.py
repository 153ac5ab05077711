"""The least and the greatest pf(θ) in boxes of θ.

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
from surrel.errors import InputError, suggest
from surrel.estimators.boxes import minimise_in_boxes, unit_starts
from surrel.inputs.space import Space
from surrel.refinement.estimates import Estimate, Quantity
from surrel.refinement.events import Event
from surrel.refinement.inquiry import Inquiry
from surrel.refinement.predictor import Direct

Box = tuple[Array, Array]
LOWER, UPPER = -1, 1
_RIVALS, _STEPS, _MIRRORED = 3, 6, 12


def check_search(search: str, parameters: int) -> None:
    if search not in ("global", "vertex"):
        raise InputError(f"There is no search '{search}'. {suggest(search, ('global', 'vertex'))}")
    if search == "vertex" and parameters > limits.VERTEX_PARAMETERS:
        raise InputError(
            f"The vertex method takes up to {limits.VERTEX_PARAMETERS} parameters. Use search='global'."
        )


def _rank(estimate: Estimate) -> tuple[float, float]:
    """Orders estimates, even where pf is 0 or 1: there, by how near the limit state comes."""
    return estimate.value, -float(estimate.boundary.values.mean())


def _inside(estimate: Estimate, box: Box) -> bool:
    slack = 1e-12 * (np.abs(box[0]) + np.abs(box[1]))
    return bool(((box[0] - slack <= estimate.event.theta) & (estimate.event.theta <= box[1] + slack)).all())


class Search:
    """Remembers every estimate that it makes, so that nested boxes share them and their bounds nest."""

    def __init__(self, inquiry: Inquiry, space: Space, vertices_only: bool = False) -> None:
        self.inquiry, self.space, self.vertices_only = inquiry, space, vertices_only
        lower, upper = space.inputs.parameters.box()
        self._width = np.where(upper > lower, upper - lower, 1.0)
        self._known: dict[tuple[int, bool], dict[bytes, Estimate]] = {}
        self._costly = isinstance(inquiry.predictor, Direct) and inquiry.settings.first_order

    def _atlas(self, sense: int, accurate: bool) -> dict[bytes, Estimate]:
        return self._known.setdefault((sense * bool(self.space.inputs.free), accurate), {})

    def at(self, theta: Array, sense: int, accurate: bool) -> Estimate:
        key = theta.tobytes()
        if key in self._atlas(sense, True):
            return self._atlas(sense, True)[key]
        if accurate or key not in self._atlas(sense, False):
            event = Event(self.space, theta, sense * bool(self.space.inputs.free))
            known = [*self._atlas(sense, False).values(), *self._atlas(sense, True).values()]
            near = None
            if known and not (self.vertices_only and self.inquiry.settings.first_order):
                gaps = np.abs(np.array([estimate.event.theta for estimate in known]) - theta) / self._width
                near = known[gaps.sum(axis=1).argmin()]
            several = not (self.vertices_only and self._costly)
            found = (
                self.inquiry.estimate(event, near, thorough=several)
                if accurate
                else self.inquiry.glance(event, near)
            )
            self._atlas(sense, accurate)[key] = found
        return self._atlas(sense, accurate)[key]

    def bounds(self, boxes: Sequence[Box], names: Sequence[str]) -> list[tuple[Quantity, Quantity]]:
        """The lower and upper bound in each box; the first box holds all the others."""
        for sense in (LOWER, UPPER):
            rivals = [] if self.vertices_only else self._scout(boxes[0], sense)
            for place, box in enumerate(boxes):
                if self.vertices_only:
                    for corner in product(*({*ends} for ends in zip(*box, strict=True))):
                        self.at(np.array(corner, dtype=float), sense, True)
                    continue
                rivals = self._optimise(box, sense, rivals)
                if place == 0 and (mirrored := self._mirrored(rivals[0], box, sense)):
                    rivals = self._optimise(box, sense, [rivals[0], *mirrored, *rivals[1:]])
        return [
            (self._quantity(box, LOWER, f"lower{name}"), self._quantity(box, UPPER, f"upper{name}"))
            for box, name in zip(boxes, names, strict=True)
        ]

    def _scout(self, box: Box, sense: int) -> list[Array]:
        """The most promising of some points scattered over the box."""
        lower, upper = box
        varying = int((upper > lower).sum())
        count = 0 if not varying else min(6 + 2 * varying, 24)
        unit = sobol(count, len(lower), self.inquiry.points.rng(5))
        unit[::2] = unit[::2].round()
        places = [
            self.space.inputs.parameters.nominal(),
            *np.where(unit == 1, upper, lower + unit * (upper - lower)),
        ]
        found = {theta.tobytes(): self.at(np.clip(theta, *box), sense, not varying) for theta in places}
        return [e.event.theta for e in sorted(found.values(), key=_rank, reverse=sense == UPPER)[:_RIVALS]]

    def _mirrored(self, theta: Array, box: Box, sense: int) -> list[Array]:
        """Rival extremes with one parameter at its other end, as where failure lies on both sides."""
        lower, upper = box
        other = np.where(theta - lower < upper - theta, upper, lower)
        varying, peak = np.flatnonzero(upper > lower), self.at(theta, sense, False)
        if len(varying) > _MIRRORED or self._costly:
            return []
        images = [np.where(np.arange(len(theta)) == index, other, theta) for index in varying]
        return [image for image in images if self._stands_apart(self.at(image, sense, False), peak, sense)]

    def _optimise(self, box: Box, sense: int, starts: list[Array]) -> list[Array]:
        """The distinct local extremes that the starts lead to, the best first."""
        starts = [np.clip(theta, *box) for theta in starts]
        if scouted := [e for e in self._atlas(sense, False).values() if _inside(e, box)]:
            best = (max if sense == UPPER else min)(scouted, key=_rank)
            if sense * best.value > max(
                sense * self.at(theta, sense, len(starts) == 1).value for theta in starts
            ):
                starts.append(best.event.theta)
        peaks: list[Estimate] = []
        for theta in starts:
            peak = self._climb(self.at(theta, sense, False), box, sense, peaks)
            if not any(self._same(peak.event.theta, other.event.theta) for other in peaks):
                peaks.append(peak)
        peaks = sorted(peaks, key=_rank, reverse=sense == UPPER)[:_RIVALS]
        for peak in peaks:
            if peak is peaks[0] or 0.8 * peaks[0].value < peak.value < 1.25 * peaks[0].value:
                self.at(peak.event.theta, sense, True)
        return [self._confirm(box, sense), *(peak.event.theta for peak in peaks[1:])]

    def _confirm(self, box: Box, sense: int) -> Array:
        """The best θ, once every rough estimate that might beat it has been made accurately."""
        for _ in range(_STEPS):
            best, accurate = self._best(box, sense), self._atlas(sense, True)

            def lead(rough: Estimate, best: Estimate = best) -> float:
                error = 2 * rough.probability.sampling[sense == UPPER]
                # Quick estimates that are good to a few percent have been compared well enough.
                return (
                    sense * (rough.value - best.value)
                    + error * (error > 0.2 * rough.value)
                    - 0.1 * best.value
                )

            open_ = [
                e for key, e in self._atlas(sense, False).items() if key not in accurate and _inside(e, box)
            ]
            if (not best.value and sense == LOWER) or not open_ or lead(rival := max(open_, key=lead)) <= 0:
                break
            self.at(rival.event.theta, sense, True)
        return self._best(box, sense).event.theta

    def _best(self, box: Box, sense: int) -> Estimate:
        accurate = [e for e in self._atlas(sense, True).values() if _inside(e, box)]
        return (max if sense == UPPER else min)(accurate, key=_rank)

    def _same(self, a: Array, b: Array) -> bool:
        return bool((np.abs(a - b) <= 0.01 * self._width).all())

    def _climb(self, current: Estimate, box: Box, sense: int, peaks: list[Estimate]) -> Estimate:
        for _ in range(_STEPS if (box[1] > box[0]).any() else 0):
            theta, gain = self._suggestion(current, box, sense)
            if known := [peak for peak in peaks if self._same(peak.event.theta, theta)]:
                if self._stands_apart(current, known[0], sense):
                    return current
                return (
                    max(known[0], current, key=lambda estimate: sense * estimate.value)
                    if gain > 0.1
                    else known[0]
                )
            if gain < self.inquiry.settings.tol / 25:
                break
            for share in (1.0, 0.4, 0.15, 0.05):
                start = current.event.theta
                trial = self.at(theta if share == 1 else start + share * (theta - start), sense, False)
                # A small gain is seen more surely with common random numbers than by two rough estimates.
                noise = np.hypot(trial.probability.sampling[0], current.probability.sampling[0])
                better = sense * (trial.value - current.value) > -noise * (gain < 0.3)
                if better or (
                    trial.value == current.value and sense * (_rank(trial)[1] - _rank(current)[1]) > 0
                ):
                    current = trial
                    break
            else:
                break
        return current

    def _stands_apart(self, rival: Estimate, peak: Estimate, sense: int) -> bool:
        """Whether a valley parts a rival from the peak. In a smaller box, it may then come out ahead."""
        a, b = rival.event.theta, peak.event.theta
        if (np.abs(a - b) < 0.1 * self._width).all() or not peak.value / 5 < rival.value < 5 * peak.value:
            return False
        return sense * (rival.value - self.at((a + b) / 2, sense, False).value) > 0.05 * rival.value

    def _suggestion(self, current: Estimate, box: Box, sense: int) -> tuple[Array, float]:
        """The best θ if log pf followed the boundary points alone, and the gain in log pf there."""
        boundary, event = current.boundary, current.event
        u = boundary.u[:: 3 if self.space.inputs.free else 1]

        def values(theta: Array) -> Array:
            return np.clip(event.values(self.inquiry.predictor, u, theta[:, None]), -1e100, 1e100)

        here = values(event.theta[None])

        def loss(theta: Array) -> Array:
            change = np.clip(-boundary.hazard * (values(theta[0]) - here), -1e6, 1e6)
            return -sense * (logsumexp(change, axis=1) - np.log(len(u)))[None]

        lower, upper = box
        varying = upper > lower
        scattered = unit_starts(int(varying.sum()), 24 if self._costly else 48)
        starts = np.zeros((len(scattered) + 1, len(lower)))
        starts[0, varying] = (event.theta - lower)[varying] / (upper - lower)[varying]
        starts[1:, varying] = scattered
        theta, least = minimise_in_boxes(loss, lower[None], upper[None], starts, 3, 9, polish=4)
        return theta[0], -float(least[0])

    def _quantity(self, box: Box, sense: int, name: str) -> Quantity:
        """The bound, with an error that covers other θ where the surrogate could hide a worse value."""
        accurate = [e for e in self._atlas(sense, True).values() if _inside(e, box)]
        best = self._best(box, sense)
        side = int(sense == UPPER)

        def beyond(estimate: Estimate, part: str) -> float:
            spread = getattr(estimate.probability, part)[side]
            return (
                min(sense * (estimate.value - best.value), 0)
                + spread
                - estimate.probability.sampling[side] * (estimate is not best)
            )

        known = [*accurate, *(e for e in self._atlas(sense, False).values() if _inside(e, box))]
        probability, carriers = best.probability, [best]
        for part in ("surrogate", "unknown", "inherent"):
            rival = max(known, key=lambda estimate: beyond(estimate, part))
            spread = list(getattr(probability, part))
            if beyond(rival, part) > spread[side]:
                spread[side] = beyond(rival, part)
                probability = replace(probability, **{part: tuple(spread)})  # type: ignore[arg-type]
                carriers += [rival] * (rival not in carriers)
        return Quantity(name, probability, carriers)
