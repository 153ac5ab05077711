"""What a Nastran ``.f06`` file leaves out, and its deck or its echo has: sets, and the axes of nodes."""

import re
from functools import cached_property
from pathlib import Path

from surrel import limits
from surrel.errors import suggest
from surrel.models.readers.fatal import text_of
from surrel.models.versions.references import included

SUFFIXES = (".bdf", ".dat", ".nas", ".blk")
_ECHOED_CARD = re.compile(r"^ +\d+- +((?:GRID|GRDSET)\b.*)", re.M)
_OUTPUT_AXES_FIELD = 6


def fields(card: str) -> list[str]:
    """Of one card with its continuation, in free, small or large fields."""
    first, *more = card.expandtabs(8).splitlines()
    is_large = "*" in first[:8].partition(",")[0]
    found = [first[:8].partition(",")[0]]
    for line in [first, *more]:
        width, count = (16, 4) if is_large else (8, 8)
        cells = line.split(",")[1:] if "," in line else [line[k : k + width] for k in range(8, 72, width)]
        found += (cells + [""] * count)[:count]
    return [cell.strip() for cell in found]


class NastranDeck:
    """That of the job which wrote `results`, whose `printed` text echoes the case control."""

    def __init__(self, results: Path, printed: str) -> None:
        self.results, self.printed = results, printed
        echo = re.search(r"^.? *\d* *BEGIN +BULK", printed, re.M)
        self.control = (
            re.sub(r"^ +\d+ {3,}|\$.*|^[01].*", "", printed[: echo.start()], flags=re.M) if echo else ""
        )

    def _text(self, path: Path, depth: int = 0) -> str:
        text = re.sub(r"\$.*", "", text_of(path)) if depth <= limits.NESTING else ""
        return "\n".join([text, *(self._text(self.results.parent / n, depth + 1) for n in included(text))])

    @cached_property
    def _grids(self) -> list[list[str]]:
        decks = [p for p in self.results.parent.glob("*.*") if p.suffix.lower() in SUFFIXES]
        own = [path for path in decks if path.stem.lower() == self.results.stem.lower()]
        text = "\n".join(map(self._text, own or (decks if len(decks) == 1 else [])))
        cards = re.findall(r"^(?:GRID\*.*(?:\n+\*.*)?|(?:GRID|GRDSET)\b.*)", text, re.M | re.I)
        return [*map(fields, cards or _ECHOED_CARD.findall(self.printed))]

    @property
    def has_grids(self) -> bool:
        return bool(self._grids)

    def turned_nodes(self) -> set[int]:
        """Those whose results are not in the basic axes."""
        axes = {
            card[1] if card[0].upper() != "GRDSET" else "": card[_OUTPUT_AXES_FIELD] for card in self._grids
        }
        default = axes.pop("", "")
        return {int(node) for node, own in axes.items() if node.isdigit() and (own or default).strip("0")}

    def members(self, name: str, of: str) -> set[int]:
        sets = re.findall(r"^ *SET +(\d+) *=((?:.*,\s*\n)*.*)", self.control, re.M | re.I)
        if len(found := {items for number, items in sets if number == name}) != 1:
            choices = suggest(name, [number for number, _ in sets]).rstrip(". ")
            raise ValueError(
                f"the case control has {'more than one' if found else 'no'} SET {name}. {choices}"
            )
        items = re.sub(r" +THRU +", ":", found.pop().upper()).replace(",", " ").split()
        if odd := [item for item in items if not re.fullmatch(r"\d+(:\d+)?", item)]:
            raise ValueError(f"SET {name} has '{odd[0]}', and this reader takes only numbers and THRU")
        ends = ([*map(int, item.split(":"))] for item in items)
        return {number for span in ends for number in range(span[0], span[-1] + 1)}
