"""A Gaussian process for dozens to thousands of inputs, which sees only a few coordinates of them.

They are an additive index of all the inputs, and the few inputs that matter most. Each run is placed at the
index that the other runs give it. So whatever the coordinates miss shows as noise, and counts towards pf.
"""

from typing import Any, Self

import numpy as np
from sklearn.base import clone

from surrel import limits
from surrel.arrays import Array
from surrel.surrogates.additive import STEPS, AdditiveModel, Messages
from surrel.surrogates.base import Surrogate
from surrel.surrogates.scaling import Domain, Scaling

# With more inputs than this, a Gaussian process in all of them is slow, and seldom learns faster.
INPUTS_TO_REDUCE = 50
# The process takes so many inputs beside the index. More would be slow.
_MOST_LEADING = 16
# A run is left out if its index, as at the medians, or its inputs have this many times the usual variance.
_ILL_PLACED = 5


class ReducedProcess(Surrogate):
    """The domain gives the inputs' scale. That of the runs would leak into the held-out index."""

    scaling: Scaling
    additive: AdditiveModel
    leading: Array

    def __init__(self, domain: Domain, process: Any) -> None:
        self.domain, self.process = domain, process

    def fit_from(self, earlier: "ReducedProcess | None", x: Array, y: Array, search: bool) -> Self:
        # Far corners that are safe would set the output's scale, and say nothing of where it fails.
        radius = np.square(self.domain.scalings[bool(self.domain.positive)](x)).mean(axis=1)
        is_idle = (radius > _ILL_PLACED) & (y > np.median(y) / 2) & (self.domain.anchor is not None)
        self._fit_index(earlier, x[~is_idle], y[~is_idle], search)
        alike = earlier if earlier and np.array_equal(earlier.leading, self.leading) else None
        self._fit_process(alike.process if alike else None, x, y, np.flatnonzero(~is_idle), search)
        return self

    def _fit_index(self, earlier: "ReducedProcess | None", x: Array, y: Array, search: bool) -> None:
        trials = []
        if earlier:
            start, steps = earlier.additive.messages, STEPS // (2 if search else 10)
            trials.append((earlier.scaling, AdditiveModel.fitted(earlier.scaling(x), y, start, steps)))
        if search or not earlier:
            start, scalings = Messages.initial(self.domain.groups), self.domain.scalings.values()
            trials += [(each, AdditiveModel.fitted(each(x), y, start, STEPS)) for each in scalings]
        self.scaling, self.additive = min(trials, key=lambda trial: trial[1].misfit)
        self.leading = (
            earlier.leading if earlier and not search else self.additive.leading_inputs(_MOST_LEADING)
        )

    def _fit_process(self, earlier: Any, x: Array, y: Array, rows: Array, search: bool) -> None:
        coordinates, variances = self._coordinates(x), self.additive.held_out_variance
        coordinates[rows, -1] = self.additive.held_out
        rows = rows[variances <= _ILL_PLACED * np.median(variances)][-limits.SEARCHED_RUNS :]
        logged = np.flatnonzero(np.isin(self.leading, self.process.log_inputs)).tolist()
        process = clone(self.process).set_params(log_inputs=logged)
        self.process = process.fit_from(earlier, coordinates[rows], y[rows], search)
        self.warp_, self.noise_, self.loo_error_ = process.warp_, process.noise_, process.loo_error_
        self.loo_predictions_ = process.value(coordinates)
        self.loo_predictions_[rows] = process.loo_predictions_
        self.kernel_ = f"{process.kernel_}, in an index of all inputs and {len(self.leading)} of them"

    def _radius(self, x: Array) -> Array:
        """What the index misses grows with it, as where a parameter sets how much all inputs scatter."""
        return np.square(self.scaling(x)).mean(axis=1, keepdims=True)

    def _coordinates(self, x: Array) -> Array:
        return np.c_[x[:, self.leading], self._radius(x), self.additive.index(self.scaling(x))]

    def latent(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        return self.process.latent(self._coordinates(x), with_std)

    def error_covariance(self, x: Array) -> Array:
        return self.process.error_covariance(self._coordinates(x))
