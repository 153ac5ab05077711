"""The one refinement loop. A method brings a question; the loop runs the model until the answer is good."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic

from threadpoolctl import ThreadpoolController

from surrel import limits
from surrel.errors import InputError
from surrel.estimators.points import Points
from surrel.models.runner import BudgetSpent, Runner, running
from surrel.problem import Problem
from surrel.refinement import account
from surrel.refinement.estimates import Answer, T
from surrel.refinement.inquiry import Inquiry
from surrel.refinement.options import Settings
from surrel.refinement.planner import Planner, Question
from surrel.refinement.predictor import Direct, Predictor
from surrel.refinement.progress import History, listening
from surrel.refinement.regressors import Foreign, new_surrogate

_DIRECT_CALLS = 50_000_000


@dataclass(frozen=True)
class Outcome(Generic[T]):
    content: T
    predictor: Predictor
    settings: Settings
    common: dict[str, Any]
    """The fields that every result has."""

    @contextmanager
    def inquiry(self) -> Iterator[Inquiry]:
        """For further questions: to the final surrogate, or else to the model, which then runs again."""
        problem, points = self.predictor.problem, Points(self.settings.seed)
        if isinstance(self.predictor, Direct):
            with running(problem.model, _DIRECT_CALLS) as runner:
                yield Inquiry(Direct(problem, runner), self.settings, points)
        else:
            yield Inquiry(self.predictor, self.settings, points)


def refine(problem: Problem, settings: Settings, question: Question[T]) -> Outcome[T]:
    problem.bind()
    _refuse_unsuitable(problem, settings)
    default = _DIRECT_CALLS if settings.surrogate is None else 200 + 3 * len(problem.model_columns)
    budget = default if settings.max_calls is None else settings.max_calls
    with running(problem.model, budget) as runner, listening(settings.progress) as listener:
        history, doubts = History(runner, listener), list(problem.doubts)
        if settings.surrogate is None:
            try:
                predictor: Predictor = Direct(problem, runner)
                answer = question(Inquiry(predictor, settings, Points(settings.seed)))
                history.record(answer.worst.name, answer.worst.probability)
                return _outcome(answer, predictor, settings, runner, history, doubts)
            except BudgetSpent:
                settings = _fall_back(problem, settings, runner)
                doubts.append(
                    "max_calls leaves too few runs to work on the model itself; this answer is from a "
                    "Gaussian process instead. Raise max_calls, or choose a surrogate."
                )
        planner = Planner(problem, settings, question, runner, history)
        _drive(planner, runner)
        if planner.probes_due > 0 and not planner.stalled:
            doubts.append(
                "max_calls was spent before the surrogate could be checked by exploring runs. Raise it."
            )
        return _outcome(planner.answer, planner.predictor, settings, runner, history, doubts, planner.stalled)


def _drive(planner: Planner[T], runner: Runner) -> None:
    """Keep every worker busy for as long as the planner has a point to offer."""
    blas = ThreadpoolController()  # its threads only slow down matrices this small
    while True:
        while runner.has_room or (runner.remaining > 0 and runner.by_hand and planner.is_starting):
            with blas.limit(limits=1, user_api="blas"):
                proposal = planner.propose()
            if proposal is None:
                break
            runner.submit(planner.problem.point(proposal[0]), proposal[1])
        if not runner.pending:
            break
        runner.wait()
    with blas.limit(limits=1, user_api="blas"):
        planner.survey()


def _fall_back(problem: Problem, settings: Settings, runner: Runner) -> Settings:
    while runner.pending:
        runner.wait()
    if len(problem.model_columns) > limits.SURROGATE_INPUTS:
        raise InputError(f"max_calls = {runner.budget} is too few to work on the model itself. Raise it.")
    runner.budget = min(runner.budget, runner.calls + 200)
    return replace(settings, surrogate="gp")


def _refuse_unsuitable(problem: Problem, settings: Settings) -> None:
    d = len(problem.model_columns)
    if settings.surrogate is not None and d > limits.SURROGATE_INPUTS:
        raise InputError(
            f"{d} inputs are too many for a surrogate, which takes up to {limits.SURROGATE_INPUTS}. "
            "Use surrogate=None to work on the model itself."
        )
    if settings.surrogate is not None and isinstance(
        own := new_surrogate(settings.surrogate, problem, 0), Foreign
    ):
        own.try_out(max(d, 1))
    if len(problem.map.free) > limits.FREE_PBOXES:
        raise InputError(
            f"There are more than {limits.FREE_PBOXES} free p-boxes. Give some a distribution family."
        )
    if settings.first_order and (len(problem.limit.components) > 1 or problem.map.free):
        raise InputError(
            "FORM and SORM need one smooth limit state: no system, no free p-box. Use estimator='auto'."
        )


def _outcome(
    answer: Answer[T],
    predictor: Predictor,
    settings: Settings,
    runner: Runner,
    history: History,
    doubts: list[str],
    stalled: bool = False,
) -> Outcome[T]:
    checked = not doubts
    if answer.worst.probability.error > settings.tol:
        doubts = [account.why_not_converged(answer, predictor, settings, runner, stalled), *doubts]
    common = {
        "calls": runner.calls,
        "converged": not doubts,
        "warnings": [*doubts, *account.warnings(answer, predictor, settings, runner)],
        "history": history.steps,
        "quantities": account.quantities(answer),
        "settings": {
            **account.settings_used(settings, runner),
            "checked": checked,
            "updated_with": list(predictor.problem.data),
        },
        "surrogate": account.surrogate_quality(answer, predictor, settings),
        "failed_runs": account.failed_runs(predictor, runner),
    }
    return Outcome(answer.content, predictor, settings, common)
