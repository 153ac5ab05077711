"""A solver that is another program: decks in, commands run, outputs read."""

import contextlib
import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from surrel.errors import InputError, SolverError, StoreError, suggest
from surrel.inputs.sets.uncertain import is_number
from surrel.models import job, operating_system, supervisor
from surrel.models.model import BaseModel
from surrel.models.readers.column import Column
from surrel.models.run import Inputs, Purpose, Run, point_key, with_lists
from surrel.models.solver_files import SolverFiles
from surrel.models.solver_manifest import manifest_of
from surrel.models.versions import released
from surrel.models.versions.manifest import NOTHING_OPENED, Manifest, digest

# A driver on another host reads a finished run at once. After so long it is taken to be gone.
_SECONDS_TO_COLLECT = 600
_SOURCES = "sources"
_VERSIONS, _MOST_VERSIONS = "versions in logs", 3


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
        For each response a reader, such as `CalculiX` or `Regex`, or a function of the run folder's path.
    files : list of str or Path, optional
        Files or folders to copy beside the decks. Files that the command names are copied anyway.
    store : str or Path, optional
        The folder that keeps the runs. They are keyed to the commands, decks, files, outputs and `env`, and
        to the files that those include or name.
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
    version : str, optional
        Change it when something changes that surrel cannot see, so that old runs are not reused.
    failed_values : list of float, optional
        Values, such as -999, with which a response says that the run failed.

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

    _ignores_exit_code = False
    folder: Path
    _first_run: str
    _root: Path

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
        version: str = "",
        failed_values: Sequence[float] = (),
    ) -> None:
        self.folder, self.version = Path(folder or ".").absolute(), version
        super().__init__(
            None if store is None else self.folder / store,
            workers,
            executor,
            retries,
            on_failure,
            failed_values,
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

    def _written(self) -> frozenset[str]:
        files = (getattr(reader, "file", None) for reader in self.outputs.values())
        return frozenset([*self.templates, *(file for file in files if isinstance(file, str))])

    def _helpers_of(self, name: str, content: bytes) -> Iterable[str]:
        return ()

    def _environment(self) -> tuple[dict[str, str], tuple[str, ...]]:
        """The variables to add, and the folders to put first on the PATH."""
        return self.env, ()

    def load(self) -> None:
        self._files = SolverFiles(
            self.folder, self.commands, self.templates, self.files, self._written(), self.env,
            self.delimiters, self._helpers_of, self.record_files,
        )  # fmt: skip

    def accepts(self, names: Sequence[str], used_elsewhere: Collection[str]) -> list[str]:
        self.load()
        decks = [*self._files.decks.values(), *(word for words in self._files.words for word in words)]
        for deck in decks:
            if unknown := deck.missing([*names, "python"]):
                raise SolverError(
                    f"Template {deck.label} uses '{unknown[0]}', which is not an input. "
                    f"{suggest(unknown[0], names)}"
                )
        return [name for name in names if any(deck.uses(name) for deck in decks)]

    def _records_start_from(self) -> Path:
        return self.folder

    def _in_the_folder(self, inputs: Inputs) -> tuple[Inputs, Mapping[str, bytes]]:
        return self.suite.for_a_solver(inputs) if self.suite else (inputs, {})

    def manifest(self, opened: Mapping[str, bool] = NOTHING_OPENED) -> Manifest:
        env = job.with_path(*self._environment())
        parts = manifest_of(self._files, self.outputs, env, self.store.folder, self.version, opened)
        return self._with_surroundings(*parts)

    def released_key(self) -> str:
        files = self._files
        contents = {name: path.read_bytes() for name, path in files.named()} | files.sources
        key = released.solver_key(
            self.commands, files.located, self.env, self.delimiters, self.outputs, contents
        )
        return key + self.version

    def source_of(self, name: str) -> bytes:
        return self._files.sources.get(name, b"")

    def render(self, inputs: Inputs) -> dict[str, bytes]:
        """The decks for one point."""
        given = with_lists(self._in_the_folder(inputs)[0])
        return {name: deck.render(given) for name, deck in self._files.decks.items()}

    def files_for(self, inputs: Inputs) -> dict[str, bytes]:
        """All that the folder of one run starts with."""
        return {**self._files.contents, **self._in_the_folder(with_lists(inputs))[1], **self.render(inputs)}

    @property
    def executables(self) -> frozenset[str]:
        return self._files.executables

    def task(self, inputs: Inputs, purpose: str, local: bool) -> Callable[[], Run]:
        run, inputs = Run(inputs, purpose=purpose), with_lists(inputs)
        given = self._in_the_folder(inputs)[0]
        commands = [
            [w.render({"python": job.PYTHON, **given}).decode() for w in words] for words in self._files.words
        ]
        try:
            files = self.files_for(inputs)
        except InputError as error:
            if not isinstance(error.__cause__, ValueError | ArithmeticError):
                raise
            failed = Run(inputs, error=str(error), purpose=purpose)  # such as the root of a negative input
            return lambda: failed
        self._first_run = self._first_run or run.id
        folder = self._root / "work" / run.id if local else None
        if folder:
            self._active.add(folder)
        else:
            self._remote.add(run.id)
        owner = {**job.this_process(), "recovers": self.store.folder is not None}
        return job.Job(
            run, self._fingerprint, commands, files, self.executables, self.outputs,
            *self._environment(), self.timeout, folder, self.keep == "all", owner, self._ignores_exit_code,
        )  # fmt: skip

    def pool(self, workers: int) -> Executor:
        return ThreadPoolExecutor(workers)

    def _check_programs(self) -> None:
        env = job.with_path(*self._environment())
        for program, *_ in self._files.located:
            is_copied = any(
                name in self._files.paths for name in operating_system.program_names(program, env)
            )
            provided = "{{" in program or program.startswith(("./", ".\\")) or is_copied
            if not provided and not operating_system.find_program(program, env):
                raise SolverError(
                    f"The program '{program}' is not on the PATH. Install it, or give its full path."
                )

    @contextlib.contextmanager
    def session(self, fingerprint: str) -> Iterator[None]:
        self._fingerprint, self._active, self._remote = fingerprint, set[Path](), set[str]()
        self._first_run, self._versions_noted = "", set[str]()
        self._root = self.store.folder or Path(tempfile.mkdtemp(prefix="surrel-"))
        try:
            with super().session(fingerprint), _sigterm_as_exit():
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
        if stranded := self._files.stranded_include(self._root / "work" / "run"):
            deck, name = stranded
            raise InputError(
                f"{deck} includes {name}, which leads nowhere from the folder of a run. Give its full path, "
                f"or list it under files and include it as {Path(name).name}."
            )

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
            if description["fingerprint"] != self._fingerprint:
                continue
            owner, ended = description["owner"], job.seconds_since_the_end(folder)
            started = Run(description["inputs"], purpose=description["purpose"], id=folder.name)
            # The host's name may have changed. A supervisor that runs here shows that it is the same machine.
            if job.is_local(owner) or job.is_supervised(folder):
                if not job.is_running(owner) or (owner["pid"] == os.getpid() and ended is not None):
                    self._take_over(folder, started)
            elif ended is not None and ended > _SECONDS_TO_COLLECT:
                self._take_over(folder, started)
            elif ended is not None:  # its folder is left to a driver that may be reading it
                with contextlib.suppress(StoreError):
                    if (run := job.collect(folder, started, self.outputs)) and folder.exists():
                        self.store.add(self._fingerprint, [run])

    def _take_over(self, folder: Path, started: Run) -> None:
        self._active.add(folder)
        try:
            while job.is_supervised(folder):
                time.sleep(0.2)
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

    def sources_of(self, run: Run) -> job.Sources | None:
        """Where its outputs were read, if that was noted."""
        return self.store.notes(_SOURCES).get(_label(run))

    def versions_in_logs(self, fingerprint: str) -> list[str]:
        """What the solver has said of its own version, in the runs of this version of the model."""
        return self.store.notes(_VERSIONS).get(fingerprint, [])

    def caution_on_format_1(self) -> str | None:
        if any(
            isinstance(reader, Column) and isinstance(reader.column, str) for reader in self.outputs.values()
        ):
            return "it took the wrong column where a table had more headings than cells"
        return None

    def kept_folder(self, run: Run) -> Path:
        return self._root / ("failed" if run.failed else "kept") / run.id

    def committed(self, run: Run) -> None:
        folder, kept = self._root / "work" / run.id, self.kept_folder(run)
        self._active.discard(folder)
        self._remote.discard(run.id)
        may_be_nominal = run.id == self._first_run and run.purpose in (Purpose.INITIAL_DESIGN, Purpose.REPEAT)
        if may_be_nominal and isinstance(run, job.SolverRun) and not run.failed:
            self.store.set_note(_SOURCES, _label(run), run.sources)
        if isinstance(run, job.SolverRun):
            self._note_doubts(self._fingerprint, run.sources)
        if isinstance(run, job.SolverRun) and run.version and run.version not in self._versions_noted:
            self._versions_noted.add(run.version)
            versions = [*dict.fromkeys([*self.versions_in_logs(self._fingerprint), run.version])]
            self.store.set_note(_VERSIONS, self._fingerprint, versions[:_MOST_VERSIONS])
        with contextlib.suppress(OSError):
            if run.failed or self.keep == "all":
                kept.parent.mkdir(parents=True, exist_ok=True)
                if isinstance(run, job.SolverRun) and run.files is not None:
                    job.write_files(kept, run.files)
                else:
                    operating_system.patiently(partial(folder.rename, kept))
        with contextlib.suppress(OSError):
            operating_system.patiently(partial(shutil.rmtree, folder))


def _label(run: Run) -> str:
    """The same for a repeat that gives the same."""
    return digest(point_key(run.inputs), run.responses and with_lists(run.responses))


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
