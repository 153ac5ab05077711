"""Damage that runs away just beyond the limit state, as a crack does. Only its sign is predicted.

No smooth function passes through such runs, though the limit state itself is smooth. So far runs give only
their side. Near ones give their distance from it, once the steepness of the cliff there, which is fitted, is
divided out.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import exprel, log_ndtr, stdtrit

from surrel.arrays import Array
from surrel.surrogates.base import BAND, Surrogate, in_chunks
from surrel.surrogates.piecewise.constrained_gp import ConstrainedGP, Features, Prior
from surrel.surrogates.piecewise.expectation_propagation import expectation_propagation
from surrel.surrogates.piecewise.pieces import PLAUSIBLE
from surrel.surrogates.piecewise.surrogate import features
from surrel.surrogates.scaling import Domain
from surrel.surrogates.warp import Warp

# Curvature and length, from a plane to a wavy limit state. Each is e times less likely than the one before.
_SHAPES = ((1e-4, 3.0), (1e-3, 3.0), (0.01, 3.0), (0.1, 3.0), (0.3, 1.5), (3.0, 1.0))
_USUAL_SHAPE, _STRONG_ODDS, _RUNS_FOR_EACH_TERM = 3, 10, 4
# A run is near if its damage is within e to this power of the limit; its distance is trusted to this share.
_WINDOW, _TRUST = 1.6, 0.05
# The prior standard deviation of each parameter of the cliff; and the runs that the variance's prior is
# worth.
_SPREAD, _PRIOR_RUNS = 2.0, 2
# A far run lies at least so many standard deviations, of what the near ones leave open, on its side.
_CLEARANCE = 1.0
# A variance that keeps one contradicting run from ruling a shape out.
_SLACK = 1e-3
# The share of the bending that differs from run to run, unless the runs show more.
_SMOOTH = 1e-5


class Censored(Surrogate):
    """The outputs are minus the logarithm of the damage over its limit, times `unit`."""

    kernel_ = "a smooth limit state, with runs far from it giving only their side"

    def __init__(self, domain: Domain, unit: float) -> None:
        self.domain, self.unit = domain, unit

    def fit_from(self, earlier: "Censored | None", x: Array, y: Array, search: bool) -> Self:
        self.warp_, self.noise_ = Warp(0.0, self.unit), 0.0
        at, t = features(self.domain, x), self.warp_.scaled(y)
        is_near = np.abs(t) <= max(_WINDOW, np.abs(t).min())
        if earlier and not search:
            self.cliff_: _Cliff = _Cliff.fitted(earlier.cliff_.prior, at, t, is_near, earlier.cliff_.shape)
        else:
            self.cliff_ = _likeliest(at, t, is_near)
        near, sides = self.cliff_.process, np.sign(t[~is_near])
        near.variance *= (stdtrit(max(is_near.sum() - 2 * x.shape[1] - 2, 2), 0.975) / 2) ** 2
        # A far run that only just kept its side would leave its place in doubt, and draw the next run too.
        far = {logs: z[~is_near] for logs, z in at.items()}
        self.posterior_ = near.bounded(far, sides * _CLEARANCE * near.mean_and_std(far)[1], sides)
        residuals = np.zeros(len(t))
        residuals[is_near] = near.alpha / np.square(near.whiten).sum(axis=0)
        self._record_loo(y, residuals)
        return self

    def latent(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        def evaluate(chunk: Array) -> tuple[Array, Array | float]:
            at = features(self.domain, chunk)
            return self.posterior_.mean_and_std(at) if with_std else (self.posterior_.mean(at), 0.0)

        mean, std = in_chunks(evaluate, x, len(self.posterior_.z))
        return mean, std

    def band(self, x: Array, scale: float = 1.0, noise: float = 0.0) -> Array:
        """Heavy tails allow for a discovery, which far runs deny by their side, but leave in the variance.

        So beyond the band, the distance from 0 is squared, which gives about the tail of a normal miss.
        """
        mean, std = self.latent(x, True)
        std = scale * std
        return self.warp_.inverse(mean + BAND * std * np.minimum(2 * std / np.abs(mean).clip(1e-300), 1))

    def error_covariance(self, x: Array) -> Array:
        return self.posterior_.covariance(features(self.domain, x))


def _likeliest(at: Features, t: Array, is_near: Array) -> "_Cliff":
    """Or a more curved one that is about as likely."""
    cliffs: list[_Cliff] = []
    for (curvature, length), logs in product(_SHAPES, at):
        start = cliffs[-len(at)].shape if len(cliffs) >= len(at) else np.zeros(1 + at[logs].shape[1])
        cliffs.append(_Cliff.fitted(Prior(logs, curvature, length, roughness=_SMOOTH), at, t, is_near, start))
    costs = np.array([cliff.cost + cliff.cost_of_sides(at, t, ~is_near) for cliff in cliffs])
    shapes = np.arange(len(cliffs)) // len(at)
    # A few near runs fit any cliff exactly, and cannot tell a plane from waves. Only the far ones then can.
    if is_near.sum() < _RUNS_FOR_EACH_TERM * len(cliffs[0].shape):
        return cliffs[int(np.argmin(costs + _STRONG_ODDS * (shapes != _USUAL_SHAPE)))]
    costs += shapes
    best = cliffs[np.flatnonzero(costs < costs.min() + PLAUSIBLE)[-1]]
    # Scatter in the model's output would pass for a wavy limit state.
    rough = [
        _Cliff.fitted(Prior(best.prior.logs, *shape), at, t, is_near, best.shape) for shape in _SHAPES[2:4]
    ]
    return min([best, *rough], key=lambda cliff: cliff.cost + PLAUSIBLE * (cliff is not best))


@dataclass(frozen=True)
class _Cliff:
    prior: Prior
    shape: Array
    """The power that straightens its profile, and the slopes of the logarithm of its steepness."""
    process: ConstrainedGP
    cost: float
    """Minus the log likelihood of the near runs."""

    @classmethod
    def fitted(cls, prior: Prior, at: Features, t: Array, is_near: Array, start: Array) -> "_Cliff":
        z, t = at[prior.logs][is_near], t[is_near]

        def cliff(shape: Array) -> "_Cliff":
            distances = t * exprel(shape[0] * t) * np.exp((z.mean(axis=0) - z) @ shape[1:])
            size = distances @ distances / len(t) + 1e-100
            process = ConstrainedGP(prior, z, distances, np.square(_TRUST * distances) / (10 * size), 1.0)
            process.variance = (distances @ process.alpha + _PRIOR_RUNS) / (len(t) + _PRIOR_RUNS)
            cost = (len(t) + _PRIOR_RUNS) / 2 * np.log(process.variance) - np.log(
                process.whiten.diagonal()
            ).sum()
            return cls(prior, shape, process, cost - shape[0] * t.sum() + shape @ shape / _SPREAD**2 / 2)

        bounds = [(-3 * _SPREAD, 3 * _SPREAD)] * len(start)
        return cliff(
            minimize(lambda shape: cliff(shape).cost, start, bounds=bounds, options={"ftol": 1e-3}).x
        )

    def cost_of_sides(self, at: Features, t: Array, is_far: Array) -> float:
        if not is_far.any():
            return 0.0
        far = {logs: z[is_far] for logs, z in at.items()}
        covariance = self.process.covariance(far) + _SLACK * self.process.variance * np.eye(is_far.sum())
        mean, sides = self.process.mean(far), np.sign(t[is_far])
        # Propagation goes astray on sides that contradict the shape. All cannot be likelier than each.
        least = -log_ndtr(sides * mean / np.sqrt(covariance.diagonal())).min()
        return float(np.fmax(expectation_propagation(covariance, -mean, sides).cost, least))
