"""Where a run would narrow a pf over the life: near the limit state, or where an inspection looked."""

from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array, resample
from surrel.emulation.predictors import Predictor
from surrel.life.histories import LEVELS
from surrel.life.sampling import Sample, Sampler
from surrel.probability.estimates import KEPT_SAMPLES, Estimate, WeightedSamples
from surrel.surrogates.base import heavy_tail


def points_in_doubt(probe: Sample, sampler: Sampler, guide: Estimate, period: int) -> WeightedSamples:
    """Those within the band, and those of the guide for its tail; each kind by what it may add to pf."""
    mid, low, high, *far = (
        probe.pf(probe.sums(each))[period] for each in probe.followed.alive[: len(LEVELS)]
    )
    tail = guide.in_doubt
    if len(tail.x) and (is_far := guide.event.band(sampler.evaluator.predictor, tail.x).u > LEVELS[1]).any():
        tail = WeightedSamples(tail.x, tail.weights * is_far, tail.blamed)
    between = np.convolve(LEVELS[[1, 3, 4]], [0.5, 0.5], "valid")
    of_tail = heavy_tail(-between) @ np.abs(np.diff([low, *far])) + 1e-300
    of_band = heavy_tail(np.array(-1.0)) * np.ptp([mid, low, high])
    return WeightedSamples.joined(
        [_in_the_band(probe, sampler, period).scaled_to(of_band), tail.scaled_to(of_tail)]
    )


def _in_the_band(probe: Sample, sampler: Sampler, period: int) -> WeightedSamples:
    """Each structure counts by how far the band moves its chance to fail in the period."""
    plan, doubts = probe.plan, probe.followed.doubts
    if doubts is None or not len(doubts.x):
        return WeightedSamples.none(plan.problem.map.x_size)
    begin, end = plan.periods[:, period]
    weights, ages = doubts.weights, doubts.x[:, plan.timeline.age.x.start]
    if plan.timeline.loads:  # each node stands for the ages around it
        nodes, within = sampler.histories.nodes, np.linspace(max(begin, plan.ages[0]), end, 65)
        shares = np.array([np.interp(within, nodes, hat).mean() for hat in np.eye(len(nodes))])
        weights = weights * np.interp(ages, nodes, shares)
        low, high = (probe.alive(level)[plan.row_of(plan.periods[:, period])] for level in (1, 2))
        moved = np.abs(np.diff(low - high, axis=0))
    else:
        rows = [max(row - 1, 0) for row in plan.row_of(plan.periods[:, period])]
        moved = np.ptp(probe.followed.alive[:3, rows], axis=0) * [[np.isfinite(begin)], [1]]
    own = np.bincount(doubts.structures, weights, len(probe.prior)).clip(1e-300)
    weights = weights * (probe.weights * moved.sum(axis=0) / own)[doubts.structures]
    found = WeightedSamples.thinned(doubts.x, weights, np.zeros(len(weights), dtype=int))
    if not (len(found.x) and (predictor := sampler.evaluator.predictor).is_cheap):
        return found
    return WeightedSamples(found.x, found.weights, sampler.event.band(predictor.only(None), found.x).blamed)


@dataclass(frozen=True)
class EvidenceDoubt:
    """The error that each period's pf takes from the surrogates of what was inspected."""

    errors: Array
    """Relative to that pf."""
    parts: list[tuple[WeightedSamples, Array]]
    """For each inspection some points, and their signed effects on each period."""

    @classmethod
    def of(cls, probe: Sample, predictor: Predictor, periods: Array) -> "EvidenceDoubt":
        variances, parts = np.zeros(periods.shape[1]), []
        for place, ((inspection, _), (x, band)) in enumerate(
            zip(probe.plan.evidence, probe.seen, strict=True)
        ):
            values = band.low, band.high, inspection.likeliest_in(band.low, band.high)
            low, high, most = np.exp([inspection.log_likelihood(each) for each in values])
            others = probe.prior * np.exp(np.delete(probe.log_likelihoods, place, axis=0).sum(axis=0))
            moved = others * np.copysign(most - np.minimum(low, high), high - low) / 2
            if not moved.any():
                continue
            failing, standing = probe.influences(periods)
            pf = failing @ probe.weights
            scales = np.maximum(pf, probe.plan.floors(pf)).clip(1e-300)
            effects = (moved * (failing - pf[:, None] * standing) / scales[:, None]).clip(-1e6, 1e6)
            odds = np.abs(effects).max(axis=0) + 1e-300
            rows, counts = np.unique(resample(odds, KEPT_SAMPLES), return_counts=True)
            effects = effects[:, rows] * counts * odds.sum() / odds[rows] / KEPT_SAMPLES
            for blamed in np.unique(band.blamed[rows]):
                own = band.blamed[rows] == blamed
                smooth, noise = predictor.error_correlation(x[rows[own]], blamed)
                shared = effects[:, own] / np.sqrt(1 + noise)
                variances += np.einsum("ij,ij->i", shared @ smooth, shared).clip(0)
            parts.append((WeightedSamples(x[rows], odds[rows], band.blamed[rows]), effects))
        return cls(np.sqrt(variances), parts)

    def points(self, period: int) -> WeightedSamples:
        return WeightedSamples.joined(
            [WeightedSamples(each.x, np.abs(effects[period]), each.blamed) for each, effects in self.parts]
        )
