"""A solver that surrel cannot launch."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from surrel.errors import InputError, RunsPending
from surrel.models import run_table
from surrel.models.importing import Import, remember_asked
from surrel.models.model import BaseModel
from surrel.models.run import Run
from surrel.models.versions import released
from surrel.models.versions.manifest import KIND, NOTHING_OPENED, Manifest, Part, digest


class ByHand(BaseModel):
    """A solver that surrel cannot launch, as the model.

    An analysis writes the next points to a table and raises `RunsPending`. Fill in the responses, call
    `Problem.import_runs`, and repeat the analysis.

    Parameters
    ----------
    responses : list of str
        The names of what you will fill in.
    store : str or Path
        The folder that keeps the runs and the table.
    batch : int, default 4
        Points that are asked for at a time, after the initial design.
    on_failure : {"avoid", "failure", "stop"}, default "avoid"
        What a failed run means: carry on and widen the interval, count it as structural failure, or raise.
    version : str, optional
        Change it when the solver's model changes, so that old runs are not reused.
    failed_values : list of float, optional
        Values, such as -999, with which a response says that the run failed.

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
        responses: Sequence[str],
        store: str | Path,
        batch: int = 4,
        *,
        on_failure: str = "avoid",
        version: str = "",
        failed_values: Sequence[float] = (),
    ) -> None:
        super().__init__(store, batch, on_failure=on_failure, failed_values=failed_values)
        if isinstance(responses, str) or not responses:
            raise InputError('responses must be a list of names, such as ["deflection"].')
        self.responses, self.version = list(responses), version

    def accepts(self, names: Sequence[str], used_elsewhere: Collection[str]) -> list[str]:
        return list(names)

    def manifest(self, opened: Mapping[str, bool] = NOTHING_OPENED) -> Manifest:
        return {
            "version": Part("the model's version", (digest(self.version),)),
            KIND: Part("the kind of model", (digest("by hand"),)),
        }

    def released_key(self) -> str:
        return released.by_hand_key(self.version)

    @property
    def pending_file(self) -> Path:
        assert self.store.folder
        return self.store.folder / "pending.csv"

    def _has_new_answers(self, inputs: Sequence[str]) -> bool:
        if not self.pending_file.exists():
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
        self.pending_file.parent.mkdir(parents=True, exist_ok=True)
        remember_asked(self.store, self.fingerprint(), runs)
        run_table.write(self.pending_file, runs, self.responses or ())
        return RunsPending(
            f"{len(runs)} runs are needed. Fill in {', '.join(self.responses or ())} in {self.pending_file} "
            "(or 'fail'), import the file, and start again.",
            self.pending_file,
        )
