"""Which row of a table names its columns, and what a heading says."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from surrel.reading.cells import BRACKETS, MISSING, NUMERIC, Rows, clean, is_comment, is_words
from surrel.reading.units import size_of

OF_LABELS = re.compile(
    r"|#|(.*[\W_])?(id|no|nr|num|number|index|label|name)\.?|specimen|sample|test|core|run|case|mark|probe",
    re.I,
)
"""The heading of a column that tells rows apart, and measures nothing."""


@dataclass(frozen=True)
class Header:
    """Places among the rows."""

    names: int
    units: int | None = None
    rival: int | None = None
    """A row that could be the names too."""


def matching(name: str, headings: Sequence[str]) -> list[str]:
    """The headings for `name`, which may differ in case or carry a unit, as in ``R [kN]``."""
    bare, name = {heading: re.sub(r"\s*[\[(].*[\])]$", "", heading) for heading in headings}, clean(name)
    return (
        [heading for heading in headings if heading == name]
        or [heading for heading in bare if bare[heading] == name]
        or [heading for heading in bare if bare[heading].lower() == name.lower()]
    )


def unit_in(heading: str) -> str:
    """Whatever stands in square brackets, but an index; or else a known unit at its end."""
    if square := re.search(r"\[([^\[\]]*[^\[\]\d][^\[\]]*)\]$", heading):
        return square[1].strip()
    other = re.fullmatch(r".*\((.+)\)|[^,/ ]+?(?: in |[,/ ] *)(\S{2,})", heading)
    unit = (other[1] or other[2]) if other else ""
    return unit if unit != "min" and size_of(unit) else ""


def find_header(rows: Rows, wanted: Collection[str] = ()) -> Header | None:
    """Among the fullest rows of words above the numbers. One that holds `wanted` names goes first."""
    flags = [is_words(cells) for _, cells in rows]
    last = max((k for k, flag in enumerate(flags) if not flag), default=0)
    widths = {k: sum(map(bool, rows[k][1])) for k in range(last) if flags[k]}
    if not widths:
        return None
    first = max(widths, key=widths.__getitem__)
    numbers = flags.index(False, first)
    full = [k for k in range(first, numbers) if widths[k] == widths[first]]
    full = [k for k in full if k == first or not _are_units(rows[k][1]) or _named(rows[k][1], wanted)]
    full = [k for k in full if k == first or not is_like(rows[k][1], rows[numbers][1])]
    named = {k: _named(rows[k][1], wanted) for k in full}
    full = [k for k in full if named[k] == max(named.values())]
    # A comment holds the names only if all else is a title, which an empty row sets apart.
    plain = [k for k in full if not is_comment(rows[k][1])]
    is_titled = bool(plain) and rows[plain[-1]][0] + 1 < rows[plain[-1] + 1][0]
    *above, names = full[-1:] if is_titled or not plain else plain
    rival = above[-1] if above and _may_be_names(rows, above[-1], names, rows[numbers][1]) else None
    if rival is not None and widths[first] > 2:  # two cells may be a key and its value, but more hardly
        names, rival = rival, names
    units = [k for k in range(names + 1, numbers) if _are_units(rows[k][1])]
    return Header(names, units[0] if units else None, rival)


def _named(cells: list[str], wanted: Collection[str]) -> int:
    return sum(bool(matching(name, cells)) for name in wanted)


def is_like(cells: list[str], first_numbers: list[str]) -> bool:
    """A specimen with no clean number still has a label or a remark like the next one's: S1 above S2."""

    def shape(cell: str) -> str:
        return re.sub(r"\d+[a-z]?", "0", cell)

    pairs = zip(cells, first_numbers, strict=False)
    return any(a.lower() not in MISSING and shape(a) == shape(b) for a, b in pairs)


def _are_units(cells: list[str]) -> bool:
    """A single letter may as well be a name, and counts only among other units."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    known = [cell for cell in filled if BRACKETS.fullmatch(cell) or size_of(cell)]
    return len(known) == len(filled) or any(len(cell) > 1 and not cell[1].isdigit() for cell in known)


def _may_be_names(rows: Rows, upper: int, lower: int, first_numbers: list[str]) -> bool:
    """Whether the lower row could be units or remarks. Those have nothing to say of labels."""
    (number, cells), (next_number, below) = rows[upper], rows[lower]
    heads_labels = any(
        a and b and not NUMERIC.fullmatch(b) for a, b in zip(below, first_numbers, strict=False)
    )
    is_title = number + 1 < next_number or sum(map(bool, cells)) == 1 or cells[0].endswith((":", "="))
    return not (is_title or heads_labels or (below[0] and OF_LABELS.fullmatch(below[0])))
