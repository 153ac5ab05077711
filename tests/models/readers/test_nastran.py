"""MYSTRAN's own results against closed forms, and pages in the layout of MSC and NX."""

import re
import subprocess

import numpy as np
import pytest

import surrel as sr
from tests.models.solvers import require_mystran, run

CANTILEVER = """GRID,1,,0.,0.,0.
GRID,2,,1.,0.,0.
GRID,3,,2.,0.,0.,{axes}
CORD2R,5,,0.,0.,0.,0.,0.,1.
,0.,1.,0.
CBAR,1,3,1,2,0.,1.,0.
CBAR,2,3,2,3,0.,1.,0.
PBAR,3,1,.01,1.-5,2.-5,1.-5
,.05,0.,-.05,0.
SPC1,1,123456,1
FORCE,1,3,,1000.,-1.,0.,0.
FORCE,2,3,,100.,0.,1.,0.
EIGRL,1,,,2
"""
# A brick, a tetrahedron on it, and apart from them a quad, a triangle and two rods.
MIXED = "".join(
    f"GRID,{k},,{x}.,{y}.,{z}.\n"
    for k, (x, y, z) in enumerate(
        [
            "000",
            "100",
            "110",
            "010",
            "001",
            "101",
            "111",
            "011",
            "112",
            "200",
            "300",
            "310",
            "210",
            "400",
            "500",
        ],
        1,
    )
) + (
    "CHEXA,1,1,1,2,3,4,5,6\n,7,8\nCTETRA,2,1,5,6,7,9\nCQUAD4,3,2,10,11,12,13\nCTRIA3,4,2,11,14,12\n"
    "CROD,5,4,14,15\nCROD,6,4,12,15\nPSOLID,1,1,,2,,FULL\nPROD,4,1,.01,1.-5,.05\n"
    "SPC1,1,123456,1,2,3,4,10,13\nSPC1,1,123456,15\n"
    "FORCE,1,9,,1000.,.3,.2,1.\nFORCE,1,14,,1000.,1.,.1,.01\n"
)
LOADS = "SET 7 = 1,\n 2 THRU 2\nSUBCASE 10\nLOAD = 1\nSUBCASE 20\nLOAD = 2"
EI = 2e11 * 1e-5


def deck(solution, cases, bulk):
    requests = "ECHO = NONE\nDISP = ALL\nSPCFORCE = ALL\nSTRESS(CORNER) = ALL\nSPC = 1"
    return f"SOL {solution}\nCEND\n{requests}\n{cases}\nBEGIN BULK\n{bulk}MAT1,1,2.+11,,.3,7800.\nENDDATA\n"


def solved(folder, solution, cases, bulk=None):
    require_mystran()
    (folder / "job.bdf").write_text(deck(solution, cases, bulk or CANTILEVER.format(axes="")))
    subprocess.run(["mystran", "job.bdf"], cwd=folder, capture_output=True, check=True)
    return reading(folder)


def reading(folder):
    return lambda *what, **where: sr.Nastran("job.f06", *what, **where)(folder)


def test_a_cantilever_by_subcase(tmp_path):
    read = solved(tmp_path, 101, LOADS)
    assert read("displacement", "x", node=3, step=10) == pytest.approx(-1000 * 2 / 2e9)
    assert read("displacement", "y", node=3, step=20) == pytest.approx(100 * 8 / (3 * EI), rel=1e-6)
    assert read("displacement", "y", set=7, step=20, pick="max") == pytest.approx(
        100 * 5 / (6 * EI), rel=1e-6
    )
    assert read("reaction", "x", step="all", pick="all") == pytest.approx([1000, 0], abs=1e-6)
    assert read("von_mises", step=20, pick="max") == pytest.approx(200 * 0.05 / 1e-5)
    assert read("stress", "xx", element=2, step=20, pick="min") == pytest.approx(-100 * 0.05 / 1e-5)
    with pytest.warns(UserWarning, match="last of subcases 10, 20"):
        assert read("reaction", "y", node=1) == pytest.approx(-100)
    with pytest.raises(ValueError, match="no SET 8"):
        read("displacement", "y", set=8, step=20)


def test_a_mechanism_is_doubted(tmp_path):
    read = solved(
        tmp_path,
        101,
        "LOAD = 2",
        CANTILEVER.format(axes="").replace("123456", "12345").replace("2.,0.,0.", "2.3,0.,0."),
    )
    with pytest.warns(UserWarning, match="out of equilibrium"):
        read("displacement", "y", node=3)
    (tmp_path / "job.f06").write_text(
        "    LOAD SEQ. NO.       EPSILON       EXTERNAL WORK\n"
        "     1   -7.8E-16   1.3E+01\n     2   -3.0E-01   1.3E+09 ***\n"
        "1\n0\n     D I S P L A C E M E N T   V E C T O R\n"
        "     2    G    3.0E+03   0.0   0.0    0.0    0.0    0.0\n"
        "1           * * * END OF JOB * * *\n"
    )
    (tmp_path / "job.F06").unlink(missing_ok=True)
    with pytest.warns(UserWarning, match="EPSILON of 0.3"):
        read("displacement", "1", node=2)


def test_a_column_in_tension_buckles_under_the_reversed_load(tmp_path):
    bulk = CANTILEVER.format(axes="").replace("1000.,-1.", "1000.,1.")
    read = solved(tmp_path, 105, "SUBCASE 1\nLOAD = 1\nSUBCASE 2\nMETHOD = 1", bulk)
    printed = re.findall(r"(-\S+)\*$", (tmp_path / "job.F06").read_text(), re.M)
    with pytest.warns(UserWarning, match="reversed"):
        assert read("buckling_factor", pick="all") == [*map(float, printed)] and printed


def test_buckling_and_frequencies(tmp_path):
    read = solved(tmp_path, 105, "SUBCASE 1\nLOAD = 1\nSUBCASE 2\nMETHOD = 1")
    assert read("buckling_factor", mode=1) == pytest.approx(np.pi**2 * EI / 16 / 1000, rel=1e-3)
    assert read("displacement", "x", node=3) == pytest.approx(-1e-6)
    ratio = read("displacement", "y", node=2, mode=1) / read("displacement", "y", node=3, mode=1)
    assert ratio == pytest.approx(1 - np.cos(np.pi / 4), rel=1e-3)
    with pytest.raises(ValueError, match="needs SOL 103"):
        read("frequency", mode=1)
    # Two lumped masses, with the flexibilities of a cantilever.
    flexibility, masses = np.array([[2, 5], [5, 16]]) / (6 * EI), np.diag([78, 39])
    lowest = np.linalg.eigvals(flexibility @ masses).max() ** -0.5 / (2 * np.pi)
    assert solved(tmp_path, 103, "METHOD = 1")("frequency", mode=1) == pytest.approx(lowest, rel=1e-5)


def test_a_node_with_its_own_axes_is_refused_unless_those_are_meant(tmp_path):
    read = solved(tmp_path, 101, "LOAD = 1", CANTILEVER.format(axes=5))
    with pytest.raises(ValueError, match=r'node 3 has axes of its own.*"1"'):
        read("displacement", "x", pick="absmax")
    assert (
        read("displacement", "2", node=3) == read("displacement", "magnitude", node=3) == pytest.approx(1e-6)
    )
    assert read("displacement", "x", node=2) == pytest.approx(-5e-7)


@pytest.mark.parametrize("shell", ["PSHELL,2,1,.1,1", "PCOMP,2\n,1,.05,0.,YES,1,.05,45.,YES"])
def test_von_mises_from_the_components_is_what_mystran_prints(shell, tmp_path):
    read = solved(tmp_path, 101, "LOAD = 1", f"{MIXED}{shell}\n")
    printed = np.array(re.findall(r"-?\d\.\d{5,}E[-+]\d\d", (tmp_path / "job.F06").read_text()), dtype=float)
    for element in (1, 2, 3, 4):
        asked = [("von_mises",)] + [("principal_stress", end) for end in ("max", "min") if element > 2]
        values = np.concatenate([read(*what, element=element, pick="all") for what in asked])
        assert len(values) >= 5 and np.abs(values[:, None] / printed - 1).min(axis=1).max() < 2e-3
    assert read("reaction", "z", pick="sum") == pytest.approx(-1010, rel=1e-5)
    pull = -2e11 * read("displacement", "x", node=14)
    assert read("stress", "xx", element=5) == pytest.approx(pull, rel=1e-5)
    with pytest.warns(UserWarning, match=r'own axes. If those are meant, give the component as "12"'):
        assert read("stress", "xy", element=3, pick="first") == read("stress", "12", element=3, pick="first")


def test_a_fatal_message_fails_the_run_though_mystran_exits_with_0(tmp_path):
    require_mystran()
    bulk = CANTILEVER.format(axes="").replace("CBAR,2,3,2,3,0.,1.", "CBAR,2,3,2,3,{{ R }},0.")
    (tmp_path / "job.j2").write_text(deck(101, "LOAD = 1", bulk))
    outputs = {"sag": sr.Nastran("job.f06", "displacement", "x", node=3)}
    model = sr.ExternalSolver(["mystran", "job.bdf"], {"job.bdf": "job.j2"}, outputs, folder=tmp_path)
    assert re.search("Nastran gave up.*V VECTOR", run(model)[0].error)


def page(title, rows, subcase=1, above=""):
    spaced = "   ".join(" ".join(word) for word in title.split())
    label = f"SUBCASE {subcase}" if subcase else ""
    top = "1    A TITLE WITH FATAL IN IT   PAGE  2\n     A SUBTITLE\n"
    return f"{top}0{label:>118}\n{above}{spaced:>90}\n \n{rows}\n"


def nodes(*rows):
    lines = (f"{node:14}      G   " + "".join(f"{v:15.6E}" for v in (*xyz, 0, 0, 0)) for node, *xyz in rows)
    return "      POINT ID.   TYPE          T1             T2             T3\n" + "\n".join(lines)


def printed(folder, *pages, solution=101, grids="GRID    1\n", end="1      * * * END OF JOB * * *\n"):
    echo = f"     SOL {solution}\n     CEND\n                 18      BEGIN BULK\n"
    (folder / "job.f06").write_text(echo + "".join(pages) + end)
    if grids:
        (folder / "job.bdf").write_text(grids)
    return reading(folder)


MOVED = page("DISPLACEMENT VECTOR", nodes((1, 1, 2, 3), (2, 4, 5, 6)))


def test_a_solid_may_break_at_the_end_of_a_page(tmp_path):
    title = "STRESSES IN HEXAHEDRON SOLID ELEMENTS (HEXA)"

    def point(name, xx):
        return (
            f"0{name:>22}  X  {xx:13.6E}  XY   4.000000E+00   A   1.0E+00  LX 0.00 0.65-0.76  -3.5E+03\n"
            f"{'Y':>26}   2.000000E+00  YZ   6.000000E+00   B  -1.0E+00  LY 0.00 0.76 0.65\n"
            f"{'Z':>26}   3.000000E+00  ZX   5.000000E+00   C   9.0E+00  LZ 1.00 0.00 0.00"
        )

    first = "0         8           0GRID CS  8 GP\n" + point("CENTER", 1)
    read = printed(tmp_path, page(title, first), "1   PAGE 3\n0\n", page(title, point("12", -7)))
    assert read("stress", "xx", element=8, pick="all") == [1, -7]
    assert (read("stress", "xz", pick="first"), read("stress", "yz", pick="first")) == (5, 6)
    principal = np.linalg.eigvalsh([[1, 4, 5], [4, 2, 6], [5, 6, 3]])
    assert [read("principal_stress", k, pick="first") for k in ("min", "mid", "max")] == pytest.approx(
        principal
    )


def test_corners_of_shells_are_no_elements_and_margins_no_stresses(tmp_path):
    tail = "  -89.1947   9.715044E+03  6.134179E+02  9.423321E+03"
    quad = "\n".join(
        f"{start:<22}{fibre:13.6E}  {xx:13.6E}  0.0           0.0          {tail}"
        for start, fibre, xx in [("0         6    CEN/4", -1, 1), ("", 1, 2), (f"{14:20}", -1, 3), ("", 1, 4)]
    )
    rods = "      1   -7.007184E+02   2.8E+01    0.0      2   -2.450452E+04  -1.8E-01    1.000000E+00"
    beam = "0        12\n                 18   0.000    1.0E+00  2.0E+00  3.0E+00  4.0E+00  4.0E+00  1.0E+00"
    read = printed(
        tmp_path,
        page("STRESSES IN QUADRILATERAL ELEMENTS (QUAD4)", quad),
        page("STRESSES IN ROD ELEMENTS (CROD)", rods),
        page("STRESSES IN BEAM ELEMENTS (CBEAM)", beam),
        page("STRESSES IN SHEAR PANELS (CSHEAR)", "     30   1.0E+09"),
    )
    assert read("stress", "11", element=6, pick="all") == [1, 2, 3, 4]
    assert (read("stress", "xx", element=1), read("stress", "xy", element=2)) == (-700.7184, 1)
    assert read("stress", "xx", element=12, pick="all") == [4, 1]
    with pytest.raises(ValueError, match="no stress for element 14"):
        read("von_mises", element=14, pick="max")
    with pytest.warns(UserWarning, match="leaves out the table STRESSESINSHEARPANELS"):
        assert read("von_mises", pick="max") == pytest.approx(24504.52)


def test_load_steps_are_increments(tmp_path):
    pages = [
        page("DISPLACEMENT VECTOR", nodes((1, t, 0, 0)), above=f"      LOAD STEP =  {t:.5E}\n")
        for t in (0.5, 1)
    ]
    read = printed(tmp_path, *pages, solution=106)
    assert (
        read("displacement", "x", increment="all", pick="all") == [0.5, 1] and read("displacement", "x") == 1
    )


@pytest.mark.parametrize(
    "grids",
    [
        "GRID    2               0.      0.      0.      5\n",
        "grid,2,,0.,0.,0.,5\nGRID,1\n",
        f"GRID*   2{'0.':>33}{'0.':>16}\n*       0.              5\n",
        "GRDSET,,,,,,5\nGRID,1,,0.,0.,0.,0\nGRID,2\n",
        "INCLUDE 'mesh.inc'\n",
    ],
)
def test_the_deck_tells_the_axes_of_nodes(grids, tmp_path):
    (tmp_path / "mesh.inc").write_text("GRID,2,,0.,0.,0.,5\n")
    read = printed(tmp_path, MOVED, grids=grids)
    assert read("displacement", "y", node=1) == 2
    with pytest.raises(ValueError, match="node 2 has axes of its own"):
        read("displacement", "y", node=2)


def test_without_a_deck_the_axes_are_in_doubt(tmp_path):
    with pytest.warns(UserWarning, match="no deck is at hand"):
        assert printed(tmp_path, MOVED, grids="")("displacement", "y", node=2) == 5


@pytest.mark.parametrize(
    ("pages", "message"),
    [
        ([MOVED, " *** USER FATAL MESSAGE 9050 (SEKRRS)\n     RUN TERMINATED\n"], "gave up.*9050"),
        ([MOVED, " ^^^ SYSTEM FATAL MESSAGE 4276\n"], "gave up"),
        ([MOVED, MOVED], "a node twice"),
        ([MOVED.replace("   0.000000E+00\n", "\n")], "layout"),
        ([page("COMPLEX DISPLACEMENT VECTOR", nodes((1, 1, 2, 3)))], "complex"),
        ([page("DISPLACEMENT VECTOR", "   1.0E-01  G  1.0 0.0", above="      POINT-ID =   1\n")], "SORT1"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(pages, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        printed(tmp_path, *pages)("displacement", "x", pick="max")


def test_a_file_without_its_end_is_refused(tmp_path):
    with pytest.raises(ValueError, match="cut short"):
        printed(tmp_path, MOVED, end="")("displacement", "x", pick="max")


@pytest.mark.parametrize(
    ("solution", "quantity", "value"), [(103, "frequency", 0.5), (105, "buckling_factor", 9)]
)
def test_the_solution_says_what_an_eigenvalue_is(solution, quantity, value, tmp_path):
    table = "\n".join(
        f"{k:9}{k:10}        9.000000E+00   3.000000E+00   5.000000E-01   1.0   9.0" for k in (1, 2)
    )
    reactions = page(
        "FORCES OF SINGLE-POINT CONSTRAINT", nodes((1, 1, 2, 3)), 0, "      EIGENVALUE =  9.000000E+00\n"
    )
    read = printed(tmp_path, page("REAL EIGENVALUES", table, 0), reactions, solution=solution)
    assert read(quantity, mode=2) == value
    with pytest.raises(ValueError, match="cannot be told apart"):
        read("reaction", "x", mode=1)
