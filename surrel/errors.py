"""Errors of the user's making, and the wording they share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path


class SurrelError(Exception):
    """The base of all errors that the user can put right.

    Attributes
    ----------
    args : tuple
        The message, which names the cause and the remedy.

    Examples
    --------
    >>> import surrel as sr
    >>> try:
    ...     sr.Problem({"R": sr.Normal(50, -1)}, "R")
    ... except sr.SurrelError as error:
    ...     print(error)
    Input 'R': std must be above 0, but can be -1.
    """


class InputError(SurrelError, ValueError):
    """An input, option, study or data table cannot be used as given. It is also a ValueError.

    Attributes
    ----------
    args : tuple
        The message, which names the cause and the remedy.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.pbox_bounds(sr.Problem({"R": sr.Normal(50, 10)}, "R"), max_call=50)
    Traceback (most recent call last):
    surrel.errors.InputError: There is no option 'max_call'. Did you mean 'max_calls'?
    """


class SolverError(SurrelError):
    """The model does not fit the inputs, or its runs fail.

    Attributes
    ----------
    args : tuple
        The message, which names the cause and the remedy.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.Problem({"load": sr.Normal(50, 10)}, lambda loads: 90 - loads)
    Traceback (most recent call last):
    surrel.errors.SolverError: The model's argument 'loads' is not an input. Did you mean 'load'?
    """


class StoreError(SurrelError):
    """A run store or a saved file cannot be read or written.

    Attributes
    ----------
    args : tuple
        The message, which names the cause and the remedy.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.load_results("missing.json")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    surrel.errors.StoreError: missing.json cannot be read as surrel's results: ...
    """


class RunsPending(SurrelError):
    """A `ByHand` model waits for runs. Make them, import them, and repeat the analysis.

    Parameters
    ----------
    message : str
        What to do next.
    path : Path
        The table of the runs that are needed.

    Attributes
    ----------
    path : Path
        As given.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"load": sr.Normal(10, 1)}, sr.ByHand(["stress"], "runs"), "15 - stress")
    >>> try:
    ...     sr.failure_probability(problem)
    ... except sr.RunsPending as pending:
    ...     print(pending.path.name)
    pending.csv
    """

    def __init__(self, message: str, path: Path) -> None:
        super().__init__(message)
        self.path = path


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that names the choice nearest to a misspelt word, or all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.55):
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    return f"Choose from: {listed(list(by_lower.values()), most=30)}." if by_lower else ""


def listed(words: Sequence[str], most: int) -> str:
    return ", ".join([*words[:most], "…"] if len(words) > most else words)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def as_sentence(error: Exception) -> str:
    """An error's message with one full stop, unless it ends in a question."""
    message = str(error)
    return message if message.endswith("?") else f"{message.rstrip('.')}."
