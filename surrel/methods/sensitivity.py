"""What to measure next: how much each piece of ignorance matters to pf."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
from scipy.special import softmax

from surrel.arrays import Array, effective_size
from surrel.errors import InputError
from surrel.estimators.sobol_indices import sobol_indices
from surrel.inference.observations import log_likelihood
from surrel.inputs.space import Space
from surrel.inputs.variable import Distribution
from surrel.limits import NEGLIGIBLE
from surrel.methods.hierarchical import belief_surface, believed_thetas
from surrel.methods.kinds import kinds, treatment
from surrel.problem import ERROR, Problem
from surrel.refinement.estimates import Answer, Quantity
from surrel.refinement.events import Event
from surrel.refinement.inquiry import Inquiry
from surrel.refinement.loop import refine
from surrel.refinement.options import Options, Settings, check_count
from surrel.refinement.search import Search
from surrel.results.guidance import Sensitivity

Findings = dict[str, Any]


def sensitivity(problem: Problem, *, tests: int = 10, **options: Unpack[Options]) -> Sensitivity:
    """How much of the uncertainty in pf each parameter accounts for.

    For sets, the share by which the width of log pf shrinks when one is pinched to its peak or midpoint.
    For beliefs, the Sobol indices of pf(θ); the split of the limit state's variance among scatter,
    parameters, types and model error; and the share by which `tests` more measurements of each input are
    expected to shrink the standard deviation of log pf. The options are those of `failure_probability`.
    """
    check_count("tests", tests, 1, 10_000)
    return importance(problem, Settings.of(options), tests)


def importance(problem: Problem, settings: Settings, tests: int = 10) -> Sensitivity:
    if not kinds(problem):
        raise InputError(
            "Nothing in this problem is epistemic. For importance factors, use estimator='form'."
        )
    parameters = problem.map.parameters
    has_sets = bool(parameters.sets or problem.map.free)
    notes = treatment(problem, ["interval", "fuzzy", "evidence"]) if has_sets else []
    if has_sets and parameters.believed:
        notes.append("The indices of the beliefs hold with every set at its nominal value.")

    def question(inquiry: Inquiry) -> Answer[Callable[[], Findings]]:
        pinching, quantities = _pinching(inquiry) if has_sets else ({}, [])
        if not parameters.believed:
            return Answer(lambda: {"pinching": pinching}, quantities, notes)
        surface, _, statistics = belief_surface(inquiry, (0.5, 0.975))
        split = _split(inquiry)
        # An error in pf that varies with θ moves an index by about as much.
        numerical = max(quantity.probability.error for quantity in statistics) / 2

        def findings() -> Findings:
            sobol, narrowing = _sobol(inquiry, surface), _narrowing(inquiry, surface, tests)
            for entry in (*sobol.values(), *narrowing.values()):
                size = entry.get("total", entry.get("share", 0.0))
                entry["error"] = float(
                    np.hypot(entry["error"], min(numerical, 1) * np.sqrt(abs(size * (1 - size))))
                )
            return {"pinching": pinching, "sobol": sobol, "split": split, "narrowing": narrowing}

        return Answer(findings, quantities + statistics, notes)

    outcome = refine(problem, settings, question)
    return Sensitivity(tests=tests, **outcome.content(), **outcome.common)


def _log_width(cut: tuple[Quantity, Quantity]) -> tuple[float, float]:
    """log(upper/lower), and its error."""
    ends = np.log(np.maximum([[end.probability.value, *end.probability.interval] for end in cut], NEGLIGIBLE))
    return float(ends[1, 0] - ends[0, 0]), float(np.linalg.norm(ends[:, 2] - ends[:, 1]) / 2)


def _pinching(inquiry: Inquiry) -> tuple[Findings, list[Quantity]]:
    problem, parameters = inquiry.problem, inquiry.problem.map.parameters
    hull, nominal = parameters.box(), parameters.nominal()
    boxes = {
        parameters.names[i]: tuple(np.where(np.arange(len(nominal)) == i, nominal, end) for end in hull)
        for i in parameters.sets
    }
    names = [" pf", *(f" pf with {name} pinched" for name in boxes)]
    whole, *others = Search(inquiry, Space(problem.map)).bounds([hull, *boxes.values()], names)  # type: ignore[list-item]
    cuts = dict(zip(boxes, others, strict=True))
    for variable in problem.map.free:
        space = Space(problem.with_inputs({variable.name: variable.law.pinched()}).map)  # type: ignore[union-attr]
        (cuts[variable.name],) = Search(inquiry, space).bounds([hull], [f" pf with {variable.name} pinched"])
    (width, doubt), found = _log_width(whole), {}
    for name, cut in cuts.items():
        left, own_doubt = _log_width(cut)
        ratio = min(left / width, 1.0) if width > 0 else 1.0
        found[name] = {
            "share": 1 - ratio,
            "error": min(float(np.hypot(own_doubt, ratio * doubt)) / (width or 1.0), 1.0),
        }
    return found, [*whole, *(end for cut in cuts.values() for end in cut)]


def _sobol(inquiry: Inquiry, pf: Callable[[Array], Array]) -> Findings:
    problem, parameters = inquiry.problem, inquiry.problem.map.parameters
    place = {parameters.names[index]: coordinate for coordinate, index in enumerate(parameters.believed)}
    # Parameters that data have made dependent have no separate shares.
    together = [found["parameters"] for found in problem.diagnostics]
    together += [[name] for name in place if not any(name in group for group in together)]
    groups = {" & ".join(group): [place[name] for name in group] for group in together}
    nominal = parameters.nominal()
    return sobol_indices(lambda v: pf(parameters.draw(v, nominal)), len(place), groups, inquiry.points, 4096)


def _split(inquiry: Inquiry) -> Findings:
    inputs = inquiry.problem.map
    space, parameters = Space(inputs), inputs.parameters
    sources = [
        "model error" if variable.name == ERROR and inquiry.problem.model_error is not None else "aleatory"
        for variable in inputs.variables.values()
        for _ in range(variable.z.start, variable.z.stop)
    ]
    sources += [
        "type" if parameters.all[index].kind == "type" else "parameters" for index in parameters.believed
    ]
    groups = {
        source: np.flatnonzero(np.array(sources) == source).tolist() for source in dict.fromkeys(sources)
    }
    event = Event(space, parameters.nominal())

    def g(u: Array) -> Array:
        values = event.values(inquiry.predictor, u)
        return np.where(np.isfinite(values), values, np.median(values))

    return sobol_indices(g, space.dimension, groups, inquiry.points, 1024)


def _narrowing(inquiry: Inquiry, pf: Callable[[Array], Array], tests: int) -> Findings:
    """Preposterior analysis: imagine the tests under many θ, and update on each set of results."""
    theta, truths = believed_thetas(inquiry, 0, 8192), believed_thetas(inquiry, 1, 128)
    log_pf, found = np.log(np.maximum(pf(theta), NEGLIGIBLE)), {}
    for variable in inquiry.problem.map.variables.values():
        if not isinstance(variable.law, Distribution) or not set(variable.believed_or_set) - set(
            inquiry.problem.map.parameters.sets
        ):
            continue
        outcomes = variable.quantile(inquiry.points.rng(8).standard_normal((len(truths), tests)), truths)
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
        found[variable.name] = {
            "share": float(max(1 - left.mean(), 0)) * bool(log_pf.std()),
            "error": float(error),
        }
    return found
