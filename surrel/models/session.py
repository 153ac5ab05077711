"""The span of one analysis: which stored runs it may trust, before its own runs and after them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field

from surrel.errors import SolverError, StoreError, SurrelError, counted, listed
from surrel.models import importing
from surrel.models.model import BaseModel
from surrel.models.run import Inputs, Run, point_key
from surrel.models.runner import Runner, Say, runner_of
from surrel.models.versions.manifest import digest, first_change
from surrel.models.versions.matching import DISAGREEING, StoreMatch, has_changed
from surrel.models.versions.repetition import (
    EXACT,
    ROUNDED,
    Repetition,
    are_quick,
    greatest_first,
    near_the_limit_state_first,
)
from surrel.models.versions.watch import Watch

# A quick model is held against so many earlier versions, in case a change has been undone.
_MOST_VERSIONS = 3
_WAITING = "Another analysis is making runs of this model. This one waits for it, and then reuses them."
_SCATTERS = "The model gives other results each time, so a repeated run can show only a large change to it."


@contextmanager
def running(
    model: BaseModel, budget: int, say: Say = lambda text: None, check_again: bool = True
) -> Iterator[Runner]:
    """A runner on the runs that are right for the model as it is. `say` gets news that should not wait.

    Unless `check_again`, a model that has had a session gets a repeat only if something is seen to change.
    """
    vetting = Vetting(model, model.standing(), say)
    with ExitStack() as exits:
        if budget > 0:
            vetting.take_turn(exits)
        vetting.check_records()
        if budget > 0:
            vetting.check_stored_runs(routinely=check_again or not model.has_had_a_session)
            vetting.check_imports()
        vetting.conclude(is_checked=budget > 0)
        model.has_had_a_session = budget > 0
        with runner_of(model, vetting.matched.key, budget) as runner:
            runner.repeats, runner.notes, runner.doubts = vetting.repeats, vetting.notes, vetting.doubts
            runner.say = say
            guard = _Guard(
                runner,
                Watch(
                    model.store,
                    vetting.matched.version,
                    model.manifest,
                    model.folder,
                    runner.workers,
                    model.record_files,
                ),
            )
            runner.on_commit, runner.settle = guard.after, guard.at_the_end
            runner.exits.callback(guard.close, was_run=bool(vetting.repeats and not vetting.matched.changed))
            yield runner
            runner.settle()


@dataclass
class Vetting:
    """The checks of the stored runs, with what the user should be told of them."""

    model: BaseModel
    matched: StoreMatch
    say: Say = lambda text: None
    repeats: int = 0
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def _note(self, text: str) -> None:
        self.notes.append(text)
        self.say(text)

    def take_turn(self, exits: ExitStack) -> None:
        """Two analyses would ask for the same points at the same time."""
        parts = self.matched.version.manifest.values()
        name = digest(sorted(part.digests[:1] for part in parts if part.certain and not part.path))
        if exits.enter_context(self.model.store.turn(name, lambda: self._note(_WAITING))):
            self.matched = self.model.standing()

    def check_records(self) -> None:
        """First of all, or a repeat with an edited record would speak against the runs of every other."""
        if not (suite := self.model.suite):
            return
        if suite.edited(self.model.store):
            with self.model.session(self.matched.key):  # it collects the runs that outlived their driver
                pass
        for note in suite.sort_out(self.model.store):
            self._note(note)

    def repeat(self, stored: Sequence[Run], shares: tuple[float, float] = EXACT) -> Repetition:
        """Of the first of them. A repeat that outlived an earlier driver serves too."""
        store, key = self.model.store, self.matched.unused_key
        with runner_of(self.model, key, 0) as runner:
            collected = {point_key(run.inputs): run for run in runner.runs() if not run.failed}
            try:
                found = Repetition.of(
                    stored,
                    lambda old: collected.pop(point_key(old.inputs), None) or runner.repeat(old),
                    shares,
                )
            finally:
                self.repeats += runner.repeats
            if found.difference:
                store.add(key, [found.run])
            elif spent := runner.runs():
                store.set_aside(key, [run.id for run in spent])
        if found.scatters and _SCATTERS not in self.notes:
            self._note(_SCATTERS)
        return found

    def repeat_one_of(self, key: str, preferred: Inputs | None = None) -> str | None:
        """How the model now differs from the runs with this key, if it does."""
        self.check_records()
        if own := _own_runs(self.model, key, self.matched.changed_at if key == self.matched.key else None):
            return self.repeat(near_the_limit_state_first(own, preferred)).difference
        runs = _successes(self.model, key)
        unchecked = [
            b for b in importing.batches(self.model.store) if not b.is_checked and b.rows_among(runs)
        ]
        if replaced := [run for batch in unchecked for run in batch.originals]:
            runs = replaced
        elif unchecked:  # they get a check of their own
            runs = [run for run in runs if not any(run.id in batch.ids for batch in unchecked)]
        return self.repeat(greatest_first(runs), ROUNDED).difference if runs else None

    def check_stored_runs(self, routinely: bool) -> None:
        first = self.matched
        is_quick = self.model.may_change and are_quick(_own_runs(self.model, first.key))
        if not first.doubts and not (routinely and is_quick):
            return
        change = f"{has_changed(first.doubts)}. " if first.doubts else ""
        self.say(f"{change}One stored run is repeated, to see that the model still gives its result.")
        first.claim()  # the repeat will write the same files, and a restart must know that
        try:
            difference = self.repeat_one_of(first.key)
        except SurrelError as error:
            if first.is_in_doubt:
                raise SolverError(
                    f"{change}{error}\nMend that and start again, or name another store."
                ) from None
            return self._note(f"The stored runs are reused unchecked. {change}{error}")
        self.matched = first.after_a_repeat(agrees=not difference)
        if difference:
            self._note(f"{change}A repeated run differs: {difference}.")
            self._look_for_an_undone_change(first.alternatives[: _MOST_VERSIONS - 1] if is_quick else [])
        elif first.is_in_doubt:
            self._note(f"{change}A repeated run gave the same result, so the runs are reused.")

    def _look_for_an_undone_change(self, earlier: Sequence[StoreMatch]) -> None:
        for other in earlier:
            with suppress(SolverError):
                if not self.repeat_one_of(other.key):
                    self.matched = other.after_a_repeat(agrees=True)
                    return self._note("The model is again as it was earlier, and those runs are reused.")

    def check_imports(self) -> None:
        """Each table once. Runs of another model would cost more than they save, and could mislead."""
        store, key = self.model.store, self.matched.key
        for batch in importing.batches(store) if self.model.is_live else []:
            if batch.is_checked or not (runs := batch.rows_among(_successes(self.model, key))):
                continue
            self.say(f"One run of {batch.file} is repeated, to see that the model gives its result.")
            try:
                difference = self.repeat(greatest_first(runs), ROUNDED).difference
            except SurrelError as error:
                self._note(f"The runs of {batch.file} are used unchecked. {error}")
                continue
            if difference:
                batch = batch.reject(store, key, key + DISAGREEING)
                store.move(self.matched.unused_key, key)
                self._note(
                    f"The {counted(len(batch.ids), 'run')} imported from {batch.file} are set aside, as they "
                    f"disagree with the model: in a repeat of one, {difference}. To use them all the same: "
                    f"`surrel runs adopt --unchecked --version {key + DISAGREEING}`."
                )
            batch.mark_checked(store)

    def conclude(self, is_checked: bool) -> None:
        matched = self.matched
        if matched.doubts and not is_checked:
            self.doubts.append(
                f"{has_changed(matched.doubts)}, so the stored runs may be out of date. Allow one run, which "
                "checks that; or take them on trust with `surrel runs adopt --unchecked`."
            )
        elif matched.is_of_format_1 and not self.repeats and (fault := self.model.caution_on_format_1()):
            self._note(
                f"The stored runs are from an earlier surrel, and {fault}. "
                "`surrel run --recheck` repeats one."
            )
        matched.claim()
        if loss := matched.loss():
            self._note(loss)


def settled_if_quick(model: BaseModel) -> StoreMatch:
    """How the model stands to its store, after a repeat if that is in doubt and costs little."""
    vetting = Vetting(model, model.standing())
    if vetting.matched.is_in_doubt and model.is_live and are_quick(_own_runs(model, vetting.matched.key)):
        vetting.check_stored_runs(routinely=False)
    return vetting.matched


def _successes(model: BaseModel, key: str) -> list[Run]:
    return [run for run in model.store.runs(key) if not model.judged(run).failed]


def _own_runs(model: BaseModel, key: str, before: float | None = None) -> list[Run]:
    """The successes that the model itself has made; only those `before` a change can show it."""
    imported, ends = importing.imported_ids(model.store, key), model.store.ends(key) if before else {}
    runs = [run for run in _successes(model, key) if run.id not in imported]
    if suite := model.suite:  # a record that has left the suite may be gone, or changed
        runs = [run for run in runs if suite.records.place_of(run.inputs.get(suite.name)) is not None]
    return [run for run in runs if ends[run.id] < before] or runs[:1] if before else runs


@dataclass
class _Guard:
    """So that the runs of two models are never mixed."""

    runner: Runner
    watch: Watch
    edited_at: float | None = None

    def after(self, runs: Sequence[Run]) -> None:
        self.watch.after(runs)
        self.settle(certain_only=True)

    def at_the_end(self) -> None:
        if self.runner.calls:
            self.settle(certain_only=False)

    def settle(self, certain_only: bool) -> None:
        """The runs may have written a file that has changed. A repeat tells."""
        if not (edited := self.watch.edited(certain_only)):
            return
        runner, names = self.runner, listed([*dict.fromkeys(part.shown for part in edited)], most=4)
        if any(part.certain and part.read_only for part in edited) or self._changes_results(names):
            self.edited_at = first_change(edited)
            raise SolverError(
                f"{names} was changed during the analysis, which would mix the runs of two models. Undo the "
                "change to carry on with the earlier runs, or start again with the new model."
            )
        self.watch.accept(edited)
        if any(part.certain for part in edited):
            runner.notes.append(
                f"{names} changed during the analysis. A repeated run gave the same result, so it is taken "
                "to be written by the runs."
            )

    def _changes_results(self, names: str) -> bool:
        if not (earlier := _own_runs(self.runner.model, self.runner.fingerprint, self.watch.started)):
            return False
        self.runner.say(f"{names} has changed. One run is repeated, to see whether that matters.")
        return bool(Repetition.of(near_the_limit_state_first(earlier), self.runner.repeat).difference)

    def close(self, was_run: bool) -> None:
        if self.edited_at:  # which model they saw is not known
            with suppress(StoreError):
                self.runner.model.store.set_aside_since(self.runner.fingerprint, self.edited_at)
        elif was_run or self.runner.calls:
            self.watch.record()
