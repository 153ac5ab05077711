"""Every method with a cheaper model, with meshes and with records, against the quadrature of test_pairs."""

import json
from dataclasses import dataclass
from itertools import product

import pytest

import surrel as sr
from surrel.results.base import Result
from tests.marks import long
from tests.methods.test_pairs import CALLS, ERRORS, KINDS, METHODS, Case, Term, demand

SHIFTS = {"Kobe": -15, "Friuli": 5, "Landers": 0, "Chi-Chi": 10}
OF_RECORDS = Term(
    {"motion": sr.Records(list(SHIFTS))},
    lambda motion: [SHIFTS[each] for each in motion],
    means=tuple((1 / len(SHIFTS), shift) for shift in SHIFTS.values()),
)


@dataclass(frozen=True)
class WithACheaperModel(Case):
    def problem(self, *parameters):
        def by_hand(R, S):
            return {"margin": 0.9 * R - 0.8 * demand(S), "strength": 0.9 * R}

        problem = super().problem(*parameters)
        return problem.with_model(sr.Fidelities([by_hand, problem.model], costs=[1, 20]))


@dataclass(frozen=True)
class WithMeshes(Case):
    def problem(self, *parameters):
        problem = super().problem(*parameters)

        def meshed(h, **inputs):
            exact = problem.model.f(**inputs)
            return {
                "margin": exact["margin"] + h**2 * demand(inputs["S"]),
                "strength": exact["strength"] + 90 * h**2,
            }

        return problem.with_model(
            sr.Meshes(sr.Model(meshed, True), "h", [0.8, 0.4, 0.2, 0.1], [1, 4, 16, 64])
        )


MODELS = {
    "fidelities": lambda kind, error: WithACheaperModel(KINDS[kind], ERRORS[error]),
    "meshes": lambda kind, error: WithMeshes(KINDS[kind], ERRORS[error]),
    "records": lambda kind, error: Case(OF_RECORDS, ERRORS[error]),
}
CASES = [
    (
        method,
        model,
        surrogate,
        ["plain", "correlated", "given", "discrete", "field"][k % 5],
        [*ERRORS][k // 2 % 3],
    )
    for k, (model, method, surrogate) in enumerate(product(MODELS, METHODS, ("gp", "pce")))
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "model", "surrogate", "kind", "error"),
    [case if k % 11 == 0 else long(*case) for k, case in enumerate(CASES)],
)
def test_every_method_is_right(method, model, surrogate, kind, error):
    case, (parameters, options, compared) = MODELS[model](kind, error), METHODS[method]
    call = CALLS.get(method) or getattr(sr, method)
    result = call(case.problem(*parameters), surrogate=surrogate, **options)
    found, expected = compared(result, case)
    assert found == pytest.approx(expected, rel=0.05)
    assert result.converged, result.warnings
    assert sum(result.calls_by_model) == result.calls
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert str(Result.from_dict(stored)) == str(result)
