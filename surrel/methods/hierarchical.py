"""The distribution of pf(θ) when θ has a probability distribution (Li et al., 2025, section 3.3)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.methods.kinds import SECOND_ORDER, accept_only, repaired_correlations
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings
from surrel.outer_loop.pf_distribution import pf_distribution
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.problem import MODEL_ERROR, Problem
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results.probability import QUANTILE_SCORES, Hierarchical

QUANTILES = (0.025, 0.5, 0.975)
_TREATMENTS = ("auto", "aleatory", "epistemic")
# Values of pf(θ) that a result keeps, for histograms.
_KEPT_SAMPLES = 4096


@with_shared_options
def hierarchical(
    problem: Problem,
    *,
    quantiles: Sequence[float] = QUANTILES,
    model_error: str = "auto",
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> Hierarchical:
    """The distribution of the failure probability, where the parameters have distributions of their own.

    Each value of the parameters θ has its own pf(θ). Their prior, or their posterior after `update`, thus
    gives pf a distribution, which shows how much is left unknown.

    Parameters
    ----------
    problem : Problem
        Its uncertain parameters and types need distributions; intervals and other sets are refused.
    quantiles : sequence of float, default (0.025, 0.5, 0.975)
        The quantiles of pf that `tol` covers, beside the mean.
    model_error : {"auto", "aleatory", "epistemic"}, default "auto"
        The problem's model error is scatter, and part of each pf(θ); or it is one fixed unknown, and spreads
        pf like a parameter. "auto" takes it as scatter, unless nothing else is epistemic.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    Hierarchical
        The `mean`, `cov`, `quantile`, `credible_interval` and `cdf` of pf.

    References
    ----------
    Li, Valdebenito, Dang, Beer and Faes (2025), Aleatory and epistemic uncertainty in reliability
    analysis: an engineering perspective, section 3.3.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"R": sr.Normal(mean=sr.Uniform(200, 250), std=20)}, lambda R: R - 190)
    >>> result = sr.hierarchical(problem)
    >>> round(result.mean, 2), round(float(result.quantile(0.9)), 2)
    (0.08, 0.23)
    """
    accept_only(problem, "hierarchical", SECOND_ORDER)
    if not all(1e-4 <= level <= 1 - 1e-4 for level in quantiles):
        raise InputError(f"quantiles must lie between 0.0001 and 0.9999, not {quantiles}.")
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    notes = []
    if _is_to_be_epistemic(problem, model_error):
        problem = problem.with_epistemic_model_error()
        if model_error == "auto":
            notes = ["Nothing else is epistemic, so the model error is taken as one fixed unknown."]
    return distribution(problem, settings, quantiles, notes)


def _is_to_be_epistemic(problem: Problem, treatment: str) -> bool:
    """Whether the model error, which is stated as scatter, must become a parameter."""
    if treatment not in _TREATMENTS:
        raise InputError(f"model_error cannot be {treatment!r:.60}. {suggest(treatment, _TREATMENTS)}")
    if problem.model_error is None or MODEL_ERROR not in problem.map.variables:
        if treatment == "epistemic":
            raise InputError("model_error='epistemic' needs a problem with an uncertain model_error.")
        return False
    error = problem.map.variables[MODEL_ERROR]
    if error.law is None:
        if treatment == "aleatory":
            raise InputError("The model_error is stated as Epistemic; give a plain distribution for scatter.")
        return False
    if treatment == "epistemic" and error.parameter_indices:
        raise InputError(
            "A model_error with uncertain parameters is scatter of an unknown size, and cannot be one fixed "
            "unknown as well. Give it plain numbers as its parameters."
        )
    return treatment == "epistemic" or (treatment == "auto" and not problem.parameters)


def distribution(
    problem: Problem, settings: Settings, quantiles: Sequence[float] = QUANTILES, notes: Sequence[str] = ()
) -> Hierarchical:
    if not problem.parameters:
        raise InputError(
            "Nothing here is epistemic, so pf is one number and has no distribution. Use "
            "failure_probability, or give a parameter a distribution, such as Normal(Normal(50, 2), 10)."
        )
    notes = [*notes, *repaired_correlations(problem)]

    def question(evaluator: ProbabilityEvaluator) -> Answer[Array]:
        _, pf, statistics = pf_distribution(evaluator, quantiles)
        return Answer(pf, statistics, notes, explained=statistics[1:][-1:])

    outcome = refine(problem, settings, question)
    pf = outcome.content
    return Hierarchical(
        mean=float(pf.mean()),
        cov=float(pf.std() / (pf.mean() or 1.0)),
        samples=pf.ravel()[:_KEPT_SAMPLES].copy(),
        quantile_table=np.quantile(pf, ndtr(QUANTILE_SCORES)),
        **outcome.common,
    )
