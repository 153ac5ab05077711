"""Problems with known distributions, and their failure probabilities.

The first eight are from the reliability literature. The others are made to be hard in one way each; their
values are closed forms or one-dimensional integrals. Those marked `held_out` play no part in tuning.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr

import surrel as sr

ROOT2 = np.sqrt(2)


@dataclass(frozen=True)
class Case:
    inputs: dict
    g: Callable
    pf: float
    held_out: bool = False

    def problem(self):
        return sr.Problem(self.inputs, sr.Model(self.g, vectorized=True))


def standard(*names):
    return {name: sr.Normal(0, 1) for name in names}


def normal_mean(f, points=None):
    """E[f(Z)] for a standard normal Z."""
    weighted = lambda z: f(z) * stats.norm.pdf(z)  # noqa: E731
    return integrate.quad(weighted, -9, 9, points=points, epsabs=0, epsrel=1e-8, limit=400)[0]


def branches(a, b):
    bowl, along, across = 3 + 0.1 * (a - b) ** 2, (a + b) / ROOT2, a - b
    return {"g1": bowl - along, "g2": bowl + along, "g3": 7 / ROOT2 + across, "g4": 7 / ROOT2 - across}


def oscillator(m, c1, c2, r, F, t):
    omega = np.sqrt((c1 + c2) / m)
    return 3 * r - np.abs(2 * F / (m * omega**2) * np.sin(omega * t / 2))


def shaft(x1, x2, x3, x4, x5):
    return x1 - 32 / (np.pi * x2**3) * np.sqrt(x3**2 * x4**2 / 16 + x5**2)


def nearly_linear(x):
    return 3.2 - x[..., 1:].sum(axis=-1) / np.sqrt(x.shape[-1] - 1) + 0.02 * x[..., 0] ** 2


def lognormal_ratio_pf():
    variances = np.log1p(np.square([0.15, 0.3, 0.4]))
    return ndtr(-(np.log(12) + variances @ [-0.5, 0.5, 0.5]) / np.sqrt(variances.sum()))


LITERATURE = {
    "four-branch": Case(
        standard("a", "b"), lambda a, b: np.min(list(branches(a, b).values()), axis=0), 2.2228e-3
    ),
    "oscillator": Case(
        {
            "m": sr.Normal(1, 0.05),
            "c1": sr.Normal(1, 0.1),
            "c2": sr.Normal(0.1, 0.01),
            "r": sr.Normal(0.5, 0.05),
            "F": sr.Normal(1, 0.2),
            "t": sr.Normal(1, 0.2),
        },
        oscillator,
        2.863e-2,
    ),
    "wavy": Case(
        {"a": sr.Normal(1.5, 1), "b": sr.Normal(2.5, 1)},
        lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20,
        3.13e-2,
    ),
    "shaft": Case(
        {
            "x1": sr.Uniform(70, 80),
            "x2": sr.Normal(39, 0.1),
            "x3": sr.Gumbel(1500, 350),
            "x4": sr.Normal(400, 0.1),
            "x5": sr.Normal(250000, 35000),
        },
        shaft,
        7.73e-4,
    ),
    "product": Case(
        {"a": sr.Normal(78064, 11710), "b": sr.Normal(0.0104, 0.00156)}, lambda a, b: a * b - 146.14, 1.453e-7
    ),
    "hyperbola": Case(standard("a", "b"), lambda a, b: 3 - a * b, 9.819e-3),
    "sum-10": Case({"x": sr.Normal(0, 1, size=10)}, lambda x: 5 * np.sqrt(10) - x.sum(axis=-1), 2.867e-7),
    "sum-20": Case({"x": sr.Exponential(1, size=20)}, lambda x: x.sum(axis=-1) - 8.951, 9.906e-4),
}

DEVISED = {
    "kink": Case(
        standard("a", "b"),
        lambda a, b: 3.5 - a - 0.6 * np.abs(b),
        normal_mean(lambda b: ndtr(0.6 * abs(b) - 3.5), [0]),
    ),
    "jump": Case(
        standard("a", "b"), lambda a, b: 3.2 - a - 0.8 * (b > 1), ndtr(1) * ndtr(-3.2) + ndtr(-1) * ndtr(-2.4)
    ),
    "plateau": Case(standard("a", "b"), lambda a, b: np.minimum(1, 2 * (3.8 - (a + b) / ROOT2)), ndtr(-3.8)),
    "decoy": Case(  # a gentle mode near the mean hides a steep and likelier one
        standard("a", "b", "c"),
        lambda a, b, c: np.minimum(4.2 - (a + c) / ROOT2, 6 * (3.4 + b)),
        1 - ndtr(4.2) * ndtr(3.4),
    ),
    "island": Case(
        standard("a", "b"), lambda a, b: np.hypot(a - 2.5, b - 1) - 0.6, stats.ncx2.cdf(0.36, 2, 7.25)
    ),
    "parallel": Case(
        standard("a", "b", "c"),
        lambda a, b, c: np.maximum(2 - a, 2.2 - (b + c) / ROOT2),
        ndtr(-2) * ndtr(-2.2),
    ),
    "even-odds": Case(standard("a", "b"), lambda a, b: np.sin(a) + 0.3 * a - b, 0.5),
    "billionth": Case(
        standard("a", "b"),
        lambda a, b: 5.9 - a + 0.05 * b**2,
        normal_mean(lambda b: ndtr(-5.9 - 0.05 * b**2)),
    ),
    "ratio": Case(
        {"R": sr.LogNormal(12, cov=0.15), "S": sr.LogNormal(1, cov=0.3), "K": sr.LogNormal(1, cov=0.4)},
        lambda R, S, K: R - S * K,
        lognormal_ratio_pf(),
    ),
    "near-linear-100": Case(
        {"x": sr.Normal(0, 1, size=100)}, nearly_linear, normal_mean(lambda z: ndtr(-3.2 - 0.02 * z**2))
    ),
    "strip": Case(
        standard("a", "b"),
        lambda a, b: np.abs(0.6 * a + 0.8 * b - 2.6) - 0.15,
        ndtr(-2.45) - ndtr(-2.75),
    ),
    "shell": Case(
        standard("a", "b", "c"),
        lambda a, b, c: (np.sqrt(a**2 + b**2 + c**2) - 3.8) ** 2 - 0.16,
        stats.chi.sf(3.4, 3) - stats.chi.sf(4.2, 3),
    ),
    "weakest-of-4": Case(
        {"R": sr.LogNormal(10, cov=0.15, size=4)},
        lambda R: R.min(axis=-1) - 6,
        1 - (1 - float(sr.LogNormal(10, cov=0.15).cdf(6))) ** 4,
        True,
    ),
    "sphere-5": Case(
        {"x": sr.Normal(0, 1, size=5)}, lambda x: 22 - (x**2).sum(axis=-1), stats.chi2.sf(22, 5), True
    ),
    "series-3": Case(
        standard("a", "b", "c"),
        lambda a, b, c: np.minimum(np.minimum(3.1 - a, 2 * (3.3 + b)), 0.5 * (3.5 - c)),
        1 - ndtr(3.1) * ndtr(3.3) * ndtr(3.5),
        True,
    ),
    "softening": Case(
        standard("a", "b"),
        lambda a, b: 5 - a - 2 * np.maximum(a - 2, 0) - 0.5 * b,
        normal_mean(lambda a: ndtr(-2 * (5 - a - 2 * max(a - 2, 0))), [2]),
        True,
    ),
    "weibull-gumbel": Case(
        {"R": sr.Weibull(100, cov=0.1), "S": sr.Gumbel(35, cov=0.25)},
        lambda R, S: 1 - (S / R) ** 2,
        normal_mean(lambda z: float(sr.Weibull(100, cov=0.1).cdf(sr.Gumbel(35, cov=0.25).at_score(z)))),
        True,
    ),
    "saturating-30": Case(
        {"x": sr.Normal(0, 1, size=30)},
        lambda x: np.tanh((3.5 - x @ np.arange(30) / np.sqrt(8555)) / 4),
        ndtr(-3.5),
        True,
    ),
    "ripple": Case(
        standard("a", "b"),
        lambda a, b: 3.3 - a + 0.25 * np.sin(3 * b),
        normal_mean(lambda b: ndtr(-3.3 - 0.25 * np.sin(3 * b))),
        True,
    ),
    "step": Case(
        standard("a", "b"),
        lambda a, b: np.where(a - b > 4, -1 - 0.1 * a, 2 - 0.1 * (a - b)),
        ndtr(-4 / ROOT2),
        True,
    ),
    "two-jumps": Case(
        standard("a", "b"),
        lambda a, b: 3.6 - a - 0.5 * (b > 0) - 0.5 * (b > 1.5),
        0.5 * ndtr(-3.6) + (ndtr(1.5) - 0.5) * ndtr(-3.1) + ndtr(-1.5) * ndtr(-2.6),
        True,
    ),
    "cubic": Case(
        standard("a", "b", "c"),
        lambda a, b, c: 4 - 0.1 * a**3 - (b + c) / ROOT2,
        normal_mean(lambda a: ndtr(0.1 * a**3 - 4)),
        True,
    ),
}

PRECISE = LITERATURE | DEVISED
