"""The least and the greatest pf over all admissible distributions (Li et al., 2025, section 3.1).

Over interval parameters, pf(θ) is minimised and maximised. A free p-box is cut into slices; the upper pf
takes the least g in each slice, and the lower pf the greatest.
"""

from typing import Any

from surrel.inputs.space import Space
from surrel.methods.kinds import treatment
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings
from surrel.outer_loop.bounds import BoundOptimiser, check_search
from surrel.probability.estimates import Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.problem import Problem
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results.bounds import PBoxBounds

VERTEX_WARNING = "The vertex method looks at corners only, and misses any extreme that lies between them."


@with_shared_options
def pbox_bounds(
    problem: Problem,
    *,
    search: str = "global",
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> PBoxBounds:
    """The least and the greatest failure probability that the inputs allow.

    Use it where a parameter is known only to lie in an interval, or an input only to lie in a p-box: a band
    of possible distribution functions.

    Parameters
    ----------
    problem : Problem
        Fuzzy numbers and evidence count as the intervals that hold them; priors are averaged over.
    search : {"global", "vertex"}, default "global"
        "vertex" tries only the corners of the box of parameters, and misses an extreme between them.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    PBoxBounds
        `lower` and `upper`, each with its 95% interval and the parameters at which it is reached.

    References
    ----------
    Li, Valdebenito, Dang, Beer and Faes (2025), Aleatory and epistemic uncertainty in reliability
    analysis: an engineering perspective, section 3.1.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"R": sr.Normal(sr.Interval(200, 250), 20)}, lambda R: R - 190)
    >>> bounds = sr.pbox_bounds(problem)
    >>> round(bounds.upper, 2), bounds.upper_at
    (0.31, {'R.mean': 200.0})
    """
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    return bounds(problem, settings, search)


def bounds(problem: Problem, settings: Settings, search: str = "global") -> PBoxBounds:
    notes = treatment(problem, ["interval"])
    if search == "vertex":
        notes.append(VERTEX_WARNING)
    parameters, space = problem.map.parameters, Space(problem.map)
    check_search(search, len(parameters.sets))

    def question(evaluator: ProbabilityEvaluator) -> Answer[tuple[Quantity, Quantity]]:
        (ends,) = BoundOptimiser(evaluator, space, search == "vertex").bounds([parameters.box()], [" pf"])
        return Answer(ends, ends, notes)

    outcome = refine(problem, settings, question)
    lower, upper = outcome.content
    return PBoxBounds(
        lower=lower.computed.value,
        upper=upper.computed.value,
        lower_interval=lower.computed.interval,
        upper_interval=upper.computed.interval,
        lower_at=parameters.named(lower.contributing_estimates[0].event.theta, parameters.sets),
        upper_at=parameters.named(upper.contributing_estimates[0].event.theta, parameters.sets),
        **outcome.common,
    )
