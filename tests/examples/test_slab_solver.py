"""The example slab solver against the Navier series."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from jinja2 import StrictUndefined, Template

FOLDER = Path(__file__).parents[2] / "examples" / "slab"
SOLVER = FOLDER / "slab_solver.py"
centre_deflection = runpy.run_path(str(SOLVER))["centre_deflection"]


def navier(cw, load, side=5.0, thickness=0.2, young=2e10, poisson=0.2):
    rigidity = young * thickness**3 / (12 * (1 - poisson**2))
    m, n = np.meshgrid(np.arange(1, 200, 2), np.arange(1, 200, 2))
    stiffness = rigidity * (np.pi / side) ** 4 * (m**2 + n**2) ** 2 + cw
    sign = np.sin(m * np.pi / 2) * np.sin(n * np.pi / 2)
    return 16 * load / np.pi**2 * np.sum(sign / (m * n * stiffness))


def run(folder, deck):
    (folder / "slab.deck").write_text(deck)
    return subprocess.run([sys.executable, SOLVER, "slab.deck"], cwd=folder, capture_output=True, text=True)


def test_series_gives_the_reference_value():
    assert navier(2e8, 1e4) == pytest.approx(5.642e-5, rel=1e-4)


@pytest.mark.parametrize(("cw", "load"), [(2e8, 1e4), (1.2e8, 1.4e4), (3e8, 7e3)])
def test_matches_the_series(cw, load):
    assert centre_deflection(cw, load) == pytest.approx(navier(cw, load), rel=0.01)


def test_matches_the_series_for_another_slab_without_a_bed():
    slab = {"side": 3.0, "thickness": 0.1, "young": 3e10, "poisson": 0.3}
    assert centre_deflection(0, 1e4, **slab) == pytest.approx(navier(0, 1e4, **slab), rel=0.02)


def test_error_is_of_second_order():
    coarse, fine = (centre_deflection(2e8, 1e4, refinements=r) - navier(2e8, 1e4) for r in (4, 5))
    assert coarse / fine == pytest.approx(4, rel=0.2)


def test_program_solves_the_rendered_deck(tmp_path):
    template = Template((FOLDER / "slab.deck.j2").read_text(), undefined=StrictUndefined)
    assert run(tmp_path, template.render(cw=1.9e8, load=1.1e4)).returncode == 0
    printed = re.search(r"centre deflection = (\S+)", (tmp_path / "slab.out").read_text())[1]
    assert float(printed) == pytest.approx(centre_deflection(1.9e8, 1.1e4), rel=1e-7)


def test_program_leaves_no_result_for_a_bad_deck(tmp_path):
    result = run(tmp_path, "cw = -2e8\nload = 1e4\n")
    assert result.returncode == 1
    assert "cw must not be negative" in result.stderr
    assert not (tmp_path / "slab.out").exists()
