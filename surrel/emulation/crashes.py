"""Where the model gives no answer. Such a run is called a crash here, as "failure" means g <= 0.

A crash with a success right beside it was an accident. The others mark a region, which is taken to end
halfway to the nearest successful runs: a nearest-neighbour classifier.
"""

from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from surrel.arrays import Array, Rng, squared_distances
from surrel.emulation.training import InputScaling, TrainingSet
from surrel.errors import listed

# Within this score of 0, a point may be on either side of the edge. It is the middle 30% of the way from a
# crash to a success.
EDGE_ZONE = 0.3
# In standard units. A retry goes under half as far: another point to the solver, and still the same place.
_SAME_PLACE = 0.05
# Crashes at one place that prove it no accident. It takes one more once the solver has had an accident.
_CRASHES_TO_CONFIRM = 3
# Distance across the parting direction counts this much, as most regions are bounded by a single plane.
_WEIGHT_ACROSS = 0.7


def _same_place(a: Array, b: Array) -> Array:
    return squared_distances(a, b) < _SAME_PLACE**2


class CrashRegion:
    """`x` holds the crashes that were no accidents."""

    def __init__(self, training: TrainingSet, scaling: InputScaling) -> None:
        self._inputs, self._scaling = scaling, scaling.unordered
        self._successes, crashes = self._scaling(training.x), self._scaling(training.crashes)
        accident: Any = _same_place(crashes, self._scaling(training.successful_retries)).any(axis=1)
        self.accidents = int(accident.sum())
        self.x, self._crashes = training.crashes[~accident], crashes[~accident]
        can_be_parted = len(self.x) and len(self._successes) and crashes.shape[1]
        self.direction = self._parting_direction() if can_be_parted else None

    def _parting_direction(self) -> Array:
        """What best parts crashes from successes; distances along it count most."""
        labels = np.r_[np.zeros(len(self._successes)), np.ones(len(self._crashes))]
        classifier = LogisticRegression(max_iter=500)
        normal = classifier.fit(np.vstack([self._successes, self._crashes]), labels).coef_[0]
        return normal / (np.linalg.norm(normal) or 1.0)

    def _stretched(self, standard: Array) -> Array:
        return np.c_[standard * _WEIGHT_ACROSS / np.sqrt(standard.shape[1]), standard @ self.direction]

    def score(self, x: Array, crashes: Array | None = None) -> Array | None:
        """From −1 at a crash, through 0 at the region's edge, to 1 at a success; None without a region."""
        if self.direction is None:
            return None
        points = self._stretched(self._scaling(x))
        to_crash, to_success = (
            np.sqrt(squared_distances(points, self._stretched(runs)).min(axis=1))
            for runs in (self._crashes if crashes is None else crashes, self._successes)
        )
        return (to_crash - to_success) / (to_crash + to_success + 1e-300)

    def retry_nearby(self, pending: Array, pooled_sample: Array, rng: Rng) -> Array | None:
        """A point right beside a crash that may still prove an accident."""
        needed = _CRASHES_TO_CONFIRM + 1 if self.accidents else _CRASHES_TO_CONFIRM
        confirmed = _same_place(self._crashes, self._crashes).sum(axis=1) >= needed
        unsettled = ~confirmed & ~_same_place(self._crashes, self._scaling(pending)).any(axis=1)
        if confirmed.any() and (score := self.score(self.x, self._crashes[confirmed])) is not None:
            if not self.accidents:  # this solver crashes for a reason, so further crashes need no check
                return None
            unsettled &= score > 0
        if not unsettled.any() or self.direction is None:
            return None
        x, towards = self.x[unsettled.argmax()], pooled_sample[rng.integers(len(pooled_sample))]
        share = 1e-3
        for _ in range(3):  # the scaling is not linear in x
            distance = np.linalg.norm(self._scaling(x + share * (towards - x)) - self._scaling(x))
            share *= _SAME_PLACE / _CRASHES_TO_CONFIRM / (distance + 1e-300)
        return x + min(share, 1) * (towards - x)

    def in_words(self, labels: list[str], successes: Array) -> str:
        if self.direction is None:
            return ""
        parts = []
        sizes = np.abs(self.direction)
        for j in np.argsort(-sizes)[: np.sum(sizes > sizes.max() / 2)]:
            if (suite := self._inputs.suite) and (place := j - len(self._inputs.columns)) >= 0:
                is_that = f"is {suite.records.labels[place]}"
                parts += [f"{suite.name} {is_that}"] if self.direction[j] > 0 else []
                continue
            column = self._inputs.columns[j]
            failed, succeeded = self.x[:, column], successes[:, column]
            parts.append(
                f"{labels[column]} is {'high' if self.direction[j] > 0 else 'low'} "
                f"(failed from {failed.min():.4g} to {failed.max():.4g}, "
                f"succeeded from {succeeded.min():.4g} to {succeeded.max():.4g})"
            )
        return f" where {listed(parts, most=3)}" if parts else ""
