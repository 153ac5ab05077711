"""The combined failure probability by auxiliary variables (Nannapaneni and Mahadevan, 2016, section 3).

Each input's own scatter is one variable, and each uncertain parameter, type, correlation and model error is
another, so a single loop integrates over all. FORM cannot move along a discrete type, so it is repeated for
each combination of types, and on a grid of correlations, and the results are summed by total probability.
"""

from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri, roots_legendre

from surrel import limits
from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inference.marginals import Unconditional
from surrel.inputs.parameters import Parameters
from surrel.inputs.space import Space
from surrel.methods.kinds import SECOND_ORDER, accept_only, repaired_correlations
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings, check_count
from surrel.probability.estimates import Computed, Estimate, Probability, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import Event
from surrel.problem import Problem
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results.probability import SingleLoop

MEANINGS = ("conditional", "unconditional")
# A case is refined if it may add this share of the average case to pf.
_SHARE_WORTH_REFINING = 0.1
# The grid of a correlation is checked against these normal scores. That check is itself an extrapolation, so
# its finding is enlarged by this factor.
_FINE_SCORES, _GRID_SAFETY = np.linspace(-5, 5, 201), 1.5
_FINE_WEIGHTS = np.exp(-(_FINE_SCORES**2) / 2)
_COARSE_GRID = "The grid of correlations is coarse, and its error is part of the interval. Raise grid."


@dataclass(frozen=True)
class Case:
    """Types and correlations for one FORM analysis, as the normal scores at which they are `pinned`."""

    label: str
    weight: float
    pinned: dict[int, float]


@with_shared_options
def single_loop(
    problem: Problem,
    *,
    correlation: str = "conditional",
    prune: float = 0.0,
    grid: int = 5,
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> SingleLoop:
    """One failure probability, with scatter and lack of knowledge combined: the mean of `hierarchical`.

    Parameters
    ----------
    problem : Problem
        Its uncertain parameters and types need distributions; intervals and other sets are refused.
    correlation : {"conditional", "unconditional"}, default "conditional"
        Whether a correlation holds between two inputs given their parameters, or between their marginals
        averaged over those.
    prune : float, default 0.0
        For FORM and SORM, which are repeated for each case of types and correlations: the least likely
        cases are left out, up to this total weight.
    grid : int, default 5
        For FORM and SORM: the number of values of each uncertain correlation.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    SingleLoop
        `pf` with its 95% `interval`, and `beta`. FORM and SORM also list their `cases`.

    References
    ----------
    Nannapaneni and Mahadevan (2016), Reliability analysis under epistemic uncertainty, section 3.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"R": sr.Normal(mean=sr.Uniform(200, 250), std=20)}, lambda R: R - 190)
    >>> round(sr.single_loop(problem).pf, 2)
    0.08
    """
    accept_only(problem, "single_loop", SECOND_ORDER)
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    check_count("grid", grid, 1, 100)
    if correlation not in MEANINGS:
        raise InputError(f"correlation cannot be '{correlation}'. {suggest(correlation, MEANINGS)}")
    if not 0 <= prune < 1:
        raise InputError(f"prune is the weight that may be left out, from 0 to below 1; not {prune}.")
    if correlation == "unconditional":
        problem = _with_unconditional_marginals(problem)
    cases = _cases(problem, grid, prune) if settings.uses_design_point else [Case("all", 1.0, {})]
    kept, nominal = sum(case.weight for case in cases), problem.map.parameters.nominal()
    events = [Event(Space(problem.map, pinned=case.pinned), nominal) for case in cases]
    notes = repaired_correlations(problem)
    if settings.uses_design_point and grid == 1 and _uncertain_correlations(problem):
        notes.append("With grid=1 each correlation is held at its median; the interval leaves its doubt out.")
    left_out = 1 - kept if kept < 1 - 1e-9 else 0.0
    if left_out:
        notes.append(
            f"Cases of total weight {left_out:.3g} are left out, and taken to be like the rest; "
            "they could add that much to pf."
        )

    def question(evaluator: ProbabilityEvaluator) -> Answer[tuple[Computed, list[Estimate]]]:
        found: list[Estimate] = []
        for event in events:
            found.append(evaluator.estimate(event, found[-1] if found else None, thorough=not found))
        terms = [
            (case.weight / kept, estimate.probability) for case, estimate in zip(cases, found, strict=True)
        ]
        total = Probability.total(terms)
        grid_error = _grid_error(problem, cases, [estimate.value for estimate in found]) / kept
        down, up = total.inherent + grid_error
        total = replace(total, inherent=(float(down), float(up)))
        contributing = [
            estimate
            for estimate, (weight, term) in zip(found, terms, strict=True)
            if weight * term.interval[1] >= _SHARE_WORTH_REFINING * total.value / len(found)
        ]
        pf = Quantity("pf", total, contributing)
        if not settings.uses_design_point:
            pf = evaluator.reported(pf)
        too_coarse = [_COARSE_GRID] if max(grid_error) > settings.tol / 2 * total.value else []
        governing = found[int(np.argmax([weight * term.value for weight, term in terms]))]
        explained = [replace(pf, contributing_estimates=[governing])]
        return Answer((pf.computed, found), [pf], notes + too_coarse, explained=explained)

    outcome = refine(problem, settings, question)
    total, found = outcome.content
    listed = [{"case": c.label, "weight": c.weight, "pf": e.value} for c, e in zip(cases, found, strict=True)]
    return SingleLoop(
        pf=total.value,
        interval=total.interval,
        cases=listed if settings.uses_design_point else [],
        mass_left_out=left_out,
        **outcome.common,
    )


def _with_unconditional_marginals(problem: Problem) -> Problem:
    inputs = problem.map
    uncertain = [name for name in inputs.dependence.names if inputs.variables[name].parameter_indices]
    if unfit := [
        name for name in uncertain if inputs.variables[name].is_array or inputs.variables[name].support
    ]:
        raise InputError(f"'{unfit[0]}' is an array or discrete. Use correlation='conditional'.")
    if uncertain and problem.paired:
        raise InputError("Paired data were learnt with the correlation as conditional. Use that meaning.")
    for name in uncertain:
        for other in inputs.variables.values():
            if other.name != name and set(other.parameter_indices) & set(
                inputs.variables[name].parameter_indices
            ):
                raise InputError(
                    f"'{name}' shares a parameter with '{other.name}'. Use correlation='conditional'."
                )
    return (
        problem.with_inputs({name: Unconditional(inputs, name) for name in uncertain})
        if uncertain
        else problem
    )


def _uncertain_correlations(problem: Problem) -> list[int]:
    return sorted({index for _, indices in problem.map.dependence.couplings for index in indices})


def _value_at(parameters: Parameters, index: int, scores: Array) -> Array:
    """A parameter at these scores of its prior, or of its posterior."""
    v = np.zeros((len(scores), len(parameters.with_prior)))
    v[:, parameters.with_prior.index(index)] = scores
    return parameters.draw(v, parameters.nominal())[:, index]


def _grid_error(problem: Problem, cases: list[Case], pf: list[float]) -> Array:
    """How far pf could fall and rise on a finer grid of correlations, along which β is interpolated."""
    parameters, error = problem.map.parameters, np.zeros(2)
    for index in _uncertain_correlations(problem):
        coordinate = parameters.with_prior.index(index)
        lines: dict[tuple, list[tuple[float, float, float]]] = {}
        for case, value in zip(cases, pf, strict=True):
            if coordinate in case.pinned and 0 < value < 1 and value != 0.5:
                others = tuple(item for item in case.pinned.items() if item[0] != coordinate)
                lines.setdefault(others, []).append((case.pinned[coordinate], case.weight, value))
        fine = _value_at(parameters, index, _FINE_SCORES) if lines else _FINE_SCORES
        for line in (line for line in lines.values() if len(line) > 1):
            scores, weights, values = np.transpose(sorted(line))
            nodes = _value_at(parameters, index, scores)
            beta = -ndtri(values)
            # 1/β² follows g's variance, which is near linear in a correlation. The two kinds of spline
            # differ most beyond the outer nodes, where the doubt is.
            splines = [CubicSpline(nodes, beta**-2, bc_type=ends) for ends in ("not-a-knot", "natural")]
            betas = np.sign(beta[0]) * np.maximum([spline(fine) for spline in splines], 1e-6) ** -0.5
            finer = np.average(ndtr(-betas), axis=1, weights=_FINE_WEIGHTS)
            change = weights.sum() * finer - weights @ values
            error += _GRID_SAFETY * np.maximum([-change.min(), change.max()], 0)
    return error


def _cases(problem: Problem, grid: int, prune: float) -> list[Case]:
    """The combinations of types and correlations, the likeliest first."""
    parameters = problem.map.parameters
    factors = [
        [
            Case(
                f"{parameters.names[parameters.with_prior[coordinate]]} = {label}",
                weight,
                {coordinate: float(choice.score_of(k))},
            )
            for k, (label, weight) in enumerate(zip(choice.labels, choice.weights, strict=True))
            if weight > 1e-12
        ]
        for coordinate, choice in parameters.choices().items()
    ]
    nodes, weights = roots_legendre(grid)
    for index in _uncertain_correlations(problem):
        parameter = parameters.all[index]
        factors.append(
            [
                Case(
                    f"{parameter.name} = {_value_at(parameters, index, np.array([score]))[0]:.3f}",
                    weight / 2,
                    {parameters.with_prior.index(index): score},
                )
                for score, weight in zip(ndtri((nodes + 1) / 2).tolist(), weights.tolist(), strict=True)
            ]
        )
    too_many = InputError(
        f"FORM would be repeated for more than {limits.TYPE_COMBINATIONS} combinations of types "
        "and correlations. "
        "Use estimator='auto', which has no such limit, or raise prune."
    )
    if prod(map(len, factors)) > 100 * limits.TYPE_COMBINATIONS:
        raise too_many
    combinations = sorted(product(*factors), key=lambda parts: -prod(part.weight for part in parts))
    total = np.cumsum([prod(part.weight for part in parts) for parts in combinations])
    count = int(np.searchsorted(total, 1 - prune - 1e-12)) + 1
    if count > limits.TYPE_COMBINATIONS:
        raise too_many
    return [
        Case(
            ", ".join(p.label for p in parts) or "all",
            prod(p.weight for p in parts),
            {c: v for p in parts for c, v in p.pinned.items()},
        )
        for parts in combinations[:count]
    ]
