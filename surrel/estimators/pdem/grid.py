"""The coordinate ξ(y) in which the Li-Chen equations are solved.

Even cells in y would blur the end of a support, and leave a heavy tail empty. ξ is roughly the normal score
of y, so cells are narrow where the points are dense. It need not be exact: any rising ξ(y) is a valid grid.
"""

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.special import ndtri

from surrel.arrays import Array

# Knots are so far apart in ξ. Nearer ones would put the points' noise into the grid.
_KNOT_SPACING = 0.7
# Each span is then cut in so many parts, or the density would ripple from knot to knot.
_PARTS = 6
# The grid ends so far beyond the outermost points, and those lie within this reach.
_BEYOND, _REACH = 0.5, 6.0
HALF_RANGE = _REACH + _BEYOND
# Equal responses are parted by this share of their size, so that an atom is a narrow density.
_PARTING = 1e-11
# An atom with more than this probability has knots at its ends.
_ATOM = 0.005


class StretchedGrid:
    """Fitted to weighted responses, whose own coordinates are `places`. No density lies beyond it."""

    def __init__(self, values: Array, weights: Array) -> None:
        order = np.argsort(values)
        y, mass = values[order], weights[order]
        # Weights near the end of an interval may be negative.
        below = np.maximum.accumulate(np.cumsum(mass) - mass / 2)
        least = max(np.abs(mass[[0, -1]]).min() / 2, 1e-9)
        scores = ndtri(np.clip(below, least, 1 - least)).clip(-_REACH, _REACH)
        size = _PARTING * (np.abs(y[[0, -1]]).max() or 1.0)
        ties = np.diff(y) < size / len(y)
        ends = _ends_of_atoms(ties, mass) if ties.any() else np.zeros(0, dtype=int)
        if ties.any():
            y = y + size * np.linspace(-1, 1, len(y))
        count = int(np.ptp(scores) / _KNOT_SPACING) + 2
        rows = np.searchsorted(scores, np.linspace(scores[0], scores[-1], count)).clip(0, len(y) - 1)
        rows = np.union1d(np.r_[0, rows, len(y) - 1], ends)
        # A support ends about as far beyond the last point as that lies from the one before.
        gaps = np.maximum([y[min(1, len(y) - 1)] - y[0], y[-1] - y[max(len(y) - 2, 0)]], size)
        knots = np.r_[y[0] - gaps[0], y[rows], y[-1] + gaps[1]]
        levels = np.r_[scores[0] - _BEYOND, scores[rows], scores[-1] + _BEYOND]
        knots, levels = _subdivided(knots, levels + 1e-6 * np.arange(len(levels)))
        rising = np.r_[True, np.diff(np.maximum.accumulate(knots)) > 0]
        self._curve = PchipInterpolator(knots[rising], levels[rising])
        self.support = knots[0], knots[-1]
        self.places = np.empty(len(y))
        self.places[order] = self._curve(y)

    def __call__(self, y: Array) -> Array:
        return self._curve(np.clip(y, *self.support))

    def stretch(self, y: Array) -> Array:
        """dξ/dy."""
        inside = (y >= self.support[0]) & (y <= self.support[1])
        return np.where(inside, np.maximum(self._curve(np.clip(y, *self.support), 1), 0), 0)


def _subdivided(y: Array, levels: Array) -> tuple[Array, Array]:
    """With further knots along y(ξ), which is smooth even where ξ(y) is not, as at the end of a support."""
    if len(y) < 6:
        return y, levels
    inner, at = y[1:-1], levels[1:-1]
    rises, steps = np.diff(inner), np.diff(at)
    secants = rises / steps
    gentler = np.minimum(np.r_[secants[0], secants], np.r_[secants, secants[-1]])
    # Slopes of at most three times the secants keep a cubic rising (Hyman, 1983).
    slopes = np.clip(CubicSpline(at, inner)(at, 1), gentler / 3, 3 * gentler)
    t = np.arange(_PARTS)[:, None] / _PARTS
    bend = steps * t * (1 - t) * ((1 - t) * slopes[:-1] - t * slopes[1:])
    between = inner[:-1] + rises * t**2 * (3 - 2 * t) + bend
    return np.r_[y[0], between.T.ravel(), y[-2:]], np.r_[
        levels[0], (at[:-1] + t * steps).T.ravel(), levels[-2:]
    ]


def _ends_of_atoms(ties: Array, mass: Array) -> Array:
    firsts = np.flatnonzero(np.r_[True, ~ties])
    lasts = np.r_[firsts[1:], len(mass)] - 1
    is_atom = (np.add.reduceat(mass, firsts) > _ATOM) & (lasts > firsts)
    return np.r_[firsts[is_atom], lasts[is_atom]]
