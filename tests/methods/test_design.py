"""`design` against closed forms and brute force."""

import json

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

import surrel as sr
from benchmarks.designs import CASES
from surrel.results.base import Result
from tests.cases import never
from tests.marks import long


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most_runs"),
    [
        ("column", 25),
        ("column, imprecise", 25),
        long("three constraints", 35),
    ],
)
def test_the_reference_designs(name, most_runs):
    case = CASES[name]
    result = sr.design(case.problem(), **case.options)
    assert result.converged and result.meets_target and result.calls <= most_runs
    assert result.cost == pytest.approx(case.optimum, rel=0.01) and case.greatest_share(**result.values) <= 1
    assert result.values.get("h", 0) <= result.values.get("b", 0)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert str(Result.from_dict(stored)) == str(result) and result.plot().axes[0].has_data()


def tie(load=None, area=(1, 5)):
    inputs = {"area": sr.Design(*area), "f": sr.Normal(30, 3), "S": load or sr.Normal(40, 8)}
    return sr.Problem(inputs, sr.Model(lambda area, f, S: area * f - S, vectorized=True))


def area_for(beta, mean=40, std=8):
    return optimize.brentq(lambda a: (30 * a - mean) / np.hypot(3 * a, std) - beta, 1, 20)


def assert_just_enough(found, least):
    assert least <= found <= 1.01 * least


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"surrogate": "pce"}, {"surrogate": "pck"}, {"surrogate": None}, {"estimator": "form"}],
    ids=str,
)
def test_one_variable_needs_no_cost(options):
    result = sr.design(tie(), target_beta=3, **options)
    assert_just_enough(result.values["area"], area_for(3))
    assert result.converged and result.cost == result.values["area"] and result.interval[1] <= ndtr(-3)
    assert result.importance.keys() == {"f", "S"}


def test_an_allowable_load_is_as_great_as_can_be():
    problem = sr.Problem({"R": sr.Normal(100, 10), "S": sr.Normal(sr.Design(10, 90), 5)}, "R - S")
    result = sr.design(problem, consequence_class="CC2", reference_period=50)
    assert_just_enough(100 - result.values["S.mean"], 3.8 * np.hypot(10, 5))
    assert "EN 1990, class CC2, 50 years" in str(result)
    assert sr.failure_probability(problem.with_parameters(result.values)).beta == pytest.approx(3.8, abs=0.03)


@pytest.mark.slow
def test_fuzzy_inputs_give_the_price_of_not_knowing():
    result = sr.design(
        tie(sr.Normal(sr.Fuzzy(30, 40, 50), sr.Interval(6, 8))), "7.85 * area", target_beta=3, levels=3
    )
    for cost, mean in zip(result.costs, (50, 45, 40), strict=True):
        assert_just_enough(cost / 7.85, area_for(3, mean))
    assert result.cost == result.costs[0] and result.limit_states[0]["at"] == {"S.mean": 50, "S.std": 8}


@pytest.mark.slow
def test_priors_are_averaged_over_and_free_p_boxes_are_bounded():
    result = sr.design(tie(sr.Normal(sr.Normal(40, 6), 8)), target_beta=3)
    assert_just_enough(result.cost, area_for(3, std=10))
    result = sr.design(tie(sr.FreePBox(sr.Normal(45, 8), sr.Normal(35, 8))), target_beta=3)
    assert_just_enough(result.cost, area_for(3, mean=45))


@pytest.mark.slow
def test_the_worst_parameter_may_lie_inside_its_interval_and_move_with_the_design():
    inputs = {"d": sr.Design(0, 4), "w": sr.Interval(0, 4), "S": sr.Normal(0, 0.3)}
    result = sr.design(sr.Problem(inputs, lambda d, w, S: d - 1 + 0.3 * (w - d) ** 2 - S), target_beta=3)
    assert_just_enough(result.cost, 1.9)
    assert result.limit_states[0]["at"]["w"] == pytest.approx(1.9, abs=0.15)


@pytest.mark.slow
def test_each_limit_state_has_its_own_target_and_a_system_has_one():
    inputs = {"a": sr.Design(0, 9), "b": sr.Design(0, 9), "P": sr.Normal(0, 1), "Q": sr.Normal(0, 1)}
    problem = sr.Problem(inputs, lambda a, b, P, Q: {"u": a - P, "v": b - Q}, sr.Series("u", "v"))
    each = sr.design(problem, lambda a, b: a + b, target_beta={"u": 3.8, "v": 1.5, "u + 5": 3})
    assert [*each.values.values()] == pytest.approx([3.8, 1.5], abs=0.04) and each.converged
    assert all(row["interval"][1] <= row["target"] for row in each.limit_states)
    system = sr.design(problem, "a + b", target_pf=2e-3)
    assert_just_enough(system.cost, -2 * ndtri(1 - np.sqrt(1 - 2e-3)))
    assert 1 - np.prod(ndtr([*system.values.values()])) <= 2e-3


@pytest.mark.slow
def test_a_cheaper_island_of_safe_designs_is_found():
    def model(d, S):
        return 3.5 * np.exp(-(((d - 2) / 1.2) ** 2)) + 0.004 * d**3 - S

    result = sr.design(sr.Problem({"d": sr.Design(0, 10), "S": sr.Normal(0, 1)}, model), "d", target_beta=3)
    assert result.cost == pytest.approx(optimize.brentq(model, 0.5, 2, (3,)), abs=0.03)


def test_a_limit_state_on_which_form_would_be_far_off():
    inputs = {"d": sr.Design(10, 80), "x": sr.Normal(0, 1, size=12)}
    model = sr.Model(lambda x: {"load": np.square(x).sum(axis=1)}, vectorized=True)
    result = sr.design(sr.Problem(inputs, model, "d - load"), target_pf=1e-3, surrogate=None, tol=0.1)
    assert (
        result.cost == pytest.approx(stats.chi2.isf(1e-3, 12), rel=0.02)
        and stats.chi2.sf(result.cost, 12) <= 1e-3
    )


@pytest.mark.slow
def test_if_no_design_is_safe_enough_it_says_so_and_gives_the_safest():
    result = sr.design(tie(area=(1, 2)), target_beta=3)
    assert not result.meets_target and not result.converged and result.verdict()[0] == "missed"
    assert result.values == {"area": 2} and result.pf == pytest.approx(ndtr(-2), rel=0.05)
    assert result.warnings[0].startswith("No design within the ranges")
    inside = sr.Problem({"d": sr.Design(0, 5), "S": sr.Normal(0, 1)}, "2 - 0.3 * (d - 3)**2 - S")
    assert sr.design(inside, "d", target_beta=3).values["d"] == pytest.approx(3, abs=0.1)


def test_a_range_that_is_safe_throughout_says_so():
    result = sr.design(tie(area=(4, 5)), target_beta=3)
    assert (
        result.values == {"area": 4} and result.converged and "At an end of its range" in result.warnings[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_spent_budget_gives_a_design_that_allows_for_its_wide_interval(seed):
    inputs = {"d": sr.Design(1, 9), "a": sr.Normal(0, 1), "b": sr.Normal(0, 1)}
    problem = sr.Problem(inputs, lambda d, a, b: d - a - 0.6 * np.sin(2 * b))
    result = sr.design(problem, target_beta=2.5, max_calls=16, seed=seed)
    true_pf = integrate.quad(lambda b: stats.norm.pdf(b) * ndtr(0.6 * np.sin(2 * b) - result.cost), -8, 8)[0]
    assert not result.converged and result.meets_target and result.interval[1] <= ndtr(-2.5)
    assert true_pf <= 1.2 * ndtr(-2.5) and result.quantities[0]["interval"] == list(result.interval)


TWO = {"b": sr.Design(1, 2), "h": sr.Normal(sr.Design(1, 2), 0.1), "L": 3}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cost": None}, "give a cost"),
        ({"cost": "b * w"}, "uses 'w'"),
        ({"cost": "log(b - 1.5)"}, "finite number"),
        ({"cost": lambda b, h: 1 / 0}, "raised ZeroDivisionError"),
        ({"constraints": ["b >= 3 * h.mean"]}, "No design within the ranges meets the constraints"),
        ({"constraints": ["b == h"]}, "is an equation"),
        ({"constraints": [lambda b, h: h <= b]}, "at least 0 where it holds"),
        ({"target_beta": None}, "needs a target"),
        ({"target_beta": [3, 3]}, "2 targets for 1 limit states"),
        ({"target_pf": 0.1}, "not both"),
        ({"target_beta": None, "consequence_class": "CC2"}, "reference_period"),
    ],
)
def test_bad_questions_are_refused_before_any_run(options, words):
    with pytest.raises(sr.InputError, match=words):
        sr.design(sr.Problem(TWO, never), **{"cost": "L * b * h.mean", "target_beta": 3, **options})


@pytest.mark.parametrize(
    "method",
    [
        "failure_probability",
        "pbox_bounds",
        "fuzzy_probability",
        "augmented_form",
        "evidence_bounds",
        "hierarchical",
        "single_loop",
        "mpdem",
        "sensitivity",
        "analyze",
    ],
)
def test_no_other_method_takes_a_design_for_an_interval(method):
    with pytest.raises(sr.InputError, match="b is a Design"):
        getattr(sr, method)(sr.Problem(TWO, never))


@pytest.mark.parametrize("surrogate", [None, "gp"])
@pytest.mark.parametrize("upper", [1000, pytest.param(1e5, marks=pytest.mark.slow)])
def test_a_range_far_wider_than_the_answer(upper, surrogate):
    problem = sr.Problem({"A": sr.Design(0, upper), "S": sr.Normal(3, 0.5)}, "A - S")
    result = sr.design(problem, target_beta=3, surrogate=surrogate)
    assert result.meets_target and result.values["A"] == pytest.approx(4.5, rel=0.01)
    assert any("Narrow the range" in text for text in result.warnings) == (upper > 4500)
