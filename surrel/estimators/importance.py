"""Adaptive importance sampling by the cross-entropy method; wide components find further regions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array, effective_size
from surrel.estimators.mixture import Mixture
from surrel.estimators.points import Points

Function = Callable[[Array], Array]

_ADAPTATION_BATCHES = 1_000_000
_BOTTOMLESS = 1e-15


@dataclass(frozen=True)
class Proposal:
    core: Mixture
    """Covers the failure region, or else the lowest values that were found."""
    ceiling: float
    """The probability of those values: an upper limit on pf where no failure is found."""

    @property
    def radius(self) -> float:
        return float(self.core.shares @ np.linalg.norm(self.core.means, axis=1))

    def defended(self, share: float = 0.2) -> Mixture:
        """The core with wide components, which bound the weights and keep looking elsewhere."""
        guards = Mixture.centred(self.core.means.shape[1], [0.0, 1.3 * self.radius + 1.5])
        return Mixture.blend((1 - share, self.core), (share, guards))


def adapt(
    g: Function, dimension: int, points: Points, start: Proposal | None = None, effort: int = 1
) -> Proposal:
    """An importance density for g(u) <= 0."""
    size = effort * (1024 if dimension <= 12 else 2048 if dimension <= 40 else 4096)
    mixture = start.defended(0.5) if start else Mixture.centred(dimension, [0.0, 0.0, 3.5, 7.0])
    level, rarest, stalls, refits = np.inf, 1.0, 0, 0
    for step in range(24):
        u, weights = mixture.draw(
            *points.batch(_ADAPTATION_BATCHES + step, size * (4 if stalls else 1), dimension)
        )
        values = np.where(weights > 0, g(u), np.inf)
        failed = values <= 0
        enough = failed.sum() >= 20 + dimension
        threshold = 0.0 if enough else max(min(float(np.sort(values)[len(values) // 10]), level), 0.0)
        # On a plateau the ties say nothing about where to go.
        elite = failed if enough else (values < threshold) | failed
        if not elite.any():
            stalls += 1
            proposal = Proposal(Mixture.centred(dimension, [0.0, 3.5, 7.0]), rarest)
        else:
            core = Mixture.around(u[elite], weights[elite])
            if failed.any() and not enough:
                core = Mixture.blend((0.6, core), (0.4, Mixture.around(u[failed], np.sqrt(weights[failed]))))
            mass = float(weights[elite].sum() / len(u))
            rarest = mass if failed.any() else min(mass, rarest)
            proposal = Proposal(core, rarest)
            stalls += not failed.any() and threshold >= level and elite.sum() < 8
            refits += enough
            if enough and (effective_size(weights[failed]) > 0.06 * len(u) or refits > 4):
                break
        if stalls > 1 or (proposal.ceiling < _BOTTOMLESS and not failed.any() and step):
            break
        level, mixture = min(level, threshold), proposal.defended(0.3)
    return proposal
