"""Evolving densities, joint densities and first passage, against double loops and closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from surrel.arrays import sobol_normal
from tests.cases import standard
from tests.marks import long

TIMES = np.linspace(0, 3, 500)


def oscillator(w, zeta, force):
    """The displacement of a unit mass under a load that is applied at once."""
    damped = w * np.sqrt(1 - zeta**2)
    swing = np.cos(damped * TIMES) + zeta * w / damped * np.sin(damped * TIMES)
    return force / w**2 * (1 - np.exp(-zeta * w * TIMES) * swing)


def double_loop(w):
    z = sobol_normal(8192, 2, np.random.default_rng(1))
    spread = np.sqrt(np.log(1 + 0.2**2))
    return oscillator(w, 0.05 * np.exp(spread * z[:, :1] - spread**2 / 2), 10 + 1.5 * z[:, 1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "most_runs"), [long({"max_calls": 80}, 80), ({"points": 3200, "surrogate": None}, 3200)]
)
def test_a_damped_oscillator_against_a_double_loop(options, most_runs):
    inputs = {"w": sr.Interval(5, 7), "zeta": sr.LogNormal(0.05, cov=0.2), "force": sr.Normal(10, 1.5)}
    result = sr.mpdem(sr.Problem(inputs, oscillator), **options)
    assert result.calls <= most_runs and (result.converged or "points" in options)
    y, histories = np.linspace(0.01, 1.1, 60), {w: double_loop(w) for w in (5, 5.6, 6.3, 7)}
    peaks = [(each.max(axis=1)[:, None] <= y).mean(axis=0) for each in histories.values()]
    np.testing.assert_allclose(result.cdf_bounds(y), [peaks[0], peaks[-1]], atol=0.02)
    for w, each in histories.items():
        exact = np.array([np.searchsorted(step, y) for step in np.sort(each.T)]) / len(each)
        assert np.abs(result.evolving_cdf(y, theta={"w": w}) - exact).max() < (
            0.02 if most_runs == 80 else 0.1
        )
    passed = np.array(
        [(np.maximum.accumulate(double_loop(w), axis=1) >= 0.6).mean(axis=0) for w in np.linspace(5, 7, 9)]
    )
    np.testing.assert_allclose(result.first_passage(0.6), [passed.min(axis=0), passed.max(axis=0)], atol=0.02)


def ramps(steps):
    times = np.linspace(0, 1, steps)
    inputs = {"t": sr.Interval(1, 2), **standard("a", "b")}
    return sr.Problem(inputs, lambda t, a, b: {"x": (5 + t + a) * times, "v": a * times + b})


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", ["gp", None])
@pytest.mark.parametrize("steps", [20, long(6400)])
def test_short_and_long_histories_on_the_surrogate_and_on_the_model(surrogate, steps):
    result = sr.mpdem(ramps(steps), None if surrogate else 800, response="x", surrogate=surrogate)
    assert surrogate is None or (result.converged and result.calls < 30)
    x, density = result.evolving_pdf(theta={"t": 2})
    assert density.shape == (steps, len(x)) and result.evolution["response"] == "x"
    np.testing.assert_allclose(density[-1], stats.norm.pdf(x, 7), atol=0.03)
    lower, upper = result.first_passage(7.0)
    assert (lower[-1], upper[-1]) == pytest.approx((ndtr(-1), 0.5), abs=0.02) and upper[steps // 2] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", ["gp", None])
def test_a_joint_density_keeps_the_dependence(surrogate):
    result = sr.mpdem(ramps(10), None if surrogate else 3200, response="x", surrogate=surrogate)
    x, v = np.meshgrid(np.linspace(5, 9, 5), np.linspace(-2, 2, 5))
    exact = stats.multivariate_normal([7, 0], [[1, 1], [1, 2]]).pdf(np.dstack([x, v]))
    np.testing.assert_allclose(result.joint_pdf({"x": x, "v": v}, theta={"t": 2}), exact, atol=0.015)


@pytest.mark.slow
def test_a_history_that_the_runs_were_not_made_for_is_flagged():
    times = np.linspace(0, 1, 30)
    problem = sr.Problem(standard("a", "b"), lambda a, b: {"x": 5 + a + b, "wild": np.sin(9 * a * b * times)})
    with pytest.warns(UserWarning, match="response='wild'"):
        sr.mpdem(problem, response="x").evolving_pdf("wild")


def test_histories_of_unequal_length_have_a_peak_but_no_evolving_density():
    problem = sr.Problem(standard("a"), lambda a: (5 + a) * np.linspace(0, 1, 10 + (a > 0)))
    result = sr.mpdem(problem, 200, surrogate=None)
    assert result.cdf_bounds(6.0) == pytest.approx([ndtr(1)] * 2, abs=0.01)
    with pytest.raises(sr.InputError, match="differ in length"):
        result.evolving_pdf()
