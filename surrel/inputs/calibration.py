"""What measured responses have taught, as a map in front of x = T(z, θ)."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel.arrays import Array, squared_distances
from surrel.errors import InputError


@dataclass(frozen=True, eq=False)
class Calibration:
    """The posterior of some normal scores: all of parameters, or all of random inputs."""

    labels: tuple[str, ...]
    of_parameters: bool
    transport: Callable[[Array], Array]
    """From independent normal scores to the posterior's."""
    correction: Callable[[Array], Array] | None
    """If `transport` is approximate: at its results, the true density over the one that it gives."""
    involved: frozenset[str]
    """The inputs and parameters whose priors it rests on."""
    diagnostics: Mapping[str, Any]
    warnings: Sequence[str] = ()
    doubts: Sequence[str] = ()
    """Warnings that keep later results from counting as converged."""
    made_epistemic: tuple[str, ...] = ()
    """The scores of random inputs that became parameters, as they were learnt together with others."""
    by_sets: "BySets | None" = None
    """If sets bear on the test. `transport` and `correction` are then those for their nominal values."""


@dataclass(frozen=True, eq=False)
class BySets:
    """The posterior for each value of the sets, which is learnt when first asked for."""

    names: tuple[str, ...]
    learn: Callable[[Array], Calibration]
    nodes: Array
    """Rows of their values, of which the nearest stands in where a search or a picture takes many at once."""
    known: dict[bytes, Calibration]

    def at(self, values: Array) -> Calibration:
        if (key := (values + 0.0).tobytes()) not in self.known:
            self.known[key] = self.learn(values)
        return self.known[key]

    def for_rows(self, values: Array) -> Iterator[tuple[Array | slice, Calibration]]:
        if (values == values[0]).all():
            yield slice(None), self.at(values[0])
            return
        widths = np.ptp(self.nodes, axis=0).clip(1e-300)
        nearest = squared_distances(
            (values - self.nodes[0]) / widths, (self.nodes - self.nodes[0]) / widths
        ).argmin(axis=1)
        for node in np.unique(nearest):
            yield nearest == node, self.at(self.nodes[node])


def score_parameter(label: str) -> str:
    return f"{label}.score"


class Calibrated:
    """Several calibrations in the order in which they were made. Each rests on those before it."""

    def __init__(
        self, calibrations: Sequence[Calibration], labels: Sequence[str], parameters: Sequence[str] = ()
    ) -> None:
        self._parameters = list(parameters)
        place = {label: index for index, label in enumerate(labels)}
        if lost := [label for each in calibrations for label in each.labels if label not in place]:
            raise InputError(
                f"{lost[0]} was calibrated, and cannot be changed. Change it before calibrating."
            )
        self._stages = [
            (each, [place[label] for label in each.labels]) for each in reversed(calibrations) if each.labels
        ]
        self.coordinates = {coordinate for _, coordinates in self._stages for coordinate in coordinates}
        self.is_approximate = any(each.correction or each.by_sets for each in calibrations)

    def __bool__(self) -> bool:
        return bool(self._stages)

    def __call__(self, u: Array, weights: Array | None = None, theta: Array | None = None) -> Array:
        """The priors' scores. Any `weights`, one for each row, are multiplied by the corrections."""
        if not self._stages:
            return u
        if theta is not None and any(each.by_sets for each, _ in self._stages):
            u = np.broadcast_to(u, (*np.broadcast_shapes(u.shape[:-1], theta.shape[:-1]), u.shape[-1]))
        rows = np.array(u, dtype=float).reshape(-1, u.shape[-1])
        for stage, coordinates in self._stages:
            parts: Iterable[tuple[Array | slice, Calibration]] = [(slice(None), stage)]
            if stage.by_sets and theta is not None and len(rows):
                own = theta[..., [self._parameters.index(name) for name in stage.by_sets.names]]
                parts = stage.by_sets.for_rows(
                    np.broadcast_to(own, (*u.shape[:-1], own.shape[-1])).reshape(len(rows), -1)
                )
            scores = rows[:, coordinates]
            for chosen, calibration in parts:
                scores[chosen] = calibration.transport(scores[chosen])
                if weights is not None and calibration.correction:
                    weights[chosen] *= calibration.correction(scores[chosen])
            rows[:, coordinates] = scores
        return rows.reshape(u.shape)
