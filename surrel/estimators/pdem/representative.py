"""Representative points of the unit cube, and the probability assigned to each (Luo et al., 3.2, step 1)."""

import numpy as np
from scipy.spatial import KDTree

from surrel.arrays import Array, Rng, sobol

# In more dimensions the cells' volumes are too noisy to beat equal weights.
VORONOI_DIMENSIONS = 8


def representative_points(count: int, dimension: int, rng: Rng) -> tuple[Array, Array]:
    points = sobol(count, dimension, rng)
    if dimension == 0:
        return points[:1], np.ones(1)
    if dimension > VORONOI_DIMENSIONS:
        return points, np.full(count, 1 / count)
    probabilities = voronoi_probabilities(points, rng)
    return rearranged(points, probabilities), probabilities


def voronoi_probabilities(points: Array, rng: Rng) -> Array:
    """The share of the cube that is nearer to each point than to any other."""
    samples = sobol(int(np.clip(64 * len(points), 2**16, 2**19)), points.shape[1], rng)
    counts = 1 + np.bincount(KDTree(points).query(samples)[1], minlength=len(points))
    return counts / counts.sum()


def rearranged(points: Array, probabilities: Array) -> Array:
    """Each coordinate at the probability below it plus half its own, which minimises the GF-discrepancy."""
    order, moved = np.argsort(points, axis=0), np.empty_like(points)
    np.put_along_axis(
        moved, order, np.cumsum(probabilities[order], axis=0) - probabilities[order] / 2, axis=0
    )
    return moved


def halves_of(count: int, dimension: int) -> Array:
    """Three ways (rows) to part representative points in two, from about 8 blocks in ones, twos and fours."""
    if dimension > VORONOI_DIMENSIONS:
        blocks = np.random.default_rng(0).permutation(count) % 8
    else:  # blocks of a Sobol sequence are as evenly spread as the whole; random halves are not
        blocks = np.arange(count) // 2 ** max(int(np.log2(count)) - 3, 0)
    return np.array([blocks // size % 2 == 0 for size in (1, 2, 4)])
