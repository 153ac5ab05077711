"""Run counts of the other surrogates and methods: the median of five seeds, with the worst error."""

import numpy as np

import surrel as sr
from benchmarks.accuracy import fuzzy_trial
from benchmarks.common import in_parallel, table
from benchmarks.imprecise_problems import IMPRECISE
from benchmarks.precise_problems import branches, standard

MEASURED = {"gamma": [14.1, 17.6, 15.9, 12.5, 13.2], "c": [23, 29, 28, 30, 18], "phi": [24, 39, 32, 37, 29.2]}
PEAKS = {"gamma.mean": 20, "c.mean": 20, "phi.alpha": 32, "phi.beta": 16}


def worst(found, exact):
    return np.abs(np.array(found) / exact - 1).max()


def footing_with(surrogate, seed):
    trial = fuzzy_trial("footing", seed, surrogate=surrogate)
    return trial.runs, trial.error


def series(_, seed):
    result = sr.failure_probability(
        sr.Problem(standard("a", "b"), branches, sr.Series("g1", "g2", "g3", "g4")), seed=seed
    )
    return result.calls, worst(result.pf, 2.2228e-3)


def footing_guide(_, seed):
    priors = {name: sr.LogNormal(peak, cov=0.075) for name, peak in PEAKS.items()}
    result = sr.analyze(IMPRECISE["footing"].problem(), priors=priors, data=MEASURED, seed=seed)
    found = [
        (step.mean, step.cov, *step.credible_interval())
        for step in (result["distribution"], result["updated"])
    ]
    return result.calls, worst(found, [(5.017e-2, 0.777, 6.40e-3, 0.153), (4.73e-2, 0.594, 1.08e-2, 0.119)])


def free_pbox(name, seed):
    case = IMPRECISE[name]
    result = sr.pbox_bounds(
        sr.Problem({k: sr.FreePBox.envelope(v) for k, v in case.inputs.items()}, case.g), seed=seed
    )
    exact = {"resistance-load": (4.678e-5, 2.9796e-2), "interior": (1.018e-4, 0.4428)}[name]
    return result.calls, worst((result.lower, result.upper), exact)


STUDIES = {
    'footing, 11 levels, `"pce"`': (footing_with, "pce"),
    'footing, 11 levels, `"pck"`': (footing_with, "pck"),
    "footing, whole guide (error of the hierarchical and updated values)": (footing_guide, None),
    "four-branch as a `Series`": (series, None),
    "resistance-load, free p-boxes": (free_pbox, "resistance-load"),
    "interior, free p-boxes": (free_pbox, "interior"),
}


def main(options):
    rows = []
    for label, (study, argument) in STUDIES.items():
        runs, errors = np.transpose(
            in_parallel(study, [(argument, options.first_seed + k) for k in range(5)])
        )
        rows.append([label, f"{np.median(runs):g}", f"{errors.max():.1%}"])
    table(["study", "runs", "worst error"], rows)
