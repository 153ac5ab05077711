"""The vector θ: every uncertain parameter of a problem, by name."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel import limits
from surrel.arrays import Array, Rng, sobol
from surrel.errors import InputError, as_sentence, suggest
from surrel.inputs.calibration import Calibrated
from surrel.inputs.dependence.given import Given
from surrel.inputs.distributions.foreign import as_distribution
from surrel.inputs.distributions.second_order import Choice, Epistemic, JointPosterior
from surrel.inputs.sets.uncertain import Swept, UncertainSet, is_number

# A prior is checked out to this normal score (1e-4); the rarer impossible values are clipped.
CHECKED_SCORE = 3.7


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Say which input or parameter an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {as_sentence(error)}") from None


@dataclass(frozen=True)
class Parameter:
    name: str
    spec: Any

    @property
    def is_set(self) -> bool:
        return isinstance(self.spec, UncertainSet)

    @property
    def kind(self) -> str:
        return self.spec.kind if self.is_set else "type" if isinstance(self.spec, Choice) else "distribution"


@dataclass(frozen=True)
class Slot:
    """A number, or the place in θ where it is found, or how it follows from other inputs."""

    value: float = np.nan
    index: int | None = None
    given: Given | None = None
    parents: tuple[str, ...] = ()

    def at(self, theta: Array) -> Any:
        return self.value if self.index is None else theta[..., self.index]


class Parameters:
    """Collects the parameters while the inputs are read, and then draws and names values of θ."""

    def __init__(self, overrides: Mapping[str, Any]) -> None:
        self.all: list[Parameter] = []
        self.joint: list[JointPosterior] = []
        self.calibrated = Calibrated([], [])
        self._overrides, self.declared = overrides, list[str]()

    def __len__(self) -> int:
        return len(self.all)

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.all)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.all]

    @property
    def sets(self) -> list[int]:
        return [i for i, parameter in enumerate(self.all) if parameter.is_set]

    @property
    def chosen(self) -> list[int]:
        """The sets whose value the user is to choose, or sweeps, and which so have no nominal one."""
        return [i for i, each in enumerate(self.all) if each.kind == "design" or isinstance(each.spec, Swept)]

    @property
    def with_prior(self) -> list[int]:
        """The parameters that have a probability distribution; normal scores `v` follow this order."""
        return [i for i, parameter in enumerate(self.all) if not parameter.is_set]

    def register(self, default_name: str, spec: Any) -> Slot:
        shared = getattr(spec, "name", None) if type(spec).__module__.startswith("surrel") else None
        name = shared or default_name
        self.declared.append(name)
        spec = self._overrides.get(name, spec)
        spec = spec.dist if isinstance(spec, Epistemic) else spec
        if is_number(spec):
            if not np.isfinite(spec):
                raise InputError(f"{default_name} is {spec}; give a finite number")
            return Slot(float(spec))
        spec = _checked(spec)
        if name in self.names:
            index = self.names.index(name)
            if repr(self.all[index].spec) != repr(spec):
                raise InputError(
                    f"two different parameters are named '{name}'; rename one or make them equal"
                )
            return Slot(index=index)
        if len(self.all) >= limits.PARAMETERS:
            raise InputError(f"more than {limits.PARAMETERS} uncertain parameters; share or fix some")
        self.all.append(Parameter(name, spec))
        return Slot(index=len(self.all) - 1)

    def check_overrides(self) -> None:
        for name in self._overrides:
            if name not in self.declared:
                raise InputError(f"There is no parameter '{name}'. {suggest(name, self.declared)}")

    def box(self, alpha: float = 0.0) -> tuple[Array, Array]:
        """The α-cut of every set, with the other parameters at their nominal values."""
        lower = self.nominal()
        upper = lower.copy()
        for i in self.sets:
            lower[i], upper[i] = self.all[i].spec.cut(alpha)
        return lower, upper

    def nominal(self) -> Array:
        """Peaks and midpoints of the sets, medians of the priors, and the likeliest types."""
        theta = np.array([parameter.spec.nominal() if parameter.is_set else 0.0 for parameter in self.all])
        v = np.zeros(len(self.with_prior))
        for coordinate, choice in self.choices().items():
            v[coordinate] = choice.score_of(np.argmax(choice.weights))
        return self.draw(v, theta)

    def choices(self) -> dict[int, Choice]:
        """The coordinates of `v` that select types, each with its alternatives."""
        place = self._coordinates()
        found = {place[p.name]: p.spec for p in self.all if p.kind == "type"}
        for posterior in self.joint:
            if types := list(posterior.branches[0].types):
                labels = [
                    ", ".join(found[place[name]].labels[index] for name, index in branch.types.items())
                    for branch in posterior.branches
                ]
                for name in types:
                    del found[place[name]]
                found[place[types[0]]] = Choice(tuple(b.weight for b in posterior.branches), tuple(labels))
        return found

    def _coordinates(self) -> dict[str, int]:
        return {self.all[index].name: coordinate for coordinate, index in enumerate(self.with_prior)}

    def draw(self, v: Array, theta: Array) -> Array:
        """`theta` with the parameters that have a prior at the independent normal scores `v`."""
        if not self.with_prior:
            return theta
        v = self.calibrated(v, theta=theta)
        scores = self._dependent(v) if self.joint else v
        shape = np.broadcast_shapes(v.shape[:-1], theta.shape[:-1])
        drawn = np.array(np.broadcast_to(theta, (*shape, len(self))))
        for coordinate, index in enumerate(self.with_prior):
            drawn[..., index] = self.all[index].spec.at_score(scores[..., coordinate])
        return drawn

    @property
    def is_approximate(self) -> bool:
        branches = (branch for posterior in self.joint for branch in posterior.branches)
        return self.calibrated.is_approximate or any(branch.correction for branch in branches)

    def correction(self, v: Array, theta: Array | None = None) -> Array:
        """The true density of the posteriors over the one that `draw` follows, for each row of `v`."""
        weights = np.ones(len(v))
        if self.is_approximate:
            self._dependent(self.calibrated(v, weights, theta), weights)
        return weights

    def _dependent(self, v: Array, weights: Array | None = None) -> Array:
        place, flat = self._coordinates(), v.reshape(-1, v.shape[-1])
        scores, choices = flat.copy(), self.choices()
        for posterior in self.joint:
            selector = next((place[name] for name in posterior.branches[0].types), None)
            chosen = (
                np.zeros(len(flat)) if selector is None else choices[selector].at_score(flat[:, selector])
            )
            for number in np.unique(chosen).astype(int):
                branch, rows = posterior.branches[number], np.flatnonzero(chosen == number)
                for name, index in branch.types.items():
                    scores[rows, place[name]] = self.all[self.with_prior[place[name]]].spec.score_of(index)
                if branch.names:
                    cells = np.ix_(rows, np.array([place[name] for name in branch.names]))
                    scores[cells] = branch.transport(flat[cells])
                if weights is not None and branch.correction:
                    weights[rows] *= branch.correction(scores[cells])
                if branch.joint_prior:
                    scores[cells] = branch.joint_prior(scores[cells])
        return scores.reshape(v.shape)

    def spread(self, unit: Array, reach: float) -> Array:
        """θ at points of the unit cube: across each set, and to ±`reach` in the score of each prior."""
        lower, upper = self.box()
        return self.draw(reach * (2 * unit[:, self.with_prior] - 1), lower + unit * (upper - lower))

    def extremes(self, rng: Rng, reach: float = CHECKED_SCORE) -> Array:
        """Corners and interior points, to check or to bound something over all of θ."""
        unit = sobol(256 if self.all else 1, len(self), rng)
        return self.spread(np.vstack([unit.round(), unit]), reach)

    def named(self, theta: Array, indices: Sequence[int] | None = None) -> dict[str, float]:
        return {self.all[i].name: float(theta[i]) for i in (range(len(self)) if indices is None else indices)}

    def vector(self, theta: Mapping[str, float] | Sequence[float], indices: Sequence[int]) -> Array:
        """θ from values by name, or in order; what is not given is nominal."""
        names, vector = [self.all[i].name for i in indices], self.nominal()
        if not isinstance(theta, Mapping):
            if np.size(theta) != len(names):
                raise InputError(f"Give theta by name, or one value for each of {names}.")
            theta = dict(zip(names, np.ravel(theta), strict=True))
        for name, value in theta.items():
            if name not in names:
                raise InputError(f"There is no parameter '{name}' to set. {suggest(name, names)}")
            index = indices[names.index(name)]
            lower, upper = self.all[index].spec.cut()
            if not lower - 1e-9 * (upper - lower) <= value <= upper + 1e-9 * (upper - lower):
                raise InputError(
                    f"{name} = {value} lies outside [{lower}, {upper}], where the analysis holds."
                )
            vector[index] = value
        return vector


def _checked(spec: Any) -> Any:
    if isinstance(spec, Choice):
        return spec
    if isinstance(spec, Given):
        raise InputError(
            "Given serves as an input, or as a parameter of an input's distribution, and not here"
        )
    if isinstance(spec, UncertainSet):
        spec.check()
        return spec
    dist = as_distribution(spec)
    dist.check_form()
    if not dist.precise or dist.size:
        raise InputError(
            "a distribution that describes a parameter must have plain numbers as its own, and no size"
        )
    if not np.isfinite(list(dist.slots.values())).all():
        raise InputError(f"{dist!r} needs finite numbers")
    dist.check_values(dist.slots)
    return dist
