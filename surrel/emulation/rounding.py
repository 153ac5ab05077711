"""Output that moves in steps, because the solver bisects or prints few digits."""

import numpy as np

from surrel.arrays import Array

# With more steps than this between the least and the greatest output, rounding does no harm.
_MOST_STEPS = 20_000
# A value may miss the grid by this share of a step, as the steps may themselves be printed with few digits.
_GRID_SLACK = 0.05
# A grid is accepted if random values would fit it as well with less than this probability.
_COINCIDENCE = 1e-6


def grid_spacing(values: Array) -> float:
    """The spacing of the grid on which the values lie, if that can hardly be chance; or else 0."""
    distinct = np.unique(values)
    if len(distinct) <= 3:  # any three values lie near some grid
        return 0.0
    span = distinct[-1] - distinct[0]
    shares, counts = (distinct - distinct[0]) / span, np.arange(1, _MOST_STEPS)
    for share in shares[1:-1]:
        counts = counts[np.abs(counts * share - np.round(counts * share)) < _GRID_SLACK]
    places = np.outer(counts, shares)
    misses = np.abs(places - places.round()).max(axis=1).clip(1e-9)
    inner = np.count_nonzero(np.diff(places.round()), axis=1) - 1
    fitting = counts[counts * (2 * misses) ** inner < _COINCIDENCE]
    return float(span / fitting[0]) if len(fitting) else 0.0


def output_step(x: Array, y: Array) -> float:
    """The output's step. Inputs on a grid, as in an initial design, can put any straight line on one too."""
    step = grid_spacing(y)
    if step and any(grid_spacing(column) or 1 < len(np.unique(column)) <= 3 for column in x.T):
        return 0.0
    return step


def zero_crossing(y: Array, step: float) -> float:
    """A smooth curve's value where the steps pass 0: midway between the last that fails and the next."""
    if not step:
        return 0.0
    nearest = float(y[np.abs(y).argmin()])
    if abs(nearest) < step / 2:
        return nearest + (step if nearest <= 0 else -step) / 2
    return nearest + step * (np.floor(1e-6 - nearest / step) + 0.5)
