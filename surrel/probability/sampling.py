"""The probability of an event by sampling: which estimator, and how many points."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from surrel.arrays import Array, Rng
from surrel.emulation.predictors import Predictor
from surrel.estimators.importance import ImportanceDensity, cross_entropy, scouted
from surrel.estimators.mixture import Mixture
from surrel.estimators.random_numbers import CommonRandomNumbers, FirstBatch, Stream
from surrel.estimators.subset import subset_sample
from surrel.estimators.subspace import Subspace
from surrel.limits import NUMBERS_AT_ONCE
from surrel.probability.accumulator import Batch, SampleAccumulator
from surrel.probability.estimates import DOWN, UP, Estimate, Probability
from surrel.probability.events import Event

# The fewest independent batches whose scatter gives a usable error, and the points that each has at first.
# Sobol points are most even in powers of 2.
BATCHES, _FIRST_BATCH = 8, 256
# Sampling gives up here, after some seconds on a surrogate, or much sooner unless it is thorough.
_MOST_SAMPLES = {"mc": 2**24, "importance": 2**20, "subset": 2**19}
_MOST_QUICK_SAMPLES = 2**15
# Beyond the first number of dimensions a subspace may serve better. Beyond the second, a mixture has too many
# means to estimate.
_MANY_DIMENSIONS, _IMPORTANCE_DIMENSIONS = 40, 150
# The wide components get this share of a sample of the model, which is small and could miss a minor region.
STRONG_DEFENCE = 0.4


@dataclass(frozen=True)
class Sampler:
    event: Event
    predictor: Predictor
    random: CommonRandomNumbers
    thorough: bool
    subspace: Subspace | None = None
    """Where the importance density is fitted, if not in the whole space."""

    @property
    def _dimension(self) -> int:
        return self.event.space.dimension

    def estimate(self, estimator: str, accuracy: float, near: Estimate | None) -> Estimate:
        """Sample until the relative sampling error is `accuracy`, or small beside the other errors."""
        if estimator == "mc":
            return self._until_accurate(self._monte_carlo_batch, "mc", accuracy)
        too_many = self._dimension > _IMPORTANCE_DIMENSIONS and not self.predictor.is_cheap
        if estimator == "subset" or (estimator == "auto" and too_many):
            return self._until_accurate(self._subset_batch, "subset", accuracy)
        sampler, near = self._in_the_best_space(near)
        found = sampler._adaptive_importance(accuracy, near)
        # In many dimensions the search for a density can lose its way.
        is_poor = (
            _shortfall(found.probability, accuracy) > 2 if found.value else self._dimension > _MANY_DIMENSIONS
        )
        if is_poor and estimator == "auto" and self.thorough and not sampler.subspace:
            return _better(found, self._until_accurate(self._subset_batch, "subset", accuracy))
        return found

    def pool(self, number: int, size: int, known: Estimate | None = None) -> tuple[Array, Array]:
        """Weighted points that cover all that may fail, and the rest of the space too."""
        if known and known.density:
            sampler, density = replace(self, subspace=known.density.subspace), known.density
        else:
            sampler, _ = self._in_the_best_space(None)
            density = sampler._density()
        mixture = density.defensive(STRONG_DEFENCE)
        return sampler._draw(mixture, number, min(size, NUMBERS_AT_ONCE // self._dimension))

    def _in_the_best_space(self, near: Estimate | None) -> tuple["Sampler", Estimate | None]:
        """A sampler, and an estimate to start from. A subspace is more efficient, but can miss a region."""
        if self._dimension <= _MANY_DIMENSIONS or not self.predictor.is_cheap:  # finding one takes gradients
            return self, near
        needs_one = self._dimension > _IMPORTANCE_DIMENSIONS
        # A new θ seldom turns the limit state far. A new batch of runs among very many inputs does.
        if near and near.density and not self.thorough and not (needs_one and near.event is self.event):
            return replace(self, subspace=near.density.subspace), near
        rng = self._subspace_rng(FirstBatch.SCOUTS)
        reduced = replace(self, subspace=Subspace.towards_failure(self._values, self._dimension, rng))
        if needs_one:
            return reduced, None
        pilots = [sampler._importance(sampler._density(), np.inf) for sampler in (reduced, self)]
        best = _better(*pilots)
        return reduced if best is pilots[0] else self, best

    def _subspace_rng(self, number: int) -> Rng:
        # Runs are chosen among the samples. Were the samples always the same, they would soon all be runs.
        return self.random.rng(Stream.SUBSPACE, number, self.predictor.learnt_from)

    def _density(self, start: ImportanceDensity | None = None, effort: int = 1) -> ImportanceDensity:
        """For all that may fail."""
        may_scout = self.predictor.is_cheap and self._dimension <= _MANY_DIMENSIONS
        if may_scout and (self.thorough or not start):
            start, effort = scouted(self._worst, self._dimension, self.random) or start, 2
        if not (subspace := self.subspace):
            return cross_entropy(self._worst, self._dimension, self.random, start, effort)
        rng = self._subspace_rng(FirstBatch.CROSS_ENTROPY)
        found = cross_entropy(
            lambda v: self._worst(subspace.lifted(v, rng)), subspace.dimension, self.random, start
        )
        return replace(found, subspace=subspace)

    def _draw(self, mixture: Mixture, number: int, size: int) -> tuple[Array, Array]:
        u, weights = mixture.draw(*self.random.batch(number, size, mixture.means.shape[1]))
        return self.subspace.lifted(u, self._subspace_rng(number)) if self.subspace else u, weights / size

    def _adaptive_importance(self, accuracy: float, near: Estimate | None) -> Estimate:
        known = near.density if near else None
        if not self.predictor.is_cheap:  # no sample is a pilot, so the density is fitted with more care
            return self._importance(self._density(known, 2 if self.thorough else 1), accuracy)
        # Adapting is slow in many dimensions, and one more run seldom moves an event far.
        is_the_same_event = near and near.event is self.event
        if known and is_the_same_event and self._dimension > _MANY_DIMENSIONS and not self.thorough:
            return self._importance(known, accuracy)
        density = self._density(known)
        pilot = self._importance(density, np.inf)
        if (shortfall := _shortfall(pilot.probability, accuracy)) <= 1 or not pilot.value:
            return pilot
        return self._importance(density, accuracy, shortfall)

    def _values(self, u: Array) -> Array:
        return self.event.values(self.predictor, u)

    def _worst(self, u: Array) -> Array:
        if self.event.space.inputs.free:  # searching each slice twice would double the cost
            return self._values(u)
        return self.event.classify(self.predictor, u).worst

    def _monte_carlo_batch(self, number: int, size: int) -> tuple[Array, Array]:
        return self.random.normal(number, size, self._dimension), np.full(size, 1 / size)

    def _subset_batch(self, number: int, size: int) -> tuple[Array, Array]:
        first = self.random.normal(number, size, self._dimension)
        return subset_sample(self._values, first, self.random.rng(Stream.SUBSET_CHAINS, number))

    def _importance(self, density: ImportanceDensity, accuracy: float, shortfall: float = 1.0) -> Estimate:
        mixture = density.defensive() if self.predictor.is_cheap else density.defensive(STRONG_DEFENCE)
        batch = partial(self._draw, mixture)
        found = self._until_accurate(batch, "importance", accuracy, density.ceiling, shortfall)
        return replace(found, density=density)

    def _until_accurate(
        self, batch: Batch, kind: str, accuracy: float, ceiling: float = 1.0, shortfall: float = 1.0
    ) -> Estimate:
        """Make the batches larger and then more, within what the budget of runs allows."""
        predictor = self.predictor
        most = (
            _MOST_SAMPLES[kind] / max(self._dimension / _MANY_DIMENSIONS, 1)
            if self.thorough
            else _MOST_QUICK_SAMPLES
        )
        # Subset simulation holds the points of about as many levels at once as there are batches.
        largest = max(2 ** int(np.log2(min(NUMBERS_AT_ONCE / self._dimension, most) / BATCHES)), _FIRST_BATCH)
        size, count = min(_FIRST_BATCH * _growth(shortfall), largest), BATCHES
        if self.thorough and not predictor.is_cheap:
            size *= 2
        while size > BATCHES and size * count > predictor.remaining:
            size //= 2
        samples = SampleAccumulator(self.event, predictor)
        while True:
            before = predictor.remaining
            samples.add(batch, size, count)
            found = samples.estimate(ceiling)
            shortfall = _shortfall(found.probability, accuracy)
            # Only plain Monte Carlo can hope to find by more points what it has missed so far.
            if shortfall <= 1 or (not found.value and kind != "mc") or size * count >= most:
                return found
            if not predictor.is_cheap:  # more batches waste no run, and stop as soon as they suffice
                affordable = samples.added * predictor.remaining / max(before - predictor.remaining, 1)
                # The cost of a batch of subset simulation varies, so only half of the budget is pledged.
                if not (more := int(min(np.ceil(count * min(shortfall**2 - 1, 0.5)), affordable / 2))):
                    return found
                count += more
            elif size >= largest:
                count = min(count * _growth(shortfall), int(np.ceil(most / size)))
            else:  # larger batches are more even, but start again
                size, samples = (
                    min(size * _growth(shortfall), largest),
                    SampleAccumulator(self.event, predictor),
                )


def _better(first: Estimate, second: Estimate) -> Estimate:
    """The more accurate; or the greater if they disagree, as a sample that misses a region falls short."""
    low, high = sorted((first, second), key=lambda estimate: estimate.value)
    if (
        high.value - high.probability.sampling[DOWN] > low.value + low.probability.sampling[UP]
        or not low.value
    ):
        return high if high.value else first
    return min(first, second, key=lambda estimate: estimate.probability.parts()["sampling"])


def _shortfall(probability: Probability, accuracy: float) -> float:
    """The sampling error over the wanted one. While other errors dwarf that, a quarter of theirs will do."""
    parts = probability.parts()
    return parts["sampling"] / max(accuracy, (parts["surrogate"] + parts["unknown"]) / 4)


def _growth(shortfall: float) -> int:
    """A power of 2 up to 16. Quasi-random errors fall as about n^(−2/3), and so faster than n^(−1/2)."""
    return 2 ** int(np.clip(np.ceil(1.5 * np.log2(shortfall)), 0, 4))
