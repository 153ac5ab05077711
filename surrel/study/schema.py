"""The keys of a study file, and errors that say where a wrong one stands."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from surrel.errors import InputError, suggest
from surrel.reading.text import decode, read_bytes


class Section(BaseModel):
    model_config = ConfigDict(protected_namespaces=(), extra="forbid", strict=True)

    def given(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in type(self).model_fields if name in self.model_fields_set
        }


class Guide(Section):
    target_pf: float | None = None
    target_beta: float | None = None
    consequence_class: str | None = None
    reference_period: int | float | str | None = None
    survived: int | float | None = None
    inspections: list[dict[str, Any]] | None = None
    priors: dict[str, Any] | None = None
    data: dict[str, Any] | str | None = None
    paired: bool | None = None


class StudyFile(Guide):
    title: str = ""
    project: str = ""
    author: str = ""
    checker: str = ""
    inputs: dict[str, Any]
    model: dict[str, Any] | list[dict[str, Any]]
    max_cost: float | None = None
    limit_state: Any = None
    correlation: list[dict[str, Any]] = []
    copula: list[dict[str, Any]] | dict[str, Any] = []
    characteristic: dict[str, float] = {}
    model_error: Any = None
    analysis: list[dict[str, Any]] | dict[str, Any] = []


class CorrelationEntry(Section):
    between: list[str]
    value: Any


class ModelSection(Section):
    expression: str | None = None
    python: str | None = None
    command: list[Any] | None = None
    dakota_driver: list[str] | None = None
    by_hand: list[str] | bool | None = None
    templates: dict[str, str] | None = None
    outputs: dict[str, Any] | None = None
    responses: list[str] | None = None
    parameters_file: str | None = None
    results_file: str | None = None
    files: list[str] | None = None
    env: dict[str, Any] | None = None
    delimiters: list[str] | None = None
    timeout: float | None = None
    keep: str | None = None
    store: str | bool = "runs"
    workers: int | None = None
    executor: str | None = None
    finished: str | None = None
    batch: int | None = None
    retries: int | None = None
    on_failure: str | None = None
    failed_values: list[float] | None = None
    vectorized: bool | None = None
    gradient: str | None = None
    version: str | None = None
    cost: float | None = None
    meshes: dict[str, list[int | float]] | None = None
    costs: list[float] | None = None


class Output(Section):
    file: str | None = None
    regex: str | None = None
    column: int | str | None = None
    delimiter: str | None = None
    path: str | None = None
    python: str | None = None
    pick: str | None = None
    calculix: str | None = None
    nastran: str | None = None
    abaqus: str | None = None
    ansys: str | None = None
    ls_dyna: str | None = None
    opensees: str | None = None
    vtk: str | None = None
    quantity: str | None = None
    field: str | None = None
    response: str | None = None
    component: str | int | None = None
    step: int | str | None = None
    increment: int | str | None = None
    set: str | int | None = None
    node: int | None = None
    element: int | None = None
    mode: int | None = None
    time: bool | None = None
    until: float | None = None
    at: list[float] | None = None
    index: int | None = None


class DataFile(Section):
    file: str
    column: str | None = None
    sheet: str | None = None


class ColumnsFile(Section):
    file: str
    columns: list[str]
    sheet: str | None = None


class AnalysisSection(Guide):
    method: str
    target_pf: float | list[float] | dict[str, float] | None = None  # type: ignore[assignment]
    target_beta: float | list[float] | dict[str, float] | None = None  # type: ignore[assignment]
    limit_state: Any = None
    surrogate: str | bool | None = None
    tol: float | None = None
    max_calls: int | None = None
    estimator: str | None = None
    seed: int | None = None
    progress: bool | None = None
    learning_function: str | None = None
    exploration: str | None = None
    levels: int | list[float] | None = None
    search: str | None = None
    beta_d: float | None = None
    quantiles: list[float] | None = None
    model_error: str | float | dict[str, float] | None = None
    correlation: str | None = None
    prune: float | None = None
    grid: int | None = None
    points: int | None = None
    response: str | None = None
    conditional: str | None = None
    extreme: str | None = None
    tests: int | dict[str, Any] | None = None
    sensitivity: bool | None = None
    stop_early: bool | None = None
    measured: dict[str, Any] | None = None
    noise: dict[str, Any] | float | None = None
    at: dict[str, Any] | None = None
    survived: int | float | dict[str, Any] | None = None  # type: ignore[assignment]
    permanent: list[str] | None = None
    cost: str | dict[str, str] | None = None
    constraints: list[str | dict[str, str]] | None = None
    name: str | None = None
    values: list[int | float] | None = None
    hazard: list[list[float]] | dict[str, Any] | None = None
    least_pf: float | None = None
    times: list[int | float] | None = None
    level: float | None = None
    failure_cost: float | None = None
    repair_cost: float | None = None


S = TypeVar("S", bound=Section)


def within(place: str, key: object) -> str:
    return f"{place}.{key}" if place else str(key)


def unknown_key(place: str, key: object, choices: Any) -> InputError:
    return InputError(f"{within(place, key)}: unknown key. {suggest(key, choices)}")


def validated(kind: type[S], table: Any, place: str) -> S:
    if not isinstance(table, dict):
        raise InputError(f"{place}: expected a table of keys, not {table!r:.60}.")
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        # A misspelt key also makes the right one missing; the misspelling is the news.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    key = first["loc"][0]
    # As an option of an analysis, model_error is a word or numbers; anything else describes the error itself.
    is_astray = first["type"] == "extra_forbidden" or key == "model_error"
    if is_astray and key in StudyFile.model_fields and place and key not in ("data", "priors"):
        raise InputError(
            f"{within(place, key)}: '{key}' belongs at the top of the file, above the first [table]."
        )
    if first["type"] == "extra_forbidden":
        raise unknown_key(place, key, kind.model_fields)
    if first["type"] == "missing":
        raise InputError(f"{within(place, key)}: this key is needed.")
    wanted = first["msg"].replace("Input should", "it should")
    raise InputError(f"{within(place, key)}: {wanted}, not {first['input']!r:.60}.")


def read_toml(path: Path) -> dict[str, Any]:
    # Word processors and web pages slip these in.
    text = decode(read_bytes(path)).translate(
        {0xA0: " ", 0x202F: " ", 0x2212: "-", 0x200B: None, 0xFEFF: None}
    )
    try:
        return tomllib.loads(re.sub(r"\A\s*```\w*|```\s*\Z", "", text))
    except (ValueError, RecursionError) as error:
        hint = ""
        if any(quote in text for quote in "“”‘’"):
            hint = " Use straight quotes, not curly ones."
        elif "\\" in str(error):
            hint = " Put paths and regexes that hold a backslash in single quotes."
        cause = "it nests too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"This is not valid TOML: {cause}.{hint}") from None
