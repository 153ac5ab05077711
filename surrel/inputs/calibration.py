"""What measured responses have taught, as a map in front of x = T(z, θ)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel.arrays import Array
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


def score_parameter(label: str) -> str:
    return f"{label}.score"


class Calibrated:
    """Several calibrations in the order in which they were made. Each rests on those before it."""

    def __init__(self, calibrations: Sequence[Calibration], labels: Sequence[str]) -> None:
        place = {label: index for index, label in enumerate(labels)}
        if lost := [label for each in calibrations for label in each.labels if label not in place]:
            raise InputError(
                f"{lost[0]} was calibrated, and cannot be changed. Change it before calibrating."
            )
        self._stages = [
            (each, [place[label] for label in each.labels]) for each in reversed(calibrations) if each.labels
        ]
        self.coordinates = {coordinate for _, coordinates in self._stages for coordinate in coordinates}
        self.is_approximate = any(each.correction for each in calibrations)

    def __bool__(self) -> bool:
        return bool(self._stages)

    def __call__(self, u: Array, weights: Array | None = None) -> Array:
        """The priors' scores. Any `weights`, one for each row, are multiplied by the corrections."""
        if not self._stages:
            return u
        rows = np.array(u, dtype=float).reshape(-1, u.shape[-1])
        for calibration, coordinates in self._stages:
            rows[:, coordinates] = calibration.transport(rows[:, coordinates])
            if weights is not None and calibration.correction:
                weights *= calibration.correction(rows[:, coordinates])
        return rows.reshape(u.shape)
