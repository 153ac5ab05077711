"""A thousand inputs, with each kind of structure that a surrogate can use."""

import numpy as np
from scipy import integrate, stats

from benchmarks.engineering_problems import ENGINEERING, NORMAL, TRUSS, Case, truss

D = 1000
_DIRECTION = np.random.default_rng(0).normal(size=D)
_DECAYING = np.random.default_rng(1).permutation(1 / (1 + np.arange(D) / 5))


def plane(direction):
    return lambda x: 3 - x @ direction / np.linalg.norm(direction)


def bowl_probability(curvature, offset):
    def density(squares):
        return stats.chi2.pdf(squares, D - 1) * stats.norm.sf(curvature * squares - offset)

    return integrate.quad(density, 0.6 * D, 1.4 * D)[0]


MANY = {
    "truss among idle inputs": Case(
        TRUSS + NORMAL * (D - 10), lambda x: truss(x[:, :10]), ENGINEERING["truss"].pf
    ),
    "falling weights": Case(NORMAL * D, plane(_DECAYING), stats.norm.sf(3)),
    "one dense direction": Case(NORMAL * D, lambda x: np.expm1(0.2 * plane(_DIRECTION)(x)), stats.norm.sf(3)),
    "bowl": Case(
        NORMAL * D, lambda x: 0.03 * (x[:, 1:] ** 2).sum(axis=1) - 25 - x[:, 0], bowl_probability(0.03, 25)
    ),
}
