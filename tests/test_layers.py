import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "surrel"
LAYERS = [
    ["errors", "limits", "arrays", "text", "tables", "expressions"],
    ["inputs"],
    ["models"],
    ["surrogates"],
    ["estimators"],
    ["limit_state", "problem", "results"],
    ["refinement"],
    ["inference"],
    ["methods"],
    ["report"],
    ["study", "cli", "__init__", "__main__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def test_imports_point_down():
    for path in PACKAGE.rglob("*.py"):
        own = HEIGHT[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("surrel."):
                assert HEIGHT[node.module.split(".")[1]] <= own, f"{path.name} imports {node.module}"
