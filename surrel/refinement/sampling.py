"""The probability of an event by sampling, with the sampling and the surrogate error side by side."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, stdtrit

from surrel.arrays import Array, resample
from surrel.estimators.importance import Proposal, adapt
from surrel.estimators.mixture import Mixture
from surrel.estimators.points import Points
from surrel.estimators.subset import subset_sample
from surrel.refinement.crashes import DOUBT
from surrel.refinement.estimates import Boundary, Cloud, Estimate, Probability
from surrel.refinement.events import Event, Judged
from surrel.refinement.predictor import Learned, Predictor

Batch = Callable[[int, int], tuple[Array, Array]]
"""From a number and a size to independent points, with weights that sum to about 1."""

_BATCHES, _CHUNK = 8, 2_000_000
_MOST_SAMPLES = {"mc": 2**24, "importance": 2**20, "subset": 2**19}
# Beyond this a mixture has too many means to estimate.
_IMPORTANCE_DIMENSIONS = 150


@dataclass(frozen=True)
class Sampler:
    event: Event
    predictor: Predictor
    points: Points

    def estimate(self, estimator: str, accuracy: float, near: Estimate | None) -> Estimate:
        """Sample until the relative sampling error is `accuracy`, or small beside the other errors."""
        d = self.event.space.dimension
        if estimator == "mc":
            return self._grow(self._plain, "mc", accuracy)
        if estimator == "subset" or (estimator == "auto" and d > _IMPORTANCE_DIMENSIONS):
            return self._grow(self._subset, "subset", accuracy)
        proposal = adapt(self._worst, d, self.points, near.proposal if near else None)
        found = self._importance(proposal, accuracy)
        if (
            found.probability.value < proposal.ceiling / 3
            and found.probability.relative(found.probability.sampling) > 0.3
        ):
            # The doubtful region dwarfs the failure region, which then needs components of its own.
            central = adapt(lambda u: self.event.values(self.predictor, u), d, self.points)
            found = self._importance(
                replace(proposal, core=Mixture.blend((1, proposal.core), (1, central.core))), accuracy
            )
        if estimator == "auto" and found.value and self._shortfall(found.probability, accuracy) > 2:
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

    def _importance(self, proposal: Proposal, accuracy: float) -> Estimate:
        mixture = proposal.defended()

        def batch(number: int, size: int) -> tuple[Array, Array]:
            u, weights = mixture.draw(*self.points.batch(number, size, self.event.space.dimension))
            return u, weights / size

        return replace(self._grow(batch, "importance", accuracy, proposal.ceiling), proposal=proposal)

    @staticmethod
    def _shortfall(probability: Probability, accuracy: float) -> float:
        parts = probability.parts()
        others = parts["surrogate"] + parts["unknown"]
        return parts["sampling"] / max(accuracy, others / 2 if others > 3 * accuracy else 0)

    def _grow(self, batch: Batch, kind: str, accuracy: float, ceiling: float = 1.0) -> Estimate:
        d = self.event.space.dimension
        largest = int(
            np.clip(2 ** np.floor(np.log2(_CHUNK / d / (8 if kind == "subset" else 1))), 256, 16384)
        )
        size, count = 256 if accuracy > 0.1 else 512, _BATCHES
        while kind == "mc" and size > 8 and size * count > self.predictor.remaining:
            size //= 2
        tally = Tally(self)
        while True:
            before = self.predictor.remaining
            tally.add(batch, size, count)
            found = tally.estimate(ceiling)
            shortfall = self._shortfall(found.probability, accuracy)
            blank = not found.value and (kind != "mc" or accuracy > 0.1)
            if (
                shortfall <= 1
                or blank
                or size * count >= _MOST_SAMPLES[kind] / max(d / 40, 1)
                or accuracy > 0.1
            ):
                return found
            # Quasi-random errors fall faster than the root of the size, so the estimate is kept modest.
            growth = 2 ** int(np.clip(np.ceil(1.5 * np.log2(shortfall)), 1, 3))
            cost = (before - self.predictor.remaining) / tally.added if np.isfinite(before) else 0
            while growth > 1 and cost * count * growth > self.predictor.remaining / 1.2:
                growth //= 2
            if growth == 1:
                return found
            if size < largest:
                size, tally = min(size * growth, largest), Tally(self)
            else:
                count *= growth


class Tally:
    """Sums over independent batches, whose scatter gives the sampling error."""

    def __init__(self, sampler: Sampler) -> None:
        self.event, self.predictor = sampler.event, sampler.predictor
        self.sums: list[Array] = []
        self.margins: list[Cloud] = []
        self.edges: list[Cloud] = []
        self.added, self.samples, self.squares = 0, 0, 0.0

    def add(self, batch: Batch, size: int, count: int) -> None:
        self.added = count - len(self.sums)
        group = max(_CHUNK // (16 * size * self.event.space.dimension), 1)
        for first in range(len(self.sums), count, group):
            batches = [batch(number, size) for number in range(first, min(first + group, count))]
            u, weights = (np.concatenate(part) for part in zip(*batches, strict=True))
            judged = self.event.judge(self.predictor, u)
            occurs, known = judged.mid <= 0, ~(judged.may_occur | judged.may_not_occur)
            columns = [
                np.ones(len(u)),
                occurs,
                known & occurs & (judged.high > 0),
                known & ~occurs & (judged.low <= 0),
                judged.may_not_occur,
                judged.may_occur,
            ]
            starts = np.cumsum([0] + [len(w) for _, w in batches[:-1]])
            self.sums += list(np.add.reduceat(np.array(columns) * weights, starts, axis=1).T)
            if isinstance(self.predictor, Learned):
                self.margins.append(margin(judged, weights * known))
                near_edge = ~known * np.clip(1 - np.abs(judged.crash) / DOUBT, 0, 1)
                self.edges.append(Cloud.thinned(judged.x, weights * near_edge, judged.target))
            if first == 0:
                self.boundary = _boundary(u, weights / len(batches), judged.mid)
                self.rarest = float(
                    weights[judged.mid <= np.quantile(judged.mid, 0.01, method="higher")].sum()
                ) / len(batches)
            self.samples, self.squares = self.samples + len(u), self.squares + float(weights**2 @ occurs)

    def estimate(self, ceiling: float) -> Estimate:
        sums = np.array(self.sums)
        if sums[:, 1].mean() > 0.3:  # near 1, the weights' own scatter would dominate
            sums /= sums[:, :1]
        _, value, may_fall, may_rise, unknown_down, unknown_up = sums.mean(axis=0).tolist()
        half = float(stdtrit(len(sums) - 1, 0.975) * sums[:, 1].std(ddof=1) / np.sqrt(len(sums)))
        # A few batches can agree by luck. Quasi-random points gain about the fourth root of their number.
        independent = 2 * np.sqrt(max(self.squares / len(sums) ** 2 - value**2 / self.samples, 0))
        half = max(half, float(min(independent, 1 - value) * (self.samples / len(sums)) ** -0.25))
        # Nothing seen: the rule of three, or the rarest level that the search went through.
        unseen = min(3 / self.samples, ceiling, self.rarest or 1.0)
        sampling = (half, half) if value else (0.0, 0.0 if may_rise else unseen)
        probability = Probability(value, (may_fall, may_rise), sampling, (unknown_down, unknown_up))
        if not isinstance(self.predictor, Learned):
            empty = Cloud.thinned(*np.zeros((3, 0)))
            return Estimate(self.event, probability, empty, empty, self.boundary)
        doubt = Cloud.joined(self.margins)
        probability = with_surrogate_error(probability, self.predictor, doubt, self.event, self.boundary)
        return Estimate(self.event, probability, doubt, Cloud.joined(self.edges), self.boundary)


def margin(judged: Judged, weights: Array) -> Cloud:
    """The points, weighted by the chance that the surrogate has them on the wrong side."""
    reach = np.where(judged.mid > 0, judged.mid - judged.low, judged.high - judged.mid)
    score = 2 * np.abs(judged.mid) / np.maximum(reach, 1e-100)
    return Cloud.thinned(judged.x, weights * ndtr(-score) * (score < 2.5), judged.target)


def with_surrogate_error(
    probability: Probability, predictor: Learned, doubt: Cloud, event: Event, boundary: Boundary
) -> Probability:
    """Narrow the band's effect by how far its errors are independent, and add that of any noise.

    The band moves the whole limit state one way. Errors at distant places in fact partly cancel: to first
    order the variance of pf is a double sum of their correlations. Taking these as absolute values gives
    no credit for errors of opposite sign.
    """
    shared = 0.0
    for target in np.unique(doubt.target):
        own = doubt.target == target
        shares = doubt.weights[own] / doubt.weights.sum()
        shared += shares @ np.abs(predictor.correlation(doubt.x[own], target)[0]) @ shares
    coherence = float(np.sqrt(shared)) if len(doubt.x) else 1.0
    down, up = probability.surrogate
    scatter = 0.0
    if any(surrogate.noise_ for surrogate in predictor.surrogates):
        # Symmetric noise moves pf to second order.
        relative = boundary.hazard * predictor.noise(event.space.physical(boundary.u, event.theta))
        scatter = probability.value * min(relative**2 / 2, 10) * (0 < probability.value < 1)
    return replace(probability, surrogate=(coherence * down, coherence * up), inherent=(scatter, scatter))


def _boundary(u: Array, weights: Array, values: Array) -> Boundary:
    usable = (weights > 0) & np.isfinite(values)
    if not usable.any():
        return Boundary(u[:1], np.zeros(1), 1.0)
    pf = weights[values <= 0].sum()
    rarer = min(pf, weights[values > 0].sum())
    u, weights, values = u[usable], weights[usable], values[usable]
    order = np.argsort(np.abs(values))
    count = int(np.clip(np.searchsorted(np.cumsum(weights[order]), 0.6 * rarer), 64, None))
    nearest = order[:count]
    width = abs(values[nearest[-1]]) or 1.0
    hazard = weights[nearest].sum() / (2 * width * pf) if rarer else 1 / width
    # One heavy point must not speak for all.
    chosen = nearest[resample(np.minimum(weights[nearest], np.quantile(weights[nearest], 0.95)), 64)]
    return Boundary(u[chosen], values[chosen], float(hazard))
