"""What CalculiX's results leave out, and its deck has: the kind of each step, and the nodes of each set."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from surrel import limits
from surrel.errors import suggest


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
        return re.sub(r"\n[ \t]*\*include[^\n=]*=(.*)", included, text, flags=re.I)

    @cached_property
    def _cards(self) -> list[_Card]:
        cards = []
        for card in re.split(r"\n[ \t]*\*", self._text(self.path))[1:]:
            line, _, data = card.partition("\n")
            keyword, *options = "".join(line.split()).upper().split(",")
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

    def nodes(self, name: str) -> set[int]:
        sets: dict[str, set[int]] = {}
        for card in self._cards:
            if card.keyword in ("NODE", "NSET") and "NSET" in card.options:
                sets.setdefault(card.options["NSET"], set()).update(list(_members(card, sets)))
        if name.upper() not in sets:
            raise ValueError(f"{self.path.name} has no node set {name}. {suggest(name, sets)}".rstrip(". "))
        return sets[name.upper()]


def _members(card: _Card, sets: dict[str, set[int]]) -> Iterator[int]:
    for line in card.data.upper().splitlines():
        fields = [field.strip() for field in line.split(",") if field.strip()]
        if "GENERATE" in card.options and fields:
            first, last, stride = (int(field) for field in [*fields, "1"][:3])
            yield from range(first, last + 1, stride)
            continue
        for field in fields[:1] if card.keyword == "NODE" else fields:
            yield from [int(field)] if field.isdigit() else sets.get(field, ())
