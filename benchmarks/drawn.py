"""The yardstick of the loop: how often it is right, and in how many runs, on problems drawn at random."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import surrel as sr
from benchmarks.common import in_parallel, reference_seconds, remembered, table, timed
from benchmarks.families import KINDS, drawn
from benchmarks.true_values import true_bounds, true_pf
from surrel.results.target import Target

KEPT = Path(__file__).parent / "out"
HEADER = [
    "kind", "problems", "median runs", "converged", "converged over 10% off", "intervals held",
    "wholly below the truth", "wrong verdicts", "own seconds a run",
]  # fmt: skip


@dataclass(frozen=True)
class Trial:
    kind: str
    seed: int
    runs: int
    converged: bool
    ratios: np.ndarray
    """For pf, or for each bound, the low end, the value and the high end, over the truth."""
    wrong_verdicts: int
    seconds: float

    @property
    def is_confidently_wrong(self):
        return self.converged and np.abs(self.ratios[:, 1] - 1).max() > 0.1

    @property
    def held(self):
        return (self.ratios[:, 0] <= 1) & (self.ratios[:, 2] >= 1)


def truth(kind, seed, imprecise):
    problem = drawn(kind, seed, imprecise)
    return true_bounds(problem) if imprecise else [true_pf(problem)]


def judged(kind, seed, problem, true, **options):
    method = sr.pbox_bounds if problem.parameters else sr.failure_probability
    result, seconds = timed(method, problem, seed=seed, **options)
    ends = np.array([[q["interval"][0], q["value"], q["interval"][1]] for q in result.quantities])
    wrong = [(true[-1] / 2, "met"), (2 * true[0], "missed")]
    return Trial(
        kind,
        seed,
        result.calls,
        result.converged,
        ends / np.reshape(true, (-1, 1)),
        sum(Target(target).verdict(result)[0] == verdict for target, verdict in wrong),
        seconds - sum(run.seconds for run in problem.model.runs()),
    )


def trial(kind, seed, imprecise=False, options=None, kept=KEPT):
    true = remembered(truth, kept, kind, seed, imprecise)
    return judged(kind, seed, drawn(kind, seed, imprecise).problem(), true, **(options or {}))


def row(label, trials):
    ratios = np.vstack([each.ratios for each in trials])
    return [
        label,
        len(trials),
        f"{np.median([each.runs for each in trials]):.0f}",
        f"{np.mean([each.converged for each in trials]):.0%}",
        sum(each.is_confidently_wrong for each in trials),
        f"{np.concatenate([each.held for each in trials]).mean():.1%}",
        f"{np.mean(ratios[:, 2] < 1):.1%}",
        sum(each.wrong_verdicts for each in trials),
        f"{np.median([each.seconds / each.runs for each in trials]):.3f}",
    ]


def report(trials):
    kinds = dict.fromkeys(each.kind for each in trials)
    rows = [row(kind, [each for each in trials if each.kind == kind]) for kind in kinds]
    table(HEADER, [*rows, row("all", trials)])


def main(options, imprecise=False):
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    report(in_parallel(trial, [(kind, seed, imprecise) for kind in KINDS for seed in seeds]))
    print(f"The fixed NumPy workload takes {reference_seconds():.2f} s.")


def bounds(options):
    main(options, imprecise=True)
