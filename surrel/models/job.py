"""One solver run in a fresh folder. A job carries all its files, so a worker needs no shared disk."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from surrel.errors import StoreError
from surrel.models import cluster, operating_system, supervisor
from surrel.models.readers.base import LOG, NotFound, Reader, Reading
from surrel.models.run import Run, named_responses, outcome, with_lists
from surrel.models.versions.observation import observing
from surrel.reading.text import decode

PYTHON = "<python>"
"""Stands in a command for the interpreter of whichever machine makes the run."""

_BANNER_BYTES = 4000
_VERSION = re.compile(r"(?:[^\W\d][\w/+-]* ){0,3}\b(?i:version|release)\b:? +v?\d[\w.-]*")

Readers = Mapping[str, Callable[[Path], Any]]
Sources = Mapping[str, tuple[Sequence[str], str | None]]
"""For each output, the `source` and the `doubt` of its reading."""


class CutShort(StoreError):
    """A run was ended from outside, which says nothing about its inputs."""


@dataclass(frozen=True)
class SolverRun(Run):
    sources: Sources = field(default_factory=dict, compare=False)
    version: str = field(default="", compare=False)
    """What the log says of the solver's version."""
    files: Mapping[str, bytes] | None = field(default=None, compare=False)
    """Of a run on another machine, those that are to be kept."""


@dataclass(frozen=True)
class Job:
    run: Run
    fingerprint: str
    commands: list[list[str]]
    files: Mapping[str, bytes]
    executables: frozenset[str]
    readers: Readers
    env: Mapping[str, str]
    path: tuple[str, ...]
    """Folders that come first on the PATH."""
    timeout: float | None
    folder: Path | None
    """Where the driver can find the run again; None on a remote worker."""
    keep_all: bool
    owner: dict[str, Any]
    ignores_exit_code: bool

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
            return replace(run, files=files)

    def _run_in(self, folder: Path) -> SolverRun:
        env = cluster.solver_threads() | operating_system.environment(with_path(self.env, self.path))
        try:
            write_files(folder, self.files)
            for name in self.executables:
                (folder / name).chmod(0o755)
            write_files(folder, {supervisor.JOB: json.dumps(self._description(folder, env)).encode()})
        except (OSError, ValueError) as error:
            shutil.rmtree(folder, ignore_errors=True)
            raise StoreError(_not_made(folder, getattr(error, "strerror", error))) from None
        watcher = subprocess.run(
            [sys.executable, "-P", supervisor.__file__, str(folder)],
            stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE,
            env={**os.environ, supervisor.ENV: json.dumps(env)}, **operating_system.detached(),
        )  # fmt: skip
        run = collect(folder, self.run, self.readers)
        if run is None:
            shutil.rmtree(folder, ignore_errors=True)
            raise CutShort(
                _not_made(folder, "".join(decode(watcher.stderr).splitlines()[-1:]) or "it was called off")
            )
        return run

    def _description(self, folder: Path, env: Mapping[str, str]) -> dict[str, Any]:
        commands = [[word.replace(PYTHON, sys.executable) for word in words] for words in self.commands]
        return {
            "commands": [operating_system.launchable(words, env, folder) for words in commands],
            "programs": [words[0] for words in commands],
            "timeout": self.timeout, "log": LOG, "bound": self.folder is None or not self.owner["recovers"],
            "fingerprint": self.fingerprint, "inputs": with_lists(self.run.inputs),
            "purpose": self.run.purpose,
            "owner": self.owner, "ignores_exit_code": self.ignores_exit_code,
        }  # fmt: skip


def with_path(env: Mapping[str, str], first: tuple[str, ...]) -> dict[str, str]:
    path = os.pathsep.join([*first, operating_system.variable(env, "PATH")])
    return {**env, "PATH": path} if first else dict(env)


def _not_made(folder: Path, cause: object) -> str:
    return f"The run in {folder} could not be made: {cause}. Start again; finished runs are kept."


def call_off_here(run_ids: Collection[str]) -> None:
    """End those of the runs that are under way on this remote worker."""
    for run_id in run_ids:
        for folder in Path(tempfile.gettempdir()).glob(f"surrel-*/{run_id}"):
            (folder / supervisor.STOP).touch()


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def collect(folder: Path, run: Run, readers: Readers) -> SolverRun | None:
    """The run that ended in `folder`; None if it was cut short, which says nothing about its inputs."""
    try:
        status = json.loads(operating_system.patiently((folder / supervisor.STATUS).read_bytes))
    except (OSError, ValueError):
        return None
    with observing() as uses:
        result = {"error": status["error"]} if status["error"] else read_outputs(folder, readers)
    result.pop("cause", None)
    uses.read = {
        path: certain for path, certain in uses.read.items() if not Path(path).is_relative_to(folder)
    }
    if "error" in result:
        log = _end_of_log(folder)
        if "No space left on device" in log or shutil.disk_usage(folder).free < 100_000:
            raise StoreError(_not_made(folder, "the disk is full"))
        # The file that was searched in vain tells more than the log does.
        result["error"] += result.pop("searched", None) or (f"\nThe log ends:\n{log}" if log else "")
    return SolverRun(
        run.inputs,
        **result,
        version=_version_in_log(folder),
        purpose=run.purpose,
        seconds=status["seconds"],
        id=run.id,
        uses=uses,
    )


def _fatal_message(folder: Path) -> str | None:
    """CalculiX can give up, and still exit with 0. If a script starts it again, the last start counts."""
    message = None
    with contextlib.suppress(OSError), (folder / LOG).open("rb") as log:
        is_calculix = False
        for line in log:
            if line.startswith(b"CalculiX Version"):
                is_calculix, message = True, None
            elif is_calculix and not message and line.lstrip().startswith(b"*ERROR"):
                message = f"CalculiX reported {decode(line).strip()}"
    return message


def read_outputs(folder: Path, readers: Readers) -> dict[str, Any]:
    """The `responses` with their `sources`; or the `error`, with its `cause` if a reader raised one."""
    if message := _fatal_message(folder):
        return {"error": message}
    responses, sources = dict[str, Any](), {}
    for name, reader in readers.items():
        try:
            value = operating_system.patiently(
                partial(reader.read if isinstance(reader, Reader) else reader, folder)
            )
            if isinstance(value, Reading):
                value, sources[name] = value.value, (value.source, value.doubt)
            responses |= named_responses({name: value})
        except NotFound as error:
            return {"error": f"output '{name}': {error}", "searched": error.excerpt, "cause": error}
        except Exception as error:
            return {"error": f"output '{name}': {error}", "cause": error}
    return {**outcome(responses), "sources": sources}


def _version_in_log(folder: Path) -> str:
    """Solvers print it in their first lines, as in "CalculiX Version 2.20, Copyright"."""
    with contextlib.suppress(OSError), (folder / LOG).open("rb") as log:
        if found := _VERSION.search(decode(log.read(_BANNER_BYTES))):
            return " ".join(found[0].split())
    return ""


def _end_of_log(folder: Path) -> str:
    with contextlib.suppress(OSError), (folder / LOG).open("rb") as log:
        log.seek(max(log.seek(0, os.SEEK_END) - 2000, 0))
        return "\n".join([line for line in decode(log.read()).splitlines() if line.strip()][-15:])
    return ""


def this_process() -> dict[str, Any]:
    return {"host": socket.gethostname(), "pid": os.getpid(), "started": psutil.Process().create_time()}


def is_local(owner: Mapping[str, Any]) -> bool:
    return owner["host"] == socket.gethostname()


def is_running(owner: Mapping[str, Any]) -> bool:
    """Whether this machine has that process."""
    try:
        process = psutil.Process(owner["pid"])
        return abs(process.create_time() - owner["started"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def is_alive(owner: Mapping[str, Any]) -> bool:
    """Whether the process may still be at work; one on another machine is taken to be."""
    return not is_local(owner) or is_running(owner)


def seconds_since_the_end(folder: Path) -> float | None:
    with contextlib.suppress(OSError):
        return time.time() - (folder / supervisor.STATUS).stat().st_mtime
    return None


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
