"""Stored runs are reused exactly when they are right for the model as it is."""

import importlib
import os
import runpy
import shutil
import sys
import time
from pathlib import Path

import pytest

import surrel as sr
from surrel.models.run import Run
from surrel.models.session import running
from surrel.models.versions import python_code
from surrel.study.study import load_study
from tests.models.solvers import INPUTS, POINT, SUBTRACT, calls, points, run, solver, write
from tests.release.record import stored_problem
from tests.study.test_cli import STUDY, surrel

THREE = points(3, 4, 5)
FIXTURES = Path(__file__).parents[1] / "fixtures"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def g_of(model):
    (value,) = run(model)[0].responses.values()
    return value


def notes_of(model):
    with running(model, 10) as runner:
        return " ".join(runner.notes)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("job.inp", "*INCLUDE, INPUT={lib}/outer.inc"),
        ("job.inp", "*Amplitude, name=quake,\n input={lib}/outer.inc"),
        ("job.inp", '*include,input="{lib}/outer.inc"'),
        ("job.k", "*INCLUDE\n$ the steel\n{lib}/outer.inc\n*END"),
        ("job.k", "*INCLUDE_PATH\n{lib}\n*INCLUDE\nouter.inc\n*END"),
        ("job.bdf", "INCLUDE '{lib}/\n   outer.inc'"),
        ("job.rad", "#include {lib}/outer.inc"),
        ("job.mac", "/INPUT,outer,inc,{lib}"),
        ("job.tcl", "source {lib}/outer.inc"),
        ("job.geo", 'Include "{lib}/outer.inc";'),
    ],
)
def test_an_edit_to_a_nested_include_outside_the_study_needs_new_runs(tmp_path, name, line):
    lib = tmp_path / "lib"
    write(lib, {"outer.inc": "*INCLUDE, INPUT=steel.inc\n", "steel.inc": "210000\n"})
    write(tmp_path / "study", {"job.j2": line.format(lib=lib) + "\n{{ R }}\n"})

    def model():
        command = ["awk", "{ print 1 }", name]
        outputs = {"g": sr.Column("stdout", 0)}
        return sr.ExternalSolver(command, {name: "job.j2"}, outputs, store="runs", folder=tmp_path / "study")

    assert [calls(model(), *THREE), calls(model(), *THREE)] == [3, 0]
    edit(lib / "steel.inc", "210000", "170000")
    assert f"3 stored runs are set aside, as {lib / 'steel.inc'} has changed" in notes_of(model())
    assert calls(model(), *THREE) == 3
    edit(lib / "steel.inc", "170000", "210000")
    assert calls(model(), *THREE) == 0


@pytest.mark.parametrize(
    ("command", "script"),
    [
        (["cat", "../lib/k.inc"], ""),
        (["sh", "../lib/run.bat"], ""),
        (["sh", "-c", "cat {lib}/k.inc"], ""),
        (["sh", "solve.sh", "user=../lib/k.inc"], 'cat "${1#user=}"'),
        (["sh", "solve.sh"], "cat {lib}/k.inc"),
        (["sh", "solve.sh"], "LIB={lib}; cat $LIB/k.inc"),
        (["sh", "solve.sh"], ". {lib}/run.bat"),
        (["{{ python }}", "../lib/main.py"], ""),
    ],
)
def test_files_that_a_command_or_its_script_names_are_followed(tmp_path, command, script):
    lib = tmp_path / "lib"
    write(lib, {"k.inc": "g = 1\n", "run.bat": "echo g = 1\n", "helper.py": "K = 'g = 1'\n"})
    write(lib, {"main.py": "import helper\nprint(helper.K)\n"})

    def model():
        words = [word.replace("{lib}", str(lib)) for word in command]
        options = {"outputs": {"g": sr.Regex("stdout", "g = (.+)")}, "env": {"PYTHONDONTWRITEBYTECODE": 1}}
        return solver(tmp_path / "study", script.replace("{lib}", str(lib)), command=words, **options)

    assert (g_of(model()), calls(model())) == (1, 0)
    for name in ("k.inc", "run.bat", "helper.py"):
        edit(lib / name, "g = 1", "g = 2")
    assert g_of(model()) == 2


MODELS = {
    "a dict": {"model.py": "P = {'k': 1.5}\ndef g(R, S): return P['k']"},
    "a list": {"model.py": "P = [0, [1.5]]\ndef g(R, S): return P[1][0]"},
    "a class": {"model.py": "class Beam:\n    def k(self): return 1.5\ndef g(R, S): return Beam().k()"},
    "a base class": {"model.py": "class A:\n    k = 1.5\nclass B(A): pass\nb = B()\ndef g(R, S): return b.k"},
    "a dataclass": {
        "model.py": "import dataclasses\n@dataclasses.dataclass\nclass M:\n    k: float = 1.5\n"
        "def g(R, S): return M().k"
    },
    "a cached function": {
        "model.py": "import functools\n@functools.cache\ndef k(): return 1.5\ndef g(R, S): return k()"
    },
    "a module": {
        "model.py": "import helper\ndef g(R, S): return helper.k()",
        "helper.py": "def k(): return 1.5",
    },
    "a late import": {
        "model.py": "def g(R, S):\n    from helper import K\n    return K",
        "helper.py": "K = 1.5",
    },
    "a package": {
        "model.py": "from parts import steel\ndef g(R, S): return steel.k()",
        "parts/__init__.py": "",
        "parts/steel.py": "from .table import K\ndef k(): return K['E']",
        "parts/table.py": "K = {'E': 1.5}",
    },
    "a data file": {
        "model.py": "from pathlib import Path\n"
        "def g(R, S): return float((Path(__file__).parent / 'data' / 'k.txt').read_text())",
        "data/k.txt": "1.5",
    },
    "data read on import": {
        "model.py": "import os, numpy\nK = numpy.loadtxt(os.path.dirname(__file__) + '/k.txt')\n"
        "def g(R, S): return float(K)",
        "k.txt": "1.5",
    },
    "a fitted curve": {
        "model.py": "from scipy.interpolate import interp1d\nf = interp1d([0, 9], [1.5, 1.5])\n"
        "def g(R, S): return float(f(1))"
    },
}
AS_A_READER = """command = ["echo", "{{ R }} {{ S }}"]
outputs.g = { python = "model.py:read" }"""


@pytest.mark.parametrize(
    "model", ['python = "model.py:g"\nstore = "runs"', AS_A_READER], ids=["model", "reader"]
)
@pytest.mark.parametrize("files", MODELS.values(), ids=MODELS)
def test_an_edit_to_what_a_function_uses_needs_new_runs(tmp_path, files, model):
    folder = tmp_path / "first"
    write(folder, files | {"study.toml": STUDY + model})
    write(folder, {"model.py": files["model.py"] + "\ndef read(folder): return g(0, 0)\n"})
    assert g_of(load_study(folder).problem.model) == 1.5
    assert calls(load_study(folder).problem.model) == 0

    folder = folder.rename(tmp_path / "moved")
    for name in (name for name in files if name.endswith(".py")):
        (folder / name).write_bytes(b"# A comment\n" + (folder / name).read_bytes().replace(b"\n", b"\r\n"))
    assert calls(load_study(folder).problem.model) == 0

    (name,) = (name for name, text in files.items() if "1.5" in text)
    edit(folder / name, "1.5", "2.5")
    assert g_of(load_study(folder).problem.model) == 2.5


def test_runs_are_keyed_to_the_code_that_ran(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write(tmp_path, {"reloaded.py": "def g(R, S):\n    return R - S\n"})
    module = importlib.import_module("reloaded")
    try:
        edit(tmp_path / "reloaded.py", "R - S", "R - 2 * S")
        assert g_of(sr.Model(module.g, store=tmp_path / "runs")) == 3
        assert g_of(sr.Model(importlib.reload(module).g, store=tmp_path / "runs")) == 1
    finally:
        del sys.modules["reloaded"]


def test_a_global_that_changes_between_analyses_needs_new_runs():
    settings = {"factor": [1.0]}
    model = sr.Model(lambda R, S: settings["factor"][0] * R)
    assert g_of(model) == 5
    settings["factor"][0] = 2.0
    assert g_of(model) == 10


def test_a_model_that_counts_its_calls_keeps_its_runs(tmp_path):
    seen = []

    def g(R, S):
        seen.append(R)
        return R - S

    model = sr.Model(g, store=tmp_path)
    assert [calls(model, *THREE), calls(model, *THREE)] == [3, 0]


def test_a_lambda_keeps_its_runs_under_another_python(tmp_path, monkeypatch):
    write(tmp_path, {"m.py": "g = lambda R, S: R - S\n"})
    assert calls(sr.Model(runpy.run_path(str(tmp_path / "m.py"))["g"], store=tmp_path / "runs")) == 1
    instructions = python_code._instructions
    monkeypatch.setattr(python_code, "_instructions", lambda code: instructions(code) + " of 3.99")
    assert calls(sr.Model(runpy.run_path(str(tmp_path / "m.py"))["g"], store=tmp_path / "runs")) == 0


def test_harmless_changes_cost_no_run(tmp_path):
    write(tmp_path, {"mesh/nodes": "1\n2\n"})
    assert calls(solver(tmp_path, files=["mesh"]), *THREE) == 3
    write(tmp_path, {"mesh/.DS_Store": "x", "mesh/nodes~": "old"})
    (tmp_path / "mesh/nodes").write_bytes(b"1\r\n2\r\n")
    env = {"OMP_NUM_THREADS": 8, "LM_LICENSE_FILE": "27000@licences"}
    assert calls(solver(tmp_path, files=["mesh"], env=env), *THREE) == 0


def test_a_comment_in_a_script_costs_one_run(tmp_path):
    run(solver(tmp_path), *THREE)
    edit(tmp_path / "solve.sh", "awk", "# subtracts\nawk")
    assert "solve.sh has changed. A repeated run gave the same result" in notes_of(solver(tmp_path))
    assert calls(solver(tmp_path), *THREE) == 0


def test_an_upgraded_program_is_checked_by_one_run(tmp_path):
    def model(text):
        write(tmp_path, {"bin/fesolver": f"#!/bin/sh\n{text}\n"})
        (tmp_path / "bin/fesolver").chmod(0o755)
        path = {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}"}
        return solver(tmp_path / "study", command=["fesolver"], env=path)

    assert calls(model("echo g = 1 > out"), *THREE) == 3
    assert calls(model("echo g = 1.0 > out"), *THREE) == 0
    assert "differs: g is now 2, and was 1" in notes_of(model("echo g = 2 > out"))
    assert [each.responses["g"] for each in run(model("echo g = 2 > out"), *THREE)] == [2, 2, 2]


@pytest.fixture
def study(tmp_path):
    """Its solver reads a file by a name that nothing could follow."""
    write(tmp_path, {"hidden": "1"})
    reversed_name = str(tmp_path / "hidden")[::-1]
    script = SUBTRACT.replace("awk", f"awk -v k=$(cat $(echo {reversed_name} | rev))").replace("$1", "k * $1")
    run(solver(tmp_path / "study", script), *THREE)
    model = """command = ["sh", "solve.sh"]
templates.deck = "deck.j2"
outputs.g = { file = "out", regex = 'g = (\\S+)' }"""
    write(tmp_path / "study", {"study.toml": STUDY + model})
    return tmp_path / "study"


def test_a_recheck_finds_what_cannot_be_seen(study):
    problem = load_study(study).problem
    assert problem.recheck_runs() and len(problem.model.runs()) == 3
    write(study.parent, {"hidden": "2"})
    assert "differs: g is now 8, and was 3. Set aside: 3 stored runs" in surrel("check", study, "--recheck")
    assert g_of(load_study(study).problem.model) == 8
    assert "3 stored runs are set aside, as a repeated run gave another result" in surrel("status", study)


def test_runs_that_were_set_aside_are_named_exported_and_adopted(study):
    edit(study / "deck.j2", "{{ S }}", "{{ S }} unused")
    assert "3 stored runs are set aside, as deck.j2 has changed" in surrel("status", study)
    assert "add --set-aside" in surrel("runs", "export", study, study / "runs.csv")
    assert "Wrote 3 runs" in surrel("runs", "export", study, study / "runs.csv", "--set-aside")
    assert "Adopted 3 runs" in surrel("runs", "adopt", study)
    assert calls(load_study(study).problem.model, *THREE) == 0


def test_runs_that_differ_are_not_adopted(study):
    edit(study / "deck.j2", "{{ S }}", "{{ 2 * S }}")
    assert "g is now 1, and was 3. The 3 runs stay set aside" in surrel("runs", "adopt", study, code=1)
    assert [each.responses for each in load_study(study).problem.model.runs()] == [{"g": 1}]


def test_an_analysis_says_what_was_set_aside(tmp_path):
    first = sr.failure_probability(sr.Problem(INPUTS, sr.Model(lambda R, S: R - S, store=tmp_path)))
    second = sr.failure_probability(sr.Problem(INPUTS, sr.Model(lambda R, S: R - 2 * S, store=tmp_path)))
    assert any(f"{first.calls} stored runs are set aside" in warning for warning in second.warnings)


def test_an_edit_during_an_analysis_ends_it_and_mixes_no_runs(tmp_path):
    write(tmp_path, {"k.inc": "g = 1\n"})
    model = solver(
        tmp_path / "study", command=["cat", "../k.inc"], outputs={"g": sr.Regex("stdout", "= (.+)")}
    )
    with pytest.raises(sr.SolverError, match="changed during the analysis"), running(model, 9) as runner:
        runner.run_all(THREE, "design")
        time.sleep(0.02)  # a file's times are coarser than the clock
        write(tmp_path, {"k.inc": "g = 2\n"})
        runner.run_all(points(6, 7), "design")
    write(tmp_path, {"k.inc": "g = 1\n"})
    assert [each.responses["g"] for each in model.runs()] == [1, 1, 1]


def test_a_file_that_the_runs_write_is_no_part_of_the_model(tmp_path):
    def g(R, S):
        with (tmp_path / "calls.txt").open("a") as file:
            file.write("one\n")
        return R - S

    model = sr.Model(g, store=tmp_path / "runs")
    assert [calls(model, *THREE), calls(model, *points(8, 9)), calls(model, *THREE)] == [3, 2, 0]


def test_a_released_store_is_checked_if_a_file_that_it_missed_is_newer(tmp_path):
    write(tmp_path, {"k.inc": "g = 1\n"})
    os.utime(tmp_path / "k.inc", (1e9, 1e9))
    model = solver(tmp_path / "study", f"cat {tmp_path}/k.inc > out")
    model.store.open()
    model.load()
    model.store.add(model.released_key(), [Run(POINT, {"g": 1.0})])
    assert len(model.runs()) == 1 and not model.standing().doubts
    time.sleep(0.02)
    write(tmp_path, {"k.inc": "g = 2\n"})
    assert g_of(model) == 2


@pytest.mark.parametrize("name", ["function", "external-solver"])
def test_a_store_of_format_2_is_reused(name, tmp_path):
    folder = shutil.copytree(FIXTURES / "release-1", tmp_path / "moved")
    shutil.copy(FIXTURES / f"{name}-v2.sqlite", folder / f"{name}.sqlite")
    problem = stored_problem(folder, name)
    assert not problem.model.standing().is_of_format_1
    assert calls(problem.model, *THREE) == 0
    assert [each.responses["g"] for each in problem.model.runs()] == [1, 2, 3]
