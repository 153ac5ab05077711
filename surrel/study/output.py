"""The output folder of a study: results, figures, the report, and a note of how far it has come."""

import contextlib
import json
import time
from functools import partial
from pathlib import Path
from typing import Any

from surrel.errors import StoreError
from surrel.models.job import is_alive, this_process
from surrel.models.operating_system import patiently
from surrel.plots.style import figure_of
from surrel.problem.run_record import record_of
from surrel.refinement.progress import describe_step, listening
from surrel.report import page
from surrel.results.base import VERSION, Result, load_results
from surrel.results.guidance import STEPS
from surrel.study.study import METHODS, Study

# How long to wait for a locked file: one that must be written, and the status, which soon is again.
_RESULTS_SECONDS, _STATUS_SECONDS = 5.0, 0.1


def _write(path: Path, text: str, seconds: float = _RESULTS_SECONDS) -> None:
    """All or nothing, so that an interrupt cannot leave half a file."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.{this_process()['pid']}")
        draft.write_text(text, encoding="utf-8")
        patiently(partial(draft.replace, path), seconds)
    except OSError as error:
        raise StoreError(f"Cannot write {path}: {error.strerror}. The runs are kept.") from None


def as_json(results: list[Result]) -> str:
    return json.dumps([result.to_dict() for result in results], allow_nan=False)


def run_study(study: Study, folder: Path, progress: bool) -> list[Result]:
    results: list[Result] = []
    state: dict[str, Any] = {
        "owner": this_process(),
        "analyses": len(study.steps),
        "finished": False,
        "at": 0.0,
    }

    def note(**news: Any) -> None:
        state.update(news, at=time.time())
        with contextlib.suppress(StoreError):  # it only informs, so it must not end a study
            _write(folder / "status.json", json.dumps(state), _STATUS_SECONDS)

    probe = folder / ".writable"  # a folder that cannot take the results is refused before any run
    _write(probe, "")
    with contextlib.suppress(OSError):
        probe.unlink()
    for number, step in enumerate(study.steps, 1):
        note(analysis=number, method=step.method, progress="starting")
        with listening(progress and step.options.get("progress", True)) as show:

            def listener(entry: dict[str, Any], show: Any = show) -> None:
                show(entry)
                if "note" in entry or time.time() - state["at"] > 0.2:
                    note(progress=describe_step(entry))

            results.append(step.run(listener))
        if number == 1:  # a report of other results must not outlive them
            patiently(partial((folder / "report.html").unlink, missing_ok=True))
        _write(folder / "results.json", as_json(results))  # before anything that is only for the report
        if number == 1 or step.test:
            description = study.description()
        _write(folder / "problem.json", json.dumps(description | record_of(study.problem), allow_nan=False))
    write_report(folder)
    note(finished=True, progress="; ".join(result.status for result in results[-1:]))
    return results


def write_report(folder: Path) -> Path:
    """Draw the figures and the report from the stored results."""
    results = load_results(folder / "results.json")
    try:
        description = json.loads((folder / "problem.json").read_bytes())
        if description["format"] > VERSION:
            raise StoreError(f"{folder} was written by a newer surrel. Upgrade surrel.")
        for stale in folder.glob("[0-9]*-*.png"):
            if stale.stem.partition("-")[2] in {"convergence", *METHODS, *STEPS}:
                patiently(stale.unlink)
        for number, result in enumerate(results, 1):
            for name, part in {result.method: result, **getattr(result, "steps", {})}.items():
                figure_of(part.panels()).savefig(folder / f"{number}-{name}.png", dpi=150)
            convergence = figure_of([result.quality_panels()["convergence"]])
            convergence.savefig(folder / f"{number}-convergence.png", dpi=150)
    except (OSError, json.JSONDecodeError) as error:
        raise StoreError(f"The report in {folder} cannot be made: {error}.") from None
    _write(folder / "report.html", page.render(description, results))
    return folder / "report.html"


def state_of(folder: Path) -> str:
    try:
        state = json.loads((folder / "status.json").read_bytes())
    except (OSError, ValueError):
        return "not started"
    word = "finished" if state["finished"] else "running" if is_alive(state["owner"]) else "stopped"
    when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(state["at"]))
    analysis = f"analysis {state['analysis']} of {state['analyses']} ({state['method']})"
    return f"{word}: {analysis}, {state['progress']} (as of {when})"
