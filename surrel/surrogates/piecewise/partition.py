"""Which runs lie on the same smooth piece.

Planes fitted from many starts suggest how to part the runs, or to split a piece. Runs then move to the piece
that predicts them best, for as long as that makes all the runs likelier.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from surrel.arrays import Array, Rng, squared_distances
from surrel.surrogates.base import LOG_PEAK, log_density_of_miss
from surrel.surrogates.piecewise.discontinuity import DiscontinuityClassifier
from surrel.surrogates.piecewise.pieces import PLAUSIBLE, Piece, Runs

LEAST, GREATEST, JUMP = 1, -1, 0
"""How pieces combine. It is also the side of a run's output on which the other pieces lie."""

# More pieces than this would leave each too few of the runs that a user can afford.
_MOST_PIECES = 8
# Random starts for each number of planes. As many steps then fit them.
_STARTS = 12
# In logarithms. A jump that is taken for a kink soon shows; a kink taken for a jump wastes dozens of runs.
_ODDS_AGAINST_A_JUMP = 6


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
        return np.array([piece.predictions[0] for piece in self.pieces])

    @cached_property
    def _log_hidden(self) -> Array:
        """The log probability that a piece stays out of each run's way, with the tail of a miss."""
        scores = self.sense * self._scores
        return log_ndtr(scores.clip(0)) + log_density_of_miss(scores.clip(None, 0)) - LOG_PEAK

    @cached_property
    def cost(self) -> float:
        """Minus the log likelihood, but for the cost of a jump's place."""
        cost = sum(piece.cost for piece in self.pieces) + PLAUSIBLE * (len(self.pieces) - 1)
        if self.sense:
            # Inequalities that hold are so alike that about as many count as fix a plane. All broken ones do.
            hidden = np.sort(np.where([piece.own for piece in self.pieces], 0, self._log_hidden), axis=1)
            first, rest = np.split(hidden, [self.runs.dimension + 2], axis=1)
            cost -= first.sum() + np.minimum(rest + np.log(2), 0).sum()
        return float(cost)

    @cached_property
    def classifier(self) -> DiscontinuityClassifier:
        return DiscontinuityClassifier(self.pieces[0], max(self.pieces, key=lambda piece: piece.count))

    @property
    def is_jump(self) -> bool:
        return self.sense == JUMP and len(self.pieces) > 1

    @property
    def total_cost(self) -> float:
        return self.cost + (self.classifier.cost + _ODDS_AGAINST_A_JUMP if self.is_jump else 0.0)

    @cached_property
    def fit(self) -> Array:
        """The log odds of each piece for each run."""
        stds = np.array([piece.predictions[1] for piece in self.pieces])
        return log_density_of_miss(self._scores, stds) - self._log_hidden

    def relabelled(self, labels: Array) -> "Partition":
        return Partition(self.runs, self.sense, labels)

    def _moves(self) -> Iterator[Array]:
        """Other labels, the boldest change first."""
        fit, labels, everyone = self.fit, self.places, np.arange(len(self.labels))
        gains = fit.max(axis=0) - fit[labels, everyone]
        movers = np.argsort(-gains)[: np.count_nonzero(gains)]
        groups = [movers, movers[: len(movers) // 3], *movers[:2, None]]
        for group in {group.tobytes(): group for group in groups if len(group)}.values():
            yield np.where(np.isin(everyone, group), fit.argmax(axis=0), labels)
        if self.sense and len(self.pieces) < _MOST_PIECES:  # start a piece, from the run that fits worst
            stray = np.argmax(self.sense * self._scores[labels, everyone])
            yield np.where(everyone == stray, len(self.pieces), labels)

    def _rearrangements(self, rng: Rng) -> Iterator[Array]:
        """Labels with a piece dissolved among the others, or split in two."""
        labels, count = self.places, len(self.pieces)
        for place in np.argsort([piece.count for piece in self.pieces])[: 2 * (count > 1)]:
            rest = np.where(np.arange(count)[:, None] == place, -np.inf, self.fit)
            yield np.where(labels == place, rest.argmax(axis=0), labels)
        for place, piece in enumerate(self.pieces):
            if piece.count > self.runs.dimension + 2 and count < (_MOST_PIECES if self.sense else 2):
                splits = np.tile(labels, (2, 1))
                splits[:, piece.own] = np.where(_by_planes(piece, self.sense, 2, rng), count, place)
                yield min(splits, key=lambda split: self.relabelled(split).cost)

    def _improved(self, trials: Callable[["Partition"], Iterator["Partition"]]) -> "Partition":
        better = next((trial for trial in trials(self) if trial.cost < self.cost - 0.1), None)
        return better._improved(trials) if better else self

    def polished(self) -> "Partition":
        return self._improved(lambda own: map(own.relabelled, own._moves()))

    def rearranged(self, rng: Rng) -> "Partition":
        return self.polished()._improved(
            lambda own: (own.relabelled(r).polished() for r in own._rearrangements(rng))
        )

    def extended(self) -> "Partition":
        """Once the runs without a label have joined it."""
        return self.relabelled(np.where(self.labels < 0, self.fit.argmax(axis=0), self.places)).polished()


def likeliest_kinks(whole: Partition, rng: Rng) -> Partition:
    """Of those that planes suggest, and of runs that stand apart, which may be the first of another piece."""
    runs, (piece,) = whole.runs, whole.pieces
    counts = range(2, min(len(runs.t) // (runs.dimension + 2) + 3, _MOST_PIECES))
    senses, apart = (LEAST, GREATEST), likeliest_jump(whole, rng).labels
    kinks = [Partition(runs, s, _by_planes(piece, s, count, rng)[0]) for s in senses for count in counts]
    starts = (
        [each.polished() for each in sorted(kinks, key=_cost)[:2]],
        [Partition(runs, s, apart) for s in senses],
    )
    return min((min(each, key=_cost).rearranged(rng) for each in starts), key=_cost)


def likeliest_jump(whole: Partition, rng: Rng) -> Partition:
    starts = *at_gaps(whole.runs), *_by_planes(whole.pieces[0], JUMP, 2, rng)
    return min((Partition(whole.runs, JUMP, labels) for labels in starts), key=_cost).polished()


def _cost(partition: Partition) -> float:
    return partition.cost


def at_gaps(runs: Runs) -> list[Array]:
    """Labels that part the outputs, or what a plane leaves of them, where they lie far apart."""
    matrix = np.c_[np.ones(len(runs.t)), runs.features[False]]
    rows = []
    for values in (np.arcsinh(runs.t), runs.t - matrix @ np.linalg.lstsq(matrix, runs.t)[0]):
        ordered = np.sort(values)
        rows += [(values > ordered[gap]).astype(int) for gap in np.argsort(-np.diff(ordered))[:2]]
    return rows


def _by_planes(piece: Piece, sense: int, count: int, rng: Rng) -> Array:
    """Two rows of labels for its runs, from fitting planes and labelling in turn (Magnani and Boyd, 2009)."""
    z, w = piece.runs.features[piece.logs][piece.own], piece.warp.forward(piece.runs.t[piece.own])
    seeds = rng.random((_STARTS, len(z))).argsort(axis=1)[:, :count]
    labels = squared_distances(z, z)[seeds].argmin(axis=1)
    matrix = np.c_[np.ones(len(z)), z]
    products = (matrix[:, :, None] * matrix[:, None]).reshape(len(matrix), -1)
    ridge = 1e-3 * np.eye(matrix.shape[1])
    for _ in range(_STARTS):
        members = (labels[:, None] == np.arange(count)[:, None]).astype(float)
        normal = (members @ products).reshape(len(labels), count, *ridge.shape) + ridge
        gaps = np.linalg.solve(normal, ((members * w) @ matrix)[..., None])[..., 0] @ matrix.T - w
        order = np.where(members.any(axis=2, keepdims=True), sense * gaps if sense else np.abs(gaps), np.inf)
        labels = order.argmin(axis=1)
    return labels[np.argsort(np.abs(order.min(axis=1)).sum(axis=1))[:2]]
