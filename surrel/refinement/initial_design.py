"""The first runs: a Latin hypercube (McKay, Beckman and Conover, 1979) over every θ, tails included."""

from itertools import product

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array, Rng, farthest_points, squared_distances
from surrel.emulation.training import InputScaling, TrainingSet
from surrel.problem import Problem
from surrel.surrogates.reduced import INPUTS_TO_REDUCE

# d + 2 points fix a plane and show a sign of curvature, but fewer than this leave a surrogate no error bar.
_LEAST_POINTS = 5
# Each input goes out to this normal score, but all together to no more than about this radius. With many
# inputs, points far out in all of them at once would lie where no probability does.
_REACH, _RADIUS = 3, 7
# Each value of a discrete input gets two points, which show a slope, if it has at most so many values.
_MOST_CASES = 12
# Each of a suite of records gets a point, up to so many. The checks run the rest.
_MOST_RECORDS = 20
# Inputs that follow the age are looked at so often in a life.
_SCANNED_AGES = 1001


def initial_design(problem: Problem, rng: Rng, most: int | None = None) -> Array:
    """The nominal point, then the hypercube, or the `most` of its points that lie farthest apart.

    Very many inputs get fewer points than a plane needs: enough to show a few that matter. They follow the
    inputs' own distributions, as the surrogate takes for noise what it cannot yet explain.
    """
    from pydoe import lhs

    inputs, d = problem.map, len(problem.model_columns)
    count = INPUTS_TO_REDUCE if d > INPUTS_TO_REDUCE else max(d + 2, _LEAST_POINTS)
    suite = inputs.suite if problem.record_among(problem.model_columns) is not None else None
    count = max(count, min(len(suite.records.labels), _MOST_RECORDS)) if suite else count
    parameters, nominal = inputs.parameters, inputs.nominal_point()[None]
    if not d:
        return nominal
    factors = inputs.z_size + len(parameters) + len(inputs.free)
    # The most spread out of several is taken; with many inputs they are all alike.
    centres = lhs(
        factors, count, criterion="centermaximin", iterations=max(INPUTS_TO_REDUCE - d, 1), seed=rng
    )
    unit = (centres * count - 0.5) / (count - 1)  # out to the very ends of every interval
    z, theta, position = np.split(unit, [inputs.z_size, inputs.z_size + len(parameters)], axis=1)
    reach = float(np.clip(_RADIUS / np.sqrt(d), 2, _REACH))
    z = ndtri(centres[:, : inputs.z_size]) if d > INPUTS_TO_REDUCE else reach * (2 * z - 1)
    # The inputs' own tails come on top of those of a prior.
    hypercube = inputs.within_slices(z, parameters.spread(theta, _REACH / 2), position)
    if suite:  # each record in turn
        hypercube[:, suite.x.start] = np.resize(rng.permutation(len(suite.records.labels)), count)
    if most is not None and most < len(hypercube):
        scaling = InputScaling(problem)
        hypercube = hypercube[farthest_points(scaling(hypercube), scaling(nominal), most)]
    return _with_every_case(problem, _with_every_spell(problem, np.vstack([nominal, hypercube])), rng)


def _with_every_spell(problem: Problem, design: Array) -> Array:
    """An input that follows the age may peak briefly. It gets a run there, unless the others come halfway."""
    inputs = problem.map
    if not (timeline := inputs.timeline) or timeline.age.name in inputs.held:
        return design
    ages = np.linspace(timeline.time.start, timeline.time.end, _SCANNED_AGES)[:, None]
    scan = inputs.holding({timeline.age.name: ages}).physical(
        np.zeros((len(ages), inputs.z_size)), inputs.parameters.nominal()
    )
    for column, side in product(problem.model_columns, (-1, 1)):
        values = side * scan[:, column]
        if (side * design[:, column]).max() < (values.min() + values.max()) / 2:
            design = np.vstack([design, scan[values.argmax()]])
    return design


def _with_every_case(problem: Problem, design: Array, rng: Rng) -> Array:
    """A discrete value may switch the mechanism, so each gets runs of its own, however rare it is."""
    inputs, hypercube = problem.map, design
    discrete = [
        v for v in inputs.variables.values() if v.support and v.law and v.name in problem.model_inputs
    ]
    for variable in (
        v for v in discrete if v.has_own_marginal and v.name not in inputs.held and v is not inputs.suite
    ):
        values = np.unique(
            variable.quantile(np.linspace(-2 * _REACH, 2 * _REACH, 241), inputs.parameters.nominal())
        )
        columns = inputs.columns([variable.name])
        for column, value in product(columns, values) if len(columns) * len(values) <= _MOST_CASES else ():
            rows = rng.choice(hypercube, max(2 - np.sum(design[:, column] == value), 0), False)
            rows[:, column] = value
            design = np.vstack([design, rows])
    if discrete:
        design = design[np.sort(np.unique(design[:, problem.model_columns], True, axis=0)[1])]
    return design


def next_initial_run(
    problem: Problem, design: Array, scaling: InputScaling, training: TrainingSet, pending: Array, rng: Rng
) -> Array | None:
    """A point of the design, unless earlier runs stand in for it: enough of them, near every input's ends."""
    points, visited = scaling(design), scaling(training.visited(pending))
    low, high = points.min(axis=0) - _REACH, points.max(axis=0) + _REACH
    visited = visited[((visited > low) & (visited < high)).all(axis=1)]
    left = np.flatnonzero(squared_distances(points, visited).min(axis=1, initial=np.inf) > 1e-4)
    # Runs huddled within half a standard deviation, as from FORM's differences, count once.
    enough = len(np.unique(np.round(2 * visited), axis=0)) >= len(design) or not points.size
    if enough and len(visited):
        beyond = np.maximum(visited.min(axis=0) - points, points - visited.max(axis=0))
        left = left[(beyond[left] > _REACH / 2).any(axis=1)]
    if len(left):
        return design[left[farthest_points(points[left], visited, 1)[0]]]
    # If most of the design has crashed, ordinary points take its place.
    if 2 * (len(training.x) + len(pending)) < min(_LEAST_POINTS, len(design)) >= len(training.crashes) / 4:
        return rng.choice(problem.map.pooled_sample)
    return None
