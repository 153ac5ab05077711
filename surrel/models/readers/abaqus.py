"""A quantity from Abaqus's data file or its results file."""

import re
from pathlib import Path
from typing import ClassVar

from surrel.models.readers import abaqus_dat, abaqus_fil
from surrel.models.readers.base import LOG
from surrel.models.readers.blocks import Results
from surrel.models.readers.fatal import refuse_fatal, refuse_unfinished, text_of
from surrel.models.readers.inp_deck import InputDeck
from surrel.models.readers.structural import EIGENVALUES, StructuralReader

_FATAL = r" *\*\*\*ERROR| *THE ANALYSIS HAS NOT BEEN COMPLETED|Abaqus(?:/Analysis exited with error| Error:)"
_RENUMBERED = (
    "goes by Abaqus's own numbering, which in an assembly of parts need not be that of the deck. Give a set"
)


class Abaqus(StructuralReader):
    """Reads a response from an Abaqus ``.dat`` or ``.fil`` file.

    Parameters
    ----------
    file : str
        Its name in the run folder. A ``.dat`` file has what ``*NODE PRINT`` and ``*EL PRINT`` ask for. A
        ``.fil`` file, binary or ASCII, has what ``*NODE FILE`` and ``*EL FILE`` ask for, with all digits.
    quantity : str
        "displacement", "velocity", "reaction", "stress", "von_mises", "principal_stress", "strain" (with
        engineering shear), "plastic_strain", "temperature", "frequency" or "buckling_factor".
    component : str, optional
        As for `CalculiX`.
    step : int or "all", optional
        From 1. By default, the last step that has the quantity.
    increment : int or "all", optional
        From 1. By default, the last of each step; "all" gives a history.
    set : str, optional
        The name of a set, with or without that of its assembly; in a ``.dat`` file, one that was printed.
    node, element : int, optional
        The number of one node; or, for a stress or strain, of one element.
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
    >>> _ = pathlib.Path("job.dat").write_text(
    ...     "   THE FOLLOWING TABLE IS PRINTED FOR NODES BELONGING TO NODE SET TIP\\n\\n"
    ...     "       NODE FOOT-  U1             U2\\n            NOTE\\n\\n"
    ...     "        21      1.2000000E-04 -3.5000000E-03\\n\\n"
    ...     "          THE ANALYSIS HAS BEEN COMPLETED\\n"
    ... )
    >>> sr.Abaqus("job.dat", "displacement", "y", set="tip")(pathlib.Path())
    -0.0035
    """

    _SUFFIXES = (".dat", ".fil")
    _REQUESTS: ClassVar = {
        "displacement": "*NODE {} with U", "velocity": "*NODE {} with V", "reaction": "*NODE {} with RF",
        "temperature": "*NODE {} with NT", "stress": "*EL {} with S", "strain": "*EL {} with E",
        "plastic_strain": "*EL {} with PEEQ", "frequency": "*FREQUENCY", "buckling_factor": "*BUCKLE",
    }  # fmt: skip

    def _request(self) -> str:
        is_fil = self._suffix == ".fil"
        request = super()._request().format("FILE" if is_fil else "PRINT")
        return request + ", and *NODE FILE" * (is_fil and self.quantity in EIGENVALUES)

    def _results(self, path: Path) -> Results:
        texts = {
            p.name: text_of(p) for p in (*map(path.with_suffix, (".dat", ".msg", ".sta")), path.parent / LOG)
        }
        for name, text in texts.items():
            refuse_fatal("Abaqus", name, text, _FATAL)
        if status := texts[path.with_suffix(".sta").name]:
            refuse_unfinished(path.with_suffix(".sta").name, status, "HAS COMPLETED SUCCESSFULLY")
        if self._suffix == ".fil":
            blocks, sets = abaqus_fil.contents(path.read_bytes(), InputDeck(path))
            names = [name for name, _ in sets]
        else:
            refuse_unfinished(self.file, text := text_of(path), "THE ANALYSIS HAS BEEN COMPLETED")
            blocks, sets = abaqus_dat.blocks(text, InputDeck(path)), None
            names = [block.set or "" for block in blocks]

        def members(name: str, of: str) -> list[int]:
            assert sets is not None
            return sets[self._set_among([own for own, kind in sets if kind == of]), of]

        if self.set and sets is None:
            named = self._set_among(
                [b.set for b in blocks if b.set and b.quantity in (self.quantity, self._stored)]
            )
            blocks = [block for block in blocks if block.set == named]
        is_assembly = any(name.startswith("ASSEMBLY_") for name in names) or InputDeck(path).has("INSTANCE")
        return Results(
            blocks, None if sets is None else members, node_doubt=_RENUMBERED if is_assembly else None
        )

    def _is_named(self, printed: str) -> bool:
        return True  # `_results` has left no other

    def _set_among(self, names: list[str]) -> str:
        """Abaqus puts the names of the assembly and the instance before a set's."""
        wanted, names = str(self.set).upper().replace(".", "_"), [*dict.fromkeys(names)]
        for pattern in ("", "ASSEMBLY_", ".*_"):
            if len(found := [n for n in names if re.fullmatch(pattern + re.escape(wanted), n)]) == 1:
                return found[0]
        if found:
            raise ValueError(f"set {self.set} could be any of {', '.join(found)}. Give its full name")
        there = f"only for {', '.join(names[:10])}" if names else f"nor for any other. {self._request()}"
        raise ValueError(f"{self.file} has no {self._stored} for set {self.set}, {there}")
