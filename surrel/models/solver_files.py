"""What goes into a solver's run folder, read once for each analysis so that no edit slips into one."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePath

from surrel.errors import InputError
from surrel.models import operating_system
from surrel.models.decks import Deck, deck_of
from surrel.models.versions.files import includes_of, is_litter

_INTERPRETERS = re.compile(r"(ba|da|z|k|t?c)?sh|cmd|powershell|pwsh|python[\d.]*|perl|env|\{\{ *python *\}\}")
# These skip a line of a deck that starts with two stars.
_KEYWORD_SOLVERS = re.compile(r"(ccx|calculix|abaqus|abq)[\w.-]*")


def _bare(program: str) -> str:
    return re.sub(r"\.(exe|bat|cmd)$", "", PurePath(program).name.lower())


def is_interpreter(program: str) -> bool:
    return bool(_INTERPRETERS.fullmatch(_bare(program)))


def is_keyword_solver(program: str) -> bool:
    return bool(_KEYWORD_SOLVERS.fullmatch(_bare(program)))


def _read(path: Path) -> bytes:
    try:
        return operating_system.patiently(path.read_bytes)
    except OSError as error:
        raise InputError(f"Cannot read the solver's file {path}: {error.strerror}.") from None


@dataclass
class SolverFiles:
    """Names are those in the run folder. `written` are made by a run, so an old one must not be copied."""

    folder: Path
    commands: Sequence[Sequence[str]]
    templates: Mapping[str, str | Path]
    listed: Sequence[str | Path]
    written: frozenset[str]
    env: Mapping[str, str]
    delimiters: tuple[str, ...]
    helpers_of: Callable[[str, bytes], Iterable[str]]
    """The names of further files that a copied one may need."""
    records: Collection[Path] = ()
    """A run gets only its own, even if their folder is listed."""

    def __post_init__(self) -> None:
        self.sources = {name: _read(self.folder / path) for name, path in self.templates.items()}
        self.decks = {
            name: deck_of(source, str(self.templates[name]), self.delimiters)
            for name, source in self.sources.items()
        }
        self.paths = {name: self.folder / path for name, path in self.templates.items()}
        self.contents: dict[str, bytes] = {}
        for name, path in self.named():
            if not is_litter(name) or any(Path(file).name == name for file in self.listed):
                self._copy(name, path)
        self._copy_what_they_need()
        self.executables = frozenset(
            name
            for name, content in (self.contents | self.sources).items()
            if operating_system.is_executable(self.paths[name], content)
        )
        self.located = [
            [f"./{program}" if program in self.executables else self._located(program, is_program=True)]
            + [self._located(word) for word in words]
            for program, *words in self.commands
        ]
        self.words = [[Deck(word.encode(), f"'{word}'") for word in words] for words in self.located]

    def named(self) -> Iterator[tuple[str, Path]]:
        """The files that the commands or `files` name."""
        yield from self._local(word for words in self.commands for word in words)
        for path in (self.folder / file for file in self.listed):
            if not path.is_dir():
                yield path.name, path
            for file in sorted(path.rglob("*")):
                name = file.relative_to(path.parent).as_posix()
                if file.is_file() and "__pycache__" not in file.parts and name not in self.written:
                    yield name, file

    def _local(self, words: Iterable[str]) -> Iterator[tuple[str, Path]]:
        for word in map(Path, words):
            local = not word.is_absolute() and ".." not in word.parts and word.as_posix() not in self.written
            if local and os.path.isfile(self.folder / word):
                yield word.as_posix(), self.folder / word

    def _copy(self, name: str, path: Path) -> None:
        if name in self.sources or Path(os.path.abspath(path)) in self.records:  # a run brings its own
            return
        content = _read(path)
        if self.contents.setdefault(name, content) != content:
            raise InputError(
                f"{self.paths[name]} and {path} would both be '{name}' in the run folder. Rename one, or "
                "list their folders under files: a folder is copied with its name."
            )
        self.paths[name] = path

    def _copy_what_they_need(self) -> None:
        programs = [n for first, *_ in self.commands for n in operating_system.program_names(first, self.env)]
        unread, wanted = [*self.sources, *self.contents], programs
        while True:
            for name, path in self._local(wanted):
                if name not in self.paths:
                    self._copy(name, path)
                    unread += [name] if name in self.paths else []
            if not unread:
                return
            content = (self.contents | self.sources)[name := unread.pop()]
            wanted = [*self.helpers_of(name, content), *self._includes(name, content)]

    def _includes(self, name: str, content: bytes) -> Sequence[str]:
        """Only of a lone program. A script might write the file, and an old copy hide its failure."""
        program = self.commands[0][0]
        is_script = is_interpreter(program) or os.path.isfile(self.folder / program)
        if len(self.commands) > 1 or (is_script and not self.has_keyword_solver):
            return []
        return includes_of(name, content, self.delimiters, self.has_keyword_solver)

    @cached_property
    def has_keyword_solver(self) -> bool:
        return all(is_keyword_solver(program) for program, *_ in self.commands)

    def _located(self, word: str, is_program: bool = False) -> str:
        """A path that leads out of `folder` would lead nowhere from a run folder."""
        for name in [word, *(operating_system.program_names(word, self.env) if is_program else [])]:
            if ".." in Path(name).parts and os.path.exists(self.folder / name):
                return os.path.abspath(self.folder / name)
        option, equals, value = word.partition("=")  # such as user=../lib/umat.f
        if equals and re.fullmatch(r"[\w-]+", option) and value.startswith(".."):
            return f"{option}={self._located(value)}" if os.path.isfile(self.folder / value) else word
        return word

    def stranded_include(self, run_folder: Path) -> tuple[str, str] | None:
        """A deck, and a name in it that leads to a file from `folder`, but not from a run folder."""
        for name, content in (self.contents | self.sources).items():
            for included in self._includes(name, content):
                reached = os.path.isfile(os.path.normpath(run_folder / included))
                if included.startswith("..") and os.path.isfile(self.folder / included) and not reached:
                    return name, included
        return None
