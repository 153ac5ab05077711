"""pandas' tables and columns, read as those of a file are. pandas itself is never imported."""

import sys
from typing import Any

from surrel.reading.cells import MISSING
from surrel.reading.sheets import Sheet, cell_text


def _is(kind: str, thing: Any) -> bool:
    return isinstance(thing, getattr(sys.modules.get("pandas"), kind, ()))


def is_frame(thing: Any) -> bool:
    return _is("DataFrame", thing)


def is_series(thing: Any) -> bool:
    return _is("Series", thing)


def filled(series: Any) -> dict[int, Any]:
    """Its values by position, without the gaps."""
    return {
        place: value
        for place, (value, is_gap) in enumerate(zip(series.tolist(), series.isna(), strict=True))
        if not (is_gap or (isinstance(value, str) and value.strip().lower() in MISSING))
    }


def sheet_of(frame: Any) -> Sheet:
    """Rows are numbered as by ``iloc``. An index is a column too, unless it only counts them."""
    frame = frame.to_frame() if is_series(frame) else frame
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Sheet([(-1, [*map(str, frame.columns)]), *enumerate([*map(cell_text, row)] for row in cells)])


def as_rows(table: Any) -> Any:
    """A DataFrame as a list of rows, and a Series as pairs of its index and its values."""
    if is_frame(table):
        return table.dropna(how="all").to_numpy().tolist()
    return [*table.dropna().items()] if is_series(table) else table
