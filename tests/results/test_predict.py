"""`predict` against the model itself, and from a saved result."""

import json
import pickle

import numpy as np
import pytest
from typer.testing import CliRunner

import surrel as sr
from surrel.cli import app

INPUTS = {"R": sr.LogNormal(50, 10), "S": sr.Normal(20, 4), "k": 1.0}
POINTS = {"R": np.array([22.0, 26, 30]), "S": np.array([24.0, 25, 27])}


def model(R, S, k):
    return {"capacity": R + 2 * np.sin(R / 5), "load": k * S}


def g(R, S, k=1.0):
    return model(R, S, k)["capacity"] - k * S


@pytest.fixture(scope="module")
def solved():
    problem = sr.Problem(INPUTS, model, "capacity - load")
    return problem, sr.failure_probability(problem)


def reloaded(result, folder):
    (folder / "saved.json").write_text(json.dumps([result.to_dict()]))
    return sr.load_results(folder / "saved.json")[0]


def test_it_is_the_surrogate_that_gave_pf(solved):
    problem, result = solved
    value, std = result.predict(POINTS, return_std=True)
    assert (np.abs(value - g(**POINTS)) < 3 * std + 1e-3).all() and (std < 0.3).all()
    assert result.predict({"R": 200, "S": 80}, return_std=True)[1] > 3 * std.max()
    assert np.mean(result.predict(problem.sample(2**18)) <= 0) == pytest.approx(result.pf, rel=0.05)
    assert result.predict({"R": POINTS["R"][:, None], "S": POINTS["S"], "k": 1}).diagonal() == pytest.approx(
        value
    )


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"R": [30]}, "no values of S"),
        ({"R": [30], "S": [20], "r": [1]}, "no input 'r'"),
        ({"R": [30, 40], "S": [1, 2, 3]}, "equally many"),
        ({"R": [30], "S": [np.nan]}, "finite"),
        ({"R": [-1], "S": [20]}, "above 0"),
        ({"R": [30], "S": [20], "k": [2]}, "the constant 1.0"),
        ([[30, 20]], "by the names"),
    ],
)
def test_bad_points_are_named(points, message, solved):
    with pytest.raises(sr.InputError, match=message):
        solved[1].predict(points)


def test_a_saved_result_gets_its_own_surrogate_back_though_runs_were_added(tmp_path):
    def problem(limit_state="capacity - load"):
        return sr.Problem(INPUTS, sr.Model(model, store=tmp_path / "runs"), limit_state)

    result = sr.failure_probability(problem(), max_calls=9)
    problem().evaluate(POINTS)
    runs, saved = len(problem().model.runs()), reloaded(result, tmp_path)
    with pytest.raises(sr.StoreError, match="restore"):
        pickle.loads(pickle.dumps(result)).predict(POINTS)
    restored = sr.restore(saved, problem()).predict(POINTS, return_std=True)
    assert np.array_equal(restored, result.predict(POINTS, return_std=True))
    assert len(problem().model.runs()) == runs
    with pytest.raises(sr.StoreError, match="not those of the result"):
        sr.restore(saved, problem("capacity - 2 * load"))


@pytest.mark.slow
def test_a_study_gives_back_a_sweep_and_a_guided_analysis(tmp_path):
    (tmp_path / "study.toml").write_text(
        '[inputs]\nk = 1.0\nR = { distribution = "normal", mean = 50, std = 10 }\n'
        '[model]\nexpression = "R - 20 * k"\nstore = "runs"\n'
        '[[analysis]]\nmethod = "sweep"\nname = "k"\nvalues = [1, 1.5]\n[[analysis]]\nmethod = "analyze"\n'
    )
    assert CliRunner().invoke(app, ["run", str(tmp_path), "--quiet"]).exit_code == 0
    swept, guided = (sr.restore(r, tmp_path) for r in sr.load_results(tmp_path / "results/results.json"))
    assert swept.predict({"R": 30, "k": [1, 1.25]}) == pytest.approx([10, 5], abs=0.01)
    assert guided.predict({"R": [25]}) == pytest.approx([5], abs=0.01)


def test_the_model_itself_has_no_surrogate():
    result = sr.failure_probability(sr.Problem({"R": sr.Normal(3, 1)}, "R"), surrogate=None, estimator="form")
    with pytest.raises(sr.InputError, match="Use problem"):
        result.predict({"R": 1})


FIELD = sr.RandomField(sr.LogNormal(5, 1), np.linspace(0, 1, 12), 2.0)
LOAD, SUITE = sr.Normal(2, 0.7), sr.Records(["a", "bb"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "true", "wrapped", "method"),
    [
        ({"R": FIELD, "S": LOAD}, lambda R, S: np.mean(R) - S, None, sr.failure_probability),
        ({"R": sr.Normal(5, 1, size=2), "S": LOAD}, lambda R, S: min(R) - S, None, sr.failure_probability),
        ({"R": SUITE, "S": LOAD}, lambda R, S: 3 + len(R) / 3 - S, None, sr.failure_probability),
        ({"R": sr.Time(20), "S": sr.Repeated(LOAD)}, lambda R, S: 5 - R / 20 - S, None, sr.lifetime),
        (
            {"R": sr.Normal(5, 1), "S": LOAD}, lambda R, S: R - S,
            sr.Fidelities([lambda R, S: R - 0.9 * S, lambda R, S: R - S], [1, 20]), sr.failure_probability,
        ),
        (
            {"R": sr.Normal(5, 1), "S": LOAD}, lambda R, S: R - S,
            sr.Meshes(lambda R, S, h: R - S + h**2, "h", [0.8, 0.4, 0.2, 0.1], [1, 4, 16, 64]),
            sr.failure_probability,
        ),
    ],
    ids=["field", "array", "records", "life", "fidelities", "meshes"],
)  # fmt: skip
def test_every_kind_of_problem(inputs, true, wrapped, method, tmp_path):
    problem = sr.Problem(inputs, wrapped or true)
    result, points = method(problem), problem.sample(16)
    value, std = result.predict(points, return_std=True)
    assert (np.abs(value - [*map(true, points["R"], points["S"])]) < 4 * std + 0.02).all()
    assert sr.restore(reloaded(result, tmp_path), problem).predict(points) == pytest.approx(value, abs=1e-9)
