"""A model's runs as the arrays that surrogates learn from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surrel import limits
from surrel.arrays import Array, farthest_points
from surrel.errors import SolverError
from surrel.models.run import Run
from surrel.models.stacking import stack_responses
from surrel.problem import Problem


class Metric:
    """Distances between runs, in typical spreads of the model's inputs (of their logarithms, if positive)."""

    def __init__(self, problem: Problem) -> None:
        self.columns = problem.model_columns
        self._logged = problem.map.always_positive[self.columns]
        low, self._centre, high = np.quantile(self._straight(problem.map.family), [0.1, 0.5, 0.9], axis=0)
        self._spread = np.where(high > low, (high - low) / 2.56, 1.0)

    def _straight(self, x: Array) -> Array:
        seen = x[..., self.columns]
        return np.where(self._logged, np.log(np.maximum(seen, 1e-300)), seen)

    def __call__(self, x: Array) -> Array:
        return (self._straight(x) - self._centre) / self._spread


@dataclass(frozen=True)
class Training:
    x: Array
    targets: Mapping[str, Array]
    """What there is a surrogate of: the components of the limit state, or else responses."""
    of_responses: bool
    g: Array
    crashes: Array
    crashed_runs: list[Run]
    nudges: Array
    purposes: list[str]
    """Of all runs, failed or not, oldest first."""

    @classmethod
    def of(cls, problem: Problem, runs: Sequence[Run], metric: Metric) -> "Training":
        located = [(run, x) for run in runs if (x := problem.locate(run.inputs)) is not None]
        distinct = {x.tobytes(): (run, x) for run, x in located if not run.failed}
        good = [run for run, _ in distinct.values()]
        x = _rows([x for _, x in distinct.values()], problem)
        crashed = [(run, x) for run, x in located if run.failed and x.tobytes() not in distinct]
        # Inputs that the solver never sees, and a model error, are applied exactly, after the surrogate.
        of_responses = bool(problem.correction or set(problem.limit_only) & set(problem.map.variables))
        targets, g = _targets(problem, good, x, of_responses) if good else ({}, np.zeros(0))
        keep = np.flatnonzero(np.isfinite([g, *targets.values()]).all(axis=0))
        for row in np.setdiff1d(np.arange(len(g)), keep):
            crashed.append((Run(good[row].inputs, error="the limit state is not finite there"), x[row]))
        if len(keep) > limits.SURROGATE_RUNS:
            keep = keep[_most_telling(metric(x[keep]), g[keep])]
        return cls(
            x[keep], {name: values[keep] for name, values in targets.items()}, of_responses, g[keep],
            _rows([x for _, x in crashed], problem), [run for run, _ in crashed],
            _rows([x for run, x in distinct.values() if run.purpose == "nudge"], problem),
            [run.purpose for run, _ in located],
        )  # fmt: skip


def _rows(points: list[Array], problem: Problem) -> Array:
    return np.array(points).reshape(len(points), problem.map.x_size)


def _targets(
    problem: Problem, runs: list[Run], x: Array, of_responses: bool
) -> tuple[dict[str, Array], Array]:
    responses = stack_responses(runs)
    problem.check_responses(list(responses))
    if problem.model_error is not None:
        x[:, -1] = (
            np.median(problem.map.family[:, -1]) if "model_error" in problem.map.variables else x[:, -1]
        )
    components = problem.components(responses, x)
    g = problem.combine(components, x)
    if not of_responses:
        return {str(i): values for i, values in enumerate(components)}, g
    parts = problem.limit.components
    used = {name: y for name, y in responses.items() if len(responses) == 1 or any(
        part.takes_any or name in part.names for part in parts
    ) or name == getattr(problem.correction, "response", None)}  # fmt: skip
    for name in (name for name, y in used.items() if y.ndim > 1):
        raise SolverError(f"The response '{name}' is a history, which has no surrogate. Return its peak too.")
    return used or dict([next(iter(responses.items()))]), g


def _most_telling(standard: Array, g: Array) -> Array:
    """The newest runs, those nearest to the limit state, and a spread of the rest."""
    third = limits.SURROGATE_RUNS // 3
    chosen = np.union1d(np.argsort(np.abs(g))[:third], np.arange(len(g))[-third:])
    rest = np.setdiff1d(np.arange(len(g)), chosen)
    return np.union1d(chosen, rest[farthest_points(standard[rest], standard[chosen], third)])
