"""pf = P[g(X) <= 0] for inputs whose distributions are known."""

from typing import Any

from surrel.inputs.space import Space
from surrel.methods.kinds import accept_only
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings
from surrel.probability.estimates import Estimate, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import Event
from surrel.problem import Problem
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results.probability import FailureProbability


@with_shared_options
def failure_probability(
    problem: Problem,
    *,
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> FailureProbability:
    """The failure probability, where every distribution is known exactly.

    Parameters
    ----------
    problem : Problem
        It may have no uncertain parameters.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    FailureProbability
        `pf` with its 95% `interval`, `beta`, and the `design_point` and `importance` of the inputs.

    References
    ----------
    Bect, Ginsbourger, Li, Picheny and Vazquez (2012), Sequential design of computer experiments for the
    estimation of a probability of failure.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"R": sr.Normal(50, 10), "S": sr.Normal(20, 4)}, lambda R, S: R - S)
    >>> round(sr.failure_probability(problem).beta, 1)
    2.8
    """
    accept_only(problem, "failure_probability")
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    return nominal_probability(problem, settings)


def nominal_probability(problem: Problem, settings: Settings) -> FailureProbability:
    """pf with every parameter at its nominal value."""
    event = Event(Space(problem.map, combined=False), problem.map.parameters.nominal())

    def question(evaluator: ProbabilityEvaluator) -> Answer[Estimate]:
        estimate = evaluator.estimate(event)
        pf = evaluator.reported(Quantity("pf", estimate.probability, [estimate]))
        return Answer(pf.contributing_estimates[0], [pf])

    outcome = refine(problem, settings, question)
    found = outcome.content
    return FailureProbability(pf=found.value, interval=found.probability.interval, **outcome.common)
