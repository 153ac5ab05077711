"""The algebra of one Gaussian process with a given kernel and trend.

The covariance is σ²·(signal·k(x, x') + φ(x)·φ(x') + nugget·δ). The dot product is a linear, and perhaps
quadratic, trend with a normal prior: it works with fewer runs than terms, and the likelihood can weigh it
against the kernel. The kernel's distance has a length for each input, and may add a few learnt directions.
The fixed trend and σ² are integrated out (restricted maximum likelihood).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.optimize import minimize

from surrel.arrays import Array, inverse_factor, squared_distances
from surrel.surrogates.kernels import correlation, correlation_and_slope

# On the diagonal, relative to the prior variance: the least that keeps a smooth kernel's factor stable.
JITTER = 1e-11
# Bounds on the log lengths and on the artanh of the bend, and on all else. Beyond them no fit changes.
BOUND, WIDE_BOUND = 6.0, 20.0
# Priors, as standard deviations: of a log length about their mean; of that mean and of the warp; and of the
# inverse length along a learnt direction.
ANISOTROPY, SPREAD, DIRECTION_SPREAD = 0.7, 1.5, 0.5
# Evaluations of the likelihood in a search. A tenth as many bring a fit up to date.
EVALUATIONS = 80
# How far a fitted log noise may fall short of a known rounding.
_ROUNDING_SPREAD = 0.3


@dataclass(frozen=True)
class Structure:
    kernel: str
    slope: bool
    logs: bool
    noisy: bool
    quadratic: bool = False
    """The trend also has the square of each input, with a curvature that they may share."""
    directions: int = 0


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
    """Hyperparameters: d log lengths, log signal, log nugget and artanh of the bend.

    Before the bend may stand two log variances of a quadratic trend, and then d numbers for each direction.
    """
    return np.r_[np.full(d, log_length + 0.5 * np.log(d)), 0.0, log_nugget, 0.0]


def _orthonormalised(columns: Array) -> tuple[Array, Array]:
    """Q and the inverse of R. Most trends are one column, and a search fits thousands."""
    if columns.shape[1] == 1:
        inverse = (columns.T @ columns) ** -0.5
        return columns * inverse, inverse
    orthonormal, triangle = np.linalg.qr(columns)
    return orthonormal, np.linalg.inv(triangle)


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
        self.bend = float(np.tanh(hyper[-1])) if training.bend is None else training.bend
        self.curvatures = np.exp(hyper[d + 2 : d + 4] / 2) if structure.quadratic else None
        self.directions = hyper[len(hyper) - 1 - structure.directions * d : -1].reshape(-1, d)
        self.scaled, self._terms = self._scaled(x), self._trend_terms(x)
        squared = squared_distances(self.scaled, self.scaled)
        squared.flat[:: n + 1] = 0
        self._kernel, self._kernel_slope = correlation_and_slope(structure.kernel, squared)
        matrix = self.signal * self._kernel + self._terms @ self._terms.T
        self.jitter = JITTER * (self.signal + linear_variance)
        matrix.flat[:: n + 1] += self.nugget + self.jitter
        self.whiten = inverse_factor(matrix)
        self.w = np.log1p(self.bend * t) / self.bend if self.bend else t

        white_basis, white = self.whiten @ basis, self.whiten @ self.w
        self.orthonormal, self.trend_whiten = _orthonormalised(white_basis)
        self.coefficients = self.trend_whiten @ (self.orthonormal.T @ white)
        residual = white - white_basis @ self.coefficients
        self.alpha = self.whiten.T @ residual
        self.freedom = max(n - basis.shape[1], 1)
        self.variance = max(float(residual @ residual) / self.freedom, 1e-30)
        floor = training.rounding**2 / (self.nugget * self.variance) if structure.noisy else 0.0
        self._too_quiet = np.log(max(floor, 1.0)) / _ROUNDING_SPREAD
        explained = self.whiten.T @ self.orthonormal
        self.precision = self.whiten.T @ self.whiten - explained @ explained.T
        prior_cost, self._prior_gradient = self.prior()
        self.cost = float(
            0.5 * self.freedom * np.log(self.variance)
            - np.log(self.whiten.diagonal()).sum()
            - np.log(np.abs(self.trend_whiten.diagonal())).sum()
            + np.log1p(self.bend * t).sum() * self.freedom / n
            + prior_cost
            + 0.5 * self._too_quiet**2
        )

    def _scaled(self, x: Array) -> Array:
        """The coordinates in which the kernel measures distance."""
        return np.c_[x / self.lengths, x @ self.directions.T] if len(self.directions) else x / self.lengths

    def _trend_terms(self, x: Array) -> Array:
        linear = np.sqrt(self.slope) * x
        if self.curvatures is None:
            return linear
        squares = (np.square(x) - 1) / np.sqrt(x.shape[1])
        return np.c_[linear, self.curvatures[0] * squares, self.curvatures[1] * squares.sum(axis=1)]

    def prior(
        self, anisotropy: float = ANISOTROPY, spread: float = SPREAD, log_length: float = 1.0
    ) -> tuple[float, Array]:
        """Minus the log prior, and its gradient. Responses bend over a few standard deviations."""
        d = len(self.lengths)
        level = self.hyper[:d].mean()
        apart, off = (self.hyper[:d] - level) / anisotropy, (level - log_length - np.log(d) / 2) / spread
        bent, gradient = self.hyper[-1] / spread, np.zeros(len(self.hyper))
        gradient[:d], gradient[-1] = apart / anisotropy + off / spread / d, bent / spread
        cost = 0.5 * (apart @ apart + off**2 + bent**2)
        if size := self.directions.size:
            precision = d / DIRECTION_SPREAD**2
            cost += 0.5 * precision * np.square(self.directions).sum()
            gradient[-1 - size : -1] = precision * self.directions.ravel()
        return cost, gradient

    def gradient(self) -> Array:
        d, t = len(self.lengths), self.training.t
        pull = self._too_quiet / _ROUNDING_SPREAD
        misfit = (1 - 2 * pull / self.freedom) / self.variance
        sensitivity = 0.5 * (self.precision - misfit * np.outer(self.alpha, self.alpha))
        weighted = self.signal * sensitivity * self._kernel_slope
        gradient, trace = self._prior_gradient.copy(), sensitivity.trace()
        pulls = weighted.sum(axis=1)[:, None] * self.scaled - weighted @ self.scaled
        gradient[:d] += 2 * np.einsum("ij,ij->j", self.scaled[:, :d], pulls[:, :d])
        if size := self.directions.size:
            gradient[-1 - size : -1] -= 2 * (pulls[:, d:].T @ self.training.x).ravel()
        if self.structure.quadratic:
            by_term = np.einsum("ij,ij->j", self._terms[:, d:], sensitivity @ self._terms[:, d:])
            gradient[d + 2 : d + 4] = by_term[:-1].sum(), by_term[-1]
        gradient[d] = self.signal * (np.vdot(sensitivity, self._kernel) + trace * JITTER)
        gradient[d + 1 if self.structure.noisy else d] += trace * self.nugget - pull
        if self.training.bend is None:
            rate = t / (1 + self.bend * t)
            change = (rate - self.w) / self.bend if abs(self.bend) > 1e-6 else -0.5 * t**2
            jacobian = rate.sum() * self.freedom / len(t)
            gradient[-1] += (misfit * self.alpha @ change + jacobian) * (1 - self.bend**2)
        return gradient

    @classmethod
    def optimised(cls, structure: Structure, training: Training, start: Array, iterations: int) -> "Kriging":
        def objective(hyper: Array) -> tuple[float, Array]:
            fit = cls(structure, training, hyper)
            return fit.cost, fit.gradient()

        d, wide = training.x.shape[1], (-WIDE_BOUND, WIDE_BOUND)
        bounds = [(-BOUND / 2, BOUND)] * d + [wide] * (len(start) - d - 1) + [(-BOUND, BOUND)]
        options = {"maxfun": iterations, "ftol": 1e-4, "gtol": 0.03, "maxls": 8}
        best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return cls(structure, training, best.x)

    def _prior_covariance(self, a: Array, b: Array) -> Array:
        covariance = correlation(self.structure.kernel, squared_distances(self._scaled(a), self._scaled(b)))
        return self.signal * covariance + self._trend_terms(a) @ self._trend_terms(b).T

    @cached_property
    def _lifted(self) -> Array:
        """The runs, such that one product with a point's (x, |x|², 1) gives all squared distances."""
        return np.c_[-2 * self.scaled, np.ones(len(self.scaled)), np.square(self.scaled).sum(axis=1)]

    def _correlations(self, x: Array) -> Array:
        """With a row for each run and a column for each point, which keeps the long axis contiguous."""
        d, points = x.shape[1], np.ones((self._lifted.shape[1], len(x)))
        np.divide(x.T, self.lengths[:, None], out=points[:d])
        np.matmul(self.directions, x.T, out=points[d:-2])
        points[-2] = np.einsum("ij,ij->j", points[:-2], points[:-2])
        return correlation(self.structure.kernel, self._lifted @ points)

    def _mean(self, near: Array, terms: Array, basis: Array) -> Array:
        return (
            (self.signal * self.alpha) @ near + terms @ (self.alpha @ self._terms) + basis @ self.coefficients
        )

    def mean(self, x: Array, basis: Array) -> Array:
        return self._mean(self._correlations(x), self._trend_terms(x), basis)

    def _reductions(self, x: Array, terms: Array, basis: Array) -> tuple[Array, Array, Array]:
        """The mean, what the runs take from the prior covariance, and what the unknown trend adds."""
        cross = self._correlations(x)
        mean, white = self._mean(cross, terms, basis), np.empty_like(cross)
        cross += np.matmul(self._terms / self.signal, terms.T, out=white)
        white = dtrmm(1.0, self._signal_whiten, cross.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        return mean, white, (basis @ self.trend_whiten).T - self.orthonormal.T @ white

    @cached_property
    def _signal_whiten(self) -> Array:
        return np.asfortranarray(self.signal * self.whiten)

    def mean_and_variance(self, x: Array, basis: Array) -> tuple[Array, Array]:
        terms = self._trend_terms(x)
        mean, white, trend = self._reductions(x, terms, basis)
        prior = self.signal + np.einsum("ij,ij->i", terms, terms)
        left = prior - np.einsum("ij,ij->j", white, white) + np.einsum("ij,ij->j", trend, trend)
        return mean, self.variance * np.maximum(left, 0.01 * self.jitter)

    def covariance(self, x: Array, basis: Array) -> Array:
        _, white, trend = self._reductions(x, self._trend_terms(x), basis)
        left = self._prior_covariance(x, x) - white.T @ white + trend.T @ trend
        np.fill_diagonal(left, np.maximum(left.diagonal(), 0.01 * self.jitter))
        return self.variance * left

    def promising_directions(self) -> list[Array]:
        """Starts for one more direction: where the slopes vary most, and where the likelihood pulls most."""
        x, d = self.training.x, len(self.lengths)
        weighted = self.signal * self._kernel_slope * self.alpha
        towards = weighted @ self.scaled - weighted.sum(axis=1)[:, None] * self.scaled
        slopes = towards[:, :d] / self.lengths + towards[:, d:] @ self.directions
        weighted = (np.outer(self.alpha, self.alpha) / self.variance - self.precision) * self._kernel_slope
        pull = x.T @ (weighted @ x - weighted.sum(axis=1)[:, None] * x)
        across = np.eye(d) - np.linalg.pinv(self.directions) @ self.directions
        found = [np.linalg.eigh(across @ matrix @ across)[1][:, -1] for matrix in (slopes.T @ slopes, pull)]
        return [DIRECTION_SPREAD * direction for direction in found]

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each run's residual and its variance when the others predict it (Dubrule, 1983)."""
        diagonal = np.maximum(self.precision.diagonal(), 1e-12 / (self.signal + 1))
        return self.alpha / diagonal, self.variance / diagonal
