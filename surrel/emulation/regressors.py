"""From the `surrogate` option and the problem to an unfitted surrogate and its domain."""

from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.problem import Problem
from surrel.surrogates.base import Surrogate
from surrel.surrogates.foreign import ForeignRegressor
from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.pce import PolynomialChaos
from surrel.surrogates.pck import PCKriging
from surrel.surrogates.scaling import Domain

_BY_WORD = {"gp": GaussianProcess, "pce": PolynomialChaos, "pck": PCKriging}
# A smooth response feels a field's modes the less, the shorter their waves. So they learn their weights in
# groups that double in size. The first has so many: 4 did about as well, and 16 worse from few runs.
_FIRST_OCTAVE = 8
# Surrogates see the age with this share of the life added, so that it has a logarithm from the start.
_HEAD_START = 1e-3


def surrogate_of(choice: Any) -> Surrogate:
    if isinstance(choice, str):
        return _BY_WORD[choice]()
    return choice if isinstance(choice, Surrogate) else ForeignRegressor(choice)


def model_inputs(problem: Problem, x: Array) -> Array:
    """The columns that the model takes; a model of constants gets one idle column."""
    if not len(columns := problem.surrogate_columns):
        return np.zeros((len(x), 1))
    found = problem.map.drawn_in(x)[:, columns]
    if (timeline := problem.map.timeline) and (age := _age_column(problem)) is not None:
        found[:, age] += _HEAD_START * timeline.time.end
    return found


def domain_of(problem: Problem, only_sign_counts: bool) -> Domain:
    age = _age_column(problem)
    is_added_to = problem.model_error is not None and age is not None  # then damage must not stay drawn in
    anchor = 0.0 if only_sign_counts and not (problem.needs_responses or is_added_to) else None
    positive = [
        k for k in np.flatnonzero(problem.map.always_positive[problem.surrogate_columns]).tolist() if k != age
    ]
    sample, record = (
        model_inputs(problem, problem.map.pooled_sample),
        problem.record_among(problem.surrogate_columns),
    )
    return Domain(sample, positive, _groups(problem), anchor, age, record)


def _age_column(problem: Problem) -> int | None:
    timeline, columns = problem.map.timeline, problem.surrogate_columns.tolist()
    return columns.index(timeline.age.x.start) if timeline and timeline.age.x.start in columns else None


def _groups(problem: Problem) -> Array:
    """The group of each of the model's columns: an octave of a field's modes, or all that is no field."""
    labels = np.zeros(problem.map.x_size, dtype=int)
    for variable in problem.map.variables.values():
        if variable.field:
            modes = np.arange(variable.field.width) % variable.field.terms  # the constant joins the first
            octaves = np.ceil(np.log2(modes // _FIRST_OCTAVE + 1))
            labels[variable.x] = labels.max() + 1 + octaves
    return np.unique(labels[problem.surrogate_columns], return_inverse=True)[1]
