"""Each reason for a run, alone."""

import numpy as np
import pytest

from surrel.models.run import Purpose
from surrel.refinement import acquisitions, checks
from tests.refinement.by_hand import ByHand


def plane(u):
    return 3 - u[0]


def curved(u):
    return 3 - u[0] - 0.3 * np.sin(u[1])


def test_refinement_homes_in_on_the_likely_part_of_the_limit_state_and_then_passes():
    driven = ByHand(curved).start()
    made = driven.follow(acquisitions.refine)
    assert 0 < len(made) < 20 and driven.state.answer.content.error <= 0.05
    assert abs(curved(made[-1])) < 0.1 and np.linalg.norm(made[-1]) < 4.5


def test_a_typical_point_is_drawn_after_every_few_chosen_ones():
    driven = ByHand(curved, tol=0.005).start()
    assert acquisitions.draw_at_random(driven.state) is None
    driven.follow(acquisitions.refine, most=2)
    (drawn,) = driven.follow(acquisitions.draw_at_random)
    assert abs(curved(drawn)) < 1


def test_one_run_goes_well_into_the_failure_region():
    driven = ByHand(lambda u: 4 - u[0]).start()
    (made,) = driven.follow(checks.reach_into_failure)
    assert 4.3 < made[0] < 5.5


def test_descent_goes_downhill_step_by_step_and_only_while_nothing_fails():
    made = np.array(ByHand(lambda u: 30 - u[0]).start().follow(checks.descend))
    assert np.linalg.norm(made, axis=1) == pytest.approx(np.arange(2, 8)) and (made[:, 0] > 1.8).all()
    assert not ByHand(plane).start().follow(checks.descend)


def test_a_corner_that_fails_against_the_surrogate_is_followed_to_the_inputs_that_matter():
    driven = ByHand(lambda u: min(plane(u), 20 * (4.4 + u[1] - u[4])), count=6)
    for x in np.random.default_rng(0).normal(size=(12, 6)) * [3, 0.8, 3, 3, 0.8, 3]:
        driven.tell(x, Purpose.INITIAL_DESIGN)
    assert not driven.follow(checks.follow_a_contradiction)
    driven.tell(np.array([-3, -3, 3, -3, 3, 3.0]), Purpose.EXPLORATION)
    failed = [x for x in driven.follow(checks.follow_a_contradiction) if driven.g(x) <= 0]
    assert failed[-1] == pytest.approx([0, -3, 0, 0, 3, 0], abs=0.02)


def test_a_crash_is_tried_again_right_beside_it_once():
    crash = np.array([1.0, 1.0])
    driven = ByHand(lambda u: None if (u == crash).all() else plane(u)).start()
    driven.tell(crash)
    (made,) = driven.follow(acquisitions.retry_beside_a_crash)
    assert 0 < np.linalg.norm(made - crash) < 0.3 and not len(driven.state.predictor.crash_region.x)


def test_the_edge_of_a_region_of_crashes_is_narrowed():
    driven = ByHand(lambda u: None if u[1] > 2.5 else plane(u)).start()
    driven.follow(acquisitions.retry_beside_a_crash)
    before = driven.state.answer.content.unknown[1]
    made = driven.follow(acquisitions.narrow_the_crash_edge, most=8)
    assert len(made) == 8 and driven.state.answer.content.unknown[1] < before


@pytest.mark.parametrize(("remaining", "begins"), [(1000, False), (5, True)])
def test_a_rough_surrogate_is_checked_only_when_the_budget_runs_short(remaining, begins):
    loop = ByHand(lambda u: 3 - u[0] - np.sin(2 * u[1])).start().loop
    assert bool(acquisitions.check_in_good_time(loop.state(True, remaining))) == begins


@pytest.mark.parametrize(("drop", "is_followed"), [(0.5, False), (4, True)])
def test_a_safe_corner_is_followed_if_it_lost_most_of_its_margin(drop, is_followed):
    driven = ByHand(lambda u: plane(u) - drop * max(u[1] + u[2] - 5, 0), count=3)
    for x in np.random.default_rng(0).normal(size=(8, 3)):
        driven.tell(x, Purpose.INITIAL_DESIGN)
    driven.tell(np.array([-3, 3, 3.0]), Purpose.EXPLORATION)
    made = driven.follow(checks.follow_a_contradiction)
    assert any(driven.g(x) <= 0 for x in made) == is_followed == bool(made)


def test_one_run_beside_another_looks_for_noise_unless_the_fit_is_exact():
    driven = ByHand(lambda u: plane(u) + 0.02 * np.sin(1e4 * u.sum())).start()
    earlier = driven.state.training.x
    (made,) = driven.follow(checks.look_for_noise)
    assert 0 < np.linalg.norm(earlier - made, axis=1).min() < 0.1
    assert not ByHand(plane).start().follow(checks.look_for_noise)


def test_far_runs_do_not_have_the_last_word():
    driven = ByHand(plane).follow_the_loop()
    assert not driven.follow(checks.confirm)
    driven.tell(np.array([-3, 3.5]), Purpose.EXPLORATION)
    (made,) = driven.follow(checks.confirm)
    assert abs(plane(made)) < 0.2
