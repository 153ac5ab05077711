"""The distribution of pf(θ) when θ has a probability distribution (Li et al., 2025, section 3.3)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Unpack

import numpy as np
from scipy.special import ndtr, stdtrit

from surrel.arrays import Array, resample
from surrel.errors import InputError
from surrel.inputs.space import Space
from surrel.limits import NEGLIGIBLE
from surrel.methods.kinds import BELIEFS, accept_only, repaired_correlations
from surrel.problem import Problem
from surrel.refinement.estimates import Answer, Quantity
from surrel.refinement.inquiry import Inquiry
from surrel.refinement.loop import refine
from surrel.refinement.options import Options, Settings
from surrel.refinement.surface import Surface
from surrel.results.probability import QUANTILE_SCORES, Hierarchical

QUANTILES = (0.025, 0.5, 0.975)
_BATCHES, _FIRST_SIZE, _LAST_SIZE = 8, 2**11, 2**17
_CHECKS, _ATTEMPTS = 8, 8


def hierarchical(
    problem: Problem, *, quantiles: Sequence[float] = QUANTILES, **options: Unpack[Options]
) -> Hierarchical:
    """The distribution of the failure probability over the beliefs about parameters, types and values.

    Parameters
    ----------
    quantiles : sequence of float
        The quantiles of pf that `tol` covers, beside the mean.
    **options
        As for `failure_probability`.

    Examples
    --------
    >>> from surrel import Normal, Problem, Uniform
    >>> problem = Problem({"R": Normal(mean=Uniform(200, 250), std=20)}, lambda R: R - 190)
    >>> result = hierarchical(problem)
    >>> round(result.mean, 2), round(float(result.quantile(0.9)), 2)
    (0.08, 0.23)
    """
    accept_only(problem, "hierarchical", BELIEFS)
    if not all(1e-4 <= level <= 1 - 1e-4 for level in quantiles):
        raise InputError(f"quantiles must lie between 0.0001 and 0.9999, not {quantiles}.")
    return distribution(problem, Settings.of(options), quantiles)


def distribution(
    problem: Problem, settings: Settings, quantiles: Sequence[float] = QUANTILES
) -> Hierarchical:
    notes = repaired_correlations(problem)

    def question(inquiry: Inquiry) -> Answer[Array]:
        _, pf, statistics = belief_surface(inquiry, quantiles)
        return Answer(pf, statistics, notes)

    outcome = refine(problem, settings, question)
    pf = outcome.content
    return Hierarchical(
        mean=float(pf.mean()),
        cov=float(pf.std() / (pf.mean() or 1.0)),
        samples=pf[0, :4096] if pf.shape[1] >= 4096 else pf.ravel()[:4096],
        quantile_table=np.quantile(pf, ndtr(QUANTILE_SCORES)),
        **outcome.common,
    )


def believed_thetas(inquiry: Inquiry, number: int, size: int) -> Array:
    parameters = inquiry.problem.map.parameters
    v = inquiry.points.batch(500 + number, size, len(parameters.believed))[1]
    return np.broadcast_to(parameters.draw(v, parameters.nominal()), (size, len(parameters)))


def belief_surface(inquiry: Inquiry, quantiles: Sequence[float]) -> tuple[Surface, Array, list[Quantity]]:
    """pf(θ), its values on batches of drawn θ, and their mean and quantiles."""
    size, tol = _FIRST_SIZE, inquiry.settings.tol
    pool = np.concatenate([believed_thetas(inquiry, number, size) for number in range(_BATCHES)])
    surface = Surface(inquiry, Space(inquiry.problem.map, combined=False), pool)
    levels: list[float | None] = [None, *quantiles]
    checks: dict[float | None, list[int]] = {level: [] for level in levels}
    wanting = levels
    for attempt in range(_ATTEMPTS):
        # Each statistic is checked by true estimates at θ that are typical of it.
        in_pool, offset = surface(pool), (0.5 + 0.618 * attempt) % 1
        places = [pool[_typical(in_pool, level, offset)] for level in wanting]
        added = iter(surface.add(np.concatenate(places)))
        for level, own in zip(wanting, places, strict=True):
            checks[level] += islice(added, len(own))
        pf = surface(pool).reshape(_BATCHES, size)
        # New estimates can move a quantile away from its checks, which then no longer speak for it.
        moved = [level for level in quantiles if not _brackets(surface, checks[level], pf, level)]
        inner = {level: surface.quantity("", _statistic(pf, level)[0], checks[level]) for level in levels}
        wanting = [
            level
            for level in levels
            if level in moved or not surface.is_good_enough(inner[level], checks[level])
        ]
        if not wanting or surface.is_full or attempt == _ATTEMPTS - 1:
            break
        checks |= {level: [] for level in moved}
    # More draws of θ cost no estimates, but are wasted while another error dominates.
    allowed = [max(0.45 * tol, inner[level].probability.error / 2) for level in levels]
    while size < _LAST_SIZE and any(
        outer > limit * value > NEGLIGIBLE * tol
        for limit, (value, outer) in zip(allowed, (_statistic(pf, level) for level in levels), strict=True)
    ):
        size *= 4
        pf = np.array([surface(believed_thetas(inquiry, number, size)) for number in range(_BATCHES)])
    statistics = []
    for level in levels:
        value, outer = _statistic(pf, level)
        if level in moved:
            outer += abs(
                float(np.median([surface.estimates[place].value for place in checks[level]])) - value
            )
        statistics.append(
            surface.quantity(
                "mean" if level is None else f"{100 * level:g}% quantile", value, checks[level], outer
            )
        )
    statistics[0] = _with_misfit(inquiry, statistics[0], pf[0, :16384])
    return surface, pf, statistics


def _with_misfit(inquiry: Inquiry, mean: Quantity, pf: Array) -> Quantity:
    """Far draws can carry the mean, and there a sampled posterior is least exact."""
    parameters = inquiry.problem.map.parameters
    weights = parameters.correction(inquiry.points.batch(500, len(pf), len(parameters.believed))[1])
    misfit = abs(float(np.average(pf, weights=weights) - pf.mean()))
    down, up = mean.probability.inherent
    return replace(mean, probability=replace(mean.probability, inherent=(down + misfit, up + misfit)))


def _brackets(surface: Surface, checks: list[int], pf: Array, level: float) -> bool:
    """Whether the true values at the checks lie on both sides of the quantile, or right at it."""
    values, quantile = [surface.estimates[place].value for place in checks], np.quantile(pf, level)
    slack = 1 + surface.inquiry.settings.tol / 4
    return bool(min(values) / slack - NEGLIGIBLE <= quantile <= max(values) * slack + NEGLIGIBLE)


def _typical(pf: Array, level: float | None, offset: float) -> Array:
    if level is None:
        order = np.argsort(pf)
        return order[resample(pf[order] + 1e-300, 2 * _CHECKS, offset)]
    half = max(0.1 * min(level, 1 - level), _CHECKS / len(pf))
    ranks = level + half * (2 * (np.arange(_CHECKS) + offset) / _CHECKS - 1)
    return np.argsort(pf)[np.clip((ranks * len(pf)).astype(int), 0, len(pf) - 1)]


def _statistic(pf: Array, level: float | None) -> tuple[float, float]:
    """The mean or a quantile, and its 95% error from drawing only so many θ."""
    by_batch = pf.mean(axis=1) if level is None else np.quantile(pf, level, axis=1)
    value = pf.mean() if level is None else np.quantile(pf, level)
    return float(value), float(stdtrit(_BATCHES - 1, 0.975) * by_batch.std(ddof=1) / np.sqrt(_BATCHES))
