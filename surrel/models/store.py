"""The run store: a SQLite file to which each run is committed as it ends."""

import json
import sqlite3
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from surrel.errors import StoreError
from surrel.models.run import Run, with_lists

VERSION = 2
_APPLICATION_ID = 0x5352454C  # "SREL"
_SCHEMA = """
CREATE TABLE runs (
    number INTEGER PRIMARY KEY, id TEXT UNIQUE NOT NULL, model TEXT NOT NULL, inputs TEXT NOT NULL,
    responses TEXT, error TEXT, purpose TEXT NOT NULL, seconds REAL NOT NULL, ended REAL NOT NULL,
    set_aside INTEGER NOT NULL DEFAULT 0
)"""
# All that format 2 adds. A store of format 1 gains it with its first note.
_NOTES = """
CREATE TABLE IF NOT EXISTS notes (
    number INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL,
    UNIQUE (kind, name)
)"""


class MemoryStore:
    """Runs that last as long as their model does."""

    folder: Path | None = None

    def __init__(self) -> None:
        self._runs: dict[str, dict[str, Run]] = {}
        self._ended: dict[str, float] = {}
        self._notes: dict[str, dict[str, Any]] = {}

    def open(self) -> None:
        pass

    def add(self, model: str, runs: Sequence[Run]) -> None:
        self._runs.setdefault(model, {}).update(
            {run.id: replace(run, model=model, uses=None) for run in runs}
        )
        self._ended |= {run.id: time.time() for run in runs if run.id not in self._ended}

    def runs(self, model: str) -> list[Run]:
        """The runs of the model with this fingerprint, oldest first."""
        return list(self._runs.get(model, {}).values())

    def set_aside(self, model: str, run_ids: Collection[str]) -> None:
        """No analysis uses these runs again. A store on disk keeps them on file."""
        for run_id in run_ids:
            del self._runs[model][run_id]

    def set_failures_aside(self, model: str, judged: Callable[[Run], Run] = lambda run: run) -> int:
        """So that analyses may try those places again."""
        failed = [run.id for run in self.runs(model) if judged(run).failed]
        if failed:
            self.set_aside(model, failed)
        return len(failed)

    def set_aside_since(self, model: str, moment: float) -> None:
        self.set_aside(model, [run_id for run_id, ended in self.ends(model).items() if ended > moment])

    def last_ended(self, model: str) -> float:
        return max(self.ends(model).values(), default=0.0)

    def ends(self, model: str) -> dict[str, float]:
        return {run.id: self._ended[run.id] for run in self.runs(model)}

    def move(self, model: str, into: str, run_ids: Collection[str] | None = None) -> None:
        """All its runs, or these."""
        moved = [run for run in self.runs(model) if run_ids is None or run.id in run_ids]
        self.set_aside(model, [run.id for run in moved])
        self.add(into, moved)

    @contextmanager
    def turn(self, name: str, on_waiting: Callable[[], None]) -> Iterator[bool]:
        """Once no other process or thread has a turn of this name; gives whether that took a wait."""
        yield False

    def counts(self) -> dict[str, int]:
        return {model: len(runs) for model, runs in self._runs.items()}

    def notes(self, kind: str) -> dict[str, Any]:
        """What is known about the runs, by name; the last written comes last."""
        return dict(self._notes.get(kind, {}))

    def set_note(self, kind: str, name: str, value: Any) -> None:
        notes = self._notes.setdefault(kind, {})
        notes.pop(name, None)
        notes[name] = value


class FileStore(MemoryStore):
    """Runs in ``folder/runs.sqlite``. Several threads and processes may use it at once."""

    folder: Path

    def __init__(self, location: str | Path) -> None:
        super().__init__()
        path = Path(location).absolute()
        is_file = path.suffix in (".sqlite", ".db")
        self.path = path if is_file else path / "runs.sqlite"
        self.folder = path.with_name(f"{path.stem}-folders") if is_file else path
        self._last: dict[str, int] = {}

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            with _ONE_THREAD, closing(sqlite3.connect(self.path, timeout=120, isolation_level=None)) as db:
                yield db
        except sqlite3.OperationalError as error:
            raise StoreError(
                f"The run store {self.path} cannot be used: {error}. Check the free space and the "
                "permissions, then start again; finished runs are kept."
            ) from None
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise StoreError(
                f"The run store {self.path} is damaged or is no surrel store ({error}), and was left "
                "untouched. Restore it from a backup, or name another store."
            ) from None

    def open(self) -> None:
        """Create the store, or check it without writing."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StoreError(f"The run store {self.path.parent} cannot be made: {error.strerror}.") from None
        with self._connection() as db:
            db.execute("BEGIN" if self.path.stat().st_size else "BEGIN IMMEDIATE")
            if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                db.execute(_SCHEMA)
                db.execute(_NOTES)
                db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                db.execute(f"PRAGMA user_version = {VERSION}")
            if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise sqlite3.DatabaseError("it belongs to another program")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
                raise StoreError(
                    f"The run store {self.path} is from a newer surrel (format {version}; this one reads "
                    f"{VERSION}), and was left untouched. Upgrade surrel."
                )
            if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(" ".join(verdict.split()))
            db.execute("COMMIT")
        self._runs, self._last = {}, {}

    def add(self, model: str, runs: Sequence[Run]) -> None:
        """Commit runs; one that is already there stays as it is."""
        rows = [
            (r.id, model, json.dumps(with_lists(r.inputs)),
             r.responses and json.dumps(with_lists(r.responses)), r.error, r.purpose, r.seconds, time.time())
            for r in runs
        ]  # fmt: skip
        with self._connection() as db:
            db.execute("BEGIN IMMEDIATE")
            db.executemany(
                "INSERT OR IGNORE INTO runs (id, model, inputs, responses, error, purpose, seconds, ended) "
                "VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                rows,
            )
            db.execute("COMMIT")

    def runs(self, model: str) -> list[Run]:
        with self._connection() as db:
            for number, run_id, inputs, responses, *rest in db.execute(
                "SELECT number, id, inputs, responses, error, purpose, seconds FROM runs "
                "WHERE number > ? AND model = ? AND NOT set_aside ORDER BY number",
                (self._last.get(model, 0), model),
            ):
                error, purpose, seconds = rest
                run = Run(
                    json.loads(inputs), responses and json.loads(responses), error, purpose, seconds, run_id
                )
                super().add(model, [run])
                self._last[model] = number
        return super().runs(model)

    def set_aside(self, model: str, run_ids: Collection[str]) -> None:
        self._change("UPDATE runs SET set_aside = 1 WHERE id = ?", [(run_id,) for run_id in run_ids])

    def move(self, model: str, into: str, run_ids: Collection[str] | None = None) -> None:
        if run_ids is None:
            self._change("UPDATE runs SET model = ? WHERE model = ?", [(into, model)])
        else:
            self._change("UPDATE runs SET model = ? WHERE id = ?", [(into, run_id) for run_id in run_ids])

    @contextmanager
    def turn(self, name: str, on_waiting: Callable[[], None]) -> Iterator[bool]:
        """SQLite's lock works on every system, and ends with its process."""
        holder, has_waited = (path := self.folder / "locks" / name, threading.get_ident()), False
        with ExitStack() as exits:
            with suppress(OSError, sqlite3.Error):  # where nothing can be written, no run can be made either
                if holder not in _TURNS:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    db = exits.enter_context(
                        closing(sqlite3.connect(path, timeout=0.5, isolation_level=None))
                    )
                    while not _locks(db):
                        if not has_waited:
                            on_waiting()
                        has_waited = True
                    _TURNS.add(holder)
                    exits.callback(_TURNS.discard, holder)
            yield has_waited

    def _change(self, statement: str, rows: Sequence[tuple[str, ...]]) -> None:
        with self._connection() as db:
            db.execute("BEGIN IMMEDIATE")
            db.executemany(statement, rows)
            db.execute("COMMIT")
        self._runs, self._last = {}, {}

    def ends(self, model: str) -> dict[str, float]:
        with self._connection() as db:
            return dict(db.execute("SELECT id, ended FROM runs WHERE model = ? AND NOT set_aside", (model,)))

    def counts(self) -> dict[str, int]:
        with self._connection() as db:
            return dict(db.execute("SELECT model, count(*) FROM runs GROUP BY model ORDER BY max(number)"))

    def notes(self, kind: str) -> dict[str, Any]:
        with self._connection() as db:
            if db.execute("PRAGMA user_version").fetchone()[0] == 1:
                return {}
            rows = db.execute("SELECT name, value FROM notes WHERE kind = ? ORDER BY number", (kind,))
            return {name: json.loads(value) for name, value in rows}

    def set_note(self, kind: str, name: str, value: Any) -> None:
        text = json.dumps(value)
        with self._connection() as db:
            if db.execute("PRAGMA user_version").fetchone()[0] > 1:
                query = "SELECT name, value FROM notes WHERE kind = ? ORDER BY number DESC LIMIT 1"
                if db.execute(query, (kind,)).fetchall() == [(name, text)]:
                    return  # an untouched study leaves its store untouched
            db.execute("BEGIN IMMEDIATE")
            db.execute(_NOTES)
            db.execute(f"PRAGMA user_version = {VERSION}")
            db.execute(
                "INSERT OR REPLACE INTO notes (kind, name, value) VALUES (?, ?, ?)", (kind, name, text)
            )
            db.execute("COMMIT")


def _locks(db: sqlite3.Connection) -> bool:
    try:
        db.execute("PRAGMA journal_mode = OFF")
        db.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return False
    return True


def is_store(path: Path) -> bool:
    """Whether this database is surrel's. Opening it other than through SQLite would drop its locks."""
    with (
        suppress(sqlite3.Error),
        _ONE_THREAD,
        closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as db,
    ):
        return db.execute("PRAGMA application_id").fetchone()[0] == _APPLICATION_ID
    return False


_ONE_THREAD = threading.RLock()
_TURNS: set[tuple[Path, int]] = set()
