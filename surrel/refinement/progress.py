"""The history of an analysis, and its display while it grows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from surrel.errors import counted
from surrel.models.run import Run
from surrel.models.runner import Runner
from surrel.probability.estimates import Computed

Listener = Callable[[dict[str, Any]], None]

# A log gets a line for each run, up to this many.
_MOST_LOGGED_RUNS = 1000


class History:
    def __init__(self, runner: Runner, listener: Listener) -> None:
        self.steps: list[dict[str, Any]] = []
        self._runner, self._listener = runner, listener
        runner.on_run, runner.say = self._ran, self._tell

    def _ran(self, run: Run) -> None:
        self._listener(self._now)

    def _tell(self, note: str) -> None:
        self._listener({**self._now, "note": note})

    @property
    def _now(self) -> dict[str, Any]:
        return {**(self.steps[-1] if self.steps else {}), "calls": self._calls}

    @property
    def _calls(self) -> int:
        return self._runner.calls - len(self._runner.pending)

    def record(self, name: str, computed: Computed) -> None:
        """Note the least certain quantity."""
        step = {"quantity": name, "value": computed.value, "interval": list(computed.interval)}
        self.steps.append({"calls": self._calls, **step, "error": computed.error})
        self._listener(self.steps[-1])


def announce(listener: Listener, note: str) -> None:
    """Pass on news from before the first run."""
    listener({"calls": 0, "note": note})


def describe_step(step: dict[str, Any]) -> str:
    runs = counted(step["calls"], "run")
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
