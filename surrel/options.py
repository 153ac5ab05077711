"""The options that every method takes, checked and held together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from surrel.errors import InputError, suggest
from surrel.inputs.sets.uncertain import is_number

SURROGATES = ("gp", "pce", "pck")
ESTIMATORS = ("auto", "mc", "importance", "subset", "form", "sorm")
LEARNING_FUNCTIONS = ("sur", "u", "eff")
EXPLORATIONS = ("thorough", "quick")

LearningFunction = str | Callable[[Any, Any], Any]
Progress = bool | Callable[[dict[str, Any]], None] | None


@dataclass(frozen=True)
class Settings:
    """The user's options, which `methods/shared_options.py` explains."""

    surrogate: Any
    tol: float
    max_calls: int | None
    estimator: str
    seed: int
    progress: Progress
    learning_function: LearningFunction
    exploration: str

    is_enough: Callable[[Sequence[Any]], bool] | None = None
    """Given the quantities, whether they serve as they are. By default each must be within `tol`."""
    cost_spent: float = 0.0
    """By earlier steps of the same analysis, which share its `max_cost`."""

    @classmethod
    def checked(
        cls,
        surrogate: Any,
        tol: float,
        max_calls: int | None,
        estimator: str,
        seed: int | None,
        progress: Progress,
        learning_function: LearningFunction,
        exploration: str,
    ) -> "Settings":
        if isinstance(surrogate, str) and surrogate not in SURROGATES:
            raise InputError(
                f"There is no surrogate '{surrogate}'. {suggest(surrogate, SURROGATES)} "
                "For the model itself, give None."
            )
        for name, value, choices in (
            ("estimator", estimator, ESTIMATORS),
            (
                "learning_function",
                "sur" if callable(learning_function) else learning_function,
                LEARNING_FUNCTIONS,
            ),
            ("exploration", exploration, EXPLORATIONS),
        ):
            if not isinstance(value, str) or value not in choices:
                raise InputError(f"There is no {name} '{value}'. {suggest(value, choices)}")
        if not (is_number(tol) and 0 < tol < 1):
            raise InputError(f"tol is a relative error between 0 and 1, such as 0.05; not {tol!r}.")
        if seed is None:
            seed = int(np.random.default_rng().integers(2**31))
        check_count("seed", seed, 0)
        if max_calls is not None:
            check_count("max_calls", max_calls, 0)
        return cls(
            surrogate, float(tol), max_calls, estimator, int(seed), progress, learning_function, exploration
        )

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
