"""The conditional response from a surrogate.

Its points cost nothing, so the same representative points of the random inputs are repeated at each e. The
pseudo processes are then Dirac masses, and equation 11 picks out the points of that e alone.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.special import ndtri

from surrel import limits
from surrel.arrays import Array, Rng
from surrel.densities.augmented_space import AugmentedSpace
from surrel.densities.conditional_response import SLICE_SAMPLES, Analytical, ConditionalResponse
from surrel.densities.histories import Histories, Paths
from surrel.emulation.predictors import SurrogatePredictor
from surrel.estimators.boxes import unit_starts
from surrel.estimators.pdem.li_chen import LiChenSolution
from surrel.estimators.pdem.representative import halves_of, representative_points
from surrel.models.stacking import stack_responses
from surrel.probability.estimates import CurveEstimate, WeightedSamples
from surrel.probability.events import Event
from surrel.surrogates.history import HistoryProcess

# Points for a history: at most so many, and fewer down to the least if it is long.
_MOST_HISTORY_POINTS, _LEAST_HISTORY_POINTS = 4096, 1024
# The surrogate's error is judged at so many points, epistemic values and steps.
_CHECKED_POINTS, _CHECKED_PLACES, _CHECKED_STEPS = 96, 9, 100
# A distribution narrower than this share of the widest counts as that wide: as where a history passes
# through 0 in all runs at once, and no surrogate could place it.
NARROWEST = 0.05
# A shift of one standard deviation moves a normal CDF by this much.
_STEEPEST = 0.4


@dataclass(frozen=True)
class WidenedPoints:
    """Points of a wider normal distribution, which reach the tails, weighted back to the standard one."""

    u: Array
    weights: Array
    halves: Array

    @classmethod
    def drawn(cls, count: int, dimension: int, rng: Rng) -> "WidenedPoints":
        unit, probabilities = representative_points(count, dimension, rng)
        spread = np.sqrt(1 + 2 / (dimension + 1))
        u = spread * ndtri(unit)
        weights = probabilities * np.exp(-0.5 * (1 - spread**-2) * (np.square(u).sum(axis=1) - dimension))
        return cls(u, weights / weights.sum(), halves_of(len(u), dimension))


class ResponseOnSurrogate(ConditionalResponse):
    def __init__(
        self,
        augmented: AugmentedSpace,
        analytical: Analytical,
        predictor: SurrogatePredictor,
        points: WidenedPoints,
    ) -> None:
        super().__init__(augmented, analytical)
        self.predictor, self.points, self.halves = predictor, points, points.halves

    @property
    def method(self) -> str:
        return f"Li-Chen equations at {self.size} points of the surrogate, for each epistemic value"

    def at(self, e: Array) -> tuple[Array, Array]:
        x = self.augmented.physical(self.points.u[None], e[:, None])
        values = self.predictor.value(x.reshape(-1, x.shape[-1])).reshape(len(e), -1)
        return values, np.broadcast_to(self.points.weights, values.shape)

    def sliced(self, sets: Array, bound: int) -> tuple[Array, Array]:
        space = self.augmented.space
        points = WidenedPoints.drawn(max(self.size, SLICE_SAMPLES), space.dimension, np.random.default_rng(0))
        return Event(space, self.augmented.theta(sets), bound).values(
            self.predictor, points.u
        ), points.weights


class HistoriesOnSurrogate(Histories):
    """Each response gets a `HistoryProcess` when it is first asked for, from the predictor's runs."""

    def __init__(self, augmented: AugmentedSpace, predictor: SurrogatePredictor, seed: int) -> None:
        super().__init__(augmented, stack_responses(predictor.training.runs))
        self._predictor, self._seed, self._processes = predictor, seed, dict[str, HistoryProcess]()
        longest = max((y.shape[1] for y in self.responses.values()), default=1)
        count = int(np.clip(limits.HISTORY_NUMBERS // longest, _LEAST_HISTORY_POINTS, _MOST_HISTORY_POINTS))
        self._count = 2 ** int(np.log2(count))
        self.halves = halves_of(self._count if augmented.aleatory else 1, len(augmented.aleatory))

    def _standard(self, x: Array) -> Array:
        standard = self._predictor.scaling.unordered(x)
        return standard if standard.shape[-1] else np.zeros((len(x), 1))

    def _process(self, name: str) -> HistoryProcess:
        if name not in self._processes:
            self._processes[name] = HistoryProcess.fit(
                self._standard(self._predictor.training.x), self.responses[name]
            )
        return self._processes[name]

    def paths(self, name: str, e: Array, steps: Array) -> Paths:
        points = _points(self._count, len(self.augmented.aleatory), self._seed)
        x, problem = self.augmented.physical(points.u, e), self._predictor.problem
        histories = problem.with_model_error(name, self._process(name).predict(self._standard(x), steps), x)
        return Paths(LiChenSolution.of_history(histories), points.weights)

    def error(self, name: str) -> float:
        return self.estimate(name).error

    def estimate(self, name: str, scale: float = 1.0) -> CurveEstimate:
        """The error of the evolving CDF over `scale`, and the points from which it comes."""
        augmented, process = self.augmented, self._process(name)
        points = _points(_CHECKED_POINTS, len(augmented.aleatory), self._seed)
        places = augmented.from_shown_range(unit_starts(len(augmented.names), _CHECKED_PLACES))
        x = augmented.physical(points.u[None], places[:, None]).reshape(len(places) * len(points.u), -1)
        steps, shape = (
            process.steps[::-1][:: len(process.steps) // _CHECKED_STEPS + 1],
            (len(places), len(points.u), -1),
        )
        y, std = (f(self._standard(x), steps).reshape(shape) for f in (process.predict, process.std))
        spread = np.sqrt(points.weights @ (y - (points.weights @ y)[:, None]) ** 2)
        if not augmented.aleatory:  # then it is the free p-box that spreads the response
            spread = np.broadcast_to(y.std(axis=0), spread.shape)
        spread = np.maximum(spread, NARROWEST * spread.max() + 1e-9 * np.abs(y).max() + 1e-300)
        shares = np.minimum(2 * _STEEPEST * std / spread[:, None], 1)
        errors = points.weights @ shares
        place, step = np.unravel_index(errors.argmax(), errors.shape)
        worst = self._standard(x.reshape(shape)[place])
        in_doubt = WeightedSamples.thinned(
            x.reshape(shape)[place], points.weights * shares[place, :, step], np.zeros(len(worst), int)
        )

        def correlation(at: Array, blamed: int) -> tuple[Array, Array]:
            return process.error_correlation(self._standard(at), worst, int(steps[step])), np.zeros(len(at))

        return CurveEstimate(
            float(errors.max()) / scale, in_doubt, correlation, partial(self._again, name, scale)
        )

    def _again(self, name: str, scale: float, predictor: SurrogatePredictor) -> CurveEstimate:
        return HistoriesOnSurrogate(self.augmented, predictor, self._seed).estimate(name, scale)


@lru_cache(8)
def _points(count: int, dimension: int, seed: int) -> WidenedPoints:
    return WidenedPoints.drawn(count, dimension, np.random.default_rng(seed))
