"""Figures of results. They draw on stored fields alone, so a report can be rebuilt without a run."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy.special import ndtr

from surrel.errors import InputError, suggest
from surrel.report import quality
from surrel.report.style import MAIN, MUTED, SECOND, panels, text
from surrel.results.base import Result
from surrel.results.bounds import EvidenceBounds, FuzzyProbability, PBoxBounds
from surrel.results.densities import Densities
from surrel.results.guidance import Analysis, Sensitivity
from surrel.results.probability import QUANTILE_SCORES, FailureProbability, Hierarchical

Painter = Callable[[Any], None]
PF = "failure probability"


def plot(result: Result, kind: str = "result", managed: bool = True) -> Figure:
    choices = {"result": painters(result), **quality.painters(result)}
    if kind not in choices:
        raise InputError(f"This result has no figure '{kind}'. {suggest(kind, choices)}")
    return painted(choices[kind], managed)


def painted(each: list[Painter], managed: bool = False, columns: int = 2) -> Figure:
    figure, axes = panels(len(each), columns, (5.2 if columns < 3 else 3.7, 3.4), managed)
    for paint, ax in zip(each, axes, strict=True):
        paint(ax)
    return figure


def _log_axis(ax: Any, *values: Any) -> Callable[[Any], Any]:
    """Make the x axis logarithmic; the function returned puts a pf of 0 at its left end."""
    everything = np.concatenate([np.ravel(each) for each in values])
    positive = everything[everything > 0]
    floor = max(positive.min(initial=1.0) / (1 if len(positive) == len(everything) else 30), 1e-14)
    ax.set(xscale="log", xlabel=PF if everything.min() >= floor else f"{PF} (0 is drawn at the left end)")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlim(floor / 4, max(min(positive.max(initial=floor) * 4, 1.5), floor * 10))
    return lambda pf: np.maximum(pf, floor)


def _ranges(ax: Any, rows: list[tuple[str, float, float | None, float]], *others: float) -> None:
    shown = _log_axis(ax, [[low, high] for _, low, _, high in rows], others)
    for place, (_, low, centre, high) in enumerate(rows):
        ax.plot(shown([low, high]), [place, place], color=MAIN, linewidth=2, marker="|", markersize=10)
        if centre is not None:
            ax.plot(shown(centre), place, "o", color=MAIN)
    ax.set_yticks(range(len(rows)), [text(row[0]).replace(", ", ",\n") for row in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)


def _bars(title: str, shares: dict[str, float], errors: list[float] | None = None) -> Painter:
    def paint(ax: Any) -> None:
        order = np.argsort(list(shares.values()))[-15:]
        values, names = (
            np.array(list(shares.values()))[order],
            np.array([text(name).replace(" & ", "\n& ") for name in shares])[order],
        )
        ax.barh(
            range(len(order)),
            values,
            xerr=errors and np.array(errors)[order],
            color=MAIN,
            ecolor=MUTED,
            height=0.6,
        )
        ax.set_yticks(range(len(order)), names)
        ax.set(xlabel=title, xlim=(0, 1))

    return paint


@singledispatch
def painters(result: Result) -> list[Painter]:
    """One function for each panel of a result's own figure."""
    raise NotImplementedError


@painters.register
def _(result: FailureProbability) -> list[Painter]:
    def paint(ax: Any) -> None:
        _ranges(ax, [("pf, 95% interval", result.interval[0], result.pf, result.interval[1])])

    return [paint] + ([_bars("importance factor α²", result.importance)] if result.importance else [])


@painters.register
def _(result: PBoxBounds) -> list[Painter]:
    def paint(ax: Any) -> None:
        ends = (
            ("lower, 95% interval", result.lower, result.lower_interval),
            ("upper, 95% interval", result.upper, result.upper_interval),
        )
        _ranges(ax, [(name, interval[0], pf, interval[1]) for name, pf, interval in ends])
        ax.axvspan(
            max(result.lower, ax.get_xlim()[0]), max(result.upper, ax.get_xlim()[0]), color=MAIN, alpha=0.1
        )

    return [paint]


@painters.register
def _(result: FuzzyProbability) -> list[Painter]:
    def paint(ax: Any) -> None:
        shown = _log_axis(ax, result.lower, result.upper)
        ax.fill_betweenx(
            result.alphas, shown(result.lower), shown(result.upper), color=MAIN, alpha=0.08, linewidth=0
        )
        for intervals, label in (
            (result.lower_intervals, "95% numerical interval"),
            (result.upper_intervals, None),
        ):
            ax.fill_betweenx(
                result.alphas, *shown(intervals.T), color=SECOND, alpha=0.4, linewidth=0, label=label
            )
        outline = np.r_[result.lower, result.upper[::-1]], np.r_[result.alphas, result.alphas[::-1]]
        ax.plot(shown(outline[0]), outline[1], color=MAIN, marker="o", markersize=3, linewidth=1)
        ax.set(ylabel="membership α", ylim=(0, 1.05))
        ax.legend(frameon=False, fontsize="small", loc="upper left")

    return [paint]


@painters.register
def _(result: Hierarchical) -> list[Painter]:
    central = np.abs(QUANTILE_SCORES) <= 2.8

    def histogram(ax: Any) -> None:
        shown = _log_axis(ax, result.quantile_table[central])
        edges = np.geomspace(ax.get_xlim()[0], ax.get_xlim()[1], 50)
        ax.hist(
            shown(result.samples),
            edges,
            weights=np.full(len(result.samples), 1 / len(result.samples)),
            color=MAIN,
            alpha=0.7,
        )
        ax.axvline(shown(result.mean), color=SECOND, label="mean")
        ax.set(ylabel="belief")
        ax.legend(frameon=False, fontsize="small")

    def cdf(ax: Any) -> None:
        shown = _log_axis(ax, result.quantile_table[central])
        ax.plot(shown(result.quantile_table), ndtr(QUANTILE_SCORES), color=MAIN)
        ax.axvspan(*shown(result.credible_interval()), color=MAIN, alpha=0.1, label="95% credible interval")
        ax.set(ylabel="belief that pf is at most this")
        ax.legend(frameon=False, fontsize="small", loc="upper left")

    return [histogram, cdf]


@painters.register
def _(result: EvidenceBounds) -> list[Painter]:
    def paint(ax: Any) -> None:
        _log_axis(ax, result.focal_lower, result.focal_upper)
        p = np.unique(np.clip(np.r_[result.focal_lower, result.focal_upper, 0, 2], *ax.get_xlim()))
        ax.step(p, result.plausibility(p), where="post", color=SECOND, label="plausibility")
        ax.step(p, result.belief(p), where="post", color=MAIN, label="belief")
        ax.fill_between(
            p, result.belief(p), result.plausibility(p), step="post", color=MAIN, alpha=0.1, linewidth=0
        )
        ax.set(ylabel="that pf is at most this")
        ax.legend(frameon=False, fontsize="small", loc="upper left")

    return [paint]


@painters.register
def _(result: Densities) -> list[Painter]:
    def pbox(ax: Any) -> None:
        for level, (lower, upper) in enumerate(zip(result.lower_cdf, result.upper_cdf, strict=True)):
            ax.fill_between(
                result.y, lower, upper, color=MAIN, alpha=0.6 / (len(result.alphas) + 2), linewidth=0
            )
            if level in (0, len(result.alphas) - 1):
                label = f"α = {result.alphas[level]:.2g}" if len(result.alphas) > 1 else "bounds"
                ax.plot(
                    np.r_[result.y, np.nan, result.y],
                    np.r_[lower, np.nan, upper],
                    color=SECOND if level else MAIN,
                    label=label,
                )
        inside = result.y[(result.upper_cdf[0] > 1e-3) & (result.lower_cdf[0] < 1 - 1e-3)]
        ax.set(xlabel=text(result.response), ylabel="CDF", xlim=inside[[0, -1]] if len(inside) > 1 else None)
        ax.legend(frameon=False, fontsize="small")

    def conditional(ax: Any) -> None:
        for curve, colour in zip(result.conditionals, (MAIN, MUTED, SECOND), strict=False):
            label = ", ".join(f"{name} = {value:.3g}" for name, value in curve["theta"].items()) or "density"
            ax.plot(curve["y"], curve["pdf"], color=colour, label=text(label))
        ax.set(xlabel=text(result.response), ylabel="conditional density")
        ax.legend(frameon=False, fontsize="small")

    def evolution(ax: Any) -> None:
        assert result.evolution
        pdf = np.array(result.evolution["pdf"])
        steps = np.arange(len(pdf)) * result.evolution["every"]
        mesh = ax.pcolormesh(
            steps,
            result.evolution["y"],
            pdf.T,
            cmap=colormaps["Blues"],
            vmax=np.quantile(pdf.max(axis=1), 0.7),
            rasterized=True,
        )
        ax.figure.colorbar(mesh, label="density")
        ax.set(xlabel="step", ylabel=text(result.evolution["response"]))

    return [pbox] + [conditional] * bool(result.conditionals) + [evolution] * bool(result.evolution)


@painters.register
def _(result: Sensitivity) -> list[Painter]:
    tables = (
        ("share of the width of log pf removed by pinching", result.pinching, "share"),
        ("total Sobol index of pf", result.sobol, "total"),
        ("total Sobol index of the limit state", result.split, "total"),
        (f"share of the spread of log pf removed by {result.tests} tests", result.narrowing, "share"),
    )
    return [
        _bars(
            title,
            {name: entry[key] for name, entry in shares.items()},
            [entry["error"] for entry in shares.values()],
        )
        for title, shares, key in tables
        if shares
    ]


@painters.register
def _(result: Analysis) -> list[Painter]:
    def paint(ax: Any) -> None:
        _ranges(ax, result.summary(), *([result.target] if result.target else []))
        if result.target:
            ax.axvline(result.target, color=SECOND, linestyle="--")
            ax.annotate(
                " target", (result.target, 1), xycoords=("data", "axes fraction"), color=SECOND, va="top"
            )

    def updating(ax: Any) -> None:
        steps = result.steps["distribution"], result.steps["updated"]
        shown = _log_axis(ax, *(step.credible_interval(0.995) for step in steps))
        for step, colour, label in zip(steps, (MUTED, MAIN), ("prior", "posterior"), strict=True):
            ax.plot(shown(step.quantile_table), ndtr(QUANTILE_SCORES), color=colour, label=label)
        ax.set(ylabel="belief that pf is at most this")
        ax.legend(frameon=False, fontsize="small")

    return [paint] + [updating] * ({"distribution", "updated"} <= result.steps.keys())
