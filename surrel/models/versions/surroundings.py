"""The other files in a study's folder. A model may read any of them in ways that cannot be seen."""

import os
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import psutil

from surrel.models.versions.files import is_litter, raw_digest
from surrel.models.versions.manifest import NEARBY, Manifest, Part, digest
from surrel.models.versions.observation import stamp

# A script may stand in a home folder. The files nearest to it are taken.
_MOST_FILES = 2000
# A larger file is known by its size and its time.
_HASHED_BYTES = 10_000_000
_FOR_PEOPLE = {".md", ".rst", ".html", ".pdf", ".png", ".jpg", ".svg", ".docx", ".pptx", ".ipynb"}
# These mark a folder of results, of runs, or of installed packages.
_NOT_THE_MODELS = {"results.json", "status.json", "problem.json", "runs.sqlite", "pyvenv.cfg", "conda-meta"}


def add_surroundings(manifest: Manifest, folder: Path, known: Collection[Path]) -> None:
    """`known` are the files and folders that are parts already, or that are known to be none."""
    known = {*known, *(part.path for part in manifest.values() if part.path)}
    unseen = {Path(os.path.abspath(getattr(sys.modules["__main__"], "__file__", ""))), *_being_written()}
    for path in islice(_files_in(Path(os.path.abspath(folder)), known), _MOST_FILES):
        name = path.relative_to(os.path.abspath(folder)).as_posix()
        with suppress(OSError):
            is_large = path.stat().st_size > _HASHED_BYTES
            digests = () if path in unseen else (digest(stamp(path)) if is_large else raw_digest(path),)
            manifest[f"{NEARBY} {name}"] = Part(name, digests, certain=False, on_disk=True, path=path)


def _being_written() -> list[Path]:
    """By this process, as its log is."""
    with suppress(psutil.Error):
        return [
            Path(file.path) for file in psutil.Process().open_files() if getattr(file, "mode", "r") != "r"
        ]
    return []


def _files_in(top: Path, known: Collection[Path]) -> Iterator[Path]:
    folders, visited = [top], set(top.resolve().parents) | {top.resolve()}
    for folder in islice(folders, _MOST_FILES):
        with suppress(OSError):
            paths = sorted(folder.iterdir())
            if folder != top and not _NOT_THE_MODELS.isdisjoint(path.name for path in paths):
                continue
            for path in paths:
                if (
                    path in known
                    or is_litter(path.name)
                    or path.name in _NOT_THE_MODELS
                    or path.name.endswith("-journal")
                ):
                    continue
                if path.is_dir():
                    target = path.resolve()
                    folders += [] if path.name.startswith(".") or target in visited else [path]
                    visited.add(target)
                elif path.is_file() and path.suffix.lower() not in _FOR_PEOPLE:
                    yield path
