"""Problems with fuzzy parameters whose pf(θ) is a closed form or a fine quadrature."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr, roots_hermitenorm

import surrel as sr

NODES, WEIGHTS = roots_hermitenorm(201)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


@dataclass(frozen=True)
class Case:
    inputs: dict
    g: Callable
    pf: Callable
    """Of the fuzzy parameters, in the order of `Problem.parameters`."""
    held_out: bool = False

    def problem(self):
        return sr.Problem(self.inputs, sr.Model(self.g, vectorized=True))

    def precise(self):
        """The same problem with every parameter at its peak."""
        problem = self.problem()
        return problem.with_parameters(
            dict(zip(problem.parameters, problem.map.parameters.nominal(), strict=True))
        )

    def cut(self, alpha):
        """The exact bounds, by a grid and a local polish."""
        lower, upper = self.problem().map.parameters.box(alpha)
        nodes = np.linspace(0, 1, {1: 41, 2: 9}.get(len(lower), 3))
        grid = np.array(list(product(nodes, repeat=len(lower))))
        log_pf = lambda unit: np.log(max(self.pf(*(lower + unit * (upper - lower))), 1e-300))  # noqa: E731
        values = np.array([log_pf(unit) for unit in grid])
        polished = [
            optimize.minimize(
                lambda unit, s=s: s * log_pf(unit), grid[(s * values).argmin()], bounds=[(0, 1)] * len(lower)
            )
            for s in (1, -1)
        ]
        return np.exp(polished[0].fun), np.exp(-polished[1].fun)

    @cached_property
    def cuts(self):
        return np.array([self.cut(alpha) for alpha in np.linspace(0, 1, 11)])


def bearing_factors(phi):
    tangent = np.tan(np.radians(phi))
    nq = np.exp(np.pi * tangent) * np.tan(np.radians(45 + phi / 2)) ** 2
    return (nq - 1) / tangent, nq, 2 * (nq - 1) * tangent


def footing(D, gamma, c, phi):
    nc, nq, n_gamma = bearing_factors(phi)
    return c * nc + gamma * D * nq + 5 * gamma * n_gamma - 1390


def lognormal(mean, cov, z):
    variance = np.log1p(cov**2)
    return mean * np.exp(np.sqrt(variance) * z - variance / 2)


def footing_pf(gamma_mean, c_mean, alpha, beta):
    """Gauss-Hermite quadrature over D, γ and c of the probability that φ is below its critical value."""
    z, w = roots_hermitenorm(9)
    D, gamma, c = np.meshgrid(
        1 + 0.15 * z, lognormal(gamma_mean, 0.1, z), lognormal(c_mean, 0.25, z), indexing="ij"
    )
    critical = optimize.newton(lambda phi: np.log1p(footing(D, gamma, c, phi) / 1390), np.full(D.shape, 25.0))
    return np.einsum("i,j,k,ijk", w, w, w, stats.beta.cdf(critical / 45, alpha, beta)) / w.sum() ** 3


def log_margin(*terms):
    """pf of a product of lognormal (mean, cov, power) terms falling below 1."""
    means, covs, powers = np.array(terms).T
    variances = np.log1p(covs**2)
    return ndtr(-powers @ (np.log(means) - variances / 2) / np.sqrt(powers**2 @ variances))


def amplification(omega):
    return 1 / np.hypot(1 - omega**2, 0.4 * omega)


F = sr.Fuzzy
IMPRECISE = {
    "resistance-load": Case(
        {"R": sr.Normal(F(45, 50, 55), F(9, 10, 11)), "S": sr.Normal(F(18, 20, 22), F(3, 4, 5))},
        lambda R, S: R - S,
        lambda mr, sr_, ms, ss: ndtr((ms - mr) / np.hypot(sr_, ss)),
    ),
    "footing": Case(
        {
            "D": sr.Truncated(sr.Normal(1, cov=0.15), lower=0),
            "gamma": sr.LogNormal(F(19, 20, 21), cov=0.1),
            "c": sr.LogNormal(F(18, 20, 22), cov=0.25),
            "phi": sr.Beta(F(29, 32, 35), F(13, 16, 19), 0, 45),
        },
        footing,
        footing_pf,
    ),
    "interior": Case(
        {"x1": sr.Normal(F(-1, 0.5, 2), 1), "x2": sr.Normal(F(-2, -0.5, 1), 2)},
        lambda x1, x2: 7 - x1**2 - x2,
        lambda m1, m2: WEIGHTS @ ndtr((m2 + (m1 + NODES) ** 2 - 7) / 2),
    ),
    "beam": Case(
        {
            "E": sr.LogNormal(F(1.9e11, 2e11, 2.1e11), cov=0.05),
            "I": sr.LogNormal(1e-7, cov=F(0.05, 0.08, 0.1)),
            "P": sr.LogNormal(F(500, 550, 600), cov=0.2),
        },
        lambda E, I, P: 0.02 - P / (3 * E * I),  # noqa: E741
        lambda e, v, p: log_margin((0.06 * e, 0.05, 1), (1e-7, v, 1), (p, 0.2, -1)),
    ),
    "resonance": Case(  # the input itself is fuzzy, and its worst value lies inside
        {"omega": F(0.5, 0.8, 1.4), "load": sr.Normal(1, 0.2), "limit": sr.Normal(4, 0.6)},
        lambda omega, load, limit: limit - load * amplification(omega),
        lambda omega: ndtr((amplification(omega) - 4) / np.hypot(0.6, 0.2 * amplification(omega))),
    ),
    "moving-support": Case(
        {"R": sr.Uniform(F(3, 3.5, 4), 8), "S": sr.Normal(F(1, 1.5, 2), 0.8)},
        lambda R, S: R - S,
        lambda a, m: ndtr((m - a - (8 - a) * (np.arange(4000) + 0.5) / 4000) / 0.8).mean(),
    ),
    "two-sided": Case(
        {"x": sr.Normal(F(-0.6, 0.1, 0.5), F(0.8, 0.9, 1)), "y": sr.Normal(0, 0.4)},
        lambda x, y: 3.4**2 - (x + y) ** 2,
        lambda m, s: ndtr((m - 3.4) / np.hypot(s, 0.4)) + ndtr((-m - 3.4) / np.hypot(s, 0.4)),
    ),
    "rare": Case(
        {"R": sr.LogNormal(F(9, 10, 11), cov=0.1), "S": sr.LogNormal(3, cov=F(0.18, 0.2, 0.22))},
        lambda R, S: R - S,
        lambda m, v: log_margin((m, 0.1, 1), (3, v, -1)),
    ),
    "gumbel-load": Case(
        {"R": sr.Normal(F(55, 60, 65), 5), "S": sr.Gumbel(25, F(4, 5, 6))},
        lambda R, S: 1 - S / R,
        lambda m, s: WEIGHTS @ (1 - sr.Gumbel(25, s).cdf(m + 5 * NODES)),
        True,
    ),
    "parabola": Case(
        {"a": sr.Normal(F(-0.5, 0.2, 1), 1), "b": sr.Normal(0, F(0.8, 1, 1.2))},
        lambda a, b: 3 + 0.3 * a**2 - b,
        lambda m, s: WEIGHTS @ ndtr(-(3 + 0.3 * (m + NODES) ** 2) / s),
        True,
    ),
    "fatigue": Case(
        {
            "K": sr.LogNormal(F(8e11, 1e12, 1.2e12), cov=0.4),
            "stress": sr.LogNormal(F(45, 50, 55), cov=0.12),
            "damage": sr.LogNormal(1, cov=0.3),
        },
        lambda K, stress, damage: damage - 1e6 * stress**3 / K,
        lambda k, s: log_margin((k / 1e6, 0.4, 1), (s, 0.12, -3), (1, 0.3, 1)),
        True,
    ),
    "weakest-link": Case(
        {"a": sr.Normal(F(2.7, 3, 3.3), 1), "b": sr.Normal(F(3, 3.2, 3.6), 1)},
        lambda a, b: np.minimum(a, b),
        lambda a, b: 1 - ndtr(a) * ndtr(b),
        True,
    ),
}
