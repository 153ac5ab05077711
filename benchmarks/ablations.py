"""Each heuristic of the loop switched off in turn, on the kinds of drawn problem that it is meant for."""

from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks import drawn
from benchmarks.common import geometric_mean, in_parallel, table
from surrel.refinement import acquisitions, checks

SMOOTH, KINKED = ("smooth", "sums", "contact", "resonance"), ("hidden", "modes", "units")
MIXED = ("modes", "jitter", "resonance")
LOOP, PIECES = "surrel.refinement", "surrel.surrogates.piecewise"


def nothing(*_):
    return []


@contextmanager
def passing(acquisition):
    """The loop holds its acquisitions from the start, so this replaces what one of them does."""
    code, acquisition.__code__ = acquisition.__code__, (lambda state: None).__code__
    try:
        yield
    finally:
        acquisition.__code__ = code


def without(acquisition):
    return partial(passing, acquisition)


def replaced(target, value):
    return partial(patch, target, value)


HEURISTICS = {
    "exploring runs": (without(checks.look_for_missed_modes), KINKED),
    "following up a contradiction": (without(checks.follow_a_contradiction), ("hidden", "units", "rare")),
    "a run deep in failure": (without(checks.reach_into_failure), ("resonance", "contact")),
    "a last run at the limit state": (without(checks.confirm), SMOOTH),
    "a twin run, to show noise": (without(checks.look_for_noise), ("jitter", "smooth")),
    "descent while nothing fails": (without(checks.descend), ("units", "snap", "rare")),
    "checks in good time": (without(acquisitions.check_in_good_time), ("hidden", "yielding")),
    "typical draws": (without(acquisitions.draw_at_random), MIXED),
    "preferring toss-ups": (
        replaced(f"{LOOP}.acquisitions.worth_of_a_sign", np.ones_like),
        ("hidden", "snap"),
    ),
    "local errors in SUR": (replaced(f"{LOOP}.learning_functions._LOCAL_WEIGHT", 0), MIXED),
    "scaling the band": (replaced("surrel.emulation.band_check.BandCheck.scale", 1.0), ("snap", *SMOOTH)),
    "allowing for a bias": (replaced("surrel.emulation.band_check.BandCheck.shared_share", 0.0), MIXED),
    "learnt directions": (
        replaced("surrel.surrogates.gp.GaussianProcess._with_a_direction", nothing),
        SMOOTH,
    ),
    "a quadratic trend": (replaced("surrel.surrogates.gp.GaussianProcess._with_curvature", nothing), SMOOTH),
    "averaging kernels": (replaced("surrel.surrogates.gp._MEMBERS", 1), SMOOTH),
    "smooth pieces": (replaced(f"{PIECES}.surrogate.Piecewise.fit_from", nothing), ("hidden", "snap")),
    "splitting and dissolving pieces": (
        replaced(f"{PIECES}.partition.Partition._rearrangements", nothing),
        ("modes", "units"),
    ),
    "a jump along the contours": (replaced(f"{PIECES}.discontinuity._ASKEW", 1.0), ("snap",)),
}


def trial(name, kind, seed):
    with HEURISTICS[name][0]():
        return drawn.trial(kind, seed)


def measures(trials):
    errors = [abs(np.log(np.clip(each.ratios[0, 1], 0.1, 10))) for each in trials]
    return [
        f"{geometric_mean([each.runs for each in trials]):.0f}",
        sum(each.converged for each in trials),
        sum(each.held.all() for each in trials),
        f"{np.expm1(max(errors)):.0%}",
    ]


def main(options):
    seeds, rows = range(options.first_seed, options.first_seed + options.ablation_seeds), []
    kinds = dict.fromkeys(kind for _, own in HEURISTICS.values() for kind in own)
    whole = in_parallel(drawn.trial, [(kind, seed) for seed in seeds for kind in kinds])
    for name, (_, own) in HEURISTICS.items():
        on = [each for each in whole if each.kind in own]
        off = in_parallel(trial, [(name, each.kind, each.seed) for each in on])
        changes = [f"{a} → {b}" for a, b in zip(measures(on), measures(off), strict=True)]
        rows.append([name, ", ".join(own), len(on), *changes])
    table(["switched off", "kinds", "problems", "runs", "converged", "intervals held", "worst error"], rows)
