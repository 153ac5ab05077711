"""From batches of weighted points to a probability and its sampling error."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from surrel.arrays import Array, resample
from surrel.emulation.crashes import EDGE_ZONE
from surrel.emulation.predictors import Predictor
from surrel.limits import NUMBERS_AT_ONCE
from surrel.probability.estimates import (
    DOWN,
    KEPT_SAMPLES,
    UP,
    Boundary,
    Estimate,
    Probability,
    WeightedSamples,
)
from surrel.probability.events import ClassifiedSamples, Event
from surrel.probability.surrogate_error import BINS, ErrorStructure, bin_of, points_in_doubt

Batch = Callable[[int, int], tuple[Array, Array]]
"""From a number and a size to independent points, with weights that sum to about 1."""

# Classifying a point takes about 16 times its own room.
_WORK_ARRAYS = 16
# Sampling stops when the scatter happens to be small, so the interval is drawn at 98% to hold 95%.
STOPPED_LEVEL = 0.99
# A few batches can agree by luck. So the error is at least that of independent points, less what
# quasi-random ones gain on a step function: their number to this power.
_QUASI_RANDOM_GAIN = -0.2
# The boundary is a shell about the limit state with half of pf, so thin that log pf is about linear across
# it. It is kept as so many points.
_BOUNDARY_POINTS = 64
_SCATTER_WARNING = (
    "The model's output scatters between nearby points, and that scatter causes most of pf. It is included, "
    "but its tail is extrapolated from the runs. If you can, make its cause an input."
)


class SampleAccumulator:
    """Sums over independent batches, whose scatter gives the sampling error."""

    def __init__(self, event: Event, predictor: Predictor) -> None:
        self.event, self.predictor = event, predictor
        self.added = 0
        self._failures: Array | None = None
        self._histograms: list[Array] = []
        self._in_doubt: list[WeightedSamples] = []
        self._crash_edges: list[WeightedSamples] = []
        self._samples, self._squared_weights, self._unknown = 0, np.zeros(BINS), np.zeros(2)
        suite = event.space.inputs.suite
        self._by_record = np.zeros((len(suite.records.labels) if suite else 0, BINS))

    def add(self, batch: Batch, size: int, count: int) -> None:
        """Bring the number of batches up to `count`."""
        self.added = count - len(self._histograms)
        together = max(NUMBERS_AT_ONCE // (_WORK_ARRAYS * size * self.event.space.dimension), 1)
        for first in range(len(self._histograms), count, together):
            batches = [batch(number, size) for number in range(first, min(first + together, count))]
            u, weights = (np.concatenate(part) for part in zip(*batches, strict=True))
            weights = weights * self.event.space.correction(u, self.event.theta)
            samples = self.event.classify(self.predictor, u)
            self._add_sums(samples, weights, [len(w) for _, w in batches])
            if self._failures is None and (failing := weights * (samples.mid <= 0)).any():
                self._failures = u[resample(failing, min(2 * KEPT_SAMPLES, size))]
            if first == 0:
                self._boundary = _boundary(u, weights / len(batches), samples.mid)
                self._tossups = u[np.argsort(np.abs(samples.u))[: 2 * _BOUNDARY_POINTS]]
                self._rarest = float(weights[np.argsort(samples.mid)[:_BOUNDARY_POINTS]].sum()) / len(batches)

    def _add_sums(self, samples: ClassifiedSamples, weights: Array, sizes: list[int]) -> None:
        u, known = samples.u, ~(samples.may_occur | samples.may_not_occur)
        u = np.where(known, u, np.where(samples.mid > 0, np.inf, -np.inf))  # these have an error of their own
        batch, bins = np.repeat(np.arange(len(sizes)), sizes), bin_of(u)
        self._histograms += list(
            np.bincount(batch * BINS + bins, weights, len(sizes) * BINS).reshape(-1, BINS)
        )
        self._squared_weights += np.bincount(bins, weights**2, BINS)
        if suite := self.event.space.inputs.suite:
            np.add.at(self._by_record, (samples.x[:, suite.x.start].astype(int), bins), weights)
        self._unknown += [weights @ samples.may_not_occur, weights @ samples.may_occur]
        self._samples += len(weights)
        self._in_doubt.append(points_in_doubt(samples, u, weights))
        near_edge = np.where(known, 0, np.clip(1 - np.abs(samples.crash_score) / EDGE_ZONE, 0, 1))
        self._crash_edges.append(WeightedSamples.thinned(samples.x, weights * near_edge, samples.blamed))

    def estimate(self, ceiling: float) -> Estimate:
        """`ceiling` is an upper limit on the probability, for use if no sample fails."""
        in_doubt, crash_edge = (
            WeightedSamples.joined(self._in_doubt),
            WeightedSamples.joined(self._crash_edges),
        )
        doubt = ErrorStructure.over(in_doubt, self.predictor)
        histograms, chances = np.array(self._histograms), doubt.chances()
        unknown = self._unknown / len(histograms)
        if (by_batch := histograms @ chances).mean() > 0.5:  # near 1, the weights' own scatter would dominate
            totals = histograms @ np.ones(BINS)
            histograms, by_batch, unknown = (
                histograms / totals[:, None],
                by_batch / totals,
                unknown / totals.mean(),
            )
        value, (may_fall, may_rise) = float(by_batch.mean()), doubt.errors(histograms.mean(axis=0))
        if not self.event.space.is_random or (may_rise and not value):
            sampling = (0.0, 0.0)
        elif value:
            half_width = self._sampling_error(value, by_batch, self._squared_weights @ chances**2)
            sampling = (half_width, half_width)
        else:  # the rule of three, or the rarest level that the search went through
            sampling = (0.0, min(3 / self._samples, ceiling, self._rarest or 1.0))
        probability = Probability(
            value, (may_fall, may_rise), sampling, (float(unknown[DOWN]), float(unknown[UP]))
        )
        without_scatter = histograms.mean(axis=0) @ ErrorStructure().chances()
        is_by_scatter = doubt.noise_share > 0.5 and without_scatter < value / 2
        warnings = [_SCATTER_WARNING] if is_by_scatter else []
        by_record = self._by_record @ chances
        return Estimate(
            self.event,
            probability,
            in_doubt,
            crash_edge,
            self._boundary,
            warnings=warnings,
            failures=self._failures,
            tossups=self._tossups,
            shares_by_record=by_record / by_record.sum() if by_record.any() else None,
        )

    def _sampling_error(self, value: float, by_batch: Array, sum_of_squares: float) -> float:
        count = len(by_batch)
        between_batches = float(stdtrit(count - 1, STOPPED_LEVEL) * by_batch.std(ddof=1) / np.sqrt(count))
        if_independent = 2 * np.sqrt(max(sum_of_squares / count**2 - value**2 / self._samples, 0))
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
    count = max(int(np.searchsorted(np.cumsum(weights[order]), rarer / 2)), _BOUNDARY_POINTS)
    shell = order[:count]
    half_width = abs(values[shell[-1]]) or 1.0
    hazard = weights[shell].sum() / (2 * half_width * pf) if rarer else 1 / half_width
    capped = np.minimum(weights[shell], weights[shell].sum() / _BOUNDARY_POINTS)  # or a few would be all
    chosen = shell[resample(capped, _BOUNDARY_POINTS)]
    return Boundary(u[chosen], values[chosen], float(hazard))
