"""What a method sees of the loop: it can ask for the probability of any event, and nothing more."""

from dataclasses import dataclass

from surrel.estimators.points import Points
from surrel.problem import Problem
from surrel.refinement.estimates import Estimate
from surrel.refinement.events import Event
from surrel.refinement.first_order import first_order
from surrel.refinement.options import Settings
from surrel.refinement.predictor import Predictor
from surrel.refinement.sampling import Sampler


@dataclass(frozen=True)
class Inquiry:
    predictor: Predictor
    settings: Settings
    points: Points

    @property
    def problem(self) -> Problem:
        return self.predictor.problem

    def estimate(
        self, event: Event, near: Estimate | None = None, accuracy: float | None = None, thorough: bool = True
    ) -> Estimate:
        """The probability of `event`.

        `near` is the estimate of a similar event to start from. `accuracy` is the relative sampling error
        to aim for, by default 40% of `tol`. Unless `thorough`, FORM makes do with one design point, and
        sampling gives up sooner.
        """
        settings = self.settings
        if settings.first_order:
            return first_order(
                event, self.predictor, self.points, settings.estimator == "sorm", near, thorough
            )
        sampler = Sampler(event, self.predictor, self.points, thorough)
        return sampler.estimate(settings.estimator, accuracy or 0.4 * settings.tol, near)

    def glance(self, event: Event, near: Estimate | None = None) -> Estimate:
        """A quick estimate, good enough to compare events."""
        return self.estimate(event, near, 0.2, thorough=self.settings.first_order)
