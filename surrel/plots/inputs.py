"""The figure of a problem's inputs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from surrel.plots.style import MAIN, MUTED, SECOND, grid_of_axes, text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_inputs(description: Mapping[str, Any], managed: bool = True) -> "Figure":
    """Each input's CDF and band, each set's membership, and each updated parameter's prior and posterior."""
    bands, sets, posteriors = (description[key] for key in ("bands", "sets", "posteriors"))
    figure, axes = grid_of_axes(len(bands) + len(sets) + len(posteriors), 4, (2.7, 2.1), managed)
    remaining = iter(axes)
    for band, ax in zip(bands, remaining, strict=False):
        ax.fill_betweenx(band["probability"], band["low"], band["high"], color=MAIN, alpha=0.25, linewidth=0)
        ax.plot(band["nominal"], band["probability"], color=MAIN)
        count = len(band["data"])
        ax.plot(band["data"], [(k + 0.5) / count for k in range(count)], "o", color=SECOND, markersize=3)
        ax.set(xlabel=text(band["name"]), ylabel="CDF")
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
        ax.locator_params(axis="x", nbins=4)
    return figure
