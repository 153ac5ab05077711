"""What cheaper models and coarser meshes save, against the finest alone; and a suite of records."""

import numpy as np

import surrel as sr
from benchmarks import drawn
from benchmarks.common import in_parallel, remembered, table
from benchmarks.families import KINDS
from benchmarks.mesh_problems import CONVERGENCES, MEMBRANE, drawn_meshes, membrane_pf
from benchmarks.model_pairs import (
    COSTS,
    FLAWS,
    PAIRS,
    SUITE_LEVELS,
    SUITE_PF,
    SUITE_RANGES,
    building_under_a_suite,
    drawn_pair,
)

SEEDS = 5


def five_seeds(options):
    return range(options.first_seed, options.first_seed + SEEDS)


def outcome(result, true, unit=1):
    """Its cost in runs of the finest model, whether it converged, and its interval and pf over the truth."""
    return [result.run_cost / unit, result.converged, *np.divide([*result.interval, result.pf], true)]


def on_a_pair(name, seed, alone):
    pair = PAIRS[name]
    problem, unit = (pair.fine.problem(), 1) if alone else (pair.problem(), COSTS[-1])
    return outcome(sr.failure_probability(problem, tol=pair.tol, seed=seed), pair.fine.pf, unit)


def compared(label, together, alone, slack=0.0):
    (cost, converged, low, high, pf), (cost_alone, converged_alone, *_) = map(np.transpose, (together, alone))
    held = (low <= 1 + slack) & (high >= 1 - slack)
    return [
        label, f"{np.median(cost_alone):.0f}", f"{np.median(cost):.3g}",
        f"{np.median(cost) / np.median(cost_alone):.2f}",
        f"{converged.sum():.0f}; {converged_alone.sum():.0f}",
        f"{np.abs(pf - 1).max():.1%}", f"{held.sum()} of {len(cost)}",
    ]  # fmt: skip


HEADER = ["problem", "cost alone", "cost", "ratio", "converged; alone", "worst error", "intervals held"]


def pairs(options):
    def trials(name, alone):
        own = "truss" if alone and name == "truss-unrelated" else name
        return in_parallel(
            remembered, [(on_a_pair, options.keep, own, s, alone) for s in five_seeds(options)]
        )

    table(HEADER, [compared(name, trials(name, False), trials(name, True), slack=0.01) for name in PAIRS])


def on_a_drawn_pair(kind, flaw, seed, alone):
    pair, true = drawn_pair(kind, flaw, seed), remembered(drawn.truth, drawn.KEPT, kind, seed, False)[0]
    problem, unit = (pair.fine.problem(), 1) if alone else (pair.problem(), COSTS[-1])
    return outcome(sr.failure_probability(problem, seed=seed), true, unit)


def rates(label, found, *more):
    cost, converged, low, high, pf = np.transpose(found)
    return [
        label, len(cost), f"{np.median(cost):.3g}", *more, f"{converged.mean():.0%}",
        int(np.sum(converged * (np.abs(pf - 1) > 0.1))), f"{np.mean((low <= 1) & (high >= 1)):.1%}",
        f"{np.mean(high < 1):.1%}",
    ]  # fmt: skip


RATES = ["converged", "converged over 10% off", "intervals held", "wholly below the truth"]


def drawn_pairs(options):
    """Each kind meets each flaw once in six seeds."""
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    jobs = [(kind, FLAWS[(k + seed) % len(FLAWS)], seed) for seed in seeds for k, kind in enumerate(KINDS)]
    together, alone = (
        np.array(in_parallel(remembered, [(on_a_drawn_pair, options.keep, *job, alone) for job in jobs]))
        for alone in (False, True)
    )
    flaws, ratios = np.array([flaw for _, flaw, _ in jobs]), together[:, 0] / alone[:, 0]
    groups = {flaw: flaws == flaw for flaw in FLAWS} | {"all": flaws == flaws}
    rows = [rates(label, together[own], f"{np.median(ratios[own]):.2f}") for label, own in groups.items()]
    header = ["coarse model", "problems", "median cost", "median ratio", *RATES]
    table(header, [*rows, rates("none", alone, "1")])


def on_the_membrane(seed, alone):
    problem, unit = (MEMBRANE.on_the_finest(), 1) if alone else (MEMBRANE.problem(), MEMBRANE.costs[-1])
    return outcome(sr.failure_probability(problem, seed=seed), membrane_pf(), unit)


def meshes(options):
    together, alone = (
        in_parallel(on_the_membrane, [(s, alone) for s in five_seeds(options)]) for alone in (False, True)
    )
    table(HEADER, [compared("`Meshes`", together, alone), compared("the finest alone", alone, alone)])


def on_drawn_meshes(kind, convergence, seed):
    meshed, true = (
        drawn_meshes(kind, convergence, seed),
        remembered(drawn.truth, drawn.KEPT, kind, seed, False)[0],
    )
    return outcome(sr.failure_probability(meshed.problem(), seed=seed), true, meshed.costs[-1])


def meshes_drawn(options):
    seeds, rows = range(options.first_seed, options.first_seed + options.seeds), []
    for convergence in CONVERGENCES:
        jobs = [
            (on_drawn_meshes, options.keep, kind, convergence, s)
            for kind in ("smooth", "sums")
            for s in seeds
        ]
        rows.append(rates(convergence, in_parallel(remembered, jobs)))
    table(["convergence", "problems", "median cost", *RATES], rows)


def on_the_suite(seed, surrogate):
    result = sr.sweep(
        building_under_a_suite(), "a", SUITE_LEVELS, max_calls=200, seed=seed, surrogate=surrogate
    )
    return np.c_[
        result.upper, result.upper_intervals, [q["range"] for q in result.suite["quantities"].values()]
    ]


def suite(options):
    rows = []
    for surrogate in ("gp", "pce"):
        found = np.array(in_parallel(on_the_suite, [(seed, surrogate) for seed in five_seeds(options)]))
        for level, true, ends, (pf, low, high, *own) in zip(
            SUITE_LEVELS, SUITE_PF, SUITE_RANGES, found.transpose(1, 2, 0), strict=True
        ):
            held = np.sum((low <= 1.01 * true) & (high >= 0.99 * true))
            rows.append([
                surrogate, level, true, f"{np.abs(pf / true - 1).max():.1%}", f"{held} of {len(pf)}",
                "{:.3f} to {:.3f}".format(*np.median(own, axis=1)), "{} to {}".format(*ends),
            ])  # fmt: skip
    table(["surrogate", "a", "pf", "worst error", "intervals held", "median range", "by the bootstrap"], rows)
