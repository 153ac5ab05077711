"""A mesh study carried to h = 0 by the Gaussian process y(h) = y(0) + hᵖ·e(h).

e(h) is a constant, as Richardson has it, plus a drift. A few meshes cannot settle the order p, nor the size
and length of the drift, so every plausible combination is weighed by its likelihood. y(0) and the amplitude
of the error are integrated out, which leaves a mixture of Student's distributions.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtri, softmax, stdtr

from surrel.arrays import Array, resample

_ORDERS = np.linspace(0.5, 6, 221)
# The mixture is thinned to so many components, ten of which lie outside the band.
_COMPONENTS = 200
# A study is monotone if the points that are not hold less than this share of all changes between meshes.
_NEGLIGIBLE_TURNS = 0.05
# Many meshes can fit one power so well that they hide a second, which takes over below the finest. So the
# standard deviation is at least this share of the correction.
_LEAST_DOUBT = 0.1
# The band that a standard deviation stands for.
_BAND = (0.025, 0.975)


@dataclass(frozen=True)
class Regime:
    """A way in which meshes converge, with a prior for each hyperparameter."""

    probability: tuple[float, float]
    """Of this regime, if the values are monotone in h and if they are not."""
    drifts: tuple[float, ...]
    """Standard deviations of the drift, over that of the constant."""
    lengths: tuple[float, ...]
    """Correlation lengths of the drift, over the coarsest size."""
    jitters: tuple[float, ...]
    """Standard deviations of what each mesh adds of its own, over that of the constant."""
    order: tuple[float, float]
    """The median of p, and the standard deviation of its logarithm."""


# One term leads, and the next ones bend it a little.
ASYMPTOTIC = Regime((0.95, 1e-3), (0.01, 0.03), (1.0,), (0.003,), (2.0, 0.6))
# Terms compete, or each mesh has an error of its own. A high order would wrongly acquit the finest mesh.
PRE_ASYMPTOTIC = Regime((0.05, 1.0), (0.5, 2.0), (0.1, 0.3, 1.0), (0.005, 0.1), (1.0, 0.3))


def extrapolate(h: Array, y: Array, least_jitter: float = 0.0) -> tuple[Array, Array]:
    """For each point, y(0) and a standard deviation such that 1.96 of them hold 95% of the posterior.

    `y` has a row for each point, and a column for each of the rising sizes `h`. A jitter that is known from
    elsewhere, as a share of the error, keeps a study that fits one power by luck from being believed.
    """
    h, freedom = h / h.max(), len(h) - 1
    finest, change = y[:, 0], y[:, 1:] - y[:, :1]
    if not (unit := np.abs(change).max()):
        return finest, np.zeros(len(y))
    covariances, log_priors = _hypotheses(h, is_monotone(y), least_jitter)
    # The changes from the finest mesh are free of y(0). The finest mesh's own error is kriged from them.
    differences = np.eye(len(h))[1:] - np.eye(len(h))[0]
    factor = np.linalg.cholesky(differences @ covariances @ differences.T)
    white = np.linalg.solve(factor, change.T[None] / unit)
    link = np.linalg.solve(factor, differences @ covariances[..., :1])
    amplitude = np.square(white).sum(axis=1) / freedom
    error = (link * white).sum(axis=1)
    scale = np.sqrt(amplitude * np.maximum(covariances[:, :1, 0] - np.square(link).sum(axis=1), 0))
    # The points share one discretisation and err alike, so together they count as one sequence.
    log_determinant = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
    weights = softmax(log_priors - log_determinant - freedom / 2 * np.log(amplitude.mean(axis=1)))
    order = np.argsort(np.abs(error).mean(axis=1) + scale.mean(axis=1))
    kept = order[resample(weights[order], _COMPONENTS)]
    low, middle, high = (
        _mixture_quantile(level, error[kept], scale[kept], freedom) for level in (_BAND[0], 0.5, _BAND[1])
    )
    std = np.maximum((high - low) / 2 / ndtri(_BAND[1]), _LEAST_DOUBT * np.abs(middle))
    return finest - unit * middle, unit * std


def is_monotone(y: Array) -> bool:
    steps = np.diff(y, axis=1)
    turns = (steps > 0).any(axis=1) & (steps < 0).any(axis=1)
    return bool(np.abs(steps[turns]).sum() <= _NEGLIGIBLE_TURNS * np.abs(steps).sum())


def _hypotheses(h: Array, monotone: bool, least_jitter: float) -> tuple[Array, Array]:
    """For each combination of hyperparameters: the errors' covariance, and its prior."""
    covariances, log_priors = [], []
    growth = np.outer(h, h) ** _ORDERS[:, None, None]
    for regime in (ASYMPTOTIC, PRE_ASYMPTOTIC):
        median, log_std = regime.order
        of_order = np.exp(-0.5 * (np.log(_ORDERS / median) / log_std) ** 2) / _ORDERS
        combinations = list(product(regime.drifts, regime.lengths, np.maximum(regime.jitters, least_jitter)))
        prior = regime.probability[0 if monotone else 1] * of_order / of_order.sum() / len(combinations)
        for drift, length, jitter in combinations:
            correlation = np.exp(-0.5 * (np.subtract.outer(h, h) / length) ** 2)
            covariances.append(growth * (1 + drift**2 * correlation + jitter**2 * np.eye(len(h))))
            log_priors.append(np.log(prior))
    return np.concatenate(covariances), np.concatenate(log_priors)


def _mixture_quantile(level: float, centres: Array, scales: Array, freedom: int) -> Array:
    """By bisection, for each column of Student's distributions."""
    scales = np.maximum(scales, 1e-300)
    lower, upper = (centres - 10 * scales).min(axis=0), (centres + 10 * scales).max(axis=0)
    for _ in range(30):
        middle = (lower + upper) / 2
        is_below = stdtr(freedom, (middle - centres) / scales).mean(axis=0) < level
        lower, upper = np.where(is_below, middle, lower), np.where(is_below, upper, middle)
    return (lower + upper) / 2


def observed_order(h: Array, y: Array) -> float:
    """Richardson's order, from the three finest meshes; 2 where convergence is not monotone."""
    fine, coarse = y[:, 1] - y[:, 0], y[:, 2] - y[:, 1]
    if not (monotone := fine * coarse > 0).any():
        return 2.0
    orders = np.linspace(_ORDERS[0], _ORDERS[-1], 551)
    ratios = (h[2] ** orders - h[1] ** orders) / (h[1] ** orders - h[0] ** orders)
    return float(np.interp(np.median(coarse[monotone] / fine[monotone]), ratios, orders))
