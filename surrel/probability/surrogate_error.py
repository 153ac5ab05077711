"""What the surrogate's doubt, and noise in the model, add to the error of a probability."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array
from surrel.emulation.predictors import SurrogatePredictor
from surrel.probability.estimates import Boundary, Probability, WeightedSamples
from surrel.probability.events import ClassifiedSamples, Event

# A point this many standard deviations from the limit state is on the wrong side less than once in 160.
_SETTLED = 2.5
# The second-order effect of noise is only a guide beyond this multiple of pf.
_GREATEST_NOISE_EFFECT = 10


def margin_of(samples: ClassifiedSamples, weights: Array) -> WeightedSamples:
    """The points, weighted by the chance Φ(−U) that the surrogate has them on the wrong side.

    U = |mean|/std is the learning function of Echard, Gayton and Lemaire (2011).
    """
    half_band = np.where(samples.mid > 0, samples.mid - samples.low, samples.high - samples.mid)
    u_function = 2 * np.abs(samples.mid) / np.maximum(half_band, 1e-100)
    misclassified = np.where(u_function < _SETTLED, ndtr(-u_function), 0)
    return WeightedSamples.thinned(samples.x, weights * misclassified, samples.target)


def with_surrogate_error(
    probability: Probability,
    predictor: SurrogatePredictor,
    margin: WeightedSamples,
    event: Event,
    boundary: Boundary,
) -> Probability:
    """Narrow the band's effect by how far its errors are independent, and add that of any noise."""
    coherence = _coherence(predictor, margin)
    down, up = probability.surrogate
    of_noise = 0.0
    if 0 < probability.value < 1 and any(fit.noise for fit in predictor.fits):
        # Symmetric noise moves pf to second order.
        relative = boundary.hazard * predictor.noise(event.space.physical(boundary.u, event.theta))
        of_noise = probability.value * min(relative**2 / 2, _GREATEST_NOISE_EFFECT)
    return replace(probability, surrogate=(coherence * down, coherence * up), inherent=(of_noise, of_noise))


def _coherence(predictor: SurrogatePredictor, margin: WeightedSamples) -> float:
    """The share of the band's effect that is left when errors at distant places partly cancel.

    The band moves the whole limit state one way. In fact, to first order, the variance of pf is a double sum
    of the errors' correlations. Taking these as absolute values gives no credit for errors of opposite sign.
    """
    if not len(margin.x):
        return 1.0
    shared = 0.0
    for target in np.unique(margin.target):
        own = margin.target == target
        shares = margin.weights[own] / margin.weights.sum()
        shared += shares @ np.abs(predictor.error_correlation(margin.x[own], target)[0]) @ shares
    return float(np.sqrt(shared))
