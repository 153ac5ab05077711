"""From weighted points to a probability, with its sampling and its surrogate error side by side."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, stdtrit

from surrel.arrays import Array, resample
from surrel.refinement.crashes import DOUBT
from surrel.refinement.estimates import Boundary, Cloud, Estimate, Probability
from surrel.refinement.events import Event, Judged
from surrel.refinement.predictor import Learned, Predictor

Batch = Callable[[int, int], tuple[Array, Array]]
"""From a number and a size to independent points, with weights that sum to about 1."""

CHUNK = 2_000_000
"""Numbers held at once."""


class Tally:
    """Sums over independent batches, whose scatter gives the sampling error."""

    def __init__(self, event: Event, predictor: Predictor) -> None:
        self.event, self.predictor = event, predictor
        self.sums: list[Array] = []
        self.margins: list[Cloud] = []
        self.edges: list[Cloud] = []
        self.added, self.samples, self.squares = 0, 0, 0.0

    def add(self, batch: Batch, size: int, count: int) -> None:
        self.added = count - len(self.sums)
        group = max(CHUNK // (16 * size * self.event.space.dimension), 1)
        for first in range(len(self.sums), count, group):
            batches = [batch(number, size) for number in range(first, min(first + group, count))]
            u, weights = (np.concatenate(part) for part in zip(*batches, strict=True))
            weights = weights * self.event.space.correction(u)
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
        # Sampling stops when the scatter happens to be small, so the interval is drawn at 98% to hold 95%.
        half = float(stdtrit(len(sums) - 1, 0.99) * sums[:, 1].std(ddof=1) / np.sqrt(len(sums)))
        # A few batches can agree by luck. Quasi-random points gain about the fifth root of their number.
        independent = 2 * np.sqrt(max(self.squares / len(sums) ** 2 - value**2 / self.samples, 0))
        half = max(half, float(min(independent, 1 - value) * (self.samples / len(sums)) ** -0.2))
        # Nothing seen: the rule of three, or the rarest level that the search went through.
        unseen = min(3 / self.samples, ceiling, self.rarest or 1.0)
        sampling = (half, half) if value else (0.0, 0.0 if may_rise else unseen)
        sampling = sampling if self.event.space.is_random else (0.0, 0.0)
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
    if any(fit.noise for fit in predictor.fits):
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
