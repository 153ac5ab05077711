"""Labels in scripts that Matplotlib's own font lacks."""

import warnings
from functools import cache
from typing import Any

_NOTE = "No installed font has some characters of these labels.\nTheir code points (U+…) stand for them."


@cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # a font that was removed, or one of bitmaps
        return frozenset()


@cache
def _family_with(character: str) -> str | None:
    """Empty if the default font has it, and None if no font does."""
    from matplotlib import font_manager

    if character.isspace() or ord(character) in _characters(
        font_manager.findfont(font_manager.FontProperties())
    ):
        return ""
    # The last resort has a box for every character.
    plain = (f for f in font_manager.fontManager.ttflist if f.style == "normal" and "Last" not in f.name)
    return next((font.name for font in plain if ord(character) in _characters(font.fname)), None)


def drawable(label: str) -> str:
    if label.isascii() or all(_family_with(character) is not None for character in label):
        return label
    warnings.warn(
        f"No installed font can draw the label '{label}', so figures give its code points. Install one, such "
        "as Noto Sans, and clear Matplotlib's font cache.",
        stacklevel=2,
    )
    return "".join(f"U+{ord(c):04X} " if _family_with(c) is None else c for c in label).strip()


def choose_fonts(figure: Any) -> None:
    """Once all of it is drawn."""
    from matplotlib.text import Text

    labels = [
        *figure.findobj(Text),
        *(t for ax in figure.axes for t in ax.get_xticklabels() + ax.get_yticklabels()),
    ]
    for label in labels:
        if others := {*filter(None, (_family_with(c) for c in label.get_text() if not c.isascii()))}:
            label.set_fontfamily([*label.get_fontfamily(), *sorted(others)])
    if any("U+" in label.get_text() for label in labels):
        figure.supxlabel(_NOTE, fontsize="x-small")
