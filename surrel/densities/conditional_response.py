"""A response's conditional distribution given the epistemic values, and the p-box that follows from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array, effective_size
from surrel.densities.augmented_space import AugmentedSpace
from surrel.estimators.boxes import minimise_in_boxes, unit_starts
from surrel.estimators.pdem import mixing
from surrel.estimators.pdem.li_chen import LiChenSolution
from surrel.probability.events import LOWER, UPPER

Analytical = Callable[[Array], Any] | None
"""From the model's values to a frozen SciPy distribution of the quantity of interest."""

# Samples over which the slices of several free p-boxes are searched.
SLICE_SAMPLES = 8192
# These bound memory: responses held at once, and values of y in one kernel sum.
_RESPONSES_AT_ONCE, _VALUES_AT_ONCE = 500_000, 256
# The kernel's width, in standard deviations, is this times n^(−1/4). That is narrower than Silverman's rule,
# as representative points are more even than random ones.
_KERNEL_WIDTH, _WIDEST_KERNEL = 0.8, 0.5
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
    """Weighted responses, `size` of them, for any epistemic values e."""

    size: int

    def __init__(self, augmented: AugmentedSpace, analytical: Analytical) -> None:
        self.augmented, self.analytical = augmented, analytical

    def at(self, e: Array) -> tuple[Array, Array]:
        """Responses and weights, a row for each row of `e`."""
        raise NotImplementedError

    def sliced(self, sets: Array, bound: int) -> tuple[Array, Array]:
        """Each point's least response in a slice of the free p-boxes, for the UPPER CDF; or its greatest."""
        raise NotImplementedError

    def cdf(self, y: Array, e: Array) -> Array:
        rows, step = [], max(_RESPONSES_AT_ONCE // (self.size * max(self.augmented.inputs.x_size // 8, 1)), 1)
        for start in range(0, len(e), step):
            for values, weights in zip(*self.at(e[start : start + step]), strict=True):
                if self.analytical:
                    rows.append(self.analytical(values).cdf(y[:, None]) @ weights)
                else:
                    rows.append(_weighted_cdf(y, values, weights))
        return np.clip(rows, 0, 1)

    def pdf(self, y: Array, e: Array) -> Array:
        (values,), (weights,) = self.at(e[None])
        if self.analytical:
            return np.maximum(self.analytical(values).pdf(y[:, None]) @ weights, 0)
        # Each point's Dirac mass is smoothed, and the points drawn in so that the variance stays.
        mean = weights @ values
        std = np.sqrt(max(weights @ (values - mean) ** 2, 0)) or 1e-9 * (abs(mean) or 1.0)
        width = min(_KERNEL_WIDTH * effective_size(np.abs(weights)) ** -0.25, _WIDEST_KERNEL)
        centres = mean + (values - mean) * np.sqrt(1 - width**2)
        rows = [
            np.exp(-0.5 * ((part[:, None] - centres) / (width * std)) ** 2) @ weights
            for part in np.array_split(y, len(y) // _VALUES_AT_ONCE + 1)
        ]
        return np.maximum(np.concatenate(rows), 0) / (width * std * np.sqrt(2 * np.pi))

    def thresholds(self, count: int) -> Array:
        """Values of y that cover the response under all epistemic values, out into both tails."""
        values = self.at(self.augmented.from_unit(unit_starts(len(self.augmented.lower), _RANGE_STARTS)))[0]
        if self.analytical:
            some = values.ravel()[:: values.size // _RANGE_RESPONSES + 1]
            values = self.analytical(some).ppf(ndtr(np.linspace(-_RANGE_SCORE, _RANGE_SCORE, 91))[:, None])
        levels = np.quantile(values, np.linspace(0, 1, count // 2))
        pad = 0.01 * np.ptp(levels) or 1e-6 * (abs(levels[0]) or 1.0)
        return np.unique(np.r_[levels, np.linspace(levels[0] - pad, levels[-1] + pad, count // 2)])

    def _given_sets(self, y: Array, sets: Array, coarse: bool) -> Array:
        """The lower and upper CDF (first axis) for each row of values of the sets."""
        boxes = self.augmented.boxes
        if not boxes:
            return np.broadcast_to(self.cdf(y, sets), (2, len(sets), len(y)))
        if len(boxes) > 1:
            return np.array(
                [[_weighted_cdf(y, *self.sliced(row, bound)) for row in sets] for bound in (LOWER, UPPER)]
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

    def pbox(self, y: Array, alpha: float, coarse: bool = False) -> tuple[Array, Array]:
        """The lower and upper CDF (first axis) at a membership level, and the sets' values that give each.

        A `coarse` one ignores constraints on moments, and takes fewer values of a free p-box.
        """
        augmented = self.augmented
        lower, upper = (end[augmented.sets] for end in augmented.parameters.box(alpha))
        count = _GRID_WITH_BOXES if augmented.boxes else min(_GRID_OF_ONE * len(lower) ** 2, _LARGEST_GRID)
        sets = np.unique(lower + unit_starts(len(lower), count) * (upper - lower), axis=0)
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


@dataclass(frozen=True)
class Solution:
    """What M-PDEM has found. Only runs of the model itself give the last two."""

    response: ConditionalResponse
    label: str
    pf_bounds: list[list[float]] | None = None
    li_chen: dict[str, LiChenSolution] = field(default_factory=dict)
    point_weights: Callable[[Any], Array] | None = None
    """From epistemic values to the weight of each representative point."""


def _weighted_cdf(y: Array, values: Array, weights: Array) -> Array:
    order = np.argsort(values)
    cumulated = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(y, values[order], cumulated, left=0, right=1)
