"""The structures among which a decision is made: at one instant, or over a life."""

from dataclasses import replace

import numpy as np

from surrel.arrays import Array
from surrel.inputs.space import Space
from surrel.life.curves import Curve, CurveEstimator
from surrel.life.decisions import Prospects, Source
from surrel.life.plan import Plan
from surrel.limits import NUMBERS_AT_ONCE
from surrel.probability.estimates import Estimate, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import Event
from surrel.probability.sampling import BATCHES, Sampler

# Sampling stops at so many values of the limit state.
_MOST_POINTS = 2**20


class AtOneInstant:
    first_size, sampling_share = 1024, 0.2

    def __init__(
        self, evaluator: ProbabilityEvaluator, theta: Array, near: Source | None, is_accurate: bool
    ) -> None:
        self.evaluator, self.event = evaluator, Event(Space(evaluator.problem.map), theta)
        known = near.estimate if isinstance(near, AtOneInstant) else None
        self.estimate: Estimate = (evaluator.estimate if is_accurate else evaluator.coarse_estimate)(
            self.event, known
        )
        self.pf = Quantity("pf", self.estimate.probability, [self.estimate])
        in_memory = BATCHES * NUMBERS_AT_ONCE / self.event.space.dimension
        self.most = min(_MOST_POINTS, evaluator.predictor.remaining / 4, in_memory)

    def draw(self, number: int, size: int, known: int, theta: Array) -> Prospects:
        predictor, space = self.evaluator.predictor.only(None), self.event.space
        sampler = Sampler(self.event, predictor, self.evaluator.random, False)
        u, weights = (part[known:] for part in sampler.pool(number, size, self.estimate))
        event = replace(self.event, theta=theta)
        fails = event.classify(predictor, u).mid <= 0
        drawn = np.broadcast_to(space.parameters(u, theta), (len(u), len(theta)))
        weights = weights * space.correction(u, theta) * size / len(u)
        return Prospects(u[:, : space.inputs.z_size], drawn, weights, np.ones((1, len(u))), fails[None] * 1.0)


class OverALife:
    """The plan has one curve, whose ages are those of the tests, and last the end of the life."""

    sampling_share = 0.45

    def __init__(
        self,
        plan: Plan,
        evaluator: ProbabilityEvaluator,
        theta: Array,
        near: Source | None,
        is_accurate: bool,
    ) -> None:
        estimator, known = (
            CurveEstimator(plan, evaluator),
            near.curve if isinstance(near, OverALife) else None,
        )
        self.curve: Curve = (estimator.accurate if is_accurate else estimator.rough)(theta, known)
        last = len(self.curve.values) - 1
        self.pf = self.curve.quantity("pf", last, self.curve.computed(last), self.curve)
        self.first_size = len(self.curve.probe.prior) // 4
        self.most = (
            min(4 * _MOST_POINTS, evaluator.predictor.remaining / 4) / self.curve.sampler.histories.points
        )

    def draw(self, number: int, size: int, known: int, theta: Array) -> Prospects:
        sample = replace(self.curve.sampler, theta=theta).draw(self.curve.core, number, size, known=known)
        plan, alive = sample.plan, sample.alive()
        standing = alive[plan.row_of(np.r_[plan.stood, plan.periods[1]])]
        return Prospects(
            sample.structures.z, sample.structures.theta, sample.weights, standing, standing - alive[-1]
        )
