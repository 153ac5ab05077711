"""The worth of information to a decision on a repair."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from surrel.plots import lifetime, probabilities
from surrel.plots.style import Panel
from surrel.results.base import NOTHING, Result, Table, number

Figure = float | tuple[float, float]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ValueOfInformation(Result):
    """The result of `value_of_information`. With sets, each figure is a pair: its least and its greatest.

    Attributes
    ----------
    pf : float or tuple
        The failure probability without a repair.
    interval : tuple of float
        Its 95% interval, for the numerical error.
    failure_cost, repair_cost : float
        As given.
    decision : {"repair", "do nothing", "open"}
        The cheaper choice without any test. It is open if the sets or the interval allow either, or if the
        result could not be checked.
    perfect : dict
        By the name of an input or a parameter: the worth of knowing it exactly, which no test of it can
        exceed.
    perfect_intervals, perfect_changes : dict
        Its 95% interval, and the chance that knowing it changes the decision. Sets have neither.
    tests : dict
        For each: its ``"value"`` and that one's ``"interval"``, its ``"cost"``, the ``"net"`` of the two, and
        the chance that it ``"changes_decision"``. Over a life these are for its best ``"time"``, and
        ``"by_time"`` lists them for every age that was tried.
    """

    method = "value_of_information"
    title = "What a test is worth"
    derived = ("decision",)

    pf: Figure
    interval: tuple[float, float]
    failure_cost: float
    repair_cost: float
    perfect: dict[str, Figure]
    perfect_intervals: dict[str, tuple[float, float]]
    perfect_changes: dict[str, Figure]
    tests: dict[str, dict[str, Any]]

    @property
    def decision(self) -> str:
        balance = self.repair_cost / self.failure_cost
        if not self.settings["checked"]:
            return "open"
        return (
            "repair" if self.interval[0] > balance else "do nothing" if self.interval[1] < balance else "open"
        )

    def columns(self) -> dict[str, Any]:
        """With sets, each figure has a column for its least and one for its greatest."""
        rows = [{"name": name, "kind": "test", **test} for name, test in self.tests.items()]
        for name, value in self.perfect.items():
            known = {
                "interval": self.perfect_intervals.get(name),
                "changes_decision": self.perfect_changes.get(name),
            }
            rows.append({"name": name, "kind": "known exactly", "value": value, **known})
        found: dict[str, Any] = {key: [row[key] for row in rows] for key in ("name", "kind")}
        found |= {key: np.array([row.get(key) for row in rows], dtype=float) for key in ("time", "cost")}
        for key in ("value", "interval", "net", "changes_decision"):
            low, high = np.reshape([np.resize(np.array(row.get(key), float), 2) for row in rows], (-1, 2)).T
            ranged = {f"{key}_least": low, f"{key}_greatest": high} if np.ndim(self.pf) else {key: low}
            found |= {"value_low": low, "value_high": high} if key == "interval" else ranged
        return found

    def _money(self, figure: Any, between: str = " to ") -> str:
        """To about a thousandth of the expected cost, which is all that any of them is known to."""
        scale = min(self.repair_cost, self.failure_cost * np.max(self.pf)) or self.repair_cost
        decimals = 2 - int(np.floor(np.log10(scale / 3)))
        shown = [f"{round(each, decimals) + 0:,.{max(decimals, 0)}f}" for each in np.ravel(figure).tolist()]
        return between.join(shown if between != " to " else dict.fromkeys(shown))

    def _cells(self, value: Any, interval: Any, chance: Any) -> list[str]:
        if interval is None:
            return [self._money(value), NOTHING, NOTHING]
        percent = " to ".join(dict.fromkeys(f"{each:.1%}" for each in np.ravel(chance)))
        return [self._money(value), self._money(interval), percent]

    def tables(self) -> list[Table]:
        columns = ["worth", "95% interval", "chance that it changes the decision"]
        known = [
            [
                name,
                *self._cells(
                    self.perfect[name], self.perfect_intervals.get(name), self.perfect_changes.get(name)
                ),
            ]
            for name in sorted(self.perfect, key=lambda name: -np.sum(self.perfect[name]))
        ]

        def row(entry: dict[str, Any]) -> list[str]:
            return [
                *self._cells(entry["value"], entry["interval"], entry["changes_decision"]),
                self._money(entry["net"]),
            ]

        tests = [
            [
                name + ("" if test["time"] is None else f", at age {test['time']:g}"),
                f"{test['cost']:,.10g}",
                *row(test),
            ]
            for name, test in self.tests.items()
        ]
        tables = [
            (["test", "price", *columns, "worth less price"], tests),
            (["known exactly", *columns], known),
        ]
        tables += [
            (
                [f"{name}, at age", *columns, "worth less price"],
                [[f"{e['time']:g}", *row(e)] for e in test["by_time"]],
            )
            for name, test in self.tests.items()
            if len(test["by_time"]) > 1
        ]
        return [table for table in tables if table[1]]

    def remarks(self) -> list[str]:
        pf = " to ".join(dict.fromkeys(map(number, np.ravel(self.pf))))
        choice = {
            "repair": "the repair pays",
            "do nothing": "doing nothing is cheaper",
            "open": "the decision is open",
        }[self.decision]
        risk = self._money(self.failure_cost * np.array(self.pf))
        return [
            f"Without a test, {choice}: pf is {pf}, so the risk is {risk}, against "
            f"{self.repair_cost:,.10g} for the repair.",
            *filter(None, [self.next_test()]),
        ]

    def next_test(self) -> str:
        """The planned test that pays best; "" if none was planned, or the result is in doubt."""
        if not self.tests or self.slips or not self.settings["checked"]:
            return ""
        name = max(self.tests, key=lambda name: np.sum(self.tests[name]["net"]))
        test = self.tests[name]
        if np.max(test["net"]) <= 0:
            return "None of the planned tests is worth its price."
        when = "" if test["time"] is None else f", at age {test['time']:g}"
        scope = " Whether it pays depends on the uncertain parameters." if np.min(test["net"]) <= 0 else ""
        worth = f"It is worth {self._money(test['value'])}, for a price of {test['cost']:,.10g}."
        return f"Test next: {name}{when}. {worth}{scope}"

    def panels(self) -> list[Panel]:
        known = {name: float(np.max(worth)) for name, worth in self.perfect.items()}
        worths = {f"knowing {n}": w for n, w in known.items()} | {
            n: float(np.max(t["value"])) for n, t in self.tests.items()
        }
        panels: list[Panel] = [
            partial(
                probabilities.bars, "greatest worth" if np.ndim(self.pf) else "worth", worths, None, most=None
            )
        ]
        by_time = {
            name: {
                "times": [e["time"] for e in test["by_time"]],
                "net": [np.resize(e["net"], 2) for e in test["by_time"]],
            }
            for name, test in self.tests.items()
            if len(test["by_time"]) > 1
        }
        return [*panels, partial(lifetime.value_by_age, by_time)] if by_time else panels
