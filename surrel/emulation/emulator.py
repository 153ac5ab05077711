"""Fits predictors to a growing set of runs, and tests each by the ones before it.

At checkpoints, about 15% of the runs apart, the surrogate's form is sought anew: its kernel, its directions,
its pieces. In between, the last checkpoint's fit is brought up to date. So a predictor depends on the runs
and their order alone, and a restarted analysis finds the same one.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from surrel.arrays import Array
from surrel.emulation.band_check import BandCheck
from surrel.emulation.fits import OutputFit
from surrel.emulation.histories import rows_for_each_run
from surrel.emulation.outputs import FittedOutput, fit_output
from surrel.emulation.predictors import SurrogatePredictor
from surrel.emulation.regressors import domain_of, model_inputs
from surrel.emulation.training import InputScaling, TrainingSet
from surrel.models.run import Purpose
from surrel.problem import Problem
from surrel.problem.limit_state import Watched
from surrel.surrogates.base import Surrogate, standard_scores
from surrel.surrogates.suite import OverRecords

_CHECKPOINT_GROWTH = 1.15
# A run that was made for another reason tests the band too, if it or its prediction lies within so many
# standard deviations of the limit state.
_NEAR_THE_LIMIT_STATE = 3


class Emulator:
    """The first checkpoint is at `initial_runs`. Unless `only_sign_counts`, all values of g matter."""

    def __init__(
        self, problem: Problem, surrogate: Surrogate, initial_runs: int, only_sign_counts: bool = True
    ) -> None:
        self.problem, self.surrogate, self.initial_runs = problem, surrogate, initial_runs
        self.scaling = InputScaling(problem)
        self._domain = domain_of(problem, only_sign_counts)
        self._forms = surrogate if self._domain.record is None else OverRecords(surrogate)
        self._checkpoints: list[SurrogatePredictor] = []

    def fit(self, training: TrainingSet) -> SurrogatePredictor:
        known, runs = self._checkpoints, len(training.x)
        while known and not np.array_equal(x := known[-1].training.x, training.x[: len(x)]):
            known.pop()  # there were too many runs, and others have been chosen
        while (count := self._next_checkpoint) <= runs:
            known.append(self._predictor(training.first(count), search=True))
        if known and len(known[-1].training.x) == runs:
            return self._tested(self._assembled(training, known[-1].outputs))
        return self._tested(self._predictor(training, search=not known))

    @property
    def _next_checkpoint(self) -> int:
        """In rows of the training set. Those of one run stay together, or they would test each other."""
        rows = rows_for_each_run(self.problem)
        if not self._checkpoints:
            return rows * self.initial_runs
        last = len(self._checkpoints[-1].training.x) // rows
        return rows * max(round(_CHECKPOINT_GROWTH * last), last + 2)

    def _predictor(self, training: TrainingSet, search: bool) -> SurrogatePredictor:
        problem, earlier = self.problem, self._checkpoints[-1].outputs if self._checkpoints else {}
        spans_decades = bool(problem.map.spans_decades[problem.model_columns].any())
        x = model_inputs(problem, training.x)
        outputs = {}
        for name, y in training.outputs.items():
            is_watched = not problem.needs_responses and isinstance(
                problem.limit.components[int(name)], Watched
            )
            domain = replace(self._domain, anchor=None) if is_watched else self._domain
            guides = {level: own[name] for level, own in training.guides.items() if name in own}
            fitter = partial(OutputFit, self._forms, domain, spans_decades, x, search, guides=guides)
            outputs[name] = fit_output(fitter, y, earlier.get(name), search)
        return self._assembled(training, outputs)

    def _assembled(self, training: TrainingSet, outputs: dict[str, FittedOutput]) -> SurrogatePredictor:
        return SurrogatePredictor(self.problem, training, self.scaling, outputs)

    def _on_trial(self, before: SurrogatePredictor, rows: slice) -> SurrogatePredictor:
        """The checkpoint as these later rows test it."""
        return before

    def _foretold(self, before: SurrogatePredictor, x: Array, tested: Array) -> Array:
        """The band that the runs' own values are held against; mostly the `tested` one."""
        if not any(fit.has_run_away for fit in before.fits):
            return tested
        band = before.in_full().band(x)
        return np.array([band.low, band.mid, band.high])

    def _tested(self, predictor: SurrogatePredictor) -> SurrogatePredictor:
        """Each run is held against the band of the last checkpoint before it."""
        training = predictor.training
        bands, at_jump = predictor.foretold.copy(), training.g == 0  # it may have been cut off
        starts = [max(len(before.training.x), training.selected) for before in self._checkpoints]
        for before, start, end in zip(
            self._checkpoints, starts, [*starts[1:], len(training.x)], strict=False
        ):
            if start < end:
                x, on_trial = training.x[start:end], self._on_trial(before, slice(start, end))
                band = on_trial.band(x)
                bands[:, start:end] = band.low, band.mid, band.high
                predictor.foretold[:, start:end] = self._foretold(before, x, bands[:, start:end])
                at_jump[start:end] |= on_trial.at_a_jump(x)
        scores, above_zero = standard_scores(training.g, bands), -standard_scores(0.0, bands)
        purposes = np.array([run.purpose for run in training.runs])
        is_near = np.minimum(np.abs(above_zero), np.abs(scores + above_zero)) < _NEAR_THE_LIMIT_STATE
        tests = (
            np.isin(purposes, (Purpose.REFINEMENT, Purpose.RANDOM_DRAW))
            | is_near
            | (training.g * bands[1] < 0)
        )
        # Exploring runs go where no surrogate claims to know much.
        tests &= np.isfinite(bands[1]) & ~np.isin(purposes, (Purpose.EXPLORATION, Purpose.FOLLOW_UP))
        typical = int(np.sum(tests & (purposes != Purpose.REFINEMENT)))
        tests[: len(tests) // 2] = False  # earlier surrogates were other surrogates
        sides = np.where(training.g > 0, above_zero, -above_zero)
        predictor.check = BandCheck(scores[tests & ~at_jump], sides[tests & at_jump], typical)
        predictor.scale = predictor.check.scale
        return predictor
