"""The one refinement loop. A method brings a question; the loop runs the model until the answer is good."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic

from threadpoolctl import ThreadpoolController

from surrel import limits
from surrel.arrays import Array
from surrel.emulation.predictors import ModelPredictor, Predictor
from surrel.emulation.regressors import ForeignRegressor, new_surrogate
from surrel.errors import InputError
from surrel.estimators.random_numbers import CommonRandomNumbers
from surrel.inputs.discrete_cases import discrete_cases
from surrel.models.runner import BudgetSpent, Runner, running
from surrel.options import Settings
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.problem import Problem
from surrel.refinement import diagnostics, records
from surrel.refinement.planner import Planner
from surrel.refinement.progress import History, announce, listening
from surrel.refinement.question import Answer, Question, T
from surrel.surrogates.reduced import ReducedProcess

# The default `max_calls`. With a surrogate it is what a user may afford, and grows by 3 for each input.
# Without one it only guards against a search that never ends.
_SURROGATE_BUDGET, _BUDGET_FOR_EACH_INPUT, _MODEL_BUDGET = 200, 3, 50_000_000


@dataclass(frozen=True)
class Outcome(Generic[T]):
    content: T
    predictor: Predictor
    settings: Settings
    common: dict[str, Any]
    """The fields that every result has."""

    @contextmanager
    def evaluator(self) -> Iterator[ProbabilityEvaluator]:
        """For further questions: to the final surrogate, or else to the model, which then runs again."""
        problem, random = self.predictor.problem, CommonRandomNumbers(self.settings.seed)
        if isinstance(self.predictor, ModelPredictor):
            with running(problem.model, _MODEL_BUDGET) as runner:
                yield ProbabilityEvaluator(ModelPredictor(problem, runner), self.settings, random)
        else:
            yield ProbabilityEvaluator(self.predictor, self.settings, random)

    def lasting_predictor(self) -> Predictor:
        """One that can be asked at any later time."""
        return _ModelOnCall(self.predictor) if isinstance(self.predictor, ModelPredictor) else self.predictor


class _ModelOnCall(ModelPredictor):
    """Starts the model anew for each batch of points."""

    def __init__(self, ended: ModelPredictor) -> None:
        super().__init__(ended.problem, ended.runner)

    def responses(self, x: Array, keep: bool = False) -> dict[str, Array]:
        with running(self.problem.model, _MODEL_BUDGET) as self.runner:
            return super().responses(x, keep)


def refine(problem: Problem, settings: Settings, question: Question[T]) -> Outcome[T]:
    """Answer `question`, running the model until every quantity is within `tol` or the budget is spent."""
    problem.bind()
    _refuse_unsuitable(problem, settings)
    with (
        listening(settings.progress) as listener,
        running(problem.model, _budget(problem, settings), partial(announce, listener)) as runner,
    ):
        history, doubts = History(runner, listener), [*runner.doubts, *problem.doubts]
        if settings.surrogate is None:
            try:
                model = ModelPredictor(problem, runner)
                answer = question(ProbabilityEvaluator(model, settings, CommonRandomNumbers(settings.seed)))
                history.record(answer.worst.name, answer.worst.probability)
                return _outcome(answer, model, settings, runner, history, doubts)
            except BudgetSpent:
                settings = _fall_back_to_a_surrogate(problem, settings, runner)
                doubts.append(
                    "max_calls leaves too few runs to work on the model itself; this answer is from a "
                    "Gaussian process instead. Raise max_calls, or choose a surrogate."
                )
        planner = Planner(problem, settings, question, runner, history)
        _drive(planner, runner)
        if planner.checks_due > 0:
            doubts.append(diagnostics.why_unchecked(runner))
        if planner.is_guesswork and not planner.samples.runs:
            doubts.append(
                "No run has reached the limit state, and the surrogate predicts the runs poorly. So pf and "
                "its interval are extrapolated, and may be far too low. Allow more runs."
            )
        return _outcome(planner.answer, planner.predictor, settings, runner, history, doubts, planner)


def _budget(problem: Problem, settings: Settings) -> int:
    if settings.max_calls is not None:
        return settings.max_calls
    if settings.surrogate is None:
        return _MODEL_BUDGET
    return _SURROGATE_BUDGET + _BUDGET_FOR_EACH_INPUT * len(problem.model_columns)


def _drive(planner: Planner[T], runner: Runner) -> None:
    """Keep every worker busy for as long as the planner has a point to offer."""
    blas = ThreadpoolController()  # its threads only slow down matrices this small
    while True:
        # Runs by hand are asked for in batches, but the whole initial design is one.
        while runner.has_room or (runner.remaining > 0 and runner.by_hand and planner.is_in_initial_design):
            with blas.limit(limits=1, user_api="blas"):
                next_run = planner.propose()
            if next_run is None:
                break
            x, purpose = next_run
            runner.submit(planner.problem.point(x), purpose.value)
        if not runner.pending:
            break
        runner.wait()
    with blas.limit(limits=1, user_api="blas"):
        planner.evaluate_in_full()


def _fall_back_to_a_surrogate(problem: Problem, settings: Settings, runner: Runner) -> Settings:
    while runner.pending:
        runner.wait()
    if len(problem.model_columns) > _most_inputs(settings):
        raise InputError(f"max_calls = {runner.budget} is too few to work on the model itself. Raise it.")
    runner.budget = min(runner.budget, runner.calls + _SURROGATE_BUDGET)
    return replace(settings, surrogate="gp")


def _most_inputs(settings: Settings) -> int:
    """A density has no place for what reduced inputs leave as scatter."""
    return limits.UNREDUCED_INPUTS if settings.all_values else limits.SURROGATE_INPUTS


def _refuse_unsuitable(problem: Problem, settings: Settings) -> None:
    d = len(problem.model_columns)
    if settings.surrogate is not None:
        if d > (most := _most_inputs(settings)):
            raise InputError(
                f"{d} inputs are too many for a surrogate, which takes up to {most}. "
                "Use surrogate=None to work on the model itself."
            )
        surrogate = new_surrogate(settings.surrogate, problem, anchor=0)
        if d > limits.UNREDUCED_INPUTS and not isinstance(surrogate, ReducedProcess):
            raise InputError(
                f"{d} inputs are too many for this surrogate, which takes up to {limits.UNREDUCED_INPUTS}. "
                "Use surrogate='gp', or surrogate=None to work on the model itself."
            )
        if isinstance(surrogate, ForeignRegressor):
            surrogate.try_out(max(d, 1))
    if len(problem.map.free) > limits.FREE_PBOXES:
        raise InputError(
            f"There are more than {limits.FREE_PBOXES} free p-boxes. Give some a distribution family."
        )
    if settings.uses_design_point and (len(problem.limit.components) > 1 or problem.map.free):
        raise InputError(
            "FORM and SORM need one smooth limit state: no system, no free p-box. Use estimator='auto'."
        )
    if settings.uses_design_point:
        discrete_cases(problem.map)


def _outcome(
    answer: Answer[T],
    predictor: Predictor,
    settings: Settings,
    runner: Runner,
    history: History,
    doubts: list[str],
    planner: Planner[T] | None = None,
) -> Outcome[T]:
    """`doubts` are the reasons, other than a wide interval, not to call the answer converged."""
    slips = diagnostics.slips(answer, predictor, settings, runner)
    checked = not doubts and not any(slip.voids_the_answer for slip in slips)
    if answer.worst.probability.error > settings.tol:
        doubts = [diagnostics.why_not_converged(answer, settings, runner, planner), *doubts]
    common = {
        "calls": runner.calls,
        "converged": checked and not doubts,
        "warnings": [*map(str, slips), *doubts, *diagnostics.warnings(answer, predictor, settings, runner)],
        "history": history.steps,
        "quantities": records.quantities(answer.quantities),
        "settings": records.settings_used(settings, predictor.problem, runner, checked),
        "surrogate": records.surrogate_quality(answer, planner.samples, settings) if planner else None,
        "failed_runs": records.failed_runs(diagnostics.crashed_runs(predictor, runner)),
        **records.governing(records.to_explain(answer), predictor),
    }
    return Outcome(answer.content, predictor, settings, common)
