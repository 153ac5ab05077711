import subprocess
import sys

import numpy as np
import pytest

import surrel as sr
from surrel import limits
from tests.cases import resistance_load

TOO_LARGE = """
import resource
import surrel as sr

resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
N, I = sr.Normal(0, 1), sr.Interval(0, 1)
many = lambda spec, count: sr.Problem({f"x{i}": spec for i in range(count)}, lambda **inputs: exit("it ran"))
either = sr.Candidates([(N, 0.5), (sr.Gumbel(0, 1), 0.5)])
for attempt in (
    lambda: many(sr.Normal(0, 1, size=10**10), 1),
    lambda: many(I, 10**4),
    lambda: sr.failure_probability(many(N, 2001)),
    lambda: sr.failure_probability(many(N, 201), surrogate="pce"),
    lambda: sr.pbox_bounds(many(I, 40), search="vertex"),
    lambda: sr.pbox_bounds(many(sr.FreePBox(N, N), 13)),
    lambda: sr.fuzzy_probability(many(I, 1), levels=10**10),
    lambda: sr.evidence_bounds(many(sr.Evidence([(0, 1, 0.5), (1, 2, 0.5)]), 60)),
    lambda: sr.single_loop(many(either, 60), estimator="form"),
    lambda: sr.mpdem(many(N, 1), points=10**10),
):
    try:
        attempt()
    except sr.InputError:
        print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.slow
def test_oversized_problems_are_refused_under_a_cap_on_memory_and_time():
    done = subprocess.run([sys.executable, "-c", TOO_LARGE], capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["refused"] * 10, done.stderr


def test_a_surrogate_takes_the_most_telling_of_too_many_runs(monkeypatch):
    monkeypatch.setattr(limits, "SURROGATE_RUNS", 30)
    problem, z = resistance_load(), np.random.default_rng(0).normal(size=(2, 200))
    problem.evaluate({"R": 50 + 15 * z[0], "S": 20 + 6 * z[1]})
    result = sr.failure_probability(problem)
    assert result.surrogate["runs"] <= 30 < len(problem.model.runs())
    assert result.pf == pytest.approx(2.6728e-3, rel=0.05) and result.converged
