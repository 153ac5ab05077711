"""What `surrel status` and `fit` have to say."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from surrel.errors import InputError, counted
from surrel.inference.fitting import Coupons, fit
from surrel.inputs.distributions.second_order import Candidates
from surrel.inputs.observations import observations
from surrel.models import job
from surrel.models.model import BaseModel
from surrel.models.runners import costs_of, runs_at
from surrel.models.versions.matching import HOW_TO_ADOPT, has_changed
from surrel.problem import Problem
from surrel.study.output import state_of
from surrel.study.study import Study


def status(study: Study, folder: Path) -> Iterator[str]:
    problem, hierarchy = study.problem, study.problem.hierarchy
    yield f"{study.title}: {state_of(folder)}"
    if hierarchy:
        runs = [runs_at(level, level.model.runs()) for level in hierarchy.levels]
        unit, costs = "" if hierarchy.costs else " s", costs_of(hierarchy, runs)
        for level, own, cost in zip(hierarchy.levels, runs, costs, strict=True):
            yield f"With {level.label}: {counted(len(own), 'run')}, at a cost of {len(own) * cost:.4g}{unit}."
    for number, model in enumerate(problem.models, 1):
        name = f"Runs of model {number}" if len(problem.models) > 1 else "Runs"
        yield from _of_a_model(model, name, {each.fingerprint() for each in problem.models})
    for store in {model.store.folder: model.store for model in problem.models}.values():
        if store.folder and (jobs := job.jobs_in(store.folder / "work")):
            going = sum(job.is_supervised(path) for path in jobs)
            yield f"{going} under way; {len(jobs) - going} ended, for the study to collect."


def _of_a_model(model: BaseModel, name: str, keys_in_use: set[str]) -> Iterator[str]:
    matched = model.standing()
    runs = model.store.runs(matched.key)
    failed = [run for run in runs if run.failed]
    seconds = sum(run.seconds for run in runs)
    yield f"{name}: {len(runs) - len(failed)} finished, {len(failed)} failed, {seconds:.4g} s of solver time."
    for cause, count in Counter((run.error or "").partition("\n")[0] for run in failed).most_common(5):
        yield f"  {count} failed: {cause}"
    if matched.doubts:
        yield f"{has_changed(matched.doubts)}. The next start repeats one run, to see whether that matters."
    others = matched.set_aside()
    yield from (f"Version {other.key}: {other}" for other in others)
    if others:
        yield HOW_TO_ADOPT
    if model.suite and (edited := model.suite.edited(model.store)):
        yield f"{has_changed([*map(str, edited)])}. The next start sets aside those records' runs."
    in_use = sum(len(model.store.runs(key)) for key in keys_in_use)
    if rest := sum(model.store.counts().values()) - in_use - sum(other.runs for other in others):
        yield f"{rest} more are on file: repeats, replaced answers, and failures that were set aside."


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
