"""A problem as plain data, from which its figures and the report can be drawn without the model."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.errors import counted, listed
from surrel.inputs.bands import band_of
from surrel.inputs.distributions.second_order import Fitted
from surrel.inputs.in_words import in_words
from surrel.inputs.over_time import Load, Time
from surrel.inputs.parameters import Parameter
from surrel.inputs.records import Records
from surrel.inputs.sets.uncertain import Evidence
from surrel.models.model import BaseModel
from surrel.models.solver import ExternalSolver
from surrel.problem.formulation import Formulation
from surrel.problem.input_table import row_of
from surrel.results.base import VERSION, plain

# A figure has room for so many panels of each kind.
_MOST_PANELS = 24
# A report lists so many observations of an input.
_MOST_DATA = 100
# A picture of these would only be a rectangle.
_PLAIN_RANGES = ("design",)
_TERMS = {
    "DiscretisationError": "discretisation",
    "SurrogateError": "surrogate",
    "ModelFormError": "model form",
}


def describe(problem: Formulation, title: str = "") -> dict[str, Any]:
    parameters, hierarchy = problem.map.parameters, problem.hierarchy
    drawn = problem.sample_parameters(8192)
    learnt = [name for found in problem.diagnostics for name in found["parameters"]]
    error = problem.model_error
    shown = [
        v
        for v in problem.map.variables.values()
        if v.law and v.name in problem.inputs and not isinstance(v.law, Time | Records)
    ]
    return plain(
        {
            "format": VERSION,
            "title": title,
            "model": _in_words(problem.model),
            "cheaper_models": [_in_words(each) for each in getattr(hierarchy, "models", [])[:-1]],
            "meshes": [level.label for level in hierarchy.levels] if hierarchy and problem.mesh else [],
            "limit_state": problem.limit.label,
            "model_error": ", ".join(_TERMS[type(t).__name__] for t in problem.correction.terms)
            if problem.correction
            else error and in_words(error),
            "inputs": [
                {"name": name, "text": repr(spec)[:400], **problem.about(name)}
                for name, spec in problem.inputs.items()
            ],
            "correlation": [
                {"pair": [names] if isinstance(names, str) else names, "text": _coefficients(value)}
                for names, value in problem.correlation.items()
            ],
            "table": [row_of(problem, name) for name in problem.inputs],
            "parameters": [
                {"name": p.name, "text": in_words(p.spec), "is_learnt": p.name in learnt}
                for p in parameters
                if p.name not in problem.inputs
            ],
            "data": [
                {"name": f"data on {name}", "text": _data_in_words(fitted.data, fitted.source)}
                for name, spec in problem.inputs.items()
                if isinstance(fitted := _without_rhythm(spec), Fitted) and fitted.data is not None
            ],
            "copulas": [in_words(copula) for copula in problem.copulas],
            "calibrations": [each.diagnostics["data"] for each in problem.calibrations],
            "bands": [
                band_of(v, problem.map, _data_on(problem, v.name))
                | {"unit": problem.about(v.name).get("unit", "")}
                for v in shown[:_MOST_PANELS]
            ],
            "sets": [
                _membership(parameter)
                for parameter in parameters
                if parameter.is_set and parameter.kind not in _PLAIN_RANGES
            ][:_MOST_PANELS],
            "posteriors": [
                _posterior(p, drawn[p.name]) for p in parameters if p.name in learnt and p.kind != "type"
            ][:_MOST_PANELS],
            "diagnostics": problem.diagnostics,
            "versions": {"Python": platform.python_version()}
            | {p: version(p) for p in ("surrel", "numpy", "scipy", "scikit-learn")},
        }
    )


def _in_words(model: BaseModel) -> str:
    if isinstance(model, ExternalSolver):
        return "; ".join(" ".join(words) for words in model.commands).replace("{{ python }}", "python")
    function = getattr(model, "f", "runs made by hand")
    return getattr(function, "__name__", None) or str(function)


def _coefficients(value: Any) -> str:
    if not isinstance(value, list | tuple) and not hasattr(value, "shape"):
        return in_words(value)
    return np.array2string(np.asarray(value, dtype=float), precision=3, separator=", ", threshold=100)


def _data_in_words(rows: Array, source: str) -> str:
    def shown(lower: float, upper: float) -> str:
        if np.isinf([lower, upper]).any():
            return f">{lower:g}" if np.isinf(upper) else f"<{upper:g}"
        return f"{lower:g}" if lower == upper else f"[{lower:g}, {upper:g}]"

    values = listed([shown(*row) for row in rows[: _MOST_DATA + 1]], _MOST_DATA)
    return f"{counted(len(rows), 'observation')}: {values}." + (f" {source}." if source else "")


def _data_on(problem: Formulation, name: str) -> Array | None:
    return problem.data.get(name, getattr(_without_rhythm(problem.inputs[name]), "data", None))


def _without_rhythm(spec: Any) -> Any:
    return spec.dist if isinstance(spec, Load) else spec


def _membership(parameter: Parameter) -> dict[str, Any]:
    spec = parameter.spec
    if isinstance(spec, Evidence):
        rows = spec.table()
        x = np.linspace(*spec.cut(), 400)
        plausible = ((rows[:, :1] <= x) & (x <= rows[:, 1:2])).T @ rows[:, 2]
        return {"name": parameter.name, "x": x, "level": plausible, "label": "plausibility"}
    (a, d), (b, c) = spec.cut(0), spec.cut(1)
    return {"name": parameter.name, "x": [a, b, c, d], "level": [0, 1, 1, 0], "label": "membership"}


def _posterior(parameter: Parameter, drawn: Array) -> dict[str, Any]:
    low, high = np.quantile(drawn, [0.002, 0.998])
    prior = np.clip(
        parameter.spec.at_score(np.array([-2.5, 2.5])), low - 2 * (high - low), high + 2 * (high - low)
    )
    x = np.linspace(min(low, prior[0]), max(high, prior[1]), 200)
    counts, edges = np.histogram(drawn, 40, (low, high), density=True)
    return {
        "name": parameter.name,
        "x": x,
        "prior": parameter.spec.pdf(x),
        "edges": edges,
        "posterior": counts,
    }
