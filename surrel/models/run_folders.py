"""Numbered folders with the decks of runs that someone else makes, and with their outputs once they have."""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from surrel.errors import InputError, StoreError
from surrel.models import job
from surrel.models.readers.fatal import GaveUp
from surrel.models.run import Run, point_key, with_lists
from surrel.models.solver import ExternalSolver
from surrel.models.versions.manifest import digest
from surrel.models.versions.references import without_comments

DESCRIPTION = "surrel-run.json"


@dataclass(frozen=True)
class Folder:
    path: Path
    run: Run
    """As it was asked for."""
    decks: str
    """A digest of the files that it was given."""

    def has_been_run(self) -> bool:
        """Whether anything was written after the decks."""
        made = (self.path / DESCRIPTION).stat().st_mtime_ns
        return any(path.stat().st_mtime_ns > made for path in self.path.iterdir())

    def signature(self) -> str:
        """It changes when the solver writes."""
        files = sorted(path for path in self.path.rglob("*") if path.is_file())
        return digest([(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in files])


@dataclass(frozen=True)
class RunFolders:
    root: Path
    solver: ExternalSolver
    """It has the templates and the readers, and is never run."""
    finished: str | None
    """A file that a folder has only once its run has ended."""

    def _all(self) -> Iterator[Folder]:
        for path in sorted(self.root.glob(f"*/{DESCRIPTION}")):
            try:
                noted = json.loads(path.read_bytes())
                yield Folder(path.parent, Run(noted["inputs"], purpose=noted["purpose"]), noted["decks"])
            except (OSError, ValueError, KeyError, TypeError):
                raise StoreError(f"{path} is damaged. Restore it, or move its folder away.") from None

    def current(self) -> list[tuple[str, Folder]]:
        """With their points, those whose decks are what the templates give today. Two may share a point."""
        found = []
        for folder in self._all():
            with suppress(InputError, KeyError):  # the templates may have gained an input, or lost a record
                if folder.decks == self._digest(self.solver.files_for(folder.run.inputs)):
                    found.append((point_key(folder.run.inputs), folder))
        return found

    def _digest(self, files: dict[str, bytes]) -> str:
        """A new comment in a template leaves the folders as they are."""
        texts = {name: content.decode("latin-1") for name, content in sorted(files.items())}
        return digest(
            self.solver.version, [(n, without_comments(t, n, "\0", False)) for n, t in texts.items()]
        )

    def write(self, runs: Sequence[Run], first_free: int) -> list[Folder]:
        """A point that has a folder keeps it."""
        folders = dict(self.current())
        taken = [int(path.name) for path in self.root.glob("*") if path.name.isdecimal()]
        number = max(first_free - 1, *taken, 0)
        for run in (run for run in runs if point_key(run.inputs) not in folders):
            number, files = number + 1, self.solver.files_for(run.inputs)
            folder = Folder(self.root / f"{number:04}", run, self._digest(files))
            noted = {"inputs": with_lists(run.inputs), "purpose": run.purpose, "decks": folder.decks}
            draft = self.root / ".draft"  # a watcher must not see half a deck
            try:
                shutil.rmtree(draft, ignore_errors=True)
                job.write_files(draft, files | {DESCRIPTION: json.dumps(noted).encode()})
                for name in self.solver.executables:
                    (draft / name).chmod(0o755)
                draft.rename(folder.path)
            except OSError as error:
                raise StoreError(
                    f"Cannot write {folder.path}: {error.strerror}. The runs are kept."
                ) from None
            folders[point_key(run.inputs)] = folder
        return [folders[point_key(run.inputs)] for run in runs]

    def outcome(self, folder: Folder, was_read: bool) -> tuple[bool, dict[str, Any]]:
        """Whether it has a run's outcome; and its responses, or what stands in their way.

        Once it `was_read`, outputs that are missing have been cleared away, and that is no failure.
        """
        if self.finished and not (folder.path / self.finished).exists():
            return False, {"error": f"it has no file {self.finished}"}
        found = job.read_outputs(folder.path, self.solver.outputs)
        found.pop("searched", None)
        cause = found.pop("cause", None)
        return bool(self.finished and not was_read) or cause is None or isinstance(cause, GaveUp), found
