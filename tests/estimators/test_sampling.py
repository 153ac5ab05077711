import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from benchmarks.precise_problems import PRECISE
from surrel.estimators.importance import cross_entropy, scouted
from surrel.estimators.random_numbers import CommonRandomNumbers
from tests.cases import holds, resistance_load, standard


@pytest.mark.parametrize("estimator", ["auto", "importance", pytest.param("subset", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "name", ["four-branch", "hyperbola", "billionth", "sum-20", "island", "plateau", "decoy"]
)
def test_estimators_on_the_model_itself(name, estimator):
    if (name, estimator) == ("plateau", "subset"):  # it has no slope to follow, and must say so
        result = sr.failure_probability(
            PRECISE[name].problem(), surrogate=None, estimator=estimator, max_calls=20_000
        )
        assert not result.converged and holds(result.interval, PRECISE[name].pf)
        return
    tol = 0.25 if estimator == "subset" else 0.05
    result = sr.failure_probability(PRECISE[name].problem(), surrogate=None, estimator=estimator, tol=tol)
    assert result.pf == pytest.approx(PRECISE[name].pf, rel=tol)
    assert result.converged


def test_a_thousand_inputs():
    problem = sr.Problem({"x": sr.Normal(0, 1, size=1000)}, "2.5 - sum(x) / sqrt(1000)")
    assert sr.failure_probability(problem, surrogate=None, tol=0.6).pf == pytest.approx(ndtr(-2.5), rel=0.3)
    with pytest.raises(sr.SurrelError, match="surrogate=None"):
        sr.failure_probability(problem, surrogate="pck")


def test_sampling_intervals_hold_the_true_value():
    results = [sr.failure_probability(resistance_load(), surrogate=None, seed=seed) for seed in range(40)]
    assert np.mean([holds(result.interval, 2.6728e-3) for result in results]) >= 0.9


@pytest.mark.parametrize("surrogate", ["gp", None])
@pytest.mark.parametrize("estimator", ["auto", "mc", "importance", "subset", "form", "sorm"])
def test_a_mean_that_already_fails(estimator, surrogate):
    problem = sr.Problem({"R": sr.Normal(1, 1), "S": sr.Normal(2, 1)}, "R - S")
    result = sr.failure_probability(problem, estimator=estimator, surrogate=surrogate)
    assert result.pf == pytest.approx(0.7602, abs=0.012)
    assert result.beta < 0


def test_monte_carlo_says_when_it_cannot_reach():
    result = sr.failure_probability(
        sr.Problem(standard("x"), "6 - x"), surrogate=None, estimator="mc", max_calls=50_000
    )
    assert not result.converged and result.calls <= 50_000
    assert result.pf == 0 and holds(result.interval, ndtr(-6))


@pytest.mark.parametrize("seed", range(8))
def test_scouts_keep_a_steep_mode_that_the_falling_levels_would_lose(seed):
    def g(u):
        return np.minimum(4.3 - u[:, 0], 20 * (4.3 - u[:, 1:].sum(axis=1) / 3))

    random = CommonRandomNumbers(seed)
    density = cross_entropy(g, 10, random, scouted(g, 10, random), effort=2)
    u, weights = density.defensive().draw(*random.batch(0, 2**14, 10))
    assert np.mean(weights * (g(u) <= 0)) == pytest.approx(2 * ndtr(-4.3), rel=0.06)
