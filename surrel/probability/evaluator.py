"""What a method sees of the loop: it can ask for the probability of any event, and nothing more."""

from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from surrel.arrays import Array
from surrel.emulation.predictors import Predictor
from surrel.estimators.random_numbers import CommonRandomNumbers, FirstBatch
from surrel.limits import NEGLIGIBLE
from surrel.options import Settings
from surrel.probability.estimates import Estimate, Quantity
from surrel.probability.events import Event
from surrel.probability.first_order import first_order
from surrel.probability.model_sampling import ModelSamples
from surrel.probability.sampling import Sampler
from surrel.problem import Problem

# Errors add in quadrature, so sampling to this share of `tol` leaves 95% of it to the surrogate.
SAMPLING_SHARE = 0.25
# On the model itself there is no surrogate to leave room for, and each sample is a run.
_SAMPLING_SHARE_ON_MODEL = 0.7
# Enough to rank values of θ, whose estimates share their random numbers.
_COARSE_ACCURACY = 0.2
# On so many common points, a change of 2% in a probability shows.
_COMMON_POINTS = 4096


@dataclass(frozen=True)
class ProbabilityEvaluator:
    predictor: Predictor
    settings: Settings
    random: CommonRandomNumbers
    samples: ModelSamples | None = None
    is_final: bool = True
    """Whether the answer may be reported. If not, it only steers the next runs, and can be rough."""

    @property
    def problem(self) -> Problem:
        return self.predictor.problem

    def estimate(
        self, event: Event, near: Estimate | None = None, accuracy: float | None = None, thorough: bool = True
    ) -> Estimate:
        """The probability of `event`.

        `near` is the estimate of a similar event to start from. `accuracy` is the relative sampling error
        to aim for, by default a share of `tol`. Unless `thorough`, FORM makes do with one design point, and
        sampling gives up sooner.
        """
        settings = self.settings
        if settings.uses_design_point:
            sorm = settings.estimator == "sorm"
            return first_order(event, self.predictor, self.random, sorm, near, thorough)
        if not self.is_final:
            accuracy, thorough = max(accuracy or 0, settings.tol), False
        sampler = Sampler(event, self.predictor, self.random, thorough)
        share = SAMPLING_SHARE if self.predictor.is_cheap else _SAMPLING_SHARE_ON_MODEL
        return sampler.estimate(settings.estimator, accuracy or share * settings.tol, near)

    def reported(self, quantity: Quantity) -> Quantity:
        """A quantity whose value is its first estimate's, corrected by any samples of the model."""
        if self.samples and (corrected := self.samples.corrected(quantity.contributing_estimates[0])):
            return Quantity(quantity.name, corrected.probability, [corrected], is_one_estimate=True)
        return replace(quantity, is_one_estimate=True)

    def changes(self, estimate: Estimate, thetas: Array) -> Array:
        """The relative change of the probability from the first θ to each, on one sample of its event."""
        event = estimate.event
        # A sample in a free p-box, or on the model, costs many values of g.
        size = _COMMON_POINTS // (1 if self.predictor.is_cheap and not event.space.inputs.free else 8)
        u, weights = Sampler(event, self.predictor, self.random, False).pool(
            FirstBatch.COMPARISONS, size, estimate
        )
        is_by_sets = any(each.by_sets for each in self.problem.calibrations)
        corrections = [event.space.correction(u, theta) for theta in (thetas if is_by_sets else thetas[:1])]
        found = np.array(
            [
                (weights * correction) @ (event.values(self.predictor, u, theta) <= 0)
                for theta, correction in zip(thetas, cycle(corrections))
            ]
        )
        return np.minimum((found - found[0]) / (found[0] or NEGLIGIBLE), 1 / self.settings.tol)

    def coarse_estimate(self, event: Event, near: Estimate | None = None) -> Estimate:
        """A quick estimate, good enough to compare events."""
        return self.estimate(event, near, _COARSE_ACCURACY, thorough=self.settings.uses_design_point)
