"""The readers on the output of CalculiX's own test decks, from Debian's calculix-ccx-test.

The .frd file is compared with another library's reading, and the .dat file with a plain search of its text.
Where both hold a step or a mode, they must agree with each other.
"""

import gzip
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import surrel as sr
from tests.models.solvers import require_calculix

SUITE = Path("/usr/share/doc/calculix-ccx-test/examples/test")
# Solids, shells, beams, springs and plane elements; plasticity, creep, rubber and contact; heat, sound,
# buckling, frequencies and dynamics.
DECKS = """
achtelc achtelg achtelp acou3 aniso ax6 axial beam10p beam20t beam8b beam8f beam8p beamb beamcom beamd
beamdy1 beamdy5 beamf beamft beamhf beammr beamnh beamnlp beamp2stage beampiso beampkin beampl beampo1 beamt
boxprofile c3d15 c3d6 contact1 contact5 cubespring dashpot1 planestrain planestress punch1 resstress1 ring1
rot1 sc123creep segment1 shell3 shellbeam solidshell1 spring3 swing
"""
TABLES = {
    "displacements": ("displacement", "y", 2),
    "forces": ("reaction", "z", 3),
    "temperatures": ("temperature", None, 1),
    "stresses": ("stress", "xz", 6),
    "strains": ("strain", "yy", 3),
    "equivalent plastic strain": ("plastic_strain", None, 2),
}
FIELDS = {"DISP": ("displacement", "y", 1), "FORC": ("reaction", "z", 2), "STRESS": ("stress", "xz", 5)}
FIELDS |= {"STRESS_Mises": ("von_mises", None, 0), "NDTEMP": ("temperature", None, 0)}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=DECKS.split())
def job(request, tmp_path_factory):
    require_calculix()
    if not SUITE.is_dir() and not os.environ.get("SURREL_REQUIRE_TOOLS"):
        pytest.skip("calculix-ccx-test is not installed")
    plain, folder = SUITE / f"{request.param}.inp", tmp_path_factory.mktemp(request.param)
    deck = plain.read_bytes() if plain.exists() else gzip.decompress(Path(f"{plain}.gz").read_bytes())
    fields = b"*NODE FILE, OUTPUT=2D\nU, RF, NT\n*EL FILE\nS\n*END STEP"
    (folder / "job.inp").write_bytes(re.sub(rb"(?im)^\*END ?STEP", fields, deck))
    subprocess.run(["ccx", "job"], cwd=folder, check=True, capture_output=True)
    return folder


def read(job, suffix, *arguments, **options):
    return np.array(sr.CalculiX(f"job.{suffix}", *arguments, pick="all", **options)(job))


def last_mode(text):
    modes = re.findall(r"E I G E N V A L U E +N U M B E R +(\d+)", text)
    return int(modes[-1]) if modes else None


def compare_the_last_tables(job):
    text, compared = (job / "job.dat").read_text(), 0
    for title, (quantity, component, column) in TABLES.items():
        tables = list(re.finditer(rf"\n {title} ?\(?.*for set (\S+) and time +(\S+)\n\n((?:.+\n)+)", text))
        if tables:
            name, time, rows = tables[-1].groups()
            since = re.split(
                r"for set \S+ and time +(?!\s|" + re.escape(time) + ")", text[: tables[-1].start()]
            )[-1]
            expected = [
                float(re.sub(r"(?<=\d)(?=-\d)", "E", row.split()[column])) for row in rows.splitlines()
            ]
            assert read(job, "dat", quantity, component, set=name, mode=last_mode(since)).tolist() == expected
            compared += 1
    return compared


def compare_with_another_library(job):
    reader = pytest.importorskip("pyvista_frd").FRDReader(job / "job.frd")
    text = (job / "job.frd").read_text()
    modes = re.findall(r"1PMODE +(\d+)", text[text.rindex("1PSTEP") :])
    reader.set_active_time_value(float(re.findall(r"100CL.{5}(.{12})", text)[-1]))
    mesh, mode = reader.read(), int(modes[0]) if modes else None
    if "B U C K L I N G" in (job / "job.dat").read_text():
        mode = len(read(job, "dat", "buckling_factor"))
    present = [name for name in FIELDS if name in mesh.point_data]
    for name in present:
        quantity, component, column = FIELDS[name]
        expected = mesh[name].reshape(mesh.n_points, -1)[:, column]
        found = read(job, "frd", quantity, component, mode=mode)
        assert [found.min(), found.max(), found.sum()] == pytest.approx(
            [expected.min(), expected.max(), expected.sum()], abs=1e-5 * np.abs(expected).sum()
        )
    return len(present)


def compare_the_files_at_each_step(job):
    deck, compared = (job / "job.inp").read_text(encoding="latin-1"), 0
    for step, cards in enumerate(re.split(r"(?im)^\*STEP", deck)[1:], 1):
        for keyword, quantity in (("FREQUENCY", "frequency"), ("BUCKLE", "buckling_factor")):
            if re.search(rf"(?im)^\*{keyword}", cards):
                dat, frd = (read(job, suffix, quantity, step=step) for suffix in ("dat", "frd"))
                assert dat == pytest.approx(frd, rel=1e-5)
                compared += 1
        printed = re.search(r"(?im)^\*NODE ?PRINT.*NSET=(\w+).*\n(.*,)? *U\b", cards)
        if printed and re.search(r"(?im)^\*(STATIC|DYNAMIC|VISCO|MODAL|COUPLED)", cards):
            dat, frd = (
                read(job, suffix, "displacement", "magnitude", set=printed[1], step=step)
                for suffix in ("dat", "frd")
            )
            assert np.sort(dat) == pytest.approx(np.sort(frd), abs=1e-4 * dat.max())
            compared += 1
    return compared


def test_each_deck(job):
    assert compare_with_another_library(job)
    assert compare_the_last_tables(job) + compare_the_files_at_each_step(job)
