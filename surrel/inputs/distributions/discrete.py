"""Inputs that take only certain values, such as a number of bolts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.distributions.base import Distribution, Support, Values, score_from_tails
from surrel.inputs.sets.uncertain import is_number
from surrel.reading.frames import as_rows, is_series

# Probabilities that were rounded for a table may miss 1 by this much.
_SUM_TOLERANCE = 1e-6


class Discrete(Distribution):
    """An input that takes one of a few values. The model and the deck get each just as it is written.

    Parameters
    ----------
    probabilities : dict
        The probability of each value. They sum to 1. If any is a set or a distribution, give None for the
        value that takes the rest. The probability of 4 is then the parameter ``"p(4)"``.
    size : int, optional
        Makes so many independent copies with shared parameters, which the model gets as one array.
    name : str, optional
        Uses with the same name are one and the same quantity.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    precise : bool
        Whether all its probabilities are plain numbers. Only then has it a `pdf`, which gives them, a `cdf`
        and a `ppf`.

    Examples
    --------
    >>> import surrel as sr
    >>> round(float(sr.Discrete({4: 0.02, 5: 0.18, 6: 0.8}).cdf(5)), 3)
    0.2
    """

    support: Support

    def __init__(
        self,
        probabilities: Mapping[float, Any],
        *,
        size: int | None = None,
        name: str | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        probabilities = dict(as_rows(probabilities)) if is_series(probabilities) else probabilities
        if not isinstance(probabilities, Mapping) or not probabilities:
            raise InputError("Discrete takes a dict of values and probabilities, such as {4: 0.2, 5: 0.8}.")
        if not all(is_number(value) and np.isfinite(value) for value in probabilities):
            raise InputError(
                "Discrete values must be finite numbers. Number the cases, and look them up in the model."
            )
        self.probabilities = {
            np.asarray(value).item(): probabilities[value] for value in sorted(probabilities)
        }
        slots = {f"p({value})": p for value, p in self.probabilities.items() if p is not None}
        super().__init__(slots, size, name, unit, description)
        self.support = Support(tuple(self.probabilities))

    def check_form(self) -> None:
        open_places = len(self.probabilities) - len(self.slots)
        if open_places > 1 or not (open_places or self.precise):
            raise InputError(
                "with uncertain probabilities, give None for just one value, which takes the rest"
            )

    def check_values(self, p: Values) -> None:
        stated = np.array(np.broadcast_arrays(0.0, *(p[key] for key in self.slots)))
        total, has_rest = stated.sum(axis=0), len(self.slots) < len(self.probabilities)
        if stated.min() < 0:
            raise InputError(f"a probability must be at least 0, but can be {stated.min():.4g}")
        if total.max() > 1 + _SUM_TOLERANCE or (not has_rest and total.min() < 1 - _SUM_TOLERANCE):
            raise InputError(f"the probabilities must sum to 1, and not to {total.max():.6g}")

    def _steps(self, p: Values) -> Array:
        """The normal scores at which each value gives way to the next, on a last axis."""
        rest = 1 - sum(p[key] for key in self.slots)
        each = [p.get(f"p({value})", rest) for value in self.probabilities]
        masses = np.maximum(np.stack(np.broadcast_arrays(*each), axis=-1), 0)
        masses = masses / masses.sum(axis=-1, keepdims=True)
        below, above = np.cumsum(masses, axis=-1), np.cumsum(masses[..., ::-1], axis=-1)[..., ::-1]
        return score_from_tails(below[..., :-1], above[..., 1:])

    def quantile(self, z: Array, p: Values) -> Array:
        steps = self._steps(p)
        place = np.searchsorted(steps, z) if steps.ndim == 1 else (z[..., None] > steps).sum(axis=-1)
        return self.support.numbers[place]

    def score(self, x: Array, p: Values) -> Array:
        steps, count = self._steps(p), np.searchsorted(self.support.numbers, x, side="right")
        ends = np.pad(steps, [(0, 0)] * (steps.ndim - 1) + [(1, 1)], constant_values=(-np.inf, np.inf))
        shape = np.broadcast_shapes(count.shape, steps.shape[:-1])
        rows = np.broadcast_to(ends, (*shape, ends.shape[-1]))
        return np.take_along_axis(rows, np.broadcast_to(count, shape)[..., None], axis=-1)[..., 0]

    def log_density(self, x: Array, p: Values) -> Array:
        return self.support.log_mass(self, x, p)

    def __repr__(self) -> str:
        shown = (
            f"{value}: {p:.10g}" if is_number(p) else f"{value}: {p!r}"
            for value, p in self.probabilities.items()
        )
        return f"Discrete({{{', '.join(shown)}}}{f', size={self.size}' if self.size else ''})"
