"""Exploring runs. A surrogate can be sure of itself and wrong, so its word alone never ends the loop."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array, Rng, squared_distances
from surrel.limits import NEGLIGIBLE
from surrel.refinement.estimates import Estimate
from surrel.refinement.predictor import Learned
from surrel.refinement.training import Training

PROBE, SOUNDING = "probe", "sounding"


def is_blind(training: Training, estimates: Sequence[Estimate]) -> bool:
    """Whether no run has yet reached the limit state, so that all that is known of it is extrapolated."""
    lowest, highest = training.g.min(), training.g.max()
    slack = 0.01 * (highest - lowest)
    return not any(lowest - slack <= estimate.event.threshold <= highest + slack for estimate in estimates)


def probes_due(predictor: Learned, estimates: Sequence[Estimate], pending: Sequence[str]) -> int:
    """How many more probes the latest runs must hold. It depends on the runs alone, so a restart agrees."""
    purposes, d = [*predictor.training.purposes, *pending], len(predictor.metric.columns)
    if is_blind(predictor.training, estimates):
        needed = min(2 * d + 4, 16)
    else:
        needed = min(d + 1, 4) + min(max(len(predictor.training.x) - d - 8, 0) // 12, 6)
    recent = [purpose for purpose in purposes if purpose not in ("nudge", "edge", SOUNDING)]
    latest = recent[::-1][: needed + max(3, len(recent) // 3)]
    # Where there are two modes of failure there may well be a third.
    all_round = min(2 * d + 2, 18) * any(fit.is_rough for fit in predictor.fits)
    return max(
        needed * (d > 0) - _since_design(latest).count(PROBE),
        all_round - _since_design(recent[::-1]).count(PROBE),
    )


def _since_design(newest_first: Sequence[str]) -> list[str]:
    """Runs from before the inputs last moved to new ground have explored somewhere else."""
    return [*takewhile(lambda purpose: purpose != "design", newest_first)]


def sounding(predictor: Learned, estimates: Sequence[Estimate], pending: Sequence[str]) -> Array | None:
    """A point well inside the failure region, if no run is there: it may be only a thin strip."""
    since = _since_design([*predictor.training.purposes, *pending][::-1])
    rare = [
        estimate for estimate in estimates if NEGLIGIBLE < estimate.value < 0.3 and not estimate.design_points
    ]
    if SOUNDING in since or not rare or not len(predictor.metric.columns):
        return None
    estimate = max(rare, key=lambda estimate: estimate.value)
    event, boundary = estimate.event, estimate.boundary
    if event.shifted(predictor.training.g).min() < -1 / boundary.hazard:
        return None
    u = boundary.u[np.linalg.norm(boundary.u, axis=1).argmin()]
    # Of the probability beyond a plane at distance β, about a seventh lies more than 2/β past it.
    x = event.place(predictor, u[None] * (1 + 2 / max(u @ u, 1)), event.theta)
    crash = predictor.crash(x)
    return x[0] if crash is None or crash[0] > 0 else None


def probe(predictor: Learned, estimates: Sequence[Estimate], pending: Array, rng: Rng) -> Array:
    """A point as far out as a failure region could still matter, where the runs have seen least."""
    training, metric = predictor.training, predictor.metric
    made = metric(np.vstack([training.x, training.crashes, pending]))
    ordered = sorted(estimates, key=lambda estimate: estimate.value)
    blind, so_far = is_blind(training, estimates), training.purposes.count(PROBE) + len(pending)
    if blind and len(pending) == 0 and so_far < 3:
        for estimate in (
            estimate for estimate in reversed(ordered) if NEGLIGIBLE < estimate.value < 1 - 1e-6
        ):
            u = estimate.boundary.u[np.linalg.norm(estimate.boundary.u, axis=1).argmin()]
            x = estimate.event.place(predictor, u[None], estimate.event.theta)
            if squared_distances(metric(x), made).min() > 1e-4:
                return x[0]
    pool = [_candidates(predictor, estimate, rng) for estimate in {ordered[0]: 0, ordered[-1]: 0}]
    x, values = (np.concatenate(part) for part in zip(*pool, strict=True))
    if not blind:
        event = ordered[-1].event
        centre = metric(event.place(predictor, np.zeros((1, event.space.dimension)), event.theta))
        score = _unreached(metric(x) - centre, made - centre) * np.where(values > 0, 1, 0.6)
    elif so_far % 2:
        # Every other probe goes where the limit state may come nearest to failure, as on a resonance's flank.
        band, gap = predictor.band(x), squared_distances(metric(x), made).min(axis=1)
        score = (gap > 0.01) * np.argsort(np.argsort(-band.low if values.min() > 0 else band.high))
    else:
        score = _remoteness(metric(x), made) / np.sqrt(
            np.abs(values) / (np.median(np.abs(values)) or 1.0) + 0.5
        )
    crash = predictor.crash(x)
    return x[np.argmax(score if crash is None else score * (crash > 0))]


def _unreached(rays: Array, made: Array) -> Array:
    """How far each ray goes beyond all runs. A hidden mode lies past a plane that no run has crossed."""
    length = np.maximum(np.linalg.norm(rays, axis=1), 1e-9)
    reached = (rays @ made.T).max(axis=1) / length
    on_an_axis = np.abs(rays).max(axis=1) > 0.97 * length
    return np.maximum(1.2 * length - reached, 1e-3 * length) * (1 + 0.15 * on_an_axis)


def _remoteness(points: Array, made: Array) -> Array:
    """The distance to the nearest run; taking an input past all its earlier values counts extra."""
    beyond = np.maximum(made.min(axis=0) - points, points - made.max(axis=0)).max(axis=1).clip(0)
    return np.sqrt(squared_distances(points, made).min(axis=1)) + beyond


def _candidates(predictor: Learned, estimate: Estimate, rng: Rng) -> tuple[Array, Array]:
    event, d = estimate.event, estimate.event.space.dimension
    radius = float(np.clip(0.5 - ndtri(max(0.05 * estimate.value, NEGLIGIBLE)), 3, 7))
    if estimate.value <= NEGLIGIBLE:  # go out by stages: a solver may not survive the farthest points
        radius = min(4 + 0.75 * predictor.training.purposes.count(PROBE), radius)
    # Hidden modes of failure often hang on a single input, so the axes join the random directions.
    directions = np.vstack([rng.standard_normal((256, d)), np.eye(d), -np.eye(d)])
    u = radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    parameters, theta = event.space.inputs.parameters, np.tile(event.theta, (len(u), 1))
    elsewhere = parameters.spread(rng.random((128, len(parameters))), 0.0)
    theta[:128, parameters.sets] = elsewhere[:, parameters.sets]
    x = event.place(predictor, u, theta)
    return x, event.shifted(predictor.value(x))
