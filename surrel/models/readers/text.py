"""Numbers in any text: by a regular expression, or by a path in JSON."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from surrel.errors import InputError
from surrel.models.readers.base import NotFound, Reader, Reading, check_pick, picked, place_of, read_output
from surrel.reading.text import parse_number

# A pattern such as [\d.E+-]+ must not cut 1.0D+7 short, nor one for C's numbers 0.57-104.
_EXPONENT = re.compile(r"(?<=[\d.])[eEdD][+-]?\d+|(?<=\d)[+-]\d{3}(?![\d.])")
# Of more matches, the first and last few are shown, and the one that is taken.
_MATCHES_SHOWN = 30
# A title stands at most so many lines above its table's first row.
_TITLE_LINES = 8


class Found(NamedTuple):
    line: int
    text: str


def reading_of(found: Sequence[Found], pick: str, file: str, text: str) -> Reading:
    """What `pick` makes of the numbers that were found in a text, with the line of each."""
    place: int | None = {"first": 0, "last": len(found) - 1}.get(pick)
    if place is None:
        numbers = [parse_number(each.text) for each in found]
        value, place = picked(numbers, pick), place_of(numbers, pick)
    else:  # the others need not be numbers
        value = parse_number(found[place].text)

    lines, half = text.split("\n"), _MATCHES_SHOWN // 2
    shown = [k for k in range(len(found)) if k < half or k >= len(found) - half or k == place]
    titles = {k: _title_above(lines, found[k].line) for k in shown} if len(found) > 1 else {}
    source = [f"{file}: " + (f"{pick} of {len(found)} matches" if len(found) > 1 else "one match")]
    for before, k in zip([-1, *shown], shown, strict=False):
        if k > before + 1:
            source.append(f"  … ({k - before - 1} more)")
        if titles.get(k) and titles[k] != titles.get(before):
            source.append(f"  under '{titles[k]}':")
        mark = "→" if k == place else " "
        source.append(
            f"{mark} line {found[k].line}: {found[k].text}  in '{_short(lines[found[k].line - 1])}'"
        )
    tables = {re.sub(r"[\d.+-]+", "", title) for title in titles.values() if title}
    doubt = f"matches in {len(tables)} different tables of {file}" if len(tables) > 1 else None
    return Reading(value, source, doubt)


def _short(line: str) -> str:
    return " ".join(line.split())[:80]


def _title_above(lines: Sequence[str], number: int) -> str:
    """Of a row of numbers, the first of the lines of words above its table."""

    def is_words(line: str) -> bool:
        return bool(re.match(r"\s*[^\s\d.+*-]", line))

    if is_words(lines[number - 1]):
        return ""
    last = next((k for k in range(number - 2, -1, -1) if is_words(lines[k])), None)
    if last is None:
        return ""
    first = last
    for k in range(last - 1, max(last - _TITLE_LINES, -1), -1):
        if lines[k].strip() and (not is_words(lines[k]) or re.search(r"\d\.\d+E.*\d\.\d+E", lines[k])):
            break
        first = k if lines[k].strip() else first
    return _short(lines[first])


@dataclass(frozen=True)
class Regex(Reader):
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
        check_pick(self.pick)
        try:
            re.compile(self.pattern)
        except re.error as error:
            raise InputError(f"The regex '{self.pattern}' is not valid: {error}.") from None

    def read(self, folder: Path) -> Reading:
        text, found = read_output(folder, self.file), list[Found]()
        line, counted_to = 1, 0
        for match in re.finditer(self.pattern, text, re.MULTILINE):
            start, end = match.span(1 if match.re.groups else 0)
            rest = _EXPONENT.match(text, end) if re.fullmatch(r"[+-]?[\d.]+", text[start:end]) else None
            line += text.count("\n", counted_to, counted_to := max(start, counted_to))
            found.append(Found(line, text[start:end] + (rest[0] if rest else "")))
        if not found:
            raise NotFound(f"nothing in {self.file} matches '{self.pattern}'", self.file, text)
        return reading_of(found, self.pick, self.file, text)


@dataclass(frozen=True)
class Json(Reader):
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

    def read(self, folder: Path) -> Reading:
        value = json.loads(text := read_output(folder, self.file))
        try:
            for key in self.path.split(".") if self.path else ():
                value = value[int(key) if isinstance(value, list) else key]
        except (KeyError, IndexError, TypeError, ValueError):
            raise NotFound(f"{self.file} has nothing at '{self.path}'", self.file, text) from None
        source = [f"{self.file}: at '{self.path}'"]
        if isinstance(value, list):
            return Reading([parse_number(str(item)) for item in value], source)
        return Reading(parse_number(str(value)), source)
