"""What all models share, and the model that is a Python function."""

import inspect
import os
import time
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from surrel.errors import InputError, SolverError, SurrelError, suggest
from surrel.inputs.records import Records
from surrel.inputs.sets.uncertain import is_number
from surrel.models import run_table
from surrel.models.record_files import Suite
from surrel.models.run import UNNAMED, Inputs, Run, named_responses, outcome
from surrel.models.store import FileStore, MemoryStore
from surrel.models.versions import python_code, python_objects, released
from surrel.models.versions.files import FileFollower
from surrel.models.versions.manifest import KIND, NOTHING_OPENED, Manifest, Part, digest
from surrel.models.versions.matching import StoreMatch
from surrel.models.versions.observation import observing
from surrel.models.versions.surroundings import add_surroundings
from surrel.reading.expressions import Expression
from surrel.reading.text import spelling

POLICIES = ("avoid", "failure", "stop")
_DOUBTS = "doubts of readers"


class BaseModel:
    """A source of runs, and their owner: every analysis of a model starts from all its earlier runs."""

    responses: list[str] | None = None
    """The names of the responses, if they are known before the first run."""
    gradient: Callable[..., Any] | None = None
    import_folders: Sequence[Path] = ()
    """Where a study's Python files import from."""
    folder: Path | None = None
    """That of its study, whose other files it may read."""
    study_path: Path | None = None
    is_live = True
    """Whether surrel can run it."""
    may_change = True
    """Whether it can change in ways that cannot be seen."""
    suite: Suite | None = None
    """The records of the problem that was last bound to it."""
    rank: int | None = None
    """Among `Fidelities`, how many models are dearer. Such models can share a store."""
    has_had_a_session = False
    _key_in_use: str | None = None

    def __init__(
        self,
        store: str | Path | None = None,
        workers: int | None = None,
        executor: Any = None,
        retries: int = 0,
        on_failure: str = "avoid",
        failed_values: Sequence[float] = (),
    ) -> None:
        if not isinstance(failed_values, list | tuple) or not all(map(is_number, failed_values)):
            raise InputError(
                f"failed_values must be a list of numbers, such as [-999], not {failed_values!r}."
            )
        self.failed_values = list(failed_values)
        if on_failure not in POLICIES:
            raise InputError(f"There is no on_failure policy '{on_failure}'. {suggest(on_failure, POLICIES)}")
        for name, value, least in (
            ("workers", 1 if workers is None else workers, 1),
            ("retries", retries, 0),
        ):
            if not isinstance(value, Integral) or value < least:
                raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
        if executor is not None and not isinstance(executor, str) and not hasattr(executor, "submit"):
            raise InputError("executor must be a concurrent.futures executor, a Dask Client or its address.")
        self.store = MemoryStore() if store is None else FileStore(store)
        self.workers, self.executor, self.retries, self.on_failure = workers, executor, retries, on_failure

    def accepts(self, names: Sequence[str], used_elsewhere: Collection[str]) -> list[str]:
        """Those of the inputs that the model takes; refuses inputs that do not fit it."""
        raise NotImplementedError

    def take_records(self, named: tuple[str, Records] | None) -> None:
        self.suite = named and Suite(*named, self._records_start_from())

    def _records_start_from(self) -> Path:
        return Path.cwd()

    @property
    def record_files(self) -> set[Path]:
        """They are no part of the model: each is a part of its own runs."""
        return {*self.suite.files.values()} if self.suite else set()

    def load(self) -> None:
        """Read the files that runs get a copy of; once for each analysis, so that no edit slips into one."""

    def manifest(self, opened: Mapping[str, bool] = NOTHING_OPENED) -> Manifest:
        """The parts that the results depend on, given the files that runs were seen to open."""
        raise NotImplementedError

    def _with_surroundings(self, manifest: Manifest, covered: Collection[Path]) -> Manifest:
        if self.folder and self.store.folder and self.may_change:
            own = (self.study_path, self.store.folder, getattr(self.store, "path", None))
            add_surroundings(manifest, self.folder, [*covered, *(Path(os.path.abspath(p)) for p in own if p)])
        records = self.record_files
        return {
            k: part
            for k, part in manifest.items()
            if not (part.path and Path(os.path.abspath(part.path)) in records)
        }

    def judged(self, run: Run) -> Run:
        """As a failed run, if one of its responses says so. The store keeps it as it came."""
        for name, values in run.arrays.items() if self.failed_values else ():
            if (marks := np.isin(values, self.failed_values)).size and marks.all():
                error = (
                    f"{'the result' if name == UNNAMED else name} is {values.flat[0]:g}, one of failed_values"
                )
                return replace(run, responses=None, error=error)
        return run

    def released_key(self) -> str:
        """That of its runs in a store of format 1."""
        raise NotImplementedError

    def doubts_of_readers(self, fingerprint: str) -> list[str]:
        """Why a response of this version of the model may not be what was meant."""
        noted = self.store.notes(_DOUBTS).get(fingerprint, {})
        return [f"Check the output {name}: it {doubt}." for name, doubt in noted.items()]

    def _note_doubts(self, fingerprint: str, sources: Mapping[str, tuple[Any, str | None]]) -> None:
        if doubts := {name: doubt for name, (_, doubt) in sources.items() if doubt}:
            self.store.set_note(_DOUBTS, fingerprint, self.store.notes(_DOUBTS).get(fingerprint, {}) | doubts)

    def caution_on_format_1(self) -> str | None:
        """A fault of the release that wrote format 1, if it may have spoilt this model's runs."""
        return None

    def standing(self) -> StoreMatch:
        """Which of the stored runs belong to the model as it now is."""
        self.store.open()
        self.load()
        return replace(StoreMatch.of(self.store, self.manifest, self.released_key), rank=self.rank)

    def fingerprint(self) -> str:
        """The key of its runs. It changes with the model, so that old runs are kept but not reused."""
        return self._key_in_use or self.standing().key

    def task(self, inputs: Inputs, purpose: str, local: bool) -> Callable[[], Run]:
        """One run, as something that an executor can carry out on this machine or another."""
        raise NotImplementedError

    def pool(self, workers: int) -> Executor | None:
        """The executor to use when the user gave none; None runs each task on the spot."""
        return None

    @contextmanager
    def session(self, fingerprint: str) -> Iterator[None]:
        """The span of one analysis."""
        outer, self._key_in_use = self._key_in_use, fingerprint
        try:
            yield
        finally:
            self._key_in_use = outer

    def before_runs(self) -> None:
        """Refuse, before the first new run, what could only fail."""

    def call_off(self, cluster: Any = None) -> None:
        """End the runs that are under way, here and on the workers of a Dask `cluster`."""

    def committed(self, run: Run) -> None:
        """Called once a run is safely in the store."""

    def runs(self) -> list[Run]:
        """All runs of the model as it now is.

        Returns
        -------
        list of Run
            The oldest first. Each has its `inputs`, and its `responses` or else its `error`.
        """
        return [*map(self.judged, self.store.runs(self.fingerprint()))]

    def retry_failed(self) -> int:
        """Set the failed runs aside, as after an outage, so that those places may be tried again.

        Returns
        -------
        int
            How many there were.
        """
        return self.store.set_failures_aside(self.fingerprint(), self.judged)

    def export_runs(self, path: str | Path, set_aside: bool = False) -> int:
        """Write the runs as a table.

        Parameters
        ----------
        path : str or Path
            The CSV file to write.
        set_aside : bool, default False
            Write the runs of other versions of the model too. A further column then gives each run's version.

        Returns
        -------
        int
            The number of runs.
        """
        standing = self.standing()
        keys = [standing.key, *(other.key for other in standing.set_aside() if set_aside)]
        runs = [(key, run) for key in keys for run in self.store.runs(key)]
        versions = [key for key, _ in runs] if set_aside else None
        run_table.write(Path(path), [run for _, run in runs], versions=versions)
        return len(runs)


class Model(BaseModel):
    """A Python function as the model, with a place for its runs and a way to run it in parallel.

    A problem also takes the bare function, and then keeps its runs in memory only.

    Parameters
    ----------
    f : function
        Takes one keyword for each input, and returns a number or a dict of named responses.
    vectorized : bool, default False
        The function takes and returns arrays with one row for each point.
    store : str or Path, optional
        The folder that keeps the runs. They are keyed to the function's code and to all that it refers to:
        values, classes, your own modules, and the files that it opens.
    workers : int, optional
        Runs to keep going at once: 1, or with an `executor` as many as that has.
    executor : optional
        A `concurrent.futures` executor, a Dask `Client` or a Dask scheduler's address.
    retries : int, default 0
        Further attempts at a run that fails.
    on_failure : {"avoid", "failure", "stop"}, default "avoid"
        What a failed run means: carry on and widen the interval, count it as structural failure, or raise.
    gradient : function, optional
        For FORM. Takes the same keywords, and returns the derivatives by input name; with several
        responses, one such dict for each.
    version : str, optional
        Change it when something changes that surrel cannot see, so that old runs are not reused.
    failed_values : list of float, optional
        Values, such as -999, with which a response says that the run failed.

    Attributes
    ----------
    f : function
        As given.

    Examples
    --------
    >>> import surrel as sr
    >>> model = sr.Model(lambda R, S: R - S, store="runs")
    >>> problem = sr.Problem({"R": sr.Normal(50, 10), "S": sr.Normal(20, 4)}, model)
    >>> sr.failure_probability(problem).calls == len(model.runs())
    True
    >>> sr.failure_probability(problem).calls
    0
    """

    def __init__(
        self,
        f: Callable[..., Any],
        vectorized: bool = False,
        store: str | Path | None = None,
        workers: int | None = None,
        executor: Any = None,
        *,
        retries: int = 0,
        on_failure: str = "avoid",
        gradient: Callable[..., Any] | None = None,
        version: str = "",
        failed_values: Sequence[float] = (),
    ) -> None:
        super().__init__(store, workers, executor, retries, on_failure, failed_values)
        if not callable(f):
            raise InputError(f"The model must be a function, a Model or an ExternalSolver, not {f!r:.60}.")
        self.f, self.vectorized, self.gradient, self.version = f, vectorized, gradient, version
        self.study_file: Path | None = None
        self.folder, self.may_change = _folder_of(f), not isinstance(f, Expression)

    def accepts(self, names: Sequence[str], used_elsewhere: Collection[str]) -> list[str]:
        named, required, takes_any = keywords_of(self.f)
        spelt = {spelling(name, named): name for name in names}
        for argument in required:
            if argument not in spelt:
                raise SolverError(
                    f"The model's argument '{argument}' is not an input. {suggest(argument, names)}"
                )
        optional = takes_any or isinstance(self.f, Expression)
        for argument, name in spelt.items():
            if not optional and argument not in named and name not in used_elsewhere:
                raise SolverError(f"The model has no argument for the input '{name}'. {suggest(name, named)}")
        return [name for name in names if takes_any or spelling(name, named) in named]

    def manifest(self, opened: Mapping[str, bool] = NOTHING_OPENED) -> Manifest:
        manifest = {
            "version": Part("the model's version", (digest(self.version),)),
            KIND: Part("the kind of model", (digest("function"),)),
        }
        files = FileFollower(manifest, Path.cwd(), [Path.cwd(), *filter(None, [self.store.folder])])
        python_objects.follow(self.f, "the model", files)
        files.finish(opened, self.folder or Path())
        manifest = self._with_surroundings(manifest, files.modules)
        return released.allowing_for(manifest, [self.study_file] if self.study_file else [])

    def released_key(self) -> str:
        return released.function_key(self.f, self.version, self.study_file)

    def task(self, inputs: Inputs, purpose: str, local: bool) -> Callable[[], Run]:
        given = self.suite.for_a_function(inputs) if self.suite else inputs
        return partial(_call, respelt(self.f, inputs), self.vectorized, inputs, given, purpose)

    def pool(self, workers: int) -> Executor | None:
        if workers == 1:
            return None
        from loky import ProcessPoolExecutor

        return ProcessPoolExecutor(workers)


def _folder_of(f: Any) -> Path:
    """That of the user's file which defines it; or else the current one."""
    with suppress(TypeError, OSError):
        f = inspect.unwrap(f.func if isinstance(f, partial) else f)
        file = inspect.getfile(f if inspect.isroutine(f) else type(f))
        if os.path.isfile(file) and python_code.is_users(file):
            return Path(os.path.abspath(file)).parent
    return Path.cwd()


def keywords_of(f: Callable[..., Any]) -> tuple[list[str], list[str], bool]:
    """The keywords that `f` takes, those that it needs, and whether it takes any other too."""
    if isinstance(f, Expression):
        return f.names + f.shadowable, f.names, False
    try:
        parameters = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        return [], [], True
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    required = [p.name for p in named if p.default is p.empty]
    return [p.name for p in named], required, any(p.kind == p.VAR_KEYWORD for p in parameters)


def respelt(f: Callable[..., Any], names: Collection[str]) -> Callable[..., Any]:
    """`f`, taking these keywords even where Python has changed their spelling in its code."""
    if all(name.isascii() for name in names):
        return f
    named = keywords_of(f)[0]
    return partial(_call_respelt, f, {name: spelling(name, named) for name in names})


def _call_respelt(f: Callable[..., Any], spellings: Mapping[str, str], /, **values: Any) -> Any:
    return f(**{spellings[name]: value for name, value in values.items()})


def describe(error: BaseException) -> str:
    lines = traceback.format_exception(error, limit=-2, chain=False)[1:] or [repr(error)]
    return "".join(lines).strip()[-1500:]


def _call(f: Callable[..., Any], vectorized: bool, inputs: Inputs, given: Inputs, purpose: str) -> Run:
    started = time.perf_counter()
    keywords = {
        name: np.array([value])
        if vectorized
        else np.array(value)
        if isinstance(value, list | np.ndarray)
        else value
        for name, value in given.items()
    }
    try:
        with observing() as uses:
            returned = f(**keywords)
    except SurrelError:
        raise
    except Exception as error:
        seconds = time.perf_counter() - started
        return Run(inputs, error=describe(error), purpose=purpose, seconds=seconds, uses=uses)
    if isinstance(returned, complex):
        returned = np.nan  # the root of a negative number
    responses = named_responses(returned, 1 if vectorized else None)
    first = {name: value[0] if vectorized else value for name, value in responses.items()}
    return Run(inputs, **outcome(first), purpose=purpose, seconds=time.perf_counter() - started, uses=uses)
