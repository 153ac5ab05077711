"""SciPy and chaospy distributions, and densities given as tables."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.distributions.base import Distribution, Support, Values, by_tail, score_from_tails

# More whole numbers than this are thinned out.
_MOST_VALUES = 1_000_000


class FromScipy(Distribution):
    _is_discrete = False

    def __init__(self, frozen: Any) -> None:
        super().__init__({})
        self.frozen = frozen
        # SciPy's newer distribution classes name the same functions differently.
        old = hasattr(frozen, "ppf")
        self._ppf, self._isf = (frozen.ppf, frozen.isf) if old else (frozen.icdf, frozen.iccdf)
        self._sf = frozen.sf if old else frozen.ccdf
        family = getattr(frozen, "dist", frozen)
        if isinstance(family, scipy.stats.rv_discrete) or "DiscreteDistribution" in str(type(frozen).__mro__):
            first = float(self._ppf(1e-300))
            # A table of values, or a shift, need not give whole numbers.
            if hasattr(family, "xk"):
                self.support = Support(tuple((family.xk + (frozen.support()[0] - family.xk[0])).tolist()))
            else:
                self.support = Support() if not first % 1 > 0 else None
            self._is_discrete = True

    def check_form(self) -> None:
        if self._is_discrete and self.support is None:
            raise InputError(
                "a discrete SciPy distribution must have a whole loc; list its values in Discrete"
            )
        median = self._ppf(0.5)
        if np.ndim(median) or not np.isfinite(median):
            raise InputError("the SciPy distribution needs valid, scalar parameters")

    def quantile(self, z: Array, p: Values) -> Array:
        # Some families invert through 1 − q, which is infinite once q is below the rounding of 1.
        return by_tail(np.clip(z, -8.2, 8.2), self._ppf, self._isf)

    def score(self, x: Array, p: Values) -> Array:
        return score_from_tails(self.frozen.cdf(x), self._sf(x))

    def log_density(self, x: Array, p: Values) -> Array:
        return self.frozen.logpmf(x) if self._is_discrete else self.frozen.logpdf(x)

    def __repr__(self) -> str:
        if self.support and self.support.values:
            masses = self.frozen.pmf(self.support.values).round(10).tolist()
            return f"Discrete({dict(zip(self.support.values, masses, strict=True))})"
        if not hasattr(self.frozen, "dist"):
            return str(self.frozen)
        shown = [f"{a:.10g}" for a in self.frozen.args] + [
            f"{k}={v:.10g}" for k, v in self.frozen.kwds.items()
        ]
        return f"scipy.stats.{self.frozen.dist.name}({', '.join(shown)})"


class FromChaospy(Distribution):
    """chaospy inverts only P(X <= x) and clips its range, so the far tails are continued smoothly."""

    _TRUSTED = np.array([4.5, 5.0, 5.5])

    def __init__(self, dist: Any) -> None:
        super().__init__({})
        self.dist = dist
        self.support = Support() if dist.interpret_as_integer else None

    def check_form(self) -> None:
        if len(self.dist) != 1 or self.dist.stochastic_dependent:
            raise InputError("a joint or dependent chaospy distribution can only be an input, as it is")

    def _invert(self, z: Array) -> Array:
        return np.asarray(self.dist.inv(ndtr(z).ravel()), dtype=float).reshape(z.shape)

    def quantile(self, z: Array, p: Values) -> Array:
        if self.support:
            values, steps = self._steps
            return values[np.searchsorted(steps, z)]
        edge = self._TRUSTED[-1]
        x = self._invert(np.clip(z, -edge, edge))
        for sign in (-1, 1):
            if (far := sign * z > edge).any():
                x[far] = self._continued(sign, sign * z[far] - edge)
        return x

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """Its values, and the scores between them. chaospy spreads each over the unit interval around it."""
        first, last = np.rint(self._invert(np.array([-7.0, 7.0])))
        values = np.unique(np.rint(np.linspace(first, last, int(min(last - first, _MOST_VALUES)) + 1)))
        return values, self.score(values[:-1], {})

    def _continued(self, sign: int, excess: Array) -> Array:
        # Steps in geometric progression are exact for normal and lognormal tails, and level off at a bound.
        first, second, last = self._invert(sign * self._TRUSTED)
        if first == second or second == last:
            return np.full(excess.shape, last)
        ratio = (last - second) / (second - first)
        steps = np.minimum(excess, 10) / 0.5
        growth = steps if abs(ratio - 1) < 1e-6 else ratio * (ratio**steps - 1) / (ratio - 1)
        x = last + (last - second) * growth
        bound = float((self.dist.upper if sign > 0 else self.dist.lower)[0])
        return sign * np.minimum(sign * x, sign * bound) if ratio < 0.5 else x

    def score(self, x: Array, p: Values) -> Array:
        if self.support:
            return ndtri(np.reshape(self.dist.fwd(np.floor(np.ravel(x)) + 0.5), np.shape(x)))
        return ndtri(np.reshape(self.dist.cdf(np.ravel(x)), np.shape(x)))

    def log_density(self, x: Array, p: Values) -> Array:
        if self.support:
            return self.support.log_mass(self, x, p)
        return np.log(np.reshape(self.dist.pdf(np.ravel(x)), np.shape(x)))

    def __repr__(self) -> str:
        return f"chaospy.{self.dist!r}"


class Tabulated(Distribution):
    """A density that is given as a table, and is linear between its points.

    Parameters
    ----------
    x : array
        Rising values. There is no probability beyond them.
    density : array
        The density at each, to any scale.
    size : int, optional
        Makes so many independent copies with shared parameters, which the model gets as one array.
    name : str, optional
        Uses with the same name are one and the same quantity.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    precise : bool
        Whether all its parameters are plain numbers. Only then has it a `pdf`, `cdf` and `ppf`.

    Examples
    --------
    >>> import surrel as sr
    >>> round(float(sr.Tabulated([0, 1, 2], [0, 5, 0]).cdf(0.5)), 3)
    0.125
    """

    def __init__(
        self,
        x: ArrayLike,
        density: ArrayLike,
        *,
        size: int | None = None,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        super().__init__({}, size, name, unit, description)
        self.x, self.density = np.asarray(x, dtype=float), np.asarray(density, dtype=float)

    def check_form(self) -> None:
        if self.x.ndim != 1 or self.x.shape != self.density.shape or len(self.x) < 2:
            raise InputError("x and density must be lists of the same length, at least 2")
        if not (np.isfinite([self.x, self.density]).all() and (np.diff(self.x) > 0).all()):
            raise InputError("x must rise, and x and density must be finite")
        if self.density.min() < 0 or self.density.max() == 0:
            raise InputError("density must be at least 0 everywhere and above 0 somewhere")

    def _table(self, sign: int) -> tuple[Array, Array, Array]:
        """Points, density and cumulated mass; with sign −1, those of −X."""
        x, density = sign * self.x[::sign], self.density[::sign]
        mass = np.r_[0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2)]
        return x, density / mass[-1], mass / mass[-1]

    def _invert(self, tail: Array, sign: int) -> Array:
        x, density, mass = self._table(sign)
        cell = np.clip(np.searchsorted(mass, tail) - 1, 0, len(x) - 2)
        slope, rest = (np.diff(density) / np.diff(x))[cell], tail - mass[cell]
        root = density[cell] + np.sqrt(np.maximum(density[cell] ** 2 + 2 * slope * rest, 0))
        return sign * (x[cell] + 2 * rest / np.maximum(root, 1e-300))

    def _tail(self, at: Array, sign: int) -> Array:
        x, density, mass = self._table(sign)
        at = np.clip(sign * at, x[0], x[-1])
        cell = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
        return mass[cell] + (at - x[cell]) * (density[cell] + np.interp(at, x, density)) / 2

    def quantile(self, z: Array, p: Values) -> Array:
        return by_tail(z, lambda tail: self._invert(tail, 1), lambda tail: self._invert(tail, -1))

    def score(self, x: Array, p: Values) -> Array:
        return score_from_tails(self._tail(x, 1), self._tail(x, -1))

    def log_density(self, x: Array, p: Values) -> Array:
        return np.log(np.interp(x, self.x, self._table(1)[1], left=0, right=0))

    def __repr__(self) -> str:
        return f"Tabulated({len(self.x)} points on [{self.x[0]:.6g}, {self.x[-1]:.6g}])"


def packages_of(value: Any) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(value).__mro__}


def as_distribution(value: Any) -> Distribution:
    """`value` as one of our distributions."""
    if isinstance(value, Distribution):
        return value
    packages = packages_of(value)
    if "chaospy" in packages:
        return FromChaospy(value)
    if isinstance(value, scipy.stats.rv_continuous | scipy.stats.rv_discrete) and value.numargs:
        raise InputError(f"call scipy.stats.{value.name} with its parameters")
    if "scipy" in packages and (hasattr(value, "ppf") or hasattr(value, "icdf")):
        return FromScipy(value)
    raise InputError(f"{value!r:.60} is no number, distribution, Interval, Fuzzy or Evidence")
