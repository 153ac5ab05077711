import json
import shutil
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from surrel.cli import app
from surrel.study import output
from surrel.study.study import load_study
from tests.models import solvers
from tests.models.solvers import PF, lines, solver, start, until
from tests.models.test_run_table import answer

STUDY = """title = "Tie rod"
inputs.R = { distribution = "normal", mean = 50, std = 10 }
inputs.S = { distribution = "normal", mean = 20, std = 4 }
analysis = [{ method = "failure_probability" }]
[model]
"""
SOLVER = """command = ["sh", "solve.sh"]
templates.deck = "deck.j2"
outputs.g = { file = "out", regex = 'g = (.+)' }"""


def surrel(*words, code=0):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(output, "write_report", lambda folder: None)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    (folder / "study.toml").write_text(STUDY + 'python = "model.py:g"')
    (folder / "model.py").write_text(
        "import os\ndef g(R, S):\n    print('chatter')\n    os.write(1, b'more')\n    return R - S"
    )
    command = [sys.executable, "-m", "surrel", "run", folder / "study.toml", "--json"]
    return folder, subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_json_is_all_that_is_printed(finished):
    folder, printed = finished
    (result,) = json.loads(printed)
    assert result["pf"] == PF and result["converged"]
    assert json.loads((folder / "results" / "results.json").read_text()) == [result]
    assert f"Runs: {result['calls']} finished, 0 failed" in surrel("status", folder)
    assert "Tie rod: finished" in surrel("status", folder)


def test_running_again_makes_no_run(finished, tmp_path, no_report):
    assert "Tie rod" in surrel("run", finished[0], "--out", tmp_path, "--quiet")
    (result,) = json.loads((tmp_path / "results.json").read_text())
    assert (result["pf"], result["calls"]) == (PF, 0)


def test_the_report_is_rebuilt_from_the_results_alone(finished, tmp_path):
    assert "no results" in surrel("report", tmp_path, code=1)
    for name in ("results.json", "problem.json"):
        shutil.copy(finished[0] / "results" / name, tmp_path)
    surrel("report", tmp_path)
    assert "Tie rod" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "1-convergence.png").exists()


def test_init_writes_a_study_that_checks_and_overwrites_nothing(tmp_path):
    surrel("init", tmp_path)
    assert "not started" in surrel("status", tmp_path)
    shown = surrel("check", tmp_path)
    assert "| length = 2.0" in shown and "deflection = 0.010" in shown and "(safe)" in shown
    assert "from the stored run" in surrel("check", tmp_path)
    assert "exists already" in surrel("init", tmp_path, code=1)


def test_check_and_status_show_why_a_run_failed(tmp_path):
    solver(tmp_path, "echo no licence; exit 7")
    (tmp_path / "study.toml").write_text(STUDY + SOLVER)
    assert "no licence" in surrel("check", tmp_path, code=1)
    assert "1 failed: sh ended with exit code 7" in surrel("status", tmp_path)


def test_status_tells_a_running_study_from_a_stopped_one(tmp_path):
    solver(tmp_path, f"echo started > {tmp_path}/log; sleep 100")
    (tmp_path / "study.toml").write_text(STUDY + SOLVER)
    driver = start(solvers.run_study_without_report, tmp_path)
    try:
        until(lambda: lines(tmp_path / "log"))
        shown = surrel("status", tmp_path)
    finally:
        driver.terminate()
        driver.join(60)
    assert "running" in shown and "1 under way" in shown
    assert "stopped" in surrel("status", tmp_path)


def test_a_fault_in_the_last_analysis_is_refused_before_any_run(tmp_path):
    solver(tmp_path)
    study = STUDY.replace("}]", '}, { method = "pbox_bounds", sead = 1 }]')
    (tmp_path / "study.toml").write_text(study + SOLVER)
    assert "analysis[2].sead: unknown key. Did you mean 'seed'?" in surrel("run", tmp_path, code=1)
    assert not (tmp_path / "runs").exists()
    assert "Cannot read" in surrel("run", tmp_path / "absent.toml", code=1)


def test_by_hand(tmp_path, no_report):
    (tmp_path / "study.toml").write_text(STUDY + 'by_hand = ["g"]\nbatch = 3')
    for _ in range(10):
        result = CliRunner().invoke(app, ["run", str(tmp_path), "--quiet"], catch_exceptions=False)
        if result.exit_code != 3:
            break
        assert "surrel runs import" in result.output
        answer(tmp_path / "runs" / "pending.csv")
        surrel("runs", "import", tmp_path, tmp_path / "runs" / "pending.csv")
    assert json.loads((tmp_path / "results" / "results.json").read_text())[0]["pf"] == PF
    surrel("runs", "export", tmp_path, tmp_path / "all.csv")
    assert "Imported 0 new runs" in surrel("runs", "import", tmp_path, tmp_path / "all.csv")


def test_a_dakota_driver_in_a_study(tmp_path):
    (tmp_path / "driver.sh").write_text(
        """awk '$2 == "R" { r = $1 } $2 == "S" { print r - $1, "g" }' $1 > $2"""
    )
    (tmp_path / "study.toml").write_text(STUDY + 'dakota_driver = ["sh", "driver.sh"]\nresponses = ["g"]')
    assert "g = 30" in surrel("check", tmp_path)


def test_fit_prints_lines_that_a_study_takes(tmp_path):
    rows = (f"0{day}.03.2024;{cell}" for day, cell in enumerate(["48,5", "52", "[41; 44]", ">55", "50,5"], 1))
    (tmp_path / "lab.csv").write_text("\n".join(["Date;R [kN]", *rows]), encoding="utf-16")
    shown = surrel(
        "fit",
        tmp_path / "lab.csv",
        "--family",
        "normal",
        "--family",
        "lognormal",
        "--plot",
        tmp_path / "fit.png",
    )
    assert "3 points, 2 intervals" in shown and (tmp_path / "fit.png").exists()
    (tmp_path / "study.toml").write_text('model.expression = "R - 20"\n' + shown[shown.index("[inputs.R]") :])
    problem = load_study(tmp_path).problem
    assert problem.point(problem.map.nominal_point())["R"] == pytest.approx(50.5, abs=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        "import helper\ndef g(R, S): return helper.g(R, S)",
        "def g(R, S):\n    import helper\n    return helper.g(R, S)",
    ],
)
def test_workers_find_the_modules_beside_the_model(tmp_path, no_report, source):
    files = {"model.py": source, "helper.py": "def g(R, S): return R - S"}
    solvers.write(tmp_path, files | {"study.toml": STUDY + 'python = "model.py:g"\nworkers = 2'})
    surrel("run", tmp_path, "--quiet")
    assert json.loads((tmp_path / "results" / "results.json").read_text())[0]["pf"] == PF
