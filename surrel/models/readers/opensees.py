"""The files that OpenSees's recorders write: plain, CSV or XML; histories or envelopes."""

import re
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError, listed
from surrel.inputs.sets.uncertain import is_number
from surrel.models.readers.base import Reader, Reading, check_pick, check_whole, picked, place_of, read_output

# By a pattern, as a script that ends without `wipe` leaves the XML unclosed.
_TAG = re.compile(r'<\w*Output[^>]*?(?P<of>node|ele)Tag="(?P<tag>\d+)"|<ResponseType>(?P<response>[^<]*)<')
# Recorders write six digits.
_SAME_TIME = 1e-5


class _Heading(NamedTuple):
    node: int | None = None
    element: int | None = None
    response: str | None = None

    def __str__(self) -> str:
        return " ".join(f"{name} {value}" for name, value in self._asdict().items() if value is not None)


@dataclass(frozen=True)
class OpenSees(Reader):
    """Reads a response from the file of an OpenSees recorder.

    A recorder with ``-xml`` names its columns. One with ``-file`` or ``-csv`` does not, so say whether it
    has ``-time``, and choose by position. An envelope is told by its three rows.

    Parameters
    ----------
    file : str
        Its name in the run folder.
    column : int, optional
        The position from 0, not counting times. By default, all that the other arguments allow.
    node, element : int, optional
        A tag, in an XML file.
    response : str, optional
        A ``ResponseType`` of an XML file, such as "D1".
    time : bool, optional
        Whether a plain or CSV recorder has ``-time``.
    until : float, optional
        The time that the analysis must reach, or else the run fails. OpenSees itself ends without an error
        when a step does not converge, and the peak so far would pass for the peak.
    pick : {"absmax", "max", "min", "last", "first", "sum", "mean", "all"}, optional
        What to make of several values. "all" gives a history; of several columns, one after another.

    Returns
    -------
    float or list of float
        The response, when the reader is called with the path of a run folder.

    Examples
    --------
    >>> import pathlib, surrel as sr
    >>> _ = pathlib.Path("roof.out").write_text("0.1 0.02\\n0.2 -0.05\\n")
    >>> sr.OpenSees("roof.out", time=True, until=0.2, pick="absmax")(pathlib.Path())
    0.05
    """

    file: str
    column: int | None = None
    _: KW_ONLY
    node: int | None = None
    element: int | None = None
    response: str | None = None
    time: bool | None = None
    until: float | None = None
    pick: str | None = None

    def __post_init__(self) -> None:
        check_pick(self.pick, optional=True)
        check_whole(column=self.column, node=self.node, element=self.element)
        if self.until is not None and not is_number(self.until):
            raise InputError(f"until must be a time, not {self.until!r}.")

    def read(self, folder: Path) -> Reading:
        head, marker, body = read_output(folder, self.file).rpartition("<Data>")
        table = self._table(body.partition("</Data>")[0])
        headings, has_time = _headings(head) if marker else (None, self.time)
        if has_time is None and table.shape[1] > 1:
            raise ValueError(
                f"{self.file} does not say whether it starts with the time. Give time as true or false"
            )
        doubt = None
        if headings is None and not has_time and _may_be_an_envelope_with_times(table):
            doubt, has_time = (
                "looks like an envelope with times. If it is one, give time as true",
                not _is_envelope(table),
            )
        candidate = table[:, 1::2] if has_time else table
        is_envelope = _is_envelope(candidate) and not (has_time and table.shape[1] % 2)
        data = candidate[:2] if is_envelope else table[:, bool(has_time) :]
        self._check_the_end(table[-1, 0] if has_time and not is_envelope else None)
        if is_envelope and self.pick not in ("absmax", "max", "min"):
            raise ValueError(f'{self.file} is an envelope. Pick "absmax", "max" or "min"')
        columns = self._columns(headings, data.shape[1])
        if len(columns) > 1 and self.pick in ("first", "last"):
            raise ValueError(f"{len(columns)} columns of {self.file} have a {self.pick} value. Choose one")

        values = data[:, columns].T
        value, place = picked(values, self.pick, "a column and "), place_of(values, self.pick)
        names = [str(headings[k]) if headings else f"column {k}" for k in columns]
        extent = "an envelope" if is_envelope else f"{len(data)} steps"
        source = [f"{self.file}: {self.pick or 'the value'} of {listed(names, most=4)}, from {extent}"]
        if place is not None:
            column, row = divmod(place, len(data))
            when = f", at time {table[row, 0]:g}" if has_time and not is_envelope else ""
            source.append(f"in {names[column]}{when}")
        return Reading(value, source, doubt)

    def _table(self, text: str) -> Array:
        rows = [cells for line in text.splitlines() if (cells := line.replace(",", " ").split())]
        if not rows or len({len(row) for row in rows}) > 1:
            raise ValueError(f"{self.file} is empty or cut short. End the script with wipe, which closes it")
        return np.array(rows, dtype=float)

    def _check_the_end(self, last: float | None) -> None:
        if self.until is not None and last is None:
            raise ValueError(f"until needs a history with times, which {self.file} is not")
        # Under load control the time is a load factor, and may fall.
        if self.until and last is not None and last / self.until < 1 - _SAME_TIME:
            raise ValueError(
                f"{self.file} ends at time {last:g}, before {self.until:g}: the analysis stopped early"
            )

    def _columns(self, headings: list[_Heading] | None, count: int) -> list[int]:
        wanted = _Heading(self.node, self.element, self.response)
        if headings is None and wanted != _Heading():
            raise ValueError(f"{self.file} does not name its columns. Give column, or record with -xml")
        if headings is not None and len(headings) != count:
            raise ValueError(f"{self.file} names {len(headings)} columns, but has {count}. Record with -file")
        columns = [
            k
            for k, heading in enumerate(headings or [_Heading()] * count)
            if self.column in (None, k) and all(w in (None, h) for w, h in zip(wanted, heading, strict=True))
        ]
        if not columns:
            there = (
                listed([str(heading) for heading in headings], most=8) if headings else f"0 to {count - 1}"
            )
            raise ValueError(f"{self.file} has no such column. It has {there}")
        return columns


def _headings(xml: str) -> tuple[list[_Heading], bool]:
    """Those of the columns that are not times; and whether there are times."""
    headings, owner, has_time = [], _Heading(), False
    for match in _TAG.finditer(xml):
        if match["tag"]:
            owner = (
                _Heading(node=int(match["tag"]))
                if match["of"] == "node"
                else _Heading(element=int(match["tag"]))
            )
        elif match["response"] == "time":
            has_time = True
        else:
            headings.append(owner._replace(response=match["response"]))
    return headings, has_time


def _may_be_an_envelope_with_times(table: Array) -> bool:
    """Each value then follows its time, and the greatest size has the time of the least or the greatest."""
    times = table[:, ::2]
    if table.shape[1] % 2 or not _is_envelope(table[:, 1::2]) or (_is_envelope(table) and times.min() <= 0):
        return False
    return bool((times[:2] == times[2]).any(axis=0).all() and np.ptp(table[:, 1::2], axis=0).any())


def _is_envelope(rows: Array) -> bool:
    """The least values, the greatest, and the greatest in size."""
    return len(rows) == 3 and bool(((rows[0] <= rows[1]) & (np.abs(rows[:2]).max(axis=0) == rows[2])).all())
