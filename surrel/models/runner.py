"""Keeps a model's runs going during one analysis, and commits each as it ends."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrel.errors import SolverError, SurrelError
from surrel.models import cluster
from surrel.models.by_hand import ByHand
from surrel.models.job import CutShort
from surrel.models.model import BaseModel, Model, describe, respelt
from surrel.models.run import (
    HOPELESS,
    UNNAMED,
    Inputs,
    Purpose,
    Run,
    named_responses,
    outcome,
    point_key,
    written,
)
from surrel.models.stacking import finite_rows, stack
from surrel.models.study_imports import WithImports
from surrel.models.versions.observation import observing

Say = Callable[[str], None]

# So many failures in a row point to an outage, such as a licence server that is down.
_OUTAGE = 12
# Of a large sample whose runs are not kept, so many failures are noted for the report.
MOST_NOTED_FAILURES = 1000
# A run that loses its worker is sent again so many times. Dask itself tries four workers each time.
_RESUBMISSIONS = 3
# How often to look whether a cluster still has workers.
_POLL_SECONDS = 2.0
# Such runs may lie beyond all that the model was built for, and their failure stops nothing.
_FAR_OUT = (Purpose.EXPLORATION, Purpose.FOLLOW_UP, Purpose.DESCENT)


@contextlib.contextmanager
def runner_of(model: BaseModel, fingerprint: str, budget: int) -> Iterator["Runner"]:
    with model.session(fingerprint), contextlib.ExitStack() as exits:
        runner = Runner(model, fingerprint, budget, exits)
        try:
            yield runner
        except SurrelError:
            runner.finish(patient=True)  # the runs under way are paid for
            raise
        finally:
            runner.finish(patient=False)


@dataclass(frozen=True)
class _Attempt:
    run: Run
    retries: int = 0
    resubmissions: int = 0


class Runner:
    def __init__(self, model: BaseModel, fingerprint: str, budget: int, exits: contextlib.ExitStack) -> None:
        self.model, self.fingerprint, self.budget, self.calls = model, fingerprint, budget, 0
        self.by_hand = isinstance(model, ByHand)
        self.on_run: Callable[[Run], None] = lambda run: None
        self.say: Say = lambda text: None
        self.notes: list[str] = []
        self.doubts: list[str] = []
        """Reasons not to trust the stored runs."""
        self.on_commit: Callable[[Sequence[Run]], None] = lambda runs: None
        self.settle: Callable[[], None] = lambda: None
        """Once the runs are made: checks that the model has not changed under them."""
        self.repeats = 0
        """Runs that were made only to check others. They are no `calls`."""
        self.unrecorded_failures: list[Run] = []
        self.exits, self._streak, self._has_started = exits, 0, False
        self._pending: dict[Future[Run], _Attempt] = {}
        self.started: list[Run] = []
        """Those of the `calls` that went to a worker one by one."""
        self._index, self._indexed = dict[str, Run](), 0
        self._executor: Executor | None = self._given_executor()
        size = cluster.threads(self._client) if self._client else getattr(self._executor, "_max_workers", 1)
        self.workers = model.workers or size or 1
        self.awaited: list[Run] = []
        """Those that were handed out before this analysis, and have not come back."""
        if isinstance(model, ByHand):
            self.ask_for: Callable[[Sequence[Run]], Exception] = model.ask_for
            self.awaited = model.awaited
        elif all(run.failed for run in self.runs()):
            # The set-up was at fault, and may have been mended.
            model.store.set_failures_aside(fingerprint, model.judged)

    def _given_executor(self) -> Executor | None:
        executor = self.model.executor
        if isinstance(executor, str):
            executor = self.exits.enter_context(cluster.connect(executor))
        self._client = executor if hasattr(executor, "get_executor") else None
        self._local = executor is None or type(executor).__module__.startswith(("concurrent.futures", "loky"))
        return executor.get_executor(pure=False) if self._client else executor

    def runs(self) -> list[Run]:
        runs = self.model.store.runs(self.fingerprint)
        return [*map(self.model.judged, runs)] if self.model.failed_values else runs

    @property
    def pending(self) -> list[Run]:
        return [attempt.run for attempt in self._pending.values()]

    @property
    def remaining(self) -> int:
        return self.budget - self.calls

    @property
    def under_way(self) -> list[Future[Run]]:
        return list(self._pending)

    def submit(self, inputs: Inputs, purpose: str) -> None:
        self._call(_Attempt(Run(inputs, purpose=purpose)))

    def _call(self, attempt: _Attempt) -> None:
        self._send(attempt)
        self.started.append(attempt.run)
        self.calls += 1

    def repeat(self, old: Run) -> Run:
        """It is waited for, and not stored."""
        self.repeats += 1
        try:
            run = self._start(old.inputs, Purpose.REPEAT).result()
        except SurrelError:
            raise
        except Exception as error:
            raise _executor_failed(error) from None
        self.model.committed(run)
        return run

    def _send(self, attempt: _Attempt) -> None:
        future = Future() if self.by_hand else self._start(attempt.run.inputs, attempt.run.purpose)
        self._pending[future] = attempt
        future.add_done_callback(self._commit_early)

    def _start(self, inputs: Inputs, purpose: str) -> Future[Run]:
        if not self._has_started:
            self.model.before_runs()
            self._has_started = True
        if self._executor is None and (pool := self.model.pool(self.workers)):
            self._executor = self.exits.enter_context(pool)
        task = self.model.task(inputs, purpose, self._local)
        if self.model.import_folders and self._client:
            task = WithImports(task, self.model.import_folders, self.fingerprint)
        if not self._executor:
            future: Future[Run] = Future()
            future.set_result(task())
            return future
        try:
            return self._executor.submit(task)
        except (RuntimeError, OSError) as error:
            raise _executor_failed(error) from None

    def _commit_early(self, future: Future[Run]) -> None:
        """Store a run at once, though the driver may be busy; `wait` does so again, and reports any error."""
        with contextlib.suppress(SurrelError):
            if not future.cancelled() and future.exception() is None:
                self.model.store.add(self.fingerprint, [future.result()])

    def _commit(self, future: Future[Run]) -> Run:
        started = self._pending.pop(future).run
        try:
            run = future.result()
        except SurrelError:
            raise
        except Exception as error:
            # Tasks catch the model's errors, so the inputs are to blame only if they kill every worker.
            if not _killed_its_worker(error):
                raise _executor_failed(error) from None
            run = Run(started.inputs, error=describe(error), purpose=started.purpose)
        self.model.store.add(self.fingerprint, [run])
        self.model.committed(run := self.model.judged(run))
        return run

    def wait(self) -> None:
        """Until at least one run has ended."""
        if self.by_hand:
            asked, self._pending = self.pending, {}
            raise self.ask_for(asked)
        done = self._next_to_end()
        for future, attempt in [item for item in self._pending.items() if item[0] in done]:
            if self._lost_its_worker(future) and attempt.resubmissions < _RESUBMISSIONS:
                del self._pending[future]
                self._send(replace(attempt, resubmissions=attempt.resubmissions + 1))
                continue
            run = self._commit(future)
            self._ran([run])
            if run.failed and attempt.retries < self.model.retries and self.remaining > 0:
                self._call(replace(attempt, retries=attempt.retries + 1))
            else:
                self._judge(run)

    def _next_to_end(self) -> set[Future[Run]]:
        timeout, had_workers = _POLL_SECONDS if self._client else None, True
        while not (done := futures.wait(self._pending, timeout, futures.FIRST_COMPLETED).done):
            if not self._pending:
                break
            if had_workers != (has_workers := cluster.threads(self._client) > 0):
                self.say("The cluster has workers again." if has_workers else cluster.NO_WORKERS)
            had_workers = has_workers
        return done

    def _lost_its_worker(self, future: Future[Run]) -> bool:
        error = None if self._local or future.cancelled() else future.exception()
        return isinstance(error, CutShort) or _killed_its_worker(error)

    def _ran(self, runs: Sequence[Run]) -> None:
        self.on_commit(runs)
        self.on_run(runs[-1])

    def _judge(self, run: Run) -> None:
        if run.failed and run.purpose in _FAR_OUT:
            return
        self._streak = self._streak + 1 if run.failed else 0
        if not run.failed:
            return
        point = ", ".join(
            f"{name} = {written(value, 6)}" for name, value in run.inputs.items() if np.ndim(value) == 0
        )
        why = f"At {point}: {run.error}"
        if hasattr(self.model, "kept_folder"):
            why += f"\nIts files are in {self.model.kept_folder(run)}"
        if self.model.on_failure == "stop":
            raise SolverError(f"A run failed, and on_failure is 'stop'. {why}")
        if (self._streak >= HOPELESS or not (self.remaining or self._pending)) and all(
            r.failed for r in self.runs()
        ):
            which = f"The first {self._streak} runs all" if self._streak > 1 else "The first run"
            raise SolverError(f"{which} failed. {why}")
        if self._streak >= _OUTAGE and self.model.on_failure == "avoid" and run.purpose != Purpose.DIRECT:
            raise SolverError(
                f"The last {self._streak} runs all failed. If an outage was the cause, set them aside with "
                f"`surrel run --retry-failed` or the model's retry_failed(). {why}"
            )

    def finish(self, patient: bool) -> None:
        """Commit what has ended, or is about to; without patience, end the rest."""
        if self.by_hand:
            return
        if not patient:
            self.model.call_off(self._client)
            for future in self._pending:
                future.cancel()
        for future in futures.wait(self._pending, timeout=None if patient else 5).done:
            if not future.cancelled() and future.exception() is None:
                with contextlib.suppress(SurrelError):
                    self._commit(future)
        unfinished, self._pending = self._pending, {}
        if unfinished and self.model.executor is None and type(self._executor).__module__.startswith("loky"):
            self._executor.shutdown(wait=False, kill_workers=True)  # type: ignore[union-attr, call-arg]

    def run_all(self, points: Sequence[Inputs], purpose: str) -> list[Run]:
        """A run for each point, in parallel; points that were run before cost nothing."""
        keys, known = [point_key(point) for point in points], self._by_point()
        new = [point for key, point in dict(zip(keys, points, strict=True)).items() if key not in known]
        if len(new) > self.remaining:
            raise BudgetSpent
        if getattr(self.model, "vectorized", False) and self._alone and len(new) > 1:
            for start in range(0, len(new), 1000):
                self._run_together(new[start : start + 1000], purpose)
            new = []
        elif isinstance(self.model, Model) and self._alone:
            self._run_in_turn(new, purpose)
            new = []
        for point in new:
            while len(self._pending) >= self.workers and not self.by_hand:
                self.wait()
            self.submit(point, purpose)
        while self._pending:
            self.wait()
        known = self._by_point()
        return [known[key] for key in keys]

    def _run_together(self, points: Sequence[Inputs], purpose: str) -> None:
        columns = {name: np.array([p[name] for p in points]) for name in points[0]}
        with observing() as uses:
            responses = self.stream(columns, {}, len(points))
        self.unrecorded_failures = []
        outcomes = (
            outcome({name: values[i] for name, values in responses.items()}) for i in range(len(points))
        )
        runs = [Run(point, **result, purpose=purpose) for point, result in zip(points, outcomes, strict=True)]
        self.model.store.add(self.fingerprint, runs)
        self._ran([replace(runs[-1], uses=uses)])

    def _run_in_turn(self, points: Sequence[Inputs], purpose: str) -> None:
        """Runs of a quick function are committed in batches, a fifth of a second's worth at a time."""
        batch, since = list[Run](), time.monotonic()
        try:
            for point in points:
                batch.append(run := self.model.task(point, purpose, True)())
                self.calls += 1
                run = self.model.judged(run)
                if run.failed or time.monotonic() - since > 0.2 or point is points[-1]:
                    self.model.store.add(self.fingerprint, batch)
                    ended, batch, since = batch, [], time.monotonic()
                    self._ran(ended)
                self._judge(run)
        finally:
            if batch:
                self.model.store.add(self.fingerprint, batch)

    def _by_point(self) -> dict[str, Run]:
        runs = self.runs()
        for run in runs[self._indexed :]:
            if not run.failed or point_key(run.inputs) not in self._index:
                self._index[point_key(run.inputs)] = run
        self._indexed = len(runs)
        return self._index

    @property
    def can_stream(self) -> bool:
        """Whether a large sample may skip the bookkeeping: a plain function, whose runs would not be kept."""
        return isinstance(self.model, Model) and self.model.store.folder is None and self._alone

    @property
    def _alone(self) -> bool:
        return self.workers == 1 and self.model.executor is None and not self.model.retries

    def stream(self, columns: Mapping[str, Any], constants: Inputs, rows: int) -> dict[str, Any]:
        """The responses at many points, by name, with NaN for the runs that fail."""
        assert isinstance(self.model, Model)
        self.calls += rows
        labelled, columns = columns, self.model.suite.for_a_function(columns) if self.model.suite else columns
        f, cause = respelt(self.model.f, [*columns, *constants]), "the result is NaN or infinite"
        if self.model.vectorized:
            with contextlib.suppress(ArithmeticError, ValueError, RuntimeError):
                everything = {**columns, **{name: np.full(rows, value) for name, value in constants.items()}}
                return self._noting_failures(
                    named_responses(f(**everything), rows), labelled, constants, cause
                )
        names, returned = list(columns), list[Any]()
        values = [column[:, None] if self.model.vectorized else column for column in columns.values()]
        for row in (
            zip(*(v.tolist() if v.ndim == 1 else v for v in values), strict=True) if names else [()] * rows
        ):
            try:
                returned.append(f(**dict(zip(names, row, strict=True)), **constants))
            except Exception as error:
                returned.append(np.nan)
                cause = describe(error) if len(cause) < 40 else cause
        return self._noting_failures(_stacked(returned), labelled, constants, cause)

    def _noting_failures(
        self, responses: dict[str, Any], columns: Inputs, constants: Inputs, cause: str
    ) -> dict[str, Any]:
        for values in responses.values() if self.model.failed_values else ():
            values[np.isin(values, self.model.failed_values).reshape(len(values), -1).all(axis=1)] = np.nan
        failed = np.any([~finite_rows(values) for values in responses.values()], axis=0)
        for row in np.flatnonzero(failed)[: max(MOST_NOTED_FAILURES - len(self.unrecorded_failures), 1)]:
            point = {
                **{name: np.asarray(column[row]).tolist() for name, column in columns.items()},
                **constants,
            }
            self.unrecorded_failures.append(run := Run(point, error=cause, purpose=Purpose.DIRECT))
            if self.model.on_failure == "stop" or (failed.all() and self.calls == len(failed)):
                self._streak = len(failed) if failed.all() else 0
                self._judge(run)
        for value in responses.values():
            value[failed] = np.nan
        return responses


def _killed_its_worker(error: BaseException | None) -> bool:
    return type(error).__name__ == "KilledWorker"


def _executor_failed(error: Exception) -> SolverError:
    return SolverError(
        f"A worker died, or the executor could not make a run ({type(error).__name__}: {error}). "
        "Finished runs are kept; start again to carry on."
    )


class BudgetSpent(Exception):
    """The next runs would pass `max_calls`."""


def _stacked(returned: list[Any]) -> dict[str, Any]:
    """One array for each response from the results of single calls, of which the failed ones are NaN."""
    if all(isinstance(value, float) for value in returned):
        return {UNNAMED: np.array(returned)}
    good = [
        not isinstance(value, complex) and not (isinstance(value, float) and value != value)
        for value in returned
    ]
    example = returned[good.index(True)] if any(good) else np.nan
    rows = [named_responses(row) if ok else {} for row, ok in zip(returned, good, strict=True)]
    return (
        {name: stack([row.get(name) for row in rows]) for name in named_responses(example)}
        if any(good)
        else {UNNAMED: np.full(len(returned), np.nan)}
    )
