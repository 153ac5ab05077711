"""A way to step in where any method, having checked its arguments, comes to its runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from surrel.models.runners import Runners
from surrel.options import Settings
from surrel.problem import Problem


@dataclass(frozen=True)
class Start:
    problem: Problem
    """As the method has it, which may be with other inputs or another limit state than the user's."""
    settings: Settings
    only_sign_counts: bool
    runners: Runners


_STEER: ContextVar[Callable[[Start], None]] = ContextVar("steer", default=lambda start: None)


@contextmanager
def steered(steer: Callable[[Start], None]) -> Iterator[None]:
    """It is called at the start of each loop within."""
    token = _STEER.set(steer)
    try:
        yield
    finally:
        _STEER.reset(token)


def starting(start: Start) -> None:
    _STEER.get()(start)
