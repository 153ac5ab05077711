"""Decides, run by run, what to run next and when to stop.

A survey puts the method's whole question to a surrogate fitted from scratch, so that it depends on the runs
and the seed alone. Between surveys, a few of its estimates are followed with warm fits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError, SolverError
from surrel.estimators.points import Points
from surrel.models.runner import Runner
from surrel.problem import Problem
from surrel.refinement import learning, probes
from surrel.refinement.design import next_start, start_design
from surrel.refinement.estimates import Answer, Estimate, Probability, T
from surrel.refinement.inquiry import Inquiry
from surrel.refinement.options import Settings
from surrel.refinement.predictor import Learned
from surrel.refinement.progress import History
from surrel.refinement.training import Metric, Training

Question = Callable[[Inquiry], Answer[T]]
Proposal = tuple[Array, str]

_FOLLOWED = 4


def _width(probability: Probability, floor: float = 0.0) -> float:
    """The surrogate error on a scale from 0 to 1, which stays finite where the value is 0."""
    down, up = probability.surrogate
    if probability.relative((down, up)) == 0:
        return 0.0
    scale = max(probability.value, floor)
    return max(down / (scale or 1.0), up / (scale + up))


@dataclass(frozen=True)
class Focus:
    """An estimate that is followed until its surrogate error is down to `allowed`."""

    name: str
    estimate: Estimate
    allowed: float
    floor: float

    @property
    def excess(self) -> float:
        return _width(self.estimate.probability, self.floor) / self.allowed


class Planner(Generic[T]):
    answer: Answer[T]
    predictor: Learned

    def __init__(
        self, problem: Problem, settings: Settings, question: Question[T], runner: Runner, history: History
    ) -> None:
        self.problem, self.settings, self.question = problem, settings, question
        self.runner, self.history = runner, history
        self.points, self.metric = Points(settings.seed), Metric(problem)
        self.design = start_design(problem, self.points.rng(2))
        self.focus: list[Focus] = []
        self.stalled = False
        self._read_at = self._fitted_at = self._surveyed_at = -1

    def propose(self) -> Proposal | None:
        """The next point and its purpose; None if there is nothing to run, at least for now."""
        self._read_runs()
        pending = self._pending()
        if (start := self._start(pending)) is not None:
            return start, "design"
        if len(pending) and len(self.training.x) < 0.6 * len(self.design):
            return None
        if self._fitted_at != self._read_at:
            overdue = self._read_at - self._surveyed_at > max(4, self._surveyed_at // 2)
            self.survey() if self._surveyed_at < 0 or overdue or self.settings.decide_at else self._follow()
        proposal = self._next(pending)
        if proposal is None and self._surveyed_at != self._read_at and not len(pending):
            self.survey()
            proposal = self._next(pending)
        return proposal

    def _pending(self) -> Array:
        located = [self.problem.locate(run.inputs) for run in self.runner.pending]
        return np.array(located).reshape(len(located), self.problem.map.x_size)

    @property
    def is_starting(self) -> bool:
        return self._start(self._pending()) is not None

    def _read_runs(self) -> None:
        runs = self.runner.runs()
        if len(runs) != self._read_at:
            self.training, self._read_at = Training.of(self.problem, runs, self.metric), len(runs)

    def _start(self, pending: Array) -> Array | None:
        """A point of the start design, for as long as the runs leave part of the inputs' range unvisited."""
        good, crashes = self.training.x, self.training.crashes
        made = np.vstack([good, crashes, pending])
        if (index := next_start(self.metric(self.design), self.metric(made))) is not None:
            return self.design[index]
        if len(good) + len(pending) >= min(3, len(self.design)) or len(crashes) > 2 * len(self.design):
            return None
        return self.problem.map.family[self.points.rng(3, len(made)).integers(1024)]

    def _fit(self, warm: bool) -> Inquiry:
        if not len(self.training.x):
            if self.training.crashed_runs:
                raise SolverError(
                    f"No run gave a limit state. The last: {self.training.crashed_runs[-1].error}"
                )
            raise InputError("max_calls allows no run, and the model has no earlier ones. Allow 10 or more.")
        earlier = self.predictor if warm else None
        self.predictor = Learned(self.problem, self.training, self.metric, self.settings, earlier)
        self._fitted_at = self._read_at
        return Inquiry(self.predictor, self.settings, self.points)

    def survey(self) -> None:
        self._read_runs()
        if self._surveyed_at == self._read_at:
            return
        self.answer, self._surveyed_at = self.question(self._fit(warm=False)), self._read_at
        self.history.record(self.answer.worst.name, self.answer.worst.probability)
        # Once runs are being spent, a little to spare keeps a later analysis from needing more.
        self.goal = self.settings.tol * (0.9 if self.runner.calls else 1.0)
        self.focus = [] if self.answer.decides(self.settings.decide_at) else self._focus()
        self.stalled = self.settings.max_calls is None and self.history.has_stalled(len(self.design))

    def _focus(self) -> list[Focus]:
        wanting = []
        for quantity in self.answer.quantities:
            probability, parts = quantity.probability, quantity.probability.parts()
            if probability.error <= self.goal:
                continue
            room = (
                max(self.goal - parts["unknown"] - parts["inherent"], 0) ** 2
                - min(parts["sampling"], self.goal / 2) ** 2
            )
            allowed = np.sqrt(max(room, self.goal**2 / 4))
            allowed /= 1 + allowed
            for estimate in quantity.carriers:
                # A rival for a maximum needs only to be shown smaller, not to be known well itself.
                floor = probability.value * (estimate.value < probability.value / 2)
                share = max(_width(estimate.probability, floor) / (_width(probability) or 1e-9), 1)
                wanting.append(Focus(quantity.name, estimate, float(allowed * share), floor))
        wanting.sort(key=lambda focus: -focus.excess)
        if wanting and wanting[0].excess > 1:
            wanting = [focus for focus in wanting if focus.excess > 1]
        places = np.unique(np.linspace(0, len(wanting) - 1, min(len(wanting), _FOLLOWED)).round().astype(int))
        return [wanting[place] for place in places]

    def _follow(self) -> None:
        inquiry = self._fit(warm=True)
        if not self.focus:  # only probes are left, and they need no more than the fit
            return
        self.focus = [
            replace(
                focus, estimate=inquiry.estimate(focus.estimate.event, focus.estimate, 0.1, thorough=False)
            )
            for focus in self.focus
        ]
        worst = max(self.focus, key=lambda focus: focus.excess)
        self.history.record(worst.name, replace(worst.estimate.probability, sampling=(0.0, 0.0)))

    @property
    def estimates(self) -> list[Estimate]:
        followed = {id(focus.estimate.event): focus.estimate for focus in self.focus}
        carriers = (estimate for quantity in self.answer.quantities for estimate in quantity.carriers)
        return [followed.get(id(estimate.event), estimate) for estimate in carriers]

    @property
    def probes_due(self) -> int:
        return probes.probes_due(self.predictor, self.estimates, [run.purpose for run in self.runner.pending])

    def _next(self, pending: Array) -> Proposal | None:
        predictor, rng = self.predictor, self.points.rng(4, self._read_at, len(pending))
        if (x := predictor.crashes.nudge(pending, self.problem.map.family, rng)) is not None:
            return x, "nudge"
        if self.stalled:
            return None
        # A third refining run adds little while two are under way, so spare workers make the probes early.
        busy = [run.purpose for run in self.runner.pending].count("refine") >= max(
            2, self.runner.workers // 2
        )
        if busy and self.probes_due > 0 and not probes.is_blind(self.training, self.estimates):
            return probes.probe(predictor, self.estimates, pending, rng), probes.PROBE
        margins = [f.estimate.margin.scaled_to(f.excess**2) for f in self.focus if f.excess > 1]
        # A new piece may be an illusion, so at most half of all runs go looking for one.
        tracing = margins and 2 * self.training.purposes.count("piece") < len(self.training.purposes)
        if tracing and (x := learning.on_a_scant_piece(predictor, margins, rng)) is not None:
            return x, "piece"
        if margins and (x := learning.most_informative(predictor, margins, pending)) is not None:
            return x, "refine"
        if self.training.purposes.count("edge") + len(pending) < 20 + 2 * len(self.metric.columns):
            open_ = [
                f.estimate for f in self.focus if f.estimate.probability.parts()["unknown"] > self.goal / 2
            ]
            edges = [estimate.edge.scaled_to(1) for estimate in open_]
            if edges and (x := learning.on_the_edge(predictor, edges, pending)) is not None:
                return x, "edge"
        under_way = [run.purpose for run in self.runner.pending]
        if (x := probes.sounding(predictor, self.estimates, under_way)) is not None:
            return x, probes.SOUNDING
        if self.probes_due > 0:
            return probes.probe(predictor, self.estimates, pending, rng), probes.PROBE
        return None
