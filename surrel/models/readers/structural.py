"""How a value is chosen from a finite-element solver's results: by quantity, step, set, node or mode."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError, counted, listed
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
from surrel.models.readers.blocks import COMPONENTS, PLANE, SCALAR, TENSOR, VECTOR, Block, Results, lettered

EIGENVALUES = ("frequency", "buckling_factor")
_OF_STRESS = ("von_mises", "principal_stress")
_OF_ELEMENTS = ("stress", "strain", "plastic_strain")
_NUMBERS = str.maketrans("xyz", "123")


@dataclass(frozen=True)
class StructuralReader(Reader):
    file: str
    quantity: str
    component: str | int | None = None
    _: KW_ONLY
    step: int | str | None = None
    increment: int | str | None = None
    set: str | int | None = None
    node: int | None = None
    element: int | None = None
    mode: int | None = None
    pick: str | None = None

    _SUFFIXES: ClassVar[tuple[str, ...]] = ()
    _REQUESTS: ClassVar[Mapping[str, str]]
    """The quantities that the format has, and what a deck needs for each to be written."""
    _MISSING_NODES: ClassVar[str] = ""

    def __post_init__(self) -> None:
        if self._SUFFIXES and self._suffix not in self._SUFFIXES:
            kinds = " or ".join(self._SUFFIXES)
            raise InputError(f"{type(self).__name__}'s results are in a {kinds} file, not in '{self.file}'.")
        check_choice("quantity", self.quantity, [*self._REQUESTS, *_OF_STRESS])
        check_pick(self.pick, optional=True)
        counts = {name: None if (n := getattr(self, name)) == "all" else n for name in ("step", "increment")}
        check_whole(1, node=self.node, element=self.element, mode=self.mode, **counts)
        components = COMPONENTS[self.quantity]
        choices = [*components, "magnitude"] if components == VECTOR else components
        if components == SCALAR and self.component is not None:
            raise InputError(f"{self.quantity} has no components. Leave out component.")
        if components != SCALAR and self._column not in choices:
            raise InputError(
                f"{self.quantity} needs a component: {', '.join(choices)}; not {self.component!r}."
            )
        unfit = ["node" if self._stored in _OF_ELEMENTS and not self._has_nodal_stresses else "element"]
        for name in ["node", "element", "set", "increment"] if self.quantity in EIGENVALUES else unfit:
            if getattr(self, name) is not None:
                raise InputError(f"{self.file} does not give {self.quantity} by {name}. Leave out {name}.")

    def _path(self, folder: Path) -> Path:
        return output_path(folder, self.file)

    def _results(self, path: Path) -> Results:
        """ValueError if the solver gave up, or the file is cut short."""
        raise NotImplementedError

    @property
    def _suffix(self) -> str:
        return Path(self.file).suffix.lower()

    @property
    def _has_nodal_stresses(self) -> bool:
        return False

    @property
    def _stored(self) -> str:
        return "stress" if self.quantity in _OF_STRESS else self.quantity

    @property
    def _column(self) -> str:
        """Numbers name the axes that a node or an element has in the file, and letters the model's."""
        return lettered(str(self.component or ""))

    @property
    def _wants_global_axes(self) -> bool:
        return self.component in (*VECTOR, *TENSOR)

    def _request(self) -> str:
        return f"The deck needs {self._REQUESTS[self._stored]}"

    def read(self, folder: Path) -> Reading:
        results = self._results(path := self._path(folder))
        offered = self._of_the_quantity(results)
        if not offered:
            raise ValueError(f"{self.file} has no {self._stored}. {self._request()}")
        chosen = self._with_the_component(self._at_the_time(offered))
        of = chosen[0].of
        members = results.members(str(self.set), of) if self.set and results.members else None
        labels, values, owners = self._values(chosen, members)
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
        used = [*{id(block): block for block in owners}.values()]
        doubts = self._doubts(used, offered, results, path)
        if self.quantity == "buckling_factor" and np.min(value) < 0:
            doubts.append("has a factor below 0, whose mode buckles only if the load is reversed")
        return Reading(value, source, "; and it ".join(doubts) or None)

    def _doubts(
        self, used: Sequence[Block], offered: Sequence[Block], results: Results, path: Path
    ) -> list[str]:
        doubts = []
        if self._wants_global_axes and any(block.is_local for block in used):
            doubts.append(f"is in the {used[0].of}'s own axes. {self._if_local_axes_are_meant}")
        if results.unread and self._stored in _OF_ELEMENTS and not (self.set or self.element or self.node):
            doubts.append(f"leaves out {listed(sorted(results.unread), 3)}. Name a set of the others")
        if results.node_doubt and (self.node or self.element):
            doubts.append(results.node_doubt)
        return doubts

    @property
    def _if_local_axes_are_meant(self) -> str:
        return f'If those are meant, give the component as "{self._column.translate(_NUMBERS)}"'

    def _is_named(self, printed: str) -> bool:
        return printed == "".join(str(self.set).split()).upper()

    def _printed(self, results: Results, *quantities: str) -> list[Block]:
        takes_all = self.set is None or results.members
        return [
            block
            for block in results.blocks
            if block.quantity in quantities and (takes_all or self._is_named(block.set or ""))
        ]

    def _of_the_quantity(self, results: Results) -> list[Block]:
        found = self._printed(results, self.quantity, self._stored)
        sets = [*dict.fromkeys(b.set for b in results.blocks if b.quantity == self._stored and b.set)]
        if sets and not found:
            raise ValueError(f"{self.file} has {self._stored} for set {listed(sets, 10)}, not for {self.set}")
        return found

    def _at_the_time(self, offered: Sequence[Block]) -> list[Block]:
        """The blocks of the step, and of the increment or mode."""
        is_eigenvalue = self.quantity in EIGENVALUES
        blocks = [block for block in offered if is_eigenvalue or block.state.mode == self.mode]
        if isinstance(self.step, str) or self.step is None:  # a buckling step's load is not the structure's
            blocks = [block for block in blocks if block.state.kind != "reference"] or blocks
        if self.step is None and blocks:
            last = blocks[-1].state
            blocks = [b for b in blocks if b.state.step == last.step]
            if last.step is None and (is_eigenvalue or self.mode) and not self._has_nodal_stresses:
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

    def _is_derived_from(self, block: Block) -> bool:
        return self.quantity in _OF_STRESS and block.quantity == "stress"

    def _with_the_component(self, blocks: Sequence[Block]) -> list[Block]:
        def has_it(block: Block) -> bool:
            if self._is_derived_from(block) or self._column == "magnitude":
                return block.is_whole and not (self._column == "mid" and {*block.columns} <= {*PLANE})
            return self._column in block.columns

        if not (found := [*filter(has_it, blocks)]):
            there = ", ".join(dict.fromkeys(name for block in blocks for name in block.columns))
            wanted = self.component or self.quantity
            raise ValueError(f"{self.file} has only {there} of the {self._stored}, and so no {wanted}")
        return found

    def _values(
        self, blocks: Sequence[Block], members: Collection[int] | None
    ) -> tuple[Array, Array, list[Block]]:
        """Each value with its label and its block. What several sets share counts once."""
        labels, values, owners = [], [], list[Block]()
        of = blocks[0].of
        wanted, seen = getattr(self, of or "node"), dict[int, list[tuple[Block, Array]]]()
        for block in blocks:
            if {block.of, of} == {"node", "element"}:
                raise ValueError(
                    f"{self.file} has {self._stored} both at nodes and in elements. Give the set"
                )
            numbers, rows = block.rows()
            keep = np.ones(len(numbers), dtype=bool) if wanted is None else numbers == wanted
            if block.set and block.of:
                for other, earlier in seen.setdefault(id(block.state), []):
                    if other.set != block.set or of == "node":  # an element has several points
                        keep &= ~np.isin(numbers, earlier)
                seen[id(block.state)].append((block, numbers))
            if members is not None:
                keep &= np.isin(numbers, list(members))
            if self._wants_global_axes and (turned := {*numbers[keep].tolist()} & {*block.turned()}):
                raise ValueError(
                    f"node {min(turned):.0f} has axes of its own, in which {self.file} gives its "
                    f"{self._stored}. {self._if_local_axes_are_meant}; or ask for the magnitude"
                )
            labels.append(numbers[keep])
            values.append(self._component(block, rows[keep]))
            owners += [block] * int(keep.sum())
        hint = self._MISSING_NODES if self._has_nodal_stresses and of == "node" else ""
        needed = members if members and wanted is None and self._needs_every_member else ()
        if missing := {*needed} - {*np.concatenate(labels).tolist()}:
            which = f"{counted(len(missing), of)} of set {self.set}, such as {min(missing)}"
            raise ValueError(f"{self.file} has no {self._stored} for {which}{hint}")
        if not owners:
            place = f"{of} {wanted}" if wanted else f"set {self.set}"
            which = f" with a component {self.component}" if self.quantity == "stress" else ""
            raise ValueError(f"{self.file} has no {self._stored} for {place}{which}{hint}")
        if not all(block.of for block in blocks) and len({block.set for block in blocks}) > 1:
            raise ValueError(f"{self.file} has total reactions of several sets. Give the set")
        return np.concatenate(labels), np.concatenate(values), owners

    @property
    def _needs_every_member(self) -> bool:
        """Of a set. Most solvers give a reaction only where there is one."""
        return self.quantity != "reaction"

    def _component(self, block: Block, rows: Array) -> Array:
        if self._column == "magnitude":
            return np.linalg.norm(rows, axis=1)
        if not self._is_derived_from(block):
            return rows[:, block.columns.index(self._column)]
        stress = np.zeros((len(rows), len(TENSOR)))
        stress[:, [*map(TENSOR.index, block.columns)]] = rows
        if self.quantity == "von_mises":
            return von_mises(stress)
        tensors = stress[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
        if {*block.columns} <= {*PLANE}:  # as solvers print them: the 0 across a shell is not one
            tensors = tensors[:, :2, :2]
        principal = np.linalg.eigvalsh(np.nan_to_num(tensors))[
            :, {"min": 0, "mid": 1, "max": -1}[self._column]
        ]
        return np.where(np.isfinite(rows).all(axis=1), principal, np.nan)


def _title(block: Block) -> str:
    return ", ".join(filter(None, [block.set and f"set {block.set}", str(block.state)])) or "the modes"
