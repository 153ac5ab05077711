"""M-PDEM's answer from the model's own runs, or from a surrogate, with the quantities that `tol` covers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrel import limits
from surrel.arrays import Array, Rng
from surrel.densities import checks
from surrel.densities.augmented_space import AugmentedSpace
from surrel.densities.conditional_response import Analytical, ConditionalResponse
from surrel.densities.histories import Histories
from surrel.densities.on_model import HistoriesOnModel, Points, ResponseOnModel
from surrel.densities.on_surrogate import HistoriesOnSurrogate, ResponseOnSurrogate, WidenedPoints
from surrel.emulation.predictors import ModelPredictor, SurrogatePredictor
from surrel.models.stacking import is_array_response, stack_responses
from surrel.options import Settings
from surrel.probability.estimates import Quantity
from surrel.probability.evaluator import ProbabilityEvaluator

# The first points: the most that the paper runs, and on a surrogate about ten times that.
POINTS_ON_MODEL, _POINTS_ON_SURROGATE = 800, 8192
# Without `max_calls`, the runs are doubled no more than five times. Each is kept, unlike a sample for pf.
_DEFAULT_BUDGET = 32 * POINTS_ON_MODEL
# Fewer points give no density.
LEAST_POINTS = 32
# On a surrogate the densities get four times the points while their sampling error is above this share of
# `tol`.
_SAMPLING_SHARE = 0.7


@dataclass(frozen=True)
class Solution:
    response: ResponseOnModel | ResponseOnSurrogate
    for_densities: ConditionalResponse
    """The same, perhaps with more points."""
    histories: Histories
    analysed: str | None
    """The history whose extreme the response is."""
    quantities: list[Quantity]
    pf_bounds: list[list[float]] | None = None
    with_more_points: Callable[[], "Solution | None"] = lambda: None
    """From twice the runs of the model, or as many more as are allowed."""


@dataclass(frozen=True)
class Request:
    """`name` is the response, or "" for the model's only one; None for a limit state of the responses."""

    augmented: AugmentedSpace
    settings: Settings
    name: str | None
    analytical: Analytical
    alphas: Array
    points: int | None

    def solve(self, evaluator: ProbabilityEvaluator) -> Solution:
        if isinstance(predictor := evaluator.predictor, SurrogatePredictor):
            return self._on_surrogate(evaluator, predictor)
        assert isinstance(predictor, ModelPredictor)
        rng, budget = np.random.default_rng(self.settings.seed), self.settings.max_calls
        first = self.points or (
            POINTS_ON_MODEL if budget is None else np.clip(budget, LEAST_POINTS, POINTS_ON_MODEL)
        )
        return self._on_model(predictor, Points.run(predictor, self.augmented, int(first), rng), rng)

    def _history_among(self, responses: dict[str, Array]) -> str | None:
        name = next(iter(responses)) if self.name == "" else self.name
        return name if name in responses and is_array_response(responses[name]) else None

    def gives_pf(self, history: str | None) -> bool:
        return not (self.name or self.analytical or history)

    def _on_model(self, model: ModelPredictor, points: Points, rng: Rng) -> Solution:
        def with_more_points() -> Solution | None:
            """Each batch of points is a representative set of its own, so that no run is wasted."""
            count = len(points.values)
            allowed = _DEFAULT_BUDGET - count if self.settings.max_calls is None else model.remaining
            more = min(
                count, allowed, points.room, limits.REPRESENTATIVE_NUMBERS // self.augmented.space.dimension
            )
            if self.points or more < LEAST_POINTS:
                return None
            return self._on_model(model, points.joined(Points.run(model, self.augmented, more, rng)), rng)

        return replace(self._from_runs(points), with_more_points=with_more_points)

    def _from_runs(self, points: Points) -> Solution:
        good = points.successful()
        response, history = (
            ResponseOnModel.of(self.augmented, self.analytical, good),
            self._history_among(dict(good.responses)),
        )
        histories = HistoriesOnModel(self.augmented, good)
        quantities = checks.on_model(response, points.lost, self.gives_pf(history))
        if history in histories.responses:
            error = histories.error(history) / checks.EVOLVING_LEVEL
            quantities.append(checks.density_quantity(f"the evolving CDF of {history}", min(error, 1)))
        return Solution(response, response, histories, history, quantities)

    @cached_property
    def _point_sets(self) -> dict[int, WidenedPoints]:
        return {}

    def _response(self, predictor: SurrogatePredictor, count: int) -> ResponseOnSurrogate:
        if count not in self._point_sets:
            rng = np.random.default_rng(self.settings.seed)
            self._point_sets[count] = WidenedPoints.drawn(count, len(self.augmented.aleatory), rng)
        return ResponseOnSurrogate(self.augmented, None, predictor, self._point_sets[count])

    def _on_surrogate(self, evaluator: ProbabilityEvaluator, predictor: SurrogatePredictor) -> Solution:
        # The loop falls back on a surrogate if the budget is too small for the model itself.
        given = self.points if self.settings.surrogate is not None else None
        histories = HistoriesOnSurrogate(self.augmented, predictor, self.settings.seed)
        history = self._history_among(stack_responses(predictor.training.runs))
        for count in [given] if given else [_POINTS_ON_SURROGATE, 4 * _POINTS_ON_SURROGATE]:
            response = fine = self._response(predictor, count)
            quantities, pf_bounds = checks.on_surrogate(
                evaluator, response, self.alphas, self.gives_pf(history), self.name == ""
            )
            is_too_rough = any(q.computed.parts()["sampling"] > self.settings.tol for q in quantities)
            if not (evaluator.is_final and is_too_rough):
                break
        if self.analytical:
            response = fine = ResponseOnSurrogate(self.augmented, self.analytical, predictor, response.points)
        of_densities = checks.densities_on_surrogate(fine)
        while (
            not given
            and any(
                q.computed.parts()["sampling"] > _SAMPLING_SHARE * self.settings.tol for q in of_densities
            )
            and fine.size < limits.REPRESENTATIVE_POINTS
        ):
            of_densities = checks.densities_on_surrogate(fine := self._response(predictor, 4 * fine.size))
        if history in histories.responses:
            curve = histories.estimate(history, checks.EVOLVING_LEVEL)
            of_densities.append(checks.density_quantity(f"the evolving CDF of {history}", 0.0, curve))
        return Solution(response, fine, histories, history, quantities + of_densities, pf_bounds)
