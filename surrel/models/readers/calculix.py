"""A quantity from CalculiX's results, by step, set, node or mode."""

from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError, counted, listed
from surrel.models.readers import calculix_dat, calculix_frd
from surrel.models.readers.base import (
    Reader,
    Reading,
    check_choice,
    check_pick,
    check_whole,
    output_path,
    picked,
    place_of,
    von_mises,
)
from surrel.models.readers.calculix_block import COMPONENTS, SCALAR, VECTOR, Block
from surrel.models.readers.calculix_deck import InputDeck, as_read
from surrel.reading.text import decode

_QUANTITIES = [*(name for name in COMPONENTS if name != "total_reaction"), "von_mises"]
_EIGENVALUES = ("frequency", "buckling_factor")
_REQUESTS = {
    "displacement": "U", "velocity": "V", "reaction": "RF", "temperature": "NT", "stress": "S", "strain": "E",
    "plastic_strain": "PEEQ",
}  # fmt: skip
_OF_ELEMENTS = ("stress", "strain", "plastic_strain")


@dataclass(frozen=True)
class CalculiX(Reader):
    """Reads a response from a CalculiX ``.dat`` or ``.frd`` file.

    Parameters
    ----------
    file : str
        Its name in the run folder. A ``.dat`` file has what ``*NODE PRINT`` and ``*EL PRINT`` ask for, with
        stresses at the integration points. An ``.frd`` file has what ``*NODE FILE`` and ``*EL FILE`` ask for,
        with stresses extrapolated to the nodes and averaged.
    quantity : str
        "displacement", "velocity", "reaction", "stress", "von_mises", "strain", "plastic_strain",
        "temperature", "frequency" (in cycles for each unit of time) or "buckling_factor".
    component : str, optional
        Of a vector, "x", "y", "z" or "magnitude".
        Of a stress or strain, "xx", "yy", "zz", "xy", "xz" or "yz".
    step : int or "all", optional
        From 1. By default, the last step that has the quantity.
    increment : int or "all", optional
        From 1. By default, the last of each step; "all" gives a history.
    set : str, optional
        The name of a set: in a ``.dat`` file one that was printed, in an ``.frd`` file any node set
        of the deck.
    node, element : int, optional
        The number of one node; or, for a stress or strain in a ``.dat`` file, of one element.
    mode : int, optional
        From 1, for a frequency or a buckling factor. With another quantity it reads that mode's shape.
    pick : {"max", "min", "absmax", "sum", "mean", "first", "last", "all"}, optional
        What to make of several values; "all" gives them as an array. Without it there must be just one.

    Returns
    -------
    float or list of float
        The response, when the reader is called with the path of a run folder.

    Examples
    --------
    >>> import pathlib, surrel as sr
    >>> _ = pathlib.Path("beam.dat").write_text(
    ...     " displacements (vx,vy,vz) for set TIP and time  0.1000000E+01\\n\\n"
    ...     "        21  1.200000E-04  0.000000E+00 -3.500000E-03\\n"
    ... )
    >>> sr.CalculiX("beam.dat", "displacement", "z", node=21)(pathlib.Path())
    -0.0035
    """

    file: str
    quantity: str
    component: str | None = None
    _: KW_ONLY
    step: int | str | None = None
    increment: int | str | None = None
    set: str | None = None
    node: int | None = None
    element: int | None = None
    mode: int | None = None
    pick: str | None = None

    def __post_init__(self) -> None:
        if Path(self.file).suffix.lower() not in (".dat", ".frd"):
            raise InputError(f"CalculiX's results are in a .dat or an .frd file, not in '{self.file}'.")
        check_choice("quantity", self.quantity, _QUANTITIES)
        check_pick(self.pick, optional=True)
        counts = {name: None if (n := getattr(self, name)) == "all" else n for name in ("step", "increment")}
        check_whole(1, node=self.node, element=self.element, mode=self.mode, **counts)
        components = COMPONENTS.get(self.quantity, SCALAR)
        choices = [*components, "magnitude"] if components == VECTOR else components
        if components == SCALAR and self.component is not None:
            raise InputError(f"{self.quantity} has no components. Leave out component.")
        if components != SCALAR and self.component not in choices:
            raise InputError(
                f"{self.quantity} needs a component: {', '.join(choices)}; not {self.component!r}."
            )
        by_element = self._stored in _OF_ELEMENTS and not self._is_frd
        unfit = ["node" if by_element else "element"]
        for name in ["node", "element", "set", "increment"] if self.quantity in _EIGENVALUES else unfit:
            if getattr(self, name) is not None:
                raise InputError(f"{self.file} does not give {self.quantity} by {name}. Leave out {name}.")

    @property
    def _is_frd(self) -> bool:
        return self.file.lower().endswith(".frd")

    @property
    def _stored(self) -> str:
        return "stress" if self.quantity == "von_mises" else self.quantity

    def read(self, folder: Path) -> Reading:
        data = (path := output_path(folder, self.file)).read_bytes()
        blocks = calculix_frd.blocks(path, data) if self._is_frd else calculix_dat.blocks(path, decode(data))
        offered = self._of_the_quantity(blocks)
        chosen = self._at_the_time(offered)
        nodes = InputDeck(path).nodes(self.set) if self.set and self._is_frd else None
        labels, values, owners = self._values(chosen, nodes)
        if self.quantity in _EIGENVALUES and not any(block.rows()[1].any() for block in chosen):
            raise ValueError(
                f"every {self.quantity} in {self.file} is 0, so CalculiX found none. See its log"
            )
        of = chosen[0].of
        value = picked(
            values, self.pick, f"the {of}, or " if of and getattr(self, of) is None else "the set, or "
        )

        taken = [*dict.fromkeys(map(_title, chosen))]
        source = [
            f"{self.file}: {self.quantity} {self.component or ''}".strip() + f" for {listed(taken, most=3)}"
        ]
        place = place_of(values, self.pick)
        among = f"{self.pick} of {len(values)} values" if len(values) > 1 else "the only value"
        if place is None or not of:
            source.append(among)
        else:
            where = f" ({_title(owners[place])})" if len(taken) > 1 else ""
            source.append(f"{among}, at {of} {labels[place]:.0f}{where}")
        if others := [title for title in dict.fromkeys(map(_title, offered)) if title not in taken]:
            source.append(f"not taken: {'; '.join(others[-3:])}" + (", and earlier ones" * (len(others) > 3)))
        return Reading(value, source, self._doubt(chosen, path))

    def _doubt(self, blocks: Sequence[Block], path: Path) -> str | None:
        if self.quantity == "buckling_factor" and sum(len(block.rows()[0]) for block in blocks) == 1:
            return (
                "is the only buckling factor, and CalculiX may have skipped a smaller one. "
                "Ask *BUCKLE for several modes"
            )
        has_a_direction = self.component not in (None, "magnitude")
        if has_a_direction and any(b.is_local for b in blocks) and not InputDeck(path).asks_for_local_axes:
            return (
                "is from a table in local axes: a shell's, or those of *TRANSFORM or *ORIENTATION. "
                "Add GLOBAL=YES to the PRINT card, or GLOBAL=NO if they are the axes that you mean"
            )
        return None

    def _of_the_quantity(self, blocks: Sequence[Block]) -> list[Block]:
        def printed(quantity: str) -> list[Block]:
            name = None if self._is_frd or self.set is None else as_read(self.set)
            return [b for b in blocks if b.quantity == quantity and name in (None, b.set)]

        found = printed(self._stored)
        if self.quantity == "reaction" and self.node is None and self.pick in (None, "sum"):
            # Each increment may have the nodes' forces, their total or both. A total is in global axes.
            totals = printed("total_reaction")
            first, second = (
                (found, totals) if self.pick and not any(b.is_local for b in found) else (totals, found)
            )
            covered = {(id(b.state), self.pick and b.set) for b in first}
            taken = {
                *map(id, first),
                *(id(b) for b in second if (id(b.state), self.pick and b.set) not in covered),
            }
            found = [block for block in blocks if id(block) in taken]
        if found:
            return found
        if sets := [*dict.fromkeys(b.set for b in blocks if b.quantity == self._stored and b.set)]:
            raise ValueError(f"{self.file} has {self._stored} for set {listed(sets, 10)}, not for {self.set}")
        if self.quantity in _EIGENVALUES:
            remedy = (
                f"The deck needs a step with *{'FREQUENCY' if self.quantity == 'frequency' else 'BUCKLE'}"
            )
            remedy += ", and *NODE FILE" if self._is_frd else ""
        else:
            card = (
                f"*{'EL' if self._stored in _OF_ELEMENTS else 'NODE'} {'FILE' if self._is_frd else 'PRINT'}"
            )
            remedy = f"Ask for it in the step with {card} and {_REQUESTS[self._stored]}"
        raise ValueError(f"{self.file} has no {self._stored}. {remedy}")

    def _at_the_time(self, offered: Sequence[Block]) -> list[Block]:
        """The blocks of the step, and of the increment or mode."""
        is_eigenvalue = self.quantity in _EIGENVALUES
        blocks = [block for block in offered if is_eigenvalue or block.state.mode == self.mode]
        if isinstance(self.step, str) or self.step is None:  # a buckling step's load is not the structure's
            blocks = [block for block in blocks if block.state.kind != "reference"] or blocks
        if self.step is None and blocks:
            last = blocks[-1].state
            blocks = [b for b in blocks if b.state.step == last.step]
            if last.step is None and (is_eigenvalue or self.mode) and not self._is_frd:
                blocks = [b for b in blocks if b.state is last]
        elif self.step != "all":
            if any(block.state.step is None for block in blocks):
                raise ValueError(
                    f"the steps in {self.file} cannot be told apart. That needs the job's .inp and .sta "
                    "files beside it; or read the .frd file"
                )
            blocks = [block for block in blocks if block.state.step == self.step]
        if not is_eigenvalue and not self.mode and self.increment is None:
            ends = {block.state.step: block.state for block in blocks}
            blocks = [block for block in blocks if block.state is ends[block.state.step]]
        elif isinstance(self.increment, int):
            blocks = [block for block in blocks if block.state.increment == self.increment]
        if not blocks:
            asked = {name: getattr(self, name) for name in ("step", "increment", "mode")}
            wanted = ", ".join(f"{name} {n}" for name, n in asked.items() if n is not None)
            there = "; ".join([*dict.fromkeys(str(block.state) for block in offered)][-6:])
            raise ValueError(f"{self.file} has no {self._stored} for {wanted or 'a load'}, only for {there}")
        if any(block.state.kind == "complex" for block in blocks):
            raise ValueError(
                f"{self.file} has complex values there, which this reader does not take. Name another step"
            )
        return blocks

    def _values(
        self, blocks: Sequence[Block], nodes: Collection[int] | None
    ) -> tuple[Array, Array, list[Block]]:
        """Each value with its label and its block. What several sets share counts once."""
        labels, values, owners = [], [], list[Block]()
        wanted, seen = getattr(self, blocks[0].of or "node"), dict[int, Array]()
        for block in blocks:
            numbers, rows = block.rows()
            keep = np.ones(len(numbers), dtype=bool) if wanted is None else numbers == wanted
            if block.set and block.of:
                earlier = seen.get(id(block.state), numbers[:0])
                keep &= ~np.isin(numbers, earlier)
                seen[id(block.state)] = np.r_[earlier, numbers]
            if nodes is not None:
                self._refuse_missing(np.setdiff1d(list(nodes), numbers))
                keep &= np.isin(numbers, list(nodes))
            labels.append(numbers[keep])
            values.append(self._component(rows[keep]))
            owners += [block] * int(keep.sum())
        if not owners:
            hint = _EXPANDED if self._is_frd and blocks[0].of == "node" else ""
            raise ValueError(f"{self.file} has no {self._stored} for {blocks[0].of} {wanted}{hint}")
        if not all(block.of for block in blocks) and len({block.set for block in blocks}) > 1:
            raise ValueError(f"{self.file} has total reactions of several sets. Give the set")
        return np.concatenate(labels), np.concatenate(values), owners

    def _refuse_missing(self, nodes: Array) -> None:
        if len(nodes):
            missing = f"{counted(len(nodes), 'node')} of set {self.set}, such as {nodes[0]}"
            raise ValueError(f"{self.file} has no {self._stored} for {missing}{_EXPANDED}")

    def _component(self, rows: Array) -> Array:
        if self.quantity == "von_mises":
            return von_mises(rows)
        if self.component == "magnitude":
            return np.linalg.norm(rows, axis=1)
        return rows[:, COMPONENTS[self.quantity].index(self.component or "")]


_EXPANDED = (
    ". It has no nodes that belong to no element; and shells and beams get new ones, unless *NODE FILE has "
    "OUTPUT=2D"
)


def _title(block: Block) -> str:
    return ", ".join(filter(None, [block.set and f"set {block.set}", str(block.state)])) or "the modes"
