import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "surrel"
LAYERS = [
    ["errors", "limits", "arrays"],
    ["reading"],
    ["plots"],
    ["inputs"],
    ["models"],
    ["surrogates"],
    ["estimators"],
    ["results"],
    ["problem", "options"],
    ["emulation"],
    ["probability"],
    ["outer_loop"],
    ["densities", "life"],
    ["refinement"],
    ["inference"],
    ["methods"],
    ["report"],
    ["study"],
    ["__init__", "cli", "__main__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}


def imports(module, source):
    """The modules of surrel that a source imports anywhere: in functions and for type checkers too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = ["surrel", *module.split(".")][: -node.level] if node.level else []
            names = [[*base, *filter(None, (node.module or "").split(".")), a.name] for a in node.names]
        else:
            continue
        for parts in (parts[1:] for parts in names if parts[0] == "surrel"):
            nearest = (parts, [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"])
            yield next(name for name in map(".".join, nearest) if name in MODULES)


GRAPH = {module: set(imports(module, path.read_text(encoding="utf-8"))) for module, path in MODULES.items()}


@pytest.mark.parametrize(
    "statement",
    [
        "from surrel.report.page import render",
        "from surrel.report import page",
        "import surrel.report.page as page",
        "from ..report import page",
    ],
)
def test_an_import_inside_a_function_is_seen(statement):
    assert set(imports("results.base", f"def plot():\n    {statement}")) == {"report.page"}


def test_imports_point_down():
    def height(module):
        return HEIGHT[module.partition(".")[0]]

    assert [(a, b) for a, others in GRAPH.items() for b in others if height(b) > height(a)] == []


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(MODULES)  # a circle raises


def test_each_package_says_what_it_is_for():
    packages = [path for module, path in MODULES.items() if module.endswith("__init__")]
    assert [path for path in packages if not ast.get_docstring(ast.parse(path.read_bytes()))] == []


@pytest.mark.parametrize(
    ("code", "unneeded"),
    [
        ("import surrel.cli", {"numpy", "scipy", "sklearn", "matplotlib", "pydantic", "jinja2"}),
        ("from surrel import Interval, Model, Normal, Problem", {"scipy.stats", "sklearn", "matplotlib"}),
        ("from surrel import *", {"matplotlib", "chaospy", "emcee", "openpyxl", "pydantic", "typer"}),
    ],
    ids=["command", "problem", "everything"],
)
def test_slow_libraries_load_only_when_needed(code, unneeded):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "surrel" in loaded and unneeded & set(loaded) == set()
