"""The report: one HTML file that needs no network, and prints on A4."""

import base64
import io
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from jinja2 import StrictUndefined
from jinja2.sandbox import SandboxedEnvironment
from markupsafe import Markup, escape

from surrel.plots.inputs import plot_inputs
from surrel.plots.style import figure_of
from surrel.report import tables
from surrel.results import governing
from surrel.results.base import NOTHING, Result, Table, with_beta
from surrel.results.bounds import PBoxBounds
from surrel.results.decisions import OptimalDesign, Sweep
from surrel.results.guidance import STEPS, Analysis, Sensitivity
from surrel.results.information import ValueOfInformation
from surrel.results.lifetime import Lifetime
from surrel.results.probability import FailureProbability
from surrel.results.target import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBER = r"[-+−]?\d+(?:\.\d+)?(?:e[-+]?\d+)?%?"
# A line could break at a blank or a hyphen in these: an interval, an equation, a signed number or an
# exponent.
_UNBREAKABLE = re.compile(
    rf"(\[{_NUMBER}, {_NUMBER}\]|(?<!\w)(?:(?:pf|β|α) [=≤≥] |± |(?=-|[\d.]+e-)){_NUMBER})"
)
_NUMBERS_ALONE = re.compile(rf"(?:{_NUMBER}|-?∞|[\[\],±]|\s|to)+")
# A mode with less of pf than this is listed, but gets no table of its inputs.
_SHARE_FOR_A_TABLE = 0.1


def unbroken(text: object) -> Markup:
    """Escaped text, in which no line may break within a number or an interval."""
    parts = _UNBREAKABLE.split(str(text))
    return Markup().join(
        Markup("<nobr>{}</nobr>").format(part) if k % 2 else escape(part) for k, part in enumerate(parts)
    )


def numeric_columns(rows: Sequence[Sequence[str]]) -> list[bool]:
    def is_number(cell: str) -> bool:
        return cell in (NOTHING, "failed") or bool(_NUMBERS_ALONE.fullmatch(cell))

    return [all(map(is_number, cells)) for cells in zip(*rows, strict=True)]


def _embedded(figure: "Figure") -> dict[str, Any] | None:
    if not figure.axes:
        return None
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return {"source": source, "width": round(figure.get_figwidth() * 80)}


def _needs_no_picture(result: Result) -> bool:
    """One or two numbers, or one bar, are plainer in the table."""
    if isinstance(result, Sensitivity):
        return all(
            len(table) < 2 for table in (result.pinching, result.sobol, result.split, result.narrowing)
        )
    if isinstance(result, OptimalDesign):
        return len(result.alphas) == 1 == len(result.limit_states)
    if isinstance(result, Analysis):
        return len(result.summary()) < 2
    return isinstance(result, PBoxBounds | FailureProbability)


def _section(title: str, result: Result) -> dict[str, Any]:
    own = [table for entry in result.governing.values() for table in governing.governing_tables(entry)]
    remarks, panels = result.remarks(), [] if _needs_no_picture(result) else result.panels()
    if isinstance(result, OptimalDesign):
        remarks = remarks[1:]
    elif isinstance(result, Lifetime) and result.verdict:  # the verdict has these
        remarks, panels = (
            [text for text in remarks if text not in (result.sentence(), result.next_test())],
            panels[1:],
        )
    is_step = not isinstance(result, Analysis)  # whose steps show these
    shared_tables, shared_remarks = (result.shared_tables(), result.shared_remarks()) if is_step else ([], [])
    return {
        "title": title,
        "result": result,
        "tables": [table for table in result.tables() if table not in own] + shared_tables,
        "remarks": remarks + shared_remarks,
        "figure": _embedded(figure_of(panels)),
    }


def _verdict_on_a_life(result: Lifetime, results: Sequence[Result]) -> dict[str, Any]:
    """A test that has been priced is better advice than an input's share of pf."""
    priced = [each.next_test() for each in results if isinstance(each, ValueOfInformation) and each.tests]
    until = result.met_until()
    return {
        "word": result.verdict,
        "heading": f"Target met {until}" if until and result.verdict != "met" else f"Target {result.verdict}",
        "sentence": " ".join(filter(None, [result.sentence(), (priced or [result.next_test()])[-1]])),
        "title": result.title,
        "figure": _embedded(figure_of(result.panels()[:1])),
    }


def _verdicts(description: Mapping[str, Any], results: Sequence[Result]) -> list[dict[str, Any]]:
    found = []
    for number, result in enumerate(map(_life_or_itself, results)):
        if isinstance(result, Lifetime):
            found += [_verdict_on_a_life(result, results)] if result.verdict else []
            continue
        if isinstance(result, Analysis) and result.verdict:
            word, sentence = result.verdict, result.advice[0]
        elif isinstance(result, OptimalDesign | Sweep) and (verdict := result.verdict()):
            word, sentence = verdict
        elif number in description.get("judged", ()):
            word, sentence = Target(**description["target"]).verdict(result)
        else:
            continue
        found.append({"word": word, "sentence": sentence, "title": result.title, "heading": f"Target {word}"})
    return found


def _life_or_itself(result: Result) -> Result:
    """A guided analysis of a life is its one step."""
    return result.steps.get("lifetime", result) if isinstance(result, Analysis) else result


def _headlines(results: Sequence[Result]) -> list[str]:
    """In place of a verdict."""
    lines = []
    for result in map(_life_or_itself, results):
        if result.method in ("sensitivity", "mpdem"):
            continue
        if isinstance(result, ValueOfInformation):
            lines += result.remarks()
            continue
        values, title = [each["value"] for each in result.quantities], result.title
        if isinstance(result, Lifetime):
            values, title = (
                [result.lower.max(), result.upper.max()],
                f"{title}, to age {result.times.max():g}",
            )
        values += [*result.lower, *result.upper] if isinstance(result, Sweep) else []
        low, high = min(values), max(values)
        lines.append(
            f"{title}: pf "
            + (f"= {with_beta(low)}." if low == high else f"from {with_beta(low)} to {with_beta(high)}.")
        )
    return lines


def _what_governs(units: Mapping[str, str], results: Sequence[Result]) -> list[dict[str, Any]]:
    """For each analysis, at its greatest pf; for a design, at each limit state that decides it."""
    found = []
    for result in results:
        entries = [
            item for item in result.governing.items() if item[1]["design_point"] == result.design_point
        ][-1:]
        if isinstance(result, OptimalDesign):
            entries = [
                (name, entry) for name, entry in result.governing.items() if _pf(entry) > result.pf / 100
            ]
        for name, entry in entries:
            modes = entry["modes"]
            shown: list[tuple[str, Table]] = [("", governing.modes_table(modes))] if len(modes) > 1 else []
            shown += [
                (
                    f"Mode {governing.mode_name(mode, place)}" if len(modes) > 1 else "",
                    governing.inputs_table(mode, units),
                )
                for place, mode in enumerate(modes, 1)
                if place == 1 or mode["share"] >= _SHARE_FOR_A_TABLE
            ]
            lead = governing.in_a_sentence(entry)
            found.append({"title": result.title, "quantity": name, "lead": lead, "tables": shown})
    return found


def _pf(entry: Mapping[str, Any]) -> float:
    return sum(mode["pf"] for mode in entry["modes"])


def _checks(results: Sequence[Result]) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = []
    for result in results:
        if result.surrogate and (result.calls or (result is results[-1] and not found)):
            panels = result.quality_panels()
            if len({step["calls"] for step in result.history}) < 2:
                del panels["convergence"]
            figure = figure_of([*panels.values()], columns=2 if len(panels) in (2, 4) else 3)
            found.append({"result": result, "figure": _embedded(figure)})
    return found


def render(description: Mapping[str, Any], results: Sequence[Result]) -> str:
    parts: list[tuple[str, Result]] = []
    for result in results:
        if isinstance(result, Analysis):
            parts += [(STEPS[name], step) for name, step in result.steps.items()]
        else:
            parts.append((result.title, result))
    environment = SandboxedEnvironment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"unbroken": unbroken, "numeric_columns": numeric_columns}
    template = environment.from_string(
        files("surrel.report").joinpath("report.html.j2").read_text(encoding="utf-8")
    )
    units = {each["name"]: each.get("unit", "") for each in description["inputs"]}
    failed = max((result.failed_runs for result in results), key=len, default=[])
    slips = list(dict.fromkeys(slip for result in results for slip in result.slips))
    return template.render(
        problem=description,
        results=results,
        verdicts=_verdicts(description, results),
        headlines=_headlines(results),
        guides=[
            _section(result.title, result)
            for result in map(_life_or_itself, results)
            if isinstance(result, Analysis)
        ],
        inputs=tables.inputs(description),
        assumptions=tables.assumptions(description),
        inputs_figure=_embedded(plot_inputs(description, managed=False)),
        nominal=description.get("nominal") and tables.nominal_run(description["nominal"], units),
        findings=[
            _section(*part) for part in parts if not isinstance(part[1], Sensitivity | ValueOfInformation)
        ],
        governing=_what_governs(units, results),
        sensitivities=[
            _section("To narrow the bounds" if result.pinching else "To narrow the distribution", result)
            for _, result in parts
            if isinstance(result, Sensitivity)
        ]
        + [_section(*part) for part in parts if isinstance(part[1], ValueOfInformation)],
        own_units=[*dict.fromkeys(filter(None, units.values()))][:4],
        is_over_a_life=any(isinstance(result, Lifetime) for _, result in parts),
        checks=_checks(results),
        failed_runs=failed and tables.failed_runs(failed),
        slips=slips,
        warnings=list(dict.fromkeys(w for result in results for w in result.warnings if w not in slips)),
        settings=tables.settings(results),
        fingerprints=list(dict.fromkeys(result.settings["fingerprint"] for result in results)),
        runs=tables.runs(description.get("runs", []), units),
    )
