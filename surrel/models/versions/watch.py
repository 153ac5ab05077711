"""What changes while an analysis makes its runs: a log that they write, or an input that someone edits."""

import os
import time
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from surrel.errors import StoreError
from surrel.models.run import Run
from surrel.models.store import MemoryStore
from surrel.models.versions.manifest import NEARBY, OPENED, Part, differing
from surrel.models.versions.matching import Describe, Version
from surrel.models.versions.observation import MOST_FILES, stamp


class Watch:
    """Keeps the version up to date with the files that the runs open, and with those that they write.

    Where writing cannot be seen, a file that changes during the first run and during a later one is taken
    for the runs' own. Relative names start from `folder`.
    """

    def __init__(
        self,
        store: MemoryStore,
        version: Version,
        describe: Describe,
        folder: Path | None,
        workers: int,
        records: Collection[Path] = (),
    ) -> None:
        self.version, self.started = version, time.time()
        self._store, self._describe, self._folder, self._workers = store, describe, folder, workers
        self._stamps = {part.path: stamp(part.path) for part in version.manifest.values() if part.path}
        self._own = {p.path for label, p in version.manifest.items() if p.path and label in version.written}
        self._records = records
        self._runs, self._supposed_logs = 0, dict[Path, object]()

    def _touched(self, parts: Iterable[Part]) -> list[Part]:
        return [
            p for p in parts if p.path and p.path not in self._own and stamp(p.path) != self._stamps[p.path]
        ]

    def after(self, runs: Sequence[Run]) -> None:
        self._runs += 1
        opened, own = dict(self.version.opened), set(self._own)
        for uses in (run.uses for run in runs if run.uses):
            for path, certain in uses.read.items() if self._folder else ():
                if len(opened) < MOST_FILES and Path(path) not in self._records:
                    opened.setdefault(self._name_of(Path(path)), certain)
            self._own |= {
                path for path in map(Path, uses.written) if path in self._stamps or str(path) in uses.read
            }
        if self._runs == 1:
            touched = self._touched(self.version.manifest.values())
            self._supposed_logs = {p.path: stamp(p.path) for p in touched if p.path and not p.read_only}
            self._own.update(self._supposed_logs)
        elif self._runs == self._workers + 1:  # so one has both begun and ended since
            self._own -= {path for path, then in self._supposed_logs.items() if stamp(path) == then}
        if self._runs == 1 or opened != self.version.opened or own != self._own:
            self.version = replace(self.version, opened=opened)
            self.record()

    def _name_of(self, path: Path) -> str:
        folder = os.path.abspath(self._folder or "")
        return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()

    def edited(self, certain_only: bool) -> list[Part]:
        """The files that have changed, and are not known to be the runs' own."""
        before = self.version.manifest
        touched = self._touched(part for part in before.values() if part.certain or not certain_only)
        labels = differing(before, self._describe(self.version.opened)) if touched else []
        edited = [before[label] for label in labels if before.get(label) in touched]
        for path in {part.path for part in touched} - {part.path for part in edited}:
            if path:  # only saved again
                self._stamps[path] = stamp(path)
        return edited

    def accept(self, parts: Collection[Part]) -> None:
        """Their changes have proved harmless."""
        self._own.update(part.path for part in parts if part.path)
        self.record()

    def record(self) -> None:
        """Files that have appeared are the runs' own too, and so is whatever has changed in memory."""
        parts, now = dict(self.version.manifest), self._describe(self.version.opened)
        paths, in_memory = {part.path for part in now.values()}, set()
        for label in differing(parts, now):
            part, is_new = now.get(label) or parts[label], label not in parts
            if not part.on_disk:
                in_memory.add(label)
            elif part.path and is_new and part.path not in self._stamps:
                self._stamps[part.path] = stamp(part.path)
                self._own |= set() if label.startswith(OPENED) else {part.path}
            elif label not in now and (
                part.path in self._own or (label.startswith(NEARBY) and part.path in paths)
            ):
                pass  # it is gone, or is now known to be opened
            elif not is_new and part.path not in self._own:
                continue
            parts.pop(label, None)
            parts |= {label: part} if label in now else {}
        written = {label for label in self.version.written if label in parts and not parts[label].path}
        written |= in_memory | {label for label, part in parts.items() if part.path in self._own}
        self.version = replace(self.version, manifest=parts, written=frozenset(written))
        with suppress(StoreError):
            self.version.remember(self._store)
