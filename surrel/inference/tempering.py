"""A sample of a posterior that may have several modes, by sequential Monte Carlo with tempering.

The prior is standard normal. The likelihood is switched on by stages, and each stage's mean weight is a
factor of the evidence. No mode has to be found from another, as the first stage covers them all.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from surrel.arrays import Array, Function, Rng, effective_size, resample, sobol_normal

# Each stage keeps this share of the effective sample. So many stages reach an evidence below 1e-20.
_KEPT_SHARE, _MOST_STAGES = 0.4, 60
# Steps are tuned towards this acceptance, and each point's step is drawn from a range of this ratio.
_ACCEPTANCE, _STEP_RANGE = 0.3, 10.0
# It stands for a likelihood of 0, and stays finite in sums.
IMPOSSIBLE = -1e100


def tempered_sample(
    log_likelihood: Function, dimension: int, count: int, moves: int, rng: Rng
) -> tuple[Array, float]:
    """Equally weighted points and the logarithm of the evidence. Each stage ends with so many `moves`."""
    u = sobol_normal(count, dimension, rng)
    values, power, log_evidence, steps = log_likelihood(u), 0.0, 0.0, [1.0, 1.0]
    for stage in range(1, _MOST_STAGES + 1):
        rise = 1 - power if stage == _MOST_STAGES else _rise(values, 1 - power)
        log_evidence += float(logsumexp(rise * values) - np.log(count))
        rows = resample(np.exp(rise * (values - values.max())), count, rng.random())
        u, values, power = u[rows], values[rows], power + rise
        for move in range(moves if dimension else 0):
            kind = move % 2
            step = steps[kind] * _STEP_RANGE ** (rng.random((count, 1)) - 0.5)
            trial, log_prior_ratio = (_differential if kind else _crank_nicolson)(u, step, rng)
            trial_values = log_likelihood(trial)
            accepted = np.log(rng.random(count)) < power * (trial_values - values) + log_prior_ratio
            u[accepted], values[accepted] = trial[accepted], trial_values[accepted]
            steps[kind] = min(steps[kind] * np.exp(3 * (accepted.mean() - _ACCEPTANCE)), 1.0)
        if power >= 1 - 1e-12:
            break
    return u, log_evidence


def _rise(values: Array, left: float) -> float:
    """How much more of the likelihood the sample can take."""
    values = values[values > IMPOSSIBLE] - values.max()

    def surplus(log_rise: float) -> float:
        return effective_size(np.exp(np.exp(log_rise) * values)) - _KEPT_SHARE * len(values)

    if surplus(np.log(left)) >= 0:
        return left
    return float(np.exp(brentq(surplus, -300, np.log(left), xtol=1e-3)))


def _crank_nicolson(u: Array, step: Array, rng: Rng) -> tuple[Array, Array]:
    """It leaves the prior as it is, and so works in any dimension."""
    step = np.minimum(step, 1)
    return np.sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape), np.zeros(len(u))


def _differential(u: Array, step: Array, rng: Rng) -> tuple[Array, Array]:
    """Along the difference of two other points, which follows a narrow ridge."""
    trial = u + step * (rng.permutation(u) - rng.permutation(u))
    return trial, (np.square(u).sum(axis=1) - np.square(trial).sum(axis=1)) / 2
