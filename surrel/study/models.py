"""The [model] table of a study file."""

from typing import Any

from surrel.errors import InputError
from surrel.models.by_hand import ByHand
from surrel.models.dakota import DakotaDriver
from surrel.models.model import POLICIES, BaseModel, Model
from surrel.models.readers.calculix import CalculiX
from surrel.models.readers.column import Column
from surrel.models.readers.opensees import OpenSees
from surrel.models.readers.text import Json, Regex
from surrel.models.readers.vtk import Vtk
from surrel.models.solver import ExternalSolver
from surrel.reading.expressions import Expression
from surrel.study.schema import ModelSection, Output, validated
from surrel.study.values import Reader, at, call, choose

_RUNNING = ("store", "workers", "executor", "retries", "on_failure", "failed_values")
_PROGRAM = ("templates", "files", "env", "delimiters", "timeout", "keep", "version", *_RUNNING)
_KEYS = {
    "expression": _RUNNING,
    "python": ("vectorized", "gradient", "version", *_RUNNING),
    "command": ("outputs", *_PROGRAM),
    "dakota_driver": ("responses", "parameters_file", "results_file", *_PROGRAM),
    "by_hand": ("store", "batch", "on_failure", "failed_values", "version"),
}
# The key whose value is the file's name, and the key that says how to search a `file`.
_FORMATS: dict[str, Any] = {"calculix": CalculiX, "opensees": OpenSees, "vtk": Vtk}
_TEXTS: dict[str, Any] = {"pattern": Regex, "column": Column, "path": Json}


def read_model(raw: Any, reader: Reader) -> BaseModel:
    section = validated(ModelSection, raw, "model")
    options = section.given()
    if len(kinds := [key for key in _KEYS if key in options]) != 1:
        raise InputError(f"model: give exactly one of {', '.join(_KEYS)}.")
    kind, what = kinds[0], options.pop(kinds[0])
    if stray := [key for key in options if key not in _KEYS[kind]]:
        raise InputError(
            f"model.{stray[0]}: this key does not go with '{kind}', which takes {', '.join(_KEYS[kind])}."
        )
    if "on_failure" in options:
        options["on_failure"] = choose(options["on_failure"], POLICIES, "model.on_failure")
    stored = section.store and (kind != "expression" or "store" in options)
    options["store"] = (
        reader.folder / ("runs" if section.store is True else str(section.store)) if stored else None
    )

    if kind == "expression":
        with at("model.expression"):
            return Model(Expression(what), vectorized=True, **options)
    if kind == "python":
        function = reader.python(what, "model.python")
        if isinstance(function, BaseModel):
            if stray := [key for key in section.given() if key != "python"]:
                raise InputError(
                    f"model.{stray[0]}: '{what}' is a whole model, so set this where it is made."
                )
            return function
        if "gradient" in options:
            options["gradient"] = reader.python(options["gradient"], "model.gradient")
        model = call(Model, [function], options, "model")
        model.study_file = reader.folder / what.rpartition(":")[0]
        return model
    if kind == "by_hand":
        return call(ByHand, [what], options, "model")
    if "outputs" in options:
        options["outputs"] = {
            name: _output(spec, f"model.outputs.{name}", reader) for name, spec in options["outputs"].items()
        }
    return call(
        ExternalSolver if kind == "command" else DakotaDriver,
        [what],
        {**options, "folder": reader.folder},
        "model",
    )


def _output(raw: Any, place: str, reader: Reader) -> Any:
    keys = validated(Output, raw, place).given()
    if "python" in keys:
        if stray := [key for key in keys if key != "python"]:
            raise InputError(
                f"{place}.{stray[0]}: this key does not go with 'python', which gets the run folder."
            )
        return reader.python(keys["python"], f"{place}.python")
    for key, kind in _FORMATS.items():
        if key in keys:
            if "file" in keys:
                raise InputError(f"{place}.file: '{key}' names the file already.")
            return call(kind, [keys.pop(key)], keys, place)
    if "regex" in keys:
        keys["pattern"] = keys.pop("regex")
    for key, kind in _TEXTS.items():
        if key in keys:
            return call(kind, [], keys, place)
    raise InputError(
        f"{place}: give one of {', '.join(_FORMATS)}; a file with regex, column or path; or python."
    )
