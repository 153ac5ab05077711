"""The conditional distribution of equation 11, from points that are spread over the epistemic values too.

Dividing the joint density by the pseudo density weights each point by its nearness to θ. At the end of an
interval all neighbours lie on one side, which biases that ratio. So each point's response is first carried to
θ along the fitted trend of the mean and the spread, and the weights are locally linear.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from surrel.arrays import Array, squared_distances
from surrel.surrogates.polynomials import hyperbolic_indices

# In shares of each epistemic value's range, the widest first. A wider one is kept unless a narrower one
# predicts so many held-out points better by this factor.
_BANDWIDTHS, _HELD_OUT, _NOTABLY_BETTER = (np.inf, 1.0, 0.5, 0.25, 0.12, 0.06), 600, 1.005
# The spread is seen only through noisy residuals, and gets a lower degree than the mean.
_MEAN_DEGREE, _SPREAD_DEGREE = 10, 3
# Each term needs so many points, and costs this much in the criterion, where Akaike's has 2.
_POINTS_FOR_A_TERM, _TERM_PENALTY = 8, 3


def _terms(unit: Array, indices: Array) -> Array:
    table = legvander(2 * unit - 1, int(indices.max(initial=0)))
    return table[..., np.arange(unit.shape[-1]), indices].prod(axis=-1)


def _regression(unit: Array, y: Array, weights: Array, top: int) -> tuple[Array, Array]:
    """The best polynomial, by a criterion a little stricter than Akaike's."""
    fits = []
    for degree in range(top + 1):
        indices = (
            hyperbolic_indices(unit.shape[1], degree, 1.0) if degree else np.zeros((1, unit.shape[1]), int)
        )
        if indices is None or (degree and len(indices) > len(y) / _POINTS_FOR_A_TERM):
            break
        design = _terms(unit, indices) * np.sqrt(weights)[:, None]
        coefficients = np.linalg.lstsq(design, y * np.sqrt(weights))[0]
        misfit = (
            np.sum((design @ coefficients - y * np.sqrt(weights)) ** 2) + 1e-24 * (weights @ y**2) + 1e-300
        )
        fits.append((len(y) * np.log(misfit) + _TERM_PENALTY * len(indices), indices, coefficients))
        if not unit.shape[1]:
            break
    return min(fits, key=lambda fit: fit[0])[1:]


def local_weights(unit: Array, probabilities: Array, at: Array, bandwidth: float) -> Array:
    """A row of weights for each of the points `at`; they sum to 1 and have no first moment about it."""
    if not np.isfinite(bandwidth) or not unit.shape[1]:
        return np.broadcast_to(probabilities, (len(at), len(unit)))
    squared = squared_distances(at, unit) / bandwidth**2
    kernel = probabilities * np.exp(-0.5 * (squared - squared.min(axis=1, keepdims=True)))
    kernel /= kernel.sum(axis=1, keepdims=True)
    centre = kernel @ unit
    apart = unit - centre[:, None]
    spread = np.einsum("mn,mni,mnj->mij", kernel, apart, apart) + 1e-6 * np.eye(unit.shape[1])
    return kernel * (
        1 + np.einsum("mni,mi->mn", apart, np.linalg.solve(spread, (at - centre)[..., None])[..., 0])
    )


def best_bandwidth(unit: Array, probabilities: Array, values: Array) -> float:
    """The widest kernel with which held-out points' distribution is predicted about as well as with any."""
    below = values[..., None] <= np.quantile(values, np.linspace(0.05, 0.95, 10), axis=0).T
    below = below.reshape(len(values), -1)
    test = np.arange(len(unit))[: min(len(unit), _HELD_OUT)]
    scores = []
    for bandwidth in _BANDWIDTHS:
        weights = np.array(local_weights(unit, probabilities, unit[test], bandwidth))
        own = weights[test, test, None]
        predicted = (weights @ below - own * below[test]) / np.maximum(1 - own, 1e-6)
        scores.append(np.mean((np.clip(predicted, 0, 1) - below[test]) ** 2))
    return next(
        b for b, score in zip(_BANDWIDTHS, scores, strict=True) if score <= _NOTABLY_BETTER * min(scores)
    )


class LocationScaleFit:
    """Responses `y` at points whose epistemic coordinates, scaled to the unit cube, are `unit`."""

    def __init__(self, unit: Array, y: Array, probabilities: Array) -> None:
        self.unit, self.probabilities = unit, probabilities
        # A positive response is often simpler in its logarithm; the likelihood of either fit decides.
        costs = {False: self._fit(y)} | (
            {True: self._fit(np.log(y)) + probabilities @ np.log(y)} if y.min() > 0 else {}
        )
        self._logged = min(costs, key=costs.__getitem__)
        self._fit(np.log(y) if self._logged else y)
        self.bandwidth = best_bandwidth(unit, probabilities, self.standard)

    def _fit(self, y: Array) -> float:
        unit, probabilities, spread = self.unit, self.probabilities, np.ones(len(y))
        for _ in range(4):
            self._mean = _regression(unit, y, probabilities / spread**2, _MEAN_DEGREE)
            residuals = y - _terms(unit, self._mean[0]) @ self._mean[1]
            size = np.abs(residuals) + 1e-12 * (np.abs(y).max() or 1.0)
            spread = spread * (probabilities @ (size / spread))
            # One scoring step of a gamma regression, with a logarithmic link, of the size of the residuals.
            self._spread = _regression(
                unit, np.log(spread) + np.minimum(size / spread - 1, 10), probabilities, _SPREAD_DEGREE
            )
            spread = np.exp(_terms(unit, self._spread[0]) @ self._spread[1])
        self.standard = residuals / spread
        return float(probabilities @ np.log(spread) + 0.5 * np.log(probabilities @ self.standard**2 + 1e-300))

    def carried(self, at: Array, standard: Array) -> Array:
        """Responses with these standardised residuals at the epistemic points `at`."""
        at = np.clip(at, 0, 1)
        mean, log_spread = (
            _terms(at, indices) @ coefficients for indices, coefficients in (self._mean, self._spread)
        )
        y = mean + np.exp(log_spread) * standard
        return np.exp(y) if self._logged else y

    def __call__(self, at: Array) -> tuple[Array, Array]:
        """The points' responses and weights, a row for each of `at`."""
        weights = local_weights(self.unit, self.probabilities, np.clip(at, 0, 1), self.bandwidth)
        return self.carried(at[:, None], self.standard), weights
