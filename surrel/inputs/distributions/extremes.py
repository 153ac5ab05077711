"""Extreme-value distributions beyond Gumbel's, and the maximum over a reference period."""

from functools import cache
from typing import Any

import numpy as np
import scipy
from scipy.special import expit, exprel, gammaln, log_ndtr, ndtri_exp

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.distributions.base import Z_MAX, Distribution, Values
from surrel.inputs.distributions.foreign import as_distribution
from surrel.inputs.distributions.moments import BoundedBelow, MeanAndStd

# From this shape on, the variance is infinite. Rare draws of a prior are kept just below it.
_NO_VARIANCE, _GREATEST_SHAPE = 0.5, 0.4999
# Nearer to 0 than this, the moments come from their series, as the closed forms cancel.
_NEARLY_GUMBEL = 1e-4


def _gumbel_variate(z: Array) -> Array:
    return -np.log(-log_ndtr(np.minimum(z, Z_MAX)))


class GEV(MeanAndStd):
    """The generalised extreme value distribution of maxima, as of a yearly wind speed or flood.

    Parameters
    ----------
    mean, std : float, set or distribution, optional
        Those of the variable itself. They need a shape below 0.5.
    shape : float, set or distribution
        ξ: above 0 the upper tail is heavy, at 0 it is Gumbel's, and below 0 it ends. SciPy's ``c`` is −ξ.
    cov : float, set or distribution, optional
        The coefficient of variation, in place of `std`.
    location, scale : float, set or distribution, optional
        The usual parameters, in place of the moments.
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
    >>> round(float(sr.GEV(mean=20, std=4, shape=0.1).ppf(0.98)), 1)
    31.0
    """

    positive = ("std", "cov", "scale")

    def __init__(
        self,
        mean: Any = None,
        std: Any = None,
        shape: Any = None,
        *,
        cov: Any = None,
        location: Any = None,
        scale: Any = None,
        size: int | None = None,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        stated = {"mean": mean, "std": std, "cov": cov, "location": location, "scale": scale, "shape": shape}
        slots = {key: value for key, value in stated.items() if value is not None}
        Distribution.__init__(self, slots, size, name, unit, description)

    def check_form(self) -> None:
        forms = ({"mean", "std"}, {"mean", "cov"}, {"location", "scale"})
        if not any(self.slots.keys() == {*form, "shape"} for form in forms):
            raise InputError("give the shape, with either the mean and std or cov, or the location and scale")

    def check_values(self, p: Values) -> None:
        super().check_values(p)
        if "mean" in p and np.max(p["shape"]) >= _NO_VARIANCE:
            raise InputError("from a shape of 0.5 on there is no std; give location and scale instead")

    def _parameters(self, p: Values) -> tuple[Any, Any, Any]:
        """Location, scale and shape."""
        if "location" in p:
            return p["location"], p["scale"], p["shape"]
        (mean, std), shape = self.moments(p), np.minimum(p["shape"], _GREATEST_SHAPE)
        is_small = np.abs(shape) < _NEARLY_GUMBEL
        safe = np.where(is_small, _NEARLY_GUMBEL, shape)
        first, second = gammaln(1 - safe), gammaln(1 - 2 * safe)
        offset = np.where(is_small, np.euler_gamma + 0.989056 * shape, np.expm1(first) / safe)
        spread = np.exp(first) * np.sqrt(np.expm1(second - 2 * first)) / np.abs(safe)
        scale = std / np.where(is_small, np.pi / np.sqrt(6) + 1.677544 * shape, spread)
        return mean - scale * offset, scale, shape

    def quantile(self, z: Array, p: Values) -> Array:
        (location, scale, shape), variate = self._parameters(p), _gumbel_variate(z)
        return location + scale * variate * exprel(shape * variate)

    def _variate(self, x: Array, p: Values) -> Array:
        """The Gumbel variate of x, which is infinite beyond the ends of the support."""
        location, scale, shape = self._parameters(p)
        shape = np.where(shape == 0, 1e-100, shape)
        return np.log1p(np.maximum(shape * (x - location) / scale, -1)) / shape

    def score(self, x: Array, p: Values) -> Array:
        return ndtri_exp(-np.exp(-self._variate(x, p)))

    def log_density(self, x: Array, p: Values) -> Array:
        (_, scale, shape), variate = self._parameters(p), self._variate(x, p)
        inside = -(1 + shape) * variate - np.exp(-variate) - np.log(scale)
        return np.where(np.isfinite(variate), inside, -np.inf)


def frechet_moments(inverse_shape: Array) -> tuple[Array, Array]:
    """The logarithm of the mean over the scale, and the coefficient of variation."""
    first = gammaln(1 - inverse_shape)
    return first, np.sqrt(np.abs(np.expm1(gammaln(1 - 2 * inverse_shape) - 2 * first)))


@cache
def _logit_of_frechet_shape() -> Any:
    """From ln cov to the logit of 2/shape. It is straight at both ends."""
    logits = np.linspace(-8, 14, 2000)
    return scipy.interpolate.CubicSpline(np.log(frechet_moments(expit(logits) / 2)[1]), logits)


class Frechet(BoundedBelow):
    """The Fréchet (type II extreme value) distribution of maxima, whose upper tail is heavy.

    Parameters
    ----------
    mean : float, set or distribution
        The mean of the variable itself.
    std : float, set or distribution, optional
        Its standard deviation.
    cov : float, set or distribution, optional
        Its coefficient of variation, in place of `std`.
    shift : float, set or distribution, optional
        Its least value, if that is not 0. The moments are still those of the variable itself.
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
    >>> round(float(sr.Frechet(mean=20, std=4).ppf(0.98)), 1)
    31.1
    """

    def _inverse_shape_and_scale(self, p: Values) -> tuple[Any, Any]:
        (mean, std), spline = self.moments(p), _logit_of_frechet_shape()
        log_cov = np.log(std / mean)
        within = np.clip(log_cov, spline.x[0], spline.x[-1])
        inverse = expit(spline(within) + np.minimum(log_cov - within, 0)) / 2
        return inverse, mean * np.exp(-gammaln(1 - inverse))

    def _quantile(self, z: Array, p: Values) -> Array:
        inverse, scale = self._inverse_shape_and_scale(p)
        return scale * np.exp(inverse * _gumbel_variate(z))

    def _score(self, x: Array, p: Values) -> Array:
        inverse, scale = self._inverse_shape_and_scale(p)
        return ndtri_exp(-((np.maximum(x, 0) / scale) ** (-1 / inverse)))

    def _log_density(self, x: Array, p: Values) -> Array:
        inverse, scale = self._inverse_shape_and_scale(p)
        variate = np.log(x / scale) / inverse
        return np.where(x > 0, -variate - np.exp(-variate) - np.log(inverse * x), -np.inf)


class Maximum(Distribution):
    """The greatest of n independent values, such as the fifty-year maximum of a yearly load.

    Parameters
    ----------
    dist : distribution
        That of one period. Its uncertain parameters are the same in all periods.
    n : float, set or distribution
        The number of periods. A fraction shortens the period.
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
    >>> yearly = sr.Gumbel(20, 4)
    >>> round(float(sr.Maximum(yearly, 50).cdf(yearly.ppf(0.98))), 3)
    0.364
    """

    def __init__(
        self,
        dist: Any,
        n: Any,
        *,
        size: int | None = None,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        self.dist = as_distribution(dist)
        self.positive = (*self.dist.positive, "n")
        super().__init__(
            {**self.dist.slots, "n": n}, size or self.dist.size, name, unit or self.dist.unit, description
        )
        self.support = self.dist.support

    @property
    def base(self) -> Distribution:
        return self.dist.base

    def check_form(self) -> None:
        if "n" in self.dist.slots:
            raise InputError("multiply the numbers of periods instead of nesting two maxima")
        self.dist.check_form()

    def check_values(self, p: Values) -> None:
        self.dist.check_values(p)
        super().check_values(p)

    def quantile(self, z: Array, p: Values) -> Array:
        return self.dist.quantile(np.clip(ndtri_exp(log_ndtr(z) / p["n"]), -Z_MAX, Z_MAX), p)

    def score(self, x: Array, p: Values) -> Array:
        return ndtri_exp(p["n"] * log_ndtr(self.dist.score(x, p)))

    def log_density(self, x: Array, p: Values) -> Array:
        if self.support is not None:
            return self.support.log_mass(self, x, p)
        own = self.dist.log_density(x, p)
        return np.where(
            own > -np.inf, own + np.log(p["n"]) + (p["n"] - 1) * log_ndtr(self.dist.score(x, p)), own
        )

    def __repr__(self) -> str:
        return f"Maximum({self.dist!r}, n={self.slots['n']!r})"
