import math
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest

import surrel as sr
from tests.models.solvers import INPUTS, PF, SUBTRACT, lines, points, run, solver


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


@pytest.mark.slow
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


@pytest.mark.slow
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
