"""The failure probability over a life, and how long a target is met."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array
from surrel.limits import NEGLIGIBLE
from surrel.plots import lifetime
from surrel.plots.style import Panel
from surrel.results.base import Result, Table, array, band_columns, beta_text, column, number, span
from surrel.results.target import Target

LOADS = "the loads over time"
"""Their name among the shares of `importance`."""
# A printed table has about so many ages.
_ROWS = 11
# An input with a smaller share of pf is not worth a test; nor is a set whose bounds differ by less than this.
_NOTABLE_SHARE, _NOTABLE_FACTOR = 0.1, 1.25


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Lifetime(Result):
    """The result of `lifetime`. Without sets, each lower value equals the upper one.

    Attributes
    ----------
    times : array
        The ages.
    lower, upper : array
        The least and the greatest pf up to each age: from the start, or given that it `survived`.
    annual_lower, annual_upper : array
        The same in the year that ends at each age, given survival until that year.
    lower_intervals, upper_intervals, annual_lower_intervals, annual_upper_intervals : array
        A row with the 95% interval of each, for its numerical error and the approximations over time.
    service_life : tuple of float or None
        The least and the greatest age until which the target is met; the end of the life if it always is.
        None without a target.
    service_life_limits : tuple of float or None
        The same, widened by the intervals.
    verdict : {"met", "missed", "undecided"} or None
        On the target, over the whole life.
    life : list of float
        The ages at which it begins and ends.
    survived : float or None
        The age that the structure is known to have reached.
    inspections : list of dict
        The `time`, `kind` and `text` of each, and the `chance` that the model gave to such an outcome.
    target : dict or None
        Its `pf`, its reference `period` and its `source`.
    judged : dict or None
        What is held against it: `times`, and `lower` and `upper` with their intervals, for that period.
        `longest_lived` is the curve of the values of the sets that miss it last.
    without_evidence : dict or None
        For the figure: `times`, and roughly the `upper` curve before survival and inspections were known.
    lower_at, upper_at : dict
        The values of the sets at which the bounds at the last age are reached.
    widest_set : str or None
        The parameter that raises the upper one most.
    approximations : list of str
        Those that the loads called for. The intervals allow for them.
    """

    method = "lifetime"
    title = "Failure probability over the life"
    derived = ("service_life", "service_life_limits", "verdict")

    times: Array = array()
    lower: Array = array()
    upper: Array = array()
    lower_intervals: Array = array()
    upper_intervals: Array = array()
    annual_lower: Array = array()
    annual_upper: Array = array()
    annual_lower_intervals: Array = array()
    annual_upper_intervals: Array = array()
    life: list[float]
    survived: float | None
    inspections: list[dict[str, Any]]
    target: dict[str, Any] | None
    judged: dict[str, Any] | None
    without_evidence: dict[str, Any] | None
    lower_at: dict[str, float]
    upper_at: dict[str, float]
    widest_set: str | None
    approximations: list[str]

    def _met_until(self, key: str, end: int | None = None) -> float:
        """Between two ages, β is taken to change evenly."""
        assert self.judged and self.target
        ages, pf = np.array(self.judged["times"]), np.array(self.judged[key])
        beta = -ndtri((pf if end is None else pf[:, end]).clip(NEGLIGIBLE, 1 - NEGLIGIBLE))
        if not len(missed := np.flatnonzero(beta < (least := -ndtri(self.target["pf"])))):
            return float(self.life[1])
        if not (first := missed[0]):
            return float(self.life[0] if self.survived is None else self.survived)
        return float(np.interp(least, beta[[first, first - 1]], ages[[first, first - 1]]))

    @property
    def service_life(self) -> tuple[float, float] | None:
        return (self._met_until("upper"), self._met_until("longest_lived")) if self.target else None

    @property
    def service_life_limits(self) -> tuple[float, float] | None:
        if not self.target:
            return None
        return self._met_until("upper_intervals", 1), self._met_until("longest_lived_intervals", 0)

    @property
    def verdict(self) -> str | None:
        if not (limits := self.service_life_limits):
            return None
        if not self.settings["checked"]:
            return "undecided"
        return "met" if limits[0] == self.life[1] else "missed" if limits[1] < self.life[1] else "undecided"

    @property
    def _has_sets(self) -> bool:
        return bool(self.upper_at)

    def _until(self, age: float) -> str:
        if age == self.life[1]:
            return f"to the end of the life, at age {age:g}"
        return f"until age {_floored(age, self.life)}"

    def met_until(self) -> str:
        """In words, with the numerical error on the safe side; "" if the target is not surely met at all."""
        limits, now = self.service_life_limits, self.life[0] if self.survived is None else self.survived
        return self._until(limits[0]) if limits and limits[0] > now and self.settings["checked"] else ""

    def sentence(self) -> str:
        """Until when the target is met; "" without one."""
        if not (self.target and self.service_life):
            return ""
        named, (least, greatest) = f"The target {Target(**self.target)}", self.service_life
        now = self.life[0] if self.survived is None else self.survived
        if not self.settings["checked"]:
            return f"{named} is undecided: the result could not be checked; see the warnings."
        scope = " for every admissible value of the uncertain parameters" if self._has_sets else ""
        if least == now:
            some = " for some admissible values of the uncertain parameters" if greatest > now else scope
            found = f"{named} is already missed at age {now:g}{some}"
        elif self.met_until():
            found = f"{named} is met {self.met_until()}{scope}, numerical error included"
        else:
            found = f"{named} lies within the numerical error at age {now:g}"
        best = f"; for the most favourable, it is met {self._until(greatest)}" if greatest > least else ""
        return f"{found}{best}."

    def next_test(self) -> str:
        """What a test would best look at; "" if nothing stands out."""
        last, shares = self.times.argmax(), {n: s for n, s in (self.importance or {}).items() if n != LOADS}
        best, found = max(shares, key=shares.__getitem__, default=None), []
        if self.widest_set and self.upper[last] > _NOTABLE_FACTOR * self.lower[last]:
            found.append(f"{self.widest_set}, which widens the band most")
        if best and shares[best] > _NOTABLE_SHARE:
            found.append(
                f"{best}, which has the greatest share in pf of all that stays fixed ({shares[best]:.0%})"
            )
        return f"Test next: {'; and '.join(found)}." if found and not self.slips else ""

    def _shown(self) -> Array:
        """The rows of a printed table: the first, and round ages to the last."""
        order = np.argsort(self.times)
        if len(order) <= 2 * _ROWS:
            return order
        ages = self.times[order]
        steps = np.outer(10.0 ** np.arange(-9, 12), [1, 2, 5]).ravel()
        step = steps[np.searchsorted(steps, np.ptp(ages) / _ROWS)]
        is_round = np.abs(ages / step - np.round(ages / step)) < 1e-9
        rows = np.flatnonzero(is_round) if is_round.sum() > 2 else np.arange(0, len(ages), len(ages) // _ROWS)
        return order[np.unique([0, *rows, len(ages) - 1])]

    def columns(self) -> dict[str, Any]:
        return {"time": self.times, **band_columns(self), **band_columns(self, "annual_")}

    def tables(self) -> list[Table]:
        rows, tables = self._shown(), []
        since = "" if self.survived is None else f" from age {self.survived:g}"
        for prefix, what in (("", f"pf{since} to this age"), ("annual_", "pf in the year to this age")):
            header, columns = ["age"], [column(self.times[rows], 6, alike=True)]
            for side in ("lower", "upper") if self._has_sets else ("upper",):
                pf, intervals = (getattr(self, f"{prefix}{side}{end}")[rows] for end in ("", "_intervals"))
                header += [f"{side} {what}" if self._has_sets else what, "95% interval", "β"]
                columns += [[*map(number, pf)], [*map(span, intervals)], [*map(beta_text, pf)]]
            if self._has_sets:
                header[4] = "upper"
            tables.append((header, [list(row) for row in zip(*columns, strict=True)]))
        if self.service_life and self.service_life_limits:
            ages = [_floored(age, self.life) for age in (*self.service_life, *self.service_life_limits)]
            life = [" to ".join(dict.fromkeys(pair)) for pair in (ages[:2], ages[2:])]
            tables.append((["service life, as an age", "95% interval"], [life]))
        if self.inspections:
            found = [[each["text"], f"{each['chance']:.2g}"] for each in self.inspections]
            tables.append((["evidence", "chance of such an outcome"], found))
        return tables

    def remarks(self) -> list[str]:
        allowed = self.approximations and " ".join([*self.approximations, "The intervals allow for that."])
        return [text for text in (self.sentence(), self.next_test(), allowed) if text]

    def panels(self) -> list[Panel]:
        def band(prefix: str) -> dict[str, Any]:
            keys = ("lower", "upper", "lower_intervals", "upper_intervals")
            return {"times": self.times, **{key: getattr(self, prefix + key) for key in keys}}

        target, marks = (
            Target(**self.target) if self.target else None,
            [each["time"] for each in self.inspections],
        )
        label = "annual reliability index β"
        if target and target.period != 1:
            label = (
                "β up to this age" if target.period == "life" else f"β over the last {target.years:g} years"
            )
        since = "" if self.survived is None else f" from age {self.survived:g}"
        return [
            partial(
                lifetime.beta_by_age,
                self.judged or band("annual_"),
                label,
                target.pf if target else None,
                marks,
                self.without_evidence,
            ),
            partial(lifetime.pf_by_age, band(""), f"pf{since} to this age", marks),
        ]


def _floored(age: float, life: list[float]) -> str:
    """Rounded down, to a tenth of a year in an ordinary life."""
    step = 10.0 ** np.floor(np.log10((life[1] - life[0]) / 101))
    return f"{np.floor(age / step + 1e-9) * step:g}"
