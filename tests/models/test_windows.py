"""Against mocks of what Microsoft documents for CreateProcess and cmd.exe. None of this runs on Windows."""

import json
import os
import re
from pathlib import Path

import pytest

import surrel as sr
from surrel.models import job, operating_system, supervisor
from tests.models.solvers import POINT, run, solver, write
from tests.study.test_cli import STUDY, surrel


@pytest.fixture
def started(monkeypatch):
    """What would be handed to CreateProcess, with the options of the supervisor's process."""
    seen = []

    def supervise(words, **options):
        folder = Path(words[-1])
        seen.extend(
            (command, options) for command in json.loads((folder / supervisor.JOB).read_text())["commands"]
        )
        write(folder, {"out": "g = 3", supervisor.STATUS: '{"error": null, "seconds": 1}'})

    monkeypatch.setattr(operating_system, "is_windows", lambda: True)
    monkeypatch.setattr(job.subprocess, "run", supervise)
    monkeypatch.setenv("COMSPEC", r"C:\Windows\cmd.exe")
    return seen


def as_cmd_reads(line):
    """The words that a batch file gets. /s strips the outer quotes, and %cd:~,% is empty."""
    start, _, rest = line.partition(" /s /c ")
    assert start == r'"C:\Windows\cmd.exe" /d /e:on /v:off' and rest[0] == rest[-1] == '"'
    rest = re.sub(r"%(\w+)%|%cd:~,%", lambda m: os.environ.get(m[1], m[0]) if m[1] else "", rest[1:-1])
    words = re.findall(r'(?:"[^"]*"|[^\s"])+', rest)
    assert not any(re.search(r"[&|<>^()]", re.sub(r'"[^"]*"', "", word)) for word in words), (
        "cmd.exe would act"
    )
    unquoted = [word[1:-1].replace('""', '"') if word.startswith('"') else word for word in words]
    return [re.sub(r'(\\+)\1(?="|$)', r"\1", word) for word in unquoted]


@pytest.mark.parametrize("suffix", ["bat", "cmd"])
def test_a_batch_file_on_the_path_starts_by_its_full_path(tmp_path, started, suffix):
    write(tmp_path, {f"SIMULIA Commands/abaqus.{suffix}": "@echo off"})
    env = {"Path": tmp_path / "SIMULIA Commands"}
    run(solver(tmp_path / "study", command=["abaqus", "job=slab", "{{ R }}"], env=env))
    ((line, options),) = started
    assert as_cmd_reads(line) == [f"{tmp_path}/SIMULIA Commands/abaqus.{suffix}", "job=slab", "5.0"]
    assert options["creationflags"] and "start_new_session" not in options


@pytest.mark.parametrize("program", ["run.bat", "run"])
def test_a_batch_file_beside_the_study_starts_in_the_run_folder(tmp_path, started, program):
    write(tmp_path, {"run.bat": "@echo off"})
    (done,) = run(solver(tmp_path, command=[program]))
    assert as_cmd_reads(started[0][0]) == [str(tmp_path / "runs" / "work" / done.id / "run.bat")]


def test_an_exe_needs_no_interpreter(tmp_path, started):
    write(tmp_path, {"bin/ccx.exe": "MZ"})
    run(solver(tmp_path, command=["ccx", "a & b"], env={"PATH": tmp_path / "bin"}))
    assert started[0][0] == [str(tmp_path / "bin" / "ccx.exe"), "a & b"]


def test_words_stay_text(tmp_path, started):
    words = ["a & del *", "%PATH%", "50%", 'say "so"', "^(x)|<y>", "", "C:\\my folder\\", "a=b;c,d", "!x!"]
    write(tmp_path, {"run.bat": "@echo off"})
    run(solver(tmp_path, command=["run.bat", *words]))
    assert as_cmd_reads(started[0][0])[1:] == words
    with pytest.raises(sr.StoreError, match="line break"):
        run(solver(tmp_path, command=["run.bat", "a\ndel *"]))


def test_a_missing_program_is_refused_before_any_run(tmp_path, started):
    with pytest.raises(sr.SolverError, match="not on the PATH"):
        run(solver(tmp_path, command=["abaqus"]))


def deny(monkeypatch, method, name, times):
    original, denials = getattr(Path, method), iter(range(times))

    def locked(path, *arguments):
        if name in (path.name, *(Path(a).name for a in arguments)) and next(denials, None) is not None:
            raise PermissionError(13, "Access is denied")
        return original(path, *arguments)

    monkeypatch.setattr(Path, method, locked)


@pytest.mark.parametrize(("name", "times"), [("status.json", 1), ("status.json", 10**6), ("results.json", 3)])
@pytest.mark.slow
def test_a_locked_file_does_not_end_a_study(tmp_path, monkeypatch, name, times):
    monkeypatch.setattr("surrel.study.output.write_report", lambda folder: None)
    write(tmp_path, {"study.toml": STUDY + 'expression = "R - S"'})
    deny(monkeypatch, "replace", name, times)
    surrel("run", tmp_path, "--quiet")
    assert json.loads((tmp_path / "results" / "results.json").read_text())[0]["converged"]


def test_a_locked_output_is_read_when_it_is_free(tmp_path, monkeypatch):
    deny(monkeypatch, "read_bytes", "out", 3)
    assert run(solver(tmp_path), POINT)[0].responses == {"g": 3}
