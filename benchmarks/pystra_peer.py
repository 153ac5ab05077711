"""Pystra 2.0's active learning on the drawn problems. `make pystra` gives it an environment of its own.

It gets the strategy that it offers after Moustapha, Marelli and Sudret (2022): PC-Kriging, subset simulation,
the U function, and bounds on β that are narrow and stable. It has surrel's budget, and g in standard normal
inputs. Its interval is its own band of pf, widened by its sampling error.
"""

import warnings

import numpy as np

from benchmarks import drawn
from benchmarks.common import in_parallel, remembered, table, timed
from benchmarks.families import KINDS, physical
from benchmarks.families import drawn as drawn_problem


def active_learning(kind, seed):
    """Its runs, whether it converged, its pf between the ends of its interval, and its time."""
    import pystra
    from pystra import active_learning as parts

    problem, model = drawn_problem(kind, seed), pystra.StochasticModel()
    names = [f"u{k}" for k in range(len(problem.inputs))]
    for name in names:
        model.add_variable(pystra.Normal(name, 0, 1))
    start = max(12, 2 * len(names))
    analysis = pystra.ActiveLearning(
        model,
        pystra.LimitState(
            lambda **u: problem.g(physical(problem.inputs, np.column_stack([u[name] for name in names])))
        ),
        surrogate="pc_kriging",
        n_initial=start,
        max_iterations=200 + 3 * len(names) - start,
        estimator=parts.SubsetSimulationEstimator(n_samples=10_000),
        stopping_criterion=parts.AllCriteria(
            criteria=(parts.BetaBounds(consecutive=2), parts.BetaStability(consecutive=2))
        ),
        rng=seed,
    )
    with warnings.catch_warnings(action="ignore"):
        result, seconds = timed(analysis.run)
    last, pf = result.history[-1], result.failure_probability
    sampling = 2 * min(result.estimate.sampling_cov, 1) * pf
    down, up = np.hypot(np.subtract(last.probability_band, last.failure_probability), sampling)
    return result.n_limit_state_evaluations, bool(result.converged), [pf - down, pf, pf + up], seconds


def trial(kind, seed):
    runs, converged, ends, seconds = remembered(active_learning, drawn.KEPT, kind, seed)
    ratios = np.array([ends]) / remembered(drawn.truth, drawn.KEPT, kind, seed, False)
    wrong_verdicts = int(ratios[0, 2] < 0.5) + int(ratios[0, 0] > 2)
    return drawn.Trial(kind, seed, runs, converged, ratios, wrong_verdicts, seconds)


def main(options):
    seeds = range(options.first_seed, options.first_seed + options.peer_seeds)
    jobs = [(kind, seed) for seed in seeds for kind in KINDS]
    theirs, ours = in_parallel(trial, jobs), in_parallel(drawn.trial, jobs)
    table(["", *drawn.HEADER[1:]], [drawn.row("Pystra", theirs), drawn.row("surrel", ours)])
