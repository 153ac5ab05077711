"""Stationary correlations as functions of the squared scaled distance."""

import numpy as np

from surrel.arrays import Array

KERNELS = ("squared_exponential", "matern52", "matern32")


def correlation(kernel: str, squared: Array) -> Array:
    """The correlation; `squared` is overwritten, as this is the hot path of prediction."""
    if kernel == "squared_exponential":
        squared *= -0.5
        return np.exp(squared, out=squared)
    np.abs(squared, out=squared)  # rounding can leave a distance just below 0
    squared *= 5.0 if kernel == "matern52" else 3.0
    distance = np.sqrt(squared)
    if kernel == "matern52":
        squared /= 3
        squared += distance
    else:
        squared[...] = distance
    squared += 1
    squared *= np.exp(np.negative(distance, out=distance), out=distance)
    return squared


def correlation_and_slope(kernel: str, squared: Array) -> tuple[Array, Array]:
    """The correlation, and −2 times its derivative with respect to `squared`."""
    if kernel == "squared_exponential":
        return (value := correlation(kernel, squared)), value
    distance = np.sqrt((5.0 if kernel == "matern52" else 3.0) * squared)
    decay = np.exp(-distance)
    rough = (1 + distance) * decay
    return (rough + 5 / 3 * squared * decay, 5 / 3 * rough) if kernel == "matern52" else (rough, 3 * decay)
