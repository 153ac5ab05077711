"""A slice of the yardstick in benchmarks/drawn.py. A change to the loop must not make it less honest."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import drawn
from benchmarks.families import KINDS, Drawn, Input, physical
from benchmarks.families import drawn as drawn_problem
from benchmarks.true_values import true_bounds, true_pf


@pytest.mark.slow
def test_intervals_hold_and_no_answer_is_confidently_wrong():
    bounds = [drawn.trial(kind, 302, True, kept=None) for kind in ("hidden", "units")]
    trials = [drawn.trial(kind, 300, kept=None) for kind in KINDS] + bounds
    assert all(each.converged for each in bounds)
    assert [each for each in trials if each.is_confidently_wrong or each.wrong_verdicts] == []
    assert sum(np.sum(~each.held) for each in trials) <= 1
    assert np.mean([each.converged for each in trials]) >= 0.75
    assert np.median([each.runs for each in trials]) <= 130


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sums", "discrete"])
def test_true_values_agree_with_plain_monte_carlo(kind):
    problem = drawn_problem(kind, 0)
    u = np.random.default_rng(0).normal(size=(400_000, len(problem.inputs)))
    failures = np.sum(problem.g(physical(problem.inputs, u)) <= 0)
    assert true_pf(problem) * len(u) == pytest.approx(failures, abs=3 * failures**0.5)


@pytest.mark.slow
def test_true_bounds_agree_with_a_closed_form():
    problem = Drawn([Input("Normal", (45, 55), 0.1), Input("Normal", 25, 0.2)], lambda x: x[:, 0] - x[:, 1])
    exact = stats.norm.sf([30 / np.hypot(5.5, 5), 20 / np.hypot(4.5, 5)])
    assert true_bounds(problem) == pytest.approx(exact, rel=0.01)
