"""The mean and quantiles of pf(θ) over the prior or posterior of θ, each with its error."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.special import stdtrit

from surrel.arrays import Array, resample
from surrel.estimators.random_numbers import FirstBatch
from surrel.inputs.space import Space
from surrel.limits import NEGLIGIBLE
from surrel.outer_loop.interpolant import CHECKS, OUTER_SHARE, PfInterpolant, stratum_offset
from surrel.probability.estimates import Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.sampling import BATCHES

Level = float | None
"""The level of a quantile, or None for the mean."""

# The batches of θ grow fourfold while their scatter matters, to a million in all.
_FIRST_SIZE, _LAST_SIZE = 2**11, 2**17
# A quantile's checks lie within this share of its tail's probability.
_CHECK_WINDOW = 0.1
# A check whose pf is off by this factor says nothing of a quantile's error.
_FAR_FACTOR = 30


def drawn_thetas(evaluator: ProbabilityEvaluator, number: int, size: int) -> Array:
    """A batch of θ from its prior or posterior, with the sets at their nominal values."""
    parameters = evaluator.problem.map.parameters
    v = evaluator.random.normal(FirstBatch.THETA + number, size, len(parameters.with_prior))
    if parameters.calibrated.is_approximate:
        v = v[resample(parameters.correction(v), size)]
    return np.broadcast_to(parameters.draw(v, parameters.nominal()), (size, len(parameters)))


def pf_distribution(
    evaluator: ProbabilityEvaluator, quantiles: Sequence[float]
) -> tuple[PfInterpolant, Array, list[Quantity]]:
    """pf(θ), its values on batches of drawn θ (rows), and their mean and quantiles."""
    size, tol = _FIRST_SIZE, evaluator.settings.tol
    pool = np.concatenate([drawn_thetas(evaluator, number, size) for number in range(BATCHES)])
    interpolant = PfInterpolant(evaluator, Space(evaluator.problem.map, combined=False), pool)
    levels: list[Level] = [None, *quantiles]
    checks: dict[Level, list[int]] = {level: [] for level in levels}
    wanting = levels
    for attempt in range(CHECKS):
        # Each statistic is checked by true estimates at θ that are typical of it.
        in_pool = interpolant(pool)
        places = [pool[_typical(in_pool, level, stratum_offset(attempt))] for level in wanting]
        added = iter(interpolant.add(np.concatenate(places)))
        for level, own in zip(wanting, places, strict=True):
            checks[level] += islice(added, len(own))
        pf = interpolant(pool).reshape(BATCHES, size)
        # New estimates can move a quantile away from its checks, which then no longer speak for it.
        moved = [level for level in quantiles if not _brackets(interpolant, checks[level], pf, level)]
        inner = {level: interpolant.quantity("", _statistic(pf, level)[0], checks[level]) for level in levels}
        wanting = [
            level
            for level in levels
            if level in moved or not interpolant.is_good_enough(inner[level], checks[level])
        ]
        if not wanting or interpolant.is_full or attempt == CHECKS - 1:
            break
        checks |= {level: [] for level in moved}

    def needs_more_draws(level: Level) -> bool:
        """They cost no estimates, but are wasted while another error dominates."""
        value, outer = _statistic(pf, level)
        return outer > max(OUTER_SHARE * tol, inner[level].computed.error / 2) * value > NEGLIGIBLE * tol

    while size < _LAST_SIZE and any(map(needs_more_draws, levels)):
        size *= 4
        pf = np.array([interpolant(drawn_thetas(evaluator, number, size)) for number in range(BATCHES)])
    statistics = []
    for level in levels:
        value, outer = _statistic(pf, level)
        if level in moved:
            at_checks = np.median([interpolant.estimates[place].value for place in checks[level]])
            outer += abs(float(at_checks) - value)
        name = "mean" if level is None else f"{100 * level:g}% quantile"
        typical = checks[level] if level is None else _near(interpolant, checks[level], value)
        statistics.append(interpolant.quantity(name, value, typical, outer))
    statistics[0] = _with_misfit(evaluator, statistics[0], pf[0, : BATCHES * _FIRST_SIZE])
    return interpolant, pf, statistics


def _with_misfit(evaluator: ProbabilityEvaluator, mean: Quantity, pf: Array) -> Quantity:
    """Far draws can carry the mean, and there a sampled posterior is least exact."""
    parameters = evaluator.problem.map.parameters
    if parameters.calibrated.is_approximate:  # the draws were resampled by their weights
        return mean
    v = evaluator.random.normal(FirstBatch.THETA, len(pf), len(parameters.with_prior))
    misfit = abs(float(np.average(pf, weights=parameters.correction(v)) - pf.mean()))
    down, up = mean.computed.inherent
    return replace(mean, computed=replace(mean.computed, inherent=(down + misfit, up + misfit)))


def _near(interpolant: PfInterpolant, checks: list[int], quantile: float) -> list[int]:
    """Without the checks that an early interpolant put far from the quantile."""
    ratios = np.array([interpolant.estimates[place].value for place in checks]) / (quantile or np.nan)
    return np.array(checks)[(ratios < _FAR_FACTOR) & (ratios > 1 / _FAR_FACTOR)].tolist() or checks


def _brackets(interpolant: PfInterpolant, checks: list[int], pf: Array, level: float) -> bool:
    """Whether the true values at the checks lie on both sides of the quantile, or within `tol`/4 of it."""
    values, quantile = [interpolant.estimates[place].value for place in checks], np.quantile(pf, level)
    slack = 1 + interpolant.evaluator.settings.tol / 4
    return bool(min(values) / slack - NEGLIGIBLE <= quantile <= max(values) * slack + NEGLIGIBLE)


def _typical(pf: Array, level: Level, offset: float) -> Array:
    """Indices of θ in proportion to their part in the mean, or from around a quantile."""
    order = np.argsort(pf)
    if level is None:
        return order[resample(pf[order] + 1e-300, 2 * CHECKS, offset)]
    half = max(_CHECK_WINDOW * min(level, 1 - level), CHECKS / len(pf))
    ranks = level + half * (2 * (np.arange(CHECKS) + offset) / CHECKS - 1)
    return order[np.clip((ranks * len(pf)).astype(int), 0, len(pf) - 1)]


def _statistic(pf: Array, level: Level) -> tuple[float, float]:
    """The mean or a quantile, and its 95% error from drawing only so many θ."""
    by_batch = pf.mean(axis=1) if level is None else np.quantile(pf, level, axis=1)
    value = pf.mean() if level is None else np.quantile(pf, level)
    return float(value), float(stdtrit(BATCHES - 1, 0.975) * by_batch.std(ddof=1) / np.sqrt(BATCHES))
