"""pf = P[g(X) <= 0] for inputs whose distributions are known."""

from typing import Any, Unpack

from surrel.inputs.space import Space
from surrel.methods.kinds import accept_only
from surrel.problem import Problem
from surrel.refinement.estimates import Answer, Estimate, Quantity
from surrel.refinement.events import Event
from surrel.refinement.inquiry import Inquiry
from surrel.refinement.loop import refine
from surrel.refinement.options import Options, Settings
from surrel.results.probability import FailureProbability


def failure_probability(problem: Problem, **options: Unpack[Options]) -> FailureProbability:
    """The failure probability of a problem without epistemic uncertainty.

    Parameters
    ----------
    **options
        `surrogate`, `tol`, `max_calls`, `estimator`, `seed` and `progress`, as for every method.

    Examples
    --------
    >>> from surrel import Normal, Problem
    >>> problem = Problem({"R": Normal(50, 10), "S": Normal(20, 4)}, lambda R, S: R - S)
    >>> round(failure_probability(problem).beta, 1)
    2.8
    """
    accept_only(problem, "failure_probability")
    return nominal_probability(problem, Settings.of(options))


def nominal_probability(problem: Problem, settings: Settings) -> FailureProbability:
    """pf with every parameter at its nominal value."""
    event = Event(Space(problem.map, combined=False), problem.map.parameters.nominal())

    def question(inquiry: Inquiry) -> Answer[Estimate]:
        estimate = inquiry.estimate(event)
        return Answer(estimate, [Quantity("pf", estimate.probability, [estimate])])

    outcome = refine(problem, settings, question)
    found = outcome.content
    return FailureProbability(
        pf=found.value, interval=found.probability.interval, **design_point(found), **outcome.common
    )


def design_point(estimate: Estimate) -> dict[str, Any]:
    """The fields `design_point` and `importance`, which only FORM and SORM fill."""
    if not estimate.design_points:
        return {"design_point": None, "importance": None}
    space, point = estimate.event.space, estimate.design_points[0]
    x = space.physical(point.u[None], estimate.event.theta)[0]
    theta = space.parameters(point.u[None], estimate.event.theta).ravel()
    drawn = [space.inputs.parameters.believed[coordinate] for coordinate in space.integrated]
    return {
        "design_point": dict(zip(space.inputs.labels, x.tolist(), strict=True))
        | space.inputs.parameters.named(theta, drawn),
        "importance": dict(zip(space.labels, (point.direction**2).tolist(), strict=True)),
    }
