"""A life from one study file to its report."""

import pytest

import surrel as sr
from surrel.study.output import run_study
from surrel.study.study import load_study
from tests.life_cases import simple_pf

INPUTS = """
[inputs]
age = { time = 20 }
R = { distribution = "normal", mean = 8, std = 1 }
S = { repeated = { distribution = "normal", mean = 3, std = 0.6 }, every = "1/2" }
[model]
expression = "R - 0.04 * age - S"
"""
READING = '[[inspections]]\ntime = 10\nquantity = "R"\nmeasured = [6.8, 7.2]\nnoise = 0.7\n'
ANALYSES = """
[[analysis]]
method = "lifetime"
surrogate = "none"
[[analysis]]
method = "value_of_information"
surrogate = "none"
failure_cost = 2e8
repair_cost = 5e3
tests.cores = { quantity = "R", noise = 0.2, cost = 100, time = [10, 15] }
"""


def study(text, tmp_path):
    (tmp_path / "study.toml").write_text(text)
    return load_study(tmp_path)


def test_the_report_says_until_when_and_what_to_test(tmp_path):
    life, worth = run_study(
        study(f"target_beta = 4.6\n{INPUTS}{READING}{ANALYSES}", tmp_path), tmp_path / "out", False
    )
    true = simple_pf(20, 10, every=0.5, likelihood=lambda R: sr.Normal(7, 0.7 / 2**0.5).pdf(R))
    assert (life.upper[-1], worth.pf) == pytest.approx((true, true), rel=0.04)
    page = (tmp_path / "out" / "report.html").read_text()
    assert f"Target met {life.met_until()}" in page and "Test next: cores, at age" in page
    assert "The reliability index against age" in page and "R was read as 7" in page


@pytest.mark.slow
def test_a_study_without_analyses_gets_its_lifetime(tmp_path):
    (result,) = run_study(study(f"survived = 10\n{INPUTS}", tmp_path), tmp_path / "out", False)
    assert result["lifetime"].upper[-1] == pytest.approx(simple_pf(20, 10, every=0.5), rel=0.04)
    assert "over the life, to age 20" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (INPUTS + READING.replace("10", "30"), "outside the life"),
        (INPUTS + READING.replace("noise", "nose"), r"inspections\[1\].nose: unknown key"),
        (INPUTS.replace('"1/2"', "0"), "every must be above 0"),
        (INPUTS.replace("{ time = 20 }", "20"), "no input is a Time"),
        (INPUTS + ANALYSES.replace("repair_cost = 5e3", ""), "needs repair_cost"),
        (INPUTS + '[[analysis]]\nmethod = "pbox_bounds"', "Use lifetime"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_bad_study_is_refused_as_it_is_read(text, words, tmp_path):
    with pytest.raises(sr.InputError, match=words):
        study(text, tmp_path)
