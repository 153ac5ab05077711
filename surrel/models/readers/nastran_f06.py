"""The tables of a Nastran ``.f06`` file. One may run over many pages, each of which repeats its heading."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from surrel.models.readers.blocks import PLANE, TENSOR, Block, Results, Rows, State, as_they_are, number
from surrel.models.readers.nastran_deck import NastranDeck

_REAL = re.compile(r"[-+]?\d*\.\d*(?:E[-+]\d+|[-+]\d{3}(?![\d.]))?|(?i:nan|[-+]?inf(?:inity)?)\b|\*{4,}")
_STARTS_REAL = f"(?= *(?:{_REAL.pattern}))"
# A table's title is in spaced capitals. That of a mode stands after its frequency.
_TITLE = re.compile(r"(?<![^ ])(?:[A-Z] {1,4}){7}.*")
_PAGE = re.compile(r"^1.*\n(?:[^0\n].*\n)?|^ OUTPUT FOR (?=SUBCASE|EIGENVECTOR)|^ >> LINK", re.M)
_VECTORS = {
    "displacement": r"(COMPLEX)?DISPLACEMENT(S|VECTOR)|(REAL|COMPLEX)?EIGENVECTOR",
    "reaction": r"(COMPLEX)?FORCESOFSINGLE-?POINTCONSTRAINT|SPCFORCES",
}


def is_mystran(text: str) -> bool:
    return ">> MYSTRAN BEGIN" in text


def imbalance(text: str) -> float:
    """The greatest EPSILON of a static solution: the work of the residual forces over that of the loads."""
    tables = re.findall(r"LOAD SEQ\. NO\. +EPSILON.*((?:\n +\d+ +-?\d*\.\d.*)+)", text)
    cells = re.findall(r"EPSILON ERROR ESTIMATE *= *(\S+)", text)
    cells += re.findall(r"\n +\d+ +([^\s*]+)", "".join(tables))
    return float(np.abs([0, *map(number, cells)]).max())


@dataclass(frozen=True)
class _Heading:
    title: str
    subcase: int | None
    mode: int | None
    eigenvalue: str | None
    time: str | None
    is_by_node: bool


@dataclass
class _Table:
    heading: _Heading
    lines: list[str] = field(default_factory=list)
    """Without the first column, which steers the printer."""


def _tables(text: str) -> list[_Table]:
    tables: dict[_Heading, _Table] = {}
    for page in _PAGE.split(text.replace("\r", "")):
        above, title, table = "", "", None
        for line in page.splitlines():
            is_label = line.startswith("0") and not title
            if not is_label and (spaced := _TITLE.search(line)):
                words = spaced[0].replace(" ", "")
                title, table = title + words if words.startswith("FORELEMENTTYPE") else words, None
            elif not title:
                above += f"{line}\n"
            else:
                if table is None:
                    heading = _heading(title, above)
                    table = tables.setdefault(heading, _Table(heading))
                table.lines.append(line[1:])
    return [table for table in tables.values() if any(re.match(r" *\d", line) for line in table.lines)]


def _heading(title: str, above: str) -> _Heading:
    def said(pattern: str, text: str = above) -> str | None:
        return found[1] if (found := re.search(pattern, text, re.M)) else None

    subcase = said(r"\ASUBCASE +(\d+)") or said(r"^0.*SUBCASE +(\d+) *(?:STEP +\d+ *)?$")
    mode = said(r"\AEIGENVECTOR +(\d+)") or said(r"EIGENVECTORNO\.(\d+)", title)
    return _Heading(
        title, int(subcase) if subcase else None, int(mode) if mode else None,
        said(r"^.? +EIGENVALUE = *(\S+)"), said(r"^.? +(?:TIME|LOAD STEP|FREQUENCY) = *(\S+)"),
        bool(said(r"^.? +((?:POINT|ELEMENT)-ID =)")),
    )  # fmt: skip


def results(text: str, deck: NastranDeck) -> Results:
    tables, blocks, unread = _tables(text), list[Block](), set[str]()
    # A page names no subcase if the deck has none, and often not for the modes, which come last.
    unnamed = int([1, *re.findall(r"^ *SUBCASE +(\d+)", deck.control, re.M)][-1])
    states: dict[tuple[int, int | None, str | None], State] = {}
    modes: dict[str, list[int]] = {}
    mystran = is_mystran(text)
    for table in tables:
        heading, subcase = table.heading, table.heading.subcase or unnamed
        if heading.title == "REALEIGENVALUES":
            blocks += _eigenvalues(table.lines, State(step=subcase), deck, modes)
            continue
        fitting = (
            [heading.mode] if heading.mode or not heading.eigenvalue else modes.get(heading.eigenvalue, [])
        )
        for mode in fitting:
            if (key := (subcase, mode, heading.time)) not in states:
                earlier = sum(own == subcase and time is not None for own, _, time in states)
                time = number(heading.time) if heading.time else None
                states[key] = State(time, subcase, None if mode else earlier + 1, mode)
            if heading.title.startswith("COMPLEX"):
                states[key].kind = "complex"
            refusal = (
                "it is sorted by node or element, as in a transient solution. Ask for the output with SORT1"
                if heading.is_by_node
                else f"modes {fitting} have one eigenvalue, and their tables cannot be told apart"
                if len(fitting) > 1
                else None
            )
            found = _block(table, states[key], deck, mystran, refusal)
            blocks += [found] if found else []
            if not found and "STRESSESIN" in heading.title:
                unread.add(f"the table {heading.title}")
    order = {id(state): place for place, state in enumerate(states.values())}
    return Results(sorted(blocks, key=lambda block: order.get(id(block.state), -1)), deck.members, unread)


def _refuse(reason: str) -> Rows:
    raise ValueError(f"the table is not read: {reason}")


def _block(
    table: _Table, state: State, deck: NastranDeck, mystran: bool, refusal: str | None
) -> Block | None:
    title, lines = table.heading.title, table.lines

    def rows(read: Callable[[Sequence[str]], Iterator[Sequence[float]]], width: int) -> Rows:
        found = [*read(lines)] if not refusal else _refuse(refusal)
        if not found or any(len(row) != 1 + width for row in found):
            _refuse(f"{title} has a layout that this reader does not know")
        values = np.array(found, dtype=float)
        if read is _of_nodes and len(np.unique(values[:, 0])) < len(values):
            _refuse("it has a node twice, as for superelements or design cycles")
        return values[:, 0], values[:, 1:]

    for quantity, pattern in _VECTORS.items():
        if re.match(pattern, title):
            turned = partial(_turned_nodes, lines) if mystran else deck.turned_nodes
            return Block(quantity, state, partial(rows, _of_nodes, 3), turned=turned)
    if not re.match(r"(ELEMENT|COMPLEX)?STRESSESIN", title):
        return None
    for pattern, read, components in (
        ("COMPOSITE", _of_plies, PLANE),
        ("HEXA|PENTA|TETRA|PYRAM", _of_mystran_solids if mystran else _of_solids, TENSOR),
        ("QUAD|TRIA", _of_shells, PLANE),
        (r"INBARE|TYPEBAR", _of_bars, ("xx",)),
        (r"INBEAME", _of_beams, ("xx",)),
        (r"INRODE|TYPEROD", _of_rods, ("xx", "xy")),
    ):
        if re.search(pattern, title) and not re.search("AXISYM|TRIAX|HYPERELASTIC", title):
            is_basic = read is _of_solids and {*re.findall(r"(-?\d+)GRID CS", "".join(lines))} == {"0"}
            is_local = not is_basic and "yy" in components  # a line's xx can only be along it
            own = partial(rows, read, len(components))
            return Block("stress", state, own, "element", is_local=is_local, components=components)
    return None


def _eigenvalues(
    lines: Sequence[str], state: State, deck: NastranDeck, modes: dict[str, list[int]]
) -> Iterator[Block]:
    """One table serves for frequencies and for buckling, so the solution's number has to say which."""
    text = "\n".join(lines).partition("AFTER AUGMENTATION")[0]
    rows = [row.split() for row in re.findall(r"^ +\d+ +\d+ +-?\d*\.\d+E.*", text, re.M)]
    if not rows:
        return
    for row in rows:
        modes.setdefault(row[2], []).append(int(row[0]))
    solution = re.search(r"^ *SOL\w* +(\w+)", deck.control, re.M)
    is_buckling = bool(solution and re.fullmatch(r"1?0?5|\w*BUCK\w*", solution[1])) or len(rows[0]) == 3
    labels, refusal = np.array([int(row[0]) for row in rows]), None
    if len(np.unique(labels)) < len(labels):
        refusal = "it has a mode twice, as for superelements or design cycles"
    elif not is_buckling and re.search(r"ANALYSIS *= *BUCK|PARAM\W+BUCKLE", deck.control):
        refusal = "frequencies and buckling factors look alike there. Use SOL 103 or SOL 105"
    columns = {"buckling_factor": 2} if is_buckling else {"frequency": 4}
    for quantity, column in (
        columns if solution or is_buckling else columns | {"buckling_factor": 2}
    ).items():
        values = np.array([[number(row[column].removesuffix("*"))] for row in rows])  # a star marks a minus
        yield Block(
            quantity, state, partial(_refuse, refusal) if refusal else as_they_are(labels, values), "mode"
        )


def _numbered(lines: Sequence[str], start: str) -> Iterator[tuple[int, list[float]]]:
    """The reals of each line that has this `start`, with the last number that its group has matched."""
    label, pattern = 0, re.compile(start)
    for line in lines:
        if found := pattern.match(line):
            label = int(found[1] or label)
            if label and (reals := _REAL.findall(line[found.end() :])):
                yield label, [*map(number, reals)]


def _of_nodes(lines: Sequence[str]) -> Iterator[Sequence[float]]:
    """Scalar points have no direction."""
    for node, reals in _numbered(lines, rf" +(\d+) +(?:G|\d+(?![\d.])){_STARTS_REAL}"):
        yield [node, *reals[:3]] if len(reals) == 6 else [node]


def _turned_nodes(lines: Sequence[str]) -> set[int]:
    return {int(found[1]) for line in lines if (found := re.match(r" +(\d+) +[1-9]\d*(?![\d.])", line))}


def _of_shells(lines: Sequence[str]) -> Iterator[Sequence[float]]:
    """A row for each fibre, at the centre and perhaps the corners, which are numbered further right."""
    place = r"(?:CEN/\d|CENTER|Anywhere|in elem|GRD +\d+|\d+(?![\d.]))"
    for element, reals in _numbered(lines, rf"(?: {{0,9}}(\d+)(?![\d.]))? *{place}?{_STARTS_REAL}"):
        yield [element, *reals[1:4]] if len(reals) >= 8 else [element]


def _of_plies(lines: Sequence[str]) -> Iterator[Sequence[float]]:
    for element, reals in _numbered(lines, rf" *(?:(\d+) +)?\d+(?![\d.]){_STARTS_REAL}"):
        yield [element, *reals[:3]] if len(reals) >= 9 else [element]


def _of_solids(lines: Sequence[str]) -> Iterator[Sequence[float]]:
    """Three lines for each point, of which each has a normal and a shear stress."""
    element, point = 0, dict[str, float]()
    for line in lines:
        if found := re.match(r" *(\d+) +-?\d+GRID CS", line):
            element = int(found[1])
        elif found := re.search(r" ([XYZ]) +(\S+) +(XY|YZ|ZX) +(\S+)", line):
            point |= {found[1] * 2: number(found[2]), "".join(sorted(found[3])): number(found[4])}
            if found[1] == "Z":
                yield [element, *(point.pop(name.upper()) for name in TENSOR if name.upper() in point)]


def _of_mystran_solids(lines: Sequence[str]) -> Iterator[Sequence[float]]:
    for element, reals in _numbered(lines, r" *(?:(\d+) +CENTER|GRD +\d+)"):
        yield [element, *reals[:4], reals[5], reals[4]] if len(reals) >= 7 else [element]


def _of_bars(lines: Sequence[str]) -> Iterator[Sequence[float]]:
    """The greatest and the least stress at each end. Only the first end's line has the axial stress."""
    rows = _numbered(lines, rf" *(\d+(?![\d.]))?{_STARTS_REAL}")
    for place, (element, reals) in enumerate(rows):
        ends = reals[4:6] if place % 2 else reals[5:7]
        yield from ([element, stress] for stress in ends) if len(ends) == 2 else [[element]]


def _of_beams(lines: Sequence[str]) -> Iterator[Sequence[float]]:
    """The greatest and the least stress at each station."""
    for element, reals in _numbered(lines, rf" *(\d+) *$| +\d+(?![\d.]){_STARTS_REAL}"):
        yield from ([element, stress] for stress in reals[5:7]) if len(reals) >= 7 else [[element]]


def _of_rods(lines: Sequence[str]) -> Iterator[Sequence[float]]:
    """Two to a line. A margin of safety may follow each stress, and has fewer digits."""
    for line in (line for line in lines if re.match(rf" *\d+ {_STARTS_REAL}", line)):
        for element, cells in re.findall(r"(?<![^ ])(\d+) ((?: *\S*[^\d ]\S*)+)", line):
            stresses = [cell for cell in _REAL.findall(cells) if not re.search(r"\.\d{1,2}E", cell)]
            yield [int(element), *map(number, stresses)]
