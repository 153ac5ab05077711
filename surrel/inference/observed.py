"""The likelihood of what a test showed, as a function of the unknowns, on a surrogate or on the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, logsumexp

from surrel.arrays import Array, sobol_normal
from surrel.emulation.predictors import Predictor
from surrel.inference.measurements import Measurements
from surrel.inference.tempering import IMPOSSIBLE, tempered_sample
from surrel.inference.unknowns import Unknowns
from surrel.probability.estimates import CurveEstimate, WeightedSamples

# The sample that judges the surrogate after each run. It only steers, so it is small.
_STEERING_POINTS, _STEERING_MOVES = 512, 4
# Beyond this many standard deviations the model plainly misses the data, and no more digits are needed.
_PLAIN_MISS = 3.0
# Survival is a step in g. It is smoothed over this share of g's scatter, so that tempering can climb it.
_STEP_WIDTH = 1e-3
# An unknown that moves g by this share of its scatter matters as much as one that moves a measurement by
# its noise.
_TELLING_SHARE = 0.2


@dataclass(frozen=True)
class Measured:
    """The components of the predictor's limit state are the `residuals` of the measurements."""

    unknowns: Unknowns
    predictor: Predictor
    data: Measurements

    def _moments(self, x: Array) -> tuple[Array, Array, Array]:
        """The arguments of `Measurements.log_likelihood`. What is the same for all points has one row."""
        problem, count = self.predictor.problem, len(self.data.counts)
        shift, scatter = np.zeros((1, count)), np.zeros((1, count, count))
        if problem.correction:
            error, first = problem.map.pooled_sample[:, -1], x[:, 0].copy()
            x[..., -1], first[:, -1] = error.mean(), error.mean() + error.std()
        residuals = self.predictor.components(x.reshape(-1, x.shape[-1])).T.reshape(*x.shape[:2], count)
        if problem.correction:
            shift = np.nan_to_num(self.predictor.components(first).T - residuals[:, 0])
        mean = residuals.mean(axis=1)
        if x.shape[1] > 1:
            centred = np.nan_to_num(residuals - mean[:, None])
            scatter = np.einsum("nki,nkj->nij", centred, centred) / x.shape[1]
        return mean, scatter, shift

    def log_likelihood(self, u: Array) -> Array:
        values = self.unknowns.in_chunks(
            lambda x: self.data.log_likelihood(*self._moments(x)), u, self.data.width
        )
        return np.fmax(values, IMPOSSIBLE)

    def misfit(self, u: Array) -> Array:
        """For each point and response, by how many standard deviations the model misses the measurements."""

        def standardised(x: Array) -> Array:
            mean, scatter, shift = self._moments(x)
            return np.nan_to_num(mean / self.data.std_of_means(scatter, shift))

        return self.unknowns.in_chunks(standardised, u, self.data.width)

    def signal(self, u: Array) -> Array:
        """What the likelihood depends on, in units in which a change of 1 is plain to see."""
        return np.c_[self.misfit(u), np.maximum(self.log_likelihood(u), -1e6)]

    def chance_of_repeats(self, u: Array) -> float:
        return self.data.chance_of_repeats(*self._moments(self.unknowns.physical(u))[1:])

    def learnt_noise(self, u: Array) -> dict[str, float]:
        return self.data.learnt_noise(*self._moments(self.unknowns.physical(u)))

    def _bounded(self, x: Array) -> Array:
        """Columns: the least, predicted and greatest log-likelihood, and the surrogate most to blame."""
        mean, scatter, shift = self._moments(x)
        std = self.data.std_of_means(scatter, shift)
        halves = self.predictor.component_errors(x.reshape(-1, x.shape[-1]))
        halves = halves.reshape(*halves.shape[:2], *x.shape[:2]).mean(axis=-1)
        half = halves.sum(axis=0).T
        blamed = (halves * ((np.abs(mean) + half) / std**2).T).sum(axis=1).argmax(axis=0)
        return np.c_[self.data.log_likelihood_range(mean, scatter, shift, half).T, blamed]

    def surrogate_error(self, seed: int) -> CurveEstimate:
        """The share of the posterior's mass that the surrogate's band leaves open, and where it lies.

        The sample follows the greatest likelihood that the band allows, so it also covers a mode that the
        surrogate cannot yet rule out.
        """
        unknowns, predictor, rng = self.unknowns, self.predictor, np.random.default_rng(seed)

        def bounded(u: Array) -> Array:
            return np.fmax(unknowns.in_chunks(self._bounded, u, self.data.width), IMPOSSIBLE).T

        u, _ = tempered_sample(
            lambda u: bounded(u)[2], unknowns.dimension, _STEERING_POINTS, _STEERING_MOVES, rng
        )
        least, predicted, greatest, blamed = bounded(u)
        power = 1 / max(float(np.square(self.misfit(u)).mean(axis=1).min()) / _PLAIN_MISS**2, 1)
        open_share = -np.expm1(power * (least - greatest))
        log_share_predicted = logsumexp(power * (predicted - greatest)) - np.log(len(u))
        error = open_share.mean() / 2 * np.exp(min(-log_share_predicted, 10))
        x = unknowns.in_chunks(lambda x: x[np.arange(len(x)), rng.integers(x.shape[1], size=len(x))], u)
        if (crash := predictor.crash_score(x)) is not None:
            open_share = np.where(crash > 0, open_share, 0)
        return CurveEstimate(
            float(error),
            WeightedSamples.thinned(x, open_share, blamed.astype(int)),
            predictor.error_correlation,
            lambda later: Measured(unknowns, later, self.data).surrogate_error(seed),
        )


@dataclass(frozen=True)
class Survived:
    """The predictor's limit state was above 0."""

    unknowns: Unknowns
    predictor: Predictor

    def _moments(self, x: Array) -> Array:
        rows, predictor = x.reshape(-1, x.shape[-1]), self.predictor
        g = predictor.value(rows)
        crash_is_failure = predictor.problem.model.on_failure == "failure"
        if crash_is_failure and (crash := predictor.crash_score(rows)) is not None:
            g = np.minimum(g, predictor.g_scale * crash)
        g = g.reshape(x.shape[:2])
        return np.c_[g.mean(axis=1), g.std(axis=1)]

    @cached_property
    def _scale(self) -> float:
        u = sobol_normal(256, self.unknowns.dimension, np.random.default_rng(0))
        low, high = np.nanquantile(self.unknowns.in_chunks(self._moments, u)[:, 0], [0.16, 0.84])
        return float(high - low) / 2 or abs(float(high)) or 1.0

    def log_likelihood(self, u: Array) -> Array:
        mean, std = self.unknowns.in_chunks(self._moments, u).T
        return np.fmax(log_ndtr(mean / np.hypot(std, _STEP_WIDTH * self._scale)), IMPOSSIBLE)

    def signal(self, u: Array) -> Array:
        """As for `Measured`."""
        return np.nan_to_num(self.unknowns.in_chunks(self._moments, u)) / (_TELLING_SHARE * self._scale)


Observed = Measured | Survived
