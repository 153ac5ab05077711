"""All that a Python function refers to: values, functions, classes, the user's modules, and data files.

It is the objects in memory that are followed, as it is they that run, whatever has been edited on disk since.
"""

import argparse
import ast
import contextlib
import importlib
import importlib.util
import os
import re
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, is_dataclass, replace
from datetime import timedelta
from enum import Enum
from functools import cached_property, partial
from numbers import Number
from pathlib import Path, PurePath
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from surrel.models.versions import observation, python_code
from surrel.models.versions.files import FileFollower
from surrel.models.versions.manifest import Part, digest
from surrel.reading.expressions import Expression

_SIMPLE = (Number, bytes, bytearray, np.generic, Enum, range, slice, re.Pattern, timedelta, type(None))
_COLLECTIONS = (list, tuple, deque, set, frozenset)
# A larger collection is one part; a smaller one has a part for each entry that is more than a number.
_MOST_ENTRIES = 200
# Objects of libraries are searched this deep for numbers. The user's own are followed to any depth.
_LIBRARY_DEPTH = 4
# Their results do not change with their version.
_STABLE_PACKAGES = {"numpy", "scipy", "surrel", *sys.stdlib_module_names}


@dataclass(frozen=True)
class _Place:
    label: str
    name: str
    file: str
    certain: bool
    attributes: tuple[str, ...] = ()
    """Those that the code uses which led here."""

    def child(self, step: str, name: str | None = None, **changes: Any) -> "_Place":
        return replace(self, label=f"{self.label} > {step}", name=name or self.name, **changes)


def follow(f: Callable[..., Any], label: str, files: FileFollower, is_reader: bool = False) -> None:
    """Add to the manifest of `files`, whose `finish` is left to the caller.

    The files that a reader names are mostly in the run folder. Their namesakes elsewhere only may matter.
    """
    _Walk(files, is_reader).run(f, _Place(label, getattr(f, "__name__", label), "", certain=True))


class _Walk:
    def __init__(self, files: FileFollower, is_reader: bool) -> None:
        self.files, self.home, self._is_reader = files, Path.cwd(), is_reader
        self._seen: dict[Any, tuple[str, Any]] = {}
        self._queues: dict[bool, deque[tuple[Any, _Place]]] = {True: deque(), False: deque()}
        self._namespaces: list[Mapping[str, Any]] = []
        self._folders: list[Path] = [self.home]
        self._first_file, self._reads_variables = "", False
        self._texts: list[tuple[_Place, list[str]]] = []

    def run(self, f: Any, place: _Place) -> None:
        self._queue(f, place)
        # What is certain comes first, as an object keeps the first place at which it is met.
        while queue := self._queues[True] or self._queues[False]:
            self._visit(*queue.popleft())
        for place, texts in self._texts:  # compiled code could open these unobserved
            self.files.mention(place.label, texts, self._folders, place.certain and not self._is_reader)
            if self._reads_variables:  # a name may be put together, as in f"STEEL_{grade}"
                stems = tuple(text for text in texts if text.isupper() and len(text) > 1)
                named = [n for n in sorted(os.environ) if n.startswith(stems) or n.endswith(stems)]
                self.files.add_variables([*texts, *named])

    def _queue(self, value: Any, place: _Place) -> None:
        if place.name.rpartition(".")[2] in python_code.volatile_names(place.file):
            place = replace(place, certain=False)
        self._queues[place.certain].append((value, place))

    def _record(self, place: _Place, *digests: str, released: bool = True) -> None:
        """`released` says that format 1 followed such a value, where it stood in the function's own file."""
        has_file = os.path.isfile(place.file)
        shown = f"{place.name} in {Path(place.file).name}" if has_file else place.name
        own = place.file == self._first_file
        unseen = Path(os.path.abspath(place.file)) if has_file and not (released and own) else None
        self.files.manifest[place.label] = Part(shown, digests, place.certain, unseen_in_format_1=unseen)

    def _visit(self, value: Any, place: _Place) -> None:
        if isinstance(value, str | PurePath):
            return self._text(str(value), place, isinstance(value, PurePath))
        if (plain := _plain(value)) is not None:
            return self._record(place, digest(plain), released=not isinstance(value, list | set | dict))
        identity = (id(value), place.attributes) if isinstance(value, ModuleType) else id(value)
        if identity in self._seen:
            return self._record(place, digest(self._seen[identity][0]))
        self._seen[identity] = place.label, value  # kept alive, so that its id is not used again
        if isinstance(value, FunctionType) and python_code.is_users(value.__code__.co_filename):
            return self._function(value, place)
        if isinstance(value, ModuleType):
            return self._module(value, place)
        self._composite(value, place)

    def _text(self, text: str, place: _Place, is_path: bool) -> None:
        forms = [digest(text)]
        if os.path.isabs(text):
            with contextlib.suppress(ValueError):  # on another drive
                forms.insert(0, digest("relative", os.path.relpath(text, self.home)))
        self._record(place, *forms)
        self._texts.append((place, [f"./{text}" if is_path and not os.path.isabs(text) else text]))

    def _function(self, f: FunctionType, place: _Place) -> None:
        code, namespace = f.__code__, f.__globals__
        loaded, attributes, imported = python_code.names_in(code)
        place = replace(place, name=f.__name__, file=code.co_filename, attributes=tuple(attributes))
        self._first_file = self._first_file or code.co_filename
        self._meet(namespace, place)
        self._record(place, *python_code.code_digests(code))
        used = {name: namespace[name] for name in loaded if name in namespace and name != "__name__"}
        for name, cell in zip(code.co_freevars, f.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not assigned yet
                used[name] = cell.cell_contents
        arguments = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(arguments, reversed(f.__defaults__ or ()), strict=False)) | (
            f.__kwdefaults__ or {}
        )
        for name, value in (used | defaults | vars(f)).items():
            self._queue(value, place.child(name, name))
        texts = [text for text in python_code.texts_in(code) if text != f.__doc__]
        for name in imported:
            if module := _imported(name, namespace.get("__package__")):
                self._queue(module, place.child(f"import {name}", name))
            else:  # the function may extend sys.path first
                texts.append(f"{name}.py")
        self._texts.append((place, texts))
        self._reads_variables |= not {"environ", "getenv"}.isdisjoint(attributes)

    def _meet(self, namespace: Mapping[str, Any], place: _Place) -> None:
        """The rest of a module may matter too. That of a script is the analysis, and is left out."""
        if any(namespace is known for known in self._namespaces):
            return
        self._namespaces.append(namespace)
        file, is_first = namespace.get("__file__") or "", len(self._namespaces) == 1
        if os.path.isfile(file):
            self.files.modules.add(path := Path(os.path.abspath(file)))
            self._folders.append(path.parent)
            self.home = path.parent if is_first else self.home
        self._add_what_it_opened(file, place.label)
        if not os.path.isfile(file):
            return
        if namespace.get("__spec__") is None or namespace["__name__"] == "__main__":
            return
        place = _Place(f"{place.label} > module", "", str(file), place.certain, place.attributes)
        if file.endswith(".py") and (tree := python_code.parsed(Path(file).read_bytes())):
            self._source(tree, namespace, place)
        else:
            self.files.add_file(place.label, Path(file), place.certain, read_only=True)
        for name, value in {} if is_first else list(namespace.items()):
            if not name.startswith(("__", "@")):
                self._queue(value, place.child(name, name, certain=False))

    def _add_what_it_opened(self, module_file: str, label: str) -> None:
        """The data may have become an object that cannot be compared, or may serve another purpose."""
        for path, then in observation.opened_on_import(module_file).items():
            name = f"{label} > on import {os.path.basename(path)}"
            if then == observation.stamp(path):
                self.files.add_file(name, Path(path), certain=False)
            else:  # what is in memory came from an earlier state of it
                self.files.manifest[name] = Part(path, (digest(then),), certain=False, on_disk=True)

    def _source(self, tree: ast.Module, namespace: Mapping[str, Any], place: _Place) -> None:
        effects, whole = python_code.statements_with_effects(tree), python_code.on_import(tree)
        for step, statements, certain in (("effects", effects, place.certain), ("text", whole, False)):
            code = digest([ast.unparse(statement) for statement in statements])
            part = Part(Path(place.file).name, (code,), certain, on_disk=True)
            self.files.manifest[f"{place.label}, {step}"] = part
        nodes = [node for statement in effects for node in ast.walk(statement)]
        for name in sorted({node.id for node in nodes if isinstance(node, ast.Name)} & set(namespace)):
            self._queue(namespace[name], place.child(f"uses {name}", name))

    def _module(self, module: ModuleType, place: _Place) -> None:
        namespace = vars(module)
        file = namespace.get("__file__") or next(iter(namespace.get("__path__") or []), "<frozen>")
        if not python_code.is_users(str(file)) and module.__name__ != "__main__":
            return self._library(module.__name__, module.__name__, place)
        self._record(place, digest("module"))
        self._meet(namespace, place)
        for name in place.attributes:
            if name in namespace and not name.startswith("__"):
                self._queue(namespace[name], place.child(name, name, file=str(file)))

    def _library(self, name: str, module: str | None, place: _Place) -> None:
        self._record(place, digest(name))
        if (package := (module or "builtins").partition(".")[0]) not in _STABLE_PACKAGES:
            version = getattr(sys.modules.get(package), "__dict__", {}).get("__version__")
            part = Part(f"the version of {package}", (digest(str(version)),), certain=False, on_disk=True)
            self.files.manifest[f"package {package}"] = part

    def _composite(self, value: Any, place: _Place) -> None:
        kind, entries = type(value), _entries(value)
        if entries is None:
            named = value if hasattr(kind, "__call__") and hasattr(value, "__name__") else kind  # noqa: B004
            self._library(str(named.__name__), getattr(named, "__module__", None), place)
            if named is kind and (numbers := list(_numbers_in(value, _LIBRARY_DEPTH))):
                self._record(place.child("numbers", certain=False), digest(numbers), released=False)
            return
        if isinstance(value, type):
            place = replace(place, name=value.__name__, file=_file_of(value) or place.file)
        # Private attributes come and go, as caches do.
        private = [] if isinstance(value, Mapping) else [key for key in entries if re.match("_[^_]", key)]
        keys = [key for key in entries if key not in private]
        self._record(place, digest(kind.__name__, keys), released=isinstance(value, tuple | partial))
        for key, item in entries.items():
            is_cache = key in private and not callable(item) and key not in place.attributes
            name = f"{place.name}{key}" if key.startswith("[") else f"{place.name}.{key}"
            self._queue(item, place.child(key, name, certain=place.certain and not is_cache))


def _plain(value: Any, depth: int = 0) -> Any:
    """A form that is equal for equal values; None if the value has to be taken apart."""
    if isinstance(value, (*_SIMPLE, Expression)) or _is_our_reader(value):
        return repr(value)
    if isinstance(value, np.ndarray):
        return _plain(value.tolist(), 1) if value.dtype.hasobject else (value.shape, digest(value.tobytes()))
    if isinstance(value, str | PurePath) and depth:
        return repr(value)
    if not isinstance(value, (*_COLLECTIONS, dict)) or depth > 20:
        return None
    items = list(value.items() if isinstance(value, dict) else value)
    if not depth and len(items) <= _MOST_ENTRIES and _has_text(items):  # settings by name, or names of files
        return None
    forms = [_plain(item, depth + 1) for item in items]
    if any(form is None for form in forms):
        return None
    return sorted(map(repr, forms)) if isinstance(value, set | frozenset) else forms


def _has_text(items: Any) -> bool:
    return any(isinstance(i, str | PurePath) or (isinstance(i, list | tuple) and _has_text(i)) for i in items)


def _is_our_reader(value: Any) -> bool:
    return is_dataclass(value) and callable(value) and type(value).__module__.startswith("surrel.models")


def _file_of(kind: type) -> str | None:
    """Of a class of the user's; "" if it has no file, and None if it is a library's."""
    module = sys.modules.get(kind.__module__)
    if module is None or kind.__module__ == "__main__":
        return getattr(module, "__file__", "")
    file = getattr(module, "__file__", None)
    return file if file and python_code.is_users(file) else None


def _entries(value: Any) -> dict[str, Any] | None:
    """What a collection, a wrapper or an object of the user's consists of; None for anything else."""
    if isinstance(value, dict):
        return {f"[{_plain(key, 1) or place}]": item for place, (key, item) in enumerate(list(value.items()))}
    if isinstance(value, _COLLECTIONS):
        items = sorted(value, key=repr) if isinstance(value, set | frozenset) else list(value)
        return {f"[{place}]": item for place, item in enumerate(items)}
    if isinstance(value, partial):
        return {"func": value.func, "args": value.args, "keywords": value.keywords}
    if isinstance(value, MethodType):
        return {"__func__": value.__func__, "__self__": value.__self__}
    if isinstance(value, property | cached_property | np.vectorize):
        return {name: getattr(value, name) for name in ("fget", "func", "pyfunc") if hasattr(value, name)}
    if isinstance(value, type):
        if _file_of(value) is None:
            return None
        own = {n: v for n, v in vars(value).items() if not re.match("__|_abc_", n) or _is_written_out(v)}
        return {**dict(sorted(own.items())), "__bases__": value.__bases__}
    attributes = _attributes(value)
    if isinstance(value, staticmethod | classmethod):
        return {"__func__": value.__func__}
    if _file_of(type(value)) is not None or isinstance(value, SimpleNamespace | argparse.Namespace):
        return {**dict(sorted(attributes.items())), "__class__": type(value)}
    # A function under a library's decorator, such as a cache or a compiler.
    return {name: attributes[name] for name in ("__wrapped__", "py_func") if name in attributes} or None


def _is_written_out(member: Any) -> bool:
    """A special method of the user's, and not one that a decorator generates."""
    return isinstance(member, FunctionType) and member.__code__.co_filename != "<string>"


def _attributes(value: Any) -> dict[str, Any]:
    found = {}
    with contextlib.suppress(Exception):  # proxies of other programs' objects answer as they like
        found = {name: item for name, item in vars(value).items() if isinstance(name, str)}
    for kind in type(value).__mro__:
        slots = vars(kind).get("__slots__", ())
        for name in [slots] if isinstance(slots, str) else slots:
            with contextlib.suppress(Exception):
                found |= {} if name.startswith("__") else {name: getattr(value, name)}
    return found


def _numbers_in(value: Any, depth: int) -> Iterator[Any]:
    """The data in an object of a library, such as a table or a fitted curve."""
    package = type(value).__module__.partition(".")[0]
    if isinstance(value, float | np.ndarray):
        yield _plain(value)
    elif package in ("pandas", "polars", "xarray") and hasattr(value, "to_numpy"):
        yield _plain(np.asarray(value.to_numpy()))
    elif depth and isinstance(value, list | tuple | dict):
        for item in list(value.values() if isinstance(value, dict) else value):
            yield from [item] if isinstance(item, int) else _numbers_in(item, depth - 1)
    elif depth and package not in sys.stdlib_module_names and "surrel.models" not in type(value).__module__:
        for _, item in sorted(_attributes(value).items()):
            yield from _numbers_in(item, depth - 1)


def _imported(name: str, package: str | None) -> ModuleType | None:
    """A module of the user's that a function imports when it runs. It is imported now, to be followed."""
    with contextlib.suppress(Exception):  # the first run will show the error
        name = importlib.util.resolve_name(name, package)
        top = importlib.util.find_spec(name.partition(".")[0])
        if (
            top
            and top.origin not in ("built-in", "frozen")
            and python_code.is_users(top.origin or "<folder>")
        ):
            return importlib.import_module(name)
    return None
