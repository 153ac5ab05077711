"""Where the model gives no answer.

A failure with a success right beside it was an accident. The others mark a region, which is taken to end
halfway to the nearest successful runs.
"""

from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from surrel.arrays import Array, Rng, squared_distances
from surrel.refinement.training import Metric, Training

DOUBT = 0.3
"""Within this score of 0, a point may be on either side of the region's edge."""
_NUDGE, _SAME_PLACE = 0.02, 0.05


class CrashMap:
    def __init__(self, training: Training, metric: Metric) -> None:
        self._metric, self._good = metric, metric(training.x)
        crashes = metric(training.crashes)
        accident: Any = (squared_distances(crashes, metric(training.nudges)) < _SAME_PLACE**2).any(axis=1)
        self.accidents, self.x, self._bad = (
            int(accident.sum()),
            training.crashes[~accident],
            crashes[~accident],
        )
        self.runs = [run for run, cleared in zip(training.crashed_runs, accident, strict=True) if not cleared]
        self.direction = self._direction() if len(self.x) and len(self._good) and crashes.shape[1] else None

    def _direction(self) -> Array:
        """What best parts failures from successes; distances along it count most."""
        labels = np.r_[np.zeros(len(self._good)), np.ones(len(self._bad))]
        fit = LogisticRegression(C=3.0, max_iter=500).fit(np.vstack([self._good, self._bad]), labels)
        return fit.coef_[0] / (np.linalg.norm(fit.coef_) or 1.0)

    def _stretched(self, standard: Array) -> Array:
        return np.c_[standard * 0.7 / np.sqrt(standard.shape[1]), standard @ self.direction]

    def score(self, x: Array, bad: Array | None = None) -> Array | None:
        """From −1 at a failed run, through 0 at the region's edge, to 1 at a successful run."""
        if self.direction is None:
            return None
        points = self._stretched(self._metric(x))
        to_bad, to_good = (
            np.sqrt(squared_distances(points, self._stretched(runs)).min(axis=1))
            for runs in (self._bad if bad is None else bad, self._good)
        )
        return (to_bad - to_good) / (to_bad + to_good + 1e-300)

    def nudge(self, pending: Array, family: Array, rng: Rng) -> Array | None:
        """A point right beside a failure that may still prove an accident."""
        attempts = (squared_distances(self._bad, self._bad) < _SAME_PLACE**2).sum(axis=1)
        confirmed = attempts >= (4 if self.accidents else 3)
        unsettled = ~confirmed & ~(squared_distances(self._bad, self._metric(pending)) < _SAME_PLACE**2).any(
            axis=1
        )
        if confirmed.any() and (score := self.score(self.x, self._bad[confirmed])) is not None:
            unsettled &= (score > 0) & (self.accidents > 0)
        if not unsettled.any() or self.direction is None:
            return None
        x, towards = self.x[unsettled.argmax()], family[rng.integers(len(family))]
        share = 1e-3
        for _ in range(3):  # the metric is not linear in x
            share *= _NUDGE / (
                np.linalg.norm(self._metric(x + share * (towards - x)) - self._metric(x)) + 1e-300
            )
        return x + min(share, 1) * (towards - x)

    def where(self, labels: list[str], good: Array) -> str:
        """The region in words."""
        if self.direction is None:
            return ""
        parts = []
        for j in np.argsort(-np.abs(self.direction))[:3]:
            if abs(self.direction[j]) > 0.5 * np.abs(self.direction).max():
                column = self._metric.columns[j]
                failed, succeeded = self.x[:, column], good[:, column]
                parts.append(
                    f"{labels[column]} is {'high' if self.direction[j] > 0 else 'low'} (failed "
                    f"from {failed.min():.4g} "
                    f"to {failed.max():.4g}, succeeded from {succeeded.min():.4g} to {succeeded.max():.4g})"
                )
        return f" where {' and '.join(parts)}"
