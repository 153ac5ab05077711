"""Loads of every rhythm, alone and together, against closed forms and simulated histories."""

import numpy as np
import pytest
from scipy import stats

import surrel as sr
from benchmarks.simulated_histories import needed_strengths, pf_between
from surrel.life.rhythms import Pulses

STRENGTH = sr.LogNormal(4.8, cov=0.17)
GUMBEL, NORMAL = sr.Gumbel(1, 0.25), sr.Normal(1, 0.3)


def exactly(inputs, limit_state, **options):
    return sr.lifetime(sr.Problem(inputs, limit_state), surrogate=None, **options)


def test_one_load_on_a_known_strength_has_its_closed_form():
    inputs = {"age": sr.Time(20), "Q": sr.Repeated(sr.Normal(0, 1), every=0.5, present=0.4)}
    result = exactly(inputs, "4 - 0.05 * age - Q")
    hazards = -np.log1p(-0.4 * stats.norm.sf(4 - 0.05 * np.arange(0.5, 20.5, 0.5)))
    assert result.upper[1:] == pytest.approx(-np.expm1(-hazards.cumsum()[1::2]), rel=2e-3)
    assert result.annual_upper[1:] == pytest.approx(-np.expm1(-hazards.reshape(-1, 2).sum(axis=1)), rel=2e-3)
    assert result.upper[0] == pytest.approx(0.4 * stats.norm.sf(4), rel=2e-3)


def test_a_structure_that_gains_strength_is_weakest_as_each_pulse_begins():
    result = exactly({"age": sr.Time(10), "Q": sr.Repeated(sr.Normal(0, 1), every=2)}, "3 + 0.1 * age - Q")
    assert result.upper[-1] == pytest.approx(1 - stats.norm.cdf(3 + 0.2 * np.arange(5)).prod(), rel=2e-3)
    assert result.annual_upper[2::2] == pytest.approx(0, abs=1e-12)


def test_a_load_can_harm_by_its_absence_and_on_both_sides():
    inputs = {"age": sr.Time(10), "Q": sr.Repeated(sr.LogNormal(5, cov=0.05), present=0.999)}
    assert exactly(inputs, "Q - 1").upper[-1] == pytest.approx(1 - 0.999**10, rel=1e-3)
    inputs["Q"] = sr.Repeated(sr.Normal(0, 1))
    assert exactly(inputs, "3 - abs(Q)").upper[-1] == pytest.approx(
        1 - (1 - 2 * stats.norm.sf(3)) ** 10, rel=2e-3
    )
    inputs["Q"] = sr.Process(sr.Normal(0, 1), 0.01)
    rice = 2 * 10 * np.sqrt(2) / 0.01 / (2 * np.pi) * np.exp(-(5**2) / 2)
    assert exactly(inputs, "5 - abs(Q)").upper[-1] == pytest.approx(rice, rel=0.01)


def test_a_rough_process_has_the_rate_of_pickands():
    result = exactly({"age": sr.Time(10), "Q": sr.Process(sr.Normal(0, 1), 0.01, "exponential")}, "5.5 - Q")
    assert result.upper[-1] == pytest.approx(1000 * 5.5 * stats.norm.pdf(5.5) * (1 - 1 / 5.5**2), rel=0.02)


def test_a_rounded_month_is_a_month():
    first, second = (
        exactly({"age": sr.Time(5), "Q": sr.Repeated(sr.Normal(0, 1), every)}, "4 - Q")
        for every in (1 / 12, 0.0833)
    )
    assert np.array_equal(first.annual_upper, second.annual_upper)


@pytest.mark.parametrize(
    ("fast", "slow", "share"), [(1 / 12, 5, 0), (2, 3, 1 / 2), (1 / 365, 1 / 12, 11 / 12), (1, np.pi, 1)]
)
def test_the_share_of_renewals_that_cut_a_faster_pulse(fast, slow, share):
    assert Pulses(fast).share_cut_by(Pulses(slow)) == pytest.approx(share)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("Q", "W", "steps", "converges"),
    [
        (sr.Repeated(GUMBEL, 5), sr.Repeated(GUMBEL, 0.5, 0.3), 20, True),
        slow(sr.Repeated(GUMBEL, 3), sr.Repeated(GUMBEL, 2), 20, False),
        slow(sr.Repeated(GUMBEL, 1), sr.Repeated(GUMBEL, 1), 20, True),
        slow(sr.Repeated(GUMBEL, 1 / 24, 0.5), sr.Repeated(NORMAL, 1 / 48), 1, True),
        (NORMAL, sr.Process(sr.Normal(1, 0.5), 3), 60, True),
        slow(NORMAL, sr.Process(sr.Normal(1, 0.5), 50), 60, True),
        slow(NORMAL, sr.Process(sr.Normal(1, 0.5), 1, "matern52"), 250, True),
        slow(NORMAL, sr.Process(sr.Normal(1, 0.5), 2, "matern32"), 400, False),
        slow(sr.Repeated(GUMBEL, 2), sr.Process(NORMAL, 1), 200, True),
        slow(sr.Process(NORMAL, 2), sr.Repeated(NORMAL, 1 / 12), 1, False),
        slow(sr.Process(NORMAL, 3), sr.Process(NORMAL, 1), 200, False),
    ],
    ids=str,
)
def test_two_loads_agree_with_simulated_histories(Q, W, steps, converges):
    inputs = {"age": sr.Time(10), "Q": Q, "W": W}
    result = exactly(inputs | {"R": STRENGTH}, "R * (1 - 0.01 * age) - Q - W", times=[4, 10])
    needs, weights = needed_strengths(
        inputs, lambda age, Q, W: (Q + W) / (1 - 0.01 * age), [4, 10], 60_000, steps=steps
    )
    for value, (low, high), own in zip(result.upper, result.upper_intervals, needs.T, strict=True):
        true, error = pf_between(STRENGTH, 0, own, weights)
        assert low - 2.5 * error < true < high + 2.5 * error
        assert value == pytest.approx(true, rel=0.06)
    assert result.converged or not converges


@pytest.mark.slow
def test_three_loads_agree_with_simulated_histories():
    inputs = {
        "age": sr.Time(10),
        "Q": sr.Repeated(GUMBEL, 5),
        "S": sr.Repeated(GUMBEL),
        "W": sr.Repeated(NORMAL, 0.25, 0.5),
    }
    strength = sr.LogNormal(6.5, cov=0.15)
    result = exactly(inputs | {"R": strength}, "R - Q - S - W", times=[10])
    needs, weights = needed_strengths(inputs, lambda age, Q, S, W: Q + S + W, [10], 200_000, steps=1)
    assert result.upper[0] == pytest.approx(pf_between(strength, 0, needs[:, 0], weights)[0], rel=0.04)
