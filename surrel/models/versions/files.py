"""The files that a model reads, followed from one to the next."""

import ast
import glob
import hashlib
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from string import Template

from surrel.models.store import is_store
from surrel.models.versions import python_code, references
from surrel.models.versions.manifest import OPENED, Manifest, Part, digest
from surrel.models.versions.observation import MOST_FILES
from surrel.reading.text import decode

# A larger file is no script, and its words are not searched for names of files.
_SCRIPT_BYTES = 200_000
# A larger file is hashed as it is, and not searched for includes either.
_DECK_BYTES = 300_000_000
# What file managers, editors and version control leave about.
_LITTER = re.compile(
    r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|.*~|\..*\.sw[a-p]|\.~lock\..*|~\$.*|\.git\w*|\.svn|__pycache__"
    r"|\.ipynb_checkpoints",
    re.I,
)


def is_litter(name: str) -> bool:
    return any(_LITTER.fullmatch(part) for part in Path(name).parts)


@dataclass(frozen=True)
class _Content:
    essence: str
    """The digest without what look like comments."""
    whole: str
    """The digest without what provably are."""
    includes: Sequence[str] = ()
    imports: Sequence[str] = ()
    script: str = ""


_CONTENTS: dict[str, _Content] = {}


def _content_of(data: bytes, name: str, delimiters: Sequence[str], keyword_solver: bool) -> _Content:
    key = digest(data, name, delimiters, keyword_solver)
    if key not in _CONTENTS:
        _CONTENTS[key] = _analysed(data, name, delimiters, keyword_solver)
    return _CONTENTS[key]


def includes_of(name: str, data: bytes, delimiters: tuple[str, ...], keyword_solver: bool) -> Sequence[str]:
    return _content_of(data, name, delimiters, keyword_solver).includes


def mentions_in(name: str, data: bytes) -> list[str]:
    """The words of a script, and the files of the modules that it imports."""
    content = _content_of(data, name, ("{{", "}}"), False)
    modules = [f"{module.partition('.')[0]}.py" for module in content.imports]
    return [word for word in (*references.words(content.script), *modules) if "\0" not in word]


def _analysed(data: bytes, name: str, delimiters: Sequence[str], keyword_solver: bool) -> _Content:
    if b"\0" in data[:8000] and data[:2] not in (b"\xff\xfe", b"\xfe\xff"):
        return _Content(digest(data), digest(data))
    # Latin-1 keeps every byte apart, so that no edit is lost in decoding.
    exact = data.replace(b"\r\n", b"\n").decode("latin-1")
    text = exact if data.isascii() else decode(data)
    placeholder = re.compile(f"{re.escape(delimiters[0])}.*?{re.escape(delimiters[1])}")
    script = text if len(data) <= _SCRIPT_BYTES else ""
    is_python = name.endswith(".py") or (text.startswith("#!") and "python" in text[:80].partition("\n")[0])
    if is_python and (tree := python_code.parsed(placeholder.sub("0", script))) and script:
        imports = list(python_code.imports_in_source(tree))
        if not placeholder.search(text) and "{%" not in text:
            code = digest(ast.unparse(tree))
            return _Content(code, code, (), imports, script)
    else:
        imports = []
    essence = digest(references.without_comments(exact, name, delimiters[0], keyword_solver).encode())
    is_proven = keyword_solver and text.lstrip().startswith("*")
    includes = [*dict.fromkeys(references.included(placeholder.sub("*", text)))]
    return _Content(essence, essence if is_proven else digest(exact.encode()), includes, imports, script)


@lru_cache(256)
def _digest_of_large(path: Path, size: int, changed: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def raw_digest(path: Path) -> str:
    status = path.stat()
    if status.st_size <= _SCRIPT_BYTES:
        return digest(path.read_bytes())
    return _digest_of_large(path, status.st_size, status.st_ctime_ns)


class FileFollower:
    """Adds files to a manifest, with all that they include, import or name.

    `run_folder` is where relative names start from, and `avoided` are the folders of the study and its
    store, which change for other reasons. A `keyword_solver` is known to skip lines that start with ``**``.
    """

    def __init__(
        self,
        manifest: Manifest,
        run_folder: Path,
        avoided: Sequence[Path],
        delimiters: Sequence[str] = ("{{", "}}"),
        keyword_solver: bool = False,
    ) -> None:
        self.manifest, self.run_folder, self.folders = manifest, run_folder, list[Path]()
        self.env: Mapping[str, str] = {}
        """The variables that the runs get on top of surrel's own."""
        self.programs: list[str] = []
        """The words with which the lines of shell scripts start."""
        self.modules: set[Path] = set()
        """The files of the modules whose objects are followed in memory."""
        self._avoided = [*avoided, Path(tempfile.gettempdir()), Path(os.path.expanduser("~"))]
        self._style = tuple(delimiters), keyword_solver
        self._labels: dict[Path, str] = {}
        self._mentions: list[tuple[str, list[str], list[Path], bool]] = []

    def add_copy(self, name: str, shown: str, data: bytes) -> None:
        """A file of the run folder, as it was read for this analysis."""
        self._add_content(f"file {name}", name, data, Part(shown, (), on_disk=True), [])

    def add_file(self, label: str, path: Path, certain: bool, read_only: bool = False) -> None:
        """A file that the runs open where it is."""
        path = Path(os.path.abspath(path))
        if known := self._labels.get(path):
            if not read_only and known in self.manifest:
                self.manifest[known] = replace(self.manifest[known], read_only=False)
            return
        if not os.path.isfile(path) or path.parts[1] in ("proc", "sys") or path.suffix == ".pyc":
            return
        if path.suffix in (".sqlite", ".db") and is_store(path):
            return
        self._labels[path] = label
        part = Part(str(path), (), certain, True, path, read_only, unseen_in_format_1=path)
        try:
            if path.stat().st_size > _DECK_BYTES:
                self.manifest[label] = replace(part, digests=(raw_digest(path),))
            else:
                self._add_content(label, path.name, path.read_bytes(), part, [path.parent])
        except OSError:
            self.manifest[label] = part

    def _add_content(self, label: str, name: str, data: bytes, part: Part, beside: list[Path]) -> None:
        content = _content_of(data, name, *self._style)
        self.manifest[label] = replace(part, digests=(content.essence,))
        self.manifest[f"{label}, whole"] = replace(part, digests=(content.whole,), certain=False)
        self.follow_script(label, name, data, part.certain, beside)

    def follow_script(
        self, label: str, name: str, data: bytes, certain: bool = True, beside: Sequence[Path] = ()
    ) -> None:
        """Add what a script or a deck refers to."""
        content, folders = _content_of(data, name, *self._style), [self.run_folder, *beside]
        # LS-DYNA's *INCLUDE_PATH, and a script's sys.path, name folders to search.
        words = references.words(content.script)
        folders += [Path(w) for w in (*content.includes, *words) if os.path.isabs(w) and os.path.isdir(w)]
        for included in content.includes:
            for place, path in enumerate(self._found(included, folders)):
                self.add_file(f"{label} > {included} {place}", path, certain, read_only=True)
        for module in content.imports:
            self.add_module(f"{label} > ", module, folders, certain)
        self.programs += references.programs(content.script, name)
        self.add_variables(references.variables(content.script))
        self.mention(label, words, folders, certain=False)

    def _found(self, name: str, folders: Sequence[Path]) -> Iterator[Path]:
        """A placeholder has become ``*``, and stands for every file that it could name."""
        name = os.path.expanduser(os.path.expandvars(Template(name).safe_substitute(self.env)))
        for folder in [Path()] if os.path.isabs(name) else dict.fromkeys([*folders, *self.folders]):
            path = os.path.normpath(folder / name)
            if "*" not in name:
                yield from [Path(path)] if os.path.isfile(path) else []
            elif name.strip("*/\\."):
                yield from map(Path, sorted(glob.glob(glob.escape(path).replace("[*]", "*")))[:MOST_FILES])

    def add_module(self, prefix: str, module: str, folders: Sequence[Path], certain: bool) -> None:
        """The user's files that a script loads when it imports this dotted name."""
        level, steps = len(module) - len(module.lstrip(".")), module.lstrip(".").split(".")
        for folder in [*folders, *self.folders]:
            base = folder.joinpath(*[".."] * (level - 1))
            for depth in range(1, len(steps) + 1):
                stem = base.joinpath(*steps[:depth])
                for path in (Path(f"{stem}.py"), stem / "__init__.py"):
                    if os.path.isfile(path) and python_code.is_users(str(path)):
                        self.add_file(prefix + ".".join(steps[:depth]), path, certain, read_only=True)

    def add_variables(self, names: Iterable[str]) -> None:
        """Those of the names that are variables of surrel's own environment."""
        for name in names:
            if (
                name in os.environ
                and name not in self.env
                and references.affects_results(name, inherited=True)
            ):
                value = os.environ[name]
                part = Part(f"the environment variable {name}", (digest(value),), certain=False)
                self.manifest.setdefault(f"variable {name}", part)
                self.mention(f"variable {name}", [value], [], certain=False)

    def mention(self, label: str, words: Sequence[str], folders: Sequence[Path], certain: bool) -> None:
        """Words that may name files or folders. They are looked up by `finish`."""
        self._mentions.append((label, [w for w in words if re.search(r"[./\\]", w)], list(folders), certain))

    def finish(self, opened: Mapping[str, bool], folder: Path) -> None:
        """With the files that runs have `opened`, whose names start from `folder`."""
        self._look_up_mentions()
        for name, certain in opened.items():
            if Path(os.path.abspath(folder / name)) not in self.modules:
                self.add_file(f"{OPENED} {name}", folder / name, certain)
        self._look_up_mentions()

    def _look_up_mentions(self) -> None:
        """Includes come first, so that a file which is also mentioned somewhere counts as certain."""
        while self._mentions:
            self._mentions.sort(key=lambda mention: not mention[-1])
            label, words, folders, certain = self._mentions.pop(0)
            for word in words:
                if re.search(r"[\0\n*]", word) or not word.strip("./\\"):
                    continue
                # In "$LIB/k.inc", only the end of the word is known.
                names = dict.fromkeys([word, word.lstrip("/\\"), re.sub(r"^\w+[/\\]", "", word)])
                place = "" if os.path.isabs(word) and len(words) == 1 else word
                paths = [p for name in names for p in self._found(name, folders)]
                for number, path in enumerate(dict.fromkeys(paths)):
                    self.add_file(f"{label} > {place} {number}", path, certain)
                for folder in folders or [self.run_folder] if re.search(r"[/\\]", word) else ():
                    self._add_folder(f"{label} > {place}", Path(os.path.normpath(folder / word)))

    def _add_folder(self, label: str, folder: Path) -> None:
        if folder in self._labels or not os.path.isdir(folder):
            return
        if any(avoided.is_relative_to(folder) for avoided in self._avoided):
            return
        self._labels[folder] = label
        try:
            found = sorted(islice(folder.rglob("*"), MOST_FILES + 1))
            names = {p.relative_to(folder).as_posix(): p for p in found if p.is_file()}
            if len(found) <= MOST_FILES and folder.parts[1] not in ("dev", "proc", "sys"):
                listing = [(name, raw_digest(path)) for name, path in names.items() if not is_litter(name)]
                self.manifest[label] = Part(f"the folder {folder}", (digest(listing),), False, True, folder)
        except OSError:
            return
