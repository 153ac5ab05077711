"""The surrogates of one output: a single one, or one for each group of an array's members."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrel.arrays import Array
from surrel.emulation.fits import OutputFit
from surrel.emulation.members import Members

Fitter = Callable[[Array, OutputFit | None], OutputFit]
"""From the values at the runs, and perhaps an earlier fit, to a fit."""

# Groups also reveal modes that have not yet governed a run. So one surrogate replaces them only if its mean
# squared error is this share of theirs, as where the members are numbered anew in each run.
_CLEARLY_BETTER = 0.5


@dataclass(frozen=True)
class FittedOutput:
    fits: list[OutputFit]
    signs: Array
    """For each fit, 1 if its least value governs, and −1 if its greatest."""
    labels: Array | None = None
    """The group of each member, if there are members."""

    def in_full(self) -> "FittedOutput":
        return replace(self, fits=[fit.in_full() for fit in self.fits])

    def _governing(self, values: Sequence[Array]) -> Array:
        return np.min(self.signs[:, None] * values, axis=0)

    def as_component(self, values: Sequence[Array]) -> Array:
        return values[0] if len(values) == 1 else self.signs[0] * self._governing(values)

    def as_response(self, values: Sequence[Array]) -> Array:
        """A short array stands in for a long one with the same extremes."""
        return values[0] if self.labels is None else np.column_stack(values)

    @property
    def loo_error(self) -> float:
        """The mean squared leave-one-out error of the governing value."""
        observed = self._governing([fit.observed for fit in self.fits])
        return float(np.mean((self._governing([fit.loo_predictions for fit in self.fits]) - observed) ** 2))


def fit_output(
    fitter: Fitter, values: Array | Members, earlier: FittedOutput | None, search: bool
) -> FittedOutput:
    """The members are grouped anew with each `search`, and keep their groups in between."""

    def fits(columns: list[Array]) -> list[OutputFit]:
        starts = earlier.fits if earlier and len(earlier.fits) == len(columns) else [None] * len(columns)
        return [fitter(y, start) for y, start in zip(columns, starts, strict=True)]

    if not isinstance(values, Members):
        return FittedOutput(fits([values]), np.ones(1))

    def in_groups(labels: Array) -> FittedOutput:
        return FittedOutput(fits(values.grouped(labels)), values.signs_of(labels), labels)

    if not search and earlier and earlier.labels is not None and len(earlier.labels) == len(values.signs):
        return in_groups(earlier.labels)
    by_pattern = in_groups(values.by_pattern())
    if not values.may_merge or len(by_pattern.fits) == len(values.signs):
        return by_pattern
    by_side = in_groups(values.by_side())
    return by_side if by_side.loo_error < _CLEARLY_BETTER * by_pattern.loo_error else by_pattern
