"""From independent normal scores to dependent ones: correlations by Nataf's model, and copulas."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from surrel import limits
from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inputs.dependence import nataf
from surrel.inputs.dependence.copulas import Copula
from surrel.inputs.distributions.base import Distribution
from surrel.inputs.parameters import Parameters, Slot, naming
from surrel.inputs.placed import Variable

Correlation = Mapping[Any, Any]

# Terms of the Hermite series behind Nataf's correlations. For more than so many θ at once, fewer must do.
_HERMITE_TERMS, _FEWER_HERMITE_TERMS, _MANY_THETAS = 64, 16, 1024
# What rounding may do to a coefficient or an eigenvalue.
_ROUNDING = 1e-9
# Entries of correlation matrices that are held at once.
_ENTRIES_AT_ONCE = 2_000_000
# Beyond so many variables, it takes too long to find which one pair could mend a contradiction.
_MOST_EXPLAINED = 30


@dataclass(frozen=True)
class Element:
    """A single input, or one element of an array."""

    label: str
    variable: Variable
    column: int
    """Of z."""


@dataclass(frozen=True)
class Link:
    """Pearson's coefficients between elements of two inputs, at these places of the matrix."""

    first: Variable
    second: Variable
    rows: Array
    columns: Array
    stated: Slot | Array
    """One for all, or one for each."""

    def asked(self, theta: Array) -> Array:
        """With a last axis for the places."""
        return np.asarray(self.stated.at(theta))[..., None] if isinstance(self.stated, Slot) else self.stated


class Dependence:
    def __init__(
        self,
        variables: Mapping[str, Variable],
        parameters: Parameters,
        correlation: Correlation,
        copulas: Sequence[Copula],
    ) -> None:
        self._variables, self._parameters = variables, parameters
        self.elements: list[Element] = []
        """Those that are correlated, in the order of the matrix."""
        self.links: list[Link] = []
        self.copulas: list[tuple[Copula, list[Element], dict[str, Slot]]] = []
        self.notes: list[str] = []
        self._stated: set[tuple[int, int]] = set()
        for key, value in correlation.items():
            with naming(f"Correlation {key!r:.80}"):
                self._correlate((key,) if isinstance(key, str) else key, value)
        for copula in copulas:
            if not isinstance(copula, Copula):
                raise InputError(f"copula must be a Copula or a list of them, not {copula!r:.60}.")
            with naming(f"The copula of {', '.join(map(str, copula.names))}"):
                self._join(copula)

    def __bool__(self) -> bool:
        return bool(self.links or self.copulas)

    def _named(self, name: Any) -> list[Element]:
        indexed = (
            re.fullmatch(r"(.+)\[(\d+)\]", name)
            if isinstance(name, str) and name not in self._variables
            else None
        )
        variable = self._variables.get(indexed[1] if indexed else name)
        if variable is None:
            random = [name for name, each in self._variables.items() if each.law]
            raise InputError(f"there is no input '{name}' with a distribution. {suggest(name, random)}")
        if variable.parents:
            raise InputError(f"'{name}' follows from other inputs; state all its dependence by Given")
        if not isinstance(variable.law, Distribution) or variable.field:
            raise InputError(
                f"'{name}' must have a distribution of its own, and be no field, joint or free p-box"
            )
        found = [Element(label, variable, variable.z.start + i) for i, label in enumerate(variable.labels)]
        if indexed and not (variable.is_array and int(indexed[2]) < len(found)):
            raise InputError(f"'{variable.name}' has no element {indexed[2]}")
        return [found[int(indexed[2])]] if indexed else found

    def _members(self, names: Any) -> list[Element]:
        members = (
            [element for name in names for element in self._named(name)] if isinstance(names, tuple) else []
        )
        if len({element.column for element in members}) < max(len(members), 2):
            raise InputError("name two or more different inputs, or one array")
        return members

    def _correlate(self, names: tuple[str, ...], value: Any) -> None:
        members, is_matrix = (
            self._members(names),
            isinstance(value, list | tuple) or (hasattr(value, "__array__") and np.ndim(value) > 0),
        )
        if len(names) > 1 and len(members) > len(names) and not is_matrix:
            raise InputError(
                "with an array among them, one value could be meant for all pairs or for matching elements; "
                'give a matrix, or name the elements, as in "E[0]"'
            )
        known = {element.column for element in self.elements}
        self.elements += [element for element in members if element.column not in known]
        if len(self.elements) > limits.CORRELATED:
            raise InputError(f"more than {limits.CORRELATED} variables are correlated; use a RandomField")
        place = {element.column: index for index, element in enumerate(self.elements)}
        places = np.array([place[element.column] for element in members])
        stated = (
            _checked_matrix(value, members)
            if is_matrix
            else self._parameters.register(f"correlation({', '.join(names)})", value)
        )
        first, second = np.triu_indices(len(members), 1)
        pairs = set(map(tuple, np.sort(np.c_[places[first], places[second]]).tolist()))
        if twice := pairs & self._stated:
            raise InputError(f"the pair {tuple(self.elements[i].label for i in min(twice))} is given twice")
        self._stated |= pairs
        owners = np.array([element.variable.z.start for element in members])
        variables = {element.variable.z.start: element.variable for element in members}
        low, high = np.minimum(owners[first], owners[second]), np.maximum(owners[first], owners[second])
        for a, b in combinations_with_replacement(sorted(variables), 2):
            own = (low == a) & (high == b)
            if own.any():
                values = stated if isinstance(stated, Slot) else stated[first[own], second[own]]
                self.links.append(
                    Link(variables[a], variables[b], places[first[own]], places[second[own]], values)
                )

    def _join(self, copula: Copula) -> None:
        members = self._members(copula.names)
        copula.check_form(len(members))
        taken = {
            element.column for element in (*self.elements, *(e for _, own, _ in self.copulas for e in own))
        }
        if twice := [element.label for element in members if element.column in taken]:
            raise InputError(
                f"'{twice[0]}' is already in a correlation or another copula, and the two could contradict "
                "each other; put all the inputs that depend on each other in one"
            )
        prefix = f"copula({', '.join(copula.names)})"
        slots = {
            key: self._parameters.register(f"{prefix}.{key}", value) for key, value in copula.slots.items()
        }
        self.copulas.append((copula, members, slots))

    @property
    def couplings(self) -> list[tuple[set[str], list[int]]]:
        """For each link and each copula, the inputs that it joins, and its uncertain parameters."""
        stated = [({link.first.name, link.second.name}, [link.stated]) for link in self.links]
        stated += [
            ({e.variable.name for e in members}, [*slots.values()]) for _, members, slots in self.copulas
        ]
        return [
            (names, [slot.index for slot in slots if isinstance(slot, Slot) and slot.index is not None])
            for names, slots in stated
        ]

    @property
    def names(self) -> list[str]:
        """The inputs that are in any link or copula."""
        return [name for name in self._variables if any(name in names for names, _ in self.couplings)]

    def check(self, extremes: Array) -> None:
        for copula, members, slots in self.copulas:
            with naming(f"The copula of {', '.join(copula.names)}"):
                copula.check_values({key: slot.at(extremes) for key, slot in slots.items()}, len(members))
        if not self.links:
            return
        # Sets must be attainable throughout. Drawn values that are not are repaired, and counted.
        theta = self._parameters.draw(np.zeros(len(self._parameters.with_prior)), extremes)
        theta = (
            theta[: max(4 * _ENTRIES_AT_ONCE // len(self.elements) ** 2, 4)] if self._varies else theta[:1]
        )
        coefficients = self._hermite(theta, _HERMITE_TERMS)
        for link in self.links:
            self._check_attainable(
                link, _products(link, coefficients), link.asked(theta), link.asked(extremes)
            )
        matrices = self.normal_correlations(theta).reshape(-1, len(self.elements), len(self.elements))
        smallest = np.linalg.eigvalsh(matrices)[:, 0]
        if smallest.min() < -_ROUNDING:
            raise InputError(self._explain_indefinite(matrices[smallest.argmin()], theta[smallest.argmin()]))

    def _check_attainable(self, link: Link, products: Array, asked: Array, extremes: Array) -> None:
        least, most = nataf.pearson(products, -1.0), nataf.pearson(products, 1.0)
        is_beyond = (asked < least - _ROUNDING) | (asked > most + _ROUNDING)
        # A fixed ±1 means that the two move as one, whatever Pearson's coefficient then comes to.
        as_one = (
            np.abs(asked) == 1 if np.ptp(extremes, axis=0).max() == 0 or extremes.ndim == 1 else np.False_
        )
        about = " and ".join(f"'{name}'" for name in dict.fromkeys([link.first.name, link.second.name]))
        if np.any(is_beyond & ~as_one) or np.abs(extremes).max() > 1:
            raise InputError(
                f"The correlation of {about} cannot be attained: with these distributions "
                f"it must lie between {least.max():.3g} and {most.min():.3g}."
            )
        reached = np.abs(np.where(asked > 0, most, least))
        if np.any(as_one & (reached < 0.995)):
            self.notes.append(
                f"{about} move as one; Pearson's coefficient then has the size {reached.min():.2f}."
            )

    def _explain_indefinite(self, matrix: Array, theta: Array) -> str:
        coefficients, trials = self._hermite(theta, _HERMITE_TERMS), np.linspace(-1, 1, 2001)
        pairs = [(link, i, j) for link in self.links for i, j in zip(link.rows, link.columns, strict=True)]
        for link, i, j in reversed(pairs[-_MOST_EXPLAINED:]) if len(matrix) <= _MOST_EXPLAINED else ():
            varied = np.tile(matrix, (len(trials), 1, 1))
            varied[:, i, j] = varied[:, j, i] = trials
            if len(possible := trials[np.linalg.eigvalsh(varied)[:, 0] > -_ROUNDING]):
                least, most = np.ravel(nataf.pearson(_products(link, coefficients), possible[[0, -1]]))
                return (
                    "The correlations contradict each other (the matrix is not positive definite). Given the "
                    f"others, that of '{self.elements[i].label}' and '{self.elements[j].label}' must lie "
                    f"between {least:.2f} and {most:.2f}."
                )
        names = dict.fromkeys(element.variable.name for element in self.elements)
        return (
            f"The correlations among {', '.join(names)} contradict each other (the matrix is not "
            "positive definite), and no single one can mend it; weaken several."
        )

    def _hermite(self, theta: Array, order: int) -> dict[str, Array]:
        variables = {element.variable.name: element.variable for element in self.elements}
        return {
            name: nataf.hermite_coefficients(
                partial(each.quantile, theta=theta), order, each.support is not None
            )
            for name, each in variables.items()
        }

    def normal_correlations(self, theta: Array) -> Array:
        """The correlation matrix of the normal scores of the `elements`."""
        terms = _HERMITE_TERMS if theta[..., :1].size <= _MANY_THETAS else _FEWER_HERMITE_TERMS
        coefficients = self._hermite(theta, terms)
        entries = [
            nataf.normal_correlation(_products(link, coefficients), link.asked(theta)) for link in self.links
        ]
        shape = np.broadcast_shapes(*(entry.shape[:-1] for entry in entries))
        matrix = np.tile(np.eye(len(self.elements)), (*shape, 1, 1))
        for link, entry in zip(self.links, entries, strict=True):
            matrix[..., link.rows, link.columns] = matrix[..., link.columns, link.rows] = entry
        return matrix

    @cached_property
    def _varies(self) -> bool:
        """Whether any parameter bears on the matrix."""
        return any(element.variable.parameter_indices for element in self.elements) or any(
            isinstance(link.stated, Slot) and link.stated.index is not None for link in self.links
        )

    @cached_property
    def _fixed_factor(self) -> Array:
        return nataf.cholesky_factor(self.normal_correlations(self._parameters.nominal()))

    def scores(self, z: Array, theta: Array) -> Array:
        """`z` with its dependent columns mixed. It must have the whole shape that `theta` broadcasts to."""
        scores = z.copy()
        if columns := [element.column for element in self.elements]:
            for rows, factor in self._factors(theta, z.ndim):
                scores[rows][..., columns] = _mixed(factor, z[rows][..., columns])
        for copula, members, slots in self.copulas:
            own = [element.column for element in members]
            scores[..., own] = copula.scores(
                z[..., own], {key: slot.at(theta) for key, slot in slots.items()}
            )
        return scores

    def _factors(self, theta: Array, axes: int) -> Iterator[tuple[slice, Array]]:
        """Cholesky factors, for a stretch of the first axis at a time."""
        if not self._varies:
            yield slice(None), self._fixed_factor
            return
        step = max(_ENTRIES_AT_ONCE // len(self.elements) ** 2, 1)
        is_split = theta.ndim == axes > 1 and len(theta) > step
        for rows in (
            [slice(start, start + step) for start in range(0, len(theta), step)]
            if is_split
            else [slice(None)]
        ):
            yield rows, nataf.cholesky_factor(self.normal_correlations(theta[rows]))


def _mixed(factor: Array, z: Array) -> Array:
    return z @ factor.T if factor.ndim == 2 else np.einsum("...ij,...j->...i", factor, z)


def _products(link: Link, coefficients: Mapping[str, Array]) -> Array:
    """Of the two marginals' coefficients, with an axis for the places, and without the terms that vanish."""
    products = coefficients[link.first.name] * coefficients[link.second.name]
    sizes = np.abs(products).reshape(-1, products.shape[-1]).max(axis=0)
    return products[..., None, : max(np.flatnonzero(sizes > 1e-18).max(initial=0) + 1, 2)]


def _checked_matrix(value: Any, members: Sequence[Element]) -> Array:
    count, labels = len(members), [element.label for element in members]
    if set(getattr(value, "columns", ())) == set(labels) == set(getattr(value, "index", ())):
        value = value.loc[labels, labels]  # a data frame names its own order
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "a matrix must hold plain numbers; give an uncertain coefficient by its own pair"
        ) from None
    if matrix.shape != (count, count):
        raise InputError(f"the matrix must be {count} by {count}, and not of the shape {matrix.shape}")
    if not (np.allclose(matrix, matrix.T, atol=1e-6) and np.allclose(matrix.diagonal(), 1)):
        raise InputError("the matrix must be symmetric, with 1 on its diagonal; is it one of covariances?")
    return np.where(np.abs(np.abs(matrix) - 1) < _ROUNDING, np.sign(matrix), matrix)
