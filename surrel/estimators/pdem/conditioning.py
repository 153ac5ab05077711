"""Equation 11: the conditional density is the joint density over the pseudo density.

Both are sums over the points of products of Li-Chen solutions. At given epistemic values, the factors of the
pseudo processes are plain numbers. So their ratio is the sum of the response's own solutions, with the
weights that are found here.
"""

import numpy as np

from surrel.arrays import Array
from surrel.estimators.pdem.li_chen import LiChenSolution

# A point whose pseudo processes reach θ with less than this share of the nearest one's density is left out.
_OUT_OF_REACH = 1e-4


class PseudoProcesses:
    """Those of the epistemic values `unit`, given as shares of their ranges (equation 26)."""

    def __init__(self, unit: Array, probabilities: Array) -> None:
        self.unit, self.probabilities = unit, probabilities / probabilities.sum()
        self._solutions = [LiChenSolution.of_virtual_process(column) for column in unit.T]

    def weights(self, at: Array, width: float) -> Array:
        """A row for each of the epistemic points `at`, with profiles of this width."""
        if not np.isfinite(width) or not self._solutions:
            return np.broadcast_to(self.probabilities, (len(at), len(self.unit)))
        at = np.clip(at, 0, 1)
        logs = np.sum([each.log_profiles(at[:, k], width) for k, each in enumerate(self._solutions)], axis=0)
        product = np.exp(logs - logs.max(axis=1, keepdims=True))
        joint = self.probabilities * np.where(product < _OUT_OF_REACH, 0, product)
        pseudo_density = joint.sum(axis=1, keepdims=True)
        return self._centred(joint / pseudo_density, at, width)

    def _centred(self, weights: Array, at: Array, width: float) -> Array:
        """Tilted to have no first moment, as at the end of a range all neighbours lie on one side."""
        centre = weights @ self.unit
        apart = self.unit - centre[:, None]
        spread = (apart * weights[..., None]).swapaxes(1, 2) @ apart + 1e-3 * width**2 * np.eye(at.shape[1])
        return weights * (1 + (apart @ np.linalg.solve(spread, (at - centre)[..., None]))[..., 0])
