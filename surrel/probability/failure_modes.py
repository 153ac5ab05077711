"""What governs an estimate: its modes of failure, each with its share, design point and α. It takes no run.

The failed samples are parted into regions. On a surrogate, FORM then finds each region's design point. Where
it cannot, as at a corner, and on the model itself, the direction of the region's centre stands in.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.emulation.predictors import Predictor
from surrel.estimators import form
from surrel.estimators.mixture import separate_regions
from surrel.probability.differences import DifferencedEvent
from surrel.probability.estimates import Estimate, Probability
from surrel.probability.events import Event
from surrel.probability.first_order import TOLERANCE
from surrel.probability.importance_factors import sensitivity_factors

# A mode with less of pf than this rests on a handful of samples, and is not listed.
_LEAST_SHARE = 0.02
# Directions within this cosine are one mode: if FORM found them, and if one is only the centre of samples.
_SAME_DESIGN_POINT, _SAME_CENTRE = 0.95, 0.72
# Above the first pf, the failed samples surround the origin, and all on one side of it are one mode.
# Above the second, they lie in no direction at all.
_COMMON_FAILURE, _ALWAYS_FAILS = 0.05, 0.999
# Two regions with no design point are one if this share of the points midway between them fail too. Between
# two planes 40° apart at β = 3, about 0.7 do.
_FAILING_MIDWAY = 0.8
# Where FORM finds no design point, the limit state is sought at so many points in the centre's direction.
_NODES_ON_A_RAY = 400
# An input with a smaller α is neither a resistance nor a load, and gets no partial factor.
_LEAST_ALPHA = 0.05


@dataclass(frozen=True)
class Mode:
    share: float
    u: Array
    direction: Array
    """The unit normal, into the failure region."""
    component: int | None
    is_exact: bool
    event: Event


def what_governs(estimate: Estimate, predictor: Predictor) -> dict[str, Any] | None:
    """As plain data; None if nothing failed, or next to everything."""
    estimate, record = _of_the_worst_record(estimate)
    if estimate.value > _ALWAYS_FAILS and not estimate.design_points:
        return None
    modes = _of_form(estimate) if estimate.design_points else _of_samples(estimate, predictor)
    if not modes:
        return None
    shown = [_described(mode, estimate.value, predictor) for mode in modes]
    weights = np.array([mode.share for mode in modes]) / sum(mode.share for mode in modes)
    names = dict.fromkeys(name for each in shown for name in each["alpha"])
    importance = {
        name: float(weights @ [each["alpha"].get(name, 0) ** 2 for each in shown]) for name in names
    }
    found = {"design_point": shown[0]["design_point"], "importance": importance, "modes": shown}
    return (found | record) if any(importance.values()) or not record else None


def _of_the_worst_record(estimate: Estimate) -> tuple[Estimate, dict[str, Any]]:
    """Records have no order, and so no direction in which they harm. Of a suite, one is explained."""
    space, shares, failures = estimate.event.space, estimate.shares_by_record, estimate.failures
    if not (suite := space.inputs.suite) or shares is None:
        return estimate, {}
    worst, column = int(shares.argmax()), suite.z.start
    if failures is not None:
        failures = failures[suite.quantile(failures[:, column], estimate.event.theta) == worst]
        failures[:, column] = 0
    event = replace(estimate.event, space=replace(space, idle={column: suite.records.middle_score(worst)}))
    given = Probability(min(estimate.value * shares[worst] * len(shares), 1))
    return replace(estimate, event=event, probability=given, failures=failures), {
        "record": suite.records.labels[worst]
    }


def _of_form(estimate: Estimate) -> list[Mode]:
    chances = np.array([ndtr(-abs(point.beta)) for point in estimate.design_points]) + 1e-300
    return [
        Mode(float(share), point.u, point.direction, None, True, estimate.governing.event)
        for share, point in zip(chances / chances.sum(), estimate.design_points, strict=True)
    ]


def _of_samples(estimate: Estimate, predictor: Predictor) -> list[Mode]:
    event, failures = estimate.event, estimate.failures
    if failures is None or not len(failures) or not event.space.is_random:
        return []
    components = _governing_components(event, predictor, failures)
    regions = separate_regions(failures, np.ones(len(failures))) if len(failures) > 1 else np.zeros(1)
    groups, counts = np.unique(np.c_[components, regions], axis=0, return_counts=True)
    merged: list[tuple[Mode, Array]] = []
    is_common = estimate.value > _COMMON_FAILURE
    for component, region in groups[np.argsort(-counts)]:
        own = (components == component) & (regions == region)
        mode = _mode(estimate, predictor, failures[own], own.mean(), int(component))
        depths = [(failures[own] - each.u) @ each.direction for each, _ in merged]  # modes may overlap
        for place, (other, rows) in enumerate(merged):
            if other.component != mode.component:
                continue
            are_exact = mode.is_exact and other.is_exact
            alike = 0.0 if is_common else _SAME_DESIGN_POINT if are_exact else _SAME_CENTRE
            is_behind = np.median(np.max(depths, axis=0)) > 0 and np.mean(depths, axis=1).argmax() == place
            if other.direction @ mode.direction > alike or (
                not are_exact and (is_behind or _are_joined(event, predictor, failures[rows], failures[own]))
            ):
                rows = rows | own
                if is_common or not other.is_exact:
                    other = _mode(estimate, predictor, failures[rows], rows.mean(), int(component))
                merged[place] = replace(other, share=float(rows.mean())), rows
                break
        else:
            merged.append((mode, own))
    modes = sorted((mode for mode, _ in merged), key=lambda mode: -mode.share)
    return [modes[0], *(mode for mode in modes[1:] if mode.share >= _LEAST_SHARE)]


def _are_joined(event: Event, predictor: Predictor, first: Array, second: Array) -> bool:
    """Whether two sets of failed samples have failure between them. On the model itself that takes runs."""
    if not predictor.is_cheap:
        return False
    midway = (first + np.resize(second, first.shape)) / 2
    return bool(np.mean(event.values(predictor, midway) <= 0) >= _FAILING_MIDWAY)


def _governing_components(event: Event, predictor: Predictor, u: Array) -> Array:
    """For each point, the component of a system whose value the system takes; −1 if there is no telling."""
    limit = predictor.problem.limit
    if not predictor.is_cheap or len(limit.components) == 1 or limit.has_corners:
        return np.full(len(u), -1)
    values = predictor.components(event.physical(predictor, u, event.theta))
    return np.abs(values - event.own(predictor).problem.limit.combine(list(values))).argmin(axis=0)


def _mode(estimate: Estimate, predictor: Predictor, failures: Array, share: float, component: int) -> Mode:
    event, centre = estimate.event, failures.mean(axis=0)
    direction, inputs = centre / (np.linalg.norm(centre) or 1.0), event.space.inputs
    mode = Mode(
        float(share),
        -ndtri(share * estimate.value) * direction,
        direction,
        None if component < 0 else component,
        False,
        event,
    )
    if not predictor.is_cheap:
        return mode
    has_steps = any(v.support and v.law and v is not inputs.suite for v in inputs.variables.values())
    if not (has_steps or inputs.free or predictor.problem.limit.has_corners):
        point = form.search(_of_the_component(event, predictor, component), centre, TOLERANCE)
        if not point.trouble and point.direction @ direction > _SAME_CENTRE:
            return replace(mode, u=point.u, direction=point.direction, is_exact=True)
    ray = np.linspace(0 * centre, 2 * centre, _NODES_ON_A_RAY)
    fails = event.values(predictor, ray) <= 0
    return replace(mode, u=ray[fails.argmax()]) if fails.any() and not fails[0] else mode


def _of_the_component(event: Event, predictor: Predictor, component: int) -> DifferencedEvent:
    """On the whole system, the search would slide to whichever margin has the smallest unit."""
    if component < 0 or event.above:
        return DifferencedEvent(event, predictor)
    view = copy(predictor)
    view.problem = copy(predictor.problem)
    view.problem.limit = predictor.problem.limit.of_component(component)
    return DifferencedEvent(replace(event, branch=None), view)


def _described(mode: Mode, pf: float, predictor: Predictor) -> dict[str, Any]:
    event, problem = mode.event, predictor.problem
    space, u = event.space, mode.u[None]
    # To search a free p-box's slice on the model itself would take runs.
    x = (
        event.physical(predictor, u, event.theta)
        if predictor.is_cheap
        else _at_slice_ends(event, u, mode.direction)
    )
    drawn = [space.inputs.parameters.with_prior[coordinate] for coordinate in space.integrated]
    theta = space.parameters(u, event.theta).ravel()
    point = space.inputs.by_label(x[0]) | space.inputs.parameters.named(theta, drawn)
    alpha = sensitivity_factors(event, mode.u, mode.direction)
    alpha.pop(space.inputs.suite.name if space.inputs.suite else "", None)
    return {
        "name": "" if mode.component is None else problem.limit.components[mode.component].label,
        "share": mode.share,
        "pf": mode.share * pf,
        "design_point": point,
        "alpha": alpha,
        "partial_factors": {
            name: {
                "characteristic": value,
                "factor": value / point[name] if alpha[name] * value > 0 else point[name] / value,
            }
            for name, value in problem.characteristic_values(event.theta).items()
            if abs(alpha.get(name, 0)) > _LEAST_ALPHA and point.get(name, 0) * value > 0
        },
    }


def _at_slice_ends(event: Event, u: Array, direction: Array) -> Array:
    """With each free p-box at the end of its slice that lies towards failure, or for a lower bound away."""
    inputs, x = event.space.inputs, event.space.physical(u, event.theta)
    if inputs.free and event.bound:
        towards = event.bound * direction[[variable.z.start for variable in inputs.free]] > 0
        least, greatest = inputs.slices(u)
        x[:, [variable.x.start for variable in inputs.free]] = np.where(towards, greatest, least)
    return x
