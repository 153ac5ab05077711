"""Fine models, each with a cheaper and wronger one: the engineering problems, and pairs drawn at random."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import surrel as sr
from benchmarks.engineering_problems import BUILDING, ENGINEERING, Case, record, storey_drifts
from benchmarks.families import Drawn, drawn, physical

COSTS = [1, 20]


@dataclass(frozen=True)
class Pair:
    fine: Case | Drawn
    coarse: Callable
    tol: float = 0.05

    def problem(self):
        alone = self.fine.problem()
        names, g = list(alone.inputs), self.coarse
        coarse = sr.Model(lambda **x: g(np.column_stack([x[name] for name in names])), vectorized=True)
        return alone.with_model(sr.Fidelities([coarse, alone.model], costs=COSTS))


def stiff_building(seed, limit):
    """Twice the time step, and 8% too stiff."""
    ground, stiffer = record(seed, dt=0.02), np.array([1, 1, 1, 1, 1.08, 1])
    return lambda x: limit - storey_drifts(x * stiffer, ground, dt=0.02).max(axis=1)


def six_slip_surfaces(x):
    depths, middles = np.linspace(7, 19, 6), np.arange(20)[:, None] + 0.5
    arcs = np.where(middles - 0.5 < depths, 1 / np.sqrt((1 - (middles / depths) ** 2).clip(0.1)), 0)
    return np.min(x @ (arcs / arcs.sum(axis=0)) * (1.47 - 0.006 * depths), axis=1) - 1


def truss_as_a_beam(x):
    return 0.12 - 92 * np.sum(x[:, 4:], axis=1) / x[:, 0] / x[:, 2]


def sway_mechanism(x):
    return np.sum(x[:, :6], axis=1) / x[:, 10] / 4 - 1


def twelve_waves(x):
    return ENGINEERING["field-bar-60"].g(np.pad(x[:, :12], [(0, 0), (0, 48)]))


PAIRS = {
    "truss": Pair(ENGINEERING["truss"], truss_as_a_beam),
    "field-bar-60": Pair(ENGINEERING["field-bar-60"], twelve_waves),
    "building": Pair(ENGINEERING["building"], stiff_building(1, 0.135), 0.1),
    "building-2": Pair(ENGINEERING["building-2"], stiff_building(9, 0.093), 0.1),
    "layered-slope": Pair(ENGINEERING["layered-slope"], six_slip_surfaces, 0.1),
    "portal-blind": Pair(ENGINEERING["portal"], sway_mechanism),
    "truss-unrelated": Pair(ENGINEERING["truss"], lambda x: 0.03 + 0.01 * np.sin(40 * x[:, 4] / x[:, 9])),
}

FLAWS = ("biased", "distorted", "simplified", "linearised", "noisy", "unrelated")


def drawn_pair(kind, flaw, seed):
    """The coarse model is the drawn one with a flaw. A linearised one knows only the mode at the medians."""
    fine, rng = drawn(kind, seed), np.random.default_rng([seed, *flaw.encode()])
    count = len(fine.inputs)
    sample = physical(fine.inputs, rng.normal(size=(2000, count)))
    median, spread, scatter = np.median(sample, axis=0), sample.std(axis=0), fine.g(sample).std()
    is_free = np.array([each.family != "Discrete" for each in fine.inputs])
    first, second = rng.normal(size=(2, count)) / spread.clip(1e-12) / np.sqrt(count)
    factor, offset = rng.uniform(0.7, 1.4), rng.normal() * scatter / 2
    stretch = np.exp(0.3 * is_free * rng.normal(size=count) * spread / median)
    is_kept = rng.permutation(count) >= count // 3
    steps = np.diag(0.1 * spread * is_free)
    slopes = (fine.g(median + steps) - fine.g(median - steps)) / (0.2 * spread.clip(1e-12))
    coarse = {
        "biased": lambda x: factor * fine.g(x) + offset + 0.2 * scatter * np.tanh((x - median) @ first),
        "distorted": lambda x: fine.g(x * stretch),
        "simplified": lambda x: fine.g(np.where(is_kept, x, median)),
        "linearised": lambda x: fine.g(median[None]) + (x - median) @ slopes,
        "noisy": lambda x: fine.g(x) + offset + 0.1 * scatter * np.sin(1e4 * (x - median) @ first),
        "unrelated": lambda x: scatter * (2 + np.sin((x - median) @ first) + (x - median) @ second / 2),
    }
    return Pair(fine, coarse[flaw])


SUITE_LEVELS, SUITE_PF = [0.8, 1.0, 1.2], [0.099, 0.351, 0.603]
SUITE_RANGES = [(0.035, 0.174), (0.19, 0.52), (0.43, 0.76)]
"""By plain Monte Carlo on each record, to 1%; and by the bootstrap of those values."""


def building_under_a_suite():
    names = [f"x{k}" for k in range(len(BUILDING))]

    def margin(a, motion, **x):
        return 0.12 - storey_drifts(np.array([[x[name] for name in names]]), a * record(motion)).max()

    return sr.Problem(
        {**dict(zip(names, BUILDING, strict=True)), "a": 1.0, "motion": sr.Records(range(1, 21))}, margin
    )
