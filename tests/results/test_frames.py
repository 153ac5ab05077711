"""To pandas, and from it."""

import io
import json
import sys

import numpy as np
import pandas as pd
import pytest

import surrel as sr
from surrel.results.base import _KINDS, Result

TEXT = "specimen,R [kN],S\nA,41.5,20\nB,,23\nC,>45,\nD,n/a,19\nE,39.25,22.5\nF,47,21.75\n"


def frame():
    return pd.read_csv(io.StringIO(TEXT))


def test_a_frame_is_read_as_its_file_is(tmp_path):
    (tmp_path / "tests.csv").write_text(TEXT)
    from_file = sr.read_data(tmp_path / "tests.csv")
    assert sr.read_data(frame()) == from_file == sr.read_data(frame().set_index("specimen").convert_dtypes())
    assert sr.read_data(pd.Series([0.1 + 0.2, None, 1234.567], name="x")) == {"x": [0.1 + 0.2, 1234.567]}
    expected = sr.fit(from_file["R [kN]"], "normal").data
    for data in (frame()["R [kN]"], frame()[["specimen", "R [kN]"]]):
        assert np.array_equal(sr.fit(data, "normal").data, expected)
    with pytest.raises(sr.InputError, match="give one"):
        sr.fit(frame())
    with pytest.raises(sr.InputError, match="kN"):
        sr.fit(frame()["R [kN]"], unit="N")
    with pytest.raises(sr.InputError, match="the DataFrame, row 1, column 'x'"):
        sr.read_data(pd.DataFrame({"x": [1.0, "broken", 2.0]}))


def test_update_takes_the_columns_of_its_inputs_and_pairs_only_like_rows():
    inputs = {"R": sr.Normal(sr.Normal(45, 5), 4), "S": sr.Normal(sr.Normal(20, 3), 2)}
    problem = sr.Problem(inputs, "R - S", correlation={("R", "S"): 0.5})
    with pytest.warns(UserWarning, match="no input for age"):
        updated = sr.update(problem, frame().assign(age=[3, 9, 4, 1, 7, 2]))
    assert [len(updated.data[name]) for name in "RS"] == [4, 5]
    with pytest.raises(sr.InputError, match="gaps in different rows"):
        sr.update(problem, pd.DataFrame({"R": [40, None, 44], "S": [None, 20, 21]}), paired=True)


def test_runs_come_from_a_frame(tmp_path):
    problem = sr.Problem({"R": sr.Normal(5, 1), "S": sr.Normal(2, 1)}, sr.ByHand(["g"], tmp_path))
    runs = pd.DataFrame(
        {"R": [5, 4, 1 / 3, 6], "S": [2, 2, 1, 3], "g": [3, None, -2 / 3, "fail"]}, index=[7, 8, 9, 11]
    )
    assert problem.import_runs(runs) == 3
    assert [(run.inputs["R"], run.responses) for run in problem.model.runs()][1:] == [
        (1 / 3, {"g": -2 / 3}),
        (6, None),
    ]


def test_other_tables_and_columns():
    def column(*values):
        return pd.Series(values, index=range(10, 10 + len(values)))

    gappy, full = column(41, None, 47.5, 44, 39.8), [41, 47.5, 44, 39.8]
    assert np.array_equal(
        sr.bootstrap(gappy, resamples=200).data or 0, sr.bootstrap(full, resamples=200).data or 0
    )
    assert sr.nonparametric(gappy).cdf(43) == sr.nonparametric(full).cdf(43)
    assert sr.Inspection(5, "R", measured=gappy, noise=1).readings.tolist() == full
    assert sr.Discrete(pd.Series({4: 0.2, 5: 0.8})).probabilities == {4: 0.2, 5: 0.8}
    assert sr.Evidence(pd.DataFrame({"a": [1, 2], "b": [3, 4], "m": [0.5, 0.5]})).table()[1].tolist() == [
        2,
        4,
        0.5,
    ]
    assert sr.Tabulated(column(0, 1, 2), column(0, 1, 0)).cdf(1) == pytest.approx(0.5)
    assert [*sr.Records(column("a", "b")).labels] == ["a", "b"]
    tests = pd.DataFrame({"x": [1, 2, 3, 4.0], "seen": [2, 3, 4, 5.0]}, index=[4, 3, 2, 1])
    error = sr.ModelError(model_form=sr.ModelFormError(tests[["x"]], tests.seen, tests.x, noise=0.01))
    assert error.correct(2.5, {"x": 2.5})[0] == pytest.approx(3.5, abs=0.01)
    problem = sr.Problem({"R": sr.Normal(5, 1), "S": 2.0}, lambda R, S: R - S)
    assert problem.evaluate(pd.DataFrame({"R": [4, 6]}, index=[3, 1]))["value"].tolist() == [2, 4]
    hazard = pd.DataFrame({"S": [1, 6], "rate": [1e-1, 1e-4]})
    swept = sr.sweep(problem, "S", column(1, 3, 6), hazard=hazard, surrogate=None, estimator="form")
    assert swept.hazard == [[1, 1e-1], [6, 1e-4]]


def stored_results():
    """One of each kind, on the model itself."""
    quick = {"surrogate": None, "tol": 0.3}

    def problem(mean, load=2.0, **others):
        return sr.Problem({"R": sr.Normal(mean, 1), "S": load, **others}, "R - S")

    fuzzy, prior = problem(sr.Fuzzy(3, 3.5, 4)), problem(sr.Normal(3.5, 0.2))
    yield sr.failure_probability(problem(3), **quick)
    yield sr.pbox_bounds(fuzzy, **quick)
    yield sr.fuzzy_probability(fuzzy, levels=2, **quick)
    yield sr.augmented_form(fuzzy, levels=2, surrogate=None)
    yield sr.evidence_bounds(problem(sr.Evidence([(3, 4, 1)])), **quick)
    yield from (method(prior, **quick) for method in (sr.hierarchical, sr.single_loop, sr.sensitivity))
    yield sr.analyze(fuzzy, levels=2, sensitivity=False, **quick)
    yield sr.mpdem(fuzzy, levels=2, tol=0.3)
    yield sr.design(problem(sr.Design(2, 6)), target_beta=1.5, **quick)
    yield sr.sweep(problem(3), "S", [1.5, 2], **quick)
    yield sr.lifetime(problem(4, sr.Repeated(sr.Normal(2, 0.3)), age=sr.Time(3)), tol=0.3)
    yield sr.value_of_information(problem(3), 10, 1, {"R": sr.PlannedTest("R", noise=0.5)}, tol=0.3)


@pytest.mark.slow
def test_every_result_has_a_frame_of_its_own_numbers():
    results = {result.method: result for result in stored_results()}
    assert results.keys() == _KINDS.keys()
    frames = {name: result.to_frame() for name, result in results.items()}
    for name, result in results.items():
        saved = Result.from_dict(json.loads(json.dumps(result.to_dict())))
        pd.testing.assert_frame_equal(saved.to_frame(), frames[name])
        assert len(frames[name]) and frames[name].converged.all() == result.converged
        assert frames[name].attrs["warnings"] == result.warnings
    assert frames["pbox_bounds"].set_index("bound").loc["upper", ["pf", "R.mean"]].tolist() == [
        results["pbox_bounds"].upper,
        3,
    ]
    assert (
        frames["sweep"].columns[0] == "S"
        and frames["sweep"].upper.tolist() == results["sweep"].upper.tolist()
    )
    assert (
        frames["lifetime"].annual_upper_high.tolist()
        == results["lifetime"].annual_upper_intervals[:, 1].tolist()
    )
    assert frames["design"]["R.mean"][0] == results["design"].values["R.mean"]
    assert frames["value_of_information"].value[0] == results["value_of_information"].tests["R"]["value"]


def test_pandas_is_optional(monkeypatch):
    result = sr.failure_probability(sr.Problem({"R": sr.Normal(3, 1)}, "R"), surrogate=None, estimator="form")
    assert result.to_frame().iloc[0][["pf", "beta"]].tolist() == [result.pf, result.beta]
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert len(sr.fit([1, 2, 4], "normal").data) == 3
    with pytest.raises(sr.InputError, match="extra 'pandas'"):
        result.to_frame()


def test_a_summary_row_of_a_series_is_no_specimen():
    tests = pd.Series([30, 47, 44, 39, 55, 43.0], index=["S1", "S2", "S3", "S4", "S5", "Mean"], name="R")
    five = sr.fit([30, 47, 44, 39, 55], "normal")
    assert np.array_equal(sr.fit(tests, "normal").data, five.data)
    assert len(sr.fit(pd.Series([30, (40, 45), ">50", 41], index=[*"ABCD"]), "normal").data) == 4


def test_points_are_found_by_heading_and_index_and_have_no_gaps():
    problem = sr.Problem({"R": sr.Normal(50, 10, unit="kN"), "S": sr.Normal(20, 4)}, lambda R, S: R - S)
    result, points = sr.failure_probability(problem), pd.DataFrame({"R [kN]": [35, 40], "S": [28, 30]})
    made = len(problem.model.runs())
    for at in (result.predict, problem.evaluate):
        for bad, message in [
            (points.rename(columns={"R [kN]": "R [kip]"}), "kip"),
            (points.assign(S=[28, None]).convert_dtypes(), "no gaps"),
            ({"R": points["R [kN]"], "S": points["S"][::-1]}, "different orders"),
        ]:
            with pytest.raises(sr.InputError, match=message):
                at(bad)
    assert len(problem.model.runs()) == made
    assert result.predict(points.set_index("S")) == pytest.approx([7, 10], abs=1e-3)
    assert problem.evaluate(points.set_index("S"))["value"].tolist() == [7, 10]
