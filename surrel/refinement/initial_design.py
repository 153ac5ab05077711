"""The first runs: a Latin hypercube (McKay, Beckman and Conover, 1979) over every θ, tails included."""

from itertools import product

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array, Rng, farthest_points, squared_distances
from surrel.problem import Problem

# d + 2 points fix a plane and show a sign of curvature, but fewer than this leave a surrogate no error bar.
_LEAST_POINTS = 5
# Reduced inputs get fewer points than a plane needs: enough to show a few inputs that matter. They follow
# the inputs' own distributions, as the surrogate takes for noise what it cannot yet explain.
_POINTS_IF_REDUCED = 50
# Each input goes out to between 2 and 3 standard deviations, and all together to about this radius. With
# many inputs, points far out in all of them at once would lie where no probability does.
_RADIUS, _LEAST_REACH, _GREATEST_REACH = 7, 2, 3
# A parameter with a prior goes out to this normal score. The inputs' own tails come on top of it.
_PRIOR_REACH = 1.5
# The most spread out of so many hypercubes is taken; with many inputs they are all alike.
_HYPERCUBES, _HYPERCUBES_OF_MANY_INPUTS, _MANY_INPUTS = 30, 3, 30
# In standard units. Earlier runs this far outside the design's range tell nothing of it; a point of the
# design this far beyond all earlier runs is new ground; runs in one cell of this size count once.
_IRRELEVANT_DISTANCE, _NEW_GROUND, _CELL = 3, 1.5, 0.5
# Each value of a discrete input gets so many points, which show a slope, if it has at most so many values.
_RUNS_FOR_A_CASE, _MOST_CASES = 2, 12
# The normal scores at which its values are sought.
_CASE_SCORES = np.linspace(-6, 6, 241)
# The squared distance within which a point has been run already.
ALREADY_RUN = 1e-4


def initial_design(problem: Problem, rng: Rng, reduced: bool) -> Array:
    """The nominal point, then the hypercube; a smaller one for a surrogate of `reduced` inputs."""
    from pydoe import lhs

    inputs, d = problem.map, len(problem.model_columns)
    count = _POINTS_IF_REDUCED if reduced else max(d + 2, _LEAST_POINTS)
    parameters = inputs.parameters
    nominal = inputs.nominal_point()[None]
    if not d:
        return nominal
    factors = inputs.z_size + len(parameters) + len(inputs.free)
    tries = _HYPERCUBES if d < _MANY_INPUTS else _HYPERCUBES_OF_MANY_INPUTS
    unit = lhs(factors, count, criterion="centermaximin", iterations=tries, seed=rng)
    unit = (unit * count - 0.5) / (count - 1)  # out to the very ends of every interval
    z, theta, position = np.split(unit, [inputs.z_size, inputs.z_size + len(parameters)], axis=1)
    reach = float(np.clip(_RADIUS / np.sqrt(d), _LEAST_REACH, _GREATEST_REACH))
    z = ndtri((z * (count - 1) + 0.5) / count) if reduced else reach * (2 * z - 1)
    hypercube = inputs.within_slices(z, parameters.spread(theta, _PRIOR_REACH), position)
    return _with_every_case(problem, np.vstack([nominal, hypercube]), rng)


def _with_every_case(problem: Problem, design: Array, rng: Rng) -> Array:
    """A discrete value may switch the mechanism, so each gets runs of its own, however rare it is."""
    inputs, hypercube = problem.map, design
    discrete = [
        v for v in inputs.variables.values() if v.support and v.law and v.name in problem.model_inputs
    ]
    for variable in (v for v in discrete if v.has_own_margin and v.name not in inputs.held):
        values = np.unique(variable.quantile(_CASE_SCORES, inputs.parameters.nominal()))
        columns = inputs.columns([variable.name])
        for column, value in product(columns, values) if len(columns) * len(values) <= _MOST_CASES else ():
            rows = rng.choice(hypercube, max(_RUNS_FOR_A_CASE - np.sum(design[:, column] == value), 0), False)
            rows[:, column] = value
            design = np.vstack([design, rows])
    if discrete:
        design = design[np.sort(np.unique(design[:, problem.model_columns], True, axis=0)[1])]
    return design


def next_in_design(design: Array, visited: Array) -> int | None:
    """Which point of the design to run, if any; both arguments are in standard units.

    Earlier runs stand in for the design if enough lie near its range, and near both ends of every input.
    """
    low, high = design.min(axis=0) - _IRRELEVANT_DISTANCE, design.max(axis=0) + _IRRELEVANT_DISTANCE
    visited = visited[((visited > low) & (visited < high)).all(axis=1)]
    left = np.flatnonzero(squared_distances(design, visited).min(axis=1, initial=np.inf) > ALREADY_RUN)
    # Runs huddled together, as from FORM's differences, count once.
    enough = len(np.unique(np.round(visited / _CELL), axis=0)) >= len(design) or not design.size
    if enough and len(visited):
        beyond = (design < visited.min(axis=0) - _NEW_GROUND) | (design > visited.max(axis=0) + _NEW_GROUND)
        left = left[beyond[left].any(axis=1)]
    return int(left[farthest_points(design[left], visited, 1)[0]]) if len(left) else None
