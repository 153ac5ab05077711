"""Exploring runs. A surrogate can be sure of itself and wrong, so its word alone never ends the loop."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array, Rng, squared_distances
from surrel.emulation.predictors import SurrogatePredictor
from surrel.emulation.training import TrainingSet
from surrel.limits import NEGLIGIBLE
from surrel.models.run import Purpose
from surrel.probability.estimates import Estimate
from surrel.refinement.initial_design import ALREADY_RUN

# Runs this near to the limit state, as a share of the range of g, count as having reached it.
_BRACKET_SLACK = 0.01
# Exploring runs: d + 1, which can surround the median, but no more than this on an easy problem.
_MOST_BASIC = 4
# A problem that needs more than d + 8 runs is a hard one, and gets one more for each dozen, up to 6.
_EASY_RUNS, _RUNS_FOR_EACH_EXTRA, _MOST_EXTRA = 8, 12, 6
# Both ends of every input and a few more, up to these: while no run has reached the limit state, and once
# the runs show a kink or jump, since where there are two modes of failure there may well be a third.
_MOST_UNBRACKETED, _MOST_ROUGH = 16, 18
MOST_CHECKS = max(_MOST_BASIC + _MOST_EXTRA, _MOST_UNBRACKETED)
# A surrogate with this leave-one-out error could well hide a mode. It gets the first share of the runs for
# exploring until there are two for each input, and the second share from then on.
POOR_FIT, _EARLY_SHARE, _LATER_SHARE = 0.01, 0.5, 0.1
# Exploring runs stay valid for a third of all runs, or this many; a later surrogate needs a check of its own.
_LEAST_VALIDITY = 3
# While no run has reached the limit state, so many first go to where the surrogate extrapolates it.
_AT_PREDICTED_FAILURE = 3
# A hidden failure region matters if it could add this share to pf. Exploring runs go half a standard
# deviation past such a region's edge, and stay between these radii.
_SHARE_THAT_MATTERS, _PAST_THE_EDGE, _LEAST_RADIUS, _GREATEST_RADIUS = 0.05, 0.5, 3, 7
# With no failure in sight they go out by stages, as a solver may not survive the farthest points.
_FIRST_STAGE, _STAGE = 4, 0.75
# Random directions to choose among. Half of them also take the sets to other values.
_DIRECTIONS = 256
# A run that is predicted to fail can show no new region, and counts this much.
_WORTH_IF_FAILING = 0.6
# Rays are weighed at this multiple of their length, so that one which runs have reached still has a rank.
_RAY_EXTENSION = 1.2
# Hidden modes of failure often hang on a single input, so a ray within this cosine of an axis gets a bonus.
_ON_AN_AXIS, _AXIS_BONUS = 0.97, 1.15
# A failure region with more probability than this is no thin strip.
_NO_LONGER_RARE = 0.3
# The squared distance, in standard units, within which a run would only repeat an earlier one's lesson.
_NEAR_A_RUN = 0.01
# And within which it would be the same run.
_REPEATED = 1e-10


def limit_state_unbracketed(training: TrainingSet, estimates: Sequence[Estimate]) -> bool:
    """Whether no run has yet reached the limit state, so that all that is known of it is extrapolated."""
    lowest, highest = training.g.min(), training.g.max()
    slack = _BRACKET_SLACK * (highest - lowest)
    return not any(lowest - slack <= estimate.event.threshold <= highest + slack for estimate in estimates)


def _fits_poorly(predictor: SurrogatePredictor) -> bool:
    return max(surrogate.loo_error_ for surrogate in predictor.surrogates) >= POOR_FIT


def is_guesswork(predictor: SurrogatePredictor, estimates: Sequence[Estimate]) -> bool:
    """Whether the failure region is extrapolated by a surrogate that cannot even predict its own runs."""
    may_occur = any(estimate.probability.interval[1] > NEGLIGIBLE for estimate in estimates)
    return may_occur and _fits_poorly(predictor) and limit_state_unbracketed(predictor.training, estimates)


def checks_due(predictor: SurrogatePredictor, estimates: Sequence[Estimate], pending: Sequence[str]) -> int:
    """How many exploring runs the latest runs lack. It depends on the runs alone, so a restart agrees."""
    training, d = predictor.training, len(predictor.scaling.columns)
    if not d:
        return 0
    if limit_state_unbracketed(training, estimates):
        needed = min(2 * d + 4, _MOST_UNBRACKETED)
    else:
        extra = max(len(training.x) + len(pending) - d - _EASY_RUNS, 0) // _RUNS_FOR_EACH_EXTRA
        needed = min(d + 1, _MOST_BASIC) + min(extra, _MOST_EXTRA)
    uncounted = (Purpose.RETRY_NEARBY, Purpose.CRASH_EDGE, Purpose.FAILURE_DOMAIN_CHECK, Purpose.SAMPLE)
    purposes = [purpose for purpose in (*training.purposes, *pending) if purpose not in uncounted]
    still_valid = _since_initial_design(purposes)[: needed + max(_LEAST_VALIDITY, len(purposes) // 3)]
    return needed - still_valid.count(Purpose.EXPLORATION)


def due_for_further_modes(predictor: SurrogatePredictor, pending: Sequence[str]) -> int:
    """The exploring runs that are lacking all round, if the runs show a kink or a jump."""
    if not any(fit.is_rough for fit in predictor.fits):
        return 0
    made = _since_initial_design([*predictor.training.purposes, *pending]).count(Purpose.EXPLORATION)
    return min(2 * len(predictor.scaling.columns) + 2, _MOST_ROUGH) - made


def is_behind(predictor: SurrogatePredictor, pending: Sequence[str]) -> bool:
    """Whether exploring should not wait for the end. A mode that is found late cannot be refined."""
    if not _fits_poorly(predictor):
        return False
    purposes = _since_initial_design([*predictor.training.purposes, *pending])
    all_round = 2 * len(predictor.scaling.columns) + _LATER_SHARE * len(purposes)
    return purposes.count(Purpose.EXPLORATION) < int(min(_EARLY_SHARE * len(purposes), all_round))


def _since_initial_design(purposes: Sequence[str]) -> list[str]:
    """The newest first. Runs from before the inputs last moved to new ground have explored somewhere else."""
    return [*takewhile(lambda purpose: purpose != Purpose.INITIAL_DESIGN, reversed(purposes))]


def failure_domain_check(
    predictor: SurrogatePredictor, estimates: Sequence[Estimate], pending: Sequence[str]
) -> Array | None:
    """A point well inside the failure region, if no run is there: it may be only a thin strip."""
    if Purpose.FAILURE_DOMAIN_CHECK in _since_initial_design([*predictor.training.purposes, *pending]):
        return None
    rare = [e for e in estimates if NEGLIGIBLE < e.value < _NO_LONGER_RARE and not e.design_points]
    if not rare or not len(predictor.scaling.columns):
        return None
    estimate = max(rare, key=lambda estimate: estimate.value)
    event, boundary = estimate.event, estimate.boundary
    if event.shifted(predictor.training.g).min() < -1 / boundary.hazard:
        return None
    u = boundary.likeliest
    # Of the probability beyond a plane at distance β, about a seventh lies more than 2/β past it.
    x = event.physical(predictor, u[None] * (1 + 2 / max(float(u @ u), 1)), event.theta)
    crash, is_new = predictor.crash_score(x), predictor.squared_gap_to_runs(x, x[:0])[0] > _REPEATED
    return x[0] if is_new and (crash is None or crash[0] > 0) else None


def exploring_run(
    predictor: SurrogatePredictor, estimates: Sequence[Estimate], pending: Array, rng: Rng
) -> Array | None:
    """A point as far out as a failure region could still matter, where the runs have seen least.

    None if all such points have been run, as discrete inputs allow.
    """
    training, scaling = predictor.training, predictor.scaling
    ordered = sorted(estimates, key=lambda estimate: estimate.value)
    unbracketed = limit_state_unbracketed(training, estimates)
    so_far = training.purposes.count(Purpose.EXPLORATION) + len(pending)
    if unbracketed and not len(pending) and so_far < _AT_PREDICTED_FAILURE:
        for estimate in reversed(ordered):
            if NEGLIGIBLE < estimate.value < 1 - 1e-6:
                x = estimate.event.physical(
                    predictor, estimate.boundary.likeliest[None], estimate.event.theta
                )
                if predictor.squared_gap_to_runs(x, pending)[0] > ALREADY_RUN:
                    return x[0]
    outermost = dict.fromkeys([ordered[0], ordered[-1]])
    candidates = [_candidates(predictor, estimate, rng) for estimate in outermost]
    x, values = (np.concatenate(part) for part in zip(*candidates, strict=True))
    if not (is_new := predictor.squared_gap_to_runs(x, pending) > _REPEATED).any():
        return None
    x, values, visited = x[is_new], values[is_new], scaling(training.visited(pending))
    if not unbracketed:
        event = ordered[-1].event
        median = scaling(event.physical(predictor, np.zeros((1, event.space.dimension)), event.theta))
        score = _unreached(scaling(x) - median, visited - median) * np.where(values > 0, 1, _WORTH_IF_FAILING)
    elif so_far % 2:
        # Every other run goes where the limit state may come nearest to failure, as on a resonance's flank.
        band = predictor.band(x)
        rank = np.argsort(np.argsort(-band.low if values.min() > 0 else band.high))
        score = np.where(predictor.squared_gap_to_runs(x, pending) > _NEAR_A_RUN, rank, 0)
    else:
        # The others go far from all runs, with a mild preference for a small |g|.
        relative_size = np.abs(values) / (np.median(np.abs(values)) or 1.0)
        score = _remoteness(scaling(x), visited) / np.sqrt(relative_size + 0.5)
    return predictor.best_runnable(x, score)


def _unreached(rays: Array, visited: Array) -> Array:
    """How far each ray goes beyond all runs. A hidden mode lies past a plane that no run has crossed."""
    length = np.maximum(np.linalg.norm(rays, axis=1), 1e-9)
    reached = (rays @ visited.T).max(axis=1) / length
    bonus = np.where(np.abs(rays).max(axis=1) > _ON_AN_AXIS * length, _AXIS_BONUS, 1)
    return np.maximum(_RAY_EXTENSION * length - reached, 1e-3 * length) * bonus


def _remoteness(points: Array, visited: Array) -> Array:
    """The distance to the nearest run; taking an input past all its earlier values counts extra."""
    beyond = np.maximum(visited.min(axis=0) - points, points - visited.max(axis=0)).max(axis=1).clip(0)
    return np.sqrt(squared_distances(points, visited).min(axis=1)) + beyond


def _candidates(predictor: SurrogatePredictor, estimate: Estimate, rng: Rng) -> tuple[Array, Array]:
    """Points on a sphere in standard normal space, along random directions and the axes, and g at each."""
    event, d = estimate.event, estimate.event.space.dimension
    edge = -ndtri(max(_SHARE_THAT_MATTERS * estimate.value, NEGLIGIBLE))
    radius = float(np.clip(edge + _PAST_THE_EDGE, _LEAST_RADIUS, _GREATEST_RADIUS))
    if estimate.value <= NEGLIGIBLE:
        radius = min(_FIRST_STAGE + _STAGE * predictor.training.purposes.count(Purpose.EXPLORATION), radius)
    u = rng.standard_normal((_DIRECTIONS, d))
    if predictor.reduces_inputs:  # all the probability lies far beyond any such sphere
        u[np.arange(_DIRECTIONS), rng.integers(d, size=_DIRECTIONS)] = radius * rng.choice(
            [-1, 1], _DIRECTIONS
        )
    else:
        directions = np.vstack([u, np.eye(d), -np.eye(d)])
        u = radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    parameters, theta = event.space.inputs.parameters, np.tile(event.theta, (len(u), 1))
    elsewhere = parameters.spread(rng.random((_DIRECTIONS // 2, len(parameters))), 0.0)
    theta[: len(elsewhere), parameters.sets] = elsewhere[:, parameters.sets]
    x = event.physical(predictor, u, theta)
    return x, event.shifted(predictor.value(x))
