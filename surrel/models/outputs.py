"""Reading responses from the files that a solver leaves in its run folder.

A reader is any function of the folder's path. The file ``"stdout"`` is what the commands printed.
"""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from surrel.errors import InputError, suggest
from surrel.text import decode, parse_number

LOG = "stdout.log"
# A pattern such as [\d.E+-]+ must not cut 1.0D+7 short, nor one for C's numbers 0.57-104.
_EXPONENT = re.compile(r"(?<=[\d.])[eEdD][+-]?\d+|(?<=\d)[+-]\d{3}(?![\d.])")
# An overflow counts as a number, so that it fails the run instead of vanishing.
_NUMBER = re.compile(r"[+-]?(\.?\d|nan$|inf(inity)?$|\*{3,})", re.I)

_PICKS: dict[str, Callable[[list[float]], Any]] = {
    "max": max,
    "min": min,
    "absmax": lambda values: max(map(abs, values)),
    "sum": sum,
    "mean": lambda values: sum(values) / len(values),
    "all": list,
}


def _check_pick(pick: str) -> None:
    if pick not in (choices := ("first", "last", *_PICKS)):
        raise InputError(f"There is no pick '{pick}'. {suggest(pick, choices)}")


def _picked(texts: list[str], pick: str) -> Any:
    if pick in ("first", "last"):
        return parse_number(texts[0 if pick == "first" else -1])
    return _PICKS[pick]([parse_number(text) for text in texts])


def read_output(folder: Path, file: str) -> str:
    path = folder / (LOG if file == "stdout" and not (folder / file).exists() else file)
    if not path.is_file():
        raise ValueError(f"the solver wrote no file {file}")
    return decode(path.read_bytes())


@dataclass(frozen=True)
class Regex:
    """Reads a response from a solver's text output by a regular expression.

    Parameters
    ----------
    file : str
        Its name in the run folder. ``"stdout"`` is what the commands printed.
    pattern : str
        Its first group is the number. ``^`` and ``$`` match at each line.
    pick : {"first", "last", "max", "min", "absmax", "sum", "mean", "all"}, default "last"
        What to make of several values. "all" gives a time history.

    Returns
    -------
    float or list of float
        The response, when the reader is called with the path of a run folder.

    Examples
    --------
    >>> import pathlib, surrel as sr
    >>> _ = pathlib.Path("beam.out").write_text("tip deflection = 1.25D-2")
    >>> sr.Regex("beam.out", "deflection = (.+)")(pathlib.Path())
    0.0125
    """

    file: str
    pattern: str
    pick: str = "last"

    def __post_init__(self) -> None:
        _check_pick(self.pick)
        try:
            re.compile(self.pattern)
        except re.error as error:
            raise InputError(f"The regex '{self.pattern}' is not valid: {error}.") from None

    def __call__(self, folder: Path) -> Any:
        text, found = read_output(folder, self.file), []
        for match in re.finditer(self.pattern, text, re.MULTILINE):
            start, end = match.span(1 if match.re.groups else 0)
            rest = _EXPONENT.match(text, end) if re.fullmatch(r"[+-]?[\d.]+", text[start:end]) else None
            found.append(text[start:end] + (rest[0] if rest else ""))
        if not found:
            raise ValueError(f"nothing in {self.file} matches '{self.pattern}'")
        return _picked(found, self.pick)


@dataclass(frozen=True)
class Column:
    """Reads a response from a column of a table. Lines of text are skipped.

    Parameters
    ----------
    file : str
        Its name in the run folder. ``"stdout"`` is what the commands printed.
    column : str or int
        Its heading, or its position from 0.
    pick : {"first", "last", "max", "min", "absmax", "sum", "mean", "all"}, default "last"
        What to make of several values. "all" gives a time history.
    delimiter : str, optional
        What parts the cells; by default semicolons, commas or blanks.

    Returns
    -------
    float or list of float
        The response, when the reader is called with the path of a run folder.

    Examples
    --------
    >>> import pathlib, surrel as sr
    >>> _ = pathlib.Path("drift.csv").write_text("time,drift\\n0.1,0.02\\n0.2,-0.05\\n")
    >>> sr.Column("drift.csv", "drift", pick="absmax")(pathlib.Path())
    0.05
    """

    file: str
    column: int | str
    pick: str = "last"
    delimiter: str | None = None

    def __post_init__(self) -> None:
        _check_pick(self.pick)

    def __call__(self, folder: Path) -> Any:
        place, rows = self.column if isinstance(self.column, int) else None, []
        for line in read_output(folder, self.file).splitlines():
            bare = line.strip().lstrip("#%").strip()
            delimiter = self.delimiter or (";" if ";" in bare else None)
            parts = bare.split(delimiter) if delimiter else re.split(r"\s*,\s*|\s+", bare)
            cells = [cell.strip().strip('"') for cell in parts]
            if place is None:
                place = cells.index(str(self.column)) if self.column in cells else None
            elif bare == line.strip() and _mostly_numbers(cells):
                rows.append(cells)
        if place is None or not rows:
            raise ValueError(f"{self.file} has no numbers in column {self.column}")
        if _mostly_numbers([cells[0] for cells in rows]):  # then "Elapsed 3.2" is no row of the table
            rows = [cells for cells in rows if _NUMBER.match(cells[0])]
        if not all(-len(cells) <= place < len(cells) for cells in rows):
            raise ValueError(f"a row of {self.file} has no column {self.column}")
        return _picked([cells[place] for cells in rows], self.pick)


def _mostly_numbers(cells: list[str]) -> bool:
    return 2 * sum(bool(_NUMBER.match(cell)) for cell in cells) >= len(cells)


@dataclass(frozen=True)
class Json:
    """Reads a response from a JSON file.

    Parameters
    ----------
    file : str
        Its name in the run folder. ``"stdout"`` is what the commands printed.
    path : str
        The keys and positions that lead to a number, or a list of numbers, joined by dots.

    Returns
    -------
    float or list of float
        The response, when the reader is called with the path of a run folder.

    Examples
    --------
    >>> import pathlib, surrel as sr
    >>> _ = pathlib.Path("out.json").write_text('{"modes": [{"frequency": 23.5}]}')
    >>> sr.Json("out.json", "modes.0.frequency")(pathlib.Path())
    23.5
    """

    file: str
    path: str

    def __call__(self, folder: Path) -> Any:
        value = json.loads(read_output(folder, self.file))
        try:
            for key in self.path.split(".") if self.path else ():
                value = value[int(key) if isinstance(value, list) else key]
        except (KeyError, IndexError, TypeError, ValueError):
            raise ValueError(f"{self.file} has nothing at '{self.path}'") from None
        return (
            [parse_number(str(item)) for item in value]
            if isinstance(value, list)
            else parse_number(str(value))
        )
