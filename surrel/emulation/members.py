"""An array response under `max`, `min` or `abs` as a system of members, each smoother than their extreme.

The limit state is not parsed. It is tried on single members, and the split is made only if that reproduces
its value at every run. So it works for expressions and for Python functions alike.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrel.arrays import Array, farthest_points, squared_distances
from surrel.errors import SurrelError
from surrel.problem.limit_state import Component

# Each group costs a surrogate. Few structures have more hot spots or mechanisms that matter.
MOST_GROUPS = 8
# Members whose values over the runs correlate better than this rise and fall together, and share a group.
_ALIKE = 0.98
# A member may come to govern if it trails by less than so many standard deviations of its lead.
_MAY_GOVERN = 3


@dataclass(frozen=True)
class Members:
    """`values[run, side, member]`, turned so that the least governs. Times its side's sign, each is real.

    `abs` has two sides. Arrays of different lengths are stretched to the longest.
    """

    values: Array
    signs: tuple[int, ...]
    may_merge: bool = True
    """Whether the limit state uses their extremes alone, so that a group can stand for its members."""

    def __getitem__(self, runs: Any) -> "Members":
        return replace(self, values=self.values[runs])

    def grouped(self, labels: Array) -> list[Array]:
        """The governing value in each group, at each run. No member is left out."""
        labels, found = _stretched(labels, self.values.shape[2]), []
        for label in np.unique(labels):
            sides, members = np.nonzero(labels == label)
            found.append(self.signs[sides[0]] * self.values[:, sides, members].min(axis=1))
        return found

    def signs_of(self, labels: Array) -> Array:
        """That of each group."""
        return np.array([self.signs[np.nonzero(labels == label)[0][0]] for label in np.unique(labels)])

    def by_side(self) -> Array:
        """Labels with one group for each side."""
        return np.arange(len(self.signs))[:, None]

    def by_pattern(self) -> Array:
        """Labels that put members together if they rise and fall together, as those of one hot spot do."""
        lead = self.values - self.values.min(axis=(1, 2), keepdims=True)
        may_govern = (lead.mean(axis=0) <= _MAY_GOVERN * lead.std(axis=0)) | (lead == 0).any(axis=0)
        sides, count = may_govern.shape
        most = MOST_GROUPS // int(may_govern.any(axis=1).sum())
        labels = np.zeros((sides, count), dtype=int)
        for side in np.flatnonzero(may_govern.any(axis=1)):
            labels[side] = (
                np.arange(count) if count <= most else _clusters(self.values[:, side], may_govern[side], most)
            )
        return labels + MOST_GROUPS * np.arange(sides)[:, None]


def _clusters(values: Array, may_govern: Array, most: int) -> Array:
    """Each member joins the most alike of a few leaders, which differ from each other as much as can be."""
    centred = (values - values.mean(axis=0)).T
    patterns = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    candidates = np.flatnonzero(may_govern)
    leaders = [candidates[values[:, candidates].mean(axis=0).argmin()]]
    for index in candidates[farthest_points(patterns[candidates], patterns[leaders], most - 1)]:
        if (patterns[leaders] @ patterns[index]).max() < _ALIKE and patterns[index].any():
            leaders.append(index)
    return squared_distances(patterns, patterns[leaders]).argmin(axis=1)


def _stretched(values: Array, length: int) -> Array:
    """The last axis lengthened by repeating values, which keeps the least of them."""
    return (
        values if values.shape[-1] == length else values[..., np.arange(length) * values.shape[-1] // length]
    )


def _stacked(each_run: Sequence[Array]) -> Array:
    longest = max(values.shape[-1] for values in each_run)
    return np.array([_stretched(values, longest) for values in each_run])


def margins_of_members(
    component: Component, responses: Mapping[str, Array], inputs: Mapping[str, Any]
) -> Array | None:
    """One run's limit state with each member alone in the arrays, as a row for each side, if it has one."""
    arrays = [name for name, y in responses.items() if y.ndim and component.uses(name, responses)]
    if len(lengths := {responses[name].size for name in arrays}) != 1:
        return None
    count, trial = lengths.pop(), copy(component)  # what it learns of these shapes must not stick

    def margins(factor: float) -> Array:
        alone = {name: factor * responses[name].reshape(count, 1) for name in arrays}
        others = {name: np.full(count, y) for name, y in responses.items() if not y.ndim}
        given = {
            name: value[:, None]
            if np.shape(value) == (count,)
            else np.broadcast_to(value, (count, *np.shape(value)))
            for name, value in inputs.items()
        }
        with np.errstate(all="ignore"):
            return trial(others | alone, given)

    try:
        plain = margins(1)
        if len(arrays) > 1 or not np.array_equal(plain, margins(-1)):
            return plain[None]
        # Under `abs`, a member that changes sign has a kink. Each sign is continued past 0 instead.
        at_zero, signs = margins(0), np.sign(responses[arrays[0]]).ravel()
        if not (plain <= at_zero).all() or not np.isfinite(at_zero).all():
            return plain[None]
        return at_zero - (at_zero - plain) * np.array([signs, -signs])
    except Exception:  # the user's function was not written for one member, and may index beyond it
        return None


def system_of(each_run: Sequence[Array | None], g: Array) -> Members | None:
    """The members, if the least of their margins is `g` at every run, or else the greatest."""
    margins = [values for values in each_run if values is not None]
    if len(margins) < len(g):
        return None
    if len({len(values) for values in margins}) > 1:  # an array of zeros looks the same with either sign
        margins = [values.min(axis=0, keepdims=True) for values in margins]
    values = _stacked(margins)
    for sign in (1, -1) if np.isfinite(values).all() else ():
        if _agree(sign * (sign * values).min(axis=(1, 2)), g):
            return Members(sign * values, (sign,) * values.shape[1])
    return None


def extremes_of(
    arrays: Mapping[str, Array], components: Any, expected: Sequence[Array]
) -> dict[str, Members] | None:
    """The responses' own members, if `components` of their extreme values alone are as `expected`."""
    stacked = {name: _stacked([np.ravel(row) for row in y]) for name, y in arrays.items()}
    for signs in ((-1,), (1,), (-1, 1)):
        found = {name: Members(y[:, None] * np.array(signs)[:, None], signs) for name, y in stacked.items()}
        try:
            extremes = {name: np.column_stack(m.grouped(m.by_side())) for name, m in found.items()}
            if _agree(np.array(components(extremes)), np.array(expected)):
                return found
        except SurrelError:
            continue
    return None


def _agree(a: Array, b: Array) -> bool:
    return bool(np.allclose(a, b, rtol=1e-9, atol=1e-9 * np.nanmax(np.abs(b), initial=0), equal_nan=True))
