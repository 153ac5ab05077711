"""What all models share, and the model that is a Python function."""

import hashlib
import inspect
import time
import traceback
import types
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from surrel.errors import InputError, SolverError, SurrelError, suggest
from surrel.expressions import Expression
from surrel.models import run_table
from surrel.models.run import Inputs, Run, named_responses, outcome
from surrel.models.store import FileStore, MemoryStore

POLICIES = ("avoid", "failure", "stop")


def digest(*parts: Any) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(hashlib.sha256(part if isinstance(part, bytes) else repr(part).encode()).digest())
    return hashed.hexdigest()[:16]


class BaseModel:
    """A source of runs, and their owner: every analysis of a model starts from all its earlier runs."""

    responses: list[str] | None = None
    """The names of the responses, if they are known before the first run."""
    gradient: Callable[..., Any] | None = None

    def __init__(
        self,
        store: str | Path | None = None,
        workers: int | None = None,
        executor: Any = None,
        retries: int = 0,
        on_failure: str = "avoid",
    ) -> None:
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

    def fingerprint(self) -> str:
        """Changes whenever the model does, so that old runs are kept but not reused."""
        raise NotImplementedError

    def task(self, inputs: Inputs, purpose: str, local: bool) -> Callable[[], Run]:
        """One run, as something that an executor can carry out on this machine or another."""
        raise NotImplementedError

    def pool(self, workers: int) -> Executor | None:
        """The executor to use when the user gave none; None runs each task on the spot."""
        return None

    @contextmanager
    def session(self, fingerprint: str) -> Iterator[None]:
        """The span of one analysis."""
        yield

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
        self.store.open()
        return self.store.runs(self.fingerprint())

    def retry_failed(self) -> int:
        """Set the failed runs aside, as after an outage, so that those places may be tried again.

        Returns
        -------
        int
            How many there were.
        """
        self.store.open()
        return self.store.set_failures_aside(self.fingerprint())

    def export_runs(self, path: str | Path) -> int:
        """Write the runs as a table.

        Parameters
        ----------
        path : str or Path
            The CSV file to write.

        Returns
        -------
        int
            The number of runs.
        """
        run_table.write(Path(path), runs := self.runs())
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
        The folder that keeps the runs. They are keyed to the function's source and the plain values that it
        refers to.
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
        Change it when something else that the function depends on changes, so that old runs are not reused.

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
    ) -> None:
        super().__init__(store, workers, executor, retries, on_failure)
        if not callable(f):
            raise InputError(f"The model must be a function, a Model or an ExternalSolver, not {f!r:.60}.")
        self.f, self.vectorized, self.gradient, self.version = f, vectorized, gradient, version

    def accepts(self, names: Sequence[str], used_elsewhere: Collection[str]) -> list[str]:
        named, required, takes_any = keywords_of(self.f)
        for argument in required:
            if argument not in names:
                raise SolverError(
                    f"The model's argument '{argument}' is not an input. {suggest(argument, names)}"
                )
        optional = takes_any or isinstance(self.f, Expression)
        for name in names:
            if not optional and name not in named and name not in used_elsewhere:
                raise SolverError(f"The model has no argument for the input '{name}'. {suggest(name, named)}")
        return [name for name in names if takes_any or name in named]

    def fingerprint(self) -> str:
        # Without a store the runs die with this object, and state that the function keeps must not hide them.
        return digest(identity(self.f) if self.store.folder else _source(self.f), self.version)

    def task(self, inputs: Inputs, purpose: str, local: bool) -> Callable[[], Run]:
        return partial(_call, self.f, self.vectorized, inputs, purpose)

    def pool(self, workers: int) -> Executor | None:
        if workers == 1:
            return None
        from loky import ProcessPoolExecutor

        return ProcessPoolExecutor(workers)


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


def describe(error: BaseException) -> str:
    lines = traceback.format_exception(error, limit=-2, chain=False)[1:] or [repr(error)]
    return "".join(lines).strip()[-1500:]


def _call(f: Callable[..., Any], vectorized: bool, inputs: Inputs, purpose: str) -> Run:
    started = time.perf_counter()
    keywords = {
        name: np.array([value]) if vectorized else np.array(value) if isinstance(value, list) else value
        for name, value in inputs.items()
    }
    try:
        returned = f(**keywords)
    except SurrelError:
        raise
    except Exception as error:
        return Run(inputs, error=describe(error), purpose=purpose, seconds=time.perf_counter() - started)
    if isinstance(returned, complex):
        returned = np.nan  # the root of a negative number
    responses = named_responses(returned, 1 if vectorized else None)
    first = {name: value[0] if vectorized else value for name, value in responses.items()}
    return Run(inputs, **outcome(first), purpose=purpose, seconds=time.perf_counter() - started)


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


def identity(value: Any, depth: int = 0) -> Any:
    """A function's source with the numbers, arrays and functions that it refers to.

    Lists and dicts that it closes over are left out: they are as often a log of calls as a setting.
    """
    if isinstance(value, bool | int | float | str | bytes | Path | np.generic):
        return value
    if isinstance(value, np.ndarray):
        return value.shape, digest(value.tobytes())
    if depth > 4 or isinstance(value, types.ModuleType | type):
        return None
    if isinstance(value, tuple):
        return [identity(item, depth + 1) for item in value]
    if isinstance(value, partial):
        return identity((value.func, value.args, tuple(sorted(value.keywords.items()))), depth)
    if isinstance(value, types.MethodType):
        return identity(value.__func__, depth), _attributes(value.__self__, depth)
    if isinstance(value, types.FunctionType):
        cells = tuple(map(_contents, value.__closure__ or ()))
        module: Mapping[str, Any] = value.__globals__
        used = tuple(module[name] for name in _names(value.__code__) if name in module)
        own = tuple(v for v in used if getattr(v, "__globals__", module) is module and v is not value)
        defaults = (value.__defaults__, tuple((value.__kwdefaults__ or {}).values()))
        return _source(value), identity(cells + own + defaults, depth)
    return (_source(value), _attributes(value, depth)) if depth == 0 else None


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def _attributes(owner: Any, depth: int) -> Any:
    public = (item for item in sorted(getattr(owner, "__dict__", {}).items()) if not item[0].startswith("_"))
    return identity(tuple(public), depth)
