"""Measured responses, and how likely they are for given predictions.

A measurement is the model's response, plus an error of the model that all its repeats share, plus noise of
its own. All are normal. Residuals are in units of that noise.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import chdtrc

from surrel import limits
from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inputs.sets.uncertain import is_number

_LOG_TAU = np.log(2 * np.pi)


class Measurements:
    def __init__(self, measured: Any, noise: Any, model_error: Any) -> None:
        if not hasattr(measured, "items") or not 0 < len(measured.keys()) <= limits.MEASURED_RESPONSES:
            raise InputError(
                f"measured must give the values of 1 to {limits.MEASURED_RESPONSES} responses by name, such "
                "as "
                '{"f": [23.0, 25.0]}.'
            )
        self.values = {str(name): _numbers(name, values) for name, values in measured.items()}
        self.noise = self._for_each("noise", noise, needed=True)
        self._shared = self._for_each("model_error", model_error, needed=False) / self.noise
        self.counts = np.array([len(values) for values in self.values.values()])
        self.means = np.array([values.mean() for values in self.values.values()])
        # The n-th values of equally long lists are from one occasion, and share its scatter.
        self._same_occasions = self.counts[:, None] == self.counts
        deviations = np.zeros((len(self.counts), self.counts.max()))
        for row, values, noise_std in zip(deviations, self.values.values(), self.noise, strict=True):
            row[: len(values)] = (values - values.mean()) / noise_std
        self._squares = deviations @ deviations.T * self._same_occasions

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

    def _covariances(self, scatter: Array, shift: Array) -> tuple[Array, Array]:
        """Of the residuals on one occasion, and of their means over all occasions."""
        within = scatter * self._same_occasions + np.eye(len(self.counts))
        shared = np.diag(self._shared**2) + shift[:, :, None] * shift[:, None]
        return within, within / np.sqrt(np.outer(self.counts, self.counts)) + shared

    def log_likelihood(self, mean: Array, scatter: Array, shift: Array) -> Array:
        """From the residuals' mean and covariance over the random inputs, for each point.

        `shift` is what one standard deviation of the problem's own model error adds to them.
        """
        within, of_means = self._covariances(scatter, shift)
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

    def std_of_means(self, scatter: Array, shift: Array) -> Array:
        return np.sqrt(_diagonal(self._covariances(scatter, shift)[1]))

    def chance_of_repeats(self, scatter: Array, shift: Array) -> float:
        """That repeats would differ as much as these do, averaged over the points."""
        if not (freedom := int((self.counts - 1).sum())):
            return 1.0
        return float(chdtrc(freedom, self._spread_of_repeats(self._covariances(scatter, shift)[0])).mean())

    def __str__(self) -> str:
        def shown(values: Array) -> str:
            few = ", ".join(f"{value:g}" for value in values[:6])
            return few if len(values) <= 6 else f"{few}, … ({len(values)} values)"

        rows = zip(self.values.items(), self.noise, self._shared * self.noise, strict=True)
        return "; ".join(
            f"{name} = {shown(values)} (noise {noise:g}{f', model error {error:g}' if error else ''})"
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
