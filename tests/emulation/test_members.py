"""Array responses under max, min and abs."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import surrel as sr
from benchmarks.engineering_problems import ENGINEERING, PORTAL, Case, mechanisms
from tests.cases import standard

INPUTS = standard("a", "b", "c")
ANY_OF_THREE = 1 - ndtr(3) ** 3


def three(a, b, c):
    return {"u": np.array([a, b, c])}


def hot_spots(members):
    """A stress for each element, with one peak for each input."""
    peaks = np.exp(-(((np.linspace(0, 1, members)[:, None] - [0.0, 0.5, 1.0]) / 0.04) ** 2))
    return lambda a, b, c: {"u": peaks @ [10 + a, 10 + b, 10 + c]}


def of_varying_length(a, b, c):
    steps = 4 * (8 + int(5 * np.sin(7 * a))) + 1
    return {"u": np.interp(np.linspace(0, 4, steps), range(5), [0, 10 + a, 0, -10 - b, 0])}


def groups(result):
    words = result.surrogate["of"].split()
    return int(words[2]) if words[:2] == ["one", "of"] else 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit_state", "exact", "count"),
    [
        ("3 - max(u)", ANY_OF_THREE, 3),
        ("min(u + 3)", ANY_OF_THREE, 3),
        ("3 - max(abs(u))", 1 - (1 - 2 * ndtr(-3)) ** 3, 6),
        ("1 - min(u)", ndtr(-1) ** 3, 3),
        (lambda u: 3 - max(u), ANY_OF_THREE, 3),
        (lambda u: 3 - np.abs(u).max(axis=-1), 1 - (1 - 2 * ndtr(-3)) ** 3, 6),
        ("5 - sum(u)", ndtr(-5 / np.sqrt(3)), 1),
        (lambda u: 3 - u[2], ndtr(-3), 1),
    ],
    ids=["max", "min", "abs", "parallel", "function", "function-abs", "sum", "index"],
)
def test_extremes_become_systems_and_nothing_else_does(limit_state, exact, count):
    result = sr.failure_probability(sr.Problem(INPUTS, three, limit_state))
    assert result.converged and result.pf == pytest.approx(exact, rel=0.05)
    assert groups(result) == count and result.calls - result.surrogate["exploration"]["runs"] <= 12


@pytest.mark.slow
@pytest.mark.parametrize("members", [101, 100_001])
def test_many_members_are_grouped_by_hot_spot(members):
    result = sr.failure_probability(sr.Problem(INPUTS, hot_spots(members), "13 - max(u)"))
    assert result.converged and result.pf == pytest.approx(ANY_OF_THREE, rel=0.05)
    assert result.calls - result.surrogate["exploration"]["runs"] <= 12


def against_a_random_limit(modes):
    return integrate.quad(lambda z: stats.norm.pdf(z) * (1 - ndtr(3.5 + 0.5 * z) ** modes), -9, 9)[0]


@pytest.mark.parametrize(
    ("model", "limit_state", "modes"),
    [
        (hot_spots(101), "limit - max(u)", 3),
        (of_varying_length, "min(limit - abs(u))", 2),
        (three, "limit - 10 - max(u[0], u[2])", 2),
    ],
    ids=["stresses", "histories", "few members"],
)
@pytest.mark.slow
def test_a_limit_that_the_model_does_not_see(model, limit_state, modes):
    result = sr.failure_probability(sr.Problem({**INPUTS, "limit": sr.Normal(13.5, 0.5)}, model, limit_state))
    assert result.converged and result.calls <= (60 if model is of_varying_length else 20)
    assert result.pf == pytest.approx(against_a_random_limit(modes), rel=0.05)


def test_more_than_the_extremes_beside_such_a_limit_is_refused():
    problem = sr.Problem({**INPUTS, "limit": sr.Normal(13.5, 0.5)}, hot_spots(101), "limit - sum(u)")
    with pytest.raises(sr.SolverError, match="more of 'u' than its greatest and least"):
        sr.failure_probability(problem)


@pytest.mark.slow
@pytest.mark.parametrize(("surrogate", "tol"), [("gp", 0.05), (None, 0.2)])
def test_histories_may_differ_in_length(surrogate, tol):
    problem = sr.Problem(INPUTS, of_varying_length, "13 - max(abs(u))")
    result = sr.failure_probability(problem, surrogate=surrogate, tol=tol)
    assert result.converged and result.pf == pytest.approx(1 - ndtr(3) ** 2, rel=tol)
    assert [len(u) for u in problem.evaluate({"a": [0, 0.2], "b": [0, 0], "c": [0, 0]})["u"]] == [33, 49]


@pytest.mark.slow
def test_members_in_no_fixed_order_get_one_surrogate():
    def renumbered(a, b, c):
        return {"u": np.roll([a + b + c, -5.0, -9.0, -7.0], int(1e6 * abs(a)))}

    result = sr.failure_probability(sr.Problem(INPUTS, renumbered, "5 - max(u)"))
    assert result.converged and groups(result) == 1
    assert result.pf == pytest.approx(ndtr(-5 / np.sqrt(3)), rel=0.05)


@pytest.mark.long
def test_the_portal_frame_by_its_mechanisms():
    result = sr.failure_probability(Case(PORTAL, mechanisms, 0).problem("min(value) - 1"), max_calls=90)
    assert result.converged and result.pf == pytest.approx(ENGINEERING["portal"].pf, rel=0.05)
