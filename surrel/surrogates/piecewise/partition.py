"""Which runs lie on the same smooth piece.

Planes fitted from many starts suggest partitions. Runs then move to the piece that predicts them best, for
as long as that makes all the runs likelier.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from surrel.arrays import Array, Rng, squared_distances
from surrel.surrogates.piecewise.discontinuity import DiscontinuityClassifier
from surrel.surrogates.piecewise.pieces import Piece, Runs

LEAST, GREATEST, JUMP = 1, -1, 0
"""How pieces combine. It is also the side of a run's output on which the other pieces lie."""

# More pieces than this would leave each too few of the runs that a user can afford.
_MOST_PIECES = 8
# Random starts for each number of pieces, and how many of the best are then polished, which is slow.
_STARTS, _POLISHED = 12, 3
# Polishing stops after so many moves, or when none gains these log odds.
_MOST_MOVES, _LEAST_GAIN = 20, 0.1
# Log odds against each further piece.
_PIECE_COST = 2.0
# Standard deviations by which the sides of a jump must differ.
_CLEARLY = 5.0


@dataclass(frozen=True, eq=False)
class Partition:
    runs: Runs
    sense: int
    labels: Array
    """A run with a negative label has no piece yet."""

    @cached_property
    def pieces(self) -> list[Piece]:
        return [self.runs.piece(self.labels == label) for label in np.unique(self.labels[self.labels >= 0])]

    @property
    def places(self) -> Array:
        """The place among `pieces` of each run's piece."""
        return np.argmax([piece.own for piece in self.pieces], axis=0)

    @cached_property
    def _scores(self) -> Array:
        """How far each piece passes above each run, in standard deviations."""
        return np.array(
            [(piece.predictions[0] - self.runs.t) / piece.predictions[1] for piece in self.pieces]
        )

    @cached_property
    def _log_hidden(self) -> Array:
        """The log probability that a piece stays out of each run's way."""
        return log_ndtr(np.maximum(self.sense * self._scores, -30))

    @cached_property
    def cost(self) -> float:
        """Minus the log likelihood, but for the cost of a jump's place."""
        cost = sum(piece.cost + _PIECE_COST for piece in self.pieces) - _PIECE_COST
        if self.sense:
            # The inequalities are so alike that about as many count as fix a plane.
            hidden = np.where([piece.own for piece in self.pieces], 0, self._log_hidden)
            cost -= np.sort(hidden, axis=1)[:, : self.runs.dimension + 2].sum()
        return float(cost)

    @cached_property
    def classifier(self) -> DiscontinuityClassifier:
        return DiscontinuityClassifier(self.runs, self.pieces[0].own)

    @property
    def is_distinct(self) -> bool:
        """Whether there are several pieces and, for a jump, they clearly differ where their runs meet.

        Two distant groups of runs on one smooth surface are also fitted better apart.
        """
        if self.sense != JUMP or len(self.pieces) < 2:
            return len(self.pieces) > 1
        few, many = (np.flatnonzero(p.own) for p in sorted(self.pieces, key=lambda piece: piece.count))
        gaps = squared_distances(self.runs.features[False][few], self.runs.features[False][many])
        nearest = np.argsort(gaps.min(axis=1))[: (len(few) + 1) // 2]
        pairs = few[nearest], many[gaps.argmin(axis=1)[nearest]]
        between = {logs: (z[pairs[0]] + z[pairs[1]]) / 2 for logs, z in self.runs.features.items()}
        (first, first_std), (second, second_std) = (p.likeliest.mean_and_std(between) for p in self.pieces)
        return bool(np.median(np.abs(first - second) / np.hypot(first_std, second_std)) > _CLEARLY)

    @property
    def total_cost(self) -> float:
        return self.cost + (self.classifier.cost if self.sense == JUMP else 0.0)

    @cached_property
    def fit(self) -> Array:
        """The log odds of each piece for each run, by Student's t with 8 degrees of freedom."""
        stds = np.array([piece.predictions[1] for piece in self.pieces])
        return -np.log(stds) - 4.5 * np.log1p(self._scores**2 / 8) - np.maximum(self._log_hidden, -6)

    def _neighbours(self) -> Iterator[Array]:
        """Other labels, the boldest change first."""
        fit, labels, everyone = self.fit, self.places, np.arange(len(self.labels))
        gains = fit.max(axis=0) - fit[labels, everyone]
        movers = np.argsort(-gains)[: (gains > _LEAST_GAIN).sum()]
        groups = [movers, movers[: len(movers) // 3], *movers[:2, None]]
        for group in {group.tobytes(): group for group in groups if len(group)}.values():
            yield np.where(np.isin(everyone, group), fit.argmax(axis=0), labels)
        if not self.sense:
            return
        if len(self.pieces) > 2:  # dissolve a piece
            smallest = int(np.argmin([piece.count for piece in self.pieces]))
            rest = np.where(np.arange(len(fit))[:, None] == smallest, -np.inf, fit)
            yield np.where(labels == smallest, rest.argmax(axis=0), labels)
        if len(self.pieces) < _MOST_PIECES:  # start one, from the run that fits worst or from the newest
            for stray in {int(np.argmax(self.sense * self._scores[labels, everyone])), everyone[-1]}:
                yield np.where(everyone == stray, len(self.pieces), labels)

    def polished(self) -> "Partition":
        current = self
        for _ in range(_MOST_MOVES):
            trials = (Partition(self.runs, self.sense, labels) for labels in current._neighbours())
            if (
                better := next((trial for trial in trials if trial.cost < current.cost - _LEAST_GAIN), None)
            ) is None:
                break
            current = better
        return current


def extended(runs: Runs, sense: int, labels: Array) -> Partition:
    """The partition once the runs without a label have joined it."""
    known = Partition(runs, sense, labels)
    return Partition(runs, sense, np.where(labels < 0, known.fit.argmax(axis=0), known.places)).polished()


def suggestions(runs: Runs, rng: Rng) -> list[Partition]:
    """A few promising partitions of each kind, polished."""
    n, d = len(runs.t), runs.dimension
    counts = range(2, min(max(n // (d + 2), 2), _MOST_PIECES - 2) + 1)
    kinks = [
        Partition(runs, sense, labels)
        for sense in (LEAST, GREATEST)
        for count in counts
        for labels in _by_planes(runs, sense, _cells(runs, count, rng), count)
    ]
    starts = np.vstack([_cells(runs, 2, rng), _at_gaps(runs)])
    jumps = [
        Partition(runs, JUMP, labels) for labels in (*_by_planes(runs, JUMP, starts, 2), *_at_gaps(runs))
    ]
    return [
        partition.polished()
        for group, count in ((kinks, _POLISHED), (jumps, 1))
        for partition in sorted(group, key=lambda partition: partition.cost)[:count]
    ]


def _design(runs: Runs) -> Array:
    return np.c_[np.ones(len(runs.t)), runs.features[False]]


def _cells(runs: Runs, count: int, rng: Rng) -> Array:
    """Rows of labels: the nearest of `count` random runs."""
    distances = squared_distances(runs.features[False], runs.features[False])
    return distances[rng.random((_STARTS, len(runs.t))).argsort(axis=1)[:, :count]].argmin(axis=1)


def _at_gaps(runs: Runs) -> Array:
    """Rows of labels that part the outputs, or what a plane leaves of them, where they lie far apart."""
    design = _design(runs)
    rows = []
    for values in (runs.t, runs.t - design @ np.linalg.lstsq(design, runs.t)[0]):
        ordered = np.sort(values)
        rows += [values > ordered[gap] for gap in np.argsort(-np.diff(ordered))[:2]]
    return np.array(rows, dtype=int)


def _by_planes(runs: Runs, sense: int, labels: Array, count: int) -> Array:
    """The two best rows of labels after fitting planes and labelling in turn (Magnani and Boyd, 2009)."""
    design = _design(runs)
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    ridge = 1e-4 * np.eye(design.shape[1])
    for _ in range(8):
        members = (labels[:, None] == np.arange(count)[:, None]).astype(float)
        normal = (members @ products).reshape(len(labels), count, *ridge.shape) + ridge
        gaps = np.linalg.solve(normal, ((members * runs.t) @ design)[..., None])[..., 0] @ design.T - runs.t
        order = np.where(members.any(axis=2, keepdims=True), sense * gaps if sense else np.abs(gaps), np.inf)
        labels = order.argmin(axis=1)
    misfit = np.abs(order.min(axis=1)).sum(axis=1)
    return labels[np.unique(misfit.round(9), return_index=True)[1][:2]]
