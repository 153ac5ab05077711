"""The probability of an event by FORM or SORM, on the model or on the surrogate."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from surrel.emulation.predictors import Predictor
from surrel.estimators import form
from surrel.estimators.random_numbers import CommonRandomNumbers
from surrel.inputs.discrete_cases import discrete_cases
from surrel.limits import NEGLIGIBLE
from surrel.probability.differences import DifferencedEvent
from surrel.probability.estimates import Boundary, Estimate, Probability, WeightedSamples
from surrel.probability.events import Event
from surrel.probability.surrogate_error import ErrorStructure

# The search ends when its step is this short. At β = 5, that is 1% of pf.
TOLERANCE = 2e-3
# The least step for curvatures, in standard deviations: second differences magnify rounding.
_CURVATURE_STEP = 0.2
# The surrogate is checked at so many points of the tangent plane, about this far from the design point.
_PLANE_POINTS, _PLANE_RADIUS = 64, 2


def first_order(
    event: Event,
    predictor: Predictor,
    random: CommonRandomNumbers,
    sorm: bool,
    near: Estimate | None,
    several: bool,
) -> Estimate:
    """pf at the nearest design point. With `several`, others are sought, and widen the interval."""
    if not event.space.idle and (cases := discrete_cases(event.space.inputs)):
        terms: list[tuple[float, Estimate]] = []
        for index, case in enumerate(cases):
            own = replace(event, space=replace(event.space, idle=case.scores))
            if near and len(near.cases) == len(cases):
                similar: Estimate | None = near.cases[index][1]
            else:
                similar = terms[-1][1] if terms else None
            terms.append((case.weight, first_order(own, predictor, random, sorm, similar, several)))
        return _total(event, terms)
    g, d = DifferencedEvent(event, predictor), event.space.dimension
    known = near.design_points[0] if near and near.design_points else None
    start = known.u if known and len(known.u) == d else np.zeros(d)
    found = form.design_points(g, start, TOLERANCE, several)
    point, none = found[0], WeightedSamples.none(event.space.inputs.x_size)
    if point.trouble:
        fails_at_median = g.values(np.zeros((1, d)))[0] <= 0
        unknown = Probability(guess := float(fails_at_median), inherent=(guess, 1 - guess))
        warning = f"FORM found no design point: {point.trouble}. Use a sampling estimator, such as 'auto'."
        boundary = Boundary(np.clip(point.u, ndtri(NEGLIGIBLE), -ndtri(NEGLIGIBLE))[None], np.zeros(1), 1.0)
        return Estimate(event, unknown, none, none, boundary, warnings=[warning])

    probability, warnings = _probability(g, found, sorm)
    hazard = form.normal_hazard(point.beta) / float(np.linalg.norm(point.gradient))
    boundary = Boundary(point.u[None], np.zeros(1), hazard)
    estimate = Estimate(event, probability, none, none, boundary, design_points=found, warnings=warnings)
    if predictor.is_cheap:
        return _with_surrogate_error(estimate, predictor, random)
    return estimate


def _total(event: Event, terms: list[tuple[float, Estimate]]) -> Estimate:
    """By total probability, with the design point of the case that governs."""
    governing = replace(terms[0][1], cases=terms).governing
    in_doubt = [e.in_doubt.scaled_to(weight * sum(e.probability.surrogate)) for weight, e in terms]
    by_record, inputs = None, event.space.inputs
    if suite := inputs.suite:
        scores = np.array([estimate.event.space.idle[suite.z.start] for _, estimate in terms])
        places = suite.quantile(scores, event.theta).astype(int)
        by_record = np.bincount(places, [weight * estimate.value for weight, estimate in terms])
    return replace(
        governing,
        shares_by_record=None if by_record is None else by_record / (by_record.sum() or 1.0),
        event=event,
        probability=Probability.total([(weight, e.probability) for weight, e in terms]),
        in_doubt=WeightedSamples.joined(in_doubt),
        boundary=replace(governing.boundary, u=governing.event.space.with_idle(governing.boundary.u)),
        warnings=[text for _, estimate in terms for text in estimate.warnings],
        cases=terms,
    )


def _probability(
    g: DifferencedEvent, found: list[form.DesignPoint], sorm: bool
) -> tuple[Probability, list[str]]:
    def probability_at(point: form.DesignPoint) -> float:
        if not sorm:
            return float(ndtr(-point.beta))
        return form.second_order(point.beta, form.curvatures(g, point, max(_CURVATURE_STEP, 2 * g.step)))

    nearest, *others = found
    value, down, up, warnings = probability_at(nearest), 0.0, 0.0, []
    if np.isnan(value):
        value = float(ndtr(-nearest.beta))
        down, up = value, 1 - value
        warnings.append("SORM does not apply, as the limit state curves too sharply; this is FORM's value.")
    misfit = value * (
        float(g.event.space.correction(nearest.u[None], g.event.theta)[0]) - 1
    )  # of a sampled posterior
    down, up = down + max(-misfit, 0), up + max(misfit, 0)
    if others:
        beyond = float(
            sum(np.fmax(ndtr(-abs(p.beta)), probability_at(p) if p.beta > 0 else 0) for p in others)
        )
        if nearest.beta > 0:
            up += beyond
        elif nearest.beta < 0:
            down += beyond
        warnings.append(
            f"There are several design points (β = {', '.join(f'{p.beta:.3f}' for p in found)}). pf counts "
            "the nearest alone, and the interval all of them. Use a sampling estimator, such as 'auto'."
        )
    return Probability(value, inherent=(down, up)), warnings


def _with_surrogate_error(estimate: Estimate, predictor: Predictor, random: CommonRandomNumbers) -> Estimate:
    """The surrogate must be right at the design point, and around it for the slope and curvature."""
    point, value, d = estimate.design_points[0], estimate.value, estimate.event.space.dimension
    scatter = random.normal(0, _PLANE_POINTS, d) * min(_PLANE_RADIUS / np.sqrt(d), 1)
    in_plane = scatter - np.outer(scatter @ point.direction, point.direction)
    samples = estimate.event.classify(predictor, point.u + np.vstack([np.zeros(d), in_plane]))
    down, up = samples.high - samples.mid, samples.mid - samples.low
    in_doubt = WeightedSamples.thinned(
        samples.x, np.where(samples.crash_score > 0, down + up, 0), samples.blamed
    )
    # FORM is of the smooth limit state, which noise does not move.
    resolvable = np.sqrt(max(1 - ErrorStructure.over(in_doubt, predictor).noise_share, 0))
    down, up = resolvable * down, resolvable * up
    slope = float(np.linalg.norm(point.gradient))
    low, mid, high = ndtr(-point.beta + np.array([-down.mean(), 0, up.mean()]) / slope)
    sorm_factor = value / max(mid, 1e-300)
    errors = float(mid - low) * sorm_factor, float(high - mid) * sorm_factor
    probability, warnings = replace(estimate.probability, surrogate=errors), list(estimate.warnings)
    if predictor.crash_score(samples.x) is not None:
        if samples.crash_score[0] < 0:
            probability = replace(probability, unknown=(value, 1 - value))
        warnings.append("FORM says nothing of the probability in the region of the failed runs.")
    return replace(estimate, probability=probability, in_doubt=in_doubt, warnings=warnings)
