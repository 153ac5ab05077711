"""The tables of an Abaqus ``.dat`` file. Each has any variables, and leaves out the rows that are all 0."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from surrel.models.readers.blocks import Block, Rows, State, as_they_are, lettered, number
from surrel.models.readers.inp_deck import InputDeck

_EVENT = re.compile(
    r"^ *S T E P +(?P<step>\d+)(?P<procedure>.*)|^ *INCREMENT +(?P<increment>\d+) SUMMARY"
    r"|TOTAL TIME COMPLETED +(?P<time>\S+)|^ *E I G E N V A L U E +N U M B E R +(?P<mode>\d+)"
    r"|^ *(?P<eigenvalues>E I G E N V A L U E +O U T P U T)|^ *THE FOLLOWING TABLE IS (?P<table>PRINTED)"
    r"|^ *(?:[A-Z] +){7}|^ *THE ANALYSIS HAS",
    re.M,
)
_PAGE_HEADER = re.compile(r"^1 *\n\s*Abaqus.*(?:\n.*){0,5}?\n.*STEP +\d+ +INCREMENT.*", re.M | re.I)
_VARIABLES = {
    "displacement": r"U([123])", "velocity": r"V([123])", "reaction": r"RF([123])", "temperature": r"NT11()",
    "stress": r"S([123]{2})", "strain": r"L?E([123]{2})", "plastic_strain": r"PEEQ()",
    "von_mises": r"MISES()",
}  # fmt: skip
# The stresses that each family of element has.
_STRESSES = {
    r"C(PE|AX)": "xx yy zz xy", r"[SM]AX": "xx yy", r"CPS|M3D|S": "xx yy xy", r"T[23]D|B2": "xx",
    r"B3": "xx xy", r"": "xx yy zz xy xz yz",
}  # fmt: skip
CONTINUA = r"C[3PAG]"
"""The elements whose axes are the model's, unless they have an orientation."""
Place = tuple[int, ...]


@dataclass
class _Request:
    """One ``PRINT`` card's tables, for one kind of element, at all times."""

    opening: str
    labels: list[str]
    """The headings before that of the footnotes, such as ELEMENT and PT."""
    variables: list[str]
    bodies: list[str] = field(default_factory=list)

    def _lines(self, table: int) -> Iterator[tuple[Place, str, list[str]]]:
        """Each row's place, footnotes and values."""
        body = re.split(r"\n *(?:MAXIMUM|MINIMUM|TOTAL) ", self.bodies[table])[0]
        if not (rows := re.findall(r"^ +\d+ .*", body, re.M)) and "TABLE ARE ZERO" not in body:
            raise ValueError(f"the table of {' '.join(self.variables)} has no rows")
        shape = re.compile(rf"((?: +\d+){{{len(self.labels)}}})(?![\d.])((?: +[A-Z]{{2}}\b,?)*)(.*)")
        for row in rows:
            parts = shape.fullmatch(row)
            cells = re.sub(r"(?<=[\d.])(?=-\d*\.)", " ", parts[3]).split() if parts else []
            if not parts or len(cells) != len(self.variables):
                raise ValueError(f"the row '{row.strip()}' does not fit its headings")
            yield tuple(map(int, parts[1].split())), parts[2], cells

    @cached_property
    def _places(self) -> list[Place]:
        return sorted({place for table in range(len(self.bodies)) for place, _, _ in self._lines(table)})

    def rows(self, table: int, columns: Sequence[int]) -> Rows:
        """A place that has a row at other times is 0 here."""
        own = {place: [number(cells[k]) for k in columns] for place, _, cells in self._lines(table)}
        places, zeros = self._places or [(0,)], [0.0] * len(columns)
        return np.array([place[0] for place in places]), np.array([own.get(p, zeros) for p in places])

    def noted(self, table: int) -> set[int]:
        return {place[0] for place, footnotes, _ in self._lines(table) if footnotes}


def blocks(text: str, deck: InputDeck) -> list[Block]:
    text = _PAGE_HEADER.sub("", text.replace("\r", ""))
    found, requests, state = list[Block](), dict[str, _Request](), State(step=1)
    events = list(_EVENT.finditer(text))
    for event, end in zip(events, [*(each.start() for each in events[1:]), len(text)], strict=False):
        body = text[event.end() : end]
        if event["step"]:
            is_complex = re.search("STEADYSTATEDYN|COMPLEX", event["procedure"].replace(" ", ""))
            state = State(step=int(event["step"]), kind="complex" if is_complex else "solution")
        elif event["increment"]:
            state = State(step=state.step, increment=int(event["increment"]), kind=state.kind)
        elif event["mode"]:
            state = State(step=state.step, mode=int(event["mode"]), kind=state.kind)
        elif event["time"]:
            state.time = number(event["time"])
        elif event["eigenvalues"]:
            found += _eigenvalues(body, State(step=state.step, kind=state.kind))
        elif event["table"] and (heading := re.search(r"^ *((?:NODE|ELEMENT) .*)FOOT-(.*)", body, re.M)):
            opening = " ".join(body[: heading.start()].split())
            new = _Request(opening, heading[1].split(), heading[2].split())
            request = requests.setdefault(repr(new), new)
            request.bodies.append(body[heading.end() :])
            found += _of_a_table(request, state, deck)
    return found


def _eigenvalues(body: str, state: State) -> Iterator[Block]:
    if rows := [row.split() for row in re.findall(r"^ +\d+ +[-\d.*].*", body, re.M)]:
        quantity, column = ("frequency", 3) if "FREQUENCY" in body else ("buckling_factor", 1)
        labels, values = [int(row[0]) for row in rows], [[number(row[column])] for row in rows]
        yield Block(quantity, state, as_they_are(labels, values), "mode")


def _of_a_table(request: _Request, state: State, deck: InputDeck) -> Iterator[Block]:
    table, of = len(request.bodies) - 1, request.labels[0].lower()
    named, kind = (re.search(rf"\b{word} (\S+)", request.opening) for word in ("SET", "TYPE"))
    name = named[1].upper() if named else "of the whole model"
    for quantity, pattern in _VARIABLES.items():
        matches = [re.fullmatch(pattern, variable) for variable in request.variables]
        if not (columns := {k: lettered(match[1]) for k, match in enumerate(matches) if match}):
            continue
        rows, components = partial(request.rows, table, [*columns]), tuple(columns.values())
        if kind:
            needed = next(names for family, names in _STRESSES.items() if re.match(family, kind[1]))
            is_local = "*ORIENTATION" in request.bodies[table] or not re.match(CONTINUA, kind[1])
            yield Block(
                quantity, state, rows, of, name, is_local, components, {*needed.split()} <= {*components}
            )
        else:
            # A plane model has no third component. A deck that names the first leaves out the third.
            is_plane = components == ("x", "y") and not deck.prints(request.variables[min(columns)])
            is_local = deck.has("TRANSFORM") and not deck.has("NODEPRINT", GLOBAL="YES")
            turned = partial(request.noted, table)
            yield Block(
                quantity, state, rows, of, name, is_local, components, is_plane or len(columns) == 3, turned
            )
