"""Where a jump lies: the zero of a smooth function of which the runs tell only the sign."""

from itertools import product

import numpy as np
from scipy.special import logsumexp

from surrel.arrays import Array
from surrel.surrogates.piecewise.constrained_gp import ConstrainedGP, Features, Prior
from surrel.surrogates.piecewise.expectation_propagation import expectation_propagation
from surrel.surrogates.piecewise.pieces import PLAUSIBLE, Runs

# Length and curvature, from a plane to a ragged border, with the log odds against each.
_SHAPES = {(2.5, 1e-4): 0.0, (2.5, 1e-2): 0.5, (1.5, 0.3): 2.0, (0.7, 30.0): 4.0}


class DiscontinuityClassifier:
    """Positive at the runs marked `inside` alone. `cost` is minus the log probability of so dividing them."""

    def __init__(self, runs: Runs, inside: Array) -> None:
        priors = [Prior(logs, *shape) for logs, shape in product(runs.features, _SHAPES)]
        fits = [
            expectation_propagation(runs.covariance(p), np.zeros(len(inside)), 2.0 * inside - 1)
            for p in priors
        ]
        costs = np.array([fit.cost for fit in fits]) + np.tile([*_SHAPES.values()], len(runs.features))
        self.cost = float(-logsumexp(-costs) + len(runs.features) / 2)
        self._runs = len(inside)
        plausible = np.flatnonzero(costs < costs.min() + PLAUSIBLE)
        index = max(plausible, key=lambda k: (priors[k].curvature, -costs[k]))
        prior, fit = priors[index], fits[index]
        kept = fit.precisions > 0
        values, precisions = fit.values[kept], fit.precisions[kept]
        self.posterior = ConstrainedGP(prior, runs.features[prior.logs][kept], values, 1 / precisions, 1.0)
        fitted = values - self.posterior.alpha / precisions
        self._greatest_square = float(self.posterior.alpha @ fitted + precisions @ fitted**2)

    @property
    def is_a_border(self) -> bool:
        """Whether it parts the runs better than tossing a coin. If not, the two levels are just scatter."""
        return self.cost < self._runs * np.log(2) + max(_SHAPES.values())

    def score(self, at: Features) -> Array:
        """The function in standard deviations. Signs leave its size open, so that doubt is taken out."""
        ratio = np.divide(*self.posterior.mean_and_std(at))
        return ratio / np.sqrt(np.maximum(1 - ratio**2 / self._greatest_square, 0.01))
