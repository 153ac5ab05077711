"""The augmented space of Luo et al.: the random inputs, and the epistemic values beside them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inputs.space import Space

# A free p-box's values are covered out to this normal score, which leaves 2e-4 beyond either end.
_PBOX_REACH = 3.5
# So its range reaches far into its tails, and its densities are shown this share inside the ends.
_INSIDE_FREE_PBOX = 0.25


class AugmentedSpace:
    """Parts a space into aleatory coordinates and epistemic values e: the sets, then the free p-boxes."""

    def __init__(self, space: Space) -> None:
        self.space, self.inputs, self.parameters = space, space.inputs, space.inputs.parameters
        self.sets = [i for i in self.parameters.sets if np.ptp(self.parameters.all[i].spec.cut())]
        self.boxes: list[Any] = [variable.law for variable in self.inputs.free]
        self.names = [self.parameters.names[i] for i in self.sets] + [
            variable.name for variable in self.inputs.free
        ]
        self.sliced = [variable.z.start for variable in self.inputs.free]
        self.aleatory = [c for c in range(self.inputs.z_size + len(space.integrated)) if c not in self.sliced]
        ranges = [self.parameters.all[i].spec.cut() for i in self.sets]
        ranges += [
            (box.slice(np.array(-_PBOX_REACH))[0], box.slice(np.array(_PBOX_REACH))[1]) for box in self.boxes
        ]
        self.lower, self.upper = np.array(ranges, dtype=float).reshape(-1, 2).T
        """The range of the pseudo distribution."""

    @property
    def has_moments(self) -> bool:
        return any(box.has_moments for box in self.boxes)

    def unit(self, e: Array) -> Array:
        """Epistemic values as shares of their range."""
        return (e - self.lower) / (self.upper - self.lower)

    def from_unit(self, unit: Array) -> Array:
        return self.lower + unit * (self.upper - self.lower)

    def from_shown_range(self, unit: Array) -> Array:
        inward = np.r_[np.zeros(len(self.sets)), np.full(len(self.boxes), _INSIDE_FREE_PBOX)]
        return self.from_unit(inward + unit * (1 - 2 * inward))

    @property
    def shown_places(self) -> Array:
        """The nominal epistemic values, and those with all of them low and all high."""
        if not self.names:
            return np.zeros((1, 0))
        low, high = self.from_shown_range(np.array([[0], [1]]))
        return np.unique([low, self.vector(None), high], axis=0)

    def theta(self, e: Array) -> Array:
        theta = np.tile(self.parameters.nominal(), (*e.shape[:-1], 1))
        theta[..., self.sets] = e[..., : len(self.sets)]
        return theta

    def physical(self, aleatory: Array, e: Array) -> Array:
        u = np.zeros((*aleatory.shape[:-1], self.space.dimension))
        u[..., self.aleatory] = aleatory
        x = self.space.physical(u, self.theta(e))
        x[..., [variable.x.start for variable in self.inputs.free]] = e[..., len(self.sets) :]
        return x

    def vector(self, theta: Mapping[str, float] | ArrayLike | None) -> Array:
        """Epistemic values by name or in order; those not named are nominal."""
        if theta is not None and not isinstance(theta, Mapping):
            if np.size(theta) != len(self.names):
                raise InputError(f"Give theta by name, or one value for each of {self.names}.")
            theta = dict(zip(self.names, np.ravel(theta), strict=True))
        e = np.r_[self.parameters.nominal()[self.sets], ((self.lower + self.upper) / 2)[len(self.sets) :]]
        for name, value in (theta or {}).items():
            if name not in self.names:
                raise InputError(f"There is no epistemic value '{name}'. {suggest(name, self.names)}")
            e[k := self.names.index(name)] = value
            if not -1e-9 <= self.unit(e)[k] <= 1 + 1e-9:
                raise InputError(f"{name} = {value} lies outside [{self.lower[k]:.6g}, {self.upper[k]:.6g}].")
        return e
