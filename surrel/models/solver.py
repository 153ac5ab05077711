"""A solver that is another program: decks in, commands run, outputs read."""

import contextlib
import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from surrel.errors import InputError, SolverError, StoreError, suggest
from surrel.inputs.sets import is_number
from surrel.models import job, supervisor
from surrel.models.decks import Deck
from surrel.models.model import BaseModel, digest, identity
from surrel.models.run import Inputs, Run


class ExternalSolver(BaseModel):
    """Another program as the model.

    Each run fills in the decks in a fresh folder, runs the commands there, and reads the outputs.

    Parameters
    ----------
    command : list of str, or a list of such lists to run in a row
        There is no shell. Words may hold placeholders; ``"{{ python }}"`` is this interpreter.
    templates : dict, optional
        The name of each deck in the run folder, and the path of its Jinja2 template.
    outputs : dict
        For each response a `Regex`, `Column`, `Json`, or a function of the run folder's path.
    files : list of str or Path, optional
        Files or folders to copy beside the decks. Files that the command names are copied anyway.
    store : str or Path, optional
        The folder that keeps the runs. They are keyed to the commands, decks, files, outputs and `env`.
    timeout : float, optional
        Seconds after which a run's whole process tree is ended and the run counts as failed.
    workers : int, optional
        Runs to keep going at once: 1, or with an `executor` as many as that has.
    executor : optional
        A `concurrent.futures` executor, a Dask `Client` or a Dask scheduler's address.
    env : dict, optional
        Environment variables to add.
    delimiters : pair of str, default ("{{", "}}")
        What marks a placeholder in the decks.
    keep : {"failed", "all"}, default "failed"
        Which run folders stay in the store.
    retries : int, default 0
        Further attempts at a run that fails.
    on_failure : {"avoid", "failure", "stop"}, default "avoid"
        What a failed run means: carry on and widen the interval, count it as structural failure, or raise.
    folder : str or Path, optional
        What relative paths start from, by default the current directory.

    Attributes
    ----------
    responses : list of str
        The names of what each run gives.

    Examples
    --------
    >>> import surrel as sr
    >>> command = ["{{ python }}", "-c", "print('stress', {{ force }} / 2)"]
    >>> solver = sr.ExternalSolver(command, outputs={"stress": sr.Regex("stdout", "stress (.+)")})
    >>> sr.Problem({"force": sr.Gumbel(100, 20)}, solver, "90 - stress").evaluate({"force": 120})
    {'stress': array([60.])}
    """

    def __init__(
        self,
        command: Sequence[Any],
        templates: Mapping[str, str | Path] | None = None,
        outputs: job.Readers | None = None,
        files: Sequence[str | Path] = (),
        store: str | Path | None = None,
        timeout: float | None = None,
        workers: int | None = None,
        executor: Any = None,
        *,
        env: Mapping[str, Any] | None = None,
        delimiters: Sequence[str] = ("{{", "}}"),
        keep: str = "failed",
        retries: int = 0,
        on_failure: str = "avoid",
        folder: str | Path | None = None,
    ) -> None:
        self.folder = Path(folder or ".").absolute()
        super().__init__(
            None if store is None else self.folder / store, workers, executor, retries, on_failure
        )
        several = bool(command) and all(isinstance(words, list | tuple) for words in command)
        if isinstance(command, str) or not command or not all(command if several else command[:1]):
            raise InputError('command must be a list of words, such as ["ccx", "slab"]; there is no shell.')
        if not outputs or not all(map(callable, outputs.values())):
            raise InputError('Give outputs, such as {"deflection": Regex("slab.dat", pattern)}.')
        if timeout is not None and not (is_number(timeout) and timeout > 0):
            raise InputError(f"timeout must be a number of seconds above 0, not {timeout!r}.")
        if keep not in ("failed", "all") or (keep == "all" and store is None):
            raise InputError(f"keep must be 'failed' or, with a store, 'all'; not {keep!r}.")
        if len(delimiters) != 2 or not all(delimiters) or isinstance(files, str | Path):
            raise InputError('delimiters must be a pair such as ["<<", ">>"], and files a list.')
        self.commands = [[str(word) for word in words] for words in (command if several else [command])]
        self.templates, self.outputs, self.files = dict(templates or {}), dict(outputs), list(files)
        for name in self.templates:
            if Path(name).is_absolute() or ".." in Path(name).parts:
                raise InputError(f"The deck '{name}' must be named within the run folder.")
        self.env = {name: str(value) for name, value in (env or {}).items()}
        self.timeout, self.delimiters, self.keep = timeout, tuple(delimiters), keep
        self.responses = list(self.outputs)

    def _read(self, path: str | Path) -> bytes:
        try:
            return (self.folder / path).read_bytes()
        except OSError as error:
            raise InputError(
                f"Cannot read the solver's file {self.folder / path}: {error.strerror}."
            ) from None

    def _copied(self) -> dict[str, Path]:
        """The files for the run folder, by their names there."""
        copied = {}
        written = {*self.templates, *(getattr(reader, "file", None) for reader in self.outputs.values())}
        for word in (Path(word) for words in self.commands for word in words):
            local = not word.is_absolute() and ".." not in word.parts and word.as_posix() not in written
            if local and os.path.isfile(self.folder / word):
                copied[word.as_posix()] = self.folder / word
        for path in (self.folder / file for file in self.files):
            if not path.is_dir():
                copied[path.name] = path
            for file in sorted(path.rglob("*")):
                name = file.relative_to(path.parent).as_posix()
                if file.is_file() and "__pycache__" not in file.parts and name not in written:
                    copied[name] = file
        return copied

    def _located(self, word: str) -> str:
        """A path that leads out of `folder` would lead nowhere from a run folder."""
        outside = ".." in Path(word).parts and os.path.exists(self.folder / word)
        return os.path.abspath(self.folder / word) if outside else word

    def _load(self) -> None:
        """Read the decks and files once for each analysis, so that no edit slips into the middle of one."""
        self._sources = {name: self._read(path) for name, path in self.templates.items()}
        self._decks = {
            n: Deck(text, str(self.templates[n]), self.delimiters) for n, text in self._sources.items()
        }
        copied = self._copied()
        self._contents = {name: self._read(path) for name, path in copied.items()}
        paths = copied | {name: self.folder / path for name, path in self.templates.items()}
        self._executables = frozenset(
            name
            for name, content in (self._contents | self._sources).items()
            if content.startswith(b"#!") or os.access(paths[name], os.X_OK)
        )
        self._commands = [
            [f"./{program}" if program in self._executables else self._located(program)]
            + [self._located(word) for word in words]
            for program, *words in self.commands
        ]
        self._words = [[Deck(word.encode(), f"'{word}'") for word in words] for words in self._commands]

    def accepts(self, names: Sequence[str], used_elsewhere: Collection[str]) -> list[str]:
        self._load()
        decks = [*self._decks.values(), *(word for words in self._words for word in words)]
        for deck in decks:
            if unknown := deck.required - {*names, "python"}:
                name = min(unknown)
                raise SolverError(
                    f"Template {deck.label} uses '{name}', which is not an input. {suggest(name, names)}"
                )
        return [name for name in names if any(name in deck.names for deck in decks)]

    def fingerprint(self) -> str:
        self._load()
        scripts = [
            self._read(word)
            for words in self._commands
            for place, word in enumerate(words)
            if os.path.isabs(word) and os.path.isfile(word) and self._is_script(Path(word), place)
        ]
        readers = [
            (name, repr(r) if is_dataclass(r) else identity(r)) for name, r in sorted(self.outputs.items())
        ]
        files = [part for item in sorted((self._contents | self._sources).items()) for part in item]
        return digest(self.commands, sorted(self.env.items()), self.delimiters, readers, *files, *scripts)

    @staticmethod
    def _is_script(path: Path, place: int) -> bool:
        # Other files that a command names by absolute path may be logs, which change with every run.
        with path.open("rb") as file:
            return file.read(2) == b"#!" or (
                place > 0 and path.suffix in (".py", ".sh", ".m", ".pl", ".tcl", ".jl")
            )

    def source_of(self, name: str) -> bytes:
        return self._sources.get(name, b"")

    def render(self, inputs: Inputs) -> dict[str, bytes]:
        """The decks for one point."""
        return {name: deck.render(inputs) for name, deck in self._decks.items()}

    def task(self, inputs: Inputs, purpose: str, local: bool) -> Callable[[], Run]:
        run = Run(inputs, purpose=purpose)
        commands = [
            [w.render({"python": job.PYTHON, **inputs}).decode() for w in words] for words in self._words
        ]
        try:
            files = self._contents | self.render(inputs)
        except InputError as error:
            if not isinstance(error.__cause__, ValueError | ArithmeticError):
                raise
            failed = Run(inputs, error=str(error), purpose=purpose)  # such as the root of a negative input
            return lambda: failed
        folder = self._root / "work" / run.id if local else None
        if folder:
            self._active.add(folder)
        else:
            self._remote.add(run.id)
        owner = {**job.this_process(), "recovers": self.store.folder is not None}
        return job.Job(
            run, self._fingerprint, commands, files, self._executables, self.outputs, self.env, self.timeout,
            folder, self.keep == "all", owner,
        )  # fmt: skip

    def pool(self, workers: int) -> Executor:
        return ThreadPoolExecutor(workers)

    def _check_programs(self) -> None:
        for program, *_ in self._commands:
            provided = "{{" in program or program.startswith("./") or program in self._contents
            if not provided and not shutil.which(program, path=self.env.get("PATH")):
                raise SolverError(
                    f"The program '{program}' is not on the PATH. Install it, or give its full path."
                )

    @contextlib.contextmanager
    def session(self, fingerprint: str) -> Iterator[None]:
        self._fingerprint, self._active, self._remote = fingerprint, set[Path](), set[str]()
        self._root = self.store.folder or Path(tempfile.mkdtemp(prefix="surrel-"))
        try:
            with _sigterm_as_exit():
                self._recover()
                yield
        finally:
            if not self.store.folder:
                for empty in (self._root / "work", self._root):
                    with contextlib.suppress(OSError):
                        empty.rmdir()

    def before_runs(self) -> None:
        if self.executor is None:
            self._check_programs()

    def call_off(self, cluster: Any = None) -> None:
        if cluster and self._remote:
            with contextlib.suppress(Exception):  # a lost cluster must not hide why the analysis ends
                cluster.run(job.call_off_here, list(self._remote))
        for folder in list(self._active):
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                (folder / supervisor.STOP).touch()

    def _recover(self) -> None:
        """Collect the runs that an earlier driver started but did not live to commit."""
        for folder, description in job.jobs_in(self._root / "work").items():
            owner = description["owner"]
            ours_before = owner["pid"] == os.getpid() and (folder / supervisor.STATUS).exists()
            if description["fingerprint"] != self._fingerprint or (job.is_alive(owner) and not ours_before):
                continue
            self._active.add(folder)
            try:
                while job.is_supervised(folder):
                    time.sleep(0.2)
                started = Run(description["inputs"], purpose=description["purpose"], id=folder.name)
                run = job.collect(folder, started, self.outputs)
            except StoreError:
                run = None
            except BaseException:
                self.call_off()
                raise
            if run:
                self.store.add(self._fingerprint, [run])
                self.committed(run)
            shutil.rmtree(folder, ignore_errors=True)
            self._active.discard(folder)

    def kept_folder(self, run: Run) -> Path:
        return self._root / ("failed" if run.failed else "kept") / run.id

    def committed(self, run: Run) -> None:
        folder, kept = self._root / "work" / run.id, self.kept_folder(run)
        self._active.discard(folder)
        self._remote.discard(run.id)
        with contextlib.suppress(OSError):
            if run.failed or self.keep == "all":
                kept.parent.mkdir(parents=True, exist_ok=True)
                if isinstance(run, job.RemoteRun):
                    job.write_files(kept, run.files)
                else:
                    folder.rename(kept)
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def _sigterm_as_exit() -> Iterator[None]:
    """Let SIGTERM unwind like Ctrl-C, so that the solvers are ended too; unless the program handles it."""
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )

    def leave(number: int, frame: Any) -> None:
        raise SystemExit(128 + number)

    if ours:
        signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
