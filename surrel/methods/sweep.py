"""pf, or its bounds, against one input or parameter: a fragility curve, or β against age or thickness."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from surrel import limits
from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inputs.dependence.given import SameAs
from surrel.inputs.sets.uncertain import Swept, is_number
from surrel.inputs.space import Space
from surrel.methods.fuzzy import cut_fields
from surrel.methods.kinds import kinds, treatment
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings
from surrel.outer_loop.bounds import BoundOptimiser
from surrel.probability.estimates import ERROR_PARTS, Probability, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.problem import Problem
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results.decisions import Sweep
from surrel.results.fragility import hazard_table
from surrel.results.target import Target

# A chance of survival below this does not show in a fragility curve, and needs no accuracy.
_LEAST_SURVIVAL = 0.02


@with_shared_options
def sweep(
    problem: Problem,
    name: str,
    values: Sequence[float],
    *,
    hazard: Any = None,
    least_pf: float = 1e-8,
    target_pf: float | None = None,
    target_beta: float | None = None,
    consequence_class: str | None = None,
    reference_period: int | None = None,
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> Sweep:
    """The failure probability, or its bounds, at each of several values of one input or parameter.

    All values share one surrogate.

    Parameters
    ----------
    problem : Problem
        Fuzzy numbers and evidence count as the intervals that hold them; priors are averaged over.
    name : str
        An input, which is then held at each value whatever it was before; or a parameter, such as
        ``"S.mean"``.
    values : list of float
        At least two. If all are integers, or the input is discrete, the model gets no others.
    hazard : list of (value, rate), optional
        How often in a year each value is exceeded. The result then shows the annual rate of failure.
    least_pf : float, default 1e-8
        A pf that is shown to be below this needs no further accuracy.
    target_pf, target_beta, consequence_class, reference_period
        A target, as for `analyze`. The result then says where it is met, and where the curve crosses it.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    Sweep
        `lower` and `upper` at each of `values`, with their 95% intervals. They coincide if there is no set.

    References
    ----------
    Li, Valdebenito, Dang, Beer and Faes (2025), Aleatory and epistemic uncertainty in reliability
    analysis: an engineering perspective, section 3.1, for the bounds.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"R": sr.LogNormal(10, cov=0.3), "S": 5}, "R - S")
    >>> curve = sr.sweep(problem, "S", [6.0, 8.0, 10.0, 14.0])
    >>> round(curve.fragility().median, 1), round(curve.fragility().dispersion, 1)
    (9.6, 0.3)
    """
    kinds(problem, with_designs=True)
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    if not (is_number(least_pf) and 0 <= least_pf < 1):
        raise InputError(f"least_pf is a probability, such as 1e-4; not {least_pf!r:.40}.")
    swept, target = _values(values), Target.of(target_pf, target_beta, consequence_class, reference_period)
    least_pf = min(least_pf, target.pf / 1000) if target else least_pf  # a crossing needs its neighbours
    table = None if hazard is None else hazard_table(hazard, swept)
    unit = problem.units.get(name, "")
    problem, index = _freed(problem, name, swept)
    notes, parameters, space = treatment(problem, ["interval"]), problem.map.parameters, Space(problem.map)
    is_precise = len(parameters.sets) == 1 and not problem.map.free

    def question(evaluator: ProbabilityEvaluator) -> Answer[list[tuple[Quantity, Quantity]]]:
        optimiser, cuts, refined = BoundOptimiser(evaluator, space), [], list[Quantity]()
        for value in swept:
            lower, upper = parameters.box()
            lower[index] = upper[index] = value
            (ends,) = optimiser.bounds([(lower, upper)], [f" pf at {name} = {value:g}"])
            distinct = [replace(ends[1], name=ends[1].name.removeprefix("upper "))] if is_precise else ends
            shown, rarer = zip(
                *(_by_its_rarer_side(evaluator, end, least_pf) for end in distinct), strict=True
            )
            cuts.append((shown[0], shown[-1]))
            refined += filter(None, rarer)
        every = [end for cut in cuts for end in cut]
        return Answer(
            cuts, refined or [max(every, key=lambda end: end.computed.interval[1])], notes, over_records=every
        )

    outcome = refine(problem, settings, question)
    fields = cut_fields(problem, outcome.content)
    for side in ("lower_at", "upper_at"):
        fields[side] = [
            {key: value for key, value in at.items() if key != parameters.names[index]} for at in fields[side]
        ]
    return Sweep(
        name=name,
        unit=unit,
        values=swept.astype(float),
        hazard=None if table is None else table.tolist(),
        target=target.pf if target else None,
        **fields,
        **outcome.common,
    )


def _by_its_rarer_side(
    evaluator: ProbabilityEvaluator, pf: Quantity, least_pf: float
) -> tuple[Quantity, Quantity | None]:
    """The pf to report, and the quantity that must reach `tol` for it, if any.

    Near 1 any pf is within `tol`, and would get no runs. So the top of a curve is found as 1 − pf.
    """
    low, high = pf.computed.interval
    if pf.computed.value <= 0.5 or 1 - low < _LEAST_SURVIVAL:
        return pf, pf if high > least_pf else None
    failure = pf.contributing_estimates[0].event
    found = evaluator.estimate(replace(failure, above=True, bound=-failure.bound))
    survival = evaluator.reported(Quantity(f"1 − {pf.name}", found.probability, [found]))
    errors = {part: getattr(survival.computed, part)[::-1] for part in ERROR_PARTS}
    shown = replace(pf, computed=Probability(1 - survival.computed.value, **errors))
    return shown, survival if survival.computed.interval[1] > _LEAST_SURVIVAL else None


def _values(values: Any) -> Array:
    found = np.asarray(
        values if isinstance(values, Sequence | np.ndarray) or hasattr(values, "__array__") else []
    )
    if (
        found.dtype.kind not in "iuf"
        or found.ndim != 1
        or not np.isfinite(found).all()
        or not 2 <= len(np.unique(found)) <= len(found) <= limits.LEVELS
    ):
        raise InputError(f"values must be a list of 2 to {limits.LEVELS} different finite numbers.")
    return found


def _freed(problem: Problem, name: str, values: Array) -> tuple[Problem, int]:
    """The problem in which this is a set over the values, and its place in θ."""
    parameters, variable = problem.map.parameters, problem.map.variables.get(name)
    is_discrete = bool(variable and variable.support) or values.dtype.kind != "f"
    is_input = name in problem.inputs
    if variable and "" in variable.slots and (index := variable.slots[""].index) is not None:
        name = parameters.names[index]  # a set or an epistemic value may have a name of its own
    if name in parameters.declared:  # this covers constants, and inputs that are sets
        problem = problem.with_parameters({name: Swept(values, is_discrete and is_input)})
        return problem, problem.parameters.index(name)
    if variable is None:
        raise InputError(
            f"There is no input or parameter '{name}'. "
            f"{suggest(name, [*problem.inputs, *parameters.declared])}"
        )
    if variable is problem.map.suite:
        raise InputError(
            f"The records '{name}' have no order to sweep. Each result gives pf for each of them."
        )
    same = problem.map.names_of(name)
    source = next(v for v in map(problem.map.variables.__getitem__, same) if v.law or len(same) == 1)
    if source.is_array or source.name in problem.map.dependence.names or not source.has_own_marginal:
        raise InputError(
            f"'{name}' is an array or depends on other inputs, and cannot be held at one value. Sweep one of "
            "its parameters, or state what depends on it with Given."
        )
    for other in problem.map.variables.values():
        if any(
            key and isinstance(s.given, SameAs) and s.parents[0] in same for key, s in other.slots.items()
        ):
            raise InputError(
                f"'{name}' is also a parameter of '{other.name}', by its name. To sweep it, write "
                f'Given("{name}") there.'
            )
    problem = problem.with_inputs(dict.fromkeys(same, Swept(values, is_discrete, name)))
    return problem, problem.parameters.index(name)
