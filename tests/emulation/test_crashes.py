import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from tests.cases import holds, standard
from tests.marks import seeds

TRUE_PF = ndtr(-3.5 / np.sqrt(2))


def crashing(where, **options):
    def model(a, b):
        if where(a, b):
            raise RuntimeError("no convergence")
        return 3.5 - a - b

    return sr.Problem(standard("a", "b"), sr.Model(model, **options))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_crashes_are_found_to_be_accidents(seed):
    rng, crashes = np.random.default_rng(seed), []

    def by_accident(a, b):
        crashes.append(len(crashes) == 2 or rng.random() < 0.25)
        return crashes[-1]

    result = sr.failure_probability(crashing(by_accident), seed=seed)
    assert result.converged and holds(result.interval, TRUE_PF)
    assert result.quantities[0]["error_parts"]["unknown"] == 0
    assert len(result.failed_runs) == sum(crashes) > 0 and result.calls == len(crashes) < 30
    assert "taken as accidents" in result.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize(
    "where", [lambda a, b: a > 2, lambda a, b: a + b > 3.5], ids=["overlapping", "exactly"]
)
def test_a_crash_region_widens_the_interval(where, seed):
    result = sr.failure_probability(crashing(where), seed=seed)
    assert holds(result.interval, TRUE_PF) and result.interval[1] < 0.15
    assert result.failed_runs and all(where(**run["inputs"]) for run in result.failed_runs)
    assert not result.converged and "interval is widened" in result.warnings[-1]


@pytest.mark.slow
def test_crashes_can_count_as_failure():
    result = sr.failure_probability(crashing(lambda a, b: b < -2, on_failure="failure"))
    assert holds(result.interval, TRUE_PF + ndtr(-2))
    assert result.pf == pytest.approx(TRUE_PF + ndtr(-2), rel=0.25)


@pytest.mark.parametrize(("policy", "expected"), [("avoid", TRUE_PF), ("failure", TRUE_PF + ndtr(-2))])
def test_crashes_without_a_surrogate(policy, expected):
    result = sr.failure_probability(crashing(lambda a, b: b < -2, on_failure=policy), surrogate=None)
    assert result.pf == pytest.approx(expected, rel=0.1)
    assert result.interval[1] == pytest.approx(TRUE_PF + ndtr(-2), rel=0.1)


@pytest.mark.slow
def test_an_input_that_goes_negative_is_reported_by_region():
    problem = sr.Problem(
        {"t": sr.Normal(1, 0.4), "load": sr.Normal(0.2, 0.05)}, lambda t, load: t**0.5 - load
    )
    result = sr.failure_probability(problem)
    assert "t is low" in " ".join(result.warnings)
    assert all(run["inputs"]["t"] < 0 for run in result.failed_runs) and result.interval[1] > ndtr(-2.5)
