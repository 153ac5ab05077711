"""The first runs: a Latin hypercube over the whole family of distributions, tails included."""

import numpy as np

from surrel.arrays import Array, Rng, farthest_points, squared_distances
from surrel.problem import Problem


def start_design(problem: Problem, rng: Rng) -> Array:
    """The nominal point, then just enough points for a plane and a sign of curvature."""
    from pydoe import lhs

    inputs, d = problem.map, len(problem.model_columns)
    count, parameters = max(d + 2, 5), inputs.parameters
    nominal = inputs.nominal_point()[None]
    if not d:
        return nominal
    factors = inputs.z_size + len(parameters) + len(inputs.free)
    unit = lhs(factors, count, criterion="centermaximin", iterations=30 if d < 30 else 3, seed=rng)
    unit = (unit * count - 0.5) / (count - 1)  # out to the very ends of every interval
    z, theta, position = np.split(unit, [inputs.z_size, inputs.z_size + len(parameters)], axis=1)
    # With many inputs, points far out in all of them at once would lie where no probability does.
    reach = float(np.clip(7 / np.sqrt(d), 2, 3))
    return np.vstack(
        [nominal, inputs.across_family(reach * (2 * z - 1), parameters.spread(theta, 1.5), position)]
    )


def next_start(design: Array, made: Array) -> int | None:
    """Which point of the design to run, if any; both are in standard units.

    Earlier runs stand in for the design if enough lie near its range, and near both ends of every input.
    """
    low, high = design.min(axis=0), design.max(axis=0)
    made = made[((made > low - 3) & (made < high + 3)).all(axis=1)]
    unvisited = np.flatnonzero(squared_distances(design, made).min(axis=1, initial=np.inf) > 1e-4)
    # Runs huddled together, as from FORM's differences, count once.
    if len(np.unique(np.round(2 * made), axis=0)) >= len(design) or not design.size:
        beyond = (design < made.min(axis=0, initial=np.inf) - 1.5) | (
            design > made.max(axis=0, initial=-np.inf) + 1.5
        )
        unvisited = unvisited[beyond[unvisited].any(axis=1) | (len(made) == 0)]
    return int(unvisited[farthest_points(design[unvisited], made, 1)[0]]) if len(unvisited) else None
