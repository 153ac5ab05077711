"""What the results of CalculiX or Abaqus leave out, and the deck has: the kinds of step, sets and axes."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from surrel import limits
from surrel.errors import suggest


def as_read(text: str) -> str:
    """CalculiX drops all blanks, and knows only capitals."""
    return "".join(text.split()).upper()


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    data: str


class InputDeck:
    """That of the job which wrote `results`. If it is not there, it has no steps and no sets."""

    def __init__(self, results: Path) -> None:
        self.path = results.with_suffix(".inp")

    def _text(self, path: Path, depth: int = 0) -> str:
        if depth > limits.NESTING or not path.is_file():
            return ""

        def included(match: re.Match[str]) -> str:
            return self._text(self.path.parent / match[1].strip().strip('"'), depth + 1)

        text = re.sub(r"\n[ \t]*\*\*.*", "", "\n" + path.read_text(encoding="latin-1"))
        return re.sub(rf"\n[ \t]*\* *{' *'.join('include')}[^\n=]*=(.*)", included, text, flags=re.I)

    @cached_property
    def _cards(self) -> list[_Card]:
        cards = []
        for card in re.split(r"\n[ \t]*\*", self._text(self.path))[1:]:
            line, _, data = card.partition("\n")
            keyword, *options = as_read(line).split(",")
            cards.append(_Card(keyword, dict(option.partition("=")[::2] for option in options), data))
        return cards

    def steps(self, *procedures: str) -> list[int]:
        """The numbers of the steps of these kinds, which are keywords without their blanks."""
        step, found = 0, []
        for card in self._cards:
            step += card.keyword == "STEP"
            if card.keyword in procedures:
                found.append(step)
        return found

    @property
    def asks_for_local_axes(self) -> bool:
        return any(c.keyword.endswith("PRINT") and c.options.get("GLOBAL") == "NO" for c in self._cards)

    def has(self, keyword: str, **options: str) -> bool:
        return any(c.keyword == keyword and options.items() <= c.options.items() for c in self._cards)

    def prints(self, variable: str) -> bool:
        """Whether it names this variable, such as U1, in a ``*NODE PRINT``."""
        requests = (re.split(r"[\s,]+", c.data.upper()) for c in self._cards if c.keyword == "NODEPRINT")
        return any(variable in names for names in requests)

    def nodes(self, name: str) -> set[int]:
        sets: dict[str, set[int]] = {}
        for card in self._cards:
            if card.keyword in ("NODE", "NSET") and "NSET" in card.options:
                sets.setdefault(card.options["NSET"], set()).update(list(_members(card, sets)))
        if as_read(name) not in sets:
            raise ValueError(f"{self.path.name} has no node set {name}. {suggest(name, sets)}".rstrip(". "))
        return sets[as_read(name)]


def _members(card: _Card, sets: dict[str, set[int]]) -> Iterator[int]:
    for line in card.data.splitlines():
        fields = [field for field in as_read(line).split(",") if field]
        if "GENERATE" in card.options and fields:
            first, last, stride = (int(field) for field in [*fields, "1"][:3])
            yield from range(first, last + 1, stride)
            continue
        for field in fields[:1] if card.keyword == "NODE" else fields:
            yield from [int(field)] if field.isdigit() else sets.get(field, ())
