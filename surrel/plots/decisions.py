"""Panels of a design's cost, and of pf against one value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array
from surrel.plots.style import MAIN, SECOND, text

# β is drawn out to this, which is a pf of 1e-12.
_GREATEST_BETA = 7


def cost_by_level(alphas: Array, costs: Array, label: str, ax: Any) -> None:
    ax.plot(alphas, costs, color=MAIN, marker="o", markersize=4)
    ax.set(
        xlabel="membership α (the fuzzy numbers narrow to the right)",
        ylabel=text(f"{label} that meets the target"),
    )


def against_a_value(
    label: str,
    values: Array,
    curves: Mapping[str, tuple[Array, Array]],
    target: float | None,
    with_other_records: Array | None,
    as_beta: bool,
    ax: Any,
) -> None:
    """`curves` has pf and its intervals, for one curve or for the lower and the upper."""
    order = np.argsort(values)

    def shown(pf: Array) -> Array:
        return np.clip(-ndtri(pf[order]), -_GREATEST_BETA, _GREATEST_BETA) if as_beta else pf[order]

    lines = [shown(pf) for pf, _ in curves.values()]
    if len(lines) > 1:
        ax.fill_between(
            values[order],
            *lines,
            color=MAIN,
            alpha=0.4,
            linewidth=0,
            zorder=1.5,
            label="what the inputs allow",
        )
    for place, (line, (_, intervals)) in enumerate(zip(lines, curves.values(), strict=True)):
        legend = None if place else "95% numerical interval"
        ax.fill_between(
            values[order], *map(shown, intervals.T), color=SECOND, alpha=0.2, linewidth=0, label=legend
        )
        ax.plot(values[order], line, color=MAIN, marker="o", markersize=3, linewidth=1)
    for place, end in enumerate(() if with_other_records is None else with_other_records):
        legend = None if place else "95% range with another suite"
        ax.plot(values[order], shown(end), color=MAIN, linestyle=":", linewidth=1, label=legend)
    if target is not None:
        ax.axhline(
            -ndtri(target) if as_beta else target, color=SECOND, linestyle="--", linewidth=1, label="target"
        )
    ax.set(xlabel=text(label), ylabel="reliability index β" if as_beta else "failure probability")
    ax.locator_params(nbins=6)
    ax.legend(frameon=False, fontsize="small")
