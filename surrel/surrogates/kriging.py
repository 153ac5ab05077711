"""The algebra of one Gaussian process with a given kernel and trend.

The covariance is σ²·(signal·k(x, x') + slope·x·x'/d + nugget·δ). The dot product is a linear trend with
a normal prior: it works with fewer runs than inputs, and the likelihood can weigh it against the kernel.
The fixed trend and σ² are integrated out (restricted maximum likelihood).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from surrel.arrays import Array, inverse_factor, squared_distances
from surrel.surrogates.kernels import correlation, correlation_and_slope

# On the diagonal, relative to the prior variance: the least that keeps a smooth kernel's factor stable.
_JITTER = 1e-11
# Rows of the triangular factor that are multiplied at once.
_BLOCK = 40
# Bounds on the hyperparameters, as `initial` lists them. Beyond them the fit no longer changes.
_LENGTH_BOUNDS, _SIGNAL_BOUNDS = (-3.0, 6.0), (-18.0, 14.0)
_NUGGET_BOUNDS, _BEND_BOUNDS = (-25.0, 3.0), (-4.0, 4.0)
# The log length that the prior expects in one dimension: responses bend over about two standard deviations.
TYPICAL_LOG_LENGTH = 0.7
# Priors on the log length scales, in standard deviations of the inputs: about their mean, and of that mean.
_ANISOTROPY, _LENGTH_SPREAD = 1.0, 1.0
# The prior of the warp about none, and how far a fitted log noise may fall short of a known rounding.
_BEND_SPREAD, _ROUNDING_SPREAD = 1.0, 0.3


@dataclass(frozen=True)
class Structure:
    kernel: str
    slope: bool
    logs: bool
    noisy: bool


@dataclass(frozen=True)
class Training:
    """Standardised inputs, outputs scaled to [−1, 1], and the trend's columns."""

    x: Array
    t: Array
    basis: Array
    nugget: float = 0.0
    bend: float | None = 0.0
    """None lets the likelihood choose the warp."""
    rounding: float = 0.0
    """A standard deviation that a fitted noise must reach."""


def initial(d: int, log_length: float, log_nugget: float = -8.0) -> Array:
    """Hyperparameters: d log lengths, log signal, log nugget and artanh of the bend."""
    return np.r_[np.full(d, log_length + 0.5 * np.log(d)), 0.0, log_nugget, 0.0]


class Kriging:
    """The posterior for one set of hyperparameters, with their cost and its gradient."""

    def __init__(self, structure: Structure, training: Training, hyper: Array) -> None:
        self.structure, self.training, self.hyper = structure, training, hyper
        x, t, basis = training.x, training.t, training.basis
        n, d = x.shape
        self.lengths, self.signal = np.exp(hyper[:d]), np.exp(hyper[d])
        linear_variance = 1.0 if structure.slope else 0.0
        self.slope = linear_variance / d
        self.nugget = np.exp(hyper[d + 1]) if structure.noisy else training.nugget * self.signal
        self.bend = float(np.tanh(hyper[d + 2])) if training.bend is None else training.bend
        self.scaled = x / self.lengths
        squared = squared_distances(self.scaled, self.scaled)
        squared.flat[:: n + 1] = 0
        self._kernel, self._kernel_slope = correlation_and_slope(structure.kernel, squared)
        matrix = self.signal * self._kernel + self.slope * (x @ x.T)
        self.jitter = _JITTER * (self.signal + linear_variance)
        matrix.flat[:: n + 1] += self.nugget + self.jitter
        self.whiten = inverse_factor(matrix)
        self.w = np.log1p(self.bend * t) / self.bend if self.bend else t

        white_basis, white = self.whiten @ basis, self.whiten @ self.w
        self.orthonormal, triangle = np.linalg.qr(white_basis)
        self.trend_whiten = np.linalg.inv(triangle)
        self.coefficients = self.trend_whiten @ (self.orthonormal.T @ white)
        residual = white - white_basis @ self.coefficients
        self.alpha = self.whiten.T @ residual
        self.freedom = max(n - basis.shape[1], 1)
        self.variance = max(float(residual @ residual) / self.freedom, 1e-30)
        floor = training.rounding**2 / (self.nugget * self.variance) if structure.noisy else 0.0
        self._too_quiet = np.log(max(floor, 1.0)) / _ROUNDING_SPREAD
        explained = self.whiten.T @ self.orthonormal
        self.precision = self.whiten.T @ self.whiten - explained @ explained.T
        self.cost = float(
            0.5 * self.freedom * np.log(self.variance)
            - np.log(self.whiten.diagonal()).sum()
            + np.log(np.abs(triangle.diagonal())).sum()
            + np.log1p(self.bend * t).sum() * self.freedom / n
            + self._prior()[0]
            + 0.5 * self._too_quiet**2
        )

    def _prior(self) -> tuple[float, Array]:
        d = len(self.lengths)
        level = self.hyper[:d].mean()
        apart = (self.hyper[:d] - level) / _ANISOTROPY
        off = (level - TYPICAL_LOG_LENGTH - 0.5 * np.log(d)) / _LENGTH_SPREAD
        bent = self.hyper[-1] / _BEND_SPREAD
        gradient = np.r_[apart / _ANISOTROPY + off / _LENGTH_SPREAD / d, 0, 0, bent / _BEND_SPREAD]
        return 0.5 * (apart @ apart + off**2 + bent**2), gradient

    def gradient(self) -> Array:
        d, t = len(self.lengths), self.training.t
        pull = self._too_quiet / _ROUNDING_SPREAD
        misfit = (1 - 2 * pull / self.freedom) / self.variance
        sensitivity = 0.5 * (self.precision - misfit * np.outer(self.alpha, self.alpha))
        weighted = self.signal * sensitivity * self._kernel_slope
        gradient, trace = self._prior()[1], np.trace(sensitivity)
        spread = weighted.sum(axis=1) @ self.scaled**2 - np.einsum(
            "ij,ij->j", self.scaled, weighted @ self.scaled
        )
        gradient[:d] += 2 * spread
        gradient[d] = self.signal * (np.vdot(sensitivity, self._kernel) + trace * _JITTER)
        gradient[d + 1 if self.structure.noisy else d] += trace * self.nugget - pull
        if self.training.bend is None:
            rate = t / (1 + self.bend * t)
            change = (rate - self.w) / self.bend if abs(self.bend) > 1e-6 else -0.5 * t**2
            jacobian = rate.sum() * self.freedom / len(t)
            gradient[d + 2] += (misfit * self.alpha @ change + jacobian) * (1 - self.bend**2)
        return gradient

    @classmethod
    def optimised(cls, structure: Structure, training: Training, start: Array, iterations: int) -> "Kriging":
        def objective(hyper: Array) -> tuple[float, Array]:
            fit = cls(structure, training, hyper)
            return fit.cost, fit.gradient()

        bounds = [_LENGTH_BOUNDS] * training.x.shape[1] + [_SIGNAL_BOUNDS, _NUGGET_BOUNDS, _BEND_BOUNDS]
        options = {"maxfun": iterations, "ftol": 1e-4, "gtol": 0.03, "maxls": 8}
        best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return cls(structure, training, best.x)

    def _prior_covariance(self, a: Array, b: Array) -> Array:
        covariance = correlation(self.structure.kernel, squared_distances(a / self.lengths, b / self.lengths))
        return self.signal * covariance + self.slope * (a @ b.T)

    @cached_property
    def _lifted(self) -> Array:
        """The runs, such that one product with a point's (x, |x|², 1) gives all squared distances."""
        return np.c_[-2 * self.scaled, np.ones(len(self.scaled)), np.square(self.scaled).sum(axis=1)]

    def _correlations(self, x: Array) -> Array:
        """With a row for each run and a column for each point, which keeps the long axis contiguous."""
        points = np.ones((x.shape[1] + 2, len(x)))
        np.divide(x.T, self.lengths[:, None], out=points[:-2])
        points[-2] = np.einsum("ij,ij->j", points[:-2], points[:-2])
        return correlation(self.structure.kernel, self._lifted @ points)

    def _mean(self, near: Array, x: Array, basis: Array) -> Array:
        straight = x @ (self.slope * (self.alpha @ self.training.x))
        return (self.signal * self.alpha) @ near + straight + basis @ self.coefficients

    def mean(self, x: Array, basis: Array) -> Array:
        return self._mean(self._correlations(x), x, basis)

    def _reductions(self, x: Array, basis: Array) -> tuple[Array, Array, Array]:
        """The mean, what the runs take from the prior covariance, and what the unknown trend adds."""
        cross = self._correlations(x)
        mean, white = self._mean(cross, x, basis), np.empty_like(cross)
        if self.slope:
            cross += np.matmul(self.slope / self.signal * self.training.x, x.T, out=white)
        for start in range(0, len(cross), _BLOCK):  # in blocks, to skip the empty half of the triangle
            rows = slice(start, start + _BLOCK)
            np.matmul(self._signal_whiten[rows, : rows.stop], cross[: rows.stop], out=white[rows])
        return mean, white, (basis @ self.trend_whiten).T - self.orthonormal.T @ white

    @cached_property
    def _signal_whiten(self) -> Array:
        return np.ascontiguousarray(self.signal * self.whiten)

    def mean_and_variance(self, x: Array, basis: Array) -> tuple[Array, Array]:
        mean, white, trend = self._reductions(x, basis)
        prior = self.signal + self.slope * np.einsum("ij,ij->i", x, x)
        left = prior - np.einsum("ij,ij->j", white, white) + np.einsum("ij,ij->j", trend, trend)
        return mean, self.variance * np.maximum(left, 0.01 * self.jitter)

    def covariance(self, x: Array, basis: Array) -> Array:
        _, white, trend = self._reductions(x, basis)
        left = self._prior_covariance(x, x) - white.T @ white + trend.T @ trend
        np.fill_diagonal(left, np.maximum(left.diagonal(), 0.01 * self.jitter))
        return self.variance * left

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each run's residual and its variance when the others predict it (Dubrule, 1983)."""
        diagonal = np.maximum(self.precision.diagonal(), 1e-12 / (self.signal + 1))
        return self.alpha / diagonal, self.variance / diagonal
