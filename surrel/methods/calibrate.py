"""Bayesian updating from a test of the structure itself: measured responses, or a survived proof load."""

import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from surrel.arrays import Array
from surrel.emulation.predictors import Predictor
from surrel.errors import InputError, listed
from surrel.inference.informed import Learnt, as_calibration, informed, learn
from surrel.inference.measurements import Measurements
from surrel.inference.observed import Measured, Observed, Survived
from surrel.inference.unknowns import Unknowns
from surrel.inputs.calibration import BySets
from surrel.methods.kinds import kinds
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings
from surrel.probability.estimates import Computed, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import Event
from surrel.problem import MODEL_ERROR, Problem
from surrel.problem.limit_state import Series
from surrel.reading.tables import as_columns, check_column_unit
from surrel.refinement.driver import Outcome, refine
from surrel.refinement.question import Answer

# Data that are less likely than this, whatever the unknowns, are not explained by the model.
_IMPLAUSIBLE = 1e-3
# A proof load cuts the distribution off just where later failures lie, so it gets this share of `tol`.
_PROOF_LOAD_SHARE = 0.5
# Points of the posterior at which its agreement with the data is judged.
_JUDGED_POINTS = 512


class _Finding(NamedTuple):
    """For each node of the sets: the posterior, and sentences on data that the model cannot explain."""

    learnt: list[Learnt]
    objections: list[list[str]]
    at: Callable[[Array, Predictor], Learnt]
    """The posterior for any values of the sets."""


@with_shared_options
def calibrate(
    problem: Problem,
    measured: Mapping[str, Any] | None = None,
    noise: Any = None,
    *,
    at: Mapping[str, Any] | None = None,
    model_error: Mapping[str, float] | float | None = None,
    survived: Mapping[str, Any] | None = None,
    permanent: Collection[str] | None = None,
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> Problem:
    """Learn from a test of an existing structure: what was measured on it, or a load that it survived.

    Parameters
    ----------
    problem : Problem
        What is unknown needs a distribution, as its prior. If sets bear on the test, the update is
        made for each of their values, and later methods bound the updated pf.
    measured : dict or DataFrame, optional
        For each response, or expression of responses such as ``"u[3]"``, a number or a list of repeats.
    noise : dict or float, optional
        The standard deviation of one measurement, for each of them. One may be a distribution, as its
        prior; it is then learnt too, and the `diagnostics` give it as ``"noise"``.
    at : dict, optional
        The values that inputs were known to have during the measurements, such as a test load.
    model_error : dict or float, optional
        The standard deviation by which the model may miss each response. Unlike noise, it does not average
        out over repeats. A `ModelError` of the problem is added to it.
    survived : dict, optional
        The values of the loads in a proof test, under which the limit state stayed above 0.
    permanent : list of str, optional
        The random inputs that keep one value in this structure, as strengths do, and are learnt too. The
        others scatter anew each time. By default all are permanent for a proof load. For measurements none
        is, unless there is no epistemic value to learn. Results say what was assumed.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    Problem
        A new one, which shares the model and its runs. Its last `diagnostics` have the ``"evidence"``, the
        ``"calls"``, and whether it ``"converged"``: whether the surrogate leaves at most `tol` of the
        posterior open.

    References
    ----------
    Li, Valdebenito, Dang, Beer and Faes (2025), Aleatory and epistemic uncertainty in reliability
    analysis: an engineering perspective, section 3.3.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = {"k": sr.Epistemic(sr.Normal(10, 2)), "P": sr.Gumbel(40, 8)}
    >>> problem = sr.Problem(inputs, lambda k, P: {"u": P / k}, "9 - u")
    >>> tested = sr.calibrate(problem, {"u": [2.45, 2.55]}, noise=0.1, at={"P": 30})
    >>> round(float(tested.sample_parameters()["k"].mean()), 1)
    12.0
    """
    kinds(problem, with_designs=True, over_a_life=True)
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    if settings.uses_design_point:
        raise InputError("A posterior needs sampling, and not FORM or SORM. Use estimator='auto'.")
    if measured is None and (survived is None or (noise, at, model_error) != (None, None, None)):
        raise InputError(
            'Give measured responses with their noise, such as {"f": [23.0, 25.0]} and {"f": 2.0}; or only '
            'the loads that were survived, such as survived={"S": 8}.'
        )
    permanent = [permanent] if isinstance(permanent, str) else permanent
    if survived is not None:  # it is checked before the measurements cost a run
        _proof_test(problem, survived, permanent)
    if (measured := as_columns(measured)) is not None:
        for name in problem.inputs.keys() & getattr(measured, "keys", set)():
            check_column_unit(measured[name], problem.units[name])
        problem = _from_measurements(
            problem, Measurements(measured, noise, model_error), at or {}, permanent, settings
        )
        if max_calls is not None:
            settings = replace(settings, max_calls=max(max_calls - problem.diagnostics[-1]["calls"], 0))
    return problem if survived is None else _from_survival(problem, survived, permanent, settings)


def _from_measurements(
    problem: Problem,
    data: Measurements,
    at: Mapping[str, Any],
    permanent: Collection[str] | None,
    settings: Settings,
) -> Problem:
    test = problem.under_test(at, "at", Series(data.residuals))
    used = [*test.model_inputs, *test.limit_inputs]
    unknowns = Unknowns(test, used, permanent or ())
    if permanent is None and not unknowns.parameters:
        unknowns = Unknowns(test, used, None)
    _refuse_if_nothing_to_learn(unknowns)
    cases = [unknowns.at(values) for values in unknowns.nodes]
    # Another part of the posterior would lie where a prediction crosses its measurement again.
    sides = [Event(unknowns.space, unknowns.theta, above=above) for above in (False, True)]
    finding = partial(
        _finding,
        unknowns,
        lambda case, predictor: Measured(case, predictor, data),
        _disagreements,
        settings.seed,
    )

    def question(evaluator: ProbabilityEvaluator) -> Answer[_Finding | None]:
        name, predictor = "the posterior's mass", evaluator.predictor
        if not predictor.is_cheap:  # then the runs that it takes count towards the budget
            return Answer(finding(predictor), [Quantity(name, Computed(1.0), [])])
        curves = [Measured(case, predictor, data).surrogate_error(settings.seed) for case in cases]
        masses = [Quantity(name, Computed(1.0, (curve.error, 0.0)), [], curve=curve) for curve in curves]
        return Answer(None, masses, to_explore=[evaluator.coarse_estimate(side) for side in sides])

    outcome = refine(test, settings, question, only_sign_counts=False)
    text = f"measured {data}" + (f", at {_values(at)}" if at else "")
    return _calibrated(
        problem, outcome.content or finding(outcome.evaluator.predictor), outcome, text, permanent is None
    )


def _finding(
    unknowns: Unknowns,
    observe: Callable[[Unknowns, Predictor], Observed],
    objections: Callable[[Learnt], list[str]],
    seed: int,
    predictor: Predictor,
) -> _Finding:
    """With sets, what any of their values can learn is learnt for all."""
    names = None
    if unknowns.sets:
        cases = (observe(unknowns.at(values), predictor) for values in unknowns.nodes)
        names = {name for case in cases for name in informed(case, np.random.default_rng(seed))}

    def at(values: Array, predictor: Predictor) -> Learnt:
        return learn(observe(unknowns.at(values), predictor), np.random.default_rng(seed), names)

    at_nodes = [at(values, predictor) for values in unknowns.nodes]
    return _Finding(at_nodes, [objections(each) for each in at_nodes], at)


def _proof_test(
    problem: Problem, survived: Mapping[str, Any], permanent: Collection[str] | None
) -> tuple[Problem, Unknowns]:
    if not survived:
        raise InputError('survived: give the loads of the proof test by name, such as {"S": 8}.')
    test = problem.under_test(survived, "survived", problem.limit_state)
    unknowns = Unknowns(test, [*test.model_inputs, *test.limit_inputs, MODEL_ERROR], permanent)
    _refuse_if_nothing_to_learn(unknowns)
    return test, unknowns


def _from_survival(
    problem: Problem, survived: Mapping[str, Any], permanent: Collection[str] | None, settings: Settings
) -> Problem:
    test, unknowns = _proof_test(problem, survived, permanent)
    events = [Event(unknowns.space, unknowns.at(values).theta) for values in unknowns.nodes]
    finding = partial(_finding, unknowns, Survived, _hardly_survived, settings.seed)

    def chance(evaluator: ProbabilityEvaluator, failing: Event) -> Quantity:
        name, rarer = "failing", evaluator.estimate(failing)
        if rarer.value > 0.5:
            name, rarer = "surviving", evaluator.estimate(replace(failing, above=True))
        return Quantity(f"the chance of {name} the proof load", rarer.probability, [rarer])

    def question(evaluator: ProbabilityEvaluator) -> Answer[_Finding | None]:
        chances = [chance(evaluator, event) for event in events]
        return Answer(
            None if evaluator.predictor.is_cheap else finding(evaluator.predictor), chances, explained=[]
        )

    outcome = refine(test, replace(settings, tol=_PROOF_LOAD_SHARE * settings.tol), question)
    text = f"survived {_values(survived)}"
    return _calibrated(
        problem, outcome.content or finding(outcome.evaluator.predictor), outcome, text, permanent is None
    )


def _hardly_survived(learnt: Learnt) -> list[str]:
    if (chance := np.exp(learnt.posterior.log_evidence)) > _IMPLAUSIBLE:
        return []
    return [
        f"The model cannot explain the data: it gives the proof load a chance of only {chance:.2g} to be "
        "survived. Check the load's unit and the priors, or give the problem a model error."
    ]


def _values(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:g}" if np.ndim(value) == 0 else f"the given {name}"
        for name, value in values.items()
    )


def _refuse_if_nothing_to_learn(unknowns: Unknowns) -> None:
    if not unknowns.learnt:
        raise InputError(
            "The test depends on nothing that could be learnt. Give what is unknown a prior, as in "
            "Epistemic(LogNormal(30e3, cov=0.15)), or name a random input in permanent."
        )


def _disagreements(learnt: Learnt) -> list[str]:
    """Sentences on measurements that the model, its priors and the stated noise cannot account for."""
    observed, found = learnt.observed, []
    assert isinstance(observed, Measured)
    data, judged = observed.data, learnt.sample[:: len(learnt.sample) // _JUDGED_POINTS]
    misfit, strain = observed.misfit(judged).mean(axis=0), float(np.linalg.norm(learnt.sample.mean(axis=0)))
    if data.priors:  # the misfit is in units of the noise that the repeats alone suggest
        misfit /= np.where(
            [name in data.priors for name in data.values],
            observed.learnt_noise(judged)["mean"] / data.noise,
            1,
        ).clip(1)
    # For a linear model this sum is χ², with a degree of freedom for each response.
    if chdtrc(len(misfit), misfit @ misfit + strain**2) < _IMPLAUSIBLE:
        worst = int(np.abs(misfit).argmax())
        found.append(
            f"The model cannot explain the data: it misses the measured {[*data.values][worst]} by "
            f"{abs(misfit[worst]):.1f} standard deviations, with the unknowns {strain:.1f} standard "
            "deviations from their priors. Check the units, the priors and the noise, or allow for a "
            "model_error."
        )
    if observed.chance_of_repeats(judged) < _IMPLAUSIBLE:
        found.append(
            "The model cannot explain the data: repeated measurements differ far more than their noise "
            "allows, so the posterior is too narrow. Raise the noise."
        )
    return found


def _assumptions(unknowns: Unknowns) -> list[str]:
    notes = []
    if permanent := [name for name in unknowns.learnt if name not in unknowns.parameters]:
        notes.append(
            f"The calibration takes {listed(permanent, most=8)} to keep one value throughout this "
            "structure's life. If any varies, as a load does, give its value in the test, or leave it out "
            "of permanent."
        )
    if unknowns.scattering:
        notes.append(
            f"The calibration takes {listed([*unknowns.scattering], most=8)} to scatter anew in each "
            "measurement. Give any value that was known in at, and name a fixed property of the structure "
            "in permanent."
        )
    return notes


def _calibrated(
    problem: Problem, finding: _Finding, outcome: Outcome[Any], data: str, is_assumed: bool
) -> Problem:
    predictor, common = outcome.evaluator.predictor, outcome.common
    on_the_surrogate = [each.on(predictor) for each in finding.learnt]
    at_nodes = [as_calibration(each) for each in on_the_surrogate]
    learnt, found = on_the_surrogate[0], at_nodes[0]
    unknowns, doubts = learnt.observed.unknowns, [*finding.objections[0]] if all(finding.objections) else []
    if unknowns.sets:
        known = {values.tobytes(): each for values, each in zip(unknowns.nodes + 0.0, at_nodes, strict=True)}
        by_sets = BySets(
            tuple(unknowns.sets),
            lambda values: as_calibration(finding.at(values, predictor)),
            unknowns.nodes,
            known,
        )
        found = replace(found, by_sets=by_sets)
    if not all(each.diagnostics["converged"] for each in at_nodes):
        doubts.append(
            "The calibration's posterior is too intricate to be drawn from well. Calibrate fewer unknowns."
        )
    if not common["converged"] and not problem.doubts:
        doubts.append(
            "The calibration did not converge, so its posterior may be wrong. See the other warnings."
        )
    said = {*predictor.problem.notes, *problem.doubts}
    notes = [f"In the calibration: {text}" for text in common["warnings"] if text not in said]
    if any(finding.objections) and not all(finding.objections):
        values = unknowns.nodes[next(k for k, each in enumerate(finding.objections) if each)]
        notes.append(
            f"With {_values(dict(zip(unknowns.sets, values, strict=True)))}, the model cannot explain the "
            "data. The bounds still include those values; the data speak for narrowing the sets."
        )
    if not unknowns.learnt:
        notes.append(f"Nothing was learnt, as no unknown has a noticeable effect on what was {data}.")
    for text in (*doubts, *notes):
        warnings.warn(text, stacklevel=5)
    notes += _assumptions(unknowns) if is_assumed else []
    diagnostics = {
        **found.diagnostics,
        "converged": bool(common["converged"] and not doubts),
        "data": data,
        "calls": common["calls"],
        **({"models": common["models"]} if common["models"] else {}),
        "warnings": [*doubts, *notes],
    }
    if isinstance(observed := finding.learnt[0].observed, Measured) and observed.data.priors:
        noise = observed.learnt_noise(learnt.sample[:: len(learnt.sample) // _JUDGED_POINTS])
        shown = f"{data}; the noise is learnt as {noise['mean']:.3g} ± {noise['std']:.2g}"
        diagnostics |= {"noise": noise, "data": shown}
    return problem.with_calibration(replace(found, diagnostics=diagnostics, warnings=notes, doubts=doubts))
