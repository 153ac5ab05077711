"""Repeating a stored run, to see whether the model still gives its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array
from surrel.errors import SolverError
from surrel.models.run import Inputs, Purpose, Run, point_key

# Results agree if they differ by less than this share of their scatter among the runs, which moves β by
# about as much; or, as solvers print 6 or 7 digits, by less than this share of their size.
EXACT = 1e-3, 2e-6
# The same for a table, whose inputs and responses may have been rounded to 3 or 4 digits.
ROUNDED = 0.05, 1e-3
# If so many runs that once succeeded now fail, the solver is taken to be out of order.
_ATTEMPTS = 3
# A run of up to so many seconds is not worth saving.
_QUICK_SECONDS = 10
# A model with scatter is repeated so often. A run of it lies so many of their standard deviations out once
# in a thousand times.
_REPEATS_OF_SCATTER, _BEYOND_SCATTER = 8, 6


def are_quick(runs: Sequence[Run]) -> bool:
    return bool(runs) and np.median([run.seconds for run in runs]) < _QUICK_SECONDS


def near_the_limit_state_first(runs: Sequence[Run], preferred: Inputs | None = None) -> list[Run]:
    """And of those the newest: a change that matters to pf shows there."""
    point = None if preferred is None else point_key(preferred)
    ordered = sorted(runs, key=lambda run: (run.seconds > 0, run.purpose == Purpose.REFINEMENT))[::-1]
    return sorted(ordered, key=lambda run: point_key(run.inputs) != point) if point else ordered


def greatest_first(runs: Sequence[Run]) -> list[Run]:
    """A wrong factor shows least where a response is near 0."""
    return sorted(runs, key=lambda run: -np.abs(next(iter(run.arrays.values()))).max(initial=0))


@dataclass(frozen=True)
class Repetition:
    run: Run
    """Of the model as it is."""
    difference: str | None
    """In words; None if the results agree."""
    scatters: bool = False
    """The model does not even agree with itself."""

    @classmethod
    def of(
        cls, stored: Sequence[Run], run_again: Callable[[Run], Run], shares: tuple[float, float] = EXACT
    ) -> "Repetition":
        """The first of the `stored` successes is repeated."""
        for old in stored[:_ATTEMPTS]:
            if (new := run_again(old)).failed:
                continue
            allowed = _allowed(new, stored, *shares)
            if not (difference := _difference(old, new, allowed)) or not are_quick([new]):
                return cls(new, difference)
            if (second := run_again(old)).failed or not _difference(
                new, second, _allowed(new, stored, *EXACT)
            ):
                return cls(new, difference)
            repeats = [new, second, *(run_again(old) for _ in range(_REPEATS_OF_SCATTER - 2))]
            for name in allowed:
                values = _alike(repeats, name, new)
                allowed[name] += _BEYOND_SCATTER * values.std(axis=0) + np.abs(
                    values[0] - values.mean(axis=0)
                )
            return cls(new, _difference(old, new, allowed), scatters=True)
        raise SolverError(f"A stored run was repeated as a check, but that failed: {new.error}")


def _alike(runs: Sequence[Run], name: str, example: Run) -> Array:
    shape = example.arrays[name].shape
    found = [run.arrays[name] for run in runs if name in run.arrays and run.arrays[name].shape == shape]
    return np.array(found or [example.arrays[name]])


def _allowed(new: Run, stored: Sequence[Run], of_scatter: float, of_size: float) -> dict[str, Array]:
    allowed, spread = {}, stored[:: len(stored) // 200 + 1]
    for name, values in new.arrays.items():
        # Quartiles, as one wild run would hide any change.
        scatter = np.ptp(np.quantile(_alike(spread, name, new), [0.25, 0.75], axis=0), axis=0)
        allowed[name] = np.maximum(of_scatter * scatter, of_size * np.abs(values).max(initial=0))
    return allowed


def _difference(old: Run, new: Run, allowed: dict[str, Array]) -> str | None:
    for name, now in new.arrays.items():
        if name not in old.arrays:
            return f"it has no response '{name}'"
        if (then := old.arrays[name]).shape != now.shape:
            return f"{name} has {now.size} values, and had {then.size}"
        if ((excess := np.abs(now - then) - allowed[name]) > 0).any():
            worst = excess.argmax()
            return f"{name} is now {now.flat[worst]:.7g}, and was {then.flat[worst]:.7g}"
    return None
