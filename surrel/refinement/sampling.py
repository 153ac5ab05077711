"""The probability of an event by sampling: which estimator, and how many points."""

from dataclasses import dataclass, replace

import numpy as np

from surrel.arrays import Array
from surrel.estimators.importance import Proposal, adapt
from surrel.estimators.mixture import Mixture
from surrel.estimators.points import Points
from surrel.estimators.subset import subset_sample
from surrel.refinement.estimates import Estimate, Probability
from surrel.refinement.events import Event
from surrel.refinement.predictor import Predictor
from surrel.refinement.tally import CHUNK, Batch, Tally

_BATCHES = 8
_MOST_SAMPLES = {"mc": 2**24, "importance": 2**20, "subset": 2**19}
# Beyond this a mixture has too many means to estimate.
_IMPORTANCE_DIMENSIONS = 150


@dataclass(frozen=True)
class Sampler:
    event: Event
    predictor: Predictor
    points: Points
    thorough: bool

    def estimate(self, estimator: str, accuracy: float, near: Estimate | None) -> Estimate:
        """Sample until the relative sampling error is `accuracy`, or small beside the other errors."""
        d = self.event.space.dimension
        if estimator == "mc":
            return self._grow(self._plain, "mc", accuracy)
        if estimator == "subset" or (estimator == "auto" and d > _IMPORTANCE_DIMENSIONS):
            return self._grow(self._subset, "subset", accuracy)
        proposal = adapt(self._worst, d, self.points, near.proposal if near else None)
        found = replace(self, thorough=False)._importance(proposal, max(accuracy, 0.1))
        if accuracy < 0.1 and (shortfall := self._shortfall(found.probability, accuracy)) > 1:
            if shortfall > 4:  # a better density is cheaper than so many points
                proposal = adapt(self._worst, d, self.points, proposal, effort=8 if d <= 40 else 2)
            found = self._importance(proposal, accuracy, shortfall)
        if (
            found.probability.value < proposal.ceiling / 3
            and found.probability.relative(found.probability.sampling) > 0.3
        ):
            # The doubtful region dwarfs the failure region, which then needs components of its own.
            central = adapt(lambda u: self.event.values(self.predictor, u), d, self.points)
            found = self._importance(
                replace(proposal, core=Mixture.blend((1, proposal.core), (1, central.core))), accuracy
            )
        if (
            estimator == "auto"
            and self.thorough
            and found.value
            and self._shortfall(found.probability, accuracy) > 2
        ):
            other = self._grow(self._subset, "subset", accuracy)
            return min(found, other, key=lambda estimate: estimate.probability.error)
        return found

    def _worst(self, u: Array) -> Array:
        if self.event.space.inputs.free:  # searching each slice twice would double the cost
            return self.event.values(self.predictor, u)
        return self.event.judge(self.predictor, u).worst

    def _plain(self, number: int, size: int) -> tuple[Array, Array]:
        return self.points.batch(number, size, self.event.space.dimension)[1], np.full(size, 1 / size)

    def _subset(self, number: int, size: int) -> tuple[Array, Array]:
        first = self._plain(number, size)[0]
        return subset_sample(
            lambda u: self.event.values(self.predictor, u), first, self.points.rng(1, number)
        )

    def _importance(self, proposal: Proposal, accuracy: float, shortfall: float = 1.0) -> Estimate:
        mixture = proposal.defended()

        def batch(number: int, size: int) -> tuple[Array, Array]:
            u, weights = mixture.draw(*self.points.batch(number, size, self.event.space.dimension))
            return u, weights / size

        return replace(
            self._grow(batch, "importance", accuracy, proposal.ceiling, shortfall), proposal=proposal
        )

    @staticmethod
    def _shortfall(probability: Probability, accuracy: float) -> float:
        parts = probability.parts()
        others = parts["surrogate"] + parts["unknown"]
        return parts["sampling"] / max(accuracy, others / 2 if others > 3 * accuracy else 0)

    def _grow(
        self, batch: Batch, kind: str, accuracy: float, ceiling: float = 1.0, shortfall: float = 1.0
    ) -> Estimate:
        d = self.event.space.dimension
        largest = int(np.clip(2 ** np.floor(np.log2(CHUNK / d / (8 if kind == "subset" else 1))), 256, 16384))
        size, count = 256 if accuracy > 0.1 else min(512 * _growth(shortfall), largest), _BATCHES
        while size > 8 and size * count > self.predictor.remaining:
            size //= 2
        tally = Tally(self.event, self.predictor)
        while True:
            before = self.predictor.remaining
            tally.add(batch, size, count)
            found = tally.estimate(ceiling)
            shortfall = self._shortfall(found.probability, accuracy)
            blank = not found.value and (kind != "mc" or accuracy > 0.1)
            most = (
                _MOST_SAMPLES[kind] / max(d / 40, 1) if self.thorough else 2**13 if accuracy > 0.1 else 2**16
            )
            if shortfall <= 1 or blank or size * count >= most:
                return found
            growth = _growth(shortfall)
            cost = (before - self.predictor.remaining) / tally.added if np.isfinite(before) else 0
            while growth > 1 and cost * count * growth > self.predictor.remaining / 1.2:
                growth //= 2
            if growth == 1:
                return found
            if size < largest:
                size, tally = min(size * growth, largest), Tally(self.event, self.predictor)
            else:
                count *= growth


def _growth(shortfall: float) -> int:
    """Quasi-random errors fall faster than the root of the size, so the factor is kept modest."""
    return 2 ** int(np.clip(np.ceil(1.5 * np.log2(shortfall)), 0, 3))
