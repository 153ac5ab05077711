import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import surrel as sr
from surrel.models.run import Run
from surrel.models.store import FileStore
from tests.models.solvers import INPUTS, PF, calls, lines, points, run, run_solver, solver, start, succeeds

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "runs-v1.sqlite"


def margin(R, S):
    return {"margin": R - S}


def test_a_new_threshold_starts_from_the_stored_runs(tmp_path):
    first = sr.failure_probability(sr.Problem(INPUTS, sr.Model(margin, store=tmp_path), "margin"))
    model = sr.Model(margin, store=tmp_path)
    second = sr.failure_probability(sr.Problem(INPUTS, model, "margin - 5"))
    assert first.pf == PF and second.pf == pytest.approx(0.01014, rel=0.05)
    assert second.calls < first.calls / 2
    assert len(model.runs()) == first.calls + second.calls


def test_a_function_is_keyed_to_the_numbers_that_it_uses(tmp_path):
    def model(factor, **options):
        names = {"factor": factor, "__file__": "g.py"}  # or all that earlier tests opened would count
        exec("def g(R, S): return sum(factor * x for x in (R, -S))", names)
        return sr.Model(names["g"], store=tmp_path, **options)

    assert [calls(model(factor)) for factor in (1, 2, 1)] == [1, 1, 0]
    assert calls(model(1, version="finer mesh")) == 1


@pytest.mark.slow
def test_two_processes_share_a_new_store(tmp_path):
    model = solver(tmp_path)
    processes = [start(run_solver, tmp_path, points(*range(first, 12, 2))) for first in (0, 1)]
    assert all(map(succeeds, processes))
    assert sorted(each.responses["g"] for each in model.runs()) == list(range(-2, 10))


def test_the_first_format_still_opens(tmp_path):
    store = FileStore(shutil.copy(VERSION_1, tmp_path))
    store.open()
    assert store.runs("0123456789abcdef") == [
        Run({"R": 5.0, "x": [1.0, 2.0]}, {"g": 3.0, "u": [0.5, -0.25]}, None, "design", 1.5, "a"),
        Run({"R": -1.0, "x": [0.0, 0.0]}, None, "exit code 201", "refine", 0.25, "b"),
    ]
    store.add("0123456789abcdef", [Run({"R": 6.0, "x": [1.0, 2.0]}, {"g": 4.0, "u": [0.0, 0.0]})])
    assert store.counts() == {"0123456789abcdef": 3}


def pragma(text):
    def change(path):
        with closing(sqlite3.connect(path)) as db:
            db.execute(f"PRAGMA {text}")

    return change


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda path: path.write_text("R,S\n1,2\n" * 50), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:6000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:4096] + b"\xff" * 8192), "damaged"),
        (pragma("application_id = 7"), "another program"),
        (pragma("user_version = 99"), "newer surrel"),
    ],
)
def test_a_damaged_or_newer_store_is_refused_and_untouched(tmp_path, change, cause):
    change(path := Path(shutil.copy(VERSION_1, tmp_path / "runs.sqlite")))
    before = path.read_bytes()
    with pytest.raises(sr.StoreError, match=cause):
        run(sr.Model(margin, store=tmp_path))
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_store_that_cannot_grow_keeps_what_it_has(tmp_path):
    resource = pytest.importorskip("resource")
    model = sr.Model(margin, store=tmp_path)
    run(model, *points(1, 2))
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (model.store.path.stat().st_size, limits[1]))
    try:
        with pytest.raises(sr.StoreError, match="free space"):
            run(model, *points(*range(500)))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert calls(model, *points(1, 2, 1000)) == 1


def test_a_solver_run_that_a_full_disk_kept_from_the_store_is_not_repeated(tmp_path, monkeypatch):
    def full(*arguments):
        raise sr.StoreError("database or disk is full")

    model = solver(tmp_path, f"echo g = 3 > out; echo ran >> {tmp_path}/log")
    with monkeypatch.context() as patch, pytest.raises(sr.StoreError):
        patch.setattr(FileStore, "add", full)
        run(model)
    assert run(model)[0].responses == {"g": 3}
    assert lines(tmp_path / "log") == ["ran"]


def test_a_solver_that_ran_out_of_disk_is_no_failed_run(tmp_path):
    model = solver(tmp_path, "echo No space left on device; exit 1", on_failure="failure")
    with pytest.raises(sr.StoreError, match="disk is full"):
        run(model)
    assert not model.runs()
