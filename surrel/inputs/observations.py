"""Point, interval and censored measurements of an input, as rows of (lower, upper)."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.sets.uncertain import Interval, is_number
from surrel.reading.cells import parse_observation
from surrel.reading.tables import as_column, check_column_unit

Paired = Mapping[str, Array]
"""Observations of several inputs, in which the same row is the same specimen."""

# Turnbull's estimate is found by so many steps, from at most so many observations.
_TURNBULL_STEPS, _MOST_PLOTTED = 200, 1000


def observations(data: Iterable[Any], unit: str = "") -> Array:
    """Rows of (lower, upper) from numbers, pairs, `Interval`s, or text such as ``">30"``.

    A pair may have None or an infinity for its open end. Data from a table must be in the input's `unit`.
    """
    if isinstance(data := as_column(data), str) or not isinstance(data, Iterable):
        raise InputError(f"data must be a list of observations, not {data!r:.40}")
    check_column_unit(data, unit)
    rows = [_bounds(item) for item in data]
    if not rows:
        raise InputError("there are no observations")
    return np.array(rows, dtype=float)


def _bounds(item: Any) -> tuple[float, float]:
    if isinstance(item, str):
        return parse_observation(item)
    try:
        lower, upper = (item, item) if is_number(item) else item.cut() if isinstance(item, Interval) else item
        lower, upper = -np.inf if lower is None else float(lower), np.inf if upper is None else float(upper)
    except (TypeError, ValueError):
        lower = upper = np.nan
    if not (lower <= upper and np.isfinite([lower, upper]).any()):
        raise InputError(
            f"{item!r:.40} is no observation: give a number, (lower, upper) or text such as '>30'"
        )
    return lower, upper


def typical_values(data: Array) -> Array:
    """One finite number for each observation."""
    finite = np.where(np.isfinite(data), data, data[:, ::-1])
    return finite.mean(axis=1)


def plotting_positions(data: Array) -> tuple[Array, Array]:
    """Values, and the CDF that the data alone give them, by Turnbull's estimate.

    A censored value has no point of its own, but shifts the others as in the Kaplan-Meier estimate.
    """
    data = data[np.argsort(typical_values(data))][:: -(-len(data) // _MOST_PLOTTED)]
    places = np.sort(np.r_[-np.inf, typical_values(data[np.isfinite(data).all(axis=1)]), np.inf])
    # A specimen that was whole at a value did not fail at just that value.
    lower = np.where(np.isinf(data[:, 1]), np.nextafter(data[:, 0], np.inf), data[:, 0])
    allowed = ((lower[:, None] <= places) & (places <= data[:, 1:])).astype(float)
    masses = np.full(len(places), 1 / len(places))
    for _ in range(_TURNBULL_STEPS):
        masses = masses * (allowed.T @ (1 / (allowed @ masses))) / len(data)
    return places[1:-1], (np.cumsum(masses) - masses / 2)[1:-1]
