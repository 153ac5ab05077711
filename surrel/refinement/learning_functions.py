"""Where one more run removes the most error."""

from collections.abc import Sequence

import numpy as np

from surrel.arrays import Array, Rng, squared_distances
from surrel.emulation.predictors import SurrogatePredictor
from surrel.probability.estimates import ErrorCorrelation, WeightedSamples

# Candidates for the next run. Each is weighed against all the others.
_CANDIDATES = 256
# Added to each correlation matrix's diagonal, so that a point on top of a pending run divides by no 0.
_JITTER = 1e-6
# The squared distance, in standard units, within which a run would only repeat another.
_REPEATED = 1e-10
# A new piece gets a run of its own if it is to blame for this share of the margins.
_BLAME_FOR_A_RUN = 0.25
# Candidates near a new piece's runs, and the range of their distance as a share of the inputs' spread.
_PIECE_CANDIDATES, _PIECE_STEPS = 512, (0.03, 0.6)


def stepwise_uncertainty_reduction(
    predictor: SurrogatePredictor,
    margins: Sequence[WeightedSamples],
    pending: Array,
    errors: ErrorCorrelation,
) -> Array | None:
    """The point of the margins whose run most narrows the band over all of them, after Bect et al. (2012).

    A margin's weight is proportional to the band's width, which a run at c shrinks by the factor
    √(1 − ρ²), where ρ is the correlation with the error at c. The pending runs are counted as made.
    """
    samples = WeightedSamples.joined(margins, _CANDIDATES)
    if not (n := len(samples.x)):
        return None
    gain = np.zeros(n)
    for target in np.unique(samples.target):
        covariance, noise = errors(np.vstack([samples.x, pending]), target)
        for p in range(n, len(covariance)):
            pivot = max(covariance[p, p] + noise[p], _JITTER)
            covariance = covariance - np.outer(covariance[p], covariance[p]) / pivot
        own, left = samples.target == target, np.maximum(covariance.diagonal()[:n], 1e-12)
        removed = np.minimum(covariance[:n, :n][own] ** 2 / (left + noise[:n] + _JITTER), left[own, None])
        gain += samples.weights[own] @ (np.sqrt(left[own, None]) - np.sqrt(left[own, None] - removed))
    gain[predictor.squared_gap_to_runs(samples.x, pending) <= _REPEATED] = 0
    return samples.x[np.argmax(gain)] if gain.any() else None


def random_draw(
    predictor: SurrogatePredictor, margins: Sequence[WeightedSamples], pending: Array, rng: Rng
) -> Array | None:
    """A typical point of the margins. The best one is seldom typical, and so a poor test of the band."""
    samples = WeightedSamples.joined(margins, _CANDIDATES)
    if not len(samples.x):
        return None
    weights = np.where(predictor.squared_gap_to_runs(samples.x, pending) > _REPEATED, samples.weights, 0)
    return samples.x[rng.choice(len(weights), p=weights / weights.sum())] if weights.any() else None


def on_a_new_piece(
    predictor: SurrogatePredictor, margins: Sequence[WeightedSamples], rng: Rng
) -> Array | None:
    """A point beside the few runs of a newly met piece, if that piece leaves much of the margins in doubt.

    Runs in the margins would mostly land on other pieces, and tell little of this one.
    """
    samples, training = WeightedSamples.joined(margins), predictor.training
    pooled = predictor.problem.map.pooled_sample
    for target, fit in enumerate(predictor.fits):
        if not fit.pieces or not fit.pieces.underdetermined or not (own := samples.target == target).any():
            continue
        in_doubt = fit.pieces.most_in_doubt(predictor.model_inputs(samples.x[own]))
        for index in fit.pieces.underdetermined:
            blame = samples.weights[own] @ np.isin(in_doubt, [index, fit.pieces.modes])
            if blame < _BLAME_FOR_A_RUN * samples.weights.sum():
                continue
            runs = training.x[fit.pieces.partition.pieces[index].own]
            directions = np.subtract(*rng.choice(pooled, (2, _PIECE_CANDIDATES)))
            moves = directions * np.geomspace(*_PIECE_STEPS, _PIECE_CANDIDATES)[:, None]
            known = np.vstack([training.x, pooled])
            x = np.clip(rng.choice(runs, _PIECE_CANDIDATES) + moves, known.min(axis=0), known.max(axis=0))
            return predictor.best_runnable(x, fit.pieces.information(index, predictor.model_inputs(x)))
    return None


def on_the_crash_edge(
    predictor: SurrogatePredictor, edges: Sequence[WeightedSamples], pending: Array
) -> Array | None:
    """The point that best tells where the region of crashes ends: the one with most doubt around it."""
    samples = WeightedSamples.joined(edges, _CANDIDATES)
    if not len(samples.x):
        return None
    standard, gap = predictor.scaling(samples.x), predictor.squared_gap_to_runs(samples.x, pending)
    would_be_nearest = squared_distances(standard, standard) < gap[:, None]
    return samples.x[np.argmax(samples.weights @ would_be_nearest)]
