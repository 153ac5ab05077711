import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from surrel.estimators.pdem.representative import rearranged, voronoi_probabilities
from tests.cases import never, standard

OMEGA = sr.FreePBox.envelope(sr.Normal(sr.Interval(1.9, 2.1), sr.Interval(0.1, 0.2)))
Y1 = [2, 3, 4, 5, 6], [[0, 0.0020, 0.1901, 0.6078, 0.7932], [0.0216, 0.3303, 0.8692, 0.9946, 0.9999]]
Y2 = (
    [-8, -6, -4, -2, 2],
    [[1.6e-5, 6.90e-4, 0.01456, 0.1333, 0.8165], [5.55e-4, 5.126e-3, 0.03832, 0.1835, 0.8667]],
)


def variance():
    return sr.Problem({"w": OMEGA}, "pi / (0.1 * w**3)")


def displacement():
    return sr.Problem({"w": OMEGA, "z": sr.Normal(0, 1)}, "sqrt(pi / (0.1 * w**3)) * z")


def test_assigned_probabilities_and_rearrangement():
    points = np.array([[0.1], [0.9], [0.3]])
    probabilities = voronoi_probabilities(points, np.random.default_rng(0))
    assert probabilities == pytest.approx([0.2, 0.4, 0.4], abs=1e-3)
    assert rearranged(points, probabilities)[:, 0] == pytest.approx([0.1, 0.8, 0.4], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("problem", "reference"), [(variance, Y1), (displacement, Y2)])
def test_sdof_from_800_runs(problem, reference, seed):
    result = sr.mpdem(problem(), 800, surrogate=None, seed=seed)
    np.testing.assert_allclose(result.cdf_bounds(reference[0]), reference[1], atol=0.02)
    assert result.calls == 800


@pytest.mark.parametrize(("problem", "reference"), [(variance, Y1), (displacement, Y2)])
@pytest.mark.long
def test_sdof_on_the_surrogate_reaches_the_tails(problem, reference):
    result = sr.mpdem(problem())
    np.testing.assert_allclose(result.cdf_bounds(reference[0]), reference[1], atol=0.01)
    assert result.calls <= 60 and result.converged
    assert reference is Y1 or result.cdf_bounds(-6) == pytest.approx((6.90e-4, 5.126e-3), rel=0.1)


@pytest.mark.slow
def test_an_analytical_conditional_density():
    result = sr.mpdem(variance(), 200, surrogate=None, conditional=lambda y1: stats.norm(0, np.sqrt(y1)))
    np.testing.assert_allclose(result.cdf_bounds(Y2[0]), Y2[1], rtol=0.06)
    assert result.conditional_pdf(1.0, {"w": 2}) == pytest.approx(
        stats.norm.pdf(1, 0, np.sqrt(np.pi / 0.8)), rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", ["gp", None])
def test_no_bias_at_the_ends_of_an_interval(surrogate):
    result = sr.mpdem(
        sr.Problem({"t": sr.Interval(1, 3), "z": sr.Normal(0, 1)}, "t**2 + t * z"),
        None if surrogate else 800,
        surrogate=surrogate,
    )
    for t in (1, 3):
        y = t**2 + t * np.linspace(-2, 2, 9)
        np.testing.assert_allclose(result.conditional_cdf(y, {"t": t}), stats.norm.cdf(y, t**2, t), atol=0.02)
        np.testing.assert_allclose(result.conditional_pdf(y, t), stats.norm.pdf(y, t**2, t), atol=0.025 / t)


@pytest.mark.slow
def test_four_intervals():
    inputs = {**{name: sr.Interval(-0.5, 1) for name in "abcd"}, "z": sr.Normal(0, 1)}
    result, y = sr.mpdem(sr.Problem(inputs, "a + b - c + d**2 + z"), 1024), np.linspace(-4, 6, 21)
    np.testing.assert_allclose(result.cdf_bounds(y), [ndtr(y - 3.5), ndtr(y + 2)], atol=0.02)
    assert (result.lower, result.upper) == pytest.approx((ndtr(-3.5), ndtr(2)), rel=0.05)


def test_fuzzy_inputs_give_nested_pboxes():
    result = sr.mpdem(sr.Problem({"x": sr.Normal(sr.Fuzzy(1, 2, 3), 1)}, "x"), 800, levels=3, surrogate=None)
    for alpha in (0, 0.5, 1):
        assert result.cdf_bounds(2, alpha) == pytest.approx((ndtr(alpha - 1), ndtr(1 - alpha)), abs=0.02)
    assert (np.diff(result.lower_cdf, axis=0) >= 0).all() and (np.diff(result.upper_cdf, axis=0) <= 0).all()


@pytest.mark.parametrize(
    ("surrogate", "points"), [pytest.param("gp", 256, marks=pytest.mark.slow), (None, 800)]
)
def test_two_free_pboxes(surrogate, points):
    box = sr.FreePBox(sr.Normal(1, 1), sr.Normal(0, 1))
    result, y = (
        sr.mpdem(sr.Problem({"a": box, "b": box}, "a - b"), points, surrogate=surrogate, tol=0.5),
        np.linspace(-3, 3, 7),
    )
    np.testing.assert_allclose(result.cdf_bounds(y), ndtr(np.array([y - 1, y + 1]) / np.sqrt(2)), atol=0.02)


@pytest.mark.slow
def test_moment_constraints_narrow_the_pbox():
    # P(U <= X) is the mean of X, so its bounds must be those of the mean.
    box = sr.FreePBox(
        sr.Uniform(0.5, 1), sr.Uniform(0, 0.5), mean=sr.Interval(0.45, 0.55), variance=(0, 0.05)
    )
    result = sr.mpdem(sr.Problem({"x": box, "u": sr.Uniform(0, 1)}, "u - x"), 800, surrogate=None)
    assert (result.lower, result.upper) == pytest.approx((0.45, 0.55), abs=0.015)
    with pytest.raises(sr.InputError, match=r"'x'.*no distribution"):
        sr.mpdem(sr.Problem({"x": sr.FreePBox(sr.Uniform(0.5, 1), sr.Uniform(0, 0.5), mean=0.9)}, never))


def test_an_oscillator_with_random_frequency():
    times = np.linspace(0, 1, 101)

    def free_vibration(w):
        return {"x": np.cos(w * times), "v": -w * np.sin(w * times)}

    problem = sr.Problem({"w": sr.Uniform(1, 2.5)}, free_vibration)
    result = sr.mpdem(problem, 400, response="x", extreme="min", surrogate=None)
    x, density = result.evolving_pdf("x")
    np.testing.assert_allclose(density.sum(axis=1) * (x[1] - x[0]), 1, atol=1e-9)
    inside = (x > np.cos(2.5) + 0.08) & (x < np.cos(1) - 0.08)
    np.testing.assert_allclose(density[-1, inside], 1 / (1.5 * np.sqrt(1 - x[inside] ** 2)), rtol=0.03)
    assert result.cdf_bounds(0.0) == pytest.approx([(2.5 - np.pi / 2) / 1.5] * 2, abs=0.01)
    on_orbit, off_orbit = result.joint_pdf({"x": np.cos(2), "v": [-2 * np.sin(2), -1.0]})
    assert on_orbit > 1 and off_orbit < 1e-6


def test_a_thousand_phases_are_too_many_for_a_surrogate():
    with pytest.raises(sr.InputError, match="surrogate=None"):
        sr.mpdem(sr.Problem({"phases": sr.Uniform(0, 6.28, size=1000), **standard("z")}, never))
