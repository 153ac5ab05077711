"""Random fields. The model gets their values at its own points, and a surrogate sees only their scores."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrel import limits
from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inputs.distributions.base import Z_MAX, Distribution, Values
from surrel.inputs.distributions.foreign import as_distribution
from surrel.inputs.fields.karhunen_loeve import KERNELS, Expansion, LengthInterpolant, kernel_named
from surrel.inputs.sets.uncertain import is_number
from surrel.limits import NUMBERS_AT_ONCE

# A stored field that the modes miss by more than this, in standard deviations, is of another expansion.
_ON_THE_MODES = 1e-3
# The nominal marginal serves as a scale for all others if it gives their far tails no score beyond this.
_FAR_TAIL, _GREATEST_SCORE = 6.0, 30.0


class RandomField:
    """A property that varies in space, such as a soil's cohesion. The model gets an array of it.

    Parameters
    ----------
    dist : distribution
        That of the value at any one point. It must be continuous, and its parameters may be uncertain.
        A parameter may also be a list with a number for each point, as for a mean that grows with depth.
    points : array
        Their coordinates, with a row for each point and one to three columns.
    length : float, set or distribution; or a list with one for each axis
        The correlation length. Only one length may be uncertain.
    kernel : {"exponential", "gaussian", "matern32", "matern52"}, default "exponential"
        How the correlation of the normal scores falls with the distance d: as exp(−d/length), as
        exp(−(d/length)²), or as one of Matérn's functions, which lie between those in smoothness.
    terms : int, optional
        The number of Karhunen-Loève modes. By default, enough for 99.9% of the variance, up to 1,024.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    points : array
        With a row for each point.

    Examples
    --------
    >>> import numpy as np, surrel as sr
    >>> stiffness = sr.RandomField(sr.LogNormal(1, 0.1), np.linspace(0, 1, 50), length=sr.Interval(0.1, 0.5))
    >>> sr.Problem({"a": stiffness}, "min(a) - 0.7").parameters
    ['a.length']
    """

    def __init__(
        self,
        dist: Any,
        points: ArrayLike,
        length: Any,
        kernel: str = "exponential",
        *,
        terms: int | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        self.dist, self.length, self.terms = dist, length, terms
        self.kernel = kernel_named(kernel)
        self.unit, self.description = unit or getattr(dist, "unit", ""), description
        try:
            self.points = np.array(points, dtype=float).reshape(len(points), -1)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise InputError(
                "The points of a RandomField must be numbers, with a row for each point."
            ) from None
        self._expansions: dict[tuple, Expansion] = {}

    @property
    def lengths(self) -> dict[str, Any]:
        """By the name of their slots."""
        if not isinstance(self.length, list | tuple | np.ndarray):
            return {"length": self.length}
        if len(self.length) != self.points.shape[1]:
            raise InputError(f"give one length, or one for each of the {self.points.shape[1]} axes")
        return {f"length_{axis}": length for axis, length in zip("xyz", self.length, strict=False)}

    @property
    def profiles(self) -> dict[str, Array]:
        """The parameters that have a value for each point."""
        found = {}
        for key, value in as_distribution(self.dist).slots.items():
            if isinstance(value, list | tuple) or np.ndim(value):
                if (
                    len(value) != len(self.points)
                    or not all(map(is_number, value))
                    or not np.isfinite(value).all()
                ):
                    raise InputError(
                        f"{key} needs one value, or a number for each of the {len(self.points)} points"
                    )
                found[key] = np.array(value, dtype=float)
        return found

    def check_form(self) -> None:
        count, axes = self.points.shape
        if not (2 <= count <= limits.FIELD_POINTS and axes <= 3 and np.isfinite(self.points).all()):
            raise InputError(
                f"it needs 2 to {limits.FIELD_POINTS} points, as rows of 1 to 3 finite coordinates, "
                f"and not {count} rows of {axes}"
            )
        if self.kernel not in KERNELS:
            raise InputError(f"there is no kernel '{self.kernel}'. {suggest(self.kernel, KERNELS)}")
        most = limits.SURROGATE_INPUTS
        if self.terms is not None and not (isinstance(self.terms, Integral) and 1 <= self.terms <= most):
            raise InputError(f"terms must be a whole number from 1 to {most}, not {self.terms!r}")
        if (dist := as_distribution(self.dist)).support is not None or dist.size:
            raise InputError("its distribution must be continuous, and have no size")

    def expansion(self, lengths: Array, constant: bool) -> Expansion:
        """It is kept, as every variant of a problem asks for it again."""
        if (key := (*lengths, constant)) not in self._expansions:
            self._expansions[key] = Expansion(self.points, self.kernel, lengths, self.terms, constant)
        return self._expansions[key]

    def __repr__(self) -> str:
        correlation = f"length={self.length!r}, kernel={self.kernel!r}"
        return f"RandomField({self.dist!r}, {len(self.points)} points, {correlation})"


class FieldCoordinates:
    """A field's columns of x: its coefficients on fixed modes, in the normal scores of its nominal marginal.

    They do not depend on θ, so one surrogate serves every θ, and a stored field can be traced back to them.
    `nominal` has the marginal's parameters at the nominal θ, and `extremes` all slots at the extremes of θ.
    """

    def __init__(
        self, field: RandomField, marginal: Distribution, nominal: Values, extremes: Mapping[str, Array]
    ) -> None:
        self.marginal, self._nominal, self.size = marginal, {**nominal, **field.profiles}, len(field.points)
        lengths = np.stack(
            np.broadcast_arrays(*(np.atleast_1d(extremes[key]) for key in field.lengths)), axis=-1
        )
        shortest, longest = lengths.min(axis=0), lengths.max(axis=0)
        if shortest.min() <= 0:
            raise InputError(f"length must be above 0, but can be {shortest.min():.4g}")
        self._varying = [
            key for key, ratio in zip(field.lengths, longest / shortest, strict=True) if ratio > 1
        ]
        if any(not np.array_equal(extremes[key], extremes[self._varying[0]]) for key in self._varying):
            raise InputError("only one length may be uncertain; give the others numbers")
        values = {key: np.asarray(extremes[key])[..., None] for key in marginal.slots}
        self._marginal_varies = any(np.ptp(value) > 0 for value in values.values())
        self.expansion = field.expansion(shortest, self._marginal_varies)
        self._of_length = LengthInterpolant(self.expansion, shortest, longest)
        self.terms, self.width = self.expansion.terms, self.expansion.modes.shape[1]
        self._profiles = {key: each[self.expansion.nodes] for key, each in field.profiles.items()}
        self._at_nodes = {**nominal, **self._profiles}
        marginal.check_values(values | field.profiles)
        tails = marginal.quantile(np.array([-_FAR_TAIL, _FAR_TAIL])[:, None, None], values | self._profiles)
        self._range = tails.min(), tails.max()
        with np.errstate(all="ignore"):
            self._is_in_scores = bool(np.abs(marginal.score(tails, self._at_nodes)).max() < _GREATEST_SCORE)
        one_sigma = marginal.quantile(np.array([[-1.0], [0.0], [1.0]]), self._nominal)
        low, self._centre, high = np.broadcast_to(one_sigma, (3, self.size))
        self._spread = (high - low) / 2
        self._traced: dict[int, tuple[Any, Array | None]] = {}

    def _scores(self, values: Array) -> Array:
        """Of values at the nodes."""
        if not self._is_in_scores:  # other marginals reach beyond the nominal one's support
            return (values - self._centre[self.expansion.nodes]) / self._spread[self.expansion.nodes]
        with np.errstate(all="ignore"):
            return np.clip(self.marginal.score(values, self._at_nodes), -Z_MAX, Z_MAX)

    def coordinates(self, z: Array, p: Values) -> Array:
        """From standard normal scores, for parameter values `p` with a last axis of length 1."""
        found = self._of_length(z, p[self._varying[0]][..., 0]) if self._varying else z
        if self._is_in_scores and not self._marginal_varies:
            return found
        shape = np.broadcast_shapes(found.shape[:-1], *(np.shape(value)[:-1] for value in p.values()))
        rows = np.broadcast_to(found, (*shape, self.terms)).reshape(-1, self.terms)
        own = {key: np.broadcast_to(p[key], (*shape, 1)).reshape(-1, 1) for key in self.marginal.slots}
        at_nodes, step = (
            self.expansion.at_nodes[:, : self.terms],
            NUMBERS_AT_ONCE // len(self.expansion.nodes),
        )
        pieces = []
        for chunk in (slice(start, start + step) for start in range(0, len(rows), step)):
            values = self.marginal.quantile(
                rows[chunk] @ at_nodes.T, {key: v[chunk] for key, v in own.items()} | self._profiles
            )
            pieces.append(self._scores(values) @ self.expansion.projection)
        return np.concatenate(pieces).reshape(*shape, self.width)

    def values(self, coordinates: Array) -> Array:
        """The field at the user's points."""
        scores = self.expansion.values(coordinates)
        if self._is_in_scores:
            return self.marginal.quantile(scores, self._nominal)
        return np.clip(self._centre + self._spread * scores, *self._range)

    def traced(self, values: Any) -> Array | None:
        """The coordinates of a run's field, or None if these modes cannot give it."""
        if not hasattr(values, "__len__") or len(values) != self.size:
            return None
        # A list takes long to read, and is held so that its id stays its own. An array is too large to hold.
        is_list = isinstance(values, list)
        key = id(values) if is_list else hash(values[self.expansion.nodes].tobytes())
        if key not in self._traced:
            scores = self._scores(np.asarray(values, dtype=float)[self.expansion.nodes])
            found = scores @ self.expansion.projection
            miss = np.abs(self.expansion.at_nodes @ found - scores)
            # Values that were clipped at an end of the range lie off the modes.
            is_on_them = np.median(miss) < _ON_THE_MODES or not self._is_in_scores
            self._traced[key] = values if is_list else None, found if is_on_them else None
        return self._traced[key][1]
