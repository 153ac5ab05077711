"""Figures of how far a result can be trusted: convergence, the surrogate's check, and where the runs lie."""

from typing import Any

import numpy as np

from surrel.plots.style import MAIN, MUTED, SECOND, text


def convergence(history: list[dict[str, Any]], tol: float, ax: Any) -> None:
    last = {step["calls"]: step["error"] for step in history}
    ax.plot(list(last), np.clip(list(last.values()), 1e-4, 100), color=MAIN, marker="o", markersize=4)
    ax.axhline(tol, color=SECOND, linestyle="--", label="tol")
    ax.set(yscale="log", xlabel="new runs", ylabel="worst relative error (95%)")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.legend(frameon=False, fontsize="small")


def leave_one_out(quality: dict[str, Any], ax: Any) -> None:
    ends = [min(quality["observed"]), max(quality["observed"])]
    ax.plot(ends, ends, color=MUTED, linewidth=1)
    ax.plot(quality["observed"], quality["predicted"], "o", color=MAIN, markersize=4)
    ax.set(xlabel=text(f"run: {quality['of']}"), ylabel="predicted from the other runs")
    ax.set_title(f"leave-one-out error {quality['loo_error']:.1e}", fontsize="medium")
    ax.locator_params(nbins=5)


def band_check(check: dict[str, Any], ax: Any) -> None:
    """Each recent run near the limit state, against the band that was predicted for it."""
    scores, half = np.clip(check["scores"], -6, 6), 2 * check["scale"]
    ax.axhspan(-2, 2, color=MAIN, alpha=0.1, linewidth=0, label="own 95% band")
    ax.axhline(half, color=SECOND, linestyle="--", label="band as used")
    ax.axhline(-half, color=SECOND, linestyle="--")
    ax.plot(np.arange(1, len(scores) + 1), scores, "o", color=MAIN, markersize=4)
    ax.set(xlabel="recent runs, in order", ylabel="run − prediction, in σ (cut at ±6)", ylim=(-6.5, 8.5))
    ax.set_title(
        f"band held {check['runs'] - check['misses']} of {check['runs']} new runs", fontsize="medium"
    )
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper center")


def limit_state(section: dict[str, Any], ax: Any) -> None:
    g, runs = np.array(section["g"], dtype=float), np.array(section["runs"])
    if np.nanmin(g) < 0 < np.nanmax(g):
        ax.contourf(*section["axes"], g, [np.nanmin(g), 0], colors=[SECOND], alpha=0.12)
        ax.contour(*section["axes"], g, [0], colors=[SECOND], linewidths=1.2)
    groups = (
        (runs[runs[:, 2] > 0], "o", MAIN, "g > 0"),
        (runs[runs[:, 2] <= 0], "s", SECOND, "g ≤ 0"),
        (np.array(section["failed"]), "x", "black", "no answer"),
    )
    for points, marker, colour, label in groups:
        if len(points):
            ax.plot(
                points[:, 0], points[:, 1], marker, color=colour, markersize=4, label=label, clip_on=False
            )
    ax.set(xlabel=text(section["inputs"][0]), ylabel=text(section["inputs"][1]))
    ax.set_title(
        "a section, with the runs projected" if section["others"] else "limit state and runs",
        fontsize="medium",
    )
    ax.locator_params(nbins=5)
    ax.legend(fontsize="small", framealpha=0.7)
