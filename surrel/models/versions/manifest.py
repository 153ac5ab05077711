"""The parts that a model's results depend on, and how two lists of them differ."""

import hashlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any


def digest(*parts: Any) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(hashlib.sha256(part if isinstance(part, bytes) else repr(part).encode()).digest())
    return hashed.hexdigest()[:16]


@dataclass(frozen=True)
class Part:
    shown: str
    """What to call it in a message."""
    digests: tuple[str, ...]
    """Of forms that mean the same, so that one in common is enough. Empty if it cannot be seen from here."""
    certain: bool = True
    """A change makes another model. Otherwise it only may, and a repeated run decides."""
    on_disk: bool = False
    path: Path | None = None
    """Of a file that the runs open for themselves, and so may write to, or find edited."""
    read_only: bool = False
    """The runs are known not to write it."""
    unseen_in_format_1: Path | None = None
    """The file that it comes from, if `released` would not notice a change."""

    def is_same(self, other: "Part") -> bool:
        return not (self.digests and other.digests) or not set(self.digests).isdisjoint(other.digests)


Manifest = dict[str, Part]
"""By labels that say how each part is reached, and that survive a move of the model's folder."""
KIND = "kind"
"""The label of a part that every model has, so that models of two kinds never share their runs."""
OPENED, NEARBY = "opened", "nearby"
"""How the labels start of the files that runs were seen to open, and of the others in the study's folder."""
NOTHING_OPENED: Mapping[str, bool] = MappingProxyType({})


def first_change(parts: Iterable[Part]) -> float | None:
    """When the first of these files was last changed."""
    return min(
        (part.path.stat().st_ctime for part in parts if part.path and part.path.exists()), default=None
    )


def as_json(manifest: Manifest) -> dict[str, Any]:
    return {label: [p.shown, p.digests, p.certain, p.on_disk] for label, p in sorted(manifest.items())}


def from_json(stored: dict[str, Any]) -> Manifest:
    return {label: Part(shown, tuple(digests), *flags) for label, (shown, digests, *flags) in stored.items()}


@dataclass(frozen=True)
class Changes:
    """The parts that differ."""

    certain: Manifest
    possible: Manifest

    @classmethod
    def between(cls, old: Manifest, new: Manifest, written: Collection[str] = ()) -> "Changes":
        """`written` labels what the runs themselves change, such as a cache. An edit to it may still matter.

        A part that only one side has is no certain change: whatever refers to it is a part too.
        """
        changed = {label: new.get(label) or old[label] for label in differing(old, new)}
        on_both_sides = (old.keys() & new.keys()).difference(written)
        certain = {label: part for label, part in changed.items() if part.certain and label in on_both_sides}
        return cls(certain, {label: part for label, part in changed.items() if label not in certain})


def names_of(parts: Manifest) -> list[str]:
    return [*dict.fromkeys(part.shown for part in parts.values())]


def differing(old: Manifest, new: Manifest) -> list[str]:
    return [
        label for label in new | old if not (label in old and label in new and old[label].is_same(new[label]))
    ]
