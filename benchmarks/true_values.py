"""The true pf of a drawn problem, and its bounds, to about 0.3%. Nothing here uses surrel's estimators."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp

from benchmarks.families import physical

BATCH = 100_000


def failures(inputs, g, centres, rng):
    """Failed points u, with weights that sum to pf. A third are drawn wide, and so miss no region."""
    centres = np.vstack([centres, np.zeros((2, len(inputs)))])
    spreads = np.r_[np.ones(len(centres) - 2), 1.3, 1.9]
    shares = np.r_[np.full(len(centres) - 2, 4 / max(len(centres) - 2, 1)), 1, 1]
    shares /= shares.sum()
    own = rng.choice(len(centres), BATCH, p=shares)
    u = centres[own] + spreads[own, None] * rng.normal(size=(BATCH, len(inputs)))
    u = u[g(physical(inputs, u)) <= 0]
    squares = np.square(u).sum(axis=1, keepdims=True)
    gaps = (squares - 2 * u @ centres.T + np.square(centres).sum(axis=1)) / spreads**2
    log_ratio = logsumexp(np.log(shares) - len(inputs) * np.log(spreads) + (squares - gaps) / 2, axis=1)
    return u, np.exp(-log_ratio) / BATCH


def sampled(inputs, g, accuracy=0.003):
    """Importance sampling about the centres of the failed points. Returns those points and their weights."""
    rng, centres = np.random.default_rng(0), np.zeros((0, len(inputs)))
    for power in (0.5, 0.8, 0.8):
        u, weights = failures(inputs, g, centres, rng)
        typical = u[rng.choice(len(u), 4000, p=weights**power / np.sum(weights**power))]
        distinct = len(np.unique(typical, axis=0))
        centres = kmeans2(typical, min(16, distinct // 10 + 1), minit="++", seed=rng)[0]
    batches = []
    while len(batches) < 200:
        batches.append(failures(inputs, g, centres, rng))
        weights = np.concatenate([w for _, w in batches])
        if len(batches) > 2 and np.linalg.norm(weights) < accuracy * weights.sum():
            break
    return np.vstack([u for u, _ in batches]), weights / len(batches)


def true_pf(problem):
    return float(sampled(problem.inputs, problem.g)[1].sum())


def true_bounds(problem):
    """The failed points at the centre are weighed anew for a grid of θ; its extremes are then sampled."""

    def cases(each, nodes):
        ranges = {key: p for key in ("mean", "cov") if isinstance(p := getattr(each, key, None), tuple)}
        grids = [np.linspace(*ends, nodes) if nodes > 1 else [np.mean(ends)] for ends in ranges.values()]
        return [replace(each, **dict(zip(ranges, values, strict=True))) for values in product(*grids)]

    centre = [cases(each, 1)[0] for each in problem.inputs]
    u, weights = sampled(centre, problem.g)
    x, weights = physical(centre, u[:100_000]), weights[:100_000]
    grids = {k: grid for k, each in enumerate(problem.inputs) if len(grid := cases(each, 7)) > 1}
    ratios = [
        np.exp([each.frozen().logpdf(x[:, k]) - centre[k].frozen().logpdf(x[:, k]) for each in grid])
        for k, grid in grids.items()
    ]
    letters = "abc"[: len(ratios)]
    table = np.einsum(f"n,{','.join(f'{c}n' for c in letters)}->{letters}", weights, *ratios)
    bounds = []
    for flat in (table.argmin(), table.argmax()):
        chosen = {k: grids[k][i] for k, i in zip(grids, np.unravel_index(flat, table.shape), strict=True)}
        bounds.append(true_pf(replace(problem, inputs=[chosen.get(k, c) for k, c in enumerate(centre)])))
    return bounds
