"""The conditional response from runs of the model at representative points of the augmented space."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import betaincinv, ndtri

from surrel import limits
from surrel.arrays import Array, Rng, effective_size, sobol_normal
from surrel.densities.augmented_space import AugmentedSpace
from surrel.densities.conditional_response import SLICE_SAMPLES, Analytical, ConditionalResponse
from surrel.densities.histories import Histories, Paths
from surrel.densities.neighbourhood import Neighbourhood, best_of, noise_of
from surrel.emulation.predictors import ModelPredictor, limit_state_of
from surrel.errors import SolverError
from surrel.estimators.boxes import minimise_in_boxes, unit_starts
from surrel.estimators.pdem.li_chen import LiChenSolution
from surrel.estimators.pdem.representative import VORONOI_DIMENSIONS, halves_of, representative_points
from surrel.estimators.pdem.straightening import Location, LocationScale, QuantileCurves, Unchanged
from surrel.models.stacking import stack

# Each interval is sampled from a Beta(0.35, 0.35) density, which puts more points near its ends, where
# bounds usually lie.
_PSEUDO_SHAPE = 0.35
# Each half of the points needs a few.
_LEAST_POINTS = 16
# Steps of each history on which the pseudo processes' width is chosen, and its error found.
_SNAPSHOTS = 6
# The largest of a CDF's errors is so many times its standard deviation at the median, at 95% (Kolmogorov).
GREATEST_ERROR = 2.72


@dataclass(frozen=True)
class Points:
    """Representative points that have been run. `unit` has their epistemic values, as shares of the range."""

    unit: Array
    probabilities: Array
    """They sum to the number of points, so that batches can be joined."""
    halves: Array
    values: Array
    """NaN where a run failed."""
    responses: Mapping[str, Array]

    @classmethod
    def run(cls, model: ModelPredictor, augmented: AugmentedSpace, count: int, rng: Rng) -> "Points":
        aleatory = len(augmented.aleatory)
        unit, probabilities = representative_points(count, aleatory + len(augmented.names), rng)
        sets = slice(aleatory, aleatory + len(augmented.sets))
        unit[:, sets] = betaincinv(_PSEUDO_SHAPE, _PSEUDO_SHAPE, unit[:, sets])
        x = augmented.physical(ndtri(unit[:, :aleatory]), augmented.from_unit(unit[:, aleatory:]))
        responses = model.responses(x, keep=True)
        values = limit_state_of(model.problem, responses, x)
        responses = {name: model.problem.with_model_error(name, y, x) for name, y in responses.items()}
        return cls(
            unit[:, aleatory:], count * probabilities, halves_of(count, unit.shape[1]), values, responses
        )

    def joined(self, other: "Points") -> "Points":
        return Points(
            np.vstack([self.unit, other.unit]),
            np.r_[self.probabilities, other.probabilities],
            np.hstack([self.halves, other.halves]),
            np.r_[self.values, other.values],
            {
                name: stack([*y, *other.responses.get(name, [None] * len(other.values))])
                for name, y in self.responses.items()
            },
        )

    @property
    def room(self) -> int:
        """How many more points the limits on memory allow."""
        numbers = sum(np.size(y[0]) for y in self.responses.values())
        return min(limits.REPRESENTATIVE_POINTS, limits.HISTORY_NUMBERS // max(numbers, 1)) - len(self.values)

    @property
    def lost(self) -> float:
        """The probability of the points whose runs failed."""
        return float(self.probabilities[~np.isfinite(self.values)].sum() / self.probabilities.sum())

    def successful(self) -> "Points":
        if (good := np.isfinite(self.values)).sum() < _LEAST_POINTS:
            raise SolverError(f"Only {good.sum()} of the representative points gave a response.")
        responses = {name: y if good.all() else y[good] for name, y in self.responses.items()}
        return Points(
            self.unit[good], self.probabilities[good], self.halves[:, good], self.values[good], responses
        )


def _is_evenly_spread(augmented: AugmentedSpace) -> bool:
    """In many dimensions, representative points are no better than random ones."""
    return len(augmented.aleatory) + len(augmented.names) <= VORONOI_DIMENSIONS


class ResponseOnModel(ConditionalResponse):
    def __init__(
        self, augmented: AugmentedSpace, analytical: Analytical, neighbourhood: Neighbourhood
    ) -> None:
        super().__init__(augmented, analytical)
        self.neighbourhood = neighbourhood
        # With no random input the response is one value for each e (equation 10).
        self.halves = neighbourhood.halves if augmented.aleatory else neighbourhood.halves[:, :1]

    @classmethod
    def of(cls, augmented: AugmentedSpace, analytical: Analytical, points: Points) -> "ResponseOnModel":
        def straightened(kind: type) -> Neighbourhood:
            return Neighbourhood.of(points.unit, points.values, points.probabilities, points.halves, kind)

        if not augmented.aleatory:
            spacing = len(points.values) ** (-1 / len(augmented.names))
            return cls(augmented, analytical, replace(straightened(Location), width=spacing))
        kinds = (LocationScale, QuantileCurves, Unchanged) if augmented.names else (Unchanged,)
        best = best_of([straightened(kind) for kind in kinds], _is_evenly_spread(augmented))
        return cls(augmented, analytical, best)

    def with_points(self, neighbourhood: Neighbourhood) -> "ResponseOnModel":
        return ResponseOnModel(self.augmented, self.analytical, neighbourhood)

    @property
    def method(self) -> str:
        near, runs = self.neighbourhood, f"Li-Chen equations at {len(self.neighbourhood.y)} runs"
        if not self.augmented.names:
            return runs
        reach = f"{near.width:.2g} of each range" if np.isfinite(near.width) else "the whole range"
        return f"{runs}, after {near.straightening.name} straightening, with pseudo processes over {reach}"

    def at(self, e: Array) -> tuple[Array, Array]:
        values, weights = self.neighbourhood(self.augmented.unit(e))
        if self.size == 1:
            return np.sum(values * weights, axis=1, keepdims=True), np.ones((len(e), 1))
        return values, weights

    def sliced(self, sets: Array, bound: int) -> tuple[Array, Array]:
        near, boxes = self.neighbourhood, self.augmented.boxes
        rows = np.repeat(np.arange(len(near.y)), SLICE_SAMPLES // len(near.y) + 1)
        z = sobol_normal(len(rows), len(boxes), np.random.default_rng(0))
        ends = np.array([box.slice(z[:, k]) for k, box in enumerate(boxes)])
        lower, upper = (
            self.augmented.unit(np.c_[np.tile(sets, (len(z), 1)), ends[:, side].T]) for side in (0, 1)
        )

        def objective(at: Array) -> Array:
            return bound * near.straightening.carried(at, rows[:, None])

        least = minimise_in_boxes(objective, lower, upper, unit_starts(lower.shape[1], 9))[1]
        return bound * least, near.pseudo.probabilities[rows] * len(near.y) / len(rows)

    @property
    def resolution(self) -> float:
        """The probability that one point stands for."""
        at = unit_starts(len(self.augmented.names), 3)
        near = self.neighbourhood
        weights = near.pseudo.weights(at, near.width if self.size > 1 else np.inf)
        return 1 / max(map(effective_size, np.abs(weights)))


class HistoriesOnModel(Histories):
    """All responses share one width, so that their points have the same weights in a joint density."""

    def __init__(self, augmented: AugmentedSpace, points: Points) -> None:
        super().__init__(augmented, points.responses)
        self._points, self.halves = points, points.halves
        self._straightened: dict[str, Neighbourhood] = {}

    def _neighbourhood(self, y: Array) -> Neighbourhood:
        return Neighbourhood.of(self._points.unit, y, self._points.probabilities, self.halves, Location)

    def _snapshots(self, name: str) -> Array:
        y = self.responses[name][:, ::-1][:, :: self.responses[name].shape[1] // _SNAPSHOTS + 1]
        return y / np.maximum(y.std(axis=0), 1e-300)

    @cached_property
    def _width(self) -> float:
        snapshots = np.hstack([*map(self._snapshots, self.responses)])
        return best_of([self._neighbourhood(snapshots)], _is_evenly_spread(self.augmented)).width

    def paths(self, name: str, e: Array, steps: Array) -> Paths:
        at = self.augmented.unit(e)[None]
        if name not in self._straightened:
            self._straightened[name] = replace(self._neighbourhood(self._snapshots(name)), width=self._width)
        near = self._straightened[name]
        assert isinstance(near.straightening, Location)
        histories = near.straightening.carried_alike(self.responses[name][:, steps], at)
        (weights,) = near.pseudo.weights(at, near.width)
        return Paths(LiChenSolution.of_history(histories), weights)

    def error(self, name: str) -> float:
        near = self._neighbourhood(self._snapshots(name)).with_width(self._width)
        at = self.augmented.unit(self.augmented.shown_places)
        thresholds = near.thresholds(at)
        noise = noise_of(np.array([part.cdfs(at, thresholds) for part in near.parts]))
        bias = np.abs(near.cdfs(at, thresholds) - near.narrower.cdfs(at, thresholds))
        return float(np.max(GREATEST_ERROR * np.sqrt(np.mean(noise**2, axis=-1)) + bias.max(axis=-1)))
