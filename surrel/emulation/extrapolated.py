"""The predictor for a mesh size of 0: that of the working mesh, with the correction of the mesh studies."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from surrel import limits
from surrel.arrays import Array
from surrel.emulation.band_check import BandCheck
from surrel.emulation.fits import OutputFit
from surrel.emulation.members import Members
from surrel.emulation.predictors import ErrorPart, SurrogatePredictor
from surrel.emulation.summaries import summaries
from surrel.emulation.training import InputScaling, outputs_of
from surrel.models.run import Run
from surrel.problem import Problem
from surrel.surrogates.base import BAND, in_chunks
from surrel.surrogates.model_error.mesh_studies import MESHES_TO_EXTRAPOLATE, MeshStudies

# Corrections are learnt at so many points at most. Old runs on two meshes could make it thousands.
MOST_STUDIES = 60
# A history over a life is read at so many ages.
_AGES = 4
# A fine mesh that has crashed so often, and more often than not, is given up. A coarse one is missed less.
_MOST_CRASHES = 3


@dataclass(frozen=True)
class Studied:
    """The points that have been run on any but the working mesh, with their runs on each, or None.

    Meshes that do not run are left out, and all others are known by their place among the `levels`.
    """

    x: Array
    runs: list[list[Run | None]]
    levels: list[int]

    @classmethod
    def of(
        cls, problems: Sequence[Problem], by_level: Sequence[Sequence[Run]], main: int, scaling: InputScaling
    ) -> "Studied":
        points, found = np.zeros((0, problems[main].map.x_size)), list[list[Run | None]]()
        for level in sorted(range(len(problems)), key=lambda level: level == main):
            for run in sorted(by_level[level][-limits.SURROGATE_RUNS :], key=lambda run: not run.failed):
                if (x := problems[level].locate(run.inputs)) is None:
                    continue
                if not (is_same := scaling.are_same(points, x[None])).any() and level != main:
                    points, is_same = np.vstack([points, x]), np.r_[is_same.ravel(), True]
                    found.append([None] * len(problems))
                if is_same.any():
                    found[int(is_same.argmax())][level] = run
        fullest = sorted(range(len(found)), key=lambda row: found[row].count(None))[:MOST_STUDIES]
        levels = [
            k for k in range(len(problems)) if k == main or _runs([runs[k] for runs in found], k < main)
        ]
        return cls(points[fullest], [[found[row][k] for k in levels] for row in fullest], levels)

    @cached_property
    def succeeded(self) -> Array:
        return self._where(failed=False)

    @cached_property
    def crashed(self) -> Array:
        return self._where(failed=True)

    def _where(self, failed: bool) -> Array:
        found = [[run is not None and run.failed == failed for run in runs] for runs in self.runs]
        return np.array(found, dtype=bool).reshape(len(found), len(self.levels))


def _runs(tried: Sequence[Run | None], is_coarse: bool) -> bool:
    crashes, successes = (sum(run.failed == failed for run in tried if run) for failed in (True, False))
    return crashes <= successes or crashes < (1 if is_coarse else _MOST_CRASHES)


def first_needed(finest: int, main: int) -> int:
    """The coarsest mesh that a study down to `finest` must have, to be carried to h = 0."""
    return min(max(finest + 1 - MESHES_TO_EXTRAPOLATE, 0), main)


class ExtrapolatedPredictor(SurrogatePredictor):
    """Its runs and their foretold bands are corrected too, so that every check holds for h = 0."""

    end: int | None = None
    """The mesh that it predicts, if not a size of 0."""

    def __init__(self, working: SurrogatePredictor, studied: Studied, sizes: Array, main: int) -> None:
        vars(self).update(vars(working))
        is_run, sizes, main = studied.succeeded, sizes[studied.levels], studied.levels.index(main)
        self.studied, self.main = studied, main
        deep = [
            k
            for k in range(max(main, 2), len(sizes))
            if is_run[:, first_needed(k, main) : k + 1].all(1).any()
        ]
        self.finest = max(deep, default=None)
        """The finest mesh of a whole study. Without one, nothing is corrected."""
        self.studies: dict[str, list[MeshStudies]] = {}
        if self.finest is not None:
            self._learn(is_run, sizes, self.finest)
            shift = self.value(self.training.x) - working.value(self.training.x)
            self.training, self.foretold = (
                replace(self.training, g=self.training.g + shift),
                self.foretold + shift,
            )

    def _learn(self, is_run: Array, sizes: Array, finest: int) -> None:
        runs = [run for own in self.studied.runs for run in own if run and not run.failed]
        x = self.studied.x
        if (timeline := self.problem.map.timeline) and self.problem.history_ages is not None:
            ages = np.linspace(timeline.time.start, timeline.time.end, _AGES)
            x, is_run, runs = np.tile(x, (_AGES, 1)), np.tile(is_run, (_AGES, 1)), runs * _AGES
            x[:, timeline.age.x.start] = np.repeat(ages, len(self.studied.x))
        (rows, levels), z = np.nonzero(is_run), self.standard(x)
        by_group = self._by_group(runs, x[rows])
        for name, values in (summaries(self.problem, runs, x[rows], self.training) | by_group).items():
            y = np.full((values.shape[1], *is_run.shape), np.nan)
            y[:, rows, levels] = values.T
            noise = max(self._noise(fit, x) for fit in self.outputs[name].fits)
            self.studies[name] = [MeshStudies(z, sizes, column, finest, self.main, noise) for column in y]

    def _noise(self, fit: OutputFit, x: Array) -> float:
        """Of the working mesh, in the units of the output."""
        (own,) = super().error_parts(fit, x)
        return float(np.median(own.smooth_std * np.sqrt(own.noise)))

    def _by_group(self, runs: list[Run], x: Array) -> dict[str, Array]:
        """If arrays have the same members on every mesh, each group of them gets a correction of its own."""
        shapes = {tuple(y.shape for y in run.arrays.values()) for run in (*runs, *self.training.runs)}
        if len(shapes) > 1 or all(len(output.fits) == 1 for output in self.outputs.values()):
            return {}
        found = {}
        for name, members in outputs_of(self.problem, runs, x).items():
            own, labels = self.training.outputs[name], self.outputs[name].labels
            if isinstance(members, Members) and isinstance(own, Members) and members.signs == own.signs:
                assert labels is not None
                found[name] = np.column_stack(members.grouped(labels))
        return found

    def on_mesh(self, level: int | None) -> Self:
        """What that mesh alone would give."""
        view = copy(self)
        view.end = level
        return view

    def standard(self, x: Array) -> Array:
        """A model that returns its whole history has a correction for each age too."""
        if not (timeline := self.problem.map.timeline) or self.problem.history_ages is None:
            return self.scaling(x)
        return np.c_[self.scaling(x), x[:, timeline.age.x.start] * np.sqrt(12) / timeline.time.end]

    def studies_of(self, fit: OutputFit) -> tuple[MeshStudies, int]:
        """And the sign with which they apply. A group with none of its own takes the governing one's."""
        name, output = next((name, each) for name, each in self.outputs.items() if fit in each.fits)
        place = output.fits.index(fit)
        if len(studies := self.studies[name]) > 1:
            return studies[place], 1
        return studies[0], int(output.signs[0] * output.signs[place])

    def _correction(self, fit: OutputFit, x: Array, with_std: bool) -> Array:
        studies, sign = self.studies_of(fit)
        weights = studies.steps_between(self.main, self.end)

        def evaluate(z: Array) -> tuple[Array, Array | float]:
            mean, std = studies.mean_and_std(z, weights) if with_std else (studies.mean(z, weights), 0.0)
            return sign * mean, np.hypot(std, studies.doubt if self.end is None else 0)

        return in_chunks(evaluate, self.standard(x), 3 * len(self.studied.x))

    def _value(self, fit: OutputFit, x: Array) -> Array:
        return super()._value(fit, x) + (self._correction(fit, x, False)[0] if self.studies else 0)

    def _range(self, fit: OutputFit, x: Array) -> Array:
        own = super()._range(fit, x)
        if not self.studies:
            return own
        mean, std = self._correction(fit, x, True)
        return own[1] + mean + np.sign(BAND) * np.hypot(own - own[1], 2 * std)

    def _has_parts(self, fit: OutputFit) -> bool:
        return bool(self.studies)

    def error_parts(self, fit: OutputFit, x: Array) -> list[ErrorPart]:
        """That of the working mesh's surrogate; of the studies over the inputs; and of the step to h = 0."""
        if not self.studies:
            return super().error_parts(fit, x)
        studies, quiet = self.studies_of(fit)[0], np.zeros(len(x))
        weights = studies.steps_between(self.main, self.end)
        covariance = studies.covariance(self.standard(x), weights, weights)
        std, check = np.sqrt(covariance.diagonal().clip(1e-250)), BandCheck(typical=len(self.studied.x))
        return [
            *super().error_parts(fit, x),
            ErrorPart(self.main + 1, std, np.clip(covariance / np.outer(std, std), -1, 1), quiet, check),
            ErrorPart(
                self.finest,
                quiet + studies.doubt * (self.end is None),
                np.ones_like(covariance),
                quiet,
                check,
            ),
        ]
