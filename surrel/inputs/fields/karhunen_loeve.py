"""The Karhunen-Loève expansion of a standard normal field at given points.

The modes are the eigenvectors of the correlation matrix. With many points they are found at some of them, the
nodes, and carried to the others by Nyström's formula.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.limits import NUMBERS_AT_ONCE

KERNELS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda d: np.exp(-d),
    "gaussian": lambda d: np.exp(-(d**2)),
    "matern32": lambda d: (1 + np.sqrt(3) * d) * np.exp(-np.sqrt(3) * d),
    "matern52": lambda d: (1 + np.sqrt(5) * d + 5 / 3 * d**2) * np.exp(-np.sqrt(5) * d),
}
_OTHER_NAMES = {"matern": "matern32", "matérn": "matern32", "squared_exponential": "gaussian"}
# By default the modes hold this share of the variance. At β = 4, losing 1% would move pf by 9%.
_ENOUGH_VARIANCE = 0.999
# The eigenvectors at so many nodes take a second or two. A surrogate is slow beyond so many modes.
_MOST_NODES, MOST_TERMS = 2048, 1024
# Values of all modes at all points, 200 MB in single precision.
_MOST_NUMBERS = 50_000_000
# A mode with less than this share of the first one's variance is rounding.
_NEGLIGIBLE_MODE = 1e-10
# Other lengths than the basis's are interpolated, by cubics, between lengths that are this factor apart.
_LENGTH_RATIO = 1.3
# With more terms than this that takes most of an analysis's time, and single precision halves it.
_MANY_TERMS = 200


def kernel_named(word: str) -> str:
    return _OTHER_NAMES.get(str(word).lower(), str(word).lower())


class Expansion:
    """`lengths` has one for each axis. With `constant`, one more mode completes the constant field."""

    def __init__(self, points: Array, kernel: str, lengths: Array, terms: int | None, constant: bool) -> None:
        self._points, self._kernel = points, KERNELS[kernel]
        self.nodes = np.arange(len(points)) if len(points) <= _MOST_NODES else _spread_out(points / lengths)
        variances, vectors = np.linalg.eigh(self._correlations(self.nodes, lengths))
        variances, vectors = variances[::-1], vectors[:, ::-1]
        enough = terms or int(np.searchsorted(np.cumsum(variances), _ENOUGH_VARIANCE * len(self.nodes))) + 1
        usable = int(np.sum(variances > _NEGLIGIBLE_MODE * variances[0]))
        self.terms = min(enough, usable, terms or MOST_TERMS, _MOST_NUMBERS // len(points))
        vectors = vectors[:, : self.terms]
        vectors = vectors * np.sign(
            np.linspace(2, 1, len(vectors)) @ vectors + 1e-300
        )  # the same on any machine
        self._whitening = vectors / np.sqrt(variances[: self.terms])
        is_large = len(points) > _MOST_NODES
        self.modes = np.zeros((len(points), self.terms + 1), np.float32 if is_large else float)
        kept = np.empty(len(points))
        for rows in self._chunks(len(self.nodes)):
            values = self._correlations(rows, lengths) @ self._whitening
            kept[rows] = np.square(values).sum(axis=1)
            # Each point gets its full variance back, so that its distribution stays exact.
            self.modes[rows, :-1] = values / np.sqrt(np.maximum(kept[rows, None], 1e-300))
        if kept.min() < 1e-12:
            raise InputError(
                "the length is too short for so many points; check its unit, or give it fewer points"
            )
        self.variance_kept = float(min(kept.mean(), 1))
        self._complete(constant)

    def _complete(self, constant: bool) -> None:
        at_nodes = self.modes[self.nodes, :-1].astype(float)
        if constant:
            weights = np.linalg.lstsq(at_nodes, np.ones(len(at_nodes)))[0]
            rest = 1 - self.values(weights[None])[0]
            constant = bool(np.abs(rest[self.nodes]).max() > 1e-5)
            self.modes[:, -1] = rest
        self.modes = self.modes if constant else self.modes[:, :-1]
        self.at_nodes = self.modes[self.nodes].astype(float)

    def _chunks(self, width: int) -> list[slice]:
        step = max(NUMBERS_AT_ONCE // width, 1)
        return [slice(start, start + step) for start in range(0, len(self._points), step)]

    def _correlations(self, rows: Array | slice, lengths: Array) -> Array:
        distances = scipy.spatial.distance.cdist(
            self._points[rows] / lengths, self._points[self.nodes] / lengths
        )
        return self._kernel(distances)

    def values(self, coefficients: Array) -> Array:
        """The field at all points, for rows of coefficients."""
        count = coefficients.shape[-1]
        return np.concatenate(
            [coefficients @ self.modes[rows, :count].T for rows in self._chunks(count)], axis=-1
        )

    @cached_property
    def projection(self) -> Array:
        """From a field at the nodes to its coefficients."""
        return np.linalg.pinv(self.at_nodes).T

    def factor(self, lengths: Array) -> Array:
        """From standard normal scores to the coefficients of a field with other, longer lengths."""
        variances, vectors = np.linalg.eigh(
            self._whitening.T @ self._correlations(self.nodes, lengths) @ self._whitening
        )
        root = (vectors * np.sqrt(np.maximum(variances, 0))) @ vectors.T
        return root / np.sqrt(np.square(self.at_nodes[:, : self.terms] @ root).sum(axis=1).mean())


class LengthInterpolant:
    """The coefficients for any value of one uncertain length, on the modes of its shortest."""

    def __init__(self, expansion: Expansion, shortest: Array, longest: Array) -> None:
        self._expansion, self._span = expansion, float(np.log(longest / shortest).max())
        self._lengths = np.geomspace(
            shortest, longest, max(int(np.ceil(self._span / np.log(_LENGTH_RATIO))) + 1, 4)
        )
        self._shortest, self._factors = shortest[np.argmax(longest / shortest)], dict[int, Array]()
        self._precision = np.float32 if expansion.terms > _MANY_TERMS else np.float64

    def _factor(self, node: int) -> Array:
        if node not in self._factors:
            self._factors[node] = self._expansion.factor(self._lengths[node]).astype(self._precision)
        return self._factors[node]

    def __call__(self, z: Array, length: Array) -> Array:
        """`length` broadcasts against the rows of `z`."""
        last = len(self._lengths) - 1
        place = last * np.clip(np.log(np.maximum(length / self._shortest, 1)) / (self._span or 1.0), 0, 1)
        first = np.clip(np.floor(place) - 1, 0, last - 3)
        total = np.zeros(np.broadcast_shapes(z.shape, (*place.shape, 1)))
        z, weights = z.astype(self._precision, copy=False), {}
        for node in range(int(first.min()), int(first.max()) + 4):
            others = [np.where(first + k == node, np.inf, first + k) for k in range(4)]
            with np.errstate(invalid="ignore", divide="ignore"):
                lagrange = np.prod(
                    [np.where(np.isinf(at), 1, (place - at) / (node - at)) for at in others], axis=0
                )
            weights[node] = np.where((first <= node) & (node < first + 4), lagrange, 0)
        weights = {node: weight for node, weight in weights.items() if np.abs(weight).max() > 1e-12}
        if place.size == 1 and z.size > z.shape[-1] ** 2 / 8:  # then one product is quicker than four
            return total + z @ sum(weight.item() * self._factor(node) for node, weight in weights.items())
        for node, weight in weights.items():
            total += weight[..., None] * (z @ self._factor(node))
        return total


def _spread_out(points: Array) -> Array:
    """Indices of the nodes, each as far as can be from the earlier ones."""
    axes, chosen, gap = np.ascontiguousarray(points.T), [0], np.full(len(points), np.inf)
    while len(chosen) < _MOST_NODES:
        gap = np.minimum(gap, sum(np.square(axis - axis[chosen[-1]]) for axis in axes))
        chosen.append(int(gap.argmax()))
    return np.unique(chosen)
