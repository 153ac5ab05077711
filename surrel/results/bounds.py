"""Results that bound the failure probability."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.results.base import Result, Table, array, assignments, beta_of, live, number, span


def bounds_table(result: Any) -> Table:
    ends = (("lower", result.lower, result.lower_interval), ("upper", result.upper, result.upper_interval))
    rows = [[name, number(pf), span(interval), f"{beta_of(pf):.3f}"] for name, pf, interval in ends]
    return ["", "pf", "95% interval", "β"], rows


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PBoxBounds(Result):
    method = "pbox_bounds"
    title = "Bounds on the failure probability"

    lower: float
    upper: float
    lower_interval: tuple[float, float]
    upper_interval: tuple[float, float]
    lower_at: dict[str, float]
    upper_at: dict[str, float]

    def tables(self) -> list[Table]:
        rows = [[name, f"{value:.6g}", f"{self.upper_at[name]:.6g}"] for name, value in self.lower_at.items()]
        return [bounds_table(self)] + [
            (["parameter", "at the lower bound", "at the upper bound"], rows)
        ] * bool(rows)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FuzzyProbability(Result):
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
        """pf for parameter values by name, such as ``{"R.mean": 47}``; the others are at their peaks."""
        return self._live("evaluate")(theta)

    def tables(self) -> list[Table]:
        rows = [
            [f"{alpha:.3g}", number(lower), number(upper), span(low), span(high)]
            for alpha, lower, upper, low, high in zip(
                self.alphas, self.lower, self.upper, self.lower_intervals, self.upper_intervals, strict=True
            )
        ]
        return [(["α", "lower pf", "upper pf", "95% interval of lower", "95% interval of upper"], rows)]

    def remarks(self) -> list[str]:
        return [f"The greatest pf is at {assignments(self.upper_at[0])}."] * bool(self.upper_at[0])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AugmentedForm(FuzzyProbability):
    method = "augmented_form"
    title = "Fuzzy failure probability by augmented FORM"

    beta: float | None
    """The reliability index of the augmented problem."""
    design_point: dict[str, Any] | None
    importance: dict[str, float] | None

    def tables(self) -> list[Table]:
        ((header, rows),) = super().tables()
        return [(header[:3], [row[:3] for row in rows])]

    def remarks(self) -> list[str]:
        return [f"Augmented β = {self.beta:.4f}."] if self.beta is not None else []


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EvidenceBounds(Result):
    method = "evidence_bounds"
    title = "Belief and plausibility of the failure probability"

    lower: float
    """The mass-weighted mean of each focal element's least pf."""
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
        """The mass for which pf <= p is certain."""
        return self._mass_up_to(self.focal_upper, p)

    def plausibility(self, p: ArrayLike) -> Any:
        """The mass for which pf <= p is possible."""
        return self._mass_up_to(self.focal_lower, p)

    def quantile(self, q: float) -> tuple[float, float]:
        """The range in which the `q`-quantile of pf lies."""
        if not 0 <= q <= 1:
            raise InputError(f"A quantile's level lies between 0 and 1, not {q}.")
        low, high = (
            float(np.quantile(values, max(q - 1e-12, 0), weights=self.masses, method="inverted_cdf"))
            for values in (self.focal_lower, self.focal_upper)
        )
        return low, high

    def tables(self) -> list[Table]:
        rows = [[f"{q:.0%}", *map(number, self.quantile(q))] for q in (0, 0.1, 0.5, 0.9, 1)]
        return [bounds_table(self), (["quantile of pf", "at least", "at most"], rows)]

    def remarks(self) -> list[str]:
        return [f"The bounds are means over {len(self.masses)} focal elements, weighted by their masses."]
