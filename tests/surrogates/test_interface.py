import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.utils.estimator_checks import check_estimator

import surrel as sr

KINDS = [sr.GaussianProcess, sr.PolynomialChaos, sr.PCKriging]
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.slow
@pytest.mark.parametrize(
    "surrogate",
    [
        sr.GaussianProcess("matern52"),
        sr.PolynomialChaos(degree=2, n_bootstrap=2),
        sr.PCKriging(degree=1, kernel="matern52"),
    ],
    ids=lambda surrogate: type(surrogate).__name__,
)
def test_scikit_learns_checks(surrogate):
    outcomes = check_estimator(surrogate, on_skip=None, on_fail=None)
    assert [(each["check_name"], each["exception"]) for each in outcomes if each["status"] == "failed"] == []


@pytest.mark.parametrize("kind", KINDS)
def test_saving_and_loading_changes_nothing(kind, tmp_path):
    x, at = np.random.default_rng(0).uniform(1, 2, (2, 20, 2))
    fitted = kind(warp=True).fit(x, np.exp(x[:, 0]) / x[:, 1])
    fitted.save(tmp_path / "saved.json")
    np.testing.assert_allclose(
        kind.load(tmp_path / "saved.json").predict(at, True), fitted.predict(at, True), rtol=1e-6, atol=1e-7
    )


@pytest.mark.parametrize("kind", KINDS)
def test_format_1_still_opens(kind):
    loaded = kind.load(FIXTURES / f"{kind.__name__}-v1.json")
    assert loaded.predict([[1.5, 1.25]])[0] == pytest.approx(np.exp(1.5) / 1.25, rel=2e-3)


def test_format_2_opens_with_its_directions():
    loaded = sr.GaussianProcess.load(FIXTURES / "GaussianProcess-v2.json")
    assert loaded.members_[0].structure.directions == 2
    assert loaded.predict([[0.5, 0.2, -0.1]])[0] == pytest.approx(np.sin(2 * (0.5 - 0.2 - 0.1)), abs=1e-2)


def test_newer_damaged_and_mistaken_files_are_refused(tmp_path):
    content = json.loads((FIXTURES / "GaussianProcess-v1.json").read_text())
    for text, words in (
        (json.dumps({**content, "version": 99}), "newer"),
        ("{", "cannot be read"),
        (json.dumps(content), "GaussianProcess.load"),
    ):
        (tmp_path / "saved.json").write_text(text)
        with pytest.raises(sr.StoreError, match=words):
            sr.PolynomialChaos.load(tmp_path / "saved.json")


def test_format_3_opens_with_its_weights():
    loaded = sr.GaussianProcess.load(FIXTURES / "GaussianProcess-v3.json")
    assert loaded.weights_ == pytest.approx([0.66955, 0.23517, 0.09528], abs=1e-5)
    assert loaded.predict([[0.5, 0.2]])[0] == pytest.approx(0.5**1.5 + 0.2, abs=1e-3)


@pytest.mark.slow
def test_an_instance_does_all_that_the_word_does():
    def analysis(surrogate):
        problem = sr.Problem({"a": sr.Normal(0, 1), "b": sr.Normal(0, 1)}, "min(3 - a, 2 * (3.2 - b))")
        return sr.failure_probability(problem, surrogate=surrogate)

    word, instance = analysis("gp"), analysis(sr.GaussianProcess())
    assert (instance.calls, instance.pf) == (word.calls, word.pf) and "pieces" in instance.surrogate["kernel"]
