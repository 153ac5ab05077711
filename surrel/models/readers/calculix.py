"""A quantity from CalculiX's results, by step, set, node or mode."""

from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

from surrel.models.readers import calculix_dat, calculix_frd
from surrel.models.readers.blocks import Block, Results
from surrel.models.readers.inp_deck import InputDeck
from surrel.models.readers.structural import EIGENVALUES, StructuralReader
from surrel.reading.text import decode


class CalculiX(StructuralReader):
    """Reads a response from a CalculiX ``.dat`` or ``.frd`` file.

    Parameters
    ----------
    file : str
        Its name in the run folder. A ``.dat`` file has what ``*NODE PRINT`` and ``*EL PRINT`` ask for, with
        stresses at the integration points. An ``.frd`` file has what ``*NODE FILE`` and ``*EL FILE`` ask for,
        with stresses extrapolated to the nodes and averaged.
    quantity : str
        "displacement", "velocity", "reaction", "stress", "von_mises", "principal_stress", "strain",
        "plastic_strain", "temperature", "frequency" (in cycles for each unit of time) or "buckling_factor".
    component : str, optional
        Of a vector, "x", "y", "z" or "magnitude". Of a stress or strain, "xx", "yy", "zz", "xy", "xz" or
        "yz". Of the principal stresses, "max", "mid" or "min". Numbers for the letters, as in "1" or "12",
        mean the axes that a node or an element has in the file.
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

    _SUFFIXES = (".dat", ".frd")
    _REQUESTS: ClassVar = {
        "displacement": "U", "velocity": "V", "reaction": "RF", "temperature": "NT", "stress": "S",
        "strain": "E", "plastic_strain": "PEEQ", "frequency": "*FREQUENCY", "buckling_factor": "*BUCKLE",
    }  # fmt: skip
    _MISSING_NODES = (
        ". It has no nodes that belong to no element; and shells and beams get new ones, unless *NODE FILE "
        "has OUTPUT=2D"
    )
    _needs_every_member = True

    @property
    def _has_nodal_stresses(self) -> bool:
        return self._suffix == ".frd"

    def _results(self, path: Path) -> Results:
        if self._suffix == ".dat":
            return Results(calculix_dat.blocks(path, decode(path.read_bytes())))
        return Results(calculix_frd.blocks(path, path.read_bytes()), lambda n, _: InputDeck(path).nodes(n))

    def _request(self) -> str:
        request, is_frd = self._REQUESTS[self._stored], self._suffix == ".frd"
        if self.quantity in EIGENVALUES:
            return f"The deck needs a step with {request}" + ", and *NODE FILE" * is_frd
        card = f"*{'EL' if request in ('S', 'E', 'PEEQ') else 'NODE'} {'FILE' if is_frd else 'PRINT'}"
        return f"Ask for it in the step with {card} and {request}"

    def _of_the_quantity(self, results: Results) -> list[Block]:
        found, totals = self._printed(results, self._stored), self._printed(results, "total_reaction")
        if not totals or self.quantity != "reaction" or self.node or self.pick not in (None, "sum"):
            return super()._of_the_quantity(results)
        # Each increment may have the nodes' forces, their total or both. A total is in global axes.
        prefers_nodes = self.pick and not any(block.is_local for block in found)
        first, second = (found, totals) if prefers_nodes else (totals, found)
        covered = {(id(b.state), self.pick and b.set) for b in first}
        rest = [b for b in second if (id(b.state), self.pick and b.set) not in covered]
        taken = {*map(id, [*first, *rest])}
        return [block for block in results.blocks if id(block) in taken]

    def _at_the_time(self, offered: Sequence[Block]) -> list[Block]:
        chosen = super()._at_the_time(offered)
        if self.quantity in EIGENVALUES and not any(block.rows()[1].any() for block in chosen):
            raise ValueError(
                f"every {self.quantity} in {self.file} is 0, so CalculiX found none. See its log"
            )
        return chosen

    def _doubts(
        self, used: Sequence[Block], offered: Sequence[Block], results: Results, path: Path
    ) -> list[str]:
        if self.quantity == "buckling_factor" and sum(len(block.rows()[0]) for block in used) == 1:
            return [
                "is the only buckling factor, and CalculiX may have skipped a smaller one. "
                "Ask *BUCKLE for several modes"
            ]
        is_local = self._wants_global_axes and any(block.is_local for block in used)
        if is_local and not InputDeck(path).asks_for_local_axes:
            return [
                "is from a table in local axes: a shell's, or those of *TRANSFORM or *ORIENTATION. "
                "Add GLOBAL=YES to the PRINT card, or GLOBAL=NO if they are the axes that you mean"
            ]
        return []
