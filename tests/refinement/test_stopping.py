from types import SimpleNamespace

import numpy as np
import pytest

from surrel.probability.estimates import Estimate, Probability, Quantity
from surrel.refinement.question import Answer
from surrel.refinement.stopping import StoppingRule


def estimate(value, **errors):
    return Estimate(None, Probability(value, **{k: (e * value,) * 2 for k, e in errors.items()}), *[None] * 3)


def answer(*estimates):
    return Answer(None, [Quantity(str(k), each.probability, [each]) for k, each in enumerate(estimates)])


@pytest.mark.parametrize("sampling", [0, 0.01, 0.02])
def test_it_stops_just_when_the_whole_error_is_within_tol(sampling):
    left = np.sqrt(0.05**2 - sampling**2)
    within, beyond = (answer(estimate(1e-3, surrogate=f * left, sampling=sampling)) for f in (0.99, 1.06))
    assert not StoppingRule(0.05).goals(within) and StoppingRule(0.05).goals(beyond)


@pytest.mark.parametrize("part", ["sampling", "unknown", "inherent"])
def test_no_run_is_spent_on_an_error_that_runs_cannot_remove(part):
    assert not StoppingRule(0.05).goals(answer(estimate(1e-3, surrogate=0.02, **{part: 0.3})))


def test_the_worst_comes_first_and_few_are_followed():
    errors = np.random.default_rng(0).permutation(np.linspace(0.1, 0.9, 20))
    goals = StoppingRule(0.05).goals(answer(*(estimate(1e-3, surrogate=error) for error in errors)))
    assert len(goals) < 6 and (goals[0].name, goals[-1].name) == (str(errors.argmax()), str(errors.argmin()))


def test_a_far_smaller_contender_for_a_maximum_need_not_be_known_well():
    best, contender = estimate(1e-3, surrogate=0.2), estimate(1e-6, surrogate=1)
    goals = StoppingRule(0.05).goals(Answer(None, [Quantity("upper", best.probability, [best, contender])]))
    assert [goal.estimate for goal in goals] == [best]


def test_a_method_may_say_that_it_knows_enough():
    rough, seen = answer(estimate(1e-3, surrogate=0.5)), SimpleNamespace(limit=1e-2)
    rule = StoppingRule(0.05, lambda quantities: quantities[0].computed.interval[1] < seen.limit)
    assert not rule.goals(rough)
    seen.limit = 1.2e-3
    assert rule.goals(rough)
