"""The least value of a cheap function in each of many boxes at once."""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np

from surrel.arrays import Array, sobol


@cache
def unit_starts(dimension: int, count: int) -> Array:
    """About `count` points of the unit cube, the centre first: a grid, or corners and scattered points."""
    nodes = int((count + 0.5) ** (1 / max(dimension, 1)))
    if nodes >= 3:
        points = np.array(list(product(np.linspace(0, 1, nodes), repeat=dimension)))
    else:
        scattered = sobol(count, dimension, np.random.default_rng(0))
        corners = np.unique(scattered.round(), axis=0)
        if 2**dimension > count:  # they cannot all be tried, so half the places go to the inside
            corners = corners[::2]
        points = np.vstack([corners, scattered[: count // 2]])
    return np.vstack([np.full(dimension, 0.5), points[(points != 0.5).any(axis=1)]])


def starts_in_box(lower: Array, upper: Array, count: int, first: Array | None = None) -> Array:
    """`unit_starts` in the coordinates that vary, after the place of any `first` point."""
    varying = upper > lower
    scattered = unit_starts(int(varying.sum()), count)
    if first is not None:
        scattered = np.vstack([((first - lower)[varying] / (upper - lower)[varying]).clip(0, 1), scattered])
    starts = np.zeros((len(scattered), len(lower)))
    starts[:, varying] = scattered
    return starts


def minimise_in_boxes(
    f: Callable[[Array], Array],
    lower: Array,
    upper: Array,
    starts: Array,
    sweeps: int = 2,
    nodes: int = 5,
    polish: int = 0,
) -> tuple[Array, Array]:
    """The place and value of the minimum in each box (a row of `lower` and `upper`).

    `f` maps trial points (boxes, trials, coordinates) to values (boxes, trials). From the best of `starts`,
    in the unit cube, it scans one coordinate after another: first from end to end, then ever closer.
    `polish` further sweeps go to the coordinates whose best value lies between their ends.
    """
    boxes, width = np.arange(len(lower)), upper - lower

    def best(unit: Array) -> tuple[Array, Array]:
        values = f(lower[:, None] + unit * width[:, None])
        chosen = values.argmin(axis=1)
        return unit[boxes, chosen], values[boxes, chosen]

    place, least = best(np.broadcast_to(starts, (len(lower), *starts.shape)))
    reach = 1 / (nodes - 1)
    starts_are_a_scan = lower.shape[1] == 1 and len(starts) >= nodes
    for sweep in range(1 if starts_are_a_scan else 0, sweeps + polish):
        for j in np.flatnonzero(((width > 0) & ((sweep < sweeps) | (place % 1 > 0))).any(axis=0)):
            if sweep == 0:
                line = np.broadcast_to(np.linspace(0, 1, nodes), (len(lower), nodes))
            else:
                line = np.clip(place[:, j, None] + reach * np.array([-2, -1, 1, 2]) / 3, 0, 1)
            trials = np.repeat(place[:, None], line.shape[1], axis=1)
            trials[..., j] = line
            moved, values = best(trials)
            place, least = np.where((values < least)[:, None], moved, place), np.minimum(values, least)
        if sweep:
            reach /= 3
    return np.where(place == 1, upper, lower + place * width), least
