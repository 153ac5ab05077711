"""Features that went wrong only in each other's company."""

import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr
from typer.testing import CliRunner

import surrel as sr
from surrel.cli import app

TIMES = np.linspace(0.1, 1, 10)


def report_of(tmp_path, study):
    (tmp_path / "study.toml").write_text(study)
    outcome = CliRunner().invoke(app, ["run", str(tmp_path), "--quiet"])
    assert outcome.exit_code == 0, outcome.exception
    return (tmp_path / "results" / "report.html").read_text(encoding="utf-8")


AGEING = """
[inputs]
age = 25
rate = { distribution = "normal", mean = 0.1, std = 0.02 }
loss = { given = "rate * age" }
[model]
expression = "4 - loss"
"""


@pytest.mark.slow
def test_a_swept_age_with_a_target_gets_a_verdict_and_its_crossing(tmp_path):
    sweep = '[[analysis]]\nmethod = "sweep"\nname = "age"\nvalues = [20.0, 24.0, 26.0, 33.0]\n'
    page = report_of(tmp_path, "target_beta = 3\n" + AGEING + sweep)
    assert "met at age = 20, 24; missed at age = 26, 33" in page and "about age = 25" in page
    assert "No target" not in page and "lognormal fragility" not in page


def test_results_are_saved_before_the_report_is_prepared(tmp_path, monkeypatch):
    monkeypatch.setattr("surrel.study.study.describe", lambda *_: 1 / 0)
    (tmp_path / "study.toml").write_text(AGEING + '[[analysis]]\nmethod = "failure_probability"\n')
    assert CliRunner().invoke(app, ["run", str(tmp_path), "--quiet"]).exit_code
    (result,) = json.loads((tmp_path / "results" / "results.json").read_text())
    assert result["pf"] == pytest.approx(ndtr(-3), rel=0.05)


def test_the_report_shows_the_data_behind_a_fit(tmp_path):
    (tmp_path / "cores.csv").write_text("fc\n41\n43.5\n>45\n38\n")
    study = (
        '[inputs.fc]\nfit = { file = "cores.csv" }\nfamilies = "normal"\n[model]\nexpression = "fc - 30"\n'
    )
    page = report_of(tmp_path, study + '[[analysis]]\nmethod = "single_loop"\n')
    assert "4 observations: 41, 43.5, &gt;45, 38" in page and "cores.csv" in page


@pytest.mark.slow
def test_chaos_of_an_input_with_few_values():
    problem = sr.Problem({"load": 10, "k": sr.Normal(1, 0.12)}, "15 - load / k")
    loads = np.array([8, 10, 12])
    curve = sr.sweep(problem, "load", loads, surrogate="pce")
    assert curve.upper == pytest.approx(ndtr((loads / 15 - 1) / 0.12), rel=0.07)


@pytest.mark.slow
def test_an_error_of_the_limit_state_is_none_of_a_response():
    problem = sr.Problem(
        {"F": sr.Normal(sr.Interval(9, 11), 1)},
        lambda F: {"u": F / 1000, "s": 10 * F},
        "150 - s",
        model_error=sr.Normal(0, 5),
    )
    assert np.ravel(sr.mpdem(problem, response="u").cdf_bounds(0.013)) == pytest.approx([0.977, 1], abs=0.005)


@pytest.mark.parametrize("surrogate", ["gp", None])
@pytest.mark.parametrize("is_learnt", [False, True])
@pytest.mark.slow
def test_a_history_carries_its_model_error(surrogate, is_learnt):
    F = np.linspace(6, 14, 5)
    error = sr.ModelFormError({"F": F}, F + 2, F, noise=0.01) if is_learnt else sr.Normal(2, 0.1)
    problem = sr.Problem({"F": sr.Normal(10, 1)}, lambda F: {"u": F * TIMES}, model_error=error)
    result = sr.mpdem(problem, response="u", extreme="max", surrogate=surrogate)
    assert result.evolving_cdf(np.array([12.0]))[-1] == pytest.approx(0.5, abs=0.03)
    assert np.asarray(result.first_passage(12.0))[:, -1] == pytest.approx(0.5, abs=0.03)


def test_a_validated_surrogate_may_be_a_method_and_its_points_may_omit_an_input():
    class Fit:
        def predict(self, load, span):
            return load * span

    fit, loads = Fit(), np.linspace(6, 16, 6)
    error = sr.SurrogateError({"load": loads}, 2 * loads + 1, fit.predict)
    problem = sr.Problem({"load": sr.Normal(10, 1), "span": 2}, fit.predict, "26 - value", model_error=error)
    assert sr.failure_probability(problem).pf == pytest.approx(ndtr(-2.5), rel=0.05)


def test_a_load_with_a_negative_sign_is_a_load():
    inputs = {"R": sr.Normal(200, 15), "Q": sr.Normal(-100, 20)}
    result = sr.failure_probability(sr.Problem(inputs, "R + Q", characteristic={"Q": -133}), estimator="form")
    assert result.governing["pf"]["modes"][0]["partial_factors"]["Q"]["factor"] == pytest.approx(
        164 / 133, rel=0.01
    )
    assert " load " in str(result)


def test_a_maximum_keeps_its_characteristic_value():
    inputs = {"R": sr.Normal(300, 20), "Q": sr.Maximum(sr.Gumbel.from_fractile(0.98, 100, cov=0.25), 50)}
    result = sr.failure_probability(sr.Problem(inputs, "R - Q"), estimator="form")
    factor = result.governing["pf"]["modes"][0]["partial_factors"]["Q"]["factor"]
    assert factor == pytest.approx(result.design_point["Q"] / 100)


@pytest.mark.slow
@pytest.mark.parametrize("R", [sr.Normal(sr.Interval(35, 55), 3), sr.Epistemic(sr.Normal(35, 3))])
def test_all_kinds_of_doubt_are_ranked_together(R):
    result = sr.sensitivity(sr.Problem({"R": R, "S": sr.Normal(sr.Normal(20, 0.2), 4)}, "R - S"))
    assert result.remarks()[0].startswith("Learning more about R")


@pytest.mark.parametrize("rotation", [90, 270])
@pytest.mark.parametrize(
    ("family", "theta"), [("frank", -5.736), ("gaussian", -(0.5**0.5)), ("clayton", -2), ("gumbel", -2)]
)
def test_a_quarter_turn_is_negative_whatever_the_sign_of_theta(family, theta, rotation):
    copula = sr.Copula(family, ["a", "b"], theta=theta, rotation=rotation)
    drawn = sr.Problem({"a": sr.Normal(0, 1), "b": sr.Normal(0, 1)}, "a + b", copula=copula).sample(1024)
    assert stats.kendalltau(drawn["a"], drawn["b"])[0] == pytest.approx(-0.5, abs=0.03)


@pytest.mark.slow
def test_calibration_by_chaos():
    inputs = {"k": sr.Epistemic(sr.LogNormal(10, cov=0.2)), "P": sr.Gumbel(40, 8)}
    problem = sr.Problem(inputs, lambda k, P: {"u": P / k}, "8 - u")
    tested = sr.calibrate(problem, {"u": [2.45, 2.55]}, noise=0.1, at={"P": 30}, surrogate="pce")
    assert tested.sample()["k"].mean() == pytest.approx(11.96, abs=0.05)
    problem = sr.Problem({"R": sr.LogNormal(10, cov=0.2), "S": sr.Gumbel(4, 1)}, lambda R, S: R - S)
    proven = sr.calibrate(problem, survived={"S": 8}, surrogate="pce")
    assert proven.diagnostics[-1]["evidence"] == pytest.approx(
        1 - sr.LogNormal(10, cov=0.2).cdf(8), abs=0.005
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_smooth_check_with_intervals_has_one_mode(seed):
    inputs = {
        "fy": sr.LogNormal(sr.Interval(340, 370), cov=0.07),
        "W": sr.Normal(1, 0.03),
        "G": sr.Normal(80, 8),
        "Q": sr.Gumbel(sr.Interval(70, 90), cov=sr.Interval(0.2, 0.3)),
    }
    result = sr.pbox_bounds(sr.Problem(inputs, lambda fy, W, G, Q: fy * W - G - Q), seed=seed)
    assert [len(entry["modes"]) for entry in result.governing.values()] == [1, 1]


def sized(sizes, mean=40, **more):
    def model(area, f, S, **others):
        assert area in sizes
        return area * others.get("width", 1) * f - S

    inputs = {"area": sr.Design(sizes), "f": sr.Normal(30, 3), "S": sr.Normal(mean, 8)}
    return sr.Problem(inputs | more, model)


def beta_of(area, mean=40):
    return (30 * area - mean) / np.hypot(3 * area, 8)


@pytest.mark.parametrize("surrogate", ["gp", None])
@pytest.mark.parametrize(
    ("beta", "area"), [(1, 2), (2.05, 2.5), (beta_of(2.5) - 0.04, 2.5), (3.3, 3), (9, 4)]
)
@pytest.mark.slow
def test_the_least_size_of_a_catalogue_that_will_do(surrogate, beta, area):
    problem = sized([1.5, 2, 2.5, 3, 4], sr.Interval(35, 40))
    result = sr.design(problem, target_beta=min(beta, 5.8), surrogate=surrogate)
    assert result.values == {"area": area} and result.meets_target == (beta < 9) and not result.failed_runs
    assert result.pf == pytest.approx(ndtr(-beta_of(area)), rel=0.1)


@pytest.mark.slow
def test_a_catalogue_beside_a_range_and_a_constraint():
    problem = sized([1, 2, 3], width=sr.Design(0.5, 3))
    result = sr.design(problem, "area + width", target_beta=3, constraints="width <= area")
    assert result.values == pytest.approx({"area": 2, "width": 2.4 / 2}, rel=0.02) and result.meets_target


@pytest.mark.slow
def test_a_catalogue_in_a_study(tmp_path):
    study = """inputs.d = { design = [6, 8, 10] }
    inputs.S = { distribution = "normal", mean = 30, std = 8 }
    model.expression = "d**2 - S"
    analysis = [{ method = "design", target_beta = 3 }]"""
    assert "to be chosen from 6, 8, 10" in report_of(tmp_path, study)
    assert json.loads((tmp_path / "results" / "results.json").read_text())[0]["values"] == {"d": 8}


@pytest.mark.parametrize("cov", [0.2, sr.Interval(0.15, 0.2)])
def test_a_field_whose_mean_grows_with_depth(cov):
    depths = np.linspace(0, 10, 21)
    field = sr.RandomField(sr.LogNormal(20 + 3 * depths, cov=cov), depths, length=20, kernel="gaussian")
    result = sr.pbox_bounds(sr.Problem({"c": field}, lambda c: c[-1] - 30), surrogate=None)
    assert result.upper == pytest.approx(sr.LogNormal(50, cov=0.2).cdf(30), rel=0.05)
    with pytest.raises(sr.InputError, match="each of the 21 points"):
        sr.Problem({"c": sr.RandomField(sr.Normal([1, 2], 1), depths, length=4)}, "min(c)")


@pytest.mark.parametrize("readings", [[3.1], [2.2, 2.9, 2.6, 1.9, 2.4], 2.5 + 0.02 * np.sin(np.arange(40))])
@pytest.mark.slow
def test_noise_with_a_prior_is_learnt(readings):
    problem = sr.Problem({"k": sr.Epistemic(sr.LogNormal(10, cov=0.2))}, lambda k: {"u": 30 / k}, "8 - u")
    prior = sr.LogNormal(0.1, cov=1)
    tested = sr.calibrate(problem, {"u": readings}, noise=prior)
    k, noise = np.meshgrid(np.linspace(5, 20, 6001), np.geomspace(0.002, 3, 300))
    squares = len(readings) * (np.var(readings) + (np.mean(readings) - 30 / k) ** 2)
    mass = np.exp(-squares / noise**2 / 2) * noise ** (1 - len(readings)) * prior.pdf(noise)
    mass *= sr.LogNormal(10, cov=0.2).pdf(k)
    mean, drawn = np.average(k, weights=mass), tested.sample_parameters()["k"]
    assert drawn.mean() == pytest.approx(mean, rel=0.002)
    assert drawn.std() == pytest.approx(np.sqrt(np.average((k - mean) ** 2, weights=mass)), rel=0.05)
    assert tested.diagnostics[-1]["noise"]["mean"] == pytest.approx(np.average(noise, weights=mass), rel=0.05)
    assert tested.diagnostics[-1]["converged"]


@pytest.mark.parametrize(
    "noise", [sr.Normal(0.1, 0.1), sr.Interval(0.1, 0.2), {"u": sr.Gamma(1, 1), "2 * u": sr.Gamma(2, 1)}]
)
def test_a_noise_that_cannot_be_learnt_is_refused(noise):
    problem = sr.Problem({"k": sr.Epistemic(sr.Normal(10, 1))}, lambda k: {"u": 30 / k}, "8 - u")
    with pytest.raises(sr.InputError, match="noise: "):
        sr.calibrate(problem, {"u": 3, "2 * u": 6}, noise=noise)
    assert not problem.model.runs()
