"""Where CalculiX itself writes something other than what it seems to."""

import subprocess

import pytest

import surrel as sr
from tests.models.readers.test_calculix import bar
from tests.models.solvers import require_calculix

pytestmark = pytest.mark.filterwarnings("error")
MESH = bar().split("*STEP")[0]
PRINT_TIP = "*NODE PRINT, NSET=TIP\nU"
MATERIAL = "*MATERIAL, NAME=M\n*ELASTIC\n1000, 0\n*DENSITY\n1\n"
SHELL = (
    "*NODE\n1, 0, 0, 0\n2, 0, 1, 0\n3, 0, 1, 1\n4, 0, 0, 1\n*ELEMENT, TYPE=S4, ELSET=E\n1, 1, 2, 3, 4\n"
    f"*NSET, NSET=TIP\n3, 4\n{MATERIAL}*SHELL SECTION, ELSET=E, MATERIAL=M\n1\n*BOUNDARY\n1, 1, 6\n2, 1, 6\n"
)


def pulled(load, output="", options=""):
    """Each of the four nodes of the bar's tip gets `load`, which moves it by 0.08 times that."""
    return f"*STEP\n*STATIC{options}\n*CLOAD\nTIP, 3, {load}\n{output}\n*END STEP\n"


@pytest.fixture
def solved(tmp_path):
    require_calculix()

    def solved(deck):
        (tmp_path / "job.inp").write_text(deck)
        subprocess.run(["ccx", "job"], cwd=tmp_path, check=True, capture_output=True)
        return lambda file, *arguments, **options: sr.CalculiX(f"job.{file}", *arguments, **options)(tmp_path)

    return solved


def analysed(tmp_path, deck, reader, **options):
    require_calculix()
    (tmp_path / "job.inp.j2").write_text(deck)
    solver = sr.ExternalSolver(
        ["ccx", "job"],
        {"job.inp": "job.inp.j2"},
        outputs={"y": reader},
        folder=tmp_path,
        store=tmp_path / "runs",
    )
    return sr.failure_probability(sr.Problem({"P": sr.Normal(1, 0.1)}, solver, "y - 0.8"), **options)


def test_local_axes_are_named(solved):
    read = solved(SHELL + pulled(50, "*EL PRINT, ELSET=E\nS"))
    assert read("dat", "von_mises", pick="max") == pytest.approx(100)
    with pytest.warns(UserWarning, match="GLOBAL=YES"):
        read("dat", "stress", "zz", pick="max")
    for axes, component in (("YES", "zz"), ("NO", "xx")):
        read = solved(SHELL + pulled(50, f"*EL PRINT, ELSET=E, GLOBAL={axes}\nS"))
        assert read("dat", "stress", component, pick="max") == pytest.approx(100)


def test_reactions_in_local_axes(solved):
    turned = MESH + "*TRANSFORM, NSET=BASE\n0, 0, 1, 1, 0, 0\n"
    with pytest.warns(UserWarning, match="GLOBAL=YES"):
        solved(turned + pulled(25, "*NODE PRINT, NSET=BASE\nRF"))("dat", "reaction", "z", pick="sum")
    read = solved(turned + pulled(25, "*NODE PRINT, NSET=BASE, TOTALS=YES\nRF"))
    assert read("dat", "reaction", "z", pick="sum") == pytest.approx(-100)


def test_totals_alone_in_the_last_step(solved):
    first, second = "*NODE PRINT, NSET=BASE\nRF", "*NODE PRINT, NSET=BASE, TOTALS=ONLY\nRF"
    read = solved(MESH + pulled(1, first) + pulled(2, second))
    sums = [read("dat", "reaction", "z", set="BASE", pick="sum", step=step) for step in (None, 1, 2)]
    assert sums == pytest.approx([-8, -4, -8])


def test_a_time_that_repeats_goes_to_the_step_that_prints(solved):
    read = solved(MESH + pulled(1) + pulled(2, PRINT_TIP, ", TIME RESET") + pulled(3))
    assert [read("dat", "displacement", "z", node=81, step=k) for k in (2, 3)] == pytest.approx([0.16, 0.24])
    with pytest.raises(ValueError, match="no displacement for step 1"):
        read("dat", "displacement", "z", node=81, step=1)


@pytest.mark.parametrize("file", ["dat", "frd"])
def test_blanks_in_the_name_of_a_set(solved, file):
    sets = "*NSET, NSET=MY TIP\n81, 82\n*NSET, NSET=ALL TIP\nMY TIP, 83, 84\n"
    read = solved(MESH + sets + pulled(1, "*NODE PRINT, NSET=ALL TIP\nU\n*NODE FILE\nU"))
    assert read(file, "displacement", "z", set="all tip", pick="all") == pytest.approx([0.08] * 4)


def test_blocks_that_are_named_as_real_parts(solved, tmp_path):
    read, frd = solved(MESH + pulled(1, "*NODE FILE\nU\n*EL FILE\nS")), tmp_path / "job.frd"
    frd.write_text(frd.read_text().replace("-4  DISP ", "-4  DISPR").replace("-4  STRESS ", "-4  STRESSR"))
    assert read("frd", "displacement", "z", node=81) == pytest.approx(0.08)
    assert read("frd", "stress", "zz", pick="max") == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("card", ["*INCLUDE INPUT=mesh.msh", "* INCLUDE, INPUT = mesh.msh"])
def test_includes_in_any_spelling(tmp_path, card):
    (tmp_path / "mesh.msh").write_text(MESH)
    reader = sr.CalculiX("job.frd", "displacement", "z", set="TIP", pick="max")
    result = analysed(tmp_path, f"{card}\n" + pulled("{{ 12.5 * P }}", "*NODE FILE\nU"), reader)
    assert result.pf == pytest.approx(0.02275, rel=0.05)


def test_one_buckling_mode_is_named_in_the_result(tmp_path):
    deck = MESH + "*STEP\n*BUCKLE\n1\n*CLOAD\nTIP, 3, {{ -P }}\n*END STEP\n"
    result = analysed(tmp_path, deck, sr.CalculiX("job.dat", "buckling_factor", mode=1), max_calls=6)
    assert any("several modes" in warning for warning in result.warnings)


def test_an_error_fails_the_run_though_calculix_exits_with_0(solved, tmp_path):
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    brick = "*NODE\n" + "".join(f"{k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(corners, 1))
    brick += f"*ELEMENT, TYPE=C3D8, ELSET=E\n1, 1, 2, 3, 4, 5, 6, 7, 8\n*NSET, NSET=B\n1, 2, 3, 4\n{MATERIAL}"
    brick += "*SOLID SECTION, ELSET=E, MATERIAL=M\n*BOUNDARY\nB, 1, 3\n*STEP\n*FREQUENCY\n4\n*END STEP\n"
    with pytest.raises(ValueError, match="found none"):
        solved(brick)("dat", "frequency", mode=1)
    with pytest.raises(sr.SolverError, match=r"CalculiX reported \*ERROR"):
        analysed(tmp_path, "** {{ P }}\n" + brick, sr.Regex("job.dat", r"^ +1 +(\S+)", pick="first"))
