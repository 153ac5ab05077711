"""A quantity from the printed results of Nastran: MSC's, NX or Simcenter, or MYSTRAN."""

from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

from surrel.errors import listed
from surrel.models.readers import nastran_f06
from surrel.models.readers.blocks import Block, Results
from surrel.models.readers.fatal import refuse_fatal, refuse_unfinished, text_of
from surrel.models.readers.nastran_deck import NastranDeck
from surrel.models.readers.structural import StructuralReader

# Above this EPSILON, Nastran itself flags a solution.
_IN_BALANCE = 1e-3


class Nastran(StructuralReader):
    """Reads a response from a Nastran ``.f06`` file, of MSC, NX or Simcenter Nastran, or of MYSTRAN.

    Parameters
    ----------
    file : str
        Its name in the run folder. The suffix may be in either case.
    quantity : str
        "displacement", "reaction" (the forces of single-point constraint), "stress", "von_mises",
        "principal_stress", "frequency" (in cycles for each unit of time) or "buckling_factor".
    component : str, optional
        As for `CalculiX`. "1", "2" and "3" are T1, T2 and T3, in the node's own output axes.
    step : int or "all", optional
        The number of a subcase. By default the last that has the quantity, with a warning if others do too.
    increment : int or "all", optional
        From 1, among the times or load steps of a subcase. By default, the last.
    set : int, optional
        The number of a ``SET`` in the case control.
    node, element : int, optional
        The number of one grid point; or, for a stress, of one element.
    mode : int, optional
        From 1, for a frequency or a buckling factor. With another quantity it reads that mode's shape.
    pick : {"max", "min", "absmax", "sum", "mean", "first", "last", "all"}, optional
        What to make of several values, such as those of one element's corners and fibres.

    Returns
    -------
    float or list of float
        The response, when the reader is called with the path of a run folder.

    Examples
    --------
    >>> import pathlib, surrel as sr
    >>> _ = pathlib.Path("job.f06").write_text(
    ...     "            D I S P L A C E M E N T   V E C T O R\\n"
    ...     "     2    G    3.0E-03   4.0E-03   0.0    0.0    0.0    0.0\\n"
    ...     "1           * * * END OF JOB * * *\\n"
    ... )
    >>> sr.Nastran("job.f06", "displacement", "magnitude", node=2)(pathlib.Path())
    0.005
    """

    _SUFFIXES = (".f06",)
    _REQUESTS: ClassVar = {
        "displacement": "DISPLACEMENT(PRINT) = ALL", "reaction": "SPCFORCES(PRINT) = ALL",
        "stress": "STRESS(PRINT) = ALL", "frequency": "SOL 103", "buckling_factor": "SOL 105",
    }  # fmt: skip

    def _path(self, folder: Path) -> Path:
        """MYSTRAN writes its suffix in capitals."""
        spellings = (
            (folder / self.file).with_suffix(suffix) for suffix in (Path(self.file).suffix, ".f06", ".F06")
        )
        return next(filter(Path.is_file, spellings), None) or super()._path(folder)

    def _results(self, path: Path) -> Results:
        text = text_of(path)
        refuse_fatal("Nastran", self.file, text, r".? *(?:\*\*\*|\^\^\^) *(?:USER|SYSTEM) FATAL| *\*ERROR")
        refuse_unfinished(self.file, text, r"\* \* \* END OF JOB \* \* \*|>> MYSTRAN END")
        return nastran_f06.results(text, NastranDeck(path, text))

    def _doubts(
        self, used: Sequence[Block], offered: Sequence[Block], results: Results, path: Path
    ) -> list[str]:
        doubts = super()._doubts(used, offered, results, path)
        subcases = [*dict.fromkeys(str(b.state.step) for b in offered if b.state.mode == used[0].state.mode)]
        if self.step is None and len(subcases) > 1:
            doubts.append(f'is from the last of subcases {listed(subcases, 5)}. Give the step, or "all"')
        if not (epsilon := nastran_f06.imbalance(text := text_of(path))) <= _IN_BALANCE:
            doubts.append(f"is out of equilibrium, with an EPSILON of {epsilon:.2g}. Look for a mechanism")
        has_axes = self._wants_global_axes and used[0].of == "node"
        if has_axes and not nastran_f06.is_mystran(text) and not NastranDeck(path, text).has_grids:
            doubts.append(
                "is in the node's output axes (CD), and no deck is at hand to show that those are the basic "
                f"ones. Keep the deck beside {self.file}. {self._if_local_axes_are_meant}"
            )
        return doubts
