"""Panels of a response's p-box, its conditional densities and its evolving density."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.plots.style import MAIN, MUTED, SECOND, text


def pbox(response: str, y: Array, alphas: Array, lower: Array, upper: Array, ax: Any) -> None:
    """`lower` and `upper` have a CDF for each of `alphas`."""
    for level, (low, high) in enumerate(zip(lower, upper, strict=True)):
        ax.fill_between(y, low, high, color=MAIN, alpha=0.6 / (len(alphas) + 2), linewidth=0)
        if level in (0, len(alphas) - 1):
            label = f"α = {alphas[level]:.2g}" if len(alphas) > 1 else "bounds"
            ax.plot(
                np.r_[y, np.nan, y], np.r_[low, np.nan, high], color=SECOND if level else MAIN, label=label
            )
    inside = y[(upper[0] > 1e-3) & (lower[0] < 1 - 1e-3)]
    ax.set(xlabel=text(response), ylabel="CDF", xlim=inside[[0, -1]] if len(inside) > 1 else None)
    ax.legend(frameon=False, fontsize="small")


def conditional(response: str, curves: Sequence[Mapping[str, Any]], ax: Any) -> None:
    for curve, colour in zip(curves, (MAIN, MUTED, SECOND), strict=False):
        label = ", ".join(f"{name} = {value:.3g}" for name, value in curve["theta"].items()) or "density"
        ax.plot(curve["y"], curve["pdf"], color=colour, label=text(label))
    ax.set(xlabel=text(response), ylabel="conditional density")
    ax.legend(frameon=False, fontsize="small")


def evolving(evolution: Mapping[str, Any], ax: Any) -> None:
    pdf = np.array(evolution["pdf"])
    steps = np.arange(len(pdf)) * evolution["every"]
    darkest = np.quantile(pdf.max(axis=1), 0.7)  # the first steps are spikes, which would wash out the rest
    mesh = ax.pcolormesh(steps, evolution["y"], pdf.T, cmap="Blues", vmax=darkest, rasterized=True)
    ax.figure.colorbar(mesh, label="density")
    ax.set(xlabel="step", ylabel=text(evolution["response"]))
