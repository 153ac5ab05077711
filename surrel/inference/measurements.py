"""Measured responses, and how likely they are for given predictions.

A measurement is the model's response, plus an error of the model that all its repeats share, plus noise of
its own. All are normal. Residuals are in units of that noise. A noise with a prior is integrated out.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import chdtrc, logsumexp, softmax

from surrel import limits
from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inputs.distributions.foreign import as_distribution
from surrel.inputs.sets.uncertain import is_number

_LOG_TAU = np.log(2 * np.pi)
# A prior on the noise is integrated over these normal scores, at so many nodes times the root of the number
# of readings, as the posterior narrows with that.
_NOISE_REACH, _NOISE_NODES = 4.5, 24


class Measurements:
    _nodes: Array
    _log_weights: Array

    def __init__(self, measured: Any, noise: Any, model_error: Any) -> None:
        if not hasattr(measured, "items") or not 0 < len(measured.keys()) <= limits.MEASURED_RESPONSES:
            raise InputError(
                f"measured must give the values of 1 to {limits.MEASURED_RESPONSES} responses by name, such "
                "as "
                '{"f": [23.0, 25.0]}.'
            )
        self.values = {str(name): _numbers(name, values) for name, values in measured.items()}
        self.counts = np.array([len(values) for values in self.values.values()])
        noise = dict(noise) if isinstance(noise, Mapping) else dict.fromkeys(self.values, noise)
        self.priors = {
            n: each for n, each in noise.items() if not (each is None or np.ndim(each) or np.isscalar(each))
        }
        self._is_learnt = np.array([name in self.priors for name in self.values])
        self._nodes, self._log_weights, typical = (
            self._noise_nodes() if self.priors else (np.ones(1), np.zeros(1), 1.0)
        )
        self.noise = self._for_each("noise", noise | dict.fromkeys(self.priors, typical), needed=True)
        self._factors = np.where(self._is_learnt, self._nodes[:, None] / typical, 1.0)
        """A row for each node, with each response's noise there over its `noise`."""
        self._shared = self._for_each("model_error", model_error, needed=False) / self.noise
        self.means = np.array([values.mean() for values in self.values.values()])
        # The n-th values of equally long lists are from one occasion, and share its scatter.
        self._same_occasions = self.counts[:, None] == self.counts
        deviations = np.zeros((len(self.counts), self.counts.max()))
        for row, values, noise_std in zip(deviations, self.values.values(), self.noise, strict=True):
            row[: len(values)] = (values - values.mean()) / noise_std
        self._squares = deviations @ deviations.T * self._same_occasions

    def _noise_nodes(self) -> tuple[Array, Array, float]:
        """Values of the noise, their log weights under its prior, and what the repeats alone suggest."""
        if len({repr(each) for each in self.priors.values()}) > 1:
            raise InputError(
                "noise: only one prior can be learnt at a time, which several responses may share. Calibrate "
                "with the other responses afterwards; the runs are kept."
            )
        scores = np.linspace(
            -_NOISE_REACH, _NOISE_REACH, int(_NOISE_NODES * np.sqrt(1 + self.counts @ self._is_learnt))
        )
        try:
            nodes = as_distribution(next(iter(self.priors.values()))).at_score(scores)
        except InputError:
            nodes = np.zeros(1)
        if not (nodes > 0).all():
            raise InputError(
                "noise: a prior must be a distribution of numbers above 0, such as LogNormal(0.1, cov=0.5)."
            )
        readings = [self.values[name] for name in self.priors if name in self.values]
        squares, freedom = sum(len(r) * r.var() for r in readings), sum(len(r) - 1 for r in readings)
        log_weights = np.log(softmax(-(scores**2) / 2))
        shares = softmax(log_weights - freedom * np.log(nodes) - squares / nodes**2 / 2)
        return nodes, log_weights, float(np.exp(shares @ np.log(nodes)))

    def _for_each(self, option: str, given: Any, needed: bool) -> Array:
        given = given if isinstance(given, Mapping) else dict.fromkeys(self.values, given)
        for name in given:
            if name not in self.values:
                raise InputError(f"{option}: '{name}' was not measured. {suggest(name, self.values)}")
        found = []
        for name in self.values:
            std = given.get(name)
            std = 0.0 if std is None and not needed else std
            if not (is_number(std) and np.isfinite(std) and (std > 0 if needed else std >= 0)):
                raise InputError(
                    f"{option}: give '{name}' a standard deviation above 0, in its own unit; not {std!r:.40}."
                )
            found.append(float(std))
        return np.array(found)

    @property
    def residuals(self) -> list[str]:
        """For each response an expression that is 0 where the model gives the mean of its measurements."""
        rows = zip(self.values, self.means.tolist(), self.noise.tolist(), strict=True)
        return [f"(({name}) - ({mean!r})) / {noise!r}" for name, mean, noise in rows]

    def _covariances(self, scatter: Array, shift: Array, factors: Array | float = 1.0) -> tuple[Array, Array]:
        """Of the residuals on one occasion, and of their means over all occasions."""
        within = scatter * self._same_occasions + np.eye(len(self.counts)) * factors**2
        shared = np.diag(self._shared**2) + shift[:, :, None] * shift[:, None]
        return within, within / np.sqrt(np.outer(self.counts, self.counts)) + shared

    def log_likelihood(self, mean: Array, scatter: Array, shift: Array) -> Array:
        """From the residuals' mean and covariance over the random inputs, for each point.

        `shift` is what one standard deviation of the problem's own model error adds to them.
        """
        return logsumexp(self._by_noise(mean, scatter, shift), axis=0)

    def log_likelihood_range(self, mean: Array, scatter: Array, shift: Array, half: Array) -> Array:
        """Rows: the least, the predicted and the greatest, where each `mean` may be off by `half`."""
        variances = np.array([_diagonal(self._covariances(scatter, shift, f)[1]) for f in self._factors])
        miss, centre = np.abs(mean), self._by_noise(mean, scatter, shift)
        gains = (
            (miss**2 - other**2) / variances for other in (miss + half, miss, np.maximum(miss - half, 0))
        )
        return np.array([logsumexp(centre + gain.sum(axis=-1) / 2, axis=0) for gain in gains])

    def learnt_noise(self, mean: Array, scatter: Array, shift: Array) -> dict[str, float]:
        """Its posterior, from the same arguments for a sample of the unknowns' posterior."""
        shares = softmax(self._by_noise(mean, scatter, shift), axis=0).mean(axis=1)
        average = float(shares @ self._nodes)
        return {"mean": average, "std": float(np.sqrt(shares @ (self._nodes - average) ** 2))}

    def _by_noise(self, mean: Array, scatter: Array, shift: Array) -> Array:
        rows = [self._log_likelihood(mean, *self._covariances(scatter, shift, f)) for f in self._factors]
        return self._log_weights[:, None] + rows

    def _log_likelihood(self, mean: Array, within: Array, of_means: Array) -> Array:
        factor, repeats = np.linalg.cholesky(of_means), self.counts - 1
        white = (np.linalg.inv(factor) @ mean[..., None])[..., 0]
        twice = (
            np.square(white).sum(axis=1)
            + 2 * np.log(_diagonal(factor)).sum(axis=1)
            + self._spread_of_repeats(within)
            + 2 * np.log(_diagonal(np.linalg.cholesky(within))) @ repeats
        )
        constant = self.counts @ (_LOG_TAU + 2 * np.log(self.noise)) + np.log(self.counts).sum()
        return -(twice + constant) / 2

    def _spread_of_repeats(self, within: Array) -> Array:
        return np.einsum("nij,ij->n", np.linalg.inv(within), self._squares)

    @property
    def width(self) -> int:
        """The numbers that a likelihood holds for each point."""
        return len(self.counts) ** 2 + len(self._nodes) - 1

    def std_of_means(self, scatter: Array, shift: Array) -> Array:
        return np.sqrt(_diagonal(self._covariances(scatter, shift)[1]))

    def chance_of_repeats(self, scatter: Array, shift: Array) -> float:
        """That repeats would differ as much as these do, averaged over the points."""
        if not (freedom := int((self.counts - 1).sum())):
            return 1.0
        spreads = [self._spread_of_repeats(self._covariances(scatter, shift, f)[0]) for f in self._factors]
        return float(np.exp(self._log_weights) @ chdtrc(freedom, spreads).mean(axis=1))

    def __str__(self) -> str:
        def shown(values: Array) -> str:
            few = ", ".join(f"{value:g}" for value in values[:6])
            return few if len(values) <= 6 else f"{few}, … ({len(values)} values)"

        rows = zip(self.values.items(), self.noise, self._shared * self.noise, strict=True)
        return "; ".join(
            f"{name} = {shown(values)} (noise {self.priors.get(name) or f'{noise:g}'}"
            f"{f', model error {error:g}' if error else ''})"
            for (name, values), noise, error in rows
        )


def _diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=1, axis2=2)


def _numbers(name: Any, values: Any) -> Array:
    try:
        found = np.atleast_1d(np.array(values, dtype=float))
    except (TypeError, ValueError):
        found = np.zeros(0)
    if found.ndim != 1 or not len(found) or not np.isfinite(found).all():
        raise InputError(
            f"measured: give '{name}' a number, or a list of repeated measurements without gaps. "
            f"Name each element of an array, as in '{name}[0]'."
        )
    return found
