"""A quantity from LS-DYNA's d3plot files, read by lasso-python."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from surrel.errors import suggest
from surrel.models.readers.base import LOG, needs
from surrel.models.readers.blocks import Block, Results, Rows, State
from surrel.models.readers.fatal import refuse_fatal, refuse_unfinished, text_of
from surrel.models.readers.structural import StructuralReader

_ELEMENTS = ("solid", "tshell", "shell")
_ARRAYS = {
    "displacement": "node_displacement", "velocity": "node_velocity", "stress": "element_{}_stress",
    "plastic_strain": "element_{}_effective_plastic_strain",
}  # fmt: skip
# Each file ends in this number, and is filled up with zeros.
_END_MARK, _TAIL_BYTES = -999999.0, 1 << 16
_ENDED = "N o r m a l +t e r m i n a t i o n"
Arrays = Mapping[str, Any]


class LsDyna(StructuralReader):
    """Reads a response from LS-DYNA's ``d3plot`` files. It needs the extra ``ls-dyna``.

    Parameters
    ----------
    file : str
        The name of the first file in the run folder, such as ``"d3plot"``.
    quantity : str
        "displacement", "velocity", "stress", "von_mises", "principal_stress" or "plastic_strain". Stresses
        are those of solids and shells, at each point that is written. Deleted elements are left out.
    component : str, optional
        As for `CalculiX`.
    step : int or "all", optional
        There is only step 1.
    increment : int or "all", optional
        The number of a state, from 1. By default the last, so give "all" for a peak over time.
    set : str or int, optional
        The number or the title of a part.
    node, element : int, optional
        The number of one node; or, for a stress or strain, of one element.
    mode : int, optional
        These files have no modes.
    pick : {"max", "min", "absmax", "sum", "mean", "first", "last", "all"}, optional
        What to make of several values; "all" gives them as an array. Without it there must be just one.

    Returns
    -------
    float or list of float
        The response, when the reader is called with the path of a run folder.

    Examples
    --------
    >>> import surrel as sr
    >>> peak = sr.LsDyna("d3plot", "displacement", "z", node=7, increment="all", pick="absmax")
    >>> peak.file
    'd3plot'
    """

    _REQUESTS: ClassVar = dict.fromkeys(_ARRAYS, "*DATABASE_BINARY_D3PLOT, with that output not switched off")
    _needs_every_member = False

    def __post_init__(self) -> None:
        super().__post_init__()
        needs("lasso", "LS-DYNA's results", "ls-dyna")

    def _results(self, path: Path) -> Results:
        from lasso.dyna import D3plot

        self._refuse_unfinished(path)
        names = [_ARRAYS[self._stored].format(kind) for kind in _ELEMENTS]
        alive = [f"element_{kind}_is_alive" for kind in _ELEMENTS]
        plot = D3plot(str(path), state_array_filter=["timesteps", *names, *alive], buffered_reading=True)
        if plot.header.filetype.name not in ("D3PLOT", "D3PART"):
            raise ValueError(f"{self.file} is a {plot.header.filetype.name.lower()} file, and no d3plot")
        arrays = plot.arrays
        part = self._part(arrays) if self.set else None
        if self.element and sum(self.element in _kept(arrays, kind, part)[0] for kind in _ELEMENTS) > 1:
            raise ValueError(f"a solid and a shell both have the number {self.element}. Give the part as set")
        unread = ["beams"] if len(arrays.get("element_beam_ids", ())) else []
        return Results([*self._blocks(arrays, part)], partial(_members, arrays, part), unread)

    def _doubts(
        self, used: Sequence[Block], offered: Sequence[Block], results: Results, path: Path
    ) -> list[str]:
        doubts = super()._doubts(used, offered, results, path)
        if not any(re.search(_ENDED, text_of(log)) for log in _logs(path)):
            doubts.append(f"may be from a job that has not ended. Keep its messag file beside {self.file}")
        return doubts

    def _refuse_unfinished(self, path: Path) -> None:
        for log in _logs(path):
            refuse_fatal("LS-DYNA", log.name, text_of(log), r" *E r r o r +t e r m i n a t i o n")
        for log in filter(Path.is_file, _logs(path)[:2]):
            refuse_unfinished(log.name, text_of(log), _ENDED)
        numbered = (
            re.fullmatch(re.escape(path.name) + r"(\d+)", each.name) for each in path.parent.iterdir()
        )
        family = dict(sorted((int(found[1]), path.with_name(found[0])) for found in numbered if found))
        if missing := {*range(1, len(family) + 1)} - {*family}:
            raise ValueError(f"{self.file}{min(missing):02} is missing")
        members = [*family.values()] or [path]
        full = max(member.stat().st_size for member in members)
        for member in members:
            may_run_on = member != members[-1] and member.stat().st_size == full  # a state may span files
            if not may_run_on and not _has_its_end(member):
                raise ValueError(f"{member.name} is cut short")

    def _part(self, arrays: Arrays) -> int:
        """Its place among the parts."""
        numbers = [str(number) for number in arrays.get("part_ids", ())]
        titled = zip(arrays.get("part_titles_ids", ()), arrays.get("part_titles", ()), strict=False)
        titles = [(title.decode("latin-1").strip(), str(number)) for number, title in titled]
        found = [n for title, n in titles if title.upper() == str(self.set).upper()] or [str(self.set)]
        if len(found) > 1 or found[0] not in numbers:
            choices = suggest(self.set, [*numbers, *(title for title, _ in titles if title)])
            raise ValueError(f"{self.file} has no single part {self.set}. {choices}".rstrip(". "))
        return numbers.index(found[0])

    def _blocks(self, arrays: Arrays, part: int | None) -> Iterator[Block]:
        name = _ARRAYS[self._stored]
        for place, time in enumerate(arrays.get("timesteps", ())):
            state = State(float(time), 1, place + 1)
            if name in arrays:
                yield Block(self._stored, state, partial(_of_nodes, arrays, name, place))
            for kind in _ELEMENTS:
                if "{}" in name and name.format(kind) in arrays:
                    yield Block(
                        self._stored, state, partial(_of_elements, arrays, name, kind, part, place), "element"
                    )


def _logs(path: Path) -> list[Path]:
    """The two message files first."""
    stem = path.name.removesuffix("d3plot")  # a job's name comes first
    return [*(path.with_name(stem + name) for name in ("messag", "mes0000", "d3hsp")), path.parent / LOG]


def _has_its_end(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        tail = file.read().rstrip(b"\0")
    marks = (np.array(_END_MARK, kind).tobytes().rstrip(b"\0") for kind in ("<f4", "<f8", ">f4", ">f8"))
    return tail.endswith(tuple(marks))


def _kept(arrays: Arrays, kind: str, part: int | None) -> tuple[Any, Any]:
    """The numbers of a part's elements of one kind, and their places."""
    parts = np.asarray(arrays.get(f"element_{kind}_part_indexes", ()))
    places = np.flatnonzero(np.ones(len(parts)) if part is None else parts == part)
    return np.asarray(arrays.get(f"element_{kind}_ids", np.arange(1, len(parts) + 1)))[places], places


def _node_numbers(arrays: Arrays) -> Any:
    return arrays.get("node_ids", np.arange(1, len(arrays["node_coordinates"]) + 1))


def _members(arrays: Arrays, part: int | None, name: str, of: str) -> set[int]:
    members = set[int]()
    for kind in (*_ELEMENTS, "beam"):
        numbers, places = _kept(arrays, kind, part)
        if of == "node" and len(places):  # a beam's further nodes only turn it
            nodes = arrays[f"element_{kind}_node_indexes"][places, : 2 if kind == "beam" else None]
            numbers = _node_numbers(arrays)[nodes.ravel()]
        members.update(numbers.tolist())
    return members


def _of_nodes(arrays: Arrays, name: str, place: int) -> Rows:
    """What the library calls a displacement is the position."""
    origin = arrays["node_coordinates"] if name == "node_displacement" else 0
    return _node_numbers(arrays), arrays[name][place].astype(float) - origin


def _of_elements(arrays: Arrays, name: str, kind: str, part: int | None, place: int) -> Rows:
    numbers, places = _kept(arrays, kind, part)
    if (alive := arrays.get(f"element_{kind}_is_alive")) is not None:
        numbers, places = (each[alive[place, places] != 0] for each in (numbers, places))
    values = arrays[name.format(kind)][place, places].astype(float)
    rows = values.reshape(-1, 6)[:, [0, 1, 2, 3, 5, 4]] if name.endswith("stress") else values.reshape(-1, 1)
    return np.repeat(numbers, len(rows) // max(len(numbers), 1)), rows
