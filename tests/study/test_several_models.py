"""Fidelities, meshes and records from a study file."""

import json
import os
import random
import signal
import time

import pytest
from scipy.special import ndtr
from typer.testing import CliRunner

import surrel as sr
from surrel.cli import app
from surrel.study.study import load_study
from tests.models import solvers
from tests.models.solvers import PF, lines, start, write

INPUTS = """
[inputs]
R = { distribution = "normal", mean = 50, std = 10 }
S = { distribution = "normal", mean = 20, std = 4 }
"""
OUTPUT = """outputs.value = { file = "stdout", regex = '(\\S+)' }"""
SOLVER = (
    """sleep 0.02; awk "BEGIN { printf \\"%.12e\\", $1 - $2 * $3 }"; echo "$@" >> FOLDER/finished.log\n"""
)


def model(factor, more="", table="[[model]]"):
    command = json.dumps(["sh", "solve.sh", "{{ R }}", "{{ S }}", str(factor)])
    return f"{table}\ncommand = {command}\n{OUTPUT}\n{more}\n"


STUDIES = {
    "fidelities": INPUTS + model(0.8, "cost = 1\nworkers = 2") + model(1, "cost = 20\nworkers = 2"),
    "meshes": INPUTS
    + model("{{ 1 - h**2 }}", "meshes = { h = [0.4, 0.2, 0.1] }\ncosts = [1, 4, 16]\nworkers = 2", "[model]"),
}


def study_in(folder, text):
    write(folder, {"study.toml": text, "solve.sh": SOLVER.replace("FOLDER", str(folder.parent))})
    return folder


def surrel(*words):
    done = CliRunner().invoke(app, [*map(str, words)])
    assert done.exit_code == 0, done.output
    return done.output


@pytest.mark.slow
def test_two_solvers_share_a_store_and_each_reuses_its_runs_alone(tmp_path):
    folder = study_in(tmp_path / "study", STUDIES["fidelities"])
    assert surrel("check", folder).count("Read back") == 2
    (result,) = json.loads(surrel("run", folder, "--json", "--quiet"))
    assert (
        result["quantities"][0]["value"] == PF
        and result["converged"]
        and not any("set aside" in w for w in result["warnings"])
    )
    cheap, dear = (level["runs"] for level in result["models"]["levels"])
    status = surrel("status", folder)
    assert f"With model 2: {dear} runs, at a cost of {20 * dear}." in status and "set aside" not in status
    report = (folder / "results" / "report.html").read_text(encoding="utf-8")
    assert "cost of a run" in report and "a cheaper one, model 1" in report
    assert f"Wrote {cheap} runs" in surrel("runs", "export", folder, tmp_path / "cheap.csv", "--model", 1)
    for factor, runs in ((0.8, cheap), (1, dear)):
        write(folder, {"study.toml": INPUTS + model(factor, table="[model]")})
        alone = sr.failure_probability(load_study(folder).problem, max_calls=0)
        assert alone.surrogate["runs"] == runs and not any("set aside" in text for text in alone.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("kind", STUDIES)
def test_a_study_that_is_killed_loses_no_run_of_any_model(kind, tmp_path):
    folder, rng = study_in(tmp_path / "study", STUDIES[kind]), random.Random(0)
    for _ in range(4):
        seen, driver = len(lines(tmp_path / "finished.log")), start(solvers.run_study_without_report, folder)
        solvers.until(lambda: len(lines(tmp_path / "finished.log")) > seen + 2 or not driver.is_alive())  # noqa: B023
        time.sleep(rng.uniform(0, 0.05))
        if driver.is_alive():
            os.kill(driver.pid, signal.SIGKILL)
        driver.join(60)
    assert solvers.succeeds(start(solvers.run_study_without_report, folder))
    runs = [run for each in load_study(folder).problem.models for run in each.runs()]
    assert len(runs) == len(set(lines(tmp_path / "finished.log")))  # each start repeats one, as a check
    assert json.loads((folder / "results" / "results.json").read_text())[0]["quantities"][0]["value"] == PF


@pytest.mark.slow
def test_records_by_a_pattern_reach_a_function_and_the_report(tmp_path):
    text = 'target_pf = 0.1\n[inputs]\nR = { distribution = "normal", mean = 3, std = 1 }\n'
    text += 'motion = { records = "motions/*.txt" }\n[model]\npython = "model.py:margin"\n'
    source = "def margin(R, motion):\n    with open(motion) as file:\n        return R - float(file.read())\n"
    write(
        tmp_path,
        {"study.toml": text, "model.py": source, **{f"motions/<{k}>.txt": f"{k / 2}" for k in range(3)}},
    )
    (result,) = json.loads(surrel("run", tmp_path, "--json", "--quiet"))
    assert result["quantities"][0]["value"] == pytest.approx(ndtr([-3, -2.5, -2]).mean(), rel=0.05)
    report = (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert "with 3 records" in report and "motions/&lt;2&gt;.txt" in report and "<2>" not in report
    write(tmp_path, {"motions/<0>.txt": "0.1"})
    assert "motions/<0>.txt has changed" in surrel("status", tmp_path)
    (again,) = json.loads(surrel("run", tmp_path, "--json", "--quiet"))
    assert [text for text in again["warnings"] if "set aside" in text] == again["warnings"][:1]
    assert again["calls"] < result["calls"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (INPUTS + model(0.8, "cost = 1") + model(1), "every model, or of none"),
        (INPUTS + model(0.8, "cost = 9") + model(1, "cost = 2"), "cheapest model first"),
        (INPUTS + model(0.8) + model(1, "wrokers = 2"), r"model\[2\].wrokers"),
        (INPUTS + model(1, "cost = 1", "[model]"), "model.cost: 'cost' is for each of several"),
        (INPUTS + model(1, "meshes = { h = [0.4, 0.2, 0.1] }", "[model]"), "does not take 'h'"),
        ("max_cost = 9\n" + INPUTS + model(1, table="[model]"), "Give max_calls instead"),
        (INPUTS + 'motion = { records = "*.at2" }\n' + model(1, table="[model]"), "matches 0 files"),
    ],
)
def test_a_wrong_key_is_named(text, message, tmp_path):
    with pytest.raises(sr.InputError, match=message):
        load_study(study_in(tmp_path, text))
