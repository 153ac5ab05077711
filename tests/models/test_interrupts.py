import json
import os
import random
import signal
import time

import pytest

from surrel.models.versions.watch import Watch
from surrel.study.study import load_study
from tests.models import solvers
from tests.models.solvers import (
    PF,
    POINT,
    SUBTRACT,
    is_gone,
    lines,
    run,
    run_solver,
    solver,
    start,
    until,
    write,
)


def family(log):
    """A shell, its child, an orphan, and a child in a session of its own."""
    return f"""
    sleep 100 & echo $! >> {log}
    (sleep 100 & echo $! >> {log})
    "$1" -Sc 'import os, time; os.setsid(); print(os.getpid(), flush=True); time.sleep(100)' >> {log} &
    echo $$ >> {log}; wait"""


COMMAND = ["sh", "solve.sh", "{{ python }}"]


def test_a_timeout_ends_the_whole_tree(tmp_path):
    (failed,) = run(solver(tmp_path, family(tmp_path / "pids"), command=COMMAND, timeout=1))
    assert "timed out after 1 s" in failed.error
    assert lines(tmp_path / "pids")
    until(lambda: all(map(is_gone, lines(tmp_path / "pids"))))


@pytest.mark.parametrize(
    ("number", "store"), [(signal.SIGINT, "runs"), (signal.SIGTERM, "runs"), (signal.SIGKILL, None)]
)
@pytest.mark.slow
def test_a_signal_ends_the_whole_tree_and_is_no_failed_run(tmp_path, number, store):
    model = solver(tmp_path, family(tmp_path / "pids"), command=COMMAND)
    driver = start(run_solver, tmp_path, [POINT], command=COMMAND, store=store)
    until(lambda: len(lines(tmp_path / "pids")) == 4)
    os.kill(driver.pid, number)
    until(lambda: driver.exitcode and all(map(is_gone, lines(tmp_path / "pids"))))
    assert not model.runs()


def test_a_run_that_outlives_its_driver_is_collected(tmp_path):
    wait = f"echo started >> {tmp_path}/log; until test -e {tmp_path}/go; do sleep 0.02; done"
    model = solver(tmp_path, f"{wait}\n{SUBTRACT}", timeout=60)
    driver = start(run_solver, tmp_path, [POINT], timeout=60)
    until(lambda: lines(tmp_path / "log"))
    driver.kill()
    driver.join()
    (tmp_path / "go").touch()
    assert run(model)[0].responses == {"g": 3}
    assert lines(tmp_path / "log") == ["started"]


@pytest.mark.slow
def test_a_repeat_that_outlives_its_driver_is_collected(tmp_path, monkeypatch):
    wait = f"echo started >> {tmp_path}/tally; until test -e {tmp_path}/.signals/g?; do sleep 0.02; done"
    write(tmp_path, {".signals/go": "", "tally": ""})
    with monkeypatch.context() as killed:  # between storing its first run and looking at the files
        killed.setattr(Watch, "record", lambda self: None)
        run(model := solver(tmp_path, f"{wait}\n{SUBTRACT}", timeout=60))
    (tmp_path / ".signals" / "go").unlink()
    for _ in range(3):
        driver = start(run_solver, tmp_path, [POINT], timeout=60)
        until(lambda: len(lines(tmp_path / "tally")) > 1)
        time.sleep(0.3)
        driver.kill()
        driver.join()
    (tmp_path / ".signals" / "go").touch()
    assert run(model)[0].responses == {"g": 3}
    assert len(lines(tmp_path / "tally")) == 2 and len(model.runs()) == 1


REPEATS = """! grep -q '"purpose": "repeat"' .surrel-job.json || cat deck >>"""
STUDY = r"""
inputs.R = { distribution = "normal", mean = 50, std = 10 }
inputs.S = { distribution = "normal", mean = 20, std = 4 }
analysis = [{ method = "failure_probability" }]
[model]
command = ["sh", "solve.sh"]
templates.deck = "deck.j2"
outputs.g = { file = "out", regex = 'g = (\S+)' }
"""


@pytest.mark.slow
def test_a_study_killed_at_twenty_random_moments_loses_and_repeats_nothing(tmp_path):
    rng, kills, studies = random.Random(0), 0, 0
    while kills < 20:
        studies, kills_before = studies + 1, kills
        folder = tmp_path / str(studies)
        solver(folder, f"sleep 0.03; {SUBTRACT}; cat deck >> {folder}/finished; {REPEATS} {folder}/repeats")
        (folder / "study.toml").write_text(f"{STUDY}workers = {1 + studies % 2}")
        while True:
            driver = start(solvers.run_study_without_report, folder)
            if kills < 20:
                time.sleep(rng.uniform(0.02, 0.5))
                if driver.is_alive():
                    os.kill(driver.pid, (signal.SIGKILL, signal.SIGTERM, signal.SIGINT)[kills % 3])
                    kills += 1
                    driver.join(60)
                    assert driver.exitcode is not None
                if driver.exitcode:
                    continue
            assert solvers.succeeds(driver)
            break
        finished, runs = lines(folder / "finished"), load_study(folder).problem.model.runs()
        for repeat in lines(folder / "repeats"):  # each start checks one stored run
            finished.remove(repeat)
        assert len(set(finished)) == len(finished) and len(lines(folder / "repeats")) <= kills - kills_before
        assert sorted(float(line.split()[0]) for line in finished) == pytest.approx(
            sorted(each.inputs["R"] for each in runs)
        )
        assert not any(each.failed for each in runs)
        assert json.loads((folder / "results" / "results.json").read_text())[0]["pf"] == PF
