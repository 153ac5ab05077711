import numpy as np
import pytest

import surrel as sr

pyvista = pytest.importorskip("pyvista")


@pytest.fixture(params=["vtu", "vtk"])
def read(request, tmp_path):
    mesh = pyvista.ImageData(dimensions=(4, 2, 2)).cast_to_unstructured_grid()
    mesh.point_data["u"] = mesh.points * [0.5, -2, 0]
    mesh.cell_data["stress"] = np.outer([1, 3, 2], [0, 0, 0, 0, 10, 0])
    mesh.cell_data["full"] = np.outer([1, 3, 2], [5, 0, 0, 0, 0, 0, 0, 0, 0])
    mesh.save(tmp_path / f"bar.{request.param}")
    return lambda *arguments, **options: sr.Vtk(f"bar.{request.param}", *arguments, **options)(tmp_path)


def test_components_places_and_picks(read):
    assert read("u", "x", at=[2.5, 0.5, 0.5]) == pytest.approx(1.25)
    assert read("u", "magnitude", pick="max") == pytest.approx(2.5)
    assert read("u", 1, pick="absmax") == 2
    assert read("stress", "yz", pick="all") == [10, 30, 20]
    assert read("stress", "von_mises", index=1) == pytest.approx(30 * 3**0.5)
    assert read("full", "von_mises", pick="max") == pytest.approx(15)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (["stres"], {}, "Did you mean 'stress'"),
        (["u"], {"pick": "max"}, "has 3 components"),
        (["u", "x"], {}, "16 values"),
        (["u", "x"], {"at": [9, 0, 0]}, "outside the mesh"),
        (["stress", "xx"], {"index": 3}, "only 3 cells"),
    ],
)
def test_what_is_not_there_is_refused(read, arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(*arguments, **options)


def test_a_series_is_read_at_its_last_time(tmp_path):
    for step in (1, 2):
        mesh = pyvista.ImageData(dimensions=(2, 2, 2))
        mesh["T"] = np.full(8, 10.0 * step)
        mesh.save(tmp_path / f"{step}.vti")
    entries = "".join(f'<DataSet timestep="{step}" file="{step}.vti"/>' for step in (1, 2))
    (tmp_path / "all.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>'
    )
    assert sr.Vtk("all.pvd", "T", pick="max")(tmp_path) == 20


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
@pytest.mark.parametrize("names", ["XX YY ZZ YZ XZ XY", "S11 S22 S33 S23 S31 S12"])
def test_components_go_by_the_files_own_names(tmp_path, suffix, names):
    mesh = pyvista.ImageData(dimensions=(2, 2, 2)).cast_to_unstructured_grid()
    mesh.point_data["s"] = np.tile([1.0, 0, 0, 4, 5, 6], (8, 1))
    for place, name in enumerate(names.split()):
        mesh.point_data.GetArray("s").SetComponentName(place, name)
    mesh.save(tmp_path / f"cube.{suffix}")
    found = [sr.Vtk(f"cube.{suffix}", "s", c, pick="max")(tmp_path) for c in ("xy", "xz", "von_mises")]
    assert found == pytest.approx([6, 5, np.sqrt(1 + 3 * 77)])


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("lost", [3, 20, 60, 200])
def test_a_legacy_file_that_is_cut_short_is_refused(tmp_path, binary, lost):
    mesh, path = pyvista.ImageData(dimensions=(5, 5, 4)), tmp_path / "block.vtk"
    mesh["T"] = np.arange(100.0)
    mesh.save(path, binary=binary)
    assert sr.Vtk(path.name, "T", pick="max")(tmp_path) == 99
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(ValueError, match="cut short"):
        sr.Vtk(path.name, "T", pick="max")(tmp_path)
