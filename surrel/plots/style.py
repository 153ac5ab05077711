"""The look that all figures share."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from surrel.plots.fonts import choose_fonts, drawable
from surrel.reading.units import LARGE, in_thousands

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panel = Callable[[Any], None]
"""Draws on the axes that it is given."""

MAIN, SECOND, MUTED = "#1f5fa8", "#c8501e", "#6b7280"


def text(words: object) -> str:
    """Users' words, kept from being read as mathematics."""
    shown = str(words)
    return drawable(shown if len(shown) < 60 else f"{shown[:57]}…").replace("$", r"\$")


def grid_of_axes(
    count: int, columns: int = 2, size: tuple[float, float] = (5.2, 3.5), managed: bool = False
) -> tuple["Figure", list[Any]]:
    """A figure with `count` axes. A `managed` one belongs to pyplot, so that ``plt.show()`` shows it."""
    from matplotlib.figure import Figure

    columns = max(min(count, columns), 1)
    rows = max(-(-count // columns), 1)
    options: dict[str, Any] = {"figsize": (size[0] * columns, size[1] * rows), "layout": "constrained"}
    if managed:
        from matplotlib import pyplot

        figure = pyplot.figure(**options)
    else:
        figure = Figure(**options)
    figure.get_layout_engine().set(hspace=0.08)  # type: ignore[union-attr, call-arg]
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.2)
        each.set_axisbelow(True)
    return figure, axes


def figure_of(panels: Sequence[Panel], managed: bool = False, columns: int = 2) -> "Figure":
    figure, axes = grid_of_axes(len(panels), columns, (5.2 if columns < 3 else 3.7, 3.4), managed)
    for draw, ax in zip(panels, axes, strict=True):
        draw(ax)
    return finished(figure)


def finished(figure: "Figure") -> "Figure":
    """With fonts for its labels; and with 180e6 on an axis, in place of 1.8 and a 1e8 in the corner."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator, ScalarFormatter

    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        ends = axis.get_view_interval()
        if type(axis.get_major_formatter()) is ScalarFormatter and max(map(abs, ends)) >= LARGE:
            axis.set_major_formatter(FuncFormatter(lambda value, _: in_thousands(value, 6)))
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    choose_fonts(figure)
    return figure
