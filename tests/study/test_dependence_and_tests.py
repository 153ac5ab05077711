"""Study files with copulas, group correlations, units and calibrations."""

import json

import pytest
from scipy.special import ndtr

import surrel as sr
from surrel.study.output import run_study
from surrel.study.study import load_study

INPUTS = """
[inputs]
R = { distribution = "lognormal", mean = 10, cov = 0.2, unit = "kN", description = "<b>strength</b>" }
S = { distribution = "gumbel", mean = 4, std = 1 }
E = { distribution = "normal", mean = 0, std = 1, size = 3 }
n = { distribution = "scipy.randint", low = 4, high = 7, unit = "bolts" }
[model]
expression = "R + 0 * sum(E) * n"
"""


def load(folder, top="", analyses='[[analysis]]\nmethod = "failure_probability"'):
    (folder / "study.toml").write_text(f'limit_state = "value - S"\n{top}\n{INPUTS}\n{analyses}')
    return load_study(folder)


def test_copulas_and_matrices(tmp_path):
    top = """copula = { family = "clayton", names = ["R", "S"], tau = 0.5, rotation = 180 }
correlation = [{ between = ["E"], value = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]] }]"""
    problem = load(tmp_path, top).problem
    assert repr(problem.copulas) == repr([sr.Copula("clayton", ["R", "S"], 0.5, rotation=180)])
    E = problem.sample()["E"]
    assert ((E[:, 0] + E[:, 1]) > 2).mean() == pytest.approx(ndtr(-2 / 3**0.5), rel=0.03)
    assert problem.about("n") == {"unit": "bolts"}


@pytest.mark.slow
def test_a_proof_load_holds_for_later_analyses_and_shows_in_the_report(tmp_path):
    pf = '[[analysis]]\nmethod = "failure_probability"\n'
    study = load(tmp_path, analyses=f'{pf}[[analysis]]\nmethod = "calibrate"\nsurvived = {{ S = 8 }}\n{pf}')
    before, tested, after = run_study(study, tmp_path / "results", progress=False)
    assert (before.pf, tested["nominal"].pf, after.pf) == pytest.approx((2.39e-3, 5.5e-4, 5.5e-4), rel=0.05)
    page = (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert "survived S = 8" in page and "&lt;b&gt;strength" in page and "kN" in page
    assert json.loads((tmp_path / "results" / "problem.json").read_bytes())["diagnostics"][0]["converged"]


@pytest.mark.slow
def test_a_design_after_a_proof_load(tmp_path):
    """R is cut off at 8, so that a load up to that is safe. Untested, the answer would be 5.3."""
    text = """[inputs]
R = { distribution = "lognormal", mean = 10, cov = 0.2 }
S = { design = [1, 12] }
[model]
expression = "R - S"
[[analysis]]
method = "design"
target_beta = 3
survived = { S = 8 }
"""
    (tmp_path / "study.toml").write_text(text)
    (result,) = run_study(load_study(tmp_path), tmp_path / "results", progress=False)
    assert result.values["S"] == pytest.approx(8.01, rel=0.003)
    (tmp_path / "study.toml").write_text(text.replace('"design"', '"calibrate"'))
    with pytest.raises(sr.InputError, match='method = "design"'):
        load_study(tmp_path)


@pytest.mark.slow
def test_the_report_lists_the_runs_at_every_value_of_a_swept_constant(tmp_path):
    (tmp_path / "study.toml").write_text("""[inputs]
R = { distribution = "normal", mean = 10, std = 2 }
S = 5
k = 1
[model]
expression = "k * R - S"
[[analysis]]
method = "sweep"
name = "S"
values = [5.0, 7.0]
""")
    (result,) = run_study(load_study(tmp_path), tmp_path / "results", progress=False)
    record = json.loads((tmp_path / "results" / "problem.json").read_bytes())
    assert record["run_count"] == result.calls and record["runs"][0]["inputs"].keys() == {"R", "S"}
    assert {"name": "S, in the sweep", "text": "5.0, 7.0"} in record["given"]


@pytest.mark.parametrize(
    ("top", "analyses", "words"),
    [
        ('copula = { family = "gumbel", names = ["R", "S"], tua = 0.5 }', "", "copula.tua: unknown key.*tau"),
        ("", '[[analysis]]\nmethod = "calibrate"', "needs measured or survived"),
        ("", '[[analysis]]\nmethod = "calibrate"\nmeasured = { value = 9 }', r"analysis\[1\].*noise"),
        ("", '[[analysis]]\nmethod = "pbox_bounds"\nsurvived = { S = 8 }', "no such option"),
        (
            "",
            '[[analysis]]\nmethod = "calibrate"\nsurvived = { S = 8 }\n'
            '[[analysis]]\nmethod = "analyze"\npriors = { "R.mean" = 12 }',
            "Put this analysis before it",
        ),
    ],
)
def test_mistakes_are_refused_on_loading(tmp_path, top, analyses, words):
    with pytest.raises(sr.InputError, match=words):
        load(tmp_path, top, analyses)
