"""A response with kinks or a jump, as smooth pieces.

The least of several modes of failure, or a snap-through, costs one Gaussian process a hundred runs or more.
Each piece alone needs a handful.
"""

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array
from surrel.surrogates.base import Surrogate, in_chunks, reach
from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.piecewise.constrained_gp import ConstrainedGP, Features
from surrel.surrogates.piecewise.partition import LEAST, Partition
from surrel.surrogates.warp import Warp

# How many times the single process's band a hidden piece may reach.
_LEEWAY = 1.5
# Within so many half bands of a jump, its place is more in doubt than either side.
_NEAR_THE_JUMP = 1.25


def features(process: GaussianProcess, x: Array) -> Features:
    return {logs: z / np.sqrt(x.shape[1]) for logs, z in process.standardised(x).items()}


class Piecewise(Surrogate):
    """A constrained process for each piece of a partition of the runs that `process` was fitted to."""

    def __init__(self, process: GaussianProcess, partition: Partition) -> None:
        self.process, self.partition, self.modes = process, partition, len(partition.pieces)
        self.warp_, self.noise_ = Warp.around(process.y_train_, process.anchor), 0.0
        self.posteriors = [piece.cautious(partition.sense) for piece in partition.pieces]
        self.labels = dict(zip(map(bytes, process.x_train_), partition.labels, strict=True))
        held_out = sum(piece.own * piece.predictions[0] for piece in partition.pieces)
        self._record_loo(process.y_train_, partition.runs.t - held_out)

    def _joined(self, means: Array, at: Features) -> Array:
        raise NotImplementedError

    def _joined_band(self, x: Array) -> Array:
        raise NotImplementedError

    def _lead(self, index: int, at: Features) -> Array:
        """By how many half bands this piece is the one in force."""
        raise NotImplementedError

    def most_in_doubt(self, x: Array) -> Array:
        """The piece most in doubt at each point; `modes` stands for the place of a jump."""
        raise NotImplementedError

    def _posterior(self, index: int) -> ConstrainedGP:
        return self.posteriors[index]

    def _bands(self, at: Features) -> Array:
        """The low end, middle and high end of every piece."""
        means, stds = np.swapaxes([posterior.mean_and_std(at) for posterior in self.posteriors], 0, 1)
        half = reach(np.array([piece.freedom for piece in self.partition.pieces]))[:, None] * stds
        return np.array([means - half, means, means + half])

    def latent(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        def evaluate(chunk: Array) -> tuple[Array, float]:
            at = features(self.process, chunk)
            return self._joined(np.array([posterior.mean(at) for posterior in self.posteriors]), at), 0.0

        assert not with_std, "The error is not normal; ask for the band."
        mean, std = in_chunks(evaluate, x, len(self.labels))
        return mean, std

    def band(self, x: Array, scale: float = 1.0, noise: float = 0.0) -> Array:
        band = in_chunks(self._joined_band, x, len(self.labels), outputs=3)
        return self.warp_.inverse(band[1] + scale * np.hypot(band - band[1], 2 * noise) * [[-1], [0], [1]])

    def error_covariance(self, x: Array) -> Array:
        """That of the piece most in doubt at each point. Different pieces err independently."""
        pieces, covariance = self.most_in_doubt(x), np.zeros((len(x), len(x)))
        for index in np.unique(pieces):
            rows = np.flatnonzero(pieces == index)
            covariance[rows[:, None], rows] = self._posterior(index).covariance(
                features(self.process, x[rows])
            )
        return covariance

    @property
    def underdetermined(self) -> list[int]:
        """The pieces with too few runs to check a plane, if there are others."""
        if self.modes == 1:
            return []
        needed = self.partition.runs.dimension + 2
        return [index for index, piece in enumerate(self.partition.pieces) if piece.count < needed]

    def information(self, index: int, x: Array) -> Array:
        """What a run would tell of one piece: its doubt there, if it is surely the piece in force."""
        at = features(self.process, x)
        return self.posteriors[index].mean_and_std(at)[1] * ndtr(2 * self._lead(index, at)) ** 4


class Kinked(Piecewise):
    """The least or the greatest of the pieces."""

    @property
    def kernel_(self) -> str:
        which = "least" if self.partition.sense == LEAST else "greatest"
        return (
            f"the {which} of {self.modes} smooth pieces" if self.modes > 1 else "one smooth piece, in steps"
        )

    def _joined(self, means: Array, at: Features) -> Array:
        return means.min(axis=0) if self.partition.sense == LEAST else means.max(axis=0)

    def _joined_band(self, x: Array) -> Array:
        sense = self.partition.sense
        return sense * self._as_least(x).min(axis=1)[::sense]

    def _as_least(self, x: Array) -> Array:
        """The pieces' bands, turned over if the greatest is in force.

        A normal band cannot rule a hidden piece out even right beside a run that it did not disturb. So it
        may not go far beyond what the single process allows.
        """
        sense, process = self.partition.sense, self.process
        low, mid, _ = bands = sense * self._bands(features(process, x))[::sense]
        hidden = (mid > mid.min(axis=0)) & (low < np.take_along_axis(low, mid.argmin(axis=0)[None], 0))
        if (rows := hidden.any(axis=0)).any():
            mean, std = process.latent(x[rows], True)
            farthest = process.warp_.inverse(mean - sense * _LEEWAY * reach(process.freedom_) * std)
            limit = np.minimum(sense * self.warp_.scaled(farthest), mid[:, rows])
            low[:, rows] = np.where(hidden[:, rows], np.maximum(low[:, rows], limit), low[:, rows])
        return bands

    def _lead(self, index: int, at: Features) -> Array:
        _, mid, high = self._bands(at)
        leads = self.partition.sense * (mid - mid[index]) / np.hypot(high - mid, (high - mid)[index])
        return np.delete(leads, index, axis=0).min(axis=0)

    def most_in_doubt(self, x: Array) -> Array:
        return self._as_least(x)[0].argmin(axis=0)


class Jumping(Piecewise):
    """The first piece where the classifier is positive, else the second; a ramp where that is in doubt."""

    kernel_ = "a jump between 2 smooth pieces"

    @property
    def _anchor(self) -> Array | float:
        return np.inf if self.process.anchor is None else self.warp_.scaled(np.array(self.process.anchor))

    def _lead(self, index: int, at: Features) -> Array:
        return (1 - 2 * index) * self.partition.classifier.score(at) / reach(len(self.labels))

    def _straddles(self, values: Array) -> Array:
        return (values[0] > self._anchor) != (values[1] > self._anchor)

    def _ramp(self, values: Array, lead: Array) -> Array:
        """It passes the anchor just where the jump is likeliest, and so leaves pf as it is."""
        middle = np.where(self._straddles(values), self._anchor, values.mean(axis=0))
        return middle + np.minimum(np.abs(lead), 1) * (np.where(lead > 0, values[0], values[1]) - middle)

    def _joined(self, means: Array, at: Features) -> Array:
        return self._ramp(means, self._lead(0, at))

    def _joined_band(self, x: Array) -> Array:
        at = features(self.process, x)
        (low, mid, high), lead = self._bands(at), self._lead(0, at)
        middle, leads = self._ramp(mid, lead), lead + np.array([[-1], [0], [1]])
        lowest, highest = self._ramp(low, leads).min(axis=0), self._ramp(high, leads).max(axis=0)
        return np.array([np.minimum(lowest, middle), middle, np.maximum(highest, middle)])

    def most_in_doubt(self, x: Array) -> Array:
        at = features(self.process, x)
        lead = self._lead(0, at)
        matters = self._straddles(self._bands(at)[1]) | (self.process.anchor is None)
        return np.where(matters & (np.abs(lead) < _NEAR_THE_JUMP), self.modes, lead <= 0)

    def _posterior(self, index: int) -> ConstrainedGP:
        return [*self.posteriors, self.partition.classifier.posterior][index]
