"""A column that says which specimens did not fail, so that their values are only lower limits."""

import re
from collections.abc import Sequence

from surrel.reading.cells import MISSING, NUMERIC

_OUTLASTED = re.compile(
    r"run[ _-]?outs?|\br[./]?o\b|(?<!un)(?<!not )(?<!non-)censored|suspen(ded|sion)|surviv(ed|or)|intact"
    r"|unbroken|unfailed|(no|not|non)[ _-]?(fail|br[eo]a?k|fractur|ruptur|crack)|uncracked"
    r"|durchl(ä|ae)ufer|(kein|ohne) bruch",
    re.I,
)
_FAILED = re.compile(r"(is[ _])?(failed|failure|event|broken?|fractured?|observed|uncensored)\??", re.I)
_BROKE = re.compile(r"fail(ed|ure)?|broken?|crack(ed)?|fractured?|ruptured?|bruch", re.I)
# Conventions differ on what a 1 means under these headings.
_EITHER = re.compile(r"status|state|cens(or|oring)?|delta", re.I)
_OTHER_SIDE = re.compile(r"left|interval", re.I)
_YES, _NO = {"1", "1.0", "yes", "y", "true", "x", "*", "ja"}, {"0", "0.0", "no", "n", "false", "nein"}
_LIFE = re.compile(r"life|lives|cycle|time|hours|duration|endurance|lastwechsel|schwingspiel|^n_?f?\b", re.I)
_HOW_TO_MARK = "Write each censored value as >2000000 or <0.5 in its own cell, and delete that column"
_NOT_ON_THE_RIGHT = f"marks values that are not censored on the right. {_HOW_TO_MARK}"


def censored_rows(heading: str, cells: Sequence[str]) -> list[bool] | None:
    """None if the column marks no row. A ValueError if it does, but not in a way that can be trusted."""
    texts = [re.sub(r"\.0{17}e\+00$", "", cell.lower()) for cell in cells]
    kinds = set(texts) - MISSING
    if kinds <= _YES | _NO and _OUTLASTED.search(heading):
        marks = [text in _YES for text in texts]
    elif kinds <= _YES | _NO and _FAILED.fullmatch(heading):
        marks = [text in _NO or (not kinds & _NO and text not in _YES) for text in texts]
    elif _EITHER.fullmatch(heading) and kinds <= _YES | _NO | {"2", "-1"} and len(set(texts)) > 1:
        raise ValueError("may mark censored values, but does not say which. Call it 'censored' or 'failed'")
    elif "f" in kinds and kinds <= {"f", "s", "c", "r"} and len(kinds) == 2:  # failed, or suspended
        if not re.search(r"stat|result|outcome|cens|fail|f\W", heading, re.I):
            return None
        marks = [text in kinds - {"f"} for text in texts]
    else:
        is_of_sides = bool(re.search("cens", heading, re.I))
        marked = {kind for kind in kinds if _OUTLASTED.search(kind) or (is_of_sides and kind == "right")}
        if any(_OTHER_SIDE.search(kind) for kind in (kinds if is_of_sides else marked)):
            raise ValueError(_NOT_ON_THE_RIGHT)
        marks = [text in marked for text in texts]
    if any(marks) and _OTHER_SIDE.search(heading):
        raise ValueError(_NOT_ON_THE_RIGHT)
    return marks if any(marks) else None


def unknown_outcome(cells: Sequence[str]) -> str | None:
    """Beside specimens that are called failed: a word that is known neither for that nor for a run-out."""
    words = [cell for cell in cells if cell.lower() not in MISSING and not NUMERIC.fullmatch(cell)]
    others = [c for c in words if not (_BROKE.search(c) or _OUTLASTED.search(c))]
    return others[0] if others and any(map(_BROKE.fullmatch, cells)) else None


def censored_column(measured: Sequence[str]) -> str:
    """The one of these that the marks are about. In a fatigue test the stress is known, and the life not."""
    lives = measured if len(measured) == 1 else [heading for heading in measured if _LIFE.search(heading)]
    if len(lives) != 1:
        raise ValueError(f"marks censored values, but not in which column. {_HOW_TO_MARK}")
    return lives[0]
