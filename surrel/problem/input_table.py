"""The inputs as an engineer's table: the mean, the CoV and the 5% and 95% values of each."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array, resample, sobol_normal
from surrel.inputs.in_words import in_words
from surrel.inputs.placed import Variable
from surrel.inputs.sets.free_pbox import FreePBox
from surrel.inputs.space import Space
from surrel.problem.formulation import Formulation

# Equally likely cells would miss the tails, so moments are summed over these normal scores.
_SCORES = np.linspace(-7, 7, 1401)
_WEIGHTS = np.diff(ndtr(np.r_[-np.inf, (_SCORES[1:] + _SCORES[:-1]) / 2, np.inf]))
_FIVE_PERCENT = 1.6448536269514722
# An input with no formula for its own marginal is sampled: so many numbers, at so many values of the sets.
_MOST_POINTS, _MOST_NUMBERS, _SAMPLED_THETAS = 16384, 2_000_000, 16
# A mean this small beside the standard deviation is 0, and gives no CoV.
_NO_MEAN = 1e-3
_KEYS = ("mean", "cov", "low", "high")


def row_of(problem: Formulation, name: str) -> dict[str, Any]:
    """Each figure is its least and greatest value over the sets, or None. Priors are averaged over."""
    row = {"name": name, **problem.about(name), **dict.fromkeys(_KEYS)}
    if name in problem.map.constants:
        return row | {"kind": "constant", "mean": [problem.map.constants[name]] * 2}
    variable, parameters = problem.map.variables[name], problem.map.parameters
    row["kind"] = in_words(problem.inputs[name], with_moments=False)
    timeline = problem.map.timeline
    if variable is problem.map.suite:
        return row
    if timeline and timeline.age.name in problem.map.with_ancestors(
        [name]
    ):  # no one figure holds at all ages
        return row | {"kind": in_words(problem.inputs[name])}
    if variable.law is None and set(variable.parameter_indices) & set(parameters.sets):
        return row | {"kind": in_words(parameters.all[variable.parameter_indices[0]].spec)}
    mean, std, low, high = _statistics(problem, variable).T
    has_cov = (np.abs(mean) > _NO_MEAN * std).all() and not isinstance(variable.law, FreePBox)
    if not has_cov and not isinstance(variable.law, FreePBox):
        row["kind"] = in_words(problem.inputs[name])
    figures = (
        np.where(np.abs(mean) > 1e-9 * std, mean, 0),
        std / np.abs(mean) if has_cov else None,
        low,
        high,
    )
    return row | {
        key: [values.min(), values.max()]
        for key, values in zip(_KEYS, figures, strict=True)
        if values is not None and np.isfinite(values).all()
    }


def _statistics(problem: Formulation, variable: Variable) -> Array:
    """Rows of the mean, the standard deviation and the two fractiles."""
    inputs, parameters, rng = problem.map, problem.map.parameters, np.random.default_rng(0)
    scores = np.r_[_SCORES, -_FIVE_PERCENT, _FIVE_PERCENT]
    if isinstance(variable.law, FreePBox):
        return _by_quadrature(np.array(variable.law.slice(scores)))
    sources = inputs.parameters_of(inputs.with_ancestors([variable.name]))
    with_sets = any(parameter.is_set and parameter.name in sources for parameter in parameters)
    with_priors = any(not parameter.is_set and parameter.name in sources for parameter in parameters)
    thetas = parameters.extremes(rng, 0.0) if with_sets else parameters.nominal()[None]
    is_calibrated = variable.name in {inputs.z_owners[column] for column in inputs.learnt_scores}
    if variable.field or (variable.has_own_marginal and not with_priors and not is_calibrated):
        return _by_quadrature(np.broadcast_to(variable.quantile(scores, thetas), (len(thetas), len(scores))))
    space = Space(inputs)
    u = sobol_normal(min(_MOST_POINTS, _MOST_NUMBERS // space.dimension), space.dimension, rng)
    u = u[resample(space.correction(u), len(u))]
    samples = (space.physical(u, theta)[:, variable.x] for theta in thetas[:_SAMPLED_THETAS])
    return np.array([[x.mean(), x.std(), *np.quantile(x, [0.05, 0.95])] for x in samples])


def _by_quadrature(quantiles: Array) -> Array:
    mean = quantiles[:, :-2] @ _WEIGHTS
    return np.c_[mean, np.sqrt(np.square(quantiles[:, :-2] - mean[:, None]) @ _WEIGHTS), quantiles[:, -2:]]
