"""The worth of tests, against closed forms and quadrature."""

import json

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from benchmarks.lifetime_problems import worth_of_a_test
from surrel.results.base import Result
from tests.life_cases import simple

Z = np.linspace(-8, 8, 3201)
WEIGHTS = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()


def worth(mean, variance, learnt, failure=1000, repair=20):
    """For a normal margin, of whose variance a test settles so much; and the chance of another decision."""
    before, after = ndtr(-mean / variance**0.5), ndtr(-(mean + learnt**0.5 * Z) / (variance - learnt) ** 0.5)
    changes = WEIGHTS @ ((failure * after > repair) != (failure * before > repair))
    return min(failure * before, repair) - WEIGHTS @ np.minimum(failure * after, repair), changes


def margin(mean):
    return sr.Problem({"R": sr.Normal(mean, 2), "S": sr.Normal(0, 1)}, "R - S")


@pytest.mark.slow
def test_the_reference_values_cost_no_run_after_pf():
    problem = worth_of_a_test()
    sr.failure_probability(problem)
    result = sr.value_of_information(problem, 1e8, 1e6, {"cores": sr.PlannedTest("log(R)", 0.1, cost=5e4)})
    assert result.converged and result.calls <= 3 and result.decision == "do nothing"
    found = [*(result.perfect[name] for name in ("R", "S", "XR")), result.tests["cores"]["value"]]
    assert found == pytest.approx([349_078, 454_015, 130_691, 301_831], rel=0.03)
    assert result.tests["cores"]["net"] == pytest.approx(found[-1] - 5e4)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert str(Result.from_dict(stored)) == str(result) and "Test next: cores" in str(result)
    assert result.plot().axes[0].has_data()
    pyplot.close("all")


@pytest.mark.parametrize("mean", [5.5, 4.0])
def test_readings_average_whichever_way_the_decision_leans(mean):
    result = sr.value_of_information(
        margin(mean), 1000, 20, {"t": sr.PlannedTest("R", 2, count=4)}, surrogate=None
    )
    test = result.tests["t"]
    assert (test["value"], test["changes_decision"]) == pytest.approx(worth(mean, 5, 4**2 / 5), rel=0.05)
    assert result.perfect["R"] == pytest.approx(worth(mean, 5, 4)[0], rel=0.03)
    assert result.decision == ("do nothing" if mean > 5 else "repair")


def test_parameters_and_arrays_can_be_known_too():
    inputs = {"R": sr.Normal(sr.Normal(5, 1), 1), "S": sr.Normal(0, 1, size=3), "idle": sr.Normal(0, 1)}
    result = sr.value_of_information(sr.Problem(inputs, "R - sum(S) + 0 * idle"), 1000, 20, surrogate=None)
    expected = {"R": 2, "S": 3, "R.mean": 1}
    assert [result.perfect[name] for name in expected] == pytest.approx(
        [worth(5, 5, v)[0] for v in expected.values()], rel=0.04
    )
    assert result.perfect["idle"] < 0.05


def test_a_search_is_worth_what_its_two_outcomes_save():
    result = sr.value_of_information(
        margin(5), 1000, 20, {"t": sr.PlannedTest(detection="exp(-abs(R) / 2)")}, surrogate=None
    )
    found, risk = np.exp(-abs(5 + 2 * Z) / 2), 1000 * ndtr(-5 - 2 * Z)
    after = sum(min(WEIGHTS @ (chance * risk), 20 * WEIGHTS @ chance) for chance in (found, 1 - found))
    assert result.tests["t"]["value"] == pytest.approx(min(WEIGHTS @ risk, 20) - after, rel=0.04)


def test_the_range_over_an_interval_has_its_peak_inside():
    result = sr.value_of_information(margin(sr.Interval(4, 5.5)), 1000, 20, surrogate=None)
    values = [worth(mean, 5, 4)[0] for mean in np.linspace(4, 5.5, 301)]
    assert 0 < np.argmax(values) < 300 and result.decision == "open"
    assert result.perfect["R"] == pytest.approx((min(values), max(values)), rel=0.04)
    assert result.perfect["R.mean"] == pytest.approx((0, 20 - 1000 * ndtr(-5.5 / 5**0.5)), rel=0.04)


def test_years_to_inspect_are_compared():
    inputs = {"age": sr.Time(20), "rate": sr.Normal(0.1, 0.05), "S": sr.Repeated(sr.Normal(0, 0.5))}
    survey = sr.PlannedTest("rate * age", 0.3, time=[2, 10, 18])
    result = sr.value_of_information(
        sr.Problem(inputs, "4.5 - rate * age - S"), 1000, 50, {"t": survey}, surrogate=None
    )
    rate, readings = 0.1 + 0.05 * Z, np.linspace(-4, 9, 1301)
    alive = np.cumprod(ndtr((4.5 - np.outer(np.arange(1, 21), rate)) / 0.5), axis=0)
    now, expected = max(1000 * WEIGHTS @ (1 - alive[-1]) - 50, 0), []
    for age in survey.time:
        gains = WEIGHTS * (1000 * (alive[age - 1] - alive[-1]) - 50 * alive[age - 1])
        expected.append(
            np.maximum(stats.norm.pdf(readings[:, None], rate * age, 0.3) @ gains, 0).sum() * 0.01 - now
        )
    test = result.tests["t"]
    assert [each["value"] for each in test["by_time"]] == pytest.approx(expected, rel=0.05, abs=0.1)
    assert test["time"] == 10 and [*result.perfect] == ["rate"]
    assert all(ax.has_data() for ax in result.plot().axes)
    pyplot.close("all")


@pytest.mark.slow
def test_no_advice_rests_on_evidence_that_the_model_cannot_explain():
    misread, cores = sr.Inspection(10, "R", 8000, 0.5), {"cores": sr.PlannedTest("R", 0.5, time=10)}
    result = sr.value_of_information(simple(), 1000, 5, cores, inspections=[misread], surrogate=None)
    assert not result.converged and "cannot explain" in result.warnings[0]
    assert result.decision == "open" and not result.next_test()


@pytest.mark.slow
def test_a_test_of_a_response_gets_a_surrogate():
    problem = sr.Problem(margin(5).inputs, lambda R, S: {"g": R - S, "f": 3 * R + 1}, "g")
    result = sr.value_of_information(problem, 1000, 20, {"t": sr.PlannedTest("f", 3)})
    assert result.converged and result.tests["t"]["value"] == pytest.approx(
        worth(5, 5, 4**2 / 5)[0], rel=0.04
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((0, 1), "failure_cost must be"),
        ((10, 1000), "swapped"),
        ((1000, 10, [sr.PlannedTest("R", 1)]), "dict by name"),
        ((1000, 10, {"t": sr.PlannedTest("Rr", 1)}), "'Rr'"),
        ((1000, 10, {"t": sr.PlannedTest("R", 1, time=5)}), "no input is a Time"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, words):
    problem = margin(5)
    with pytest.raises(sr.InputError, match=words):
        sr.value_of_information(problem, *arguments)
    assert not problem.model.runs()


@pytest.mark.parametrize("arguments", [("R",), ("R", 0), ("R", 1, 0), ("R", 1, 1.5), ("R", 1, 1, -5), ()])
def test_an_incomplete_test_is_refused(arguments):
    with pytest.raises(sr.InputError, match="test"):
        sr.PlannedTest(*arguments)


def test_a_worth_of_zero_is_not_taken_for_a_pf_of_zero():
    inputs = {"age": sr.Time(2), "R": sr.Normal(3, 1), "S": sr.Repeated(sr.Normal(-10, 9))}
    result = sr.value_of_information(sr.Problem(inputs, "R - S"), 1000, 950, surrogate=None)
    assert result.perfect["R"] == 0 and not result.warnings
