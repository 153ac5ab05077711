"""A sum of one parabola for each of very many inputs, from far fewer runs than terms.

The coefficients of a group of inputs share a prior, a mixture of normals that is itself learnt from the runs.
So it finds out whether a few inputs matter much or all a little, and which groups hardly matter at all. The
posterior is approximated by vector approximate message passing (Rangan, Schniter and Fletcher, 2016), which
unlike a lasso keeps leave-one-out errors honest.
"""

from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array, inverse_factor

# Steps of a fit from scratch, and of that of a mixture's shares.
STEPS = 40
# A smaller group gets one normal. A mixture would follow its runs, and flatter the leave-one-out errors.
_LEAST_FOR_A_MIXTURE = 40
# That normal keeps this multiple of error/√n as its variance, which n values cannot tell from 0. Three times
# as much predicted far worse from few runs.
_UNDETECTABLE = 0.5
# The greatest share of a new message that is taken, and the factor by which a step may raise the misfit.
_DAMPING, _SETBACK = 0.7, 1.2
# The prior variance of the constant, for an output of variance 1. A curvature that a group shares has 1.
_CONSTANT_VARIANCE = 100.0
# Least noise, and least variance of all slopes or all squares. It keeps the factor stable.
_LEAST_VARIANCE = 1e-9
# An input clearly matters if a coefficient of it is this many standard errors from 0. Among thousands,
# a lower one is reached by chance.
_SIGNIFICANT = 4.0
# The output may be straightened by its powers up to this, with so many distinct values for each.
_LINK_DEGREE, _RUNS_FOR_EACH_POWER = 3, 15


@dataclass(frozen=True)
class Messages:
    """A normal prior that stands in for the mixtures. Rows are for the slopes and for the squares."""

    groups: Array
    """That of each input, counted from 0."""
    means: Array
    """For each input."""
    variances: Array
    """For each group."""
    noise: float
    unit: float = 0.0
    """The standard deviation of the output, in which they are measured; 0 stands for any."""

    def in_unit(self, unit: float) -> "Messages":
        ratio = self.unit / unit or 1.0
        return Messages(
            self.groups, ratio * self.means, ratio**2 * self.variances, ratio**2 * self.noise, unit
        )

    @classmethod
    def initial(cls, groups: Array) -> "Messages":
        """Most of the output's variance is expected in the slopes, and as much in one group as in another."""
        sizes = np.bincount(groups)
        return cls(groups, np.zeros((2, len(groups))), np.array([[0.8], [0.1]]) / (sizes * len(sizes)), 0.1)


def _terms(z: Array) -> tuple[Array, Array]:
    return z, (np.square(z) - 1) / np.sqrt(2)


class _Runs:
    """What every step of a fit needs of the runs."""

    def __init__(self, z: Array, y: Array, groups: Array) -> None:
        self.terms, self.sizes = _terms(z), np.bincount(groups)
        self.members = [groups == group for group in range(len(self.sizes))]
        self._groups = groups
        self.shared = np.column_stack([self.terms[1][:, own].mean(axis=1) for own in self.members])
        self.always = _CONSTANT_VARIANCE + _gram(self.shared * np.sqrt(self.sizes))
        self.standard, self.bends = _output_basis(y)

    def covariance(self, variances: Array) -> Array:
        """That of the runs, if the coefficients in each group have these variances."""
        return self.always + _gram(np.hstack(self.terms) * np.sqrt(variances[:, self._groups]).ravel())

    def information(self, precision: Array) -> Array:
        """What runs of this precision hold on a coefficient, on average in each group."""
        each = [np.einsum("ij,ij->j", columns, precision @ columns) for columns in self.terms]
        return np.array([np.bincount(self._groups, values) for values in each]) / self.sizes


def _gram(columns: Array) -> Array:
    return columns @ columns.T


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
        self.messages, self._members = messages, runs.members
        groups, means, variances = messages.groups, messages.means, messages.variances
        covariance = runs.covariance(variances)
        whiten = inverse_factor(covariance + messages.noise * np.eye(len(covariance)))
        precision, expected = whiten.T @ whiten, runs.terms[0] @ means[0] + runs.terms[1] @ means[1]
        link = np.linalg.lstsq(whiten @ runs.bends, whiten @ (runs.standard - expected))[0]
        straightened = runs.standard - runs.bends @ link
        alpha = precision @ (straightened - expected)
        pulls = np.array([alpha @ columns for columns in runs.terms])
        information = np.maximum(runs.information(precision), 1e-300)
        # What the runs alone say of each coefficient, and the variance of that in each group.
        self._observed = means + pulls / information[:, groups]
        self._errors = np.maximum(1 / information - variances, _LEAST_VARIANCE / len(groups))
        self._likelier_noise = messages.noise * (alpha @ alpha) / np.trace(precision)
        self._coefficients = means + variances[:, groups] * pulls
        self._coefficients[1] += (alpha @ runs.shared)[groups]
        self._constant = _CONSTANT_VARIANCE * alpha.sum()
        self.held_out_variance = 1 / precision.diagonal()
        errors = alpha * self.held_out_variance
        # The constant stays as it is. A mean of the other runs falls as a run rises, and would give it away.
        self.held_out = straightened - (1 - _CONSTANT_VARIANCE * precision.sum(axis=1)) * errors
        self.misfit = float(np.abs(errors).mean())

    @classmethod
    def fitted(cls, z: Array, y: Array, start: Messages, steps: int) -> "AdditiveModel":
        """To standardised inputs. Steps can diverge on runs that are not random, so bad ones are undone."""
        runs = _Runs(z, y, start.groups)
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
        old = self.messages
        means, variances = np.empty_like(old.means), np.empty_like(old.variances)
        for row, group in np.ndindex(variances.shape):
            own = self._members[group]
            means[row, own], variances[row, group] = _stand_in_prior(
                self._observed[row, own], float(self._errors[row, group])
            )
        return Messages(
            old.groups,
            damping * means + (1 - damping) * old.means,
            np.maximum(variances, _LEAST_VARIANCE / len(old.groups)) ** damping
            * old.variances ** (1 - damping),
            max(self._likelier_noise, _LEAST_VARIANCE),
            old.unit,
        )

    def index(self, z: Array) -> Array:
        slopes, squares = self._coefficients
        return self._constant + z @ slopes + (np.square(z) @ squares - squares.sum()) / np.sqrt(2)

    def leading_inputs(self, most: int) -> Array:
        """The `most` that matter most, of those that clearly do or that belong to a group of fewer.

        A small group's inputs may matter through their products alone, as a field's first modes do where its
        weakest place governs.
        """
        groups = self.messages.groups
        is_clear = (self._observed**2 > _SIGNIFICANT**2 * self._errors[:, groups]).any(axis=0)
        found = np.flatnonzero(is_clear | (np.bincount(groups)[groups] < most))
        return np.sort(found[np.argsort(-np.square(self._coefficients[:, found]).sum(axis=0))[:most]])


def _output_basis(y: Array) -> tuple[Array, Array]:
    """The standardised output, and what its powers add to it. No sum of those can cancel the output."""
    standard = (y - y.mean()) / (y.std() or 1.0)
    degree = int(np.clip(len(np.unique(y)) // _RUNS_FOR_EACH_POWER, 1, _LINK_DEGREE))
    return standard, np.linalg.qr(np.vander(standard, degree + 1, increasing=True))[0][:, 2:]


def _stand_in_prior(observed: Array, error: float) -> tuple[Array, float]:
    """The normal prior that gives the posterior of the likeliest mixture, for values seen with this error."""
    if len(observed) < _LEAST_FOR_A_MIXTURE:
        undetectable = _UNDETECTABLE * error / np.sqrt(len(observed))
        return np.zeros_like(observed), max(float(np.square(observed).mean()) - error, undetectable)
    widest = max(float(np.square(observed).max()) / error, 1.0)
    spreads = np.exp2(np.arange(-2, int(np.log2(widest) / 2) + 2))  # each twice the last
    ratios = np.r_[0.0, spreads**2][:, None]
    log_odds = -0.5 * (np.log1p(ratios) + np.square(observed) / error / (1 + ratios))
    odds, shares = np.exp(log_odds - log_odds.max(axis=0)), np.ones(len(ratios))
    for _ in range(STEPS):
        shares *= odds @ (1 / (shares @ odds))  # only their ratios count
    chances = shares[:, None] * odds / (shares @ odds)
    # The share by which each value shrinks is used, since 1 less that loses its digits on exact runs.
    by_component = 1 / (1 + ratios)
    shrinkage = (chances * by_component).sum(axis=0)
    spread = (chances * (by_component - shrinkage) ** 2).sum(axis=0) * np.square(observed) / error
    slack = max(float(np.mean(shrinkage - spread)), 0.1 * float(shrinkage.mean()))
    return observed * (1 - shrinkage / slack), error * max(1 / slack - 1, 0.0)
