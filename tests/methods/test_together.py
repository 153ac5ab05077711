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
