"""A Gaussian process for dozens to thousands of inputs, which sees only a few coordinates of them.

They are an additive index of all the inputs, and the few inputs that matter most. Each run is placed at the
index that the other runs give it. So whatever the coordinates miss shows as noise, and counts towards pf.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from surrel.arrays import Array
from surrel.surrogates.additive import AdditiveModel, Messages
from surrel.surrogates.base import Surrogate
from surrel.surrogates.gp import GaussianProcess

# The process takes so many inputs beside the index, and the newest of so many runs. More would be slow.
_MOST_LEADING, _MOST_RUNS = 16, 400
# Steps of the additive fit: from scratch, at a search from the last fit, and to bring that up to date.
_COLD_STEPS, _SEARCH_STEPS, _WARM_STEPS = 40, 20, 4
# A run whose index has this many times the usual variance, as at the medians of all inputs, is left out.
_ILL_PLACED = 5
# The inputs' mean square is a coordinate too, if it varies this many times as much as chance would make it.
# Then a parameter sets how much they all scatter, and what the index misses differs with it.
_RADIUS_VARIES = 3


@dataclass(frozen=True)
class _Scaling:
    logged: list[int]
    centre: Array
    spread: Array

    @classmethod
    def of(cls, sample: Array, logged: list[int]) -> "_Scaling":
        columns = cls(logged, np.zeros(sample.shape[1]), np.ones(1))(sample)
        return cls(
            logged, columns.mean(axis=0), np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1)
        )

    def __call__(self, x: Array) -> Array:
        scaled = x - self.centre
        scaled[:, self.logged] = np.log(np.maximum(x[:, self.logged], 1e-300)) - self.centre[self.logged]
        return np.divide(scaled, self.spread, out=scaled)


class ReducedProcess(Surrogate):
    """`sample` of the inputs gives their scale. That of the runs would leak into the held-out index.

    `groups` numbers the inputs that are alike, from 0. The other arguments are those of `GaussianProcess`.
    """

    scaling: _Scaling
    additive: AdditiveModel
    leading: Array
    process: GaussianProcess

    def __init__(self, sample: Array, groups: Array, log_inputs: list[int], anchor: float | None) -> None:
        self.groups, self.log_inputs, self.anchor, self.step = groups, log_inputs, anchor, 0.0
        self.scalings = [_Scaling.of(sample, logged) for logged in ([[], log_inputs] if log_inputs else [[]])]
        squares = np.square(self.scalings[-1](sample))
        by_chance = np.sqrt(squares.var(axis=0).sum())
        self._with_radius = bool(squares.sum(axis=1).std() > _RADIUS_VARIES * by_chance)

    def fit_from(self, earlier: "ReducedProcess | None", x: Array, y: Array, search: bool) -> Self:
        """The coordinates are chosen anew with `search`, or if there is no earlier fit."""
        trials = []
        if earlier:
            start, steps = earlier.additive.messages, _SEARCH_STEPS if search else _WARM_STEPS
            trials.append((earlier.scaling, AdditiveModel.fitted(earlier.scaling(x), y, start, steps)))
        if search or not earlier:
            start = Messages.initial(self.groups)
            trials += [(each, AdditiveModel.fitted(each(x), y, start, _COLD_STEPS)) for each in self.scalings]
        self.scaling, self.additive = min(trials, key=lambda trial: trial[1].misfit)
        self.leading = (
            earlier.leading if earlier and not search else self.additive.leading_inputs(_MOST_LEADING)
        )
        alike = earlier if earlier and np.array_equal(earlier.leading, self.leading) else None
        self._fit_process(alike.process if alike else None, x, y, search)
        return self

    def _fit_process(self, earlier: GaussianProcess | None, x: Array, y: Array, search: bool) -> None:
        coordinates = np.c_[x[:, self.leading], self._radius(x), self.additive.held_out]
        variances = self.additive.held_out_variance
        rows = np.flatnonzero(variances <= _ILL_PLACED * np.median(variances))[-_MOST_RUNS:]
        logged = np.flatnonzero(np.isin(self.leading, self.log_inputs)).tolist()
        process = self._new_process(logged)
        self.process = process.fit_from(earlier, coordinates[rows], y[rows], search)
        self.warp_, self.noise_, self.freedom_ = process.warp_, process.noise_, process.freedom_
        self.loo_error_ = process.loo_error_
        self.loo_predictions_ = self.warp_.inverse(process.latent(coordinates, False)[0])
        self.loo_predictions_[rows] = process.loo_predictions_
        self.kernel_ = f"{process.kernel_}, in an index of all inputs and {len(self.leading)} of them"

    def unreduced(self) -> GaussianProcess:
        """An unfitted process in all the inputs."""
        return self._new_process(self.log_inputs)

    def _new_process(self, logged: list[int]) -> GaussianProcess:
        return GaussianProcess(
            log_inputs=logged, warp=True, anchor=self.anchor, step=self.step, structure="auto"
        )

    def _radius(self, x: Array) -> Array:
        return np.square(self.scalings[-1](x)).mean(axis=1, keepdims=True) if self._with_radius else x[:, :0]

    def _coordinates(self, x: Array) -> Array:
        return np.c_[x[:, self.leading], self._radius(x), self.additive.index(self.scaling(x))]

    def latent(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        return self.process.latent(self._coordinates(x), with_std)

    def error_covariance(self, x: Array) -> Array:
        return self.process.error_covariance(self._coordinates(x))
