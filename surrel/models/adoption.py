"""On request: checking the stored runs by repeating one, and taking over those that were set aside."""

from dataclasses import dataclass

from surrel.errors import InputError, StoreError, counted, suggest
from surrel.models.model import BaseModel
from surrel.models.run import Inputs
from surrel.models.session import Vetting
from surrel.models.versions.matching import StoreMatch, merge


@dataclass(frozen=True)
class Recheck:
    runs: int
    difference: str | None

    def __str__(self) -> str:
        if not self.runs:
            return "There is no stored run to repeat."
        if self.difference:
            return (
                f"A repeated run differs: {self.difference}. Set aside: {counted(self.runs, 'stored run')}."
            )
        return "A repeated run gave the same result, so the stored runs are reused."


def recheck(model: BaseModel, preferred: Inputs | None = None) -> Recheck:
    """Repeat a run, at the `preferred` point if there is one; set all aside if it differs."""
    _refuse_by_hand(model)
    matched = model.standing()
    if not (runs := _successes(matched, matched.key)):
        return Recheck(0, None)
    matched.claim()
    difference = Vetting(model, matched).repeat_one_of(matched.key, preferred)
    matched.after_a_repeat(agrees=not difference).claim()
    return Recheck(runs, difference)


def adopt(model: BaseModel, version: str | None, check: bool) -> int:
    """Join the runs of another version, by default the last, to those of the model as it is."""
    matched = model.standing()
    others = {other.key: other for other in matched.set_aside()}
    if version is not None and version not in others:
        raise InputError(
            f"No runs of a version '{version}' are set aside. {suggest(version, others)}".strip()
        )
    is_own = version is None and bool(matched.doubts) and (matched.is_in_doubt or not others)
    if not is_own and not others:
        return 0
    key = matched.key if is_own else version or next(iter(others))
    count = _successes(matched, key)
    if check:
        _refuse_by_hand(model)
        if matched.doubts and not is_own:  # the runs that it joins must be right too
            recheck(model)
            matched = model.standing()
        if difference := Vetting(model, matched).repeat_one_of(key):
            if is_own:
                matched.after_a_repeat(agrees=False).claim()
            else:  # it is a run of the model as it is
                model.store.move(matched.unused_key, matched.key)
                matched.claim()
            raise StoreError(f"A repeated run differs: {difference}. The {count} runs stay set aside.")
    if not is_own:
        model.store.set_failures_aside(key)  # the change may have mended them
        merge(model.store, key, matched.key)
    matched.after_a_repeat(agrees=True).claim()
    return count


def _successes(matched: StoreMatch, key: str) -> int:
    return sum(not run.failed for run in matched.store.runs(key))


def _refuse_by_hand(model: BaseModel) -> None:
    if not model.is_live:
        raise InputError(
            "A run by hand cannot be repeated here. Check one yourself; to adopt runs, then add --unchecked, "
            "or check=False."
        )
