"""The doubts that no run can remove, and what would: more records, or another physical test."""

from typing import Any

import numpy as np

from surrel.arrays import Array, effective_size
from surrel.estimators.random_numbers import Stream
from surrel.probability.estimates import Probability
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.refinement import records
from surrel.refinement.question import Answer

_RESAMPLED_SUITES = 4000
# The result says what so many times as many records would buy.
_MORE = (2, 4)


def finite_suite(answer: Answer[Any], evaluator: ProbabilityEvaluator) -> dict[str, Any] | None:
    """Each pf by record, and its 95% range over suites that are drawn from this one (Efron, 1979)."""
    if not (variable := evaluator.problem.map.suite):
        return None
    labels, rng = variable.records.labels, evaluator.random.rng(Stream.RESAMPLED_SUITES)
    chances = np.full(len(labels), 1 / len(labels))
    suites = {k: rng.multinomial(k * len(labels), chances, _RESAMPLED_SUITES) / k for k in (1, *_MORE)}
    found = {}
    for quantity in answer.over_records or answer.quantities:
        estimates, value = quantity.contributing_estimates, quantity.computed.value
        if not (isinstance(quantity.computed, Probability) and estimates and value):
            continue
        if (shares := estimates[0].shares_by_record) is None or not shares.any():
            continue
        each = np.minimum(value * len(labels) * shares, 1)
        ranges = [
            np.quantile(counts @ each / len(labels), [0.025, 0.975]).tolist() for counts in suites.values()
        ]
        found[quantity.name] = {
            "pf": value,
            "by_record": each.tolist(),
            "range": ranges[0],
            "with_more": [[k * len(labels), ends] for k, ends in zip(_MORE, ranges[1:], strict=True)],
            "records_that_count": effective_size(each),
        }
    return {"input": variable.name, "labels": labels, "quantities": found}


def next_physical_test(answer: Answer[Any], evaluator: ProbabilityEvaluator) -> dict[str, Any] | None:
    """Of the points on the limit state, that at which a test would tell most of the error at all of them."""
    problem = evaluator.problem
    term = problem.correction and problem.correction.model_form
    estimates = [each for q in records.to_explain(answer) for each in q.contributing_estimates[:1]]
    if not (term and term.points and estimates and estimates[-1].value):
        return None
    event, u = estimates[-1].event, estimates[-1].boundary.u
    x = event.space.physical(u, event.theta)
    points: dict[str, Array] = {
        name: np.broadcast_to(values, len(x))
        for name, values in problem.map.keywords(x, list(term.points)).items()
    }
    shares = term.narrowing_by_a_test(points)
    best = int(shares.argmax())
    return {
        "at": {name: float(values[best]) for name, values in points.items()},
        "share": float(shares[best]),
    }
