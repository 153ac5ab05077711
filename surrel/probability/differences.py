"""An event as a smooth function in standard normal space, with gradients by finite differences."""

import numpy as np

from surrel.arrays import Array
from surrel.emulation.predictors import ModelPredictor, Predictor
from surrel.models.stacking import is_array_response
from surrel.probability.events import Event

# Difference steps, in standard deviations. They start short, and grow by this factor, up to a whole one,
# while the output is too coarsely rounded or the line search stalls.
_SHORTEST_STEP, _STEP_GROWTH = 0.005, 5
# Printed values resolve a gradient to about 1% if they span so many units of their last digit. With more
# than so many digits they were not rounded at all.
_RESOLVING_UNITS, _UNROUNDED_DIGITS = 80, 9


class DifferencedEvent:
    """Differences are taken in x and carried to u by the Jacobian of the input map.

    So coordinates for parameters or model error cost no runs (Valdebenito et al., equation 18).
    """

    def __init__(self, event: Event, predictor: Predictor) -> None:
        self.event, self.predictor, self.step = event, event.own(predictor), _SHORTEST_STEP

    def _at(self, x: Array) -> Array:
        return self.event.shifted(self.predictor.value(x, keep=True))

    def values(self, u: Array) -> Array:
        return self._at(self.event.space.physical(u, self.event.theta))

    def coarsen(self) -> bool:
        exact = self.predictor.problem.model.gradient or self.predictor.is_cheap
        if exact or _STEP_GROWTH * self.step > 1:
            return False
        self.step *= _STEP_GROWTH
        return True

    def gradient(self, u: Array) -> Array:
        space, theta, shifts = self.event.space, self.event.theta, _SHORTEST_STEP * np.eye(len(u))
        x = space.physical(u[None], theta)[0]
        jacobian = (space.physical(u + shifts, theta) - space.physical(u - shifts, theta)) / (
            2 * _SHORTEST_STEP
        )
        scale = np.linalg.norm(jacobian, axis=0)
        moving = np.flatnonzero(scale > 1e-11 * np.abs(x))
        # A one-sided step towards the middle of the inputs cannot leave their support.
        towards = np.where(np.median(space.inputs.pooled_sample, axis=0) >= x, scale, -scale)
        while True:
            steps = np.eye(len(x))[moving] * towards * self.step
            slopes, resolved = self._differences(x, steps)
            if resolved or not self.coarsen():
                return jacobian[:, moving] @ (slopes / (towards[moving] * self.step))

    def _differences(self, x: Array, steps: Array) -> tuple[Array, bool]:
        """The change over each step, and whether it stands clear of the output's rounding."""
        predictor, both_ways = self.predictor, np.vstack([x + steps, x - steps])
        if not len(steps):
            return np.zeros(0), True
        if not isinstance(predictor, ModelPredictor):
            return _central(self._at(both_ways)), True
        if predictor.problem.model.gradient:
            return _central(self.event.shifted(predictor.linearised(x, both_ways))), True
        if self.step > _STEP_GROWTH * _SHORTEST_STEP:  # curvature would bias a longer one-sided step
            change = _central(self._at(both_ways))
        else:
            values = self._at(np.vstack([x, x + steps]))
            change = values[1:] - values[0]
        return change, all(
            _resolved(y) for y in predictor.last_responses.values() if not is_array_response(y)
        )


def _central(values: Array) -> Array:
    forward, backward = values.reshape(2, -1)
    return (forward - backward) / 2


def _resolved(values: Array) -> bool:
    """Whether values that may have been printed with few digits differ by many units of the last."""
    values = values[np.isfinite(values)]
    digits = max(len(f"{value:.11e}".lstrip("-").partition("e")[0].rstrip("0")) - 1 for value in values)
    unit = 10.0 ** (np.floor(np.log10(np.abs(values).max() or 1.0)) - digits + 1)
    return bool(digits > _UNROUNDED_DIGITS or np.ptp(values) >= _RESOLVING_UNITS * unit)
