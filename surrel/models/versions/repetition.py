"""Repeating a stored run, to see whether the model still gives its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from surrel.errors import SolverError
from surrel.models.run import Inputs, Purpose, Run, point_key

# Results agree if they differ by less than this share of their scatter among the runs, which moves β by
# about as much; or, as solvers print 6 or 7 digits, by less than this share of their size.
_OF_SCATTER, _OF_SIZE = 1e-3, 2e-6
# If so many runs that once succeeded now fail, the solver is taken to be out of order.
_ATTEMPTS = 3


@dataclass(frozen=True)
class Repetition:
    difference: str | None
    """In words; None if the results agree."""

    @classmethod
    def of(
        cls, stored: Sequence[Run], run_again: Callable[[Run], Run], preferred: Inputs | None
    ) -> "Repetition":
        """The newest run near the limit state is repeated: a change that matters to pf shows there."""
        good = [run for run in stored if not run.failed]
        newest = good[::-1]
        newest.sort(key=lambda run: (run.purpose != Purpose.REFINEMENT, not run.seconds))
        if preferred is not None:
            newest.sort(key=lambda run: point_key(run.inputs) != point_key(preferred))
        for old in newest[:_ATTEMPTS]:
            if not (new := run_again(old)).failed:
                return cls(_difference(old, new, good))
        raise SolverError(
            "The stored runs had to be checked by repeating one, but that failed. Mend the cause and start "
            f"again, or name another store. The error: {new.error}"
        )


def _difference(old: Run, new: Run, stored: Sequence[Run]) -> str | None:
    for name, now in new.arrays.items():
        if name not in old.arrays:
            return f"it has no response '{name}'"
        if (then := old.arrays[name]).shape != now.shape:
            return f"{name} has {now.size} values, and had {then.size}"
        alike = [run.arrays[name] for run in stored[-200:] if np.shape(run.arrays.get(name, [])) == now.shape]
        # Quartiles, as one wild run would hide any change.
        scatter = np.ptp(np.quantile(alike or [then], [0.25, 0.75], axis=0), axis=0)
        excess = np.abs(now - then) - np.maximum(
            _OF_SCATTER * scatter, _OF_SIZE * np.abs(then).max(initial=0)
        )
        if (excess > 0).any():
            worst = excess.argmax()
            return f"{name} is now {now.flat[worst]:.7g}, and was {then.flat[worst]:.7g}"
    return None
