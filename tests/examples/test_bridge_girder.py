"""The bridge girder: its study loads, and its deck agrees with beam theory."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from surrel.study.study import load_study

EXAMPLE = Path(__file__).parents[2] / "examples" / "bridge_girder"


def by_beam_theory(fc, flange, dead, traffic):
    """The stresses at the Gauss points nearest to the soffit and the crown, from the transformed section."""
    ratio = 22000 * (fc / 10) ** 0.3 / 210000
    widths, levels = np.array([450 * flange / 40, 14, 350, 2500 * ratio]), np.array([0, 40, 1240, 1265, 1465])
    depths, centres = np.diff(levels), (levels[1:] + levels[:-1]) / 2
    axis = np.average(centres, weights=widths * depths)
    inertia = widths * depths @ (depths**2 / 12 + (centres - axis) ** 2)
    moment = dead * 24000**2 / 8 + 1000 * traffic * (24000 / 4 - 4000 / 8)
    return moment * (axis - 4.5) / inertia, ratio * moment * (axis - 1442.5) / inertia


@pytest.mark.skipif(
    not shutil.which("ccx") and not os.environ.get("SURREL_REQUIRE_TOOLS"), reason="needs ccx"
)
def test_the_deck_agrees_with_beam_theory(tmp_path):
    study = load_study(
        shutil.copytree(EXAMPLE, tmp_path / "copy", ignore=shutil.ignore_patterns("runs", "results"))
    )
    assert [step.method for step in study.steps] == ["lifetime", "value_of_information"]
    point = {"fc": 30.0, "flange": 33.0, "dead": 32.0, "traffic": 600.0}
    found = study.problem.evaluate({name: [value] for name, value in point.items()})
    assert [*found["steel"], *found["concrete"]] == pytest.approx(by_beam_theory(**point), rel=0.05)
