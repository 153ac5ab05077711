"""A response's conditional distribution given the epistemic values, and the p-box that follows from it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array
from surrel.densities.augmented_space import AugmentedSpace
from surrel.estimators.boxes import minimise_in_boxes, unit_starts
from surrel.estimators.pdem import mixing
from surrel.estimators.pdem.li_chen import Density, LiChenSolution
from surrel.probability.events import LOWER, UPPER

Analytical = Callable[[Array], Any] | None
"""From the model's values to a frozen SciPy distribution of the quantity of interest."""

# Samples over which the slices of several free p-boxes are searched.
SLICE_SAMPLES = 8192
# Responses that are held at once.
_RESPONSES_AT_ONCE = 500_000
# A density's error is below this many times its expected size, 19 times in 20.
_UNLUCKY = 1.5
# The range of the response is found from so many epistemic values; with an analytical density, from so many
# responses, each taken out to this normal score.
_RANGE_STARTS, _RANGE_RESPONSES, _RANGE_SCORE = 33, 500, 4.5
# Values of a single free p-box: where each costs one response, where there is much else to vary, and else.
_FINE_NODES, _COARSE_NODES, NODES = 2000, 100, 300
# The grid over the sets: 17 values of one, 8 by 8 of two, and at most 81 in all; 5 beside free p-boxes.
_GRID_OF_ONE, _LARGEST_GRID, _GRID_WITH_BOXES = 17, 81, 5
# A grid of several sets could miss an extreme, so the bounds are optimised where they have these values.
_POLISHED_LEVELS = (0.02, 0.5, 0.98)


class ConditionalResponse:
    """Weighted responses for any epistemic values e."""

    halves: Array
    """Rows that each part the points in two."""

    def __init__(self, augmented: AugmentedSpace, analytical: Analytical) -> None:
        self.augmented, self.analytical = augmented, analytical
        self._widths: dict[bytes, float] = {}

    @property
    def size(self) -> int:
        return self.halves.shape[1]

    def at(self, e: Array) -> tuple[Array, Array]:
        """Responses and weights, a row for each row of `e`."""
        raise NotImplementedError

    def sliced(self, sets: Array, bound: int) -> tuple[Array, Array]:
        """Each point's least response in a slice of the free p-boxes, for the UPPER CDF; or its greatest."""
        raise NotImplementedError

    def _rows(self, e: Array) -> Iterator[tuple[Array, Array]]:
        step = max(_RESPONSES_AT_ONCE // (self.size * max(self.augmented.inputs.x_size // 8, 1)), 1)
        for start in range(0, len(e), step):
            yield from zip(*self.at(e[start : start + step]), strict=True)

    def densities(self, e: Array) -> Iterator[Density]:
        """The conditional one for each row of `e`."""
        return (_density(values, weights) for values, weights in self._rows(e))

    def cdf(self, y: Array, e: Array) -> Array:
        if self.analytical:  # it stands in for each point's Li-Chen solution, as in section 4.1
            return np.clip(
                [self.analytical(v).cdf(y[:, None]) @ weights for v, weights in self._rows(e)], 0, 1
            )
        return np.array([density.cdf(y) for density in self.densities(e)])

    def pdf(self, y: Array, e: Array) -> Array:
        if self.analytical:
            ((values, weights),) = self._rows(e[None])
            return np.maximum(self.analytical(values).pdf(y[:, None]) @ weights, 0)
        (density,) = self.densities(e[None])
        return density.pdf(y, density.best_width(self.halves)[0])

    def pdf_error(self, e: Array) -> float:
        """The share of the probability that the density puts in the wrong place, for want of points."""
        (density,) = self.densities(e[None])
        return _UNLUCKY * density.best_width(self.halves)[1]

    def width(self, e: Array) -> float:
        """From the 10% to the 90% value of the response."""
        if e.tobytes() not in self._widths:
            ((values,), (weights,)) = self.at(e[None])
            ends = np.quantile(values, [0.1, 0.9], weights=np.abs(weights), method="inverted_cdf")
            self._widths[e.tobytes()] = float(np.ptp(ends))
        return self._widths[e.tobytes()]

    def thresholds(self, count: int) -> Array:
        """Values of y that cover the response under all epistemic values, out into both tails."""
        values = self.at(self.augmented.from_unit(unit_starts(len(self.augmented.lower), _RANGE_STARTS)))[0]
        if self.analytical:
            some = values.ravel()[:: values.size // _RANGE_RESPONSES + 1]
            values = self.analytical(some).ppf(ndtr(np.linspace(-_RANGE_SCORE, _RANGE_SCORE, 91))[:, None]).T
        # Where a bound rises, and where the distributions between them do.
        levels = np.linspace(0, 1, count // 6)
        each, pooled = np.quantile(values, levels, axis=1), np.quantile(values, levels)
        pad = 0.01 * np.ptp(pooled) or 1e-6 * (abs(pooled[0]) or 1.0)
        even = np.linspace(pooled[0] - pad, pooled[-1] + pad, count // 2)
        return np.unique(np.r_[each.min(axis=1), each.max(axis=1), pooled, even])

    def _given_sets(self, y: Array, sets: Array, coarse: bool) -> Array:
        """The lower and upper CDF (first axis) for each row of values of the sets."""
        boxes = self.augmented.boxes
        if not boxes:
            return np.broadcast_to(self.cdf(y, sets), (2, len(sets), len(y)))
        if len(boxes) > 1:
            return np.array(
                [[_density(*self.sliced(row, bound)).cdf(y) for row in sets] for bound in (LOWER, UPPER)]
            )
        (box,) = boxes
        constrained = box.has_moments and not coarse
        if self.size == 1 and not constrained:
            count = _FINE_NODES
        elif sets.shape[1] or coarse:
            count = _COARSE_NODES
        else:
            count = NODES
        nodes, mix = mixing.nodes_of(box, count), mixing.by_programme if constrained else mixing.by_slices
        found = [mix(box, nodes, self.cdf(y, np.c_[np.tile(row, (len(nodes), 1)), nodes])) for row in sets]
        return np.swapaxes(found, 0, 1)

    def grid_of_sets(self, alpha: float) -> Array:
        augmented = self.augmented
        lower, upper = (end[augmented.sets] for end in augmented.parameters.box(alpha))
        count = _GRID_WITH_BOXES if augmented.boxes else min(_GRID_OF_ONE * len(lower) ** 2, _LARGEST_GRID)
        return np.unique(lower + unit_starts(len(lower), count) * (upper - lower), axis=0)

    def pbox(self, y: Array, alpha: float, coarse: bool = False) -> tuple[Array, Array]:
        """The lower and upper CDF (first axis) at a membership level, and the sets' values that give each.

        A `coarse` one ignores constraints on moments, and takes fewer values of a free p-box.
        """
        augmented = self.augmented
        lower, upper = (end[augmented.sets] for end in augmented.parameters.box(alpha))
        sets = self.grid_of_sets(alpha)
        found = self._given_sets(y, sets, coarse)
        if len(lower) > 1 and (upper > lower).any() and not augmented.boxes:
            polished = self._polished(y, sets, found[0], lower, upper)
            sets = np.vstack([sets, polished])
            found = np.concatenate([found, self._given_sets(y, polished, coarse)], axis=1)
        bounds = np.maximum.accumulate(np.clip([found[0].min(axis=0), found[1].max(axis=0)], 0, 1), axis=1)
        return bounds, sets[[found[0].argmin(axis=0), found[1].argmax(axis=0)]]

    def _polished(self, y: Array, sets: Array, cdfs: Array, lower: Array, upper: Array) -> Array:
        """Further values of the sets, optimised from the best of those that gave the `cdfs`."""
        width, polished = np.where(upper > lower, upper - lower, 1), []
        for bound, envelope in ((LOWER, cdfs.min(axis=0)), (UPPER, cdfs.max(axis=0))):
            for column in np.searchsorted(envelope, _POLISHED_LEVELS).clip(0, len(y) - 1):
                start = (sets[(bound * cdfs[:, column]).argmax()] - lower) / width

                def loss(trials: Array, bound: int = bound, at: Array = y[[column]]) -> Array:
                    return -bound * self.cdf(at, trials[0]).T

                polished.append(minimise_in_boxes(loss, lower[None], upper[None], start[None])[0][0])
        return np.array(polished)


def _density(values: Array, weights: Array) -> Density:
    return LiChenSolution.of_virtual_process(values).density(weights)
