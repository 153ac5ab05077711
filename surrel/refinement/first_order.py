"""The probability of an event by FORM or SORM, on the model or on the surrogate."""

import numpy as np
from scipy.special import ndtr
from scipy.stats import norm

from surrel.arrays import Array
from surrel.estimators import form
from surrel.estimators.points import Points
from surrel.refinement.estimates import Boundary, Cloud, Estimate, Probability
from surrel.refinement.events import Event
from surrel.refinement.predictor import Direct, Predictor

_FINE, _COARSEST = 0.005, 0.6
"""Difference steps, in standard deviations."""


class Differenced:
    """An event as a smooth function of u.

    Differences are taken in x and carried to u by the Jacobian of the input map, so that coordinates
    for parameters or model error cost no runs (Valdebenito et al., equation 18).
    """

    def __init__(self, event: Event, predictor: Predictor) -> None:
        self.event, self.predictor, self.step = event, predictor, _FINE

    def _at(self, x: Array) -> Array:
        predictor = self.predictor
        g = predictor.value(x, keep=True) if isinstance(predictor, Direct) else predictor.value(x)
        return self.event.shifted(g)

    def values(self, u: Array) -> Array:
        return self._at(self.event.space.physical(u, self.event.theta))

    def coarsen(self) -> bool:
        if (
            self.step >= _COARSEST
            or self.predictor.problem.model.gradient
            or not isinstance(self.predictor, Direct)
        ):
            return False
        self.step = min(5 * self.step, _COARSEST)
        return True

    def gradient(self, u: Array) -> Array:
        space, theta, shifts = self.event.space, self.event.theta, 1e-4 * np.eye(len(u))
        x = space.physical(u[None], theta)[0]
        jacobian = (space.physical(u + shifts, theta) - space.physical(u - shifts, theta)) / 2e-4
        scale = np.linalg.norm(jacobian, axis=0)
        moving = np.flatnonzero(scale > 1e-11 * np.abs(x))
        # A one-sided step towards the middle of the inputs cannot leave their support.
        towards = np.where(np.median(space.inputs.family, axis=0) >= x, scale, -scale)
        while True:
            steps = np.eye(len(x))[moving] * towards * self.step
            slopes, resolved = self._differences(x, steps)
            if resolved or not self.coarsen():
                return jacobian[:, moving] @ (slopes / (towards[moving] * self.step))

    def _differences(self, x: Array, steps: Array) -> tuple[Array, bool]:
        """The change over each step, and whether it stands clear of the output's rounding."""
        predictor, both = self.predictor, np.vstack([x + steps, x - steps])
        if not len(steps):
            return np.zeros(0), True
        if not isinstance(predictor, Direct):
            return np.subtract(*self._at(both).reshape(2, -1)) / 2, True
        if predictor.problem.model.gradient:
            return np.subtract(*self.event.shifted(predictor.linearised(x, both)).reshape(2, -1)) / 2, True
        if self.step > 0.03:  # long steps are central, or curvature would bias them
            change = np.subtract(*self._at(both).reshape(2, -1)) / 2
        else:
            values = self._at(np.vstack([x, x + steps]))
            change = values[1:] - values[0]
        return change, all(
            _resolved(values) for values in predictor.last_responses.values() if values.ndim == 1
        )


def _resolved(values: Array) -> bool:
    """Whether values that may have been printed with few digits differ by many units of the last."""
    values = values[np.isfinite(values)]
    digits = max(len(f"{value:.11e}".lstrip("-").partition("e")[0].rstrip("0")) - 1 for value in values)
    unit = 10.0 ** (np.floor(np.log10(np.abs(values).max() or 1.0)) - digits + 1)
    return bool(digits > 9 or np.ptp(values) >= 80 * unit)


def first_order(
    event: Event, predictor: Predictor, points: Points, second: bool, near: Estimate | None, several: bool
) -> Estimate:
    g, d = Differenced(event, predictor), event.space.dimension
    known = near.design_points[0] if near and near.design_points else None
    start = known.u if known and len(known.u) == d else np.zeros(d)
    found = form.design_points(g, start, 2e-3, several)
    point, empty = (
        found[0],
        Cloud.thinned(np.zeros((0, event.space.inputs.x_size)), np.zeros(0), np.zeros(0, int)),
    )
    if point.trouble:
        safe = not g.values(np.zeros((1, d)))[0] <= 0
        warning = f"FORM found no design point: {point.trouble}. Use a sampling estimator, such as 'auto'."
        probability = Probability(float(not safe), inherent=(float(not safe), float(safe)))
        boundary = Boundary(np.clip(point.u, -6, 6)[None], np.zeros(1), 1.0)
        return Estimate(event, probability, empty, empty, boundary, warnings=[warning])

    def probability_at(point: form.DesignPoint) -> float:
        if not second:
            return float(ndtr(-point.beta))
        return form.second_order(point.beta, form.curvatures(g, point, max(0.2, 2 * g.step)))

    value, warnings, inherent = probability_at(point), [], (0.0, 0.0)
    if np.isnan(value):
        value = float(ndtr(-point.beta))
        inherent = (value, 1 - value)
        warnings.append("SORM does not apply, as the limit state curves too sharply; this is FORM's value.")
    misfit = value * (float(event.space.correction(point.u[None])[0]) - 1)  # of a sampled posterior
    inherent = (inherent[0] + max(-misfit, 0), inherent[1] + max(misfit, 0))
    if len(found) > 1:
        others = float(sum(np.fmax(ndtr(-abs(p.beta)), probability_at(p) * (p.beta > 0)) for p in found[1:]))
        inherent = (inherent[0] + others * (point.beta < 0), inherent[1] + others * (point.beta > 0))
        warnings.append(
            f"There are several design points (β = {', '.join(f'{p.beta:.3f}' for p in found)}). "
            "pf counts the nearest "
            "alone, and the interval all of them. Use a sampling estimator, such as 'auto'."
        )
    slope = float(np.linalg.norm(point.gradient))
    boundary = Boundary(
        point.u[None], np.zeros(1), float(np.exp(norm.logpdf(point.beta) - norm.logsf(point.beta))) / slope
    )
    doubt, surrogate, unknown = empty, (0.0, 0.0), (0.0, 0.0)
    if not isinstance(predictor, Direct):
        # The surrogate must be right at the design point, and around it for the slope and curvature.
        scatter = points.batch(0, 64, d)[1] * (1.0 if second else 0.7) / max(np.sqrt(d / 6), 1)
        plane = point.u + np.vstack(
            [np.zeros(d), scatter - np.outer(scatter @ point.direction, point.direction)]
        )
        judged = event.judge(predictor, plane)
        down, up = judged.high - judged.mid, judged.mid - judged.low
        shifted = ndtr(-point.beta + np.array([-down.mean(), 0, up.mean()]) / slope)
        factor = value / max(shifted[1], 1e-300)
        surrogate = (float(shifted[1] - shifted[0]) * factor, float(shifted[2] - shifted[1]) * factor)
        doubt = Cloud.thinned(judged.x, (down + up) * (judged.crash > 0), judged.target)
        if len(predictor.crashes.x):
            unknown = (value, 1 - value) if judged.crash[0] < 0 else unknown
            warnings.append("FORM says nothing of the probability in the region of the failed runs.")
    probability = Probability(value, surrogate, unknown=unknown, inherent=inherent)
    return Estimate(event, probability, doubt, empty, boundary, design_points=found, warnings=warnings)
