"""The least and the greatest pf in each of many boxes of θ, the focal elements of evidence theory."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrel.arrays import Array, Function, resample, sobol
from surrel.estimators.boxes import minimise_in_boxes, starts_in_box
from surrel.estimators.random_numbers import Stream
from surrel.inputs.space import Space
from surrel.outer_loop.bounds import BoundOptimiser
from surrel.outer_loop.interpolant import CHECKS, PfInterpolant, stratum_offset
from surrel.probability.estimates import Probability, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import LOWER, UPPER, Event

# So few boxes are searched one by one; more are quicker on one interpolated pf(θ).
_MOST_SEARCHED = 12
# Boxes, or values of θ, that are handled at once. This bounds memory.
_BOXES_AT_ONCE = 4096
# With no random input, the starts of the search in each box.
_STARTS = 27
_NAMES = {LOWER: ("lower pf", "least pf"), UPPER: ("upper pf", "greatest pf")}


@dataclass(frozen=True)
class FocalElements:
    """Boxes of θ, as a row of `lower` and `upper` each, and their masses."""

    lower: Array
    upper: Array
    masses: Array


@dataclass(frozen=True)
class FocalBound:
    """The lower or the upper bound on pf: in each box, weighted by the masses, and the outermost of all."""

    values: Array
    mean: Quantity
    extreme: Quantity


def focal_bounds(evaluator: ProbabilityEvaluator, space: Space, boxes: FocalElements) -> list[FocalBound]:
    """The lower bound, then the upper."""
    if not space.is_random:
        return [_box_by_box(evaluator, space, boxes, bound) for bound in (LOWER, UPPER)]
    if len(boxes.masses) <= _MOST_SEARCHED:
        return _searched(evaluator, space, boxes)
    lower, upper = space.inputs.parameters.box()
    unit = sobol(_BOXES_AT_ONCE // 2, len(lower), evaluator.random.rng(Stream.FOCAL_ELEMENTS))
    pool = lower + np.vstack([unit, unit.round()]) * (upper - lower)
    # With free p-boxes, each bound is the probability of another event.
    shared = None if space.inputs.free else PfInterpolant(evaluator, space, pool)
    return [
        _interpolated(shared or PfInterpolant(evaluator, space, pool, bound), boxes, bound)
        for bound in (LOWER, UPPER)
    ]


def _box_by_box(
    evaluator: ProbabilityEvaluator, space: Space, boxes: FocalElements, bound: int
) -> FocalBound:
    """With no random input pf is 0 or 1, as the least or the greatest g in a box decides."""
    predictor, (mean_name, extreme_name) = evaluator.predictor, _NAMES[bound]
    met_crashes = False

    def search(edge: str) -> tuple[Array, Array]:
        """The θ of each box where this edge of g's band is most extreme, and whether it fails there."""

        def loss(theta: Array) -> Array:
            nonlocal met_crashes
            rows = theta.reshape(-1, theta.shape[-1])
            samples = Event(space, rows).classify(predictor, np.zeros((len(rows), 1)))
            met_crashes |= bool(np.any(samples.may_occur | samples.may_not_occur))
            return bound * getattr(samples, edge).reshape(theta.shape[:2])

        places, least = _minimised(loss, space, boxes, _STARTS)
        return places, (bound * least <= 0).astype(float)

    places, pf = found = search("mid")
    by_band = [found] * 2 if not predictor.is_cheap else [search("high"), search("low")]
    by_crashes = [search("best"), search("worst")] if met_crashes else by_band
    refined = [places[np.argmax(bound * pf)]]
    for other_places, other_pf in by_band + by_crashes * met_crashes:
        doubtful = np.flatnonzero(other_pf != pf)
        refined += list(other_places[doubtful[np.argsort(-boxes.masses[doubtful])[: CHECKS // 2]]])
    estimates = [evaluator.estimate(Event(space, theta)) for theta in refined]

    def quantity(name: str, summarise: Callable[[Array], Any]) -> Quantity:
        value = float(summarise(pf))
        band, both = (
            np.array([value - summarise(np.minimum(least, pf)), summarise(np.maximum(most, pf)) - value])
            for (_, least), (_, most) in (by_band, by_crashes)
        )
        unknown = tuple(np.maximum(both - band, 0).tolist())
        return Quantity(name, Probability(value, tuple(band.tolist()), unknown=unknown), estimates)

    extreme = quantity(extreme_name, np.max if bound == UPPER else np.min)
    return FocalBound(pf, quantity(mean_name, boxes.masses.dot), extreme)


def _searched(evaluator: ProbabilityEvaluator, space: Space, boxes: FocalElements) -> list[FocalBound]:
    with_hull = [space.inputs.parameters.box(), *zip(boxes.lower, boxes.upper, strict=True)]
    cuts = BoundOptimiser(evaluator, space).bounds(with_hull, [""] * len(with_hull))[1:]
    found = []
    for bound, ends in zip((LOWER, UPPER), zip(*cuts, strict=True), strict=True):
        mean_name, extreme_name = _NAMES[bound]
        values = np.array([end.computed.value for end in ends])
        total = Probability.total([(m, end.computed) for m, end in zip(boxes.masses, ends, strict=True)])
        mean = Quantity(mean_name, total, [e for end in ends for e in end.contributing_estimates])
        found.append(FocalBound(values, mean, replace(ends[np.argmax(bound * values)], name=extreme_name)))
    return found


def _interpolated(interpolant: PfInterpolant, boxes: FocalElements, bound: int) -> FocalBound:
    (mean_name, extreme_name), checks = _NAMES[bound], list[int]()
    for attempt in range(CHECKS // 2):
        places, pf = _optima(interpolant, boxes, bound)
        order = np.argsort(pf)
        typical = resample((boxes.masses * pf)[order] + 1e-300, 2 * CHECKS, stratum_offset(attempt))
        checks += interpolant.add(places[order[typical]])
        outermost = order[0] if bound == LOWER else order[-1]
        (at_outermost,) = interpolant.add(places[[outermost]])
        pf = interpolant(places)
        mean = interpolant.quantity(mean_name, float(boxes.masses @ pf), checks)
        if interpolant.is_good_enough(mean, checks):
            break
    coarse = interpolant.estimates[at_outermost]
    extreme = interpolant.evaluator.estimate(coarse.event, coarse)
    pf[outermost] = extreme.value
    values = np.maximum(pf, extreme.value) if bound == LOWER else np.minimum(pf, extreme.value)
    return FocalBound(values, mean, Quantity(extreme_name, extreme.probability, [extreme]))


def _optima(interpolant: PfInterpolant, boxes: FocalElements, bound: int) -> tuple[Array, Array]:
    """The θ in each box at which the interpolated pf is most extreme, and that pf."""
    places, losses = _minimised(lambda theta: -bound * interpolant(theta), interpolant.space, boxes, 9)
    return places, np.abs(losses)


def _minimised(loss: Function, space: Space, boxes: FocalElements, count: int) -> tuple[Array, Array]:
    """The place and the value of the least loss in each box, from about `count` starts."""
    starts = starts_in_box(*space.inputs.parameters.box(), count)
    chunks = (slice(start, start + _BOXES_AT_ONCE) for start in range(0, len(boxes.masses), _BOXES_AT_ONCE))
    found = [minimise_in_boxes(loss, boxes.lower[rows], boxes.upper[rows], starts) for rows in chunks]
    places, losses = (np.concatenate(part) for part in zip(*found, strict=True))
    return places, losses
