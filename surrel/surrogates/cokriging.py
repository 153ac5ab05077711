"""A Gaussian process of a model, given what a cheaper model says at the same point.

The last column of x is that guide. The warped output is a multiple of the warped guide, plus a process in
all columns (Kennedy and O'Hagan, 2000; Perdikaris et al., 2017). As both take the same warp, the two models
may differ by a sum or by a factor.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize_scalar

from surrel.arrays import Array
from surrel.surrogates.base import Surrogate
from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.kriging import BOUND, Kriging, Structure, initial
from surrel.surrogates.scaling import Domain
from surrel.surrogates.warp import Warp

# A share of the way from the nearest run to the pole.
_NEAR_THE_POLE = 0.1
# If the guide leaves less variance than this, it would do so under any warp, and the runs cannot choose one.
_EXACT = 1e-12


@dataclass(frozen=True)
class WarpedGuide:
    """The guide on the scale of the warped output. It may be in other units, or have the other sign."""

    offset: float
    slope: float
    warp: Warp

    @classmethod
    def of(cls, guide: Array, y: Array, warp: Warp) -> "WarpedGuide | None":
        if len(y) < 4 or not np.ptp(guide) or not np.ptp(y):
            return None
        slope = np.copysign(y.std() / guide.std(), np.cov(guide, y)[0, 1])
        return cls(y.mean() - slope * guide.mean(), slope, warp)

    def __call__(self, guide: Array) -> Array:
        warp, y = self.warp, self.offset + self.slope * guide
        if not warp.bend:
            return warp.forward(y)
        # Close to the warp's pole, far beyond the runs, it goes on straight.
        to_pole, least = 1 + warp.bend * warp.scaled(y), (1 - abs(warp.bend)) * _NEAR_THE_POLE
        return (np.log(np.maximum(to_pole, least)) + np.minimum(to_pole / least - 1, 0)) / warp.bend


class CoKriging(GaussianProcess):
    def fit_from(self, earlier: Any, x: Array, y: Array, search: bool) -> Self | None:  # type: ignore[override]
        self._remember(x, y)
        if not (straight := WarpedGuide.of(x[:, -1], y, self.warp_)):
            return None
        known = self._usable_members(earlier)
        plain = Structure("matern52", self.trend == "auto", bool(self._logged), False)
        structure, hyper = (known[0].structure, known[0].hyper) if known else (plain, initial(x.shape[1], 1))

        def fitted(artanh: float) -> Kriging:
            bend = float(np.tanh(artanh))
            self._guide = replace(straight, warp=replace(straight.warp, bend=bend))
            return Kriging(structure, self._training(structure, bend), np.r_[hyper[:-1], artanh])

        # The trend depends on the warp, so that is settled first.
        if fitted(0).variance > _EXACT:
            bounds = -BOUND / 2, BOUND / 2
            fitted(minimize_scalar(lambda a: fitted(a).cost, bounds=bounds, options={"xatol": 0.02}).x)
        return self._fit(x, y, known, self._guide.warp.bend, search)

    def _basis(self, x: Array, standard: Array) -> Array:
        return np.c_[np.ones(len(x)), self._guide(x[:, -1])]


def guided_form(surrogate: Surrogate, domain: Domain, step: float) -> Surrogate:
    """For a domain whose last column is a guide. Any but a process takes that as one more input."""
    if not isinstance(surrogate, GaussianProcess):
        return surrogate.forms(domain, step)[0]
    own = CoKriging(
        surrogate.kernel, nugget=surrogate.nugget, log_inputs=surrogate.log_inputs, step=surrogate.step
    )
    return own._suited_to(domain, step).set_params(structure="auto")
