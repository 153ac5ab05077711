"""What changes while an analysis makes its runs: a log that they write, or an input that someone edits."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from surrel.errors import SolverError, StoreError
from surrel.models.store import MemoryStore
from surrel.models.versions.manifest import Manifest, differing
from surrel.models.versions.matching import Version


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return (status := os.stat(path)).st_mtime_ns, status.st_size
    return None


class Watch:
    """A file that changes during the first run, and again during a later one, is taken for the runs' own."""

    def __init__(
        self, store: MemoryStore, version: Version, describe: Callable[[], Manifest], workers: int
    ) -> None:
        self._store, self._version, self._describe, self._workers = store, version, describe, workers
        files = {label: part.path for label, part in version.manifest.items() if part.path}
        self._stamps = {label: (path, _stamp(path)) for label, path in files.items()}
        self._runs, self._supposed_logs = 0, dict[str, tuple[int, int] | None]()
        self._edited_at: float | None = None

    def _touched(self) -> list[str]:
        return [
            label
            for label, (path, stamp) in self._stamps.items()
            if label not in self._version.written and _stamp(path) != stamp
        ]

    def after_run(self) -> None:
        self._runs += 1
        if self._runs == 1:
            logs = [label for label in self._touched() if not self._version.manifest[label].read_only]
            self._supposed_logs = {label: _stamp(self._stamps[label][0]) for label in logs}
            self._learn(logs)
        elif self._runs == self._workers + 1:  # so one has both begun and ended since
            logs_then = self._supposed_logs.items()
            idle = {label for label, stamp in logs_then if _stamp(self._stamps[label][0]) == stamp}
            if idle:
                self._remember(self._version.manifest, self._version.written - idle)

    def _remember(self, manifest: Manifest, written: frozenset[str]) -> None:
        self._version = Version(self._version.key, manifest, written)
        with suppress(StoreError):
            self._version.remember(self._store)

    def _learn(self, logs: list[str]) -> None:
        """Files that have appeared are the runs' own too, and so is whatever has changed in memory."""
        before, now = self._version.manifest, self._describe()
        changed = {label: now.get(label) or before[label] for label in differing(before, now)}
        appeared = [label for label, part in changed.items() if part.path and label not in before]
        in_memory = [label for label, part in changed.items() if not part.on_disk]
        if logs or in_memory or not self._version.written.issuperset(appeared):
            parts = {label: part for label, part in before.items() if label not in in_memory}
            parts |= {label: now[label] for label in in_memory if label in now}
            self._remember(parts, self._version.written.union(logs, appeared, in_memory))

    def refuse_edits(self) -> None:
        """So that the runs of two models are never mixed."""
        parts = self._version.manifest
        suspects = [s for s in self._touched() if parts[s].certain and (self._runs or parts[s].read_only)]
        now = self._describe() if suspects else {}
        for label in suspects:
            path = self._stamps[label][0]
            if label in now and now[label].is_same(parts[label]):  # only saved again
                self._stamps[label] = path, _stamp(path)
                continue
            self._edited_at = path.stat().st_ctime if path.exists() else None
            raise SolverError(
                f"{path} was changed during the analysis, which would mix the runs of two models. Undo the "
                "change to carry on with the earlier runs, or start again with the new model. If the runs "
                "write this file themselves, give it a name that ends in .log."
            )

    def close(self, made_runs: bool) -> None:
        if made_runs:
            if not self._runs:
                self.after_run()
            self._learn([])
            with suppress(SolverError):
                self.refuse_edits()
        if self._edited_at:  # which model they saw is not known
            with suppress(StoreError):
                self._store.set_aside_since(self._version.key, self._edited_at)
