"""Telling a table's rows of means, deviations and totals from its observations, in any language.

A row with a specimen's label is never one. Any other goes by its own label and its own values.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from surrel.arrays import Array
from surrel.reading.cells import MISSING, NUMERIC

_STATISTIC = re.compile(
    r"((grand |sub)?totals?|sum(me)?|mean( value)?|average|avg|mittelwert|moyenne|median|count|std|variance"
    r"|st(d|andard)?\.? ?dev(iation)?|c\.?o\.?v|.*(fra[ck]til|[qk]uantil|per[cz]entil).*|\d+ ?%.*[a-z]{3}.*"
    r"|(characteristic|design) value)\.?( ?[\[(].*[\])])?:?",
    re.I,
)
# These may as well be the initials of a specimen, or the name of a load case.
_SHORT_STATISTIC = re.compile(r"(s\.?d|c\.?v|n|min(imum)?|max(imum)?)\.?:?", re.I)
# An observation often equals one of these, so a match proves little.
_WEAK = {"min", "max", "median"}
_SPREADS = {"std", "std of n", "variance", "variance of n", "cov", "cov in %"}
# No table ends in more summary rows than this.
_MOST_ROWS = 12
# A match that is less likely than this for an observation is no accident.
_UNLIKELY = 0.02
# EN 1990, table D.1: the factor of a 5% characteristic value by the count of tests, for an unknown variance.
_FRACTILE_FACTORS = {3: 3.37, 4: 2.63, 5: 2.33, 6: 2.18, 8: 2.00, 10: 1.92, 20: 1.76, 30: 1.73}


class Label(Enum):
    STATISTIC = auto()
    WORD = auto()
    NONE = auto()
    SPECIMEN = auto()

    @classmethod
    def of(cls, cells: list[str]) -> "Label":
        first = next((cell for cell in cells if cell.lower() not in MISSING), "")
        if _STATISTIC.fullmatch(first):
            return cls.STATISTIC
        if not first or NUMERIC.fullmatch(first):
            return cls.WORD if any(map(_STATISTIC.fullmatch, cells)) else cls.NONE
        is_code = re.search(r"\d|^[A-Z]{1,2}$|^[a-z]$", first) and not _SHORT_STATISTIC.fullmatch(first)
        return cls.SPECIMEN if is_code else cls.WORD

    @classmethod
    def of_rows(cls, rows: Sequence[list[str]]) -> list["Label"]:
        """Once the first column holds text, its numbers are labels too."""
        is_of_labels = any(
            cells[0].lower() not in MISSING and not NUMERIC.fullmatch(cells[0]) for cells in rows
        )
        return [cls.SPECIMEN if is_of_labels and NUMERIC.fullmatch(c[0]) else cls.of(c) for c in rows]


@dataclass(frozen=True)
class Verdict:
    is_left_out: bool
    is_certain: bool


@dataclass(frozen=True)
class _Match:
    """The statistics that a row equals, and the chance that an observation would."""

    names: frozenset[str] = frozenset()
    chance: float = 1.0

    @property
    def is_strong(self) -> bool:
        return bool(self.names - _WEAK) and self.names.isdisjoint({"min", "max"})


def _statistics(data: Array) -> dict[str, float]:
    n, mean, std = len(data), data.mean(), data.std(ddof=1)
    found = {
        "mean": mean, "sum": data.sum(), "count": n, "std": std, "std of n": data.std(), "variance": std**2,
        "variance of n": data.var(), "cov": std / mean, "cov in %": 100 * std / mean,
        "standard error": std / n**0.5, "range": np.ptp(data),
    }  # fmt: skip
    for factor in (1.64, 1.645, 1.96, 2, _FRACTILE_FACTORS.get(n, 3)):
        found |= {f"{factor} below": mean - factor * std, f"{factor} above": mean + factor * std}
    found |= dict(zip(("5%", "95%"), np.quantile(data, [0.05, 0.95]), strict=True))
    return found | {"min": data.min(), "max": data.max(), "median": np.median(data)}


class Summaries:
    """From each cell's number, or NaN, and the step of its last digit. Plain observations get no verdict."""

    def __init__(self, labels: Sequence[Label], values: Array, steps: Array) -> None:
        self.labels, self.values, self.steps = labels, values, steps
        self.verdicts: dict[int, Verdict] = {}
        self._among_the_rows()
        self._at_the_end()

    def _match(self, row: int, *groups: Sequence[int]) -> _Match:
        """With the first of these groups of observations that has one."""
        for group in groups:
            names, chance = None, 1.0
            for column, value, step in zip(
                self.values[[*group]].T, self.values[row], self.steps[row], strict=True
            ):
                if len(data := column[np.isfinite(column)]) > 1 and np.isfinite(value):
                    with np.errstate(all="ignore"):
                        of = _statistics(data)
                    equal = {name for name in of if abs(of[name] - value) <= 0.51 * step + 1e-12 * abs(value)}
                    names = equal if names is None else names & equal
                    is_outlier = abs(value - of["mean"]) > 5 * max(of["std"], step)
                    chance *= 0.0 if is_outlier else step / max(2 * of["std"], step)
            if names:
                return _Match(frozenset(names), chance)
        return _Match()

    def _among_the_rows(self) -> None:
        """Rows that are labelled as statistics, that follow one, or whose label is unlike all before."""
        data, group, seen = list[int](), list[int](), set[Label]()
        last = max((k for k, label in enumerate(self.labels) if label is Label.SPECIMEN), default=-1)
        below = [k for k, label in enumerate(self.labels) if label is not Label.STATISTIC]
        for row, label in enumerate(self.labels):
            follows = row - 1 in self.verdicts and label is not Label.SPECIMEN
            if label is Label.STATISTIC:
                self.verdicts[row] = Verdict(True, True)
            elif label is not Label.SPECIMEN and label not in seen and (follows or len(data) > 1):
                match = self._match(row, group, data) if data else self._match(row, below[1:])
                if match.names if follows else match.is_strong:
                    self.verdicts[row] = Verdict(True, follows or not match.chance)
                    if follows:  # two in a row are no accident
                        self.verdicts[row - 1] = Verdict(True, True)
                elif follows and label is Label.WORD and row > last >= 0:
                    self.verdicts[row] = Verdict(True, False)
                elif match.names and row == len(self.labels) - 1:
                    self.verdicts[row] = Verdict(False, False)
            if row not in self.verdicts:
                group = [] if row - 1 in self.verdicts else group
                data.append(row)
                group.append(row)
                seen.add(label)

    def _at_the_end(self) -> None:
        """Closing rows whose labels are like those of the others, or that have none."""
        rows = [k for k in range(len(self.labels)) if k not in self.verdicts]
        for start in range(max(len(rows) - _MOST_ROWS, 2), len(rows)):
            tail, matches = rows[start:], list[_Match]()
            for row in tail:
                if self.labels[row] is Label.SPECIMEN or not (match := self._match(row, rows[:start])).names:
                    break
                matches.append(match)
            if len({match.names for match in matches}) < len(tail):
                continue
            found, chance = (
                frozenset().union(*(m.names for m in matches)),
                np.prod([m.chance for m in matches]),
            )
            are_words = all(self.labels[k] is Label.WORD for k in tail)
            has_mean_and_spread = "mean" in found and not found.isdisjoint(_SPREADS) and len(tail) > 1
            follows = tail[0] - 1 in self.verdicts
            if are_words and (follows or (chance < _UNLIKELY and matches[0].is_strong)):
                self.verdicts |= dict.fromkeys(tail, Verdict(True, len(tail) > 1 or not chance))
                return
            if has_mean_and_spread and chance < _UNLIKELY:
                self.verdicts |= dict.fromkeys(tail, Verdict(True, False))
                return
            if len(tail) == 1 and found & {"mean", "sum"} and (are_words or chance < _UNLIKELY**2):
                self.verdicts[tail[0]] = Verdict(False, False)
