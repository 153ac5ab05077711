"""The standard normal space that a probability is integrated over."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from surrel.arrays import Array, Rng, resample, sobol_normal
from surrel.inputs.input_map import InputMap


@dataclass(frozen=True, eq=False)
class Space:
    """Points u = (z, v): a score for each random input and, if `combined`, each parameter with a prior.

    These are the auxiliary variables of Nannapaneni and Mahadevan (2016). Coordinates of v in `pinned`
    are held at the given score instead.
    """

    inputs: InputMap
    combined: bool = True
    pinned: Mapping[int, float] = field(default_factory=dict)
    idle: Mapping[int, float] = field(default_factory=dict)
    """Coordinates of u that stay in it, but count as these scores."""

    @cached_property
    def integrated(self) -> list[int]:
        count = len(self.inputs.parameters.with_prior) if self.combined else 0
        return [coordinate for coordinate in range(count) if coordinate not in self.pinned]

    @property
    def dimension(self) -> int:
        # Without any random input there is still one idle coordinate, so that pf is simply 0 or 1.
        return max(self.inputs.z_size + len(self.integrated), 1)

    @property
    def is_random(self) -> bool:
        return bool(self.inputs.z_size or self.integrated)

    @property
    def labels(self) -> list[str]:
        inputs, parameters = self.inputs, self.inputs.parameters
        return inputs.z_labels + [parameters.names[parameters.with_prior[c]] for c in self.integrated] or [
            "(none)"
        ]

    def parameters(self, u: Array, theta: Array) -> Array:
        """θ with the parameters that have a prior drawn, if this space integrates over them."""
        if not (self.combined and self.inputs.parameters.with_prior):
            return theta
        return self.inputs.parameters.draw(self._scores(self.with_idle(u)), theta)

    def correction(self, u: Array, theta: Array | None = None) -> Array:
        """Weights that make up for a posterior's approximate map; by default, at the sets' nominal values."""
        inputs, u = self.inputs, self.with_idle(u)
        weights = inputs.correction(u[:, : inputs.z_size], theta)
        is_drawn = self.combined and inputs.parameters.is_approximate
        return weights * inputs.parameters.correction(self._scores(u), theta) if is_drawn else weights

    def with_idle(self, u: Array) -> Array:
        if self.idle:
            u = u.copy()
            u[..., list(self.idle)] = list(self.idle.values())
        return u

    def _scores(self, u: Array) -> Array:
        v = np.empty((*u.shape[:-1], len(self.inputs.parameters.with_prior)))
        v[..., self.integrated] = u[..., self.inputs.z_size : self.inputs.z_size + len(self.integrated)]
        v[..., list(self.pinned)] = list(self.pinned.values())
        return v

    def physical(self, u: Array, theta: Array) -> Array:
        return self.inputs.physical(self.with_idle(u)[..., : self.inputs.z_size], self.parameters(u, theta))

    def sample(self, count: int, rng: Rng) -> Array:
        """Rows of x, with the sets at their nominal values."""
        u = sobol_normal(count, self.dimension, rng)
        if np.ptp(weights := self.correction(u)):
            u = u[resample(weights, count)]
        return self.physical(u, self.inputs.parameters.nominal())
