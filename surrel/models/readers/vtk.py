"""A field of a mesh in one of VTK's formats, read by PyVista."""

import re
import threading
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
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
    needs,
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
# VTK has one channel for the messages of all its readers.
_ONE_AT_A_TIME = threading.Lock()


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
        needs("pyvista", "VTK files", "vtk")
        check_pick(self.pick, optional=True)
        check_whole(index=self.index, component=None if isinstance(self.component, str) else self.component)
        if isinstance(self.component, str):
            check_choice("component", self.component, _NAMES)
        if self.at is not None and (np.shape(self.at) not in ((2,), (3,)) or self.index is not None):
            raise InputError("at must be two or three coordinates, and does not go with index.")

    def read(self, folder: Path) -> Reading:
        mesh, when = self._mesh(path := output_path(folder, self.file))
        places = [kind for kind in ("point", "cell") if self.field in getattr(mesh, f"{kind}_data")]
        if not places:
            raise ValueError(
                f"{self.file} has no field '{self.field}'. {suggest(self.field, mesh.array_names)}"
            )
        if len(places) > 1:
            raise ValueError(f"{self.file} has '{self.field}' both on its points and on its cells")
        data = getattr(mesh, f"{places[0]}_data")
        rows, names = np.asarray(data[self.field], dtype=float), _component_names(data.GetArray(self.field))
        if self.at is not None:
            rows = self._interpolated(mesh)
        elif self.index is not None:
            if self.index >= len(rows):
                raise ValueError(f"{self.file} has only {len(rows)} {places[0]}s")
            rows = rows[[self.index]]
        values = self._component(rows.reshape(len(rows), -1), names)
        value, place = picked(values, self.pick, "at, index, or "), place_of(values, self.pick)
        where = f"{self.pick} of {len(values)} values" + (
            "" if place is None else f", at {places[0]} {place}"
        )
        if self.at is not None or self.index is not None:
            where = f"at {list(self.at)}" if self.at is not None else f"at {places[0]} {self.index}"
        return Reading(
            value, [f"{self.file}: {self.field} on {places[0]}s{when}", where], self._doubt_of_the_end(path)
        )

    def _mesh(self, path: Path) -> tuple[Any, str]:
        import pyvista

        reader, when = pyvista.get_reader(str(path)), ""
        if times := list(getattr(reader, "time_values", ())):
            reader.set_active_time_value(times[-1])
            when = f", at the last of {len(times)} times, {times[-1]:g}"
        # The reader of legacy files only complains of one that is cut short, and fills it with anything.
        with _ONE_AT_A_TIME, pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
            mesh = reader.read()
        if any(
            re.search(r"error reading|premature|cannot read|unexpected", str(e), re.I) for e in caught.events
        ):
            raise ValueError(f"{self.file} is cut short or damaged")
        if isinstance(mesh, pyvista.MultiBlock):
            mesh = mesh.combine()
        if not mesh.n_points:
            raise ValueError(f"{self.file} is empty or damaged")
        return mesh, when

    def _doubt_of_the_end(self, path: Path) -> str | None:
        """A legacy text file that is cut within its last number still reads."""
        if path.suffix.lower() != ".vtk":
            return None
        with path.open("rb") as file:
            head, _, last = file.read(300), file.seek(-1, 2), file.read()
        if last.isspace() or b"ASCII" not in head:
            return None
        if re.search(b"vtk output|meshio", head):  # these always end the line
            raise ValueError(f"{self.file} is cut short")
        return f"is from {self.file}, whose last line has no end, and so may be cut short"

    def _interpolated(self, mesh: Any) -> Array:
        import pyvista

        assert self.at is not None
        probe = pyvista.PolyData(np.array([[*self.at, 0.0][:3]], dtype=float)).sample(mesh)
        if not probe["vtkValidPointMask"][0]:
            raise ValueError(f"{list(self.at)} lies outside the mesh in {self.file}")
        return np.asarray(probe[self.field], dtype=float)

    def _component(self, rows: Array, names: list[str]) -> Array:
        count = rows.shape[1]
        if count == 1 and self.component is None:
            return rows[:, 0]
        if isinstance(self.component, int) and self.component < count:
            return rows[:, self.component]
        if (place := _place(str(self.component), names)) is not None:
            return rows[:, place]
        if self.component == "magnitude" and count <= 3:
            return np.linalg.norm(rows, axis=1)
        if self.component == "von_mises" and None not in (
            places := [_place(n, names) for n in _COMPONENTS[6]]
        ):
            return von_mises(rows[:, np.array(places)])
        choices = ", ".join(names) or "a position from 0"
        raise ValueError(
            f"'{self.field}' in {self.file} has {count} components. Give one as component: {choices}"
        )


def _component_names(array: Any) -> list[str]:
    """The file's own, such as XY, S12 or sigma_xy; and only if it has none, those of VTK's usual order."""
    count = array.GetNumberOfComponents()
    stated = [(array.GetComponentName(k) or "").lower() for k in range(count)]
    if stated in ([""] * count, [str(k) for k in range(count)]):
        return _COMPONENTS.get(count, [])
    axes = [name.translate(str.maketrans("123", "xyz"))[-1 if count <= 3 else -2 :] for name in stated]
    return axes if len({*axes} & {*_NAMES}) == count else []


def _place(component: str, names: list[str]) -> int | None:
    """A symmetric tensor may call xz zx."""
    return next((names.index(name) for name in (component, component[::-1]) if name in names), None)
