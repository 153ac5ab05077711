"""The one-dimensional Li-Chen equations ∂p/∂t + ḣ(t)·∂p/∂y = 0, one for each point and response.

They are solved by path integration, as in Luo et al. (3.2, step 3). The speed ḣ does not depend on y, so each
step carries a point's density along its characteristic unchanged: there is no numerical diffusion, however
long the history. The Dirac mass that it starts from (equation 22) is given a narrow normal profile, as the
point stands for a whole cell of the inputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtri

from surrel.arrays import Array, effective_size
from surrel.estimators.pdem.grid import HALF_RANGE, StretchedGrid

_CELLS = 651
_CENTRES, _CELL = np.linspace(-HALF_RANGE, HALF_RANGE, _CELLS, retstep=True)
_EDGES = np.r_[_CENTRES - _CELL / 2, HALF_RANGE + _CELL / 2]
# The profile's width for a CDF, times n^(−1/3): enough to join the points, and too little to bias it.
_CDF_WIDTH = 0.25
# The widths that are tried for a density, each √2 times the next.
_WIDTHS = 0.8 * 2 ** (-np.arange(12) / 2)
# A joint density of m responses takes this times n^(−1/(m + 3)). That is narrower than Silverman's rule, as
# representative points are more even than random ones.
_JOINT_WIDTH = 0.7
# Beyond this share of the points from either end, their CDF is too rough to rank values of θ by.
_INNER = 0.01


@dataclass(frozen=True)
class LiChenSolution:
    """Where each point's density (rows) is centred at each step (columns)."""

    paths: Array

    def __post_init__(self) -> None:
        if not np.isfinite(self.paths[:, -1]).all():  # a running sum keeps any earlier NaN
            raise FloatingPointError("A Li-Chen solution is not finite.")

    @classmethod
    def solve(cls, start: Array, speeds: Array) -> "LiChenSolution":
        """From each point's first value, and its ḣ in each step of unit length."""
        return cls(np.cumsum(np.column_stack([start, speeds]), axis=1))

    @classmethod
    def of_history(cls, histories: Array) -> "LiChenSolution":
        return cls.solve(histories[:, 0], np.diff(histories, axis=1))

    @classmethod
    def of_virtual_process(cls, values: Array) -> "LiChenSolution":
        """The process τ·value, which ends in an extreme, a scalar or an epistemic value (equation 26)."""
        return cls.solve(np.zeros(len(values)), values[:, None])

    def density(self, weights: Array, step: int = -1) -> "Density":
        return Density(self.paths[:, step], weights)

    def log_profiles(self, at: Array, width: float) -> Array:
        """The log of each point's density (columns) at the end, up to a constant, on an unstretched grid."""
        return -0.5 * ((at[:, None] - self.paths[:, -1]) / width) ** 2


class Density:
    """The sum of the points' solutions at one step, with these weights (equation 24)."""

    def __init__(self, centres: Array, weights: Array) -> None:
        self._counts = weights != 0
        self.centres, self.weights = centres[self._counts], weights[self._counts]

    @cached_property
    def grid(self) -> StretchedGrid:
        return StretchedGrid(self.centres, self.weights)

    def _cell_masses(self, width: float, weights: Array) -> Array:
        """The centres are drawn in by as much as the profiles spread them."""
        place = (self.grid.places * np.sqrt(1 - width**2) + HALF_RANGE) / _CELL
        cell = np.minimum(place.astype(int), _CELLS - 2)
        masses = np.bincount(cell, weights * (cell + 1 - place), _CELLS)
        masses += np.bincount(cell + 1, weights * (place - cell), _CELLS)
        return gaussian_filter1d(masses, width / _CELL, truncate=5)

    def _cumulated(self, masses: Array, y: Array) -> tuple[Array, float]:
        """The CDF, and the mass within the support by which it was divided."""
        below = np.maximum.accumulate(np.r_[0, np.cumsum(masses)])
        first, last = np.interp(self.grid(np.array(self.grid.support)), _EDGES, below)
        return (np.interp(self.grid(y), _EDGES, below) - first) / (last - first), last - first

    def cdf(self, y: Array) -> Array:
        if len(self.centres) == 1:  # equation 10
            return (y >= self.centres[0]).astype(float)
        width = _CDF_WIDTH * effective_size(np.abs(self.weights)) ** (-1 / 3)
        return self._cumulated(self._cell_masses(width, self.weights), y)[0]

    def score(self, y: float) -> float:
        """The normal score of the CDF, continued in a straight line beyond the points."""
        ends, spread = np.quantile(self.centres, [_INNER, 1 - _INNER]), self.centres.std() or 1e-300
        within = np.clip(y, *ends)
        return float(ndtri(np.clip(self.cdf(within[None]).item(), 1e-12, 1 - 1e-12)) + (y - within) / spread)

    def pdf(self, y: Array, width: float) -> Array:
        masses = np.maximum(self._cell_masses(width, self.weights), 0)
        within = self._cumulated(masses, y[:0])[1]
        return np.interp(self.grid(y), _CENTRES, masses) / (_CELL * within) * self.grid.stretch(y)

    def cell_means(self, edges: Array, width: float) -> Array:
        """The mean of the density between neighbouring edges."""
        masses = np.maximum(self._cell_masses(width, self.weights), 0)
        return np.diff(self._cumulated(masses, edges)[0]) / np.diff(edges)

    def best_width(self, halves: Array) -> tuple[float, float]:
        """The profile with the least error, and that error as a share of the probability that is misplaced.

        Rows of `halves` part the points in two, which shows the noise. A width's bias shows in how far its
        density differs, beyond that noise, from that of half the width.
        """
        signs = np.where(halves[:, self._counts], 1.0, -1.0)
        signs -= (signs @ self.weights)[:, None]
        masses = np.array([self._cell_masses(width, self.weights) for width in _WIDTHS])
        noise = np.array([[self._cell_masses(w, self.weights * row) for w in _WIDTHS] for row in signs])

        def misplaced(differences: Array) -> Array:
            return np.abs(differences).sum(axis=-1) / 2

        apart = misplaced(masses[:-2] - masses[2:])
        by_chance = misplaced(noise[:, :-2] - noise[:, 2:]).mean(axis=0)
        # The bias grows with the square of the width, so half the width keeps a quarter of it.
        bias = 4 / 3 * np.sqrt(np.maximum(apart**2 - by_chance**2, 0))
        bias = np.maximum.accumulate(bias[::-1])[::-1]
        errors = np.hypot(bias, misplaced(noise[:, :-2]).mean(axis=0))
        return float(_WIDTHS[errors.argmin()]), float(errors.min())

    def of_each_point(self, y: Array, width: float) -> Array:
        """Every point's own density (last axis) at the values `y`."""
        apart = (self.grid(y)[..., None] - self.grid.places * np.sqrt(1 - width**2)) / width
        return np.exp(-0.5 * apart**2) / (width * np.sqrt(2 * np.pi)) * self.grid.stretch(y)[..., None]


def joint_density(densities: Sequence[Density], values: Sequence[Array]) -> Array:
    """Equations 23 and 24: the weighted sum over points of the product of their one-dimensional densities."""
    weights = densities[0].weights
    width = _JOINT_WIDTH * effective_size(np.abs(weights)) ** (-1 / (len(densities) + 3))
    columns = [np.ravel(y) for y in np.broadcast_arrays(*values)]
    found, at_once = np.empty(len(columns[0])), max(2**20 // len(weights), 1)
    for start in range(0, len(found), at_once):
        rows = slice(start, start + at_once)
        each = [density.of_each_point(y[rows], width) for density, y in zip(densities, columns, strict=True)]
        found[rows] = np.prod(each, axis=0) @ weights
    return np.maximum(found, 0).reshape(np.broadcast_shapes(*(np.shape(y) for y in values)))
