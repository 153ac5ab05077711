"""Joining the rows of a table to the stored runs, though a spreadsheet may have rounded them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError, counted, listed
from surrel.models.run import Inputs, Purpose, Run, as_numbers, point_key, with_lists, written
from surrel.models.store import MemoryStore

_NOTE, _BATCH = "asked", "import"
# Numbers that agree to this share of their size are the same: a spreadsheet saves six digits at the least.
_ROUNDING = 5.1e-6
# A row within this share of the points' size was run because that point was asked for, if with fewer digits.
_NEARBY = 0.01


def remember_asked(store: MemoryStore, key: str, runs: Sequence[Run]) -> None:
    asked = {point_key(run.inputs): run for run in (*_asked(store, key), *runs)}
    store.set_note(_NOTE, key, [[with_lists(run.inputs), run.purpose] for run in asked.values()])


def _asked(store: MemoryStore, key: str) -> list[Run]:
    return [Run(inputs, purpose=purpose) for inputs, purpose in store.notes(_NOTE).get(key, [])]


def asked_for(store: MemoryStore, key: str, run: Run) -> Run | None:
    """The point for which this run was made, if with fewer digits."""
    asked = {each.id: each for each in _asked(store, key)}
    marked = [replace(each, purpose=each.id) for each in asked.values()]
    return asked.get(_matched([replace(run, purpose=Purpose.IMPORTED)], marked)[0].purpose)


@dataclass(frozen=True)
class Batch:
    """What one import did, so that it can be checked and undone."""

    file: str
    added: list[str]
    replaced: list[tuple[str, Inputs, Any, str, float]]
    """The id of each row that replaced a run, with that run's inputs, responses, purpose and seconds."""
    is_checked: bool = False

    @cached_property
    def ids(self) -> set[str]:
        return {*self.added, *(row[0] for row in self.replaced)}

    @property
    def originals(self) -> list[Run]:
        """The runs that it replaced."""
        return [Run(x, y, None, purpose, seconds) for _, x, y, purpose, seconds in self.replaced]

    def rows_among(self, runs: Sequence[Run]) -> list[Run]:
        """Those that replaced a run, if any did, as they are the ones in doubt."""
        own, added = [run for run in runs if run.id in self.ids], set(self.added)
        return [run for run in own if run.id not in added] or own

    def reject(self, store: MemoryStore, key: str, into: str) -> "Batch":
        store.add(key, self.originals)
        store.move(key, into, self.ids)
        return Batch(self.file, sorted(self.ids), [])

    def remember(self, store: MemoryStore) -> None:
        store.set_note(_BATCH, min(self.ids), asdict(self))

    def mark_checked(self, store: MemoryStore) -> None:
        replace(self, is_checked=True).remember(store)


def batches(store: MemoryStore) -> list[Batch]:
    return [Batch(**entry) for entry in store.notes(_BATCH).values()]


def imported_ids(store: MemoryStore, key: str) -> set[str]:
    """Earlier releases noted no batch, but gave each row this purpose."""
    return {run.id for run in store.runs(key) if run.purpose == Purpose.IMPORTED}.union(
        *(b.ids for b in batches(store))
    )


def undo(store: MemoryStore, keys: Sequence[str], file: str | None) -> int:
    """Take back the last import of this file, or of any. The first key is that of the model as it is."""
    stored = [(key, run.id) for key in keys for run in store.runs(key)]
    places = {run_id: place for place, (_, run_id) in enumerate(stored)}
    noted = [batch for batch in batches(store) if not batch.ids.isdisjoint(places)]
    unnoted = imported_ids(store, keys[0]).difference(*(batch.ids for batch in noted))
    wanted = [batch for batch in noted if file in (None, batch.file)]
    if not wanted and not unnoted:
        files = (
            f" These are: {listed([*dict.fromkeys(batch.file for batch in noted)], most=6)}." if noted else ""
        )
        raise InputError(f"No import of {file or 'a table'} is among the model's runs.{files}")
    last = max(wanted, key=lambda b: max(places.get(i, 0) for i in b.ids), default=Batch("", [*unnoted], []))
    store.add(keys[0], last.originals)
    for key in keys:
        store.set_aside(key, [run_id for own, run_id in stored if own == key and run_id in last.ids])
    return len(last.ids & places.keys())


@dataclass(frozen=True)
class Import:
    """What a table would add to a model's runs."""

    new: list[Run]
    corrected: list[tuple[Run, Run]]
    """A stored run, and the row that replaces it."""
    other_constants: list[Run]
    """New runs of no use to the problem as it is."""

    @classmethod
    def of(
        cls, rows: Sequence[Run], store: MemoryStore, key: str, constants: Mapping[str, Any], by_hand: bool
    ) -> "Import":
        """A row's failure replaces a success only if that came `by_hand` too."""
        stored = _best_by_point(store.runs(key))
        rows = [replace(row, inputs=_with_exact(row.inputs, constants)) for row in rows]
        asked = _best_by_point(_asked(store, key))
        rows = _matched(rows, [*(asked | stored).values()])
        new, corrected = [], []
        for point, row in _best_by_point(rows).items():
            if (old := stored.get(point)) is None or (old.failed and not row.failed):
                new.append(row)
            elif not old.failed and (by_hand if row.failed else _differs(old, row)):
                corrected.append((old, replace(row, purpose=old.purpose)))
        unasked = [run for run in new if point_key(run.inputs) not in asked]  # a sweep asks for other values
        others = [run for run in unasked if any(run.inputs.get(n, c) != c for n, c in constants.items())]
        return cls(new, corrected, others)

    @property
    def runs(self) -> list[Run]:
        return [*self.new, *(row for _, row in self.corrected)]

    def commit(self, store: MemoryStore, key: str, file: str) -> None:
        if self.runs:
            replaced = [
                (row.id, with_lists(old.inputs), with_lists(old.responses or {}), old.purpose, old.seconds)
                for old, row in self.corrected
            ]
            Batch(file, [run.id for run in self.new], replaced).remember(store)
        store.add(key, self.runs)
        if self.corrected:
            store.set_aside(key, [old.id for old, _ in self.corrected])

    def notes(self, constants: Mapping[str, Any]) -> list[str]:
        found = []
        if self.corrected:
            old, row = self.corrected[0]
            found.append(
                f"The table replaced the answers of {counted(len(self.corrected), 'stored run')}: at "
                f"{_shown(old.inputs)}, {_shown(old.responses)} is now {_shown(row.responses)}."
            )
        if self.other_constants:
            inputs = self.other_constants[0].inputs
            name = next(name for name, value in constants.items() if inputs.get(name, value) != value)
            found.append(
                f"{counted(len(self.other_constants), 'row')} cannot be used, for a constant with another "
                f"value: {name} = {inputs[name]!r}, not {constants[name]!r}. If it is only rounded, leave "
                "out its column."
            )
        return found


def _shown(values: Mapping[str, Any] | None) -> str:
    if values is None:
        return "a failure"
    shown = [
        f"{name} = {written(value, 7)}" if np.ndim(value) == 0 else f"{name} = […]"
        for name, value in values.items()
    ]
    return ", ".join(shown[:6])


def _best_by_point(runs: Sequence[Run]) -> dict[str, Run]:
    """The last success at each point, or else its last failure."""
    best: dict[str, Run] = {}
    for run in runs:
        if not run.failed or best.get(point_key(run.inputs), run).failed:
            best[point_key(run.inputs)] = run
    return best


def _is_rounding(exact: Any, read: Any) -> bool:
    return np.shape(exact) == np.shape(read) and np.allclose(read, exact, rtol=_ROUNDING, atol=0)


def _with_exact(inputs: Inputs, constants: Mapping[str, Any]) -> Inputs:
    return {
        n: constants[n] if n in constants and _is_rounding(constants[n], v) else v for n, v in inputs.items()
    }


def _differs(old: Run, row: Run) -> bool:
    return any(not _is_rounding(np.ravel(old.arrays.get(n, [])), np.ravel(y)) for n, y in row.arrays.items())


def _flat(inputs: Inputs) -> Array:
    inputs = as_numbers(inputs)
    return np.concatenate([np.ravel(inputs[name]) for name in sorted(inputs)] or [np.zeros(1)]).astype(float)


def _labels(run: Run) -> set[str]:
    return {value for value in run.inputs.values() if isinstance(value, str)}


def _matched(rows: Sequence[Run], known: Sequence[Run]) -> list[Run]:
    """Each row that is a known point, rounded, gets that point's exact inputs and its purpose."""
    from scipy.spatial import KDTree

    if not rows:
        return []
    read, names = np.array([_flat(row.inputs) for row in rows]), rows[0].inputs.keys()
    known = [run for run in known if run.inputs.keys() == names and len(_flat(run.inputs)) == read.shape[1]]
    if not known:
        return list(rows)
    exact = np.array([_flat(run.inputs) for run in known])
    size = np.maximum(np.abs(exact).max(axis=0), np.finfo(float).tiny ** 0.25)
    distance, nearest = KDTree(exact / size).query(read / size, p=np.inf)
    least = np.full(len(known), np.inf)
    np.minimum.at(least, nearest, distance)  # of rows a finite-difference step apart, only one is the point
    matched = []
    for row, values, gap, place in zip(rows, read, distance, nearest, strict=True):
        point = known[place]
        if gap == least[place] and gap <= _NEARBY:
            inputs = (
                point.inputs
                if _is_rounding(exact[place], values) and _labels(point) == _labels(row)
                else row.inputs
            )
            row = replace(
                row, inputs=inputs, purpose=point.purpose if row.purpose == Purpose.IMPORTED else row.purpose
            )
        matched.append(row)
    return matched
