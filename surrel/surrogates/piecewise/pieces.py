"""A piece: some of the runs, explained by one of a short list of priors, from a plane to a curved surface.

A piece may have a single run, and a search fits hundreds of pieces. So the priors are proper, and they are
compared on a grid instead of being optimised.
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import gammaln

from surrel.arrays import Array
from surrel.surrogates.piecewise.constrained_gp import ConstrainedGP, Features, Prior

# The grid of priors. Its curvatures run from an exact plane to one in which the plane no longer shows.
_LENGTHS, _CURVATURES = (1.0, 2.5, 6.0), 10.0 ** np.array([-8, -5.5, -4, -2.5, -1.25, 0, 1.25])
# The prior of the process variance, for outputs in [−1, 1], is worth this many runs.
_PRIOR_RUNS, _PRIOR_VARIANCE = 3, 0.3
# A piece that needs this many times that variance has a jump of its own.
_NOT_SMOOTH = 100
# Of the priors that explain the runs to within these log odds, the most curved is the one to trust.
PLAUSIBLE = 2.0
# Inequalities from rounding may be missed by this share of a step, which keeps them from contradicting.
_STEP_SLACK = 0.03


class Piece:
    """The runs marked `own`, with the evidence for each prior."""

    def __init__(self, runs: "Runs", own: Array) -> None:
        self.runs, self.own, self.count = runs, own, int(own.sum())
        rows, t = np.flatnonzero(own), runs.t[own]
        # With the outputs as a last row and column, one factorisation also gives their whitened values.
        bordered = np.full((len(runs.priors), self.count + 1, self.count + 1), 1e30)
        bordered[:, :-1, :-1] = runs.covariances[:, rows[:, None], rows]
        bordered[:, -1, :-1] = bordered[:, :-1, -1] = t
        factors = np.linalg.cholesky(bordered)
        self.freedom = _PRIOR_RUNS + self.count
        squares = _PRIOR_RUNS * _PRIOR_VARIANCE + np.square(factors[:, -1, :-1]).sum(axis=1)
        self._variances = squares / self.freedom
        self._costs = (
            np.log(factors.diagonal(axis1=1, axis2=2)[:, :-1]).sum(axis=1)
            + 0.5 * self.freedom * np.log(np.pi * squares)
            - 0.5 * _PRIOR_RUNS * np.log(np.pi * _PRIOR_RUNS * _PRIOR_VARIANCE)
            + gammaln(_PRIOR_RUNS / 2)
            - gammaln(self.freedom / 2)
        )
        least = self._costs.min()
        self.cost = float(least - np.log(np.exp(least - self._costs).mean()))

    @property
    def is_smooth(self) -> bool:
        return bool(self._variances[self._costs.argmin()] < _NOT_SMOOTH * _PRIOR_VARIANCE)

    def _posterior(self, index: int, noise: float) -> ConstrainedGP:
        prior, runs = self.runs.priors[index], self.runs
        z = runs.features[prior.logs][self.own]
        return ConstrainedGP(prior, z, runs.t[self.own], np.full(self.count, noise), self._variances[index])

    @cached_property
    def likeliest(self) -> ConstrainedGP:
        return self._posterior(int(self._costs.argmin()), self.runs.noise)

    @cached_property
    def predictions(self) -> tuple[Array, Array]:
        """The mean and standard deviation at every run, from the piece's other runs."""
        posterior = self.likeliest
        mean, std = posterior.mean_and_std(self.runs.features)
        std = np.sqrt(std**2 + posterior.variance * self.runs.noise)
        precision = np.square(posterior.whiten).sum(axis=0)
        mean[self.own] = posterior.values - posterior.alpha / precision
        std[self.own] = np.sqrt(posterior.variance / precision)
        return mean, std

    def cautious(self, sense: int) -> ConstrainedGP:
        """The process to predict with. At the other runs it lies above (+1) or below (−1) their outputs."""
        priors, runs = self.runs.priors, self.runs
        best = priors[int(self._costs.argmin())]
        # A search over so many partitions will find a few runs that lie in one plane by chance. So
        # the least curvature falls a grade with each run beyond those that fix a plane.
        spare = self.count - runs.dimension - 1
        least = _CURVATURES[int(np.clip(5 - spare, 0, 4))]
        alike = [
            k for k, prior in enumerate(priors) if (prior.logs, prior.length) == (best.logs, best.length)
        ]
        index = max(
            k for k in alike if self._costs[k] < self._costs.min() + PLAUSIBLE or priors[k].curvature <= least
        )
        rows = np.flatnonzero(~self.own) if sense else np.zeros(0, dtype=int)
        sides, noise = np.full(len(rows), sense), runs.noise
        if runs.step:
            # A rounded output says more as two inequalities than as a value with noise.
            own, noise = np.flatnonzero(self.own), 12 * runs.noise
            rows, sides = np.r_[rows, own, own], np.r_[sides, np.ones(self.count), -np.ones(self.count)]
        posterior = self._posterior(index, noise)
        return posterior.bounded(
            runs.at(rows), runs.t[rows] - sides * runs.step / 2, sides, _STEP_SLACK * runs.step
        )


class Runs:
    """Features, outputs scaled to [−1, 1] and their step if rounded, with the pieces fitted so far."""

    def __init__(self, features: Features, t: Array, step: float = 0.0) -> None:
        self.features, self.t, self.step, self.noise = features, t, step, step**2 / 12 / _PRIOR_VARIANCE
        self.dimension = features[False].shape[1]
        self.priors = [Prior(*values) for values in product(features, _LENGTHS, _CURVATURES)]
        self.covariances = np.array([self.covariance(prior, self.noise) for prior in self.priors])
        self._pieces: dict[bytes, Piece] = {}

    def covariance(self, prior: Prior, noise: float = 0.0) -> Array:
        z = self.features[prior.logs]
        return prior.covariance(z, z) + (noise + prior.jitter) * np.eye(len(z))

    def at(self, rows: Array) -> Features:
        return {logs: z[rows] for logs, z in self.features.items()}

    def piece(self, own: Array) -> Piece:
        if (key := own.tobytes()) not in self._pieces:
            self._pieces[key] = Piece(self, own)
        return self._pieces[key]
