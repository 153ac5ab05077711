"""Where no surrogate fits well enough, the model itself is sampled, and corrects the surrogate's pf.

The surrogate stays as it is, and only says where to sample: mostly where it is in doubt. Each run's outcome
less its predicted chance, over its own chance of being drawn, is an unbiased estimate of what the surrogate
gets wrong. So the interval asks for no trust in the surrogate, and narrows as the root of the runs.

The points follow from the surrogate and the seed, so a restart finds its earlier ones in the store.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from surrel.arrays import Array, resample
from surrel.emulation.predictors import SurrogatePredictor, limit_state_of
from surrel.estimators.random_numbers import CommonRandomNumbers, FirstBatch, Stream
from surrel.limits import NEGLIGIBLE
from surrel.models.run import Run, point_key
from surrel.models.stacking import stack_responses
from surrel.probability.accumulator import STOPPED_LEVEL
from surrel.probability.estimates import Estimate, Probability
from surrel.probability.events import ClassifiedSamples, Event
from surrel.probability.sampling import STRONG_DEFENCE, Sampler
from surrel.probability.surrogate_error import heavy_tail

# So many runs are drawn from each pool of so many weighted points, which then stands for the whole space.
_DRAWS, _POOL = 128, 2**15
# The scatter of fewer runs says too little of the error.
LEAST_SAMPLES = 50
# The rare runs that weigh most may not have come up yet. So where the expected scatter is the greater, it
# counts as much as so many runs.
_EXPECTED_AS_RUNS = 300


@dataclass(frozen=True)
class Draws:
    """Points to run, from one pool."""

    x: Array
    keys: list[str]
    chances: Array
    """That the event occurs at each, by the surrogate."""
    weights: Array
    """The probability that each stands for, if it were the only one."""
    predicted: float
    """The surrogate's probability over the pool."""
    pool_variance: float
    expected_variance: float
    """Of one run's correction, if the surrogate's chances are right."""
    number: int
    runs_of_a_draw: float = 1.0
    """Those of the model, on average. It is less if a cheaper model screens the draws."""


def can_sample(event: Event) -> bool:
    """In a slice of a free p-box the extreme would have to be searched for, which one run cannot do."""
    return event.space.is_random and not event.space.inputs.free


class ModelSamples:
    """`runs` are those that were made at such draws."""

    def __init__(self, predictor: SurrogatePredictor, random: CommonRandomNumbers) -> None:
        self.predictor, self.random = predictor, random
        self.runs: dict[str, Run] = {}
        self._draws: dict[tuple[object, ...], Draws] = {}

    def take(self, by_level: list[dict[str, Run]], main: int) -> None:
        self.runs = by_level[main]

    @property
    def has_begun(self) -> bool:
        return bool(self.runs)

    def runs_behind(self, estimates: Sequence[Estimate]) -> int:
        """Those of the surrogate from which the error of these estimates comes."""
        return len(self.predictor.training.purposes)

    def cost_of_a_draw(self, event: Event, in_calls: bool) -> float:
        """In runs of this model: by their cost, or by their number."""
        return 1.0

    def _drawn(self, event: Event, number: int) -> Draws:
        key = event.theta.tobytes(), event.space.dimension, event.above, number
        if key in self._draws:
            return self._draws[key]
        u, w = Sampler(event, self.predictor, self.random, True).pool(
            FirstBatch.MODEL_SAMPLES + number, _POOL
        )
        samples = event.classify(self.predictor, u)
        scores, w = samples.u, w * event.space.correction(u, event.theta)
        chances = ndtr(-scores)
        in_doubt = np.sqrt(chances * (1 - chances))
        # Some draws go where the surrogate is sure, in case it is wrong.
        defensive = np.sqrt(heavy_tail(-np.abs(scores)) + (w @ chances + NEGLIGIBLE) / LEAST_SAMPLES)
        density = (1 - STRONG_DEFENCE) * in_doubt / (w @ in_doubt or 1.0)
        density += STRONG_DEFENCE * defensive / (w @ defensive)
        density /= w @ density
        rng = self.random.rng(Stream.MODEL_SAMPLES, number)
        rows = rng.permutation(resample(w * density, _DRAWS, rng.random()))
        draws = Draws(
            x=samples.x[rows],
            keys=[point_key(self.predictor.problem.point(x)) for x in samples.x[rows]],
            chances=chances[rows],
            weights=1 / density[rows],
            predicted=float(w @ chances),
            pool_variance=float(len(w) * np.var(w * chances)),
            expected_variance=float(w @ (in_doubt**2 / density)),
            number=number,
        )
        self._draws[key] = self._completed(draws, event, samples, w, density)
        return self._draws[key]

    def _completed(
        self, draws: Draws, event: Event, pool: ClassifiedSamples, w: Array, density: Array
    ) -> Draws:
        return draws

    def _count_done(self, event: Event, draws: Draws) -> int:
        return next((k for k, key in enumerate(draws.keys) if key not in self.runs), _DRAWS)

    def _done(self, event: Event) -> list[tuple[Draws, int]]:
        """The pools that have runs, each with the number of its points that have, up to the first gap."""
        done: list[tuple[Draws, int]] = []
        while self.has_begun and (not done or done[-1][1] == _DRAWS):
            draws = self._drawn(event, len(done))
            if not (count := self._count_done(event, draws)):
                break
            done.append((draws, count))
        return done

    def made(self, event: Event) -> int:
        return sum(count for _, count in self._done(event))

    def _next_draws(self, event: Event, count: int) -> list[tuple[Draws, int]]:
        first = self.made(event)
        return [(self._drawn(event, k // _DRAWS), k % _DRAWS) for k in range(first, first + count)]

    def next_points(self, event: Event, count: int) -> list[tuple[Array, int | None]]:
        """Those of the event's next `count` points that have not been run, each with its level."""
        points = {draws.keys[row]: draws.x[row] for draws, row in self._next_draws(event, count)}
        return [(x, None) for key, x in points.items() if key not in self.runs]

    def _occurrences(self, event: Event, draws: Draws, rows: Array) -> tuple[Array, Array]:
        """Whether the event occurred at these draws, and whether a crash left that open."""
        responses = stack_responses([self.runs[draws.keys[row]] for row in rows])
        g = limit_state_of(self.predictor.problem, responses, draws.x[rows])
        crash_is_failure = self.predictor.problem.model.on_failure == "failure"
        return (event.shifted(g) <= 0) | (np.isnan(g) & crash_is_failure), np.isnan(g) & (
            not crash_is_failure
        )

    def _outcomes(self, event: Event, draws: Draws, count: int) -> tuple[Array, Array]:
        """An unbiased estimate of both, at each of the first draws."""
        occurs, has_crashed = self._occurrences(event, draws, np.arange(count))
        return np.where(has_crashed, draws.chances[:count], occurs), has_crashed

    def runs_needed(self, estimate: Estimate, tol: float) -> int:
        """About how many more runs would bring the estimate within `tol`."""
        corrected = self._corrected(estimate.event)
        value, variance = (
            corrected[:2] if corrected else (estimate.value, self._drawn(estimate.event, 0).expected_variance)
        )
        total = variance * (ndtri(STOPPED_LEVEL) / (tol * max(value, 1e-100))) ** 2
        return int(min(max(total, LEAST_SAMPLES), 1e12)) - self.made(estimate.event)

    def _corrected(self, event: Event) -> tuple[float, float, float, float] | None:
        """The probability, the variance of one run's estimate of it and of the pools', and what crashed."""
        done = self._done(event)
        if sum(count for _, count in done) < LEAST_SAMPLES:
            return None
        values, crashed = [], []
        for draws, count in done:
            (outcomes, unknown), weights = self._outcomes(event, draws, count), draws.weights[:count]
            values += list(draws.predicted + weights * (outcomes - draws.chances[:count]))
            crashed += list(weights * unknown)
        shares = np.array([count for _, count in done]) / len(values)
        seen, expected = np.var(values, ddof=1), shares @ [draws.expected_variance for draws, _ in done]
        variance = seen + max(expected - seen, 0) * _EXPECTED_AS_RUNS / (_EXPECTED_AS_RUNS + len(values))
        of_pools = shares**2 @ [draws.pool_variance for draws, _ in done]
        return (
            float(np.clip(np.mean(values), 0, 1)),
            float(variance),
            float(of_pools),
            float(np.mean(crashed)),
        )

    def corrected(self, estimate: Estimate) -> Estimate | None:
        """The estimate by the model's own runs; None while the surrogate's is narrower, and agrees."""
        if not can_sample(estimate.event) or not (found := self._corrected(estimate.event)):
            return None
        value, variance, of_pools, crashed = found
        error = ndtri(STOPPED_LEVEL) * np.sqrt(variance / self.made(estimate.event) + of_pools)
        down, up = estimate.probability.unknown
        probability = Probability(value, sampling=(error, error), unknown=(down, max(up, crashed)))
        if probability.error > estimate.probability.error and abs(value - estimate.value) < error:
            return None
        return replace(estimate, probability=probability)
