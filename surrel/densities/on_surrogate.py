"""The conditional response from a surrogate, and the probabilities that refinement must get right for it."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array, Rng
from surrel.densities.augmented_space import AugmentedSpace
from surrel.densities.conditional_response import SLICE_SAMPLES, Analytical, ConditionalResponse
from surrel.emulation.predictors import Predictor
from surrel.estimators.pdem.representative import representative_points
from surrel.outer_loop.bounds import BoundOptimiser
from surrel.probability.estimates import DOWN, Estimate, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import LOWER, UPPER, Event

# `tol` covers both bounds at these probabilities from either end.
_TAILS = (1e-3, 0.03, 0.3)
# Above this, the representative points resolve a tail, and their own error there counts too.
_RESOLVED_TAIL = 0.01
# Values of the response between which the thresholds of those tails are interpolated.
_THRESHOLDS = 120


def widened_points(count: int, dimension: int, rng: Rng) -> tuple[Array, Array]:
    """Points of a wider normal distribution, which reach the tails, weighted back to the standard one."""
    unit, probabilities = representative_points(count, dimension, rng)
    spread = np.sqrt(1 + 2 / (dimension + 1))
    u = spread * ndtri(unit)
    weights = probabilities * np.exp(-0.5 * (1 - spread**-2) * (np.square(u).sum(axis=1) - dimension))
    return u, weights / weights.sum()


class ResponseOnSurrogate(ConditionalResponse):
    """The points need only cover the aleatory inputs: the surrogate repeats them for each e."""

    def __init__(
        self,
        augmented: AugmentedSpace,
        analytical: Analytical,
        predictor: Predictor,
        points: tuple[Array, Array],
    ) -> None:
        super().__init__(augmented, analytical)
        self.predictor, (self.u, self.weights), self.size = predictor, points, len(points[0])

    def at(self, e: Array) -> tuple[Array, Array]:
        x = self.augmented.physical(self.u[None], e[:, None])
        values = self.predictor.value(x.reshape(-1, x.shape[-1])).reshape(len(e), -1)
        return values, np.broadcast_to(self.weights, values.shape)

    def sliced(self, sets: Array, bound: int) -> tuple[Array, Array]:
        space = self.augmented.space
        u, weights = widened_points(max(self.size, SLICE_SAMPLES), space.dimension, np.random.default_rng(0))
        return Event(space, self.augmented.theta(sets), bound).values(self.predictor, u), weights


def checked_probabilities(
    evaluator: ProbabilityEvaluator, response: ConditionalResponse, alphas: Array, with_pf: bool
) -> tuple[list[Quantity], list[list[float]] | None]:
    """Both bounds on the CDF, from the middle into each tail; and the bounds on pf at each of `alphas`."""
    augmented, y = response.augmented, response.thresholds(_THRESHOLDS)
    (lower_cdf, upper_cdf), (lower_at, upper_at) = response.pbox(y, alphas[0], coarse=True)
    quantities = _tails(evaluator, response, LOWER, y, lower_cdf, lower_at)
    if augmented.names:  # otherwise the two bounds are one
        quantities += _tails(evaluator, response, UPPER, y, upper_cdf, upper_at)
    # A bare response that never comes near 0 is not meant as a limit state.
    if not with_pf or (evaluator.problem.limit_state is None and not y[0] < 0 < y[-1]):
        return quantities, None
    boxes = [augmented.parameters.box(alpha) for alpha in alphas]
    names = [f" pf at α = {alpha:.3g}" for alpha in alphas]
    cuts = BoundOptimiser(evaluator, augmented.space).bounds(boxes, names)
    quantities += [end for cut in cuts for end in cut]
    return quantities, [[end.probability.value for end in cut] for cut in cuts]


def _tails(
    evaluator: ProbabilityEvaluator,
    response: ConditionalResponse,
    bound: int,
    y: Array,
    cdf: Array,
    at: Array,
) -> list[Quantity]:
    """The tail probabilities of one bound, which is `cdf` at `y`, where the sets have the values `at`."""
    augmented, scores = response.augmented, ndtri(np.clip(cdf, 1e-12, 1 - 1e-12))
    name = "lower CDF" if bound == LOWER else "upper CDF"
    quantities = []
    estimate: Estimate | None = None
    for above in (False, True):
        # The lower bound on P(Y <= y) is the upper one on P(Y > y).
        slice_bound = -bound if above else bound
        for tail in _TAILS:
            threshold = float(np.interp(ndtri(1 - tail if above else tail), scores, y))
            sets = at[np.abs(y - threshold).argmin()]
            event = Event(augmented.space, augmented.theta(sets), slice_bound, threshold, above)
            estimate = evaluator.estimate(event, estimate, evaluator.settings.tol / 2)
            probability = estimate.probability
            if not augmented.boxes and tail > _RESOLVED_TAIL:
                below = response.cdf(np.array([threshold]), sets[None]).item()
                miss = abs((1 - below if above else below) - estimate.value)
                error = max(probability.sampling[DOWN], miss)
                probability = replace(probability, sampling=(error, error))
            label = f"1 − {name}" if above else name
            quantities.append(Quantity(f"{label} at {threshold:.4g}", probability, [estimate]))
    return quantities
