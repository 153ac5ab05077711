"""The keys under which stores of format 1 hold their runs. A change here would lose users those runs."""

import inspect
import os
import types
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from surrel.models.versions.manifest import Manifest, digest
from surrel.reading.expressions import Expression


def function_key(f: Callable[..., Any], version: str | None, study_file: Path | None) -> str:
    if study_file:
        version = digest(study_file.read_bytes().replace(b"\r\n", b"\n"), version or None)
    return digest(_identity(f), version)


def by_hand_key(version: str) -> str:
    return digest("by hand", version)


def solver_key(
    commands: Sequence[Sequence[str]],
    located: Sequence[Sequence[str]],
    env: Mapping[str, str],
    delimiters: Sequence[str],
    outputs: Mapping[str, Any],
    contents: Mapping[str, bytes],
) -> str:
    """`located` are the commands with their outside paths made absolute; `contents` is of the run folder."""
    scripts = [path.read_bytes() for path in keyed_scripts(located)]
    readers = [(name, repr(r) if is_dataclass(r) else _identity(r)) for name, r in sorted(outputs.items())]
    files = [part for item in sorted(contents.items()) for part in item]
    return digest(commands, sorted(env.items()), delimiters, readers, *files, *scripts)


def allowing_for(manifest: Manifest, keyed: Collection[Path]) -> Manifest:
    """The manifest of a model whose key holds the whole of these files."""
    same = {os.path.abspath(path) for path in keyed}
    return {
        label: replace(part, unseen_in_format_1=None) if str(part.unseen_in_format_1) in same else part
        for label, part in manifest.items()
    }


def keyed_scripts(located: Sequence[Sequence[str]]) -> list[Path]:
    return [
        Path(word)
        for words in located
        for place, word in enumerate(words)
        if os.path.isabs(word) and os.path.isfile(word) and _is_script(Path(word), place)
    ]


def _is_script(path: Path, place: int) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"#!" or (
            place > 0 and path.suffix in (".py", ".sh", ".m", ".pl", ".tcl", ".jl")
        )


def _source(f: Any) -> Any:
    if isinstance(f, Expression):
        return repr(f)
    if not isinstance(f, types.FunctionType | types.MethodType | partial):
        f = type(f)
    code = getattr(f, "__code__", None)
    try:
        text = inspect.getsource(f)
    except (OSError, TypeError):
        text = None
    # A lambda's source is its whole line, which may hold other things, or other lambdas.
    return text if code is None or (text and code.co_name != "<lambda>") else _instructions(code)


def _instructions(code: types.CodeType) -> Any:
    constants = [_instructions(c) if isinstance(c, types.CodeType) else c for c in code.co_consts]
    return code.co_code, code.co_names, code.co_varnames, constants


def _names(code: types.CodeType) -> list[str]:
    """Those that the code refers to, also within its comprehensions and inner functions."""
    inner = (name for c in code.co_consts if isinstance(c, types.CodeType) for name in _names(c))
    return [*code.co_names, *inner]


def _identity(value: Any, depth: int = 0) -> Any:
    """A function's source with the numbers, arrays and functions that it refers to."""
    if isinstance(value, bool | int | float | str | bytes | Path | np.generic):
        return value
    if isinstance(value, np.ndarray):
        return value.shape, digest(value.tobytes())
    if depth > 4 or isinstance(value, types.ModuleType | type):
        return None
    if isinstance(value, tuple):
        return [_identity(item, depth + 1) for item in value]
    if isinstance(value, partial):
        return _identity((value.func, value.args, tuple(sorted(value.keywords.items()))), depth)
    if isinstance(value, types.MethodType):
        return _identity(value.__func__, depth), _attributes(value.__self__, depth)
    if isinstance(value, types.FunctionType):
        cells = tuple(map(_contents, value.__closure__ or ()))
        module: Mapping[str, Any] = value.__globals__
        used = tuple(module[name] for name in _names(value.__code__) if name in module)
        own = tuple(v for v in used if getattr(v, "__globals__", module) is module and v is not value)
        defaults = (value.__defaults__, tuple((value.__kwdefaults__ or {}).values()))
        return _source(value), _identity(cells + own + defaults, depth)
    return (_source(value), _attributes(value, depth)) if depth == 0 else None


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def _attributes(owner: Any, depth: int) -> Any:
    public = (item for item in sorted(getattr(owner, "__dict__", {}).items()) if not item[0].startswith("_"))
    return _identity(tuple(public), depth)
