"""An analysis driver written for Dakota, used as it is."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from surrel.errors import InputError
from surrel.models.outputs import read_output
from surrel.models.run import Inputs
from surrel.models.solver import ExternalSolver
from surrel.text import parse_number


def parameters_file(inputs: Inputs, responses: Sequence[str], evaluation: int) -> str:
    """Dakota's standard parameters file, asking for values only."""
    variables: dict[str, float] = {}
    for name, value in inputs.items():
        variables |= (
            {f"{name}_{i}": v for i, v in enumerate(value, 1)} if isinstance(value, list) else {name: value}
        )
    lines = [(len(variables), "variables"), *((f"{value:.15e}", name) for name, value in variables.items())]
    lines += [(len(responses), "functions"), *((1, f"ASV_{i}:{name}") for i, name in enumerate(responses, 1))]
    lines += [
        (len(variables), "derivative_variables"),
        *((i, f"DVV_{i}:{n}") for i, n in enumerate(variables, 1)),
    ]
    lines += [(0, "analysis_components"), (evaluation, "eval_id"), (0, "metadata")]
    return "".join(f"{value:>43} {label}\n" for value, label in lines)


@dataclass(frozen=True)
class _Result:
    """The value at one place of a results file; labels between the values are optional."""

    file: str
    place: int

    def __call__(self, folder: Path) -> float:
        text = read_output(folder, self.file).partition("[")[0]
        if text.lstrip().lower().startswith("fail"):
            raise ValueError("the driver reported 'fail'")
        values = [
            word for word in text.split() if re.match(r"[+-]?(\.?\d|nan$|inf(inity)?$|\*\*)", word, re.I)
        ]
        if len(values) <= self.place:
            raise ValueError(f"{self.file} has only {len(values)} values")
        return parse_number(values[self.place])


class DakotaDriver(ExternalSolver):
    """An analysis driver that was written for Dakota, as the model.

    It is run as ``command params.in results.out``, as Dakota's fork interface does. The inputs are written in
    the problem's order.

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
        outputs = {name: _Result(results_file, place) for place, name in enumerate(responses)}
        super().__init__([*command, parameters_file, results_file], outputs=outputs, **options)
        self.parameters_file, self._evaluations = parameters_file, count(1)

    def _copied(self) -> dict[str, Path]:
        return {name: path for name, path in super()._copied().items() if name != self.parameters_file}

    def accepts(self, names: Sequence[str], used_elsewhere: Collection[str]) -> list[str]:
        super().accepts(names, used_elsewhere)
        return list(names)

    def render(self, inputs: Inputs) -> dict[str, bytes]:
        text = parameters_file(inputs, list(self.outputs), next(self._evaluations))
        return {**super().render(inputs), self.parameters_file: text.encode()}
