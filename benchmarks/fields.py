"""Random fields: a bar of 1,024 cells, other rough fields, and a plate of 100,000 points for its memory."""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

import surrel as sr
from benchmarks.common import in_parallel, table, timed
from benchmarks.field_problems import FIELDS, centres

CELLS = centres(1024)
BAR, BAR_BOUNDS = "bar", "bar, length 0.01 to 0.05"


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


def trial(name, max_calls, seed):
    """The runs, whether they converged, and each quantity with its interval."""
    if name == BAR_BOUNDS:
        result = sr.pbox_bounds(bar(sr.Interval(0.01, 0.05)), max_calls=max_calls, seed=seed)
    else:
        problem = bar(0.01) if name == BAR else FIELDS[name].problem()
        result = sr.failure_probability(problem, max_calls=max_calls, seed=seed)
    return result.calls, result.converged, result.quantities


def row(name, truths, max_calls, trials):
    calls, converged, quantities = zip(*trials, strict=True)
    found = [pair for own in quantities for pair in zip(own, truths, strict=True)]
    held = sum(quantity["interval"][0] <= pf <= quantity["interval"][1] for quantity, pf in found)
    return [
        name,
        max_calls or "default",
        ", ".join(map(str, calls)),
        f"{sum(converged)} of {len(trials)}",
        ", ".join(f"{quantity['value'] / pf - 1:+.0%}" for quantity, pf in found),
        f"{np.median([quantity['interval'][1] / quantity['value'] for quantity, _ in found]):.2f}",
        f"{held} of {len(found)}",
    ]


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
    short, long = bar_by_sampling(0.01), bar_by_sampling(0.05)
    print(f"The bar by brute force: {short:.4g} and {long:.4g}\n", flush=True)
    truths = {BAR_BOUNDS: [short, long], BAR: [short]} | {name: [case.pf] for name, case in FIELDS.items()}
    cases = [(BAR_BOUNDS, None), (BAR, None), *product(FIELDS, [400]), *product([BAR, *FIELDS], [100])]
    seeds = range(options.first_seed, options.first_seed + options.engineering_seeds)
    trials = iter(in_parallel(trial, [(*case, seed) for case in cases for seed in seeds]))
    table(
        ["problem", "max_calls", "runs", "converged", "error", "upper end / pf", "interval held"],
        [row(name, truths[name], max_calls, [next(trials) for _ in seeds]) for name, max_calls in cases],
    )
