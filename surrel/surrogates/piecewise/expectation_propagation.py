"""A normal vector of which only signs are known, by expectation propagation (Minka, 2001)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import log_ndtr

from surrel.arrays import Array

# All sites are updated at once, which oscillates unless damped. They have settled when no mean or standard
# deviation moves by this share of the latter.
_SWEEPS, _DAMPING, _SETTLED = 60, 0.6, 0.02
# A variance that keeps two contradicting inequalities from dividing by 0.
_SLACK = 1e-8


@dataclass(frozen=True)
class EPSites:
    """Noisy observations that say about as much as the inequalities; a precision of 0 says nothing."""

    values: Array
    precisions: Array
    cost: float
    """Minus the logarithm of the probability that all the inequalities hold."""


def expectation_propagation(covariance: Array, bounds: Array, signs: Array) -> EPSites:
    """For f ~ N(0, covariance), given that every signs·(f − bounds) is positive."""
    scale = np.sqrt(covariance.diagonal())
    prior, bounds = covariance / np.outer(scale, scale), bounds / scale
    precisions, shifts = np.zeros((2, len(bounds)))
    mean, variance, log_determinant = np.zeros(len(bounds)), np.ones(len(bounds)), 0.0
    for sweep in range(_SWEEPS):
        # Each value as all the other inequalities see it.
        others_variance = variance / np.maximum(1 - precisions * variance, 1e-9)
        others_mean = others_variance * (mean / variance - shifts)
        spread = np.sqrt(others_variance + _SLACK)
        score = np.maximum(signs * (others_mean - bounds) / spread, -8)
        log_chance = log_ndtr(score)
        ratio = np.exp(-0.5 * score**2 - log_chance) / np.sqrt(2 * np.pi)
        cut_mean = others_mean + signs * others_variance * ratio / spread
        cut_variance = others_variance * (1 - others_variance * ratio * (score + ratio) / spread**2)
        settled = np.abs(cut_mean - mean) + np.abs(np.sqrt(cut_variance) - np.sqrt(variance))
        if (settled < _SETTLED * np.sqrt(variance)).all() or sweep == _SWEEPS - 1:
            break
        precisions += _DAMPING * (np.maximum(1 / cut_variance - 1 / others_variance, 0) - precisions)
        shifts += _DAMPING * (cut_mean / cut_variance - others_mean / others_variance - shifts)
        mean, variance, log_determinant = _posterior(prior, precisions, shifts)
    each = others_mean**2 / others_variance - mean**2 / variance + np.log(others_variance / variance)
    cost = -log_chance.sum() - 0.5 * (each.sum() + shifts @ mean - log_determinant)
    telling = precisions * variance > 1e-4
    values = np.divide(shifts, precisions, out=np.zeros_like(shifts), where=telling)
    return EPSites(values * scale, telling * precisions / scale**2, float(cost))


def _posterior(prior: Array, precisions: Array, shifts: Array) -> tuple[Array, Array, float]:
    root = np.sqrt(precisions)
    weighted = root[:, None] * prior
    factor = cholesky(np.eye(len(prior)) + weighted * root, lower=True, check_finite=False)
    white = solve_triangular(factor, weighted, lower=True, check_finite=False)
    values = np.divide(shifts, root, out=np.zeros_like(shifts), where=root > 0)
    mean = white.T @ solve_triangular(factor, values, lower=True, check_finite=False)
    variance = np.maximum(1 - np.einsum("ij,ij->j", white, white), 1e-12)
    return mean, variance, 2 * float(np.log(factor.diagonal()).sum())
