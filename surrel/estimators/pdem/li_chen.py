"""The one-dimensional Li-Chen equations ∂p/∂t + ḣ(t)·∂p/∂y = 0, one for each point and response."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array

# Cells that travel with each point: room for its mass to diffuse over a long history.
_WINDOW = 20


def advect(masses: Array, courant: Array) -> Array:
    """One conservative TVD step (Lax-Wendroff, superbee limiter) for each row, with |courant| <= 1."""
    backward = (courant < 0)[:, None]
    p, c = np.where(backward, masses[:, ::-1], masses), np.abs(courant)[:, None]
    jumps = np.diff(p, axis=1, prepend=0)
    behind, ahead = jumps[:, :-1], jumps[:, 1:]
    small, large = np.minimum(np.abs(behind), np.abs(ahead)), np.maximum(np.abs(behind), np.abs(ahead))
    slope = np.where(behind * ahead > 0, np.sign(ahead) * np.minimum(2 * small, large), 0)
    flux = c * (p[:, :-1] + 0.5 * (1 - c) * slope)
    p = np.maximum(p - np.diff(flux, axis=1, prepend=0, append=0), 0)
    return np.where(backward, p[:, ::-1], p)


@dataclass(frozen=True)
class LiChenSolution:
    """Every point's density of one response at every step, each on a window of cells that travels with it."""

    origin: float
    width: float
    cells: int
    starts: Array
    """Shape (steps, points): the first cell of each window."""
    masses: Array
    """Shape (steps, points, window)."""

    @classmethod
    def solve(cls, histories: Array, cells: int) -> "LiChenSolution":
        """From the response at each point (rows) and step (columns); a scalar response has one step."""
        width = float(np.ptp(histories)) / cells or 1e-6 * (abs(float(histories.flat[0])) or 1.0)
        origin = float(histories.min()) - (_WINDOW // 2 + 1) * width
        place = (histories.T - origin) / width
        starts = np.floor(place).astype(int) - _WINDOW // 2
        within = place - starts
        masses = np.empty((*place.shape, _WINDOW))
        # The Dirac mass of equation 22, as narrow as the cells can carry it.
        masses[0] = np.exp(-0.5 * (np.arange(_WINDOW) + 0.5 - within[0, :, None]) ** 2)
        masses[0] /= masses[0].sum(axis=1, keepdims=True)
        for step in range(1, len(place)):
            # The window moves by whole cells, and only the remainder is differenced: any speed is stable.
            masses[step] = advect(masses[step - 1], within[step] - within[step - 1])
        return cls(origin, width, cells + _WINDOW + 3, starts, masses)

    @property
    def grid(self) -> Array:
        return self.origin + (np.arange(self.cells) + 0.5) * self.width

    def total(self, weights: Array) -> Array:
        """The density at each step (rows) on `grid`, with the points so weighted."""
        rows = [
            np.bincount(
                (start[:, None] + np.arange(_WINDOW)).ravel(), (mass * weights[:, None]).ravel(), self.cells
            )
            for start, mass in zip(self.starts, self.masses, strict=True)
        ]
        return np.array(rows) / self.width

    def each(self, y: Array, step: int) -> Array:
        """Every point's density (last axis) at the values `y`."""
        step = step if len(self.starts) > 1 else 0
        cell = np.floor((y[..., None] - self.origin) / self.width).astype(int) - self.starts[step]
        inside = (cell >= 0) & (cell < _WINDOW)
        return (
            inside * self.masses[step, np.arange(cell.shape[-1]), np.clip(cell, 0, _WINDOW - 1)] / self.width
        )


def joint_density(
    solutions: Mapping[str, LiChenSolution], values: Mapping[str, Array], step: int, weights: Array
) -> Array:
    """Equations 23 and 24: the weighted sum over points of the product of their one-dimensional densities."""
    product = np.ones(len(weights))
    for name, y in values.items():
        product = product * solutions[name].each(y, step)
    return product @ weights
