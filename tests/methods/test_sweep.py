import json

import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from surrel.results.base import Result
from tests.cases import never

SIGMA = np.sqrt(np.log1p(0.3**2))
VALUES = np.array([3.0, 5.0, 7.0, 10.0, 14.0, 20.0, 30.0])


def median(mean):
    return mean * np.exp(-(SIGMA**2) / 2)


def capacity(mean=10, load=5):
    return sr.Problem(
        {"R": sr.LogNormal(mean, cov=0.3), "S": load}, sr.Model(lambda R, S: R / S - 1, vectorized=True)
    )


@pytest.mark.parametrize(
    ("load", "surrogate"),
    [(5, "gp"), (sr.Gumbel(5, 1), "gp"), (sr.Design(1, 9), "pck"), (sr.Interval(1, 2), None)],
)
def test_a_fragility_curve_whatever_the_input_was(load, surrogate):
    curve = sr.sweep(capacity(load=load), "S", VALUES, surrogate=surrogate)
    assert (
        curve.converged and np.array_equal(curve.lower, curve.upper) and (not surrogate or curve.calls < 30)
    )
    assert curve.upper == pytest.approx(ndtr(np.log(VALUES / median(10)) / SIGMA), rel=0.05)
    assert curve.fragility()[:2] == pytest.approx((median(10), SIGMA), rel=0.02)
    assert "the median 9." in str(curve)


@pytest.mark.slow
def test_a_band_of_curves_and_the_annual_rate():
    hazard = [(a, 1e-2 * a**-3) for a in (2, 5, 60)]
    curve = sr.sweep(capacity(sr.Interval(9, 12)), "S", VALUES[::-1], hazard=hazard)
    for bound, mean in (("lower", 12), ("upper", 9)):
        assert getattr(curve, bound) == pytest.approx(
            ndtr(np.log(curve.values / median(mean)) / SIGMA), rel=0.05
        )
    # For a power law and a lognormal fragility, the rate has a closed form.
    exact = 1e-2 * median(np.array([12, 9])) ** -3 * np.exp(4.5 * SIGMA**2)
    assert curve.annual_rate() == pytest.approx(exact, rel=0.02) and curve.upper_at[-1] == {"R.mean": 9}
    with pytest.warns(UserWarning, match="annual rate may be off"):
        curve.annual_rate([(2, 1e-2 / 8), (8, 1e-2 / 512)])
    stored = Result.from_dict(json.loads(json.dumps(curve.to_dict(), allow_nan=False)))
    assert str(stored) == str(curve) and "failures in a year" in str(curve) and len(stored.plot().axes) == 2


def test_a_parameter_that_was_a_plain_number():
    problem = sr.Problem({"R": sr.Normal(50, 10), "S": sr.Normal(20, 4)}, "R - S")
    curve = sr.sweep(problem, "R.mean", [40, 50, 60, 150])
    assert curve.converged and curve.upper[:3] == pytest.approx(
        ndtr(-np.array([20, 30, 40]) / np.sqrt(116)), rel=0.05
    )
    assert curve.upper_intervals[3, 1] < 1e-8
    with pytest.raises(sr.InputError, match=r"rises with R\.mean"):
        curve.fragility()


def test_whole_numbers_stay_whole_and_conditional_inputs_follow():
    seen = set()
    inputs = {"n": sr.Discrete({4: 0.5, 6: 0.5}), "r": sr.Normal(10, sr.Given("2 / sqrt(n)"))}
    curve = sr.sweep(sr.Problem(inputs, lambda n, r: seen.add(n) or n * r - 30), "n", [4, 5, 3])
    assert curve.upper == pytest.approx(
        ndtr((30 - 10 * curve.values) / (2 * np.sqrt(curve.values))), rel=0.05
    )
    assert seen == {3, 4, 5} and {type(n) for n in seen} == {int}


@pytest.mark.parametrize(
    ("name", "values", "options", "words"),
    [
        ("T", [1, 2], {}, "no input or parameter 'T'"),
        ("S", [1], {}, "2 to 1001 different"),
        ("S", [1, np.nan], {}, "finite"),
        ("a", [1, 2], {}, "depends on other inputs"),
        ("R.cov", [-1, 1], {}, "cov must be above 0"),
        ("S", [1, 2], {"hazard": [(1, 50), (2, 475)]}, "not return periods"),
        ("S", [1, 2], {"hazard": [(10, 0.1), (20, 0.01)]}, "overlap"),
        ("S", [1, 2], {"least_pf": 2}, "least_pf"),
    ],
)
def test_bad_sweeps_are_refused_before_any_run(name, values, options, words):
    inputs = {**capacity().inputs, "a": sr.Normal(0, 1), "b": sr.Normal(0, 1)}
    with pytest.raises(sr.InputError, match=words):
        sr.sweep(sr.Problem(inputs, never, correlation={("a", "b"): 0.5}), name, values, **options)


@pytest.mark.parametrize("name", ["Q1", "Q2"])
@pytest.mark.parametrize("load", [sr.Gumbel(2, 0.5, name="Q"), sr.Interval(1, 3, name="Q")])
def test_inputs_of_one_name_are_swept_together(load, name):
    problem = sr.Problem({"R": sr.Normal(10, 2), "Q1": load, "Q2": load}, "R - Q1 - Q2")
    curve = sr.sweep(problem, name, [2.0, 4.0], surrogate=None)
    assert curve.upper == pytest.approx(ndtr([-3, -1]), rel=0.07) and (curve.lower == curve.upper).all()


def test_an_input_that_is_a_parameter_by_its_name_is_refused():
    mean = sr.Normal(4, 1, name="m")
    with pytest.raises(sr.InputError, match="Given"):
        sr.sweep(sr.Problem({"m": mean, "S": sr.Normal(mean, 1)}, never), "m", [3.0, 4.0])


def test_the_annual_rate_next_to_a_pf_of_0_or_1():
    """With a uniform capacity, pf is 0 up to 4 and 1 from 8."""
    problem = sr.Problem({"R": sr.Uniform(4, 8), "S": 5}, "R - S")
    hazard = [(s, 1e-2 * s**-3.0) for s in (1.0, 100.0)]
    with pytest.warns(UserWarning, match="0 or 1"):
        sr.sweep(problem, "S", [1.0, 7.0, 100.0], surrogate=None).annual_rate(hazard)
    fine = sr.sweep(problem, "S", [1, 4, 4.1, 4.5, 5, 6, 7, 7.8, 8, 100], surrogate=None)
    assert fine.annual_rate(hazard)[1] == pytest.approx(1e-2 * (4**-2 - 8**-2) / 8, rel=0.05)
