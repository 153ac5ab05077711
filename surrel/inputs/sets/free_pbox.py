"""Free p-boxes: every distribution whose CDF lies between two bounds."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import ndtr

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.distributions.base import Distribution
from surrel.inputs.distributions.foreign import as_distribution
from surrel.inputs.parameters import CHECKED_SCORE, Parameters
from surrel.inputs.sets.uncertain import Interval, check_rising, is_number

# Quantiles are tabulated against the normal score, which resolves a tail of 1e-16 as well as the centre.
SCORES = np.linspace(-8.2, 8.2, 8193)

Range = Interval | Sequence[float] | float


class FreePBox:
    """An input with any distribution whose CDF lies in a band, whatever its shape.

    Parameters
    ----------
    lower_cdf, upper_cdf : distribution or function of x
        The band: ``lower_cdf(x) <= F(x) <= upper_cdf(x)``. The lower CDF is the one further to the right.
    mean, variance : Interval, pair or float, optional
        What the moments must lie in. `mpdem` enforces them; the other methods use the two bounds alone,
        which can only widen their answer.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    has_moments : bool
        Whether a mean or a variance was given.

    Examples
    --------
    >>> import surrel as sr
    >>> box = sr.FreePBox(sr.Normal(55, 10), sr.Normal(45, 10))
    >>> [round(float(bound), 2) for bound in box.cdf_bounds(50)]
    [0.31, 0.69]
    """

    def __init__(
        self,
        lower_cdf: Any,
        upper_cdf: Any,
        *,
        mean: Range | None = None,
        variance: Range | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        self.unit, self.description = unit, description
        self.lower_cdf, self.upper_cdf, self.mean, self.variance = lower_cdf, upper_cdf, mean, variance
        self._tabulate: Callable[[], tuple[Array, Array]] = lambda: (_invert(upper_cdf), _invert(lower_cdf))

    @classmethod
    def _from_quantiles(cls, tabulate: Callable[[], tuple[Array, Array]], **stated: Any) -> "FreePBox":
        box: FreePBox = cls(lambda x: box.cdf_bounds(x)[0], lambda x: box.cdf_bounds(x)[1], **stated)
        box._tabulate = tabulate
        return box

    @classmethod
    def envelope(
        cls,
        dist: Any,
        *,
        mean: Range | None = None,
        variance: Range | None = None,
        unit: str = "",
        description: str = "",
    ) -> "FreePBox":
        """The band that holds every CDF of a family.

        Parameters
        ----------
        dist : distribution
            With numbers or sets as its parameters.
        mean, variance : Interval, pair or float, optional
            What the moments must lie in. `mpdem` enforces them; the other methods use the band alone,
            which can only widen their answer.
        unit, description : str, optional
            Shown beside its name in tables, figures and the report.

        Returns
        -------
        FreePBox
            The band, as an input.
        """
        return cls._from_quantiles(
            lambda: _envelope(as_distribution(dist)),
            mean=mean,
            variance=variance,
            unit=unit,
            description=description,
        )

    @classmethod
    def from_data(
        cls,
        data: Sequence[Any],
        lower: float,
        upper: float,
        confidence: float = 0.95,
        *,
        unit: str = "",
        description: str = "",
    ) -> "FreePBox":
        """The Kolmogorov-Smirnov confidence band of a sample.

        Parameters
        ----------
        data : list
            Numbers, or (lower, upper) pairs.
        lower, upper : float
            Physical limits, as the band says nothing of the tails.
        confidence : float, default 0.95
            The probability that the band holds the true CDF.
        unit, description : str, optional
            Shown beside its name in tables, figures and the report.

        Returns
        -------
        FreePBox
            The band, as an input.
        """

        def tabulate() -> tuple[Array, Array]:
            ends = np.array([np.broadcast_to(value, 2) for value in data], dtype=float)
            if not len(ends) or np.isnan(ends).any() or not 0 < confidence < 1:
                raise InputError("the band needs data without NaN, and a confidence between 0 and 1")
            ends = np.sort(np.nan_to_num(ends, neginf=lower, posinf=upper), axis=0)
            check_rising([lower, float(ends.min()), float(ends.max()), upper], "lower, the data and upper")
            half_width = scipy.stats.kstwo.ppf(confidence, len(ends))

            def side(sample: Array, shift: float) -> Array:
                rank = np.ceil((ndtr(SCORES) + shift) * len(sample)).astype(int)
                return np.r_[lower, sample, upper][np.clip(rank, 0, len(sample) + 1)]

            return side(ends[:, 0], -half_width), side(ends[:, 1], half_width)

        return cls._from_quantiles(tabulate, unit=unit, description=description)

    @classmethod
    def from_moments(
        cls,
        lower: float,
        upper: float,
        mean: Range,
        variance: Range | None = None,
        *,
        unit: str = "",
        description: str = "",
    ) -> "FreePBox":
        """The tightest band on all distributions with a given range and moments.

        Parameters
        ----------
        lower, upper : float
            The range.
        mean : Interval, pair or float
            What the mean lies in.
        variance : Interval, pair or float, optional
            What the variance lies in.
        unit, description : str, optional
            Shown beside its name in tables, figures and the report.

        Returns
        -------
        FreePBox
            The band, as an input.
        """

        def tabulate() -> tuple[Array, Array]:
            check_rising([lower, *moment_range(mean), upper], "lower, mean and upper")
            means = np.linspace(*moment_range(mean), 33)[:, None]
            spreads = np.array((0, 1e300) if variance is None else moment_range(variance), dtype=float)
            if spreads[0] < 0 or spreads[0] > ((means - lower) * (upper - means)).max():
                raise InputError("no distribution with this range and mean has that variance")
            highest = _highest_quantile(SCORES, lower, upper, means, spreads)
            return -_highest_quantile(-SCORES, -upper, -lower, -means, spreads), highest

        return cls._from_quantiles(tabulate, mean=mean, variance=variance, unit=unit, description=description)

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """The least and the greatest value at each of `SCORES`."""
        least, greatest = self._tabulate()
        if not np.isfinite([least, greatest]).all():
            raise InputError("both bounds must rise from 0 to 1")
        central = np.abs(SCORES) < 7
        if (least - greatest)[central].max() > 1e-6 * (greatest[central].max() - least[central].min()):
            raise InputError(
                "lower_cdf must lie below upper_cdf everywhere; swap them, or use FreePBox.envelope"
            )
        for moment in (self.mean, self.variance):
            if moment is not None:
                check_rising(moment_range(moment), "a moment's range")
        return least, np.maximum(least, greatest)

    @property
    def has_moments(self) -> bool:
        return self.mean is not None or self.variance is not None

    def pinched(self) -> "FreePBox":
        """The one distribution halfway between the bounds."""
        middle = np.mean(self.table, axis=0)
        return self._from_quantiles(lambda: (middle, middle))

    def slice(self, z: Array) -> tuple[Array, Array]:
        """The values that the variable can take at normal score `z`."""
        least, greatest = self.table
        return np.interp(z, SCORES, least), np.interp(z, SCORES, greatest)

    def cdf_bounds(self, x: ArrayLike) -> tuple[Array, Array]:
        """The band at some values.

        Parameters
        ----------
        x : float or array
            Values of the input.

        Returns
        -------
        tuple of array
            The lower and the upper CDF.
        """
        upper, lower = (
            ndtr(np.interp(np.asarray(x, dtype=float), side, SCORES, left=-np.inf, right=np.inf))
            for side in self.table
        )
        return lower, upper

    def __repr__(self) -> str:
        least, greatest = self.slice(np.zeros(()))
        return f"FreePBox(median in [{least:.6g}, {greatest:.6g}])"


def moment_range(moment: Any) -> tuple[float, float]:
    return (
        moment.cut()
        if isinstance(moment, Interval)
        else (moment, moment)
        if is_number(moment)
        else tuple(moment)
    )


def _highest_quantile(z: Array, lower: float, upper: float, means: Array, variances: Array) -> Array:
    """Markov's and Cantelli's inequalities, and the limit that a least variance sets on a finite range."""
    below, above = ndtr(z), ndtr(-z)
    markov = (means - lower * below) / above
    cantelli = means + np.sqrt(variances[1]) * np.sqrt(below / above)
    # With mass `below` at the lower end, the rest can only spread so far without passing the upper one.
    room = (upper - means) - below * (upper - lower)
    spare = (means - lower) * (upper - means) - variances[0]
    spread = np.where(room > 0, lower + spare / np.where(room > 0, room, 1), np.inf)
    return np.minimum(np.minimum(np.minimum(markov, cantelli), spread), upper).max(axis=0)


def _envelope(dist: Distribution) -> tuple[Array, Array]:
    dist.check_form()
    parameters = Parameters({})
    slots = {key: parameters.register(key, value) for key, value in dist.slots.items()}
    if any(parameter.kind == "distribution" for parameter in parameters):
        raise InputError("an envelope needs parameters that are numbers or sets")
    if len(parameters) > 8:
        raise InputError("an envelope takes at most 8 uncertain parameters")
    steps = np.linspace(0, 1, {1: 33, 2: 9, 3: 5, 4: 3}.get(len(parameters), 2))
    theta = parameters.spread(np.array(list(product(steps, repeat=len(parameters)))), CHECKED_SCORE)
    for index in parameters.with_prior:  # every candidate type, however unlikely
        count = len(parameters.all[index].spec.weights)
        theta = np.repeat(theta, count, axis=0)
        theta[:, index] = np.arange(len(theta)) % count
    values = {key: slot.at(theta[:, None]) for key, slot in slots.items()}
    dist.check_values(values)
    quantiles = np.atleast_2d(dist.quantile(SCORES, values))
    return quantiles.min(axis=0), quantiles.max(axis=0)


def _invert(bound: Any) -> Array:
    """The quantiles of a distribution or, by bisection, of a CDF."""
    owner = getattr(bound, "__self__", None) if getattr(bound, "__name__", "") == "cdf" else None
    for candidate in (bound, owner):
        try:
            dist = as_distribution(candidate)
        except InputError:
            continue
        return dist.at_score(SCORES)
    if not callable(bound):
        raise InputError("each bound must be a distribution or a function of x")

    def cdf(x: Array) -> Array:
        with np.errstate(all="ignore"):
            try:
                values = np.broadcast_to(bound(x), x.shape)
            except (TypeError, ValueError):
                values = np.vectorize(bound, otypes=[float])(x)
        return np.nan_to_num(values)

    ladder = 2.0 ** np.arange(-100, 101)
    ladder = np.r_[-ladder[::-1], ladder]
    levels = np.clip(ndtr(SCORES), 0, 1 - 2e-16)
    cell = np.searchsorted(np.maximum.accumulate(cdf(ladder)), levels)
    if cell.min() == 0 or cell.max() == len(ladder):
        raise InputError("both bounds must rise from 0 to 1")
    left, right = ladder[cell - 1], ladder[cell]
    for _ in range(45):
        middle = (left + right) / 2
        reached = cdf(middle) >= levels
        left, right = np.where(reached, left, middle), np.where(reached, middle, right)
    return right
