"""A model's runs as the arrays that surrogates learn from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surrel import limits
from surrel.arrays import Array, farthest_points
from surrel.errors import SolverError
from surrel.models.run import Purpose, Run
from surrel.models.stacking import stack_responses
from surrel.problem import MODEL_ERROR, Problem

# The distance between the 10% and 90% quantiles of a normal variable, in standard deviations.
_DECILE_RANGE = 2.56


class InputScaling:
    """The model's inputs (their logarithms, if positive) in standard units, in which runs are compared."""

    def __init__(self, problem: Problem) -> None:
        self.columns = problem.model_columns
        self._logged = problem.map.always_positive[self.columns]
        pooled = self._with_logs(problem.map.pooled_sample)
        low, self._centre, high = np.quantile(pooled, [0.1, 0.5, 0.9], axis=0)
        self._spread = np.where(high > low, (high - low) / _DECILE_RANGE, 1.0)

    def _with_logs(self, x: Array) -> Array:
        model_inputs = x[..., self.columns]
        return np.where(self._logged, np.log(np.maximum(model_inputs, 1e-300)), model_inputs)

    def __call__(self, x: Array) -> Array:
        return (self._with_logs(x) - self._centre) / self._spread


@dataclass(frozen=True)
class TrainingSet:
    """The distinct successful runs `x` with their limit state `g`, and the places where runs crashed."""

    x: Array
    targets: Mapping[str, Array]
    """What there is a surrogate of: the components of the limit state, or else responses."""
    of_responses: bool
    g: Array
    crashes: Array
    crashed_runs: list[Run]
    successful_retries: Array
    """Runs that were made right beside a crash, and succeeded."""
    purposes: list[str]
    """Of all runs, failed or not, oldest first."""

    @classmethod
    def of(cls, problem: Problem, runs: Sequence[Run], scaling: InputScaling) -> "TrainingSet":
        located = [(run, x) for run in runs if (x := problem.locate(run.inputs)) is not None]
        distinct = {x.tobytes(): (run, x) for run, x in located if not run.failed}
        good = [run for run, _ in distinct.values()]
        x = _rows([x for _, x in distinct.values()], problem)
        crashed = [(run, x) for run, x in located if run.failed and x.tobytes() not in distinct]
        retries = [x for run, x in distinct.values() if run.purpose == Purpose.RETRY_NEARBY]
        # Inputs that the solver never sees, and a model error, are applied exactly, after the surrogate.
        of_responses = bool(problem.correction or set(problem.limit_only) & set(problem.map.variables))
        targets, g = _targets(problem, good, x, of_responses) if good else ({}, np.zeros(0))
        keep = np.flatnonzero(np.isfinite([g, *targets.values()]).all(axis=0))
        for row in np.setdiff1d(np.arange(len(g)), keep):
            crashed.append((Run(good[row].inputs, error="the limit state is not finite there"), x[row]))
        if len(keep) > limits.SURROGATE_RUNS:
            keep = keep[_most_informative(scaling(x[keep]), g[keep])]
        return cls(
            x=x[keep],
            targets={name: values[keep] for name, values in targets.items()},
            of_responses=of_responses,
            g=g[keep],
            crashes=_rows([x for _, x in crashed], problem),
            crashed_runs=[run for run, _ in crashed],
            successful_retries=_rows(retries, problem),
            purposes=[run.purpose for run, _ in located],
        )

    def visited(self, pending: Array) -> Array:
        """Every place where a run has succeeded, has crashed, or is under way."""
        return np.vstack([self.x, self.crashes, pending])


def _rows(points: list[Array], problem: Problem) -> Array:
    return np.array(points).reshape(len(points), problem.map.x_size)


def _targets(
    problem: Problem, runs: list[Run], x: Array, of_responses: bool
) -> tuple[dict[str, Array], Array]:
    """The values to fit, by name, and the limit state with any model error at its median."""
    responses = stack_responses(runs)
    problem.check_responses(list(responses))
    if problem.model_error is not None and MODEL_ERROR in problem.map.variables:
        x[:, -1] = np.median(problem.map.pooled_sample[:, -1])
    components = problem.components(responses, x)
    g = problem.combine(components, x)
    if not of_responses:
        return {str(i): values for i, values in enumerate(components)}, g
    used = {name: y for name, y in responses.items() if len(responses) == 1 or _is_used(problem, name)}
    for name, y in used.items():
        if y.ndim > 1:
            raise SolverError(
                f"The response '{name}' is a history, which has no surrogate. Return its peak too."
            )
    return used or dict([next(iter(responses.items()))]), g


def _is_used(problem: Problem, response: str) -> bool:
    if problem.correction and problem.correction.response == response:
        return True
    return any(component.takes_any or response in component.names for component in problem.limit.components)


def _most_informative(standard: Array, g: Array) -> Array:
    """The newest runs, those nearest to the limit state, and a spread of the rest."""
    third = limits.SURROGATE_RUNS // 3
    chosen = np.union1d(np.argsort(np.abs(g))[:third], np.arange(len(g))[-third:])
    rest = np.setdiff1d(np.arange(len(g)), chosen)
    return np.union1d(chosen, rest[farthest_points(standard[rest], standard[chosen], third)])
