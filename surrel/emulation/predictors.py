"""The limit state at physical points: from the surrogates with a 95% band, or from the model itself."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from surrel.arrays import Array, squared_distances
from surrel.emulation.calibration import UNCHECKED
from surrel.emulation.crashes import CrashRegion
from surrel.emulation.fits import TargetFit
from surrel.emulation.regressors import reduces_inputs
from surrel.emulation.targets import FittedTarget, fit_target
from surrel.emulation.training import InputScaling, TrainingSet
from surrel.errors import SolverError
from surrel.models.model import respelt
from surrel.models.run import UNNAMED, Purpose
from surrel.models.runner import BudgetSpent, Runner
from surrel.models.stacking import finite_rows, stack_responses
from surrel.options import Settings
from surrel.problem import Problem
from surrel.surrogates.piecewise.surrogate import Jumping


@dataclass(frozen=True)
class Band:
    """The limit state at some points, as a prediction `mid` within a 95% band."""

    low: Array
    mid: Array
    high: Array
    target: Array
    """The surrogate that matters most at each point."""
    crash_score: Array | None
    """The score of `CrashRegion`, if any run has failed."""


class SurrogatePredictor:
    """One surrogate for each target, fitted to all runs so far."""

    remaining = np.inf

    def __init__(
        self,
        problem: Problem,
        training: TrainingSet,
        scaling: InputScaling,
        settings: Settings,
        earlier: "SurrogatePredictor | None",
        search: bool,
    ) -> None:
        self.problem, self.training, self.scaling = problem, training, scaling
        self.calibration, self.reduces_inputs = UNCHECKED, reduces_inputs(settings.surrogate, problem)
        self.crash_region = CrashRegion(training, scaling)
        anchor = None if training.of_responses else 0.0
        self.targets: dict[str, FittedTarget] = {
            name: fit_target(
                partial(TargetFit, settings, problem, self.model_inputs(training.x), anchor, search),
                values,
                earlier.targets.get(name) if earlier else None,
                search,
            )
            for name, values in training.targets.items()
        }
        self.fits = [fit for target in self.targets.values() for fit in target.fits]
        self.surrogates = [fit.surrogate for fit in self.fits]
        # A typical size of g, which puts other scores on its scale.
        self.g_scale = float(np.ptp(training.g)) / 4 or abs(float(training.g[0])) or 1.0

    def with_crashes_of(self, training: TrainingSet) -> "SurrogatePredictor":
        """The same fits, for a training set with the same successful runs."""
        other = copy(self)
        other.training, other.crash_region = training, CrashRegion(training, self.scaling)
        return other

    def model_inputs(self, x: Array) -> Array:
        """The columns that the model takes; a model of constants gets one idle column."""
        columns = self.problem.model_columns
        return self.problem.map.drawn_in(x)[:, columns] if len(columns) else np.zeros((len(x), 1))

    def _by_target(self, values: Sequence[Array]) -> Iterator[tuple[str, FittedTarget, list[Array]]]:
        remaining = iter(values)
        for name, target in self.targets.items():
            yield name, target, list(islice(remaining, len(target.fits)))

    def _parts(self, values: Sequence[Array], x: Array) -> list[Array]:
        """From each surrogate's values to the parts of which the limit state is the least or greatest."""
        if not self.training.of_responses:
            return list(values)
        responses = {name: target.as_response(own) for name, target, own in self._by_target(values)}
        return [np.nan_to_num(part, nan=-self.g_scale) for part in self.problem.components(responses, x)]

    def _combined(self, parts: Sequence[Array] | Array, x: Array) -> Array:
        if not self.training.of_responses:
            parts = [target.as_component(own) for _, target, own in self._by_target(list(parts))]
        return self.problem.combine(list(parts), x)

    def value(self, x: Array) -> Array:
        return self._combined(self._parts([fit.value(self.model_inputs(x)) for fit in self.fits], x), x)

    def _components(self, values: Sequence[Array], x: Array) -> Array:
        if self.training.of_responses:
            return np.array(self._parts(values, x))
        return np.array([target.as_component(own) for _, target, own in self._by_target(values)])

    def components(self, x: Array) -> Array:
        """A row for each component of the limit state."""
        return self._components([fit.value(self.model_inputs(x)) for fit in self.fits], x)

    def component_errors(self, x: Array) -> Array:
        """For each surrogate and component, by how much the ends of the one's band move the other."""
        ranges = [fit.band(self.model_inputs(x), self.calibration.scale) for fit in self.fits]
        mids, halves = [values[1] for values in ranges], []
        for k, values in enumerate(ranges):
            low, high = (self._components([*mids[:k], end, *mids[k + 1 :]], x) for end in values[::2])
            halves.append(np.abs(high - low) / 2)
        return np.array(halves)

    def at_a_jump(self, x: Array) -> Array:
        """Where the place of a jump is what is most in doubt."""
        found = np.zeros(len(x), dtype=bool)
        for fit in self.fits:
            if isinstance(fit.pieces, Jumping):
                found |= fit.pieces.most_in_doubt(self.model_inputs(x)) == fit.pieces.modes
        return found

    def crash_score(self, x: Array) -> Array | None:
        return self.crash_region.score(x)

    def best_runnable(self, x: Array, merit: Array) -> Array:
        """The row of `x` with the greatest merit, outside any region of crashes."""
        crash = self.crash_score(x)
        return x[np.argmax(merit if crash is None else np.where(crash > 0, merit, 0))]

    def squared_gap_to_runs(self, x: Array, pending: Array) -> Array:
        """From each point to the nearest run, made or pending, in standard units."""
        return squared_distances(self.scaling(x), self.scaling(self.training.visited(pending))).min(axis=1)

    def band(self, x: Array) -> Band:
        """Each surrogate is moved to the ends of its band in turn, and the effects on g are added."""
        ranges = [fit.band(self.model_inputs(x), self.calibration.scale) for fit in self.fits]
        mids = [values[1] for values in ranges]
        centre = np.array(self._parts(mids, x))
        mid = self._combined(centre, x)
        low, high, effects = centre.copy(), centre.copy(), []
        for k, values in enumerate(ranges):
            moved = np.array([self._parts([*mids[:k], end, *mids[k + 1 :]], x) for end in values[::2]])
            down, up = np.minimum(moved.min(axis=0), centre), np.maximum(moved.max(axis=0), centre)
            low, high = low + (down - centre), high + (up - centre)
            if len(ranges) > 1:
                effects.append(np.abs(self._combined(np.where(mid > 0, down, up), x) - mid))
        target = np.argmax(effects, axis=0) if effects else np.zeros(len(x), dtype=int)
        return Band(self._combined(low, x), mid, self._combined(high, x), target, self.crash_score(x))

    def error_correlation(self, x: Array, target: int) -> tuple[Array, Array]:
        """How one surrogate's errors correlate, and the noise as a share of each one's variance."""
        if not self.fits[target].knows_its_error:  # then none of it can be trusted to average out
            return np.ones((len(x), len(x))), np.zeros(len(x))
        covariance = self.surrogates[target].error_covariance(self.model_inputs(x))
        std = np.sqrt(np.maximum(covariance.diagonal(), 1e-200))
        return np.clip(covariance / np.outer(std, std), -1, 1), (self.fits[target].noise / std) ** 2


def limit_state_of(problem: Problem, responses: dict[str, Array], x: Array) -> Array:
    """The limit state from runs at `x`; NaN where one failed."""
    g = np.full(len(x), np.nan)
    if responses:
        first = next(iter(responses.values()))
        good = finite_rows(first)
        components = problem.components({name: y[good] for name, y in responses.items()}, x[good])
        g[good] = problem.combine(components, x[good])
    return g


class ModelPredictor:
    """The model itself. A failed run is NaN in `value`."""

    g_scale = 1.0

    def __init__(self, problem: Problem, runner: Runner) -> None:
        self.problem, self.runner = problem, runner
        self.last_responses: dict[str, Array] = {}
        self.first_values = np.zeros(0)
        """Those of the limit state in the first sample, which lies around the nominal point."""

    @property
    def remaining(self) -> int:
        return self.runner.remaining

    def responses(self, x: Array, keep: bool = False) -> dict[str, Array]:
        """Runs at `x`. Those of a plain function are not kept, unless asked: there may be millions."""
        problem, runner = self.problem, self.runner
        if keep or not runner.can_stream:
            found = stack_responses(runner.run_all([problem.point(row) for row in x], Purpose.DIRECT))
        elif len(x) > runner.remaining:
            raise BudgetSpent
        else:
            constants = {
                n: problem.map.constants[n] for n in problem.model_inputs if n in problem.map.constants
            }
            varying = [name for name in problem.model_inputs if name not in constants]
            found = runner.stream(problem.map.keywords(x.copy(), varying), constants, len(x))
        if not any(finite_rows(values).any() for values in found.values()):
            return {}
        problem.check_responses(list(found))
        self.last_responses = found
        return found

    def value(self, x: Array, keep: bool = False) -> Array:
        chunks = self.problem.chunks(len(x), self.problem.model_inputs)
        g = np.concatenate([limit_state_of(self.problem, self.responses(x[c], keep), x[c]) for c in chunks])
        if len(self.first_values) < 2:
            self.first_values = g[np.isfinite(g)]
        return g

    def components(self, x: Array) -> Array:
        """A row for each component of the limit state."""
        found = np.full((len(self.problem.limit.components), len(x)), np.nan)
        for chunk in self.problem.chunks(len(x), self.problem.model_inputs):
            if responses := self.responses(x[chunk]):
                good = finite_rows(next(iter(responses.values())))
                own = {name: y[good] for name, y in responses.items()}
                found[:, chunk][:, good] = self.problem.components(own, x[chunk][good])
        return found

    def linearised(self, at: Array, x: Array) -> Array:
        """The limit state near `at`, from one run and the user's gradient."""
        problem, responses = self.problem, self.responses(at[None], keep=True)
        assert problem.model.gradient
        gradient = respelt(problem.model.gradient, problem.model_inputs)
        given = gradient(**problem.map.keywords(at, problem.model_inputs))
        varying = [name for name in problem.model_inputs if name in problem.map.variables]
        moved = problem.map.keywords(np.vstack([at, x]), varying)
        points = np.column_stack([np.zeros((len(x) + 1, 0)), *moved.values()])
        steps = points[1:] - points[0]
        for name, value in responses.items():
            try:
                own = given[name] if name != UNNAMED and name in given and name not in varying else given
                parts = [own[n] for n in varying] if isinstance(own, dict) else own
                slopes = np.concatenate([np.ravel(part) for part in parts]).astype(float)
                responses[name] = value + steps @ slopes
            except (KeyError, TypeError, ValueError):
                raise SolverError(
                    f"gradient must return a dict of derivatives with the keys {varying}."
                ) from None
        return limit_state_of(self.problem, responses, x)

    def band(self, x: Array) -> Band:
        g = self.value(x)
        failed = np.isnan(g)
        g[failed] = np.inf
        return Band(
            g, g, g, np.zeros(len(x), dtype=int), np.where(failed, -1.0, 1.0) if failed.any() else None
        )


Predictor = SurrogatePredictor | ModelPredictor
