"""The limit state at physical points: from the surrogates with a 95% band, or from the model itself."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from surrel.arrays import Array, squared_distances
from surrel.emulation.band_check import BandCheck
from surrel.emulation.crashes import CrashRegion
from surrel.emulation.fits import OutputFit
from surrel.emulation.outputs import FittedOutput
from surrel.emulation.regressors import model_inputs
from surrel.emulation.training import InputScaling, TrainingSet
from surrel.errors import SolverError
from surrel.limits import NUMBERS_AT_ONCE
from surrel.models.model import respelt
from surrel.models.run import UNNAMED, Purpose, Run
from surrel.models.runner import BudgetSpent, Runner
from surrel.models.stacking import finite_rows, stack_responses
from surrel.problem import Problem
from surrel.surrogates.base import standard_scores


@dataclass(frozen=True)
class Band:
    """The limit state at some points, as a prediction `mid` within a 95% band."""

    low: Array
    mid: Array
    high: Array
    blamed: Array
    """The surrogate that matters most at each point."""
    crash_score: Array | None
    """The score of `CrashRegion`, if any run has failed."""

    @property
    def u(self) -> Array:
        """The prediction in standard deviations of its error: U of Echard et al. (2011), with its sign."""
        u = np.where(self.mid > 0, np.inf, -np.inf)
        rows = np.isfinite(self.mid) & (self.low < self.high)
        u[rows] = -standard_scores(0.0, np.array([self.low, self.mid, self.high])[:, rows])
        return u


class ErrorPart(NamedTuple):
    """One of the independent errors of an output, at some points."""

    level: int | None
    """That of the model whose runs narrow it; None for the predictor's own."""
    std: Array
    correlation: Array
    noise: Array
    """As a multiple of the variance of the rest, to which the `correlation` applies."""
    check: BandCheck

    @property
    def smooth_std(self) -> Array:
        return self.std / np.sqrt(1 + self.noise)


def correlation_of(parts: Sequence[ErrorPart]) -> tuple[Array, Array]:
    """How their sum correlates, and its noise."""
    smooth = np.sqrt(sum(part.smooth_std**2 for part in parts)).clip(1e-150)
    shares = [part.smooth_std / smooth for part in parts]
    return (
        np.sum([np.outer(s, s) * part.correlation for s, part in zip(shares, parts, strict=True)], axis=0),
        np.sum([s**2 * part.noise for s, part in zip(shares, parts, strict=True)], axis=0),
    )


class Predictor:
    """What every estimate asks of the limit state. The defaults are those of an exact one."""

    problem: Problem
    is_cheap: bool
    """Whether it can be asked without a run."""
    learnt_from = 0
    """So many runs."""
    check = BandCheck()
    first_values = np.zeros(0)
    """On the model itself, those of the limit state in the first sample, around the nominal point."""
    g_scale = 1.0
    """A typical size of g, which puts other scores on its scale."""

    @property
    def remaining(self) -> float:
        """How many more points it can be asked about."""
        return np.inf

    @property
    def crashed_runs(self) -> list[Run]:
        raise NotImplementedError

    def value(self, x: Array, keep: bool = False) -> Array:
        """With `keep`, any runs that it takes are stored."""
        raise NotImplementedError

    def band(self, x: Array) -> Band:
        raise NotImplementedError

    def components(self, x: Array) -> Array:
        """A row for each component of the limit state."""
        raise NotImplementedError

    def component_errors(self, x: Array) -> Array:
        """For each surrogate and component, by how much the ends of the one's band move the other."""
        return np.zeros((1, len(self.problem.limit.components), len(x)))

    def error_correlation(self, x: Array, blamed: int) -> tuple[Array, Array]:
        """How one surrogate's errors correlate, and the noise as a share of each one's variance."""
        return np.ones((len(x), len(x))), np.zeros(len(x))

    def possible_bias(self, x: Array, blamed: Array) -> float:
        """The share of the errors' variance at these points that the tests cannot rule out as a bias."""
        return self.check.shared_share

    def crash_score(self, x: Array) -> Array | None:
        """That of the `CrashRegion`, if one is known."""
        return None

    def only(self, watched: int | None) -> Self:
        """That of a formula which the problem is watching; or that of the limit state, spared their cost."""
        view = copy(self)
        view.problem = self.problem.only(watched)
        return view


class SurrogatePredictor(Predictor):
    """One surrogate for each output, fitted to all runs so far."""

    is_cheap = True
    _first_blamed = 0

    def __init__(
        self, problem: Problem, training: TrainingSet, scaling: InputScaling, outputs: dict[str, FittedOutput]
    ) -> None:
        self.problem, self.training, self.scaling, self.outputs = problem, training, scaling, outputs
        self.crash_region, self._of_responses = CrashRegion(training, scaling), problem.needs_responses
        self.fits = [fit for output in outputs.values() for fit in output.fits]
        self.surrogates = [fit.surrogate for fit in self.fits]
        self.g_scale = float(np.ptp(training.g)) / 4 or abs(float(training.g[0])) or 1.0
        self.learnt_from = len(training.purposes)
        self.foretold = np.full((3, len(training.x)), np.nan)
        """The band at each run, as it was before that run."""
        self.scale = 1.0
        """That of the band: the surrogates' own, until they have had their `check`."""

    @property
    def crashed_runs(self) -> list[Run]:
        return self.training.crashed_runs

    def only(self, watched: int | None) -> Self:
        view = super().only(watched)
        if not self._of_responses:
            view.outputs = {str(place): self.outputs[str(place)] for place in view.problem.limit.places}
            view.fits = [fit for output in view.outputs.values() for fit in output.fits]
            view._first_blamed = self.fits.index(view.fits[0])
        return view

    def in_full(self) -> Self:
        """With far values as they are, and not drawn in as they may be where only the sign counts."""
        view = copy(self)
        view.outputs = {name: output.in_full() for name, output in self.outputs.items()}
        view.fits = [fit for output in view.outputs.values() for fit in output.fits]
        return view

    def model_inputs(self, x: Array) -> Array:
        return model_inputs(self.problem, x)

    def seen_by(self, fit: OutputFit, x: Array) -> Array:
        return self.model_inputs(x)

    def _value(self, fit: OutputFit, x: Array) -> Array:
        return fit.value(self.seen_by(fit, x))

    def _range(self, fit: OutputFit, x: Array) -> Array:
        return fit.band(self.seen_by(fit, x), self.scale)

    def _by_output(self, values: Sequence[Array]) -> Iterator[tuple[str, FittedOutput, list[Array]]]:
        remaining = iter(values)
        for name, output in self.outputs.items():
            yield name, output, list(islice(remaining, len(output.fits)))

    def _parts(self, values: Sequence[Array], x: Array) -> list[Array]:
        """From each surrogate's values to the parts of which the limit state is the least or greatest."""
        if not self._of_responses:
            return list(values)
        responses = {name: output.as_response(own) for name, output, own in self._by_output(values)}
        return [np.nan_to_num(part, nan=-self.g_scale) for part in self.problem.components(responses, x)]

    def _as_components(self, parts: Sequence[Array]) -> list[Array]:
        if self._of_responses:
            return list(parts)
        return [output.as_component(own) for _, output, own in self._by_output(parts)]

    def _combined(self, parts: Sequence[Array] | Array, x: Array) -> Array:
        return self.problem.combine(self._as_components(list(parts)), x)

    def value(self, x: Array, keep: bool = False) -> Array:
        return self._combined(self._parts([self._value(fit, x) for fit in self.fits], x), x)

    def _components(self, values: Sequence[Array], x: Array) -> Array:
        return np.array(self._as_components(self._parts(values, x)))

    def components(self, x: Array) -> Array:
        return self._components([self._value(fit, x) for fit in self.fits], x)

    def component_errors(self, x: Array) -> Array:
        ranges = [self._range(fit, x) for fit in self.fits]
        mids, halves = [values[1] for values in ranges], []
        for k, values in enumerate(ranges):
            low, high = (self._components([*mids[:k], end, *mids[k + 1 :]], x) for end in values[::2])
            halves.append(np.abs(high - low) / 2)
        return np.array(halves)

    def at_a_jump(self, x: Array) -> Array:
        return np.any([fit.at_a_jump(self.seen_by(fit, x)) for fit in self.fits], axis=0)

    def crash_score(self, x: Array) -> Array | None:
        return self.crash_region.score(x)

    def squared_gap_to_runs(self, x: Array, pending: Array) -> Array:
        """From each point to the nearest run, made or pending, in standard units."""
        return squared_distances(self.scaling(x), self.scaling(self.training.visited(pending))).min(axis=1)

    def band(self, x: Array) -> Band:
        """Each surrogate is moved to the ends of its band in turn, and the effects on g are added."""
        ranges = [self._range(fit, x) for fit in self.fits]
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
        blamed = np.argmax(effects, axis=0) if effects else np.zeros(len(x), dtype=int)
        low, high = self._combined(low, x), self._combined(high, x)
        return Band(low, mid, high, self._first_blamed + blamed, self.crash_score(x))

    def error_correlation(self, x: Array, blamed: int) -> tuple[Array, Array]:
        fit = self.fits[blamed]
        return correlation_of(self.error_parts(fit, x)) if self._has_parts(fit) else self._correlation(fit, x)

    def possible_bias(self, x: Array, blamed: Array) -> float:
        if not any(map(self._has_parts, self.fits)):
            return self.check.shared_share
        parts = [part for k in np.unique(blamed) for part in self.error_parts(self.fits[k], x[blamed == k])]
        sizes = [np.sum(part.smooth_std**2) + 1e-300 for part in parts]
        return float(np.average([part.check.shared_share for part in parts], weights=sizes))

    def _has_parts(self, fit: OutputFit) -> bool:
        return fit.guide is not None

    def error_parts(self, fit: OutputFit, x: Array) -> list[ErrorPart]:
        low, _, high = fit.band(self.seen_by(fit, x), self.scale)
        return [ErrorPart(None, (high - low) / 4, *self._correlation(fit, x), self.check)]

    def _correlation(self, fit: OutputFit, x: Array) -> tuple[Array, Array]:
        if not fit.knows_its_error:  # then none of it can be trusted to average out
            return super().error_correlation(x, 0)
        covariance = fit.surrogate.error_covariance(self.seen_by(fit, x))
        std = np.sqrt(np.maximum(covariance.diagonal(), 1e-200))
        return np.clip(covariance / np.outer(std, std), -1, 1), (fit.noise / std) ** 2


def limit_state_of(problem: Problem, responses: dict[str, Array], x: Array) -> Array:
    """The limit state from runs at `x`; NaN where one failed."""
    g = np.full(len(x), np.nan)
    if responses:
        good = np.flatnonzero(finite_rows(next(iter(responses.values()))))
        chunks = min(sum(y.size for y in responses.values()) // NUMBERS_AT_ONCE, len(good) // 2) + 1
        for rows in np.array_split(good, chunks):
            components = problem.components({name: y[rows] for name, y in responses.items()}, x[rows])
            g[rows] = problem.combine(components, x[rows])
    return g


class ModelPredictor(Predictor):
    """The model itself. A failed run is NaN in `value`."""

    is_cheap = False

    def __init__(self, problem: Problem, runner: Runner) -> None:
        self.problem, self.runner = problem, runner
        self.last_responses: dict[str, Array] = {}

    @property
    def remaining(self) -> int:
        return self.runner.remaining

    @property
    def crashed_runs(self) -> list[Run]:
        return [run for run in self.runner.runs() if run.failed] + self.runner.unrecorded_failures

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
            found = runner.stream(problem.columns_as_given(x.copy(), varying), constants, len(x))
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
        suite, values = problem.model.suite, problem.map.keywords(at, problem.model_inputs)
        given = gradient(**(suite.for_a_function(values | problem.point(at)) if suite else values))
        varying = [name for name in problem.model_inputs if name in problem.map.variables]
        varying = [name for name in varying if not suite or name != suite.name]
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
