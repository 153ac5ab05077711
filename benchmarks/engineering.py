"""Models like the real ones: the runs to converge, and how honest an analysis is that stops sooner."""

import resource
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

import surrel as sr
from benchmarks.common import in_parallel, reference_seconds, table, timed
from benchmarks.engineering_problems import ENGINEERING, PORTAL, Case, mechanisms
from benchmarks.held_out_problems import HELD_OUT
from benchmarks.many_inputs import MANY

CASES = ENGINEERING | HELD_OUT
STOPS = (40, 80, 160)
FEW_INPUTS = 20


@dataclass(frozen=True)
class Trial:
    name: str
    runs: int
    ratios: np.ndarray
    """For each reported probability, its low end, its value and its high end, over the truth."""
    converged: bool
    checked: bool
    seconds_a_run: float
    """Without the model's own time."""
    megabytes: float


def trial(name, seed, options):
    if name == "portal, as an array":
        problem, truth = Case(PORTAL, mechanisms, 0).problem("min(value) - 1"), CASES["portal"].pf
    else:
        case = (CASES | MANY)[name]
        problem, truth = case.problem(), case.pf
    result, seconds = timed(
        sr.pbox_bounds if problem.parameters else sr.failure_probability, problem, seed=seed, **options
    )
    ends = np.array([[q["interval"][0], q["value"], q["interval"][1]] for q in result.quantities])
    own = (seconds - sum(run.seconds for run in problem.model.runs())) / result.calls
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    ratios = ends / np.reshape(truth, (-1, 1))
    return Trial(name, result.calls, ratios, result.converged, result.settings["checked"], own, memory)


def trials(names, seeds, **options):
    return in_parallel(trial, [(name, seed, options) for name in names for seed in seeds])


def of(found, *names):
    return [each for each in found if each.name in names]


def held(found):
    low, _, high = np.vstack([each.ratios for each in found]).T
    return (low <= 1) & (high >= 1)


def row(label, found):
    errors = [each.ratios[0, 1] - 1 for each in found]
    converged = sum(each.converged for each in found)
    return [
        label, ", ".join(str(each.runs) for each in found), f"{converged} of {len(found)}",
        ", ".join(f"{error:+.0%}" for error in errors), f"{held(found).sum()} of {len(found)}",
    ]  # fmt: skip


def to_convergence(seeds):
    header, found = ["problem", "runs", "converged", "error", "interval held"], trials(ENGINEERING, seeds)
    table(
        [*header, "own seconds a run"],
        [
            [*row(name, of(found, name)), f"{np.mean([each.seconds_a_run for each in of(found, name)]):.2f}"]
            for name in ENGINEERING
        ],
    )
    print(
        f"Peak memory: {max(each.megabytes for each in found):.0f} MB. "
        f"The fixed NumPy workload takes {reference_seconds():.2f} s.\n"
    )
    buildings, rows = ("building", "building-2"), []
    for label, names, options in (
        ("", ["portal, as an array"], {}),
        (", `tol=0.1, max_calls=3000`", buildings, {"tol": 0.1, "max_calls": 3000}),
        (", `tol=0.1, surrogate=None`", buildings, {"tol": 0.1, "surrogate": None}),
    ):
        found = trials(names, seeds, **options)
        rows += [row(name + label, of(found, name)) for name in names]
    table(header, rows)


def summary(stopped, names):
    found = [each for by_stop in stopped.values() for each in of(by_stop, *names)]
    _, value, high = np.vstack([each.ratios for each in found]).T
    at_80 = [each for each in of(stopped[80], *names) if len(CASES[each.name].inputs) <= FEW_INPUTS]
    return [
        len(found), f"{held(found).mean():.1%}", f"{np.mean(high < 1):.1%}", f"{np.median(value):.2f}",
        f"{value.min():.2f}", f"{np.median([ends[2] for each in at_80 for ends in each.ratios]):.2f}",
    ]  # fmt: skip


def stopped_early(seeds):
    stopped = {stop: trials(CASES, seeds, max_calls=stop) for stop in STOPS}
    measures = [
        "analyses", "intervals that hold the truth", "intervals wholly below it",
        "median estimate over the truth",
        "least estimate over the truth", "median upper end over the truth, at 80 runs ‡",
    ]  # fmt: skip
    columns = summary(stopped, CASES), summary(stopped, HELD_OUT)
    table(["measure", "all", "held out (†)"], zip(measures, *columns, strict=True))

    def cell(found):
        low, value, high = np.median(np.vstack([each.ratios for each in found]), axis=0)
        return f"{value:.2f} [{low:.2f}, {high:.2f}]"

    rows = []
    for name, case in CASES.items():
        own = [of(stopped[stop], name) for stop in STOPS]
        holds = held([each for found in own for each in found])
        label = f"{name} †" if name in HELD_OUT else name
        rows.append([label, len(case.inputs), *map(cell, own), f"{holds.sum()} of {len(holds)}"])
    table(["problem", "inputs", *(f"{stop} runs" for stop in STOPS), "held"], rows)


def verdict(name, seed, factor):
    """On a target at half the least true pf, or at twice the greatest."""
    truth = np.max(CASES[name].pf) if factor > 1 else np.min(CASES[name].pf)
    found = sr.analyze(CASES[name].problem(), target_pf=factor * truth, max_calls=100, seed=seed)
    if found.verdict == "undecided":
        return "undecided"
    return "right" if (found.verdict == "met") == (factor > 1) else "wrong"


def verdicts(seeds):
    jobs = [
        (name, seed, factor)
        for name, case in CASES.items()
        if len(case.inputs) <= FEW_INPUTS
        for seed in seeds
        for factor in (0.5, 2)
    ]
    found, outcomes = in_parallel(verdict, jobs), ("right", "undecided", "wrong")
    counts = Counter((job[2], outcome) for job, outcome in zip(jobs, found, strict=True))
    table(
        ["target over the truth", *outcomes],
        [[factor, *(counts[factor, outcome] for outcome in outcomes)] for factor in (0.5, 2)],
    )


def with_scatter(seed, stop):
    """A load that the solver itself multiplies by a lognormal factor, which no input explains."""
    rng = np.random.default_rng([seed, 1])
    inputs = {"R": sr.LogNormal(2.5, cov=0.1), "S": sr.LogNormal(1, cov=0.1)}
    problem = sr.Problem(inputs, lambda R, S: R - S * np.exp(0.3 * rng.normal()))
    result = sr.failure_probability(problem, max_calls=stop, seed=seed)
    truth = ndtr(-np.log(2.5) / np.sqrt(0.3**2 + 2 * np.log1p(0.1**2)))
    return np.array([result.interval[0], result.pf, result.interval[1]]) / truth


def scatter(options):
    seeds, rows = range(options.first_seed, options.first_seed + options.seeds), []
    for stop in (80, 200):
        found = np.array(in_parallel(with_scatter, [(seed, stop) for seed in seeds]))
        low, value, high = np.median(found, axis=0)
        holds = np.sum((found[:, 0] <= 1) & (found[:, 2] >= 1))
        rows.append([stop, f"{value:.2f} [{low:.2f}, {high:.2f}]", f"{holds} of {len(found)}"])
    table(["runs", "median over the truth", "held"], rows)


def from_old_runs(name, seed):
    """Only a table of 200 runs at random inputs, as an earlier Monte Carlo study leaves it."""
    problem = CASES[name].problem()
    z = np.random.default_rng([seed, 2]).normal(size=(200, problem.map.z_size))
    x = problem.map.physical(z, np.mean(problem.map.parameters.box(), axis=0))
    problem.evaluate(dict(zip(problem.map.labels, x.T, strict=True)))
    method = sr.pbox_bounds if problem.parameters else sr.failure_probability
    ends = [
        [q["interval"][0], q["value"], q["interval"][1]]
        for q in method(problem, max_calls=0, seed=seed).quantities
    ]
    return np.array(ends) / np.reshape(CASES[name].pf, (-1, 1))


def old_runs(options):
    jobs = [(name, options.first_seed + k) for name in CASES for k in range(options.engineering_seeds)]
    found = in_parallel(from_old_runs, jobs)
    low, value, high = np.vstack(found).T
    shares = [f"{np.mean(flags):.0%}" for flags in ((low <= 1) & (high >= 1), high < 1)]
    table(
        ["intervals", "hold the truth", "wholly below it", "median over the truth", "least over the truth"],
        [
            [
                len(value),
                *shares,
                "{:.2f} [{:.2f}, {:.2f}]".format(*np.median([value, low, high], axis=1)),
                f"{value.min():.2g}",
            ]
        ],
    )


def many_inputs(options):
    seeds, rows = range(options.first_seed, options.first_seed + 2), []
    for names, stop in ((MANY, 300), (["one dense direction"], 1500)):
        found = trials(names, seeds, max_calls=stop)
        rows += [
            [*row(f"{name}, `max_calls={stop}`", of(found, name)), f"{of(found, name)[0].seconds_a_run:.2f}"]
            for name in names
        ]
    table(["problem", "runs", "converged", "error", "interval held", "own seconds a run"], rows)
    print(f"Peak memory: {max(each.megabytes for each in found):.0f} MB.")


def main(options):
    seeds = range(options.first_seed, options.first_seed + options.engineering_seeds)
    stopped_early(seeds)
    verdicts(seeds)
    to_convergence(seeds)
