"""The records of an Abaqus ``.fil`` file, binary or ASCII."""

import math
import re
import struct
from collections.abc import Iterator
from typing import Any

from surrel.models.readers.abaqus_dat import CONTINUA
from surrel.models.readers.blocks import SCALAR, TENSOR, VECTOR, Block, State, as_they_are, number
from surrel.models.readers.inp_deck import InputDeck

_POINT, _LOCAL_AXES, _FREEDOMS, _REQUEST, _LABEL, _MODE, _START, _END = (
    1,
    85,
    1902,
    1911,
    1940,
    1980,
    2000,
    2001,
)
_NEW_SETS, _MORE_MEMBERS = {1931: "node", 1933: "element"}, (1932, 1934)
_OF_POINTS = {11: "stress", 12: "von_mises", 21: "strain", 73: "plastic_strain", 89: "strain"}
_OF_NODES = {101: "displacement", 102: "velocity", 104: "reaction", 201: "temperature"}
# A binary file does not say what its words are: integers, doubles or text. The last kind repeats.
_WORDS = {
    _POINT: "iiiiai", _LOCAL_AXES: "d", _FREEDOMS: "i", _REQUEST: "ia", _LABEL: "ia", _MODE: "id",
    _START: "ddddiiiiddda", _END: "i", **dict.fromkeys(_NEW_SETS, "ai"), **dict.fromkeys(_MORE_MEMBERS, "i"),
    **dict.fromkeys(_OF_POINTS, "d"), **dict.fromkeys(_OF_NODES, "id"),
}  # fmt: skip
_BUCKLING, _COMPLEX = 42, (93, 95)
_IN_REBAR, _AVERAGED_AT_NODES = 3, 4
_BLOCK_BYTES, _WORD_BYTES, _MARK_BYTES = 4096, 8, 4
_CUT_SHORT = "the file is cut short"
_ITEM = re.compile(r"I([ \d]\d)(?=[-\d])|[DE](.{21}\d)|A(.{8})", re.S)


def _text_records(text: str) -> Iterator[list[Any]]:
    text, place = "".join(line.ljust(80) for line in text.splitlines()), 0
    while place := text.find("*", place) + 1:
        record: list[Any] = []
        while not record or len(record) < record[0]:
            if not (item := _ITEM.match(text, place)):
                raise ValueError(_CUT_SHORT)
            place = item.end() + int(item[1] or 0)
            record.append(int(text[item.end() : place]) if item[1] else item[3] or number(item[2]))
            if record[1:] == [_END]:  # its length may count the blanks that fill the block
                break
        yield record[1:]


def _binary_records(data: bytes) -> Iterator[list[Any]]:
    """Fortran puts its length before and after each block, and a record may run on into the next."""
    stride = _BLOCK_BYTES + 2 * _MARK_BYTES
    if len(data) % stride:
        raise ValueError(_CUT_SHORT)
    words = b"".join(data[k : k + _BLOCK_BYTES] for k in range(_MARK_BYTES, len(data), stride))
    place, formats = 0, {"i": "i4x", "d": "d", "a": "8s"}
    while place < len(words):
        length, key = struct.unpack_from("<i4xi4x", words[place : place + 16].ljust(16, b"\0"))
        if length < 2 or place + length * _WORD_BYTES > len(words):
            raise ValueError(_CUT_SHORT)
        kinds = _WORDS[key].ljust(length, _WORDS[key][-1])[: length - 2] if key in _WORDS else ""
        values = struct.unpack_from("<" + "".join(map(formats.__getitem__, kinds)), words, place + 16)
        yield [key, *(v.decode("latin-1") if isinstance(v, bytes) else v for v in values)]
        place += length * _WORD_BYTES


def contents(data: bytes, deck: InputDeck) -> tuple[list[Block], dict[tuple[str, str], list[int]]]:
    """Its blocks, and the members of each set by its name and its kind."""
    records = _text_records(data.decode("latin-1")) if data.startswith(b"*") else _binary_records(data)
    tables: dict[tuple[Any, ...], tuple[State, list[int], list[list[float]]]] = {}
    sets, labels, seen = dict[tuple[str, str], list[int]](), dict[str, str](), set[tuple[Any, ...]]()
    state = increment = State()
    key, procedure, freedoms, point, kind, members, has_local_axes = (
        0,
        0,
        [1, 2, 3],
        [0] * 7,
        "",
        list[int](),
        False,
    )

    def add(
        quantity: str, own: State, of: str, names: tuple[str, ...], place: list[int], values: list[float]
    ) -> None:
        if (row := (quantity, id(own), of, *place)) not in seen:  # sets that are written apart may overlap
            seen.add(row)
            is_local = of != "mode" and quantity in _OF_POINTS.values() and not re.match(CONTINUA, kind)
            _, numbers, rows = tables.setdefault((quantity, id(own), of, names, is_local), (own, [], []))
            numbers.append(place[0])
            rows.append(values)

    for key, *items in records:
        if key in _OF_POINTS and point[3] != _IN_REBAR:
            is_tensor = _OF_POINTS[key] in ("stress", "strain")
            names = (*TENSOR[: point[5]], *TENSOR[3 : 3 + point[6]]) if is_tensor else SCALAR
            of = "node" if point[3] == _AVERAGED_AT_NODES else "element"
            add(_OF_POINTS[key], state, of, names, point[:4], items[: len(names)])
        elif key in _OF_NODES:
            places = {"": 1} if key == 201 else {n: k for n, k in zip(VECTOR, freedoms, strict=False) if k}
            add(_OF_NODES[key], state, "node", tuple(places), items[:1], [items[k] for k in places.values()])
        elif key == _POINT:
            point = items
        elif key == _START:
            procedure = items[4]
            state = increment = State(
                items[0], items[5], items[6], kind="complex" if procedure in _COMPLEX else "solution"
            )
        elif key == _MODE:
            state = State(step=increment.step, mode=items[0])
            if procedure == _BUCKLING:
                add("buckling_factor", increment, "mode", SCALAR, items[:1], items[1:2])
            else:
                add(
                    "frequency",
                    increment,
                    "mode",
                    SCALAR,
                    items[:1],
                    [math.sqrt(max(items[1], 0)) / math.tau],
                )
        elif key == _REQUEST:
            kind = "".join(items[2:3])
        elif key == _FREEDOMS:
            freedoms = items
        elif key in _NEW_SETS:
            members = sets[items[0].strip(), _NEW_SETS[key]] = items[1:]
        elif key in _MORE_MEMBERS:
            members += items
        elif key == _LABEL:
            labels[str(items[0])] = "".join(items[1:]).strip()
        has_local_axes |= key == _LOCAL_AXES
    if key != _END:
        raise ValueError(_CUT_SHORT)
    turned = {
        "element": has_local_axes or deck.has("ORIENTATION"),
        "node": deck.has("TRANSFORM") and deck.has("NODEFILE", GLOBAL="NO"),
    }
    blocks = [
        Block(quantity, own, as_they_are(numbers, rows), of, None, is_local or turned.get(of, False), names)
        for (quantity, _, of, names, is_local), (own, numbers, rows) in tables.items()
    ]
    return blocks, {(labels.get(name, name).upper(), of): own for (name, of), own in sets.items()}
