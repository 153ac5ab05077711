"""Which method can treat which kind of uncertainty, and what the bounding methods do with the others."""

from collections.abc import Collection

import numpy as np

from surrel.arrays import sobol_normal
from surrel.errors import InputError
from surrel.problem import Problem

_PHRASES = {
    "interval": "an interval",
    "fuzzy": "fuzzy",
    "evidence": "an evidence structure",
    "free": "a free p-box",
    "distribution": "uncertain with a distribution",
    "type": "an uncertain type",
}
_METHODS = {
    "interval": "pbox_bounds",
    "fuzzy": "fuzzy_probability, augmented_form or pbox_bounds",
    "evidence": "evidence_bounds or pbox_bounds",
    "free": "pbox_bounds or mpdem",
    "distribution": "hierarchical or single_loop",
    "type": "hierarchical or single_loop",
}
_TREATMENT = {
    "fuzzy": "Fuzzy numbers are taken as the intervals that support them",
    "evidence": "Evidence structures are taken as the intervals that hold all their elements",
    "distribution": "Parameters with a distribution are averaged over, so the bounds are on the combined pf",
    "type": "Candidate types are averaged over by their weights",
}
# From this size on, few correlation matrices fit in memory at once.
_LARGE_MATRIX = 100
SECOND_ORDER = ("distribution", "type")


def kinds(problem: Problem, with_designs: bool = False, over_a_life: bool = False) -> dict[str, list[str]]:
    """The names of the epistemic quantities, by kind."""
    if not isinstance(problem, Problem):
        raise InputError(f"A method takes a Problem, not {problem!r:.60}.")
    if (timeline := problem.map.timeline) and not over_a_life:
        fixed = [
            f'"{timeline.age.name}": {timeline.time.end:g}',
            *(f'"{v.name}": ...' for v in timeline.loads),
        ]
        raise InputError(
            f"'{timeline.age.name}' is a Time, and this method knows only one instant. Use lifetime; or "
            "fix the age, and give each load a plain distribution: "
            f"problem.with_inputs({{{', '.join(fixed)}}})."
        )
    found: dict[str, list[str]] = {}
    for parameter in problem.map.parameters:
        found.setdefault(parameter.kind, []).append(parameter.name)
    if (chosen := found.pop("design", None)) and not with_designs:
        raise InputError(
            f"{chosen[0]} is a Design, which is still to be chosen. Use design or sweep, or give it a value: "
            f'problem.with_parameters({{"{chosen[0]}": ...}}).'
        )
    return found | ({"free": [variable.name for variable in problem.map.free]} if problem.map.free else {})


def accept_only(problem: Problem, method: str, allowed: Collection[str] = ()) -> None:
    refused = {kind: names for kind, names in kinds(problem).items() if kind not in allowed}
    if refused:
        reasons = "; ".join(f"{names[0]} is {_PHRASES[kind]}" for kind, names in refused.items())
        sets = [kind for kind in refused if kind not in SECOND_ORDER]
        remedy = f"Use {_METHODS[(sets or [*refused])[0]]}"
        if sets and "distribution" in allowed:
            remedy += "; or give it a distribution, if you can justify one"
        raise InputError(f"{method} cannot treat this problem: {reasons}. {remedy}.")


def refuse_updates_by_sets(problem: Problem, method: str) -> None:
    """For a method that takes many θ at once, and so cannot follow a posterior that changes with them."""
    for by_sets in filter(None, (each.by_sets for each in problem.calibrations)):
        raise InputError(
            f"{method} cannot treat a calibration that depends on the set {by_sets.names[0]}. Use "
            "pbox_bounds or fuzzy_probability."
        )


def treatment(
    problem: Problem, native: Collection[str], with_designs: bool = False, over_a_life: bool = False
) -> list[str]:
    """A sentence for each kind that a bounding method had to reinterpret."""
    notes = [
        f"{_TREATMENT[kind]} ({', '.join(names)})."
        for kind, names in kinds(problem, with_designs, over_a_life).items()
        if kind in _TREATMENT and kind not in native
    ]
    bound = [v.name for v in problem.map.free if getattr(v.law, "has_moments", False)]
    if bound and "moments" not in native:
        notes.append(
            f"Only the CDF bounds of {', '.join(bound)} are used, not the moments, so the bounds may be wide."
        )
    return notes + repaired_correlations(problem)


def repaired_correlations(problem: Problem) -> list[str]:
    """A sentence, if some drawn correlation matrices are impossible."""
    inputs, parameters = problem.map, problem.map.parameters
    if not inputs.dependence.links or not parameters.with_prior:
        return []
    draws = 1024 if len(inputs.dependence.elements) < _LARGE_MATRIX else 16
    v = sobol_normal(draws, len(parameters.with_prior), np.random.default_rng(0))
    matrices = inputs.dependence.normal_correlations(parameters.draw(v, parameters.nominal()))
    if not (share := float(np.mean(np.linalg.eigvalsh(matrices)[..., 0] < -1e-9))):
        return []
    return [
        f"{share:.1%} of the drawn correlation matrices are not positive definite. Each is replaced by a "
        "nearby one that is, by raising its negative eigenvalues; narrow the correlations if that share "
        "matters."
    ]
