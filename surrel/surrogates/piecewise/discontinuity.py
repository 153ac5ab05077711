"""Where a jump lies: the zero of a smooth function of which the runs tell only the sign."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from surrel.arrays import Array
from surrel.surrogates.piecewise.constrained_gp import ConstrainedGP, Features, Prior
from surrel.surrogates.piecewise.expectation_propagation import expectation_propagation
from surrel.surrogates.piecewise.pieces import Piece, Runs

# Curvature and length, from a plane to a ragged border. Each is e times less likely than the one before.
_SHAPES = ((1e-3, 3.0), (0.02, 3.0), (0.3, 1.5), (30.0, 0.7))
# A structure often jumps where its response reaches some level. The border then follows the response's
# contours, to within about this angle. Knowing that saves a snap-through a third of its runs.
_ASKEW = 0.2


class DiscontinuityClassifier:
    """Positive at the runs of `piece` alone. `cost` is minus the log probability of so dividing them."""

    def __init__(self, piece: Piece, guide: Piece) -> None:
        runs, signs = piece.runs, 2.0 * piece.own - 1
        priors = [Prior(logs, *shape) for logs in runs.features for shape in _SHAPES]
        z = runs.features[guide.logs][guide.own]
        slope = np.linalg.lstsq(z - z.mean(axis=0), guide.warp.forward(runs.t[guide.own]))[0]
        slope *= np.sqrt(runs.dimension) / (np.linalg.norm(slope) or 1.0)
        trend = np.c_[slope, _ASKEW * np.eye(runs.dimension)]
        priors += [replace(prior, trend=trend) for prior in priors if prior.length == 3.0]
        fits = [expectation_propagation(runs.covariance(p), np.zeros(len(signs)), signs) for p in priors]
        costs = np.add([fit.cost for fit in fits], [_SHAPES.index((p.curvature, p.length)) for p in priors])
        self.cost = float(np.log(len(costs)) - logsumexp(-costs))
        prior, fit = priors[costs.argmin()], fits[costs.argmin()]
        kept, z = fit.precisions > 0, runs.features[prior.logs]
        rough = ConstrainedGP(prior, z[kept], fit.values[kept], 1 / fit.precisions[kept], 1.0)
        # Signs leave the function's size open. A normal posterior would take that for a chance of either sign
        # everywhere, so the size is first fixed at the surest run.
        mean, std = rough.mean_and_std(runs.features)
        surest = [np.argmax(signs * mean / std)]
        fixed = ConstrainedGP(prior, z[surest], mean[surest], np.zeros(1), 1.0)
        self.posterior = fixed.bounded(runs.features, np.zeros(len(z)), signs)
        self._discrete, self._cases, self._sides = _settled_cases(runs, signs)

    def score(self, at: Features) -> Array:
        """The function in standard deviations."""
        scores = np.divide(*self.posterior.mean_and_std(at))
        for case, side in zip(self._cases, self._sides, strict=True):
            scores[(at[False][:, self._discrete] == case).all(axis=1)] = side * np.inf
        return scores


def _settled_cases(runs: Runs, signs: Array) -> tuple[Array, Array, Array]:
    """If discrete inputs alone decide the side: their columns, their well-run combinations, and the sides.

    No run can fall between two values, so the border's place there would stay in doubt for a hundred runs.
    """
    z = runs.features[False]
    discrete = np.flatnonzero([2 * len(np.unique(column)) < len(z) for column in z.T])
    cases, own, counts = np.unique(z[:, discrete], axis=0, return_inverse=True, return_counts=True)
    sides = np.bincount(own.ravel(), signs) / counts
    settled = (counts > runs.dimension + 1) & (np.abs(sides) == 1).all()
    return discrete, cases[settled], sides[settled]
