"""Finding the stored runs that belong to a model's manifest, and saying why the others do not."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count

from surrel.errors import StoreError, counted, listed
from surrel.models.store import MemoryStore
from surrel.models.versions.manifest import Changes, Manifest, as_json, digest, from_json

_NOTE = "version"
HOW_TO_ADOPT = (
    "If the results are the same, `surrel runs adopt`, or the problem's adopt_runs(), takes them over."
)


@dataclass(frozen=True)
class Version:
    """A state of the model. Those that are known to give the same results share the `key` of their runs."""

    key: str
    manifest: Manifest
    written: frozenset[str] = frozenset()
    """The labels of the parts that the runs themselves change."""

    def remember(self, store: MemoryStore) -> None:
        parts = as_json(self.manifest)
        entry = {"runs": self.key, "parts": parts, "written": sorted(self.written)}
        store.set_note(_NOTE, digest(self.key, parts), entry)


def versions(store: MemoryStore) -> list[Version]:
    """The last used first."""
    entries = reversed(store.notes(_NOTE).values())
    return [Version(e["runs"], from_json(e["parts"]), frozenset(e["written"])) for e in entries]


def merge(store: MemoryStore, key: str, into: str) -> None:
    """Join the runs of two versions that have proved to be one model."""
    store.move(key, into)
    for name, entry in store.notes(_NOTE).items():
        if entry["runs"] == key:
            store.set_note(_NOTE, name, {**entry, "runs": into})


@dataclass(frozen=True)
class SetAside:
    """The runs of another version of the model."""

    key: str
    runs: int
    seconds: float
    cause: str

    def __str__(self) -> str:
        cost = f" ({_duration(self.seconds)} of solver time)" if self.seconds >= 1 else ""
        verb = "is" if self.runs == 1 else "are"
        return f"{counted(self.runs, 'stored run')}{cost} {verb} set aside, as {self.cause}."


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 3600 else f"{seconds / 3600:.1f} h"


def has_changed(names: Sequence[str]) -> str:
    return f"{listed(names, most=4)} {'has' if len(names) == 1 else 'have'} changed"


@dataclass(frozen=True)
class StoreMatch:
    """How the model, as it is now, stands to a store."""

    store: MemoryStore
    version: Version
    unused_key: str
    """For its runs, should the stored ones prove wrong."""
    doubts: list[str] = field(default_factory=list)
    """Parts that have changed, and may or may not matter."""
    is_of_format_1: bool = False

    @classmethod
    def of(cls, store: MemoryStore, manifest: Manifest, released_key: Callable[[], str]) -> "StoreMatch":
        known = versions(store)
        claimed = {version.key for version in known}
        unused = next(key for n in count() if (key := digest(as_json(manifest), n)) not in claimed)
        compared = [(old, Changes.between(old.manifest, manifest, _written(known, old.key))) for old in known]
        alike = [(old, changes.possible) for old, changes in compared if not changes.certain]
        for old, doubts in sorted(alike, key=lambda pair: bool(pair[1])):
            # A part that cannot be seen from here stays as it was last seen.
            parts = {label: p if p.digests else old.manifest.get(label, p) for label, p in manifest.items()}
            has_runs = any(not run.failed for run in store.runs(old.key)) if doubts else True
            version = Version(old.key, parts, _written(known, old.key))
            return cls(store, version, unused, doubts if has_runs else [])
        if (unclaimed := set(store.counts()) - claimed) and (key := released_key()) in unclaimed:
            doubts = _edited_since(manifest, store.last_ended(key))
            return cls(store, Version(key, manifest), unused, doubts, is_of_format_1=True)
        return cls(store, Version(unused, manifest), unused)

    @property
    def key(self) -> str:
        return self.version.key

    def claim(self) -> None:
        """Record that the runs are this version's, unless that is in doubt."""
        if not self.doubts:
            with suppress(StoreError):  # a store that cannot be written can still be read
                self.version.remember(self.store)

    def after_a_repeat(self, agrees: bool) -> "StoreMatch":
        if agrees:
            return replace(self, doubts=[])
        version = replace(self.version, key=self.unused_key)
        return replace(self, version=version, doubts=[], is_of_format_1=False)

    def loss(self) -> str | None:
        """What to tell the user, for as long as the version before has more runs than this one."""
        last = next(iter(self.set_aside()), None)
        has_more = last and last.runs > sum(not run.failed for run in self.store.runs(self.key))
        return f"{last} {HOW_TO_ADOPT}" if has_more else None

    def set_aside(self) -> list[SetAside]:
        """The last used first."""
        known, found = versions(self.store), []
        for key in dict.fromkeys([*(version.key for version in known), *reversed(self.store.counts())]):
            if key != self.key and (runs := [run for run in self.store.runs(key) if not run.failed]):
                seconds = sum(run.seconds for run in runs)
                found.append(SetAside(key, len(runs), seconds, self._cause(key, known)))
        return found

    def _cause(self, key: str, known: Sequence[Version]) -> str:
        old = next((version for version in known if version.key == key), None)
        if old is None:
            return "the model has changed; the earlier surrel that made them did not record its parts"
        changes = Changes.between(old.manifest, self.version.manifest, _written(known, key))
        names = changes.certain or changes.possible
        return has_changed(names) if names else "a repeated run gave another result"


def _written(known: Sequence[Version], key: str) -> frozenset[str]:
    return next(version.written for version in known if version.key == key)


def _edited_since(manifest: Manifest, time: float) -> list[str]:
    files = {part.unseen_in_format_1 for part in manifest.values() if part.unseen_in_format_1}
    return sorted(str(file) for file in files if file.exists() and file.stat().st_mtime > time)
