"""On the modal analysis of a beam that ansys-mapdl-reader ships."""

import shutil

import numpy as np
import pytest

import surrel as sr

pytestmark = pytest.mark.filterwarnings("ignore::Warning:ansys")


@pytest.fixture
def read(tmp_path):
    from ansys.mapdl.reader.examples import rstfile

    shutil.copy(rstfile, tmp_path / "job.rst")
    return lambda *what, **where: sr.Ansys("job.rst", *what, **where)(tmp_path)


def test_values_are_the_librarys(read, tmp_path):
    from ansys.mapdl.reader import read_binary

    result = read_binary(tmp_path / "job.rst")
    assert read("frequency", pick="all")[::2] == pytest.approx([7366.495, 11504.895, 17285.705])
    nodes, moved = result.nodal_solution(2)
    assert read("displacement", "y", node=int(nodes[40]), mode=3) == moved[40, 1]
    principal, stress = result.principal_nodal_stress(0)[1], result.nodal_stress(0)[1]
    assert read("von_mises", mode=1, pick="max") == pytest.approx(np.nanmax(principal[:, 4]), rel=1e-6)
    assert read("principal_stress", "min", mode=1, pick="min") == pytest.approx(
        np.nanmin(principal[:, 2]), rel=1e-6
    )
    assert read("stress", "yz", mode=1, node=1) == stress[0, 4]
    with pytest.raises(ValueError, match="Only corner nodes"):
        read("von_mises", mode=1, node=int(nodes[np.isnan(stress[:, 0])][0]))
    with pytest.raises(ValueError, match="no displacement for a load"):
        read("displacement", "x", node=1)


@pytest.mark.parametrize("length", [0, 300, 500_000, 900_000])
def test_a_file_that_is_cut_short_is_refused(length, read, tmp_path):
    (tmp_path / "job.rst").write_bytes((tmp_path / "job.rst").read_bytes()[:length])
    with pytest.raises(ValueError, match="cut short"):
        read("frequency", mode=1)


def test_an_error_fails_the_run_and_a_warning_does_not(read, tmp_path):
    (tmp_path / "job.err").write_text(" *** WARNING ***     CP = 1\n Shape testing\n")
    assert read("frequency", mode=1) > 0
    (tmp_path / "job0.err").write_text(" *** ERROR ***     CP = 1\n Solution not converged\n")
    with pytest.raises(ValueError, match=r"Ansys gave up.*not converged"):
        read("frequency", mode=1)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr("surrel.models.readers.base.find_spec", lambda name: None)
    with pytest.raises(sr.InputError, match="extra 'ansys'"):
        sr.Ansys("job.rst", "frequency")
