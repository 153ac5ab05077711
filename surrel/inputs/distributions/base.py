"""What every random input has in common."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.sets.uncertain import is_number

Values = Mapping[str, Any]

# Beyond this the normal tail underflows.
Z_MAX = 37.0
# Samplers ask about no score beyond this.
_SERIES_REACH = 8.5


@dataclass(frozen=True)
class Support:
    """The rising values of a discrete variable, as they were written; without any, the whole numbers."""

    values: tuple[float, ...] = ()

    @cached_property
    def numbers(self) -> Array:
        return np.array(self.values, dtype=float)

    def nearest(self, x: Array) -> Array:
        """As integers, if all values are."""
        if not self.values:
            return np.rint(x).astype(int)
        return np.array(self.values)[np.searchsorted((self.numbers[1:] + self.numbers[:-1]) / 2, x)]

    def as_written(self, x: Any) -> Any:
        """One point's value, or its list of them."""
        if isinstance(x, list):
            return [self.as_written(each) for each in x]
        if self.values:
            return self.values[self.values.index(x)] if x in self.values else x
        return int(x) if x == int(x) else x

    @staticmethod
    def log_mass(dist: "Distribution", x: Array, p: Values) -> Array:
        return np.log(between(dist.score(np.nextafter(x, -np.inf), p), dist.score(x, p)))


class Distribution:
    """A family of distributions, with a number or an uncertain quantity in each parameter slot.

    The working methods take the parameter values `p` as arrays that broadcast against the points, and
    speak in normal scores z = Φ⁻¹(F(x)), which keep their precision in both tails.
    """

    positive: tuple[str, ...] = ()
    """Parameters that must be above zero."""
    joint_prior: Callable[[Array], Array] | None = None
    """If the priors of its parameters are not independent: from independent scores to theirs."""
    support: Support | None = None
    """Only a discrete distribution has one."""

    def __init__(
        self,
        slots: Values,
        size: int | None = None,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        self.slots, self.size, self.name = dict(slots), size, name
        self.unit, self.description = unit, description

    @property
    def base(self) -> "Distribution":
        """The distribution that this one truncates, or takes the maximum of; else itself."""
        return self

    def quantile(self, z: Array, p: Values) -> Array:
        raise NotImplementedError

    def score(self, x: Array, p: Values) -> Array:
        raise NotImplementedError

    def log_density(self, x: Array, p: Values) -> Array:
        raise NotImplementedError

    def check_form(self) -> None:
        """Refuse a wrong combination of arguments."""

    def check_values(self, p: Values) -> None:
        """Refuse parameter values that describe no distribution."""
        for slot in self.positive:
            if slot in p and np.min(p[slot]) <= 0:
                raise InputError(f"{slot} must be above 0, but can be {np.min(p[slot]):.4g}")

    def can_be_zero(self, p: Values) -> bool:
        """Whether it takes the value 0 itself, which the far tail of its quantiles would not show."""
        return False

    @property
    def precise(self) -> bool:
        return all(is_number(value) for value in self.slots.values())

    def _numbers(self) -> Values:
        self.check_form()
        if not self.precise:
            raise InputError("A distribution with uncertain parameters has no single cdf, pdf or ppf.")
        return self.slots

    def at_score(self, z: ArrayLike) -> Array:
        return self.quantile(np.asarray(z, dtype=float), self._numbers())

    def score_of(self, x: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            return self.score(np.asarray(x, dtype=float), self._numbers())

    def ppf(self, q: ArrayLike) -> Array:
        """The quantile function, which is the inverse of `cdf`.

        Parameters
        ----------
        q : float or array
            Probabilities.

        Returns
        -------
        array
            The value that is not exceeded with each.
        """
        return self.at_score(ndtri(q))

    def cdf(self, x: ArrayLike) -> Array:
        """The distribution function.

        Parameters
        ----------
        x : float or array
            Values of the variable.

        Returns
        -------
        array
            The probability of each value or less.
        """
        return ndtr(self.score_of(x))

    def pdf(self, x: ArrayLike) -> Array:
        """The probability density.

        Parameters
        ----------
        x : float or array
            Values of the variable.

        Returns
        -------
        array
            The density at each.
        """
        with np.errstate(all="ignore"):
            return np.exp(self.log_density(np.asarray(x, dtype=float), self._numbers()))

    def __repr__(self) -> str:
        shown = [f"{k}={v:.10g}" if is_number(v) else f"{k}={v!r}" for k, v in self.slots.items()]
        if self.size:
            shown.append(f"size={self.size}")
        return f"{type(self).__name__}({', '.join(shown)})"


def score_from_tails(below: Array, above: Array) -> Array:
    """The normal score from whichever of P(X <= x) and P(X > x) is the smaller, and so the more exact."""
    return np.where(below < above, ndtri(below), -ndtri(above))


def by_tail(z: Array, lower: Any, upper: Any, *arguments: Any) -> Array:
    """``lower(*arguments, Φ(z))`` left of the median and ``upper(*arguments, Φ(-z))`` right of it."""
    z, *spread = np.broadcast_arrays(z, *arguments)
    tail, left = ndtr(-np.minimum(np.abs(z), Z_MAX)), z <= 0
    x = np.empty(z.shape)
    for side, invert in ((left, lower), (~left, upper)):
        if side.any():
            x[side] = invert(*(argument[side] for argument in spread), tail[side])
    return x


def interpolated(exact: Callable[[Array], Array], z: Array) -> Array:
    """A costly, smooth function; for many points from its Chebyshev series, if that is as exact."""
    if z.size < 512 or np.abs(z).max() > _SERIES_REACH:
        return exact(z)
    series = Chebyshev.interpolate(exact, 63, (-_SERIES_REACH, _SERIES_REACH))
    if not np.abs(series.coef[-8:]).max() < 1e-12:
        return exact(z)
    return series.trim(1e-13)(z)


def between(lower: Array, upper: Array) -> Array:
    """Φ(upper) − Φ(lower) without cancellation in the right tail."""
    return np.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))
