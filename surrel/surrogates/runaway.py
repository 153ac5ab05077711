"""Damage that feeds itself until it runs away, as a crack's depth or a creeping column's deflection does.

No smooth function passes through such runs. But a negative power of the damage is a reserve less what has
been used of it, D^−λ = exp(a) − exp(b), and both a and b are smooth. Each is a Gaussian process here, and
every run ties the two together. A run that has run away gives only an inequality.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, stdtrit

from surrel.arrays import Array, squared_distances
from surrel.surrogates.base import Surrogate, in_chunks
from surrel.surrogates.kriging import JITTER
from surrel.surrogates.piecewise.constrained_gp import ConstrainedGP, Features, Prior
from surrel.surrogates.piecewise.surrogate import features
from surrel.surrogates.scaling import Domain
from surrel.surrogates.warp import Warp


class _Law(NamedTuple):
    """What is fitted by likelihood."""

    power: float
    least_damage: float
    """That of the mildest run, as the outputs do not tell where the damage is 0."""
    reserve_curvature: float
    use_curvature: float
    length: float
    noise: float


# The logarithm of each has a normal prior: its median, and its standard deviation.
_USUAL, _SPREAD = _Law(0.75, 0.01, 0.003, 0.003, 2.5, 0.002), _Law(0.7, 2.0, 2.5, 2.5, 0.4, 2.0)
# The prior variance of the slopes of a and b, and how many times greater that of their levels is.
_VARIANCE, _LEVEL = 4.0, 9.0
# Damage is trusted to this share of the unit, so that the least of it does not steer the fit.
_RESOLUTION = 1e-3
# Newton's method moves b by at most so much in a step, and stops at this change, or after so many steps.
_LONGEST_STEP, _SETTLED, _STEPS = 1.5, 1e-3, 25
# The law is fitted to at most so many runs, in so many iterations. It is also sought from scratch until then.
_RUNS_FOR_THE_LAW, _ITERATIONS = 64, 15
# The inequalities are made linear in b so often, each time about the last fit.
_PASSES = 3


@dataclass(frozen=True)
class _Pair(Prior):
    """Of sums of a and b, whose factors are the last two columns of each point. `curvature` is that of a."""

    use_curvature: float = 0.0

    @property
    def _signals(self) -> Array:
        return np.array([self.curvature, self.use_curvature]) * self.length**4

    def _bending(self, a: Array, b: Array) -> Array:
        exponents = squared_distances(a, b)
        exponents /= -2 * self.length**2
        return np.exp(exponents, out=exponents)

    def covariance(self, a: Array, b: Array) -> Array:
        bending, plane = self._bending(a[:, :-2], b[:, :-2]), a[:, :-2] @ b[:, :-2].T + _LEVEL
        return bending * (a[:, -2:] * self._signals @ b[:, -2:].T) + plane * (a[:, -2:] @ b[:, -2:].T)

    def variance(self, z: Array) -> Array:
        factors = np.square(z[:, -2:])
        return factors @ self._signals + factors.sum(axis=1) * (np.square(z[:, :-2]).sum(axis=1) + _LEVEL)

    def nugget(self, z: Array) -> Array:
        return JITTER * self.variance(z)

    def parts(self, centres: Array, weights: Array, z: Array) -> Array:
        """Two rows, a and b at `z`, from a row of `weights` for each."""
        plane = weights @ centres @ z.T + _LEVEL * weights.sum(axis=1, keepdims=True)
        return self._signals[:, None] * weights @ self._bending(centres, z) + plane


def _sum(z: Array, of_reserve: float, of_use: Array | float) -> Array:
    return np.column_stack([z, np.full(len(z), of_reserve), np.broadcast_to(of_use, len(z))])


def _share_used(reserve: Array, use: Array) -> Array:
    return np.exp(np.minimum(use - reserve, 0))


def _weights(process: ConstrainedGP, runs: int) -> tuple[Array, Array]:
    """The distinct points of a process, and their weights. It starts with two sums at each of its `runs`."""
    weights = process.z[:, -2:].T * process.alpha
    weights[:, runs : 2 * runs] += weights[:, :runs]
    return process.z[runs:, :-2], weights[:, runs:]


@dataclass(frozen=True)
class _Fit:
    law: _Law
    prior: _Pair
    process: ConstrainedGP
    runs: int
    offset: float
    """What the outputs add to the damage."""
    cost: float

    @classmethod
    def of(cls, law: _Law, logs: bool, z: Array, t: Array, use: Array) -> "_Fit":
        """The likeliest a and b, from a guess of b at each run; with Laplace's likelihood of the law."""
        prior = _Pair(logs, law.reserve_curvature, law.length, None, law.use_curvature)
        offset = np.exp(-max(t.max(), 0)) - law.least_damage
        damage = np.exp(-t) - offset
        left = -law.power * np.log(damage)
        for _ in range(_STEPS):
            share = expit(use - left).clip(1e-6, 1 - 1e-6)
            slope = law.power * (1 - share) / damage
            # a = ln(exp(left) + exp(b)), made linear in b. Alone, it would also fit any runs with a and b
            # both vast. The likelihood's slope rules that out, and acts as a further, vague value of b.
            vague = 1 / (share * (1 - share))
            process = ConstrainedGP(
                prior,
                np.vstack([_sum(z, 1, -share), _sum(z, 0, 1)]),
                np.r_[np.logaddexp(left, use) - share * use, use - share * vague],
                np.r_[law.noise**2 + (_RESOLUTION * slope) ** 2, vague] / _VARIANCE,
                _VARIANCE,
            )
            step = prior.parts(*_weights(process, len(z)), z)[1] - use
            if (longest := np.abs(step).max()) < _SETTLED:
                break
            use = use + step * min(1, _LONGEST_STEP / longest)
        # The vague values are no runs, and their part of the misfit is taken off. They pull by `share` only
        # once b has settled. Until then, taking off that much could make a wild fit the likeliest.
        pull = share if longest < _SETTLED else process.alpha[len(z) :] / _VARIANCE
        misfit = process.values @ process.alpha / _VARIANCE - (pull**2 * vague).sum()
        volume = -2 * np.log(process.whiten.diagonal()).sum() - np.log(vague).sum()
        return cls(law, prior, process, len(z), offset, (misfit + volume) / 2 - np.log(slope).sum())

    def parts(self, at: Features) -> Array:
        return self.prior.parts(*_weights(self.process, self.runs), at[self.prior.logs])

    def margin(self, at: Features, share: Array) -> Features:
        """The points of a − `share`·b."""
        return {self.prior.logs: _sum(at[self.prior.logs], 1, -share)}

    def left_at(self, t: float) -> float:
        """ln(exp(a) − exp(b)) at this output."""
        return -self.law.power * np.log(np.exp(-t) - self.offset)

    def output(self, reserve: Array, use: Array) -> Array:
        left = reserve + np.log(-np.expm1(np.minimum(use - reserve, -1e-12)))
        damage = np.exp((-left / self.law.power).clip(-100, 100))
        return -np.log(np.maximum(damage + self.offset, _RESOLUTION))

    def beyond(self, at: Features, t: float) -> "_Fit":
        """The fit, if the damage at these points is also beyond that of the output `t`."""
        fit, left = self, self.left_at(t)
        for _ in range(_PASSES):
            share = expit((use := fit.parts(at)[1]) - left)
            bounds = np.logaddexp(left, use) - share * use
            fit = replace(
                self, process=self.process.bounded(self.margin(at, share), bounds, -np.ones(len(use)))
            )
        return fit


def _likeliest(logs: bool, at: Features, t: Array, start: _Fit | None, iterations: int) -> _Fit:
    # The mildest run is always among them, as the law speaks of it.
    rows = np.union1d(np.linspace(0, len(t) - 1, _RUNS_FOR_THE_LAW).astype(int), t.argmax())
    z, best = at[logs][rows], start and replace(start, cost=np.inf)

    def cost(scores: Array) -> float:
        nonlocal best
        use = best.parts({logs: z})[1] if best else np.zeros(len(z))
        fit = _Fit.of(_Law(*_USUAL * np.exp(scores * _SPREAD)), logs, z, t[rows], use)
        fit = replace(fit, cost=fit.cost + scores @ scores / 2)
        best = fit if not best or fit.cost < best.cost else best
        return fit.cost

    scores = np.log(np.divide(start.law if start else _USUAL, _USUAL)) / _SPREAD
    options = {"maxiter": iterations, "maxls": 5, "ftol": 1e-3, "eps": 1e-3}
    minimize(cost, scores, bounds=[(-3, 3)] * len(scores), options=options)
    assert best
    return best


class RunawayDamage(Surrogate):
    """Of outputs −`unit`·ln(damage/`unit`), give or take a constant in the damage. The worst is a cap."""

    kernel_ = "a reserve and its use, both smooth, for damage that runs away"

    def __init__(self, domain: Domain, unit: float) -> None:
        self.domain, self.unit = domain, unit

    def fit_from(self, earlier: "RunawayDamage | None", x: Array, y: Array, search: bool) -> Self:
        t = y / self.unit
        self.warp_, self.noise_, self.cap_ = Warp(0.0, abs(self.unit)), 0.0, float(t.min())
        has_value = t > self.cap_
        at, t, fits = features(self.domain, x[has_value]), t[has_value], []
        if earlier:
            fits = [_likeliest(earlier.fit_.prior.logs, at, t, earlier.fit_, _ITERATIONS if search else 1)]
        if not earlier or (search and len(t) <= _RUNS_FOR_THE_LAW):
            fits += [_likeliest(logs, at, t, None, _ITERATIONS) for logs in at]
        fit = min(fits, key=lambda each: each.cost)
        fit = _Fit.of(fit.law, fit.prior.logs, at[fit.prior.logs], t, fit.parts(at)[1])
        # Few runs leave the law itself in doubt, as they do a variance in Student's t.
        fit.process.variance *= (stdtrit(max(len(t) - 2 * x.shape[1] - 2, 2), 0.975) / 2) ** 2
        # A model may return any large number on failure. Where only the sign counts, no more is made of it.
        self.fit_: _Fit = fit.beyond(
            features(self.domain, x[~has_value]), self.cap_ if self.domain.anchor is None else 0.0
        )
        misses = (fit.process.alpha / np.square(fit.process.whiten).sum(axis=0))[: len(t)]
        (reserve, use), residuals = fit.parts(at), np.zeros(len(y))
        residuals[has_value] = t - self._output(reserve - misses, use)
        self._record_loo(y, np.sign(self.unit) * residuals)
        return self

    def _output(self, reserve: Array, use: Array) -> Array:
        return np.maximum(self.fit_.output(reserve, use), self.cap_)

    def _std(self, at: Features, share: Array) -> Array:
        fit = self.fit_
        return np.hypot(fit.process.mean_and_std(fit.margin(at, share))[1], fit.law.noise)

    def latent(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        fit = self.fit_

        def evaluate(chunk: Array) -> tuple[Array, Array | float]:
            reserve, use = fit.parts(at := features(self.domain, chunk))
            t = self._output(reserve, use)
            if not with_std:
                return t, 0.0
            std = self._std(at, _share_used(reserve, use))
            if self.domain.anchor is None:
                low, high = (self._output(reserve + side * std, use) for side in (-2, 2))
                return t, np.maximum(t - low, high - t) / 2
            # To reach the limit state, b counts for more than it does here. But runs leave that further
            # doubt even at their own points, so it is given about a normal tail, and not a heavy one.
            margin = np.abs(reserve - np.logaddexp(fit.left_at(0), use)).clip(1e-9)
            further = self._std(at, expit(use - fit.left_at(0)))
            std = np.maximum(std, further * np.minimum(2 * further / margin, 1))
            return t, std * np.abs(t).clip(1e-9) / margin  # so that the sign is as sure as the margin's

        mean, std = in_chunks(evaluate, x, len(fit.process.z))
        return np.sign(self.unit) * mean, std

    def error_covariance(self, x: Array) -> Array:
        at = features(self.domain, x)
        covariance = self.fit_.process.covariance(self.fit_.margin(at, _share_used(*self.fit_.parts(at))))
        covariance += self.fit_.law.noise**2 * np.eye(len(x))
        factors = self.latent(x, True)[1] / np.sqrt(covariance.diagonal())
        return covariance * np.outer(factors, factors)
