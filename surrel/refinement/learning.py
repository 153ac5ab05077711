"""Where one more run removes the most error."""

from collections.abc import Sequence

import numpy as np

from surrel.arrays import Array, Rng, squared_distances
from surrel.refinement.estimates import Cloud
from surrel.refinement.predictor import Learned


def most_informative(predictor: Learned, margins: Sequence[Cloud], pending: Array) -> Array | None:
    """The point of the margins whose run most narrows the band over all of them.

    A margin's weight is proportional to the band's width, which a run at c shrinks by the factor
    √(1 − ρ²). The pending runs are counted as made.
    """
    cloud = Cloud.joined(margins, 256)
    if not (n := len(cloud.x)):
        return None
    gain = np.zeros(n)
    for target in np.unique(cloud.target):
        covariance, noise = predictor.correlation(np.vstack([cloud.x, pending]), target)
        for p in range(n, len(covariance)):
            covariance = covariance - np.outer(covariance[p], covariance[p]) / max(
                covariance[p, p] + noise[p], 1e-6
            )
        own, left = cloud.target == target, np.maximum(covariance.diagonal()[:n], 1e-12)
        removed = np.minimum(covariance[:n, :n][own] ** 2 / (left + noise[:n] + 1e-6), left[own, None])
        gain += cloud.weights[own] @ (np.sqrt(left[own, None]) - np.sqrt(left[own, None] - removed))
    made = predictor.metric(np.vstack([predictor.training.x, predictor.training.crashes, pending]))
    fresh = squared_distances(predictor.metric(cloud.x), made).min(axis=1) > 1e-10
    return cloud.x[np.argmax(gain * fresh)] if (gain * fresh).any() else None


def on_a_scant_piece(predictor: Learned, margins: Sequence[Cloud], rng: Rng) -> Array | None:
    """A point beside the few runs of a newly met piece, if that piece leaves much of the margins in doubt.

    Runs in the margins would mostly land on other pieces, and tell little of this one.
    """
    cloud, training, family = Cloud.joined(margins), predictor.training, predictor.problem.map.family
    for target, fit in enumerate(predictor.fits):
        if not fit.pieces or not fit.pieces.scant or not (own := cloud.target == target).any():
            continue
        blamed = fit.pieces.blamed(predictor.seen(cloud.x[own]))
        for index in fit.pieces.scant:
            if cloud.weights[own] @ np.isin(blamed, [index, fit.pieces.modes]) < 0.25 * cloud.weights.sum():
                continue
            runs = training.x[fit.pieces.partition.pieces[index].own]
            moves = np.subtract(*rng.choice(family, (2, 512))) * np.geomspace(0.03, 0.6, 512)[:, None]
            visited = np.vstack([training.x, family])
            x = np.clip(rng.choice(runs, 512) + moves, visited.min(axis=0), visited.max(axis=0))
            insight, crash = fit.pieces.insight(index, predictor.seen(x)), predictor.crash(x)
            return x[np.argmax(insight if crash is None else insight * (crash > 0))]
    return None


def on_the_edge(predictor: Learned, edges: Sequence[Cloud], pending: Array) -> Array | None:
    """The point that best tells where the region of failed runs ends: in the thick of the doubt."""
    cloud = Cloud.joined(edges, 256)
    if not len(cloud.x):
        return None
    standard = predictor.metric(cloud.x)
    made = predictor.metric(np.vstack([predictor.training.x, predictor.training.crashes, pending]))
    gap = squared_distances(standard, made).min(axis=1)
    return cloud.x[np.argmax(cloud.weights @ (squared_distances(standard, standard) < gap[:, None]))]
