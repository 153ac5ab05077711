"""The loop knows nothing of solvers: it is asked for runs and told their outcomes."""

import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from surrel.models.run import Purpose
from surrel.refinement.state import Proposal
from tests.cases import resistance_load
from tests.refinement.by_hand import ByHand


def plane(u):
    return 3 - 0.6 * u[0] - 0.8 * u[1]


def test_answers_may_come_late_and_in_any_order():
    driven, rng, under_way = ByHand(plane), np.random.default_rng(0), []
    while True:
        while len(under_way) < 4 and (proposal := driven.loop.ask()):
            under_way.append(proposal)
        if not under_way:
            break
        driven.tell(*under_way.pop(rng.integers(len(under_way))))
    points = [tuple(run.inputs.values()) for run in driven.loop.runs]
    assert len(set(points)) == len(points) < 30
    assert driven.state.answer.content.value == pytest.approx(ndtr(-3), rel=0.05)


def test_a_slow_exploring_run_does_not_keep_the_other_workers_busy():
    driven, slow = ByHand(plane), None
    while (proposal := driven.loop.ask()) and len(driven.loop.runs) < 30:
        if not slow and proposal.purpose == Purpose.EXPLORATION:
            slow = proposal
        else:
            driven.tell(*proposal)
    assert slow and len(driven.loop.runs) < 20


def test_a_new_loop_that_is_told_the_same_runs_asks_for_no_more():
    first, second = ByHand(plane).follow_the_loop(), ByHand(plane)
    for run in first.loop.runs:
        second.loop.tell(run)
    assert second.loop.ask() is None and second.state.answer.content == first.state.answer.content


def test_the_first_acquisition_that_does_not_pass_has_its_way():
    def once(state):
        return None if state.count(Purpose.REFINEMENT) else [Proposal(np.array([1, 2.0]), Purpose.REFINEMENT)]

    driven = ByHand(plane, acquisitions=[lambda state: None, once]).follow_the_loop()
    *design, last = driven.loop.runs
    assert {run.purpose for run in design} == {Purpose.INITIAL_DESIGN} and last.inputs == {"u0": 1, "u1": 2}


def test_the_state_counts_runs_under_way_as_made():
    driven = ByHand(plane).start()
    proposal = driven.loop.ask()
    state = driven.loop.state(final=False)
    assert state.count(proposal.purpose) == 1 and state.awaits(proposal.purpose)
    assert state.is_new(np.array([proposal.x, proposal.x + 0.1])).tolist() == [False, True]
    driven.tell(*proposal)
    assert driven.state.count(proposal.purpose) == 1 and not driven.state.awaits(proposal.purpose)


def test_a_run_knows_its_model_and_its_cost(tmp_path):
    models = [sr.Model(f, store=tmp_path) for f in (lambda R, S: R - S, lambda R, S: R - 2 * S)]
    for model in models:
        resistance_load(model=model).evaluate({"R": [50], "S": [20]})
    (first,), (second,) = (model.runs() for model in models)
    assert first.model and second.model and first.model != second.model
    assert first.cost == first.seconds > 0
