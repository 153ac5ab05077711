"""Old runs on a grid. They predict one another exactly, and cannot show what happens between their levels."""

import numpy as np

from surrel.arrays import Array

# Each further power of an input, in standard units, may weigh a fifth of the one before; up to the 7th.
_DECAY, _MOST_LEVELS = 5, 7


class Grid:
    """The inputs that vary freely in the `sample`, but take few values in the runs at `x`."""

    def __init__(self, sample: Array, x: Array, outputs: Array) -> None:
        self.axes = []
        for column in np.flatnonzero(np.count_nonzero(np.diff(np.sort(x.T)), axis=1) < _MOST_LEVELS):
            levels, places, counts = np.unique(x[:, column], return_inverse=True, return_counts=True)
            if 1 < len(levels) <= len(x) / 3 and len(np.unique(sample[:, column])) > len(sample) / 2:
                slope = np.ptp(np.bincount(places, outputs) / counts) / np.ptp(levels)
                self.axes.append((column, levels, slope, _DECAY * sample[:, column].std()))

    def error(self, x: Array) -> Array:
        """The size of the first powers that the levels cannot show."""
        terms = [b * s * np.prod((x[:, j, None] - levels) / s, axis=1) for j, levels, b, s in self.axes]
        return np.linalg.norm(terms, axis=0)
