"""Adaptive importance sampling by the cross-entropy method, with a Gaussian mixture (Kurtz and Song, 2013).

Wide defensive components (Hesterberg, 1995) bound the weights, and find further failure regions.
"""

from dataclasses import dataclass

import numpy as np

from surrel.arrays import Function, effective_size
from surrel.estimators.mixture import Mixture, separate_regions
from surrel.estimators.random_numbers import CommonRandomNumbers, FirstBatch
from surrel.estimators.subspace import Subspace

# The share of the wide components: in the final density, while adapting, and at the start from the density
# of another event, which may not fit this one.
_FINAL_DEFENCE, _ADAPTING_DEFENCE, _STARTING_DEFENCE = 0.2, 0.3, 0.5
# With nothing to go on, components reach ordinary, rare and negligible probabilities.
_SEARCH_REACHES = [0.0, 3.5, 7.0]
# The lowest tenth of each level leads to the next, so this many levels reach far below any pf of interest.
_ELITE_DIVISOR, _MOST_LEVELS = 10, 24
# The search gives up on finding failure below this probability.
_NEGLIGIBLE_LEVEL = 1e-15
# Failed points that fix a mixture, with one more for each dimension. Fewer get this share of the next one.
_ENOUGH_FAILURES, _SHARE_OF_FEW_FAILURES = 20, 0.4
# A level is stalled with fewer elite points than this, and is then tried once more with so many times the
# points.
_LEAST_ELITE, _GROWTH_WHEN_STALLED = 8, 4
# A density is good once its failed points are worth this share of the sample, or after so many refits.
_GOOD_EFFICIENCY, _MOST_REFITS = 0.06, 5
# Scouts put dozens of points in any flat region up to β = 5. Each region is then approached in so many steps.
_SCOUTS, _STEPS_ON_A_RAY = 4096, 16


@dataclass(frozen=True)
class ImportanceDensity:
    core: Mixture
    """Covers the failure region, or else the lowest values that were found."""
    ceiling: float
    """The probability of those values: an upper limit on pf where no failure is found."""
    subspace: Subspace | None = None
    """That of the core, if it is not the whole space."""

    def defensive(self, share: float = _FINAL_DEFENCE) -> Mixture:
        """The core, with the standard normal density and one that reaches well beyond the core."""
        radius = float(self.core.shares @ np.linalg.norm(self.core.means, axis=1))
        wide = Mixture.centred(self.core.means.shape[1], [0.0, 1.3 * radius + 1.5])
        return Mixture.blend((1 - share, self.core), (share, wide))


def _level_size(dimension: int) -> int:
    """Enough points for their lowest tenth to fix a mean in so many dimensions."""
    if dimension <= 12:
        return 1024
    return 2048 if dimension <= 40 else 4096


def scouted(g: Function, dimension: int, random: CommonRandomNumbers) -> ImportanceDensity | None:
    """A start for `cross_entropy` at each region that a very wide sample finds to fail, if there are any.

    Falling levels of g follow the mode that leads near the mean, and lose one that falls more steeply.
    """
    wide = Mixture.centred(dimension, _SEARCH_REACHES[-1:])
    u, weights = wide.draw(*random.batch(FirstBatch.SCOUTS, _SCOUTS, dimension))
    if len(u := u[(g(u) <= 0) & (weights > 0)]) < _ENOUGH_FAILURES + dimension:
        return None
    regions = separate_regions(u, np.ones(len(u)))
    centres = np.array([u[regions == region].mean(axis=0) for region in np.unique(regions)])
    rays = np.linspace(0, centres, _STEPS_ON_A_RAY + 1)[1:]
    fails = (g(rays.reshape(-1, dimension)) <= 0).reshape(rays.shape[:2])
    nearest = rays[np.where(fails.any(axis=0), fails.argmax(axis=0), -1), np.arange(len(centres))]
    ones = np.ones(len(centres))
    return ImportanceDensity(Mixture.spheres(ones / len(ones), nearest, ones), 1.0)


def cross_entropy(
    g: Function,
    dimension: int,
    random: CommonRandomNumbers,
    start: ImportanceDensity | None = None,
    effort: int = 1,
) -> ImportanceDensity:
    """An importance density for g(u) <= 0, approached through falling levels of g."""
    mixture = (
        start.defensive(_STARTING_DEFENCE) if start else Mixture.centred(dimension, [0.0, *_SEARCH_REACHES])
    )
    level, rarest, stalls, refits = np.inf, 1.0, 0, 0
    for step in range(_MOST_LEVELS):
        size = effort * _level_size(dimension) * (_GROWTH_WHEN_STALLED if stalls else 1)
        u, weights = mixture.draw(*random.batch(FirstBatch.CROSS_ENTROPY + step, size, dimension))
        values = np.where(weights > 0, g(u), np.inf)
        failed = values <= 0
        enough = failed.sum() >= _ENOUGH_FAILURES + dimension
        threshold = 0.0 if enough else max(min(float(np.sort(values)[size // _ELITE_DIVISOR]), level), 0.0)
        # On a plateau the ties say nothing about where to go.
        elite = failed if enough else (values < threshold) | failed
        if not elite.any():
            stalls += 1
            density = ImportanceDensity(Mixture.centred(dimension, _SEARCH_REACHES), rarest)
        else:
            core = Mixture.around(u[elite], weights[elite])
            if failed.any() and not enough:
                few = Mixture.around(u[failed], np.sqrt(weights[failed]))
                core = Mixture.blend((1 - _SHARE_OF_FEW_FAILURES, core), (_SHARE_OF_FEW_FAILURES, few))
            mass = float(weights[elite].sum() / size)
            rarest = mass if failed.any() else min(mass, rarest)
            density = ImportanceDensity(core, rarest)
            if not failed.any() and threshold >= level and elite.sum() < _LEAST_ELITE:
                stalls += 1
            if enough:
                refits += 1
                if effective_size(weights[failed]) > _GOOD_EFFICIENCY * size or refits == _MOST_REFITS:
                    break
        if stalls > 1 or (step and density.ceiling < _NEGLIGIBLE_LEVEL and not failed.any()):
            break
        level, mixture = min(level, threshold), density.defensive(_ADAPTING_DEFENCE)
    return density
