"""The search for a mode of failure that no run has shown, and what it claims."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from surrel.models.run import Purpose
from tests.cases import holds, resistance_load, standard
from tests.marks import seeds


def in_normals(g, count):
    names = [f"u{k}" for k in range(count)]
    return sr.Problem(standard(*names), lambda **u: g(np.array([u[name] for name in names])))


@pytest.mark.parametrize("count", [4, 16, pytest.param(32, marks=pytest.mark.slow)])
def test_the_power_is_as_claimed_and_does_not_fade_with_the_inputs(count):
    rng = np.random.default_rng(count)
    known = stats.uniform_direction(count).rvs(random_state=rng)
    problem = in_normals(lambda u: 3 - known @ u, count)
    search = sr.failure_probability(problem).surrogate["exploration"]
    safe = np.array([[*r.inputs.values()] for r in problem.model.runs() if r.responses["value"] > 0])
    # Modes in which all inputs take part, in which a few do, and in which mostly one does.
    others = rng.normal(size=(3, 2000, count)) * rng.exponential(size=(2000, count)) ** np.c_[:3][..., None]
    others /= np.linalg.norm(others, axis=2, keepdims=True)
    for pf, claimed in zip(search["pf"], search["power"], strict=True):
        shown = [np.mean((o[o @ known < 0.5] @ safe.T).max(axis=1) > stats.norm.isf(pf)) for o in others]
        assert claimed >= 0.9 and np.mean(shown) > claimed - 0.03 and min(shown) > 0.8
    assert search["runs"] <= 24


def test_the_result_says_what_its_checks_could_have_found():
    thorough, quick = resistance_load(), resistance_load()
    results = sr.failure_probability(thorough), sr.failure_probability(quick, exploration="quick")
    assert "missed modes of failure" in results[0].checks and "one mode of failure" in results[1].checks
    assert all(result.converged and result.checks[:30] in str(result) for result in results)
    assert results[1].calls < results[0].calls
    assert Purpose.EXPLORATION not in {run.purpose for run in quick.model.runs()}


def test_a_thorough_analysis_does_not_take_a_quick_one_on_trust():
    problem = resistance_load()
    sr.failure_probability(problem, exploration="quick")
    assert sr.failure_probability(problem).calls > 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(4))
def test_a_steep_second_mode_among_eight_turned_inputs(seed):
    turn = stats.ortho_group.rvs(8, random_state=seed)

    def g(u):
        v = turn @ u
        return min(3.1 - v[0] + 0.03 * v[2] ** 2, 3 * (3.1 - v[1]))

    exact = 1 - stats.norm.expect(lambda z: ndtr(3.1 + 0.03 * z**2)) * ndtr(3.1)
    result = sr.failure_probability(in_normals(g, 8), seed=seed)
    assert result.converged and result.pf == pytest.approx(exact, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_shallow_truss_that_snaps_through(seed):
    """Its deflection w, in units of the rise, solves w(1 − w)(2 − w) = load."""

    def margin(P, EA, rise):
        roots = np.roots([1, -3, 2, -P / (EA * rise**3)])
        return 1 - roots.real[np.abs(roots.imag) < 1e-9].min()

    covs = {"P": 0.2, "EA": 0.08, "rise": 0.04}
    variances = np.log1p(np.square([*covs.values()]))
    inputs = {name: sr.LogNormal(0.19 if name == "P" else 1, cov=cov) for name, cov in covs.items()}
    log_load = stats.norm(np.log(0.19) + variances @ [-1, 1, 3] / 2, np.sqrt(variances @ [1, 1, 9]))
    exact = log_load.sf(np.log(2 / 27**0.5))
    result = sr.failure_probability(sr.Problem(inputs, margin), seed=seed)
    assert result.converged and holds(result.interval, exact) and result.calls < 100
