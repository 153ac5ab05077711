"""A model's runs as the arrays that surrogates learn from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrel import limits
from surrel.arrays import Array, farthest_points
from surrel.emulation.members import MOST_GROUPS, Members, extremes_of, margins_of_members, system_of
from surrel.errors import SolverError
from surrel.models.run import Purpose, Run
from surrel.models.stacking import is_array_response, stack_responses
from surrel.problem import MODEL_ERROR, Problem

# The distance between the 10% and 90% quantiles of a normal variable, in standard deviations.
_DECILE_RANGE = 2.56
# Values beyond this normal score are too rare to set a scale.
_FAR_SCORE = 6.0
_AIMED = (Purpose.REFINEMENT, Purpose.NEW_PIECE, Purpose.RANDOM_DRAW)

Memo = dict[tuple[str, int], Array | None]
"""The margins of the members by run and component, which take long to find for a Python function."""


class InputScaling:
    """The model's inputs (their logarithms, if positive) in standard units, in which runs are compared."""

    def __init__(self, problem: Problem) -> None:
        self.columns, self._drawn_in = problem.model_columns, problem.map.drawn_in
        self._logged = problem.map.always_positive[self.columns]
        pooled = self._with_logs(problem.map.pooled_sample)
        low, self._centre, high = np.quantile(pooled, [0.1, 0.5, 0.9], axis=0)
        self._spread = np.where(high > low, (high - low) / _DECILE_RANGE, 1.0)
        if any(variable.support for variable in problem.map.variables.values()):
            # A discrete input that nearly always has one value must still count as far from its others.
            far = np.outer([-_FAR_SCORE, _FAR_SCORE], np.ones(problem.map.z_size))
            reach = np.ptp(
                self._with_logs(problem.map.physical(far, problem.map.parameters.nominal())), axis=0
            )
            self._spread = np.where((high == low) & (reach > 0), reach / _FAR_SCORE, self._spread)

    def _with_logs(self, x: Array) -> Array:
        model_inputs = self._drawn_in(x)[..., self.columns]
        return np.where(self._logged, np.log(np.maximum(model_inputs, 1e-300)), model_inputs)

    def __call__(self, x: Array) -> Array:
        return (self._with_logs(x) - self._centre) / self._spread


@dataclass(frozen=True)
class TrainingSet:
    """The distinct successful runs, at `x`, with their limit state `g`, and the places where runs crashed."""

    runs: list[Run]
    x: Array
    targets: Mapping[str, Array | Members]
    """What there is a surrogate of: the components of the limit state, or else responses."""
    of_responses: bool
    g: Array
    crashes: Array
    crashed_runs: list[Run]
    successful_retries: Array
    """Runs that were made right beside a crash, and succeeded."""
    purposes: list[str]
    """Of all runs, failed or not, oldest first."""
    aimed: Array
    """Which rows of `x` were meant to lie on a limit state."""
    selected: int
    """So many of the first rows were chosen by their outputs, from too many runs. They can test nothing."""

    @classmethod
    def of(
        cls, problem: Problem, runs: Sequence[Run], scaling: InputScaling, memo: Memo | None = None
    ) -> "TrainingSet":
        located = [(run, x) for run in runs if (x := problem.locate(run.inputs)) is not None]
        distinct = {x.tobytes(): (run, x) for run, x in located if not run.failed}
        good = [run for run, _ in distinct.values()]
        x = _rows([x for _, x in distinct.values()], problem)
        crashed = [(run, x) for run, x in located if run.failed and x.tobytes() not in distinct]
        retries = [x for run, x in distinct.values() if run.purpose == Purpose.RETRY_NEARBY]
        # Inputs that the solver never sees, and a model error, are applied exactly, after the surrogate.
        of_responses = bool(problem.correction or set(problem.limit_only) & set(problem.map.variables))
        components, g = _limit_state(problem, good, x) if good else ([], np.zeros(0))
        keep = np.flatnonzero(np.isfinite([g] if of_responses else [g, *components]).all(axis=0))
        for row in np.setdiff1d(np.arange(len(g)), keep):
            crashed.append((Run(good[row].inputs, error="the limit state is not finite there"), x[row]))
        selected, most = keep[:0], limits.surrogate_runs(len(scaling.columns))
        if len(keep) > most:
            chosen, newest = _most_informative(scaling(x[keep]), g[keep], most)
            selected, keep = keep[chosen], keep[np.r_[chosen, newest]]
        kept = [good[row] for row in keep]
        if not kept:
            targets = {}
        elif of_responses:
            targets = _responses(problem, kept, x[keep])
        else:
            targets = _components(
                problem, kept, x[keep], [values[keep] for values in components], {} if memo is None else memo
            )
        return cls(
            runs=kept,
            x=x[keep],
            targets=targets,
            of_responses=of_responses,
            g=g[keep],
            crashes=_rows([x for _, x in crashed], problem),
            crashed_runs=[run for run, _ in crashed],
            successful_retries=_rows(retries, problem),
            purposes=[run.purpose for run, _ in located],
            aimed=np.array([run.purpose in _AIMED for run in kept], dtype=bool),
            selected=len(selected),
        )

    def first(self, count: int) -> "TrainingSet":
        """As it was with so many successful runs, but for the crashes."""
        targets = {name: values[:count] for name, values in self.targets.items()}
        return replace(
            self,
            runs=self.runs[:count],
            x=self.x[:count],
            targets=targets,
            g=self.g[:count],
            crashes=self.crashes[:0],
            aimed=self.aimed[:count],
        )

    def visited(self, pending: Array) -> Array:
        """Every place where a run has succeeded, has crashed, or is under way."""
        return np.vstack([self.x, self.crashes, pending])


def _rows(points: list[Array], problem: Problem) -> Array:
    return np.array(points).reshape(len(points), problem.map.x_size)


def _limit_state(problem: Problem, runs: list[Run], x: Array) -> tuple[list[Array], Array]:
    """Its components and its value, with any model error at its median."""
    responses = stack_responses(runs)
    problem.check_responses(list(responses))
    if problem.model_error is not None and MODEL_ERROR in problem.map.variables:
        x[:, -1] = np.median(problem.map.pooled_sample[:, -1])
    components = problem.components(responses, x)
    return components, problem.combine(components, x)


def _components(
    problem: Problem, runs: list[Run], x: Array, values: list[Array], memo: Memo
) -> dict[str, Array | Members]:
    """Each component of the limit state, split into its members if it is their extreme."""
    targets: dict[str, Array | Members] = {}
    for index, (component, g) in enumerate(zip(problem.limit.components, values, strict=True)):
        for run, point in zip(runs, x, strict=True):
            if (run.id, index) not in memo:
                inputs = problem.map.keywords(point, problem.limit_inputs)
                memo[run.id, index] = margins_of_members(component, run.arrays, inputs)
        targets[str(index)] = system_of([memo[run.id, index] for run in runs], g) or g
    return targets


def _responses(problem: Problem, runs: list[Run], x: Array) -> dict[str, Array | Members]:
    """The responses that the limit state uses."""
    responses, corrected = stack_responses(runs), problem.correction and problem.correction.response
    used = {
        name: y
        for name, y in responses.items()
        if name == corrected or any(component.uses(name, responses) for component in problem.limit.components)
    } or dict([next(iter(responses.items()))])
    if not (arrays := {name: y for name, y in used.items() if is_array_response(y)}):
        return dict(used)
    if all(y.ndim == 2 and y.shape[1] <= MOST_GROUPS for y in arrays.values()):
        return used | {name: Members(y[:, None], (1,), may_merge=False) for name, y in arrays.items()}
    # The test must hold whatever the inputs that the model does not see, so they vary from run to run.
    varied = np.resize(problem.map.pooled_sample, x.shape)
    varied[:, problem.model_columns] = x[:, problem.model_columns]
    expected = problem.components(used, varied)
    if members := extremes_of(arrays, lambda short: problem.components(used | short, varied), expected):
        return used | members
    raise SolverError(
        f"The limit state uses more of '{next(iter(arrays))}' than its greatest and least values, beside an "
        "input that the model does not take, or a model error. Return what it needs as a number."
    )


def _most_informative(standard: Array, g: Array, most: int) -> tuple[Array, Array]:
    """Of the older runs, those nearest to the limit state and a spread of the rest; and the newest.

    The older ones are chosen anew only after each batch of new runs, as every checkpoint is then refitted.
    """
    third, batch = most // 3, most // 6
    older = (len(g) // batch - 1) * batch
    nearest = np.argsort(np.abs(g[:older]))[:third]
    rest = np.setdiff1d(np.arange(older), nearest)
    spread = rest[farthest_points(standard[rest], standard[nearest], third)]
    return np.union1d(nearest, spread), np.arange(older, len(g))
