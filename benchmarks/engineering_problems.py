"""Limit states that behave like real structural models: they yield, switch mechanism and carry mesh noise.

Each g takes rows of x. The values of pf are from plain Monte Carlo, to about 1%; that of bowl-100 is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import surrel as sr


@dataclass(frozen=True)
class Case:
    inputs: list
    """A distribution for each column of x."""
    g: Callable
    pf: float | tuple[float, float]
    """With an interval among the parameters, the lower and the upper bound."""

    def problem(self, limit_state=None):
        names, g = [f"x{k}" for k in range(len(self.inputs))], self.g
        model = sr.Model(lambda **x: g(np.column_stack([x[name] for name in names])), vectorized=True)
        return sr.Problem(dict(zip(names, self.inputs, strict=True)), model, limit_state)


def lognormals(*moments):
    return [sr.LogNormal(mean, cov=cov) for mean, cov in moments]


def truss(x):
    """The 23-bar truss: mid-span deflection, by unit load. x is E1, E2, A1, A2 and six loads."""
    p = x[:, 4:]
    chords = p @ [36, 100, 140, 140, 100, 36] / (x[:, 0] * x[:, 2])
    return 0.12 - chords - 8**0.5 * (p @ [1, 3, 5, 5, 3, 1]) / (x[:, 1] * x[:, 3])


def remeshed(x):
    """The truss with the 1% jitter that remeshing leaves. The same input gives the same output."""
    jitter = np.sin(1e4 * (x / [2.1e11, 2.1e11, 2e-3, 1e-3, *[5e4] * 6]).sum(axis=1) ** 2)
    return 0.12 - (0.12 - truss(x)) * (1 + 0.014 * jitter)


def two_dof(x):
    """A light oscillator tuned to the heavy one that carries it, under white noise."""
    mp, ms, kp, ks, zp, zs, fs, s0 = x.T
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    coupling = za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + ms / mp * za**2)
    variance = np.pi * s0 / (4 * zs * ws**3) * coupling * (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
    return fs - 3 * ks * np.sqrt(variance)


def mechanisms(x):
    """The plastic collapse factors of a two-bay frame's six mechanisms."""
    m, h, v1, v2 = x[:, :10].T, 4 * x[:, 10], 3 * x[:, 11], 3 * x[:, 12]
    sway, left, right = m[:6].sum(axis=0), m[3] + 2 * m[6] + m[7], m[8] + 2 * m[9] + m[5]
    combined = sway + left - 2 * m[3]
    factors = [sway / h, left / v1, right / v2, combined / (h + v1), (sway + right) / (h + v2)]
    return np.column_stack([*factors, (combined + right - m[4]) / (h + v1 + v2)])


def record(seed, dt=0.01, seconds=7):
    t, w = np.arange(0, seconds, dt), np.linspace(1, 40, 80)
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, 80)
    return 0.48 * np.cos(np.outer(t, w) + phases) @ (1 / np.hypot(1, w / 14)) * (t / 2) * np.exp(1 - t / 2)


def storey_drifts(x, ground, dt=0.01):
    """Peak drifts of a yielding three-storey building. x is three strengths, mass, stiffness, damping."""
    strength, mass, stiffness = x[:, :3].T, x[:, 3], np.outer([60, 50, 30], x[:, 4])
    damping = 2 * x[:, 5] * 10.5 * np.sqrt(0.1 * x[:, 4] / mass)
    drift, velocity, force, peak = np.zeros((4, 3, len(x)))
    for acceleration in ground:
        shear = force + 0.01 * stiffness * drift
        shear[:2] -= shear[1:].copy()
        velocity -= dt * (acceleration + damping * velocity + shear / mass)
        step = dt * np.diff(velocity, axis=0, prepend=0)
        drift += step
        force = np.clip(force + 0.99 * stiffness * step, -strength, strength)
        np.maximum(peak, np.abs(drift), out=peak)
    return peak.T


def building(seed, limit):
    ground = record(seed)
    return lambda x: limit - storey_drifts(x, ground).max(axis=1)


def layered_slope(x):
    """The least factor of safety of 40 slip surfaces through 20 soil layers, less 1."""
    depth, layer = np.linspace(6, 20, 40), np.arange(20)[:, None]
    lengths = np.maximum(1 - ((layer + 0.5) / depth) ** 2, 0.05) ** -0.5 * (layer < depth)
    return (x @ (lengths / lengths.sum(axis=0) * (1.42 - 0.006 * depth))).min(axis=1) - 1


def field_bar(terms):
    """A hanging bar whose log stiffness is a field with correlation exp(-distance/0.1); x is its scores."""
    s = (np.arange(200) + 0.5) / 200
    values, vectors = np.linalg.eigh(np.exp(-np.abs(s[:, None] - s) / 0.1))
    modes = (vectors * np.sqrt(values.clip(0)) * np.sign(vectors[0]))[:, ::-1][:, :terms]
    return lambda x: 0.85 - np.exp(-0.4 * x @ modes.T) @ (1 - s) / 200


TRUSS = lognormals((2.1e11, 0.1), (2.1e11, 0.1), (2e-3, 0.1), (1e-3, 0.1)) + [sr.Gumbel(5e4, cov=0.15)] * 6
TWO_DOF = lognormals(
    (1.5, 0.1), (0.01, 0.1), (1, 0.2), (0.01, 0.2), (0.05, 0.4), (0.02, 0.5), (15, 0.1), (100, 0.1)
)
PORTAL = lognormals((100, 0.15)) * 10 + [sr.Gumbel(55, cov=0.3)] + [sr.Gumbel(60, cov=0.2)] * 2
BUILDING = lognormals((0.55, 0.1), (0.45, 0.1), (0.3, 0.1), (0.1, 0.1), (1, 0.15), (0.05, 0.3))
NORMAL = [sr.Normal(0, 1)]

ENGINEERING = {
    "truss": Case(TRUSS, truss, 1.523e-3),
    "remeshed": Case(TRUSS, remeshed, 1.550e-3),
    "portal": Case(PORTAL, lambda x: mechanisms(x).min(axis=1) - 1, 1.60e-3),
    "two-dof": Case(TWO_DOF, two_dof, 4.79e-3),
    "field-bar-60": Case(NORMAL * 60, field_bar(60), 7.81e-3),
    "layered-slope": Case(lognormals((1, 0.3)) * 20, layered_slope, 2.209e-2),
    "bowl-100": Case(NORMAL * 100, lambda x: 0.1 * (x[:, 1:] ** 2).sum(axis=1) - 4.5 - x[:, 0], 3.769e-4),
    "rastrigin": Case(NORMAL * 2, lambda x: 10 - (x**2 - 5 * np.cos(2 * np.pi * x)).sum(axis=1), 7.30e-2),
    "building": Case(BUILDING, building(1, 0.135), 6.46e-3),
    "building-2": Case(BUILDING, building(9, 0.093), 5.31e-3),
}
