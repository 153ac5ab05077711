"""A surrogate's limit state at points that the user gives by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.emulation.predictors import SurrogatePredictor
from surrel.errors import InputError, listed, suggest
from surrel.problem import Problem
from surrel.reading.tables import as_points


def predict(predictor: SurrogatePredictor, points: Mapping[str, Any]) -> tuple[Array, Array]:
    """The value, and the standard deviation as a quarter of the 95% band."""
    x, shape = _located(predictor.problem, points)
    if not len(x):
        return np.zeros(shape), np.zeros(shape)
    band = predictor.only(None).in_full().band(x)
    return band.mid.reshape(shape)[()], ((band.high - band.low) / 4).reshape(shape)[()]


def _located(problem: Problem, points: Mapping[str, Any]) -> tuple[Array, tuple[int, ...]]:
    """Rows of x, and the shape in which the points were given."""
    inputs, given = problem.map, as_points(points, problem.units)
    age = [inputs.timeline.age.name] if problem.history_ages is not None and inputs.timeline else []
    needed = [n for n in (*problem.model_inputs, *problem.limit_inputs, *age) if n in inputs.variables]
    if missing := [name for name in dict.fromkeys(needed) if name not in given]:
        others = [str(name) for name in given if name not in needed]
        hint = f" There are {listed(others, 6)}." if others else ""
        raise InputError(f"The points have no values of {listed(missing, 6)}.{hint}")
    for name in given.keys() & inputs.constants.keys():
        if not np.allclose(_numbers(name, given[name]), inputs.constants[name], rtol=1e-9, atol=0):
            raise InputError(
                f"'{name}' is the constant {inputs.constants[name]!r}, and the surrogate knows no other "
                "value. Make it an Interval, or sweep it."
            )
    if isinstance(points, Mapping):  # a table may well have other columns
        for name in given.keys() - {*inputs.variables, *inputs.constants}:
            raise InputError(f"There is no input '{name}'. {suggest(name, problem.inputs)}")
    columns = {name: _columns(problem, name, given[name]) for name in inputs.variables if name in given}
    try:
        shape = np.broadcast_shapes(*(values.shape[:-1] for values in columns.values()))
    except ValueError:
        raise InputError(f"Give equally many values of each of {listed([*columns], 6)}, or one.") from None
    x = np.tile(inputs.pooled_median, (*shape, 1))
    for name, values in columns.items():
        x[..., inputs.variables[name].x] = values
    return x.reshape(-1, inputs.x_size), shape


def _numbers(name: str, values: Any) -> Array:
    try:
        numbers = np.array(values.tolist() if hasattr(values, "iloc") else values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"The values of '{name}' must be finite numbers, with no gaps.")
    return numbers


def _columns(problem: Problem, name: str, values: Any) -> Array:
    """With one input's columns of x along the last axis."""
    variable = problem.map.variables[name]
    if variable is problem.map.suite:
        return np.reshape(variable.records.places_of(values), (*np.shape(values), 1))
    numbers = _numbers(name, values)
    size = variable.field.size if variable.field else len(variable.labels)
    numbers = numbers if variable.is_array or variable.field else numbers[..., None]
    if numbers.shape[-1:] != (size,):
        raise InputError(f"Give '{name}' a row of {size} values for each point.")
    if variable.field:
        traced = [variable.field.traced(row) for row in numbers.reshape(-1, size)]
        if any(row is None for row in traced):
            raise InputError(f"The modes of the field '{name}' cannot give these values. Use problem.sample.")
        return np.reshape(np.array(traced), (*numbers.shape[:-1], -1))
    if (problem.map.always_positive[variable.x] & (numbers <= 0)).any():
        raise InputError(f"'{name}' is always above 0, and the surrogate knows no other values.")
    return numbers
