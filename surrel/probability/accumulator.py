"""From batches of weighted points to a probability and its sampling error."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from surrel.arrays import Array, resample
from surrel.emulation.crashes import EDGE_ZONE
from surrel.emulation.predictors import Predictor, SurrogatePredictor
from surrel.probability.estimates import Boundary, Estimate, Probability, WeightedSamples
from surrel.probability.events import ClassifiedSamples, Event
from surrel.probability.surrogate_error import margin_of, with_surrogate_error

Batch = Callable[[int, int], tuple[Array, Array]]
"""From a number and a size to independent points, with weights that sum to about 1."""

# Coordinates held at once, 16 MB. Classifying a point takes about 16 times its own room.
NUMBERS_AT_ONCE, _WORK_ARRAYS = 2_000_000, 16
# Sampling stops when the scatter happens to be small, so the interval is drawn at 98% to hold 95%.
_QUANTILE = 0.99
# A few batches can agree by luck. So the error is at least that of independent points, less what
# quasi-random ones gain on a step function: their number to this power.
_QUASI_RANDOM_GAIN = -0.2
# Above this pf the weights are normalised, as their own scatter would dominate near 1.
_SELF_NORMALISE_ABOVE = 0.3
# The lowest of the sampled values, whose probability bounds pf where nothing fails.
_LOWEST_SHARE = 0.01
# The boundary is a shell about the limit state with this share of pf, so thin that log pf is about linear
# across it. It is kept as so many points, none of which weighs more than this quantile of the weights.
_SHELL_SHARE, _BOUNDARY_POINTS, _WEIGHT_CAP = 0.6, 64, 0.95


class SampleAccumulator:
    """Sums over independent batches, whose scatter gives the sampling error."""

    def __init__(self, event: Event, predictor: Predictor) -> None:
        self.event, self.predictor = event, predictor
        self.added = 0
        self._sums: list[Array] = []
        self._margins: list[WeightedSamples] = []
        self._crash_edges: list[WeightedSamples] = []
        self._samples, self._squared_weights = 0, 0.0

    def add(self, batch: Batch, size: int, count: int) -> None:
        """Bring the number of batches up to `count`."""
        self.added = count - len(self._sums)
        together = max(NUMBERS_AT_ONCE // (_WORK_ARRAYS * size * self.event.space.dimension), 1)
        for first in range(len(self._sums), count, together):
            batches = [batch(number, size) for number in range(first, min(first + together, count))]
            u, weights = (np.concatenate(part) for part in zip(*batches, strict=True))
            weights = weights * self.event.space.correction(u)
            samples = self.event.classify(self.predictor, u)
            self._add_sums(samples, weights, starts=np.cumsum([0] + [len(w) for _, w in batches[:-1]]))
            if first == 0:
                self._boundary = _boundary(u, weights / len(batches), samples.mid)
                lowest = samples.mid <= np.quantile(samples.mid, _LOWEST_SHARE, method="higher")
                self._rarest = float(weights[lowest].sum()) / len(batches)

    def _add_sums(self, samples: ClassifiedSamples, weights: Array, starts: Array) -> None:
        occurs, known = samples.mid <= 0, ~(samples.may_occur | samples.may_not_occur)
        indicators = [
            np.ones(len(weights)),
            occurs,
            known & occurs & (samples.high > 0),
            known & ~occurs & (samples.low <= 0),
            samples.may_not_occur,
            samples.may_occur,
        ]
        self._sums += list(np.add.reduceat(np.array(indicators) * weights, starts, axis=1).T)
        self._samples += len(weights)
        self._squared_weights += float(weights**2 @ occurs)
        if isinstance(self.predictor, SurrogatePredictor):
            self._margins.append(margin_of(samples, np.where(known, weights, 0)))
            near_edge = np.where(known, 0, np.clip(1 - np.abs(samples.crash_score) / EDGE_ZONE, 0, 1))
            self._crash_edges.append(WeightedSamples.thinned(samples.x, weights * near_edge, samples.target))

    def estimate(self, ceiling: float) -> Estimate:
        """`ceiling` is an upper limit on the probability, for use if no sample fails."""
        sums = np.array(self._sums)
        if sums[:, 1].mean() > _SELF_NORMALISE_ABOVE:
            sums /= sums[:, :1]
        _, value, may_fall, may_rise, unknown_down, unknown_up = sums.mean(axis=0).tolist()
        if not self.event.space.is_random or (may_rise and not value):
            sampling = (0.0, 0.0)
        elif value:
            half_width = self._sampling_error(value, sums[:, 1])
            sampling = (half_width, half_width)
        else:  # the rule of three, or the rarest level that the search went through
            sampling = (0.0, min(3 / self._samples, ceiling, self._rarest or 1.0))
        probability = Probability(value, (may_fall, may_rise), sampling, (unknown_down, unknown_up))
        if not isinstance(self.predictor, SurrogatePredictor):
            none = WeightedSamples.none(self.event.space.inputs.x_size)
            return Estimate(self.event, probability, none, none, self._boundary)
        margin, crash_edge = WeightedSamples.joined(self._margins), WeightedSamples.joined(self._crash_edges)
        probability = with_surrogate_error(probability, self.predictor, margin, self.event, self._boundary)
        return Estimate(self.event, probability, margin, crash_edge, self._boundary)

    def _sampling_error(self, value: float, by_batch: Array) -> float:
        count = len(by_batch)
        between_batches = float(stdtrit(count - 1, _QUANTILE) * by_batch.std(ddof=1) / np.sqrt(count))
        if_independent = 2 * np.sqrt(max(self._squared_weights / count**2 - value**2 / self._samples, 0))
        floor = min(if_independent, 1 - value) * (self._samples / count) ** _QUASI_RANDOM_GAIN
        return max(between_batches, float(floor))


def _boundary(u: Array, weights: Array, values: Array) -> Boundary:
    usable = (weights > 0) & np.isfinite(values)
    if not usable.any():
        return Boundary(u[:1], np.zeros(1), 1.0)
    pf = weights[values <= 0].sum()
    rarer = min(pf, weights[values > 0].sum())
    u, weights, values = u[usable], weights[usable], values[usable]
    order = np.argsort(np.abs(values))
    count = max(int(np.searchsorted(np.cumsum(weights[order]), _SHELL_SHARE * rarer)), _BOUNDARY_POINTS)
    shell = order[:count]
    half_width = abs(values[shell[-1]]) or 1.0
    hazard = weights[shell].sum() / (2 * half_width * pf) if rarer else 1 / half_width
    capped = np.minimum(weights[shell], np.quantile(weights[shell], _WEIGHT_CAP))
    chosen = shell[resample(capped, _BOUNDARY_POINTS)]
    return Boundary(u[chosen], values[chosen], float(hazard))
