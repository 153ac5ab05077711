"""The loop with cheaper models beside the one that is asked about. All checks are made on that one."""

import numpy as np

from surrel import limits
from surrel.arrays import Array
from surrel.emulation.guided import GuidedEmulator, GuidedPredictor
from surrel.emulation.predictors import SurrogatePredictor
from surrel.emulation.training import SAME_POINT, TrainingSet
from surrel.estimators.random_numbers import Stream
from surrel.models.hierarchy import about
from surrel.models.run import Purpose, Run
from surrel.probability.estimates import Estimate, WeightedSamples
from surrel.probability.model_sampling import ModelSamples
from surrel.probability.screened_sampling import ScreenedSamples
from surrel.refinement import acquisitions, checks
from surrel.refinement.initial_design import initial_design, next_initial_run
from surrel.refinement.learning_functions import variance_removed
from surrel.refinement.loop import Loop
from surrel.refinement.question import T
from surrel.refinement.state import LoopState, Proposal, points_of

# A guided model starts with so many runs: enough for a level, a factor, and a sign of their error.
_GUIDED_START = 5


class FidelityLoop(Loop[T]):
    def _prepare(self) -> None:
        self._whole_design = self.initial_design
        rng = self.random.rng(Stream.INITIAL_DESIGN)
        self.initial_design = initial_design(self.problem, rng, _GUIDED_START)
        self._emulators: list[GuidedEmulator] = []
        for level, problem in enumerate(self.problems):
            # A cheaper model's own limit state is not the one that counts.
            only_sign_counts = self.only_sign_counts and level == self.main
            count = len(self.initial_design if level else self._whole_design)
            self._emulators.append(
                GuidedEmulator(problem, self.emulator.surrogate, count, only_sign_counts, self._emulators)
            )
        self.emulator = self._emulators[-1]
        place = self.acquisitions.index(acquisitions.draw_at_random)
        first = pair_up, self._complete_the_design, look_for_noise_in_a_guide
        self.acquisitions = (
            *first,
            *self.acquisitions[:place],
            run_a_cheaper_model,
            *self.acquisitions[place:],
        )

    def initial_runs(self) -> list[Proposal]:
        """The cheapest model gets the whole design, and the others a few points of it."""
        if not self._is_started and (x := self._next_of(self._whole_design, 0)) is not None:
            return [Proposal(x, Purpose.INITIAL_DESIGN, 0)]
        return super().initial_runs()

    def _next_of(self, design: Array, level: int) -> Array | None:
        problem, scaling, runs = self.problems[level], self._emulators[level].scaling, self.by_level[level]
        pending = points_of(self._under_way_at(level), problem.map.x_size)
        rng = self.random.rng(Stream.REPLACEMENT_RUNS, len(runs), len(pending))
        return next_initial_run(problem, design, scaling, self._training_at(level, runs), pending, rng)

    def _training_at(self, level: int, runs: list[Run]) -> TrainingSet:
        with about(self.problem.hierarchy, level):
            return TrainingSet.of(self.problems[level], runs, self._emulators[level].scaling, self._memo)

    def _complete_the_design(self, state: LoopState) -> list[Proposal] | None:
        """An output that no model guides needs all of it."""
        if all(fit.guide for fit in state.predictor.fits):
            return None
        x = self._next_of(self._whole_design, self.main)
        return None if x is None else [Proposal(x, Purpose.INITIAL_DESIGN)]

    def _partners(self, proposal: Proposal) -> list[Proposal]:
        """The cheaper models are run first, at the same point."""
        if proposal.purpose == Purpose.SAMPLE:  # the surrogate does not learn from it
            return []
        dropped = _guided(self._state).dropped if self._state else {}
        return [proposal._replace(level=k) for k in range(self.level_of(proposal)) if k not in dropped]

    def _fit(self, training: TrainingSet, learnt: Array) -> GuidedPredictor:
        for level, emulator in enumerate(self._emulators[:-1]):
            runs = self.by_level[level]
            emulator.know(runs)
            if learnt[level] != self._learnt[level] or emulator.cheaper or not emulator.latest:
                own = self._training_at(level, runs[: learnt[level]])
                if len(own.x):
                    emulator.learn(own)
        return self._emulators[-1].learn(training)

    def _samples_for(self, predictor: SurrogatePredictor) -> ModelSamples:
        assert isinstance(predictor, GuidedPredictor)
        if len(levels := {fit.guide[0] for fit in predictor.fits if fit.guide}) != 1:
            return super()._samples_for(predictor)
        (level,) = levels
        # Measured costs drift, and which draws are run must not.
        cost = 2.0 ** np.round(np.log2(self.costs[level] / self.costs[-1]))
        return ScreenedSamples(predictor, self.random, level, cost)


def pair_up(state: LoopState) -> list[Proposal] | None:
    """Runs of the cheaper models where the dearer has been run without them, as on its own."""
    predictor = _guided(state)
    for level, x in predictor.unpaired.items():
        if len(x := x[_is_new(state, level, x)]):
            firsts = np.unique(predictor.cheaper[level].scaling.are_same(x, x).argmax(axis=0))
            return [Proposal(point, Purpose.PARTNER, level) for point in x[firsts]]
    return None


def look_for_noise_in_a_guide(state: LoopState) -> list[Proposal] | None:
    """Given a noisy guide, the last model may be smooth, and would never ask for this check."""
    predictor = _guided(state)
    for level in sorted(predictor.guides) if not state.is_sampling else ():
        cheaper = predictor.cheaper[level]
        if Purpose.TWIN not in _purposes(state, level) and checks.may_be_noisy(cheaper):
            twin = checks.twin_of_the_nearest(state, cheaper.problem)
            if twin is not None and _is_new(state, level, twin[None])[0]:
                return [Proposal(twin, Purpose.TWIN, level)]
    return None


def run_a_cheaper_model(state: LoopState) -> list[Proposal] | None:
    """If that removes more of the error for its cost than a run of the last model, with all its partners."""
    predictor, costs = _guided(state), state.costs
    if not (state.goals and predictor.guides) or state.is_sampling:
        return None
    if not len((points := acquisitions.points_in_doubt(state)).x):
        return None
    removed = variance_removed_by_level(state, points)
    in_play = [level for level in range(len(costs)) if level not in predictor.dropped]
    rates = np.cumsum(removed[in_play], axis=0) / np.cumsum(costs[in_play])[:, None]
    for place, level in enumerate(in_play[:-1]):
        rates[place] *= _is_runnable(state, level, points.x) * (level in predictor.guides)
    place = int(rates.max(axis=1).argmax())
    if place == len(in_play) - 1 or not rates[place].any():
        return acquisitions.typical_run(state) if _bias_matters_most(predictor, points) else None
    level, scores = in_play[place], rates[place]
    if acquisitions.is_time_to_draw(_purposes(state, level)):
        lots = state.lots(points.weights * (scores > 0))
        return [Proposal(points.x[lots.argmax()], Purpose.RANDOM_DRAW, level)]
    return [Proposal(points.x[scores.argmax()], Purpose.REFINEMENT, level)]


def variance_removed_by_level(state: LoopState, points: WeightedSamples) -> Array:
    """From that of pf, by a run of each model alone (a row) at each point (a column)."""
    predictor, count = _guided(state), len(points.x)
    removed, shares = np.zeros((len(state.costs), count)), points.weights / points.weights.sum()
    pending = [points_of(state.pending_at(level), points.x.shape[1]) for level in range(len(removed))]
    for blamed in np.unique(points.blamed):
        x, own = np.vstack([points.x, *pending]), np.where(points.blamed == blamed, shares, 0)
        starts = count + np.cumsum([0, *map(len, pending)])
        parts = predictor.error_parts(predictor.fits[blamed], x)
        whole = np.sqrt(sum(part.std**2 for part in parts)).clip(1e-150)
        for part in parts:
            level = len(removed) - 1 if part.level is None else part.level
            rows = np.r_[:count, starts[level] : starts[level + 1]]
            sizes = (part.smooth_std / whole)[:count]
            removed[level] += variance_removed(
                part.correlation[np.ix_(rows, rows)], part.noise[rows], own, sizes
            )
    return removed


def _bias_matters_most(predictor: GuidedPredictor, points: WeightedSamples) -> bool:
    """Whether more of the error of pf lies in what only typical runs can rule out than in what is learnt."""
    blamed = np.bincount(points.blamed, points.weights).argmax()
    own = predictor.error_parts(predictor.fits[blamed], points.x[points.blamed == blamed])[0]
    shared = float(own.correlation.mean())
    return (1 - shared) * own.check.shared_share > shared


def _guided(state: LoopState) -> GuidedPredictor:
    assert isinstance(state.predictor, GuidedPredictor)
    return state.predictor


def _purposes(state: LoopState, level: int) -> list[str]:
    made = _guided(state).cheaper[level].training.purposes
    return [*made, *(proposal.purpose for proposal in state.pending_at(level))]


def _is_new(state: LoopState, level: int, x: Array) -> Array:
    pending = points_of(state.pending_at(level), x.shape[1])
    return _guided(state).cheaper[level].squared_gap_to_runs(x, pending) > SAME_POINT


def _is_runnable(state: LoopState, level: int, x: Array) -> Array:
    if not (cheaper := _guided(state).cheaper.get(level)):
        return np.zeros(len(x), dtype=bool)
    # The second half of what a surrogate can take is slow, and pays only if most of the error is its own.
    runs, most = len(cheaper.training.purposes), limits.surrogate_runs(len(cheaper.scaling.columns))
    estimates = [goal.estimate for goal in state.goals if isinstance(goal.estimate, Estimate)]
    has_most = state.evaluator.samples and state.evaluator.samples.runs_behind(estimates) == runs
    has_room = runs < (most if has_most else most // 2)
    crash = cheaper.crash_score(x)
    return _is_new(state, level, x) & has_room & (True if crash is None else crash > 0)
