"""Every combination of the discrete inputs' values, for methods that cannot move along a step."""

from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from surrel import limits
from surrel.errors import InputError
from surrel.inputs.distributions.base import Distribution, between
from surrel.inputs.input_map import InputMap
from surrel.inputs.placed import Variable

# Whole numbers are listed out to this normal score, a tail of 1e-12.
_REACH = 7.0
_REMEDY = "Use a sampling estimator, such as 'auto', with any method but augmented_form."


@dataclass(frozen=True)
class DiscreteCase:
    weight: float
    scores: dict[int, float]
    """The columns of z, with values that give this case."""


def discrete_cases(inputs: InputMap) -> list[DiscreteCase]:
    """The likeliest first; none if no input is discrete."""
    factors = []
    for variable in inputs.variables.values():
        if variable.support and variable.law:
            values = _values_of(variable, inputs)
            columns = range(variable.z.start, variable.z.stop)
            factors += [[(column, weight, score) for weight, score in values] for column in columns]
    if prod(map(len, factors)) > limits.TYPE_COMBINATIONS:
        raise InputError(
            f"FORM would be repeated for more than {limits.TYPE_COMBINATIONS} combinations of discrete "
            f"values. {_REMEDY}"
        )
    cases = [
        DiscreteCase(prod(weight for _, weight, _ in parts), {column: score for column, _, score in parts})
        for parts in (product(*factors) if factors else ())
    ]
    return sorted(cases, key=lambda case: -case.weight)


def _values_of(variable: Variable, inputs: InputMap) -> list[tuple[float, float]]:
    """The probability of each, and a score that gives it."""
    law, is_calibrated = variable.law, variable.z.start in inputs.calibrated.coordinates
    if (
        variable.parameter_indices
        or variable.parents
        or variable.name in inputs.dependence.names
        or is_calibrated
    ):
        raise InputError(
            f"FORM needs the discrete input '{variable.name}' independent, with known probabilities. "
            f"{_REMEDY}"
        )
    assert isinstance(law, Distribution)
    assert variable.support
    p = variable.values(inputs.parameters.nominal())
    least, greatest = law.quantile(np.array([-_REACH, _REACH]), p)
    count = min(greatest - least, limits.TYPE_COMBINATIONS) + 1
    values = variable.support.numbers if variable.support.values else least + np.arange(count)
    with np.errstate(all="ignore"):
        lower, upper = law.score(np.nextafter(values, -np.inf), p), law.score(values, p)
    inside = np.clip([lower, upper], -_REACH - 1, _REACH + 1).mean(axis=0)
    return [
        (mass, score)
        for mass, score in zip(between(lower, upper).tolist(), inside.tolist(), strict=True)
        if mass > 0
    ]
