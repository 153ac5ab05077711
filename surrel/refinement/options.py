"""The options that every method takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypedDict

import numpy as np

from surrel.errors import InputError, suggest
from surrel.inputs.sets import is_number

SURROGATES = ("gp", "pce", "pck")
ESTIMATORS = ("auto", "mc", "importance", "subset", "form", "sorm")


class Options(TypedDict, total=False):
    """See `Settings` for the meaning and default of each."""

    surrogate: Any
    tol: float
    max_calls: int | None
    estimator: str
    seed: int | None
    progress: bool | Callable[[dict[str, Any]], None] | None


@dataclass(frozen=True)
class Settings:
    surrogate: Any = "gp"
    """"gp", "pce", "pck", a regressor with ``predict(return_std=True)``, or None for the model itself."""
    tol: float = 0.05
    """The relative half-width of the 95% interval that every reported probability must reach."""
    max_calls: int | None = None
    """New model runs at most."""
    estimator: str = "auto"
    seed: int = 0
    progress: Any = False
    """True shows progress on the terminal; a function is called with each step of the history."""

    decide_at: float | None = None
    """Not an option: a target pf. Refinement ends once it is certain on which side each quantity lies."""
    all_values: bool = False
    """Not an option: the method asks about every value of the limit state, and not just its sign."""

    @classmethod
    def of(cls, options: Options) -> "Settings":
        known = list(Options.__annotations__)
        for name in options:
            if name not in known:
                raise InputError(f"There is no option '{name}'. {suggest(name, known)}")
        settings = cls(**options)  # type: ignore[arg-type]
        if settings.seed is None:
            settings = replace(settings, seed=int(np.random.default_rng().integers(2**31)))
        settings._check()
        return replace(settings, seed=int(settings.seed), tol=float(settings.tol))

    def _check(self) -> None:
        if isinstance(self.surrogate, str) and self.surrogate not in SURROGATES:
            raise InputError(
                f"There is no surrogate '{self.surrogate}'. {suggest(self.surrogate, SURROGATES)}"
            )
        if self.estimator not in ESTIMATORS:
            raise InputError(
                f"There is no estimator '{self.estimator}'. {suggest(self.estimator, ESTIMATORS)}"
            )
        if not (is_number(self.tol) and 0 < self.tol < 1):
            raise InputError(f"tol is a relative error between 0 and 1, such as 0.05; not {self.tol!r}.")
        check_count("seed", self.seed, 0)
        if self.max_calls is not None:
            check_count("max_calls", self.max_calls, 0)

    @property
    def first_order(self) -> bool:
        return self.estimator in ("form", "sorm")

    @property
    def surrogate_name(self) -> str | None:
        plain = self.surrogate is None or isinstance(self.surrogate, str)
        return self.surrogate if plain else type(self.surrogate).__name__


def check_count(name: str, value: Any, least: int, most: float = np.inf) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == np.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
