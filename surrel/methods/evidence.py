"""Belief and plausibility of pf from Dempster-Shafer structures.

The joint focal elements are boxes of θ, with the product of the masses. In each, pf has a least and a
greatest value. pf <= p is believed to the mass of the boxes whose greatest value is below p, and is
plausible to the mass of those whose least value is.
"""

from math import prod
from typing import Any

import numpy as np

from surrel import limits
from surrel.errors import InputError
from surrel.inputs.parameters import Parameters
from surrel.inputs.space import Space
from surrel.methods.kinds import treatment
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings
from surrel.outer_loop.focal_elements import FocalBound, FocalElements, focal_bounds
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.problem import Problem
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results.bounds import EvidenceBounds


@with_shared_options
def evidence_bounds(
    problem: Problem,
    *,
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> EvidenceBounds:
    """The belief and the plausibility that the failure probability is below any value.

    Use it where sources give intervals for a parameter, each with a weight. The structures of different
    parameters count as independent. `tol` covers the mass-weighted bounds, and the least and greatest pf
    of all.

    Parameters
    ----------
    problem : Problem
        With `Evidence` for some parameters or inputs. Fuzzy numbers count as the intervals that hold them;
        priors are averaged over.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    EvidenceBounds
        The functions `belief`, `plausibility` and `quantile`, and the mass-weighted `lower` and `upper`.

    References
    ----------
    Shafer (1976), A Mathematical Theory of Evidence.

    Examples
    --------
    >>> import surrel as sr
    >>> mean = sr.Evidence([(200, 220, 0.4), (220, 250, 0.6)])
    >>> result = sr.evidence_bounds(sr.Problem({"R": sr.Normal(mean, 20)}, lambda R: R - 190))
    >>> float(result.belief(0.1)), float(result.plausibility(0.1))
    (0.6, 1.0)
    """
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    return evidence_from(problem, settings)


def evidence_from(problem: Problem, settings: Settings) -> EvidenceBounds:
    notes = treatment(problem, ["interval", "evidence"])
    space, boxes = Space(problem.map), _joint_focal_elements(problem.map.parameters)

    def question(evaluator: ProbabilityEvaluator) -> Answer[list[FocalBound]]:
        lower, upper = focal_bounds(evaluator, space, boxes)
        return Answer(
            [lower, upper],
            [lower.mean, upper.mean, lower.extreme, upper.extreme],
            notes,
            explained=[lower.extreme, upper.extreme],
        )

    outcome = refine(problem, settings, question)
    lower, upper = outcome.content
    return EvidenceBounds(
        lower=lower.mean.computed.value,
        upper=upper.mean.computed.value,
        lower_interval=lower.mean.computed.interval,
        upper_interval=upper.mean.computed.interval,
        masses=boxes.masses,
        focal_lower=np.minimum(lower.values, upper.values),
        focal_upper=upper.values,
        **outcome.common,
    )


def _joint_focal_elements(parameters: Parameters) -> FocalElements:
    tables = {
        i: parameter.spec.table() for i, parameter in enumerate(parameters) if parameter.kind == "evidence"
    }
    if (count := prod(map(len, tables.values()))) > limits.FOCAL_COMBINATIONS:
        raise InputError(
            f"There are {count} joint focal elements, more than {limits.FOCAL_COMBINATIONS}. Merge some."
        )
    lower, upper = (np.tile(end, (count, 1)) for end in parameters.box())
    masses = np.ones(count)
    for (i, table), rows in zip(tables.items(), np.indices([*map(len, tables.values())]), strict=True):
        lower[:, i], upper[:, i], own = table[rows.ravel()].T
        masses *= own
    return FocalElements(lower, upper, masses / masses.sum())
