"""A quantity from the result file of Ansys Mechanical APDL, read by ansys-mapdl-reader."""

import threading
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from surrel.errors import suggest
from surrel.models.readers.base import LOG, Reading, needs
from surrel.models.readers.blocks import VECTOR, Block, Results, Rows, State, as_they_are
from surrel.models.readers.fatal import refuse_fatal, text_of
from surrel.models.readers.structural import StructuralReader

# By the kind of analysis.
_EIGENVALUES, _HARMONIC = {1: "buckling_factor", 2: "frequency"}, 3
# Where the result header gives the length of the file in words, in a low and a high half.
_LENGTH_AT = 127
# Elements that only carry loads or contact, and masses.
_WITHOUT_STRESS = {21, 153, 154, 156, 169, 170, 171, 172, 173, 174, 175, 176, 177, 200}
_CONTINUA = {2, 42, 45, 65, 82, 92, 95, 182, 183, 185, 186, 187, 223, 226, 227, 285}
# Its warnings concern its own use of PyVista, and the filters for them are shared among threads.
_ONE_AT_A_TIME = threading.Lock()


class Ansys(StructuralReader):
    """Reads a response from an Ansys ``.rst`` file. It needs the extra ``ansys``.

    Parameters
    ----------
    file : str
        Its name in the run folder.
    quantity : str
        "displacement", "reaction", "stress", "von_mises", "principal_stress", "frequency" or
        "buckling_factor". Stresses are those of solids, averaged at the corner nodes.
    component : str, optional
        As for `CalculiX`.
    step : int or "all", optional
        The load step, from 1. By default, the last.
    increment : int or "all", optional
        The substep, from 1. By default, the last of each step; "all" gives a history.
    set : str, optional
        The name of a component of nodes.
    node, element : int, optional
        The number of one node. Nothing is given by element.
    mode : int, optional
        From 1, for a frequency or a buckling factor. With another quantity it reads that mode's shape.
    pick : {"max", "min", "absmax", "sum", "mean", "first", "last", "all"}, optional
        What to make of several values; "all" gives them as an array. Without it there must be just one.

    Returns
    -------
    float or list of float
        The response, when the reader is called with the path of a run folder.

    Examples
    --------
    >>> import pathlib, shutil, surrel as sr
    >>> from ansys.mapdl.reader.examples import rstfile
    >>> _ = shutil.copy(rstfile, "beam.rst")
    >>> round(sr.Ansys("beam.rst", "frequency", mode=1)(pathlib.Path()), 1)
    7366.5
    """

    _SUFFIXES = (".rst",)
    _REQUESTS: ClassVar = {
        "displacement": "OUTRES,NSOL", "reaction": "OUTRES,RSOL", "stress": "OUTRES,STRS",
        "frequency": "ANTYPE,MODAL and MXPAND", "buckling_factor": "ANTYPE,BUCKLE and MXPAND",
    }  # fmt: skip
    _MISSING_NODES = ". Only corner nodes have stresses, and only supports have reactions"
    _has_nodal_stresses = True

    def __post_init__(self) -> None:
        super().__post_init__()
        needs("ansys.mapdl.reader", "Ansys's results", "ansys")

    @property
    def _needs_every_member(self) -> bool:
        return self.quantity == "displacement"

    def read(self, folder: Path) -> Reading:
        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
            return super().read(folder)

    def _results(self, path: Path) -> Results:
        from ansys.mapdl.reader import read_binary

        for log in [path.parent / LOG, *path.parent.glob(f"{path.stem}*.err"), *path.parent.glob("*.out")]:
            refuse_fatal("Ansys", log.name, text_of(log), r" *\*\*\* (?:ERROR|FATAL) \*\*\*")
        # The library reads past the end of a file without a word.
        words = np.fromfile(path, "<u4", _LENGTH_AT + 2).tolist()
        if len(words) < _LENGTH_AT + 2 or path.stat().st_size < 4 * (words[-2] + (words[-1] << 32)):
            raise ValueError(f"{self.file} is cut short")
        result = read_binary(str(path))
        if result._resultheader["nSector"] > 1:
            raise ValueError(f"{self.file} is of a cyclic model, which this reader does not take")

        def members(name: str, of: str) -> list[int]:
            components = {own.strip().upper(): nodes for own, nodes in result.mesh.node_components.items()}
            if name.upper() not in components:
                raise ValueError(
                    f"{self.file} has no component {name}. {suggest(name, components)}".rstrip(". ")
                )
            return components[name.upper()].tolist()

        others = {*result.mesh.etype.tolist()} - _CONTINUA - _WITHOUT_STRESS
        if others and self._stored == "stress":
            raise ValueError(
                f"{self.file} has elements of type {min(others)}. Of shells and beams this reader would miss "
                "a face or a fibre, so let Ansys print their stresses"
            )
        return Results([*self._blocks(result)], members)

    def _blocks(self, result: Any) -> Iterator[Block]:
        header = result._resultheader
        kind = "complex" if header["kan"] == _HARMONIC or header["cpxrst"] else "solution"
        eigenvalue, steps = _EIGENVALUES.get(header["kan"]), header["ls_table"][: result.nsets]
        for step in np.unique(steps[:, 0]).tolist() if eigenvalue else []:
            own = steps[:, 0] == step
            rows = as_they_are(steps[own, 1], result.time_values[own, None])
            yield Block(str(eigenvalue), State(step=step, kind=kind), rows, "mode")
        turned = partial(_turned_nodes, result)
        for place, ((step, substep, _), time) in enumerate(
            zip(steps.tolist(), result.time_values, strict=True)
        ):
            state = State(
                time, step, None if eigenvalue else substep, substep if eigenvalue else None, kind=kind
            )
            solution = result._result_solution_header(place)
            freedoms = [int(freedom) for freedom in solution["DOFS"]]
            axes = tuple(name for k, name in enumerate(VECTOR, 1) if k in freedoms)
            columns = [freedoms.index(VECTOR.index(name) + 1) for name in axes]
            if solution["ptrNSL"] and axes:
                rows = partial(_displacements, result, place, columns, not self._wants_global_axes)
                yield Block("displacement", state, rows, components=axes)
            if solution["nrf"] and axes:
                rows = partial(_reactions, result, place, columns)
                yield Block("reaction", state, rows, components=axes, turned=turned)
            if solution["ptrESL"] and result.available_results["ENS"]:
                yield Block("stress", state, partial(_stresses, result, place))


def _turned_nodes(result: Any) -> list[int]:
    return result.mesh.nnum[np.any(result.mesh.node_angles, axis=1)].tolist()


def _given(nodes: Any, values: Any) -> Rows:
    """The library has a row of NaN for a node that has no result."""
    given = ~np.isnan(values).all(axis=1)
    return np.asarray(nodes)[given], np.asarray(values, dtype=float)[given]


def _displacements(result: Any, place: int, columns: list[int], in_own_axes: bool) -> Rows:
    nodes, values = result.nodal_solution(place, in_nodal_coord_sys=in_own_axes)
    return _given(nodes, values[:, columns])


def _reactions(result: Any, place: int, columns: list[int]) -> Rows:
    forces, nodes, freedoms = result.nodal_reaction_forces(place)
    labels, rows = np.unique(nodes[: len(forces)], return_inverse=True)
    values = np.zeros((len(labels), max(*columns, *freedoms) + 1))
    values[rows, freedoms[: len(forces)] - 1] = forces
    return labels, values[:, columns]


def _stresses(result: Any, place: int) -> Rows:
    nodes, values = result.nodal_stress(place)
    return _given(nodes, values[:, [0, 1, 2, 3, 5, 4]])  # yz comes before xz
