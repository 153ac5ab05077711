"""A cheaper model beside the one that is asked about."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from benchmarks.model_pairs import PAIRS
from tests.marks import long, seeds

INPUTS = {"a": sr.Normal(0, 1), "b": sr.Normal(0, 1)}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
PF = WEIGHTS @ ndtr(-2.6 - 0.5 * np.sin(2 * NODES)) / WEIGHTS.sum()


def fine(a, b):
    return 2.6 - a + 0.5 * np.sin(2 * b)


def coarse(a, b):
    return 0.8 * fine(a, b) + 0.4 + 0.05 * a


def analysed(*models, costs=(1, 20), inputs=INPUTS, max_cost=None, **options):
    problem = sr.Problem(inputs, sr.Fidelities(models, costs, max_cost=max_cost))
    return sr.failure_probability(problem, **options)


def is_right(result, pf=PF):
    return result.converged and result.pf == pytest.approx(pf, rel=0.05)


def roles(result):
    return [level["role"] for level in result.models["levels"]]


@pytest.mark.slow
def test_a_good_coarse_model_saves_runs_where_the_checks_are_not_most_of_them():
    def wavy(a, b):
        return 2.6 - a + 0.5 * np.sin(5 * b)

    result = analysed(lambda a, b: 0.8 * wavy(a, b) + 0.4 + 0.05 * a, wavy)
    alone = sr.failure_probability(sr.Problem(INPUTS, wavy))
    assert is_right(result, WEIGHTS @ ndtr(-wavy(0, NODES)) / WEIGHTS.sum())
    assert result.run_cost < 20 * alone.calls


@pytest.mark.slow
def test_each_model_keeps_its_own_runs():
    cheap, dear = sr.Model(coarse), sr.Model(fine)
    result = analysed(cheap, dear)
    assert is_right(result) and roles(result) == ["guide", "the answer"] and not result.warnings
    assert result.calls_by_model == [len(cheap.runs()), len(dear.runs())]
    assert result.run_cost == np.dot(result.calls_by_model, [1, 20])
    again = analysed(cheap, dear)
    assert again.calls_by_model == [0, 0] and again.pf == result.pf
    assert sr.failure_probability(sr.Problem(INPUTS, cheap), max_calls=0).surrogate["runs"] == len(
        cheap.runs()
    )


@pytest.mark.slow
def test_runs_of_the_fine_model_alone_are_given_their_partners():
    cheap, dear = sr.Model(coarse), sr.Model(fine)
    alone = sr.failure_probability(sr.Problem(INPUTS, dear))
    assert analysed(cheap, dear, max_calls=0).pf == pytest.approx(PF, rel=0.05)
    result = analysed(cheap, dear)
    assert is_right(result) and result.calls_by_model[1] <= 3 and result.calls_by_model[0] >= alone.calls


@pytest.mark.slow
@pytest.mark.parametrize(
    "cheap",
    [lambda a, b: 1e6 * coarse(a, b) - 7, lambda a, b: -coarse(a, b)],
    ids=["other units", "other sign"],
)
def test_a_coarse_model_need_only_move_with_the_fine_one(cheap):
    result = analysed(cheap, fine)
    assert is_right(result) and roles(result)[0] == "guide"


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", ["gp", "pce"])
def test_a_useless_model_is_dropped_and_no_longer_run(surrogate):
    inputs = {name: sr.Normal(0, 1) for name in "abcde"}
    result = analysed(
        lambda a, c: np.sin(50 * a * c),
        "2.8 - a + 0.1 * b**2 + 0 * (c + d + e)",
        inputs=inputs,
        surrogate=surrogate,
    )
    assert is_right(result, WEIGHTS @ ndtr(-2.8 - 0.1 * NODES**2) / WEIGHTS.sum())
    assert roles(result)[0] == "dropped" and any("model 1 was dropped" in text for text in result.warnings)
    assert result.calls_by_model[0] < result.calls_by_model[1] + 10


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(4))
def test_a_mode_that_only_the_fine_model_has_is_found(seed):
    """The two agree exactly wherever the first mode governs, which is all around the mean."""
    inputs = {name: sr.Normal(0, 1) for name in "abcd"}
    result = analysed("3 - a", "min(3 - a, 6 * (3 - (b + c - d) / 3**0.5))", inputs=inputs, seed=seed)
    assert is_right(result, 1 - ndtr(3) ** 2)


@pytest.mark.slow
def test_of_three_models_the_last_takes_whichever_helps():
    result = analysed(coarse, lambda a, b: np.sin(70 * a * b), fine, costs=[1, 2, 40])
    assert is_right(result) and roles(result) == ["guide", "dropped", "the answer"]


def test_a_cheap_model_may_ignore_inputs_that_the_limit_state_uses():
    inputs = {"R": sr.Normal(50, 10), "S": sr.Normal(20, 4), "elements": 4}
    models = sr.Fidelities([lambda S, elements: S * (1 - 1 / elements), lambda R, S: S - R / 10], [1, 20])
    result = sr.failure_probability(sr.Problem(inputs, models, "R - value"))
    assert is_right(result, ndtr(-35 / np.hypot(11, 4)))
    assert {tuple(run.inputs) for run in models.models[0].runs()} == {("S", "elements")}


@pytest.mark.slow
def test_arrays_of_different_lengths_guide_by_their_extremes():
    def stresses(count):
        return lambda S: {"stress": S * np.sin(np.linspace(0, np.pi, count)) * (1 - 1 / count**2)}

    models = sr.Fidelities([stresses(11), stresses(101)], [1, 20])
    inputs = {"R": sr.Normal(50, 10), "S": sr.Normal(20, 4)}
    result = sr.failure_probability(sr.Problem(inputs, models, "R - max(abs(stress))"))
    assert is_right(result, ndtr(-30 / 116**0.5))


@pytest.mark.slow
def test_crashes_of_the_coarse_model_leave_pf_alone():
    result = analysed(lambda a, b: coarse(a, b) if a < 2.4 else np.nan, fine)
    assert is_right(result) and not result.failed_runs
    assert any("of model 1 failed" in text for text in result.warnings)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_a_roughness_that_both_share_is_sampled_on_the_coarse_model(seed, monkeypatch):
    """No surrogate can follow it, and its tail is not normal."""
    monkeypatch.setattr("surrel.limits.SURROGATE_RUNS", 240)

    def rough(a, b):
        return 2.6 - a + 0.5 * np.sin(1e3 * b) ** 3

    dear = sr.Model(rough)
    result = analysed(lambda a, b: 0.9 * rough(a, b) + 0.2, dear, tol=0.1, seed=seed)
    pf = ndtr(-2.6 - 0.5 * np.sin(np.linspace(0, 2 * np.pi, 1000)) ** 3).mean()
    assert result.converged and result.pf == pytest.approx(pf, rel=0.12)
    assert result.calls_by_model[0] > 200 and result.surrogate["samples"]
    tests_of_the_guide = 22  # the samples come on top of these
    assert sum(run.purpose == "draw" for run in dear.runs()) >= tests_of_the_guide
    assert result.calls_by_model[1] - tests_of_the_guide < 60


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(3))
def test_a_rough_guide_is_tested_in_full(seed):
    def noisy(a, b):
        return 2.6 - a + 0.5 * np.sin(5 * b) + 0.02 * np.sin(1e3 * a * b)

    cheap, dear = sr.Model(lambda a, b: 0.9 * noisy(a, b) + 0.2), sr.Model(noisy)
    result = analysed(cheap, dear, seed=seed)
    assert is_right(result, WEIGHTS @ ndtr(-2.6 - 0.5 * np.sin(5 * NODES)) / WEIGHTS.sum())
    assert roles(result)[0] == "guide" and not result.surrogate["samples"]
    assert sum(run.purpose == "draw" for run in dear.runs()) >= min(len(cheap.runs()) / 6, 22)


@pytest.mark.long
def test_the_tests_of_a_guide_do_not_bias_pf_among_many_inputs():
    """The modes that the coarse bar lacks all soften it, so tests far out in them would make pf too high."""
    pair, radii, ratios = PAIRS["field-bar-60"], [], []
    for seed in (2, 3):
        result = sr.failure_probability(problem := pair.problem(), seed=seed)
        draws = [run for run in problem.model.runs() if run.purpose == "draw"]
        radii += [np.mean(np.square([*run.inputs.values()][12:])) for run in draws]
        ratios.append(result.pf / pair.fine.pf)
    assert np.mean(radii) == pytest.approx(1, abs=0.15) and np.mean(ratios) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("budget", [{"max_cost": 150}, {"max_calls": 14}])
def test_a_budget_covers_all_models(budget):
    result = analysed(coarse, fine, **budget)
    assert not result.converged and any(next(iter(budget)) in text for text in result.warnings)
    assert result.run_cost <= budget.get("max_cost", np.inf) and result.calls <= budget.get(
        "max_calls", np.inf
    )


@pytest.mark.slow
def test_costs_are_measured_and_runs_overlap():
    def taking(seconds, model):
        return lambda a, b: time.sleep(seconds) or model(a, b)

    steps = []
    with ThreadPoolExecutor(6) as pool:
        models = [
            sr.Model(taking(*each), executor=pool, workers=3) for each in ((0.005, coarse), (0.1, fine))
        ]
        result = analysed(*models, costs=None, progress=steps.append)
    cheap, dear = (level["cost"] for level in result.models["levels"])
    assert is_right(result) and cheap < dear and result.models["in_seconds"]
    assert [*steps[-1]["calls_by_model"].values()] == result.calls_by_model


@pytest.mark.slow
def test_the_fine_model_can_be_run_by_hand(tmp_path):
    cheap = sr.Model(lambda a, b: {"g": coarse(a, b)})
    problem = sr.Problem(INPUTS, sr.Fidelities([cheap, sr.ByHand(["g"], tmp_path)], [1, 20]))
    for _ in range(20):
        try:
            result = sr.failure_probability(problem)
            break
        except sr.RunsPending as pending:
            points = np.loadtxt(pending.path, delimiter=",", skiprows=1, usecols=(0, 1), ndmin=2)
            np.savetxt(
                pending.path, np.c_[points, fine(*points.T)], delimiter=",", header="a,b,g", comments=""
            )
            problem.import_runs(pending.path)
    assert is_right(result) and roles(result)[0] == "guide"


@pytest.mark.parametrize("cheap", [lambda a: np.nan, lambda a: {"other": a}])
def test_an_error_of_a_cheap_model_names_it(cheap):
    models = sr.Fidelities([cheap, lambda a, b: {"g": fine(a, b)}], [1, 20])
    with pytest.raises(sr.SolverError, match="With model 1 of the Fidelities"):
        sr.failure_probability(sr.Problem(INPUTS, models, "g"))


@pytest.mark.long
def test_the_steps_of_a_guided_analysis_share_the_budget():
    inputs = INPUTS | {"a": sr.Normal(sr.Fuzzy(-0.1, 0, 0.1), 1)}
    result = sr.analyze(sr.Problem(inputs, sr.Fidelities([coarse, fine], [1, 20], max_cost=200)))
    assert 150 < result.run_cost <= 200 and sum(result.calls_by_model) == result.calls


def test_without_a_surrogate_only_the_last_is_run():
    result = analysed("a", "2 - a + 0 * b", surrogate=None, estimator="form")
    assert result.pf == pytest.approx(ndtr(-2), rel=1e-3) and result.calls_by_model == [0, result.calls]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sr.Fidelities([fine]), "2 to 8 models"),
        (lambda: sr.Fidelities([coarse, fine], [1]), "list of 2 numbers"),
        (lambda: sr.Fidelities([coarse, fine], [0, 1]), "above 0"),
        (lambda: sr.Fidelities([fine, coarse], [20, 1]), "cheapest model first"),
        (lambda: sr.Fidelities([coarse, fine], max_cost="night"), "max_cost"),
        (lambda: sr.Fidelities([sr.Model(fine)] * 2), "same model twice"),
        (lambda: sr.Fidelities([coarse, sr.ByHand(["g"], "runs")]), "Give costs"),
        (lambda: sr.Fidelities([coarse, sr.Fidelities([coarse, fine])]), "inside one another"),
        (lambda: sr.Problem(INPUTS, sr.Fidelities([fine, lambda a: a])), "model 1 takes 'b'"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(sr.InputError, match=message):
        make()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"),
    [long("truss-unrelated", 1.3 * 57), long("field-bar-60", 0.5 * 190), long("portal-blind", 1.3 * 185)],
)
def test_the_engineering_pairs(name, most):
    """`most` is a share of what the fine model takes alone."""
    result = sr.failure_probability(PAIRS[name].problem(), seed=3)
    assert result.converged and result.pf == pytest.approx(PAIRS[name].fine.pf, rel=0.07)
    assert result.run_cost / 20 <= most
