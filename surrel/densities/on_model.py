"""The conditional response from runs of the model at representative points of the augmented space."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri

from surrel.arrays import Array, Rng, effective_size, sobol_normal
from surrel.densities.augmented_space import AugmentedSpace
from surrel.densities.conditional_response import SLICE_SAMPLES, Analytical, ConditionalResponse, Solution
from surrel.emulation.predictors import ModelPredictor, limit_state_of
from surrel.errors import SolverError, suggest
from surrel.estimators.boxes import minimise_in_boxes, unit_starts
from surrel.estimators.pdem.conditioning import LocationScaleFit, best_bandwidth, local_weights
from surrel.estimators.pdem.li_chen import LiChenSolution
from surrel.estimators.pdem.representative import VORONOI_DIMENSIONS, representative_points
from surrel.models.stacking import is_array_response, is_ragged
from surrel.probability.estimates import Probability, Quantity

EXTREMES: dict[str, Callable[[Array], float]] = {
    "absmax": lambda history: np.abs(history).max(),
    "max": lambda history: history.max(),
    "min": lambda history: history.min(),
}
# Each interval is sampled from a Beta(0.35, 0.35) density, which puts more points near its ends, where
# bounds usually lie.
_PSEUDO_SHAPE = 0.35
# The regression takes one term for so many points, and needs at least its constant.
_LEAST_POINTS = 8
# The Li-Chen grid has 4√n cells, so that each holds several points, within these limits.
_LEAST_CELLS, _MOST_CELLS = 40, 400
# A longer set of histories gets no Li-Chen solution, which takes 160 bytes for each value.
_MOST_HISTORY_VALUES = 5e6
# Steps of each history on which the bandwidth over the epistemic values is chosen.
_SNAPSHOTS = 4
# Values of the response at which the error of the bounds is found.
_THRESHOLDS = 60


class ResponseOnModel(ConditionalResponse):
    """Responses `y` at points whose epistemic values, as shares of their range, are `unit`."""

    def __init__(
        self, augmented: AugmentedSpace, analytical: Analytical, unit: Array, y: Array, probabilities: Array
    ) -> None:
        super().__init__(augmented, analytical)
        if len(y) < _LEAST_POINTS:
            raise SolverError(f"Only {len(y)} of the representative points gave a response.")
        self.y, self.size = y, len(y)
        self.fit = LocationScaleFit(unit, y, probabilities / probabilities.sum())

    def at(self, e: Array) -> tuple[Array, Array]:
        return self.fit(self.augmented.unit(e))

    def sliced(self, sets: Array, bound: int) -> tuple[Array, Array]:
        boxes, repeats = self.augmented.boxes, SLICE_SAMPLES // self.size + 1
        z = sobol_normal(self.size * repeats, len(boxes), np.random.default_rng(0))
        ends = np.array([box.slice(z[:, k]) for k, box in enumerate(boxes)])
        lower, upper = (
            self.augmented.unit(np.c_[np.tile(sets, (len(z), 1)), ends[:, side].T]) for side in (0, 1)
        )
        residuals = np.repeat(self.fit.standard, repeats)[:, None]
        starts = unit_starts(lower.shape[1], 9)
        least = minimise_in_boxes(lambda at: bound * self.fit.carried(at, residuals), lower, upper, starts)[1]
        return bound * least, np.repeat(self.fit.probabilities, repeats) / repeats


def solve_on_model(
    model: ModelPredictor,
    augmented: AugmentedSpace,
    count: int,
    name: str | None,
    analytical: Analytical,
    extreme: str,
    rng: Rng,
) -> tuple[Solution, list[Quantity]]:
    """Run `count` representative points, for the response `name` or else for the limit state."""
    problem, aleatory = model.problem, len(augmented.aleatory)
    unit, probabilities = representative_points(count, aleatory + len(augmented.names), rng)
    sets = slice(aleatory, aleatory + len(augmented.sets))
    unit[:, sets] = betaincinv(_PSEUDO_SHAPE, _PSEUDO_SHAPE, unit[:, sets])
    x = augmented.physical(ndtri(unit[:, :aleatory]), augmented.from_unit(unit[:, aleatory:]))
    responses = model.responses(x, keep=True, check=name is None)
    if name is not None and name not in responses:
        raise SolverError(f"The model has no response '{name}'. {suggest(name, responses)}")
    is_one_history = len(responses) == 1 and is_array_response(next(iter(responses.values())))
    if name is None and problem.limit_state is None and is_one_history:
        (name,) = responses
    values = limit_state_of(problem, responses, x) if name is None else responses[name]
    label = name or problem.limit.label
    if is_array_response(values):
        values, label = np.array([EXTREMES[extreme](history) for history in values]), f"{extreme} of {label}"

    good = np.isfinite(values)
    lost = float(probabilities[~good].sum())
    epistemic, probabilities = unit[good, aleatory:], probabilities[good] / probabilities[good].sum()
    response = ResponseOnModel(augmented, analytical, epistemic, values[good], probabilities)

    histories = {key: y[good].reshape(good.sum(), -1) for key, y in responses.items() if not is_ragged(y)}
    cells = int(np.clip(4 * np.sqrt(count), _LEAST_CELLS, _MOST_CELLS))
    li_chen = {
        k: LiChenSolution.solve(y, cells) for k, y in histories.items() if y.size < _MOST_HISTORY_VALUES
    }
    snapshots = np.hstack(
        [y[:, :: y.shape[1] // _SNAPSHOTS + 1] for y in histories.values()] or [values[good, None]]
    )
    bandwidth = best_bandwidth(epistemic, probabilities, snapshots)

    def point_weights(theta: Any) -> Array:
        at = augmented.unit(augmented.vector(theta))[None]
        return local_weights(epistemic, probabilities, at, bandwidth)[0]

    quantities = _half_sample_errors(response, lost, with_pf=name is None and analytical is None)
    return Solution(response, label, None, li_chen, point_weights), quantities


def _half_sample_errors(response: ResponseOnModel, lost: float, with_pf: bool) -> list[Quantity]:
    """The error of each bound at its median and at 0, from the scatter between halves of the points."""
    y = response.thresholds(_THRESHOLDS)
    with_pf = with_pf and y[0] < 0 < y[-1]
    if with_pf:
        y = np.union1d(y, [0.0])
    bounds = response.pbox(y, 0.0, coarse=True)[0]
    apart = np.array([half.pbox(y, 0.0, coarse=True)[0] for half in _halves(response)]) - bounds
    errors = np.maximum(
        2 * np.sqrt(np.mean(apart**2, axis=0)), 1 / effective_size(response.fit.probabilities)
    )
    quantities = []
    for side, name in enumerate(("lower", "upper")):
        median = int(np.abs(bounds[side] - 0.5).argmin())
        columns = {f"{name} CDF at {y[median]:.4g}": median}
        if with_pf:
            columns[f"{name} pf"] = int(np.searchsorted(y, 0))
        for label, column in columns.items():
            value, error = float(bounds[side, column]), float(errors[side, column])
            quantities.append(
                Quantity(label, Probability(value, sampling=(error, error), unknown=(lost, lost)), [])
            )
    return quantities


def _halves(response: ResponseOnModel) -> list[ResponseOnModel]:
    """Six halves of the points, made from about 8 blocks taken in ones, twos and fours."""
    augmented, n = response.augmented, response.size
    if augmented.space.dimension > VORONOI_DIMENSIONS:
        blocks = np.random.default_rng(0).integers(8, size=n)
    else:  # blocks of a Sobol sequence are as evenly spread as the whole; random halves are not
        blocks = np.arange(n) // 2 ** max(int(np.log2(n)) - 3, 0)
    halves = [np.flatnonzero(blocks // size % 2 == side) for size in (1, 2, 4) for side in (0, 1)]
    return [
        ResponseOnModel(augmented, response.analytical, response.fit.unit[r], response.y[r], np.ones(len(r)))
        for r in halves
    ]
