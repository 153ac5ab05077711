"""Fixed but unknown values that are known only to lie in sets."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from surrel.errors import InputError
from surrel.reading.frames import as_rows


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
        """The α-cut: the values whose membership is at least `alpha`.

        Parameters
        ----------
        alpha : float, default 0.0
            From 0, which gives all possible values, to 1. Only a fuzzy number narrows.

        Returns
        -------
        tuple of float
            The least and the greatest.
        """
        raise NotImplementedError

    def nominal(self) -> float:
        return sum(self.cut(1.0)) / 2


class Interval(UncertainSet):
    """One fixed but unknown value, of which only a range is known.

    It can stand for an input, a parameter or a correlation. No value in it counts as likelier than another,
    and `pbox_bounds` finds the best and the worst.

    Parameters
    ----------
    lower, upper : float
        The ends of the range.
    name : str, optional
        Uses with the same name are one shared parameter. Without a name, each use is a parameter of its own.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    lower, upper : float
        As given.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.Problem({"R": sr.Normal(mean=sr.Interval(45, 55), std=10)}, "R - 20").parameters
    ['R.mean']
    """

    kind = "interval"

    def __init__(
        self, lower: float, upper: float, *, name: str | None = None, unit: str = "", description: str = ""
    ) -> None:
        self.lower, self.upper, self.name = lower, upper, name
        self.unit, self.description = unit, description

    def check(self) -> None:
        check_rising([self.lower, self.upper], "the interval")

    def cut(self, alpha: float = 0.0) -> tuple[float, float]:
        return self.lower, self.upper

    def __repr__(self) -> str:
        return f"Interval({self.lower:.10g}, {self.upper:.10g})"


class Design(Interval):
    """A value that the engineer chooses, such as a thickness. It can stand for an input or a parameter.

    `design` finds its best value, and `sweep` tries several. For other methods, fix it by `with_parameters`.

    Parameters
    ----------
    lower, upper : float
        The range to choose from. The model must run throughout it. Or, in their place, one list: the sizes
        of a catalogue, as in ``Design([6, 8, 10])``. As an input, it then reaches the model in no other size.
    name : str, optional
        What results and the cost call it; by default its place, such as ``"t"`` or ``"t.mean"``. Uses with
        the same name are one variable.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    lower, upper : float
        As given, or the least and the greatest size.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.Problem({"t": sr.Normal(sr.Design(8, 20, name="nominal"), 0.3)}, "t - 9").parameters
    ['nominal']
    """

    kind = "design"

    def __init__(
        self, lower: Any, upper: Any = None, *, name: str | None = None, unit: str = "", description: str = ""
    ) -> None:
        self.only: tuple[float, ...] = ()
        if upper is None:
            if np.ndim(lower) != 1 or not len(lower) or not all(map(is_number, lower)):
                raise InputError(
                    f"Design takes a lower and an upper end, or a list of sizes; not {lower!r:.40}."
                )
            self.only = tuple(np.unique(lower).tolist())
            lower, upper = self.only[0], self.only[-1]
        super().__init__(lower, upper, name=name, unit=unit, description=description)

    def check(self) -> None:
        check_rising([self.lower, self.upper], "the design's range")
        if self.lower == self.upper:
            raise InputError("the design's range leaves no choice; widen it, or give a number")

    def __repr__(self) -> str:
        return f"Design({list(self.only)})" if self.only else f"Design({self.lower:.10g}, {self.upper:.10g})"


class Swept(Interval):
    """The range of a sweep. If it `is_discrete`, the model gets no values but these."""

    def __init__(self, values: Any, is_discrete: bool, name: str | None = None) -> None:
        super().__init__(float(min(values)), float(max(values)), name=name)
        self.only = tuple(np.unique(values).tolist()) if is_discrete else ()


class Fuzzy(UncertainSet):
    """A fuzzy number: a range that narrows from all possible values to the most plausible.

    It can stand for an input, a parameter or a correlation, and is for `fuzzy_probability`.

    Parameters
    ----------
    lower, peak, upper : float
        The corners of a triangular membership function, which is 0 at the ends and 1 at the peak.
    *fourth : float
        With a fourth corner it is a trapezoid, which is 1 between the second and the third.
    name : str, optional
        Uses with the same name are one shared parameter. Without a name, each use is a parameter of its own.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    corners : tuple of float
        As given.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.Fuzzy(45, 50, 55).cut(0.5)
    (47.5, 52.5)
    """

    kind = "fuzzy"

    def __init__(
        self,
        lower: float,
        peak: float,
        upper: float,
        *fourth: float,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        self.corners, self.name = (lower, peak, upper, *fourth), name
        self.unit, self.description = unit, description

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
    """A Dempster-Shafer structure: ranges for one fixed value, each with a share of the evidence.

    It can stand for an input, a parameter or a correlation, and is for `evidence_bounds`.

    Parameters
    ----------
    elements : list of (lower, upper, mass)
        The focal elements. They may overlap or leave gaps, and their masses sum to 1.
    name : str, optional
        Uses with the same name are one shared parameter. Without a name, each use is a parameter of its own.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    elements : list
        As given.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.Evidence([(200, 220, 0.4), (210, 250, 0.6)]).cut()
    (200.0, 250.0)
    """

    kind = "evidence"

    def __init__(
        self,
        elements: Sequence[Sequence[float]],
        *,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        self.elements, self.name = as_rows(elements), name
        self.unit, self.description = unit, description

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
