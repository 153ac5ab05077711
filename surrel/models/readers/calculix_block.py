"""One table of CalculiX's results, from either of its files."""

from collections.abc import Callable
from dataclasses import dataclass

from surrel.arrays import Array

VECTOR, TENSOR, SCALAR = ("x", "y", "z"), ("xx", "yy", "zz", "xy", "xz", "yz"), ("",)
COMPONENTS = {
    "displacement": VECTOR, "velocity": VECTOR, "reaction": VECTOR, "total_reaction": VECTOR,
    "stress": TENSOR, "strain": TENSOR, "plastic_strain": SCALAR, "temperature": SCALAR,
    "frequency": SCALAR, "buckling_factor": SCALAR,
}  # fmt: skip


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
    rows: Callable[[], tuple[Array, Array]]
    """The number of each row's node, element or mode; and its values, in the order of `COMPONENTS`."""
    of: str = "node"
    set: str | None = None
    is_local: bool = False
    """Whether some rows are in the axes of a shell, a ``*TRANSFORM`` or an ``*ORIENTATION``."""
