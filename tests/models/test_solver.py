import os
import socket
import time

import pytest

import surrel as sr
from surrel.models.store import FileStore
from tests.models.solvers import (
    INPUTS,
    PF,
    SUBTRACT,
    calls,
    lines,
    points,
    require_calculix,
    run,
    solver,
    write,
)


@pytest.mark.slow
def test_a_solver_in_a_folder_with_blanks_and_accents(tmp_path):
    folder = tmp_path / "Brücke n° 2"
    first = sr.failure_probability(sr.Problem(INPUTS, solver(folder)))
    again = sr.failure_probability(sr.Problem(INPUTS, solver(folder)))
    assert first.pf == PF and first.calls > 0
    assert (again.pf, again.calls) == (first.pf, 0)
    assert not list(folder.glob("runs/work/*"))


def test_commands_in_a_row_with_env_placeholders_and_every_reader(tmp_path):
    model = solver(
        tmp_path,
        """echo "{\\"a\\": [$1, $SCALE]}" > out.json; echo "said 7" """,
        command=[["sh", "solve.sh", "{{ 2 * R }}"], ["cp", "deck", "table"]],
        env={"SCALE": 3, "PYTHONHOME": "/the/solver's/own/python"},
        outputs={
            "history": sr.Json("out.json", "a"),
            "said": sr.Regex("stdout", r"said (\d)"),
            "cell": sr.Column("table", 1),
            "size": lambda folder: (folder / "deck").stat().st_size,
        },
    )
    assert run(model)[0].responses == {"history": [10, 3], "said": 7, "cell": 2, "size": 8}


def test_a_failed_command_ends_the_row(tmp_path):
    model = solver(tmp_path, command=[["false"], ["touch", str(tmp_path / "reached")]])
    assert "false ended with exit code 1" in run(model)[0].error
    assert not (tmp_path / "reached").exists()


def test_scripts_are_found_beside_and_above_the_study_and_as_templates(tmp_path):
    folder = tmp_path / "study"
    solver(folder, f"#!/bin/sh\n{SUBTRACT}")
    (tmp_path / "above.sh").write_text(SUBTRACT)
    (folder / "go.j2").write_text("#!/bin/sh\necho g = {{ R - S }} > out\n")
    for options in (
        {"command": ["solve.sh"]},
        {"command": ["./go"], "templates": {"go": "go.j2"}},
        {"command": ["sh", "../above.sh"]},
    ):
        assert run(solver(folder, **options))[0].responses == {"g": 3}
    (tmp_path / "above.sh").write_text("echo g = 4 > out")
    assert run(solver(folder, command=["sh", "../above.sh"]))[0].responses == {"g": 4}


def test_every_attempt_has_a_fresh_folder(tmp_path):
    crash_once = f"mkdir {tmp_path}/once && {{ touch lock; echo g = 99 > out; exit 1; }}"
    model = solver(tmp_path, f"test -e lock -o -e out && exit 2\n{crash_once}\n{SUBTRACT}", retries=1)
    assert run(model)[0].responses == {"g": 3}
    assert [each.failed for each in model.runs()] == [True, False]


def test_an_old_result_is_not_copied_into_the_run(tmp_path):
    (tmp_path / "case").mkdir()
    for name in ("out", "case/out"):
        (tmp_path / name).write_text("g = 99")
    for name in ("out", "case/out"):
        model = solver(tmp_path, command=["true", name], files=["case"], outputs={"g": sr.Column(name, 2)})
        assert f"wrote no file {name}" in run(model)[0].error


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("echo g = NaN > out", "'NaN' is not a finite number"),
        ("echo 'g = *******' > out", "is not a finite number"),
        ("echo no licence", "wrote no file out\nThe log ends:\nno licence"),
        ("echo g = 1 > out; exit 3", "exit code 3"),
        ("kill -9 $$", "signal 9"),
    ],
)
def test_failed_runs_keep_their_cause_and_folder(tmp_path, script, cause):
    (failed,) = run(model := solver(tmp_path, script))
    assert failed.failed and cause in failed.error
    assert (model.kept_folder(failed) / "deck").read_text() == "5.0 2.0\n"


@pytest.mark.parametrize(("keep", "count"), [("failed", 0), ("all", 2)])
def test_folders_of_good_runs_are_kept_on_request(tmp_path, keep, count):
    run(solver(tmp_path, keep=keep), *points(3, 4))
    assert len(list(tmp_path.glob("runs/*/*/out"))) == count


def test_a_changed_deck_file_command_or_variable_keeps_old_runs_but_does_not_reuse_them(tmp_path):
    (tmp_path / "mesh").write_text("coarse")
    assert calls(solver(tmp_path, files=["mesh"])) == 1
    for name in ("deck.j2", "solve.sh", "mesh"):
        original = (tmp_path / name).read_text()
        (tmp_path / name).write_text(original + " ")
        assert calls(solver(tmp_path, files=["mesh"])) == 1
        (tmp_path / name).write_text(original)
    assert calls(solver(tmp_path, files=["mesh"], command=["sh", "-e", "solve.sh"])) == 1
    assert calls(solver(tmp_path, files=["mesh"], env={"A": 1})) == 1
    assert calls(solver(tmp_path, files=["mesh"], timeout=60, workers=2)) == 0


def test_a_moved_project_keeps_its_runs(tmp_path):
    run(solver(tmp_path / "old"))
    assert calls(solver((tmp_path / "old").rename(tmp_path / "new"))) == 0


def test_faults_of_the_set_up_are_refused_before_any_run(tmp_path):
    with pytest.raises(sr.SolverError, match="'no-such-solver' is not on the PATH"):
        run(solver(tmp_path, command=["no-such-solver"]))
    with pytest.raises(sr.SolverError, match=r"uses 'R'.*Did you mean 'R1'"):
        sr.Problem({"R1": sr.Normal(1, 1), "S": 1}, solver(tmp_path))
    with pytest.raises(sr.InputError, match="Cannot read"):
        sr.Problem(INPUTS, solver(tmp_path, files=["absent"]))
    for command in ("sh solve.sh", [], [["sh"], []]):
        with pytest.raises(sr.InputError, match="list of words"):
            solver(tmp_path, command=command)


@pytest.mark.slow
def test_first_runs_that_all_fail_stop_at_once_and_are_tried_again_later(tmp_path):
    script = f"test -e {tmp_path}/licence || {{ echo no licence; exit 1; }}\n{SUBTRACT}"
    problem = sr.Problem(INPUTS, solver(tmp_path, script))
    with pytest.raises(sr.SolverError, match=r"(?s)first 4 runs all failed.*no licence.*files are in"):
        sr.failure_probability(problem)
    assert len(problem.model.runs()) == 4
    (tmp_path / "licence").touch()
    result = sr.failure_probability(problem)
    assert result.pf == PF and not result.warnings


def test_files_of_one_name_both_reach_the_solver_or_are_refused(tmp_path):
    write(tmp_path, {"inc/k": "g = 1\n", "old/k": "g = 2\n"})
    with pytest.raises(sr.InputError, match="would both be 'k'"):
        run(solver(tmp_path, "cat inc/k old/k > out", files=["inc/k", "old/k"]))
    assert run(solver(tmp_path, "", files=["inc", "old"]))[0].responses == {"g": 2}


def test_an_include_beside_the_study_reaches_the_run_or_is_refused(tmp_path):
    write(
        tmp_path,
        {"study/mesh/n.inc": "g = 7\n", "k.inc": "", "study/deck.j2": "*INCLUDE, INPUT=mesh/n.inc\n"},
    )
    options = {"command": ["awk", 'BEGIN { getline line < "mesh/n.inc"; print line > "out" }']}
    assert run(solver(tmp_path / "study", **options))[0].responses == {"g": 7}
    write(tmp_path, {"study/deck.j2": "*INCLUDE, INPUT=../k.inc\n"})
    with pytest.raises(sr.InputError, match="leads nowhere from the folder of a run"):
        run(solver(tmp_path / "study", **options))


@pytest.mark.parametrize("reader", [sr.Regex("out", "sag = (.+)"), sr.Column("out", "sag")])
def test_a_search_in_vain_shows_the_file_that_was_searched(tmp_path, reader):
    error = run(solver(tmp_path, "echo Licence granted; echo deflection = 3 > out", outputs={"g": reader}))[
        0
    ].error
    assert "out holds:\ndeflection = 3" in error and "Licence" not in error


@pytest.mark.parametrize("age", [0, 3600])
def test_a_finished_run_is_collected_though_the_host_has_another_name(tmp_path, monkeypatch, age):
    def killed(*arguments):
        raise sr.StoreError("killed")

    model = solver(tmp_path, f"echo g = 3 > out; echo ran >> {tmp_path}/log")
    with monkeypatch.context() as patch, pytest.raises(sr.StoreError):
        patch.setattr(socket, "gethostname", lambda: "laptop-on-another-network")
        patch.setattr(FileStore, "add", killed)
        run(model)
    for path in tmp_path.glob("runs/work/*/*"):
        os.utime(path, (time.time() - age,) * 2)
    assert calls(model) == 0 and lines(tmp_path / "log") == ["ran"]


@pytest.mark.parametrize("name", ["µ", "μ", "σ_y", "ﬁ"])
def test_an_input_may_have_any_letter(tmp_path, name):
    write(tmp_path, {"deck.j2": f"{{{{ {name} }}}} 2\n"})
    for model in (solver(tmp_path), eval(f"lambda {name}: {{'g': {name} - 2}}")):
        problem = sr.Problem({name: sr.Normal(5, 1)}, model, f"g + 0 * {name}")
        assert problem.evaluate({name: 6})["g"] == [4]


BAR = b"""** Zugstab, L\xe4nge 1 m
*NODE, NSET=ALL
1, 0, 0, 0
2, 1, 0, 0
*ELEMENT, TYPE=SPRINGA, ELSET=BAR
1, 1, 2
*SPRING, ELSET=BAR

{{ k }}
*BOUNDARY
1, 1, 3
2, 2, 3
*STEP
*STATIC
*CLOAD
2, 1, {{ F }}
*NODE PRINT, NSET=ALL
U
*END STEP
"""


@pytest.fixture
def calculix(tmp_path):
    require_calculix()

    def bar(deck=BAR, name="bar"):
        (tmp_path / "bar.j2").write_bytes(deck)
        outputs = {"u": sr.Regex("bar.dat", r"^\s*2\s+(\S+)")}
        model = sr.ExternalSolver(
            ["ccx", name], {"bar.inp": "bar.j2"}, outputs, store="runs", folder=tmp_path
        )
        return run(model, {"k": 2.0, "F": -1.2345678901234567e-05})[0]

    return bar


@pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
def test_calculix_reads_a_number_whose_repr_is_too_long(calculix, ending):
    assert calculix(BAR.replace(b"\n", ending)).responses["u"] == pytest.approx(-6.17284e-6, rel=1e-5)


def test_calculix_without_its_deck_is_a_failed_run(calculix):
    error = calculix(name="other").error
    assert error.startswith("CalculiX reported *ERROR") and "other.inp" in error.partition("The log ends")[2]


def test_calculix_with_a_bad_deck_shows_its_log(calculix):
    error = calculix(BAR.replace(b"2, 1, 0, 0", b"2, one, 0, 0")).error
    assert "exit code 201" in error and "*ERROR" in error
