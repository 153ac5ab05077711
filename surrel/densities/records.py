"""A solution as plain data, for results and their figures."""

from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.densities.conditional_response import ConditionalResponse, Solution

# Values of the response in a p-box. With constraints on moments, each costs two linear programmes.
_THRESHOLDS, _CONSTRAINED_THRESHOLDS = 800, 100
# A free p-box's range reaches far into its tails, so its densities are shown this share inside the ends.
_INSIDE_FREE_PBOX = 0.25
# A density is drawn at so many values, between these tails; a history at no more than so many steps.
_DRAWN_VALUES, _DRAWN_TAIL, _DRAWN_STEPS = 200, 1e-4, 150


def nested_pboxes(response: ConditionalResponse, alphas: Array) -> tuple[Array, Array, Array]:
    """Values y, with 0 among them if it is in range, and a row of the lower and upper CDF for each level."""
    y = response.thresholds(_CONSTRAINED_THRESHOLDS if response.augmented.has_moments else _THRESHOLDS)
    if y[0] < 0 < y[-1]:
        y = np.union1d(y, [0.0])
    innermost_first = np.array([response.pbox(y, alpha)[0] for alpha in alphas])[::-1]
    lower, upper = np.minimum.accumulate(innermost_first[:, 0]), np.maximum.accumulate(innermost_first[:, 1])
    return y, lower[::-1], upper[::-1]


def conditional_densities(response: ConditionalResponse, y: Array) -> list[dict[str, Any]]:
    """The density at the nominal epistemic values, and with all of them low and all high."""
    augmented = response.augmented
    if response.size == 1 and not response.analytical:
        return []
    places = np.zeros((1, 0))
    if augmented.names:
        shares = np.r_[np.zeros(len(augmented.sets)), np.full(len(augmented.boxes), _INSIDE_FREE_PBOX)]
        inward = shares * (augmented.upper - augmented.lower)
        places = np.unique(
            [augmented.lower + inward, augmented.vector(None), augmented.upper - inward], axis=0
        )
    cdf = response.cdf(y, places)
    shown = y[(cdf.max(axis=0) > _DRAWN_TAIL) & (cdf.min(axis=0) < 1 - _DRAWN_TAIL)]
    shown = shown if len(shown) > 1 else y
    grid = np.linspace(shown[0], shown[-1], _DRAWN_VALUES)
    return [
        {
            "theta": dict(zip(augmented.names, e.tolist(), strict=True)),
            "y": grid.tolist(),
            "pdf": response.pdf(grid, e).tolist(),
        }
        for e in places
    ]


def evolving_density(solution: Solution) -> dict[str, Any] | None:
    """That of the first time history, at the nominal epistemic values."""
    for name, li_chen in solution.li_chen.items():
        if len(li_chen.starts) > 1 and solution.point_weights:
            every = len(li_chen.starts) // _DRAWN_STEPS + 1
            density = np.maximum(li_chen.total(solution.point_weights(None))[::every], 0)
            return {
                "response": name,
                "every": every,
                "y": li_chen.grid.tolist(),
                "pdf": np.float32(density).round(8).tolist(),
            }
    return None
