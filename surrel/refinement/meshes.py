"""The loop for a mesh size of 0. It runs a working mesh, and makes mesh studies where they pay."""

from dataclasses import replace

import numpy as np

from surrel.arrays import Array, farthest_points
from surrel.emulation.emulator import Emulator
from surrel.emulation.extrapolated import MOST_STUDIES, ExtrapolatedPredictor, Studied, first_needed
from surrel.emulation.training import TrainingSet
from surrel.models.hierarchy import Meshes
from surrel.models.run import Purpose
from surrel.probability.estimates import WeightedSamples
from surrel.refinement import acquisitions
from surrel.refinement.learning_functions import LOCAL_WEIGHT, variance_removed
from surrel.refinement.loop import Loop
from surrel.refinement.question import T
from surrel.refinement.state import LoopState, Proposal
from surrel.surrogates.model_error.mesh_studies import MESHES_TO_EXTRAPOLATE

# No answer is checked until the next finer mesh has been run at so many points: fewer show no variation.
_LEAST_STUDIES = 3
# Refinement ends once this share of the variance of pf is beyond the finest mesh.
_BEYOND_HELP = 0.8


class MeshLoop(Loop[T]):
    def _prepare(self) -> None:
        # The limit state of the working mesh is not the one that counts.
        self.emulator = Emulator(self.problem, self.emulator.surrogate, len(self.initial_design), False)
        # Samples of the model would be those of the working mesh.
        own = [each for each in self.acquisitions if each is not acquisitions.sample_the_model]
        place = own.index(acquisitions.draw_at_random)
        self.acquisitions = (
            first_studies_in_good_time,
            study_the_explored,
            *own[:place],
            study_the_mesh,
            *own[place:],
            first_studies,
        )

    def _fit(self, training: TrainingSet, learnt: Array) -> ExtrapolatedPredictor:
        assert isinstance(self.problem.hierarchy, Meshes)
        runs = [runs[:count] for runs, count in zip(self.by_level, learnt, strict=True)]
        studied = Studied.of(self.problems, runs, self.main, self.emulator.scaling)
        sizes = np.array(self.problem.hierarchy.sizes, dtype=float)
        return ExtrapolatedPredictor(self.emulator.fit(training), studied, sizes, self.main)

    @property
    def _has_grown(self) -> Array:
        """Each run of a study counts at once."""
        unread = (runs[count:] for runs, count in zip(self.by_level, self._fitted_at, strict=True))
        is_of_a_study = [any(run.purpose == Purpose.MESH_STUDY for run in runs) for runs in unread]
        return super()._has_grown | is_of_a_study

    def _fitted(self, final: bool, answer: bool) -> LoopState:
        earlier = self._state and _extrapolated(self._state).finest
        state = super()._fitted(final, answer)
        if not answer and _extrapolated(state).finest != earlier:  # all of the answer has moved
            state = super()._fitted(final, True)
        shares = [
            share_beyond_the_meshes(_extrapolated(state), goal.estimate.in_doubt) for goal in state.goals
        ]
        pairs = zip(state.goals, shares, strict=True)
        return replace(state, goals=[g for g, s in pairs if s < _BEYOND_HELP or s * g.excess**2 < 1])


def _extrapolated(state: LoopState) -> ExtrapolatedPredictor:
    assert isinstance(state.predictor, ExtrapolatedPredictor)
    return state.predictor


def _awaits_a_study(state: LoopState) -> bool:
    """They are made one at a time, as each changes what the next is worth."""
    return any(proposal.purpose == Purpose.MESH_STUDY for proposal in (*state.pending, *state.elsewhere))


def finest_that_runs(predictor: ExtrapolatedPredictor) -> int:
    return len(predictor.studied.levels) - 1


def _costs(state: LoopState) -> Array:
    return state.costs[_extrapolated(state).studied.levels]


def share_beyond_the_meshes(predictor: ExtrapolatedPredictor, points: WeightedSamples) -> float:
    """Of the variance of pf, the share that only a finer mesh than any that is given could remove."""
    if predictor.finest is None or predictor.finest < finest_that_runs(predictor) or not len(points.x):
        return 0.0
    variances = np.zeros(3)
    for blamed in np.unique(points.blamed):
        rows = points.blamed == blamed
        parts = predictor.error_parts(predictor.fits[blamed], points.x[rows])
        shares = points.weights[rows] / np.sqrt(sum(part.std**2 for part in parts)).clip(1e-150)
        variances += [(shares * p.smooth_std) @ p.correlation @ (shares * p.smooth_std) for p in parts]
    return float(variances[-1] / (variances.sum() or 1.0))


def first_studies_in_good_time(state: LoopState) -> list[Proposal] | None:
    """They wait until the working mesh shows where the limit state lies, unless the budget cannot."""
    is_pressing = state.cost_left < 3 * _costs(state)[: _first_depth(_extrapolated(state)) + 1].sum()
    return first_studies(state) if is_pressing or acquisitions.is_time_to_check(state) else None


def _first_depth(predictor: ExtrapolatedPredictor) -> int:
    return min(max(predictor.main + 1, MESHES_TO_EXTRAPOLATE - 1), finest_that_runs(predictor))


def first_studies(state: LoopState) -> list[Proposal] | None:
    """One on enough meshes to extrapolate, at the likeliest failure; and short ones far from it."""
    predictor, depth = _extrapolated(state), _first_depth(_extrapolated(state))
    studied, main = predictor.studied, predictor.main
    is_deep_enough = predictor.finest is not None and predictor.finest >= depth
    has_varied = depth == main or studied.succeeded[:, main : main + 2].all(axis=1).sum() >= _LEAST_STUDIES
    if depth < 2 or (is_deep_enough and has_varied):
        return None
    if _awaits_a_study(state):
        return []
    x = _unstudied_points_of_failure(state)
    if is_deep_enough:
        x = x[farthest_points(predictor.scaling(x), predictor.scaling(studied.x), 1) if len(x) else []]
        return _study(predictor, x[0], _missing(predictor, x, main, main + 1)[0]) if len(x) else None
    x = np.vstack([x[:1], studied.x])  # old runs on a fine mesh are the cheapest start
    x = x[~_has_crashed(predictor, x, first_needed(depth, main), depth)]
    missing = _missing(predictor, x, 0, depth)
    return _study(predictor, x[best := (missing @ _costs(state)).argmin()], missing[best]) if len(x) else None


def study_the_explored(state: LoopState) -> list[Proposal] | None:
    """Each exploring run gets one on the next mesh, the coarser if there is one.

    Another mode of failure may be far more sensitive to the mesh, and so look harmless on the working one.
    """
    predictor, training = _extrapolated(state), state.predictor.training
    if predictor.finest is None or _awaits_a_study(state):
        return None
    x, beside = (
        training.x[[run.purpose == Purpose.EXPLORATION for run in training.runs]],
        abs(predictor.main - 1),
    )
    has_room = len(predictor.studied.x) < MOST_STUDIES
    missing = _missing(predictor, x, beside, beside) & has_room
    return [
        proposal for pair in zip(x, missing, strict=True) for proposal in _study(predictor, *pair)
    ] or None


def _unstudied_points_of_failure(state: LoopState) -> Array:
    """The likeliest first. If discrete inputs leave no new one, the runs that came nearest."""
    predictor, estimate = _extrapolated(state), state.answer.outermost[0]
    event, u = estimate.event, estimate.boundary.u
    x = event.physical(predictor, u[np.argsort(np.linalg.norm(u, axis=1))], event.theta)
    if not len(x := predictor.problem.as_run(x[state.is_runnable(x)])):
        x = predictor.training.x[np.argsort(np.abs(event.shifted(predictor.training.g)))]
    return x[~predictor.scaling.are_same(x, predictor.studied.x).any(axis=1)]


def study_the_mesh(state: LoopState) -> list[Proposal] | None:
    """The study, by place and depth, that removes most of the error for its cost; unless a plain run does."""
    predictor = _extrapolated(state)
    if not state.goals or predictor.finest is None:
        return None
    if not len((points := acquisitions.points_in_doubt(state)).x):
        return None
    points = points.with_weightless(predictor.studied.x, np.zeros(len(predictor.studied.x), dtype=int))
    x, depths = predictor.problem.as_run(points.x), range(predictor.main + 1, finest_that_runs(predictor) + 1)
    by_a_run, by_depth = _variance_removed(predictor, points, depths)
    best, study = by_a_run.max() / _costs(state)[predictor.main], None
    has_room = np.sum(predictor.studied.succeeded.sum(axis=1) > 1) < MOST_STUDIES
    is_allowed = (points.weights == 0) | (state.is_runnable(x) & has_room)
    for depth, removed in zip(depths, by_depth, strict=True):
        first = first_needed(depth, predictor.main) if depth >= predictor.finest else predictor.main
        missing = _missing(predictor, x, first, depth)
        costs = missing @ _costs(state)
        is_open = (
            is_allowed & (costs > 0) & (costs <= state.cost_left) & ~_has_crashed(predictor, x, first, depth)
        )
        rates = np.where(is_open, removed / costs.clip(1e-300), 0)
        if rates.max() > best:
            best, study = rates.max(), _study(predictor, x[rates.argmax()], missing[rates.argmax()])
    return [] if study and _awaits_a_study(state) else study


def _variance_removed(
    predictor: ExtrapolatedPredictor, points: WeightedSamples, depths: range
) -> tuple[Array, Array]:
    """From that of pf, at each point: by a run of the working mesh, and by a study down to each depth."""
    by_a_run, by_depth = np.zeros(len(points.x)), np.zeros((len(depths), len(points.x)))
    z = predictor.standard(points.x)
    for blamed in np.unique(points.blamed):
        fit = predictor.fits[blamed]
        own = np.where(points.blamed == blamed, points.weights, 0) / points.weights.sum()
        studies, parts = predictor.studies_of(fit)[0], predictor.error_parts(fit, points.x)
        whole = np.sqrt(sum(part.std**2 for part in parts)).clip(1e-150)
        by_a_run += variance_removed(parts[0].correlation, parts[0].noise, own, parts[0].smooth_std / whole)
        correction = studies.steps_between(predictor.main, None)
        for row, depth in enumerate(depths):
            seen = studies.steps_between(predictor.main, depth if depth < studies.finest else None)
            cross = studies.covariance(z, correction, seen) / whole[:, None]
            variances = studies.covariance(z, seen, seen).diagonal()
            removed = (own @ cross) ** 2 + LOCAL_WEIGHT * own @ cross**2
            by_depth[row] += removed / (variances.clip(0) + 1e-6 * variances.max() + 1e-300)
            by_depth[row] += (own @ (1 / whole)) ** 2 * (studies.doubt**2 - studies.doubt_after(depth) ** 2)
    return by_a_run, by_depth


def _missing(predictor: ExtrapolatedPredictor, x: Array, first: int, last: int) -> Array:
    """For each point and mesh, whether it is among these and has not been run."""
    studied = predictor.studied
    is_run = predictor.scaling.are_same(x, studied.x) @ (studied.succeeded | studied.crashed)
    return ~is_run & np.isin(range(len(studied.levels)), range(first, last + 1))


def _has_crashed(predictor: ExtrapolatedPredictor, x: Array, first: int, last: int) -> Array:
    studied = predictor.studied
    return predictor.scaling.are_same(x, studied.x) @ studied.crashed[:, first : last + 1].any(axis=1)


def _study(predictor: ExtrapolatedPredictor, x: Array, missing: Array) -> list[Proposal]:
    return [Proposal(x, Purpose.MESH_STUDY, predictor.studied.levels[k]) for k in np.flatnonzero(missing)]
