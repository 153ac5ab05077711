"""A piece: some of the runs, explained by one of a short list of priors, from a plane to a curved surface.

A piece may have a single run, and a search fits hundreds of pieces. So the priors are proper, and they are
compared on a grid instead of being optimised. Each piece has its own size and its own warp, as the modes of
failure may be checked in different units.
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import gammaln, stdtrit

from surrel.arrays import Array
from surrel.surrogates.piecewise.constrained_gp import ConstrainedGP, Features, Prior
from surrel.surrogates.warp import Warp

# From an exact plane to a surface in which the plane no longer shows.
_CURVATURES = 10.0 ** np.array([-8, -5, -3.5, -2.5, -1.5, 0])
# A warp is a logarithm, whose pole lies so many typical outputs beyond all runs, on either side.
_POLES = np.geomspace(0.03, 30, 14)
# The prior of a piece's variance is worth so many runs: few enough to allow any unit.
_PRIOR_RUNS = 2
# Of the priors that explain the runs to within these log odds, the most curved is the one to trust.
PLAUSIBLE = 2.0
# A run that the others predict so many times worse than usual fixes a slope by itself. Any stray run would
# fit there, so the piece leaves it out, and stays in doubt until a second run agrees.
_UNVOUCHED = 30


class Runs:
    """Features, outputs `t` in units of a typical one, and their step if rounded, with the pieces so far."""

    def __init__(self, features: Features, t: Array, step: float = 0.0) -> None:
        self.features, self.t, self.step = features, t, step
        self.dimension, self.noise = features[False].shape[1], step**2 / 12
        self.priors = [Prior(*values) for values in product(features, _CURVATURES)]
        self.covariances = np.array([self.covariance(prior, self.noise) for prior in self.priors])
        bends = np.r_[0, -1 / (t.max(initial=0) + _POLES), -1 / (t.min(initial=0) - _POLES)]
        self.warps = [
            Warp(0.0, 1.0, bend) for bend in bends[(np.outer(t, bends) - step * abs(bends) > -1).all(axis=0)]
        ]
        self.warped = np.column_stack([warp.forward(t) for warp in self.warps])
        self.log_stretches = np.log1p(np.outer(t, [warp.bend for warp in self.warps]))
        self._pieces: dict[bytes, Piece] = {}

    def covariance(self, prior: Prior, noise: float = 0.0) -> Array:
        z = self.features[prior.logs]
        return prior.covariance(z, z) + np.diag(noise + prior.nugget(z))

    def at(self, rows: Array) -> Features:
        return {logs: z[rows] for logs, z in self.features.items()}

    def piece(self, own: Array) -> "Piece":
        if (key := own.tobytes()) not in self._pieces:
            self._pieces[key] = Piece(self, own)
        return self._pieces[key]


class Piece:
    """The runs marked `own`. `cost` is minus their log likelihood, over all priors and warps."""

    def __init__(self, runs: Runs, own: Array) -> None:
        self.runs, self.own, self.count = runs, own, int(own.sum())
        rows, w, m = np.flatnonzero(own), runs.warped[own], self.count
        size = np.abs(w).max() or 1.0
        # With the outputs as further rows and columns, one factorisation also gives their whitened values.
        bordered = np.tile(1e30 * np.eye(m + len(runs.warps)), (len(runs.priors), 1, 1))
        bordered[:, :m, :m], bordered[:, m:, :m] = runs.covariances[:, rows[:, None], rows], w.T / size
        factors = np.linalg.cholesky(bordered)
        freedom = _PRIOR_RUNS + m
        squares = _PRIOR_RUNS + size**2 * np.square(factors[:, m:, :m]).sum(axis=2)
        self._variances = squares / freedom
        self._costs = (
            np.log(factors.diagonal(axis1=1, axis2=2)[:, :m]).sum(axis=1, keepdims=True)
            + (freedom * np.log(np.pi * squares) - _PRIOR_RUNS * np.log(np.pi * _PRIOR_RUNS)) / 2
            + (gammaln(_PRIOR_RUNS / 2) - gammaln(freedom / 2))
            + runs.log_stretches[own].sum(axis=0)
        )
        self._costs[:, 1:] += np.log(len(runs.warps))  # no warp is as likely as all the others together
        least = self._costs.min()
        self.cost = float(least - np.log(np.exp(least - self._costs).sum() / (2 * len(runs.priors))))
        self._prior, self._warp = map(int, np.unravel_index(self._costs.argmin(), self._costs.shape))
        self.warp, self.logs = runs.warps[self._warp], runs.priors[self._prior].logs

    def _posterior(self, index: int, rows: Array, noise: float) -> ConstrainedGP:
        prior, runs = self.runs.priors[index], self.runs
        z, w = runs.features[prior.logs][rows], runs.warped[rows, self._warp]
        return ConstrainedGP(prior, z, w, np.full(len(w), noise), self._variances[index, self._warp])

    @cached_property
    def predictions(self) -> tuple[Array, Array]:
        """From its other runs: by how many standard deviations it passes above each run, and their size."""
        posterior, runs = self._posterior(self._prior, self.own, self.runs.noise), self.runs
        mean, std = posterior.mean_and_std(runs.features)
        std = np.sqrt(std**2 + posterior.variance * runs.noise)
        precision = np.square(posterior.whiten).sum(axis=0)
        mean[self.own] = posterior.values - posterior.alpha / precision
        std[self.own] = np.sqrt(posterior.variance / precision)
        return (mean - runs.warped[:, self._warp]) / std, std * np.exp(runs.log_stretches[:, self._warp])

    def cautious(self, sense: int) -> ConstrainedGP:
        """The process to predict with. At the other runs it lies above (+1) or below (−1) their outputs."""
        runs, costs = self.runs, self._costs[:, self._warp]
        index = max(
            k
            for k, prior in enumerate(runs.priors)
            if prior.logs == self.logs and costs[k] < costs.min() + PLAUSIBLE
        )
        stds = self.predictions[1] / np.exp(runs.log_stretches[:, self._warp])
        vouched_for = self.own & (stds < _UNVOUCHED * np.median(stds[self.own]))
        # A rounded output bounds the piece from both sides, which says more than its value does.
        posterior = self._posterior(index, vouched_for, (runs.step * self.count) ** 2)
        # The curvature is known only from the runs that a plane leaves spare.
        posterior.variance *= (stdtrit(max(self.count - runs.dimension - 1, 2), 0.975) / 2) ** 2
        is_bound = [np.where(vouched_for, runs.step > 0, sense == side) for side in (-1, 1)]
        turns, rows = np.nonzero(is_bound)
        sides = 2 * turns - 1
        return posterior.bounded(
            runs.at(rows), self.warp.forward(runs.t[rows] - sides * runs.step / 2), sides
        )
