"""The one map x = T(z, θ) from standard normal points and parameters to the model's inputs."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from surrel.arrays import Array, sobol_normal
from surrel.errors import InputError
from surrel.inputs.calibration import Calibrated, Calibration, score_parameter
from surrel.inputs.declarations import Reading
from surrel.inputs.dependence.copulas import Copula
from surrel.inputs.dependence.given import SameAs
from surrel.inputs.dependence.scores import Correlation, Dependence
from surrel.inputs.distributions.base import Distribution, Values
from surrel.inputs.distributions.families import Normal
from surrel.inputs.distributions.second_order import JointPosterior
from surrel.inputs.parameters import CHECKED_SCORE, Parameters, naming
from surrel.inputs.placed import Variable
from surrel.inputs.records import Records
from surrel.inputs.sets.free_pbox import FreePBox
from surrel.inputs.timeline import Timeline

# The pooled sample has so many points, and takes each prior out to this normal score.
_POOLED_POINTS, _POOLED_REACH = 1024, 2.0
# An input whose pooled sample reaches this multiple of its median is beyond any load or strength.
_VAST_RATIO = 1000
# Its arsinh is linear only below its median over this, so that a lower tail stays spread out.
_LINEAR_BELOW = 30
# A `Given` must be a number out to this normal score of any input. Beyond, its nominal value stands in.
_DEFINED_SCORE = 5.5
# A dependent input counts as positive if it is so with every score at ± this.
_FARTHEST = 12.0


class InputMap:
    """Reads and checks the inputs once, then maps arrays of z and θ that broadcast against each other."""

    def __init__(
        self,
        inputs: Mapping[str, Any],
        correlation: Correlation | None = None,
        overrides: Mapping[str, Any] | None = None,
        posteriors: Sequence[JointPosterior] | None = None,
        copulas: Sequence[Copula] = (),
        calibrations: Sequence[Calibration] = (),
    ) -> None:
        self.parameters = Parameters(overrides or {})
        reading = Reading(inputs, self.parameters)
        if posteriors is not None:
            self.parameters.joint = [
                each for each in posteriors if set(each.names) <= set(self.parameters.names)
            ]
        self.constants, self.warnings, self._order = reading.constants, reading.warnings, reading.in_order()
        self.variables, self.folded = reading.placed(), reading.folded
        self.z_size = max((variable.z.stop for variable in self.variables.values()), default=0)
        self.x_size = max((variable.x.stop for variable in self.variables.values()), default=0)
        self.dependence = Dependence(self.variables, self.parameters, correlation or {}, copulas)
        self.suite = self._suite()
        """The input that is `Records`, if any. Its column of x holds a record's place among the labels."""
        self.parameters.check_overrides()
        self.timeline = Timeline.of(self.variables, self.parameters, self.dependence)
        if posteriors is not None:
            self.parameters.joint = list(posteriors)
        self.held: Mapping[str, Array] = {}
        """Inputs that keep these values whatever z and θ are, as a load does in a test."""
        self._calibrate(calibrations)
        self._check_values()

    def _suite(self) -> Variable | None:
        suites = [variable for variable in self.variables.values() if isinstance(variable.law, Records)]
        if len(suites) > 1:
            raise InputError(
                f"Both '{suites[0].name}' and '{suites[1].name}' are Records. A problem takes one suite: "
                "label each combination that you want, and look up its parts in the model."
            )
        followed = {*self.dependence.names, *(name for v in self.variables.values() for name in v.parents)}
        if suites and suites[0].name in followed:
            raise InputError(
                f"The records '{suites[0].name}' have no order or size, so no input can be correlated with "
                "them, or given by them. Do that in the model."
            )
        return suites[0] if suites else None

    def _calibrate(self, calibrations: Sequence[Calibration]) -> None:
        self._epistemic_scores = {
            self.z_labels.index(label): self.parameters.register(score_parameter(label), Normal(0, 1))
            for each in calibrations
            for label in each.made_epistemic
            if label in self.z_labels
        }
        names = [self.parameters.names[index] for index in self.parameters.with_prior]
        self.parameters.calibrated = Calibrated(
            [each for each in calibrations if each.of_parameters], names, self.parameters.names
        )
        self.calibrated = Calibrated(
            [each for each in calibrations if not each.of_parameters], self.z_labels, self.parameters.names
        )

    @property
    def learnt_scores(self) -> set[int]:
        """The columns of z that a calibration has changed."""
        return {*self.calibrated.coordinates, *self._epistemic_scores}

    def holding(self, values: Mapping[str, Array]) -> "InputMap":
        """The same map, with the same z and θ, in which these inputs have these values."""
        other = copy(self)
        other.held = {**self.held, **values}
        for cached in ("pooled_sample", "pooled_median", "spans_decades", "always_positive"):
            vars(other).pop(cached, None)
        return other

    def also_at(self, tests: Sequence[Mapping[str, Array]]) -> "InputMap":
        """The same map, for a surrogate that must also serve tests in which these values are held."""
        other = copy(self)
        other.always_positive = np.all([self.holding(held).always_positive for held in ({}, *tests)], axis=0)
        return other

    def _check_values(self) -> None:
        theta = self.parameters.extremes(np.random.default_rng(0))
        for variable in self.variables.values():
            if isinstance(variable.law, Distribution) and not variable.parents:
                self._check(variable, {key: slot.at(theta) for key, slot in variable.slots.items()})
        self.dependence.check(theta)
        conditional = [self.variables[name] for name in self._order if self.variables[name].parents]
        for reach in (CHECKED_SCORE, _DEFINED_SCORE) if conditional else ():
            z, theta = self._far_out(reach)
            x = self.physical(z, theta)
            for variable in conditional:
                given = self._given(variable, x)
                for key in (key for key, value in given.items() if not np.isfinite(value).all()):
                    raise InputError(
                        f"Input '{variable.name}': {variable.slots[key].given!r} is no number for some "
                        f"values of {', '.join(variable.parents)}. Guard it, as with max(...), or truncate "
                        "that input."
                    )
                if variable.law and reach == CHECKED_SCORE:
                    self._check(
                        variable, {k: s.at(theta[:, None]) for k, s in variable.slots.items()} | given
                    )

    def _check(self, variable: Variable, values: Values) -> None:
        assert isinstance(variable.law, Distribution)
        with naming(f"Input '{variable.name}'"):
            try:
                variable.law.check_values(values)
            except InputError as error:
                if set(variable.parameter_indices) & set(self.parameters.with_prior):
                    raise InputError(f"{error}; use LogNormal or Truncated for it") from None
                raise

    def _far_out(self, reach: float) -> tuple[Array, Array]:
        """Points z this far out, along every axis that others follow from and at random, each with a θ."""
        rng = np.random.default_rng(0)
        parents = {name for variable in self.variables.values() for name in variable.parents}
        own = [
            c
            for name in parents & self.variables.keys()
            for c in range(*self.variables[name].z.indices(self.z_size))
        ]
        directions = np.zeros((2 * len(own) + 256, self.z_size))
        directions[np.arange(2 * len(own)), sorted(own) * 2] = np.repeat([1, -1], len(own))
        directions[-256:] = rng.standard_normal((256, self.z_size))
        z = reach * directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
        return z, np.resize(self.parameters.extremes(rng, _POOLED_REACH), (len(z), len(self.parameters)))

    def _given(self, variable: Variable, x: Array) -> dict[str, Array]:
        """The values of the slots that follow from other inputs, whose columns of `x` must be filled."""
        rows, found = x.reshape(-1, self.x_size), {}
        for key, slot in variable.slots.items():
            if slot.given:
                values = slot.given(self.keywords(rows, slot.parents))
                shape = (*x.shape[:-1], -1 if values.ndim and values.size else 1)
                values = values.reshape(shape) if values.ndim else np.full(shape, values)
                if values.shape[-1] not in (1, variable.x.stop - variable.x.start):
                    raise InputError(
                        f"Input '{variable.name}': {slot.given!r} has {values.shape[-1]} values. Give the "
                        "input's distribution that size, or reduce them, as with mean(...)."
                    )
                found[key] = values
        return found

    def physical(self, z: Array, theta: Array) -> Array:
        """x = T(z, θ)."""
        shape = np.broadcast_shapes(z.shape[:-1], theta.shape[:-1])
        if self._epistemic_scores:
            z = np.array(np.broadcast_to(z, (*shape, self.z_size)))
            for column, slot in self._epistemic_scores.items():
                z[..., column] = slot.at(theta)
        z = self.calibrated(z, theta=theta)
        if self.dependence:
            z = self.dependence.scores(np.broadcast_to(z, (*shape, self.z_size)), theta)
        x = np.empty((*shape, self.x_size))
        is_grid = theta.ndim == 3 and theta.shape[1] == 1 and z.ndim == 2
        for variable in map(self.variables.__getitem__, self._order):
            if variable.name in self.held:
                x[..., variable.x] = self.held[variable.name]
            elif variable.parents:
                x[..., variable.x] = self._conditional(variable, z, theta, x)
            elif is_grid and variable.parameter_indices:  # a search moves one input's parameters at a time
                _, first, rows = np.unique(theta[:, 0, variable.parameter_indices], True, True, axis=0)
                x[..., variable.x] = variable.columns(z[None, :, variable.z], theta[first])[rows]
            else:
                x[..., variable.x] = variable.columns(z[..., variable.z], theta)
        return x

    def _conditional(self, variable: Variable, z: Array, theta: Array, x: Array) -> Array:
        with np.errstate(all="ignore"):
            values = variable.columns(z[..., variable.z], theta, self._given(variable, x))
        if np.isfinite(values).all() or not z.any():
            return values
        return np.where(np.isfinite(values), values, self.nominal_point()[variable.x])

    def correction(self, z: Array, theta: Array | None = None) -> Array:
        """The true density of calibrated inputs over the one that `physical` follows, for each row of `z`."""
        weights = np.ones(len(z))
        if self.calibrated.is_approximate:
            self.calibrated(z, weights, theta)
        return weights

    @property
    def is_dependent(self) -> bool:
        """Whether any input's value takes more than its own score."""
        others = any(not variable.has_own_marginal for variable in self.variables.values())
        return bool(others or self.dependence or self.calibrated)

    def parameters_of(self, names: Collection[str]) -> set[str]:
        """The uncertain parameters of these inputs, and of the dependence among them."""
        varying = (self.variables[name] for name in names if name not in self.constants)
        indices = [index for variable in varying for index in variable.parameter_indices]
        indices += [i for joined, own in self.dependence.couplings if joined <= set(names) for i in own]
        return {self.parameters.names[index] for index in indices}

    def with_ancestors(self, names: Collection[str]) -> set[str]:
        """These inputs, and all that they follow from."""
        found = set(names)
        for name in reversed(self._order):
            if name in found and name not in self.held:
                found.update(self.variables[name].parents)
        return found

    def names_of(self, name: str) -> list[str]:
        """All inputs that are the same quantity as this one, since they share a `name`."""

        def source(variable: Variable) -> str | int:
            if (slot := variable.slots.get("")) and isinstance(slot.given, SameAs):
                return slot.parents[0]
            return variable.name if slot is None or slot.index is None else slot.index

        return [v.name for v in self.variables.values() if source(v) == source(self.variables[name])]

    def nominal_point(self) -> Array:
        """The medians of the inputs at the nominal θ."""
        return self.physical(np.zeros((1, self.z_size)), self.parameters.nominal())[0]

    @cached_property
    def free(self) -> list[Variable]:
        return [variable for variable in self.variables.values() if isinstance(variable.law, FreePBox)]

    def slices(self, z: Array) -> tuple[Array, Array]:
        """The ends of every free p-box's slice, on the last axis."""
        ends = np.array([variable.law.slice(z[..., variable.z.start]) for variable in self.free])  # type: ignore[union-attr]
        return np.moveaxis(ends[:, 0], 0, -1), np.moveaxis(ends[:, 1], 0, -1)

    def within_slices(self, z: Array, theta: Array, position: Array) -> Array:
        """T(z, θ) with each free p-box at `position` (0 to 1) along its slice."""
        x = self.physical(z, theta)
        if self.free:
            least, greatest = self.slices(z)
            x[..., [variable.x.start for variable in self.free]] = least + position * (greatest - least)
        return x

    @cached_property
    def pooled_sample(self) -> Array:
        """A fixed sample of x that pools all the distributions which θ allows."""
        rng, n = np.random.default_rng(0), _POOLED_POINTS
        theta = self.parameters.spread(rng.random((n, len(self.parameters))), _POOLED_REACH)
        return self.within_slices(sobol_normal(n, self.z_size, rng), theta, rng.random((n, len(self.free))))

    @cached_property
    def pooled_median(self) -> Array:
        """That of each column, among the values that it takes."""
        return np.quantile(self.pooled_sample, 0.5, axis=0, method="lower")

    @cached_property
    def always_positive(self) -> Array:
        """Which columns of x cannot reach zero, so that a surrogate may work with their logarithms."""
        theta = self.parameters.extremes(np.random.default_rng(0), 6.0)
        positive = np.zeros(self.x_size, dtype=bool)
        for variable in self.variables.values():
            if isinstance(variable.law, FreePBox):
                positive[variable.x] = variable.law.table[0].min() > 0
            elif not variable.has_own_marginal:
                positive[variable.x] = self._far_sample[:, variable.x].min(axis=0) > 0
            elif not variable.field:
                # The far tail of an input that spans decades underflows to 0, but is positive.
                tail = variable.quantile(np.array([-30.0, -6.0]), theta)
                positive[variable.x] = tail[..., 0].min() >= 0 and tail[..., -1].min() > 0
            if isinstance(variable.law, Distribution) and variable.law.can_be_zero(variable.values(theta)):
                positive[variable.x] = False
            if variable.name in self.held:
                positive[variable.x] &= self.held[variable.name] > 0
        return positive

    @cached_property
    def _far_sample(self) -> Array:
        z, theta = self._far_out(1.0)
        return self.physical(_FARTHEST * np.sign(z), theta)

    @cached_property
    def spans_decades(self) -> Array:
        """Which columns of x reach far above their median, as a life does that few failures have shown."""
        sizes = np.abs(self.pooled_sample)
        typical = np.median(sizes, axis=0)
        return (typical > 0) & (sizes.max(axis=0) > _VAST_RATIO * typical)

    def drawn_in(self, x: Array) -> Array:
        """x as surrogates see it. A column that spans decades and has no logarithm gets its arsinh."""
        if not (columns := self.spans_decades & ~self.always_positive).any():
            return x
        scale = np.median(np.abs(self.pooled_sample[:, columns]), axis=0) / _LINEAR_BELOW
        x = x.copy()
        x[..., columns] = np.arcsinh(x[..., columns] / scale)
        return x

    @cached_property
    def labels(self) -> list[str]:
        """A name for each column of x."""
        return [label for variable in self.variables.values() for label in variable.labels]

    @cached_property
    def z_owners(self) -> list[str]:
        """The input that each column of z belongs to; the first, where a joint distribution has several."""
        owners = {c: v.name for v in reversed(self.variables.values()) for c in range(v.z.start, v.z.stop)}
        return [owners[column] for column in range(self.z_size)]

    @cached_property
    def z_labels(self) -> list[str]:
        """A name for each column of z."""
        labels: dict[int, str] = {}
        for variable in self.variables.values():
            start, own = variable.z.start + (getattr(variable.law, "index", None) or 0), variable.labels
            labels |= dict(zip(range(start, variable.z.stop), own, strict=False))
        return [labels.get(c, f"{owner}, score {c}") for c, owner in enumerate(self.z_owners)]

    def columns(self, names: Sequence[str]) -> Array:
        """The columns of x that hold the inputs `names`; constants have none."""
        every = np.arange(self.x_size)
        return np.concatenate(
            [every[:0], *(every[v.x] for name, v in self.variables.items() if name in names)]
        )

    def keywords(self, x: Array, names: Sequence[str]) -> dict[str, Any]:
        """Points as one value, or one column of values, for each input in `names`."""
        return {
            name: self.constants[name] if name in self.constants else self._values(name, x) for name in names
        }

    def by_label(self, x: Array) -> dict[str, float]:
        """One point, for people to read. Of a field it has the least, the mean and the greatest value."""
        found: dict[str, float] = {}
        for name, variable in self.variables.items():
            if variable.field:
                values = variable.field.values(x[variable.x])
                found |= {f"{f.__name__}({name})": float(f(values)) for f in (np.min, np.mean, np.max)}
            elif variable is not self.suite:
                found |= dict(zip(variable.labels, x[variable.x].tolist(), strict=True))
        return found

    def _values(self, name: str, x: Array) -> Array:
        variable = self.variables[name]
        values = x[..., variable.x] if variable.is_array else x[..., variable.x.start]
        if variable.field:
            return variable.field.values(values)
        if variable.support and np.array_equal(nearest := variable.support.nearest(values), values):
            return nearest  # as integers, if they are; an old run may have had other values
        return values
