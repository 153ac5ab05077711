"""The first runs: a Latin hypercube over the whole family of distributions, tails included."""

import numpy as np

from surrel.arrays import Array, Rng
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
