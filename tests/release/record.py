"""What a release promises: its interface, and stores that it wrote.

``python -m tests.release.record tests/fixtures/release-N`` pins the surrel that it imports. The folder must
hold the studies and their files, copied from the last release's.
"""

import inspect
import json
import runpy
import shutil
import sys
from pathlib import Path

import typer

import surrel as sr
from surrel.cli import app
from surrel.study import models, schema, values
from surrel.study.study import METHODS, load_study

STORES = ("function", "study-function", "external-solver", "dakota-driver")


def stored_problem(folder, name):
    """R − S on one of the kinds of model, with its store in `folder`."""
    if name != "function":
        return load_study(folder / f"{name}.toml").problem
    model = sr.Model(runpy.run_path(folder / "model.py")["margin"], store=folder / "function.sqlite")
    return sr.Problem({"R": sr.Normal(50, 10), "S": sr.Normal(20, 4)}, model, "g")


def arguments(function):
    """The name, kind and default of each argument."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def own_members(kind):
    """The public members of a class that surrel itself defines, with the arguments of each method."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("surrel")]
    names = sorted({name for base in ours for name in vars(base) if not name.startswith("_")})
    return {name: arguments(member) if is_method(member := getattr(kind, name)) else None for name in names}


def keys_of(value, path=""):
    """The dotted path of every key in a result's plain form."""
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in keys_of(item, f"{path}.{key}")} | {path}
    if isinstance(value, list):
        return {found for item in value for found in keys_of(item, path)} | {path}
    return {path}


def results():
    """One result of each method."""

    def problem(mean):
        return sr.Problem({"R": sr.Normal(mean, 10), "S": sr.Normal(20, 4)}, model)

    model, options = sr.Model(lambda R, S: R - S, vectorized=True), {"tol": 0.2}
    fuzzy, prior = problem(sr.Fuzzy(45, 50, 55)), problem(sr.Normal(50, 2))
    return [
        sr.failure_probability(problem(50), estimator="form", **options),
        sr.pbox_bounds(fuzzy, **options),
        sr.fuzzy_probability(fuzzy, 2, **options),
        sr.augmented_form(fuzzy, 2, **options),
        sr.hierarchical(prior, **options),
        sr.single_loop(prior, estimator="form", **options),
        sr.evidence_bounds(problem(sr.Evidence([(45, 50, 0.5), (50, 55, 0.5)])), **options),
        sr.mpdem(fuzzy, 256, levels=2, **options),
        sr.sensitivity(prior, **options),
        sr.analyze(fuzzy, target_pf=0.5, levels=2, **options),
        sr.design(problem(sr.Design(40, 60)), target_beta=3, **options),
        sr.sweep(problem(50), "R.mean", [45.0, 50.0], **options),
    ]


def commands(command, words="surrel"):
    found = {words: [flag for parameter in command.params for flag in parameter.opts]}
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{words} {name}")
    return found


def interface():
    public, made = {name: getattr(sr, name) for name in sr.__all__}, results()
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    classes |= {"fit()": type(sr.fit([1, 2, 4], "normal"))} | {f"{r.method}()": type(r) for r in made}
    sections = (
        schema.StudyFile,
        schema.CorrelationEntry,
        schema.ModelSection,
        schema.Output,
        schema.DataFile,
    )
    return {
        "bases": {
            name: [base.__name__ for base in kind.__mro__ if base.__name__ in public or base is ValueError]
            for name, kind in classes.items()
        },
        "arguments": {
            name: arguments(value.__init__ if inspect.isclass(value) else value)
            for name, value in public.items()
        },
        "members": {name: own_members(kind) for name, kind in classes.items()},
        "result keys": {result.method: sorted(keys_of(result.to_dict())) for result in made},
        "study keys": {
            **{kind.__name__: list(kind.model_fields) for kind in (*sections, schema.AnalysisSection)},
            **{f"model.{kind}": list(keys) for kind, keys in models._KEYS.items()},
            "distribution": list(values.DISTRIBUTIONS),
            "value": list(values._MARKS),
            "model_error": list(values._TERMS),
            "method": list(METHODS),
        },
        "commands": commands(typer.main.get_command(app)),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1]).absolute()
    lines = [
        f'"{part}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in entries.items()) + "\n}"
        for part, entries in interface().items()
    ]
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name in STORES:
        print(name, sr.failure_probability(stored_problem(folder, name)).status)
        shutil.rmtree(folder / f"{name}-folders", ignore_errors=True)
