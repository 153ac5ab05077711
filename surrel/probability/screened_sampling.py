"""Samples of the model, where a cheaper one guides its surrogate: two-phase sampling (Neyman, 1938).

The cheaper model is run at every draw, which takes the error of its own surrogate away. The dearer is then
run only with a chance that follows the doubt that is left, and its outcome counts for the inverse of that
chance. So the estimate stays unbiased, however wrong either surrogate is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array
from surrel.emulation.guided import GuidedPredictor
from surrel.emulation.summaries import summaries
from surrel.estimators.random_numbers import CommonRandomNumbers, Stream
from surrel.models.run import Run, point_key
from surrel.probability.estimates import Estimate
from surrel.probability.events import ClassifiedSamples, Event
from surrel.probability.model_sampling import Draws, ModelSamples
from surrel.surrogates.base import heavy_tail

# However sure the surrogate is, the dearer model checks this share of the draws.
_LEAST_CHANCE = 0.02
# If the dearer model has less than this share of the variance, more of its runs would be wasted.
_MINOR_SHARE = 0.25


@dataclass(frozen=True)
class Screening:
    """Of the first draws of a pool, at which the cheaper model has been run."""

    chances: Array
    """That the event occurs, given that run."""
    of_a_run: Array
    """The chance that the dearer model is run too."""
    is_chosen: Array


class ScreenedSamples(ModelSamples):
    """`cheap_runs` are those of the `level` that screens, and `cost` is its share of the dearer's."""

    predictor: GuidedPredictor

    def __init__(
        self, predictor: GuidedPredictor, random: CommonRandomNumbers, level: int, cost: float
    ) -> None:
        super().__init__(predictor, random)
        self.level, self.cost, self.cheaper = level, cost, predictor.cheaper[level]
        self.cheap_runs: dict[str, Run] = {}
        self._pools: dict[int, tuple[list[str], Array]] = {}
        self._screenings: dict[int, Screening] = {}

    def take(self, by_level: list[dict[str, Run]], main: int) -> None:
        self.runs, self.cheap_runs = by_level[main], by_level[self.level]

    @property
    def has_begun(self) -> bool:
        return bool(self.runs or self.cheap_runs)

    def runs_behind(self, estimates: Sequence[Estimate]) -> int:
        for estimate in (each for each in estimates[:1] if len(each.in_doubt.x)):
            left = self._share_left(estimate.event, estimate.in_doubt.x)
            if np.average(left**2, weights=estimate.in_doubt.weights) < _MINOR_SHARE:
                return len(self.cheaper.training.purposes)
        return super().runs_behind(estimates)

    def _share_left(self, event: Event, x: Array) -> Array:
        """Of the band at each point, once the cheaper model has been run there."""
        whole, own = (event.band(each, x) for each in (self.predictor, self.predictor.with_exact_guides()))
        return np.clip((own.high - own.low) / (whole.high - whole.low).clip(1e-300), 1e-6, 1)

    def _completed(
        self, draws: Draws, event: Event, pool: ClassifiedSamples, w: Array, density: Array
    ) -> Draws:
        """What screening is expected to leave, from values of the guide that are drawn from its band."""
        left = self._share_left(event, pool.x)
        rng = self.random.rng(Stream.SCREENING, len(w))
        scores = (pool.u.clip(-1e6, 1e6) + np.sqrt(1 - left**2) * rng.normal(size=len(w))) / left
        of_the_guide = float(w @ ((ndtr(-scores) - ndtr(-pool.u)) ** 2 / density))
        # Neyman's allocation: the last run of either model removes as much variance for its cost.
        rate = np.sqrt(self.cost / max(of_the_guide, 1e-300))
        of_a_run = _chance_of_a_run(rate / density, scores)
        variance = of_the_guide + w @ (ndtr(scores) * ndtr(-scores) / of_a_run / density)
        keys = [point_key(self.cheaper.problem.point(x)) for x in draws.x]
        draws = replace(
            draws, expected_variance=float(variance), runs_of_a_draw=float(w * density @ of_a_run)
        )
        self._pools[id(draws)] = keys, rate * draws.weights
        return draws

    def cost_of_a_draw(self, event: Event, in_calls: bool) -> float:
        return self._drawn(event, 0).runs_of_a_draw + (1 if in_calls else self.cost)

    def _screened(self, event: Event, draws: Draws) -> Screening:
        keys, rates = self._pools[id(draws)]
        count = next((k for k, key in enumerate(keys) if key not in self.cheap_runs), len(keys))
        if (known := self._screenings.get(id(draws))) and len(known.chances) == count:
            return known
        chances, of_a_run = draws.chances[:count].copy(), np.ones(count)
        if rows := [k for k in range(count) if not self.cheap_runs[keys[k]].failed]:
            x, problem = draws.x[rows], self.cheaper.problem
            given = summaries(
                problem, [self.cheap_runs[keys[k]] for k in rows], problem.as_run(x), self.cheaper.training
            )
            view = self.predictor.knowing({self.level: {name: np.nan_to_num(y) for name, y in given.items()}})
            scores = event.classified(view, x, event.band(view, x)).u
            chances[rows], of_a_run[rows] = ndtr(-scores), _chance_of_a_run(rates[rows], scores)
        lots = self.random.rng(Stream.SCREENING, draws.number, 0).random(len(keys))[:count]
        self._screenings[id(draws)] = Screening(chances, of_a_run, lots < of_a_run)
        return self._screenings[id(draws)]

    def _count_done(self, event: Event, draws: Draws) -> int:
        chosen = self._screened(event, draws).is_chosen
        return next((int(k) for k in np.flatnonzero(chosen) if draws.keys[k] not in self.runs), len(chosen))

    def next_points(self, event: Event, count: int) -> list[tuple[Array, int | None]]:
        """The runs of the dearer model that are due; or else those of the cheaper at the next draws."""
        due, cheap = dict[str, tuple[Array, int | None]](), dict[str, tuple[Array, int | None]]()
        for draws, row in self._next_draws(event, count):
            chosen, key = self._screened(event, draws).is_chosen, self._pools[id(draws)][0][row]
            if key not in self.cheap_runs:
                cheap[key] = draws.x[row], self.level
            elif row < len(chosen) and chosen[row] and draws.keys[row] not in self.runs:
                due[draws.keys[row]] = draws.x[row], None
        return [*(due or cheap).values()]

    def _outcomes(self, event: Event, draws: Draws, count: int) -> tuple[Array, Array]:
        screening = self._screened(event, draws)
        rows = np.flatnonzero(screening.is_chosen[:count])
        outcomes, crashed = screening.chances[:count].copy(), np.zeros(count)
        occurs, has_crashed = self._occurrences(event, draws, rows)
        outcomes[rows] += np.where(has_crashed, 0, occurs - outcomes[rows]) / screening.of_a_run[rows]
        crashed[rows] = has_crashed / screening.of_a_run[rows]
        return outcomes, crashed


def _chance_of_a_run(rates: Array, scores: Array) -> Array:
    return np.clip(rates * np.sqrt(heavy_tail(-np.abs(scores))), _LEAST_CHANCE, 1)
