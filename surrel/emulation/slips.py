"""Signs that a study does not say what was meant: a wrong sign, wrong units, or a misread output."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array
from surrel.emulation.predictors import limit_state_of
from surrel.emulation.training import InputScaling
from surrel.errors import SolverError, listed
from surrel.models.run import UNNAMED, Purpose, Run
from surrel.models.stacking import is_array_response, is_ragged, stack_responses
from surrel.problem import MODEL_ERROR, Problem
from surrel.results.base import SLIP

# Fewer runs than this may agree by chance, as on a plateau.
_RUNS_TO_COMPARE = 3
# Values that differ by less than this share of their size differ by rounding alone.
_ROUNDING = 1e-12
# A run this near to the nominal point, in standard units, stands for it.
_NEAR = 0.5
# No design leaves a margin of so many standard deviations. Two or three runs give the scatter only
# roughly, and nothing yet shows that pf is negligible, so before an analysis the bar is higher.
ABSURD_MARGIN, ABSURD_BEFORE_ANALYSIS = 8.0, 30.0
# Nor does it leave a factor of so much between a response and its limit; the usual slips are 1000 or more.
_ABSURD_FACTOR = 50.0
_FACTORS = np.geomspace(1, 1e15, 301)
# So many of the first runs tell the scatter, and of the last the extremes. Arrays make each of them costly.
_MOST_RUNS = 100


@dataclass(frozen=True)
class Slip:
    text: str
    is_about_scatter: bool = False
    """The others are about the sign, which means nothing to a density."""
    voids_the_answer: bool = False

    def __str__(self) -> str:
        return f"{SLIP} {self.text}"


def find_slips(problem: Problem, runs: Sequence[Run], absurd_margin: float | None) -> list[Slip]:
    """`absurd_margin` is in standard deviations; None if failure is known to be possible."""
    runs = [*runs[:_MOST_RUNS], *runs[_MOST_RUNS:][-_MOST_RUNS:]]
    located = [(run, x) for run in runs if not run.failed and (x := problem.locate(run.inputs)) is not None]
    distinct = list({x.tobytes(): (run, x) for run, x in located}.values())
    if not distinct or not len(problem.model_columns):
        return []
    nominal = problem.map.nominal_point()
    if problem.model_error is not None and MODEL_ERROR in problem.map.variables:
        nominal[-1] = np.median(problem.map.pooled_sample[:, -1])
    x = np.tile(nominal, (len(distinct), 1))
    x[:, problem.model_columns] = [point[problem.model_columns] for _, point in distinct]
    scaling = InputScaling(problem)
    radius = np.linalg.norm(scaling(x) - scaling(nominal), axis=1)
    responses = stack_responses([run for run, _ in distinct])
    g = limit_state_of(problem, responses, x)

    slips = _unvarying(problem, responses, g)
    centre = int(radius.argmin())
    if radius[centre] > _NEAR or not np.isfinite(g[centre]):
        return slips
    used = problem.limit.used(responses)
    values = listed([_shown(name, y[centre]) for name, y in used.items() if name != UNNAMED], most=4)
    where = f"the limit state is {g[centre]:.6g}" + (
        f", with {values}" if values and problem.limit_state else ""
    )
    if g[centre] < 0 or (g[centre] == 0 and np.ptp(g) == 0):
        return [*slips, nominal_point_fails(where)]
    if absurd_margin is None or any(slip.voids_the_answer for slip in slips):
        return slips
    early = [k for k, (run, _) in enumerate(distinct) if run.purpose == Purpose.INITIAL_DESIGN]
    others = np.array(early if len(early) >= _RUNS_TO_COMPARE else range(len(g)))[:_MOST_RUNS]
    others = others[np.isfinite(g[others]) & (radius[others] > _NEAR)]
    around = _Surroundings(problem, used, x[centre], centre, others, radius[others])
    if len(others) and (reasons := [*around.distance(g, absurd_margin), *around.factor()]):
        slips.append(absurdly_safe(f"there {where}; {', and '.join(reasons)}"))
    return slips


def absurdly_safe(evidence: str) -> Slip:
    return Slip(
        f"the nominal point is absurdly safe: {evidence}. Are the response and its limit in the same units, "
        "and has the response the sign that the limit state expects?"
    )


def nominal_point_fails(evidence: str) -> Slip:
    return Slip(
        f"the nominal point already fails: {evidence}. Failure is where the limit state is at most 0, so "
        "it is capacity minus demand. Is a sign reversed, or are two quantities in different units?"
    )


def _shown(name: str, value: Array) -> str:
    return (
        f"{name} = {value:.6g}"
        if np.ndim(value) == 0
        else f"{name} from {value.min():.6g} to {value.max():.6g}"
    )


def _is_constant(values: Array) -> bool:
    return not is_ragged(values) and bool(np.ptp(values, axis=0).max() <= _ROUNDING * np.abs(values).max())


def _unvarying(problem: Problem, responses: dict[str, Array], g: Array) -> list[Slip]:
    if len(g) < _RUNS_TO_COMPARE:
        return []
    used, runs = problem.limit.used(responses), f"all {len(g)} runs"
    remedy = "Is it read from the right place, and do the inputs reach the model with enough digits?"
    constant = [name for name, y in used.items() if _is_constant(y)]
    if constant and constant != [UNNAMED]:
        shown = listed([_shown(name, used[name][0]) for name in constant], most=4)
        return [Slip(f"a response never varies: {shown} in {runs}. {remedy}", True, _is_constant(g))]
    if _is_constant(g):
        shown = listed([_shown(name, y[0]) for name, y in used.items() if name != UNNAMED], most=4)
        beside = (
            f", and {shown} is lost beside it. Are the units the same? {remedy}" if shown else f". {remedy}"
        )
        return [Slip(f"the limit state never varies: it is {g[0]:.6g} in {runs}{beside}", True, True)]
    return []


@dataclass(frozen=True)
class _Surroundings:
    """The run `centre` at the nominal point, and `others` at these distances. Each test gives its reasons."""

    problem: Problem
    responses: dict[str, Array]
    nominal: Array
    centre: int
    others: Array
    distances: Array

    def _scatter(self, values: Array) -> float:
        """The standard deviation of a linear function with these slopes from the centre."""
        slopes = (values[self.others] - values[self.centre]) / self.distances
        return float(np.sqrt(np.mean(slopes**2) * len(self.problem.model_columns)))

    def _limit_state(self, x: Array, **changed: Array) -> Array:
        """With the responses of the centre."""
        fixed = {name: y[np.full(len(x), self.centre)] for name, y in self.responses.items()}
        return limit_state_of(self.problem, fixed | changed, x)

    def distance(self, g: Array, absurd_margin: float) -> list[str]:
        varied, columns = self.problem.map.pooled_sample[:_MOST_RUNS].copy(), self.problem.model_columns
        varied[:, columns] = self.nominal[columns]  # the inputs of the limit state alone scatter too
        std = np.hypot(self._scatter(g), np.std(self._limit_state(varied)))
        is_absurd = len(self.others) > 1 and g[self.centre] > absurd_margin * std > 0
        return [f"that is {g[self.centre] / std:.3g} times its scatter"] if is_absurd else []

    def factor(self) -> list[str]:
        """In logarithms, as a response with a CoV of 20% is only five deviations from a limit of nothing."""
        needs, x = {}, np.tile(self.nominal, (len(_FACTORS), 1))
        for name, y in self.responses.items() if self.problem.limit_state is not None else ():
            if is_array_response(y) or (np.sign(y[self.others]) * np.sign(y[self.centre]) <= 0).any():
                return []
            try:
                scaled = [self._limit_state(x, **{name: y[self.centre] * _FACTORS**k}) for k in (1, -1)]
            except SolverError:  # a function need not take such values
                return []
            if (fails := np.minimum(*scaled) <= 0).any():
                needs[name] = _FACTORS[fails.argmax()], self._scatter(np.log(np.abs(np.where(y == 0, 1, y))))
        if not needs or any(k < _ABSURD_FACTOR or np.log(k) < ABSURD_MARGIN * s for k, s in needs.values()):
            return []
        name = min(needs, key=needs.__getitem__)
        return [f"{name} would have to change by a factor of {float(f'{needs[name][0]:.1g}'):g} to fail"]
