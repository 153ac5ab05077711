"""Design points by the improved HLRF method (Zhang and Der Kiureghian, 1995), and curvatures for SORM."""

from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy.linalg import null_space
from scipy.special import ndtr
from scipy.stats import norm

from surrel.arrays import Array

# A search ends unconverged after so many iterations, or this far out, where pf underflows. No step is longer
# than this, as a flat tangent plane would send it anywhere.
_ITERATIONS, _FARTHEST, _LONGEST_STEP = 60, 30.0, 4.0
# Design points this near each other are the same.
_SAME_POINT = 0.3
# Within a step this short, β errs by no more than its square.
_SHORT_STEP = 0.1
# Armijo's share of the expected decrease in the merit function.
_SUFFICIENT_DECREASE = 0.1
# Further design points are sought along at most so many tangents, from so many starts far to the side and
# close by; each search on the model costs dozens of runs.
_MOST_TANGENTS, _FAR_SEARCHES, _CLOSE_SEARCHES = 12, 6, 2
# Close starts are turned by this angle, and count if they suggest a β that is lower by this much.
_CLOSE_ANGLE, _NOTABLY_NEARER = 0.3, 0.01
# Far starts count if g is below the known tangent planes by this share of its value at the origin.
_NOTABLY_LOWER = 0.6


class Smooth(Protocol):
    """A limit state in standard normal space."""

    def values(self, u: Array) -> Array: ...

    def gradient(self, u: Array) -> Array: ...

    def coarsen(self) -> bool:
        """Take longer difference steps from now on, if that is possible."""


@dataclass(frozen=True, eq=False)
class DesignPoint:
    u: Array
    gradient: Array
    trouble: str | None = None
    """Why `u` is not a design point after all."""

    @property
    def direction(self) -> Array:
        """The unit normal α, pointing into the failure region."""
        return -self.gradient / (np.linalg.norm(self.gradient) or 1.0)

    @property
    def beta(self) -> float:
        return float(self.direction @ self.u)


def search(g: Smooth, start: Array, tolerance: float, known: tuple[DesignPoint, ...] = ()) -> DesignPoint:
    """The design point that `start` leads to, which may be one of those `known`."""
    u, value = start, float(g.values(start[None])[0])
    gradient = g.gradient(u)
    for _ in range(_ITERATIONS):
        slope = float(np.linalg.norm(gradient))
        if not np.isfinite([value, slope]).all():
            return DesignPoint(u, np.zeros_like(u), "a run that it needed failed")
        if slope == 0 or np.linalg.norm(u) > _FARTHEST:
            if slope == 0 and g.coarsen():
                gradient = g.gradient(u)
                continue
            return DesignPoint(u, gradient, "the limit state levels off before it reaches 0")
        target = (gradient @ u - value) / slope**2 * gradient
        length = float(np.linalg.norm(target - u))
        if length < tolerance:
            return DesignPoint(target, gradient)
        if same := [point for point in known if np.linalg.norm(point.u - target) < _SAME_POINT]:
            return same[0]
        step = (target - u) * min(1, _LONGEST_STEP / length)
        if moved := _line_search(
            g, u, value, step, 2 * max(np.linalg.norm(u), np.linalg.norm(u + step)) / slope
        ):
            u, value = moved
        elif length < _SHORT_STEP:  # as near as the differences can tell
            return DesignPoint(u - value / slope**2 * gradient, gradient)
        elif not g.coarsen():
            return DesignPoint(u, gradient, "no step brings it nearer to the limit state")
        gradient = g.gradient(u)
    return DesignPoint(u, gradient, f"it did not settle in {_ITERATIONS} iterations")


def _line_search(
    g: Smooth, u: Array, value: float, step: Array, penalty: float
) -> tuple[Array, float] | None:
    merit = u @ u / 2 + penalty * abs(value)
    for share in 0.5 ** np.arange(5 if np.linalg.norm(step) > _SHORT_STEP else 3):
        trial = u + share * step
        found = float(g.values(trial[None])[0])
        if trial @ trial / 2 + penalty * abs(found) < merit - _SUFFICIENT_DECREASE * share * (step @ step):
            return trial, found
    return None


def design_points(g: Smooth, start: Array, tolerance: float, several: bool) -> list[DesignPoint]:
    """The design points that several starts find, the nearest first; or one that has `trouble`."""
    d = len(start)
    first = search(g, start, tolerance)
    oblique = np.cos(1 + 2.4 * np.arange(d))  # steps of the golden angle lie on no plane of symmetry
    for restart in (oblique, np.ones(d), -np.ones(d)):
        if first.trouble and not (second := search(g, restart, tolerance)).trouble:
            first = second
    found = [first]
    if first.trouble or not several:
        return found
    # Further searches start only where the limit state is lower than the known tangent planes expect: far to
    # the side, for another region, and close by on the same sphere, in case the point is only a saddle.
    tangents = np.vstack([sign * null_space(first.direction[None]).T[:_MOST_TANGENTS] for sign in (1, -1)])
    far = np.vstack([-first.direction, tangents]) * (abs(first.beta) + 1)
    close = np.cos(_CLOSE_ANGLE) * first.u + np.sin(_CLOSE_ANGLE) * abs(first.beta) * tangents
    starts, side = np.vstack([far, close]), np.sign(first.beta)
    values, centre = side * g.values(starts), abs(g.values(np.zeros((1, d)))[0])
    nearer = -_NOTABLY_NEARER * np.linalg.norm(first.gradient)
    lowest_far = np.argsort(values[: len(far)])[:_FAR_SEARCHES]
    lowest_close = len(far) + np.argsort(values[len(far) :])[:_CLOSE_SEARCHES]
    for index in [*lowest_far, *lowest_close]:
        expected = min(1 - starts[index] @ point.direction / (point.beta or 1e-9) for point in found)
        if values[index] < (centre * (expected - _NOTABLY_LOWER) if index < len(far) else nearer):
            other = search(g, starts[index], tolerance, tuple(found) if index < len(far) else ())
            if not other.trouble and all(np.linalg.norm(other.u - point.u) > _SAME_POINT for point in found):
                found.append(other)
    if (values[len(far) :] < nearer).any() and len(found) > 1:
        found.remove(first)
    return sorted(found, key=lambda point: abs(point.beta))


def curvatures(g: Smooth, point: DesignPoint, step: float) -> Array:
    """The principal curvatures, positive where the surface bends into the failure region."""
    tangents = null_space(point.direction[None]).T
    if not (count := len(tangents)):
        return np.zeros(0)
    pairs = list(combinations(range(count), 2))
    offsets = step * np.vstack([tangents, *(tangents[i] + tangents[j] for i, j in pairs)])
    values = g.values(point.u + np.vstack([np.zeros(len(point.u)), offsets, -offsets]))
    second = (values[1 : len(offsets) + 1] + values[len(offsets) + 1 :] - 2 * values[0]) / step**2
    hessian = np.diag(second[:count])
    for (i, j), both in zip(pairs, second[count:], strict=True):
        hessian[i, j] = hessian[j, i] = (both - second[i] - second[j]) / 2
    if not np.isfinite(hessian).all():
        return np.full(count, np.nan)
    return np.linalg.eigvalsh(hessian) / np.linalg.norm(point.gradient)


def normal_hazard(beta: float) -> float:
    """φ(β)/Φ(−β): the growth of log pf as β drops by 1."""
    return float(np.exp(norm.logpdf(beta) - norm.logsf(beta)))


def second_order(beta: float, kappa: Array) -> float:
    """The probability after Hohenbichler and Rackwitz (1988); NaN where the surface curves too much."""
    if beta < 0:
        return 1 - second_order(-beta, -kappa)
    factors = 1 + kappa * normal_hazard(beta)
    return float(min(ndtr(-beta) / np.sqrt(factors).prod(), 1)) if (factors > 0).all() else np.nan
