"""Sparse least squares: LARS ranks the terms, and corrected leave-one-out error says how many to keep.

Blatman and Sudret (2011), Adaptive sparse polynomial chaos expansion based on least angle regression.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path

from surrel.arrays import Array


@dataclass(frozen=True)
class SparseFit:
    terms: Array
    coefficients: Array
    error: float
    """Corrected mean squared leave-one-out error."""
    residuals: Array
    """Leave-one-out residuals."""


def best_prefix(matrix: Array, y: Array, order: Array) -> SparseFit:
    """Least squares on the first terms of `order`, as many as give the least error."""
    n = len(y)
    q, r = np.linalg.qr(matrix[:, order])
    dependent = np.abs(r.diagonal()) <= 1e-9 * np.linalg.norm(matrix[:, order], axis=0)
    size = int(np.argmax(dependent)) if dependent.any() else len(order)
    q, inverse = q[:, :size], solve_triangular(r[:size, :size], np.eye(size))
    projected = q.T @ y
    residuals = (y[:, None] - np.cumsum(q * projected, axis=1)) / np.maximum(
        1 - np.cumsum(q**2, axis=1), 1e-9
    )
    correction = n / np.maximum(n - np.arange(1, size + 1), 1e-9) * (1 + np.cumsum((inverse**2).sum(axis=0)))
    errors = (np.mean(residuals**2, axis=0) + 1e-26) * correction
    k = int(errors.argmin()) + 1
    return SparseFit(order[:k], inverse[:k, :k] @ projected[:k], float(errors[k - 1]), residuals[:, k - 1])


def select(matrix: Array, y: Array, most: int) -> SparseFit:
    """The best sparse fit with at most `most` terms; column 0 is the constant and always among them."""
    level = matrix[:, 0] / np.linalg.norm(matrix[:, 0])
    centred, rest = matrix[:, 1:] - np.outer(level, level @ matrix[:, 1:]), y - level * (level @ y)
    steps = min(most - 1, len(y) - 2, centred.shape[1])
    if steps < 1 or np.abs(rest).max() < 1e-13:
        return best_prefix(matrix, y, np.zeros(1, dtype=int))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ConvergenceWarning)  # an exact fit ends the path early
        columns = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
        active = lars_path(columns, 1e6 * rest / rest.std(), max_iter=steps, return_path=False)[1]
    order = np.r_[0, np.array(active[:steps], dtype=int) + 1]
    unranked = np.setdiff1d(np.arange(matrix.shape[1]), order)  # in case the path broke off
    order = np.r_[order, unranked][: steps + 1]
    fit = best_prefix(matrix, y, order)
    # LARS ranks poorly among correlated terms, as on runs that crowd along a limit state. So its choice,
    # and a generous one, are ranked again by what each term adds to the others.
    for terms in (fit.terms, order[: max(2 * len(y) // 3, 2)]):
        fit = min(fit, best_prefix(matrix, y, _by_elimination(matrix, y, terms)), key=lambda each: each.error)
    return fit


def _by_elimination(matrix: Array, y: Array, terms: Array) -> Array:
    """`terms` in the reverse of the order in which backward elimination drops them."""
    columns = matrix[:, terms] / np.maximum(np.linalg.norm(matrix[:, terms], axis=0), 1e-300)
    sizes, axes = np.linalg.eigh(columns.T @ columns)
    inverse = axes / (sizes.clip(0) + 1e-10) @ axes.T  # an input with few values makes its powers dependent
    coefficients, left, dropped = inverse @ (columns.T @ y), [*range(1, len(terms))], []
    while left:
        pivots = np.maximum(inverse.diagonal(), 1e-12)
        dropped.append(k := left.pop(int(np.argmin((coefficients**2 / pivots)[left]))))
        coefficients = coefficients - inverse[k] * coefficients[k] / pivots[k]
        inverse = inverse - np.outer(inverse[k], inverse[k]) / pivots[k]
    return terms[[0, *dropped[::-1]]]
