"""What was found on a structure in service, and what might be: readings, searches and proof loads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.sets.uncertain import is_number
from surrel.reading.tables import as_column

Formula = str | Callable[..., Any]


@dataclass(frozen=True, repr=False)
class Inspection:
    """What was found at one age: a reading, the outcome of a search, or a proof load that was survived.

    The structure is taken to have stood until then.

    Parameters
    ----------
    time : float
        The age at which it was made.
    quantity : str or function, optional
        For a reading: what was measured, of the inputs and the responses, such as ``"rate * age"``.
    measured : float or list of float, optional
        The reading, or several of that same quantity.
    noise : float, optional
        The standard deviation of one reading.
    detection : str or function, optional
        For a search: the chance that it finds a flaw, such as ``"1 - exp(-depth / 8)"``.
    found : bool, optional
        Whether it found one.
    survived : dict, optional
        For a proof test: the values of the loads, under which the limit state stayed above 0.
    at : dict, optional
        The values that inputs were known to have during a reading or a search, such as a test load. Other
        loads have a value drawn from their distribution.

    Attributes
    ----------
    kind : str
        "reading", "search" or "proof load".

    Examples
    --------
    >>> import surrel as sr
    >>> sr.Inspection(25, "rate * age", measured=1.2, noise=0.3)
    at age 25, rate * age was read as 1.2 ± 0.3
    >>> sr.Inspection(10, detection="1 - exp(-depth / 8)", found=False).kind
    'search'
    """

    time: float
    quantity: Formula | None = None
    measured: Any = None
    noise: float | None = None
    _: KW_ONLY
    detection: Formula | None = None
    found: bool | None = None
    survived: Mapping[str, Any] | None = None
    at: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not (is_number(self.time) and np.isfinite(self.time)):
            raise InputError(f"An inspection's time is the age at which it was made; not {self.time!r:.40}.")
        given = {key for key, value in vars(self).items() if value is not None} - {"time"}
        if given - {"at"} not in ({"quantity", "measured", "noise"}, {"detection", "found"}) and (
            given != {"survived"} or not self.survived
        ):
            raise InputError(
                f"The inspection at age {self.time:g} needs a quantity with measured and noise; or detection "
                'with found; or the loads that were survived, such as survived={"Q": 2500}.'
            )
        if self.found is not None and not isinstance(self.found, bool | np.bool_):
            raise InputError(f"The inspection at age {self.time:g}: found is true or false.")
        if self.quantity is not None:
            _check_noise(self.noise, f"The inspection at age {self.time:g}")
            if not len(self.readings) or not np.isfinite(self.readings).all():
                raise InputError(
                    f"The inspection at age {self.time:g}: measured is a number, or a list without gaps."
                )

    @property
    def kind(self) -> str:
        return "proof load" if self.survived else "reading" if self.detection is None else "search"

    @property
    def formula(self) -> Formula | None:
        """None for a proof load, which observes the limit state."""
        return self.detection if self.quantity is None else self.quantity

    @property
    def known(self) -> Mapping[str, Any]:
        return self.survived or self.at or {}

    @property
    def readings(self) -> Array:
        try:
            return np.array(measured := as_column(self.measured), dtype=float).reshape(np.size(measured))
        except (TypeError, ValueError):
            return np.zeros(0)

    def _miss(self, values: Array) -> Array:
        assert self.noise
        return (self.readings.mean() - values) * np.sqrt(len(self.readings)) / self.noise

    def log_likelihood(self, values: Array) -> Array:
        """Of what was found, given the values of its `formula`; it is at most 0."""
        if self.kind == "reading":
            return -np.square(self._miss(values).clip(-1e100, 1e100)) / 2
        chance = values > 0 if self.survived else values.clip(0, 1) if self.found else 1 - values.clip(0, 1)
        with np.errstate(divide="ignore"):
            return np.log(chance, dtype=float)

    def likeliest_in(self, low: Array, high: Array) -> Array:
        """The value in each range under which what was found is likeliest."""
        if self.kind == "reading":
            return np.clip(self.readings.mean(), low, high)
        return low if self.kind == "search" and not self.found else high

    def chance(self, values: Array, shares: Array) -> float:
        """Of this outcome, or of a reading as far out, among weighted values of its `formula`."""
        if self.kind != "reading":
            return float(shares @ np.exp(self.log_likelihood(values)))
        miss = self._miss(values)
        return float(2 * min(shares @ ndtr(miss), shares @ ndtr(-miss)))

    def __repr__(self) -> str:
        known = ", ".join(f"{name} = {np.round(value, 12).tolist()}" for name, value in self.known.items())
        if self.survived:
            return f"at age {self.time:g}, it survived {known}"
        what = (
            f"a search with the chance {label_of(self.formula)} found {'a flaw' if self.found else 'nothing'}"
        )
        if self.kind == "reading":
            readings, count = self.readings, len(self.readings)
            shown = f"{readings.mean():.4g}" + (f", the mean of {count} readings of" if count > 1 else "")
            what = f"{label_of(self.formula)} was read as {shown} ± {self.noise:g}"
        return f"at age {self.time:g}, {what}" + (f", with {known}" if known else "")


@dataclass(frozen=True)
class PlannedTest:
    """A test that could be made before deciding on a repair, for `value_of_information`.

    Parameters
    ----------
    quantity : str or function, optional
        What it measures, of the inputs and the responses, such as ``"log(R)"``.
    noise : float, optional
        The standard deviation of one reading.
    count : int, default 1
        So many readings of that same quantity are averaged.
    cost : float, default 0
        The price of the whole test, with all its readings.
    detection : str or function, optional
        For a search, in place of a quantity: the chance that it finds a flaw.
    time : float or list of float, optional
        On a problem with a `Time`: the ages to compare. By default, ten over the rest of the life.
    at : dict, optional
        The values that inputs will have during the test, such as a test load.

    Attributes
    ----------
    formula : str or function
        The `quantity`, or else the `detection`.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.PlannedTest("log(R)", noise=0.1, count=3, cost=2000).formula
    'log(R)'
    """

    quantity: Formula | None = None
    noise: float | None = None
    count: int = 1
    cost: float = 0.0
    _: KW_ONLY
    detection: Formula | None = None
    time: float | Sequence[float] | None = None
    at: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if (self.quantity is None) == (self.detection is None) or (self.detection and self.noise is not None):
            raise InputError("A planned test needs a quantity with its noise, or else a chance of detection.")
        if self.quantity is not None:
            _check_noise(self.noise, f"The test of {label_of(self.quantity)}")
        if not (is_number(self.count) and self.count >= 1 and self.count % 1 == 0):
            raise InputError(f"A test's count is a whole number of at least 1; not {self.count!r:.40}.")
        if not (is_number(self.cost) and 0 <= self.cost < np.inf):
            raise InputError(f"A test's cost is a number of at least 0; not {self.cost!r:.40}.")

    @property
    def formula(self) -> Formula:
        found = self.detection if self.quantity is None else self.quantity
        assert found is not None
        return found


def label_of(formula: Formula | None) -> str:
    return formula if isinstance(formula, str) else getattr(formula, "__name__", "a function")


def _check_noise(noise: Any, whose: str) -> None:
    if not (is_number(noise) and 0 < noise < np.inf):
        raise InputError(
            f"{whose}: noise is the standard deviation of one reading, above 0; not {noise!r:.40}."
        )
