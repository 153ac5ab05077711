import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import surrel as sr
from surrel.problem.description import describe
from surrel.report.page import render
from surrel.study.output import write_report

HOSTILE = '<script>document.title = "ran"</script> $\\frac{$'
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def page():
    def model(**inputs):
        if inputs["R"] > 280:
            raise RuntimeError(HOSTILE)
        return inputs["R"] - inputs[HOSTILE]

    problem = sr.Problem({"R": sr.Normal(sr.Fuzzy(240, 250, 260), 20), HOSTILE: sr.Normal(190, 2)}, model)
    return render(
        describe(problem, HOSTILE), [sr.analyze(problem, target_pf=0.9, levels=2, max_calls=12, tol=0.3)]
    )


def test_the_verdict_comes_first_and_nothing_is_fetched(page):
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "Verdict", "Warnings", "Inputs", "Model", "Results", "What governs", "What to measure next",
        "Checks of the computation", "Failed runs", "Terms",
    ]  # fmt: skip
    assert all(source.startswith("data:") for source in re.findall('(?:src|href)="(.{5})', page))
    assert "<script" not in page and "RuntimeError: &lt;script&gt;" in page


@pytest.mark.slow
def test_in_a_browser_users_text_stays_text(page, tmp_path):
    browser = shutil.which("chromium")
    if not browser and not os.environ.get("SURREL_REQUIRE_TOOLS"):
        pytest.skip("chromium is not installed")
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    flags = [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
        "--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}",
    ] + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)  # fmt: skip
    command = [browser, *flags, "--dump-dom", (tmp_path / "report.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    assert "<h1>&lt;script&gt;" in shown and "<title>&lt;script&gt;" in shown
    assert shown.count("<img") == page.count("<img") >= 4


@pytest.mark.slow
def test_results_of_format_1_open_whole_and_make_a_report(tmp_path):
    for name in ("results", "problem"):
        shutil.copy(FIXTURES / f"{name}-v1.json", tmp_path / f"{name}.json")
    results = {result.method: result for result in sr.load_results(tmp_path / "results.json")}
    assert len(results) == 10
    assert results["failure_probability"].pf == pytest.approx(0.02275, rel=0.05)
    assert results["hierarchical"].quantile(0.5) == pytest.approx(0.02275, rel=0.05)
    assert results["mpdem"].cdf_bounds(30)[1] == pytest.approx(0.5, abs=0.02)
    assert results["analyze"]["bounds"].upper_at == {"R.mean": 220}
    assert results["mpdem"].title in write_report(tmp_path).read_text(encoding="utf-8")


def test_newer_results_are_refused(tmp_path):
    (tmp_path / "results.json").write_text('[{"format": 99}]')
    with pytest.raises(sr.StoreError, match="newer"):
        sr.load_results(tmp_path / "results.json")


def test_stored_results_open_in_a_program_that_has_made_no_analysis():
    stored = Path(__file__).parents[1] / "fixtures" / "results-v1.json"
    program = "import sys, surrel; print(len(surrel.load_results(sys.argv[1])))"
    done = subprocess.run([sys.executable, "-c", program, stored], capture_output=True, text=True)
    assert done.stdout.strip() == str(len(json.loads(stored.read_text()))), done.stderr


def report_on(inputs):
    first, second = inputs
    problem = sr.Problem(inputs, lambda **given: given[first] - given[second])
    return render(describe(problem), [sr.fuzzy_probability(problem, levels=2, max_calls=8, tol=0.3)])


def test_large_numbers_get_a_prefix_and_alpha_has_one_meaning():
    inputs = {"R": sr.Normal(sr.Fuzzy(170e6, 180e6, 190e6), cov=0.1, unit="Pa"), "S": sr.Normal(120e6, 1e7)}
    page = re.sub(r'src="[^"]*"|</?nobr>', "", report_on(inputs))
    assert "<td>MPa</td>" in page and "170\u00a0to 190" in page and "120.0e6" in page
    assert "R.mean, in Pa" in page and "likeliest 180e6" in page and not re.search(r"e\+0[78]", page)
    assert ">sensitivity<" in page and "α²" not in page and page.count(">α</th>") == 1


@pytest.mark.filterwarnings("error:Glyph")
def test_a_label_that_no_font_has_is_spelt_out_with_a_warning():
    nowhere = "\U00013000\U0002a6d0"  # a hieroglyph, and a rare ideograph
    with pytest.warns(UserWarning, match="No installed font can draw") as caught:
        report_on({nowhere: sr.Normal(sr.Fuzzy(4, 5, 6), 1), "нагрузка": sr.Normal(2, 1)})
        figure = sr.Problem({nowhere: sr.Normal(5, 1)}, lambda **given: 1.0).plot()
    assert "U+2A6D0" in figure.axes[0].get_xlabel() and "code points" in figure.get_supxlabel()
    assert not any("Glyph" in str(each.message) or "нагрузка" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("error")
def test_another_installed_font_stands_in():
    figure = sr.Problem({"\U0001d504": sr.Normal(5, 1)}, lambda **given: 1.0).plot()  # in Matplotlib's STIX
    figure.canvas.draw()
    assert len(figure.axes[0].xaxis.label.get_fontfamily()) == 2
