"""Conditional densities at every step of a history, joint densities, and the time of first passage."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array
from surrel.densities.augmented_space import AugmentedSpace
from surrel.densities.conditional_response import ConditionalResponse
from surrel.errors import InputError, suggest
from surrel.estimators.pdem.li_chen import Density, LiChenSolution, joint_density
from surrel.models.stacking import is_ragged

# An evolving density leaves out this much probability at either end of its range.
_TAIL = 1e-4
# The width of the profiles is chosen at so many steps.
_TRIAL_STEPS = 5
# So many steps are held at once.
_BLOCK = 512


@dataclass(frozen=True)
class Paths:
    """A response's Li-Chen solutions for some epistemic values, with the weights of their points."""

    solution: LiChenSolution
    weights: Array

    def densities(self) -> Iterator[Density]:
        return (self.solution.density(self.weights, step) for step in range(self.solution.paths.shape[1]))


class Histories:
    """The model's `responses`, each with a row for each run. A scalar is a history of one step."""

    halves: Array

    def __init__(self, augmented: AugmentedSpace, responses: Mapping[str, Array]) -> None:
        self.augmented, self.names = augmented, list(responses)
        self.responses = {name: y.reshape(len(y), -1) for name, y in responses.items() if not is_ragged(y)}

    def paths(self, name: str, e: Array, steps: Array) -> Paths:
        raise NotImplementedError

    def in_blocks(self, name: str, e: Array, every: int = 1) -> Iterator[Paths]:
        steps = np.arange(0, self.responses[name].shape[1], every)
        return (self.paths(name, e, steps[first : first + _BLOCK]) for first in range(0, len(steps), _BLOCK))

    def _densities(self, name: str, e: Array, every: int = 1) -> Iterator[Density]:
        return (density for paths in self.in_blocks(name, e, every) for density in paths.densities())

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
        steps = np.arange(0, self.responses[name].shape[1], every)
        trials = self.paths(name, e, steps[::-1][:: len(steps) // _TRIAL_STEPS + 1][::-1])
        blocks = (paths.solution.paths for paths in self.in_blocks(name, e, every))
        least, greatest = np.swapaxes([(y.min(axis=1), y.max(axis=1)) for y in blocks], 0, 1)
        low, high = (
            np.quantile(extremes, level, weights=np.abs(trials.weights), method="inverted_cdf")
            for extremes, level in ((least.min(axis=0), _TAIL), (greatest.max(axis=0), 1 - _TAIL))
        )
        pad = 0.02 * (high - low) or 1e-6 * (abs(low) or 1.0)
        edges = np.linspace(low - pad, high + pad, cells + 1)
        width = float(np.median([each.best_width(self.halves)[0] for each in trials.densities()]))
        means = (each.cell_means(edges, width) for each in self._densities(name, e, every))
        density = np.fromiter((row / (row @ np.diff(edges)) for row in means), (float, cells), len(steps))
        return (edges[1:] + edges[:-1]) / 2, density

    def cdf(self, y: Array, name: str, e: Array) -> Array:
        return np.array([each.cdf(y) for each in self._densities(name, e)])

    def joint_pdf(self, values: Mapping[str, Array], step: int, e: Array) -> Array:
        densities: list[Density] = []
        for name in values:
            steps = self.responses[name].shape[1]
            if steps > 1 and not -steps <= step < steps:
                raise InputError(f"'{name}' has {steps} steps, counted from 0, and so no step {step}.")
            densities += self.paths(name, e, np.array([step % steps])).densities()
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
        times, weights = zip(*map(self._steps_before, e), strict=True)
        return np.array(times), np.array(weights)

    def cdf(self, y: Array, e: Array) -> Array:
        """Steps are whole numbers, and many never come. A profile would smear those over the last steps."""
        count = self._histories.responses[self._name].shape[1] + 1
        rows = (np.bincount(steps.astype(int), weights, count).cumsum() for steps, weights in self._rows(e))
        return np.clip([row[y.astype(int)] for row in rows], 0, 1)

    def _steps_before(self, e: Array) -> tuple[Array, Array]:
        count, has_reached = np.zeros(1), np.zeros((1, 1), bool)
        for paths in self._histories.in_blocks(self._name, e):
            y = np.abs(paths.solution.paths) if self._extreme == "absmax" else paths.solution.paths
            reached = y <= self._limit if self._extreme == "min" else y >= self._limit
            has_reached = np.logical_or.accumulate(reached, axis=1) | has_reached[:, -1:]
            count = count + np.sum(~has_reached, axis=1)
        return count, paths.weights
