"""Fits predictors to a growing set of runs, and calibrates each by the ones before it.

At checkpoints, about 15% of the runs apart, the surrogate's form is sought anew: its kernel, its directions,
its pieces. In between, the last checkpoint's fit is brought up to date. So a predictor depends on the runs
and their order alone, and a restarted analysis finds the same one.
"""

from itertools import pairwise

import numpy as np

from surrel.arrays import Array
from surrel.emulation.calibration import Calibration, scores_of_signs, standard_scores
from surrel.emulation.predictors import SurrogatePredictor
from surrel.emulation.training import InputScaling, TrainingSet
from surrel.options import Settings
from surrel.problem import Problem

# Checkpoints grow by this factor, and by at least so many runs.
_CHECKPOINT_GROWTH, _LEAST_BLOCK = 1.15, 2
# Only predictions from at least this share of the runs count; earlier surrogates were other surrogates.
_RECENT_SHARE = 0.5
# A run that was made for another reason tests the band too, if it or its prediction lies within so many
# standard deviations of the limit state.
_NEAR_THE_LIMIT_STATE = 3


class Emulator:
    """The first checkpoint is at `initial_runs`."""

    def __init__(
        self, problem: Problem, scaling: InputScaling, settings: Settings, initial_runs: int
    ) -> None:
        self.problem, self.scaling, self.settings, self.initial_runs = (
            problem,
            scaling,
            settings,
            initial_runs,
        )
        self._at_checkpoints: list[SurrogatePredictor] = []

    def fit(self, training: TrainingSet) -> SurrogatePredictor:
        runs = len(training.x)
        self._fit_checkpoints(training)
        earlier = [predictor for predictor in self._at_checkpoints if len(predictor.training.x) < runs]
        if len(earlier) < len(self._at_checkpoints):
            predictor = self._at_checkpoints[-1].with_crashes_of(training)
        else:
            predictor = self._predictor(training, search=not earlier)
        recent = [before for before in earlier if len(before.training.x) >= _RECENT_SHARE * runs]
        blocks = pairwise([*(max(len(before.training.x), training.selected) for before in recent), runs])
        scores = [
            _scores(before, training, slice(start, end))
            for before, (start, end) in zip(recent, blocks, strict=True)
            if start < end
        ]
        predictor.calibration = Calibration(np.concatenate([np.zeros(0), *scores]), self.settings.regions)
        return predictor

    def _fit_checkpoints(self, training: TrainingSet) -> None:
        known = self._at_checkpoints
        while known and not np.array_equal(x := known[-1].training.x, training.x[: len(x)]):
            known.pop()  # there were too many runs, and others have been chosen
        while (count := self._next_checkpoint) <= len(training.x):
            known.append(self._predictor(training.first(count), search=True))

    @property
    def _next_checkpoint(self) -> int:
        if not self._at_checkpoints:
            return self.initial_runs
        last = len(self._at_checkpoints[-1].training.x)
        return max(round(_CHECKPOINT_GROWTH * last), last + _LEAST_BLOCK)

    def _predictor(self, training: TrainingSet, search: bool) -> SurrogatePredictor:
        earlier = self._at_checkpoints[-1] if self._at_checkpoints else None
        return SurrogatePredictor(self.problem, training, self.scaling, self.settings, earlier, search)


def _scores(before: SurrogatePredictor, training: TrainingSet, block: slice) -> Array:
    band, g = before.band(training.x[block]), training.g[block]
    scores = standard_scores(g, band.low, band.mid, band.high)
    of_zero = standard_scores(np.zeros(len(g)), band.low, band.mid, band.high)
    near = (np.minimum(np.abs(of_zero), np.abs(scores - of_zero)) < _NEAR_THE_LIMIT_STATE) | (
        g * band.mid < 0
    )
    # At a jump, a run tells only its side, and that is all the band claims.
    at_jump = before.at_a_jump(training.x[block])
    scores[at_jump] = scores_of_signs(g[at_jump] > 0, of_zero[at_jump])
    return scores[training.aimed[block] | near]
