import re
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

import surrel as sr
from surrel.study.study import load_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?<!-->\n)```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    pyplot.close("all")
    assert names["sr"] is sr


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=lambda page: page.name)
def test_studies_in_the_docs_are_valid(page, tmp_path):
    shutil.copy(ROOT / "examples/slab_calculix/slab.inp.j2", tmp_path)
    (tmp_path / "model.py").write_text("def capacity(R, factor): return {'capacity': factor * R}")
    for text in blocks(page, "toml"):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        assert load_study(tmp_path / "study.toml").steps


def test_links_lead_somewhere():
    for page in [*PAGES, *ROOT.glob("examples/*/README.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in sr.__all__ if not re.search(rf"`{name}\b", reference)] == []
