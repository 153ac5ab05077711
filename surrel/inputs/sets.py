"""Fixed but unknown values that are known only to lie in sets."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from surrel.errors import InputError


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_rising(values: Sequence[Any], what: str) -> None:
    if not all(is_number(value) and math.isfinite(value) for value in values):
        raise InputError(f"{what} needs finite numbers, not {list(values)}")
    if list(values) != sorted(values):
        raise InputError(f"{what} is reversed: give {list(values)} from lowest to highest")


def check_masses(masses: Sequence[Any], what: str) -> None:
    if not all(is_number(mass) and mass >= 0 for mass in masses):
        raise InputError(f"{what} must be numbers of at least 0, not {list(masses)}")
    if abs(sum(masses) - 1) > 1e-6:
        raise InputError(f"{what} sum to {sum(masses):.8g}; scale them to sum to 1")


class UncertainSet:
    """What `Interval`, `Fuzzy` and `Evidence` share. They are checked when a `Problem` is made."""

    kind: str
    name: str | None

    def check(self) -> None:
        raise NotImplementedError

    def cut(self, alpha: float = 0.0) -> tuple[float, float]:
        """The values with membership of at least `alpha`; all possible values at 0."""
        raise NotImplementedError

    def nominal(self) -> float:
        return sum(self.cut(1.0)) / 2


class Interval(UncertainSet):
    """One fixed but unknown value between `lower` and `upper`.

    Uses that are given the same `name` are one shared parameter.
    """

    kind = "interval"

    def __init__(self, lower: float, upper: float, *, name: str | None = None) -> None:
        self.lower, self.upper, self.name = lower, upper, name

    def check(self) -> None:
        check_rising([self.lower, self.upper], "the interval")

    def cut(self, alpha: float = 0.0) -> tuple[float, float]:
        return self.lower, self.upper

    def __repr__(self) -> str:
        return f"Interval({self.lower:.10g}, {self.upper:.10g})"


class Fuzzy(UncertainSet):
    """A triangular ``Fuzzy(lower, peak, upper)`` or, with four corners, trapezoidal number."""

    kind = "fuzzy"

    def __init__(
        self, lower: float, peak: float, upper: float, *fourth: float, name: str | None = None
    ) -> None:
        self.corners, self.name = (lower, peak, upper, *fourth), name

    def check(self) -> None:
        if len(self.corners) > 4:
            raise InputError("a fuzzy number has three or four corners")
        check_rising(self.corners, "the fuzzy number")

    def cut(self, alpha: float = 0.0) -> tuple[float, float]:
        corners = self.corners
        return (1 - alpha) * corners[0] + alpha * corners[1], (1 - alpha) * corners[-1] + alpha * corners[-2]

    def __repr__(self) -> str:
        return f"Fuzzy({', '.join(f'{corner:.10g}' for corner in self.corners)})"


class Evidence(UncertainSet):
    """A Dempster-Shafer structure ``[(lower, upper, mass), ...]``; intervals may overlap or leave gaps."""

    kind = "evidence"

    def __init__(self, elements: Sequence[Sequence[float]], *, name: str | None = None) -> None:
        self.elements, self.name = elements, name

    def check(self) -> None:
        try:
            rows = [(lower, upper, mass) for lower, upper, mass in self.elements]
        except (TypeError, ValueError):
            raise InputError("evidence is a list of (lower, upper, mass)") from None
        for lower, upper, _ in rows:
            check_rising([lower, upper], "a focal element")
        check_masses([mass for _, _, mass in rows], "the masses")

    def table(self) -> np.ndarray:
        """Rows of lower, upper and mass, without the elements that have none."""
        rows = np.array(self.elements, dtype=float)
        return rows[rows[:, 2] > 0]

    def cut(self, alpha: float = 0.0) -> tuple[float, float]:
        rows = self.table()
        return float(rows[:, 0].min()), float(rows[:, 1].max())

    def nominal(self) -> float:
        rows = self.table()
        return float(rows[:, :2].mean(axis=1) @ rows[:, 2])

    def __repr__(self) -> str:
        return f"Evidence({[tuple(row) for row in self.table().tolist()]})"
