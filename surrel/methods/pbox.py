"""The least and the greatest pf over all admissible distributions (Li et al., 2025, section 3.1).

Over interval parameters, pf(θ) is minimised and maximised. A free p-box is cut into slices; the upper pf
takes the least g in each slice, and the lower pf the greatest.
"""

from typing import Unpack

from surrel.inputs.space import Space
from surrel.methods.kinds import treatment
from surrel.problem import Problem
from surrel.refinement.estimates import Answer, Quantity
from surrel.refinement.inquiry import Inquiry
from surrel.refinement.loop import refine
from surrel.refinement.options import Options, Settings
from surrel.refinement.search import Search, check_search
from surrel.results.bounds import PBoxBounds

VERTEX_WARNING = "The vertex method looks at corners only, and misses any extreme that lies between them."


def pbox_bounds(problem: Problem, *, search: str = "global", **options: Unpack[Options]) -> PBoxBounds:
    """Bounds on the failure probability, with the parameters at which they are reached.

    Parameters
    ----------
    search : "global" or "vertex"
    **options
        As for `failure_probability`.

    Examples
    --------
    >>> from surrel import Interval, Normal, Problem
    >>> problem = Problem({"R": Normal(Interval(200, 250), 20)}, lambda R: R - 190)
    >>> bounds = pbox_bounds(problem)
    >>> round(bounds.upper, 2), bounds.upper_at
    (0.31, {'R.mean': 200.0})
    """
    return bounds(problem, Settings.of(options), search)


def bounds(problem: Problem, settings: Settings, search: str = "global") -> PBoxBounds:
    notes = treatment(problem, ["interval"]) + [VERTEX_WARNING] * (search == "vertex")
    parameters, space = problem.map.parameters, Space(problem.map)
    check_search(search, len(parameters.sets))

    def question(inquiry: Inquiry) -> Answer[tuple[Quantity, Quantity]]:
        (ends,) = Search(inquiry, space, search == "vertex").bounds([parameters.box()], [" pf"])
        return Answer(ends, ends, notes)

    outcome = refine(problem, settings, question)
    lower, upper = outcome.content
    return PBoxBounds(
        lower=lower.probability.value,
        upper=upper.probability.value,
        lower_interval=lower.probability.interval,
        upper_interval=upper.probability.interval,
        lower_at=parameters.named(lower.carriers[0].event.theta, parameters.sets),
        upper_at=parameters.named(upper.carriers[0].event.theta, parameters.sets),
        **outcome.common,
    )
