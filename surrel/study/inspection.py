"""What `surrel check`, `status` and `fit` have to say."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from surrel.emulation.training import InputScaling, TrainingSet
from surrel.errors import InputError, SolverError
from surrel.inference.fitting import Coupons, fit
from surrel.inputs.observations import observations
from surrel.inputs.second_order import Candidates
from surrel.models import job
from surrel.models.by_hand import ByHand
from surrel.models.run import Purpose, point_key
from surrel.models.runner import running
from surrel.models.solver import ExternalSolver
from surrel.problem import Problem
from surrel.study.output import state_of
from surrel.study.study import Study
from surrel.text import decode

_DECK_LINES = 40


def _shown(value: Any) -> str:
    return (
        f"{value:.10g}"
        if np.ndim(value) == 0
        else f"{np.size(value)} values from {np.min(value):.6g} to {np.max(value):.6g}"
    )


def check(study: Study) -> Iterator[str]:
    problem, model = study.problem, study.problem.model
    yield f"{study.path} is valid. Analyses: {', '.join(step.method for step in study.steps)}."
    yield f"Uncertain parameters: {', '.join(problem.parameters) or 'none'}."
    if problem.unused:
        yield f"Warning: neither the model nor the limit state uses {', '.join(problem.unused)}."
    point = problem.point(problem.map.nominal_point())
    yield "\nThe trial run is at the nominal inputs:"
    yield from (f"  {name} = {_shown(value)}" for name, value in point.items())
    if isinstance(model, ByHand):
        yield "\nThis model is run by hand, so no trial run is made."
        return
    with running(model, 1) as runner:
        if isinstance(model, ExternalSolver):
            for name, content in model.render(point).items():
                yield from _excerpt(name, content, model.source_of(name))
        earlier = [
            run for run in runner.runs() if not run.failed and point_key(run.inputs) == point_key(point)
        ]
        if not earlier:
            runner.submit(point, Purpose.INITIAL_DESIGN)
            runner.wait()
        run = earlier[0] if earlier else runner.runs()[-1]
    if run.responses is None:
        raise SolverError(f"The trial run failed: {run.error}")
    yield f"\nRead back, {'from the stored run' if earlier else f'after {run.seconds:.2g} s'}:"
    yield from (f"  {name} = {_shown(value)}" for name, value in run.responses.items())
    if problem.limit_state is not None or [np.ndim(value) for value in run.responses.values()] == [0]:
        g = TrainingSet.of(problem, [run], InputScaling(problem)).g
        yield (
            f"  limit state = {g[0]:.6g} ({'safe' if g[0] > 0 else 'failure'})"
            if len(g)
            else "  The limit state is not finite."
        )


def _excerpt(name: str, content: bytes, source: bytes) -> Iterator[str]:
    """A deck; of a long one, the lines that the template filled in."""
    lines, fixed = list(enumerate(decode(content).splitlines(), 1)), set(decode(source).splitlines())
    shown = lines if len(lines) <= _DECK_LINES else [(n, line) for n, line in lines if line not in fixed]
    half = _DECK_LINES // 2
    shown = shown if len(shown) <= _DECK_LINES else shown[:half] + shown[-half:]
    yield f"\nDeck {name}" + (f" ({len(shown)} of {len(lines)} lines):" if len(shown) < len(lines) else ":")
    yield from (f"{number:6} | {line}" for number, line in shown)


def status(study: Study, folder: Path) -> Iterator[str]:
    model = study.problem.model
    yield f"{study.title}: {state_of(folder)}"
    runs = model.runs()
    failed = [run for run in runs if run.failed]
    seconds = sum(run.seconds for run in runs)
    yield f"Runs: {len(runs) - len(failed)} finished, {len(failed)} failed, {seconds:.4g} s of solver time."
    for cause, count in Counter((run.error or "").partition("\n")[0] for run in failed).most_common(5):
        yield f"  {count} failed: {cause}"
    if others := sum(model.store.counts().values()) - len(runs):
        yield f"{others} more are kept, from other versions of the model or set aside."
    if model.store.folder and (jobs := job.jobs_in(model.store.folder / "work")):
        going = sum(job.is_supervised(path) for path in jobs)
        yield f"{going} under way; {len(jobs) - going} ended, for the study to collect."


def fitted(
    name: str, data: list[Any], families: Sequence[str], file: Path, sheet: str | None
) -> tuple[Any, list[str]]:
    """The fit of one column, and its description with the lines for a study file."""
    try:
        result = fit(data, families)
    except InputError as error:
        raise InputError(f"{file}, column '{name}': {error}") from None
    rows, drawn = observations(data), Problem({"x": result}, "x").sample_parameters(8192)
    points = int((rows[:, 0] == rows[:, 1]).sum())
    lines = [f"{name}: {points} points, {len(rows) - points} intervals or censored values", ""]
    lines.append(f"  {'type':12}{'weight':8}{'Bayes factor':14}{'mean (median, 95%)':38}std (median, 95%)")
    for label, weight in result.weights.items():
        own = {
            key.rpartition(".")[2]: values
            for key, values in drawn.items()
            if "x.type" not in drawn or f".{label}." in key
        }
        prior = result.prior
        rows_of_type = (
            drawn["x.type"] == prior.labels.index(label)
            if isinstance(prior, Candidates) and "x.type" in drawn
            else slice(None)
        )
        cells = [
            "{1:.5g} [{0:.5g}, {2:.5g}]".format(*np.quantile(values[rows_of_type], [0.025, 0.5, 0.975]))
            if len(values[rows_of_type]) >= 80 else "too unlikely to matter"
            for values in own.values()
        ]  # fmt: skip
        moments = "".join(cell.ljust(38) for cell in cells).rstrip()
        lines.append(f"  {label:12}{weight:<8.3f}{result.bayes_factors[label]:<14.3g}{moments}")
    if points == len(rows):
        coupons = Coupons.from_data(data)
        lines.append(f"\n  If normal: A-basis {coupons.a_basis:.5g}, B-basis {coupons.b_basis:.5g}.")
    key = "".join(c if c.isalnum() else "_" for c in name.split("[")[0].split("(")[0].strip()) or "x"
    source = {"file": file.as_posix(), "column": name} | ({"sheet": sheet} if sheet else {})
    lines += [
        "",
        f"[inputs.{key if key.isascii() else _toml(key)}]",
        f"fit = {{ {', '.join(f'{k} = {_toml(v)}' for k, v in source.items())} }}",
        f"families = {_toml(list(result.weights))}",
        "",
    ]
    return result, lines


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
