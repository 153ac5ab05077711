"""The figures and the run counts of the gallery.

    python -m tests.gallery [EXAMPLE ...]

runs the command that docs/examples.md shows for these folders, or for all, on a copy that has no runs. All
of them take about a quarter of an hour.
"""

import contextlib
import json
import re
import runpy
import shutil
import sqlite3
import sys
import tempfile
from pathlib import Path

from matplotlib import pyplot

from surrel.cli import app
from surrel.refinement.steering import steered
from tests.doc_outputs import ROOT, save_small

PAGE = ROOT / "docs" / "examples.md"
ENTRY = re.compile(
    r"\(figures/gallery-(?P<name>\w+)\.png\)\n\n```sh\n(?P<command>.*)\n```\n\n"
    r"It takes (?P<runs>[\d,]+) runs(?:, and draws `(?P<figure>[^`]+)`)?"
)


def run(command: str) -> dict:
    """The names that a notebook leaves."""
    names = {}
    program, *_, path = words = command.split()
    sys.path.insert(0, str(Path(path).parent.absolute()))
    if program == "surrel":
        app([*words[1:], "--quiet"], standalone_mode=False)
    elif program == "python":
        runpy.run_path(str(Path(path).absolute()), run_name="__main__")
    else:
        cells = json.loads(Path(path).read_bytes())["cells"]
        exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), names)
    return names


def remake(entry: re.Match) -> int:
    """The runs that it took: those of the solver if it has a store, or else of all its analyses."""
    starts, target = [], PAGE.parent / "figures" / f"gallery-{entry['name']}.png"
    with tempfile.TemporaryDirectory() as copy, contextlib.chdir(copy):
        for needed in ("examples", "benchmarks"):
            shutil.copytree(ROOT / needed, needed, ignore=shutil.ignore_patterns("runs*", "results*"))
        with steered(starts.append):
            names = run(entry["command"])
        folder = Path("examples", entry["name"])
        save_small(folder / entry["figure"] if entry["figure"] else pyplot.gcf(), target)
        stores = [sqlite3.connect(path) for path in folder.rglob("runs.sqlite")]
        stored = sum(store.execute("SELECT count(*) FROM runs").fetchone()[0] for store in stores)
    return stored or sum(start.runners.calls for start in starts) or names["result"].calls


if __name__ == "__main__":
    pyplot.switch_backend("Agg")
    for name in sys.argv[1:] or [entry["name"] for entry in ENTRY.finditer(PAGE.read_text(encoding="utf-8"))]:
        shown = {entry["name"]: entry for entry in ENTRY.finditer(PAGE.read_text(encoding="utf-8"))}[name]
        runs = f"It takes {remake(shown):,} runs"
        text = PAGE.read_text(encoding="utf-8")
        new = shown[0].replace(f"It takes {shown['runs']} runs", runs)
        PAGE.write_text(text.replace(shown[0], new), encoding="utf-8", newline="\n")
        print(f"{name}: {runs}.")
