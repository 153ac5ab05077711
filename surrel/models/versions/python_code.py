"""Digests of Python code that leave out comments, docstrings and layout."""

import ast
import dis
import linecache
import os
import sys
import sysconfig
import warnings
from collections.abc import Iterator
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from types import CodeType
from typing import Any

from surrel.models.versions.manifest import digest

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_VOLATILE_CALLS = {
    "time", "time_ns", "perf_counter", "monotonic", "process_time", "strftime", "ctime", "now", "utcnow",
    "today", "mkdtemp", "mkstemp", "mktemp", "TemporaryDirectory", "NamedTemporaryFile", "uuid1", "uuid4",
    "token_hex", "getpid", "gethostname", "getuser",
}  # fmt: skip
_INSTALLED = (Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[2])


@lru_cache(4096)
def is_users(file: str) -> bool:
    """Whether code from this file is the user's own, and not of Python, surrel or an installed package."""
    if file.startswith("<"):
        return not file.startswith("<frozen")
    path = Path(file).resolve()
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return not in_packages and not any(path.is_relative_to(folder) for folder in _INSTALLED)


@lru_cache(64)
def parsed(source: str | bytes) -> ast.Module | None:
    """Without its docstrings; None if it is no Python."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # those of the user's code are given when it is imported
            tree = ast.parse(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *_DEFINITIONS)) and ast.get_docstring(node) is not None:
            del node.body[0]
    return tree


def statements_with_effects(tree: ast.Module) -> list[ast.stmt]:
    """Those that do something when the module is imported, such as building a model inside a library."""
    inert = (*_DEFINITIONS, ast.Import, ast.ImportFrom, ast.Assign, ast.AnnAssign)
    return [node for node in on_import(tree) if not isinstance(node, inert)]


def on_import(tree: ast.Module) -> list[ast.stmt]:
    return [n for n in tree.body if not (isinstance(n, ast.If) and "__main__" in ast.unparse(n.test))]


def volatile_names(file: str) -> frozenset[str]:
    """Those that a file assigns a clock's time, a temporary folder or the like: new at every start."""
    return _volatile_in("".join(linecache.getlines(file))) if os.path.isfile(file) else frozenset()


@lru_cache(64)
def _volatile_in(source: str) -> frozenset[str]:
    nodes = list(ast.walk(tree)) if (tree := parsed(source)) else []
    assignments = [node for node in nodes if isinstance(node, ast.withitem | ast.Assign | ast.AnnAssign)]
    found = set[str]()
    for node in sorted(assignments, key=lambda node: getattr(node, "lineno", 0)):
        inner = list(ast.walk(node))
        calls = {_last_name(each.func) for each in inner if isinstance(each, ast.Call)}
        if calls & _VOLATILE_CALLS or any(isinstance(each, ast.Name) and each.id in found for each in inner):
            found |= {_last_name(each) for each in inner if isinstance(getattr(each, "ctx", None), ast.Store)}
    return frozenset(found - {""})


def _last_name(node: ast.AST) -> str:
    return getattr(node, "id", None) or getattr(node, "attr", "")


def imports_in_source(tree: ast.Module) -> Iterator[str]:
    """Dotted names that may be modules. Relative ones start with their dots."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = "." * node.level + (f"{node.module}." if node.module else "")
            yield from (base + alias.name for alias in node.names)


def with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_inner(constant)


@lru_cache(1024)
def names_in(code: CodeType) -> tuple[list[str], list[str], list[str]]:
    """The globals that the code loads, the attributes that it uses, and the modules that it may import."""
    loaded, attributes, imported = list[str](), list[str](), list[str]()
    for each in with_inner(code):
        steps = [step for step in dis.get_instructions(each) if step.opname != "EXTENDED_ARG"]
        for place, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                loaded.append(step.argval)
            elif step.opname == "IMPORT_NAME":
                level, wanted = steps[place - 2].argval, steps[place - 1].argval or ()
                imported.append(module := "." * level + step.argval)
                imported += [f"{module}.{name}" if step.argval else module + name for name in wanted]
        attributes += each.co_names
    return sorted(set(loaded)), sorted(set(attributes)), sorted(set(imported))


def texts_in(code: CodeType) -> Iterator[str]:
    for each in with_inner(code):
        for constant in each.co_consts:
            items = constant if isinstance(constant, tuple) else (constant,)
            yield from (item for item in items if isinstance(item, str))


def code_digests(code: CodeType) -> tuple[str, ...]:
    """Of the instructions that run; and of the source, which other Pythons share, if it still gives them."""
    instructions = _instructions(code)
    linecache.checkcache(code.co_filename)
    text = _text_of("".join(linecache.getlines(code.co_filename)), code.co_name, instructions)
    return (digest(text), instructions) if text else (instructions,)


def _instructions(code: CodeType) -> str:
    def settled(constant: Any) -> Any:
        if isinstance(constant, CodeType):
            return _instructions(constant)
        return sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant

    return digest(
        sys.version_info[:2], code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames,
        code.co_freevars, [settled(constant) for constant in code.co_consts],
    )  # fmt: skip


@lru_cache(32)
def _compiled(source: str) -> list[CodeType]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return list(with_inner(compile(source, "<source>", "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return []


@lru_cache(1024)
def _text_of(source: str, name: str, instructions: str) -> str | None:
    """The arguments and body of the function in `source` that compiles to these instructions."""
    code = next(
        (c for c in _compiled(source) if c.co_name == name and _instructions(c) == instructions), None
    )
    if code is None or (tree := parsed(source)) is None:
        return None
    nodes = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and getattr(node, "name", "<lambda>") == name
        and min(n.lineno for n in (node, *getattr(node, "decorator_list", ()))) == code.co_firstlineno
    ]
    if len(nodes) > 1:  # lambdas on one line
        spans = set(code.co_positions())
        bodies = [(node, node.body) for node in nodes if isinstance(node, ast.Lambda)]
        nodes = [n for n, b in bodies if (b.lineno, b.end_lineno, b.col_offset, b.end_col_offset) in spans]
    if len(nodes) != 1:
        return None
    arguments, body = deepcopy(nodes[0].args), nodes[0].body
    for argument in ast.walk(arguments):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    return "\n".join(map(ast.unparse, [arguments, *(body if isinstance(body, list) else [body])]))
