import math
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest

import surrel as sr
from surrel.models.runner import running
from tests.models.solvers import INPUTS, PF, POINT, SUBTRACT, is_gone, lines, points, run, solver, until


def root(R, S):
    return math.sqrt(R) - S


def test_retries_are_counted_and_end():
    model = sr.Model(root, retries=2)
    good, bad = run(model, *points(9, -1))
    assert good.responses == {"value": 1} and "ValueError" in bad.error
    assert len(model.runs()) == 4


def test_the_stop_policy_names_the_point_and_keeps_the_runs():
    model = sr.Model(root, on_failure="stop")
    with pytest.raises(sr.SolverError, match=r"(?s)on_failure is 'stop'. At R = -1, S = 2.*ValueError"):
        run(model, *points(9, -1, 16))
    assert [each.failed for each in model.runs()] == [False, True]


@pytest.mark.parametrize("policy", ["avoid", "failure"])
@pytest.mark.parametrize("surrogate", ["gp", None])
def test_no_policy_carries_on_when_the_first_runs_all_fail(policy, surrogate):
    model = sr.Model(lambda R, S: root(-1, S), on_failure=policy)
    with pytest.raises(sr.SolverError, match=r"(?s)runs all failed.*ValueError"):
        sr.failure_probability(sr.Problem(INPUTS, model), surrogate=surrogate)


def test_a_long_row_of_failures_is_an_outage_unless_they_count_as_collapse():
    where = points(9, *range(-20, 0))
    assert len(run(sr.Model(root, on_failure="failure"), *where)) == 21
    with pytest.raises(sr.SolverError, match="retry-failed"):
        run(model := sr.Model(root), *where)
    assert model.retry_failed() == 12 and len(model.runs()) == 1


def test_a_misspelt_policy_is_refused():
    with pytest.raises(sr.InputError, match="Did you mean 'failure'"):
        sr.Model(root, on_failure="fail")


def test_a_slow_run_does_not_hold_up_the_rest(tmp_path):
    others = f"$(cat {tmp_path}/log | wc -l)"
    slow = f"mkdir {tmp_path}/slow && until test {others} -ge 4; do sleep 0.02; done"
    (tmp_path / "log").touch()
    model = solver(tmp_path, f"{slow}\n{SUBTRACT}\ncat deck >> {tmp_path}/log", workers=2, timeout=60)
    result = sr.failure_probability(sr.Problem(INPUTS, model))
    assert result.pf == PF and not any(each.failed for each in model.runs())
    assert len(set(lines(tmp_path / "log"))) == result.calls


def test_an_executor_is_kept_full_and_left_open():
    three = threading.Barrier(3, timeout=60)

    def g(R, S):
        three.wait()
        return R - S

    with ThreadPoolExecutor(3) as pool:
        runs = run(sr.Model(g, executor=pool), *points(*range(6)))
        assert pool.submit(int).result() == 0
    assert [each.responses["value"] for each in runs] == [-2, -1, 0, 1, 2, 3]


def test_workers_run_a_lambda_in_other_processes():
    runs = run(sr.Model(lambda R, S: {"g": R - S, "pid": os.getpid()}, workers=2), *points(3, 4))
    assert [each.responses["g"] for each in runs] == [1, 2]
    assert os.getpid() not in [each.responses["pid"] for each in runs]


def test_trouble_with_the_executor_is_never_structural_failure():
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        model = sr.Model(lambda R, S: R - S, executor=pool, on_failure="failure")
        with pytest.raises(sr.SolverError, match=r"(?i)executor could not.*pickle"):
            run(model)
    with pytest.raises(sr.SolverError, match="shutdown"):
        run(model)
    assert not model.runs()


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


def test_an_interrupt_ends_the_solvers_on_a_cluster(tmp_path, client):
    model = solver(tmp_path, f"echo $$ > {tmp_path}/pid; sleep 100", executor=client)
    with pytest.raises(KeyboardInterrupt), running(model, 1) as runner:
        runner.submit(POINT, "design")
        (pid,) = until(lambda: lines(tmp_path / "pid"))
        raise KeyboardInterrupt
    until(lambda: is_gone(pid))
    assert not model.runs()


def test_a_worker_killed_in_the_middle_of_a_run_costs_nothing(tmp_path, client):
    import psutil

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
