"""The numbers that `tol` covers: both CDF bounds, the bounds on pf, and the densities."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array
from surrel.densities.conditional_response import NODES, ConditionalResponse
from surrel.densities.neighbourhood import noise_of
from surrel.densities.on_model import GREATEST_ERROR, ResponseOnModel
from surrel.densities.on_surrogate import NARROWEST, ResponseOnSurrogate
from surrel.emulation.predictors import Predictor, SurrogatePredictor
from surrel.estimators.pdem import mixing
from surrel.outer_loop.bounds import BoundOptimiser
from surrel.probability.estimates import (
    DOWN,
    Computed,
    CurveEstimate,
    Estimate,
    Probability,
    Quantity,
    WeightedSamples,
)
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import LOWER, UPPER, Event

# On a surrogate, `tol` covers both bounds at these probabilities from either end.
_TAILS = (1e-3, 0.03, 0.3)
# An evolving CDF must be as good everywhere as the bounds are at this probability.
EVOLVING_LEVEL = _TAILS[-1]
# Above this, the representative points resolve a tail, and their own error there counts too.
_RESOLVED_TAIL = 0.01
# A step in a bound is placed to this share of the widest conditional distribution.
_STEP_PLACED_TO = 0.01
# Values of the response at which the bounds are checked.
_THRESHOLDS = 120
# A density's error from the surrogate is the probability that moves among so many cells, at so many points.
_CELLS, _BAND_POINTS = 16, 2048
# The normal scores of the slices whose places are sought, and the values of the free p-box that are tried.
_SLICES, _TRIED_VALUES = np.linspace(-6, 6, 241), NODES // 5


def density_quantity(name: str, sampling: float, curve: CurveEstimate | None = None) -> Quantity:
    """An error in probability, as the share that is in the right place."""
    share = Computed(1.0, surrogate=(curve.error if curve else 0.0, 0.0), sampling=(sampling, 0.0))
    return Quantity(f"the agreement of {name}", share, [], curve=curve)


def _places_with_a_density(response: ConditionalResponse) -> Array:
    """Those that are shown, but for any where the response is as good as one value."""
    places = response.augmented.shown_places
    if response.size == 1 or response.analytical:
        return places[:0]
    widths = _widths(response, places)
    return places[widths > NARROWEST * widths.max()]


def _widths(response: ConditionalResponse, places: Array) -> Array:
    return np.array([response.width(e) for e in places])


def _quantiles(values: Array, weights: Array, levels: Array) -> Array:
    return np.quantile(values, levels, weights=np.abs(weights), method="inverted_cdf")


def on_model(response: ResponseOnModel, lost: float, with_pf: bool) -> list[Quantity]:
    """Noise from halves of the points, and bias from narrower pseudo processes."""
    y, near = response.thresholds(_THRESHOLDS), response.neighbourhood
    with_pf = with_pf and y[0] < 0 < y[-1]
    y = np.union1d(y, [0.0]) if with_pf else y
    bounds, narrower, *parts = (
        response.with_points(each).pbox(y, 0.0, coarse=True)[0] for each in (near, near.narrower, *near.parts)
    )
    noise, bias, shape = noise_of(np.array(parts)), np.abs(narrower - bounds), bounds * (1 - bounds)
    quantities = []
    for side, name in enumerate(("lower", "upper")):
        # Three pairs of halves tell the noise only roughly, so it is pooled, with the shape of a binomial's.
        pooled = np.sqrt(np.sum(noise[side] ** 2) / max(shape[side].sum(), 1e-300) * shape[side])
        median = int(np.abs(bounds[side] - 0.5).argmin())
        errors = {
            f"{name} CDF at {y[median]:.4g}": (median, GREATEST_ERROR * pooled.max() + bias[side].max())
        }
        if with_pf:
            zero = int(np.searchsorted(y, 0))
            errors[f"{name} pf"] = zero, 2 * max(pooled[zero], noise[side, zero]) + bias[side, zero]
        for label, (column, error) in errors.items():
            sampling = (float(error + response.resolution),) * 2
            probability = Probability(float(bounds[side, column]), sampling=sampling, unknown=(lost, lost))
            quantities.append(Quantity(label, probability, []))
    if len(places := _places_with_a_density(response)):
        quantities.append(density_quantity("the conditional densities", max(map(response.pdf_error, places))))
    return quantities


def on_surrogate(
    evaluator: ProbabilityEvaluator,
    response: ResponseOnSurrogate,
    alphas: Array,
    with_pf: bool,
    is_bare: bool,
) -> tuple[list[Quantity], list[list[float]] | None]:
    """The quantities, and the bounds on pf at each of `alphas`."""
    augmented, y = response.augmented, response.thresholds(_THRESHOLDS)
    (lower_cdf, upper_cdf), (lower_at, upper_at) = response.pbox(y, alphas[0], coarse=True)
    quantities = _tails(evaluator, response, LOWER, y, lower_cdf, lower_at)
    if augmented.names:  # otherwise the two bounds are one
        quantities += _tails(evaluator, response, UPPER, y, upper_cdf, upper_at)
    # A bare response that never comes near 0 is not meant as a limit state.
    if not with_pf or (is_bare and not y[0] < 0 < y[-1]):
        return quantities, None
    names = [f" pf at α = {alpha:.3g}" for alpha in alphas]
    cuts: Sequence[Sequence[Quantity]]
    if len(augmented.boxes) == 1:
        cuts = [_mixture_bounds(evaluator, response, *level) for level in zip(alphas, names, strict=True)]
    else:
        boxes = [augmented.parameters.box(alpha) for alpha in alphas]
        cuts = BoundOptimiser(evaluator, augmented.space).bounds(boxes, names)
    quantities += [end for cut in cuts for end in cut]
    return quantities, [[end.computed.value for end in cut] for cut in cuts]


def densities_on_surrogate(response: ResponseOnSurrogate) -> list[Quantity]:
    if not len(places := _places_with_a_density(response)):
        return []
    curve = _moved_by_the_band(response, places, response.predictor)
    return [density_quantity("the conditional densities", max(map(response.pdf_error, places)), curve)]


def _moved_by_the_band(
    response: ResponseOnSurrogate, places: Array, predictor: SurrogatePredictor
) -> CurveEstimate:
    u, weights = response.points.u[:_BAND_POINTS], response.points.weights[:_BAND_POINTS]
    found, weights = [], weights / weights.sum()
    for e in places:
        band = predictor.band(x := response.augmented.physical(u, e))
        edges = np.unique(_quantiles(band.mid, weights, np.arange(1, _CELLS) / _CELLS))
        # Cells far narrower than the others hold an atom, which the least shift would move as a whole.
        widths = np.diff(edges, prepend=-np.inf, append=np.inf)
        edges = edges[np.minimum(widths[1:], widths[:-1]) > NARROWEST * np.ptp(edges) / _CELLS]
        low, mid, high = (
            np.bincount(np.searchsorted(edges, y), weights, _CELLS) for y in (band.low, band.mid, band.high)
        )
        error = float(np.abs([low - mid, high - mid]).sum(axis=1).mean() / 2)
        in_doubt = WeightedSamples.thinned(x, weights * (band.high - band.low), band.blamed)
        found.append(
            CurveEstimate(
                error, in_doubt, predictor.error_correlation, partial(_moved_by_the_band, response, places)
            )
        )
    return max(found, key=lambda curve: curve.error)


@dataclass(frozen=True, eq=False)
class _MixtureEvent(Event):
    """Under one distribution of the free p-box, which has these `values` at the scores of `_SLICES`."""

    values_in_slices: Array = field(default_factory=lambda: np.zeros(0))

    def physical(self, predictor: Predictor, u: Array, theta: Array, on_band_edge: bool = False) -> Array:
        x, (box,) = self.space.physical(u, theta), self.space.inputs.free
        x[..., box.x.start] = np.interp(u[..., box.z.start], _SLICES, self.values_in_slices)
        return x.reshape(-1, x.shape[-1])


class _Events:
    """Those whose probabilities are the bounds on the CDF."""

    def __init__(self, response: ResponseOnSurrogate) -> None:
        self._response, self._solved = response, dict[bytes, list]()

    def __call__(self, sets: Array, bound: int, threshold: float = 0.0, above: bool = False) -> Event:
        augmented = self._response.augmented
        if len(augmented.boxes) != 1 or not augmented.aleatory:
            # The lower bound on P(Y <= y) is the upper one on P(Y > y).
            return Event(augmented.space, augmented.theta(sets), -bound if above else bound, threshold, above)
        nodes = mixing.nodes_of(augmented.boxes[0], _TRIED_VALUES)
        if sets.tobytes() not in self._solved:
            self._solved[sets.tobytes()] = [
                *self._response.densities(np.c_[np.tile(sets, (len(nodes), 1)), nodes])
            ]
        scores = np.array([density.score(threshold) for density in self._solved[sets.tobytes()]])
        values = mixing.extreme_values(augmented.boxes[0], _SLICES, nodes, bound * scores)
        return _MixtureEvent(augmented.space, augmented.theta(sets), 0, threshold, above, values)


def _mixture_bounds(
    evaluator: ProbabilityEvaluator, response: ResponseOnSurrogate, alpha: float, name: str
) -> list[Quantity]:
    """As in equations 8 and 9, the free p-box keeps one distribution whatever the random inputs are."""
    events, found = _Events(response), []
    for bound, side in ((LOWER, "lower"), (UPPER, "upper")):
        tried = [events(sets, bound) for sets in response.grid_of_sets(alpha)]
        best = (
            max(tried, key=lambda event: bound * evaluator.coarse_estimate(event).value)
            if len(tried) > 1
            else tried[0]
        )
        estimate = evaluator.estimate(best)
        found.append(Quantity(side + name, estimate.probability, [estimate]))
    return found


def _step_at(
    response: ResponseOnSurrogate, y: Array, at: Array, threshold: float
) -> tuple[Array, float, float] | None:
    """If a bound rises at `threshold` because the response is as good as one value for some θ.

    Returns that θ, the value, and how closely it must be placed.
    """
    augmented = response.augmented
    if augmented.boxes or not augmented.sets:
        return None
    nearby = at[np.clip(np.searchsorted(y, threshold) + np.array([-1, 0]), 0, len(y) - 1)]
    widths = _widths(response, np.vstack([nearby, augmented.shown_places]))
    slack = _STEP_PLACED_TO * widths.max()
    if widths[:2].min() >= slack / 2:
        return None
    sets = nearby[widths[:2].argmin()]
    ((values,), (weights,)) = response.at(sets[None])
    return sets, float(_quantiles(values, weights, np.array(0.5))), slack


def _step_checks(
    evaluator: ProbabilityEvaluator, events: _Events, bound: int, sets: Array, value: float, slack: float
) -> list[Quantity]:
    """No surrogate can tell the probability at a step, but it can tell that the step lies within `slack`."""
    sides = [
        evaluator.estimate(events(sets, bound, value + slack)),
        evaluator.estimate(events(sets, bound, value - slack, True)),
    ]
    return [
        Quantity(f"the place of the CDF's step at {value:.4g}", side.probability, [side]) for side in sides
    ]


def _tails(
    evaluator: ProbabilityEvaluator,
    response: ResponseOnSurrogate,
    bound: int,
    y: Array,
    cdf: Array,
    at: Array,
) -> list[Quantity]:
    """The tail probabilities of one bound, which is `cdf` at `y`, where the sets have the values `at`."""
    scores, events = ndtri(np.clip(cdf, 1e-12, 1 - 1e-12)), _Events(response)
    name = "lower CDF" if bound == LOWER else "upper CDF"
    quantities, steps = [], {}
    estimate: Estimate | None = None
    for above in (False, True):
        for tail in _TAILS:
            threshold = float(np.interp(ndtri(1 - tail if above else tail), scores, y))
            sets = at[np.abs(y - threshold).argmin()]
            if step := _step_at(response, y, at, threshold):
                steps[step[0].tobytes()] = step
                continue
            estimate = evaluator.estimate(
                events(sets, bound, threshold, above), estimate, evaluator.settings.tol / 2
            )
            probability = estimate.probability
            if not response.augmented.boxes and tail > _RESOLVED_TAIL:
                below = response.cdf(np.array([threshold]), sets[None]).item()
                miss = abs((1 - below if above else below) - estimate.value)
                error = max(probability.sampling[DOWN], miss)
                probability = replace(probability, sampling=(error, error))
            label = f"1 − {name}" if above else name
            quantities.append(Quantity(f"{label} at {threshold:.4g}", probability, [estimate]))
    return quantities + [q for step in steps.values() for q in _step_checks(evaluator, events, bound, *step)]
