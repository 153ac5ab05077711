"""Solvers give up, and exit with 0. What they say of it stands in a file beside the results."""

import re
from pathlib import Path

from surrel.reading.text import decode

_MESSAGE_LINES = 3


class GaveUp(ValueError):
    """As opposed to a file that is missing or cut short, which may yet be written."""


def text_of(path: Path) -> str:
    """Nothing, if it is not there."""
    return decode(path.read_bytes()) if path.is_file() else ""


def refuse_fatal(solver: str, file: str, text: str, pattern: str) -> None:
    """The `pattern` matches at the start of a line."""
    if found := re.search(f"^(?:{pattern}).*(?:\n.*){{0,{_MESSAGE_LINES - 1}}}", text, re.M):
        raise GaveUp(f"{solver} gave up, and {file} says: {' '.join(found[0].split())}")


def refuse_unfinished(file: str, text: str, last_words: str) -> None:
    if not re.search(last_words, text):
        raise ValueError(f"{file} is cut short: the solver did not come to its end")
