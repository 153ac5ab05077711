"""Changes to a model that no reading of its source would find, and changes that are none."""

import os
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import surrel as sr
from surrel.models.session import running
from surrel.models.versions import repetition
from surrel.study.study import load_study
from tests.models.solvers import INPUTS, PF, SUBTRACT, lines, points, run, solver, until, write
from tests.models.test_versions import THREE, edit
from tests.study.test_cli import STUDY, surrel

HEAD = "import os, pathlib, subprocess\nHERE = pathlib.Path(__file__).parent\n"
# What the module does on import, how the model gets its factor, and the file that holds it.
WAYS = {
    "string.Template": (
        "import string; T = string.Template((HERE / 'deck').read_text())",
        "T.substitute()",
        {"deck": "1.5"},
    ),
    "jinja2": (
        "import jinja2; T = jinja2.Template((HERE / 'k.j2').read_text())",
        "T.render()",
        {"k.j2": "1.5"},
    ),
    "configparser": (
        "import configparser; C = configparser.ConfigParser(); C.read(HERE.parent / 'lib' / 'k.ini')",
        "C['steel']['k']",
        {"../lib/k.ini": "[steel]\nk = 1.5"},
    ),
    "ElementTree": (
        "import xml.etree.ElementTree as E; X = E.parse(HERE / 'k.xml')",
        "X.getroot().text",
        {"k.xml": "<k>1.5</k>"},
    ),
    "a shell": (
        "",
        "subprocess.check_output('sh k.sh', shell=True, cwd=HERE.parent / 'lib')",
        {"../lib/k.sh": "echo 1.5"},
    ),
    "no suffix": ("", "(HERE.parent / 'lib' / 'k').read_text()", {"../lib/k": "1.5"}),
    "a log": ("", "(HERE / 'borehole.log').read_text()", {"borehole.log": "1.5"}),
    "a computed name": ("", "open(f'{HERE}/../lib/{\"k\".upper()}').read()", {"../lib/K": "1.5"}),
    "unobserved": ("", "os.popen(f'cat {HERE}/d*/*').read()", {"data/k": "1.5"}),
}


@pytest.fixture(params=["quick", "slow"])
def pace(request, monkeypatch):
    if request.param == "slow":
        monkeypatch.setattr(repetition, "_QUICK_SECONDS", 0)
    return request.param


def study_of(folder, source, files):
    write(folder, files | {"model.py": HEAD + source, "study.toml": STUDY + 'python = "model.py:g"'})
    time.sleep(0.02)  # a file's times are coarser than the clock


def session(folder_or_model):
    """The responses at three points, the new runs and the repeats."""
    is_folder = isinstance(folder_or_model, os.PathLike)
    with running(load_study(folder_or_model).problem.model if is_folder else folder_or_model, 99) as runner:
        runs = runner.run_all(THREE, "design")
    return [value for each in runs for value in each.responses.values()], runner.calls, runner.repeats


@pytest.mark.parametrize(("on_import", "factor", "files"), WAYS.values(), ids=WAYS)
def test_an_edit_is_found_however_the_model_reads_it(tmp_path, pace, on_import, factor, files):
    study_of(folder := tmp_path / "study", f"{on_import}\ndef g(R, S): return R - float({factor}) * S", files)
    assert session(folder) == ([0, 1, 2], 3, 0)
    assert session(folder) == ([0, 1, 2], 0, pace == "quick")
    edit(folder / next(iter(files)), "1.5", "2.5")
    assert session(folder)[0] == [-2, -1, 0]
    edit(folder / next(iter(files)), "2.5", "1.5")
    assert session(folder)[:2] == ([0, 1, 2], 0)


def test_an_opened_file_sets_the_runs_aside_even_if_the_repeated_one_would_agree(tmp_path):
    study_of(tmp_path, "def g(R, S): return max(R, float((HERE / 'K'.lower()).read_text()))", {"k": "1"})
    session(tmp_path)
    write(tmp_path, {"k": "4"})
    assert session(tmp_path)[0] == [4, 4, 5]


def test_a_linked_folder_is_watched_too(tmp_path, pace):
    write(tmp_path, {"shared/k": "1"})
    study_of(
        folder := tmp_path / "study", "def g(R, S): return R - float(os.popen(f'cat {HERE}/m*/k').read())", {}
    )
    (folder / "materials").symlink_to(tmp_path / "shared")
    (folder / "up").symlink_to(tmp_path)
    session(folder)
    write(tmp_path, {"shared/k": "2"})
    assert session(folder)[0] == [1, 2, 3]


@pytest.mark.parametrize("name", ["N", "'MY_' + 'k'.upper()", "f'MY_{chr(75)}'"])
def test_a_variable_whose_name_is_computed(tmp_path, pace, monkeypatch, name):
    study_of(tmp_path, f"N = 'MY_K'\ndef g(R, S): return R - float(os.environ[{name}]) * S", {})
    for factor, expected in (("1", [1, 2, 3]), ("2", [-1, 0, 1])):
        monkeypatch.setenv("MY_K", factor)
        assert session(tmp_path)[0] == expected


@pytest.mark.slow
def test_a_quick_model_is_caught_out_by_what_nothing_could_see():
    hidden = threading.local()
    problem = sr.Problem(INPUTS, lambda R, S: R - hidden.factor * S)
    results = []
    for hidden.factor in (1, 1, 1.5, 1):
        results.append(sr.failure_probability(problem))
    assert [each.pf for each in results] == [PF, PF, pytest.approx(0.0432, rel=0.05), PF]
    assert results[1].calls == results[3].calls == 0 and not results[1].warnings
    assert "0 new runs, and 1 repeat" in str(results[1])
    assert "A repeated run differs" in results[2].warnings[0]


def test_settings_in_which_the_solver_counts_its_calls(tmp_path, pace):
    script = f"""read k n < {tmp_path}/settings; echo $k $((n + 1)) > {tmp_path}/settings
    awk -v k=$k '{{ print "g =", $1 - k * $2 }}' deck > out"""
    write(tmp_path, {"settings": "1 0\n"})
    assert session(solver(tmp_path / "study", script)) == ([1, 2, 3], 3, 0)
    for _ in range(2):
        assert session(solver(tmp_path / "study")) == ([1, 2, 3], 0, pace == "quick")
    write(tmp_path, {"settings": "2 9\n"})
    assert session(solver(tmp_path / "study"))[0] == [-1, 0, 1]


def test_what_is_new_at_every_start_costs_a_repeat_and_no_run(tmp_path, pace):
    source = """import tempfile, time
T0 = time.time()
W = tempfile.mkdtemp(dir=HERE.parent)
OUT = os.path.join(W, "out")
def g(R, S):
    pathlib.Path(OUT).write_text(f"{R - S} {time.time() - T0}")
    return float(open(OUT).read().split()[0])"""
    study_of(folder := tmp_path / "study", source, {})
    assert [session(folder)[1:] for _ in range(3)] == [(3, 0), (0, 1), (0, 1)]


def test_a_slow_model_is_not_repeated_for_the_study_or_its_results(tmp_path, monkeypatch):
    monkeypatch.setattr(repetition, "_QUICK_SECONDS", 0)
    study_of(tmp_path, "def g(R, S): return R - S", {})
    session(tmp_path)
    edit(tmp_path / "study.toml", "mean = 50", "mean = 55")
    write(tmp_path, {"results/results.json": "[]", "results/pf.csv": "1", "notes.md": "Ask the client."})
    assert session(tmp_path)[1:] == (0, 0)


@pytest.mark.parametrize(
    "append",
    ["open(HERE / 'collapsed.txt', 'a').write('x')", "os.system(f'echo x >> {HERE}/' + 'collapsed.txt')"],
)
@pytest.mark.slow
def test_a_file_that_some_runs_append_to_stops_nothing(tmp_path, append):
    study_of(tmp_path, f"def g(R, S):\n    if R < S: {append}\n    return R - S", {"collapsed.txt": ""})
    first, second = (load_study(tmp_path).steps[0].run() for _ in range(2))
    assert first.converged and first.pf == PF and second.calls == 0
    assert lines(tmp_path / "collapsed.txt")


def test_an_unobserved_edit_during_an_analysis_is_found_at_its_end(tmp_path):
    study_of(tmp_path, "def g(R, S): return R - float(os.popen(f'cat {HERE}/d*/*').read())", {"data/k": "1"})
    model = load_study(tmp_path).problem.model
    with pytest.raises(sr.SolverError, match="data/k was changed during"), running(model, 9) as runner:
        runner.run_all(THREE, "design")
        time.sleep(0.02)
        write(tmp_path, {"data/k": "2"})
        runner.run_all(points(6, 7), "design")
    write(tmp_path, {"data/k": "1"})
    assert [each.responses["value"] for each in model.runs()] == [2, 3, 4]


@pytest.mark.parametrize("seed", range(5))
def test_scatter_is_no_change_but_a_large_shift_is(seed):
    rng, shift = np.random.default_rng(seed), threading.local()
    model = sr.Model(lambda R, S: R - S + 0.1 * rng.normal() + shift.value)
    calls = []
    for shift.value in (0, 0, 0, 2):
        calls.append(session(model)[1])
    assert calls == [3, 0, 0, 2]


def test_runs_are_reused_where_the_solver_is_not_installed(tmp_path, monkeypatch):
    run(solver(tmp_path), *THREE)
    monkeypatch.setenv("PATH", "")
    with running(solver(tmp_path), 9) as runner:
        assert len(runner.runs()) == 3 and "reused unchecked" in runner.notes[0]


def test_a_second_analysis_waits_and_pays_for_nothing(tmp_path):
    script = f"cat deck >> {tmp_path}/.tally; until test -e {tmp_path}/.go; do sleep 0.02; done; {SUBTRACT}"
    first, said = threading.Thread(target=run, args=(solver(tmp_path, script), *THREE)), []
    first.start()
    until(lambda: lines(tmp_path / ".tally"))

    def say(text):
        said.append(text)
        (tmp_path / ".go").touch()

    with running(solver(tmp_path), 9, say) as runner:
        assert len(runner.run_all(THREE, "design")) == 3 and runner.calls == 0
    first.join()
    assert "waits for it" in said[0]


def old_runs(path, factor, seed=0, digits="%.18e"):
    R, S = np.random.default_rng(seed).normal([50, 20], [10, 4], (30, 2)).T
    np.savetxt(path, np.c_[R, S, factor * (R - S)], digits, ",", header="R,S,value", comments="")
    return path


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_imported_runs_that_disagree_are_named_and_set_aside(tmp_path, seed):
    problem = sr.Problem(INPUTS, sr.Model(lambda R, S: R - S, store=tmp_path / "runs"), "value - 5")
    problem.import_runs(old_runs(tmp_path / "coarse.csv", 0.9, seed))
    problem.import_runs(old_runs(tmp_path / "rounded.csv", 1, seed + 2, "%.4g"))
    result = sr.failure_probability(problem)
    assert result.converged and result.pf == pytest.approx(0.01014, rel=0.05) and result.calls <= 20
    (warning,) = result.warnings
    assert "30 runs imported from coarse.csv are set aside, as they disagree" in warning
    assert sum(each.purpose == "imported" for each in problem.model.runs()) == 30


@pytest.mark.parametrize("replaced", [1, 3])
def test_runs_that_a_wrong_table_replaced_come_back(tmp_path, pace, replaced):
    rows = "".join(f"{R},2,{R + 5}\n" for R in (3, 4, 5)[:replaced])
    study_of(tmp_path, "def g(R, S): return R - S", {})
    session(tmp_path)
    write(tmp_path, {"wrong.csv": f"R,S,value\n{rows}"})
    for _ in range(2):
        with pytest.warns(UserWarning, match="replaced"):
            load_study(tmp_path).problem.import_runs(tmp_path / "wrong.csv")
        assert session(tmp_path)[:2] == ([1, 2, 3], 0)


def test_a_failed_value_in_a_table_is_no_disagreement(tmp_path):
    write(tmp_path, {"old.csv": "R,S,value\n3,2,1\n4,2,2\n5,2,3\n9,2,-999\n"})
    problem = sr.Problem(INPUTS, sr.Model(lambda R, S: R - S, failed_values=[-999]))
    problem.import_runs(tmp_path / "old.csv")
    assert session(problem.model) == ([1, 2, 3], 0, 1)


def test_a_doubt_about_a_quick_model_does_not_stop_an_import(tmp_path):
    study_of(tmp_path, "(HERE / 'raw').read_text()\ndef g(R, S): return R - S", {"raw": "1"})
    session(tmp_path)
    write(tmp_path, {"raw": "2", "old.csv": "R,S,value\n9,2,7\n"})
    assert load_study(tmp_path).problem.import_runs(tmp_path / "old.csv") == 1
    assert len(load_study(tmp_path).problem.model.runs()) == 4


def test_an_import_can_be_undone(tmp_path):
    study_of(tmp_path, "def g(R, S): return R - S", {"fix.csv": "R,S,value\n3,2,7\n9,2,7\n"})
    session(tmp_path)
    before = load_study(tmp_path).problem.model.runs()
    surrel("runs", "import", tmp_path, old_runs(tmp_path / "old.csv", 1))
    with pytest.warns(UserWarning, match="replaced"):
        load_study(tmp_path).problem.import_runs(tmp_path / "fix.csv")
    assert "old.csv, fix.csv" in surrel("runs", "import", tmp_path, "other.csv", "--undo", code=1)
    assert "the 30 runs of old.csv" in surrel("runs", "import", tmp_path, "old.csv", "--undo")
    problem = load_study(tmp_path).problem
    assert problem.undo_import() == 2
    after = sorted(problem.model.runs(), key=lambda each: each.inputs["R"])
    assert [replace(each, id="") for each in after] == [replace(each, id="") for each in before]


@pytest.mark.parametrize("mark", [-1, -999, 0])
@pytest.mark.slow
def test_a_value_that_marks_a_failed_run_is_named_and_can_be_declared(tmp_path, mark):
    def stress(R, S):
        return mark if R < 30 else 100 + S - R

    def analysed(**options):
        model = sr.Model(stress, store=tmp_path, **options)
        return sr.failure_probability(sr.Problem(INPUTS, model, "100 - value"), max_calls=25)

    assert f"give the model failed_values=[{mark}]" in " ".join(analysed().warnings)
    declared = analysed(failed_values=[mark])
    assert "one of failed_values" in declared.failed_runs[0]["error"]
    assert declared.interval[0] < PF.expected < declared.interval[1]
    assert "failed_values=" not in " ".join(declared.warnings)


@pytest.mark.parametrize("vectorized", [False, True])
def test_failed_values_hold_without_a_surrogate(vectorized):
    model = sr.Model(
        lambda R, S: np.where(R < S, 999.0, R - S), vectorized, on_failure="failure", failed_values=[999]
    )
    assert sr.failure_probability(sr.Problem(INPUTS, model), surrogate=None).pf == PF


def test_a_plateau_is_no_mark():
    result = sr.failure_probability(sr.Problem(INPUTS, lambda R, S: max(R - S, 0), "value - 1"), max_calls=25)
    assert "failed_values" not in " ".join(result.warnings)


@pytest.mark.parametrize(("reach", "levels"), [(1, 3), (2, 3), (3, 3), (2, 2), (2, 4)])
@pytest.mark.slow
def test_old_runs_on_a_grid_give_an_interval_that_holds(tmp_path, reach, levels):
    means, stds = np.array([1.8, 1, 1]), np.array([0.27, 0.08, 0.05])
    axes = means[:, None] + reach * stds[:, None] * np.linspace(-1, 1, levels)
    q, k, t = np.reshape(np.meshgrid(*axes), (3, -1))
    np.savetxt(tmp_path / "o.csv", np.c_[q, k, t, 8 - q**2 / (k * t**2)], delimiter=",", header="q,k,t,g")
    problem = sr.Problem(
        dict(zip("qkt", map(sr.Normal, means, stds), strict=True)), sr.ByHand(["g"], tmp_path)
    )
    problem.import_runs(tmp_path / "o.csv")
    low, high = sr.failure_probability(problem, max_calls=0).interval
    k, t = np.random.default_rng(0).normal(means[1:], stds[1:], (200_000, 2)).T
    assert low < (1 - sr.Normal(1.8, 0.27).cdf(t * np.sqrt(8 * k))).mean() < high
