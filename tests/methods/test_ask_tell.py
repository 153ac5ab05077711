import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from tests.marks import long, seeds

INPUTS = {"R": sr.Normal(sr.Interval(45, 55), 10), "S": sr.Normal(20, 4), "factor": 1.0}
BOUNDS = pytest.approx(ndtr(-np.array([35, 25]) / 116**0.5), rel=0.05)


def margin(R, S, factor):
    return R - factor * S


def started(folder, method=sr.pbox_bounds, **options):
    return sr.AskTell(method, sr.Problem(INPUTS, sr.ByHand(["g"], folder)), **options)


def finished(loop, model=margin, n=4):
    while not loop.done:
        for point in loop.ask(n):
            loop.tell(point, model(**point))
    return loop.result


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(4))
def test_shuffled_answers_and_a_restart_agree_with_the_ordinary_call(seed, tmp_path):
    loop, rng, out, told = started(tmp_path, seed=seed), np.random.default_rng(seed), [], []
    while not loop.done:
        out += [point for point in loop.ask(3) if point not in out] if len(out) < 4 else []
        for _ in range(min(2, len(out))):
            told.append(out.pop(rng.integers(len(out))))
            loop.tell(told[-1], {"g": margin(**told[-1])})
        if len(told) == 6:
            loop = started(tmp_path, seed=seed)
            assert loop.pending == out
    ordinary = sr.pbox_bounds(sr.Problem(INPUTS, margin), seed=seed)
    assert loop.result.converged and [loop.result.lower, loop.result.upper] == BOUNDS
    assert loop.result.upper == pytest.approx(ordinary.upper, rel=0.02)
    assert len({tuple(point.values()) for point in told}) == len(told) <= 2 * ordinary.calls
    assert loop.ask(2) == [] and started(tmp_path, seed=seed).result.calls == 0


def test_a_restart_offers_what_was_out_and_takes_late_answers(tmp_path):
    lost, late = started(tmp_path).ask(2)
    loop = started(tmp_path)
    loop.tell({name: float(f"{value:.4g}") for name, value in late.items()}, margin(**late))
    assert loop.pending == [lost] and loop.ask(2)[0] == lost
    with pytest.raises(sr.InputError, match="2 points still out"):
        _ = loop.result


@pytest.mark.parametrize("failure", [None, np.nan, {"g": None}, "it diverged", RuntimeError()])
def test_a_failure_is_kept_and_not_asked_for_again(failure, tmp_path):
    loop = started(tmp_path)
    loop.tell(first := loop.ask()[0], failure)
    assert first not in loop.ask(20)
    (run,) = sr.Problem(INPUTS, sr.ByHand(["g"], tmp_path)).model.runs()
    assert run.failed and run.error and run.purpose == "design"


def test_failures_alone_end_it(tmp_path):
    with pytest.raises(sr.SolverError, match="all failed"):
        finished(started(tmp_path), lambda **point: None)


def test_the_budget_holds_over_all_questions(tmp_path):
    result = finished(started(tmp_path, max_calls=7))
    assert result.calls == result.surrogate["runs"] == 7 and not result.converged


def test_a_second_answer_corrects_the_first(tmp_path):
    loop = started(tmp_path)
    (point,) = loop.ask()
    loop.tell(point, 1.0)
    loop.tell(point, 1.0)
    with pytest.warns(UserWarning, match="g = 1 is now g = 2"):
        loop.tell(point, 2.0)
    assert [run.responses for run in sr.ByHand(["g"], tmp_path).runs()] == [{"g": 2.0}]


def test_bad_input_is_named(tmp_path):
    with pytest.raises(sr.InputError, match="ByHand"):
        sr.AskTell(sr.pbox_bounds, sr.Problem(INPUTS, margin))
    with pytest.raises(sr.InputError, match="no option 'toll'"):
        started(tmp_path, toll=0.1)
    loop = started(tmp_path)
    (point,) = loop.ask()
    with pytest.raises(sr.InputError, match="no response 'g'"):
        loop.tell(point, {"G": 1.0})
    with pytest.raises(sr.InputError, match="is text"):
        loop.tell(point, "12.5")
    with pytest.raises(sr.InputError, match="no value of 'S'"):
        loop.tell({"R": 1.0}, 1.0)
    assert loop.pending == [point]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options", "upper"),
    [
        (sr.analyze, {"target_beta": 2}, lambda result: result["bounds"].upper),
        (sr.sweep, {"name": "factor", "values": [0.8, 1]}, lambda result: result.upper[-1]),
        long(sr.pbox_bounds, {"surrogate": None, "estimator": "form"}, lambda result: result.upper),
    ],
)
def test_other_methods(method, options, upper, tmp_path):
    assert upper(finished(started(tmp_path, method, **options))) == pytest.approx(1.0137e-2, rel=0.05)


@pytest.mark.slow
def test_a_cheap_model_runs_by_itself(tmp_path):
    model = sr.Fidelities([lambda R, S: {"g": 1.1 * R - S}, sr.ByHand(["g"], tmp_path)], costs=[1, 20])
    result = finished(sr.AskTell(sr.pbox_bounds, sr.Problem(INPUTS, model)))
    assert [result.lower, result.upper] == BOUNDS
    assert result.calls_by_model == [len(level.model.runs()) for level in model.levels]
