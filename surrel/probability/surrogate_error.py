"""A probability and its interval, given what the surrogate leaves open. docs/refinement.md derives it.

At each point the true g is the prediction plus an error. Part of that error is shared by the whole limit
state, and part differs from place to place, as roughness and noise do:

    error = σ(x)·(s·√ρ·Z + s^κ·√((1 − ρ)·v)·ε(x))

The local part ε averages out, and so counts towards pf. What is left in doubt are five numbers: the shared
error Z, the scale s of the band, how far κ that scale holds for ε, the mean square v that ε happens to have,
and the share τ of it that has a heavy tail. The interval holds 95% of the values of pf over these.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import chdtri, ndtr, ndtri

from surrel.arrays import Array, sobol
from surrel.emulation.band_check import BandCheck
from surrel.emulation.predictors import Predictor
from surrel.probability.estimates import WeightedSamples
from surrel.probability.events import ClassifiedSamples
from surrel.surrogates.base import heavy_tail

# Samples are kept as a histogram of U = prediction/σ, with an edge at 0. The outer two bins are certain.
_EDGES = np.sinh(np.linspace(-6, 6, 121))
_CENTRES = np.r_[-np.inf, (_EDGES[1:] + _EDGES[:-1]) / 2, np.inf]
BINS = len(_CENTRES)
# Levels of Z, s, κ, v and τ, each row evenly spaced: a quadrature rule, and no random sample.
_LEVELS = (sobol(256, 5, np.random.default_rng(0)).argsort(axis=0).argsort(axis=0).T + 0.5) / 256


def bin_of(u: Array) -> Array:
    return np.searchsorted(_EDGES, u)


def points_in_doubt(samples: ClassifiedSamples, u: Array, weights: Array) -> WeightedSamples:
    """The points, weighted by the chance that the surrogate has them on the wrong side."""
    return WeightedSamples.thinned(samples.x, weights * heavy_tail(-np.abs(u)), samples.blamed)


@dataclass(frozen=True)
class ErrorStructure:
    """How the errors hang together over the points in doubt. By default they are all one."""

    shared: float = 1.0
    """ρ, the mean correlation between the errors at two of its points."""
    freedom: float = 1.0
    """The number of independent terms that the local part is worth."""
    noise_share: float = 0.0
    """Of the error's variance, the share that is scatter in the model's own output."""
    check: BandCheck = field(default_factory=BandCheck)

    @classmethod
    def over(cls, in_doubt: WeightedSamples, predictor: Predictor) -> "ErrorStructure":
        if len(in_doubt.x) < 2:
            return cls(check=predictor.check)
        shares, correlation = in_doubt.weights / in_doubt.weights.sum(), np.zeros((len(in_doubt.x),) * 2)
        for blamed in np.unique(in_doubt.blamed):  # different surrogates err independently
            own = np.flatnonzero(in_doubt.blamed == blamed)
            smooth, noise = predictor.error_correlation(in_doubt.x[own], blamed)
            correlation[own[:, None], own] = smooth / np.sqrt(np.outer(1 + noise, 1 + noise))
        # A point paired with itself stands for no pair of points, and would pass for shared error.
        pairs = np.outer(shares, shares) - np.diag(shares**2)
        pairs /= pairs.sum()
        with_mean = correlation @ shares
        whole = max(float(shares @ with_mean), 1e-9)
        shared = float(np.clip(np.vdot(pairs, correlation), whole / 2, 1))
        local = np.vdot(pairs, np.square(correlation - np.outer(with_mean, with_mean) / whole))
        freedom = max((1 - shared) ** 2 / (local + 1e-12), 1.0)
        noise_share, check = float(1 - shares @ correlation.diagonal()), predictor.check
        shared += max(1 - shared - noise_share, 0) * predictor.possible_bias(in_doubt.x, in_doubt.blamed)
        return cls(shared, freedom, noise_share, check)

    def chances(
        self, shift: Array | float = 0.0, spread: Array | float = 1.0, heavy: Array | None = None
    ) -> Array:
        """That the event occurs, in each bin, given s·Z, s^κ·√v and τ."""
        local = spread * np.sqrt(max(1 - self.shared, 1e-6))
        scores = (shift * np.sqrt(self.shared) - _CENTRES) / local
        return ndtr(scores) if heavy is None else (1 - heavy) * ndtr(scores) + heavy * heavy_tail(scores)

    def errors(self, histogram: Array) -> tuple[float, float]:
        """How far the probability may lie below and above its estimate."""
        if not histogram[1:-1].any():
            return 0.0, 0.0
        down, up = self.errors_of_each(histogram)
        return float(down), float(up)

    def errors_of_each(self, histograms: Array) -> Array:
        """The same, for a histogram in each column."""
        of_z, of_s, of_kappa, of_v, heavy = _LEVELS[..., None]
        s, v = self.check.scales(of_s), chdtri(self.freedom, of_v) / self.freedom
        # Large misses may be the wiggles of an overfitted surrogate, which are no part of the true g.
        local = np.minimum(s, s ** np.minimum(2 * of_kappa, 1)) * np.sqrt(v)
        drawn = self.chances(s * ndtri(of_z) / self.check.scale, local / self.check.scale, heavy)
        low, high = np.quantile(drawn @ histograms, [0.025, 0.975], axis=0, method="hazen")
        value = histograms.T @ self.chances()
        return np.maximum([value - low, high - value], 0)


def histograms_from(levels: Array, probabilities: Array) -> Array:
    """A column for each probability, from its values with g lowered by each of the rising `levels` of σ."""
    scores = np.maximum.accumulate(ndtri(np.clip(probabilities, 1e-300, 1 - 1e-16)))
    below = ndtr(make_interp_spline(levels, scores, k=1)(_EDGES))
    return np.diff(below, axis=0, prepend=0, append=1)
