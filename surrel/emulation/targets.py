"""The surrogates of one target: a single one, or one for each group of an array's members."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array
from surrel.emulation.fits import TargetFit
from surrel.emulation.members import Members

Fitter = Callable[[Array, TargetFit | None], TargetFit]
"""From the values at the runs, and perhaps an earlier fit, to a fit."""

# Groups also reveal modes that have not yet governed a run. So one surrogate replaces them only if its mean
# squared error is this share of theirs, as where the members are numbered anew in each run.
_CLEARLY_BETTER = 0.5


@dataclass(frozen=True)
class FittedTarget:
    fits: list[TargetFit]
    labels: Array | None = None
    """The group of each member, if there are members."""
    sign: int = 1
    """Of a component of the limit state: 1 if it is the least of the groups, and −1 if the greatest."""

    def as_component(self, values: Sequence[Array]) -> Array:
        return np.min(values, axis=0) if self.sign > 0 else np.max(values, axis=0)

    def as_response(self, values: Sequence[Array]) -> Array:
        """A short array stands in for a long one with the same extremes."""
        return values[0] if self.labels is None else np.column_stack(values)

    @property
    def loo_error(self) -> float:
        """The mean squared leave-one-out error of a component."""
        observed = self.as_component([fit.observed for fit in self.fits])
        return float(np.mean((self.as_component([fit.loo_predictions for fit in self.fits]) - observed) ** 2))


def fit_target(
    fitter: Fitter, values: Array | Members, earlier: FittedTarget | None, search: bool, must_split: bool
) -> FittedTarget:
    """The members are grouped anew with each `search`, and keep their groups in between."""

    def fitted(columns: list[Array], labels: Array | None, sign: int) -> FittedTarget:
        starts = earlier.fits if earlier and len(earlier.fits) == len(columns) else [None] * len(columns)
        return FittedTarget(
            [fitter(y, start) for y, start in zip(columns, starts, strict=True)], labels, sign
        )

    if not isinstance(values, Members):
        return fitted([values], None, 1)
    sign = values.signs[0]
    if not search and earlier and earlier.labels is not None and len(earlier.labels) == len(values.signs):
        return fitted(values.grouped(earlier.labels), earlier.labels, sign)
    labels = values.by_pattern()
    in_groups = fitted(values.grouped(labels), labels, sign)
    if must_split or len(in_groups.fits) == 1:
        return in_groups
    as_one = fitted(values.grouped(values.as_one()), values.as_one(), sign)
    return as_one if as_one.loo_error < _CLEARLY_BETTER * in_groups.loo_error else in_groups
