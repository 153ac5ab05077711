"""Errors of the user's making, and the wording they share."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class SurrelError(Exception):
    """Something the user can put right; the message says how."""


class InputError(SurrelError, ValueError):
    """An input, option, study or data table cannot be used as given."""


class SolverError(SurrelError):
    """The model does not fit the inputs, or its runs fail."""


class StoreError(SurrelError):
    """A run store or saved file cannot be read or written."""


class RunsPending(SurrelError):
    """A by-hand model waits for the runs listed in the file at ``path``."""

    def __init__(self, message: str, path: Path) -> None:
        super().__init__(message)
        self.path = path


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that names the choice nearest to a misspelt word, or all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.55):
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    listed = list(by_lower.values())
    return f"Choose from: {', '.join(listed[:30])}{', …' * (len(listed) > 30)}." if listed else ""
