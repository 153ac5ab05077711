"""`lifetime` as a user meets it: reference values, evidence, imprecision, other methods, and bad input."""

import json
import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats
from scipy.special import ndtr, roots_hermitenorm

import surrel as sr
from benchmarks import lifetime_problems as problems
from surrel.results.base import Result
from tests.life_cases import LOAD, simple, simple_pf
from tests.marks import long

NODES, WEIGHTS = roots_hermitenorm(81)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def exactly(problem, **options):
    return sr.lifetime(problem, surrogate=None, **options)


@pytest.fixture(scope="module")
def on_a_surrogate():
    problem = simple(sr.Interval(7.5, 8))
    return problem, sr.lifetime(problem, target_beta=3.6)


@pytest.mark.slow
def test_bands_and_the_service_life_agree_with_quadrature(on_a_surrogate):
    _, result = on_a_surrogate
    assert result.converged and result.calls <= 40 and result.times.tolist() == [*range(21)]
    for side, mean in (("lower", 8), ("upper", 7.5)):
        assert getattr(result, side)[[5, 20]] == pytest.approx(
            [simple_pf(t, 0, mean) for t in (5, 20)], rel=0.03
        )
        annual = np.array([simple_pf(t, t - 1, mean) for t in range(1, 21)])
        assert getattr(result, f"annual_{side}")[1:] == pytest.approx(annual, rel=0.03)
        first = next((t for t, pf in enumerate(annual, 1) if pf > ndtr(-3.6)), 21)
        assert first - 1.2 <= result.service_life[side == "lower"] <= first
    assert result.upper_at == {"R.mean": 7.5} and result.verdict == "undecided"
    assert result.service_life_limits[0] <= result.service_life[0] < result.service_life[1]


@pytest.mark.slow
def test_a_result_is_stored_printed_and_drawn(on_a_surrogate):
    _, result = on_a_surrogate
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    for copy in (Result.from_dict(stored), pickle.loads(pickle.dumps(result))):
        assert copy.to_dict() == stored and str(copy) == str(result)
    assert "in any one year is met until age" in " ".join(str(result).split())
    assert all(ax.has_data() for ax in Result.from_dict(stored).plot().axes)
    pyplot.close("all")


@pytest.mark.slow
def test_the_runs_serve_a_single_instant_too(on_a_surrogate):
    problem, _ = on_a_surrogate
    instant = problem.with_inputs({"age": sr.Uniform(19, 20), "S": LOAD})
    result = sr.pbox_bounds(instant, exploration="quick")
    assert result.calls <= 3 and result.upper == pytest.approx(ndtr(-3.72 / np.hypot(1, 0.6)), rel=0.05)


@pytest.mark.parametrize(
    ("evidence", "likelihood"),
    [
        ({"survived": 10}, lambda R: 1.0),
        (
            {"inspections": [sr.Inspection(10, "R", [6.8, 7.2], 0.7)]},
            lambda R: stats.norm.pdf(7, R, 0.7 / 2**0.5),
        ),
        ({"inspections": [sr.Inspection(10, "R", 6.0, 0.01)]}, lambda R: stats.norm.pdf(6, R, 0.01)),
        (
            {"inspections": [sr.Inspection(10, detection="exp(-abs(R) / 4)", found=False)]},
            lambda R: 1 - np.exp(-abs(R) / 4),
        ),
        (
            {"inspections": [sr.Inspection(10, detection="exp(-abs(R) / 4)", found=True)]},
            lambda R: np.exp(-abs(R) / 4),
        ),
        ({"inspections": [sr.Inspection(10, survived={"S": 5.5})]}, lambda R: R - 0.4 > 5.5),
    ],
    ids=["survival", "readings", "a sharp reading", "nothing found", "found", "proof load"],
)
def test_evidence_follows_bayes_rule(evidence, likelihood):
    result = exactly(simple(), times=[5, 11, 20], **evidence)
    expected = [0, *(simple_pf(age, 10, likelihood=likelihood) for age in (11, 20))]
    assert result.converged and result.survived == 10
    assert result.upper == pytest.approx(expected, rel=0.04)


@pytest.mark.slow
def test_a_response_is_read_through_a_surrogate_of_its_own():
    def model(R, S, age):
        return {"margin": R - 0.04 * age - S, "sag": 10 * S / (R + 4)}

    reading = sr.Inspection(10, "sag", 1.9, 0.1, at={"S": 2})
    result = sr.lifetime(
        simple(sr.Interval(7.5, 8), model=model, limit_state="margin"), inspections=[reading]
    )
    true = [
        simple_pf(20, 10, mean, likelihood=lambda R: stats.norm.pdf(1.9, 20 / (R + 4), 0.1))
        for mean in (8, 7.5)
    ]
    assert result.converged and result.calls <= 50
    assert [result.lower[-1], result.upper[-1]] == pytest.approx(true, rel=0.05)


def test_evidence_that_the_model_cannot_explain_is_named():
    result = exactly(simple(), inspections=[sr.Inspection(10, "R", 8000, 0.5)], target_beta=3)
    assert not result.converged and result.verdict == "undecided"
    assert "cannot explain that at age 10, R was read as 8000" in result.warnings[0]


@pytest.mark.slow
def test_a_rhythm_may_be_an_interval_or_have_a_prior():
    result = exactly(simple(load=sr.Repeated(LOAD, sr.Interval(0.5, 2))), times=[20])
    assert [*result.lower, *result.upper] == pytest.approx(
        [simple_pf(20, every=e) for e in (2, 0.5)], rel=0.04
    )
    result = exactly(simple(load=sr.Repeated(LOAD, sr.Uniform(0.5, 2))), times=[20], tol=0.1)
    assert result.upper == pytest.approx(
        np.mean([simple_pf(20, every=e) for e in np.linspace(0.52, 1.98, 30)]), rel=0.05
    )


@pytest.mark.slow
def test_a_bound_between_the_corners_is_found():
    problem = simple(model="R - 0.04 * age - S + (c - 0.4)**2", c=sr.Interval(0, 1))
    result = exactly(problem, times=[20])
    assert result.upper == pytest.approx(simple_pf(20), rel=0.03)
    assert result.lower == pytest.approx(simple_pf(20, mean=8.36), rel=0.03)


@pytest.mark.slow
def test_fuzzy_numbers_are_cut_and_priors_averaged():
    result = exactly(simple(sr.Fuzzy(7, 8, 9)), times=[20], level=0.5)
    assert [*result.lower, *result.upper] == pytest.approx(
        [simple_pf(20, mean=m) for m in (8.5, 7.5)], rel=0.04
    )
    result = exactly(simple(sr.Normal(8, 0.4)), times=[20])
    assert result.upper == pytest.approx(WEIGHTS @ [simple_pf(20, mean=8 + 0.4 * z) for z in NODES], rel=0.04)


def test_a_load_may_be_fitted_to_data():
    fitted = sr.fit(LOAD.ppf((np.arange(400) + 0.5) / 400), "normal")
    assert exactly(simple(load=sr.Repeated(fitted)), times=[20]).upper == pytest.approx(
        simple_pf(20), rel=0.1
    )


@pytest.mark.slow
def test_the_worst_age_may_be_a_brief_spell_inside_the_life():
    inputs = {"age": sr.Time(40), "R": sr.Normal(5, 1)}
    result = exactly(sr.Problem(inputs, "R - 2.5 * exp(-((age - 13.3) / 0.5)**2)"), times=[10, 40])
    assert result.upper[1] == pytest.approx(ndtr(-2.5), rel=0.05) and result.upper[0] < 1e-5
    assert result.upper_intervals[1, 0] < ndtr(-2.5) < result.upper_intervals[1, 1]


def pf_with_a_spell(loss):
    """Of `simple`, whose strength is lower by `loss(age)`."""
    worst = loss(np.arange(20)[:, None] + np.linspace(1e-9, 1, 201)).max(axis=1)
    return WEIGHTS @ (1 - LOAD.cdf(8 + NODES[:, None] - worst).prod(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize(("middle", "seed"), [long(6.3, 0), (11.1, 1), long(14.6, 2)])
def test_a_spell_of_weakness_between_the_first_runs_is_found(middle, seed):
    def loss(age):
        return 1.5 * np.exp(-((age - middle) ** 2))

    result = sr.lifetime(simple(model=lambda R, S, age: R - loss(age) - S), times=[20], seed=seed)
    assert result.upper[-1] == pytest.approx(pf_with_a_spell(loss), rel=0.05)
    assert np.ptp(result.surrogate["gap_in_age"]) < 20 / 11.9 and "years apart" in str(result)


@pytest.mark.slow
def test_the_bottom_of_a_dip_is_not_cut_off():
    def ratios(middle):
        def loss(age):
            return 2.5 * np.exp(-(((age - middle) / 0.7) ** 2))

        result = exactly(
            simple(model=sr.Model(lambda R, S, age: R - loss(age) - S, vectorized=True)), times=[20]
        )
        return np.r_[result.upper, result.upper_intervals[0]] / pf_with_a_spell(loss)

    value, low, high = np.transpose([ratios(middle) for middle in (4.4, 6.2, 8.5, 11.1, 13.4, 15.7)])
    assert value.mean() == pytest.approx(1, abs=0.01) and np.sum((low > 1) | (high < 1)) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", ["gp", None])
def test_a_spell_that_is_stated_as_an_input_needs_no_search(surrogate):
    works = sr.Given("where(abs(age - 7.5) < 0.4, 1.5, 0)")
    result = sr.lifetime(simple(model="R - works - S", works=works), times=[20], surrogate=surrogate)
    true = pf_with_a_spell(lambda age: 1.5 * (abs(age - 7.5) < 0.4))
    assert result.upper[-1] == pytest.approx(true, rel=0.05) and (not surrogate or result.calls < 30)


@pytest.mark.slow
def test_the_longest_service_life_is_that_of_one_rhythm():
    """In any one year, some rhythm renews no load. But each rhythm renews it in some."""

    def service_life(every):
        return exactly(simple(7.5, sr.Repeated(LOAD, every)), target_pf=1e-4).service_life

    longest = max(service_life(every)[0] for every in (1, 1.25, 1.5, 1.75, 2))
    assert longest < 18 and service_life(sr.Interval(1, 2))[1] == pytest.approx(longest, abs=1.5)


def test_a_whole_life_target_is_held_against_the_cumulative_pf():
    result = exactly(simple(), times=[20], target_pf=simple_pf(12), reference_period="life")
    assert result.service_life == pytest.approx((12, 12), abs=0.3) and result.verdict == "missed"
    assert "over the whole life" in result.sentence()


def history(R, S):
    return {"margin": R - 0.04 * np.arange(21) - S}


@pytest.mark.parametrize("steps", [21, None])
@pytest.mark.slow
def test_a_model_may_return_its_whole_history(steps):
    problem = simple(model=history, limit_state="margin", age=sr.Time(20, steps=steps))
    result = sr.lifetime(problem, times=[10, 20])
    assert result.converged and result.calls == len(problem.model.runs()) <= 20
    assert result.upper == pytest.approx([simple_pf(10), simple_pf(20)], rel=0.03)
    assert any("taken as its history" in text for text in result.warnings) == (steps is None)


def test_a_history_of_another_length_is_refused():
    with pytest.raises(sr.SolverError, match="has 11 steps, but no response"):
        sr.lifetime(simple(model=history, limit_state="margin", age=sr.Time(20, steps=11)))


@pytest.mark.slow
@pytest.mark.parametrize("period", ["life", 1])
def test_design_meets_a_target_over_the_life(period):
    result = sr.design(simple(sr.Design(6, 12)), target_pf=1e-3, reference_period=period, surrogate=None)
    true = simple_pf(20, 0 if period == "life" else 19, result.values["R.mean"])
    assert result.meets_target and 0.9e-3 < true < 1.01e-3


def test_analyze_picks_lifetime():
    result = sr.analyze(simple(), target_beta=3, survived=10, surrogate=None)
    assert [*result.steps] == ["lifetime"] and result.verdict == "met"
    assert result["lifetime"].upper[-1] == pytest.approx(simple_pf(20, 10), rel=0.03)


def test_a_calibration_at_one_age_carries_into_the_life():
    tested = sr.calibrate(simple(), survived={"age": 0, "S": 6}, permanent=["R"], surrogate=None)
    assert exactly(tested, times=[20]).upper == pytest.approx(
        simple_pf(20, likelihood=lambda R: R > 6), rel=0.04
    )


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"age": 5}, "no input is a Time"),
        ({"S": sr.Repeated(LOAD, every=0)}, "every must be above 0"),
        ({"S": sr.Repeated(LOAD, every=sr.Interval(0, 1))}, "every must be above 0"),
        ({"S": sr.Repeated(LOAD, present=1.2)}, "at most 1"),
        ({"S": sr.Process(LOAD, -1)}, "length must be above 0"),
        ({"S": sr.Process(LOAD, 1, "gauss")}, "gaussian"),
        ({"S": sr.Maximum(sr.Repeated(LOAD), 5)}, "must be an input itself"),
        ({"S": sr.Repeated(LOAD, sr.Given("R"))}, "cannot follow from other inputs"),
        ({"age": sr.Time(10, 5)}, "to a later one"),
        ({"age": sr.Time(sr.Interval(40, 50))}, "to a later one"),
        ({"age": sr.Time(20, steps=[0, 5, 10])}, "reach to 20"),
        ({"age": sr.Time(20, steps=21)}, "takes the age"),
        ({"t": sr.Time(5)}, "each a Time"),
    ],
)
def test_bad_inputs_over_time_are_refused(inputs, words):
    with pytest.raises(sr.InputError, match=words):
        simple(**inputs)


@pytest.mark.parametrize("value", [40, sr.Interval(30, 40)])
def test_a_load_needs_a_distribution(value):
    with pytest.raises(sr.InputError, match="Repeated needs the distribution"):
        sr.Repeated(value)


def test_a_load_cannot_be_correlated_with_what_stays_fixed():
    with pytest.raises(sr.InputError, match="do not vary in time together"):
        sr.Problem(simple().inputs, "R - S", correlation={("R", "S"): 0.3})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"inspections": [sr.Inspection(25, "R", 7, 0.5)]}, "outside the life"),
        ({"inspections": [sr.Inspection(5, "Rr * age", 7, 0.5)]}, "'Rr', which is neither"),
        ({"inspections": [sr.Inspection(5, detection="R", found=False)]}, "chance from 0 to 1"),
        ({"inspections": [sr.Inspection(5, survived={"Q": 3})]}, "no input 'Q'"),
        ({"inspections": [(5, "R", 7, 0.5)]}, "list of Inspection"),
        ({"survived": 20}, "nothing is left"),
        ({"survived": -1}, "outside the life"),
        ({"times": [10, 30]}, "outside the life"),
        ({"times": []}, "from 1 to"),
        ({"target_beta": 3, "reference_period": 0}, "reference_period"),
        ({"consequence_class": "CC2", "reference_period": "life"}, "1 or 50"),
        ({"estimator": "form"}, "needs sampling"),
        ({"level": 2}, "from 0 to 1"),
    ],
)
def test_bad_options_are_refused_before_any_run(options, words):
    problem = simple()
    with pytest.raises(sr.InputError, match=words):
        sr.lifetime(problem, **options)
    assert not problem.model.runs()


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"quantity": "R", "measured": 1},
        {"quantity": "R", "measured": 1, "noise": 0},
        {"detection": "R"},
        {"survived": {}},
    ],
)
def test_an_incomplete_inspection_is_refused(arguments):
    with pytest.raises(sr.InputError, match="inspection at age 5"):
        sr.Inspection(5, **arguments)


@pytest.mark.parametrize("method", [sr.failure_probability, sr.pbox_bounds, sr.single_loop, sr.mpdem])
def test_a_method_for_one_instant_names_the_remedy(method):
    with pytest.raises(sr.InputError, match="Use lifetime"):
        method(simple())


def test_lifetime_needs_a_time():
    with pytest.raises(sr.InputError, match="needs the age"):
        sr.lifetime(sr.Problem({"R": sr.Normal(3, 1)}, "R"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "options", "true"),
    [
        (problems.worst_age, {}, 1.035e-4),
        (problems.crack, {}, 6.33e-2),
        (problems.crack, {"inspections": problems.CLEAN_SEARCHES}, 1.08e-2),
        (lambda: problems.corroded_beam(1 / 12), {}, 1.13e-3),
    ],
)
def test_the_reference_problems_on_the_model_itself(problem, options, true):
    problem = problem()
    problem = problem.with_model(sr.Model(problem.model.f, vectorized=True))
    result = exactly(problem, times=[problem.map.timeline.time.end], tol=0.15, **options)
    assert result.upper[-1] == pytest.approx(true, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("inspections", "true"), [([], 6.33e-2), long(problems.CLEAN_SEARCHES, 1.08e-2)])
def test_a_crack_that_runs_away_takes_few_runs(inspections, true):
    result = sr.lifetime(problems.crack(), times=[30], inspections=inspections)
    assert result.converged and result.calls <= 150
    assert result.upper[-1] == pytest.approx(true, rel=0.05)


@pytest.mark.slow
def test_the_girders_whole_table_takes_few_runs():
    from benchmarks.lifetime import girder

    (new, _, read), ratios = found = girder(seed=0)
    assert sum(each.calls for each in found[0]) <= 60 and all(each.converged for each in found[0])
    assert np.array(ratios)[:, 1] == pytest.approx(1, abs=0.05)
    assert 31 - 0.5 < new.service_life[0] < 32 and 46 - 0.5 < read.service_life[0] < 47
    assert new.service_life[1] == read.service_life[1] == 50
