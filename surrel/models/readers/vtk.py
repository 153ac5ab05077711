"""A field of a mesh in one of VTK's formats, read by PyVista."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.models.readers.base import (
    Reader,
    Reading,
    check_choice,
    check_pick,
    check_whole,
    output_path,
    picked,
    place_of,
    von_mises,
)

# By the number of components, in VTK's order.
_COMPONENTS = {
    2: ["x", "y"],
    3: ["x", "y", "z"],
    6: ["xx", "yy", "zz", "xy", "yz", "xz"],
    9: ["xx", "xy", "xz", "yx", "yy", "yz", "zx", "zy", "zz"],
}
_NAMES = [*_COMPONENTS[3], *_COMPONENTS[9], "magnitude", "von_mises"]


@dataclass(frozen=True)
class Vtk(Reader):
    """Reads a response from a mesh: ``.vtk``, ``.vtu``, ``.pvd`` and VTK's other formats.

    It needs the extra ``vtk``. Of a series in time, it reads the last.

    Parameters
    ----------
    file : str
        Its name in the run folder.
    field : str
        The name of the data on its points or cells.
    component : str or int, optional
        Of a vector, "x", "y", "z" or "magnitude". Of a tensor, "xx", "xy" and so on, or "von_mises". Or a
        position from 0.
    at : sequence of float, optional
        The coordinates of a place in the mesh, to which the field is interpolated.
    index : int, optional
        The position, from 0, of one point or cell.
    pick : {"max", "min", "absmax", "sum", "mean", "first", "last", "all"}, optional
        What to make of several values; "all" gives them as an array. Without it there must be just one.

    Returns
    -------
    float or list of float
        The response, when the reader is called with the path of a run folder.

    Examples
    --------
    >>> import pathlib, pyvista, surrel as sr
    >>> mesh = pyvista.ImageData(dimensions=(3, 2, 2))
    >>> mesh["u"] = 0.5 * mesh.points
    >>> mesh.save("block.vti")
    >>> sr.Vtk("block.vti", "u", "x", at=[1.5, 0.5, 0.5])(pathlib.Path())
    0.75
    """

    file: str
    field: str
    component: str | int | None = None
    _: KW_ONLY
    at: Sequence[float] | None = None
    index: int | None = None
    pick: str | None = None

    def __post_init__(self) -> None:
        if not find_spec("pyvista"):
            raise InputError("Reading VTK files needs PyVista: install surrel's extra 'vtk'.")
        check_pick(self.pick, optional=True)
        check_whole(index=self.index, component=None if isinstance(self.component, str) else self.component)
        if isinstance(self.component, str):
            check_choice("component", self.component, _NAMES)
        if self.at is not None and (np.shape(self.at) not in ((2,), (3,)) or self.index is not None):
            raise InputError("at must be two or three coordinates, and does not go with index.")

    def read(self, folder: Path) -> Reading:
        mesh, when = self._mesh(output_path(folder, self.file))
        places = [kind for kind in ("point", "cell") if self.field in getattr(mesh, f"{kind}_data")]
        if not places:
            raise ValueError(
                f"{self.file} has no field '{self.field}'. {suggest(self.field, mesh.array_names)}"
            )
        if len(places) > 1:
            raise ValueError(f"{self.file} has '{self.field}' both on its points and on its cells")
        rows = np.asarray(getattr(mesh, f"{places[0]}_data")[self.field], dtype=float)
        if self.at is not None:
            rows = self._interpolated(mesh)
        elif self.index is not None:
            if self.index >= len(rows):
                raise ValueError(f"{self.file} has only {len(rows)} {places[0]}s")
            rows = rows[[self.index]]
        values = self._component(rows.reshape(len(rows), -1))
        value, place = picked(values, self.pick, "at, index, or "), place_of(values, self.pick)
        where = f"{self.pick} of {len(values)} values" + (
            "" if place is None else f", at {places[0]} {place}"
        )
        if self.at is not None or self.index is not None:
            where = f"at {list(self.at)}" if self.at is not None else f"at {places[0]} {self.index}"
        return Reading(value, [f"{self.file}: {self.field} on {places[0]}s{when}", where])

    def _mesh(self, path: Path) -> tuple[Any, str]:
        import pyvista

        reader, when = pyvista.get_reader(str(path)), ""
        if times := list(getattr(reader, "time_values", ())):
            reader.set_active_time_value(times[-1])
            when = f", at the last of {len(times)} times, {times[-1]:g}"
        mesh = reader.read()
        if isinstance(mesh, pyvista.MultiBlock):
            mesh = mesh.combine()
        if not mesh.n_points:
            raise ValueError(f"{self.file} is empty or damaged")
        return mesh, when

    def _interpolated(self, mesh: Any) -> Array:
        import pyvista

        assert self.at is not None
        probe = pyvista.PolyData(np.array([[*self.at, 0.0][:3]], dtype=float)).sample(mesh)
        if not probe["vtkValidPointMask"][0]:
            raise ValueError(f"{list(self.at)} lies outside the mesh in {self.file}")
        return np.asarray(probe[self.field], dtype=float)

    def _component(self, rows: Array) -> Array:
        count = rows.shape[1]
        names = _COMPONENTS.get(count, [])
        if count == 1 and self.component is None:
            return rows[:, 0]
        if isinstance(self.component, int) and self.component < count:
            return rows[:, self.component]
        if self.component in names:
            return rows[:, names.index(str(self.component))]
        if self.component == "magnitude" and count <= 3:
            return np.linalg.norm(rows, axis=1)
        if self.component == "von_mises" and count in (6, 9):
            return von_mises(rows[:, [names.index(name) for name in _COMPONENTS[6]]])
        choices = ", ".join(names) or "a position from 0"
        raise ValueError(
            f"'{self.field}' in {self.file} has {count} components. Give one as component: {choices}"
        )
