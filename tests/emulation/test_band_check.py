"""The band's scale is learnt from how well runs were predicted before they were made."""

import numpy as np
import pytest
from scipy import stats

from surrel.emulation.band_check import BandCheck
from tests.refinement.by_hand import ByHand


def misses(scale, count=200):
    return scale * stats.t(5, scale=0.6**0.5).ppf((np.arange(count) + 0.5) / count)


@pytest.mark.parametrize(("true_scale", "scale"), [(0.1, 1), (0.8, 1), (1, 1), (1.5, 1.5), (4, 4)])
def test_misses_widen_the_band_and_luck_never_narrows_it(true_scale, scale):
    check = BandCheck(misses(true_scale))
    assert check.scale == pytest.approx(scale, rel=0.05) and check.is_unreliable == (true_scale > 1)


def test_few_tests_leave_the_scale_in_doubt():
    spreads = [np.divide(*BandCheck(misses(1, count)).scales(np.array([0.9, 0.1]))) for count in (0, 10, 200)]
    assert spreads[0] > spreads[1] > spreads[2] > 1 and BandCheck().scale > 1


def test_one_discovery_does_not_spoil_the_band():
    assert BandCheck(np.r_[misses(1, 30), 1e4]).scale < 1.3


def test_misses_to_one_side_count_as_a_shared_error():
    even, biased = BandCheck(misses(1, 40), typical=40), BandCheck(misses(0.5, 40) + 0.8, typical=40)
    assert even.shared_share < 0.03 and biased.shared_share > 0.3


def test_runs_that_the_learning_function_chose_cannot_rule_out_a_bias():
    assert BandCheck(misses(1, 40), typical=0).shared_share == 1


@pytest.mark.parametrize("true_scale", [1, 3])
def test_at_a_jump_the_scale_is_learnt_from_the_sides_alone(true_scale):
    rng = np.random.default_rng(0)
    claimed = 1.5 * rng.normal(size=400)
    sides = claimed * np.sign(claimed + true_scale * rng.normal(size=400))
    assert BandCheck(sides=sides).scale == pytest.approx(true_scale, rel=0.35)


def test_normal_misses_are_not_taken_for_larger_heavy_ones():
    assert BandCheck(1.5 * stats.norm.ppf((np.arange(200) + 0.5) / 200)).scale == pytest.approx(1.5, rel=0.02)


@pytest.mark.slow
def test_runs_are_held_against_the_band_as_the_surrogate_gave_it():
    """Noise of a known size is missed by about one standard deviation, whatever the prior on the scale."""
    rng = np.random.default_rng(0)
    driven = ByHand(lambda u: 3 - u[0] + 0.1 * rng.normal())
    for x in rng.normal([3, 0], [0.3, 1], size=(120, 2)):
        driven.tell(x, "draw")
    assert driven.state.predictor.check.scores.std() == pytest.approx(1, abs=0.25)
