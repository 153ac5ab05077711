"""A sum of one parabola for each of very many inputs, from far fewer runs than terms.

The coefficients share a prior, a mixture of normals that is itself learnt from the runs. So it finds out
whether a few inputs matter much or all a little. The posterior is approximated by vector approximate message
passing (Rangan, Schniter and Fletcher, 2016), which unlike a lasso keeps leave-one-out errors honest.
"""

from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array, inverse_factor

# The variances of the mixture are this far apart, and so many steps fit their shares.
_VARIANCE_RATIO, _SHARE_STEPS = 4.0, 40
# The greatest share of a new message that is taken, and the factor by which a step may raise the misfit.
_DAMPING, _SETBACK = 0.7, 1.2
# Prior variances of the constant and of a curvature that all inputs share, for an output of variance 1.
_CONSTANT_VARIANCE, _SHARED_VARIANCE = 100.0, 1.0
# Least noise, and least variance of a group of terms. It keeps the factor stable.
_LEAST_VARIANCE = 1e-9
# An input clearly matters if a coefficient of it is this many standard errors from 0. Among thousands,
# a lower one is reached by chance.
_SIGNIFICANT = 4.0
# The output may be straightened by its powers up to this, with so many distinct values for each.
_LINK_DEGREE, _RUNS_FOR_EACH_POWER = 3, 15


@dataclass(frozen=True)
class Messages:
    """A normal prior that stands in for the mixture: a row of means for the slopes, one for the squares."""

    means: Array
    variances: Array
    noise: float
    unit: float = 0.0
    """The standard deviation of the output, in which they are measured; 0 stands for any."""

    def in_unit(self, unit: float) -> "Messages":
        ratio = self.unit / unit or 1.0
        return Messages(ratio * self.means, ratio**2 * self.variances, ratio**2 * self.noise, unit)

    @classmethod
    def initial(cls, d: int) -> "Messages":
        """Most of the output's variance is expected in the slopes."""
        return cls(np.zeros((2, d)), np.array([0.8, 0.1]) / d, 0.1)


def _terms(z: Array) -> tuple[Array, Array]:
    return z, (np.square(z) - 1) / np.sqrt(2)


class _Runs:
    """What every step of a fit needs of the runs."""

    def __init__(self, z: Array, y: Array) -> None:
        self.terms, d = _terms(z), z.shape[1]
        self.grams = [columns @ columns.T for columns in self.terms]
        self.shared = self.terms[1].sum(axis=1) / d
        self.always = _CONSTANT_VARIANCE + _SHARED_VARIANCE * d * np.outer(self.shared, self.shared)
        self.standard, self.bends = _output_basis(y)


class AdditiveModel:
    """The posterior under one stand-in prior. It predicts an index, not y itself.

    Attributes
    ----------
    held_out, held_out_variance
        The index of each run as the others predict it, and its variance.
    misfit
        The mean size of the errors of those predictions, in standard deviations of the output.
    """

    def __init__(self, runs: _Runs, messages: Messages) -> None:
        self.messages, means, variances = messages, messages.means, messages.variances
        n, d = runs.terms[0].shape
        covariance = runs.always + variances[0] * runs.grams[0] + variances[1] * runs.grams[1]
        whiten = inverse_factor(covariance + messages.noise * np.eye(n))
        precision, expected = whiten.T @ whiten, runs.terms[0] @ means[0] + runs.terms[1] @ means[1]
        link = np.linalg.lstsq(whiten @ runs.bends, whiten @ (runs.standard - expected))[0]
        straightened = runs.standard - runs.bends @ link
        alpha = precision @ (straightened - expected)
        pulls = np.array([alpha @ columns for columns in runs.terms])
        information = np.array([max(np.vdot(precision, gram) / d, 1e-300) for gram in runs.grams])
        # What the runs alone say of each coefficient, and the variance of that.
        self._observed = means + pulls / information[:, None]
        self._errors = np.maximum(1 / information - variances, _LEAST_VARIANCE / d)
        self._likelier_noise = messages.noise * (alpha @ alpha) / np.trace(precision)
        self._coefficients = means + variances[:, None] * pulls
        self._coefficients[1] += _SHARED_VARIANCE * (alpha @ runs.shared)
        self._constant = _CONSTANT_VARIANCE * alpha.sum()
        self.held_out_variance = 1 / precision.diagonal()
        errors = alpha * self.held_out_variance
        # The constant stays as it is. A mean of the other runs falls as a run rises, and would give it away.
        self.held_out = straightened - (1 - _CONSTANT_VARIANCE * precision.sum(axis=1)) * errors
        self.misfit = float(np.abs(errors).mean())

    @classmethod
    def fitted(cls, z: Array, y: Array, start: Messages, steps: int) -> "AdditiveModel":
        """To standardised inputs. Steps can diverge on runs that are not random, so bad ones are undone."""
        runs = _Runs(z, y)
        model = cls(runs, start.in_unit(float(y.std()) or 1.0))
        least, damping = model.misfit, _DAMPING
        for _ in range(steps):
            trial = cls(runs, model._next_messages(damping))
            if trial.misfit <= _SETBACK * least:
                model, least, damping = trial, min(least, trial.misfit), min(2 * damping, _DAMPING)
            else:
                damping /= 4
        return model

    def _next_messages(self, damping: float) -> Messages:
        old, d = self.messages, self._observed.shape[1]
        means, variances = zip(*map(_stand_in_prior, self._observed, self._errors), strict=True)
        return Messages(
            damping * np.array(means) + (1 - damping) * old.means,
            np.maximum(variances, _LEAST_VARIANCE / d) ** damping * old.variances ** (1 - damping),
            max(self._likelier_noise, _LEAST_VARIANCE),
            old.unit,
        )

    def index(self, z: Array) -> Array:
        slopes, squares = self._coefficients
        return self._constant + z @ slopes + (np.square(z) @ squares - squares.sum()) / np.sqrt(2)

    def leading_inputs(self, most: int) -> Array:
        """Those that clearly matter, if there are no more than `most`; or else those that matter most."""
        clear = np.flatnonzero((self._observed**2 > _SIGNIFICANT**2 * self._errors[:, None]).any(axis=0))
        return np.sort(clear[np.argsort(-np.square(self._coefficients[:, clear]).sum(axis=0))[:most]])


def _output_basis(y: Array) -> tuple[Array, Array]:
    """The standardised output, and what its powers add to it. No sum of those can cancel the output."""
    standard = (y - y.mean()) / (y.std() or 1.0)
    degree = int(np.clip(len(np.unique(y)) // _RUNS_FOR_EACH_POWER, 1, _LINK_DEGREE))
    return standard, np.linalg.qr(np.vander(standard, degree + 1, increasing=True))[0][:, 2:]


def _stand_in_prior(observed: Array, error: float) -> tuple[Array, float]:
    """The normal prior that gives the posterior of the likeliest mixture, for values seen with this error."""
    widest = max(float(np.square(observed).max()) / error, 1.0)
    count = int(np.log(widest) / np.log(_VARIANCE_RATIO))
    ratios = np.r_[0.0, _VARIANCE_RATIO ** np.arange(-2.0, count + 2)][:, None]
    log_odds = -0.5 * (np.log1p(ratios) + np.square(observed) / error / (1 + ratios))
    odds, shares = np.exp(log_odds - log_odds.max(axis=0)), np.ones_like(ratios)
    for _ in range(_SHARE_STEPS):
        chances = shares * odds / (shares.T @ odds)
        shares = chances.mean(axis=1, keepdims=True)
    # The share by which each value shrinks is used, since 1 less that loses its digits on exact runs.
    by_component = 1 / (1 + ratios)
    shrinkage = (chances * by_component).sum(axis=0)
    spread = (chances * (by_component - shrinkage) ** 2).sum(axis=0) * np.square(observed) / error
    slack = max(float(np.mean(shrinkage - spread)), 0.1 * float(shrinkage.mean()))
    return observed * (1 - shrinkage / slack), error * max(1 / slack - 1, 0.0)
