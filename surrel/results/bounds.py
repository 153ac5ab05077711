"""Results that bound the failure probability."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.plots import probabilities
from surrel.plots.style import Panel
from surrel.results.base import (
    Result,
    Table,
    array,
    assignments,
    band_columns,
    beside,
    beta_text,
    column,
    live,
    number,
    pf_columns,
    span,
)


def _ends(result: Any) -> list[tuple[str, float, Any]]:
    return [("lower", result.lower, result.lower_interval), ("upper", result.upper, result.upper_interval)]


def bounds_table(result: Any) -> Table:
    rows = [[name, number(pf), span(interval), beta_text(pf)] for name, pf, interval in _ends(result)]
    return ["bound", "pf", "95% interval", "β"], rows


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PBoxBounds(Result):
    """The result of `pbox_bounds`.

    Attributes
    ----------
    lower, upper : float
        The least and the greatest pf.
    lower_interval, upper_interval : tuple of float
        The 95% interval of each, for its numerical error.
    lower_at, upper_at : dict
        The values of the parameters at which each is reached.
    """

    method = "pbox_bounds"
    title = "Bounds on the failure probability"

    lower: float
    upper: float
    lower_interval: tuple[float, float]
    upper_interval: tuple[float, float]
    lower_at: dict[str, float]
    upper_at: dict[str, float]

    def columns(self) -> dict[str, Any]:
        at = {name: [self.lower_at[name], self.upper_at[name]] for name in self.lower_at}
        return beside(pf_columns("bound", _ends(self)), at)

    def tables(self) -> list[Table]:
        cells = column(
            [value for name in self.lower_at for value in (self.lower_at[name], self.upper_at[name])], 5
        )
        rows = [[*row] for row in zip(self.lower_at, cells[::2], cells[1::2], strict=True)]
        tables = [bounds_table(self)]
        if rows:
            tables.append((["parameter", "at the lower bound", "at the upper bound"], rows))
        return tables

    def panels(self) -> list[Panel]:
        return [
            partial(
                probabilities.bounds, (self.lower, self.upper), (self.lower_interval, self.upper_interval)
            )
        ]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FuzzyProbability(Result):
    """The result of `fuzzy_probability`.

    Attributes
    ----------
    alphas : array
        The membership levels, rising.
    lower, upper : array
        The least and the greatest pf at each level.
    lower_intervals, upper_intervals : array
        The 95% interval of each, as rows.
    lower_at, upper_at : list of dict
        The values of the parameters at which each is reached.
    """

    method = "fuzzy_probability"
    title = "Fuzzy failure probability"

    alphas: Array = array()
    lower: Array = array()
    upper: Array = array()
    lower_intervals: Array = array()
    upper_intervals: Array = array()
    lower_at: list[dict[str, float]]
    upper_at: list[dict[str, float]]
    evaluate: Callable[[Any], float] | None = live()

    def pf_at(self, theta: Mapping[str, float] | ArrayLike) -> float:
        """The failure probability for given values of the parameters. On a surrogate it costs no run.

        Parameters
        ----------
        theta : dict or sequence
            By name, such as ``{"R.mean": 47}``, with the others at their peaks; or all of them in order.

        Returns
        -------
        float
            pf, with no error bar of its own.
        """
        return self._live("evaluate")(theta)

    def columns(self) -> dict[str, Any]:
        return {"alpha": self.alphas, **band_columns(self)}

    def tables(self) -> list[Table]:
        rows = [
            [alpha, number(lower), beta_text(lower), number(upper), beta_text(upper), span(low), span(high)]
            for alpha, lower, upper, low, high in zip(
                column(self.alphas, 3),
                self.lower,
                self.upper,
                self.lower_intervals,
                self.upper_intervals,
                strict=True,
            )
        ]
        return [
            (["α", "lower pf", "β", "upper pf", "β", "95% interval of lower", "95% interval of upper"], rows)
        ]

    def remarks(self) -> list[str]:
        return [f"The greatest pf is at {assignments(self.upper_at[0])}."] if self.upper_at[0] else []

    def panels(self) -> list[Panel]:
        intervals = self.lower_intervals, self.upper_intervals
        return [partial(probabilities.membership, self.alphas, self.lower, self.upper, intervals)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AugmentedForm(FuzzyProbability):
    """The result of `augmented_form`, which also has all that a `FuzzyProbability` does.

    Attributes
    ----------
    beta : float or None
        The reliability index of the augmented problem; None if there is no design point.
    """

    method = "augmented_form"
    title = "Fuzzy failure probability by augmented FORM"

    beta: float | None

    def tables(self) -> list[Table]:
        ((header, rows),) = super().tables()
        return [(header[:5], [row[:5] for row in rows])]

    def remarks(self) -> list[str]:
        return [f"Augmented β = {self.beta:.4f}."] if self.beta is not None else []


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EvidenceBounds(Result):
    """The result of `evidence_bounds`.

    Attributes
    ----------
    lower, upper : float
        The mass-weighted means of the focal elements' least and greatest pf.
    lower_interval, upper_interval : tuple of float
        The 95% interval of each, for its numerical error.
    masses : array
        The mass of each joint focal element.
    focal_lower, focal_upper : array
        The least and the greatest pf in each.
    """

    method = "evidence_bounds"
    title = "Belief and plausibility of the failure probability"

    lower: float
    upper: float
    lower_interval: tuple[float, float]
    upper_interval: tuple[float, float]
    masses: Array = array()
    focal_lower: Array = array()
    focal_upper: Array = array()

    def _mass_up_to(self, values: Array, p: ArrayLike) -> Any:
        order = np.argsort(values)
        return np.minimum(np.r_[0, np.cumsum(self.masses[order])], 1)[
            np.searchsorted(values[order], p, side="right")
        ]

    def belief(self, p: ArrayLike) -> Any:
        """How strongly the evidence shows that pf is at most `p`.

        Parameters
        ----------
        p : float or array
            Values of pf.

        Returns
        -------
        float or array
            The mass of the focal elements in which that is certain.
        """
        return self._mass_up_to(self.focal_upper, p)

    def plausibility(self, p: ArrayLike) -> Any:
        """How far the evidence allows that pf is at most `p`.

        Parameters
        ----------
        p : float or array
            Values of pf.

        Returns
        -------
        float or array
            The mass of the focal elements in which that is possible.
        """
        return self._mass_up_to(self.focal_lower, p)

    def quantile(self, q: float) -> tuple[float, float]:
        """The range in which a quantile of pf lies.

        Parameters
        ----------
        q : float
            Its level, from 0 to 1.

        Returns
        -------
        tuple of float
            Its least and its greatest value.
        """
        if not 0 <= q <= 1:
            raise InputError(f"A quantile's level lies between 0 and 1, not {q}.")
        low, high = (
            float(np.quantile(values, max(q - 1e-12, 0), weights=self.masses, method="inverted_cdf"))
            for values in (self.focal_lower, self.focal_upper)
        )
        return low, high

    def columns(self) -> dict[str, Any]:
        return pf_columns("bound", _ends(self))

    def tables(self) -> list[Table]:
        rows = [
            [f"{q:.0%}", *(f(pf) for pf in self.quantile(q) for f in (number, beta_text))]
            for q in (0, 0.1, 0.5, 0.9, 1)
        ]
        return [bounds_table(self), (["quantile of pf", "at least", "β", "at most", "β"], rows)]

    def remarks(self) -> list[str]:
        return [f"The bounds are means over {len(self.masses)} focal elements, weighted by their masses."]

    def panels(self) -> list[Panel]:
        p = np.union1d(self.focal_lower, self.focal_upper)
        return [partial(probabilities.belief_and_plausibility, p, self.belief(p), self.plausibility(p))]
