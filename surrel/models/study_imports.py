"""Lets a study's Python files import the modules beside them, here and on workers."""

import contextlib
import importlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surrel.models.run import Run
from surrel.models.versions.python_code import is_users


@dataclass
class _Imports:
    """What the last study has added to this process."""

    folders: list[str] = field(default_factory=list)
    earlier_modules: frozenset[str] = frozenset()
    key: str = ""


_LAST = _Imports()


def start_afresh() -> None:
    """Forget the last study's modules. They may have been edited, or share names with the next one's."""
    for name in set(sys.modules) - _LAST.earlier_modules if _LAST.folders else ():
        attributes = getattr(sys.modules[name], "__dict__", {})
        file = attributes.get("__file__") or next(iter(attributes.get("__path__") or []), "")
        if any(Path(file).is_relative_to(folder) for folder in _LAST.folders) and is_users(file):
            del sys.modules[name]
            with contextlib.suppress(OSError):  # Python misses an edit within the same second
                os.remove(attributes.get("__cached__") or "")
    for folder in _LAST.folders:
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)
    _LAST.folders, _LAST.earlier_modules, _LAST.key = [], frozenset(sys.modules), ""
    importlib.invalidate_caches()


@contextlib.contextmanager
def first_on_the_path(folder: Path) -> Iterator[None]:
    """Afterwards it comes last: functions can still import from it, and it hides no library."""
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(str(folder))
        if str(folder) not in _LAST.folders:
            _LAST.folders.append(str(folder))
            sys.path.append(str(folder))


@dataclass(frozen=True)
class WithImports:
    """A task that first makes a worker ready for the version of the model with this `key`."""

    task: Callable[[], Run]
    folders: Sequence[Path]
    key: str

    def __call__(self) -> Run:
        return self.task()

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _Travelling, (cloudpickle.dumps(self.task), self.folders, self.key)


@dataclass(frozen=True)
class _Travelling:
    """Still pickled, as a scheduler on the way may be unable to import what it needs."""

    task: bytes
    folders: Sequence[Path]
    key: str

    def __call__(self) -> Run:
        if _LAST.key != self.key:
            start_afresh()
            _LAST.key = self.key
        with contextlib.ExitStack() as stack:
            for folder in self.folders:
                stack.enter_context(first_on_the_path(folder))
            task = pickle.loads(self.task)
        return task()
