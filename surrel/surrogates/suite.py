"""A response to a suite of records: what they share, plus how each departs from it.

Both are Gaussian processes with a level, a plane and a rough part. The departures of two records are
independent, so the records have no order, and one that was never run is known as well as any new one.
"""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize
from sklearn.base import clone

from surrel.arrays import Array, inverse_factor, squared_distances
from surrel.surrogates.base import SPARE_RUNS, Surrogate, in_chunks
from surrel.surrogates.cokriging import WarpedGuide
from surrel.surrogates.gp import TERM_PENALTY, GaussianProcess
from surrel.surrogates.kernels import correlation, correlation_and_slope
from surrel.surrogates.kriging import ANISOTROPY, BOUND, EVALUATIONS, JITTER, SPREAD, WIDE_BOUND
from surrel.surrogates.scaling import Domain
from surrel.surrogates.warp import Warp

# What the records share is an average of many, and so smoother than any one of them.
_KERNELS = "matern52", "matern32"
# Beside the shared plane: the log variances of the shared rough part, and of a record's own level, plane
# and rough part, and of noise. Their priors have these means and this standard deviation.
_USUAL, _VARIANCE_SPREAD = np.array([-1.0, -2.0, -3.0, -3.0, -8.0]), 4.0
_ANCHORING_POINTS = 128
# The shared surrogate gives only a mean, of an output that is warped already. A low degree keeps it tame.
_AS_A_TREND = {"n_bootstrap": 0, "warp": False, "anchor": None, "degree": 3}


class OverRecords(Surrogate):
    """Stands in for the user's `surrogate` where the model takes a record."""

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate = surrogate

    def forms(self, domain: Domain, step: float) -> list[Surrogate]:
        is_a_process = type(self.surrogate) is GaussianProcess or domain.sample.shape[1] == 1
        shared = None if is_a_process else self.surrogate.forms(domain.without_record(), step)[0]
        if shared:
            shared.set_params(**{k: v for k, v in _AS_A_TREND.items() if k in shared.get_params(deep=False)})
        return [SuiteProcess(domain, shared)]


class _Posterior:
    """For one set of hyperparameters: d log lengths for each process, five log variances, and the warp."""

    def __init__(self, z: Array, records: Array, t: Array, basis: Array, hyper: Array, noisy: bool) -> None:
        self.z, self.records, self.hyper, self.noisy, (n, d) = z, records, hyper, noisy, z.shape
        self.lengths, self.variances = np.exp(hyper[: 2 * d]).reshape(2, d), np.exp(hyper[2 * d : -1])
        self.variances[-1] *= noisy
        self.bend, self._t = float(np.tanh(hyper[-1])), t
        self._same, self._plane = records[:, None] == records, z @ z.T / d
        self._rough = [
            correlation_and_slope(kernel, squared_distances(z / lengths, z / lengths))
            for kernel, lengths in zip(_KERNELS, self.lengths, strict=True)
        ]
        matrix = self._covariance(self._same, self._plane, *(value for value, _ in self._rough))
        self.whiten = inverse_factor(matrix + (self.variances[-1] + JITTER * matrix[0, 0]) * np.eye(n))
        self._orthonormal, triangle = np.linalg.qr(self.whiten @ basis)
        self._trend_whiten, self._freedom = np.linalg.pinv(triangle), max(n - basis.shape[1], 1)
        self.w = np.log1p(self.bend * t) / self.bend if self.bend else t
        self.variance = max(float(np.sum(self.condition_on(self.w) ** 2)) / self._freedom, 1e-30)
        explained = self.whiten.T @ self._orthonormal
        self.precision = self.whiten.T @ self.whiten - explained @ explained.T
        levels = hyper[: 2 * d].reshape(2, d).mean(axis=1, keepdims=True)
        self._apart = (hyper[: 2 * d].reshape(2, d) - levels) / ANISOTROPY
        self._off = (levels - 1 - np.log(d) / 2) / SPREAD
        self._unusual = np.r_[(hyper[2 * d : -1] - _USUAL) / _VARIANCE_SPREAD, hyper[-1] / SPREAD]
        self.cost = float(
            self._freedom / 2 * np.log(self.variance)
            - np.log(self.whiten.diagonal()).sum()
            + np.log(np.abs(triangle.diagonal()).clip(1e-300)).sum()
            + np.log1p(self.bend * t).sum() * self._freedom / n
            + (np.sum(self._apart**2) + np.sum(self._off**2) + np.sum(self._unusual**2)) / 2
            + TERM_PENALTY * noisy
        )

    def condition_on(self, w: Array) -> Array:
        """Its mean then passes through these values. Returns their whitened residuals."""
        white = self.whiten @ w
        self._coefficients = self._trend_whiten @ (self._orthonormal.T @ white)
        residual = white - self._orthonormal @ (self._orthonormal.T @ white)
        self.alpha = self.whiten.T @ residual
        return residual

    def _covariance(self, same: Any, plane: Array, shared: Any, own: Any) -> Array:
        rough, level, slope, own_rough, _ = self.variances
        return plane + rough * shared + same * (level + slope * plane + own_rough * own)

    def gradient(self) -> Array:
        sensitivity = (self.precision - np.outer(self.alpha, self.alpha) / self.variance) / 2
        within, of_lengths = sensitivity * self._same, []
        for weights, variance, (_, slope), lengths in zip(
            (sensitivity, within), self.variances[[0, 3]], self._rough, self.lengths, strict=True
        ):
            weighted, scaled = variance * weights * slope, self.z / lengths
            pulls = weighted.sum(axis=1)[:, None] * scaled - weighted @ scaled
            of_lengths.append(2 * np.einsum("ij,ij->j", scaled, pulls))
        of_variances = self.variances * [
            np.vdot(sensitivity, self._rough[0][0]), within.sum(), np.vdot(within, self._plane),
            np.vdot(within, self._rough[1][0]), sensitivity.trace(),
        ]  # fmt: skip
        rate = self._t / (1 + self.bend * self._t)
        change = (rate - self.w) / self.bend if abs(self.bend) > 1e-6 else -(self._t**2) / 2
        of_bend = (self.alpha @ change / self.variance + rate.mean() * self._freedom) * (1 - self.bend**2)
        of_lengths += self._apart / ANISOTROPY + self._off / SPREAD / self.z.shape[1]
        priors = self._unusual / np.r_[np.full(len(_USUAL), _VARIANCE_SPREAD), SPREAD]
        return np.r_[np.ravel(of_lengths), np.r_[of_variances, of_bend] + priors]

    def between(self, a: Array, of_a: Array, b: Array, of_b: Array) -> Array:
        same, own = np.nonzero(of_a[:, None] == of_b), self.lengths[1]
        found = a @ b.T / a.shape[1]
        near = np.square((a / own)[same[0]] - (b / own)[same[1]]).sum(axis=1)  # most pairs are of two records
        departures = self._covariance(1, found[same], 0, correlation(_KERNELS[1], near)) - found[same]
        shared = correlation(_KERNELS[0], squared_distances(a / self.lengths[0], b / self.lengths[0]))
        found += self.variances[0] * shared
        found[same] += departures
        return found

    def mean(self, cross: Array, basis: Array) -> Array:
        return self.alpha @ cross + basis @ self._coefficients

    def reductions(self, cross: Array, basis: Array) -> tuple[Array, Array]:
        """What the runs take from the prior covariance, and what the unknown trend adds."""
        white = self.whiten @ cross
        return white, (basis @ self._trend_whiten).T - self._orthonormal.T @ white

    def prior_variance(self, z: Array) -> Array:
        return self._covariance(1, np.square(z).mean(axis=1), 1, 1)


class SuiteProcess(Surrogate):
    """With a `shared` surrogate, that learns what the records share, and the processes what it leaves."""

    kernel_ = "shared by the records, with a departure for each"
    _fit: _Posterior

    def __init__(self, domain: Domain, shared: Surrogate | None) -> None:
        self.domain, self.shared = domain, shared

    def _seen(self, x: Array) -> tuple[Array, Array, Array]:
        """The standardised inputs, the records, and the columns of the trend."""
        assert self.domain.record is not None
        z = self.domain.scalings[bool(self.domain.positive)](x)
        z[:, self.domain.record] = 0
        basis = np.c_[np.ones(len(x)), self._guide(x[:, -1])] if self._guide else np.ones((len(x), 1))
        return z, np.rint(x[:, self.domain.record]), basis

    def fit_from(self, earlier: "SuiteProcess | None", x: Array, y: Array, search: bool) -> Self | None:
        self.warp_, d = Warp.around(y, self.domain.anchor), x.shape[1]
        self._guide = None
        if self.domain.is_guided:
            self._guide = WarpedGuide.of(
                x[:, -1], y, replace(self.warp_, bend=earlier.warp_.bend if earlier else 0)
            )
            if not self._guide:
                return None
        (z, records, basis), t = self._seen(x), self.warp_.scaled(y)
        most_bend = BOUND if len(y) >= SPARE_RUNS and np.ptp(y) else 0
        bounds = (
            [(-BOUND / 2, BOUND)] * 2 * d + [(-WIDE_BOUND, WIDE_BOUND / 2)] * 5 + [(-most_bend, most_bend)]
        )

        def optimised(start: Array, noisy: bool, evaluations: int) -> _Posterior:
            def objective(hyper: Array) -> tuple[float, Array]:
                fit = _Posterior(z, records, t, basis, hyper, noisy)
                return fit.cost, fit.gradient()

            options = {"maxfun": evaluations, "ftol": 1e-5, "gtol": 0.03, "maxls": 8}
            best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            return _Posterior(z, records, t, basis, best.x, noisy)

        known = [earlier._fit] if earlier else []
        fits = [optimised(fit.hyper, fit.noisy, EVALUATIONS // (1 if search else 10)) for fit in known]
        if search or not known:
            fits.append(optimised(np.r_[np.full(2 * d, 1 + np.log(d) / 2), _USUAL, 0], False, EVALUATIONS))
            best = min(fits, key=lambda fit: fit.cost)
            start = np.r_[best.hyper[:-2], best.hyper[-3] - 3, best.hyper[-1]]
            fits += [optimised(start, not best.noisy, EVALUATIONS)] if len(y) > 2 * SPARE_RUNS else []
        self._fit = fit = min(fits, key=lambda fit: fit.cost)
        self.warp_, self.noise_ = (
            replace(self.warp_, bend=fit.bend),
            float(np.sqrt(fit.variances[-1] * fit.variance)),
        )
        self.log_evidence_ = -fit.cost - len(y) * np.log(self.warp_.half_range)
        self._record_loo(y, fit.alpha / fit.precision.diagonal().clip(1e-12))
        if self.shared:
            # Fitted at the runs alone, a polynomial swings far outside the band, which is the process's.
            at = np.vstack([x, self.domain.sample[:_ANCHORING_POINTS]])
            points, _, trend = self._seen(at)
            of_no_record = fit.mean(fit.between(z, records, points, np.full(len(at), -1)), trend)
            self._shared_fit = clone(self.shared).fit(self._without_record(at), of_no_record)
            fit.condition_on(fit.w - self._shared(x))
        return self

    def _without_record(self, x: Array) -> Array:
        return x[:, np.arange(x.shape[1]) != self.domain.record]

    def _shared(self, x: Array) -> Array | float:
        return self._shared_fit.value(self._without_record(x)) if self.shared else 0.0

    def latent(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        fit = self._fit

        def evaluate(chunk: Array) -> tuple[Array, Any]:
            z, records, basis = self._seen(chunk)
            cross = fit.between(fit.z, fit.records, z, records)
            if not with_std:
                return fit.mean(cross, basis), 0.0
            white, trend = fit.reductions(cross, basis)
            left = fit.prior_variance(z) - np.square(white).sum(axis=0) + np.square(trend).sum(axis=0)
            return fit.mean(cross, basis), np.sqrt(fit.variance * left.clip(JITTER))

        mean, std = in_chunks(evaluate, x, len(fit.z))
        return mean + self._shared(x), std

    def error_covariance(self, x: Array) -> Array:
        fit, (z, records, basis) = self._fit, self._seen(x)
        white, trend = fit.reductions(fit.between(fit.z, fit.records, z, records), basis)
        left = fit.between(z, records, z, records) - white.T @ white + trend.T @ trend
        np.fill_diagonal(left, left.diagonal().clip(JITTER))
        return fit.variance * left
