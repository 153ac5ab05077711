"""Which runs speak for given epistemic values, and how far that can be trusted.

Narrow pseudo processes leave few points for each θ, and wide ones mix different distributions. Halves of the
points show the noise of each choice. Its bias shows in how it differs from narrower ones by more than that
noise (Goldenshluger and Lepski, 2011).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrel.arrays import Array, effective_size
from surrel.estimators.boxes import unit_starts
from surrel.estimators.pdem.conditioning import PseudoProcesses
from surrel.estimators.pdem.straightening import Straightening

# Of the profiles, in shares of each epistemic value's range.
_WIDTHS = (np.inf, 0.5, 0.25, 0.125, 0.06, 0.03, 0.015, 0.008)
# A width is tried only if it leaves at least so many points for each θ.
_LEAST_POINTS = 12
# Choices are compared at about so many epistemic values, and at these quantiles of the response.
_PLACES, _LEVELS = 8, np.linspace(0.04, 0.96, 24)
# A difference counts as bias where it exceeds this many times its noise.
_BEYOND_NOISE = 1.0
# Among points that are as good as random, the least of many estimated errors is often luck. Errors within
# this factor of it count as equal, and the first choice, the simplest, is taken.
_AS_GOOD = 1.2


@dataclass(frozen=True)
class Neighbourhood:
    """Responses `y` of points with their `pseudo` processes. Rows of `halves` part the points in two."""

    y: Array
    pseudo: PseudoProcesses
    halves: Array
    straightening: Straightening
    width: float = np.inf

    @classmethod
    def of(
        cls, unit: Array, y: Array, probabilities: Array, halves: Array, kind: type[Straightening]
    ) -> "Neighbourhood":
        pseudo = PseudoProcesses(unit, probabilities)
        return cls(y, pseudo, halves, kind(unit, y, pseudo.probabilities))

    def __call__(self, at: Array) -> tuple[Array, Array]:
        """The points' responses and weights, a row for each of `at`."""
        return self.straightening.carried(at[:, None], slice(None)), self.pseudo.weights(at, self.width)

    @cached_property
    def parts(self) -> list["Neighbourhood"]:
        """Each half on its own, with its complement next."""
        unit, probabilities, kind = self.pseudo.unit, self.pseudo.probabilities, type(self.straightening)
        rows = [half for row in self.halves for half in (row, ~row)]
        parts = (self.of(unit[r], self.y[r], probabilities[r], self.halves[:, r], kind) for r in rows)
        return [replace(part, width=self.width) for part in parts]

    def with_width(self, width: float) -> "Neighbourhood":
        other = replace(self, width=width)
        vars(other)["parts"] = [replace(part, width=width) for part in self.parts]  # their fits still hold
        return other

    @property
    def narrower(self) -> "Neighbourhood":
        """A less biased and noisier choice, against which this one is checked."""
        return self.with_width(min(self.width / 2, _WIDTHS[2]))

    def cdfs(self, at: Array, thresholds: Array) -> Array:
        """Plain ones, quick enough to compare many choices. `thresholds` is (places, steps, levels)."""
        found = np.empty(thresholds.shape)
        for place, (values, weights) in enumerate(zip(*self(at), strict=True)):
            counts = np.flatnonzero(weights)
            for step, column in enumerate(values[counts].reshape(len(counts), -1).T):
                cells = np.searchsorted(thresholds[place, step], column)
                found[place, step] = np.cumsum(np.bincount(cells, weights[counts], len(_LEVELS) + 1))[:-1]
        return found

    def thresholds(self, at: Array) -> Array:
        found = []
        for values, weights in zip(*self(at), strict=True):
            columns = values.reshape(len(values), -1)
            found.append(
                np.quantile(columns, _LEVELS, axis=0, weights=np.abs(weights), method="inverted_cdf").T
            )
        return np.array(found)


def noise_of(parts: Array) -> Array:
    """The standard deviation of a result, from those of halves and their complements (first axis)."""
    return np.sqrt(np.mean(((parts[::2] - parts[1::2]) / 2) ** 2, axis=0))


def best_of(candidates: Sequence[Neighbourhood], evenly_spread: bool) -> Neighbourhood:
    """The straightening and the width whose conditional CDFs have the least error."""
    first, dimension = candidates[0], candidates[0].pseudo.unit.shape[1]
    if not dimension:
        return first
    at = unit_starts(dimension, _PLACES if dimension == 1 else 2 * _PLACES)[1:]
    widths = [
        width
        for width in _WIDTHS
        if width >= _WIDTHS[1]
        or min(map(effective_size, np.abs(first.pseudo.weights(at, width)))) >= _LEAST_POINTS
    ]
    thresholds = first.with_width(widths[-1]).thresholds(at)
    choices = [candidate.with_width(width) for candidate in candidates for width in widths]
    whole = np.array([choice.cdfs(at, thresholds) for choice in choices])
    parts = np.array([[part.cdfs(at, thresholds) for part in choice.parts] for choice in choices])

    def squared_error(k: int) -> float:
        own = range(k + 1, (k // len(widths) + 1) * len(widths))
        excess = [
            np.mean((whole[k] - whole[j]) ** 2) - _BEYOND_NOISE * np.mean(noise_of(parts[k] - parts[j]) ** 2)
            for j in own
        ]
        return max([0.0, *excess]) + float(np.mean(noise_of(parts[k]) ** 2))

    errors = np.sqrt([squared_error(k) for k in range(len(choices))])
    return choices[np.argmax(errors <= (1 if evenly_spread else _AS_GOOD) * errors.min())]
