"""The age of a structure, and the loads that vary over its life. The model gets one value of each."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inputs.distributions.base import Distribution, Values
from surrel.inputs.distributions.foreign import as_distribution
from surrel.inputs.fields.karhunen_loeve import KERNELS, kernel_named
from surrel.inputs.sets.uncertain import UncertainSet, is_number

ABSENT = -np.inf
"""The normal score of a load that is not there."""
# The ends of the life lie at this score, so that the first runs, which reach it, are made at both.
_END_SCORE = 3.0


class Time(Distribution):
    """The age of the structure, which runs over its life. The model gets one age in each run.

    Its unit is the year of an annual pf, and that of every rhythm and correlation length.

    Parameters
    ----------
    start : float
        The age at which the life begins. Given alone, it is the end, and the life begins at 0.
    end : float, optional
        The age at which it ends.
    steps : int or list of float, optional
        For a model that takes no age, and returns its whole history as arrays: the age of each value, or
        the number of values, evenly spaced from the start to the end. Between them it is linear.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    start, end : float
        The ends of the life.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.Time(50)
    Time(0, 50)
    """

    def __init__(
        self,
        start: float,
        end: float | None = None,
        *,
        steps: Any = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        super().__init__({}, unit=unit, description=description)
        self.start: float = 0 if end is None else start
        self.end: float = start if end is None else end
        self.steps = steps

    def check_form(self) -> None:
        if not (is_number(self.start) and is_number(self.end) and 0 <= self.start < self.end < np.inf):
            raise InputError(
                "a life runs from an age of 0 or more to a later one, as in Time(50) or Time(10, 50); not "
                f"from {self.start!r:.30} to {self.end!r:.30}"
            )
        if self.steps is not None and not self._steps_reach_the_end():
            raise InputError(
                "steps must be the number of values in the model's history, or their rising ages, which "
                f"reach to {self.end:g}"
            )

    def _steps_reach_the_end(self) -> bool:
        try:
            ages = self.history_ages
            is_rising = ages.ndim == 1 and len(ages) > 1 and bool((np.diff(ages) > 0).all())
            return is_rising and self.end <= ages[-1] + 1e-9 * self.end
        except (TypeError, ValueError):
            return False

    @property
    def history_ages(self) -> Array:
        if is_number(self.steps):
            return np.linspace(self.start, self.end, self.steps)
        return np.array(self.steps, dtype=float)

    def can_be_zero(self, p: Values) -> bool:
        return self.start == 0

    def quantile(self, z: Array, p: Values) -> Array:
        share = 0.5 + (ndtr(z) - 0.5) / (2 * ndtr(_END_SCORE) - 1)
        return self.start + (self.end - self.start) * np.clip(share.round(12), 0, 1)

    def score(self, x: Array, p: Values) -> Array:
        return ndtri(np.clip((x - self.start) / (self.end - self.start), 0, 1))

    def log_density(self, x: Array, p: Values) -> Array:
        return np.where((self.start <= x) & (x <= self.end), -np.log(self.end - self.start), -np.inf)

    def __repr__(self) -> str:
        return f"Time({self.start!r}, {self.end!r}{'' if self.steps is None else f', steps={self.steps!r}'})"


class Load(Distribution):
    """It varies in time. As a distribution it is `dist`: that of its value at one instant, if present."""

    rhythm: tuple[str, ...]
    """The slots that say how it varies."""

    def __init__(self, dist: Any, rhythm: Values, unit: str, description: str) -> None:
        if is_number(dist) or isinstance(dist, UncertainSet):
            raise InputError(
                f"{type(self).__name__} needs the distribution of the load, such as Gumbel(40, cov=0.2); "
                f"not {dist!r:.40}. Its parameters may be sets."
            )
        self.dist = as_distribution(dist)
        self.positive, self.support = (*self.dist.positive, *self.rhythm), self.dist.support
        labels = unit or self.dist.unit, description or self.dist.description
        super().__init__({**self.dist.slots, **rhythm}, self.dist.size, None, *labels)

    @property
    def base(self) -> Distribution:
        return self.dist.base

    def check_form(self) -> None:
        self.dist.check_form()

    def check_values(self, p: Values) -> None:
        self.dist.check_values(p)
        super().check_values(p)

    def quantile(self, z: Array, p: Values) -> Array:
        if not (is_absent := z == ABSENT).any():
            return self.dist.quantile(z, p)
        return np.where(is_absent, 0.0, self.dist.quantile(np.where(is_absent, 0.0, z), p))

    def score(self, x: Array, p: Values) -> Array:
        return self.dist.score(x, p)

    def log_density(self, x: Array, p: Values) -> Array:
        return self.dist.log_density(x, p)


class Repeated(Load):
    """A load that takes a new, independent value at fixed intervals, and keeps it until the next.

    The first interval begins with the life. The problem needs a `Time`.

    Parameters
    ----------
    dist : distribution
        That of its value in one interval, such as the yearly maximum. Its uncertain parameters are the same
        in all intervals.
    every : float, set or distribution, default 1
        The length of an interval, in the unit of the `Time`: 1/12 for a month.
    present : float, set or distribution, default 1.0
        The chance that the load is there in an interval. Otherwise it is 0.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    dist : distribution
        As given.

    References
    ----------
    Ferry Borges and Castanheta (1971), Structural Safety.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.Repeated(sr.Gumbel(1.5, 0.6), every=0.25, present=0.3)
    Repeated(Gumbel(mean=1.5, std=0.6), every=0.25, present=0.3)
    """

    rhythm = ("every", "present")

    def __init__(
        self, dist: Any, every: Any = 1, present: Any = 1.0, *, unit: str = "", description: str = ""
    ) -> None:
        super().__init__(dist, {"every": every, "present": present}, unit, description)

    def check_values(self, p: Values) -> None:
        super().check_values(p)
        if np.max(p["present"]) > 1:
            raise InputError(f"present is a chance of at most 1, but can be {np.max(p['present']):.4g}")
        if self.support and self.can_be_zero(p):
            raise InputError("give a discrete load 0 as one of its values, in place of present")

    def can_be_zero(self, p: Values) -> bool:
        return bool(np.min(p["present"]) < 1)

    def __repr__(self) -> str:
        return f"Repeated({self.dist!r}, every={self.slots['every']!r}, present={self.slots['present']!r})"


class Process(Load):
    """A load that varies continuously, with the same distribution at all times: a stationary process.

    The problem needs a `Time`.

    Parameters
    ----------
    dist : distribution
        That of its value at any one instant.
    length : float, set or distribution
        The correlation length, in the unit of the `Time`: 1/365 for a day.
    kernel : {"gaussian", "matern52", "matern32", "exponential"}, default "gaussian"
        How its normal scores correlate at a lag d, from smooth to rough. "gaussian" is exp(−(d/length)²),
        and "exponential" is exp(−d/length).
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    dist : distribution
        As given.

    References
    ----------
    Rice (1944), Mathematical analysis of random noise.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.Process(sr.Normal(3500, 700), length=0.25)
    Process(Normal(mean=3500, std=700), length=0.25, kernel='gaussian')
    """

    rhythm = ("length",)

    def __init__(
        self, dist: Any, length: Any, kernel: str = "gaussian", *, unit: str = "", description: str = ""
    ) -> None:
        super().__init__(dist, {"length": length}, unit, description)
        self.kernel = kernel_named(kernel)

    def check_form(self) -> None:
        super().check_form()
        if self.kernel not in KERNELS:
            raise InputError(f"there is no kernel '{self.kernel}'. {suggest(self.kernel, KERNELS)}")

    def __repr__(self) -> str:
        return f"Process({self.dist!r}, length={self.slots['length']!r}, kernel={self.kernel!r})"
