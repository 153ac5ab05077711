"""Point, interval and censored measurements of an input, as rows of (lower, upper)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.sets import Interval, is_number
from surrel.tables import parse_observation


def observations(data: Iterable[Any]) -> Array:
    """Rows of (lower, upper) from numbers, pairs, `Interval`s, or text such as ``">30"``.

    A pair may have None or an infinity for its open end.
    """
    if isinstance(data, str) or not isinstance(data, Iterable):
        raise InputError(f"data must be a list of observations, not {data!r:.40}")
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
