"""Right, honest and few runs: every problem with default options, over several seeds."""

from dataclasses import dataclass

import numpy as np

import surrel as sr
from benchmarks.common import in_parallel, table, timed
from benchmarks.imprecise_problems import IMPRECISE
from benchmarks.precise_problems import PRECISE


@dataclass(frozen=True)
class Trial:
    runs: int
    error: float
    """Of the worst reported probability."""
    held: float
    """The share of the 95% intervals that hold the true value."""
    converged: bool
    seconds: float


def judged(result, seconds, values, intervals, truth):
    intervals, truth = np.reshape(intervals, (-1, 2)), np.ravel(truth)
    held = (intervals[:, 0] <= truth) & (truth <= intervals[:, 1])
    return Trial(
        result.calls, np.abs(np.ravel(values) / truth - 1).max(), held.mean(), result.converged, seconds
    )


def precise_trial(name, seed):
    result, seconds = timed(sr.failure_probability, PRECISE[name].problem(), seed=seed)
    return judged(result, seconds, result.pf, result.interval, PRECISE[name].pf)


def fuzzy_trial(name, seed, **options):
    result, seconds = timed(sr.fuzzy_probability, IMPRECISE[name].problem(), seed=seed, **options)
    values, intervals = [result.lower, result.upper], [result.lower_intervals, result.upper_intervals]
    return judged(result, seconds, values, intervals, IMPRECISE[name].cuts.T)


def runs_at_the_peaks(name, seed):
    return sr.failure_probability(IMPRECISE[name].precise(), seed=seed).calls


def over_seeds(function, names, seeds):
    found = iter(in_parallel(function, [(name, seed) for name in names for seed in seeds]))
    return {name: [next(found) for _ in seeds] for name in names}


def median(trials, field):
    return float(np.median([getattr(trial, field) for trial in trials]))


def row(name, case, trials):
    return [
        name + " †" * case.held_out, f"{median(trials, 'runs'):g}", f"{median(trials, 'error'):.1%}",
        f"{max(t.error for t in trials):.1%}", f"{np.mean([t.held for t in trials]):.0%}",
        sum(t.converged for t in trials), f"{median(trials, 'seconds'):.1f}",
    ]  # fmt: skip


def main(options):
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    header = [
        "problem",
        "runs",
        "median error",
        "worst error",
        "held",
        f"converged of {len(seeds)}",
        "seconds",
    ]
    precise = over_seeds(precise_trial, PRECISE, seeds)
    table(header, [row(name, PRECISE[name], trials) for name, trials in precise.items()])
    fuzzy, peaks = over_seeds(fuzzy_trial, IMPRECISE, seeds), over_seeds(runs_at_the_peaks, IMPRECISE, seeds)
    ratios = {name: median(fuzzy[name], "runs") / np.median(peaks[name]) for name in IMPRECISE}
    table(
        [*header, "runs over one pf's"],
        [[*row(n, IMPRECISE[n], fuzzy[n]), f"{ratios[n]:.2f}"] for n in IMPRECISE],
    )

    def summary(held_out_only):
        names = [name for name, case in (PRECISE | IMPRECISE).items() if case.held_out or not held_out_only]
        trials = [trial for name in names for trial in (precise | fuzzy)[name]]
        right = [median(precise[name], "error") <= 0.1 for name in names if name in precise]
        return [
            f"{sum(right)} of {len(right)}",
            f"{sum(t.converged and t.error > 0.2 for t in trials)} of {len(trials)}",
            f"{np.mean([trial.held for trial in trials]):.1%}",
            f"{np.median([ratios[name] for name in names if name in ratios]):.2f}",
        ]

    measures = [
        "precise problems within 10% in the median seed", "analyses converged while over 20% off",
        "95% intervals that hold the true value", "runs of a membership function over one pf's, median",
    ]  # fmt: skip
    table(["measure", "all", "held out (†)"], zip(measures, summary(False), summary(True), strict=True))
