"""On a bar whose answers have closed forms."""

import subprocess

import numpy as np
import pytest

import surrel as sr
from tests.models.solvers import require_calculix

E, DENSITY, LENGTH, CELLS = 1000.0, 1e-3, 20.0, 20
CORNERS = [(0, 0), (1, 0), (1, 1), (0, 1)]
OUTPUT = """*NODE PRINT, NSET=TIP
U
*NODE PRINT, NSET=BASE, TOTALS=YES
RF
*EL PRINT, ELSET=BAR
S, E
*NODE FILE
U, RF
*EL FILE
S
*END STEP"""


def bar(output=OUTPUT):
    """Of unit section, without lateral contraction: pulled twice, then buckled, then set ringing."""
    nodes = [f"{4 * k + c + 1}, {x}, {y}, {k}" for k in range(CELLS + 1) for c, (x, y) in enumerate(CORNERS)]
    cells = [f"{k + 1}, " + ", ".join(str(4 * k + c) for c in range(1, 9)) for k in range(CELLS)]
    return "\n".join([
        "*NODE, NSET=ALL", *nodes, "*ELEMENT, TYPE=C3D8I, ELSET=BAR", *cells,
        "*NSET, NSET=BASE\n1, 2, 3, 4\n*NSET, NSET=TIP, GENERATE\n81, 84",
        f"*MATERIAL, NAME=M\n*ELASTIC\n{E}, 0.\n*DENSITY\n{DENSITY}\n*SOLID SECTION, ELSET=BAR, MATERIAL=M",
        "*BOUNDARY\nBASE, 1, 3",
        "*STEP, NLGEOM\n*STATIC, DIRECT\n0.5, 1.\n*CLOAD\nTIP, 3, 0.0025", output,
        "*STEP\n*STATIC\n*CLOAD\nTIP, 3, 0.005", output,
        "*STEP\n*BUCKLE\n3, 1e-6\n*CLOAD, OP=NEW\nTIP, 3, -0.025", output,
        "*STEP\n*FREQUENCY\n4", output, "",
    ])  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    require_calculix()
    folder = tmp_path_factory.mktemp("bar")
    (folder / "bar.inp").write_text(bar())
    (folder / "binary.inp").write_text(
        bar(OUTPUT.replace("NODE FILE", "NODE OUTPUT").replace("EL FILE", "ELEMENT OUTPUT"))
    )
    for job in ("bar", "binary"):
        subprocess.run(["ccx", job], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(params=["bar.dat", "bar.frd", "binary.frd"])
def read(request, folder):
    return lambda *arguments, **options: sr.CalculiX(request.param, *arguments, **options)(folder)


def close(value):
    return pytest.approx(value, rel=1e-3)


def test_by_step_increment_set_and_node(read):
    stretch = 0.01 * LENGTH / E
    assert read("displacement", "z", node=81) == close(2 * stretch)
    assert read("displacement", "z", node=81, step=1) == close(stretch)
    assert read("displacement", "magnitude", set="tip", step=1, increment=1, pick="all") == close(
        [stretch / 2] * 4
    )
    history = read("displacement", "z", node=84, step="all", increment="all", pick="all")
    assert history == close(stretch * np.array([0.5, 1, 2]))


def test_stresses_and_reactions(read):
    assert [read("von_mises", pick="max"), read("stress", "zz", pick="max")] == close([0.02, 0.02])
    assert read("stress", "zz", step=1, pick="min") == close(0.01)
    assert read("reaction", "z", set="BASE", pick="sum") == close(-0.02)


def test_eigenvalues_by_mode(read):
    inertia = 1 / 12
    first = 1.8751**2 / (2 * np.pi * LENGTH**2) * np.sqrt(E * inertia / DENSITY)
    assert read("frequency", mode=1) == read("frequency", pick="min") == pytest.approx(first, rel=0.01)
    assert read("frequency", mode=3) == pytest.approx(6.267 * first, rel=0.03)
    euler = np.pi**2 * E * inertia / (2 * LENGTH) ** 2
    assert read("buckling_factor", mode=1) == pytest.approx(euler / 0.1, rel=0.01)
    assert len(read("buckling_factor", pick="all")) == 3


def test_a_mode_shape_is_read_only_on_request(read):
    # Scaled to unit mass, a cantilever's tip moves by 2/√m.
    tip = read("displacement", "magnitude", mode=1, step=4, set="TIP", pick="mean")
    assert tip == pytest.approx(2 / np.sqrt(DENSITY * LENGTH), rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (["displacement", "z"], {}, "values. Give the node"),
        (["displacement", "z"], {"node": 999}, "for node 999"),
        (["displacement", "z"], {"step": 9, "node": 81}, "for step 9"),
        (["displacement", "z"], {"set": "TOP", "pick": "max"}, "TIP"),
        (["frequency"], {"mode": 7}, "mode 7"),
        (["plastic_strain"], {"pick": "max"}, "Ask for it in the step with .* PEEQ"),
    ],
)
def test_what_is_not_there_is_refused(read, arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(*arguments, **options)


def test_the_source_says_what_was_taken_and_what_was_not(folder):
    source = "\n".join(sr.CalculiX("bar.dat", "displacement", "z", step=1, pick="max").read(folder).source)
    assert "set TIP, step 1, increment 2" in source and "max of 4 values, at node 8" in source
    assert "not taken" in source


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        (["bar.out", "frequency"], {}),
        (["bar.dat", "vonmises"], {}),
        (["bar.dat", "displacement"], {}),
        (["bar.dat", "stress", "x"], {}),
        (["bar.dat", "von_mises"], {"node": 3}),
        (["bar.frd", "frequency"], {"mode": 0}),
    ],
)
def test_faulty_readers_are_refused_when_made(arguments, options):
    with pytest.raises(sr.InputError):
        sr.CalculiX(*arguments, **options)
