"""Telling a table's rows of means, deviations and totals from its observations, in any language."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from surrel.arrays import Array

KNOWN_LABEL = re.compile(
    r"((grand |sub)?totals?|sum(me)?|mean( value)?|average|avg|mittelwert|median|min(imum)?|max(imum)?|count"
    r"|s\.?d|std|st(d|andard)?\.? ?dev(iation)?|variance|c\.?o?\.?v|.*(fra[ck]til|[qk]uantil|per[cz]entil).*"
    r"|(characteristic|design) value)\.?( ?[\[(].*[\])])?:?",
    re.I,
)
# An observation often equals one of these, so a match proves little.
_WEAK = {"min", "max", "median"}
_SPREADS = {"std", "std of n", "variance", "variance of n", "cov", "cov in %"}
# No table ends in more summary rows than this.
_MOST_ROWS = 12
# A match that is less likely than this for an observation is no accident.
_UNLIKELY = 0.02
# EN 1990, table D.1: the factor of a 5% characteristic value by the count of tests, for an unknown variance.
_FRACTILE_FACTORS = {3: 3.37, 4: 2.63, 5: 2.33, 6: 2.18, 8: 2.00, 10: 1.92, 20: 1.76, 30: 1.73}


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


def _pattern(label: str) -> str:
    if not label:
        return "none"
    if re.search(r"\d", label) and "%" not in label:
        return "numbered"
    return "lettered" if re.fullmatch(r"[A-Z]{1,2}|[a-z]", label) else "word"


@dataclass(frozen=True)
class _Match:
    """The statistics that a row equals, and the chance that an observation would."""

    names: frozenset[str] = frozenset()
    chance: float = 1.0

    @property
    def is_strong(self) -> bool:
        return bool(self.names - _WEAK) and self.names.isdisjoint({"min", "max"})


@dataclass
class Summaries:
    """From each row's first text, and each cell's number, or NaN, with the step of its last digit."""

    labels: Sequence[str]
    values: Array
    steps: Array
    left_out: set[int] = field(default_factory=set)
    doubtful: list[int] = field(default_factory=list)
    """Rows that could be either, whether they are left out or not."""

    def __post_init__(self) -> None:
        self._known = [bool(KNOWN_LABEL.fullmatch(label)) for label in self.labels]
        self._by_label()
        self._by_value_alone()

    def _matches(self, rows: Sequence[int], data: Sequence[int]) -> list[_Match]:
        columns = [column[np.isfinite(column)] for column in self.values[list(data)].T]
        with np.errstate(all="ignore"):
            statistics = {k: _statistics(column) for k, column in enumerate(columns) if len(column) > 1}
        matches = []
        for row in rows:
            names, chance = None, 1.0
            for k in (k for k in statistics if np.isfinite(self.values[row, k])):
                value, step, of = self.values[row, k], self.steps[row, k], statistics[k]
                equal = {name for name in of if abs(of[name] - value) <= 0.51 * step + 1e-12 * abs(value)}
                names = equal if names is None else names & equal
                is_outlier = abs(value - of["mean"]) > 5 * max(of["std"], step)
                chance *= _UNLIKELY / 2 if is_outlier else step / max(2 * of["std"], step)
            matches.append(_Match(frozenset(names), chance) if names else _Match())
        return matches

    def _by_label(self) -> None:
        """Stretches of rows whose labels are those of summaries, or break the pattern of the others."""
        count, data, group, patterns = len(self.labels), list[int](), list[int](), set[str]()

        def stands_out(row: int) -> bool:
            return self._known[row] or (len(data) > 1 and _pattern(self.labels[row]) not in patterns)

        row = 0
        while row < count:
            end = next((k for k in range(row, count) if not stands_out(k)), count)
            if row < end < count <= row + _MOST_ROWS and data:  # "n" after "Mean" is no specimen
                end = count if all(match.names for match in self._matches(range(end, count), data)) else end
            stretch = range(row, end)
            if 0 < len(stretch) <= _MOST_ROWS:
                is_last = end == count and bool(data)
                others = [k for k in range(end, count) if not self._known[k]] if not data else group
                if self._leave_out(stretch, [others, data], is_last):
                    row, group = end, []
                    continue
            data.append(row)
            group.append(row)
            if not self._known[row]:
                patterns.add(_pattern(self.labels[row]))
            row += 1

    def _leave_out(self, stretch: range, candidates: Sequence[Sequence[int]], is_last: bool) -> bool:
        for data in candidates:
            matches, first = self._matches(stretch, data), stretch[0]
            is_proven = any(
                m.is_strong or (m.names and self._known[k]) for k, m in zip(stretch, matches, strict=True)
            )
            if is_proven and (matches[0].names or self._known[first] or "%" in self.labels[first]):
                break
        else:
            if not (is_last and all(self._known[k] for k in stretch)):
                if is_last and matches[0].names and self.labels[first]:
                    self.doubtful.append(first)
                return False
        if not any(self._known[k] for k in stretch) and len(stretch) == 1 and matches[0].chance > _UNLIKELY:
            self.doubtful.append(first)
        self.left_out.update(stretch)
        return True

    def _by_value_alone(self) -> None:
        """Closing rows that look like the others, or have no labels."""
        rows = [k for k in range(len(self.labels)) if k not in self.left_out]
        for start in range(max(len(rows) - _MOST_ROWS, 2), len(rows)):
            tail, matches = rows[start:], self._matches(rows[start:], rows[:start])
            names = [match.names for match in matches]
            if not all(names) or len(set(names)) < len(names):
                continue
            found, chance = frozenset().union(*names), np.prod([match.chance for match in matches])
            is_word = all(_pattern(self.labels[k]) == "word" for k in tail)
            has_mean_and_spread = "mean" in found and len(tail) > 1 and not found.isdisjoint(_SPREADS)
            if chance < _UNLIKELY and (has_mean_and_spread or (is_word and matches[0].is_strong)):
                self.left_out.update(tail)
                self.doubtful += [] if is_word and len(tail) > 1 else tail
                return
            if len(tail) == 1 and names[0] & {"mean", "sum"} and (is_word or chance < _UNLIKELY**2):
                self.doubtful += [k for k in tail if k not in self.doubtful]
