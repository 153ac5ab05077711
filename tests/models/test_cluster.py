import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import surrel as sr
from surrel.models.session import running
from tests.models.solvers import (
    INPUTS,
    PF,
    POINT,
    SUBTRACT,
    is_gone,
    lines,
    points,
    run,
    solver,
    until,
    write,
)
from tests.study.test_cli import STUDY, surrel


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_by_address_sends_back_the_folders_of_failed_runs(tmp_path, client):
    script = f"pwd >> {tmp_path}/log; grep -q '^-' deck && exit 1\n{SUBTRACT}"
    model = solver(tmp_path, script, executor=client.scheduler.address)
    good, bad = run(model, *points(5, -1))
    assert good.responses == {"g": 3}
    assert (model.kept_folder(bad) / "deck").read_text() == "-1.0 2.0\n"
    assert not any(str(tmp_path) in folder for folder in lines(tmp_path / "log"))


def test_two_workers_share_the_cores_of_their_job(tmp_path, client):
    client.run(lambda: os.environ.update(SLURM_CPUS_PER_TASK="4", OMP_NUM_THREADS="1"))
    try:
        (made,) = run(solver(tmp_path, "echo g = $OMP_NUM_THREADS > out", executor=client))
    finally:
        client.run(lambda: os.environ.pop("SLURM_CPUS_PER_TASK"))
    assert made.responses == {"g": 2}


def test_an_interrupt_ends_the_solvers_on_a_cluster(tmp_path, client):
    model = solver(tmp_path, f"echo $$ > {tmp_path}/pid; sleep 100", executor=client)
    with pytest.raises(KeyboardInterrupt), running(model, 1) as runner:
        runner.submit(POINT, "design")
        (pid,) = until(lambda: lines(tmp_path / "pid"))
        raise KeyboardInterrupt
    until(lambda: is_gone(pid))
    assert not model.runs()


@pytest.mark.slow
def test_a_worker_killed_in_the_middle_of_a_run_costs_nothing(tmp_path, client):
    def kill_the_busy_worker():
        (pid,) = until(lambda: lines(tmp_path / "pid"))
        (worker,) = workers & {parent.pid for parent in psutil.Process(int(pid)).parents()}
        os.kill(worker, signal.SIGKILL)
        return pid

    workers = set(client.run(os.getpid).values())
    script = f"mkdir {tmp_path}/once && {{ echo $$ > {tmp_path}/pid; sleep 100; }}\n{SUBTRACT}"
    model = solver(tmp_path, script, executor=client)
    with ThreadPoolExecutor(1) as pool:
        killed = pool.submit(kill_the_busy_worker)
        result = sr.failure_probability(sr.Problem(INPUTS, model))
    assert result.pf == PF and not any(each.failed for each in model.runs())
    until(lambda: is_gone(killed.result()))


@pytest.mark.slow
def test_a_run_survives_the_loss_of_more_workers_than_dask_allows(tmp_path, client):
    def kill_five():
        for count in range(1, 6):
            pid = until(lambda count=count: lines(tmp_path / "pids")[count - 1 :])[0]
            psutil.Process(int(pid)).parent().parent().kill()

    script = f"echo $$ >> {tmp_path}/pids; test $(wc -l < {tmp_path}/pids) -le 5 && sleep 100\n{SUBTRACT}"
    with ThreadPoolExecutor(1) as pool:
        pool.submit(kill_five)
        assert run(solver(tmp_path, script, executor=client))[0].responses == {"g": 3}


@pytest.mark.slow
def test_workers_on_a_cluster_find_the_modules_beside_the_model(tmp_path, client, monkeypatch):
    monkeypatch.setattr("surrel.study.output.write_report", lambda folder: None)
    study = STUDY + f'python = "model.py:g"\nexecutor = "{client.scheduler.address}"'
    write(
        tmp_path, {"study.toml": study, "model.py": "import helper\ndef g(R, S): return R - helper.k() * S"}
    )
    for factor, pf in ((1, "2.6"), (2, "2.1[0-9]*e-01")):
        write(tmp_path, {"helper.py": f"def k(): return {factor}"})
        assert re.search(rf"\n{pf}", surrel("run", tmp_path, "--quiet"))


SBATCH = """#!/bin/sh
cores=$(sed -n 's/^#SBATCH --cpus-per-task=//p' "$1")
env -u OMP_NUM_THREADS SLURM_CPUS_PER_TASK=$cores setsid bash -c "$(cat "$1")" > /dev/null 2>&1 &
echo $! | tee -a "$(dirname "$0")/jobs"
"""


@pytest.mark.slow
def test_the_slurm_recipe_gives_solvers_the_cores_and_replaces_jobs(tmp_path, monkeypatch):
    dask = pytest.importorskip("dask")
    pytest.importorskip("dask_jobqueue")
    mocks = {"sbatch": SBATCH, "scancel": "#!/bin/sh\nkill -9 -$1 || true", "module": "#!/bin/sh"}
    write(tmp_path / "bin", mocks)
    for name in mocks:
        (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    manual = (Path(__file__).parents[2] / "docs" / "solvers.md").read_text(encoding="utf-8")
    recipe = re.search(r"from dask_jobqueue.*?(?=```)", manual, re.S)[0].replace("jobs=4", "jobs=1")

    def walltime():
        until(lambda: len(lines(tmp_path / "cores")) == 3)
        os.killpg(int(lines(tmp_path / "bin" / "jobs")[0]), signal.SIGKILL)

    script = f"echo $OMP_NUM_THREADS >> {tmp_path}/cores; test $(wc -l < {tmp_path}/cores) = 3 && sleep 100"
    settings = {
        "jobqueue.slurm.scheduler-options": {"host": "127.0.0.1", "dashboard_address": None},
        "jobqueue.slurm.worker-extra-args": ["--host", "127.0.0.1", "--no-dashboard"],
        "distributed.deploy.lost-worker-timeout": "3s",
    }
    names, steps = {"input": lambda prompt: None}, []
    with dask.config.set(settings):
        exec(recipe, names)
        with names["cluster"] as cluster, ThreadPoolExecutor(1) as pool:
            until(lambda: cluster.scheduler.workers)
            pool.submit(walltime)
            model = solver(tmp_path, f"{script}\n{SUBTRACT}", executor=cluster.scheduler_address)
            result = sr.failure_probability(sr.Problem(INPUTS, model), progress=steps.append)
    assert result.pf == PF and len(model.runs()) == result.calls
    assert len(lines(tmp_path / "cores")) == result.calls + result.settings["repeats"] + 1
    assert set(lines(tmp_path / "cores")) == {"8"} and len(lines(tmp_path / "bin" / "jobs")) == 2
    assert any("no workers" in step.get("note", "") for step in steps)
