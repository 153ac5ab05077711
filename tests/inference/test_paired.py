import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from surrel.inference.likelihood import log_dependence
from surrel.study.study import load_study
from tests.cases import holds

PAIRS = {"R": [6.1, 7.4, 5.2, 6.9, 6.4], "S": [4.3, 5.2, 3.4, 5.3, 4.3]}


def problem(rho=0.9, **inputs):
    stated = {"R": sr.Normal(sr.Normal(6, 2), 1), "S": sr.Normal(sr.Normal(4, 2), 1)}
    return sr.Problem(stated | inputs, "R - S", correlation={("R", "S"): rho})


def exact_pf(rho_of_the_data):
    precision = 5 * np.linalg.inv([[1, rho_of_the_data], [rho_of_the_data, 1]])
    covariance = np.linalg.inv(precision + np.eye(2) / 4)
    mean = covariance @ (precision @ np.mean(list(PAIRS.values()), axis=1) + [1.5, 1])
    return ndtr((mean[1] - mean[0]) / np.sqrt(0.2 + covariance.trace() - 2 * covariance[0, 1]))


@pytest.mark.slow
@pytest.mark.parametrize(("paired", "rho"), [(True, 0.9), (None, 0.9), (False, 0.0)])
def test_pairs_use_the_declared_correlation(paired, rho):
    result = sr.single_loop(sr.update(problem(), PAIRS, paired=paired))
    assert exact_pf(0.9) == pytest.approx(5.2e-5, rel=0.01)
    assert result.pf == pytest.approx(exact_pf(rho), rel=0.05)
    assert any("same specimens" in text for text in result.warnings) == (paired is None)


@pytest.mark.slow
def test_two_paired_updates_equal_one():
    first, second = (
        {name: values[part] for name, values in PAIRS.items()} for part in (slice(2), slice(2, 5))
    )
    once, twice = sr.update(problem(), PAIRS), sr.update(sr.update(problem(), first), second)
    assert twice.sample_parameters()["S.mean"] == pytest.approx(once.sample_parameters()["S.mean"], abs=1e-4)


def test_a_correlation_with_a_prior_is_learnt():
    known = problem(sr.Uniform(-0.99, 0.99), R=sr.Normal(6.4, 0.8), S=sr.Normal(4.5, 0.8))
    updated = sr.update(known, PAIRS, paired=True)
    rho, scores = np.linspace(-0.99, 0.99, 397), (np.transpose(list(PAIRS.values())) - [6.4, 4.5]) / 0.8
    weights = [stats.multivariate_normal(cov=[[1, r], [r, 1]]).pdf(scores).prod() for r in rho]
    assert updated.sample_parameters()["correlation(R, S)"].mean() == pytest.approx(
        np.average(rho, weights=weights), abs=2e-3
    )
    exact = np.average(ndtr(-1.9 / 0.8 / np.sqrt(2 - 2 * rho)), weights=weights)
    assert holds(sr.single_loop(updated, estimator="form").interval, exact)


def test_censored_specimens_match_the_multivariate_normal():
    matrix = np.array([[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]])
    lower, upper = np.array([0.5, -1.0, 0.2]), np.array([np.inf, 0.4, 0.2])
    found = log_dependence(lower[None, None], upper[None, None], (lower == upper)[None], matrix)
    given = stats.multivariate_normal(
        0.2 * matrix[2, :2], matrix[:2, :2] - np.outer(matrix[2, :2], matrix[2, :2])
    )
    exact = given.cdf([9, 0.4], lower_limit=lower[:2]) / np.prod(ndtr(upper[:2]) - ndtr(lower[:2]))
    assert np.exp(found[0]) == pytest.approx(exact, rel=0.02)


def test_replacing_one_input_keeps_what_the_other_learnt_alone():
    replaced = sr.update(problem(), PAIRS).with_inputs({"S": sr.Normal(4, 1)})
    alone = sr.update(problem(S=sr.Normal(4, 1)), {"R": PAIRS["R"]})
    assert replaced.sample_parameters()["R.mean"] == pytest.approx(alone.sample_parameters()["R.mean"])
    assert not replaced.notes


@pytest.mark.parametrize(
    ("rho", "data", "words"),
    [(0.9, {**PAIRS, "S": [4.3]}, "differ in length"), (sr.Interval(0.5, 0.9), PAIRS, "is a set")],
)
def test_data_that_cannot_be_paired(rho, data, words):
    with pytest.raises(sr.InputError, match=words):
        sr.update(problem(rho), data, paired=True)
    assert "separate specimens" in sr.update(problem(rho), data).notes[0]


def test_a_study_says_whether_its_data_are_paired(tmp_path):
    (tmp_path / "study.toml").write_text("""
        correlation = [{ between = ["R", "S"], value = 0.9 }]
        model.expression = "R - S"
        inputs.R = { distribution = "normal", mean = { distribution = "normal", mean = 6, std = 2 }, std = 1 }
        inputs.S = { distribution = "normal", mean = { distribution = "normal", mean = 4, std = 2 }, std = 1 }
        analysis = [{ method = "single_loop", data = { R = [6, 7], S = [4, 5] }, paired = false },
                    { method = "single_loop", data = { R = [6, 7], S = [4, 5] }, paired = true }]
    """)
    assert [len(step.problem.diagnostics) for step in load_study(tmp_path).steps] == [2, 1]
