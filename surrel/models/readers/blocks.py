"""A finite-element solver's results, as tables that look alike whichever solver wrote them."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surrel.arrays import Array
from surrel.reading.text import parse_number

VECTOR, TENSOR, SCALAR = ("x", "y", "z"), ("xx", "yy", "zz", "xy", "xz", "yz"), ("",)
PLANE = ("xx", "yy", "xy")
COMPONENTS = {
    "displacement": VECTOR, "velocity": VECTOR, "reaction": VECTOR, "total_reaction": VECTOR,
    "stress": TENSOR, "strain": TENSOR, "plastic_strain": SCALAR, "temperature": SCALAR,
    "frequency": SCALAR, "buckling_factor": SCALAR, "von_mises": SCALAR,
    "principal_stress": ("min", "mid", "max"),
}  # fmt: skip
Rows = tuple[Array, Array]


@dataclass
class State:
    """What the structure is in when some tables are written: an increment, or a mode."""

    time: float | None = None
    step: int | None = None
    increment: int | None = None
    mode: int | None = None
    kind: str = "solution"
    """Or "complex"; or "reference", for the response to the load that a buckling factor multiplies."""

    def __str__(self) -> str:
        time = None if self.mode or self.time is None else f"{self.time:g}"
        named = {"step": self.step, "increment": self.increment, "mode": self.mode, "time": time}
        return ", ".join(f"{name} {value}" for name, value in named.items() if value is not None)


@dataclass(frozen=True)
class Block:
    quantity: str
    state: State
    rows: Callable[[], Rows]
    """The number of each row's node, element or mode; and its values, in the order of the `columns`."""
    of: str = "node"
    set: str | None = None
    is_local: bool = False
    """Whether some rows are in the axes of an element, a ``*TRANSFORM`` or an ``*ORIENTATION``."""
    components: tuple[str, ...] | None = None
    """Unless it has all of `COMPONENTS`."""
    is_whole: bool = True
    """Whether the components that it lacks are 0, and not just left out."""
    turned: Callable[[], Collection[int]] = frozenset
    """The nodes that have axes of their own."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self.components or COMPONENTS[self.quantity]


@dataclass(frozen=True)
class Results:
    blocks: list[Block]
    members: Callable[[str, str], Collection[int]] | None = None
    """Of the set of this name, its nodes or its elements. None if each block is that of a set."""
    unread: Collection[str] = ()
    """Kinds of element whose stresses are in the file, and not among the blocks."""
    node_doubt: str | None = None
    """A reason to doubt what is meant by the number of a node or an element."""


def as_they_are(labels: ArrayLike, values: ArrayLike) -> Callable[[], Rows]:
    return lambda: (np.asarray(labels), np.asarray(values, dtype=float))


def lettered(component: str) -> str:
    return component.translate(str.maketrans("123", "xyz"))


def number(text: str) -> float:
    """Fortran fills a field with stars if the value is too long for it."""
    try:
        return float(text)
    except ValueError:
        return math.nan if "*" in text else parse_number(text)
