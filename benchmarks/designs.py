"""Design problems with known optima: the cost, the runs, and whether brute force confirms the target."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import surrel as sr
from benchmarks.common import in_parallel, table, timed


@dataclass(frozen=True)
class Case:
    problem: Any
    options: dict
    optimum: float
    greatest_share: Any
    """From a design's values to its true pf over the target; the greatest, if there are several."""


def buckling(b, h, k, E, L):
    return k * np.pi**2 * E * b * h**3 / (12 * L**2) - 1.4622e6


def column(mean_k, worst_k, side):
    def problem():
        sizes = {name: sr.Design(150, 350) for name in "bh"}
        random = {
            "k": sr.LogNormal(mean_k, cov=0.1),
            "E": sr.LogNormal(1e4, cov=0.05),
            "L": sr.LogNormal(3000, cov=0.01),
        }
        return sr.Problem(sizes | random, buckling)

    def share(b, h):
        variances, powers = np.log1p(np.square([0.1, 0.05, 0.01])), np.array([1, 1, -2])
        median = buckling(b, h, *(np.array([worst_k, 1e4, 3000]) * np.exp(-variances / 2))) + 1.4622e6
        return ndtr(np.log(1.4622e6 / median) / np.sqrt(powers**2 @ variances)) / 0.05

    return Case(problem, {"cost": "b * h", "target_pf": 0.05, "constraints": ["h <= b"]}, side**2, share)


def three_margins(X1, X2):
    return {
        "g1": X1**2 * X2 / 20 - 1,
        "g2": (X1 + X2 - 5) ** 2 / 30 + (X1 - X2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (X1**2 + 8 * X2 + 5) - 1,
    }


def three_constraints():
    inputs = {f"X{i}": sr.Normal(sr.Design(0, 10, name=f"d{i}"), 0.3) for i in (1, 2)}
    return sr.Problem(inputs, three_margins, sr.Series("g1", "g2", "g3"))


def three_shares(d1, d2):
    """By a wide quasi-random sample, weighted back."""
    z = 2 * ndtri(qmc.Sobol(2, rng=0).random_base2(20) + 2.0**-31)
    weights = 4 * np.exp(-3 / 8 * np.square(z).sum(axis=1))
    return max(np.mean(weights * (g <= 0)) for g in three_margins(*([d1, d2] + 0.3 * z).T).values()) / ndtr(
        -3
    )


CASES = {
    "column": column(0.6, 0.6, 238.45),
    "column, imprecise": column(sr.Interval(0.55, 0.65), 0.55, 243.70),
    "three constraints": Case(
        three_constraints, {"cost": "d1 + d2", "target_beta": [3, 3, 3]}, 3.453 + 3.274, three_shares
    ),
}


def trial(name, seed):
    case = CASES[name]
    result, seconds = timed(sr.design, case.problem(), **case.options, seed=seed)
    return (
        result.calls,
        result.converged,
        result.cost / case.optimum - 1,
        case.greatest_share(**result.values),
        seconds,
    )


def main(options):
    rows = []
    for name in CASES:
        jobs = [(name, seed) for seed in range(options.first_seed, options.first_seed + options.seeds)]
        calls, converged, excess, share, seconds = np.transpose(in_parallel(trial, jobs))
        rows.append(
            [
                name,
                f"{np.median(calls):.0f} ({calls.min():.0f} to {calls.max():.0f})",
                f"{converged.sum():.0f} of {len(jobs)}",
                f"{np.median(excess):+.2%} ({excess.max():+.2%})",
                f"{np.sum(share <= 1)} of {len(jobs)}",
                f"{np.median(seconds):.0f}",
            ]
        )
    table(
        ["problem", "runs", "converged", "cost above the optimum (worst)", "target met", "own seconds"], rows
    )
