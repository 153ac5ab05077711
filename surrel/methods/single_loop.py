"""The combined failure probability by auxiliary variables (Nannapaneni and Mahadevan, 2016, section 3).

Each input's own scatter is one variable, and each uncertain parameter, type, correlation and model error is
another, so a single loop integrates over all. FORM cannot move along a discrete type, so it is repeated for
each combination of types, and on a grid of correlations, and the results are summed by total probability.
"""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Unpack

import numpy as np
from scipy.special import ndtri, roots_legendre

from surrel import limits
from surrel.errors import InputError, suggest
from surrel.inference.margins import Unconditional
from surrel.inputs.space import Space
from surrel.methods.kinds import BELIEFS, accept_only, repaired_correlations
from surrel.methods.precise import design_point
from surrel.problem import Problem
from surrel.refinement.estimates import Answer, Estimate, Probability, Quantity
from surrel.refinement.events import Event
from surrel.refinement.inquiry import Inquiry
from surrel.refinement.loop import refine
from surrel.refinement.options import Options, Settings, check_count
from surrel.results.probability import SingleLoop

MEANINGS = ("conditional", "unconditional")


@dataclass(frozen=True)
class Case:
    label: str
    weight: float
    pinned: dict[int, float]


def single_loop(
    problem: Problem,
    *,
    correlation: str = "conditional",
    prune: float = 0.0,
    grid: int = 5,
    **options: Unpack[Options],
) -> SingleLoop:
    """The failure probability with aleatory and epistemic uncertainty combined: the mean of `hierarchical`.

    Parameters
    ----------
    correlation : "conditional" or "unconditional"
        Whether a correlation holds between two inputs given θ, or between their margins averaged over θ.
    prune : float
        For FORM and SORM: the least likely cases are left out, up to this total weight.
    grid : int
        For FORM and SORM: the number of values of each uncertain correlation.
    **options
        As for `failure_probability`.

    Examples
    --------
    >>> from surrel import Normal, Problem, Uniform
    >>> problem = Problem({"R": Normal(mean=Uniform(200, 250), std=20)}, lambda R: R - 190)
    >>> round(single_loop(problem).pf, 2)
    0.08
    """
    accept_only(problem, "single_loop", BELIEFS)
    settings = Settings.of(options)
    check_count("grid", grid, 1, 100)
    if correlation not in MEANINGS:
        raise InputError(f"correlation cannot be '{correlation}'. {suggest(correlation, MEANINGS)}")
    if not 0 <= prune < 1:
        raise InputError(f"prune is the weight that may be left out, from 0 to below 1; not {prune}.")
    if correlation == "unconditional":
        problem = _with_unconditional_margins(problem)
    cases = _cases(problem, grid, prune) if settings.first_order else [Case("all", 1.0, {})]
    kept, nominal = sum(case.weight for case in cases), problem.map.parameters.nominal()
    events = [Event(Space(problem.map, pinned=case.pinned), nominal) for case in cases]
    notes = repaired_correlations(problem)
    left_out = 1 - kept if kept < 1 - 1e-9 else 0.0
    if left_out:
        notes.append(
            f"Cases of total weight {left_out:.3g} are left out, and taken to be like the rest; "
            "they could add that much to pf."
        )

    def question(inquiry: Inquiry) -> Answer[tuple[Probability, list[Estimate]]]:
        found: list[Estimate] = []
        for event in events:
            found.append(inquiry.estimate(event, found[-1] if found else None, thorough=not found))
        terms = [
            (case.weight / kept, estimate.probability) for case, estimate in zip(cases, found, strict=True)
        ]
        total = Probability.total(terms)
        carriers = [
            e
            for e, (w, p) in zip(found, terms, strict=True)
            if w * p.interval[1] >= 0.1 * total.value / len(found)
        ]
        return Answer((total, found), [Quantity("pf", total, carriers)], notes)

    outcome = refine(problem, settings, question)
    total, found = outcome.content
    listed = [{"case": c.label, "weight": c.weight, "pf": e.value} for c, e in zip(cases, found, strict=True)]
    return SingleLoop(
        pf=total.value,
        interval=total.interval,
        cases=listed if settings.first_order else [],
        mass_left_out=left_out,
        **design_point(
            found[int(np.argmax([c.weight * e.value for c, e in zip(cases, found, strict=True)]))]
        ),
        **outcome.common,
    )


def _with_unconditional_margins(problem: Problem) -> Problem:
    inputs = problem.map
    uncertain = [name for name in inputs.correlated if inputs.variables[name].believed_or_set]
    for name in uncertain:
        for other in inputs.variables.values():
            if other.name != name and set(other.believed_or_set) & set(
                inputs.variables[name].believed_or_set
            ):
                raise InputError(
                    f"'{name}' shares a parameter with '{other.name}'. Use correlation='conditional'."
                )
    return (
        problem.with_inputs({name: Unconditional(inputs, name) for name in uncertain})
        if uncertain
        else problem
    )


def _cases(problem: Problem, grid: int, prune: float) -> list[Case]:
    """The combinations of types and correlations, the likeliest first."""
    parameters = problem.map.parameters
    factors = [
        [
            Case(
                f"{parameters.names[parameters.believed[coordinate]]} = {label}",
                weight,
                {coordinate: float(choice.score_of(k))},
            )
            for k, (label, weight) in enumerate(zip(choice.labels, choice.weights, strict=True))
            if weight > 1e-12
        ]
        for coordinate, choice in parameters.choices().items()
    ]
    nodes, weights = roots_legendre(grid)
    for index in {slot.index for slot in problem.map.pairs.values() if slot.index is not None}:
        parameter = parameters.all[index]
        factors.append(
            [
                Case(
                    f"{parameter.name} = {parameter.spec.at_score(score):.3f}",
                    weight / 2,
                    {parameters.believed.index(index): score},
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
