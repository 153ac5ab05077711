"""The [model] table of a study file."""

from typing import Any

from surrel.errors import InputError
from surrel.models.by_hand import ByHand
from surrel.models.dakota import DakotaDriver
from surrel.models.hierarchy import Fidelities, Hierarchy, Meshes
from surrel.models.model import POLICIES, BaseModel, Model
from surrel.models.readers.abaqus import Abaqus
from surrel.models.readers.ansys import Ansys
from surrel.models.readers.calculix import CalculiX
from surrel.models.readers.column import Column
from surrel.models.readers.ls_dyna import LsDyna
from surrel.models.readers.nastran import Nastran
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
    "by_hand": (
        "store",
        "batch",
        "on_failure",
        "failed_values",
        "version",
        "templates",
        "outputs",
        "files",
        "delimiters",
        "finished",
    ),
}
_OF_LEVELS = ("cost", "meshes", "costs")
# The key whose value is the file's name, and the key that says how to search a `file`.
_FORMATS: dict[str, Any] = {
    "calculix": CalculiX,
    "nastran": Nastran,
    "abaqus": Abaqus,
    "ansys": Ansys,
    "ls_dyna": LsDyna,
    "opensees": OpenSees,
    "vtk": Vtk,
}
_TEXTS: dict[str, Any] = {"pattern": Regex, "column": Column, "path": Json}


def read_models(raw: Any, max_cost: float | None, reader: Reader) -> BaseModel | Hierarchy:
    """One table is a model, perhaps with meshes. Several are fidelities."""
    tables = raw if isinstance(raw, list) else [raw]
    places = [f"model[{k}]" for k in range(1, len(tables) + 1)] if len(tables) != 1 else ["model"]
    sections = [validated(ModelSection, table, place) for table, place in zip(tables, places, strict=True)]
    for section, place in zip(sections, places, strict=True):
        allowed = ["cost"] if len(tables) > 1 else ["meshes", "costs"] if section.meshes else []
        if stray := [key for key in _OF_LEVELS if key in section.given() and key not in allowed]:
            raise InputError(
                f"{place}.{stray[0]}: 'cost' is for each of several [[model]] tables, and 'costs' goes with "
                "the 'meshes' of a single one."
            )
    models = [_model(section, place, reader) for section, place in zip(sections, places, strict=True)]
    if len(models) != 1:
        costs = [section.cost for section in sections if section.cost is not None]
        if 0 < len(costs) < len(models):
            raise InputError("model: give the cost of every model, or of none.")
        with at("model"):
            return Fidelities(models, costs or None, max_cost=max_cost)
    if meshes := sections[0].meshes:
        if len(meshes) > 1:
            raise InputError("model.meshes: give one name with its sizes, such as { h = [0.4, 0.2, 0.1] }.")
        with at("model.meshes"):
            return Meshes(models[0], *meshes.popitem(), sections[0].costs, max_cost=max_cost)
    if max_cost is not None:
        raise InputError("max_cost: that is for several [[model]] tables, or meshes. Give max_calls instead.")
    return models[0]


def _model(section: ModelSection, place: str, reader: Reader) -> Any:
    options = {key: value for key, value in section.given().items() if key not in _OF_LEVELS}
    if len(kinds := [key for key in _KEYS if key in options]) != 1:
        raise InputError(f"{place}: give exactly one of {', '.join(_KEYS)}.")
    kind, what = kinds[0], options.pop(kinds[0])
    if stray := [key for key in options if key not in _KEYS[kind]]:
        raise InputError(
            f"{place}.{stray[0]}: this key does not go with '{kind}', which takes {', '.join(_KEYS[kind])}."
        )
    if "on_failure" in options:
        options["on_failure"] = choose(options["on_failure"], POLICIES, f"{place}.on_failure")
    stored = section.store and (kind != "expression" or "store" in options)
    options["store"] = (
        reader.folder / ("runs" if section.store is True else str(section.store)) if stored else None
    )

    if kind == "expression":
        with at(f"{place}.expression"):
            return Model(Expression(what), vectorized=True, **options)
    if kind == "python":
        function = reader.python(what, f"{place}.python")
        if isinstance(function, BaseModel | Hierarchy):
            if stray := [key for key in section.given() if key not in ("python", *_OF_LEVELS)]:
                raise InputError(
                    f"{place}.{stray[0]}: '{what}' is a whole model, so set this where it is made."
                )
            return function
        if "gradient" in options:
            options["gradient"] = reader.python(options["gradient"], f"{place}.gradient")
        model = call(Model, [function], options, place)
        model.study_file = reader.folder / what.rpartition(":")[0]
        return model
    if "outputs" in options:
        options["outputs"] = {
            name: _output(spec, f"{place}.outputs.{name}", reader)
            for name, spec in options["outputs"].items()
        }
    make = {"command": ExternalSolver, "dakota_driver": DakotaDriver, "by_hand": ByHand}[kind]
    return call(make, [[] if what is True else what], {**options, "folder": reader.folder}, place)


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
