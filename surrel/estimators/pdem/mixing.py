"""Equations 8 and 9: the extreme mixtures of conditional CDFs over the distributions in a free p-box."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import ndtr

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.sets.free_pbox import FreePBox, moment_range

# The normal scores between slices. They leave out 2e-9 of the probability.
_EDGES = np.linspace(-6, 6, 601)


def nodes_of(box: FreePBox, count: int) -> Array:
    """Values of the variable, dense where either bound has its mass and evenly spread besides."""
    ends = np.concatenate(box.slice(np.linspace(-6, 6, count // 4)))
    nodes = np.unique(
        np.r_[ends, np.linspace(box.slice(np.array(-4))[0], box.slice(np.array(4))[1], count // 2)]
    )
    return nodes[np.r_[True, np.diff(nodes) > 1e-9 * np.ptp(nodes)]]


def by_slices(box: FreePBox, nodes: Array, conditional: Array) -> tuple[Array, Array]:
    """Without constraints on moments, each slice's mass goes where F(y | x) is least, or greatest."""
    least, greatest = box.slice((_EDGES[1:] + _EDGES[:-1]) / 2)
    first, last = np.interp([least, greatest], nodes, np.arange(len(nodes)))
    lower, upper = np.zeros((2, conditional.shape[1]))
    for mass, a, b in zip(np.diff(ndtr(_EDGES)), first, last, strict=True):
        ends = [
            conditional[int(i)] + i % 1 * (conditional[int(np.ceil(i))] - conditional[int(i)]) for i in (a, b)
        ]
        within = np.vstack([*ends, conditional[int(np.ceil(a)) : int(b) + 1]])
        lower, upper = lower + mass * within.min(axis=0), upper + mass * within.max(axis=0)
    return lower, upper


def extreme_values(box: FreePBox, scores: Array, nodes: Array, merit: Array) -> Array:
    """In the slice at each normal score, the value with the greatest merit, which is given at the nodes."""
    least, greatest = box.slice(scores)
    trials = np.clip(nodes, least[:, None], greatest[:, None])
    return trials[np.arange(len(scores)), np.interp(trials, nodes, merit).argmax(axis=1)]


def by_programme(box: FreePBox, nodes: Array, conditional: Array) -> tuple[Array, Array]:
    """With a mean and a variance (equations 2 and 3), a linear programme in the cumulated masses.

    The variance is linear only about a known mean, so the mean's range is taken in pieces.
    """
    n, centre, scale = len(nodes), nodes.mean(), np.ptp(nodes) or 1.0
    x, slack = (nodes - centre) / scale, 0.1 / n
    masses = sparse.csr_array(sparse.eye_array(n) - sparse.eye_array(n, k=-1))
    low, high = box.cdf_bounds((nodes[1:] + nodes[:-1]) / 2)
    bounds = np.c_[np.r_[low, 1], np.r_[np.maximum(low, high), 1]]
    possible = np.array([x @ (masses @ side) for side in bounds.T[::-1]])
    means = possible if box.mean is None else (np.array(moment_range(box.mean)) - centre) / scale
    count = 1 if box.variance is None else 1 + int(min(40 * np.ptp(means), 5))
    found = np.full((2, conditional.shape[1]), np.inf)
    for a, b in pairwise(np.linspace(means[0], means[1], count + 1)):
        rows = [-masses, x @ masses, -x @ masses]
        limits: list[Any] = [np.zeros(n), [b + slack], [slack - a]]
        if box.variance is not None:
            square, (least, most) = (
                (x - (a + b) / 2) ** 2 @ masses,
                np.array(moment_range(box.variance)) / scale**2,
            )
            rows, limits = (
                [*rows, square, -square],
                [*limits, [1.002 * most + (b - a) ** 2 / 4], [-0.998 * least]],
            )
        matrix = sparse.vstack([sparse.csr_array(row.reshape(-1, n)) for row in rows])
        for side, column in np.ndindex(found.shape):
            solved = linprog(
                (1 - 2 * side) * conditional[:, column] @ masses,
                matrix,
                np.concatenate(limits),
                bounds=bounds,
            )
            if not solved.success:
                break
            found[side, column] = min(found[side, column], solved.fun)
    if not np.isfinite(found).all():
        raise InputError("no distribution between its two bounds has that mean and variance")
    return found[0], -found[1]
