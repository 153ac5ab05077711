import csv

import numpy as np
import pytest

import surrel as sr
from tests.cases import holds
from tests.models.solvers import INPUTS, PF, run


def answer(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(row | {"g": float(row["R"]) - float(row["S"])} for row in rows)


def test_exported_runs_start_another_study(tmp_path):
    first, second = (sr.Problem(INPUTS, lambda R, S: R - S) for _ in range(2))
    result = sr.failure_probability(first)
    assert first.model.export_runs(tmp_path / "runs.csv") == result.calls
    assert [second.import_runs(tmp_path / "runs.csv") for _ in range(2)] == [result.calls, 0]
    again = sr.failure_probability(second)
    assert (again.pf, again.calls) == (result.pf, 0)


@pytest.mark.parametrize("length", [3, 8000])
def test_arrays_histories_and_failures_survive_the_round_trip(tmp_path, length):
    def f(x, error):
        if error < 0:
            raise ValueError('=diverged, "badly";\nat step 3')
        return {"u": np.linspace(*x, length)}

    inputs = {"x": sr.Normal(0, 1, size=2), "error": sr.Normal(0, 1)}
    first, second = (sr.Problem(inputs, f, "1 - max(u)") for _ in range(2))
    runs = run(first.model, {"x": [1.125, 1 / 3], "error": 1e-300}, {"x": [0.0, 1.0], "error": -1.0})
    first.model.export_runs(tmp_path / "runs.csv")
    second.import_runs(tmp_path / "runs.csv")
    assert [(r.inputs, r.responses, r.error) for r in second.model.runs()] == [
        (r.inputs, r.responses, r.error) for r in runs
    ]


def test_runs_from_a_spreadsheet(tmp_path):
    problem = sr.Problem(INPUTS, sr.ByHand(["g"], tmp_path))
    (path := tmp_path / "old.csv").write_text("Old runs\nS [kN];R [kN];G\n1,5;4;2,5\n2;5;fail\n3;6;\n")
    assert problem.import_runs(path) == 2
    assert [(r.inputs, r.responses) for r in problem.model.runs()] == [
        ({"R": 4, "S": 1.5}, {"g": 2.5}),
        ({"R": 5, "S": 2}, None),
    ]
    path.write_text("R,S,g\n7,1,6\n8,1,seven\n")
    with pytest.raises(sr.InputError, match="row 3, column 'g'"):
        problem.import_runs(path)
    assert len(problem.model.runs()) == 2


def test_by_hand_reaches_the_answer(tmp_path):
    for _ in range(10):
        problem = sr.Problem(INPUTS, sr.ByHand(["g"], tmp_path))
        try:
            assert sr.failure_probability(problem).pf == PF
            return
        except sr.RunsPending as pending:
            answer(pending.path)
            assert problem.import_runs(pending.path) > 0
    pytest.fail("It never stops asking.")


def test_answers_that_were_not_imported_are_not_overwritten(tmp_path):
    problem = sr.Problem(INPUTS, sr.ByHand(["g"], tmp_path))
    with pytest.raises(sr.RunsPending, match="runs are needed"):
        sr.failure_probability(problem)
    answer(path := tmp_path / "pending.csv")
    filled = path.read_bytes()
    with pytest.raises(sr.RunsPending, match="Import it"):
        sr.failure_probability(problem)
    assert path.read_bytes() == filled


def by_hand(problem, analysis, digits=17, columns=("R", "S", "g")):
    """Answer until the analysis ends, through a spreadsheet that rounds and keeps only these columns."""
    for _ in range(12):
        try:
            return analysis(problem)
        except sr.RunsPending as pending:
            rows = list(csv.DictReader(pending.path.read_text().splitlines()))
            rows = [row | {"g": float(row["R"]) - float(row["S"])} for row in rows]
            cells = [",".join(f"{float(row[name]):.{digits}g}" for name in columns) for row in rows]
            pending.path.write_text("\n".join([",".join(columns), *cells]))
            assert problem.import_runs(pending.path) == len(rows)
    pytest.fail("It never stops asking.")


@pytest.mark.parametrize("digits", [17, 10, 6, 4])
def test_by_hand_needs_only_inputs_and_responses(tmp_path, digits):
    problem = sr.Problem(INPUTS, sr.ByHand(["g"], tmp_path))
    result = by_hand(problem, sr.failure_probability, digits)
    assert result.pf == PF and result.converged and len(problem.model.runs()) <= (20 if digits > 4 else 30)


def test_a_rounded_constant_is_matched(tmp_path):
    problem = sr.Problem(INPUTS | {"third": 1 / 3}, sr.ByHand(["g"], tmp_path))
    assert by_hand(problem, sr.failure_probability, 10, ("R", "S", "third", "g")).pf == PF


@pytest.mark.parametrize("digits", [15, 11])
def test_the_rounded_points_of_form_are_matched(tmp_path, digits):
    problem = sr.Problem(INPUTS, sr.ByHand(["g"], tmp_path))
    assert (
        by_hand(problem, lambda p: sr.failure_probability(p, surrogate=None, estimator="form"), digits).pf
        == PF
    )


def test_a_corrected_answer_replaces_the_first(tmp_path):
    problem, path = sr.Problem(INPUTS, sr.ByHand(["g"], tmp_path)), tmp_path / "answers.csv"
    path.write_text("R,S,g\n4.5,2,25\n6,2,4\n")
    problem.import_runs(path)
    path.write_text("R,S,g\n4.5,2,2.5\n6,2,4\n")
    with pytest.warns(UserWarning, match="g = 25 is now g = 2.5"):
        assert problem.import_runs(path) == 1
    assert sorted(run.responses["g"] for run in problem.model.runs()) == [2.5, 4]


@pytest.mark.parametrize(("cell", "failed"), [("0", False), ("0.0", False), ("none", False), ("201", True)])
def test_an_error_of_0_is_none(tmp_path, cell, failed):
    problem = sr.Problem(INPUTS, sr.ByHand(["g"], tmp_path))
    (path := tmp_path / "answers.csv").write_text(f"R,S,g,error\n4,2,2,{cell}\n")
    problem.import_runs(path)
    assert problem.model.runs()[0].failed == failed


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_old_runs_and_no_solver_give_an_interval_that_holds(tmp_path, seed):
    R, S = np.random.default_rng(seed).normal([50, 20], [10, 4], (200, 2)).T
    table = np.c_[R, S, np.tanh((R - S) / 40)]
    np.savetxt(path := tmp_path / "old.csv", table, delimiter=",", header="R,S,g", comments="")
    problem = sr.Problem(INPUTS, sr.ByHand(["g"], tmp_path))
    problem.import_runs(path)
    result = sr.failure_probability(problem, max_calls=0)
    assert holds(result.interval, PF.expected) and not result.converged
    assert "no exploring run" in " ".join(result.warnings) and "Raise it" not in " ".join(result.warnings)
