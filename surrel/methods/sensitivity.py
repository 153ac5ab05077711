"""What to measure next: how much each piece of ignorance matters to pf."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import softmax

from surrel.arrays import Array, effective_size
from surrel.errors import InputError
from surrel.estimators.random_numbers import Stream
from surrel.estimators.sobol_indices import sobol_indices
from surrel.inference.likelihood import log_likelihood
from surrel.inputs.distributions.base import Distribution
from surrel.inputs.space import Space
from surrel.limits import NEGLIGIBLE
from surrel.methods.kinds import kinds, treatment
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings, check_count
from surrel.outer_loop.bounds import BoundOptimiser
from surrel.outer_loop.pf_distribution import drawn_thetas, pf_distribution
from surrel.probability.estimates import Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import Event
from surrel.problem import MODEL_ERROR, Problem
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results.guidance import Sensitivity

Findings = dict[str, Any]

# Points in each batch behind the Sobol indices. Those of the limit state may each be a run of the model.
_POINTS_OF_PF, _POINTS_OF_G = 4096, 1024
# The tests are imagined under so many true θ, and each set of results reweights so many draws.
_IMAGINED_TRUTHS, _REWEIGHTED_DRAWS = 128, 8192


@with_shared_options
def sensitivity(
    problem: Problem,
    *,
    tests: int = 10,
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> Sensitivity:
    """What to measure next: how much of the uncertainty in pf each parameter accounts for.

    Parameters
    ----------
    problem : Problem
        It needs at least one uncertain parameter or free p-box.
    tests : int, default 10
        The number of further measurements of an input whose benefit is to be foreseen.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    Sensitivity
        For sets, `pinching`: the share by which the width of log pf shrinks when one is fixed at its peak or
        middle. For parameters with distributions, the `sobol` indices of pf; the `split` of the limit
        state's variance among its sources; and `narrowing`, the share by which the tests are expected to
        shrink the standard deviation of log pf.

    References
    ----------
    Ferson and Tucker (2006), Sensitivity analysis using probability bounding.

    Saltelli et al. (2010), Variance based sensitivity analysis of model output.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = {"R": sr.Normal(sr.Interval(45, 55), 10), "S": sr.Normal(sr.Interval(19, 21), 4)}
    >>> pinching = sr.sensitivity(sr.Problem(inputs, "R - S")).pinching
    >>> {name: round(entry["share"], 1) for name, entry in pinching.items()}
    {'R.mean': 0.8, 'S.mean': 0.2}
    """
    check_count("tests", tests, 1, 10_000)
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    return importance(problem, settings, tests)


def importance(problem: Problem, settings: Settings, tests: int = 10) -> Sensitivity:
    if not kinds(problem):
        raise InputError(
            "Nothing in this problem is epistemic. failure_probability gives the importance of each input."
        )
    parameters = problem.map.parameters
    has_sets = bool(parameters.sets or problem.map.free)
    notes = treatment(problem, ["interval", "fuzzy", "evidence"]) if has_sets else []
    if has_sets and parameters.with_prior:
        notes.append("The Sobol indices hold with every set at its nominal value.")

    def question(evaluator: ProbabilityEvaluator) -> Answer[Callable[[], Findings]]:
        pinching, quantities = _pinching(evaluator) if has_sets else ({}, [])
        range_of_sets = _log_width((quantities[0], quantities[1]))[0] if has_sets else 0.0
        if not parameters.with_prior:
            return Answer(lambda: {"pinching": pinching}, quantities, notes, explained=[])
        pf_of_theta, _, statistics = pf_distribution(evaluator, (0.5, 0.975))
        split = _split(evaluator)
        # An error in pf that varies with θ moves an index by about as much.
        numerical = max(quantity.computed.error for quantity in statistics) / 2

        def findings() -> Findings:
            sobol, narrowing = _sobol(evaluator, pf_of_theta), _narrowing(evaluator, pf_of_theta, tests)
            for entry in (*sobol.values(), *narrowing.values()):
                size = entry.get("total", entry.get("share", 0.0))
                entry["error"] = float(
                    np.hypot(entry["error"], min(numerical, 1) * np.sqrt(abs(size * (1 - size))))
                )
            found = {"pinching": pinching, "sobol": sobol, "split": split, "narrowing": narrowing}
            variables = evaluator.problem.map.variables
            testable = {index for name in narrowing for index in variables[name].parameter_indices}
            if has_sets or not testable >= set(parameters.with_prior):
                pf = pf_of_theta(drawn_thetas(evaluator, 0, _REWEIGHTED_DRAWS))
                range_of_priors = np.ptp(np.log(np.maximum(np.quantile(pf, [0.025, 0.975]), NEGLIGIBLE)))
                found["ranking"] = _ranking(pinching, range_of_sets, sobol, range_of_priors)
            return found

        return Answer(findings, quantities + statistics, notes, explained=[])

    outcome = refine(problem, settings, question)
    return Sensitivity(tests=tests, **outcome.content(), **outcome.common)


def _ranking(pinching: Findings, of_sets: float, sobol: Findings, of_priors: float) -> Findings:
    """All doubts on one scale: the share of the whole range of log pf that goes once each is known."""
    whole = of_sets + of_priors or 1.0

    def of_a_prior(index: float) -> float:
        return float(of_priors / whole * (1 - np.sqrt(1 - np.clip(index, 0, 1))))

    found = {name: {key: of_sets / whole * entry[key] for key in entry} for name, entry in pinching.items()}
    for name, entry in sobol.items():
        share = of_a_prior(entry["total"])
        found[name] = {"share": share, "error": share - of_a_prior(entry["total"] - entry["error"])}
    return found


def _log_width(cut: tuple[Quantity, Quantity]) -> tuple[float, float]:
    """log(upper/lower), and its error."""
    ends = np.log(np.maximum([[end.computed.value, *end.computed.interval] for end in cut], NEGLIGIBLE))
    return float(ends[1, 0] - ends[0, 0]), float(np.linalg.norm(ends[:, 2] - ends[:, 1]) / 2)


def _pinching(evaluator: ProbabilityEvaluator) -> tuple[Findings, list[Quantity]]:
    problem, parameters = evaluator.problem, evaluator.problem.map.parameters
    hull, nominal = parameters.box(), parameters.nominal()
    boxes = {
        parameters.names[i]: tuple(np.where(np.arange(len(nominal)) == i, nominal, end) for end in hull)
        for i in parameters.sets
    }
    names = [" pf", *(f" pf with {name} known exactly" for name in boxes)]
    whole, *others = BoundOptimiser(evaluator, Space(problem.map)).bounds([hull, *boxes.values()], names)  # type: ignore[list-item]
    cuts = dict(zip(boxes, others, strict=True))
    for variable in problem.map.free:
        space = Space(problem.with_inputs({variable.name: variable.law.pinched()}).map)  # type: ignore[union-attr]
        (cuts[variable.name],) = BoundOptimiser(evaluator, space).bounds(
            [hull], [f" pf with {variable.name} known exactly"]
        )
    (width, doubt), found = _log_width(whole), {}
    for name, cut in cuts.items():
        left, own_doubt = _log_width(cut)
        ratio = min(left / width, 1.0) if width > 0 else 1.0
        found[name] = {
            "share": 1 - ratio,
            "error": min(float(np.hypot(own_doubt, ratio * doubt)) / (width or 1.0), 1.0),
        }
    return found, [*whole, *(end for cut in cuts.values() for end in cut)]


def _sobol(evaluator: ProbabilityEvaluator, pf: Callable[[Array], Array]) -> Findings:
    problem, parameters = evaluator.problem, evaluator.problem.map.parameters
    place = {parameters.names[index]: coordinate for coordinate, index in enumerate(parameters.with_prior)}
    # Parameters that data have made dependent have no separate shares.
    together: list[list[str]] = []
    for names in ([name for name in found["parameters"] if name in place] for found in problem.diagnostics):
        linked = [group for group in together if set(group) & set(names)]
        joined = [*dict.fromkeys(name for group in (*linked, names) for name in group)]
        together = [group for group in together if group not in linked] + ([joined] if joined else [])
    together += [[name] for name in place if not any(name in group for group in together)]
    groups = {" & ".join(group): [place[name] for name in group] for group in together}
    nominal = parameters.nominal()
    return sobol_indices(
        lambda v: pf(parameters.draw(v, nominal)), len(place), groups, evaluator.random, _POINTS_OF_PF
    )


def _split(evaluator: ProbabilityEvaluator) -> Findings:
    inputs = evaluator.problem.map
    space, parameters = Space(inputs), inputs.parameters
    sources = [
        "model error" if name == MODEL_ERROR and evaluator.problem.model_error is not None else "aleatory"
        for name in inputs.z_owners
    ]
    sources += [
        "type" if parameters.all[index].kind == "type" else "parameters" for index in parameters.with_prior
    ]
    groups = {
        source: np.flatnonzero(np.array(sources) == source).tolist() for source in dict.fromkeys(sources)
    }
    event = Event(space, parameters.nominal())

    def g(u: Array) -> Array:
        values = event.values(evaluator.predictor, u)
        return np.where(np.isfinite(values), values, np.median(values))

    return sobol_indices(g, space.dimension, groups, evaluator.random, _POINTS_OF_G)


def _narrowing(evaluator: ProbabilityEvaluator, pf: Callable[[Array], Array], tests: int) -> Findings:
    """Preposterior analysis: imagine the tests under many θ, and update on each set of results."""
    theta, truths = (
        drawn_thetas(evaluator, 0, _REWEIGHTED_DRAWS),
        drawn_thetas(evaluator, 1, _IMAGINED_TRUTHS),
    )
    log_pf, found = np.log(np.maximum(pf(theta), NEGLIGIBLE)), {}
    with_prior = set(evaluator.problem.map.parameters.with_prior)
    for variable in evaluator.problem.map.variables.values():
        if not isinstance(variable.law, Distribution) or with_prior.isdisjoint(variable.parameter_indices):
            continue
        if variable.parents:  # its tests would need those of the inputs that it follows from
            continue
        outcomes = variable.quantile(
            evaluator.random.rng(Stream.IMAGINED_TESTS).standard_normal((len(truths), tests)), truths
        )
        spreads, sizes = [], []
        for data in outcomes:
            weights = softmax(
                np.maximum(log_likelihood(variable.law, variable.values(theta), np.c_[data, data]), -1e300)
            )
            sizes.append(effective_size(weights))
            spreads.append(np.sqrt(weights @ (log_pf - weights @ log_pf) ** 2))
        left = np.array(spreads) / (log_pf.std() or 1.0)
        # With few θ left to carry the weight, a spread comes out too small.
        error = np.hypot(2 * left.std() / np.sqrt(len(left)), np.mean(1 / np.array(sizes)))
        share = max(1 - left.mean(), 0) if log_pf.std() else 0
        found[variable.name] = {"share": float(share), "error": float(error)}
    return found
