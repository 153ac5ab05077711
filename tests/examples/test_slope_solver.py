"""The slope example's finite elements against Bishop's method."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from jinja2 import StrictUndefined, Template

EXAMPLE = Path(__file__).parents[2] / "examples" / "slope"
bishop = runpy.run_path(str(EXAMPLE / "bishop.py"))["bishop"]


def test_bishop_matches_the_published_chart():
    # Bishop and Morgenstern (1960): 2:1 slope, 20 degrees, c / (unit weight * height) = 0.05.
    assert bishop(20, 10) == pytest.approx(1.38, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("psi", "c"), [(23, 5), (14, 8), (32, 3)])
def test_finite_elements_agree_with_bishop(tmp_path, psi, c):
    template = Template((EXAMPLE / "slope.deck.j2").read_text(), undefined=StrictUndefined)
    (tmp_path / "slope.deck").write_text(template.render(psi=psi, c=c))
    subprocess.run([sys.executable, EXAMPLE / "slope_solver.py", "slope.deck"], cwd=tmp_path, check=True)
    factor = float((tmp_path / "slope.out").read_text().removeprefix("factor of safety = "))
    assert factor == pytest.approx(bishop(psi, c), rel=0.05)
