"""What follows from pf against an intensity: a lognormal fit, and the rate of failure under a hazard."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.reading.frames import as_rows

# Values of pf outside these say next to nothing of a median, and have no useful normal score.
_LEAST, _GREATEST = 1e-12, 1 - 1e-9
# Steps into which each stretch of a hazard table is cut.
_STEPS = 200


class Fragility(NamedTuple):
    """pf = Φ(ln(value / median) / dispersion).

    Attributes
    ----------
    median : float
        The value at which pf is one half.
    dispersion : float
        The standard deviation of the logarithm of the value at which failure occurs.
    misfit : float
        The greatest difference between this curve and the computed pf.
    """

    median: float
    dispersion: float
    misfit: float


def lognormal_fit(values: Array, pf: Array) -> Fragility | None:
    """A line through the normal scores, each weighted as in a probit regression. None unless pf rises."""
    used = (values > 0) & (pf > _LEAST) & (pf < _GREATEST)
    if len(np.unique(values[used])) < 2:
        return None
    scores = ndtri(pf[used])
    weights = np.exp(-(scores**2) / 2) / np.sqrt(pf[used] * (1 - pf[used]))
    slope, offset = np.polynomial.Polynomial.fit(np.log(values[used]), scores, 1, w=weights, domain=[]).coef[
        ::-1
    ]
    if slope <= 0 or abs(offset) > 500 * slope:
        return None
    fitted = ndtr(offset + slope * np.log(np.maximum(values, 1e-300)))
    return Fragility(float(np.exp(-offset / slope)), float(1 / slope), float(np.abs(fitted - pf).max()))


def hazard_table(hazard: Any, values: Array) -> Array:
    """Rows of a value and the rate at which it is exceeded, by rising value."""
    try:
        table = np.array([*hazard.items()] if isinstance(hazard, dict) else as_rows(hazard), dtype=float)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if (
        table.ndim != 2
        or table.shape[1] != 2
        or len(table) < 2
        or not (np.isfinite(table) & (table > 0)).all()
    ):
        raise InputError(
            "hazard must have two or more rows of a value and its annual rate of exceedance, both above 0."
        )
    table = table[table[:, 0].argsort()]
    if (np.diff(table[:, 0]) <= 0).any() or (np.diff(table[:, 1]) > 0).any():
        raise InputError(
            "In hazard, the rate must fall as the value rises. Give rates of exceedance, and not return "
            "periods."
        )
    if np.count_nonzero(values > 0) < 2 or table[0, 0] >= values.max() or table[-1, 0] <= values.min():
        raise InputError(
            "The values of the sweep must be above 0, and overlap those of hazard. Are their units the same?"
        )
    return table


def annual_rate(values: Array, pf: Array, table: Array) -> tuple[float, float]:
    """∫ pf |dλ|, and the share of it that rests on a guess. Between rows, ln λ is linear in ln value."""
    known, first = np.unique(values[values > 0], return_index=True)
    logs = np.log(table)
    edges = np.interp(
        np.linspace(0, len(logs) - 1, _STEPS * (len(logs) - 1) + 1), range(len(logs)), logs[:, 0]
    )
    rates = np.exp(np.interp(edges, *logs.T))
    places, weights = np.r_[(edges[1:] + edges[:-1]) / 2, edges[-1]], np.r_[-np.diff(rates), rates[-1]]
    curve, doubts = _interpolated(np.log(known), pf[values > 0][first], places)
    parts = curve * weights
    # Beyond the table, pf is held at its last value, though it may rise to 1. Before it, nothing is counted.
    unknown = doubts @ weights + (rates[-1] - parts[-1]) + parts[:_STEPS].sum() * (known[0] < table[0, 0])
    return float(parts.sum()), float(min(unknown / (parts.sum() or 1.0), 1))


def _interpolated(known: Array, pf: Array, places: Array) -> tuple[Array, Array]:
    """pf at the places, with its normal score linear between known ones; and by how much it may be off.

    A pf of 0 or 1 has no score, so next to one the curve may lie anywhere between its neighbours.
    """
    from scipy.interpolate import make_interp_spline

    has_score = (pf > _LEAST) & (pf < _GREATEST)
    after = np.searchsorted(known, places).clip(1, len(known) - 1)
    least, most = np.sort([pf[after - 1], pf[after]], axis=0)
    is_outside = (places < known[0] - 1e-9) | (places > known[-1] + 1e-9)
    curve = np.interp(places, known, pf)
    if has_score.sum() > 1:
        smooth = ndtr(make_interp_spline(known[has_score], ndtri(pf[has_score]), k=1)(places))
        goes_on = np.where(places < known[0], has_score[0], has_score[-1])
        curve = np.where(is_outside, np.where(goes_on, smooth, curve), smooth.clip(least, most))
    between = np.where(has_score[after - 1] & has_score[after], 0, np.maximum(most - curve, curve - least))
    return curve, np.where(is_outside, np.where(curve < _GREATEST, curve, 0), between)
