"""A target reliability, and the verdict of a result on it."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from surrel.errors import InputError
from surrel.inputs.sets.uncertain import is_number
from surrel.limits import NEGLIGIBLE
from surrel.results.base import Result, beta_of, with_beta

# The least β that EN 1990 recommends for ultimate limit states in classes 1 to 3, by years.
_EN_1990 = {1: (4.2, 4.7, 5.2), 50: (3.3, 3.8, 4.3)}
_ADMISSIBLE = "value of the uncertain parameters"


@dataclass(frozen=True)
class Target:
    pf: float
    source: str = ""
    period: float | str | None = None
    """Over a life: the years that it holds for, or "life"."""

    @classmethod
    def of(cls, pf: Any, beta: Any, consequence_class: Any = None, period: Any = None) -> "Target | None":
        if sum(given is not None for given in (pf, beta, consequence_class)) > 1:
            raise InputError(
                "Give target_pf or target_beta, not both; or a consequence_class in their place."
            )
        source = ""
        if consequence_class is not None or period is not None:
            number = re.fullmatch(r"(?:[CR]C)? ?([123])", str(consequence_class).strip().upper())
            if not number or not is_number(period) or period not in _EN_1990:
                raise InputError(
                    "Give a consequence_class of 'CC1', 'CC2' or 'CC3', with a reference_period of 1 or 50 "
                    "years: that over which the loads are the maxima."
                )
            beta = _EN_1990[period][int(number[1]) - 1]
            source = f"EN 1990, class CC{number[1]}, {'1 year' if period == 1 else '50 years'}"
        if beta is not None:
            pf = float(ndtr(-beta)) if is_number(beta) else np.nan
        if pf is not None and not (is_number(pf) and 10 * NEGLIGIBLE <= pf < 1):
            raise InputError(
                f"The target must be a pf from {10 * NEGLIGIBLE:g} to below 1, or a β up to 6.7."
            )
        return None if pf is None else cls(float(pf), source)

    @classmethod
    def over_a_life(cls, pf: Any, beta: Any, consequence_class: Any, period: Any) -> "Target | None":
        if period != "life" and not (is_number(period) and 0 < period < np.inf):
            raise InputError(
                "reference_period is the years that the target holds for: 1 for an annual target, or 'life' "
                f"for the whole life; not {period!r:.40}."
            )
        if consequence_class is not None and period not in _EN_1990:
            raise InputError("A consequence_class has targets for a reference_period of 1 or 50 years only.")
        target = cls.of(pf, beta, consequence_class, None if consequence_class is None else period)
        return target and replace(target, period=period)

    @property
    def years(self) -> float:
        return np.inf if isinstance(self.period, str | None) else self.period

    @property
    def period_in_words(self) -> str:
        if self.period == "life":
            return "over the whole life"
        return "in any one year" if self.period == 1 else f"in any {self.years:g} years"

    def __str__(self) -> str:
        limit = f"pf ≤ {self.pf:.3e} (β ≥ {beta_of(self.pf):.2f}{f'; {self.source}' if self.source else ''})"
        return f"{limit} {self.period_in_words}" if self.period else limit

    def verdict(self, result: Result) -> tuple[str, str]:
        """Either "met", "missed" or "undecided", and a sentence; for a result whose quantities are all pf."""
        named = f"The target {self}"
        intervals = np.array([each["interval"] for each in result.quantities if each["name"] != "mean"])
        scope = "" if len(intervals) == 1 else f" for every admissible {_ADMISSIBLE}"
        if result.method == "hierarchical":
            scope = (
                " over the 95% credible range of pf"
                if _spans_95_percent(result)
                else " at each of the quantiles"
            )
        if not result.settings.get("checked", result.converged):
            return "undecided", f"{named} is undecided: the result could not be checked; see the warnings."
        if intervals.max() <= self.pf:
            sentence = f"{named} is met{scope}: pf is at most {with_beta(intervals.max())}."
            if not max(quantity["value"] for quantity in result.quantities):
                sentence += (
                    " No failure was found at all, so this holds only if none lies hidden between the runs."
                )
            return "met", sentence
        if intervals.min() > self.pf:
            return "missed", f"{named} is missed{scope}: pf is at least {with_beta(intervals.min())}."
        if not intervals[:, 1].min() <= self.pf < intervals[:, 0].max():
            return (
                "undecided",
                f"{named} is undecided: it lies within the numerical error. Lower tol, or allow more runs.",
            )
        sentence = (
            f"{named} is undecided: it is met for some values of the uncertain parameters and missed for "
            "others. More runs cannot settle that; more data can."
        )
        if len(levels := _levels_that_meet(result, self.pf)):
            sentence += (
                f" It is met if the fuzzy numbers can be narrowed to their cuts at α = {levels.min():.2g}."
            )
        return "undecided", sentence


def _spans_95_percent(result: Result) -> bool:
    return {"2.5% quantile", "97.5% quantile"} <= {quantity["name"] for quantity in result.quantities}


def _levels_that_meet(result: Any, target: float) -> Any:
    return (
        result.alphas[result.upper_intervals[:, 1] <= target] if result.method == "fuzzy_probability" else []
    )
