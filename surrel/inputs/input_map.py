"""The one map x = T(z, θ) from standard normal points and parameters to the model's inputs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np

from surrel import limits
from surrel.arrays import Array, sobol_normal
from surrel.errors import InputError, suggest
from surrel.inputs import nataf
from surrel.inputs.foreign import as_distribution
from surrel.inputs.free_pbox import FreePBox
from surrel.inputs.parameters import Parameters, Slot, naming
from surrel.inputs.second_order import Epistemic, Fitted, JointPosterior
from surrel.inputs.sets import UncertainSet, is_number
from surrel.inputs.variable import Distribution, Values

Correlation = Mapping[tuple[str, str], Any]

# Terms of the Hermite series behind Nataf's correlations. For more than so many θ at once, fewer must do.
_HERMITE_TERMS, _FEWER_HERMITE_TERMS, _MANY_THETAS = 64, 16, 1024
# The pooled sample has so many points, and takes each prior out to this normal score.
_POOLED_POINTS, _POOLED_REACH = 1024, 2.0
# An input whose pooled sample reaches this multiple of its median is beyond any load or strength.
_VAST_RATIO = 1000
# Its arsinh is linear only below its median over this, so that a lower tail stays spread out.
_LINEAR_BELOW = 30


@dataclass(frozen=True)
class Variable:
    """An input that varies: its law (none if it is itself a parameter), and its columns in z and x."""

    name: str
    law: Distribution | FreePBox | None
    slots: Mapping[str, Slot]
    z: slice
    x: slice
    is_array: bool = False

    def values(self, theta: Array) -> Values:
        """The parameter values, with a last axis that broadcasts against points."""
        values = {key: slot.at(theta[..., None, :]) for key, slot in self.slots.items()}
        for key in getattr(self.law, "positive", ()):
            if key in values and self.slots[key].index is not None:
                values[key] = np.maximum(values[key], 1e-30)
        return values

    def quantile(self, z: Array, theta: Array) -> Array:
        """The value at `z`; of a free p-box, the middle of its slice."""
        if isinstance(self.law, FreePBox):
            return np.mean(self.law.slice(z), axis=0)
        return self.law.quantile(z, self.values(theta)) if self.law else self.values(theta)[""]

    @property
    def parameter_indices(self) -> list[int]:
        return [slot.index for slot in self.slots.values() if slot.index is not None]


class InputMap:
    """Reads and checks the inputs once, then maps arrays of z and θ that broadcast against each other."""

    def __init__(
        self,
        inputs: Mapping[str, Any],
        correlation: Correlation | None = None,
        overrides: Mapping[str, Any] | None = None,
        posteriors: Sequence[JointPosterior] | None = None,
    ) -> None:
        self.parameters = Parameters(overrides or {})
        self.variables: dict[str, Variable] = {}
        self.constants: dict[str, Any] = {}
        self.z_size = self.x_size = 0
        for name, spec in inputs.items():
            with naming(f"Input '{name}'"):
                self._add(name, spec)
        self.pairs = {
            pair: self._pair(pair, value, correlation or {}) for pair, value in (correlation or {}).items()
        }
        self.correlated = list(dict.fromkeys(name for pair in self.pairs for name in pair))
        self.parameters.check_overrides()
        if posteriors is not None:
            self.parameters.joint = list(posteriors)
        self._check_values()

    def _add(self, name: str, spec: Any) -> None:
        law: Any = None
        if is_number(spec) or isinstance(spec, UncertainSet | Epistemic):
            slots = {"": self.parameters.register(name, spec)}
            if slots[""].index is None:
                self.constants[name] = (
                    spec if is_number(spec) and spec == slots[""].value else slots[""].value
                )
                return
        elif isinstance(spec, FreePBox):
            law, slots = spec, {}
            spec.table  # noqa: B018 - tabulating checks it
        else:
            law = spec.prior if isinstance(spec, Fitted) else as_distribution(spec)
            law.check_form()
            slots = {
                key: self.parameters.register(f"{name}.{key}", value) for key, value in law.slots.items()
            }
        if isinstance(spec, Fitted):
            named = {key: self.parameters.names[s.index] for key, s in slots.items() if s.index is not None}
            self.parameters.joint.append(spec.posterior.renamed(named.__getitem__))
        size = getattr(law, "size", None)
        if size is not None and (not isinstance(size, Integral) or size < 1):
            raise InputError(f"size must be a whole number of at least 1, not {size!r}")
        width = int(size or 1)
        if self.x_size + width > limits.INPUTS:
            raise InputError(f"it brings the problem past {limits.INPUTS} inputs")
        z = slice(self.z_size, self.z_size + (width if law else 0))
        x = slice(self.x_size, self.x_size + width)
        self.variables[name] = Variable(name, law, slots, z, x, size is not None)
        self.z_size, self.x_size = z.stop, x.stop

    def _pair(self, pair: Any, value: Any, correlation: Correlation) -> Slot:
        with naming(f"Correlation {pair!r}"):
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise InputError("the key must be a pair of two different input names")
            if pair[::-1] in correlation:
                raise InputError("the pair is given twice")
            for name in pair:
                if name not in self.variables and name not in self.constants:
                    raise InputError(f"there is no input '{name}'. {suggest(name, self.variables)}")
                variable = self.variables.get(name)
                if not variable or not isinstance(variable.law, Distribution) or variable.is_array:
                    raise InputError(f"'{name}' must be a single variable with a distribution")
            return self.parameters.register(f"correlation({pair[0]}, {pair[1]})", value)

    def _check_values(self) -> None:
        theta = self.parameters.extremes(np.random.default_rng(0))
        for variable in self.variables.values():
            if isinstance(variable.law, Distribution):
                with naming(f"Input '{variable.name}'"):
                    try:
                        variable.law.check_values(
                            {key: slot.at(theta) for key, slot in variable.slots.items()}
                        )
                    except InputError as error:
                        if set(variable.parameter_indices) & set(self.parameters.with_prior):
                            raise InputError(f"{error}; use LogNormal or Truncated for it") from None
                        raise
        if self.pairs:
            self._check_correlation(theta)

    def _check_correlation(self, extremes: Array) -> None:
        # Sets must be attainable throughout. Drawn values that are not are repaired, and counted.
        theta = self.parameters.draw(np.zeros(len(self.parameters.with_prior)), extremes)
        coefficients = self._hermite(theta, _HERMITE_TERMS)
        for (first, second), slot in self.pairs.items():
            products = coefficients[first] * coefficients[second]
            least, most, asked = nataf.pearson(products, -1.0), nataf.pearson(products, 1.0), slot.at(theta)
            if np.any(asked <= least) or np.any(asked >= most) or np.abs(slot.at(extremes)).max() > 1:
                raise InputError(
                    f"The correlation of '{first}' and '{second}' cannot be attained: "
                    "with these distributions "
                    f"it must lie strictly between {least.max():.3g} and {most.min():.3g}."
                )
        matrices = self.normal_correlations(theta).reshape(-1, len(self.correlated), len(self.correlated))
        smallest = np.linalg.eigvalsh(matrices)[:, 0]
        if smallest.min() <= 0:
            raise InputError(self._explain_indefinite(matrices[smallest.argmin()], theta[smallest.argmin()]))

    def _explain_indefinite(self, matrix: Array, theta: Array) -> str:
        coefficients, trials = self._hermite(theta, _HERMITE_TERMS), np.linspace(-1, 1, 2001)
        for first, second in reversed(self.pairs):
            i, j = self.correlated.index(first), self.correlated.index(second)
            varied = np.tile(matrix, (len(trials), 1, 1))
            varied[:, i, j] = varied[:, j, i] = trials
            if len(possible := trials[np.linalg.eigvalsh(varied)[:, 0] > 0]):
                least, most = nataf.pearson(coefficients[first] * coefficients[second], possible[[0, -1]])
                return (
                    "The correlations contradict each other (the matrix is not positive definite). Given the "
                    f"others, that of '{first}' and '{second}' must lie between {least:.2f} and {most:.2f}."
                )
        return (
            f"The correlations among {', '.join(self.correlated)} contradict each other (the matrix is not "
            "positive definite), and no single one can mend it; weaken several."
        )

    def _hermite(self, theta: Array, order: int) -> dict[str, Array]:
        quantiles = {name: partial(self.variables[name].quantile, theta=theta) for name in self.correlated}
        return {name: nataf.hermite_coefficients(quantile, order) for name, quantile in quantiles.items()}

    def normal_correlations(self, theta: Array) -> Array:
        """The correlation matrix of the normal scores of the correlated inputs."""
        terms = _HERMITE_TERMS if theta[..., :1].size <= _MANY_THETAS else _FEWER_HERMITE_TERMS
        coefficients = self._hermite(theta, terms)
        entries = {
            (self.correlated.index(first), self.correlated.index(second)): nataf.normal_correlation(
                coefficients[first] * coefficients[second], slot.at(theta)
            )
            for (first, second), slot in self.pairs.items()
        }
        shape = np.broadcast_shapes(*(entry.shape for entry in entries.values()))
        matrix = np.tile(np.eye(len(self.correlated)), (*shape, 1, 1))
        for (i, j), entry in entries.items():
            matrix[..., i, j] = matrix[..., j, i] = entry
        return matrix

    @cached_property
    def _fixed_factor(self) -> Array | None:
        """The one Cholesky factor, if no parameter bears on it."""
        if any(slot.index is not None for slot in self.pairs.values()) or any(
            self.variables[name].parameter_indices for name in self.correlated
        ):
            return None
        return nataf.cholesky_factor(self.normal_correlations(self.parameters.nominal()))

    def physical(self, z: Array, theta: Array) -> Array:
        """x = T(z, θ)."""
        shape = np.broadcast_shapes(z.shape[:-1], theta.shape[:-1])
        if self.pairs:
            factor = self._fixed_factor
            if factor is None:
                factor = nataf.cholesky_factor(self.normal_correlations(theta))
            columns = [self.variables[name].z.start for name in self.correlated]
            z = np.array(np.broadcast_to(z, (*shape, self.z_size)))
            z[..., columns] = np.einsum("...ij,...j->...i", factor, z[..., columns])
        x = np.empty((*shape, self.x_size))
        grid = theta.ndim == 3 and theta.shape[1] == 1 and z.ndim == 2 and not self.pairs
        for variable in self.variables.values():
            if grid and variable.parameter_indices:  # a search moves one input's parameters at a time
                _, first, rows = np.unique(theta[:, 0, variable.parameter_indices], True, True, axis=0)
                x[..., variable.x] = variable.quantile(z[None, :, variable.z], theta[first])[rows]
            else:
                x[..., variable.x] = variable.quantile(z[..., variable.z], theta)
        return x

    def parameters_of(self, names: Collection[str]) -> set[str]:
        """The uncertain parameters of these inputs, and of the correlations among them."""
        slots = [slot for name in names for slot in self.variables[name].slots.values()]
        slots += [slot for pair, slot in self.pairs.items() if set(pair) <= set(names)]
        return {self.parameters.names[slot.index] for slot in slots if slot.index is not None}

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
    def always_positive(self) -> Array:
        """Which columns of x cannot reach zero, so that a surrogate may work with their logarithms."""
        theta = self.parameters.extremes(np.random.default_rng(0), 6.0)
        # The far tail of an input that spans many decades underflows to 0, and is positive all the same.
        tails = [variable.quantile(np.array([-30.0, -6.0]), theta) for variable in self.variables.values()]
        lowest = [min(tail[..., 0].min() + 1e-300, tail[..., -1].min()) for tail in tails]
        widths = [variable.x.stop - variable.x.start for variable in self.variables.values()]
        positive = np.repeat(lowest, widths) > 0
        for variable in self.free:
            positive[variable.x] = variable.law.table[0].min() > 0  # type: ignore[union-attr]
        return positive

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
        return [
            f"{name}[{i}]" if variable.is_array else name
            for name, variable in self.variables.items()
            for i in range(variable.x.stop - variable.x.start)
        ]

    def columns(self, names: Sequence[str]) -> Array:
        """The columns of x that hold the inputs `names`; constants have none."""
        every = np.arange(self.x_size)
        return np.concatenate(
            [every[:0], *(every[v.x] for name, v in self.variables.items() if name in names)]
        )

    def keywords(self, x: Array, names: Sequence[str]) -> dict[str, Any]:
        """Points as one value, or one column of values, for each input in `names`."""
        return {
            name: self.constants[name] if v is None else x[..., v.x] if v.is_array else x[..., v.x.start]
            for name, v in ((name, self.variables.get(name)) for name in names)
        }
