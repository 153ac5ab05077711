"""Output that moves in steps, because the solver bisects or prints few digits."""

import numpy as np

from surrel.arrays import Array

_MOST_STEPS, _SLACK, _COINCIDENCE = 20_000, 0.05, 1e-6


def step_of(values: Array) -> float:
    """The spacing of the grid on which the values lie, if that can hardly be chance; or else 0."""
    distinct = np.unique(values)
    if len(distinct) < 4:
        return 0.0
    span = distinct[-1] - distinct[0]
    shares, counts = (distinct - distinct[0]) / span, np.arange(3, _MOST_STEPS)
    for share in shares[1:-1]:
        counts = counts[np.abs(counts * share - np.round(counts * share)) < _SLACK]
    for count in counts[:50]:
        places = np.round(count * shares)
        off = max(float(np.abs(count * shares - places).max()), 1e-9)
        if count * (2 * off) ** max(len(np.unique(places)) - 2, 0) < _COINCIDENCE:
            return float(span / count)
    return 0.0


def output_step(x: Array, y: Array) -> float:
    """The output's step. Inputs on a grid, as in a start design, can put any straight line on one too."""
    step = step_of(y)
    return (
        step
        if step and not any(step_of(column) or len(np.unique(column)) in (2, 3) for column in x.T)
        else 0.0
    )


def crossing(y: Array, step: float) -> float:
    """A smooth curve's value where the steps pass 0: midway between the last that fails and the next."""
    if not step:
        return 0.0
    nearest = float(y[np.abs(y).argmin()])
    if abs(nearest) < step / 2:
        return nearest + (step if nearest <= 0 else -step) / 2
    return nearest + step * (np.floor(1e-6 - nearest / step) + 0.5)
