"""What follows from pf against an intensity: a lognormal fit, and the rate of failure under a hazard."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.errors import InputError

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
        table = np.array([*hazard.items()] if isinstance(hazard, dict) else hazard, dtype=float)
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
    """∫ pf |dλ|, and the share of it that lies beyond the sweep or the table, and is extrapolated.

    Between rows, ln λ and the normal score of pf are linear in the value's logarithm.
    """
    from scipy.interpolate import make_interp_spline

    known, first = np.unique(values[values > 0], return_index=True)
    scores = ndtri(np.clip(pf[values > 0][first], 1e-100, _GREATEST))
    curve, logs = make_interp_spline(np.log(known), scores, k=1), np.log(table)
    edges = np.interp(
        np.linspace(0, len(logs) - 1, _STEPS * (len(logs) - 1) + 1), range(len(logs)), logs[:, 0]
    )
    rates = np.exp(np.interp(edges, *logs.T))
    places = np.r_[(edges[1:] + edges[:-1]) / 2, edges[-1]]
    parts = ndtr(curve(places)) * np.r_[-np.diff(rates), rates[-1]]
    outside = (places < np.log(known[0]) - 1e-9) | (places > np.log(known[-1]) + 1e-9)
    # Beyond the table, pf is held at its last value, though it may rise to 1. Before it, nothing is counted.
    unknown = (
        parts[outside].sum()
        + (rates[-1] - parts[-1])
        + parts[:_STEPS].mean() * _STEPS * (known[0] < table[0, 0])
    )
    return float(parts.sum()), float(min(unknown / (parts.sum() or 1.0), 1))
