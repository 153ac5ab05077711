"""Conditional densities at every step of a history, joint densities, and the time of first passage."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array
from surrel.densities.augmented_space import AugmentedSpace
from surrel.densities.conditional_response import ConditionalResponse
from surrel.errors import InputError, suggest
from surrel.estimators.pdem.li_chen import LiChenSolution, joint_density
from surrel.models.stacking import is_ragged

# An evolving density leaves out this much probability at either end of its range.
_TAIL = 1e-4
# The width of the profiles is chosen at so many steps.
_TRIAL_STEPS = 5


@dataclass(frozen=True)
class Paths:
    """A response's Li-Chen solutions for some epistemic values, with the weights of their points."""

    solution: LiChenSolution
    weights: Array


class Histories:
    """The model's `responses`, each with a row for each run. A scalar is a history of one step."""

    halves: Array

    def __init__(self, augmented: AugmentedSpace, responses: Mapping[str, Array]) -> None:
        self.augmented, self.names = augmented, list(responses)
        self.responses = {name: y.reshape(len(y), -1) for name, y in responses.items() if not is_ragged(y)}

    def paths(self, name: str, e: Array) -> Paths:
        raise NotImplementedError

    def error(self, name: str) -> float:
        """That of the evolving CDF, at its worst step and epistemic values."""
        raise NotImplementedError

    def check(self, name: str) -> None:
        if name not in self.names:
            raise InputError(f"There is no response '{name}'. {suggest(name, self.names)}")
        if name not in self.responses:
            raise InputError(
                f"The histories of '{name}' differ in length, so a step has no one density. Return them at "
                "fixed times."
            )

    def pdf(self, name: str, e: Array, cells: int, every: int = 1) -> tuple[Array, Array]:
        """The centres of even cells, and the mean density in each, with a row for each step."""
        paths = self.paths(name, e)
        solution, weights, steps = (
            paths.solution,
            paths.weights,
            range(0, self.responses[name].shape[1], every),
        )
        low, high = (
            np.quantile(
                extreme(solution.paths, axis=1), level, weights=np.abs(weights), method="inverted_cdf"
            )
            for extreme, level in ((np.min, _TAIL), (np.max, 1 - _TAIL))
        )
        pad = 0.02 * (high - low) or 1e-6 * (abs(low) or 1.0)
        edges = np.linspace(low - pad, high + pad, cells + 1)
        trials = steps[::-1][:: len(steps) // _TRIAL_STEPS + 1]
        width = float(np.median([solution.density(weights, k).best_width(self.halves)[0] for k in trials]))
        density = np.array([solution.density(weights, step).cell_means(edges, width) for step in steps])
        return (edges[1:] + edges[:-1]) / 2, density / (density @ np.diff(edges))[:, None]

    def cdf(self, y: Array, name: str, e: Array) -> Array:
        paths, steps = self.paths(name, e), range(self.responses[name].shape[1])
        return np.array([paths.solution.density(paths.weights, step).cdf(y) for step in steps])

    def joint_pdf(self, values: Mapping[str, Array], step: int, e: Array) -> Array:
        densities = []
        for name in values:
            paths, steps = self.paths(name, e), self.responses[name].shape[1]
            if steps > 1 and not -steps <= step < steps:
                raise InputError(f"'{name}' has {steps} steps, counted from 0, and so no step {step}.")
            densities.append(paths.solution.density(paths.weights, step if steps > 1 else 0))
        return joint_density(densities, list(values.values()))

    def first_passage(self, name: str, limit: float, extreme: str, alpha: float) -> Array:
        """The lower and upper probability (rows) that the limit has been reached by each step."""
        if len(self.augmented.boxes) > 1:
            raise InputError(
                "first_passage takes at most one free p-box. cdf_bounds gives it for the last step."
            )
        steps = np.arange(self.responses[name].shape[1])
        return _PassageTime(self, name, limit, extreme).pbox(steps + 0.5, alpha, coarse=True)[0]


class _PassageTime(ConditionalResponse):
    """The first step at which a history reaches the limit; if it never does, one past its last."""

    def __init__(self, histories: Histories, name: str, limit: float, extreme: str) -> None:
        super().__init__(histories.augmented, None)
        self._histories, self._name, self._limit, self._extreme = histories, name, limit, extreme
        self.halves = histories.halves

    def at(self, e: Array) -> tuple[Array, Array]:
        times, weights = [], []
        for row in e:
            paths = self._histories.paths(self._name, row)
            y = np.abs(paths.solution.paths) if self._extreme == "absmax" else paths.solution.paths
            reached = y <= self._limit if self._extreme == "min" else y >= self._limit
            times.append(np.where(reached.any(axis=1), reached.argmax(axis=1), y.shape[1]))
            weights.append(paths.weights)
        return np.array(times, dtype=float), np.array(weights)
