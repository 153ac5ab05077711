"""The distribution families, parametrised as engineers quote them.

Any parameter may be a number, an `Interval`, a `Fuzzy`, an `Evidence` or another distribution.
``size=n`` makes n independent copies; uses with the same ``name=`` are one quantity.
"""

from typing import Any

import numpy as np
from scipy import special
from scipy.special import log_ndtr, ndtr, ndtri_exp

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.distributions.base import (
    Z_MAX,
    Distribution,
    Values,
    between,
    by_tail,
    interpolated,
    score_from_tails,
)
from surrel.inputs.distributions.foreign import as_distribution
from surrel.inputs.distributions.moments import BoundedBelow, MeanAndStd, check_shift, mean_excess

_LOG_ROOT_TAU = 0.5 * np.log(2 * np.pi)


class Normal(MeanAndStd):
    """The normal distribution.

    Any parameter may itself be uncertain: an `Interval`, a `Fuzzy`, an `Evidence` or another distribution.

    Parameters
    ----------
    mean : float, set or distribution
        The mean of the variable itself.
    std : float, set or distribution, optional
        Its standard deviation.
    cov : float, set or distribution, optional
        Its coefficient of variation, in place of `std`.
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
    >>> round(float(sr.Normal(mean=50, cov=0.2).ppf(0.05)), 1)
    33.6
    >>> sr.Normal(sr.Interval(45, 55), 10).precise
    False
    """

    positive = ("std", "cov")

    def quantile(self, z: Array, p: Values) -> Array:
        mean, std = self.moments(p)
        return mean + std * z

    def score(self, x: Array, p: Values) -> Array:
        mean, std = self.moments(p)
        return (x - mean) / std

    def log_density(self, x: Array, p: Values) -> Array:
        return -0.5 * self.score(x, p) ** 2 - np.log(self.moments(p)[1]) - _LOG_ROOT_TAU


class LogNormal(BoundedBelow):
    """The lognormal distribution, by the moments of the variable and not of its logarithm.

    It is always positive, and the usual choice for a strength or a stiffness.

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
    >>> round(float(sr.LogNormal(mean=50, cov=0.2).ppf(0.05)), 1)
    35.4
    """

    def _of_log(self, p: Values) -> tuple[Any, Any]:
        mean, std = self.moments(p)
        variance = np.log1p((std / mean) ** 2)
        return np.log(mean) - variance / 2, np.sqrt(variance)

    def _quantile(self, z: Array, p: Values) -> Array:
        centre, spread = self._of_log(p)
        return np.exp(centre + spread * z)

    def _score(self, x: Array, p: Values) -> Array:
        centre, spread = self._of_log(p)
        return (np.log(np.maximum(x, 0)) - centre) / spread

    def _log_density(self, x: Array, p: Values) -> Array:
        inside = -0.5 * self._score(x, p) ** 2 - np.log(x * self._of_log(p)[1]) - _LOG_ROOT_TAU
        return np.where(x > 0, inside, -np.inf)


class Gumbel(MeanAndStd):
    """The Gumbel (type I extreme value) distribution of maxima, the usual choice for a yearly load.

    Parameters
    ----------
    mean : float, set or distribution
        The mean of the variable itself.
    std : float, set or distribution, optional
        Its standard deviation.
    cov : float, set or distribution, optional
        Its coefficient of variation, in place of `std`.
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
    >>> round(float(sr.Gumbel(mean=20, std=4).ppf(0.98)), 1)
    30.4
    """

    positive = ("std", "cov")

    def _mode_and_scale(self, p: Values) -> tuple[Any, Any]:
        mean, std = self.moments(p)
        scale = std * np.sqrt(6) / np.pi
        return mean - np.euler_gamma * scale, scale

    def quantile(self, z: Array, p: Values) -> Array:
        mode, scale = self._mode_and_scale(p)
        return mode - scale * np.log(-log_ndtr(np.minimum(z, Z_MAX)))

    def score(self, x: Array, p: Values) -> Array:
        mode, scale = self._mode_and_scale(p)
        return ndtri_exp(-np.exp((mode - x) / scale))

    def log_density(self, x: Array, p: Values) -> Array:
        mode, scale = self._mode_and_scale(p)
        return (mode - x) / scale - np.exp((mode - x) / scale) - np.log(scale)


class Weibull(BoundedBelow):
    """The two-parameter Weibull distribution, as for a brittle strength or a fatigue life.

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
    >>> round(float(sr.Weibull(mean=100, cov=1).cdf(100)), 3)
    0.632
    """

    def _shape_and_scale(self, p: Values) -> tuple[Any, Any]:
        mean, std = self.moments(p)
        target = np.log1p(np.clip(std / mean, 1e-5, 1e5) ** 2)
        inverse = np.sqrt(6 * target) / np.pi
        for _ in range(6):  # Newton on log(1/shape), where the equation is nearly straight
            value = special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse)
            slope = 2 * inverse * (special.digamma(1 + 2 * inverse) - special.digamma(1 + inverse))
            inverse = inverse * np.exp(np.log(target / value) * value / slope)
        return 1 / inverse, mean / special.gamma(1 + inverse)

    def _quantile(self, z: Array, p: Values) -> Array:
        shape, scale = self._shape_and_scale(p)
        return scale * (-log_ndtr(-z)) ** (1 / shape)

    def _score(self, x: Array, p: Values) -> Array:
        shape, scale = self._shape_and_scale(p)
        return -ndtri_exp(-((np.maximum(x, 0) / scale) ** shape))

    def _log_density(self, x: Array, p: Values) -> Array:
        shape, scale = self._shape_and_scale(p)
        inside = np.log(shape / scale) + special.xlogy(shape - 1, x / scale) - (x / scale) ** shape
        return np.where(x >= 0, inside, -np.inf)


class Gamma(BoundedBelow):
    """The gamma distribution, as for a sustained load.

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
    >>> round(float(sr.Gamma(mean=2, std=1).cdf(2)), 3)
    0.567
    """

    def _shape_and_scale(self, p: Values) -> tuple[Any, Any]:
        mean, std = self.moments(p)
        return (mean / std) ** 2, std**2 / mean

    def _quantile(self, z: Array, p: Values) -> Array:
        shape, scale = self._shape_and_scale(p)
        if np.size(shape) > 1 or np.min(shape) < 0.5:
            return scale * by_tail(z, special.gammaincinv, special.gammainccinv, shape)
        logarithm = interpolated(
            lambda z: np.log(by_tail(z, special.gammaincinv, special.gammainccinv, np.min(shape))), z
        )
        return scale * np.exp(logarithm)

    def _score(self, x: Array, p: Values) -> Array:
        shape, scale = self._shape_and_scale(p)
        reduced = np.maximum(x, 0) / scale
        return score_from_tails(special.gammainc(shape, reduced), special.gammaincc(shape, reduced))

    def _log_density(self, x: Array, p: Values) -> Array:
        shape, scale = self._shape_and_scale(p)
        inside = special.xlogy(shape - 1, x / scale) - x / scale - special.gammaln(shape) - np.log(scale)
        return np.where(x >= 0, inside, -np.inf)


class Exponential(Distribution):
    """The exponential distribution, from 0 upwards.

    Parameters
    ----------
    mean : float, set or distribution
        The mean. Without a shift, it is also the standard deviation.
    shift : float, set or distribution, optional
        Its least value, if that is not 0.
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
    >>> round(float(sr.Exponential(mean=2).cdf(2)), 3)
    0.632
    """

    positive: tuple[str, ...] = ("mean",)

    def __init__(
        self,
        mean: Any,
        *,
        shift: Any = None,
        size: int | None = None,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        super().__init__({"mean": mean}, size, name, unit, description)
        if shift is not None:
            self.slots["shift"], self.positive = shift, ()

    def check_values(self, p: Values) -> None:
        super().check_values(p)
        check_shift(p)

    def quantile(self, z: Array, p: Values) -> Array:
        return p.get("shift", 0) - mean_excess(p) * log_ndtr(-z)

    def score(self, x: Array, p: Values) -> Array:
        return -ndtri_exp(-np.maximum(x - p.get("shift", 0), 0) / mean_excess(p))

    def log_density(self, x: Array, p: Values) -> Array:
        x = x - p.get("shift", 0)
        return np.where(x >= 0, -x / mean_excess(p) - np.log(mean_excess(p)), -np.inf)


class Bounded(Distribution):
    """A family on [lower, upper], written in terms of the share of that range from either end."""

    def _from_lower(self, tail: Array, p: Values) -> Array:
        raise NotImplementedError

    def _mirrored(self, p: Values) -> Values:
        return p

    def _below(self, share: Array, p: Values) -> Array:
        raise NotImplementedError

    def _log_shape(self, share: Array, p: Values) -> Array:
        raise NotImplementedError

    def check_values(self, p: Values) -> None:
        super().check_values(p)
        if np.any(p["lower"] >= p["upper"]):
            raise InputError("lower must be below upper for every value that either can take")

    def quantile(self, z: Array, p: Values) -> Array:
        left, mirrored, width = z <= 0, self._mirrored(p), p["upper"] - p["lower"]
        facing = {key: value if mirrored[key] is value else np.where(left, value, mirrored[key])
                  for key, value in p.items()}  # fmt: skip
        offset = width * self._from_lower(ndtr(-np.minimum(np.abs(z), Z_MAX)), facing)
        return np.where(left, p["lower"] + offset, p["upper"] - offset)

    def score(self, x: Array, p: Values) -> Array:
        width = p["upper"] - p["lower"]
        below = self._below(np.clip((x - p["lower"]) / width, 0, 1), p)
        return score_from_tails(
            below, self._below(np.clip((p["upper"] - x) / width, 0, 1), self._mirrored(p))
        )

    def log_density(self, x: Array, p: Values) -> Array:
        width = p["upper"] - p["lower"]
        share = (x - p["lower"]) / width
        return np.where((share >= 0) & (share <= 1), self._log_shape(share, p) - np.log(width), -np.inf)


class Uniform(Bounded):
    """The uniform distribution. If a value is fixed and you know only its range, use `Interval` instead.

    Parameters
    ----------
    lower, upper : float, set or distribution
        The two ends.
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
    >>> round(float(sr.Uniform(2, 6).cdf(3)), 3)
    0.25
    """

    def __init__(
        self,
        lower: Any,
        upper: Any,
        *,
        size: int | None = None,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        super().__init__({"lower": lower, "upper": upper}, size, name, unit, description)

    def _from_lower(self, tail: Array, p: Values) -> Array:
        return tail

    def _below(self, share: Array, p: Values) -> Array:
        return share

    def _log_shape(self, share: Array, p: Values) -> Array:
        return np.zeros_like(share)


class Triangular(Bounded):
    """The triangular distribution.

    Parameters
    ----------
    lower, mode, upper : float, set or distribution
        The least, the likeliest and the greatest value.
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
    >>> round(float(sr.Triangular(0, 1, 4).cdf(1)), 3)
    0.25
    """

    def __init__(
        self,
        lower: Any,
        mode: Any,
        upper: Any,
        *,
        size: int | None = None,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        super().__init__({"lower": lower, "mode": mode, "upper": upper}, size, name, unit, description)

    def check_values(self, p: Values) -> None:
        super().check_values(p)
        if np.any(p["mode"] < p["lower"]) or np.any(p["mode"] > p["upper"]):
            raise InputError("mode must lie between lower and upper for every value that they can take")

    def _mirrored(self, p: Values) -> Values:
        return {**p, "mode": p["lower"] + p["upper"] - p["mode"]}

    @staticmethod
    def _peak(p: Values) -> Array:
        return np.clip((p["mode"] - p["lower"]) / (p["upper"] - p["lower"]), 1e-300, 1 - 1e-16)

    def _from_lower(self, tail: Array, p: Values) -> Array:
        peak = self._peak(p)
        past_peak = -np.expm1(0.5 * (np.log1p(-tail) + np.log1p(-peak)))
        return np.where(tail < peak, np.sqrt(tail * peak), past_peak)

    def _below(self, share: Array, p: Values) -> Array:
        peak = self._peak(p)
        return np.where(share < peak, share**2 / peak, (share * (2 - share) - peak) / (1 - peak))

    def _log_shape(self, share: Array, p: Values) -> Array:
        peak = self._peak(p)
        return np.log(2 * np.where(share < peak, share / peak, (1 - share) / (1 - peak)))


class Beta(Bounded):
    """The beta distribution, for a bounded quantity such as a friction angle.

    Parameters
    ----------
    alpha, beta : float, set or distribution
        The two shapes. The mean lies at the share alpha / (alpha + beta) of the range.
    lower, upper : float, set or distribution, default 0 and 1
        The two ends.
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
    >>> round(float(sr.Beta(3, 3, lower=20, upper=40).ppf(0.5)), 3)
    30.0
    """

    positive = ("alpha", "beta")

    def __init__(
        self,
        alpha: Any,
        beta: Any,
        lower: Any = 0.0,
        upper: Any = 1.0,
        *,
        size: int | None = None,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        super().__init__(
            {"alpha": alpha, "beta": beta, "lower": lower, "upper": upper}, size, name, unit, description
        )

    def quantile(self, z: Array, p: Values) -> Array:
        if np.size(p["alpha"]) * np.size(p["beta"]) > 1 or min(np.min(p["alpha"]), np.min(p["beta"])) < 0.5:
            return super().quantile(z, p)
        alpha, beta = np.min(p["alpha"]), np.min(p["beta"])

        def logit(z: Array) -> Array:
            shapes = {"alpha": np.where(z <= 0, alpha, beta), "beta": np.where(z <= 0, beta, alpha)}
            return np.where(z <= 0, 1, -1) * special.logit(self._from_lower(ndtr(-np.abs(z)), shapes))

        odds, width = interpolated(logit, z), p["upper"] - p["lower"]
        offset = width * special.expit(-np.abs(odds))
        return np.where(odds <= 0, p["lower"] + offset, p["upper"] - offset)

    def _mirrored(self, p: Values) -> Values:
        return {**p, "alpha": p["beta"], "beta": p["alpha"]}

    def _from_lower(self, tail: Array, p: Values) -> Array:
        # The inversion can give NaN for tails below 1e-100, which are as good as the end itself.
        return special.betaincinv(p["alpha"], p["beta"], np.maximum(tail, 1e-80))

    def _below(self, share: Array, p: Values) -> Array:
        return special.betainc(p["alpha"], p["beta"], share)

    def _log_shape(self, share: Array, p: Values) -> Array:
        kernel = special.xlogy(p["alpha"] - 1, share) + special.xlog1py(p["beta"] - 1, -share)
        return kernel - special.betaln(p["alpha"], p["beta"])


class Truncated(Distribution):
    """A distribution that is cut off at one end or both, as to keep a thickness positive.

    Parameters
    ----------
    dist : distribution
        Its parameters are those before the cut.
    lower, upper : float, set or distribution, optional
        The ends. As uncertain parameters, they are called ``min`` and ``max``.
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
    >>> round(float(sr.Truncated(sr.Normal(0, 1), lower=0).ppf(0.5)), 3)
    0.674
    """

    def __init__(
        self,
        dist: Any,
        lower: Any = None,
        upper: Any = None,
        *,
        size: int | None = None,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        self.dist = as_distribution(dist)
        self.positive = self.dist.positive
        ends = {
            key: end for key, end in (("min", lower), ("max", upper)) if end not in (None, -np.inf, np.inf)
        }
        super().__init__(
            {**self.dist.slots, **ends}, size or self.dist.size, name, unit or self.dist.unit, description
        )

    @property
    def base(self) -> Distribution:
        return self.dist.base

    def check_form(self) -> None:
        if self.dist.support is not None:
            raise InputError("instead of truncating a discrete distribution, list its values in Discrete")
        if isinstance(self.dist, Truncated):
            raise InputError("give both ends to one Truncated instead of nesting two")
        self.dist.check_form()

    def check_values(self, p: Values) -> None:
        self.dist.check_values(p)
        if not np.all(between(*self._ends(p)) > 1e-200):
            raise InputError(
                "the truncation leaves no probability; lower must be below upper, within the range"
            )

    def _ends(self, p: Values) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):
            lower = self.dist.score(np.asarray(p["min"], dtype=float), p) if "min" in p else -np.inf
            upper = self.dist.score(np.asarray(p["max"], dtype=float), p) if "max" in p else np.inf
        return lower, upper

    def quantile(self, z: Array, p: Values) -> Array:
        lower, upper = self._ends(p)
        kept = between(lower, upper)
        inner = score_from_tails(ndtr(lower) + kept * ndtr(z), ndtr(-upper) + kept * ndtr(-z))
        x = self.dist.quantile(np.clip(inner, -Z_MAX, Z_MAX), p)
        return np.clip(x, p.get("min", -np.inf), p.get("max", np.inf))

    def score(self, x: Array, p: Values) -> Array:
        lower, upper = self._ends(p)
        inner, kept = np.clip(self.dist.score(x, p), lower, upper), between(lower, upper)
        return score_from_tails(between(lower, inner) / kept, between(inner, upper) / kept)

    def log_density(self, x: Array, p: Values) -> Array:
        inside = (x >= p.get("min", -np.inf)) & (x <= p.get("max", np.inf))
        return np.where(inside, self.dist.log_density(x, p) - np.log(between(*self._ends(p))), -np.inf)

    def __repr__(self) -> str:
        ends = [
            f"{word}={self.slots[key]!r}"
            for key, word in (("min", "lower"), ("max", "upper"))
            if key in self.slots
        ]
        return f"Truncated({', '.join([repr(self.dist), *ends])})"
