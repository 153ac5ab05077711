"""A model's runs as the arrays that surrogates learn from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from surrel import limits
from surrel.arrays import Array, farthest_points, squared_distances
from surrel.emulation import histories
from surrel.emulation.members import MOST_GROUPS, Members, extremes_of, margins_of_members, system_of
from surrel.errors import SolverError
from surrel.models.run import Purpose, Run
from surrel.models.stacking import is_array_response, stack_responses
from surrel.problem import Problem
from surrel.surrogates.scaling import Scaling

# Values beyond this normal score are too rare to set a scale.
_FAR_SCORE = 6.0
# A squared distance, in standard units.
SAME_POINT = 1e-10
# Two records differ as much as two values of an input that lie so many standard deviations apart.
_RECORDS_APART = 4

Memo = dict[tuple[str, int], Array | None]
"""The margins of the members by run and component, which take long to find for a Python function."""
Guides = Mapping[int, Mapping[str, Array]]
"""What cheaper models gave at the runs: by level and output, a row for each run."""


def rows_of(guides: Guides, rows: slice) -> Guides:
    return {level: {name: values[rows] for name, values in own.items()} for level, own in guides.items()}


class InputScaling:
    """The model's inputs (their logarithms, if positive) in standard units, in which runs are compared."""

    def __init__(self, problem: Problem) -> None:
        inputs, self.columns, self._drawn_in = problem.map, problem.model_columns, problem.map.drawn_in
        self.record, self.suite = problem.record_among(self.columns), inputs.suite
        logged = np.flatnonzero(inputs.always_positive[self.columns]).tolist()
        self._scaling = Scaling(logged, np.zeros(len(self.columns)), np.ones(1))
        low, centre, high = np.quantile(self(inputs.pooled_sample), ndtr([-1, 0, 1]), axis=0)
        # A discrete input that nearly always has one value must still count as far from its others.
        far = inputs.physical(
            np.outer([-_FAR_SCORE, _FAR_SCORE], np.ones(inputs.z_size)), inputs.parameters.nominal()
        )
        spread = np.where(high > low, (high - low) / 2, np.ptp(self(far), axis=0) / _FAR_SCORE)
        self._scaling = Scaling(logged, centre, np.where(spread > 0, spread, 1.0))

    def __call__(self, x: Array) -> Array:
        return self._scaling(self._drawn_in(x)[..., self.columns])

    def are_same(self, a: Array, b: Array) -> Array:
        """For each pair of points. A field's coordinates come back from its values with rounding."""
        return squared_distances(self(a), self(b)) <= SAME_POINT

    def unordered(self, x: Array) -> Array:
        """With a further column for each of a suite of records, so that any two are equally far apart."""
        standard = self(x)
        if self.record is None or not self.suite:
            return standard
        standard[..., self.record] = 0
        is_each = np.rint(x[..., self.suite.x]) == np.arange(len(self.suite.records.labels))
        return np.concatenate([standard, _RECORDS_APART / np.sqrt(2) * is_each], axis=-1)


@dataclass(frozen=True)
class TrainingSet:
    """The distinct successful runs, at `x`, with their limit state `g`, and the places where runs crashed."""

    runs: list[Run]
    x: Array
    outputs: Mapping[str, Array | Members]
    """What there is a surrogate of: the components of the limit state, or else responses."""
    g: Array
    crashes: Array
    crashed_runs: list[Run]
    successful_retries: Array
    """Runs that were made right beside a crash, and succeeded."""
    purposes: list[str]
    """Of all runs, failed or not, oldest first."""
    selected: int
    """So many of the first rows were chosen by their outputs, from too many runs. They can test nothing."""
    guides: Guides = field(default_factory=dict)

    @classmethod
    def of(
        cls, problem: Problem, runs: Sequence[Run], scaling: InputScaling, memo: Memo | None = None
    ) -> "TrainingSet":
        located = [(run, x) for run in runs if (x := problem.locate(run.inputs)) is not None]
        distinct = {x.tobytes(): (run, x) for run, x in located if not run.failed}
        rows = histories.at_several_ages(problem, [*distinct.values()])
        good, x = [run for run, _ in rows], _rows([x for _, x in rows], problem)
        crashed = [(run, x) for run, x in located if run.failed and x.tobytes() not in distinct]
        retries = [x for run, x in distinct.values() if run.purpose == Purpose.RETRY_NEARBY]
        of_responses = problem.needs_responses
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
            outputs = {}
        elif of_responses:
            outputs = _responses(problem, kept, x[keep])
        else:
            outputs = _components(
                problem, kept, x[keep], [values[keep] for values in components], {} if memo is None else memo
            )
        return cls(
            runs=kept,
            x=x[keep],
            outputs=outputs,
            g=g[keep],
            crashes=_rows([x for _, x in crashed], problem),
            crashed_runs=[run for run, _ in crashed],
            successful_retries=_rows(retries, problem),
            purposes=[run.purpose for run, _ in located],
            selected=len(selected),
        )

    def first(self, count: int) -> "TrainingSet":
        """As it was with so many successful runs, but for the crashes."""
        outputs = {name: values[:count] for name, values in self.outputs.items()}
        return replace(
            self,
            runs=self.runs[:count],
            x=self.x[:count],
            outputs=outputs,
            g=self.g[:count],
            crashes=self.crashes[:0],
            guides=rows_of(self.guides, slice(count)),
        )

    def visited(self, pending: Array) -> Array:
        """Every place where a run has succeeded, has crashed, or is under way."""
        return np.vstack([self.x, self.crashes, pending])


def _rows(points: list[Array], problem: Problem) -> Array:
    return np.array(points).reshape(len(points), problem.map.x_size)


def _limit_state(problem: Problem, runs: list[Run], x: Array) -> tuple[list[Array], Array]:
    """Its components and its value, with the inputs that the model does not take at their medians."""
    responses = stack_responses(runs)
    problem.check_responses(list(responses))
    components = problem.components(responses, x)
    return components, problem.combine(components, x)


def outputs_of(problem: Problem, runs: list[Run], x: Array) -> Mapping[str, Array | Members]:
    """What the surrogates would learn from these successful runs, whether or not they are at one point."""
    if problem.needs_responses:
        return _responses(problem, runs, x)
    return _components(problem, runs, x, _limit_state(problem, runs, x)[0], {})


def _components(
    problem: Problem, runs: list[Run], x: Array, values: list[Array], memo: Memo
) -> dict[str, Array | Members]:
    """Each component of the limit state, split into its members if it is their extreme."""
    outputs: dict[str, Array | Members] = {}
    for index, (component, g) in enumerate(zip(problem.limit.components, values, strict=True)):
        for run, point in zip(runs, x, strict=True):
            if (run.id, index) not in memo:
                inputs = problem.map.keywords(point, problem.limit_inputs)
                memo[run.id, index] = margins_of_members(component, run.arrays, inputs)
        outputs[str(index)] = system_of([memo[run.id, index] for run in runs], g) or g
    return outputs


def _responses(problem: Problem, runs: list[Run], x: Array) -> dict[str, Array | Members]:
    """The responses that the limit state uses."""
    responses, corrected = stack_responses(runs), problem.correction and problem.correction.response
    names = {*problem.limit.used(responses), corrected}
    used = {name: y for name, y in responses.items() if name in names} or dict([*responses.items()][:1])
    if not (arrays := {name: y for name, y in used.items() if is_array_response(y)}):
        return dict(used)
    if all(y.ndim == 2 and y.shape[1] <= MOST_GROUPS for y in arrays.values()):
        return used | {name: Members(y[:, None], (1,), may_merge=False) for name, y in arrays.items()}
    # The test must hold whatever the inputs that the model does not see, so they vary from run to run.
    varied = np.resize(problem.map.pooled_sample, x.shape)
    varied[:, problem.surrogate_columns] = x[:, problem.surrogate_columns]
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
