"""A response with kinks or a jump, as smooth pieces.

The least of several modes of failure, or a snap-through, costs one Gaussian process a hundred runs or more.
Each piece alone needs little more than a plane does.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from surrel import limits
from surrel.arrays import Array
from surrel.surrogates.base import BAND, Surrogate, in_chunks, log_density_of_miss, standard_scores
from surrel.surrogates.piecewise.constrained_gp import ConstrainedGP, Features
from surrel.surrogates.piecewise.partition import (
    JUMP,
    LEAST,
    Partition,
    at_gaps,
    likeliest_jump,
    likeliest_kinks,
)
from surrel.surrogates.piecewise.pieces import Runs
from surrel.surrogates.scaling import Domain
from surrel.surrogates.warp import Warp

# Within so many standard deviations of a jump, its place is more in doubt than either side.
_NEAR_THE_JUMP = 3
# In logarithms. Pieces take a rounded output for two bounds, which halves the runs, so they win a near tie.
_ODDS_IF_ROUNDED = 8


def features(domain: Domain, x: Array) -> Features:
    return {logs: scaling(x) / np.sqrt(x.shape[1]) for logs, scaling in domain.scalings.items()}


class Piecewise(Surrogate):
    """The unfitted form, with kinks or with a jump. `step` is that to which the outputs were rounded."""

    def __init__(self, domain: Domain, step: float, jumps: bool) -> None:
        self.domain, self.step, self.jumps = domain, step, jumps

    def fit_from(self, earlier: "Joined | None", x: Array, y: Array, search: bool) -> "Joined | None":
        first = y[: x.shape[1] + 2]  # these are spread over the inputs, and tell what is typical
        centre = float(np.median(first)) if self.domain.anchor is None else self.domain.anchor
        unit = Warp(
            centre, float(np.quantile(np.abs(first - centre), 0.5, method="lower") or np.ptp(y)) or 1.0
        )
        t = np.clip(unit.scaled(y), -1e100, 1e100)
        runs = Runs(features(self.domain, x), t, self.step / unit.half_range)
        whole, rng = Partition(runs, LEAST, np.zeros(len(y), dtype=int)), np.random.default_rng(len(y))
        found = []
        if earlier:
            labels = np.r_[earlier.partition.labels, np.full(len(y) - len(earlier.partition.labels), -1)]
            found = [Partition(runs, earlier.partition.sense, labels).extended()]
        if search and len(y) <= limits.SEARCHED_RUNS:
            fresh = (likeliest_jump if self.jumps else likeliest_kinks)(whole, rng)
            found = [whole, fresh, *(known.rearranged(rng) for known in found)]
        # Runs that leave a gap at the limit state have found the jump, however rough its sides; unless
        # another parting makes each run e times as likely.
        if self.jumps and found and np.array_equal(at_gaps(runs)[0], t > 0):
            by_sign = Partition(runs, JUMP, (t > 0).astype(int))
            found = [by_sign, *(each for each in found if each.cost < by_sign.cost - len(y))]
        partition = min(found, key=lambda each: each.cost, default=None)
        if not partition or (search and len(partition.pieces) == 1 and (self.jumps or not self.step)):
            return None
        if len(partition.pieces) == 1:  # new runs can dissolve a jump
            partition = whole
        return (Jumping if partition.is_jump else Kinked)(self.domain, unit, partition, y)


class Joined(Surrogate):
    """A constrained process for each piece of a partition."""

    def __init__(self, domain: Domain, unit: Warp, partition: Partition, y: Array) -> None:
        self.domain, self.warp_, self.partition, self.pieces = domain, unit, partition, partition.pieces
        self.log_evidence_ = -partition.total_cost - len(y) * np.log(unit.half_range)
        self.log_evidence_ += _ODDS_IF_ROUNDED * bool(partition.runs.step)
        self.noise_ = np.sqrt(partition.runs.noise)
        self.posteriors = [piece.cautious(partition.sense) for piece in self.pieces]
        self._record_loo(
            y, -np.sum([np.where(p.own, np.prod(p.predictions, axis=0), 0) for p in self.pieces], axis=0)
        )

    def _in_doubt(self, at: Features) -> Array:
        """The place among `_processes` of the one whose error counts at each point."""
        raise NotImplementedError

    def _joined_band(self, at: Features, scale: float, noise: float) -> Array:
        raise NotImplementedError

    @property
    def _processes(self) -> list[ConstrainedGP]:
        return self.posteriors

    def _means(self, at: Features) -> Array:
        return np.array(
            [p.warp.inverse(gp.mean(at)) for p, gp in zip(self.pieces, self.posteriors, strict=True)]
        )

    def _band_of(self, index: int, at: Features, scale: float, noise: float) -> Array:
        mean, std = self.posteriors[index].mean_and_std(at)
        return self.pieces[index].warp.inverse(mean + scale * np.hypot(std, noise) * BAND)

    def value(self, x: Array) -> Array:
        return self.band(x)[1]

    def band(self, x: Array, scale: float = 1.0, noise: float = 0.0) -> Array:
        def evaluate(chunk: Array) -> Array:
            return self._joined_band(features(self.domain, chunk), scale, noise)

        return self.warp_.inverse(in_chunks(evaluate, x, len(self.partition.labels), outputs=3))

    def _log_in_force(self, at: Features, scores: Array) -> Array:
        """The log chance of each piece, for runs that lie so many standard deviations above each."""
        hidden = log_ndtr((-self.partition.sense * scores).clip(-_NEAR_THE_JUMP))
        return hidden.sum(axis=0) - hidden

    def log_density(self, x: Array, y: Array) -> Array:
        at = features(self.domain, x)
        bands = [self._band_of(index, at, 1.0, self.noise_) for index in range(len(self.pieces))]
        band = self.warp_.inverse(np.swapaxes(bands, 0, 1))
        scores = standard_scores(y, band)
        on_each = log_density_of_miss(scores, (band[2] - band[0]) / 4)
        return logsumexp(on_each + self._log_in_force(at, scores), axis=0)

    def error_covariance(self, x: Array) -> Array:
        """Different pieces err independently."""
        places, covariance = self._in_doubt(features(self.domain, x)), np.zeros((len(x), len(x)))
        for index in np.unique(places):
            rows = np.flatnonzero(places == index)
            covariance[rows[:, None], rows] = self._processes[index].covariance(
                features(self.domain, x[rows])
            )
        return covariance


class Kinked(Joined):
    """The least or the greatest of the pieces, with the error of the one that is in force."""

    def __init__(self, domain: Domain, unit: Warp, partition: Partition, y: Array) -> None:
        super().__init__(domain, unit, partition, y)
        which, count = "least" if partition.sense == LEAST else "greatest", len(self.pieces)
        self.kernel_ = f"the {which} of {count} smooth pieces" if count > 1 else "one smooth piece"

    def _bands(self, at: Features, scale: float, noise: float) -> Array:
        """Low ends, middles and high ends, a row for each piece; turned over if the greatest is in force."""
        sense = self.partition.sense
        bands = [self._band_of(k, at, scale, noise)[::sense] for k in range(len(self.pieces))]
        low, mid, high = sense * np.swapaxes(bands, 0, 1)
        # Heavy tails allow for a discovery. Where a known piece is hidden, every run nearby has denied one.
        # So beyond its band, its distance from 0 is squared, which gives it about the tail of a normal miss.
        is_clear = (mid > mid.min(axis=0)) & (low > 0)
        low[is_clear] = mid[is_clear] - (mid - low)[is_clear] ** 2 / mid[is_clear]
        return np.array([low, mid, high])

    def _in_doubt(self, at: Features) -> Array:
        low, mid, _ = self._bands(at, 1.0, 0.0)
        with np.errstate(all="ignore"):
            return np.where(mid.min(axis=0) > 0, np.argmax((mid - low) / mid, axis=0), mid.argmin(axis=0))

    def at_a_jump(self, x: Array) -> Array:
        at = features(self.domain, x)
        return self._in_doubt(at) != np.argmin(self.partition.sense * self._means(at), axis=0)

    def value(self, x: Array) -> Array:
        def evaluate(chunk: Array) -> list[Array]:
            means = self._means(features(self.domain, chunk))
            return [means.min(axis=0) if self.partition.sense == LEAST else means.max(axis=0)]

        return self.warp_.inverse(in_chunks(evaluate, x, len(self.partition.labels), outputs=1)[0])

    def _joined_band(self, at: Features, scale: float, noise: float) -> Array:
        sense, (low, mid, high) = self.partition.sense, self._bands(at, scale, noise)
        # The band reaches as far towards 0 as gives the chance of the piece that is likeliest to cross it.
        middle, least = mid.min(axis=0), low.min(axis=0)
        with np.errstate(all="ignore"):
            reach = np.where(middle > 0, middle * np.max((mid - low) / mid, axis=0), middle - least)
        return sense * np.array([middle - reach, middle, high.min(axis=0)])[::sense]


class Jumping(Joined):
    """The first piece where the classifier is positive, else the second; a ramp where that is in doubt."""

    kernel_ = "a jump between 2 smooth pieces"

    @property
    def _processes(self) -> list[ConstrainedGP]:
        return [*self.posteriors, self.partition.classifier.posterior]

    def _straddles(self, values: Array) -> Array:
        return ((values[0] > 0) != (values[1] > 0)) & (self.domain.anchor is not None)

    def _ramp(self, values: Array, score: Array) -> Array:
        """It passes the anchor just where the jump is likeliest, and so leaves pf as it is."""
        first, second = values
        gentlest = np.abs(values).min(axis=0) * np.sign(np.where(score > 0, first, second))
        share = np.minimum(np.abs(score) / _NEAR_THE_JUMP, 1)
        between = (first + second + np.sign(score) * share * (first - second)) / 2
        return np.where(
            self._straddles(values) & (share < 1),
            share * gentlest,
            np.where(share < 1, between, np.where(score > 0, first, second)),
        )

    def _joined_band(self, at: Features, scale: float, noise: float) -> Array:
        low, mid, high = np.swapaxes([self._band_of(index, at, scale, noise) for index in (0, 1)], 0, 1)
        score = self.partition.classifier.score(at)
        middle, scores = self._ramp(mid, score), score + scale * BAND
        lowest, highest = self._ramp(low, scores).min(axis=0), self._ramp(high, scores).max(axis=0)
        return np.array([np.minimum(lowest, middle), middle, np.maximum(highest, middle)])

    def _in_doubt(self, at: Features) -> Array:
        score = self.partition.classifier.score(at)
        matters = self._straddles(self._means(at)) | (self.domain.anchor is None)
        return np.where(matters & (np.abs(score) < _NEAR_THE_JUMP), 2, score <= 0)

    def at_a_jump(self, x: Array) -> Array:
        return np.abs(self.partition.classifier.score(features(self.domain, x))) < _NEAR_THE_JUMP

    def _log_in_force(self, at: Features, scores: Array) -> Array:
        return log_ndtr(np.outer([1, -1], self.partition.classifier.score(at)).clip(-_NEAR_THE_JUMP))
