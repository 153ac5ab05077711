"""A Gaussian process of a model, given what a cheaper model says at the same point.

The last column of x is that guide. The warped output is a multiple of the warped guide, plus a process in
all columns (Kennedy and O'Hagan, 2000; Perdikaris et al., 2017). As both take the same warp, the two models
may differ by a sum or by a factor.
"""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize_scalar

from surrel.arrays import Array
from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.kriging import BOUND, Kriging, Structure, initial


class CoKriging(GaussianProcess):
    def fit_from(self, earlier: Any, x: Array, y: Array, search: bool) -> Self | None:  # type: ignore[override]
        guide = x[:, -1]
        if len(y) < 4 or not np.ptp(guide) or not np.ptp(y):
            return None
        # The guide may be in other units, or have the other sign.
        self._slope = np.copysign(y.std() / guide.std(), np.cov(guide, y)[0, 1])
        self._offset = y.mean() - self._slope * guide.mean()
        self._remember(x, y)
        known = [
            fit for fit in (earlier.members_ if earlier else ()) if fit.structure.noisy or not self._rounded
        ]
        plain = Structure("matern52", self.trend == "auto", bool(self._logged), False)
        structure, hyper = (known[0].structure, known[0].hyper) if known else (plain, initial(x.shape[1], 1))

        def cost(artanh: float) -> float:
            self._bend = float(np.tanh(artanh))
            return Kriging(structure, self._training(structure, self._bend), np.r_[hyper[:-1], artanh]).cost

        # The trend depends on the warp, so that is settled first.
        cost(minimize_scalar(cost, bounds=(-BOUND / 2, BOUND / 2), options={"xatol": 0.02}).x)
        return self._fit(x, y, known, self._bend, search)

    def _basis(self, x: Array, standard: Array) -> Array:
        warp = replace(self.warp_, bend=self._bend)
        guide = self._offset + self._slope * x[:, -1]
        # Towards the warp's pole it goes on straight, once it leaves the range of the runs.
        edge = warp.centre - np.sign(warp.bend) * warp.half_range
        within = np.where(warp.bend * (guide - edge) < 0, edge, guide)
        warped = warp.forward(within) + (guide - within) / warp.half_range / (1 - abs(warp.bend))
        return np.c_[np.ones(len(x)), warped]
