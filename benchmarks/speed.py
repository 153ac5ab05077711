"""Speed, growth and parallel runs, as ratios within one run."""

import resource
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import surrel as sr
from benchmarks.common import in_parallel, table, timed
from benchmarks.imprecise_problems import IMPRECISE, footing
from benchmarks.precise_problems import PRECISE
from surrel.surrogates.base import in_chunks
from surrel.surrogates.polynomials import Basis, hyperbolic_indices, recurrence


def best_of(repeats, function, *arguments, **keywords):
    return min(timed(function, *arguments, **keywords)[1] for _ in range(repeats))


def gp_prediction(kernel):
    """150 runs, 6 inputs, 400,000 points."""
    rng = np.random.default_rng(0)
    x, at = rng.normal(size=(150, 6)), rng.normal(size=(400_000, 6))
    y = np.sin(x).sum(axis=1) + x[:, 0] * x[:, 1]
    ours = sr.GaussianProcess(kernel).fit(x, y)
    same = (
        kernels.RBF(np.full(6, 3.0))
        if kernel == "squared_exponential"
        else kernels.Matern(np.full(6, 3.0), nu=2.5)
    )
    theirs = GaussianProcessRegressor(1.0 * same, optimizer=None).fit(x, y)
    return best_of(3, theirs.predict, at, return_std=True) / best_of(3, ours.predict, at, return_std=True)


def chaos_evaluation():
    """286 terms, 10,000 points."""
    import chaospy

    rng = np.random.default_rng(0)
    at, coefficients = rng.normal(size=(10_000, 10)), rng.normal(size=286)
    expansion = chaospy.generate_expansion(3, chaospy.Iid(chaospy.Normal(), 10), normed=True)
    theirs = chaospy.sum(expansion * coefficients)
    basis = Basis(np.array([recurrence(sr.Normal(0, 1), 3)] * 10), hyperbolic_indices(10, 3, 1.0))
    ours = best_of(5, in_chunks, lambda x: (basis(x) @ coefficients, 0.0), at, 286 // 4)
    return best_of(2, expansion, *at.T) / ours, best_of(2, theirs, *at.T) / ours


def monte_carlo(tol):
    """Samples, seconds and peak megabytes of plain Monte Carlo on the model."""
    result, seconds = timed(
        sr.failure_probability, PRECISE["shaft"].problem(), surrogate=None, estimator="mc", tol=tol
    )
    return result.calls, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def footing_levels(levels, seed):
    result, seconds = timed(sr.fuzzy_probability, IMPRECISE["footing"].problem(), levels, seed=seed)
    return result.calls, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def with_workers(workers, seed, nap):
    def sleeping(D, gamma, c, phi):
        time.sleep(nap)
        return footing(D, gamma, c, phi)

    with ThreadPoolExecutor(workers) as pool:
        started = time.monotonic()
        result = sr.fuzzy_probability(
            sr.Problem(IMPRECISE["footing"].inputs, sr.Model(sleeping, executor=pool)), seed=seed
        )
    return result.calls, time.monotonic() - started


def start_up(repeats=15):
    """The time to import the command, and to print its help, over that to import NumPy and scipy.special."""

    def seconds(*words):
        started = time.perf_counter()
        subprocess.run([sys.executable, *words], check=True, capture_output=True)
        return time.perf_counter() - started

    commands = ("-c", "import surrel.cli"), ("-m", "surrel", "--help"), ("-c", "import numpy, scipy.special")
    *ours, theirs = np.median([[seconds(*words) for words in commands] for _ in range(repeats)], axis=0)
    return np.array(ours) / theirs


def main(options):
    seeds = range(options.first_seed, options.first_seed + 3)
    few, many = (
        np.median(in_parallel(footing_levels, [(n, seed) for seed in seeds]), axis=0) for n in (11, 110)
    )
    small, large = (in_parallel(monte_carlo, [(tol,)])[0] for tol in (0.1, 0.01))
    one, four = in_parallel(with_workers, [(workers, options.first_seed, 15.0) for workers in (1, 4)])
    each_term, summed = chaos_evaluation()
    table(
        ["measure", "value"],
        [
            [
                "importing the command; `surrel --help`: times the import of NumPy and `scipy.special`",
                "{:.2f}; {:.2f}".format(*start_up()),
            ],
            [
                "GP mean and variance, times scikit-learn's speed (squared exponential; Matérn 5/2)",
                f"{gp_prediction('squared_exponential'):.1f}; {gp_prediction('matern52'):.1f}",
            ],
            [
                "chaos evaluation, times chaospy's speed (its expansion; its summed polynomial)",
                f"{each_term:.0f}; {summed:.0f}",
            ],
            [
                f"time for {large[0] / small[0]:.1f} times the samples ({large[0]:,}), and peak memory",
                f"{large[1] / small[1]:.1f} times; {large[2]:.0f} MB",
            ],
            ["footing, 11 levels: time and peak memory", f"{few[1]:.1f} s; {few[2]:.0f} MB"],
            ["footing, 110 levels over 11: runs; time", f"{many[0] / few[0]:.2f}; {many[1] / few[1]:.1f}"],
            [
                "footing with a 15 s solver, 4 workers against 1: times sooner; times the runs",
                f"{one[1] / four[1]:.2f}; {four[0] / one[0]:.2f}",
            ],
        ],
    )
