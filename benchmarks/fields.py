"""Random fields: a bar of 1,024 cells against brute force, and a plate of 100,000 points for its memory."""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import surrel as sr
from benchmarks.common import in_parallel, table, timed

CELLS = (np.arange(1024) + 0.5) / 1024


def bar(length):
    field = sr.RandomField(sr.LogNormal(1, 0.1), CELLS, length=length)
    return sr.Problem({"a": field}, lambda a: 0.535 - np.mean((1 - CELLS) / a))


def bar_by_sampling(length, batches=200):
    """Importance sampling of all cells, shifted along the gradient at the median."""
    sigma, rng, means = np.sqrt(np.log1p(0.01)), np.random.default_rng(0), []
    factor = np.linalg.cholesky(np.exp(-np.abs(CELLS - CELLS[:, None]) / length))
    slope = -sigma * (1 - CELLS) @ factor / 1024
    shift = 0.03 * slope / (slope @ slope)
    for _ in range(batches):
        z = rng.standard_normal((2000, 1024))
        fails = np.exp(sigma**2 / 2 - sigma * (z + shift) @ factor.T) @ (1 - CELLS) / 1024 > 0.535
        means.append(np.mean(fails * np.exp(-z @ shift - shift @ shift / 2)))
    return np.mean(means)


def bar_trial(lengths, max_calls, seed):
    if len(lengths) == 1:
        return sr.failure_probability(bar(*lengths), max_calls=max_calls, seed=seed)
    return sr.pbox_bounds(bar(sr.Interval(*lengths)), max_calls=max_calls, seed=seed)


def plate():
    points = np.random.default_rng(0).random((100_000, 2))
    field = sr.RandomField(sr.LogNormal(1, 0.1), points, length=0.3)
    with tempfile.TemporaryDirectory() as folder:
        problem = sr.Problem({"t": field}, sr.Model(lambda t: t.mean() - 0.85, store=folder))
        result, seconds = timed(sr.failure_probability, problem, tol=0.1)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{problem.map.z_size} modes; {result.status}; {seconds:.0f} s and {megabytes:.0f} MB."


def main(options):
    with ProcessPoolExecutor(1) as pool:
        print(f"100,000 points: {pool.submit(plate).result()}\n", flush=True)
    truth = {length: bar_by_sampling(length) for length in (0.01, 0.05)}
    seeds = range(options.first_seed, options.first_seed + 2)
    jobs = [
        (*case, seed) for case in (((0.01,), 400), ((0.01,), None), ((0.01, 0.05), None)) for seed in seeds
    ]
    rows = []
    for (lengths, max_calls, _), result in zip(jobs, in_parallel(bar_trial, jobs), strict=True):
        found = [
            (quantity, truth[length]) for quantity, length in zip(result.quantities, lengths, strict=True)
        ]
        errors = ", ".join(f"{quantity['value'] / pf - 1:+.1%}" for quantity, pf in found)
        held = all(quantity["interval"][0] <= pf <= quantity["interval"][1] for quantity, pf in found)
        rows.append([" to ".join(map(str, lengths)), max_calls, result.calls, result.converged, errors, held])
    print(f"By brute force: {truth}\n")
    table(["length", "max_calls", "runs", "converged", "error", "interval held"], rows)
