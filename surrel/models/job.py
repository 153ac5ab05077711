"""One solver run in a fresh folder. A job carries all its files, so a worker needs no shared disk."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import psutil

from surrel.errors import StoreError
from surrel.models import supervisor
from surrel.models.outputs import LOG
from surrel.models.run import Run, named_responses, outcome
from surrel.text import decode

PYTHON = "<python>"
"""Stands in a command for the interpreter of whichever machine makes the run."""

Readers = Mapping[str, Callable[[Path], Any]]


@dataclass(frozen=True)
class RemoteRun(Run):
    """A run from another machine, with those of its files that are to be kept."""

    files: Mapping[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    run: Run
    fingerprint: str
    commands: list[list[str]]
    files: Mapping[str, bytes]
    executables: frozenset[str]
    readers: Readers
    env: Mapping[str, str]
    timeout: float | None
    folder: Path | None
    """Where the driver can find the run again; None on a remote worker."""
    keep_all: bool
    owner: dict[str, Any]

    def __call__(self) -> Run:
        if self.folder:
            return self._run_in(self.folder)
        with tempfile.TemporaryDirectory(prefix="surrel-", ignore_cleanup_errors=True) as scratch:
            run = self._run_in(folder := Path(scratch) / self.run.id)
            kept = (
                [path for path in folder.rglob("*") if path.is_file()] if run.failed or self.keep_all else []
            )
            files = {
                p.relative_to(folder).as_posix(): p.read_bytes() for p in kept if p.stat().st_size < 50e6
            }
            return RemoteRun(**vars(run), files=files)

    def _run_in(self, folder: Path) -> Run:
        description = {
            "commands": [[word.replace(PYTHON, sys.executable) for word in words] for words in self.commands],
            "timeout": self.timeout, "log": LOG, "bound": self.folder is None or not self.owner["recovers"],
            "fingerprint": self.fingerprint, "inputs": self.run.inputs, "purpose": self.run.purpose,
            "owner": self.owner,
        }  # fmt: skip
        try:
            write_files(folder, {supervisor.JOB: json.dumps(description).encode(), **self.files})
            for name in self.executables:
                (folder / name).chmod(0o755)
        except OSError as error:
            shutil.rmtree(folder, ignore_errors=True)
            raise _no_room(folder, error.strerror) from None
        watcher = subprocess.run(
            [sys.executable, "-P", supervisor.__file__, str(folder)],
            stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE,
            env={**os.environ, supervisor.ENV: json.dumps(self.env)}, start_new_session=True,
        )  # fmt: skip
        run = collect(folder, self.run, self.readers)
        if run is None:
            shutil.rmtree(folder, ignore_errors=True)
            raise _no_room(folder, "".join(decode(watcher.stderr).splitlines()[-1:]) or "it was called off")
        return run


def _no_room(folder: Path, cause: str | None) -> StoreError:
    return StoreError(f"The run in {folder} could not be made: {cause}. Start again; finished runs are kept.")


def call_off_here(run_ids: Collection[str]) -> None:
    """End those of the runs that are under way on this remote worker."""
    for run_id in run_ids:
        for folder in Path(tempfile.gettempdir()).glob(f"surrel-*/{run_id}"):
            (folder / supervisor.STOP).touch()


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def collect(folder: Path, run: Run, readers: Readers) -> Run | None:
    """The run that ended in `folder`; None if it was cut short, which says nothing about its inputs."""
    try:
        status = json.loads((folder / supervisor.STATUS).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    result = {"error": status["error"]} if status["error"] else _read(folder, readers)
    if "error" in result:
        log = _end_of_log(folder)
        if "No space left on device" in log or shutil.disk_usage(folder).free < 100_000:
            raise _no_room(folder, "the disk is full")
        result["error"] += f"\nThe log ends:\n{log}" if log else ""
    return replace(run, **result, seconds=status["seconds"])


def _read(folder: Path, readers: Readers) -> dict[str, Any]:
    responses: dict[str, Any] = {}
    for name, reader in readers.items():
        try:
            responses |= named_responses({name: reader(folder)})
        except Exception as error:
            return {"error": f"output '{name}': {error}"}
    return outcome(responses)


def _end_of_log(folder: Path) -> str:
    with contextlib.suppress(OSError), (folder / LOG).open("rb") as log:
        log.seek(max(log.seek(0, os.SEEK_END) - 2000, 0))
        return "\n".join([line for line in decode(log.read()).splitlines() if line.strip()][-15:])
    return ""


def this_process() -> dict[str, Any]:
    return {"host": socket.gethostname(), "pid": os.getpid(), "started": psutil.Process().create_time()}


def is_alive(owner: Mapping[str, Any]) -> bool:
    """Whether the process may still be at work; one on another machine is taken to be."""
    if owner["host"] != socket.gethostname():
        return True
    try:
        process = psutil.Process(owner["pid"])
        return abs(process.create_time() - owner["started"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def is_supervised(folder: Path) -> bool:
    return any(
        len(words := process.info["cmdline"] or []) > 2 and words[-1].endswith(folder.name)
        and words[-2].endswith("supervisor.py")
        for process in psutil.process_iter(["cmdline"])
    )  # fmt: skip


def jobs_in(work: Path) -> dict[Path, dict[str, Any]]:
    """The description of each run folder that has not been put away yet."""
    found = {}
    for path in sorted(work.glob(f"*/{supervisor.JOB}")):
        with contextlib.suppress(OSError, ValueError):
            found[path.parent] = json.loads(path.read_text(encoding="utf-8"))
    return found
