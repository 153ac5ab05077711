"""Bayes' rule for the parameters and types of inputs, given data on those inputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.special import softmax

from surrel import limits
from surrel.arrays import Array, Rng, sobol_normal
from surrel.errors import InputError
from surrel.inference import goodness_of_fit
from surrel.inference.likelihood import Tally, log_dependence, log_likelihood
from surrel.inference.posterior import posterior
from surrel.inputs.distributions.base import Distribution
from surrel.inputs.distributions.second_order import Branch, Candidates, JointPosterior
from surrel.inputs.input_map import InputMap
from surrel.inputs.observations import Paired
from surrel.inputs.placed import Variable

# A type with less weight than this cannot spoil the result, even if its posterior has not converged.
_NEGLIGIBLE_WEIGHT = 1e-3


@dataclass(frozen=True)
class JointData:
    """Data whose likelihood does not split into independent parts."""

    inputs: InputMap
    data: Mapping[str, Array]
    paired: Sequence[Paired] = ()
    """The rows of `data` that come from the same specimens."""

    @property
    def variables(self) -> list[Variable]:
        return [self.inputs.variables[name] for name in self.data]

    @property
    def correlations(self) -> list[int]:
        """The uncertain ones that the specimens say something of."""
        return [
            index
            for names, indices in self.inputs.dependence.couplings
            if any(names <= set(specimens) for specimens in self.paired)
            for index in indices
        ]

    @property
    def parameter_indices(self) -> set[int]:
        return {i for variable in self.variables for i in variable.parameter_indices} | {*self.correlations}

    def is_linked_with(self, other: "JointData") -> bool:
        return bool(self.parameter_indices & other.parameter_indices or self.data.keys() & other.data.keys())

    def joined(self, other: "JointData") -> "JointData":
        return replace(self, data={**other.data, **self.data}, paired=[*other.paired, *self.paired])

    @cached_property
    def _tallies(self) -> dict[str, Tally]:
        return {name: Tally.of(rows) for name, rows in self.data.items()}

    def log_likelihood(self, theta: Array) -> Array:
        total = np.zeros(len(theta))
        for variable in self.variables:
            total += log_likelihood(_law(variable), variable.values(theta), self._tallies[variable.name])
        for specimens in self.paired:
            total += self._log_dependence(specimens, theta)
        return total

    def _log_dependence(self, specimens: Paired, theta: Array) -> Array:
        rows = np.stack(list(specimens.values()), axis=-1)
        scores = np.empty((len(theta), *rows.shape))
        for k, name in enumerate(specimens):
            variable = self.inputs.variables[name]
            for side, end in enumerate(rows[..., k].T):
                with np.errstate(all="ignore"):
                    found = _law(variable).score(end, variable.values(theta))
                scores[:, :, side, k] = np.where(np.isfinite(end), found, end)
        correlated = [element.label for element in self.inputs.dependence.elements]
        places = np.array([correlated.index(name) for name in specimens])
        correlation = self.inputs.dependence.normal_correlations(theta)[..., places[:, None], places]
        return log_dependence(scores[:, :, 0], scores[:, :, 1], rows[:, 0] == rows[:, 1], correlation)


def _law(variable: Variable) -> Distribution:
    assert isinstance(variable.law, Distribution)
    return variable.law


def learn(
    inputs: InputMap, data: Mapping[str, Array], seed: int, paired: Sequence[Paired] = ()
) -> list[JointPosterior]:
    """One joint posterior for each group of inputs that share parameters or specimens."""
    groups: list[JointData] = []
    for group in [
        *(JointData(inputs, {name: rows}) for name, rows in data.items()),
        *(JointData(inputs, {name: data[name] for name in each}, [each]) for each in paired),
    ]:
        for other in [other for other in groups if group.is_linked_with(other)]:
            groups, group = [each for each in groups if each is not other], group.joined(other)
        groups.append(group)
    return [_joint(group, seed) for group in groups if group.parameter_indices]


def _family(variable: Variable, theta: Array) -> tuple[Distribution, str]:
    """A variable's distribution given its type, and how the names of that one's slots begin."""
    if not isinstance(variable.law, Candidates):
        return _law(variable), ""
    chosen = int(variable.slots["type"].at(theta))
    return variable.law.dists[chosen], f"{variable.law.labels[chosen]}."


def _active(variable: Variable, theta: Array) -> list[int]:
    """The continuous parameters that bear on a variable, given its type."""
    _, prefix = _family(variable, theta)
    return [
        slot.index
        for key, slot in variable.slots.items()
        if key.startswith(prefix) and slot.index is not None
    ]


@dataclass(frozen=True)
class _JointPriors:
    """From independent scores to those of each parameter's own prior; the same, but for `fit`'s priors."""

    maps: list[tuple[list[int], Callable[[Array], Array]]]

    @classmethod
    def of(cls, group: JointData, theta: Array, active: list[int]) -> "_JointPriors":
        maps = []
        for variable in group.variables:
            (family, _), own = _family(variable, theta), _active(variable, theta)
            stated = [group.inputs.parameters.all[index].spec for index in own]
            if family.joint_prior and stated == list(family.slots.values()):
                maps.append(([active.index(index) for index in own], family.joint_prior))
        return cls(maps)

    def __call__(self, v: Array) -> Array:
        scores = v.copy()
        for columns, joint_prior in self.maps:
            scores[:, columns] = joint_prior(v[:, columns])
        return scores


def _branch(group: JointData, types: Mapping[int, int], rng: Rng) -> tuple[Branch, dict[str, Any]] | None:
    """The posterior given these types, with their prior probability as its weight, and its diagnostics."""
    parameters = group.inputs.parameters
    base = parameters.nominal()
    base[list(types)] = list(types.values())
    own = [index for variable in group.variables for index in _active(variable, base)]
    active = list(dict.fromkeys([*own, *group.correlations]))
    priors = _JointPriors.of(group, base, active)

    def likelihood(v: Array) -> Array:
        theta, scores = np.tile(base, (len(v), 1)), priors(v)
        for column, index in enumerate(active):
            theta[:, index] = parameters.all[index].spec.at_score(scores[:, column])
        return group.log_likelihood(theta)

    if not (found := posterior(likelihood, len(active), rng)):
        return None
    branch = Branch(
        {parameters.names[index]: chosen for index, chosen in types.items()},
        float(np.prod([parameters.all[index].spec.weights[chosen] for index, chosen in types.items()])),
        tuple(parameters.names[index] for index in active),
        found.transport,
        found.log_evidence,
        found.correction,
        priors if priors.maps else None,
    )
    return branch, found.diagnostics


def _joint(group: JointData, seed: int) -> JointPosterior:
    parameters, rng = group.inputs.parameters, np.random.default_rng(seed)
    types = [i for v in group.variables for i in v.parameter_indices if parameters.all[i].kind == "type"]
    options = [np.flatnonzero(parameters.all[i].spec.weights).tolist() for i in types]
    if np.prod([len(choices) for choices in options]) > limits.TYPE_COMBINATIONS:
        raise InputError(
            f"There are more than {limits.TYPE_COMBINATIONS} combinations of types. Drop some candidates."
        )
    tried = (_branch(group, dict(zip(types, chosen, strict=True)), rng) for chosen in product(*options))
    if not (found := [each for each in tried if each]):
        raise InputError(
            f"The data on {', '.join(group.data)} are impossible under its distribution. "
            "Check their units and its range."
        )
    weights = softmax([np.log(branch.weight) + branch.log_evidence for branch, _ in found])
    joint = JointPosterior(
        tuple(replace(branch, weight=float(w)) for (branch, _), w in zip(found, weights, strict=True)),
        apart=tuple(learn(group.inputs, group.data, seed)) if group.paired else None,
    )
    likeliest, its_diagnostics = found[weights.argmax()]
    shift = np.abs(likeliest.transport(sobol_normal(256, len(likeliest.names), rng)).mean(axis=0))
    diagnostics = {
        **its_diagnostics,
        "converged": all(
            each["converged"] for (_, each), w in zip(found, weights, strict=True) if w > _NEGLIGIBLE_WEIGHT
        ),
        "prior_conflict": float(shift.max(initial=0)),
        "goodness_of_fit": min(
            goodness_of_fit.p_value(v, parameters, joint, group.data[v.name], rng) for v in group.variables
        ),
        "uncensored": min(int(np.isfinite(rows).all(axis=1).sum()) for rows in group.data.values()),
        "observations": min(len(rows) for rows in group.data.values()),
    }
    return replace(joint, diagnostics=diagnostics)
