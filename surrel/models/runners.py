"""The runners of all levels of a model during one analysis, under one budget. Most models have one level."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from surrel.arrays import Array
from surrel.models.hierarchy import Hierarchy, Level, Meshes, about
from surrel.models.model import BaseModel
from surrel.models.run import Inputs, Run, point_key
from surrel.models.runner import Runner, Say
from surrel.models.session import running


@dataclass(frozen=True)
class Budget:
    calls: float
    """Of all levels together."""
    cost: float = np.inf
    finest_runs: float = np.inf
    """The cost, counted in runs of the last level; the main level gets no more runs than this either."""

    @property
    def allows_runs(self) -> bool:
        return self.calls > 0 and self.cost > 0

    @property
    def name(self) -> str:
        """The option that raises it."""
        return "max_calls" if self.cost == np.inf else "max_cost"


@contextmanager
def running_all(
    model: BaseModel, hierarchy: Hierarchy | None, budget: Budget, say: Say
) -> Iterator["Runners"]:
    levels = hierarchy.levels if hierarchy else [Level(model, "")]
    with ExitStack() as exits:
        by_model = {
            each: exits.enter_context(running(each, int(budget.allows_runs), say))
            for each in dict.fromkeys(level.model for level in levels)
        }
        yield Runners(levels, [by_model[level.model] for level in levels], hierarchy, budget)


def runs_at(level: Level, runs: Sequence[Run]) -> list[Run]:
    """Of the runs of its model, those at its mesh size."""
    for name, size in level.mesh.items():
        runs = [run for run in runs if run.inputs.get(name) == size]
    return list(runs)


def costs_of(hierarchy: Hierarchy | None, runs: Iterable[Sequence[Run]]) -> Array:
    """That of a run at each level: as stated, or else its mean time. One with no run yet is guessed."""
    if not hierarchy or hierarchy.costs:
        return np.array(hierarchy.costs if hierarchy else [1.0])
    seconds = np.array([np.mean([r.seconds for r in own if r.seconds and not r.failed] or 0) for own in runs])
    likely = np.array(hierarchy.likely_costs if isinstance(hierarchy, Meshes) else [1.0] * len(seconds))
    finest = max(np.flatnonzero(seconds), default=None)
    return np.where(seconds > 0, seconds, likely * (1e-9 if finest is None else (seconds / likely)[finest]))


class Runners:
    def __init__(
        self, levels: list[Level], by_level: list[Runner], hierarchy: Hierarchy | None, budget: Budget
    ) -> None:
        self.levels, self.by_level, self.hierarchy, self.budget = levels, by_level, hierarchy, budget
        self.all = [*dict.fromkeys(by_level)]
        self.main_level = hierarchy.main if hierarchy else 0
        self.main = by_level[self.main_level]
        self._share_out()

    @property
    def calls(self) -> int:
        return sum(runner.calls for runner in self.all)

    @property
    def calls_by_level(self) -> list[int]:
        return [
            len(runs_at(level, runner.started)) if level.mesh else runner.calls
            for level, runner in zip(self.levels, self.by_level, strict=True)
        ]

    @property
    def ended_by_level(self) -> list[int]:
        return [
            calls - len(runs_at(level, runner.pending))
            for calls, level, runner in zip(self.calls_by_level, self.levels, self.by_level, strict=True)
        ]

    @property
    def cost_left(self) -> float:
        allowed = min(self.budget.cost, self.budget.finest_runs * self.costs[-1])
        return float(allowed - self.costs @ self.calls_by_level)

    def remaining(self, level: int | None = None) -> int:
        """The runs of this level, or of the main one, that the budget still allows."""
        level = self.main_level if level is None else level
        most = min(self.budget.calls - self.calls, self.cost_left / self.costs[level] + 1e-9)
        if level == self.main_level:
            most = min(most, self.budget.finest_runs - self.calls_by_level[level])
        return int(max(most, 0))

    def _share_out(self) -> None:
        """Each runner decides on its own retries."""
        self.costs = costs_of(self.hierarchy, map(self.runs, range(len(self.levels))))
        for level in [*range(len(self.levels)), self.main_level]:
            self.by_level[level].budget = self.by_level[level].calls + self.remaining(level)

    @property
    def pending(self) -> int:
        return sum(len(runner.pending) for runner in self.all)

    @property
    def has_free_workers(self) -> bool:
        return all(len(runner.pending) < runner.workers for runner in self.all)

    def allow_at_most(self, calls: int) -> None:
        self.budget = replace(self.budget, calls=min(self.budget.calls, calls))
        self._share_out()

    def runs(self, level: int) -> list[Run]:
        return runs_at(self.levels[level], self.by_level[level].runs())

    def ended(self, level: int, known: int) -> list[Run]:
        """The runs after the first `known`, up to one whose point is still under way, as for a retry."""
        busy = {point_key(run.inputs) for run in self.by_level[level].pending}
        return [*takewhile(lambda run: point_key(run.inputs) not in busy, self.runs(level)[known:])]

    def submit(self, level: int, inputs: Inputs, purpose: str) -> None:
        with about(self.hierarchy, level):
            self.by_level[level].submit(inputs, purpose)
        self._share_out()

    def wait(self) -> None:
        """Until a run has ended. Runs by hand are asked for once no other is under way."""
        busy = [runner for runner in self.all if runner.pending]
        live = [runner for runner in busy if not runner.by_hand] or busy[-1:]
        if len(live) > 1:
            futures.wait(
                [each for runner in live for each in runner.under_way], None, futures.FIRST_COMPLETED
            )
            live = [runner for runner in live if any(each.done() for each in runner.under_way)]
        with about(self.hierarchy, self.by_level.index(live[0])):
            live[0].wait()
        self._share_out()
