"""A suite of records: its pf, the doubt from its size, and its files."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from benchmarks.model_pairs import SUITE_LEVELS, SUITE_PF, SUITE_RANGES, building_under_a_suite
from surrel.surrogates.suite import _Posterior
from tests.marks import seeds
from tests.models.solvers import write

PEAKS = {f"motion {k}": peak for k, peak in enumerate([1.0, 1.6, 0.7, 1.3, 0.9, 1.45, 1.1, 0.8])}
R = sr.Normal(2, 0.3)
EACH = ndtr((np.array([*PEAKS.values()]) - 2) / 0.3)


def problem_of(labels=tuple(PEAKS), model=lambda R, motion: R - PEAKS[motion]):
    return sr.Problem({"R": R, "motion": sr.Records(labels)}, model)


@pytest.mark.parametrize("options", [{}, {"surrogate": None}, {"surrogate": None, "estimator": "form"}])
def test_pf_and_its_range_are_those_of_the_records_own_values(options):
    result = sr.failure_probability(problem_of(), **options)
    found = result.suite["quantities"]["pf"]
    assert result.converged and result.pf == pytest.approx(EACH.mean(), rel=0.05)
    assert found["by_record"] == pytest.approx(EACH, abs=0.01)
    resampled = stats.bootstrap([EACH], np.mean, method="percentile", random_state=0).confidence_interval
    assert found["range"] == pytest.approx(resampled, abs=0.003)
    widths = [np.ptp(ends) for ends in (found["range"], *(ends for _, ends in found["with_more"]))]
    assert widths[2] / widths[0] == pytest.approx(0.5, abs=0.1)
    assert result.governing["pf"]["record"] == "motion 1" and "Fewer than 5 records carry" in str(result)
    assert result.design_point == pytest.approx({"R": 1.6}, abs=0.03)


@pytest.mark.slow
def test_the_order_of_the_list_changes_nothing_and_more_records_reuse_the_runs():
    model, labels = sr.Model(lambda R, motion: R - PEAKS[motion]), [*PEAKS]
    first = sr.failure_probability(problem_of(labels[:6], model))
    assert sr.failure_probability(problem_of(labels[5::-1])).pf == first.pf
    more = sr.failure_probability(problem_of(labels, model))
    assert (
        more.pf == pytest.approx(EACH.mean(), rel=0.05) and more.surrogate["runs"] == first.calls + more.calls
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(10))
def test_one_record_with_a_steeper_slope_is_found(seed):
    levels, slopes = np.random.default_rng(1).normal(4, 0.1, 20), 1 + (np.arange(20) == 7)
    problem = sr.Problem(
        {"S": sr.Normal(0, 1), "m": sr.Records(range(20))}, lambda S, m: levels[m] - slopes[m] * S
    )
    assert sr.failure_probability(problem, seed=seed).pf == pytest.approx(
        ndtr(-levels / slopes).mean(), rel=0.05
    )


@pytest.mark.long
def test_no_answer_is_checked_until_each_of_many_records_has_been_run():
    peaks = np.where(np.arange(100) == 74, 3, np.random.default_rng(0).normal(0, 0.1, 100))
    problem = sr.Problem({"R": sr.Normal(5, 1), "m": sr.Records(range(100))}, lambda R, m: R - peaks[m])
    assert not sr.failure_probability(problem, max_calls=60).converged
    assert sr.failure_probability(problem).pf == pytest.approx(ndtr(peaks - 5).mean(), rel=0.05)


@pytest.mark.slow
def test_with_nothing_else_random_pf_counts_the_records():
    problem = sr.Problem(
        {"a": 1.0, "motion": sr.Records(list(PEAKS))}, lambda a, motion: 2 - a * PEAKS[motion]
    )
    curve = sr.sweep(problem, "a", [1.3, 1.7, 2.1])
    assert curve.upper == pytest.approx([1 / 8, 3 / 8, 5 / 8], abs=0.01) and curve.converged


@pytest.mark.slow
def test_a_record_that_always_crashes_is_named_and_left_open():
    result = sr.failure_probability(
        problem_of(model=lambda R, motion: R - PEAKS[motion] if motion != "motion 4" else np.nan),
        max_calls=60,
    )
    assert not result.converged and result.interval[1] == pytest.approx(EACH.mean() + 1 / 8, rel=0.2)
    assert any("motion is motion 4" in text for text in result.warnings)


@pytest.mark.slow
def test_records_beside_a_cheaper_model_and_on_meshes():
    def meshed(R, motion, h):
        return R - PEAKS[motion] * (1 - h**2)

    for model in (
        sr.Fidelities(
            [lambda R, motion: meshed(R, motion, 0.4), lambda R, motion: meshed(R, motion, 0)], [1, 20]
        ),
        sr.Meshes(meshed, "h", [0.4, 0.2, 0.1], [1, 4, 16]),
    ):
        result = sr.failure_probability(problem_of(model=model), tol=0.1)
        assert result.converged and result.pf == pytest.approx(EACH.mean(), rel=0.1)


@pytest.mark.long
def test_the_building_under_twenty_records():
    curve = sr.sweep(building_under_a_suite(), "a", SUITE_LEVELS, max_calls=200)
    assert curve.upper == pytest.approx(SUITE_PF, rel=0.15)
    ranges = [each["range"] for each in curve.suite["quantities"].values()]
    assert np.ravel(ranges) == pytest.approx(np.ravel(SUITE_RANGES), abs=0.04)


def with_a_solver(folder, **options):
    """It fails unless its folder holds just one record."""
    write(folder, {"solve.sh": 'test $(ls motions | wc -l) = 1 && awk "{ print $1 - \\$1 }" $2\n'})
    command, outputs = ["sh", "solve.sh", "{{ R }}", "{{ motion }}"], {"g": sr.Regex("stdout", r"(\S+)")}
    solver = sr.ExternalSolver(command, outputs=outputs, folder=folder, store="runs", **options)
    return problem_of([f"motions/{name}.at2" for name in "abc"], solver)


def with_a_function(folder):
    model = sr.Model(lambda R, motion: {"g": R - float(Path(motion).read_text())}, store=folder / "runs")
    model.folder = folder
    return problem_of([folder / f"motions/{name}.at2" for name in "abc"], model)


@pytest.mark.parametrize(
    "make", [with_a_solver, lambda folder: with_a_solver(folder, files=["motions"]), with_a_function]
)
def test_an_edit_to_a_record_sets_aside_its_runs_alone_until_it_is_undone(make, tmp_path):
    def evaluated():
        problem = make(tmp_path)
        labels = problem.inputs["motion"].labels
        g = problem.evaluate({"R": [5, 6, 7, 8], "motion": [*labels, labels[1]]})["g"]
        return g.tolist(), [run.id for run in problem.model.runs()]

    write(tmp_path, {"motions/a.at2": "1\n", "motions/b.at2": "2\n", "motions/c.at2": "3\n"})
    g, first = evaluated()
    assert g == [4, 4, 4, 6]
    write(tmp_path, {"motions/b.at2": "4\n"})
    assert make(tmp_path).recheck_runs()
    g, second = evaluated()
    assert g == [4, 2, 4, 4] and len(second) == 4 and set(first) & set(second) == {first[0], first[2]}
    write(tmp_path, {"motions/b.at2": "2\n"})
    assert evaluated() == ([4, 4, 4, 6], first)


def test_an_edit_during_an_analysis_ends_it(tmp_path):
    write(tmp_path, {f"motions/{name}.at2": "1\n" for name in "abc"})

    def edit(step):
        if step["calls"] == 1:
            write(tmp_path, {f"motions/{name}.at2": "1.5\n" for name in "abc"})

    with pytest.raises(sr.SolverError, match="was changed during the analysis"):
        sr.failure_probability(with_a_function(tmp_path), progress=edit)


def test_labels_go_out_to_a_table_as_text_and_come_back(tmp_path):
    labels = ["=1+1", "Kobe, 1995", "007"]
    problem = problem_of(labels, sr.ByHand(["g"], tmp_path))
    with pytest.raises(sr.RunsPending) as pending:
        sr.failure_probability(problem)
    with pending.value.path.open() as file:
        rows = list(csv.DictReader(file))
    assert {row["motion"] for row in rows} == {"'=1+1", "Kobe, 1995", "007"}
    with pending.value.path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(row | {"g": row["R"]} for row in rows)
    assert problem.import_runs(pending.value.path) == len(rows)
    assert {run.inputs["motion"] for run in problem.model.runs()} == set(labels)
    assert set(problem.sample(64)["motion"]) == set(labels)


@pytest.mark.parametrize("noisy", [False, True])
def test_the_gradient_of_the_likelihood_is_that_of_finite_differences(noisy):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(30, 3)), rng.integers(4, size=30), rng.uniform(-1, 1, 30), np.ones((30, 1))
    hyper = rng.normal(size=12) / 2
    costs = [
        [_Posterior(*data, hyper + side * step, noisy).cost for side in (-1, 1)] for step in 1e-5 * np.eye(12)
    ]
    assert _Posterior(*data, hyper, noisy).gradient() == pytest.approx(
        np.diff(costs).ravel() / 2e-5, abs=1e-3
    )


SUITE = sr.Records([1, 2, 3])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sr.Records("a.at2"), "a list of 2"),
        (lambda: sr.Records(["a"]), "a list of 2"),
        (lambda: sr.Records(["a", 1]), "all numbers"),
        (lambda: sr.Records([np.ones(3), np.zeros(3)]), "give labels"),
        (lambda: sr.Records(["a", "b", "a"]), "listed twice"),
        (lambda: problem_of([__file__, "missing.at2"]), "missing.at2 is no file"),
        (lambda: problem_of([Path("a.at2"), Path("b.at2")]), "a.at2 is no file"),
        (lambda: sr.Problem({"a": sr.Records(["a", "b"], folder="nowhere")}, "a"), "a is no file"),
        (lambda: sr.Problem({"a": SUITE, "b": SUITE}, "a + b"), "one suite"),
        (lambda: sr.Problem({"a": SUITE, "b": sr.Given("2 * a")}, "a + b"), "no order"),
        (lambda: sr.Problem({"a": SUITE, "R": R}, "a + R", correlation={("a", "R"): 0.5}), "no order"),
        (lambda: sr.Problem({"a": SUITE, "R": R}, "R", "value - a"), "Only the model"),
        (lambda: sr.sweep(problem_of(), "motion", [0, 1]), "no order to sweep"),
        (lambda: problem_of().evaluate({"R": 1, "motion": "motion 9"}), "no record 'motion 9'"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(sr.InputError, match=message):
        make()
