"""pf(θ) for very many θ, interpolated between sampled estimates at a few hundred of them.

The interpolation also smooths away the estimates' sampling noise, which would pass for spread.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from surrel.arrays import Array, farthest_points, squared_distances
from surrel.inputs.beliefs import Candidates
from surrel.inputs.parameters import Slot
from surrel.inputs.space import Space
from surrel.refinement.estimates import Estimate, Probability, Quantity
from surrel.refinement.events import Event
from surrel.refinement.inquiry import Inquiry
from surrel.surrogates.gp import GaussianProcess

MOST_ESTIMATES = 400


class Surface:
    """`pool` is a sample of the θ that will be asked about."""

    def __init__(self, inquiry: Inquiry, space: Space, pool: Array, sense: int = 0) -> None:
        self.inquiry, self.space, self.sense = inquiry, space, sense
        parameters = space.inputs.parameters
        varying = np.ptp(pool, axis=0) > 0
        self._types = {
            i: np.unique(pool[:, i]) for i, p in enumerate(parameters) if p.kind == "type" and varying[i]
        }
        # Candidates' parameters of one role, such as their means, make one feature: that of the type in
        # force.
        self._roles: list[tuple[int, list[Slot]]] = []
        for variable in space.inputs.variables.values():
            if (
                isinstance(law := variable.law, Candidates)
                and (selector := variable.slots["type"].index) is not None
            ):
                for role in dict.fromkeys(key for dist in law.dists for key in dist.slots):
                    slots = [variable.slots.get(f"{label}.{role}", Slot(0.0)) for label in law.labels]
                    self._roles.append((selector, slots))
        others = [
            v.believed_or_set for v in space.inputs.variables.values() if not isinstance(v.law, Candidates)
        ]
        direct = {i for indices in others for i in indices} | {
            slot.index for slot in space.inputs.pairs.values()
        }
        self._plain = [i for i in np.flatnonzero(varying) if i in direct]
        raw = self._raw(pool)
        self._logged = (raw.min(axis=0) > 0) & (raw.max(axis=0) > 3 * np.median(raw, axis=0))
        self._centre, self._spread = np.zeros(1), np.ones(1)
        features = self._features(pool)
        self._centre, self._spread = (
            features.mean(axis=0),
            np.where(np.ptp(features, axis=0) > 0, features.std(axis=0), 1),
        )
        self.estimates: list[Estimate] = []
        self._known: dict[bytes, int] = {}
        self._process, self._fitted = GaussianProcess(kernel="matern52", warm_start=True), 0
        half, standard = min(6 + 3 * features.shape[1], 80), self._features(pool)
        self.add(np.vstack([pool[:half], pool[farthest_points(standard, standard[:half], half)]]))

    def _raw(self, theta: Array) -> Array:
        columns = [theta[:, i] for i in self._plain]
        for selector, slots in self._roles:
            columns.append(
                np.select([theta[:, selector] == k for k in range(len(slots))], [s.at(theta) for s in slots])
            )
        columns += [theta[:, i] == value for i, values in self._types.items() for value in values[1:]]
        return np.column_stack(columns or [np.zeros(len(theta))]).astype(float)

    def _features(self, theta: Array) -> Array:
        raw = self._raw(theta)
        raw[:, self._logged] = np.log(np.maximum(raw[:, self._logged], 1e-300))
        return (raw - self._centre) / self._spread

    def add(self, thetas: Array) -> list[int]:
        """Estimate pf at these θ, refit, and return their places among `estimates`."""
        places = []
        for theta in thetas:
            if theta.tobytes() not in self._known:
                near = None
                if self.estimates:
                    known = self._features(np.array([estimate.event.theta for estimate in self.estimates]))
                    near = self.estimates[squared_distances(self._features(theta[None]), known).argmin()]
                event = Event(self.space, theta.copy(), self.sense)
                self._known[theta.tobytes()] = len(self.estimates)
                self.estimates.append(
                    self.inquiry.estimate(
                        event, near, self.inquiry.settings.tol, thorough=self.inquiry.settings.first_order
                    )
                )
            places.append(self._known[theta.tobytes()])
        if len(self.estimates) != self._fitted:
            self._fit()
        return places

    def _fit(self) -> None:
        pf = np.array([estimate.value for estimate in self.estimates])
        # β is nearly linear in θ. Where pf reaches 0 or 1, β has no value, and an angle serves instead,
        # carried on past its range by how far the limit state is from 0.
        self._by_angle = bool(
            ((pf <= 0) & (pf[pf > 0].min(initial=1) > 1e-9)).any() or (pf >= 1).mean() > 0.3
        )
        if self._by_angle:
            gap = np.array([estimate.boundary.values.mean() for estimate in self.estimates]) * (
                (pf <= 0) | (pf >= 1)
            )
            y = np.arcsin(np.sqrt(np.clip(pf, 0, 1)))
            y = y - 0.5 * (np.ptp(y) or 1.0) * gap / (np.abs(gap).max() or 1.0)
        else:
            y = -ndtri(np.clip(pf, 1e-16, 1 - 1e-9))
        x = self._features(np.array([estimate.event.theta for estimate in self.estimates]))
        # Far beyond a negligible pf the estimates are poor, and would only disturb the fit elsewhere.
        self._used = np.ones(len(y), dtype=bool) if self._by_angle else (pf > 1e-14) & (pf < 1 - 1e-7)
        if self._used.sum() < len(y) / 2:
            self._used[:] = True
        self._process.fit(x[self._used], y[self._used])
        held_out = self._process.predict(x)
        held_out[self._used] = self._process.loo_predictions_
        self._held_out, self._fitted = self._probability(held_out), len(y)

    def _probability(self, y: Array) -> Array:
        if self._by_angle:
            return np.sin(np.clip(y, 0, np.pi / 2)) ** 2
        return ndtr(-y) * any(estimate.value for estimate in self.estimates)

    def __call__(self, theta: Array) -> Array:
        flat = self._features(theta.reshape(-1, theta.shape[-1]))
        return self._probability(self._process.warp_.inverse(self._process.latent(flat, False)[0])).reshape(
            theta.shape[:-1]
        )

    def quantity(self, name: str, value: float, places: list[int], outer: float = 0.0) -> Quantity:
        """A statistic of the surface, with the errors of the estimates at `places`, which typify it.

        `outer` is the error from sampling θ.
        """
        estimates = [self.estimates[place] for place in places]
        if not value or not all(estimate.value for estimate in estimates):
            terms = [(1 / len(estimates), estimate.probability) for estimate in estimates]
            misfit = float(np.abs(self._held_out[places] - [estimate.value for estimate in estimates]).mean())
            probability = Probability.total(terms, value=value)
            sampling = tuple(side + misfit + outer for side in probability.sampling)
        else:
            probability = Probability.total(
                [(value / e.value / len(estimates), e.probability) for e in estimates]
            )
            residuals = np.log(
                np.maximum(self._held_out[places], 1e-300) / [estimate.value for estimate in estimates]
            )
            distinct = len(set(places))
            scatter = stdtrit(max(distinct - 1, 4), 0.975) * np.sqrt(np.mean(residuals**2) / distinct)
            # The estimates share their random numbers, so only part of their own error averages out.
            sampling = (float(np.linalg.norm([value * scatter, outer, 0.35 * probability.sampling[0]])),) * 2
        carriers = sorted({*estimates}, key=lambda e: (-e.probability.parts()["surrogate"], e.value))
        probability = replace(probability, value=value, sampling=sampling)  # type: ignore[arg-type]
        return Quantity(name, probability, carriers[: 1 + len(carriers) // 2])

    def is_good_enough(self, quantity: Quantity, places: list[int]) -> bool:
        """Whether further estimates would be wasted on this quantity, as other errors are larger."""
        parts, tol = quantity.probability.parts(), self.inquiry.settings.tol
        others = parts["surrogate"] + parts["unknown"] + parts["inherent"]
        hopeless = (
            np.median([self.estimates[place].probability.parts()["sampling"] for place in places]) > 3 * tol
        )
        return bool(hopeless or parts["sampling"] <= max(0.45 * tol, others / 2 * (others > tol)))

    @property
    def is_full(self) -> bool:
        return len(self.estimates) >= MOST_ESTIMATES
