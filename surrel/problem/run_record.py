"""What a checker needs of the model, as plain data: the nominal run, the decks, and every run."""

from collections.abc import Collection, Iterator
from dataclasses import fields, is_dataclass
from datetime import date
from itertools import islice
from typing import Any

import numpy as np

from surrel.errors import SurrelError
from surrel.models.run import Run, as_numbers
from surrel.models.solver import ExternalSolver
from surrel.problem.formulation import Formulation
from surrel.reading.text import decode
from surrel.results.base import plain

# A report lists so many runs, with so many inputs and responses. `surrel runs export` has the rest.
_MOST_RUNS, _MOST_INPUTS, _MOST_RESPONSES = 400, 24, 8
# A longer deck is cut to the lines that the template filled in, and those to this many.
_DECK_LINES, _LINE_LENGTH = 120, 300
# A template may generate a whole mesh. The lines that are the same in so many other runs then hold no input.
_OTHER_DECKS = 4


def record_of(problem: Formulation) -> dict[str, Any]:
    problem = problem.at_level(problem.hierarchy.main) if problem.hierarchy else problem
    model = problem.model
    runs, point = model.runs(), problem.point(problem.map.nominal_point())

    def usable(at_nominal: bool) -> Iterator[Run]:
        found = (run for run in runs if not run.failed and problem.locate(run.inputs) is not None)
        return (run for run in found if _is_at(run, point) == at_nominal)

    nominal = next(usable(at_nominal=True), None)
    # A sweep or a test gives a constant other values, and then it needs a column.
    unchanged = [
        name
        for name, value in problem.map.constants.items()
        if all(np.array_equal(run.inputs.get(name, value), value) for run in runs)
    ]
    record: dict[str, Any] = {
        "date": date.today().isoformat(),
        "model_version": getattr(model, "version", ""),
        "nominal": nominal and _nominal(problem, nominal),
        "run_count": len(runs),
        "runs": [_row(run, unchanged) for run in runs[:_MOST_RUNS]],
    }
    if isinstance(model, ExternalSolver):
        sources = (model.sources_of(nominal) if nominal else None) or {}
        record["solver_versions"] = model.versions_in_logs(model.fingerprint())
        record["outputs"] = [
            {"name": name, "reader": _reader(reader), "lines": sources.get(name, ([], None))[0]}
            for name, reader in model.outputs.items()
        ]
        others = [model.render(run.inputs) for run in islice(usable(at_nominal=False), _OTHER_DECKS)]
        record["decks"] = [
            _deck(name, content, model.source_of(name), [decks[name] for decks in others])
            for name, content in model.render(point).items()
        ]
    return plain(record)


def _is_at(run: Run, point: dict[str, Any]) -> bool:
    return all(
        np.allclose(as_numbers(run.inputs)[n], value, rtol=1e-9, atol=0)
        for n, value in as_numbers(point).items()
    )


def _nominal(problem: Formulation, run: Run) -> dict[str, Any]:
    x, responses = problem.map.nominal_point()[None], {name: y[None] for name, y in run.arrays.items()}
    has_one = problem.limit_state is not None or [y.ndim for y in run.arrays.values()] == [0]
    try:
        g = problem.combine(problem.components(responses, x), x)[0] if has_one else None
    except SurrelError:  # as for a history, which only `mpdem` reduces
        g = None
    return {**_row(run, problem.map.constants), "limit_state": g}


def _row(run: Run, constants: Collection[str]) -> dict[str, Any]:
    varying = {name: value for name, value in run.inputs.items() if name not in constants}
    return {
        "inputs": _numbers(varying, _MOST_INPUTS),
        "responses": _numbers(run.arrays, _MOST_RESPONSES),
        "failed": run.failed,
    }


def _numbers(named: Any, most: int) -> dict[str, float]:
    """An array is shown by its least and its greatest value."""
    found: dict[str, float] = {}
    for name, value in named.items():
        found |= (
            {f"min({name})": np.min(value), f"max({name})": np.max(value)}
            if np.ndim(value)
            else {name: value}
        )
    return dict([*found.items()][:most])


def _reader(reader: Any) -> str:
    if not is_dataclass(reader):
        return f"by the function {getattr(reader, '__name__', type(reader).__name__)}"
    stated = {
        f.name: value
        for f in fields(reader)
        if f.repr and (value := getattr(reader, f.name)) not in (None, "", False)
    }
    file = stated.pop("file", "")
    return f"from {file}, by {', '.join(f'{key} {value}' for key, value in stated.items())}".removesuffix(
        ", by "
    )


def _deck(name: str, content: bytes, source: bytes, others: list[bytes]) -> dict[str, Any]:
    lines, fixed = list(enumerate(decode(content).splitlines(), 1)), set(decode(source).splitlines())
    if others and sum(line not in fixed for _, line in lines) > _DECK_LINES:
        fixed |= set.intersection(*(set(decode(other).splitlines()) for other in others))
    marked = [
        (number, line[:_LINE_LENGTH] + "…" * (len(line) > _LINE_LENGTH), line not in fixed)
        for number, line in lines
    ]
    if len(marked) > _DECK_LINES:  # the lines that were filled in, each after the one that says what it is
        filled = {number for number, _, is_filled in marked if is_filled}
        marked = [row for row in marked if {row[0], row[0] + 1} & filled][:_DECK_LINES]
    return {"name": name, "length": len(lines), "lines": marked}
