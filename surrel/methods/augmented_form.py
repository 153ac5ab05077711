"""Augmented FORM (Valdebenito, Yuan and Faes, section 3).

Each fuzzy parameter gets an auxiliary uniform distribution. One design point is found in the space of inputs
and parameters together, and the tangent plane there gives pf as an explicit function of θ.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.distributions import Uniform
from surrel.inputs.space import Space
from surrel.methods.fuzzy import alpha_levels
from surrel.methods.kinds import accept_only, treatment
from surrel.methods.precise import design_point
from surrel.problem import Problem
from surrel.refinement.estimates import Answer, Estimate, Probability, Quantity
from surrel.refinement.events import Event
from surrel.refinement.inquiry import Inquiry
from surrel.refinement.loop import refine
from surrel.refinement.options import Options, Settings
from surrel.results.bounds import AugmentedForm

_WARNING = "Augmented FORM linearises once for all θ; its bounds can be off by a factor of two or more."


def augmented_form(
    problem: Problem, levels: int | Sequence[float] = 11, *, beta_d: float = 1.5, **options: Unpack[Options]
) -> AugmentedForm:
    """A first-order approximation of the fuzzy failure probability, from one design-point search.

    Parameters
    ----------
    levels
        As for `fuzzy_probability`.
    beta_d : float
        The normal score at which the auxiliary distributions put the ends of each support.
    **options
        As for `failure_probability`; the estimator is FORM.
    """
    accept_only(problem, "augmented_form", ["interval", "fuzzy", "evidence", "distribution"])
    settings, alphas, parameters = Settings.of(options), alpha_levels(levels), problem.map.parameters
    if settings.estimator not in ("auto", "form") or not 0 < beta_d < 8:
        raise InputError("augmented_form takes no estimator but 'form', and a beta_d between 0 and 8.")

    lower, upper = parameters.box()
    sets = [i for i in parameters.sets if upper[i] > lower[i]]
    extra = (upper - lower) * ndtr(-beta_d) / (1 - 2 * ndtr(-beta_d))  # equations 16 and 17
    start, width = (lower - extra)[sets], (upper - lower + 2 * extra)[sets]
    auxiliary = {parameters.names[i]: float(lower[i]) for i in parameters.sets}
    try:
        augmented = problem.with_parameters(
            auxiliary
            | {parameters.names[i]: Uniform(a, a + w) for i, a, w in zip(sets, start, width, strict=True)}
        )
    except InputError as error:
        raise InputError(
            f"Widened by beta_d = {beta_d}, a support is impossible; raise beta_d. {error}"
        ) from None
    space = Space(augmented.map)
    event = Event(space, augmented.map.parameters.nominal())
    first = augmented.map.z_size
    coordinates = [first + space.labels[first:].index(parameters.names[i]) for i in sets]

    def beta_at(found: Estimate, theta: Array) -> tuple[float, float]:
        """Equation 15, and the growth of this β with the augmented one."""
        point = found.design_points[0]
        aleatory = np.linalg.norm(np.delete(point.direction, coordinates)) or 1e-12
        scores = ndtri((theta[sets] - start) / width)
        return float((point.beta - point.direction[coordinates] @ scores) / aleatory), float(1 / aleatory)

    def corner(found: Estimate, alpha: float, side: int) -> Array:
        theta, other = parameters.box(alpha)
        if found.design_points:
            raising = side * found.design_points[0].direction[coordinates] > 0
            theta[sets] = np.where(raising, other[sets], theta[sets])
        return theta

    def pf(found: Estimate, theta: Array) -> Probability:
        if not found.design_points:
            return found.probability
        (beta, growth), own = beta_at(found, theta), found.probability

        def carried(spread: tuple[float, float]) -> tuple[float, float]:
            shifts = ndtri(
                np.clip([own.value - spread[0], own.value, own.value + spread[1]], 1e-300, 1 - 1e-16)
            )
            down, up = np.abs(ndtr(-beta + growth * (shifts[::2] - shifts[1])) - ndtr(-beta))
            return float(down), float(up)

        return Probability(
            float(ndtr(-beta)), carried(own.surrogate), (0, 0), carried(own.unknown), carried(own.inherent)
        )

    def question(inquiry: Inquiry) -> Answer[Estimate]:
        found = inquiry.estimate(event, thorough=settings.surrogate is not None)
        ends = [
            Quantity(f"{name} pf at α = {alpha:.3g}", pf(found, corner(found, alpha, side)), [found])
            for alpha in alphas
            for name, side in (("lower", -1), ("upper", 1))
        ]
        return Answer(found, ends, [_WARNING, *treatment(problem, ["interval", "fuzzy"])])

    outcome = refine(augmented, replace(settings, estimator="form"), question)
    found, fields = outcome.content, dict[str, Any]()
    for name, side in (("lower", -1), ("upper", 1)):
        corners = [corner(found, alpha, side) for alpha in alphas]
        fields[name] = np.array([pf(found, theta).value for theta in corners])
        fields[f"{name}_intervals"] = np.array([pf(found, theta).interval for theta in corners])
        fields[f"{name}_at"] = [parameters.named(theta, parameters.sets) for theta in corners]
    return AugmentedForm(
        alphas=alphas,
        beta=found.design_points[0].beta if found.design_points else None,
        evaluate=lambda theta: pf(found, parameters.vector(theta, parameters.sets)).value,
        **fields,
        **design_point(found),
        **outcome.common,
    )
