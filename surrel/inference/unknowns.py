"""What a test of one structure can teach: the coordinates of u = (z, v) on which its outcome depends."""

from collections.abc import Collection, Mapping
from copy import copy
from itertools import product

import numpy as np

from surrel.arrays import Array, Function, sobol_normal
from surrel.errors import InputError, suggest
from surrel.inputs.space import Space
from surrel.limits import NUMBERS_AT_ONCE
from surrel.problem import Problem

# Points at which each coordinate and each set is moved, to see whether the model would notice.
_TRIAL_POINTS = 32
# The surrogate is refined at every corner of the sets, and each takes a posterior.
_MOST_SETS = 4
# Pairs of opposite points that stand for the scatter: at least so many, 2 for each score, and at most so
# many.
_LEAST_PAIRS, _MOST_PAIRS = 16, 64


class Unknowns:
    """Parameters with a prior are learnt, and so are the `permanent` random inputs. The others scatter.

    The test is decided by the inputs `used`. With `permanent` None, all of them are permanent.
    """

    learnt: dict[str, list[int]]
    """The coordinates of each, by the name of an input or a parameter."""
    scattering: dict[str, list[int]]

    def __init__(self, test: Problem, used: Collection[str], permanent: Collection[str] | None) -> None:
        inputs = test.map
        self.space, self.theta, self._columns = (
            Space(inputs),
            inputs.parameters.nominal(),
            inputs.columns([*used]),
        )
        self._trials = 2 * sobol_normal(_TRIAL_POINTS, self.space.dimension, np.random.default_rng(0))
        self.sets = self._sets_that_bear(used)
        random: dict[str, list[int]] = {}
        for column, owner in enumerate(inputs.z_owners):
            random.setdefault(owner, []).append(column)
        for name in permanent or ():
            if name not in inputs.variables:
                raise InputError(f"permanent: there is no random input '{name}'. {suggest(name, random)}")
        random = {name: own for name, own in random.items() if self._reaches_the_model(own)}
        labels = self.space.labels
        self.parameters = {
            labels[c]: [c]
            for c in range(inputs.z_size, inputs.z_size + len(self.space.integrated))
            if self._reaches_the_model([c])
        }
        for parameter in inputs.parameters:
            if parameter.kind == "type" and parameter.name in self.parameters:
                raise InputError(
                    f"The test depends on {parameter.name}, and candidate types cannot be calibrated. Choose "
                    "one type, or give the value that the input had in the test."
                )
        varying = [name for name in random if inputs.timeline and name in inputs.timeline.names]
        if inputs.timeline and inputs.timeline.age.name in varying:
            raise InputError(
                f"Give the age at the test among its values, as in {{'{inputs.timeline.age.name}': 25}}; "
                "or give lifetime an Inspection."
            )
        for name in set(varying).intersection(permanent or ()):
            raise InputError(f"permanent: '{name}' varies in time, so it keeps no value to learn.")
        kept = random.keys() - varying if permanent is None else self._with_their_partners(permanent)
        self.learnt = {name: own for name, own in random.items() if name in kept} | self.parameters
        self.scattering = {name: own for name, own in random.items() if name not in kept}
        self._scatter = _balanced_sample(len(coordinates_of(self.scattering)))

    def _with_their_partners(self, names: Collection[str]) -> set[str]:
        """A permanent input can only follow from, or be correlated with, others that are."""
        inputs = self.space.inputs
        found = inputs.with_ancestors(names)
        found |= {
            inputs.z_owners[v.z.start]
            for v in map(inputs.variables.__getitem__, found & inputs.variables.keys())
            if v.law
        }
        for joined, _ in inputs.dependence.couplings:
            if joined & found and (others := joined - found - inputs.held.keys()):
                raise InputError(
                    f"permanent: {min(joined & found)} and {min(others)} depend on each other. Name both or "
                    "neither."
                )
        return found

    def _differ(self, u: Array, theta: Array) -> bool:
        before, after = self.space.physical(self._trials, self.theta), self.space.physical(u, theta)
        return not np.allclose(before[:, self._columns], after[:, self._columns], rtol=1e-10, atol=0)

    def _reaches_the_model(self, coordinates: list[int]) -> bool:
        moved = self._trials.copy()
        moved[:, coordinates] *= -1
        return self._differ(moved, self.theta)

    def _sets_that_bear(self, used: Collection[str]) -> list[str]:
        inputs = self.space.inputs
        found = [v.name for v in inputs.free if v.name in used and v.name not in inputs.held]
        sets: list[str] = []
        for index in inputs.parameters.sets:
            ends = np.tile(self.theta, (_TRIAL_POINTS, 1))
            ends[:, index] = np.resize(inputs.parameters.all[index].spec.cut(), _TRIAL_POINTS)
            if self._differ(self._trials, ends):
                (found if index in inputs.parameters.chosen else sets).append(inputs.parameters.names[index])
        if found:
            raise InputError(
                f"The test depends on {found[0]}, which is a free p-box or still to be chosen, and Bayes' "
                "rule cannot update that. Give it a distribution, or give the value that the input had in "
                "the test, in `at` or `survived`."
            )
        if len(sets) > _MOST_SETS:
            raise InputError(
                f"The test depends on {len(sets)} sets, and is updated for each value of up to "
                f"{_MOST_SETS}. Give some a distribution."
            )
        return sets

    @property
    def nodes(self) -> Array:
        """Rows of values of the `sets`: the nominal ones, and then the corners."""
        parameters = self.space.inputs.parameters
        own = [parameters.names.index(name) for name in self.sets]
        corners = product(*(parameters.all[index].spec.cut() for index in own)) if own else ()
        return np.array([parameters.nominal()[own], *corners], dtype=float)

    def at(self, values: Array) -> "Unknowns":
        """With the `sets` at these values."""
        other, names = copy(self), self.space.inputs.parameters.names
        other.theta = self.theta.copy()
        other.theta[[names.index(name) for name in self.sets]] = values
        return other

    @property
    def dimension(self) -> int:
        return len(coordinates_of(self.learnt))

    def only(self, names: Collection[str]) -> "Unknowns":
        """With all other learnt ones held at their medians."""
        other = copy(self)
        other.learnt = {name: own for name, own in self.learnt.items() if name in names}
        return other

    def whole(self, learnt: Array) -> Array:
        """Points u with these learnt coordinates, and 0 in the others."""
        u = np.zeros((len(learnt), self.space.dimension))
        u[:, coordinates_of(self.learnt)] = learnt
        return u

    def physical(self, learnt: Array) -> Array:
        """For each row of learnt coordinates, a row of x for each point of the scatter."""
        u = np.repeat(self.whole(learnt)[:, None], len(self._scatter), axis=1)
        u[..., coordinates_of(self.scattering)] = self._scatter
        return self.space.physical(u.reshape(-1, u.shape[-1]), self.theta).reshape(*u.shape[:2], -1)

    def in_chunks(self, function: Function, learnt: Array, width: int = 0) -> Array:
        """`function` of the `physical` points, in bounded memory. It needs `width` numbers for each."""
        step = max(NUMBERS_AT_ONCE // (len(self._scatter) * (self.space.inputs.x_size + width)), 1)
        return np.concatenate(
            [function(self.physical(learnt[i : i + step])) for i in range(0, len(learnt), step)]
        )


def coordinates_of(groups: Mapping[str, list[int]]) -> list[int]:
    return [coordinate for own in groups.values() for coordinate in own]


def _balanced_sample(dimension: int) -> Array:
    """Normal points whose mean is exactly 0 and, if there are enough, whose covariance is exactly 1."""
    if not dimension:
        return np.zeros((1, 0))
    pairs = int(np.clip(2 * dimension, _LEAST_PAIRS, _MOST_PAIRS))
    half = sobol_normal(pairs, dimension, np.random.default_rng(0))
    if dimension < pairs:
        half = np.linalg.solve(np.linalg.cholesky(half.T @ half / pairs), half.T).T
    return np.vstack([half, -half])
