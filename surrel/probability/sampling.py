"""The probability of an event by sampling: which estimator, and how many points."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from surrel.arrays import Array, Function, Rng
from surrel.emulation.predictors import ModelPredictor, Predictor, SurrogatePredictor
from surrel.estimators.importance import ImportanceDensity, cross_entropy
from surrel.estimators.mixture import Mixture
from surrel.estimators.random_numbers import CommonRandomNumbers, FirstBatch, Stream
from surrel.estimators.subset import subset_sample
from surrel.estimators.subspace import Subspace
from surrel.probability.accumulator import NUMBERS_AT_ONCE, Batch, SampleAccumulator
from surrel.probability.estimates import DOWN, UP, Estimate, Probability
from surrel.probability.events import Event

# The fewest independent batches whose scatter gives a usable error.
_BATCHES = 8
# Points in a batch: at first for a coarse estimate, at first otherwise, and at most. Sobol points are most
# even in powers of 2.
_COARSE_BATCH, _FIRST_BATCH, _LARGEST_BATCH = 256, 512, 16384
_SMALLEST_BATCH = 8
# An accuracy above this asks for a coarse estimate. Any finer one begins with a pilot run to this accuracy.
_PILOT_ACCURACY = 0.1
# The accuracy of the pilot runs that compare a subspace with the whole space.
_COARSE_PILOT = 0.15
# Sampling gives up here, after some seconds on a surrogate; sooner in many dimensions, or unless thorough.
_MOST_SAMPLES = {"mc": 2**24, "importance": 2**20, "subset": 2**19}
_MOST_COARSE_SAMPLES, _MOST_QUICK_SAMPLES = 2**13, 2**16
_MANY_DIMENSIONS = 40
# Beyond this a mixture has too many means to estimate.
_IMPORTANCE_DIMENSIONS = 150
# The coordinates of a pool, 32 MB.
_POOL_NUMBERS = 4_000_000
# Subset simulation holds the points of about this many levels at once.
_SUBSET_LEVELS = 8
# Past these multiples of the wanted error, a better density is cheaper than more points, and subset
# simulation is worth a try.
_SHORTFALL_TO_READAPT, _SHORTFALL_TO_TRY_SUBSET = 4, 2
# The density is fitted to all that may fail. If under a third of that does, and the relative error is above
# this, the failure region itself needs components of its own.
_POOR_ACCURACY = 0.3
# On the model itself, a fifth more runs than predicted must be left, as subset simulation's cost varies.
_BUDGET_RESERVE = 1.2
# On the model itself, down to this accuracy, no pilot is run and no sample is discarded: the batches grow in
# number, by at most this factor, and stop as soon as they suffice.
_MODEST_ACCURACY, _THRIFTY_GROWTH = 0.02, 1.5
# So small a sample could miss a minor failure region, so its density is fitted with more care.
_THRIFTY_EFFORT = 2
# The wide components get this share of such a sample, and of a pool, which also serves far-off draws.
_STRONG_DEFENCE = 0.4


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

    def _is_thrifty(self, accuracy: float) -> bool:
        on_model = isinstance(self.predictor, ModelPredictor)
        return on_model and self.thorough and accuracy >= _MODEST_ACCURACY

    def estimate(self, estimator: str, accuracy: float, near: Estimate | None) -> Estimate:
        """Sample until the relative sampling error is `accuracy`, or small beside the other errors."""
        if estimator == "mc":
            return self._until_accurate(self._monte_carlo_batch, "mc", accuracy)
        too_many = self._dimension > _IMPORTANCE_DIMENSIONS and not self._may_use_a_subspace
        if estimator == "subset" or (estimator == "auto" and too_many):
            return self._until_accurate(self._subset_batch, "subset", accuracy)
        sampler, near = self._in_the_best_space(near)
        found = sampler._adaptive_importance(accuracy, near)
        if estimator != "auto" or not self.thorough or sampler.subspace:
            return found
        if found.value:
            is_poor = _shortfall(found.probability, accuracy) > _SHORTFALL_TO_TRY_SUBSET
        else:  # in many dimensions the search for a density can lose its way
            is_poor = self._dimension > _MANY_DIMENSIONS
        if not is_poor:
            return found
        return _better(found, self._until_accurate(self._subset_batch, "subset", accuracy))

    def pool(self, number: int, size: int) -> tuple[Array, Array]:
        """Weighted points that cover all that may fail, and the rest of the space too."""
        sampler, _ = self._in_the_best_space(None)
        mixture = sampler._density(self._worst).defensive(_STRONG_DEFENCE)
        return sampler._draw(mixture, number, min(size, _POOL_NUMBERS // self._dimension))

    @property
    def _may_use_a_subspace(self) -> bool:
        """Finding one takes gradients, which only a surrogate gives cheaply."""
        return self._dimension > _MANY_DIMENSIONS and isinstance(self.predictor, SurrogatePredictor)

    def _in_the_best_space(self, near: Estimate | None) -> tuple["Sampler", Estimate | None]:
        """A sampler, and an estimate to start from. A subspace is more efficient, but can miss a region."""
        if not self._may_use_a_subspace:
            return self, near
        needs_one = self._dimension > _IMPORTANCE_DIMENSIONS
        # A new θ seldom turns the limit state far. A new batch of runs among very many inputs does.
        if near and near.density and not self.thorough and not (needs_one and near.event is self.event):
            return replace(self, subspace=near.density.subspace), near
        rng = self._subspace_rng(FirstBatch.SCOUTS)
        reduced = replace(self, subspace=Subspace.towards_failure(self._values, self._dimension, rng))
        if needs_one:
            return reduced, None
        pilots = [
            replace(sampler, thorough=False)._importance(sampler._density(self._worst), _COARSE_PILOT)
            for sampler in (reduced, self)
        ]
        best = _better(*pilots)
        return reduced if best is pilots[0] else self, best

    def _subspace_rng(self, number: int) -> Rng:
        # Runs are chosen among the samples. Were the samples always the same, they would soon all be runs.
        assert isinstance(self.predictor, SurrogatePredictor)
        return self.random.rng(Stream.SUBSPACE, number, len(self.predictor.training.purposes))

    def _density(
        self, g: Function, start: ImportanceDensity | None = None, effort: int = 1
    ) -> ImportanceDensity:
        if not (subspace := self.subspace):
            return cross_entropy(g, self._dimension, self.random, start, effort)
        rng = self._subspace_rng(FirstBatch.CROSS_ENTROPY)
        density = cross_entropy(lambda v: g(subspace.lifted(v, rng)), subspace.dimension, self.random, start)
        return replace(density, subspace=subspace)

    def _draw(self, mixture: Mixture, number: int, size: int) -> tuple[Array, Array]:
        u, weights = mixture.draw(*self.random.batch(number, size, mixture.means.shape[1]))
        return self.subspace.lifted(u, self._subspace_rng(number)) if self.subspace else u, weights / size

    def _adaptive_importance(self, accuracy: float, near: Estimate | None) -> Estimate:
        d, known = self._dimension, near.density if near else None
        # Adapting is slow in many dimensions, and one more run seldom moves an event far.
        if near and known and near.event is self.event and d > _MANY_DIMENSIONS and not self.thorough:
            return self._importance(known, accuracy)
        if self._is_thrifty(accuracy):
            return self._importance(self._density(self._worst, known, _THRIFTY_EFFORT), accuracy)
        density = self._density(self._worst, known)
        found = replace(self, thorough=False)._importance(density, max(accuracy, _PILOT_ACCURACY))
        if accuracy < _PILOT_ACCURACY and (shortfall := _shortfall(found.probability, accuracy)) > 1:
            if shortfall > _SHORTFALL_TO_READAPT:
                density = self._density(self._worst, density, effort=8 if d <= _MANY_DIMENSIONS else 2)
            found = self._importance(density, accuracy, shortfall)
        if found.value < density.ceiling / 3 and found.probability.parts()["sampling"] > _POOR_ACCURACY:
            both = Mixture.blend((1, density.core), (1, self._density(self._values).core))
            found = self._importance(replace(density, core=both), accuracy)
        return found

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
        mixture = density.defensive(_STRONG_DEFENCE) if self._is_thrifty(accuracy) else density.defensive()
        batch = partial(self._draw, mixture)
        found = self._until_accurate(batch, "importance", accuracy, density.ceiling, shortfall)
        return replace(found, density=density)

    def _most_samples(self, kind: str, coarse: bool) -> float:
        if self.thorough:
            return _MOST_SAMPLES[kind] / max(self._dimension / _MANY_DIMENSIONS, 1)
        return _MOST_COARSE_SAMPLES if coarse else _MOST_QUICK_SAMPLES

    def _until_accurate(
        self, batch: Batch, kind: str, accuracy: float, ceiling: float = 1.0, shortfall: float = 1.0
    ) -> Estimate:
        """Make the batches larger and then more, within what the budget of runs allows."""
        coarse = accuracy > _PILOT_ACCURACY
        thrifty = kind != "mc" and self._is_thrifty(accuracy)
        room = NUMBERS_AT_ONCE / self._dimension / (_SUBSET_LEVELS if kind == "subset" else 1)
        largest = int(np.clip(2 ** np.floor(np.log2(room)), _COARSE_BATCH, _LARGEST_BATCH))
        size, count = _COARSE_BATCH if coarse else min(_FIRST_BATCH * _growth(shortfall), largest), _BATCHES
        while size > _SMALLEST_BATCH and size * count > self.predictor.remaining:
            size //= 2
        samples = SampleAccumulator(self.event, self.predictor)
        while True:
            before = self.predictor.remaining
            samples.add(batch, size, count)
            found = samples.estimate(ceiling)
            shortfall = _shortfall(found.probability, accuracy)
            # Only plain Monte Carlo can hope to find by more points what it has missed so far.
            nothing_to_find = not found.value and (kind != "mc" or coarse)
            if shortfall <= 1 or nothing_to_find or size * count >= self._most_samples(kind, coarse):
                return found
            # Larger batches are more even, but start again. Runs of the model are too dear for that.
            growth: float = min(shortfall**2, _THRIFTY_GROWTH) if thrifty else _growth(shortfall)
            runs_a_batch = (before - self.predictor.remaining) / samples.added if np.isfinite(before) else 0
            while growth > 1 and runs_a_batch * count * growth > self.predictor.remaining / _BUDGET_RESERVE:
                growth /= 2
            if growth <= 1:
                return found
            if thrifty or size >= largest:
                count = int(np.ceil(count * growth))
            else:
                size, samples = (
                    min(int(size * growth), largest),
                    SampleAccumulator(self.event, self.predictor),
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
    """The sampling error over the wanted one. While other errors dwarf that, half of theirs will do."""
    parts = probability.parts()
    others = parts["surrogate"] + parts["unknown"]
    return parts["sampling"] / (others / 2 if others > 3 * accuracy else accuracy)


def _growth(shortfall: float) -> int:
    """A power of 2 up to 8. Quasi-random errors fall as about n^(−2/3), and so faster than n^(−1/2)."""
    return 2 ** int(np.clip(np.ceil(1.5 * np.log2(shortfall)), 0, 3))
