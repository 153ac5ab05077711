"""The history of an analysis, and its display while it grows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from surrel.errors import counted
from surrel.models.run import Run
from surrel.models.runners import Runners
from surrel.probability.estimates import Computed

Listener = Callable[[dict[str, Any]], None]

# A log gets a line for each run, up to this many.
_MOST_LOGGED_RUNS = 1000


class History:
    def __init__(self, runners: Runners, listener: Listener) -> None:
        self.steps: list[dict[str, Any]] = []
        self._runners, self._listener = runners, listener
        for runner in runners.all:
            runner.on_run, runner.say = self._ran, self._tell

    def _ran(self, run: Run) -> None:
        self._listener(self._now)

    def _tell(self, note: str) -> None:
        self._listener({**self._now, "note": note})

    @property
    def _now(self) -> dict[str, Any]:
        return {**(self.steps[-1] if self.steps else {}), **self._spent}

    @property
    def _spent(self) -> dict[str, Any]:
        runners, calls = self._runners, self._runners.ended_by_level
        if not runners.hierarchy:
            return {"calls": calls[0]}
        by_model = {level.label: count for level, count in zip(runners.levels, calls, strict=True)}
        return {"calls": sum(calls), "calls_by_model": by_model, "cost": float(runners.costs @ calls)}

    def record(self, name: str, computed: Computed) -> None:
        """Note the least certain quantity."""
        step = {"quantity": name, "value": computed.value, "interval": list(computed.interval)}
        self.steps.append({**self._spent, **step, "error": computed.error})
        self._listener(self.steps[-1])


def announce(listener: Listener, note: str) -> None:
    """Pass on news from before the first run."""
    listener({"calls": 0, "note": note})


def describe_step(step: dict[str, Any]) -> str:
    runs = counted(step["calls"], "run")
    if "cost" in step:
        each = ", ".join(f"{count} of {label}" for label, count in step["calls_by_model"].items())
        runs += f" ({each}) at a cost of {step['cost']:.4g}"
    if "note" in step:
        return f"{runs}. {step['note']}"
    if "value" not in step:
        return runs
    error = f"± {step['error']:.1%}" if step["error"] < 1 else "(not yet bounded)"
    return f"{runs}; least certain: {step['quantity']} = {step['value']:.3g} {error}"


@contextmanager
def listening(progress: Any) -> Iterator[Listener]:
    """The `progress` option as a function; True shows a live line on standard error."""
    if callable(progress) or not progress:
        yield progress or (lambda step: None)
        return
    from rich.console import Console
    from rich.text import Text

    console, shown = Console(stderr=True), [""]

    def show(step: dict[str, Any]) -> None:
        line = describe_step(step)
        if "note" in step:
            console.print(step["note"], markup=False, highlight=False, soft_wrap=True)
        elif console.is_terminal:
            status.update(Text(line))
        elif step["calls"] <= _MOST_LOGGED_RUNS and line.partition(";")[0] != shown[0]:
            console.print(line, markup=False, highlight=False, soft_wrap=True)
            shown[0] = line.partition(";")[0]

    with console.status("starting") as status:
        yield show
