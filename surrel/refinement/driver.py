"""Runs the model for the loop, and turns the loop's end into the fields that every result has."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic

import numpy as np
from threadpoolctl import ThreadpoolController

from surrel import limits
from surrel.arrays import Array
from surrel.emulation.predictors import ModelPredictor
from surrel.emulation.regressors import surrogate_of
from surrel.errors import InputError
from surrel.estimators.random_numbers import CommonRandomNumbers
from surrel.inputs.discrete_cases import discrete_cases
from surrel.models.hierarchy import Fidelities, Meshes
from surrel.models.runner import BudgetSpent
from surrel.models.runners import Budget, Runners, running_all, runs_at
from surrel.models.session import running
from surrel.options import Settings
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.problem import Problem
from surrel.problem.limit_state import NotOneNumber
from surrel.refinement import beyond_the_runs, by_model, diagnostics, records
from surrel.refinement.fidelities import FidelityLoop
from surrel.refinement.learning_functions import try_out
from surrel.refinement.loop import Loop
from surrel.refinement.meshes import MeshLoop
from surrel.refinement.progress import History, announce, listening
from surrel.refinement.question import Answer, Question, T
from surrel.refinement.state import LoopState
from surrel.refinement.steering import Start, starting
from surrel.surrogates.gp import GaussianProcess

# The default `max_calls`. With a surrogate it is what a user may afford, and grows by 3 for each input.
# Without one it only guards against a search that never ends.
_SURROGATE_BUDGET, _BUDGET_FOR_EACH_INPUT, _MODEL_BUDGET = 200, 3, 50_000_000
# Or, if that is more, so many runs for each of a suite of records.
_BUDGET_FOR_EACH_RECORD = 3
_LOOPS: dict[type, type[Loop[Any]]] = {Fidelities: FidelityLoop, Meshes: MeshLoop}


@dataclass(frozen=True)
class Outcome(Generic[T]):
    content: T
    evaluator: ProbabilityEvaluator
    """For later questions: of the final surrogate, or else of the model, which then runs again."""
    common: dict[str, Any]
    """The fields that every result has."""


class _ModelOnCall(ModelPredictor):
    """Starts the model anew for each batch of points."""

    remaining = _MODEL_BUDGET

    def responses(self, x: Array, keep: bool = False) -> dict[str, Array]:
        with running(self.problem.model, _MODEL_BUDGET, check_again=False) as self.runner:
            return super().responses(x, keep)


def refine(
    problem: Problem, settings: Settings, question: Question[T], only_sign_counts: bool = True
) -> Outcome[T]:
    """Answer `question`, running the model until every quantity is within `tol` or the budget is spent.

    Unless `only_sign_counts`, the question is about every value of the limit state.
    """
    problem.bind()
    _refuse_unsuitable(problem, settings, only_sign_counts)
    with (
        listening(settings.progress) as listener,
        running_all(
            problem.model, problem.hierarchy, _budget(problem, settings), partial(announce, listener)
        ) as runners,
    ):
        starting(Start(problem, settings, only_sign_counts, runners))
        runner, history = runners.main, History(runners, listener)
        doubts = [*(doubt for each in runners.all for doubt in each.doubts), *problem.doubts]
        if settings.surrogate is None:
            evaluator = ProbabilityEvaluator(
                ModelPredictor(problem, runner), settings, CommonRandomNumbers(settings.seed)
            )
            try:
                answer = _on_the_model(question, evaluator, history)
            except BudgetSpent:
                settings = _fall_back_to_a_surrogate(problem, settings, runners, only_sign_counts)
                doubts.append(
                    f"{runners.budget.name} leaves too few runs to work on the model itself; this answer is "
                    f"from a Gaussian process instead. Raise {runners.budget.name}, or choose a surrogate."
                )
            else:
                common = _common(answer, evaluator, None, runners, history, doubts, only_sign_counts)
                return Outcome(
                    answer.content, replace(evaluator, predictor=_ModelOnCall(problem, runner)), common
                )
        loop = loop_for(problem, settings, question, only_sign_counts, report=history.record)
        try:
            state = _drive(loop, runners)
        except NotOneNumber as error:
            error.calls, error.models = runners.calls, by_model.account(runners, None)
            raise
        doubts += [
            *diagnostics.why_unchecked(state, runners, not loop.initial_runs_of_the_main_level()),
            *by_model.doubts(state),
        ]
        common = _common(state.answer, state.evaluator, state, runners, history, doubts, only_sign_counts) | {
            "surrogate": records.surrogate_quality(state, loop.by_level),
            "predictor": records.predicting(state.predictor),
        }
        return Outcome(state.answer.content, replace(state.evaluator, samples=None), common)


def loop_for(problem: Problem, *arguments: Any, **options: Any) -> Loop[Any]:
    return _LOOPS.get(type(problem.hierarchy), Loop)(problem, *arguments, **options)


def _budget(problem: Problem, settings: Settings) -> Budget:
    hierarchy, suite = problem.hierarchy, problem.map.suite
    calls = _MODEL_BUDGET if settings.max_calls is None else settings.max_calls
    if hierarchy and hierarchy.max_cost is not None:
        left = hierarchy.max_cost - settings.cost_spent
        return Budget(calls, 0 if hierarchy.costs and left < hierarchy.costs[hierarchy.main] else left)
    if settings.max_calls is not None or settings.surrogate is None:
        return Budget(calls)
    for_records = _BUDGET_FOR_EACH_RECORD * len(suite.records.labels) if suite else 0
    runs = _SURROGATE_BUDGET + _BUDGET_FOR_EACH_INPUT * len(problem.model_columns)
    return Budget(np.inf, finest_runs=max(runs, for_records))


def _drive(loop: Loop[T], runners: Runners) -> LoopState:
    """Keep every worker busy for as long as the loop has a run to offer, and the budget allows it."""
    blas, is_spent = ThreadpoolController(), False  # its threads only slow down matrices this small
    for level, runner in enumerate(runners.by_level):
        for run in runs_at(runners.levels[level], runner.awaited):
            if runners.remaining(level) and loop.expect(run, level):
                runners.submit(level, run.inputs, run.purpose)
    while True:
        for level, runs in enumerate(loop.by_level):
            for run in runners.ended(level, len(runs)):
                loop.tell(run, level)
        loop.costs, loop.cost_left, remaining = runners.costs, runners.cost_left, runners.remaining()
        # Runs by hand are asked for in batches, but the whole initial design is one.
        is_in_one_batch = any(runner.by_hand for runner in runners.all) and loop.initial_runs()
        has_room = remaining > 0 and not is_spent and (runners.has_free_workers or is_in_one_batch)
        with blas.limit(limits=1, user_api="blas"):
            proposal = loop.ask(remaining) if has_room else None
            if proposal and (is_spent := not runners.remaining(level := loop.level_of(proposal))):
                loop.withdraw(proposal)
                continue
            if not proposal and not runners.pending:
                return loop.state(final=True)
        if proposal:
            runners.submit(level, loop.problems[level].point(proposal.x), str(proposal.purpose))
        else:
            runners.wait()


def _on_the_model(question: Question[T], evaluator: ProbabilityEvaluator, history: History) -> Answer[T]:
    answer, tol = question(evaluator), evaluator.settings.tol
    while True:
        history.record(answer.worst.name, answer.worst.computed)
        wanting = any(q.computed.error > tol > q.computed.parts()["unknown"] for q in answer.quantities)
        if not (wanting and (better := answer.with_more_samples())):
            return answer
        answer = better


def _fall_back_to_a_surrogate(
    problem: Problem, settings: Settings, runners: Runners, only_sign_counts: bool
) -> Settings:
    while runners.pending:
        runners.wait()
    if len(problem.model_columns) > _most_inputs(only_sign_counts):
        raise InputError(
            f"max_calls = {runners.main.budget} is too few to work on the model itself. Raise it."
        )
    runners.allow_at_most(runners.calls + _SURROGATE_BUDGET)
    return replace(settings, surrogate="gp")


def _most_inputs(only_sign_counts: bool) -> int:
    """A whole distribution has no place for what reduced inputs leave as scatter."""
    return limits.SURROGATE_INPUTS if only_sign_counts else limits.UNREDUCED_INPUTS


def _refuse_unsuitable(problem: Problem, settings: Settings, only_sign_counts: bool) -> None:
    d = len(problem.model_columns)
    if callable(settings.learning_function):
        try_out(settings.learning_function)
    if settings.surrogate is None and problem.mesh:
        raise InputError("Meshes needs a surrogate, as no run has a size of 0. Leave surrogate at 'gp'.")
    if settings.surrogate is not None:
        if d > (most := _most_inputs(only_sign_counts)):
            raise InputError(
                f"{d} inputs are too many for a surrogate, which takes up to {most}. "
                "Use surrogate=None to work on the model itself."
            )
        surrogate = surrogate_of(settings.surrogate)
        if d > limits.UNREDUCED_INPUTS and problem.map.suite:
            raise InputError(
                f"{d} inputs are too many beside Records, which allow {limits.UNREDUCED_INPUTS}. "
                "Use surrogate=None to work on the model itself."
            )
        if d > limits.UNREDUCED_INPUTS and type(surrogate) is not GaussianProcess:
            raise InputError(
                f"{d} inputs are too many for this surrogate, which takes up to {limits.UNREDUCED_INPUTS}. "
                "Use surrogate='gp', or surrogate=None to work on the model itself."
            )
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


def _common(
    answer: Answer[T],
    evaluator: ProbabilityEvaluator,
    state: LoopState | None,
    runners: Runners,
    history: History,
    doubts: list[str],
    only_sign_counts: bool,
) -> dict[str, Any]:
    """`doubts` are the reasons, other than a wide interval, not to call the answer converged."""
    for each in runners.all:
        each.settle()
    runner, predictor, settings = runners.main, evaluator.predictor, evaluator.settings
    slips = diagnostics.slips(answer, predictor, runner, only_sign_counts)
    checked = not doubts and not any(slip.voids_the_answer for slip in slips)
    if answer.worst.computed.error > settings.tol:
        is_over_a_life = bool(predictor.problem.map.timeline)
        doubts = [diagnostics.why_not_converged(answer, settings, runners, state, is_over_a_life), *doubts]
    return {
        "calls": runners.calls,
        "models": by_model.account(runners, state),
        "converged": checked and not doubts,
        "warnings": [
            *map(str, slips),
            *doubts,
            *diagnostics.warnings(answer, predictor, settings, runners),
            *by_model.warnings(runners, state),
        ],
        "history": history.steps,
        "quantities": records.quantities(answer.quantities),
        "settings": records.settings_used(settings, predictor.problem, runner, checked),
        "surrogate": None,
        "failed_runs": records.failed_runs(predictor.crashed_runs),
        "suite": beyond_the_runs.finite_suite(answer, evaluator),
        "next_physical_test": beyond_the_runs.next_physical_test(answer, evaluator),
        **records.governing(records.to_explain(answer), predictor),
    }
