"""From batches of weighted points to a probability and its sampling error."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from surrel.arrays import Array, resample
from surrel.emulation.crashes import EDGE_ZONE
from surrel.emulation.predictors import Predictor, SurrogatePredictor
from surrel.probability.estimates import DOWN, UP, Boundary, Estimate, Probability, WeightedSamples
from surrel.probability.events import ClassifiedSamples, Event
from surrel.probability.surrogate_error import BINS, SurrogateDoubt, bin_of, margin_of, u_function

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
# Failed points that are kept to tell the modes apart: so many, and at most so many numbers.
_FAILURES, _FAILURE_NUMBERS = 512, 65_536
# The user is told of scatter if it is this share of the error, and raises pf by this factor.
_MOSTLY_NOISE, _SCATTER_FACTOR = 0.5, 2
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
        self._margins: list[WeightedSamples] = []
        self._crash_edges: list[WeightedSamples] = []
        self._samples, self._squared_weights, self._unknown = 0, np.zeros(BINS), np.zeros(2)

    def add(self, batch: Batch, size: int, count: int) -> None:
        """Bring the number of batches up to `count`."""
        self.added = count - len(self._histograms)
        together = max(NUMBERS_AT_ONCE // (_WORK_ARRAYS * size * self.event.space.dimension), 1)
        for first in range(len(self._histograms), count, together):
            batches = [batch(number, size) for number in range(first, min(first + together, count))]
            u, weights = (np.concatenate(part) for part in zip(*batches, strict=True))
            weights = weights * self.event.space.correction(u)
            samples = self.event.classify(self.predictor, u)
            self._add_sums(samples, weights, [len(w) for _, w in batches])
            if self._failures is None and (failing := weights * (samples.mid <= 0)).any():
                self._failures = u[resample(failing, min(_FAILURES, _FAILURE_NUMBERS // u.shape[1]))]
            if first == 0:
                self._boundary = _boundary(u, weights / len(batches), samples.mid)
                lowest = samples.mid <= np.quantile(samples.mid, _LOWEST_SHARE, method="higher")
                self._rarest = float(weights[lowest].sum()) / len(batches)

    def _add_sums(self, samples: ClassifiedSamples, weights: Array, sizes: list[int]) -> None:
        u, known = u_function(samples), ~(samples.may_occur | samples.may_not_occur)
        u = np.where(known, u, np.where(samples.mid > 0, np.inf, -np.inf))  # these have an error of their own
        batch, bins = np.repeat(np.arange(len(sizes)), sizes), bin_of(u)
        self._histograms += list(
            np.bincount(batch * BINS + bins, weights, len(sizes) * BINS).reshape(-1, BINS)
        )
        self._squared_weights += np.bincount(bins, weights**2, BINS)
        self._unknown += [weights @ samples.may_not_occur, weights @ samples.may_occur]
        self._samples += len(weights)
        if isinstance(self.predictor, SurrogatePredictor):
            self._margins.append(margin_of(samples, u, weights))
            near_edge = np.where(known, 0, np.clip(1 - np.abs(samples.crash_score) / EDGE_ZONE, 0, 1))
            self._crash_edges.append(WeightedSamples.thinned(samples.x, weights * near_edge, samples.target))

    def estimate(self, ceiling: float) -> Estimate:
        """`ceiling` is an upper limit on the probability, for use if no sample fails."""
        doubt, margin = SurrogateDoubt(), WeightedSamples.none(self.event.space.inputs.x_size)
        crash_edge = margin
        if isinstance(self.predictor, SurrogatePredictor):
            margin, crash_edge = (
                WeightedSamples.joined(self._margins),
                WeightedSamples.joined(self._crash_edges),
            )
            doubt = SurrogateDoubt.of(self.predictor, margin, self.event.above)
        histograms, chances = np.array(self._histograms), doubt.chances()
        unknown = self._unknown / len(histograms)
        if (by_batch := histograms @ chances).mean() > _SELF_NORMALISE_ABOVE:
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
        without_scatter = histograms.mean(axis=0) @ SurrogateDoubt().chances()
        is_by_scatter = doubt.noise_share > _MOSTLY_NOISE and value > _SCATTER_FACTOR * without_scatter
        warnings = [_SCATTER_WARNING] if is_by_scatter else []
        return Estimate(
            self.event,
            probability,
            margin,
            crash_edge,
            self._boundary,
            warnings=warnings,
            failures=self._failures,
        )

    def _sampling_error(self, value: float, by_batch: Array, sum_of_squares: float) -> float:
        count = len(by_batch)
        between_batches = float(stdtrit(count - 1, _QUANTILE) * by_batch.std(ddof=1) / np.sqrt(count))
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
    count = max(int(np.searchsorted(np.cumsum(weights[order]), _SHELL_SHARE * rarer)), _BOUNDARY_POINTS)
    shell = order[:count]
    half_width = abs(values[shell[-1]]) or 1.0
    hazard = weights[shell].sum() / (2 * half_width * pf) if rarer else 1 / half_width
    capped = np.minimum(weights[shell], np.quantile(weights[shell], _WEIGHT_CAP))
    chosen = shell[resample(capped, _BOUNDARY_POINTS)]
    return Boundary(u[chosen], values[chosen], float(hazard))
