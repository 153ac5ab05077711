"""The membership function of pf by α-level optimisation (Li et al., 2025, section 3.2).

At each level α the fuzzy parameters are cut to intervals, and pf is bounded over that box.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from surrel import limits
from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.space import Space
from surrel.methods.kinds import treatment
from surrel.methods.pbox import VERTEX_WARNING
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings, check_count
from surrel.outer_loop.bounds import BoundOptimiser, check_search
from surrel.probability.estimates import Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import Event
from surrel.problem import Problem
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results.bounds import FuzzyProbability


@with_shared_options
def fuzzy_probability(
    problem: Problem,
    levels: int | Sequence[float] = 11,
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
) -> FuzzyProbability:
    """How the bounds on the failure probability narrow as fuzzy parameters are narrowed to their peaks.

    At each level α, every fuzzy parameter is cut to the interval in which its membership is at least α, and
    pf is bounded over those intervals. All levels share one surrogate, so more of them cost hardly any runs.

    Parameters
    ----------
    problem : Problem
        Intervals and free p-boxes stay whole at every level; priors are averaged over.
    levels : int or sequence of float, default 11
        A number of evenly spaced membership levels α from 0 to 1, or the levels themselves.
    search : {"global", "vertex"}, default "global"
        "vertex" tries only the corners of the box of parameters, and misses an extreme between them.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    FuzzyProbability
        `lower` and `upper` at each of `alphas`, with their 95% intervals.

    References
    ----------
    Möller, Graf and Beer (2000), Fuzzy structural analysis using α-level optimization.

    Li, Valdebenito, Dang, Beer and Faes (2025), Aleatory and epistemic uncertainty in reliability
    analysis: an engineering perspective, section 3.2.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"R": sr.Normal(sr.Fuzzy(200, 225, 250), 20)}, lambda R: R - 190)
    >>> sr.fuzzy_probability(problem, levels=3).upper.round(2).tolist()
    [0.31, 0.13, 0.04]
    """
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    return membership(problem, settings, alpha_levels(levels), search)


def membership(
    problem: Problem, settings: Settings, alphas: Array, search: str = "global"
) -> FuzzyProbability:
    notes = treatment(problem, ["interval", "fuzzy"])
    if search == "vertex":
        notes.append(VERTEX_WARNING)
    parameters, space = problem.map.parameters, Space(problem.map)
    check_search(search, len(parameters.sets))
    boxes = [parameters.box(alpha) for alpha in alphas]
    names = [f" pf at α = {alpha:.3g}" for alpha in alphas]

    def question(evaluator: ProbabilityEvaluator) -> Answer[list[tuple[Quantity, Quantity]]]:
        cuts = BoundOptimiser(evaluator, space, search == "vertex").bounds(boxes, names)
        return Answer(cuts, [end for cut in cuts for end in cut], notes)

    def pf_at(theta: Any) -> float:
        if problem.map.free:
            raise InputError(
                "With a free p-box, θ leaves a range of pf. Fix θ by problem.with_parameters, "
                "then use pbox_bounds."
            )
        return outcome.evaluator.estimate(Event(space, parameters.vector(theta, parameters.sets))).value

    outcome = refine(problem, settings, question)
    return FuzzyProbability(
        alphas=alphas, **cut_fields(problem, outcome.content), evaluate=pf_at, **outcome.common
    )


def alpha_levels(levels: int | Sequence[float]) -> Array:
    if np.ndim(levels) == 0:
        check_count("levels", levels, 2, limits.LEVELS)
        return np.linspace(0, 1, np.asarray(levels).item()).round(12)
    alphas = np.unique(np.array(levels, dtype=float))
    if not 0 < len(alphas) <= limits.LEVELS or not ((alphas >= 0) & (alphas <= 1)).all():
        raise InputError(f"levels must be a count, or up to {limits.LEVELS} numbers from 0 to 1.")
    return alphas


def cut_fields(problem: Problem, cuts: Sequence[tuple[Quantity, Quantity]]) -> dict[str, Any]:
    parameters, fields = problem.map.parameters, dict[str, Any]()
    for side, ends in zip(("lower", "upper"), zip(*cuts, strict=True), strict=True):
        fields[side] = np.array([end.computed.value for end in ends])
        fields[f"{side}_intervals"] = np.array([end.computed.interval for end in ends])
        fields[f"{side}_at"] = [
            parameters.named(end.contributing_estimates[0].event.theta, parameters.sets) for end in ends
        ]
    return fields
