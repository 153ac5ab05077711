"""Runs as arrays."""

from collections.abc import Sequence

import numpy as np

from surrel.arrays import Array
from surrel.errors import SolverError
from surrel.models.run import Run


def stack_responses(runs: Sequence[Run]) -> dict[str, Array]:
    """The responses that all runs have, with NaN in the rows of failed runs."""
    good = [run.responses for run in runs if run.responses is not None]
    stacked = {}
    for name in (name for name in (good[0] if good else ()) if all(name in responses for responses in good)):
        if len({np.shape(responses[name]) for responses in good}) == 1:
            blank = np.full(np.shape(good[0][name]), np.nan)
            stacked[name] = np.array(
                [run.responses[name] if run.responses else blank for run in runs], dtype=float
            )
    if good and not stacked:
        raise SolverError(
            f"The runs do not agree in the names or lengths of their responses: {sorted(good[0])} and "
            f"{sorted(good[-1])}. Name imported columns like the responses, and give histories one length."
        )
    return stacked
