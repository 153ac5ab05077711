"""Conditional distributions of no assumed form, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from surrel.estimators.pdem.li_chen import LiChenSolution
from tests.cases import holds, standard
from tests.marks import long

SKEWED = stats.lognorm(np.sqrt(np.log(5)), scale=5**-0.5)  # mean 1, CoV 2


def shifted_lognormal():
    return sr.Problem({"t": sr.Interval(1, 2), "X": sr.LogNormal(1, cov=2)}, "t + X")


def one_mode_to_two():
    inputs = {"t": sr.Interval(0, 1.4), **standard("z", "w")}
    return sr.Problem(inputs, lambda t, z, w: np.cos(t) * z + np.sin(t) * np.sign(w))


def two_modes_cdf(y, t):
    return (ndtr((y - np.sin(t)) / np.cos(t)) + ndtr((y + np.sin(t)) / np.cos(t))) / 2


def powers():
    return sr.Problem({"t": sr.Interval(0.5, 3), "u": sr.Uniform(0, 1)}, "u**t")


SHAPES = {
    "one mode to two": (one_mode_to_two, two_modes_cdf, (0, 1.4), (-3, 3)),
    "rising to falling": (powers, lambda y, t: y ** (1 / t), (0.5, 3), (0.001, 1)),
    "heavy tail": (shifted_lognormal, lambda y, t: SKEWED.cdf(y - t), (1, 2), (0.5, 8)),
}


def gap_and_stated_error(result, cdf, t_range, y_range):
    y = np.linspace(*y_range, 500)
    cdfs = np.array([cdf(y, t) for t in np.linspace(*t_range, 101)])
    gap = np.abs(np.array(result.cdf_bounds(y)) - [cdfs.min(axis=0), cdfs.max(axis=0)]).max()
    return gap, float(result.remarks()[0].split("±")[1].rstrip("."))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SHAPES)
def test_the_bounds_are_within_their_stated_error_whatever_the_shape(name, seed):
    problem, *truth = SHAPES[name]
    gap, stated = gap_and_stated_error(sr.mpdem(problem(), 800, surrogate=None, seed=seed), *truth)
    assert gap <= stated < 0.08


def two_modes_in_many_inputs():
    def response(t, x):
        # Squares, as the points are still evenly spread along any one direction.
        z, w = (stats.norm.ppf(stats.chi2.cdf(np.sum(part**2, axis=1), 15)) for part in np.hsplit(x, 2))
        return np.cos(t) * z + np.sin(t) * np.sign(w)

    inputs = {"t": sr.Interval(0, 1.4), "x": sr.Normal(0, 1, size=30)}
    return sr.Problem(inputs, sr.Model(response, vectorized=True))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_changing_shape_is_followed_among_many_inputs(seed):
    result = sr.mpdem(two_modes_in_many_inputs(), 2000, surrogate=None, seed=seed)
    gap, stated = gap_and_stated_error(result, *SHAPES["one mode to two"][1:])
    assert gap <= stated < 0.12


@pytest.mark.long
def test_points_are_added_until_the_densities_meet_the_tolerance():
    problem, *truth = SHAPES["one mode to two"]
    result = sr.mpdem(problem(), surrogate=None)
    gap, stated = gap_and_stated_error(result, *truth)
    assert result.converged and result.calls > 800 and gap <= stated < 0.02
    y = np.linspace(-4, 4, 401)
    for t in (0, 0.7, 1.4):
        exact = np.gradient(two_modes_cdf(y, t), y)
        assert np.trapezoid(np.abs(result.conditional_pdf(y, t) - exact), y) / 2 < 0.05


@pytest.mark.slow
def test_the_budget_or_given_points_end_the_adding():
    assert sr.mpdem(one_mode_to_two(), surrogate=None, max_calls=1000).calls == 1000
    few = sr.mpdem(one_mode_to_two(), 200, surrogate=None)
    assert few.calls == 200 and not few.converged
    assert any("densities" in q["name"] and q["interval"][0] < 0.95 for q in few.quantities)


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", [None, "gp"])
def test_a_density_keeps_to_its_support_and_its_heavy_tail(surrogate):
    result = sr.mpdem(shifted_lognormal(), surrogate=surrogate)
    assert result.converged
    assert result.conditional_pdf([1.1, 0.8], {"t": 1}) == pytest.approx([1.566, 0], rel=0.05)
    assert result.conditional_cdf(1.1, {"t": 1}) == pytest.approx(0.119, abs=0.005)
    assert result.conditional_pdf(9, {"t": 1}) == pytest.approx(SKEWED.pdf(8), rel=0.15)


@pytest.mark.slow
def test_a_spread_that_passes_through_zero():
    problem = sr.Problem({"x": sr.Interval(-1, 1), **standard("z")}, "1.5 - x * z")
    for points, tolerance in ((800, 0.3), (6400, 0.06)):
        result = sr.mpdem(problem, points, surrogate=None)
        (upper,) = (q for q in result.quantities if q["name"] == "upper pf")
        assert holds(upper["interval"], 0.0668) and result.upper == pytest.approx(0.0668, rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", [None, long("gp")])
def test_pf_bounds_are_the_cdf_bounds_at_zero(surrogate):
    box = sr.FreePBox(sr.Uniform(0.999, 1), sr.Uniform(-1, -0.999))
    problem = sr.Problem({"x": box, **standard("z")}, "1.5 - x * z")
    result = sr.mpdem(problem, None if surrogate else 6400, surrogate=surrogate)
    assert result.cdf_bounds(0.0) == pytest.approx((result.lower, result.upper), abs=1e-9)
    assert result.upper == pytest.approx(0.0668, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", [None, "gp"])
def test_the_li_chen_solutions_carry_the_answer(surrogate, monkeypatch):
    def analyse():
        problem = sr.Problem({"t": sr.Interval(9, 11), **standard("z")}, "t + z")
        return sr.mpdem(problem, 256, surrogate=surrogate, max_calls=20 if surrogate else None)

    right = analyse()
    assert right.conditional_cdf(11, {"t": 10}) == pytest.approx(ndtr(1), abs=0.02)
    solve = LiChenSolution.solve
    monkeypatch.setattr(LiChenSolution, "solve", lambda start, speeds: solve(start, 1.1 * speeds))
    assert right.conditional_cdf(11, {"t": 10}) == pytest.approx(0.5, abs=0.05)
    monkeypatch.setattr(LiChenSolution, "solve", lambda start, speeds: solve(start, np.nan * speeds))
    with pytest.raises(FloatingPointError, match="Li-Chen"):
        analyse()


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", ["gp", None])
def test_a_history_of_many_blocks_is_followed_and_stored(tmp_path, surrogate):
    t = np.linspace(0, 1, 10_001)
    inputs = {"a": sr.Normal(sr.Interval(9, 11), 1)}
    model = sr.Model(lambda a: {"u": a * np.sin(np.pi * t)}, store=tmp_path)
    result = sr.mpdem(
        sr.Problem(inputs, model), None if surrogate else 128, response="u", surrogate=surrogate
    )
    reached = np.maximum.accumulate(np.sin(np.pi * t)).clip(1e-9)
    exact = stats.norm.sf(9.5 / reached - [[9], [11]])
    assert np.abs(result.first_passage(9.5, "u") - exact).max() < (0.01 if surrogate else 0.08)
    stored = sr.Model(model.f, store=tmp_path).runs()
    assert all(
        np.array_equal(a.arrays["u"], b.arrays["u"]) for a, b in zip(stored, model.runs(), strict=True)
    )
