"""What governs a sampled result, against the closed forms of planes."""

import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from tests.cases import standard


@pytest.mark.parametrize(("surrogate", "tolerance"), [("gp", 0.002), (None, 0.05)])
def test_a_sampled_result_has_the_design_point_and_the_partial_factors(surrogate, tolerance):
    inputs = {"R": sr.Normal.from_fractile(0.05, 100 - 16.4485, std=10), "S": sr.Normal(50, 10)}
    problem = sr.Problem(inputs, sr.Model(lambda R, S: R - S, vectorized=True), characteristic={"S": 60})
    result = sr.failure_probability(problem, surrogate=surrogate)
    (mode,) = result.governing["pf"]["modes"]
    assert mode["alpha"] == pytest.approx({"R": 0.707, "S": -0.707}, abs=tolerance)
    assert result.design_point == pytest.approx({"R": 75, "S": 75}, rel=tolerance)
    factors = {name: each["factor"] for name, each in mode["partial_factors"].items()}
    assert factors == pytest.approx({"R": 83.55 / 75, "S": 75 / 60}, rel=tolerance)
    assert mode["share"] == 1 and sum(result.importance.values()) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["system", "array", "on the model"])
@pytest.mark.slow
def test_each_mode_has_its_share(form, seed):
    margins = sr.Model(lambda a, b, c: {"g": np.c_[3 - a, 3.3 + b, 6 - c]}, vectorized=True)
    limit_state = sr.Series("g[0]", "g[1]", "g[2]") if form == "system" else "min(g)"
    problem = sr.Problem(standard(*"abc"), margins, limit_state)
    result = sr.failure_probability(problem, surrogate=None if form == "on the model" else "gp", seed=seed)
    first, second = result.governing["pf"]["modes"]
    share = ndtr(-3) / (ndtr(-3) + ndtr(-3.3))
    assert (first["share"], second["share"]) == pytest.approx((share, 1 - share), abs=0.06)
    assert first["alpha"]["a"] < -0.98 and second["alpha"]["b"] > 0.98
    assert result.importance == pytest.approx({"a": share, "b": 1 - share, "c": 0}, abs=0.06)
    assert ("2: g[1]" if form == "system" else "2: low b") in str(result)


def test_each_mode_has_its_own_design_point_though_their_units_are_far_apart():
    system = sr.Series("1e-3 * (3.2 - u)", "1e8 * (3 - v)")
    problem = sr.Problem(standard(*"ab"), lambda a, b: {"u": a, "v": 0.9 * a + 0.19**0.5 * b}, system)
    first, second = sr.failure_probability(problem).governing["pf"]["modes"]
    assert first["design_point"] == pytest.approx({"a": 2.7, "b": 3 * 0.19**0.5}, abs=0.02)
    assert second["design_point"] == pytest.approx({"a": 3.2, "b": 0}, abs=0.02)


def test_the_corner_of_a_parallel_system():
    problem = sr.Problem(standard(*"ab"), lambda a, b: {"u": a, "v": b}, sr.Parallel("2 - u", "2 - v"))
    result = sr.failure_probability(problem)
    (mode,) = result.governing["pf"]["modes"]
    assert mode["design_point"] == pytest.approx({"a": 2, "b": 2}, abs=0.1)


@pytest.mark.parametrize("surrogate", ["gp", None])
def test_dependent_inputs_that_act_alike_weigh_alike(surrogate):
    inputs = {"C": sr.Normal(0, 1), "A": sr.Normal(5, 1), "B": sr.Normal(5, 1), "S": sr.Normal(4, 1)}
    problem = sr.Problem(inputs, "A + B - S", correlation={("A", "B"): 0.8, ("C", "A"): 0.5, ("C", "B"): 0.5})
    found = sr.failure_probability(problem, surrogate=surrogate).importance
    assert found == pytest.approx(
        {"A": 1.8 / 4.6, "B": 1.8 / 4.6, "S": 1 / 4.6, "C": 0}, abs=0.01 if surrogate else 0.1
    )


def test_each_bound_has_its_own_and_none_takes_a_run():
    calls = []
    inputs = {"R": sr.Normal(100, sr.Interval(5, 15)), "S": sr.Normal(60, 10)}
    bounds = sr.pbox_bounds(sr.Problem(inputs, lambda R, S: calls.append(R) or R - S))
    assert len(calls) == bounds.calls
    assert bounds.governing["lower pf"]["importance"]["R"] == pytest.approx(25 / 125, abs=0.002)
    assert (
        bounds.governing["upper pf"]["importance"]["R"]
        == bounds.importance["R"]
        == pytest.approx(225 / 325, abs=0.002)
    )


@pytest.mark.slow
def test_a_discrete_input_a_field_and_a_prior():
    field = sr.RandomField(sr.Normal(10, 1), np.linspace(0, 1, 9), length=3, kernel="gaussian")
    inputs = {"n": sr.Discrete({4: 0.05, 6: 0.95}), "r": field, "S": sr.Normal(sr.Normal(28, 2), 3)}
    (mode,) = sr.single_loop(sr.Problem(inputs, "n * mean(r) - S")).governing["pf"]["modes"]
    assert mode["design_point"]["n"] == 4 and mode["design_point"]["mean(r)"] < 10
    assert {name: np.sign(alpha) for name, alpha in mode["alpha"].items()} == {
        "n": 1,
        "r": 1,
        "S": -1,
        "S.mean": -1,
    }


def test_where_nothing_fails_nothing_governs():
    result = sr.failure_probability(sr.Problem({"a": sr.Uniform(1, 2)}, "a - 0.5"))
    assert (result.governing, result.design_point, result.importance) == ({}, None, None)


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", ["gp", None])
def test_a_common_failure_is_not_cut_into_modes_and_a_certain_one_has_none(surrogate):
    def modes(limit_state):
        problem = sr.Problem(standard(*"abcde"), limit_state)
        governing = sr.failure_probability(problem, surrogate=surrogate, tol=0.1).governing
        return len(governing["pf"]["modes"]) if governing else 0

    assert [modes("0.2 - a - b"), modes("1.5 - a**2"), modes("a - 20")] == [1, 2, 0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_without_design_points_regions_are_one_mode_only_if_failure_lies_between_them(seed):
    inputs = standard(*"abcde") | {"n": sr.Discrete({1: 0.2, 2: 0.5, 3: 0.3})}
    problem = sr.Problem(inputs, "min(2 + 0.2 * n - a, 2 + 0.2 * n - b)")
    modes = sr.failure_probability(problem, tol=0.1, seed=seed).governing["pf"]["modes"]
    assert [mode["share"] for mode in modes] == pytest.approx([0.5, 0.5], abs=0.08)
