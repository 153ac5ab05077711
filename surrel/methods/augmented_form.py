"""Augmented FORM (Valdebenito, Yuan and Faes, section 3).

Each fuzzy parameter gets an auxiliary uniform distribution. One design point is found in the space of inputs
and parameters together, and the tangent plane there gives pf as an explicit function of θ.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.distributions.families import Uniform
from surrel.inputs.space import Space
from surrel.methods.fuzzy import alpha_levels
from surrel.methods.kinds import accept_only, refuse_updates_by_sets, treatment
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings
from surrel.probability.estimates import Estimate, Probability, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import LOWER, UPPER, Event
from surrel.problem import Problem
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results.bounds import AugmentedForm

_WARNING = (
    "Augmented FORM linearises once for all values of the parameters; its bounds can be off by a factor of "
    "two or more."
)


@with_shared_options
def augmented_form(
    problem: Problem,
    levels: int | Sequence[float] = 11,
    *,
    beta_d: float = 1.5,
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> AugmentedForm:
    """A first-order approximation of the fuzzy failure probability, from one design-point search.

    One tangent plane serves every value of the parameters, so the bounds can be off by a factor of two or
    more. With a surrogate, `fuzzy_probability` gives the true ones for about the same runs. The estimator is
    always FORM.

    Parameters
    ----------
    problem : Problem
        It may have no candidate types and no free p-boxes.
    levels : int or sequence of float, default 11
        A number of evenly spaced membership levels α from 0 to 1, or the levels themselves.
    beta_d : float, default 1.5
        The normal score at which each parameter's auxiliary distribution puts the ends of its support.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    AugmentedForm
        `lower` and `upper` at each of `alphas`, and the augmented problem's `beta` and `design_point`.

    References
    ----------
    Valdebenito, Yuan and Faes, Augmented first-order reliability method for estimating fuzzy failure
    probabilities, section 3.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"R": sr.Normal(sr.Fuzzy(220, 230, 240), 20)}, lambda R: R - 190)
    >>> sr.augmented_form(problem, levels=2).upper.round(2).tolist()
    [0.08, 0.02]
    """
    accept_only(problem, "augmented_form", ["interval", "fuzzy", "evidence", "distribution"])
    refuse_updates_by_sets(problem, "augmented_form")
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    alphas, parameters = alpha_levels(levels), problem.map.parameters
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

    def corner(found: Estimate, alpha: float, bound: int) -> Array:
        theta, other = parameters.box(alpha)
        if found.design_points:
            raising = bound * found.design_points[0].direction[coordinates] > 0
            theta[sets] = np.where(raising, other[sets], theta[sets])
        return theta

    def pf(found: Estimate, theta: Array) -> Probability:
        if found.cases:
            return Probability.total([(weight, pf(case, theta)) for weight, case in found.cases])
        if not found.design_points:
            return found.probability
        (beta, growth), own = beta_at(found, theta), found.probability

        def carried(spread: tuple[float, float]) -> tuple[float, float]:
            """An error of the augmented pf, as one of pf(θ)."""
            ends = [own.value - spread[0], own.value, own.value + spread[1]]
            shifts = ndtri(np.clip(ends, 1e-300, 1 - 1e-16))
            down, up = np.abs(ndtr(-beta + growth * (shifts[::2] - shifts[1])) - ndtr(-beta))
            return float(down), float(up)

        return Probability(
            float(ndtr(-beta)), carried(own.surrogate), (0, 0), carried(own.unknown), carried(own.inherent)
        )

    def question(evaluator: ProbabilityEvaluator) -> Answer[Estimate]:
        found = evaluator.estimate(event, thorough=settings.surrogate is not None)
        ends = [
            Quantity(f"{name} pf at α = {alpha:.3g}", pf(found, corner(found, alpha, bound)), [found])
            for alpha in alphas
            for name, bound in (("lower", LOWER), ("upper", UPPER))
        ]
        return Answer(
            found,
            ends,
            [_WARNING, *treatment(problem, ["interval", "fuzzy"])],
            explained=[Quantity("the augmented pf", found.probability, [found])],
        )

    outcome = refine(augmented, replace(settings, estimator="form"), question)
    found, fields = outcome.content, dict[str, Any]()
    for name, bound in (("lower", LOWER), ("upper", UPPER)):
        corners = [corner(found, alpha, bound) for alpha in alphas]
        fields[name] = np.array([pf(found, theta).value for theta in corners])
        fields[f"{name}_intervals"] = np.array([pf(found, theta).interval for theta in corners])
        fields[f"{name}_at"] = [parameters.named(theta, parameters.sets) for theta in corners]
    return AugmentedForm(
        alphas=alphas,
        beta=found.design_points[0].beta if found.design_points else None,
        evaluate=lambda theta: pf(found, parameters.vector(theta, parameters.sets)).value,
        **fields,
        **outcome.common,
    )
