"""Records as a model gets them. The runs of one that is a file belong to its content."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from surrel.errors import InputError, SolverError, StoreError, counted
from surrel.inputs.records import Label, Records
from surrel.models.run import Inputs
from surrel.models.store import MemoryStore

_NOTE = "records"
OF_A_RECORD = " record "
"""Follows a model's key in that of the runs which an earlier content of a record gave."""


class Suite:
    """The input `name`. Paths start from `folder`, unless the records have their own."""

    def __init__(self, name: str, records: Records, folder: Path) -> None:
        self.name, self.records = name, records
        paths = {
            label: Path(os.path.abspath((records.folder or folder) / label))
            for label in records.labels
            if isinstance(label, str) and "\0" not in label
        }
        self.files: dict[Label, Path] = {label: path for label, path in paths.items() if os.path.isfile(path)}
        are_paths = records.folder or any(isinstance(item, os.PathLike) for item in records.items.values())
        if (self.files or are_paths) and (missing := [label for label in paths if label not in self.files]):
            raise InputError(f"Input '{name}': the record {paths[missing[0]]} is no file. Check its path.")

    @cached_property
    def digests(self) -> dict[Label, str]:
        return {label: _digest(self._read(label)) for label in self.files}

    def _read(self, label: Label) -> bytes:
        try:
            return self.files[label].read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read the record {self.files[label]}: {error.strerror}.") from None

    def content(self, label: Label) -> bytes:
        if _digest(content := self._read(label)) != self.digests[label]:
            raise SolverError(
                f"The record {label} was changed during the analysis. Start again: the runs of the other "
                "records are kept."
            )
        return content

    def for_a_function(self, inputs: Inputs) -> Inputs:
        """With the item in place of its label, or a column of them."""
        if self.name not in inputs:
            return inputs
        if np.ndim(labels := inputs[self.name]):
            return {**inputs, self.name: np.array([*map(self._item, labels.tolist())])}
        if labels in self.files:
            self.content(labels)
        return {**inputs, self.name: self._item(labels)}

    def _item(self, label: Label) -> Any:
        if label in self.files and self.records.folder:
            return str(self.files[label])
        return self.records.items.get(label, label)

    def for_a_solver(self, inputs: Inputs) -> tuple[Inputs, Mapping[str, bytes]]:
        """With a file's name in the run folder; and the file."""
        if (label := inputs.get(self.name)) not in self.files:
            return inputs, {}
        path = Path(label)
        name = path.name if path.is_absolute() or ".." in path.parts else path.as_posix()
        return {**inputs, self.name: name}, {name: self.content(label)}

    def edited(self, store: MemoryStore) -> dict[Label, str]:
        """The records whose stored runs are of another content, with the digest of that."""
        noted = store.notes(_NOTE)
        return {k: noted[str(k)] for k, now in self.digests.items() if noted.get(str(k), now) != now}

    def sort_out(self, store: MemoryStore) -> list[str]:
        """Move the runs of edited records aside, and back if an edit is undone. Says what it did."""
        notes, keys = [], [key for key in store.counts() if OF_A_RECORD not in key]
        for label, before in self.edited(store).items():
            moved = 0
            for key in keys:
                runs = [run.id for run in store.runs(key) if run.inputs.get(self.name) == label]
                store.move(key, self._aside(key, label, before), runs)
                moved += len(runs)
            # In this order, an interrupt leaves runs aside, and never old ones in use.
            store.set_note(_NOTE, str(label), self.digests[label])
            if moved:
                notes.append(
                    f"The record {label} has changed, so its {counted(moved, 'stored run')} are set aside."
                )
        noted = store.notes(_NOTE)
        stored = store.counts()
        with suppress(StoreError):  # a store that cannot be written can still be read
            for label, now in self.digests.items():
                if str(label) not in noted:
                    store.set_note(_NOTE, str(label), now)
                for key in {key.partition(OF_A_RECORD)[0] for key in stored}:
                    if (aside := self._aside(key, label, now)) in stored:
                        store.move(aside, key)
        return notes

    @staticmethod
    def _aside(key: str, label: Label, digest: str) -> str:
        return f"{key}{OF_A_RECORD}{label} {digest}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
