"""Common random numbers: the same batch for the same key, whoever asks."""

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array, Rng, sobol

_CACHED_NUMBERS = 12_000_000


class Points:
    def __init__(self, seed: int) -> None:
        self.seed = seed
        self._batches: dict[tuple[int, int], tuple[Array, Array]] = {}
        self._cached = 0

    def rng(self, *key: int) -> Rng:
        return np.random.default_rng([self.seed, *key])

    def batch(self, number: int, size: int, dimension: int) -> tuple[Array, Array]:
        """One scrambled Sobol set: a uniform column to choose among alternatives, and normal columns."""
        key = number, dimension
        if key in self._batches and len(self._batches[key][0]) >= size:
            chooser, normal = self._batches[key]
            return chooser[:size], normal[:size]
        unit = sobol(size, dimension + 1, self.rng(0, number))
        batch = unit[:, 0].copy(), ndtri(unit[:, 1:])
        if self._cached + unit.size <= _CACHED_NUMBERS:
            self._batches[key], self._cached = batch, self._cached + unit.size
        return batch
