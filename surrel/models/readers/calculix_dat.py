"""The tables of a CalculiX ``.dat`` file. It gives only times; ``.sta`` and the deck give the steps."""

import math
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from surrel.arrays import Array
from surrel.models.readers.blocks import COMPONENTS, Block, State, as_they_are, number
from surrel.models.readers.inp_deck import InputDeck
from surrel.reading.text import parse_number

_TITLES = {
    "displacements": ("displacement", "node"), "velocities": ("velocity", "node"),
    "forces": ("reaction", "node"), "total force": ("total_reaction", ""),
    "temperatures": ("temperature", "node"), "stresses": ("stress", "element"),
    "strains": ("strain", "element"), "equivalent plastic strain": ("plastic_strain", "element"),
}  # fmt: skip
_HEADING = re.compile(
    r"\n (?P<title>[a-z][a-z ]*?) ?(?:\([^\n]*\) ?)?for ?set (?P<set>\S+) +and time +(?P<time>\S+)"
    r"|\n *(?P<spaced>(?:[A-Z] +){7}[^\n]*)"
    r"|\n [a-zA-Z][^\n]*time[^\n]*"
)
_ROW = re.compile(r"^ *[-+\d*].*|^ +NaN.*", re.M)
# The .sta file gives times to six digits.
_SAME_TIME = 6e-6


def blocks(path: Path, text: str) -> list[Block]:
    tables = _Tables()
    headings = list(_HEADING.finditer(text := f"\n{text}"))
    for heading, end in zip(headings, [*(h.start() for h in headings[1:]), len(text)], strict=False):
        body = text[heading.end() : end]
        if heading["title"]:
            tables.add(heading["title"], heading["set"], parse_number(heading["time"]), body)
        elif heading["spaced"]:
            tables.announce("".join(heading["spaced"].split()), body)
    _number_the_steps(tables, InputDeck(path), _increments(path.with_suffix(".sta")))
    return tables.blocks


class _Tables:
    """Groups the tables into states: a new one starts when the time changes, or a table comes again."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.states: list[tuple[State, State | None]] = []
        """Each with the table of eigenvalues that it belongs to, or is."""
        self.eigenvalues: dict[str, list[State]] = {"frequency": [], "buckling_factor": []}
        self._seen: set[tuple[str, str]] = set()
        self._next: State | None = None
        self._table: State | None = None
        self._diameter = math.inf

    def announce(self, title: str, body: str) -> None:
        if title.startswith("EIGENVALUEOUTPUT"):
            self._add_eigenvalues("frequency", body)
        elif title.startswith("BUCKLINGFACTOROUTPUT"):
            self._add_eigenvalues("buckling_factor", body)
        elif mode := re.fullmatch(r"EIGENVALUENUMBER(\d+)", title):
            self._next = State(mode=int(mode[1]))
        elif title.startswith("PARTICIPATIONFACTORSFORFREQUENCY"):
            self._next = State(kind="complex")

    def _add_eigenvalues(self, quantity: str, body: str) -> None:
        rows, is_cyclic = [row.split() for row in _ROW.findall(body)], "DIAMETER" in body
        if not rows:
            return
        diameter = int(rows[0][0]) if is_cyclic else math.inf
        if not (self._table and self._diameter < diameter < math.inf):  # one step has a table for each
            self._table = State()
            self.eigenvalues[quantity].append(self._table)
            if quantity == "buckling_factor" and self.states and self.states[-1][1] is None:
                self.states[-1][0].kind = "before buckling"
            self.states.append((self._table, self._table))
        self._diameter = diameter
        column = -2 if quantity == "frequency" else -1  # cycles, before the imaginary part
        table = np.array([[number(row[is_cyclic]), number(row[column])] for row in rows])
        self.blocks.append(Block(quantity, self._table, as_they_are(table[:, 0], table[:, 1:]), "mode"))

    def add(self, title: str, name: str, time: float, body: str) -> None:
        state = self.states[-1][0] if self.states else None
        if self._next or not state or state.time != time or (title, name) in self._seen:
            comes_again = not self._next and state and state.time == time
            is_cyclic_mode = state and state.mode and self._diameter < math.inf
            if state and comes_again and (state.kind == "complex" or is_cyclic_mode):  # the imaginary part
                state.kind = "complex"
                self._next = State(mode=state.mode, kind="complex")
            state, self._next, self._seen = self._next or State(), None, set()
            state.time = time
            self.states.append((state, self._table if state.mode else None))
        self._seen.add((title, name))
        if title in _TITLES:
            quantity, of = _TITLES[title]
            labels, components = {"": 0, "node": 1, "element": 2}[of], len(COMPONENTS[quantity])
            is_local = bool(re.search(rf"^ *\d+(?: +\S+){{{labels + components}}}", body, re.M))
            rows = partial(_rows, body, labels, components)
            self.blocks.append(Block(quantity, state, rows, of, name.upper(), is_local))


def _rows(body: str, labels: int, components: int) -> tuple[Array, Array]:
    """A row may end in the name of its orientation."""
    rows = [row.split()[: labels + components] for row in _ROW.findall(body)]
    if any(len(row) < labels + components for row in rows):
        raise ValueError("a row of the table is cut short")
    table = np.array([[number(cell) for cell in row] for row in rows]).reshape(-1, labels + components)
    return table[:, 0] if labels else np.zeros(len(table)), table[:, labels:]


def _increments(path: Path) -> list[tuple[int, int, float]]:
    """The step, the number and the total time of each increment that converged."""
    text = path.read_text(encoding="latin-1") if path.is_file() else ""
    rows = re.findall(r"^ *(\d+) +(\d+) +\d+ +\d+ +(\S+)", text, re.M)
    return [(int(step), int(increment), number(time)) for step, increment, time in rows]


def _number_the_steps(tables: _Tables, deck: InputDeck, increments: Sequence[tuple[int, int, float]]) -> None:
    for states, steps in (
        (tables.eigenvalues["frequency"], deck.steps("FREQUENCY", "COMPLEXFREQUENCY")),
        (tables.eigenvalues["buckling_factor"], deck.steps("BUCKLE")),
    ):
        for state, step in zip(states, steps if len(steps) == len(states) else [], strict=False):
            state.step = step
    unlisted = {"solution": deck.steps("MODALDYNAMIC"), "complex": deck.steps("STEADYSTATEDYNAMICS")}
    # Times repeat after TIME RESET, so a step that prints nothing must not claim a later one's tables.
    reached, unread = min(deck.steps("NODEPRINT", "ELPRINT", "CONTACTPRINT", "SECTIONPRINT"), default=0), 0
    for place, (state, table) in enumerate(tables.states):
        matches = (
            k
            for k in range(unread, len(increments))
            if increments[k][0] >= reached
            and math.isclose(increments[k][2], state.time or 0, rel_tol=_SAME_TIME)
        )
        if table:
            state.step = table.step
        elif state.kind != "complex" and (match := next(matches, None)) is not None:
            (state.step, state.increment, _), state.kind, unread = increments[match], "solution", match + 1
        elif state.kind == "before buckling":
            state.step, state.kind = tables.states[place + 1][0].step, "reference"
        elif len(later := [step for step in unlisted[state.kind] if step >= reached]) == 1:
            state.step = later[0]
        elif deck.steps("STEP") == [1]:  # explicit dynamics leaves .sta empty
            state.step = 1
        reached = state.step or reached
