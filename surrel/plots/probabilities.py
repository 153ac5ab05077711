"""Panels with the failure probability on a logarithmic axis, and the shares of its causes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array
from surrel.plots.style import MAIN, MUTED, SECOND, text

Range = tuple[str, float, float | None, float]
"""A label, a low end, a central value if there is one, and a high end."""

_PF = "failure probability"
# More bars would not be legible.
_MOST_BARS = 15
# A histogram spans the quantiles out to this normal score, which is 99.5% of them.
_CENTRAL_SCORE = 2.8


def _log_axis(ax: Any, *values: Any) -> Callable[[Any], Any]:
    """Make the x axis logarithmic; the function returned puts a pf of 0 at its left end."""
    from matplotlib.ticker import NullFormatter

    everything = np.concatenate([np.ravel(each) for each in values])
    positive = everything[everything > 0]
    floor = max(positive.min(initial=1.0) / (1 if len(positive) == len(everything) else 30), 1e-14)
    ax.set(xscale="log", xlabel=_PF if everything.min() >= floor else f"{_PF} (0 is drawn at the left end)")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlim(floor / 4, max(min(positive.max(initial=floor) * 4, 1.5), floor * 10))
    return lambda pf: np.maximum(pf, floor)


def ranges(rows: Sequence[Range], target: float | None, ax: Any) -> None:
    shown = _log_axis(ax, [[low, high] for _, low, _, high in rows], [target] if target else [])
    for place, (_, low, centre, high) in enumerate(rows):
        ax.plot(shown([low, high]), [place, place], color=MAIN, linewidth=2, marker="|", markersize=10)
        if centre is not None:
            ax.plot(shown(centre), place, "o", color=MAIN)
    ax.set_yticks(range(len(rows)), [text(row[0]).replace(", ", ",\n") for row in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    if target:
        ax.axvline(target, color=SECOND, linestyle="--")
        ax.annotate(" target", (target, 1), xycoords=("data", "axes fraction"), color=SECOND, va="top")


def against_targets(rows: Sequence[Range], targets: Sequence[float], ax: Any) -> None:
    """Each row has a target of its own."""
    ranges(rows, None, ax)
    left, right = ax.get_xlim()
    ax.set_xlim(min(left, min(targets) / 4), max(right, min(4 * max(targets), 1.5)))
    ax.plot(targets, range(len(rows)), "|", color=SECOND, markersize=26, label="target")
    ax.legend(frameon=False, fontsize="small", markerscale=0.5)


def bounds(values: Sequence[float], intervals: Sequence[tuple[float, float]], ax: Any) -> None:
    """The lower and the upper bound, each with its interval."""
    ends = zip(("lower", "upper"), values, intervals, strict=True)
    ranges([(f"{name}, 95% interval", low, pf, high) for name, pf, (low, high) in ends], None, ax)
    ax.axvspan(*np.maximum(values, ax.get_xlim()[0]), color=MAIN, alpha=0.1)


def bars(
    title: str, shares: Mapping[str, float], errors: Sequence[float] | None, ax: Any, most: float | None = 1
) -> None:
    values, names = np.array(list(shares.values())), [text(name).replace(" & ", "\n& ") for name in shares]
    order = np.argsort(values)[-_MOST_BARS:]
    spread = None if errors is None else np.array(errors)[order]
    ax.barh(range(len(order)), values[order], xerr=spread, color=MAIN, ecolor=MUTED, height=0.6)
    ax.set_yticks(range(len(order)), [names[index] for index in order])
    ax.set(xlabel=title, xlim=(0, most))
    if most is None:  # long numbers need room
        ax.locator_params(axis="x", nbins=4)


def membership(alphas: Array, lower: Array, upper: Array, intervals: Sequence[Array], ax: Any) -> None:
    shown = _log_axis(ax, lower, upper)
    ax.fill_betweenx(alphas, shown(lower), shown(upper), color=MAIN, alpha=0.08, linewidth=0)
    for ends, label in zip(intervals, ("95% numerical interval", None), strict=True):
        ax.fill_betweenx(alphas, *shown(ends.T), color=SECOND, alpha=0.4, linewidth=0, label=label)
    outline = shown(np.r_[lower, upper[::-1]]), np.r_[alphas, alphas[::-1]]
    ax.plot(*outline, color=MAIN, marker="o", markersize=3, linewidth=1)
    ax.set(ylabel="membership α", ylim=(0, 1.05))
    ax.legend(frameon=False, fontsize="small", loc="upper left")


def histogram(scores: Array, quantiles: Array, samples: Array, mean: float, ax: Any) -> None:
    """Of a distribution of pf, whose `quantiles` are given at normal `scores`."""
    shown = _log_axis(ax, quantiles[np.abs(scores) <= _CENTRAL_SCORE])
    left, right = ax.get_xlim()
    edges = np.geomspace(left, right, 50)
    ax.hist(shown(samples), edges, weights=np.full(len(samples), 1 / len(samples)), color=MAIN, alpha=0.7)
    ax.axvline(shown(mean), color=SECOND, label="mean")
    ax.set(ylabel="share of the parameters' values")
    ax.legend(frameon=False, fontsize="small")


def cdf(scores: Array, quantiles: Array, credible: tuple[float, float], ax: Any) -> None:
    shown = _log_axis(ax, quantiles[np.abs(scores) <= _CENTRAL_SCORE])
    ax.plot(shown(quantiles), ndtr(scores), color=MAIN)
    ax.axvspan(*shown(credible), color=MAIN, alpha=0.1, label="95% credible interval")
    ax.set(ylabel="probability that pf is at most this")
    ax.legend(frameon=False, fontsize="small", loc="upper left")


def prior_and_posterior(scores: Array, quantiles: Sequence[Array], spans: Sequence[Any], ax: Any) -> None:
    shown = _log_axis(ax, *spans)
    for table, colour, label in zip(quantiles, (MUTED, MAIN), ("prior", "posterior"), strict=True):
        ax.plot(shown(table), ndtr(scores), color=colour, label=label)
    ax.set(ylabel="probability that pf is at most this")
    ax.legend(frameon=False, fontsize="small")


def belief_and_plausibility(p: Array, belief: Array, plausibility: Array, ax: Any) -> None:
    """Both functions at the rising values `p`, which are all their steps."""
    _log_axis(ax, p)
    left, right = ax.get_xlim()
    p = np.clip(np.r_[left, p, right], left, right)
    belief, plausibility = (np.r_[0, masses, masses[-1]] for masses in (belief, plausibility))
    ax.step(p, plausibility, where="post", color=SECOND, label="plausibility")
    ax.step(p, belief, where="post", color=MAIN, label="belief")
    ax.fill_between(p, belief, plausibility, step="post", color=MAIN, alpha=0.1, linewidth=0)
    ax.set(ylabel="that pf is at most this")
    ax.legend(frameon=False, fontsize="small", loc="upper left")
