"""From sampled structures to their chances of survival: where the limit state crosses 0, along lines.

With loads, each line runs along the fastest of them, at one age and one value of each slower load. Without
any, a structure has one line, along its age. Either way the model sees one age and one value of each load.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri, softmax

from surrel.arrays import Array
from surrel.inputs.input_map import InputMap
from surrel.inputs.over_time import ABSENT, Load, Process
from surrel.inputs.placed import Variable
from surrel.inputs.timeline import Timeline
from surrel.life.rhythms import Pulses, Rhythm, Waves
from surrel.life.survival import SURE, Capacity, SlowLoad, is_exact, survival
from surrel.limits import NUMBERS_AT_ONCE
from surrel.surrogates.base import heavy_tail

Margins = Callable[[Array], Array]
"""From rows of x to rows of the limit state: the prediction alone, or lowered by each of the `LEVELS`."""
LEVELS = np.array([0.0, 2.0, -2.0, 5.0, 12.0])
"""In standard deviations. The first three are the band. The others, its tail, are followed roughly."""
_IN_THE_BAND = 3

# At the coarsest resolution: the scores at which a line is searched for crossings; the spacing and the reach
# of a slow load's grid; and the steps in age, with loads and without.
_SCAN = np.array([-7.5, -3.5, 0.0, 2.0, 4.0, 6.0, 8.0])
_SPACING, _REACH = 0.75, 6.75
_AGE_STEPS, _AGE_STEPS_WITHOUT_LOADS = 4, 8
# A crossing is bracketed to this share of the scan's mean step, and then interpolated.
_BRACKET = 0.01
# An interval this near to a whole fraction of a year is that fraction, as 0.0833 is a month.
_ROUNDED_FRACTION = 1e-3
# Structures whose rhythms are drawn from priors are followed together if they differ by less than this share.
_ALIKE_RHYTHMS = 0.1


class Resolution(NamedTuple):
    """Factors on the numbers of nodes."""

    ages: int = 1
    loads: int = 1


COARSEST = Resolution()


@dataclass(frozen=True)
class Structures:
    """A row for each: its scores, its θ, and the shares of a step by which its grids are shifted."""

    z: Array
    theta: Array
    shifts: Array

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, rows: Array | slice) -> "Structures":
        return Structures(self.z[rows], self.theta[rows], self.shifts[rows])

    def with_loads(self, timeline: Timeline, scores: Array) -> Array:
        """Their z at some instant, from an independent normal score for each load."""
        z = self.z.copy()
        for own, (column, load) in zip(scores.T, timeline.load_scores, strict=True):
            present = load.slots["present"].at(self.theta) if "present" in load.slots else 1.0
            beyond = ndtr(-own) / np.clip(present, 1e-30, 1)
            z[:, column] = np.where(beyond < 1, -ndtri(np.minimum(beyond, 1)), ABSENT)
        return z


@dataclass(frozen=True)
class Doubts:
    """Points x on or near the limit state, each with its structure and its weight among that one's points."""

    x: Array
    structures: Array
    weights: Array


@dataclass(frozen=True)
class Followed:
    alive: Array
    """By row of the margins, age and structure."""
    slanted: Array
    """The first of those, with every approximation at its unsafe end."""
    doubts: Doubts | None


class _Crossings(NamedTuple):
    lines: Array
    places: Array
    into_failure: Array


@dataclass(frozen=True)
class Histories:
    inputs: InputMap
    ages: Array
    """Those at which survival is wanted, from the start of the life."""
    is_ageing: bool
    resolution: Resolution

    @property
    def _loads(self) -> list[tuple[int, Variable]]:
        assert self.inputs.timeline
        return self.inputs.timeline.load_scores

    @property
    def nodes(self) -> Array:
        """The ages at which the model is asked. They are uneven, so that no season keeps step with them."""
        steps = (_AGE_STEPS if self._loads else _AGE_STEPS_WITHOUT_LOADS) * self.resolution.ages
        shares = (1 - np.cos(np.linspace(0, np.pi, steps + 1 if self.is_ageing else 1))) / 2
        return self.ages[0] + (self.ages[-1] - self.ages[0]) * shares

    @property
    def _scan(self) -> Array:
        places = np.arange(0, len(_SCAN) - 1 + 1e-9, 1 / self.resolution.loads)
        return np.interp(places, np.arange(len(_SCAN)), _SCAN)

    @property
    def _grid_size(self) -> int:
        return round(2 * _REACH / _SPACING) * self.resolution.loads

    @property
    def points(self) -> int:
        """About how many values of the limit state one structure takes."""
        along = len(self._scan) * self._grid_size ** (len(self._loads) - 1) if self._loads else 1
        return len(self.nodes) * along

    def physical(self, structures: Structures, ages: Array, scores: dict[int, Array]) -> Array:
        """Each structure at its age, with these columns of z."""
        assert self.inputs.timeline
        z = structures.z.copy()
        for column, values in scores.items():
            z[:, column] = values
        return self.inputs.holding({self.inputs.timeline.age.name: ages[:, None]}).physical(
            z, structures.theta
        )

    def follow(self, structures: Structures, margins: Margins, with_doubts: bool = False) -> Followed:
        parts, order = [], []
        step = max(NUMBERS_AT_ONCE // max(self.points * self.inputs.x_size // 2, len(self.ages)), 1)
        for group, rhythms in self._by_rhythm(structures):
            for rows in np.array_split(group, -(-len(group) // step)):
                own = structures[rows]
                parts.append(
                    self._under_loads(own, rhythms, margins, with_doubts)
                    if rhythms
                    else self._by_age_alone(own, margins, with_doubts)
                )
                order.append(rows)
        back = np.argsort(np.concatenate(order))
        found = [(part.doubts, rows) for part, rows in zip(parts, order, strict=True) if part.doubts]
        columns = [(doubts.x, rows[doubts.structures], doubts.weights) for doubts, rows in found]
        return Followed(
            np.concatenate([part.alive for part in parts], axis=-1)[..., back],
            np.concatenate([part.slanted for part in parts], axis=-1)[..., back],
            Doubts(*map(np.concatenate, zip(*columns, strict=True))) if columns else None,
        )

    def _by_rhythm(self, structures: Structures) -> Iterator[tuple[Array, dict[int, Rhythm]]]:
        """Rows, and their rhythms by the column of z, the slowest first."""
        indices = [
            index
            for _, load in self._loads
            if isinstance(load.law, Load)
            for key in load.law.rhythm
            if (index := load.slots[key].index) is not None
        ]
        keys = np.round(np.log(structures.theta[:, indices].clip(1e-30)) / _ALIKE_RHYTHMS)
        labels = np.unique(keys, axis=0, return_inverse=True)[1] if keys.size else np.zeros(len(keys))
        for label in np.unique(labels):
            rows = np.flatnonzero(labels == label)
            theta = np.median(structures.theta[rows], axis=0)
            rhythms = [(column, rhythm_of(load, theta)) for column, load in self._loads]
            yield rows, dict(sorted(rhythms, key=lambda pair: (-pair[1].duration, pair[1].present)))

    def _by_age_alone(self, structures: Structures, margins: Margins, with_doubts: bool) -> Followed:
        """Each has its own inner nodes. What those miss of a dip then falls steadily as they are halved."""
        count, nodes = len(structures), self.nodes
        places, shifts = np.arange(len(nodes), dtype=float), structures.shifts[:, 0] - 0.5

        def age_of(lines: Array, place: Array) -> Array:
            return np.interp(
                place + shifts[lines] * np.minimum(np.minimum(place, places[-1] - place), 1), places, nodes
            )

        def at(lines: Array, place: Array) -> Array:
            return self.physical(structures[lines], age_of(lines, place), {})

        scanned = _scanned(margins, at, count, places)
        has_failed = np.logical_or.accumulate(scanned <= 0, axis=1)
        lives = np.where(has_failed[:, 0], nodes[0], np.inf)
        for level, found in enumerate(_crossings(margins, at, places, scanned, has_failed)):
            lives[level, found.lines] = age_of(found.lines, found.places)
        alive, doubts = (self.ages[:, None] < lives[:, None]).astype(float), None
        if with_doubts:
            levels, lines = np.nonzero(np.isfinite(lives[:_IN_THE_BAND]))
            x = self.physical(structures[lines], lives[levels, lines], {})
            doubts = Doubts(x, lines, heavy_tail(-np.abs(LEVELS))[levels])
        return Followed(alive, alive[0], doubts)

    def _slow_load(self, rhythm: Rhythm, shifts: Array) -> SlowLoad:
        """The shifts make a coarse grid right on average, even where failure sets in abruptly."""
        scores = _REACH * (2 * (np.arange(self._grid_size)[:, None] + shifts) / self._grid_size - 1)
        weights = rhythm.present * softmax(-(scores**2) / 2, axis=0)
        if rhythm.present < 1:
            scores, weights = np.insert(scores, 0, ABSENT, 0), np.insert(weights, 0, 1 - rhythm.present, 0)
        return SlowLoad(rhythm, scores, weights)

    def _under_loads(
        self, structures: Structures, rhythms: dict[int, Rhythm], margins: Margins, with_doubts: bool
    ) -> Followed:
        *columns, along = rhythms
        fastest, nodes, scan, durations = rhythms[along], self.nodes, self._scan, self.ages - self.ages[0]
        slow = [self._slow_load(rhythms[c], structures.shifts[:, k]) for k, c in enumerate(columns)]
        shape = (len(nodes), *(len(load.scores) for load in slow), len(structures))

        def at(lines: Array, scores: Array) -> Array:
            node, *values, rows = np.unravel_index(lines, shape)
            others = {c: load.scores[own, rows] for c, load, own in zip(columns, slow, values, strict=True)}
            return self.physical(structures[rows], nodes[node], others | {along: scores})

        count = int(np.prod(shape))
        scanned = _scanned(margins, at, count, np.r_[scan, ABSENT] if fastest.present < 1 else scan)
        crossings, capacities = _crossings(margins, at, scan, scanned, scanned[:, : len(scan)] <= 0), []
        for found, values in zip(crossings, scanned, strict=True):
            chance, sides = _chance_of_failing(found, values <= 0, scan, fastest)
            chance, beta = chance.reshape(shape), -ndtri(chance.reshape(shape)).clip(-SURE, SURE)
            sides = 1 + ((sides.reshape(shape) - 1) * chance).sum(axis=0) / chance.sum(axis=0).clip(1e-300)
            capacities.append(Capacity(nodes - nodes[0], beta, slow, fastest, sides))
        alive = np.array([survival(capacity, durations) for capacity in capacities])
        is_slanted = with_doubts and not is_exact([*rhythms.values()], durations)
        doubts = None
        if with_doubts and len(capacities) > 1:
            lines, scores, weights = _points_in_doubt(capacities, crossings, durations[-1], structures.shifts)
            doubts = Doubts(at(lines, scores), lines % len(structures), weights)
        return Followed(alive, survival(capacities[0], durations, 1.0) if is_slanted else alive[0], doubts)


def rhythm_of(load: Variable, theta: Array) -> Rhythm:
    values = {key: float(np.squeeze(value)) for key, value in load.values(theta).items()}
    if isinstance(load.law, Process):
        return Waves(values["length"], load.law.kernel)
    every, count = values["every"], round(1 / values["every"])
    return Pulses(
        1 / count if abs(count * every - 1) < _ROUNDED_FRACTION else every, min(values["present"], 1.0)
    )


def _scanned(margins: Margins, at: Callable[[Array, Array], Array], count: int, places: Array) -> Array:
    """By row of the margins, place and line."""
    found = margins(at(np.tile(np.arange(count), len(places)), np.repeat(places, count)))
    return found.reshape(-1, len(places), count)


def _crossings(
    margins: Margins, at: Callable[[Array, Array], Array], places: Array, scanned: Array, fails: Array
) -> list[_Crossings]:
    """For each row of the margins: one for each step of a line over which it `fails` or ceases to."""
    found, corrections = [], np.zeros((len(places) - 1, fails.shape[-1]))
    for level, values in enumerate(scanned):
        steps, lines = np.nonzero(fails[level, 1:] != fails[level, :-1])
        left, right = places[steps], places[steps + 1]
        ends = _below_zero_at_failure(values[[steps, steps + 1], lines])
        crossing = left + (right - left) * ends[0] / (ends[0] - ends[1])
        if _IN_THE_BAND <= level < len(LEVELS):  # the line bends here as it does at the band's low end
            crossing = np.clip(crossing + corrections[steps, lines], left, right)
        elif len(lines):
            rough, crossing = (
                crossing,
                _root(partial(_on_lines, margins, level, at, lines), left, right, ends),
            )
            if level == 1:
                corrections[steps, lines] = crossing - rough
        found.append(_Crossings(lines, crossing, fails[level, steps + 1, lines]))
    return found


def _below_zero_at_failure(values: Array) -> Array:
    """0 is failure, and may be a plateau."""
    return np.where(values > 0, values, np.minimum(values, -1e-100))


def _on_lines(
    margins: Margins,
    level: int,
    at: Callable[[Array, Array], Array],
    lines: Array,
    rows: Array,
    places: Array,
) -> Array:
    return _below_zero_at_failure(margins(at(lines[rows], places))[level])


def _root(margin: Callable[[Array, Array], Array], left: Array, right: Array, ends: Array) -> Array:
    """Between two places, at which the margin is known."""

    def known_or_new(places: Array, rows: Array) -> Array:
        is_right = places == right[rows]
        values = ends[is_right * 1, rows]
        if (is_new := ~is_right & (places != left[rows])).any():
            values[is_new] = margin(rows[is_new], places[is_new])
        return values

    tolerances = {"xatol": _BRACKET * np.mean(right - left), "fatol": 0.0}
    root = find_root(known_or_new, (left, right), args=(np.arange(len(left)),), tolerances=tolerances)
    (left, right), (at_left, at_right) = root.bracket, root.f_bracket
    return left + (right - left) * at_left / (at_left - at_right)


def _chance_of_failing(found: _Crossings, fails: Array, scan: Array, rhythm: Rhythm) -> tuple[Array, Array]:
    """On each line, and the `sides` of a `Capacity`. A last row of `fails` is for an absent load."""
    count, beyond = fails.shape[1], ndtr(-np.abs(found.places))
    is_safe = ~fails[np.flatnonzero(scan == 0)[0]]
    # Counted outwards from the median, which keeps the precision of both tails.
    signs = np.where(found.into_failure == (found.places > 0), 1, -1)
    chance = (~is_safe + np.bincount(found.lines, signs * beyond, count)).clip(0, 1)
    if isinstance(rhythm, Pulses):
        return rhythm.present * chance + (1 - rhythm.present) * fails[-1], np.ones(count)
    nearest = np.zeros((2, count))  # a path cannot step over a narrow range of failure
    np.maximum.at(nearest, ((found.places > 0) * 1, found.lines), beyond)
    greater = nearest.max(axis=0)
    sides = np.where(is_safe & (greater > 0), nearest.sum(axis=0) / greater.clip(1e-300), 1)
    return np.where(is_safe, greater, chance), sides


def _points_in_doubt(
    capacities: list[Capacity], crossings: list[_Crossings], life: float, shifts: Array
) -> tuple[Array, Array, Array]:
    """Lines, scores and weights: for each structure and age, the crossings of a line drawn by doubt."""
    first = capacities[0]
    durations = [life, *(min(each.rhythm.duration, life) for each in first.slow), first.fastest.duration]
    low, high = (
        capacity.hazard(capacity.beta) * (1 + durations[-2] / durations[-1]) for capacity in capacities[1:3]
    )
    doubt = np.abs(np.expm1(-high) - np.expm1(-low))
    for axis, load in enumerate(first.slow):
        doubt = doubt * first.along(axis, load.weights)
    ages, count = len(doubt), doubt.shape[-1]
    below = np.cumsum(doubt.reshape(ages, -1, count), axis=1)
    chosen = (below < shifts[:, -1] * below[:, -1:]).sum(axis=1)
    weights = np.zeros(doubt.size)
    weights[np.ravel_multi_index((np.arange(ages)[:, None], chosen, np.arange(count)), below.shape)] = below[
        :, -1
    ]
    # A line that crosses nowhere is in doubt from end to end, and its middle stands for it.
    middles = np.flatnonzero(weights)
    lines = np.concatenate([middles, *(found.lines for found in crossings[:3])])
    scores = np.concatenate([0.0 * middles, *(found.places for found in crossings[:3])])
    sizes = [len(middles), *(len(found.lines) for found in crossings[:3])]
    odds = np.repeat([1e-100, *heavy_tail(-np.abs(LEVELS[:_IN_THE_BAND]))], sizes) * np.exp(-(scores**2) / 2)
    shares = weights[lines] * odds / np.bincount(lines, odds)[lines]
    kept = shares > 1e-9 * weights[lines]
    return lines[kept], scores[kept], shares[kept]
