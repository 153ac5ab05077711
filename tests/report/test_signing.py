"""What a checking engineer needs of the report."""

import html
import json
import re
import sys
from datetime import date

import pytest
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from surrel.problem.input_table import row_of
from surrel.problem.run_record import record_of
from surrel.report.page import unbroken
from surrel.results.base import column
from surrel.results.target import Target
from surrel.study.output import run_study
from surrel.study.study import load_study
from tests.cases import never

SOLVER = """
values = dict(line.split() for line in open("deck"))
print("Tiny FE Version 3.1, for tests")
print("margin", float(values["area"]) * float(values["f"]) - float(values["S"]))
"""
STUDY = f"""
title = "Tie"
project = "Footbridge <1>"
author = "Structures group"
limit_state = "margin"
consequence_class = "CC2"
reference_period = 50
characteristic = {{ S = 53 }}

[inputs]
area = {{ design = [1, 6], unit = "cm²" }}
S = {{ distribution = "normal", mean = {{ interval = [35, 40] }}, std = 8, unit = "kN" }}

[inputs.f]
description = "strength"
unit = "kN/cm²"
distribution = "lognormal"
from_fractile = [0.05, 25]
cov = 0.1

[model]
command = [{json.dumps(sys.executable)}, "solver.py"]
templates = {{ deck = "deck.j2" }}
outputs.margin = {{ file = "stdout.log", regex = 'margin (\\S+)' }}

[[analysis]]
method = "design"
tol = 0.1

[[analysis]]
method = "pbox_bounds"
priors = {{ area = 4 }}
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tie")
    (folder / "solver.py").write_text(SOLVER)
    (folder / "deck.j2").write_text("area {{ area }}\nf {{ f }}\nS {{ S }}\nfixed 1\n")
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    run_study(load_study(folder), folder / "results", progress=False)
    return (folder / "results" / "report.html").read_text(encoding="utf-8").partition("<body>")[2]


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", re.sub("</?nobr>", "", markup))).split())


@pytest.mark.slow
def test_it_names_the_people_the_solver_and_the_target(report):
    text = words(report)
    for expected in (
        "Footbridge <1>", "Structures group", "Tiny FE Version 3.1", "EN 1990, class CC2, 50 years",
        "Target met (Design", "Target met (Bounds", "margin is read from stdout.log", "at the nominal point",
        "partial factor", "Appendix: the deck", "Appendix: the runs", "strength kN/cm² lognormal",
    ):  # fmt: skip
        assert expected in text
    assert abs((date.fromisoformat(re.search(r"Date (\S+)", text)[1]) - date.today()).days) <= 1
    assert not re.search(r"θ|pinch|\bgp\b|LogNormal\(|Interval\(|None", text)


@pytest.mark.slow
def test_no_cell_is_empty_and_each_column_has_one_style_with_beta_beside_pf(report):
    assert not re.search(r"<t[dh][^>]*>\s*</t[dh]>|</h2>\s*<h2", report)
    for table in re.findall(r"<thead>(.*?)</thead>(.*?)</table>", report, re.S):
        header = [words(cell) for cell in re.findall("<th.*?</th>", table[0])]
        rows = [
            [words(cell) for cell in re.findall("<td.*?</td>", row)] for row in table[1].split("</tr>")[:-1]
        ]
        assert sum(h.endswith("pf") and "interval" not in h for h in header) == sum(
            h.endswith("β") for h in header
        )
        for cells in zip(*rows, strict=True):
            assert (
                len(
                    {
                        "e" in cell
                        for cell in cells
                        if re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", cell) and cell != "0"
                    }
                )
                < 2
            )


def test_numbers_do_not_break_and_text_stays_text():
    assert (
        unbroken("<b> pf = 1.2e-05 in [1e-05, 2e-05]")
        == "&lt;b&gt; <nobr>pf = 1.2e-05</nobr> in <nobr>[1e-05, 2e-05]</nobr>"
    )


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ([0, 0.5, 1], ["0.0", "0.5", "1.0"]),
        ([2e8, 0.2], ["200.0e6", "0.2"]),
        ([12345.678, 0.25, None], ["12346", "0.25", "–"]),
        ([19.9012, -3.1], ["19.9", "-3.1"]),
    ],
)
def test_one_style_in_a_column(values, cells):
    assert column(values) == cells


@pytest.mark.parametrize(
    ("spec", "cases"),
    [
        (sr.Gumbel(20, 4), [stats.gumbel_r(18.19979, 3.11879)]),
        (sr.Normal(sr.Interval(40, 50), 5), [stats.norm(40, 5), stats.norm(50, 5)]),
        (sr.Normal(sr.Normal(50, 3), 4), [stats.norm(50, 5)]),
        (sr.Normal(sr.Given("10 * a"), 4), [stats.norm(50, 5)]),
        (sr.RandomField(sr.Uniform(1, 2), [0, 1], length=1), [stats.uniform(1, 1)]),
        (stats.randint(1, 7), [stats.randint(1, 7)]),
    ],
)
def test_the_table_of_inputs_has_their_moments_and_fractiles(spec, cases):
    row = row_of(sr.Problem({"x": spec, "a": sr.Normal(5, 0.3)}, never), "x")
    figures = zip(*([d.mean(), d.std() / d.mean(), *d.ppf([0.05, 0.95])] for d in cases), strict=True)
    for key, values in zip(("mean", "cov", "low", "high"), figures, strict=True):
        assert row[key] == pytest.approx([min(values), max(values)], rel=0.005)


@pytest.mark.parametrize(
    ("name", "years", "beta"),
    [("CC1", 1, 4.2), ("cc2", 1, 4.7), ("RC3", 1, 5.2), ("CC1", 50, 3.3), ("CC3", 50, 4.3)],
)
def test_targets_by_consequence_class(name, years, beta):
    assert Target.of(None, None, name, years).pf == ndtr(-beta)


@pytest.mark.parametrize(("name", "years"), [("CC2", None), ("CC4", 50), ("CC2", 100), (None, 50)])
def test_a_class_needs_a_period_that_the_code_lists(name, years):
    with pytest.raises(sr.InputError, match="reference_period of 1 or 50"):
        sr.analyze(sr.Problem({"x": sr.Normal(0, 1)}, never), consequence_class=name, reference_period=years)


def test_a_mesh_that_the_template_generates_does_not_hide_the_inputs(tmp_path):
    (tmp_path / "deck.j2").write_text("{% for k in range(200) %}node {{ k }}\n{% endfor %}R {{ R }}\n")
    reader = sr.Regex("deck", r"R (\S+)")
    solver = sr.ExternalSolver(
        [sys.executable, "-c", ""], {"deck": tmp_path / "deck.j2"}, {"g": reader}, store=tmp_path / "runs"
    )
    problem = sr.Problem({"R": sr.Normal(3, 1)}, solver, "g")
    problem.evaluate({"R": 2})
    assert record_of(problem)["decks"][0]["lines"] == [[200, "node 199", False], [201, "R 3.0", True]]
