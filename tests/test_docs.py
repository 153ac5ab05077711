import re
import shutil

import pytest

import surrel as sr
from surrel.study.study import load_study
from tests import gallery
from tests.doc_outputs import EXAMPLE, FIGURE, PAGES, ROOT, agrees, run_examples, with_outputs

LONG_PAGES = {"mpdem.md", "calibrate.md", "model-error.md", "several-models.md"}


def blocks(page, language):
    return re.findall(rf"(?<!-->\n)```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name in LONG_PAGES))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_python_in_the_docs_prints_what_is_shown(page):
    text = page.read_text(encoding="utf-8")
    for example, printed in zip(EXAMPLE.finditer(text), run_examples(text), strict=True):
        shown = example["shown"] or ""
        assert agrees(shown, printed), (
            f"The page shows\n{shown}\nbut the code prints\n{printed}\n"
            f"If that is right, run: python -m tests.doc_outputs {page.relative_to(ROOT)}"
        )


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("pf    β\n----  --\n2.67e-03  2.79", "pf β\n--- ---\n2.80e-03 2.77", True),
        ("9.9e-02", "0.101", True),
        ("1 new run; gp on 9 runs", "12 new runs; gp on 20 runs", True),
        ("leave-one-out error 3.3e-10", "leave-one-out error 1.0e-06", True),
        ("± 0.004", "± 0.009", True),
        ("2.67e-03", "3.20e-03", False),
        ("0", "1.0e-09", False),
        ("met", "missed", False),
        ("[1, 2]", "[1, 2, 3]", False),
        ("", "0.5", False),
    ],
)
def test_outputs_are_compared_by_words_and_rough_numbers(shown, printed, expected):
    assert agrees(shown, printed) is expected


def test_outputs_are_added_replaced_and_removed():
    def example(code, output=None):
        return f"```python\n{code}\n```\n" + (f"\n```text\n{output}\n```\n" if output else "")

    stale = [example("x = 1", "old"), example("print(x)"), example("print(x + 1)", "old")]
    fresh = [example("x = 1"), example("print(x)", "1"), example("print(x + 1)", "2")]
    page = "\nProse.\n\n".join(stale)
    assert with_outputs(page, run_examples(page)) == "\nProse.\n\n".join(fresh)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=lambda page: page.name)
def test_studies_in_the_docs_are_valid(page, tmp_path):
    shutil.copy(ROOT / "examples/bracket/bracket.inp.j2", tmp_path)
    (tmp_path / "model.py").write_text("def capacity(R, factor): return {'capacity': factor * R}")
    for text in blocks(page, "toml"):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        assert load_study(tmp_path / "study.toml").steps


def test_links_lead_somewhere():
    for page in [*PAGES, *ROOT.glob("examples/*/README.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_anchors_name_a_heading():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text(encoding="utf-8")):
            text = (page.parent / (target or page.name)).read_text(encoding="utf-8")
            headings = re.findall(r"^#+ (.+)", text.lower(), re.M)
            anchors = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
            assert anchor in anchors, f"{page.name} links to {target}#{anchor}"


def test_each_method_shows_the_figure_of_its_code():
    for page in ROOT.glob("docs/methods/*.md"):
        text = page.read_text(encoding="utf-8")
        assert any(FIGURE.match(text, example.end()) for example in EXAMPLE.finditer(text)), page.name


def test_the_gallery_has_every_example():
    entries = list(gallery.ENTRY.finditer(gallery.PAGE.read_text(encoding="utf-8")))
    assert {entry["name"] for entry in entries} == {p.parent.name for p in ROOT.glob("examples/*/README.md")}
    assert all((ROOT / entry["command"].split()[-1]).is_file() and entry["runs"] != "0" for entry in entries)


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in sr.__all__ if not re.search(rf"`{name}\b", reference)] == []
