"""Bayes' rule for the parameters and types of inputs, given data on those inputs."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from scipy.special import softmax

from surrel import limits
from surrel.arrays import Array, sobol_normal
from surrel.errors import InputError
from surrel.inference.likelihood import log_likelihood
from surrel.inference.posterior import Posterior, posterior
from surrel.inputs.input_map import InputMap, Variable
from surrel.inputs.second_order import Branch, Candidates, JointPosterior


def learn(inputs: InputMap, data: Mapping[str, Array], seed: int) -> list[JointPosterior]:
    """One joint posterior for each group of inputs that share parameters."""
    groups: list[tuple[set[int], list[Variable]]] = []
    for variable in (inputs.variables[name] for name in data):
        own = set(variable.parameter_indices)
        linked = [group for group in groups if group[0] & own]
        groups = [group for group in groups if group not in linked]
        groups.append((own.union(*(g[0] for g in linked)), [*(v for g in linked for v in g[1]), variable]))
    return [_joint(inputs, variables, data, seed) for _, variables in groups]


def _active(variable: Variable, theta: Array) -> list[int]:
    """The continuous parameters that bear on a variable, given its type."""
    prefix = (
        f"{variable.law.labels[int(variable.slots['type'].at(theta))]}."
        if isinstance(variable.law, Candidates)
        else ""
    )
    return [
        slot.index
        for key, slot in variable.slots.items()
        if key.startswith(prefix) and slot.index is not None
    ]


def _joint(
    inputs: InputMap, variables: list[Variable], data: Mapping[str, Array], seed: int
) -> JointPosterior:
    parameters, rng = inputs.parameters, np.random.default_rng(seed)
    types = [
        i for variable in variables for i in variable.parameter_indices if parameters.all[i].kind == "type"
    ]
    options = [np.flatnonzero(parameters.all[i].spec.weights).tolist() for i in types]
    if np.prod([len(choices) for choices in options]) > limits.TYPE_COMBINATIONS:
        raise InputError(
            f"There are more than {limits.TYPE_COMBINATIONS} combinations of types. Drop some candidates."
        )
    found: list[tuple[dict[str, int], list[int], float, Posterior]] = []
    for chosen in product(*options):
        base = parameters.nominal()
        base[types] = chosen
        active = list(dict.fromkeys(i for variable in variables for i in _active(variable, base)))

        def likelihood(v: Array, base: Array = base, active: list[int] = active) -> Array:
            theta = np.tile(base, (len(v), 1))
            for column, index in enumerate(active):
                theta[:, index] = parameters.all[index].spec.at_score(v[:, column])
            terms = [log_likelihood(each.law, each.values(theta), data[each.name]) for each in variables]  # type: ignore[arg-type]
            return sum(terms, np.zeros(len(v)))

        if result := posterior(likelihood, len(active), rng):
            log_prior = sum(
                np.log(parameters.all[i].spec.weights[k]) for i, k in zip(types, chosen, strict=True)
            )
            found.append(
                (
                    {parameters.names[i]: k for i, k in zip(types, chosen, strict=True)},
                    active,
                    log_prior,
                    result,
                )
            )
    if not found:
        names = ", ".join(variable.name for variable in variables)
        raise InputError(
            f"The data on {names} are impossible under its distribution. Check their units and its range."
        )
    weights = softmax([log_prior + result.log_evidence for _, _, log_prior, result in found])
    branches = [
        Branch(
            chosen,
            float(weight),
            tuple(parameters.names[i] for i in active),
            result.transport,
            result.log_evidence,
            result.correction,
        )
        for (chosen, active, _, result), weight in zip(found, weights, strict=True)
    ]
    likeliest, result = branches[weights.argmax()], found[weights.argmax()][3]
    shift = np.abs(likeliest.transport(sobol_normal(256, len(likeliest.names), rng)).mean(axis=0))
    diagnostics: dict[str, Any] = {
        **result.diagnostics,
        "converged": all(
            each[3].diagnostics["converged"] for each, w in zip(found, weights, strict=True) if w > 1e-3
        ),
        "prior_conflict": float(shift.max(initial=0)),
    }
    return JointPosterior(tuple(branches), diagnostics)
