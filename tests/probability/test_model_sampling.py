"""A limit state that no surrogate fits: near it, a fine chequerboard decides."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from surrel.refinement import sampling_stage
from tests.cases import InOrder, holds
from tests.marks import seeds


def chequered(a, b):
    return 1.6 - a + 0.4 * np.sign(np.sin(300 * a) * np.sin(300 * b))


def exact(mean=0.0):
    return ndtr(mean - np.array([1.2, 2.0])).mean()


def problem_of(mean=0.0, g=chequered, **options):
    return sr.Problem({"a": sr.Normal(mean, 1), "b": sr.Normal(0, 1)}, sr.Model(g, **options))


@pytest.fixture(autouse=True)
def sampling_begins_early(monkeypatch):
    monkeypatch.setattr(sampling_stage, "limits", SimpleNamespace(surrogate_runs=lambda inputs: 36))


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.slow
def test_a_larger_budget_reaches_tol_and_a_restart_reuses_the_samples(seed, tmp_path):
    def analysis(max_calls):
        return sr.failure_probability(problem_of(store=tmp_path), tol=0.15, max_calls=max_calls, seed=seed)

    short = analysis(100)
    assert not short.converged and "give that as max_calls" in short.warnings[0]
    assert "surrogate=None is the better choice" in short.warnings[0]
    result = analysis(3000)
    assert result.converged and holds(result.interval, exact())
    assert result.surrogate["samples"] > result.calls
    again = analysis(3000)
    assert (again.calls, again.interval) == (0, result.interval)


@pytest.mark.slow
def test_each_bound_is_sampled_and_workers_share_the_samples():
    problem = problem_of(sr.Interval(0, 0.5), executor=InOrder(), workers=3)
    result = sr.pbox_bounds(problem, tol=0.15, max_calls=4000)
    assert result.converged and result.surrogate["samples"]
    assert (result.lower, result.upper) == pytest.approx((exact(0), exact(0.5)), rel=0.3)


@pytest.mark.slow
def test_samples_train_the_surrogate_once_the_inputs_move():
    problem = problem_of()
    first = sr.failure_probability(problem, tol=0.2, max_calls=120)
    moved = sr.failure_probability(problem.with_inputs({"b": sr.Normal(30, 1)}), tol=0.5, max_calls=10)
    assert first.surrogate["samples"] and moved.calls and moved.surrogate["runs"] > first.calls


@pytest.mark.parametrize("seed", range(5))
def test_the_model_itself_stops_when_it_is_good_enough(seed):
    result = sr.failure_probability(problem_of(-1.2, vectorized=True), surrogate=None, tol=0.1, seed=seed)
    by_monte_carlo = (1.96 / 0.1) ** 2 / exact(-1.2)
    assert result.converged and holds(result.interval, exact(-1.2)) and result.calls < by_monte_carlo / 4
