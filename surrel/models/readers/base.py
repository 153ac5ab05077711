"""What all readers share: a value with its source, and the choice among several values."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.reading.text import decode

LOG = "stdout.log"
# Of a file that was searched in vain, so many lines from each end are shown, and so much of each.
_EXCERPT_LINES, _LINE_LENGTH = 10, 160

_PICKS: dict[str, Callable[[Array], Any]] = {
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
    "max": np.max,
    "min": np.min,
    "absmax": lambda values: np.abs(values).max(),
    "sum": lambda values: sum(values.tolist()),
    "mean": lambda values: sum(values.tolist()) / len(values),
    "all": lambda values: values,
}


@dataclass(frozen=True)
class Reading:
    value: Any
    source: Sequence[str]
    """Lines for `surrel check`: where the value was read, and what else was there."""
    doubt: str | None = None
    """Why it may not be the value that was meant, as it follows the word "it"."""


class Reader:
    file: str

    def __call__(self, folder: Path) -> Any:
        reading = self.read(Path(folder))
        if reading.doubt:
            warnings.warn(f"Check the output from {self.file}: it {reading.doubt}.", stacklevel=2)
        return reading.value

    def read(self, folder: Path) -> Reading:
        """The response, with a description of where it was found.

        Parameters
        ----------
        folder : Path
            That of a finished run.

        Returns
        -------
        Reading
            Its `value`, and its `source` as lines of text.
        """
        raise NotImplementedError


class NotFound(ValueError):
    """A file does not hold what was looked for. The `excerpt` shows what it does hold."""

    def __init__(self, message: str, file: str, text: str) -> None:
        super().__init__(message)
        lines = [line.rstrip()[:_LINE_LENGTH] for line in text.splitlines() if line.strip()]
        if len(lines) > 2 * _EXCERPT_LINES + 1:
            gap = f"… ({len(lines) - 2 * _EXCERPT_LINES} more lines)"
            lines = [*lines[:_EXCERPT_LINES], gap, *lines[-_EXCERPT_LINES:]]
        self.excerpt = "\n".join(["", f"{file} holds:", *lines]) if lines else None


def output_path(folder: Path, file: str) -> Path:
    """The file ``"stdout"`` is what the commands printed."""
    path = folder / (LOG if file == "stdout" and not (folder / file).exists() else file)
    if not path.is_file():
        raise ValueError(f"the solver wrote no file {file}")
    return path


def read_output(folder: Path, file: str) -> str:
    return decode(output_path(folder, file).read_bytes())


def needs(module: str, files: str, extra: str) -> None:
    """Without importing it, which is slow."""
    with contextlib.suppress(ModuleNotFoundError):
        if find_spec(module):
            return
    raise InputError(f"Reading {files} needs {module}: install surrel's extra '{extra}'.")


def check_choice(what: str, word: Any, choices: Any) -> None:
    if word not in list(choices):
        raise InputError(f"There is no {what} '{word}'. {suggest(word, choices)}")


def check_pick(pick: str | None, optional: bool = False) -> None:
    if not (optional and pick is None):
        check_choice("pick", pick, _PICKS)


def check_whole(least: int = 0, **numbers: Any) -> None:
    for name, number in numbers.items():
        if number is not None and (not isinstance(number, int | np.integer) or number < least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {number!r}.")


def picked(values: Any, pick: str | None, remedy: str = "") -> Any:
    """Without a `pick` there must be one value only. `remedy` says how else to get there."""
    values = np.asarray(values, dtype=float).ravel()
    if pick is None and len(values) != 1:
        raise ValueError(f'there are {len(values)} values. Give {remedy}a pick such as "absmax" or "all"')
    return np.asarray(_PICKS[pick or "first"](values)).tolist()


def place_of(values: Any, pick: str | None) -> int | None:
    """Which of the values is picked; None if all of them count."""
    values = np.ravel(values)
    match pick:
        case None | "first":
            return 0
        case "last":
            return len(values) - 1
        case "max" | "min" | "absmax":
            return int(np.argmax({"max": values, "min": -values, "absmax": np.abs(values)}[pick]))
    return None


def von_mises(stress: Array) -> Array:
    """From rows of three normal stresses followed by three shear stresses."""
    normal, shear = stress[:, :3], stress[:, 3:]
    return np.sqrt(((normal - np.roll(normal, 1, axis=1)) ** 2).sum(axis=1) / 2 + 3 * (shear**2).sum(axis=1))
