"""Panels of reliability against age."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array
from surrel.plots.style import MAIN, MUTED, SECOND, text

# pf is drawn down to this, which is a β of 7; and to no less than this share of its greatest value.
_LEAST_PF, _LEAST_SHARE = 1.3e-12, 1e-5


def beta_by_age(
    band: Mapping[str, Any],
    label: str,
    target: float | None,
    inspections: Sequence[float],
    without_evidence: Mapping[str, Any] | None,
    ax: Any,
) -> None:
    def beta(pf: Any) -> Array:
        return -ndtri(np.clip(pf, _LEAST_PF, 1 - _LEAST_PF))

    _band(band, beta, ax)
    if without_evidence:
        times, pf = without_evidence["times"], without_evidence["upper"]
        ax.plot(
            times, beta(pf), color=MUTED, linestyle=":", linewidth=1.2, label="least β without the evidence"
        )
    if target is not None:
        ax.axhline(-ndtri(target), color=SECOND, linestyle="--", linewidth=1, label="target")
    _finish(inspections, label, ax)


def pf_by_age(band: Mapping[str, Any], label: str, inspections: Sequence[float], ax: Any) -> None:
    least = max(_LEAST_PF, _LEAST_SHARE * np.max(band["lower"]))
    _band(band, lambda pf: np.maximum(pf, least), ax)
    ax.set_yscale("log")
    _finish(inspections, label, ax)


def value_by_age(tests: Mapping[str, Mapping[str, Any]], ax: Any) -> None:
    """Each test has its `times`, and a row with the least and the greatest net worth at each."""
    for place, (name, test) in enumerate(tests.items()):
        low, high = np.transpose(test["net"])
        (line,) = ax.plot(test["times"], high, color=f"C{place}", marker="o", markersize=3, label=text(name))
        ax.fill_between(test["times"], low, high, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.axhline(0, color=MUTED, linewidth=1)
    ax.set(xlabel="age at the test", ylabel="worth, less the price")
    ax.legend(frameon=False, fontsize="small")


def _band(band: Mapping[str, Any], shown: Callable[[Array], Array], ax: Any) -> None:
    rows = np.argsort(band["times"])
    rows = rows[np.array(band["upper_intervals"])[rows, 1] > 0]  # ages that are past have nothing to show
    times, lower, upper = (np.array(band[key])[rows] for key in ("times", "lower", "upper"))
    if (lower < upper).any():
        ax.fill_between(
            times,
            shown(lower),
            shown(upper),
            color=MAIN,
            alpha=0.3,
            linewidth=0,
            label="what the inputs allow",
        )
    for side, pf in (("lower", lower), ("upper", upper)):
        ends = shown(np.array(band[f"{side}_intervals"])[rows].T)
        legend = "95% numerical interval" if side == "upper" else None
        ax.fill_between(times, *ends, color=SECOND, alpha=0.25, linewidth=0, label=legend)
        ax.plot(
            times, shown(pf), color=MAIN, linewidth=1.2, marker="o" if len(times) < 12 else "", markersize=3
        )


def _finish(inspections: Sequence[float], label: str, ax: Any) -> None:
    for place, age in enumerate(inspections):
        ax.axvline(age, color=MUTED, linewidth=1, label=None if place else "inspection")
    ax.set(xlabel="age", ylabel=text(label))
    ax.legend(frameon=False, fontsize="small")
