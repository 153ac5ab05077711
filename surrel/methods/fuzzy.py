"""The membership function of pf by α-level optimisation (Li et al., 2025, section 3.2).

At each level α the fuzzy parameters are cut to intervals, and pf is bounded over that box.
"""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from surrel import limits
from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.space import Space
from surrel.methods.kinds import treatment
from surrel.methods.pbox import VERTEX_WARNING
from surrel.problem import Problem
from surrel.refinement.estimates import Answer, Quantity
from surrel.refinement.events import Event
from surrel.refinement.inquiry import Inquiry
from surrel.refinement.loop import refine
from surrel.refinement.options import Options, Settings, check_count
from surrel.refinement.search import Search, check_search
from surrel.results.bounds import FuzzyProbability


def fuzzy_probability(
    problem: Problem,
    levels: int | Sequence[float] = 11,
    *,
    search: str = "global",
    **options: Unpack[Options],
) -> FuzzyProbability:
    """The nested α-cuts of the failure probability, all from one surrogate.

    Parameters
    ----------
    levels : int or sequence of float
        A number of evenly spaced levels from 0 to 1, or the levels themselves.
    search : "global" or "vertex"
    **options
        As for `failure_probability`.

    Examples
    --------
    >>> from surrel import Fuzzy, Normal, Problem
    >>> problem = Problem({"R": Normal(Fuzzy(200, 225, 250), 20)}, lambda R: R - 190)
    >>> fuzzy_probability(problem, levels=3).upper.round(2).tolist()
    [0.31, 0.13, 0.04]
    """
    return membership(problem, Settings.of(options), alpha_levels(levels), search)


def membership(
    problem: Problem, settings: Settings, alphas: Array, search: str = "global"
) -> FuzzyProbability:
    notes = treatment(problem, ["interval", "fuzzy"]) + [VERTEX_WARNING] * (search == "vertex")
    parameters, space = problem.map.parameters, Space(problem.map)
    check_search(search, len(parameters.sets))
    boxes, names = (
        [parameters.box(alpha) for alpha in alphas],
        [f" pf at α = {alpha:.3g}" for alpha in alphas],
    )

    def question(inquiry: Inquiry) -> Answer[list[tuple[Quantity, Quantity]]]:
        cuts = Search(inquiry, space, search == "vertex").bounds(boxes, names)
        return Answer(cuts, [end for cut in cuts for end in cut], notes)

    def pf_at(theta: Any) -> float:
        if problem.map.free:
            raise InputError(
                "With a free p-box, θ leaves a range of pf. Fix θ by problem.with_parameters, "
                "then use pbox_bounds."
            )
        with outcome.inquiry() as inquiry:
            return inquiry.estimate(Event(space, parameters.vector(theta, parameters.sets))).value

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
        fields[side] = np.array([end.probability.value for end in ends])
        fields[f"{side}_intervals"] = np.array([end.probability.interval for end in ends])
        fields[f"{side}_at"] = [
            parameters.named(end.carriers[0].event.theta, parameters.sets) for end in ends
        ]
    return fields
