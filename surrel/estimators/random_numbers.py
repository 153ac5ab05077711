"""Common random numbers: the same points for the same key, whoever asks.

Estimates at two values of θ then share their sampling error, so that their difference is smooth.
"""

from enum import IntEnum

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array, Rng, sobol

# About 100 MB. Batches beyond it are drawn again when they are asked for.
_CACHED_NUMBERS = 12_000_000


class Stream(IntEnum):
    """Each use of the seed has a stream of its own, so that no use disturbs another."""

    BATCHES = 0
    SUBSET_CHAINS = 1
    INITIAL_DESIGN = 2
    REPLACEMENT_RUNS = 3
    NEXT_RUN = 4
    MULTISTART = 5
    FOCAL_ELEMENTS = 6
    REPRESENTATIVE_POINTS = 7
    IMAGINED_TESTS = 8
    MODEL_SAMPLES = 9
    SUBSPACE = 10
    QUANTILES = 11
    RESAMPLED_SUITES = 12
    SCREENING = 13


class FirstBatch(IntEnum):
    """Where the batch numbers of each use begin; those of the estimates of pf begin at 0."""

    THETA = 500
    SOBOL_INDICES = 700
    PROBES = 600_000
    COMPARISONS = 700_000
    QUANTILES = 800_000
    SCOUTS = 900_000
    CROSS_ENTROPY = 1_000_000
    MODEL_SAMPLES = 2_000_000


class CommonRandomNumbers:
    def __init__(self, seed: int) -> None:
        self.seed = seed
        self._batches: dict[tuple[int, int], tuple[Array, Array]] = {}
        self._cached = 0

    def rng(self, stream: Stream, *key: int) -> Rng:
        return np.random.default_rng([self.seed, stream.value, *key])

    def batch(self, number: int, size: int, dimension: int) -> tuple[Array, Array]:
        """One scrambled Sobol set: a uniform column to choose among alternatives, and normal columns."""
        key = number, dimension
        if key in self._batches and len(self._batches[key][0]) >= size:
            chooser, normal = self._batches[key]
            return chooser[:size], normal[:size]
        unit = sobol(size, dimension + 1, self.rng(Stream.BATCHES, number))
        batch = unit[:, 0].copy(), ndtri(unit[:, 1:])
        if self._cached + unit.size <= _CACHED_NUMBERS:
            self._batches[key], self._cached = batch, self._cached + unit.size
        return batch

    def normal(self, number: int, size: int, dimension: int) -> Array:
        """The normal columns of a batch."""
        return self.batch(number, size, dimension)[1]
