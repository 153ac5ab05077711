"""The chance that given structures outlive their loads, from what each can bear. Nothing here is sampled.

The fastest load is integrated exactly, as the level β at which it fails the structure. The slower ones keep a
grid of values, on which the chance of being alive is carried from age to age, and averaged at each renewal.
Hazards, −ln P(survival), add up. docs/methods/lifetime.md lists the approximations; a `slant` of 1 takes each
to its unsafe end, and the difference goes into the interval.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.special import exprel, log_ndtr, ndtri

from surrel.arrays import Array
from surrel.life.rhythms import Pulses, Rhythm, Waves

SURE = 9.0
"""A β beyond this counts as infinite."""
# Over a life with more pulses than this, the structure hardly ages within one.
_MANY_PULSES = 200
# Nor does it matter where a pulse ends, if so many fit between any two ages of interest.
_PULSES_BETWEEN_AGES = 50
# The life is marched through in at least so many steps, and the two beside a dip's lowest node in so many.
_LEAST_STEPS, _STEPS_IN_A_DIP = 32, 10
# The slant takes a slow load's last value at this quantile, or its mirror, in place of the median; and it
# lets a slow process move so much faster.
_SLANTED_QUANTILE, _SLANTED_SPEED = 0.3, 1.3


@dataclass(frozen=True)
class SlowLoad:
    """Its grid of normal scores, with weights: a row for each value, and a column for each structure."""

    rhythm: Rhythm
    scores: Array
    weights: Array


@dataclass(frozen=True)
class Capacity:
    """`beta[age, *slow loads' values, structure]`: Φ(−β) is the chance that the `fastest` load fails it."""

    durations: Array
    """The ages of the first axis, from the start of the life. A single one serves for all."""
    beta: Array
    slow: list[SlowLoad]
    """The slowest first."""
    fastest: Rhythm
    sides: Array | float = 1.0
    """A process that can fail it either way does so more often than its nearer side alone: so many times."""

    def hazard(self, beta: Array) -> Array:
        return -self.sides * log_ndtr(beta)

    def along(self, axis: int, values: Array) -> Array:
        """A slow load's own array, shaped to broadcast against the values of all."""
        return np.expand_dims(values, [k for k in range(len(self.slow)) if k != axis])

    def over_time(self) -> Callable[[float], Array]:
        if len(self.durations) == 1:
            return lambda duration: self.beta[0]
        # A monotone spline would cut a dip off at its lowest node, which halving the grid often keeps.
        return Akima1DInterpolator(self.durations, self.beta, method="makima", extrapolate=True)

    def around_dips(self) -> Array:
        """Durations close together, beside each node that is typically worse than its neighbours."""
        slopes = np.diff(self.beta.reshape(len(self.beta), -1).mean(axis=1))
        dips = 1 + np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0))
        return np.linspace(self.durations[dips - 1], self.durations[dips + 1], _STEPS_IN_A_DIP + 1).ravel()


def survival(capacity: Capacity, durations: Array, slant: float = 0.0) -> Array:
    """The chance of each structure (a column) to last each of the rising `durations`, the first of them 0."""
    at_once, is_merged = capacity.hazard(capacity.beta[0]), False
    while capacity.slow and _can_be_merged(capacity.slow[-1].rhythm, durations):
        at_once = _averaged(at_once, capacity.slow[-1].weights)
        capacity, is_merged = _merged(capacity, slant), True
    return _March(capacity, durations, slant, is_merged).run(at_once)


def is_exact(rhythms: list[Rhythm], durations: Array) -> bool:
    """Whether the slant changes nothing. `rhythms` run from the slowest to the fastest."""
    *slow, fastest = rhythms
    return isinstance(fastest, Pulses) and all(
        isinstance(each, Pulses) and not fastest.share_cut_by(each) and not _can_be_merged(each, durations)
        for each in slow
    )


def _can_be_merged(rhythm: Rhythm, durations: Array) -> bool:
    """With the fastest load, into one with this rhythm."""
    if not isinstance(rhythm, Pulses) or durations[-1] < _MANY_PULSES * rhythm.every:
        return False
    is_brief = _PULSES_BETWEEN_AGES * rhythm.every < np.diff(durations).min()
    return bool(is_brief or rhythm.is_renewed_at(durations).all())


def _averaged(hazard: Array, weights: Array) -> Array:
    """Over the values of the last slow load."""
    return -np.log1p(np.maximum((weights * np.expm1(-hazard)).sum(axis=-2), -1 + 1e-16))


def _typical(hazard: Array, load: SlowLoad, axis: int, slant: float) -> Array:
    """The hazard under the value that a slow load had before it changed, which the median stands for."""
    weights, found = load.weights.mean(axis=1), []
    for level in (_SLANTED_QUANTILE, 1 - _SLANTED_QUANTILE) if slant else (0.5,):
        # Between two values of the grid, whose spacing is wider than the slant.
        place = np.interp(level, np.cumsum(weights) - weights / 2, np.arange(len(weights)))
        below, above = (hazard.take([int(each)], axis) for each in (place, np.ceil(place)))
        found.append(below ** (1 - place % 1) * above ** (place % 1))
    return np.min(found, axis=0)


def _merged(capacity: Capacity, slant: float) -> Capacity:
    """The last slow load and the fastest as one load, with the hazard of a whole pulse of the slow one."""
    load, fastest, hazard = capacity.slow[-1], capacity.fastest, capacity.hazard(capacity.beta)
    assert isinstance(load.rhythm, Pulses)
    # What the fast load is at as the slow one changes, it has already been survived at, under another value.
    by_the_change = np.maximum(hazard - _typical(hazard, load, -2, slant), 0)
    if isinstance(fastest, Pulses):
        whole = hazard * load.rhythm.every / fastest.every + fastest.share_cut_by(load.rhythm) * by_the_change
    else:
        whole = capacity.sides * fastest.passage_rate(capacity.beta, slant) * load.rhythm.every
        whole += by_the_change * (1 + fastest.head_start(capacity.beta, load.rhythm.every))
    beta = -ndtri(-np.expm1(-_averaged(whole, load.weights)))
    return replace(
        capacity, beta=beta.clip(-SURE, SURE), slow=capacity.slow[:-1], fastest=load.rhythm, sides=1.0
    )


class _March:
    """From each edge to the next. No slow load is renewed in between."""

    def __init__(self, capacity: Capacity, durations: Array, slant: float, is_merged: bool) -> None:
        self.capacity, self.durations, self.slant, self.is_merged = capacity, durations, slant, is_merged
        life, fastest = durations[-1], capacity.fastest
        few = [fastest] if life < _MANY_PULSES * fastest.duration else []
        rhythms = [*(load.rhythm for load in capacity.slow), *few]
        renewals = [each.renewals(life) for each in rhythms if isinstance(each, Pulses)]
        is_steady = len(capacity.durations) == 1 and len(renewals) == len(rhythms)
        steps = np.linspace(0, life, 1 if is_steady else _LEAST_STEPS + 1)
        edges = np.sort(
            np.concatenate([durations, capacity.durations, capacity.around_dips(), steps, *renewals])
        )
        self.edges = edges[np.diff(edges, prepend=-np.inf) > 1e-9 * life]
        self.weights = [capacity.along(axis, load.weights) for axis, load in enumerate(capacity.slow)]

    def run(self, at_once: Array) -> Array:
        """`at_once` is the hazard of the very first instant."""
        capacity, edges, fastest = self.capacity, self.edges, self.capacity.fastest
        beta_at, axes = capacity.over_time(), tuple(range(len(capacity.slow)))
        alive = np.exp(-at_once)
        for weights in self.weights:
            alive = alive * weights
        # `borne` is the hazard that the fastest load's present value has already been survived at.
        beta, borne, totals = beta_at(0.0), at_once, [alive.sum(axis=axes)]
        hazard = capacity.hazard(beta)
        renewed = [
            each.is_renewed_at(edges) & (edges > 0)
            if isinstance(each, Pulses)
            else np.zeros(len(edges), bool)
            for each in (*(load.rhythm for load in capacity.slow), fastest)
        ]
        within = fastest.renewals_within(edges) if isinstance(fastest, Pulses) else np.zeros(len(edges))
        for k, (start, end) in enumerate(pairwise(edges)):
            for axis in (axis for axis in axes if renewed[axis][k]):
                alive = alive.sum(axis=axis, keepdims=True) * self.weights[axis]
                if not renewed[-1][k]:
                    borne = _typical(
                        np.broadcast_to(borne, beta.shape), capacity.slow[axis], axis, self.slant
                    )
            borne = np.zeros(1) if renewed[-1][k] else borne
            before, hazard_before, beta = beta, hazard, beta_at(end)
            hazard = hazard if len(capacity.durations) == 1 else capacity.hazard(beta)
            worst = np.maximum(np.maximum(hazard_before, hazard), borne)
            paid = worst - borne
            if isinstance(fastest, Waves):
                paid += self._by_waves(fastest, before, beta, start, end)
                borne = np.maximum(
                    hazard, (1 - self.slant) * worst * np.exp((start - end) / fastest.duration)
                )
            elif within[k]:
                paid, borne = paid + within[k] * _log_mean(hazard_before, hazard), hazard
            else:
                borne = worst
            if self.is_merged:  # a pulse was taken at its worst age throughout, though ageing may come late
                paid = np.maximum(paid - (1 - self.slant) * np.abs(hazard - hazard_before) / 4, 0)
            alive = self._after(alive, paid, hazard, end - start)
            totals.append(alive.sum(axis=axes))
        return np.array(totals)[np.searchsorted(edges, self.durations - 2e-9 * edges[-1])]

    def _by_waves(self, waves: Waves, before: Array, after: Array, start: float, end: float) -> Array:
        """The hazard of the fastest load's own motion."""
        capacity, level = self.capacity, (before + after) / 2
        rates = [waves.passage_rate(each, self.slant) for each in (before, after)]
        paid = _log_mean(*rates) * (end - start) * waves.share_left_by_drift((after - before) / (end - start))
        for axis, load in enumerate(capacity.slow):
            if isinstance(load.rhythm, Waves):
                gradient = np.gradient(level, load.scores[:, 0], axis=axis)
                paid = paid * waves.share_left_by(load.rhythm, gradient)
        if np.isinf(waves.speed):
            since = [start % load.rhythm.every for load in capacity.slow if isinstance(load.rhythm, Pulses)]
            first = min([start, *since])
            early = waves.head_start(level, first + end - start) - waves.head_start(level, first)
            paid = paid - early * log_ndtr(level) * (1 + self.slant) / 2
        return capacity.sides * paid

    def _after(self, alive: Array, paid: Array, hazard: Array, duration: float) -> Array:
        """Slow processes move meanwhile, as pulses of random length: each value is left at its own rate."""
        moving = [
            (axis, load) for axis, load in enumerate(self.capacity.slow) if isinstance(load.rhythm, Waves)
        ]
        if not moving:
            return alive * np.exp(-paid)
        for axis, load in moving:
            assert isinstance(load.rhythm, Waves)
            speed = duration * (_SLANTED_SPEED if self.slant else 1.0)
            leaving = self.capacity.along(axis, load.rhythm.leaving_rate(load.scores)) * speed
            arriving = self.weights[axis] * leaving
            arriving = arriving / arriving.sum(axis=axis, keepdims=True)
            arriving = arriving * np.exp(-np.maximum(hazard - _typical(hazard, load, axis, self.slant), 0))
            # The flow between the values is taken as steady over the step, which is exact if it is slow or
            # fast.
            loss = leaving + paid / len(moving)
            stay = exprel(-loss)
            again = (leaving * arriving * (1 - stay) / loss).sum(axis=axis, keepdims=True)
            flow = (leaving * alive * stay).sum(axis=axis, keepdims=True) / (1 - again)
            alive = alive * np.exp(-loss) + flow * arriving * stay
        return alive


def _log_mean(a: Array, b: Array) -> Array:
    """The mean of what changes exponentially from a to b, to fourth order."""
    return (4 * np.sqrt(a * b) + a + b) / 6
