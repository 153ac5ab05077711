"""An analysis driver written for Dakota, used as it is."""

import os
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from surrel.errors import InputError, counted
from surrel.models import operating_system
from surrel.models.readers.base import NotFound, Reader, Reading, read_output
from surrel.models.run import Inputs
from surrel.models.solver import ExternalSolver
from surrel.models.versions.files import mentions_in
from surrel.reading.text import parse_number

_VALUE = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([edq][+-]?\d+|(?<=\.\d)\d*[+-]\d{3})?|nan|inf(inity)?)", re.I)
_SCRIPT_SUFFIXES = (".py", ".sh", ".pl", ".m", ".tcl", ".jl", ".r", ".awk", ".bat", ".cmd", ".exe")


def _written(value: float) -> str:
    """Dakota writes its integer variables without a point."""
    return str(value) if isinstance(value, int) else f"{value:.15e}"


def parameters_file(inputs: Inputs, responses: Sequence[str], evaluation: int) -> str:
    """Dakota's standard parameters file, asking for values only."""
    variables: dict[str, float] = {}
    for name, value in inputs.items():
        variables |= (
            {f"{name}_{i}": v for i, v in enumerate(value, 1)} if isinstance(value, list) else {name: value}
        )
    lines = [(len(variables), "variables"), *((_written(value), name) for name, value in variables.items())]
    lines += [(len(responses), "functions"), *((1, f"ASV_{i}:{name}") for i, name in enumerate(responses, 1))]
    lines += [
        (len(variables), "derivative_variables"),
        *((i, f"DVV_{i}:{n}") for i, n in enumerate(variables, 1)),
    ]
    lines += [(0, "analysis_components"), (evaluation, "eval_id"), (0, "metadata")]
    return "".join(f"{value:>43} {label}\n" for value, label in lines)


@dataclass(frozen=True)
class _Result(Reader):
    """The value at one place of a results file, which has `count` values, each with at most one label."""

    file: str
    place: int
    count: int = field(repr=False)  # the repr is part of the key of runs in format 1

    def read(self, folder: Path) -> Reading:
        text = read_output(folder, self.file)
        if text.lstrip().lower().startswith("fail"):
            raise ValueError("the driver reported 'fail'")
        labelled = list[list[str]]()
        for word in takewhile(lambda word: not word.startswith("["), text.split()):  # gradients follow
            if _VALUE.fullmatch(word):
                labelled.append([word])
            elif labelled and len(labelled[-1]) == 1:
                labelled[-1].append(word)
            else:
                raise NotFound(f"{self.file} has '{word[:40]}' where a value is due", self.file, text)
        if len(labelled) != self.count:
            found = ("only " if len(labelled) < self.count else "") + f"{len(labelled)} values"
            raise NotFound(f"{self.file} has {found} for {counted(self.count, 'response')}", self.file, text)
        value, *label = labelled[self.place]
        source = f"{self.file}: value {self.place + 1} of {self.count}" + "".join(
            f", labelled {w}" for w in label
        )
        return Reading(parse_number(value), [source])


class DakotaDriver(ExternalSolver):
    """An analysis driver that was written for Dakota, as the model.

    It is run as ``command params.in results.out``, as Dakota's fork interface does. The inputs are written in
    the problem's order. As in Dakota, the results file decides whether a run succeeded, not the exit code.

    Parameters
    ----------
    command : list of str
        The driver, without the two file names.
    responses : list of str
        Names for the values of the results file, in their order.
    parameters_file : str, default "params.in"
        The file that the driver reads.
    results_file : str, default "results.out"
        The file that it writes.
    **options
        Those of `ExternalSolver`, but for `outputs`.

    Attributes
    ----------
    responses : list of str
        The names of what each run gives.

    Examples
    --------
    >>> import surrel as sr
    >>> script = "force = float(open('params.in').read().split()[2]); "
    >>> script += "open('results.out', 'w').write(str(force / 2))"
    >>> driver = sr.DakotaDriver(["{{ python }}", "-c", script], responses=["stress"])
    >>> sr.Problem({"force": sr.Gumbel(100, 20)}, driver, "90 - stress").evaluate({"force": 120})
    {'stress': array([60.])}
    """

    _ignores_exit_code = True

    def __init__(
        self,
        command: Sequence[str],
        responses: Sequence[str],
        parameters_file: str = "params.in",
        results_file: str = "results.out",
        **options: Any,
    ) -> None:
        if isinstance(command, str) or isinstance(responses, str):
            raise InputError('command and responses must be lists, such as ["./driver.sh"] and ["stress"].')
        outputs = {name: _Result(results_file, place, len(responses)) for place, name in enumerate(responses)}
        super().__init__([*command, parameters_file, results_file], outputs=outputs, **options)
        self.parameters_file, self.results_file, self._evaluations = parameters_file, results_file, count(1)

    def _written(self) -> frozenset[str]:
        return super()._written() | {self.parameters_file}

    def _helpers_of(self, name: str, content: bytes) -> Iterable[str]:
        """Dakota runs a driver among its helpers. Other files there may be old results, and stay behind."""
        for word in mentions_in(name, content):
            for helper in operating_system.program_names(word, self.env) if "." not in word else [word]:
                path = self.folder / helper
                if os.path.isfile(path) and (helper.lower().endswith(_SCRIPT_SUFFIXES) or _is_program(path)):
                    yield helper

    def _environment(self) -> tuple[dict[str, str], tuple[str, ...]]:
        files = {"DAKOTA_PARAMETERS_FILE": self.parameters_file, "DAKOTA_RESULTS_FILE": self.results_file}
        return files | self.env, (".", str(self.folder))

    def caution_on_format_1(self) -> str | None:
        return "it took the numbers in a driver's error message for results"

    def accepts(self, names: Sequence[str], used_elsewhere: Collection[str]) -> list[str]:
        super().accepts(names, used_elsewhere)
        return list(names)

    def render(self, inputs: Inputs) -> dict[str, bytes]:
        text = parameters_file(inputs, list(self.outputs), next(self._evaluations))
        return {**super().render(inputs), self.parameters_file: text.encode()}


def _is_program(path: Path) -> bool:
    """By its content, as some disks mark every file as executable."""
    try:
        with path.open("rb") as file:
            return file.read(4).startswith((b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe"))
    except OSError:
        return False
