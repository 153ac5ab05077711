"""pf(θ) for very many θ, interpolated between sampled estimates at a few hundred of them.

The interpolation also smooths away the estimates' sampling noise, which would pass for spread.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from surrel.arrays import Array, farthest_points, squared_distances
from surrel.inputs.distributions.second_order import Candidates
from surrel.inputs.input_map import InputMap
from surrel.inputs.parameters import Slot
from surrel.inputs.space import Space
from surrel.limits import NEGLIGIBLE
from surrel.probability.estimates import DOWN, Estimate, Probability, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import Event
from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.scaling import Scaling

# The cost of the fit grows with the cube of this.
_MOST_ESTIMATES = 400
# True estimates with which a statistic is checked at each attempt, and the most attempts. Together they about
# fill the interpolant.
CHECKS = 8
# A positive parameter whose greatest value is this many times its median is taken by its logarithm.
_SKEWED = 3
# pf truly reaches 0, and has not just underflowed, if its least other value is above this. It truly reaches
# 1 if this share of the estimates do.
_ABRUPT_ZERO, _OFTEN_CERTAIN = 1e-9, 0.3
# The estimates share their random numbers, so this share of their own sampling error does not average out.
_SHARED_SAMPLING_ERROR = 0.35
# The share of `tol` for interpolating and for sampling θ, which leaves 89% of it to the surrogate.
OUTER_SHARE = 0.45


class ThetaFeatures:
    """θ as standardised columns on which pf depends smoothly, with indicators for the types."""

    def __init__(self, inputs: InputMap, pool: Array) -> None:
        varying = np.ptp(pool, axis=0) > 0
        self._types = {
            i: np.unique(pool[:, i])
            for i, p in enumerate(inputs.parameters)
            if p.kind == "type" and varying[i]
        }
        # Candidates' parameters of one role, such as their means, are one feature: the chosen type's.
        self._roles: list[tuple[int, list[Slot]]] = []
        for variable in inputs.variables.values():
            if (
                isinstance(law := variable.law, Candidates)
                and (selector := variable.slots["type"].index) is not None
            ):
                for role in dict.fromkeys(key for dist in law.dists for key in dist.slots):
                    slots = [variable.slots.get(f"{label}.{role}", Slot(0.0)) for label in law.labels]
                    self._roles.append((selector, slots))
        others = [v for v in inputs.variables.values() if not isinstance(v.law, Candidates)]
        in_roles = {slot.index for _, slots in self._roles for slot in slots}
        in_roles -= {index for variable in others for index in variable.parameter_indices}
        self._plain = [i for i in np.flatnonzero(varying) if i not in in_roles and i not in self._types]
        raw = self._raw(pool)
        is_skewed = (raw.min(axis=0) > 0) & (raw.max(axis=0) > _SKEWED * np.median(raw, axis=0))
        self._scaling = Scaling.of(raw, np.flatnonzero(is_skewed).tolist())

    def _raw(self, theta: Array) -> Array:
        columns = [theta[:, i] for i in self._plain]
        for selector, slots in self._roles:
            in_force = [theta[:, selector] == k for k in range(len(slots))]
            columns.append(np.select(in_force, [slot.at(theta) for slot in slots]))
        columns += [theta[:, i] == value for i, values in self._types.items() for value in values[1:]]
        return np.column_stack(columns or [np.zeros(len(theta))]).astype(float)

    def __call__(self, theta: Array) -> Array:
        return self._scaling(self._raw(theta))


class PfInterpolant:
    """A Gaussian process of β(θ). `pool` is a sample of the θ that will be asked about."""

    def __init__(self, evaluator: ProbabilityEvaluator, space: Space, pool: Array, bound: int = 0) -> None:
        self.evaluator, self.space, self.bound = evaluator, space, bound
        self.estimates: list[Estimate] = []
        self._features = ThetaFeatures(space.inputs, pool)
        self._places: dict[bytes, int] = {}
        self._process, self._fitted = GaussianProcess(kernel="matern52", warm_start=True), 0
        standard = self._features(pool)
        half = min(3 * (standard.shape[1] + 2), _MOST_ESTIMATES // 5)  # typical θ, and as many far ones
        self.add(np.vstack([pool[:half], pool[farthest_points(standard, standard[:half], half)]]))

    def _known_features(self) -> Array:
        return self._features(np.array([estimate.event.theta for estimate in self.estimates]))

    def add(self, thetas: Array) -> list[int]:
        """Estimate pf at these θ, refit, and return their places among `estimates`."""
        settings = self.evaluator.settings
        for theta in thetas:
            if theta.tobytes() in self._places:
                continue
            near = None
            if self.estimates:
                distances = squared_distances(self._features(theta[None]), self._known_features())
                near = self.estimates[distances.argmin()]
            event = Event(self.space, theta.copy(), self.bound)
            self._places[theta.tobytes()] = len(self.estimates)
            self.estimates.append(
                self.evaluator.estimate(event, near, settings.tol, thorough=settings.uses_design_point)
            )
        if len(self.estimates) != self._fitted:
            self._fit()
        return [self._places[theta.tobytes()] for theta in thetas]

    def _fit(self) -> None:
        pf = np.array([estimate.value for estimate in self.estimates])
        # β is nearly linear in θ. Where pf reaches 0 or 1, β has no value, and an angle serves instead.
        reaches_zero = (pf <= 0).any() and pf[pf > 0].min(initial=1) > _ABRUPT_ZERO
        self._by_angle = bool(reaches_zero or (pf >= 1).mean() > _OFTEN_CERTAIN)
        y = self._angles(pf) if self._by_angle else -ndtri(np.clip(pf, 1e-16, 1 - 1e-9))
        # Beyond these the estimates are poor, and would only disturb the fit elsewhere.
        used = (pf > NEGLIGIBLE / 100) & (pf < 1 - NEGLIGIBLE**0.5)
        if self._by_angle or used.sum() < len(y) / 2:
            used[:] = True
        x = self._known_features()
        self._process.fit(x[used], y[used])
        held_out = self._process.predict(x)
        held_out[used] = self._process.loo_predictions_
        self._held_out, self._fitted = self._probability(held_out), len(y)

    def _angles(self, pf: Array) -> Array:
        """arcsin √pf, carried on past 0 and 1, by up to half its range, as the limit state moves off 0."""
        gap = np.array([estimate.boundary.values.mean() for estimate in self.estimates])
        gap = np.where((pf <= 0) | (pf >= 1), gap, 0)
        angles = np.arcsin(np.sqrt(np.clip(pf, 0, 1)))
        return angles - 0.5 * (np.ptp(angles) or 1.0) * gap / (np.abs(gap).max() or 1.0)

    def _probability(self, y: Array) -> Array:
        if self._by_angle:
            return np.sin(np.clip(y, 0, np.pi / 2)) ** 2
        return ndtr(-y) if any(estimate.value for estimate in self.estimates) else np.zeros_like(y)

    def __call__(self, theta: Array) -> Array:
        y = self._process.value(self._features(theta.reshape(-1, theta.shape[-1])))
        return self._probability(y).reshape(theta.shape[:-1])

    def quantity(self, name: str, value: float, places: list[int], outer: float = 0.0) -> Quantity:
        """A statistic of pf(θ), with the errors of the estimates at `places`, which typify it.

        `outer` is the error from sampling θ.
        """
        estimates = [self.estimates[place] for place in places]
        values, held_out = [estimate.value for estimate in estimates], self._held_out[places]
        if value and all(values):
            probability = Probability.total(
                [(value / e.value / len(estimates), e.probability) for e in estimates]
            )
            residuals, distinct = np.log(np.maximum(held_out, 1e-300) / values), len(set(places))
            student = stdtrit(max(distinct - 1, CHECKS // 2), 0.975)
            misfit = value * (student * np.sqrt(np.mean(residuals**2) / distinct))
            shared = _SHARED_SAMPLING_ERROR * probability.sampling[DOWN]
            down = up = float(np.linalg.norm([misfit, outer, shared]))
        else:  # relative errors have no meaning at 0
            probability = Probability.total([(1 / len(estimates), e.probability) for e in estimates])
            misfit = float(np.abs(held_out - values).mean())
            down, up = (side + misfit + outer for side in probability.sampling)
        by_error = sorted({*estimates}, key=lambda e: (-e.probability.parts()["surrogate"], e.value))
        probability = replace(probability, value=value, sampling=(down, up))
        return Quantity(name, probability, by_error[: 1 + len(by_error) // 2])

    def is_good_enough(self, quantity: Quantity, places: list[int]) -> bool:
        """Whether further estimates would be wasted on this quantity, as other errors are larger."""
        parts, tol = quantity.computed.parts(), self.evaluator.settings.tol
        own_errors = [self.estimates[place].probability.parts()["sampling"] for place in places]
        if np.median(own_errors) > tol / _SHARED_SAMPLING_ERROR:  # what they share already exceeds it
            return True
        others = parts["surrogate"] + parts["unknown"] + parts["inherent"]
        return parts["sampling"] <= (others / 2 if others > tol else OUTER_SHARE * tol)

    @property
    def is_full(self) -> bool:
        return len(self.estimates) >= _MOST_ESTIMATES


def stratum_offset(attempt: int) -> float:
    """Where in each stratum to pick a check. Steps of the golden ratio never return to the same place."""
    return (0.5 + 0.618 * attempt) % 1
