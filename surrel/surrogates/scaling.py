"""Inputs in standard units, and what a surrogate may know of them before any run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrel.arrays import Array


@dataclass(frozen=True)
class Scaling:
    """Each column, or its logarithm if it is among the `logged`, less a centre and over a spread."""

    logged: Sequence[int]
    centre: Array
    spread: Array

    @classmethod
    def of(cls, sample: Array, logged: Sequence[int] = ()) -> "Scaling":
        columns = cls(logged, np.zeros(sample.shape[1]), np.ones(1))(sample)
        spread = columns.std(axis=0)
        varies = spread > 1e-14 * np.abs(columns).max(axis=0)
        return cls(logged, columns.mean(axis=0), np.where(varies, spread, np.maximum(np.abs(columns[0]), 1)))

    def __call__(self, x: Array) -> Array:
        scaled, logged = x - self.centre, list(self.logged)
        scaled[..., logged] = np.log(np.maximum(x[..., logged], 1e-300)) - self.centre[logged]
        return np.divide(scaled, self.spread, out=scaled)


def with_and_without_logs(sample: Array, logged: Sequence[int]) -> dict[bool, Scaling]:
    return {logs: Scaling.of(sample, logged if logs else ()) for logs in {False, bool(logged)}}


@dataclass(frozen=True)
class Domain:
    sample: Array
    """Of the inputs, pooled over all their distributions."""
    positive: list[int]
    """The columns that cannot reach 0."""
    groups: Array
    """A number, from 0, that inputs share if they are alike."""
    anchor: float | None
    """The output near which predictions matter most."""
    age: int | None = None
    """The column of the age, if there is one. It is above 0, but not among the `positive`."""
    record: int | None = None
    """The column that says which of a suite of records it is, if there is one."""
    is_guided: bool = False

    def without_record(self) -> "Domain":
        kept = [column for column in range(self.sample.shape[1]) if column != self.record]
        positive = [kept.index(column) for column in self.positive if column in kept]
        return Domain(
            self.sample[:, kept], positive, self.groups[kept], self.anchor, is_guided=self.is_guided
        )

    def with_log_age(self) -> "Domain":
        assert self.age is not None
        return replace(self, positive=sorted([*self.positive, self.age]))

    def with_guide(self, values: Array) -> "Domain":
        """With a last column for what a cheaper model says, of which these values are typical."""
        sample = np.c_[self.sample, np.resize(values, len(self.sample))]
        groups = np.r_[self.groups, self.groups.max(initial=-1) + 1]
        return replace(self, sample=sample, groups=groups, is_guided=True)

    @cached_property
    def scalings(self) -> dict[bool, Scaling]:
        return with_and_without_logs(self.sample, self.positive)
