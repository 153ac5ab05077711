"""Finding the stored runs that belong to a model's manifest, and saying why the others do not."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import count
from typing import Any

from surrel.errors import StoreError, counted, listed
from surrel.models.record_files import OF_A_RECORD
from surrel.models.store import MemoryStore
from surrel.models.versions.manifest import (
    NEARBY,
    OPENED,
    Changes,
    Manifest,
    as_json,
    digest,
    first_change,
    from_json,
    names_of,
)

Describe = Callable[[Mapping[str, bool]], Manifest]
"""From the files that runs have been seen to open, to all parts of the model as it now is."""

_NOTE, _RANKS = "version", "ranks"
DISAGREEING = "-imported"
"""Ends the key of the imported runs that a model does not reproduce."""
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
    opened: Mapping[str, bool] = field(default_factory=dict)
    """The files that its runs were seen to use, and whether they certainly read each."""

    def remember(self, store: MemoryStore) -> None:
        parts = as_json(self.manifest)
        entry = {"runs": self.key, "parts": parts, "written": sorted(self.written), "opened": self.opened}
        # A new state of what often changes replaces the last one.
        lasting = _lasting(self.manifest, self.written)
        name = digest(self.key, [(k, p) for k, p in lasting.items() if not k.startswith((OPENED, NEARBY))])
        store.set_note(_NOTE, name, entry)


def _lasting(manifest: Manifest, written: frozenset[str]) -> dict[str, Any]:
    return as_json(
        {k: part for k, part in manifest.items() if k not in written and (part.certain or part.on_disk)}
    )


def versions(store: MemoryStore) -> list[Version]:
    """The last used first."""
    entries = reversed(store.notes(_NOTE).values())
    return [
        Version(e["runs"], from_json(e["parts"]), frozenset(e["written"]), e.get("opened", {}))
        for e in entries
    ]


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
    describe: Describe
    version: Version
    unused_key: str
    """For its runs, should the stored ones prove wrong."""
    changed: Manifest = field(default_factory=dict)
    """Parts that have changed, and may or may not matter."""
    is_of_format_1: bool = False
    alternatives: Sequence["StoreMatch"] = ()
    """With other runs, which may be the right ones instead."""
    last_seen: Manifest | None = None
    rank: int | None = None
    """That of the model among several which may share the store."""

    @classmethod
    def of(cls, store: MemoryStore, describe: Describe, released_key: Callable[[], str]) -> "StoreMatch":
        known, described = versions(store), cache(lambda opened: describe(dict(opened)))
        manifest, claimed, alike = described(()), {version.key for version in known}, []
        for old in (old for old in known if old.opened == _newest(known, old.key).opened):
            now, written = described(tuple(old.opened.items())), _newest(known, old.key).written
            if not (changes := Changes.between(old.manifest, now, written)).certain:
                # A part that cannot be seen from here stays as it was last seen.
                parts = {label: p if p.digests else old.manifest.get(label, p) for label, p in now.items()}
                written |= _changed_among_the_runs(changes.possible, store, old.key)
                alike.append((Version(old.key, parts, written, old.opened), changes.possible, old.manifest))
        # It stays the same while a repeat writes its logs, so that one which outlives its driver is found.
        passing = frozenset().union(*(version.written for version, *_ in alike))
        unused = next(key for n in count() if (key := digest(_lasting(manifest, passing), n)) not in claimed)
        matches: dict[str, StoreMatch] = {}
        for version, changed, last_seen in sorted(alike, key=lambda each: len(each[1])):
            changed = changed if changed and _successes(store, version.key) else {}
            matches.setdefault(
                version.key, cls(store, describe, version, unused, changed, last_seen=last_seen)
            )
        if matches:
            best, *others = matches.values()
            return replace(best, alternatives=[other for other in others if _successes(store, other.key)])
        if (unclaimed := set(store.counts()) - claimed) and (key := released_key()) in unclaimed:
            changed = _edited_since(manifest, store.last_ended(key))
            return cls(store, describe, Version(key, manifest), unused, changed, is_of_format_1=True)
        return cls(store, describe, Version(unused, manifest), unused).with_a_spare_key()

    def with_a_spare_key(self) -> "StoreMatch":
        return replace(self, unused_key=digest(self.key))

    @property
    def key(self) -> str:
        return self.version.key

    @property
    def doubts(self) -> list[str]:
        return names_of(self.changed)

    @property
    def is_in_doubt(self) -> bool:
        """Whether the model is known to use something that has changed."""
        return any(not label.startswith(NEARBY) for label in self.changed)

    @property
    def changed_at(self) -> float | None:
        return first_change(self.changed.values())

    def claim(self) -> None:
        """Record that the runs are this version's; if that is in doubt, only what they write."""
        if manifest := self.last_seen if self.changed else self.version.manifest:
            with suppress(StoreError):  # a store that cannot be written can still be read
                replace(self.version, manifest=manifest).remember(self.store)
                if self.rank is not None and self.store.notes(_RANKS).get(self.key, 0) != self.rank:
                    self.store.set_note(_RANKS, self.key, self.rank)

    def after_a_repeat(self, agrees: bool) -> "StoreMatch":
        if agrees:
            return replace(self, changed={})
        return StoreMatch(
            self.store, self.describe, replace(self.version, key=self.unused_key), "", rank=self.rank
        ).with_a_spare_key()

    def loss(self) -> str | None:
        """What to tell the user, for as long as the version before has more runs than this one."""
        last = next((other for other in self.set_aside() if not other.key.endswith(DISAGREEING)), None)
        has_more = last and last.runs > _successes(self.store, self.key)
        return f"{last} {HOW_TO_ADOPT}" if has_more else None

    def set_aside(self) -> list[SetAside]:
        """The last used first."""
        known, found = versions(self.store), []
        ranks = self.store.notes(_RANKS)
        rank = ranks.get(self.key, 0) if self.rank is None else self.rank
        for key in dict.fromkeys([*(version.key for version in known), *reversed(self.store.counts())]):
            is_a_version = key != self.key and ranks.get(key, 0) == rank and OF_A_RECORD not in key
            if is_a_version and (runs := [run for run in self.store.runs(key) if not run.failed]):
                seconds = sum(run.seconds for run in runs)
                found.append(SetAside(key, len(runs), seconds, self._cause(key, known)))
        return found

    def _cause(self, key: str, known: Sequence[Version]) -> str:
        old = next((version for version in known if version.key == key), None)
        if key.endswith(DISAGREEING):
            return "they were imported, and disagree with the model"
        if old is None:
            return "the model has changed; the earlier surrel that made them did not record its parts"
        now = self.describe(old.opened) if old.opened != self.version.opened else self.version.manifest
        changes = Changes.between(old.manifest, now, old.written)
        names = names_of(changes.certain or changes.possible)
        return has_changed(names) if names else "a repeated run gave another result"


def _newest(known: Sequence[Version], key: str) -> Version:
    return next(version for version in known if version.key == key)


def _successes(store: MemoryStore, key: str) -> int:
    return sum(not run.failed for run in store.runs(key))


def _changed_among_the_runs(changed: Manifest, store: MemoryStore, key: str) -> set[str]:
    """A driver that was killed did not live to note that its runs write these."""
    ended = store.last_ended(key) if changed else 0.0
    return {
        label
        for label, part in changed.items()
        if not part.certain and (first_change([part]) or ended) < ended
    }


def _edited_since(manifest: Manifest, time: float) -> Manifest:
    return {
        label: replace(part, shown=str(file))
        for label, part in manifest.items()
        if (file := part.unseen_in_format_1) and file.exists() and file.stat().st_mtime > time
    }
