"""The report: one HTML file that needs no network."""

import base64
import io
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from jinja2 import StrictUndefined
from jinja2.sandbox import SandboxedEnvironment

from surrel.plots.inputs import plot_inputs
from surrel.plots.style import figure_of
from surrel.results.base import Result, number, span
from surrel.results.bounds import PBoxBounds
from surrel.results.guidance import STEPS, Analysis, Sensitivity
from surrel.results.probability import FailureProbability

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _embedded(figure: "Figure") -> dict[str, Any]:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return {"source": source, "width": round(figure.get_figwidth() * 86)}


def _section(title: str, result: Result) -> dict[str, Any]:
    # One or two numbers need no picture.
    bare = isinstance(result, PBoxBounds) or (
        isinstance(result, FailureProbability) and not result.importance
    )
    return {
        "title": title,
        "result": result,
        "figure": None if bare else _embedded(figure_of(result.panels())),
    }


def render(description: Mapping[str, Any], results: Sequence[Result]) -> str:
    parts: list[tuple[str, Result]] = []
    for result in results:
        if isinstance(result, Analysis):
            parts += [(STEPS[name], step) for name, step in result.steps.items()]
        else:
            parts.append((result.title, result))
    checks: list[dict[str, Any]] = []
    for result in results:
        if result.surrogate and (result.calls or (result is results[-1] and not checks)):
            panels = list(result.quality_panels().values())
            figure = figure_of(panels, columns=2 if len(panels) == 4 else 3)
            checks.append({"result": result, "figure": _embedded(figure)})
    environment = SandboxedEnvironment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {"number": number, "span": span}
    template = environment.from_string(
        files("surrel.report").joinpath("report.html.j2").read_text(encoding="utf-8")
    )
    return template.render(
        problem=description,
        inputs_figure=_embedded(plot_inputs(description, managed=False)),
        results=results,
        guides=[_section(result.title, result) for result in results if isinstance(result, Analysis)],
        findings=[_section(*part) for part in parts if not isinstance(part[1], Sensitivity)],
        sensitivities=[_section(*part) for part in parts if isinstance(part[1], Sensitivity)],
        checks=checks,
        failed_runs=max((result.failed_runs for result in results), key=len, default=[]),
        slips=list(dict.fromkeys(slip for result in results for slip in result.slips)),
        warnings=list(dict.fromkeys(warning for result in results for warning in result.warnings)),
    )
