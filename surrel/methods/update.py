"""Bayesian updating of the parameters θ with measurements of the inputs (Li et al., 2025, section 3.3)."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inference.bayes import learn
from surrel.inputs.distributions.base import Distribution
from surrel.inputs.distributions.second_order import Fitted
from surrel.inputs.observations import Paired, observations
from surrel.inputs.parameters import naming
from surrel.problem import Problem
from surrel.reading.tables import as_columns


def update(
    problem: Problem, data: Mapping[str, Iterable[Any]], *, paired: bool | None = None, seed: int = 0
) -> Problem:
    """Learn from measurements of the inputs: the priors of their parameters become a joint posterior.

    Parameters
    ----------
    problem : Problem
        The parameters of each measured input need distributions, as their priors.
    data : dict or DataFrame
        For each measured input a list of numbers, (lower, upper) pairs, or text such as ``">30"``.
    paired : bool, optional
        Whether the n-th observations of correlated inputs come from the same specimen. If so, their
        correlation enters the likelihood, and is itself updated if it has a prior. By default they do
        where the lists are equally long, and results say what was assumed.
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
    if not hasattr(data := as_columns(data, problem.inputs), "items") or not len(data):
        raise InputError(
            'data must map input names to lists of observations, such as {"R": [45, 40, ">47"]}.'
        )
    fitted = {name: spec for name, spec in problem.inputs.items() if isinstance(spec, Fitted)}
    known: dict[str, Array] = {
        name: spec.data for name, spec in fitted.items() if spec.data is not None
    } | problem.data
    new: dict[str, Array] = {}
    for name, values in data.items():
        with naming(f"Data on '{name}'"):
            _check_updatable(problem, name)
            new[name] = observations(values, problem.units[name])
        known[name] = np.vstack([known.get(name, np.zeros((0, 2))), new[name]])
    specimens, notes = _pairing(problem, new, paired, {n: getattr(data[n], "gaps", []) for n in new})
    for name in new:
        if not problem.map.parameters_of(next((each for each in specimens if name in each), [name])):
            raise InputError(
                f"Data on '{name}': its distribution is taken as known; give its parameters distributions, "
                "as priors."
            )
    specimens = [*problem.paired, *specimens]
    resampled = [
        joint for joint in problem.map.parameters.joint if joint.diagnostics["method"] == "bootstrap"
    ]
    learnt = learn(problem.map, known, seed, specimens)
    return problem.with_posteriors([*learnt, *resampled], known, specimens, notes)


def _pairing(
    problem: Problem, data: Mapping[str, Array], paired: bool | None, gaps: Mapping[str, list[int]]
) -> tuple[list[Paired], list[str]]:
    """The data that come from the same specimens, and notes on what had to be assumed."""
    if paired not in (None, True, False):
        raise InputError(f"paired must be True or False, not {paired!r:.40}.")
    specimens: list[Paired] = []
    notes = []
    for names in [] if paired is False else _correlated_groups(problem, list(data)):
        about = f"The data on {' and '.join(names)}"
        sets = problem.map.parameters_of(names) & {p.name for p in problem.map.parameters if p.is_set}
        obstacle = ""
        if len({len(data[name]) for name in names}) > 1:
            obstacle = "the lists differ in length. Give the pairs to one update, and the rest to another"
        elif any(gaps[name] != gaps[names[0]] for name in names):
            obstacle = (
                "they have gaps in different rows. Give the full rows to one update, and the rest to another"
            )
        elif not {element.label for element in problem.map.dependence.elements} >= set(names):
            obstacle = (
                "only the correlation of single inputs can enter the likelihood. Use that in their place"
            )
        elif sets:
            obstacle = f"{min(sets)} is a set. Give it a number or a distribution"
        if obstacle and paired:
            raise InputError(f"{about} cannot be paired, as {obstacle}.")
        if obstacle:
            notes.append(f"{about} are taken as from separate specimens, as {obstacle}, if they are not.")
            continue
        specimens.append({name: data[name] for name in names})
        if paired is None:
            notes.append(
                f"{about} are taken as from the same specimens, in order. If not, give paired=False."
            )
    return specimens, notes


def _correlated_groups(problem: Problem, names: list[str]) -> list[list[str]]:
    groups = [{name} for name in names]
    for pair, _ in problem.map.dependence.couplings:
        if pair <= set(names):
            linked = [group for group in groups if group & pair]
            groups = [*(group for group in groups if group not in linked), set().union(*linked)]
    return [[name for name in names if name in group] for group in groups if len(group) > 1]


def _check_updatable(problem: Problem, name: str) -> None:
    if name not in problem.inputs:
        raise InputError(f"there is no such input. {suggest(name, problem.inputs)}")
    variable, parameters, spec = problem.map.variables.get(name), problem.map.parameters, problem.inputs[name]
    if variable is None or not isinstance(variable.law, Distribution):
        raise InputError(
            "only an input that scatters can be updated; for one fixed value, "
            "use Epistemic(nonparametric(data))"
        )
    if variable.parents or variable.field:
        what = (
            f"it follows from {', '.join(variable.parents)}"
            if variable.parents
            else "a field's values are correlated"
        )
        raise InputError(
            f"{what}, which a list of values cannot show; use calibrate, with a model that returns them"
        )
    if learnt := problem.calibrated_from.intersection(problem.map.parameters_of([name])):
        raise InputError(
            f"a calibration rests on the prior of {min(learnt)}; update first, and then calibrate"
        )
    if isinstance(spec, Fitted) and spec.data is None:
        raise InputError("a bootstrap is no prior; repeat it with all the data, or use fit")
    if sets := [index for index in variable.parameter_indices if index in parameters.sets]:
        raise InputError(
            f"{parameters.names[sets[0]]} is a set, which Bayes' rule cannot update; give it a distribution, "
            "for example by problem.with_parameters"
        )
