"""What Python code is seen to open and to start, through an audit hook. It sees nothing of compiled code."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

from surrel.models.versions import references
from surrel.models.versions.python_code import is_users

MOST_FILES = 200
"""More than this are a library, or the leavings of many runs, and are not followed."""
_SYSTEM = ("dev", "etc", "proc", "run", "sys", "usr")
_PACKAGE = str(Path(__file__).parents[2]) + os.sep

Stamp = tuple[int, int] | None


def stamp(path: str | Path) -> Stamp:
    with suppress(OSError, ValueError):
        return (status := os.stat(path)).st_mtime_ns, status.st_size
    return None


@dataclass
class Uses:
    """The files of one run."""

    read: dict[str, bool] = field(default_factory=dict)
    """Those that were there before it; and whether it certainly took data from each."""
    written: set[str] = field(default_factory=set)
    started: int = field(default_factory=time.time_ns)

    def add(self, path: str, certain: bool) -> None:
        is_new = path not in self.written and len(self.read) < MOST_FILES
        if is_new and os.path.isfile(path) and os.stat(path).st_mtime_ns < self.started:
            self.read.setdefault(path, certain)


_THIS_THREAD = threading.local()
_ON_IMPORT: dict[str, dict[str, Stamp]] = {}


@contextmanager
def observing() -> Iterator[Uses]:
    outer, _THIS_THREAD.uses = getattr(_THIS_THREAD, "uses", None), Uses()
    try:
        yield _THIS_THREAD.uses
    finally:
        _THIS_THREAD.uses = outer


def opened_on_import(module_file: str) -> dict[str, Stamp]:
    """The files that the top level of a module or a script has read, as they then were."""
    return dict(_ON_IMPORT.get(module_file, {}))


def start() -> None:
    """A module can read its data before any model is made of it, so this comes with surrel's import."""
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS:
        with suppress(Exception):  # an error here would stop what is being observed
            _EVENTS[event](*arguments)


def _opened(file: Any, mode: Any = None, flags: int = os.O_RDONLY) -> None:
    if isinstance(file, int) or (path := os.path.abspath(os.fsdecode(file))).endswith(".pyc"):
        return
    uses, is_code, parts = getattr(_THIS_THREAD, "uses", None), path.endswith(".py"), Path(path).parts
    if uses and flags & (os.O_WRONLY | os.O_RDWR):
        uses.written.add(path)
    elif flags & os.O_WRONLY or parts[1] in _SYSTEM or not is_users(path):
        return
    elif uses:  # tracebacks read code, and libraries their hidden caches
        uses.add(path, certain=not is_code and not any(part.startswith(".") for part in parts))
    elif not is_code:
        for module in _importing(sys._getframe(2)):
            if len(files := _ON_IMPORT.setdefault(module, {})) < MOST_FILES or path in files:
                files[path] = stamp(path)


def _importing(frame: FrameType | None) -> Iterator[str]:
    """The modules whose top level has led to this frame, other than through surrel."""
    while frame and not frame.f_code.co_filename.startswith(_PACKAGE):
        if frame.f_code.co_name == "<module>":
            yield frame.f_globals.get("__file__") or ""
        frame = frame.f_back


def _started(command: Any, folder: Any = None) -> None:
    """The program, and the files that its command names. Some of those it may only write."""
    if not (uses := getattr(_THIS_THREAD, "uses", None)):
        return
    words = [os.fsdecode(word) for word in (command if isinstance(command, list | tuple) else [command])]
    script = words[-1] if len(words) == 1 or words[1:2] == ["-c"] else words[0]
    programs = [shutil.which(name) for name in (words[0], *references.programs(script, ".sh"))]
    for word in (*words, *references.words(" ".join(words)), *filter(None, programs)):
        uses.add(os.path.abspath(os.path.join(os.fsdecode(folder or ""), word)), certain=False)


_EVENTS: dict[str, Any] = {
    "open": _opened,
    "sqlite3.connect": _opened,
    "os.system": _started,
    "subprocess.Popen": lambda program, command, folder, env: _started(command, folder),
}
