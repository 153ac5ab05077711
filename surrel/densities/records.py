"""A solution as plain data, for results and their figures."""

from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.densities.conditional_response import ConditionalResponse
from surrel.densities.histories import Histories

# Values of the response in a p-box. With constraints on moments, each costs two linear programmes.
_THRESHOLDS, _CONSTRAINED_THRESHOLDS = 800, 100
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
    places = augmented.shown_places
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


def with_pf_bounds(y: Array, cdfs: Array, pf: Array) -> Array:
    """One CDF bound at each level, held to pf at 0, which is found more exactly."""
    return np.where(
        y < 0, np.minimum(cdfs, pf[:, None]), np.where(y > 0, np.maximum(cdfs, pf[:, None]), pf[:, None])
    )


def evolving_density(histories: Histories, analysed: str | None, allowed: float) -> dict[str, Any] | None:
    """At the nominal values: of the history that was analysed, or else of the first, if good enough."""
    name = analysed or next((name for name, y in histories.responses.items() if y.shape[1] > 1), None)
    if name is None or name not in histories.responses or (not analysed and histories.error(name) > allowed):
        return None
    every = histories.responses[name].shape[1] // _DRAWN_STEPS + 1
    y, density = histories.pdf(name, histories.augmented.vector(None), _DRAWN_VALUES, every)
    return {"response": name, "every": every, "y": y.tolist(), "pdf": np.float32(density).round(8).tolist()}
