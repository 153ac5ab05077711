"""An input in its place: its columns in z and in x, and its slots in θ."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array
from surrel.inputs.dependence.joints import PartOf
from surrel.inputs.distributions.base import Distribution, Support, Values
from surrel.inputs.fields.random_field import FieldCoordinates
from surrel.inputs.parameters import Slot
from surrel.inputs.records import Records
from surrel.inputs.sets.free_pbox import FreePBox


@dataclass(frozen=True)
class Variable:
    """An input that varies. It has no law if it is itself a parameter, or follows from other inputs."""

    name: str
    law: Distribution | FreePBox | PartOf | None
    slots: Mapping[str, Slot]
    z: slice
    x: slice
    is_array: bool = False
    field: FieldCoordinates | None = None
    """Then `law` is its marginal, and its columns of x are coordinates, not values."""
    support: Support | None = None

    def values(self, theta: Array, given: Values | None = None) -> Values:
        """The parameter values, with a last axis that broadcasts against points.

        `given` has those of the slots that follow from other inputs.
        """
        values = {key: slot.at(theta[..., None, :]) for key, slot in self.slots.items()} | dict(given or {})
        for key in getattr(self.law, "positive", ()):
            if key in values and (self.slots[key].index is not None or self.slots[key].given):
                values[key] = np.maximum(values[key], 1e-30)
        return values

    def quantile(self, z: Array, theta: Array, given: Values | None = None) -> Array:
        """The value at `z`: of a field, at any one point; of a free p-box, the middle of its slice."""
        if isinstance(self.law, FreePBox):
            return np.mean(self.law.slice(z), axis=0)
        if isinstance(self.law, PartOf):
            return self.law(z)
        values = self.values(theta, given)
        if self.law:
            return self.law.quantile(z, values)
        return self.support.nearest(np.asarray(values[""])) if self.support else values[""]

    def columns(self, z: Array, theta: Array, given: Values | None = None) -> Array:
        """Its columns of x, from its columns of z."""
        return (
            self.field.coordinates(z, self.values(theta, given))
            if self.field
            else self.quantile(z, theta, given)
        )

    @property
    def records(self) -> Records:
        assert isinstance(self.law, Records)
        return self.law

    @property
    def parameter_indices(self) -> list[int]:
        return [slot.index for slot in self.slots.values() if slot.index is not None]

    @property
    def parents(self) -> list[str]:
        """The inputs that it follows from."""
        return [*dict.fromkeys(name for slot in self.slots.values() for name in slot.parents)]

    @property
    def has_own_marginal(self) -> bool:
        """Whether `quantile` gives its distribution from one score and θ alone."""
        return not self.parents and not isinstance(self.law, PartOf)

    @property
    def labels(self) -> list[str]:
        """A name for each of its columns of x."""
        width = self.x.stop - self.x.start
        if self.field:
            return [f"{self.name}, mode {i + 1}" for i in range(width)]
        return [f"{self.name}[{i}]" for i in range(width)] if self.is_array else [self.name]
