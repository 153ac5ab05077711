"""A solver that surrel cannot launch."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from surrel.errors import InputError, RunsPending, SolverError, counted, listed
from surrel.inputs.records import Records
from surrel.models import run_table
from surrel.models.importing import Import, remember_asked
from surrel.models.job import Readers
from surrel.models.model import BaseModel
from surrel.models.run import HOPELESS, Inputs, Run, point_key
from surrel.models.run_folders import RunFolders
from surrel.models.solver import ExternalSolver
from surrel.models.versions import released
from surrel.models.versions.manifest import KIND, NOTHING_OPENED, Manifest, Part, digest

_READ, _NUMBER, _WRITTEN = "folders read", "folder number", "pending table"


class ByHand(BaseModel):
    """A solver that surrel cannot launch, as the model.

    An analysis writes the next points to a table and raises `RunsPending`. Fill in the responses, call
    `Problem.import_runs`, and repeat the analysis. With `templates`, each point also gets a numbered folder
    with its decks, and with `outputs` the finished folders are read when the analysis is repeated. In Python,
    `AskTell` does without files.

    Parameters
    ----------
    responses : list of str, optional
        The names of what you will fill in. By default, those of the `outputs`.
    store : str or Path, default "runs"
        The folder that keeps the runs, the table and, under ``by-hand``, the numbered folders.
    batch : int, default 4
        Points that are out at a time, after the initial design.
    on_failure : {"avoid", "failure", "stop"}, default "avoid"
        What a failed run means: carry on and widen the interval, count it as structural failure, or raise.
    version : str, optional
        Change it when the solver's model changes, so that old runs are not reused.
    failed_values : list of float, optional
        Values, such as -999, with which a response says that the run failed.
    templates, outputs, files, delimiters, folder : optional
        As for `ExternalSolver`.
    finished : str, optional
        A file that your job writes last. Without it, a folder has finished once all its outputs can be read.

    Attributes
    ----------
    pending_file : Path
        The table, ``pending.csv`` in the store.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.ByHand(["deflection"], store="runs").pending_file.name
    'pending.csv'
    """

    is_live = may_change = False

    def __init__(
        self,
        responses: Sequence[str] = (),
        store: str | Path = "runs",
        batch: int = 4,
        *,
        on_failure: str = "avoid",
        version: str = "",
        failed_values: Sequence[float] = (),
        templates: Mapping[str, str | Path] | None = None,
        outputs: Readers | None = None,
        files: Sequence[str | Path] = (),
        delimiters: Sequence[str] = ("{{", "}}"),
        folder: str | Path | None = None,
        finished: str | None = None,
    ) -> None:
        if store is None:
            raise InputError('Runs by hand need a folder to keep them, such as store="runs".')
        super().__init__(
            Path(folder or "") / store, batch, on_failure=on_failure, failed_values=failed_values
        )
        if isinstance(responses, str) or not (responses or outputs):
            raise InputError('responses must be a list of names, such as ["deflection"]; or give outputs.')
        if responses and outputs and {*responses} != {*outputs}:
            raise InputError(
                f"The outputs are {', '.join(outputs)}, and the responses others. Give only outputs."
            )
        if (outputs or files or finished) and not templates:
            raise InputError('Folders by hand need templates, such as {"job.bdf": "job.bdf.j2"}.')
        self.responses, self.version, self.outputs = list(responses or outputs or ()), version, outputs
        self.awaited: list[Run] = []
        """The runs of the folders that have not finished."""
        self._folders, self._news = None, list[str]()
        if templates:
            readers = outputs or dict.fromkeys(self.responses, _from_the_table)
            solver = ExternalSolver(
                ["by hand"], templates, readers, files, delimiters=delimiters, folder=folder, version=version
            )
            self._folders = RunFolders(self.pending_file.with_name("by-hand"), solver, finished)

    def accepts(self, names: Sequence[str], used_elsewhere: Collection[str]) -> list[str]:
        return self._folders.solver.accepts(names, used_elsewhere) if self._folders else list(names)

    def take_records(self, named: tuple[str, Records] | None) -> None:
        if not self._folders:
            return super().take_records(named)
        self._folders.solver.take_records(named)
        self.suite = self._folders.solver.suite

    def load(self) -> None:
        if self._folders:
            self._folders.solver.load()

    def render(self, inputs: Inputs) -> dict[str, bytes]:
        """The decks for one point, if there are templates."""
        return self._folders.solver.render(inputs) if self._folders else {}

    def source_of(self, name: str) -> bytes:
        return self._folders.solver.source_of(name) if self._folders else b""

    def manifest(self, opened: Mapping[str, bool] = NOTHING_OPENED) -> Manifest:
        """No run can be repeated to settle a doubt, so only the parts that surely matter are among them."""
        parts = self._folders.solver.manifest(opened) if self._folders else {}
        return {name: part for name, part in parts.items() if part.certain} | {
            "version": Part("the model's version", (digest(self.version),)),
            KIND: Part("the kind of model", (digest("by hand"),)),
        }

    @contextmanager
    def session(self, fingerprint: str) -> Iterator[None]:
        with super().session(fingerprint):
            if self._folders:
                self._collect(self._folders, fingerprint)
            yield
            if self._folders and not self.awaited and self._is_as_written():
                self.pending_file.unlink()

    def _collect(self, folders: RunFolders, key: str) -> None:
        """A folder is read again if it has changed, as when it was read while its solver still ran."""
        stored = {point_key(run.inputs) for run in self.store.runs(key)}
        read, ended = self.store.notes(_READ).get(key, {}), []
        waiting, self._news = {}, []
        for point, folder in folders.current():
            name, signature = folder.path.name, folder.signature()
            if point in stored and read.get(name, signature) == signature:
                continue
            has_ended, found = folders.outcome(folder, was_read=point in stored)
            if has_ended:
                self._note_doubts(key, found.pop("sources", {}))
                ended.append(run := Run(folder.run.inputs, **found, purpose=folder.run.purpose))
                read[name] = signature
                self._news += [f"Folder {name} has failed: {run.error}"] if run.failed else []
            elif point not in stored:
                waiting[point] = folder.run
                if self.outputs and folder.has_been_run():
                    self._news.append(f"Folder {name} has not finished: {found['error']}")
        answered = {point_key(run.inputs) for run in ended}
        self.awaited = [run for point, run in waiting.items() if point not in answered]
        if ended:
            changes = Import.of(ended, self.store, key, {}, by_hand=True)
            changes.commit(self.store, key, folders.root.name)
            self.store.set_note(_READ, key, read)
            for note in changes.notes({}):
                warnings.warn(note.replace("The table", "A change in the folders"), stacklevel=2)
        if self.on_failure == "stop" and (failed := [run for run in ended if run.failed]):
            raise SolverError(f"A run failed, and on_failure is 'stop': {failed[0].error}")

    def released_key(self) -> str:
        return released.by_hand_key(self.version)

    @property
    def pending_file(self) -> Path:
        assert self.store.folder
        return self.store.folder / "pending.csv"

    def _write_pending(self, runs: Sequence[Run], numbers: Sequence[str] = ()) -> None:
        run_table.write(self.pending_file, runs, self.responses or (), numbers=numbers)
        self.store.set_note(_WRITTEN, "digest", digest(self.pending_file.read_bytes()))

    def _is_as_written(self) -> bool:
        noted = self.store.notes(_WRITTEN).get("digest")
        return self.pending_file.exists() and digest(self.pending_file.read_bytes()) == noted

    def refuse_if_hopeless(self) -> None:
        if len(runs := self.runs()) >= HOPELESS and all(run.failed for run in runs):
            raise SolverError(
                f"The first {len(runs)} runs all failed, the last with: {runs[-1].error}\n"
                "Mend the reader, or give those runs their answers; or set them aside with "
                "`surrel run --retry-failed` or the model's retry_failed()."
            )

    def _has_new_answers(self, inputs: Sequence[str]) -> bool:
        if not self.pending_file.exists() or self._is_as_written():
            return False
        key = self.fingerprint()
        rows, _ = run_table.read(self.pending_file, dict.fromkeys(inputs, ""), {}, self.responses, self.suite)
        found = Import.of(rows, self.store, key, {}, by_hand=True)
        # If it is older than the last import, it was that which corrected an answer.
        is_newer = self.pending_file.stat().st_mtime > self.store.last_ended(key)
        return bool(found.new or (found.corrected and is_newer))

    def ask_for(self, runs: Sequence[Run]) -> RunsPending:
        if self._has_new_answers(list(runs[0].inputs)):
            return RunsPending(
                f"{self.pending_file} holds answers that are not among the runs. Import it, or delete it, "
                "and start again.",
                self.pending_file,
            )
        self.refuse_if_hopeless()
        self.pending_file.parent.mkdir(parents=True, exist_ok=True)
        remember_asked(self.store, self.fingerprint(), runs)
        if self._folders:
            return self._in_folders(self._folders, [*{point_key(run.inputs): run for run in runs}.values()])
        self._write_pending(runs)
        return RunsPending(
            f"{len(runs)} runs are needed. Fill in {', '.join(self.responses or ())} in {self.pending_file} "
            "(or 'fail'), import the file, and start again.",
            self.pending_file,
        )

    def _in_folders(self, folders: RunFolders, runs: Sequence[Run]) -> RunsPending:
        last = self.store.notes(_NUMBER).get("last", 0)  # a folder that was cleared away keeps its number
        numbers = [folder.path.name for folder in folders.write(runs, last + 1)]
        self.store.set_note(_NUMBER, "last", max(last, *map(int, numbers)))
        self._write_pending(runs, numbers)
        then = (
            f"Then start again. For a run that fails, write 'fail' in {self.pending_file} and import that."
            if self.outputs
            else f"Fill in {', '.join(self.responses or ())} in {self.pending_file} (or 'fail'), import the "
            "file, and start again."
        )
        asked = f"{counted(len(runs), 'run')} to make, in {folders.root}: {listed(numbers, 12)}. {then}"
        return RunsPending("\n".join([asked, *self._news[:8]]), self.pending_file)


def _from_the_table(folder: Path) -> float:
    raise ValueError("it has no reader")
