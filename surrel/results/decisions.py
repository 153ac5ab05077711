"""Results that answer "how thick must it be?": a design, and pf against one value."""

import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array
from surrel.errors import InputError, listed
from surrel.limits import NEGLIGIBLE
from surrel.plots import decisions, probabilities
from surrel.plots.style import Panel
from surrel.results import fragility
from surrel.results.base import (
    Result,
    Table,
    array,
    assignments,
    band_columns,
    beside,
    beta_of,
    beta_text,
    column,
    number,
    pf_columns,
    span,
)
from surrel.results.fragility import Fragility
from surrel.results.target import Target

# Above this, pf itself is worth a picture.
_REACHES_FAILURE = 0.2
# A lognormal curve is quoted unasked if the values span its median, are so many that it could have missed
# them, and it misses by no more than this.
_VALUES_FOR_A_FIT, _GOOD_FIT = 4, 0.05
# An annual rate gets a remark if this share of it is extrapolated.
_NOTABLY_EXTRAPOLATED = 0.1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OptimalDesign(Result):
    """The result of `design`. With fuzzy inputs, all but the last four are for the lowest α, the widest cut.

    Attributes
    ----------
    values : dict
        Of the design variables. ``problem.with_parameters(result.values)`` is the designed structure.
    units : dict
        Of those that were given one.
    cost : float
        Theirs; with no cost function, the one variable's value.
    pf : float
        The greatest admissible pf of that design; of several limit states, the one nearest to its target.
    interval : tuple of float
        Its 95% interval, for the numerical error.
    beta : float
        The generalised reliability index −Φ⁻¹(pf).
    meets_target : bool
        Whether every interval ends within its target.
    limit_states : list of dict
        The `name`, `target`, `pf` and `interval` of each, and the parameters `at` which that pf is reached.
    alphas : array
        The membership levels, rising; only 0 if nothing is fuzzy.
    costs : array
        The least cost at each.
    designs : list of dict
        The values at each.
    met_at : list of bool
        Whether the design of each meets the targets.
    """

    method = "design"
    title = "Design for a target reliability"
    derived = ("beta",)

    values: dict[str, float]
    units: dict[str, str] = field(default_factory=dict)
    cost: float
    pf: float
    interval: tuple[float, float]
    meets_target: bool
    limit_states: list[dict[str, Any]]
    alphas: Array = array()
    costs: Array = array()
    designs: list[dict[str, float]]
    met_at: list[bool]

    @property
    def beta(self) -> float:
        """The generalised reliability index −Φ⁻¹(pf)."""
        return beta_of(self.pf)

    @property
    def _has_a_cost(self) -> bool:
        return [*self.values.values()] != [self.cost]

    def _headed(self, name: str) -> str:
        return f"{name} [{self.units[name]}]" if name in self.units else name

    def verdict(self) -> tuple[str, str]:
        """One of "met", "missed" and "undecided", and a sentence."""
        first = self.limit_states[0]
        target = (
            f"the target {Target(first['target'], first['source'], first.get('period'))}"
            if len(self.limit_states) == 1
            else "every target"
        )
        if not self.meets_target:
            is_sure = self.settings["checked"] and any(
                row["interval"][0] > row["target"] for row in self.limit_states
            )
            return (
                "missed" if is_sure else "undecided",
                f"No design was found that meets {target}. The safest has {assignments(self.values)}.",
            )
        if not self.settings["checked"]:
            return (
                "undecided",
                f"The design {assignments(self.values)} seems to meet {target}, but could not be checked; "
                "see the warnings.",
            )
        return "met", f"The design {assignments(self.values)} meets {target}, numerical error included."

    def columns(self) -> dict[str, Any]:
        own = pf_columns(
            "limit_state", [(row["name"], row["pf"], row["interval"]) for row in self.limit_states]
        )
        targets = [row["target"] for row in self.limit_states]
        return beside(
            own | {"target": targets, "meets_target": self.meets_target, "cost": self.cost}, self.values
        )

    def tables(self) -> list[Table]:
        chosen = self.values | ({"cost": self.cost} if self._has_a_cost and "cost" not in self.values else {})
        rows = [
            [
                row["name"],
                number(row["pf"]),
                span(row["interval"]),
                beta_text(row["pf"]),
                number(row["target"]),
                beta_text(row["target"]),
            ]
            for row in self.limit_states
        ]
        tables = [
            ([*map(self._headed, chosen)], [[f"{value:.6g}" for value in chosen.values()]]),
            (["limit state", "pf", "95% interval", "β", "target pf", "target β"], rows),
        ]
        if len(self.alphas) > 1:
            columns = {"α": [f"{alpha:.2f}" for alpha in self.alphas]}
            columns |= {
                self._headed(name): column([each[name] for each in self.designs]) for name in self.values
            }
            columns |= {"cost ": column(self.costs)} if self._has_a_cost else {}
            columns |= (
                {} if all(self.met_at) else {"target": ["met" if met else "missed" for met in self.met_at]}
            )
            tables.append(
                ([name.strip() for name in columns], [*map(list, zip(*columns.values(), strict=True))])
            )
        return tables

    def remarks(self) -> list[str]:
        found = [self.verdict()[1]]
        if worst := max(self.limit_states, key=lambda row: row["pf"] == self.pf)["at"]:
            found.append(f"The greatest pf is at {assignments(worst)}.")
        if len(self.alphas) > 1 and all(self.met_at):
            what = "cost" if self._has_a_cost else next(iter(self.values))
            found.append(
                f"The price of not knowing: {what} is {self.costs[0]:.4g} at α = {self.alphas[0]:g}, and "
                f"would be {self.costs[-1]:.4g} if the fuzzy numbers were narrowed to α = "
                f"{self.alphas[-1]:g}."
            )
        return found

    def panels(self) -> list[Panel]:
        if len(self.alphas) > 1:
            return [
                partial(
                    decisions.cost_by_level,
                    self.alphas,
                    self.costs,
                    "cost" if self._has_a_cost else self._headed(next(iter(self.values))),
                )
            ]
        rows = [(row["name"], row["interval"][0], row["pf"], row["interval"][1]) for row in self.limit_states]
        return [partial(probabilities.against_targets, rows, [row["target"] for row in self.limit_states])]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """The result of `sweep`.

    Attributes
    ----------
    name, unit : str
        Of what was swept.
    values : array
        As given.
    lower, upper : array
        The least and the greatest pf at each. They coincide if there is no set.
    lower_intervals, upper_intervals : array
        The 95% interval of each, as rows.
    lower_at, upper_at : list of dict
        The values of the other parameters at which each is reached.
    hazard : list or None
        As given, by rising value.
    target : float or None
        The target, as a pf.
    """

    method = "sweep"
    title = "Failure probability against one value"

    name: str
    unit: str
    values: Array = array()
    lower: Array = array()
    upper: Array = array()
    lower_intervals: Array = array()
    upper_intervals: Array = array()
    lower_at: list[dict[str, float]]
    upper_at: list[dict[str, float]]
    hazard: list[list[float]] | None
    target: float | None = None

    @property
    def _curves(self) -> dict[str, tuple[Array, Array]]:
        """By the word that goes before "pf"."""
        if np.array_equal(self.lower, self.upper):
            return {"": (self.upper, self.upper_intervals)}
        return {"lower ": (self.lower, self.lower_intervals), "upper ": (self.upper, self.upper_intervals)}

    def fragility(self, bound: str = "upper") -> Fragility:
        """The lognormal fragility curve that fits best.

        Parameters
        ----------
        bound : {"upper", "lower"}, default "upper"
            Which curve of pf to fit.

        Returns
        -------
        Fragility
            Its `median` and `dispersion`, and the `misfit`, which tells whether it is lognormal at all.
        """
        if bound not in ("lower", "upper"):
            raise InputError(f"bound is 'lower' or 'upper', not {bound!r:.40}.")
        if (found := fragility.lognormal_fit(self.values, getattr(self, bound))) is None:
            raise InputError(
                f"A fragility curve needs a pf between 0 and 1 that rises with {self.name}, at values above "
                "0."
            )
        return found

    def annual_rate(self, hazard: Any = None) -> tuple[float, float]:
        """The mean number of failures in a year, over a hazard curve. It warns if much is extrapolated.

        Parameters
        ----------
        hazard : list of (value, rate), optional
            How often in a year each value is exceeded. By default, the table that `sweep` was given.

        Returns
        -------
        tuple of float
            Under the lower curve and under the upper one.
        """
        table = fragility.hazard_table(self.hazard if hazard is None else hazard, self.values)
        (lower, _), (upper, share) = (
            fragility.annual_rate(self.values, pf, table) for pf in (self.lower, self.upper)
        )
        if share > _NOTABLY_EXTRAPOLATED:
            warnings.warn(_extrapolated(share), stacklevel=2)
        return lower, upper

    @property
    def crossings(self) -> list[float]:
        """The values at which the upper pf passes the target, with β linear between the swept ones."""
        if self.target is None:
            return []
        order = np.argsort(self.values)
        x, margin = (
            self.values[order],
            ndtri(self.target) - ndtri(self.upper[order].clip(NEGLIGIBLE, 1 - NEGLIGIBLE)),
        )
        at = np.flatnonzero(np.diff(margin >= 0))
        return (x[at] - margin[at] * np.diff(x)[at] / np.diff(margin)[at]).tolist()

    def verdict(self) -> tuple[str, str] | None:
        """Whether the target holds at every value.

        Returns
        -------
        tuple of str, or None
            "met", "missed" at some value, or "undecided"; and a sentence. None without a target.
        """
        if self.target is None:
            return None
        named = f"The target {Target(self.target)} is"
        if not self.settings.get("checked", self.converged):
            return "undecided", f"{named} undecided: the result could not be checked; see the warnings."
        is_met, is_missed = (
            self.upper_intervals[:, 1] <= self.target,
            self.lower_intervals[:, 0] > self.target,
        )
        where = {"met": is_met, "undecided": ~is_met & ~is_missed, "missed": is_missed}
        parts = [
            f"{word} at {self.name} = {listed([f'{value:g}' for value in np.sort(self.values[own])], most=8)}"
            for word, own in where.items()
            if own.any()
        ]
        sentence = f"{named} {'; '.join(parts)}."
        if crossings := ", ".join(f"{value:.3g}" for value in self.crossings):
            sentence += f" The {[*self._curves][-1]}pf crosses it at about {self.name} = {crossings}."
        return "met" if is_met.all() else "missed" if is_missed.any() else "undecided", sentence

    def columns(self) -> dict[str, Any]:
        found = beside(band_columns(self), {self.name: self.values})
        return dict([found.popitem(), *found.items()])

    def tables(self) -> list[Table]:
        columns = {
            f"{self.name} [{self.unit}]" if self.unit else f"{self.name} ": column(self.values, alike=True)
        }
        for word, (pf, intervals) in self._curves.items():
            columns |= {f"{word}pf": [*map(number, pf)], f"{word}β": [*map(beta_text, pf)]}
            columns[f"95% interval of {word}".removesuffix(" of ")] = [*map(span, intervals)]
        tables = [([name.strip() for name in columns], [*map(list, zip(*columns.values(), strict=True))])]
        if self.hazard:
            table, rows = np.array(self.hazard), []
            for word, (pf, intervals) in self._curves.items():
                # Where a curve is extended, a lower end of pf may give the higher rate.
                rate, *ends = (
                    fragility.annual_rate(self.values, each, table)[0] for each in (pf, *intervals.T)
                )
                rows.append(
                    [
                        f"{word}curve".removeprefix("curve") or "pf",
                        number(rate),
                        span((min(rate, *ends), max(rate, *ends))),
                        beta_text(-np.expm1(-rate)),
                    ]
                )
            tables.append((["under the hazard", "failures in a year", "95% interval", "β for a year"], rows))
        return tables

    def remarks(self) -> list[str]:
        found = [verdict[1]] if (verdict := self.verdict()) else []
        for word, (pf, _) in self._curves.items():
            fit, is_tested = (
                fragility.lognormal_fit(self.values, pf),
                np.sum((pf > 0) & (pf < 1) & (self.values > 0)) >= _VALUES_FOR_A_FIT,
            )
            if fit and is_tested and pf.min() < 0.5 < pf.max() and fit.misfit < _GOOD_FIT:
                found.append(
                    f"As a lognormal fragility, the {word}curve has the median {fit.median:.4g} and the "
                    f"dispersion {fit.dispersion:.3f}."
                )
        if self.hazard:
            share = fragility.annual_rate(self.values, self.upper, np.array(self.hazard))[1]
            found += [_extrapolated(share)] if share > _NOTABLY_EXTRAPOLATED else []
        return found

    def _with_other_records(self) -> Array | None:
        """The least and the greatest pf at each value, over the ranges from a finite suite."""
        if not self.suite:
            return None
        ends, quantities = np.array([self.lower, self.upper]), self.suite["quantities"]
        for place, value in enumerate(self.values):
            own = [each["range"] for name, each in quantities.items() if name.endswith(f" = {value:g}")]
            ends[:, place] = (np.min(own), np.max(own)) if own else ends[:, place]
        return ends

    def panels(self) -> list[Panel]:
        label = f"{self.name} [{self.unit}]" if self.unit else self.name
        curves = self.values, self._curves, self.target, self._with_other_records()
        draw = partial(decisions.against_a_value, label, *curves)
        as_beta = partial(draw, True)
        return [partial(draw, False), as_beta] if self.upper.max() > _REACHES_FAILURE else [as_beta]


def _extrapolated(share: float) -> str:
    return (
        f"The annual rate may be off by {share:.0%}{' or more' if share == 1 else ''}, as the hazard table "
        "and the sweep do not both cover the values that matter. Extend them, and add values next to any pf "
        "of 0 or 1."
    )
