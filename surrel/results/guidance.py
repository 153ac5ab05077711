"""Results that advise: what matters most, and whether the target is met."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from surrel.plots import probabilities
from surrel.plots.style import Panel
from surrel.results.base import NOTHING, Result, Table, beta_text, number
from surrel.results.probability import QUANTILE_SCORES

Shares = dict[str, dict[str, float]]


def _ranked(shares: Shares, *keys: str) -> list[list[str]]:
    order = sorted(shares, key=lambda name: -shares[name][keys[-1]])
    return [
        [name, *(f"{shares[name][key]:.3f}" for key in keys), f"± {shares[name]['error']:.3f}"]
        for name in order
    ]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sensitivity(Result):
    """The result of `sensitivity`. Each entry of its tables also has a 95% `error`.

    Attributes
    ----------
    pinching : dict
        For each set: the `share` of the width of log pf that goes when it is fixed at its peak or middle.
    sobol : dict
        For each parameter with a distribution: the `first` and `total` Sobol index of pf.
    split : dict
        The same of the limit state, for aleatory scatter, parameters, types and model error.
    narrowing : dict
        For each input: the expected `share` of the spread of log pf that further tests remove.
    ranking : dict
        If none of those covers all doubts: for each, the `share` of the whole range of log pf it causes.
    tests : int
        The number of those tests.
    """

    method = "sensitivity"
    title = "Sensitivity: what to measure next"

    pinching: Shares = field(default_factory=dict)
    sobol: Shares = field(default_factory=dict)
    split: Shares = field(default_factory=dict)
    narrowing: Shares = field(default_factory=dict)
    ranking: Shares = field(default_factory=dict)
    tests: int

    def columns(self) -> dict[str, Any]:
        tables = ("ranking", "pinching", "sobol", "split", "narrowing")
        rows = [{"table": t, "name": n, **entry} for t in tables for n, entry in getattr(self, t).items()]
        keys = ("table", "name", "share", "first", "total", "error")
        return {key: [row.get(key, np.nan) for row in rows] for key in keys}

    def tables(self) -> list[Table]:
        tables = [
            (["of all doubts", "share of the range of log pf", "error"], _ranked(self.ranking, "share")),
            (
                ["if this were known exactly", "the range of log pf would shrink by", "error"],
                _ranked(self.pinching, "share"),
            ),
            (["Sobol index of pf", "first order", "total", "error"], _ranked(self.sobol, "first", "total")),
            (
                ["variance of the limit state", "first order", "total", "error"],
                _ranked(self.split, "first", "total"),
            ),
            (
                [f"{self.tests} more tests of", "spread of log pf shrinks by", "error"],
                _ranked(self.narrowing, "share"),
            ),
        ]
        return [table for table in tables if table[1]]

    def remarks(self) -> list[str]:
        shares = self.ranking or self.narrowing or self.pinching
        best = max(shares, key=lambda name: shares[name]["share"], default=None)
        return (
            [f"Learning more about {best} would help most."]
            if best and not self.slips and shares[best]["share"] > shares[best]["error"]
            else []
        )

    def panels(self) -> list[Panel]:
        panels: list[Panel] = []
        for title, table, key in (
            ("share of the range of log pf that goes once it is known", self.pinching, "share"),
            ("total Sobol index of pf", self.sobol, "total"),
            ("total Sobol index of the limit state", self.split, "total"),
            (f"share of the spread of log pf removed by {self.tests} tests", self.narrowing, "share"),
        ):
            if len(table) > 1:
                shares = {name: entry[key] for name, entry in table.items()}
                panels.append(
                    partial(probabilities.bars, title, shares, [e["error"] for e in table.values()])
                )
        if not panels:  # with one entry in each table, they share a panel
            tables = {"range of log pf": self.pinching, "Sobol index": self.sobol, "by tests": self.narrowing}
            shares = {
                f"{name} ({what})": e.get("share", e.get("total", 0))
                for what, t in tables.items()
                for name, e in t.items()
            }
            panels.append(partial(probabilities.bars, "share", shares, None))
        return panels


STEPS = {
    "nominal": "Nominal values",
    "bounds": "Bounds",
    "membership": "Membership function",
    "evidence": "Evidence",
    "distribution": "Distribution",
    "updated": "Distribution after updating",
    "sensitivity": "Sensitivity",
    "belief_sensitivity": "Sensitivity of the distribution",
    "lifetime": "Over the life",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis(Result):
    """The result of `analyze`.

    Attributes
    ----------
    target : float or None
        The target, as a pf.
    verdict : {"met", "missed", "undecided"} or None
        None without a target.
    shape : {1, 2, 3} or None
        As α rises, the upper bound on pf falls (1), only the lower one rises (2), or neither moves (3).
    advice : list of str
        The verdict, the shape and what to do, in sentences.
    steps : dict
        The result of each step that the inputs allow. ``result["bounds"]`` is short for an entry.
    """

    method = "analyze"
    title = "Guided analysis"

    target: float | None
    verdict: str | None
    shape: int | None
    advice: list[str]
    steps: dict[str, Any] = field(metadata={"results": True})

    def __getitem__(self, step: str) -> Any:
        return self.steps[step]

    def summary(self) -> list[probabilities.Range]:
        """For each view of pf: a label, its low end, its central value if it has one, and its high end."""
        rows: list[probabilities.Range] = []
        for name, step in self.steps.items():
            if name == "nominal":
                rows.append(("Nominal values", step.pf, step.pf, step.pf))
            elif name in ("bounds", "evidence"):
                label = "Evidence, mass-weighted" if name == "evidence" else "Bounds"
                rows.append((label, step.lower, None, step.upper))
            elif name == "membership":
                middle = len(step.alphas) // 2
                rows.append(
                    (f"Cut at α = {step.alphas[middle]:.2g}", step.lower[middle], None, step.upper[middle])
                )
            elif name == "lifetime":
                low, high = step.lower[-1], step.upper[-1]
                since = "By" if step.survived is None else f"From age {step.survived:g} to"
                rows.append((f"{since} age {step.times[-1]:g}", low, None if low < high else high, high))
            elif name in ("distribution", "updated"):
                rows.append(
                    (f"{STEPS[name]}, 95% and mean", step.quantile(0.025), step.mean, step.quantile(0.975))
                )
        return rows

    def columns(self) -> dict[str, Any]:
        views, *values = zip(*self.summary(), strict=True)
        numbers = dict(zip(("least", "central", "greatest"), np.array(values, dtype=float), strict=True))
        return {"view": list(views), **numbers}

    def tables(self) -> list[Table]:
        rows = []
        for label, low, centre, high in self.summary():
            values = (low if low < high else None, centre, high if low < high else None)
            rows.append(
                [label, *(NOTHING if pf is None else f(pf) for pf in values for f in (number, beta_text))]
            )
        header = ["view", "least pf", "β", "central pf", "β", "greatest pf", "β"]
        kept = [k for k in range(len(header)) if any(row[k] != NOTHING for row in rows)]
        return [([header[k] for k in kept], [[row[k] for k in kept] for row in rows])]

    def remarks(self) -> list[str]:
        return self.advice

    def panels(self) -> list[Panel]:
        if "lifetime" in self.steps:
            return self.steps["lifetime"].panels()
        panels: list[Panel] = [partial(probabilities.ranges, self.summary(), self.target)]
        if {"distribution", "updated"} <= self.steps.keys():
            both = self.steps["distribution"], self.steps["updated"]
            tables, spans = [s.quantile_table for s in both], [s.credible_interval(0.995) for s in both]
            panels.append(partial(probabilities.prior_and_posterior, QUANTILE_SCORES, tables, spans))
        return panels
