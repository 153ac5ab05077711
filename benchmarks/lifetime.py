"""Over a life: the reference problems, long lives, and drawn problems against simulated histories."""

import numpy as np

import surrel as sr
from benchmarks import lifetime_problems as problems
from benchmarks.common import in_parallel, remembered, table, timed
from benchmarks.drawn import KEPT, Trial, report
from benchmarks.lifetime_families import KINDS, drawn

SEEDS = 5


def _row(result, key, age):
    place = int(np.abs(result.times - age).argmin())
    low, high = getattr(result, f"{key}_intervals")[place]
    return low, getattr(result, key)[place], high


def girder(seed):
    problem = problems.girder()
    new, stood, read = (
        sr.lifetime(problem, target_beta=3.3, seed=seed, **evidence)
        for evidence in ({}, {"survived": 25}, {"inspections": [problems.READING]})
    )
    rows = [
        (new, "", 10, 3.14e-4, 3.98e-4),
        (new, "", 25, 1.097e-3, 2.33e-3),
        (new, "", 50, 4.49e-3, 3.14e-2),
        (new, "annual_", 26, 7.2e-5, 2.70e-4),
        (new, "annual_", 50, 2.34e-4, 2.76e-3),
        (stood, "", 50, 3.39e-3, 2.92e-2),
        (read, "annual_", 26, 9.0e-5, 1.27e-4),
        (read, "annual_", 50, 3.17e-4, 6.05e-4),
        (read, "", 50, 4.51e-3, 7.67e-3),
    ]
    ratios = [
        np.divide(_row(result, prefix + side, age), true)
        for result, prefix, age, *ends in rows
        for side, true in zip(("lower", "upper"), ends, strict=True)
    ]
    return [new, stood, read], ratios


def two_loads(seed):
    result = sr.lifetime(problems.two_loads(), seed=seed)
    return [result], [np.divide(_row(result, "upper", 50), 6.286e-4)]


def corroded_beam(seed):
    daily = problems.corroded_beam(1 / 365)
    results = [sr.lifetime(each, seed=seed) for each in (daily, daily.with_parameters({"F.length": 1 / 12}))]
    rows = [(results[0], 0, 2.59e-6), (results[0], 20, 4.41e-3), (results[1], 20, 1.13e-3)]
    return results, [np.divide(_row(result, "upper", age), true) for result, age, true in rows]


def worst_age(seed):
    result = sr.lifetime(problems.worst_age(), seed=seed)
    return [result], [np.divide(_row(result, "upper", 2.5), 1.035e-4)]


def crack(seed):
    result = sr.lifetime(problems.crack(), seed=seed)
    return [result], [np.divide(_row(result, "upper", 30), 6.33e-2)]


def crack_after_two_searches(seed):
    result = sr.lifetime(problems.crack(), inspections=problems.CLEAN_SEARCHES, seed=seed)
    return [result], [np.divide(_row(result, "upper", 30), 1.08e-2)]


def worth_of_a_test(seed):
    tests = {"R": sr.PlannedTest("log(R)", noise=0.1)}
    result = sr.value_of_information(problems.worth_of_a_test(), 1e8, 1e6, tests, seed=seed)
    found = [(result.perfect[name], result.perfect_intervals[name]) for name in ("R", "S", "XR")]
    found.append((result.tests["R"]["value"], result.tests["R"]["interval"]))
    truths = 349_078, 454_015, 130_691, 301_831
    return [result], [
        np.divide((low, value, high), true) for (value, (low, high)), true in zip(found, truths, strict=True)
    ]


CASES = girder, two_loads, corroded_beam, worst_age, crack, crack_after_two_searches, worth_of_a_test


def _measured(case, seed):
    (results, ratios), seconds = timed(case, seed)
    return (
        sum(each.calls for each in results),
        all(each.converged for each in results),
        np.array(ratios),
        seconds,
    )


def references(options, cases=CASES):
    rows = []
    for case in cases:
        runs, converged, ratios, seconds = zip(
            *in_parallel(_measured, [(case, options.first_seed + k) for k in range(SEEDS)]), strict=True
        )
        low, value, high = np.vstack(ratios).T
        held = np.mean((low <= 1.01) & (high >= 0.99))  # the references are known to about 1%
        rows.append(
            [
                case.__name__.replace("_", " "),
                f"{min(runs)} to {max(runs)}",
                f"{sum(converged)} of {SEEDS}",
                f"{np.abs(value - 1).max():.1%}",
                f"{held:.0%}",
                f"{np.median(seconds):.0f}",
            ]
        )
    table(["problem", "runs", "converged", "worst error", "intervals held", "own seconds"], rows)


def _girder_over(life, every, seed):
    """It loses as much over its life as it does in 50 years."""
    result, seconds = timed(sr.lifetime, problems.girder(0.06 * 50 / life, life, every), seed=seed)
    return result.calls, seconds


def long_lives(options):
    lives = {"50 years, a yearly load": (50, 1), "1,000 years": (1000, 1), "a daily load": (50, 1 / 365)}
    seeds = range(options.first_seed, options.first_seed + SEEDS)
    found = [
        np.median(in_parallel(_girder_over, [(*life, seed) for seed in seeds]), axis=0)
        for life in lives.values()
    ]
    rows = [
        [name, f"{runs:.0f}", f"{seconds / found[0][1]:.1f}"]
        for name, (runs, seconds) in zip(lives, found, strict=True)
    ]
    table(["girder", "median runs", "own time, over the first's"], rows)


def simulated(kind, seed):
    return drawn(kind, seed).truths().tolist()


def trial(kind, seed, kept=KEPT):
    """Each interval is widened by twice the standard error of the simulation, which must be under 3%."""
    case, truths = drawn(kind, seed), np.array(remembered(simulated, kept, kind, seed))
    result, seconds = timed(sr.lifetime, case.problem(), seed=seed, **case.options)
    ratios = []
    for side, own in zip(("upper", "lower"), truths[::-1], strict=False):
        for prefix, (_, age), (true, error) in zip(("", "", "annual_"), case.periods, own, strict=True):
            is_covered = true > 0.1 * getattr(result, prefix + side).max()  # as far as `tol` reaches
            if not ratios or (is_covered and error < 0.03 * true):
                ratios.append(
                    (np.array(_row(result, prefix + side, age)) + 2 * error * np.array([-1, 0, 1])) / true
                )
    return Trial(kind, seed, result.calls, result.converged, np.array(ratios), 0, seconds)


def drawn_lives(options):
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    report(in_parallel(trial, [(kind, seed) for kind in KINDS for seed in seeds]))
