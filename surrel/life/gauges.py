"""What an inspection would see on sampled structures: exactly, or from a surrogate with its band."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.emulation.predictors import Band, Predictor
from surrel.errors import InputError, SolverError
from surrel.life.inspections import Formula, Inspection, PlannedTest, label_of
from surrel.models.run import UNNAMED
from surrel.problem import Problem
from surrel.problem.limit_state import Watched
from surrel.reading.expressions import Expression


@dataclass(frozen=True)
class Gauge:
    held: Mapping[str, Array]
    """The inputs whose values are known while it is read."""
    exact: Watched | None = None
    """Its formula, if that takes inputs alone."""
    watched: int | None = None
    """Otherwise its place among those that the problem watches. With neither, it is the limit state."""

    def at_age(self, name: str, age: float) -> "Gauge":
        return replace(self, held={**self.held, name: np.array(age)})

    def read(self, predictor: Predictor, z: Array, theta: Array) -> tuple[Array, Band]:
        """The points x, and its values there."""
        problem = predictor.problem
        x = problem.map.holding(self.held).physical(z, theta)
        if not self.exact:
            return x, predictor.only(self.watched).band(x)
        values = self.exactly(problem, x)
        return x, Band(values, values, values, np.zeros(len(x), dtype=int), None)

    def exactly(self, problem: Problem, x: Array) -> Array:
        assert self.exact
        names = [name for name in problem.inputs if self.exact.takes(name)]
        parts = [
            self.exact({"": np.zeros(len(x[rows]))}, problem.map.keywords(x[rows], names))
            for rows in problem.chunks(len(x), names)
        ]
        return np.nan_to_num(np.concatenate(parts), nan=np.inf, posinf=np.inf, neginf=-np.inf)


def gauges_for(problem: Problem, tests: Sequence[Inspection | PlannedTest]) -> tuple[Problem, list[Gauge]]:
    """The problem, watching what these need of the model; and a gauge for each, still without its age."""
    formulas: list[Formula] = []
    gauges, is_searched = [], False
    for test in tests:
        held = _held(problem, test.known if isinstance(test, Inspection) else test.at or {})
        if test.formula is None:
            gauges.append(Gauge(held))
        elif not (formula := Watched(test.formula, problem.limit)).missing([], list(problem.inputs)) and (
            not formula.takes_any
        ):
            gauges.append(Gauge(held, exact=formula))
            _try_out(gauges[-1], problem, test)
        else:
            formulas += [] if test.formula in formulas else [test.formula]
            gauges.append(Gauge(held, watched=formulas.index(test.formula)))
            is_searched |= test.detection is not None  # it levels off, and is harder to learn than the damage
    try:
        watching = problem.watching(formulas, is_searched)
        if formulas and isinstance(getattr(problem.model, "f", None), Expression):
            watching.check_responses([UNNAMED])
    except SolverError as error:
        raise InputError(str(error)) from None
    watching.map = problem.map.also_at([gauge.held for gauge in gauges])
    return watching, gauges


def _held(problem: Problem, known: Mapping[str, Any]) -> Mapping[str, Array]:
    if not known:
        return {}
    held = problem.under_test(known, "An inspection", problem.limit_state).map.held
    for name in known:
        if name not in held:
            raise InputError(
                f"An inspection gives '{name}' another value, but it is a constant, which all runs share. "
                "Let it vary, or use calibrate."
            )
        if problem.map.timeline and name == problem.map.timeline.age.name:
            raise InputError(f"An inspection's age is its time. Leave '{name}' out of its other values.")
    return held


def _try_out(gauge: Gauge, problem: Problem, test: Inspection | PlannedTest) -> None:
    values = gauge.exactly(problem, problem.map.holding(gauge.held).pooled_sample)
    if not np.isfinite(np.median(values)):
        raise InputError(f"'{label_of(test.formula)}' is no number for most values of the inputs.")
    if test.detection is not None and not -0.01 <= np.median(values) <= 1.01:
        raise InputError(
            f"detection must be a chance from 0 to 1, but '{label_of(test.formula)}' is about "
            f"{np.median(values):.3g}."
        )
