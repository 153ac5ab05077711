"""pf(θ) for very many θ, interpolated between sampled estimates at a few hundred of them.

The interpolation also smooths away the estimates' sampling noise, which would pass for spread.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from surrel.arrays import Array, farthest_points, squared_distances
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
        self._plain = [i for i in np.flatnonzero(varying) if i not in self._types]
        self._logged = [
            k
            for k, i in enumerate(self._plain)
            if pool[:, i].min() > 0 and parameters.all[i].kind == "distribution"
        ]
        self._centre, self._spread = 0.0, 1.0
        features = self._features(pool)
        self._centre, self._spread = features.mean(axis=0), np.maximum(features.std(axis=0), 1e-300)
        self.estimates: list[Estimate] = []
        self._known: dict[bytes, int] = {}
        count = min(12 + 6 * features.shape[1], 160)
        standard = self._features(pool)
        self.add(
            np.vstack(
                [pool[: count // 2], pool[farthest_points(standard, standard[: count // 2], count // 2)]]
            )
        )

    def _features(self, theta: Array) -> Array:
        plain = theta[:, self._plain]
        plain[:, self._logged] = np.log(np.maximum(plain[:, self._logged], 1e-300))
        flags = [theta[:, i] == value for i, values in self._types.items() for value in values[1:]]
        features = np.column_stack([plain, *flags]) if plain.shape[1] or flags else np.zeros((len(theta), 1))
        return (features - self._centre) / self._spread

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
                    self.inquiry.estimate(event, near, self.inquiry.settings.tol, thorough=near is None)
                )
            places.append(self._known[theta.tobytes()])
        if len(self.estimates) != getattr(self, "_fitted", 0):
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
        self._process = getattr(self, "_process", None) or GaussianProcess(kernel="matern52", warm_start=True)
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
        """A statistic of the surface with the errors of the estimates at `places`, which stand for it equally.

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

    def is_good_enough(self, quantity: Quantity) -> bool:
        """Whether further estimates would be wasted on this quantity."""
        parts = quantity.probability.parts()
        others = parts["surrogate"] + parts["unknown"] + parts["inherent"]
        tol = self.inquiry.settings.tol
        return parts["sampling"] <= max(0.6 * tol, others / 2 * (others > tol))

    @property
    def is_full(self) -> bool:
        return len(self.estimates) >= MOST_ESTIMATES
