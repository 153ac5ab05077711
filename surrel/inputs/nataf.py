"""Nataf's model: the normal correlation that gives a Pearson correlation between two margins.

With each margin expanded in Hermite polynomials, Pearson's coefficient is a power series in the normal
one (Mehler's formula), which can be solved for many θ at once.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import eval_hermitenorm, gammaln, roots_hermitenorm

from surrel.arrays import Array


@cache
def _projection(order: int) -> tuple[Array, Array]:
    nodes, weights = roots_hermitenorm(order)
    degrees = np.arange(1, order)[:, None]
    basis = eval_hermitenorm(degrees, nodes) * np.exp(-0.5 * gammaln(degrees + 1))
    return nodes, (basis * weights / weights.sum()).T


def hermite_coefficients(quantile: Callable[[Array], Array], order: int) -> Array:
    """A margin's coefficients, scaled to unit variance; `quantile` gets the nodes on the last axis."""
    nodes, projection = _projection(order)
    coefficients = quantile(nodes) @ projection
    return coefficients / np.linalg.norm(coefficients, axis=-1, keepdims=True)


def pearson(products: Array, normal: Array | float) -> Array:
    """Pearson's coefficient from the products of two margins' coefficients."""
    total = np.zeros(np.broadcast_shapes(products.shape[:-1], np.shape(normal)))
    for degree in reversed(range(products.shape[-1])):
        total = (total + products[..., degree]) * normal
    return total


def normal_correlation(products: Array, target: Array | float) -> Array:
    """The inverse of `pearson`, which rises monotonically; unattainable targets give ±1."""
    normal = np.zeros(np.broadcast_shapes(products.shape[:-1], np.shape(target)))
    slopes = products * np.arange(1, products.shape[-1] + 1)
    for _ in range(40):
        slope = slopes[..., 0] + pearson(slopes[..., 1:], normal)
        step = np.clip((target - pearson(products, normal)) / np.maximum(slope, 1e-12), -0.5, 0.5)
        previous, normal = normal, np.clip(normal + step, -1, 1)
        if np.abs(normal - previous).max() < 1e-10:
            break
    return normal


def cholesky_factor(matrices: Array) -> Array:
    """Lower factors; a matrix that is not positive definite has its eigenvalues raised to 1e-8 first."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        root = vectors * np.sqrt(np.maximum(values, 1e-8))[..., None, :]
        root /= np.linalg.norm(root, axis=-1, keepdims=True)
        return np.linalg.cholesky(root @ np.swapaxes(root, -1, -2))
