"""An input's unconditional distribution: its own, averaged over the priors of its parameters."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from surrel.arrays import Array, sobol_normal
from surrel.inputs.distributions.base import Distribution, Values, score_from_tails
from surrel.inputs.input_map import InputMap


class Unconditional(Distribution):
    """Equation 18 of Nannapaneni and Mahadevan, tabulated in normal scores."""

    def __init__(self, inputs: InputMap, name: str, draws: int = 8192) -> None:
        super().__init__({})
        variable, parameters = inputs.variables[name], inputs.parameters
        assert isinstance(variable.law, Distribution)
        v = sobol_normal(draws, len(parameters.with_prior), np.random.default_rng(0))
        theta = np.broadcast_to(parameters.draw(v, parameters.nominal()), (draws, len(parameters)))
        scattered = variable.quantile(np.linspace(-8, 8, 33), theta[:512])
        x = np.unique(
            np.quantile(scattered, ndtr(np.linspace(-3.5, 3.5, 300)) * 0.5 + np.linspace(0, 0.5, 300))
        )
        with np.errstate(all="ignore"):
            scores = np.broadcast_to(variable.law.score(x, variable.values(theta)), (draws, len(x)))
        z = score_from_tails(ndtr(scores).mean(axis=0), ndtr(-scores).mean(axis=0))
        z, first = np.unique(z, return_index=True)
        self._z, self._x = z[np.isfinite(z)], x[first][np.isfinite(z)]
        self._at_score, self._name = PchipInterpolator(self._z, self._x), name

    def quantile(self, z: Array, p: Values) -> Array:
        return self._at_score(np.clip(z, self._z[0], self._z[-1]))

    def score(self, x: Array, p: Values) -> Array:
        return np.interp(x, self._x, self._z)

    def __repr__(self) -> str:
        return f"Unconditional({self._name})"
