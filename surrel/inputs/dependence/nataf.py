"""Nataf's model: the normal correlation that gives a Pearson correlation between two marginals.

With each marginal expanded in Hermite polynomials, Pearson's coefficient is a power series in the normal
one (Mehler's formula), which can be solved for many θ at once.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import eval_hermitenorm, gammaln, roots_hermitenorm

from surrel.arrays import Array

# A pivot or an eigenvalue this near to 0 is that of variables which move as one.
_SINGULAR = 1e-9
# Gauss's nodes would miss the steps of a discrete marginal, so it gets an even grid.
_EVEN_NODES = np.linspace(-8, 8, 4001)


@cache
def _projection(order: int, stepped: bool) -> tuple[Array, Array, Array]:
    nodes, weights = (_EVEN_NODES, np.exp(-(_EVEN_NODES**2) / 2)) if stepped else roots_hermitenorm(order)
    degrees, weights = np.arange(1, order)[:, None], weights / weights.sum()
    basis = eval_hermitenorm(degrees, nodes) * np.exp(-0.5 * gammaln(degrees + 1))
    return nodes, weights, (basis * weights).T


def hermite_coefficients(quantile: Callable[[Array], Array], order: int, stepped: bool = False) -> Array:
    """A marginal's coefficients, scaled to unit variance; `quantile` gets the nodes on the last axis."""
    nodes, weights, projection = _projection(order, stepped)
    values = quantile(nodes)
    if not stepped:
        coefficients = values @ projection
        return coefficients / np.linalg.norm(coefficients, axis=-1, keepdims=True)
    centred = values - (values @ weights)[..., None]
    return centred @ projection / np.sqrt(np.maximum(centred**2 @ weights, 1e-300))[..., None]


def pearson(products: Array, normal: Array | float) -> Array:
    """Pearson's coefficient from the products of two marginals' coefficients."""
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
    return np.where(np.abs(target) == 1, target, normal)


def cholesky_factor(matrices: Array) -> Array:
    """Lower factors, also of singular matrices. Negative eigenvalues are raised to 1e-8 first."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
    if values.min() < -_SINGULAR:
        root = vectors * np.sqrt(np.maximum(values, 1e-8))[..., None, :]
        root /= np.linalg.norm(root, axis=-1, keepdims=True)
        return np.linalg.cholesky(root @ np.swapaxes(root, -1, -2))
    factor = np.zeros_like(matrices)
    for j in range(matrices.shape[-1]):
        column = matrices[..., j:, j] - np.einsum("...ik,...k->...i", factor[..., j:, :j], factor[..., j, :j])
        pivot = column[..., :1]
        factor[..., j:, j] = np.where(pivot > _SINGULAR, column / np.sqrt(np.maximum(pivot, _SINGULAR)), 0)
    return factor
