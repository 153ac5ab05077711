"""Rosenblatt's transformation for the Clayton, Gumbel and Frank copulas, from normal scores to normal scores.

With the generator ψ, and s = Σ ψ⁻¹(u) over k earlier variables, the next has the conditional CDF
ψ⁽ᵏ⁾(s + t) / ψ⁽ᵏ⁾(s) at t = ψ⁻¹(u). All is done in logarithms, which keeps both tails exact.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp, softmax, spence

from surrel.arrays import Array
from surrel.inputs.distributions.base import score_from_tails

# Beyond this score the probabilities below lose their digits. It is a tail of 1e-33.
_REACH = 12.0


def _rarities(z: Array) -> Array:
    """−ln Φ(z)."""
    return -log_ndtr(np.clip(z, -_REACH, _REACH))


def _log_expm1(x: Array) -> Array:
    return x + np.log(-np.expm1(-x))


def _solve(
    rising: Callable[..., Array], target: Array, least: Array, most: Array, *arguments: Array
) -> Array:
    """Where `rising` has the value `target`. On logarithmic axes it is nearly straight."""
    from scipy.optimize.elementwise import find_root

    def miss(log_x: Array, target: Array, *arguments: Array) -> Array:
        return np.log(np.maximum(rising(np.exp(log_x), *arguments) / target, 1e-300))

    bracket = np.log(least) - 0.01, np.log(most) + 0.01
    return np.exp(
        find_root(miss, bracket, args=(target, *arguments), tolerances={"xatol": 1e-11, "fatol": 1e-12}).x
    )


def clayton(z: Array, theta: Array) -> Array:
    """ψ(t) = (1 + t)^(−1/θ). `z` has the variables on its last axis."""
    rarities, scores = _rarities(z), z.copy()
    log_one_plus_s = theta * rarities[..., 0]
    for k in range(1, z.shape[-1]):
        growth = rarities[..., k] / (1 / theta + k)
        scores[..., k] = ndtri_exp(-np.logaddexp(0, log_one_plus_s + _log_expm1(growth)) / theta)
        log_one_plus_s = log_one_plus_s + growth
    return scores


def gumbel(z: Array, theta: Array) -> Array:
    """ψ(t) = exp(−t^α) with α = 1/θ, whose k-th derivative is ψ(t)·t⁻ᵏ times a polynomial in t^α."""
    rarities, scores, alpha = _rarities(z), z.copy(), 1 / theta
    power, coefficients = rarities[..., 0], [alpha]  # s^α, and the polynomial from its first degree on
    for k in range(1, z.shape[-1]):

        def rarity(r: Array, alpha: Array, power: Array, *shares: Array) -> Array:
            """−ln of the conditional CDF, where r = ln(1 + t/s)."""
            degree = len(shares)
            lower_terms = sum(share * np.expm1((j - degree) * alpha * r) for j, share in enumerate(shares, 1))
            polynomial = np.log1p(np.maximum(lower_terms, shares[-1] - 1))
            return power * np.expm1(alpha * r) + degree * (1 - alpha) * r - np.maximum(polynomial, -700)

        terms = [np.log(np.maximum(c, 1e-300)) + j * np.log(power) for j, c in enumerate(coefficients, 1)]
        target = rarities[..., k]
        least = np.minimum(np.log1p(target / power / 2) / alpha, target / k / 2)
        r = _solve(
            rarity, target, least, np.log1p(target / power) / alpha, alpha, power, *softmax(terms, axis=0)
        )
        scores[..., k] = ndtri_exp(-power * np.exp(alpha * _log_expm1(r)))
        power, padded = power * np.exp(alpha * r), [0 * alpha, *coefficients, 0 * alpha]
        coefficients = [alpha * padded[j - 1] + (k - alpha * j) * padded[j] for j in range(1, k + 2)]
    return scores


def frank(z: Array, theta: Array) -> Array:
    """ψ(t) = −ln(1 − y)/θ with y = (1 − e^−θ)·e^−t, for θ above 0."""
    rarities, scores, first = _rarities(z), z.copy(), np.clip(z[..., 0], -_REACH, _REACH)
    # −ln y, where y = 1 − e^(−θu) for the first variable.
    exponent = theta * ndtr(first)
    depth = np.where(
        exponent < 1, -np.log(-np.expm1(-exponent)), -np.log1p(-np.exp(-np.maximum(exponent, 1)))
    )
    eulerian = [1.0]  # the k-th derivative is y·A(y)/(1 − y)^k, with Euler's polynomial A
    for k in range(1, z.shape[-1]):

        def rarity(t: Array, odds: Array, *shares: Array) -> Array:
            change = sum(share * np.expm1(-j * t) for j, share in enumerate(shares))
            return t - np.log1p(change) + len(shares) * np.log1p(-odds * np.expm1(-t))

        shares = softmax(
            [np.log(a) - j * depth if a else depth - np.inf for j, a in enumerate(eulerian)], axis=0
        )
        target, odds = rarities[..., k], np.exp(-_log_expm1(depth))
        t = _solve(rarity, target, target / k / (1 + odds), target, odds, *shares)
        below = -np.log1p(np.maximum(np.expm1(-theta) * np.exp(-t), -1 + 1e-16)) / theta
        above = np.log1p(-np.expm1(theta) * np.expm1(-t)) / theta
        scores[..., k] = score_from_tails(np.where(above < 0.5, 1.0, below), above)
        depth, padded = depth + t, [0.0, *eulerian, 0.0]
        eulerian = [(j + 1) * padded[j + 1] + (k - j) * padded[j] for j in range(k + 1)]
    return scores


@cache
def _frank_table() -> tuple[Array, Array]:
    """The logit of Kendall's τ, and ln θ."""
    theta = np.geomspace(1e-2, 500, 20_000)
    debye = (np.pi**2 / 6 - spence(-np.expm1(-theta)) + theta * np.log(-np.expm1(-theta))) / theta
    tau = 1 - 4 / theta * (1 - debye)
    return np.log(tau / (1 - tau)), np.log(theta)


def frank_theta(tau: Array) -> Array:
    """For τ above 0. Below the table, θ is 9τ."""
    logits, log_thetas = _frank_table()
    logit = np.log(tau / (1 - tau))
    return np.where(logit < logits[0], 9 * tau, np.exp(np.interp(logit, logits, log_thetas)))
