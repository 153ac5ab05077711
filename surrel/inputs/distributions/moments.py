"""Families that are stated by a mean and a scatter, by a fractile, or with a shift."""

from typing import Any

import numpy as np
from scipy import special

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.distributions.base import Distribution, Values
from surrel.inputs.sets.uncertain import is_number


class MeanAndStd(Distribution):
    """A family given by the mean and the standard deviation, or `cov`, of the variable itself."""

    positive: tuple[str, ...] = ("mean", "std", "cov")
    characteristic: float | None = None
    """The fractile by which it was stated."""

    def __init__(
        self,
        mean: Any,
        std: Any = None,
        *,
        cov: Any = None,
        size: int | None = None,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        spread = {key: value for key, value in (("std", std), ("cov", cov)) if value is not None}
        super().__init__({"mean": mean, **spread}, size, name, unit, description)

    def check_form(self) -> None:
        if ("std" in self.slots) == ("cov" in self.slots):
            raise InputError("give either std or cov beside the mean")

    def check_values(self, p: Values) -> None:
        super().check_values(p)
        if "cov" in p and np.min(p["mean"]) <= 0 <= np.max(p["mean"]):
            raise InputError("cov gives no scatter where the mean is 0; give std instead")

    @staticmethod
    def moments(p: Values) -> tuple[Any, Any]:
        return p["mean"], p["std"] if "std" in p else p["cov"] * np.abs(p["mean"])

    @classmethod
    def from_fractile(
        cls, p: float, value: Any, *, cov: Any = None, std: Any = None, **others: Any
    ) -> Distribution:
        """The distribution of this type that has a characteristic value, as codes state them.

        Parameters
        ----------
        p : float
            The probability of that value or less: 0.05 for a strength, or 0.98 for a yearly load.
        value : float, set or distribution
            The characteristic value. As an uncertain parameter, it is called ``fractile``.
        cov : float, set or distribution, optional
            The coefficient of variation.
        std : float, set or distribution, optional
            In its place for `Normal`, `Gumbel` and `GEV`: the standard deviation.
        **others
            The constructor's other arguments, such as `shape`, `size` or `unit`.

        Returns
        -------
        distribution
            With the mean that gives that fractile.

        Examples
        --------
        >>> import surrel as sr
        >>> round(sr.LogNormal.from_fractile(0.05, 355, cov=0.07).slots["mean"], 1)
        399.2
        """
        stated = ByFractile(cls(1.0, std, cov=cov, **others), p, value)
        stated.check_form()
        if not stated.precise:
            return stated
        stated.check_values(stated.slots)
        found = cls(float(stated.with_mean(stated.slots)["mean"]), std, cov=cov, **others)
        found.characteristic = float(value)
        return found


class ByFractile(Distribution):
    """A family whose mean follows from a fractile."""

    def __init__(self, family: MeanAndStd, level: float, value: Any) -> None:
        slots = {"fractile": value} | {key: slot for key, slot in family.slots.items() if key != "mean"}
        super().__init__(slots, family.size, family.name, family.unit, family.description)
        self.family, self.level = family, level
        self.positive = (*family.positive, "fractile") if "cov" in slots else family.positive

    def check_form(self) -> None:
        self.family.check_form()
        if not (is_number(self.level) and 0 < self.level < 1):
            raise InputError(f"p must be a probability between 0 and 1, such as 0.05; not {self.level!r}")
        if isinstance(self.family, BoundedBelow) and self.slots.keys() & {"std", "shift"}:
            raise InputError("this family takes a fractile with cov, and with no std or shift")

    def check_values(self, p: Values) -> None:
        super().check_values(p)
        self.family.check_values({**p, "mean": 1.0})
        if "cov" in p and np.min(self.with_mean(p)["mean"]) <= 0:
            raise InputError("with so great a cov, that fractile is below 0 whatever the mean; use LogNormal")

    def with_mean(self, p: Values) -> Values:
        at_unit_mean = self.family.quantile(np.asarray(special.ndtri(self.level)), {**p, "mean": 1.0})
        return {**p, "mean": p["fractile"] / at_unit_mean if "cov" in p else p["fractile"] - at_unit_mean + 1}

    def quantile(self, z: Array, p: Values) -> Array:
        return self.family.quantile(z, self.with_mean(p))

    def score(self, x: Array, p: Values) -> Array:
        return self.family.score(x, self.with_mean(p))

    def log_density(self, x: Array, p: Values) -> Array:
        return self.family.log_density(x, self.with_mean(p))

    def __repr__(self) -> str:
        arguments = super().__repr__().partition("(fractile=")[2]
        return f"{type(self.family).__name__}.from_fractile({self.level}, {arguments}"


class BoundedBelow(MeanAndStd):
    """A family that starts at 0, or at `shift`. Its own formulas are for the excess over that."""

    def __init__(
        self,
        mean: Any,
        std: Any = None,
        *,
        cov: Any = None,
        shift: Any = None,
        size: int | None = None,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        super().__init__(mean, std, cov=cov, size=size, name=name, unit=unit, description=description)
        if shift is not None:
            self.slots["shift"], self.positive = shift, ("std", "cov")

    def check_values(self, p: Values) -> None:
        super().check_values(p)
        check_shift(p)

    @staticmethod
    def moments(p: Values) -> tuple[Any, Any]:
        return mean_excess(p), MeanAndStd.moments(p)[1]

    def _quantile(self, z: Array, p: Values) -> Array:
        raise NotImplementedError

    def _score(self, x: Array, p: Values) -> Array:
        raise NotImplementedError

    def _log_density(self, x: Array, p: Values) -> Array:
        raise NotImplementedError

    def quantile(self, z: Array, p: Values) -> Array:
        return self._quantile(z, p) + p["shift"] if "shift" in p else self._quantile(z, p)

    def score(self, x: Array, p: Values) -> Array:
        return self._score(x - p.get("shift", 0), p)

    def log_density(self, x: Array, p: Values) -> Array:
        return self._log_density(x - p.get("shift", 0), p)


def check_shift(p: Values) -> None:
    if "shift" in p and np.any(p["mean"] <= p["shift"]):
        raise InputError("shift is the least value, and must be below the mean for every value of either")


def mean_excess(p: Values) -> Any:
    """The mean over the least value. Rare draws of a prior are kept above it."""
    return np.maximum(p["mean"] - p["shift"], 1e-30) if "shift" in p else p["mean"]
