"""The figure of a problem's inputs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from surrel.plots.style import MAIN, MUTED, SECOND, finished, grid_of_axes, text
from surrel.reading.units import handy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAPER = (0.01, 0.1, 0.5, 0.9, 0.99)
# A positive input that spans more than this factor gets a logarithmic axis.
_LOG_AXIS = 100


def plot_inputs(description: Mapping[str, Any], managed: bool = True) -> "Figure":
    """Each input's CDF and band, each set's membership, and each updated parameter's prior and posterior."""
    bands, sets, posteriors = (description[key] for key in ("bands", "sets", "posteriors"))
    figure, axes = grid_of_axes(len(bands) + len(sets) + len(posteriors), 4, (2.7, 2.1), managed)
    remaining = iter(axes)
    for band, ax in zip(bands, remaining, strict=False):
        (probability_plot if "positions" in band else _cdf)(_in_a_handy_unit(band), ax)
    for entry, ax in zip(sets, remaining, strict=False):
        ax.plot(entry["x"], entry["level"], color=SECOND)
        ax.fill_between(entry["x"], entry["level"], color=SECOND, alpha=0.15, linewidth=0)
        ax.set(xlabel=text(entry["name"]), ylabel=entry["label"], ylim=(0, 1.05))
    for k, (entry, ax) in enumerate(zip(posteriors, remaining, strict=False)):
        ax.plot(entry["x"], entry["prior"], color=MUTED, linestyle="--", label="prior")
        ax.stairs(entry["posterior"], entry["edges"], color=MAIN, alpha=0.6, fill=True, label="posterior")
        ax.set(xlabel=text(entry["name"]), ylabel="density", yticks=[])
        if k == 0:
            ax.legend(frameon=False, fontsize="small")
    for ax in axes:
        if ax.get_xscale() == "linear":
            ax.locator_params(axis="x", nbins=4)
    return finished(figure)


def _in_a_handy_unit(band: Mapping[str, Any]) -> dict[str, Any]:
    factor, unit = handy(band.get("unit", ""), band["nominal"])
    values = {"low", "high", "nominal", "data", "censored_at"} & band.keys()
    return {**band, "unit": unit, **{key: np.array(band[key], dtype=float) / factor for key in values}}


def _with_unit(band: Mapping[str, Any]) -> str:
    return text(f"{band['name']} [{band['unit']}]" if band.get("unit") else band["name"])


def _cdf(band: Mapping[str, Any], ax: Any) -> None:
    ax.fill_betweenx(band["probability"], band["low"], band["high"], color=MAIN, alpha=0.25, linewidth=0)
    ax.plot(band["nominal"], band["probability"], color=MAIN)
    count = len(band["data"])  # stored descriptions may have data without plotting positions
    ax.plot(band["data"], [(k + 0.5) / count for k in range(count)], "o", color=SECOND, markersize=3)
    ax.set(xlabel=_with_unit(band), ylabel="CDF")


def probability_plot(band: Mapping[str, Any], ax: Any) -> None:
    """The data against their distribution on normal probability paper, which opens up the tails."""
    scores = ndtri(band["probability"])
    ax.fill_betweenx(scores, band["low"], band["high"], color=MAIN, alpha=0.25, linewidth=0)
    ax.plot(band["nominal"], scores, color=MAIN)
    ax.plot(band["data"], ndtri(band["positions"]), "o", color=SECOND, markersize=3)
    for limit in band["censored_at"]:
        ax.axvline(limit, ymax=0.06, color=SECOND, linewidth=1)
    seen = np.r_[band["data"], band["censored_at"]]
    if seen.min() > 0 and min(band["low"]) > 0 and max(band["nominal"]) > _LOG_AXIS * min(band["nominal"]):
        ax.set(xscale="log", xlim=(seen.min() / _LOG_AXIS**0.5, seen.max() * _LOG_AXIS**0.5))
    elif span := np.ptp(seen):
        left, right = ax.get_xlim()
        ax.set(xlim=(max(left, seen.min() - span), min(right, seen.max() + span)))
    ax.set_yticks(ndtri(_PAPER), [f"{100 * level:g}%" for level in _PAPER])
    ax.set(xlabel=_with_unit(band), ylabel="CDF")
