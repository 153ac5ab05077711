import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from benchmarks.precise_problems import PRECISE
from surrel.estimators import form
from tests.cases import resistance_load, standard

# From OpenTURNS 1.28: FORM, and SORM by Hohenbichler's formula.
OPENTURNS = {"oscillator": (3.1083e-2, 2.8657e-2), "shaft": (7.0025e-4, 7.0462e-4)}


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", [None, "gp"])
@pytest.mark.parametrize("name", OPENTURNS)
def test_form_and_sorm_agree_with_openturns(name, surrogate):
    problem = PRECISE[name].problem()
    found = [
        sr.failure_probability(problem, estimator=e, surrogate=surrogate, tol=0.01).pf
        for e in ("form", "sorm")
    ]
    assert found == pytest.approx(OPENTURNS[name], rel=0.01)


def test_design_point_and_importance():
    inputs = {"R": sr.Normal(50, 10), "S": sr.Normal(20, 4), "factor": 1, **standard(*"abcdef")}
    result = sr.failure_probability(
        sr.Problem(inputs, lambda R, S, factor, **idle: factor * R - S), estimator="form", surrogate=None
    )
    assert result.design_point["R"] == pytest.approx(50 - 30 * 100 / 116)
    assert result.importance == pytest.approx(
        {"R": 100 / 116, "S": 16 / 116, **dict.fromkeys("abcdef", 0)}, abs=1e-6
    )


@pytest.mark.parametrize("name", ["hyperbola", "four-branch", "product"])
def test_several_design_points_are_reported(name):
    result = sr.failure_probability(PRECISE[name].problem(), estimator="form", surrogate=None)
    assert not result.converged
    assert any("several design points" in warning for warning in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", [None, "gp"])
def test_no_design_point_is_claimed_where_failure_is_impossible(surrogate):
    problem = sr.Problem({"R": sr.Uniform(2, 3), "S": sr.Uniform(0, 1)}, "R - S")
    result = sr.failure_probability(problem, estimator="form", surrogate=surrogate)
    assert (result.pf, result.design_point, result.converged) == (0, None, False)


def test_an_iteration_limit_is_not_convergence(monkeypatch):
    monkeypatch.setattr(form, "_ITERATIONS", 1)
    result = sr.failure_probability(PRECISE["shaft"].problem(), estimator="form", surrogate=None)
    assert not result.converged and result.design_point is None


@pytest.mark.parametrize("offset", [0, 1000])
def test_steps_survive_rounded_output(offset):
    model = sr.Model(lambda R, S: {"y": float(f"{offset + R - S:.{3 + bool(offset)}e}")})
    result = sr.failure_probability(
        resistance_load(model=model, limit_state=f"y - {offset}"), estimator="form", surrogate=None
    )
    assert result.converged and result.beta == pytest.approx(2.7854, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_steps_survive_noise(seed):
    rng = np.random.default_rng(seed)
    problem = resistance_load(model=lambda R, S: R - S + rng.normal(0, 0.02))
    result = sr.failure_probability(problem, estimator="form", surrogate=None)
    assert result.beta == pytest.approx(2.7854, abs=0.02)


def test_the_users_gradient_saves_runs():
    def g(a, b):
        return 3 - a + 0.1 * b**2 + 0.2 * b

    models = sr.Model(g), sr.Model(g, gradient=lambda a, b: {"a": -1, "b": 0.2 * b + 0.2})
    plain, helped = (
        sr.failure_probability(sr.Problem(standard("a", "b"), m), estimator="form", surrogate=None)
        for m in models
    )
    assert helped.beta == pytest.approx(plain.beta, abs=1e-3)
    assert helped.calls < 0.7 * plain.calls


def test_sorm_is_close_on_a_paraboloid():
    result = sr.failure_probability(PRECISE["billionth"].problem(), estimator="sorm", surrogate=None)
    assert result.pf == pytest.approx(PRECISE["billionth"].pf, rel=0.01)
    assert result.pf < 0.8 * ndtr(-5.9)
