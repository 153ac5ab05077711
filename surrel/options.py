"""The options that every method takes, checked and held together."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from surrel.errors import InputError, suggest
from surrel.inputs.sets import is_number

SURROGATES = ("gp", "pce", "pck")
ESTIMATORS = ("auto", "mc", "importance", "subset", "form", "sorm")

Progress = bool | Callable[[dict[str, Any]], None] | None


@dataclass(frozen=True)
class Settings:
    """The first six fields are the user's options, which `methods/shared_options.py` explains."""

    surrogate: Any
    tol: float
    max_calls: int | None
    estimator: str
    seed: int
    progress: Progress

    decide_at: float | None = None
    """A target pf. Refinement ends once it is certain on which side of it each quantity lies."""
    all_values: bool = False
    """The method asks about every value of the limit state, and not just its sign."""
    has_no_nominal_point: bool = False
    """The method varies the structure or its load, so failure in the middle of the ranges is no slip."""
    regions: int = 1
    """The separate parts of the limit state that the method asks about."""
    seeks_a_design: bool = False
    """The events that matter move as the surrogate improves."""

    @classmethod
    def checked(
        cls,
        surrogate: Any,
        tol: float,
        max_calls: int | None,
        estimator: str,
        seed: int | None,
        progress: Progress,
    ) -> "Settings":
        if isinstance(surrogate, str) and surrogate not in SURROGATES:
            raise InputError(f"There is no surrogate '{surrogate}'. {suggest(surrogate, SURROGATES)}")
        if estimator not in ESTIMATORS:
            raise InputError(f"There is no estimator '{estimator}'. {suggest(estimator, ESTIMATORS)}")
        if not (is_number(tol) and 0 < tol < 1):
            raise InputError(f"tol is a relative error between 0 and 1, such as 0.05; not {tol!r}.")
        if seed is None:
            seed = int(np.random.default_rng().integers(2**31))
        check_count("seed", seed, 0)
        if max_calls is not None:
            check_count("max_calls", max_calls, 0)
        return cls(surrogate, float(tol), max_calls, estimator, int(seed), progress)

    @property
    def uses_design_point(self) -> bool:
        return self.estimator in ("form", "sorm")

    @property
    def surrogate_name(self) -> str | None:
        if self.surrogate is None or isinstance(self.surrogate, str):
            return self.surrogate
        return type(self.surrogate).__name__


def check_count(name: str, value: Any, least: int, most: float = np.inf) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == np.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
