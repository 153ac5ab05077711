"""Bayesian updating of the parameters θ with measurements of the inputs (Li et al., 2025, section 3.3)."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inference.bayes import learn
from surrel.inputs.observations import observations
from surrel.inputs.parameters import naming
from surrel.inputs.second_order import Fitted
from surrel.inputs.variable import Distribution
from surrel.problem import Problem


def update(problem: Problem, data: Mapping[str, Iterable[Any]], *, seed: int = 0) -> Problem:
    """Learn from measurements of the inputs: the priors of their parameters become a joint posterior.

    Observations count as independent of each other, so correlations between inputs are not updated.

    Parameters
    ----------
    problem : Problem
        The parameters of each measured input need distributions, as their priors.
    data : dict
        For each measured input a list of numbers, (lower, upper) pairs, or text such as ``">30"``.
    seed : int, default 0
        The only source of randomness.

    Returns
    -------
    Problem
        A new one, which shares the model and its runs. Its `diagnostics` say whether the posterior
        converged, and its `plot` shows the posterior beside the prior.

    References
    ----------
    Li, Valdebenito, Dang, Beer and Faes (2025), Aleatory and epistemic uncertainty in reliability
    analysis: an engineering perspective, section 3.3.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"R": sr.Normal(mean=sr.Normal(50, 10), std=10)}, lambda R: R - 20)
    >>> posterior = sr.update(problem, {"R": [40, 44, 36]})
    >>> round(float(posterior.sample_parameters()["R.mean"].mean()), 1)
    42.5
    """
    if not hasattr(data, "items") or not len(data):
        raise InputError(
            'data must map input names to lists of observations, such as {"R": [45, 40, ">47"]}.'
        )
    fitted = {name: spec for name, spec in problem.inputs.items() if isinstance(spec, Fitted)}
    known: dict[str, Array] = {
        name: spec.data for name, spec in fitted.items() if spec.data is not None
    } | problem.data
    for name, values in data.items():
        with naming(f"Data on '{name}'"):
            _check_updatable(problem, name)
            known[name] = np.vstack([known.get(name, np.zeros((0, 2))), observations(values)])
    resampled = [
        joint for joint in problem.map.parameters.joint if joint.diagnostics["method"] == "bootstrap"
    ]
    return problem.with_posteriors([*learn(problem.map, known, seed), *resampled], known)


def _check_updatable(problem: Problem, name: str) -> None:
    if name not in problem.inputs:
        raise InputError(f"there is no such input. {suggest(name, problem.inputs)}")
    variable, parameters, spec = problem.map.variables.get(name), problem.map.parameters, problem.inputs[name]
    if variable is None or not isinstance(variable.law, Distribution):
        raise InputError(
            "only an input that scatters can be updated; for one fixed value, "
            "use Epistemic(nonparametric(data))"
        )
    if isinstance(spec, Fitted) and spec.data is None:
        raise InputError("a bootstrap is no prior; repeat it with all the data, or use fit")
    if sets := [index for index in variable.parameter_indices if index in parameters.sets]:
        raise InputError(
            f"{parameters.names[sets[0]]} is a set, which Bayes' rule cannot update; give it a distribution, "
            "for example by problem.with_parameters"
        )
    if not variable.parameter_indices:
        raise InputError("its distribution is taken as known; give its parameters distributions, as priors")
