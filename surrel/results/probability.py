"""Results that are one probability, or a distribution of it."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.plots import probabilities
from surrel.plots.style import Panel
from surrel.results.base import (
    NOTHING,
    Result,
    Table,
    array,
    beta_of,
    beta_text,
    number,
    span,
    with_beta,
    with_interval,
)
from surrel.results.governing import governing_tables

# Quantiles are stored at these normal scores, which reach equally far into both tails.
QUANTILE_SCORES = np.linspace(-4, 4, 321)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FailureProbability(Result):
    """The result of `failure_probability`.

    Attributes
    ----------
    pf : float
        The failure probability.
    interval : tuple of float
        Its 95% interval, for the numerical error.
    beta : float
        The generalised reliability index −Φ⁻¹(pf).
    """

    method = "failure_probability"
    title = "Failure probability"
    derived = ("beta",)

    pf: float
    interval: tuple[float, float]

    @property
    def beta(self) -> float:
        """The generalised reliability index −Φ⁻¹(pf)."""
        return beta_of(self.pf)

    def columns(self) -> dict[str, Any]:
        return {**with_interval("pf", [self.pf], self.interval), "beta": self.beta}

    def tables(self) -> list[Table]:
        tables = [(["pf", "95% interval", "β"], [[number(self.pf), span(self.interval), beta_text(self.pf)]])]
        if self.governing:
            tables += governing_tables(self.governing["pf"])
        elif self.importance and self.design_point:  # as earlier releases stored them
            rows = [
                [
                    name,
                    f"{self.design_point[name]:.6g}" if name in self.design_point else NOTHING,
                    f"{share:.3f}",
                ]
                for name, share in sorted(self.importance.items(), key=lambda item: -item[1])[:20]
            ]
            tables.append((["variable", "design point", "importance"], rows))
        return tables

    def panels(self) -> list[Panel]:
        low, high = self.interval
        panels: list[Panel] = [
            partial(probabilities.ranges, [("pf, 95% interval", low, self.pf, high)], None)
        ]
        if len(self.importance or ()) > 1:
            panels.append(partial(probabilities.bars, "importance", self.importance or {}, None))
        return panels


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SingleLoop(FailureProbability):
    """The result of `single_loop`, which also has all that a `FailureProbability` does.

    Attributes
    ----------
    cases : list of dict
        From FORM and SORM: the `case`, `weight` and `pf` of each combination of types and correlations.
    mass_left_out : float
        The weight of the cases that `prune` dropped, and so the most that they could add to pf.
    """

    method = "single_loop"
    title = "Combined failure probability (single loop)"

    cases: list[dict[str, Any]] = field(default_factory=list)
    mass_left_out: float = 0.0

    def tables(self) -> list[Table]:
        rows = [
            [case["case"], f"{case['weight']:.4f}", number(case["pf"]), beta_text(case["pf"])]
            for case in self.cases[:30]
        ]
        tables = super().tables()
        if len(rows) > 1:
            tables.append((["case", "weight", "pf", "β"], rows))
        return tables


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Hierarchical(Result):
    """The result of `hierarchical`: the distribution of pf over the prior or posterior of the parameters.

    Attributes
    ----------
    mean : float
        The mean of pf, which is what `single_loop` gives.
    cov : float
        Its coefficient of variation.
    samples : array
        Equally likely values of pf.
    quantile_table : array
        Its quantiles at 321 normal scores from −4 to 4, which `quantile` and `cdf` interpolate.
    """

    method = "hierarchical"
    title = "Distribution of the failure probability"

    mean: float
    cov: float
    samples: Array = array()
    quantile_table: Array = array()

    def quantile(self, q: ArrayLike) -> Any:
        """The value that pf stays below with a given probability.

        Parameters
        ----------
        q : float or array
            That probability. The table reaches from 3e-5 to 1 − 3e-5.

        Returns
        -------
        float or array
            The quantile of pf.
        """
        levels = np.asarray(q, dtype=float)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"A quantile's level lies between 0 and 1, not {levels}.")
        found = np.exp(
            np.interp(ndtri(levels), QUANTILE_SCORES, np.log(np.maximum(self.quantile_table, 1e-300)))
        )
        return np.where(found > 1e-200, found, 0.0)[()]

    def credible_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The central interval that holds pf with a given probability.

        Parameters
        ----------
        level : float, default 0.95
            That probability.

        Returns
        -------
        tuple of float
            Its two ends.
        """
        if not 0 < level < 1:
            raise InputError(f"A credible level lies between 0 and 1, such as 0.95; not {level}.")
        return float(self.quantile((1 - level) / 2)), float(self.quantile((1 + level) / 2))

    def cdf(self, p: ArrayLike) -> Any:
        """The probability that pf is at most `p`, as for a target.

        Parameters
        ----------
        p : float or array
            Values of pf.

        Returns
        -------
        float or array
            The probability for each.
        """
        logs = [np.log(np.maximum(values, 1e-300)) for values in (p, self.quantile_table)]
        return ndtr(np.interp(logs[0], logs[1], QUANTILE_SCORES, left=-np.inf, right=np.inf))

    def tables(self) -> list[Table]:
        rows = [
            [q["name"], number(q["value"]), span(q["interval"]), beta_text(q["value"])]
            for q in self.quantities
        ]
        return [(["statistic", "pf", "95% interval", "β"], rows)]

    def remarks(self) -> list[str]:
        low, high = self.credible_interval()
        return [
            f"CoV of pf: {self.cov:.3g}. 95% credible interval: {with_beta(low)} to {with_beta(high)}.",
            "The tolerance covers the rows of the table; other quantiles come from the same sample, "
            "unchecked.",
        ]

    def panels(self) -> list[Panel]:
        table = QUANTILE_SCORES, self.quantile_table
        return [
            partial(probabilities.histogram, *table, self.samples, self.mean),
            partial(probabilities.cdf, *table, self.credible_interval()),
        ]
