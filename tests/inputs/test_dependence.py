"""Conditional inputs, shared names, copulas, group correlations and joint distributions."""

import chaospy
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

import surrel as sr
from tests.cases import never, standard


def pf_of(inputs, g, **keywords):
    result = sr.failure_probability(sr.Problem(inputs, g, **keywords))
    assert result.converged
    return result.pf


def near(value):
    return pytest.approx(value, rel=0.05)


def test_a_named_input_as_a_parameter_is_that_input():
    H = sr.Weibull(3, 1.5, name="H")
    assert pf_of({"H": H, "T": sr.LogNormal(H, cov=0.2)}, "80 - H * T") == near(9.55e-4)
    inputs = {"T": sr.LogNormal(sr.Given("H"), cov=0.2), "H": sr.Weibull(3, 1.5)}
    assert pf_of(inputs, "80 - H * T") == near(9.55e-4)


def test_an_unnamed_input_as_a_parameter_points_to_given():
    H = sr.Weibull(3, 1.5)
    with pytest.warns(UserWarning, match=r'Given\("H"\)'):
        problem = sr.Problem({"H": H, "T": sr.LogNormal(H, cov=0.2)}, "80 - H * T")
    assert any("Given" in text for text in sr.single_loop(problem, tol=0.3).warnings)


def test_a_conditional_input_takes_intervals():
    inputs = {"v": sr.Normal(sr.Interval(9, 10), 1), "w": sr.Normal(sr.Given("1.3 * v"), sr.Interval(1, 2))}
    bounds = sr.pbox_bounds(sr.Problem(inputs, "18 - w"))
    assert bounds.upper == near(ndtr(-5 / np.hypot(1.3, 2)))
    assert bounds.lower == near(ndtr(-6.3 / np.hypot(1.3, 1)))


def test_given_as_an_input_reaches_the_model_and_constants_stay_constants():
    inputs = {"d": sr.Normal(2, 0.1), "n": sr.Given("4", unit="bolts"), "L": 3, "half": sr.Given("L / 2")}
    problem = sr.Problem({**inputs, "area": sr.Given("pi * d**2 / 4")}, lambda area, n, half: area * n - half)
    point = problem.point(problem.map.nominal_point())
    assert point == {"n": 4, "half": 1.5, "area": pytest.approx(np.pi)} and isinstance(point["n"], int)


@pytest.mark.parametrize(
    ("loads", "correlation", "std"),
    [
        ([sr.Normal(10, 1, name="Q")] * 2, None, 1.4),
        ([sr.Normal(10, 1)] * 2, {("Q1", "Q2"): 1}, 1.4),
        ([sr.Normal(10, 1)] * 2, {("Q1", "Q2"): -1}, 0.2),
        ([sr.Normal(10, 1)] * 2, None, 1.0),
    ],
)
def test_one_load_in_two_places(loads, correlation, std):
    inputs = {"R": sr.Normal(20, 1.5), "Q1": loads[0], "Q2": loads[1]}
    found = pf_of(inputs, "R - 0.6 * Q1 - 0.8 * Q2", correlation=correlation)
    assert found == near(ndtr(-6 / np.hypot(1.5, std)))


TWO = {"a": sr.Normal(10, 1), "b": sr.Normal(10, 1)}


@pytest.mark.slow
def test_claytons_copula_stated_three_ways():
    assert pf_of(TWO, "a + b - 15.5", copula=sr.Copula("clayton", ["a", "b"], tau=0.5)) == near(1.121e-2)
    joint = chaospy.Clayton(chaospy.J(chaospy.Normal(10, 1), chaospy.Normal(10, 1)), theta=2)
    assert pf_of({("a", "b"): joint}, "a + b - 15.5") == near(1.121e-2)
    assert pf_of({"a": joint[0], "b": joint[1]}, "a + b - 15.5") == near(1.121e-2)


def test_scipys_joint_normal_as_an_array_and_by_names():
    joint = stats.multivariate_normal([10, 10], [[1, 1.2], [1.2, 4]])
    exact = ndtr(-8 / np.sqrt(7.4))
    assert pf_of({"x": joint}, "sum(x) - 12") == near(exact)
    assert pf_of({("a", "b"): joint}, "a + b - 12") == near(exact)


def frank(u, theta=5.736):
    return -np.log1p(np.expm1(-theta * u) ** 2 / np.expm1(-theta)) / theta


def student(u, df=4, rho=0.5**0.5):
    edge = stats.t.ppf(u, df)

    def given(p):
        t = stats.t.ppf(p, df)
        return stats.t.cdf((edge - rho * t) / np.sqrt((1 - rho**2) * (df + t**2) / (df + 1)), df + 1)

    return integrate.quad(given, 0, u, epsabs=0, epsrel=1e-6)[0]


def gaussian(u, rho=0.5**0.5):
    return integrate.quad(lambda p: ndtr((ndtri(u) - rho * ndtri(p)) / np.sqrt(1 - rho**2)), 0, u, epsabs=0)[
        0
    ]


# Each is C(u, u) at τ = 0.5.
DIAGONALS = {
    "gaussian": gaussian,
    "student": student,
    "clayton": lambda u: (2 * u**-2 - 1) ** -0.5,
    "gumbel": lambda u: u ** np.sqrt(2),
    "frank": frank,
}


@pytest.mark.parametrize("tail", ["lower", "upper", "rotated"])
@pytest.mark.parametrize("family", DIAGONALS)
def test_joint_tails_of_a_millionth(family, tail):
    def exact(u):
        is_asymmetric = tail == "upper" and family in ("clayton", "gumbel")
        return 2 * u - 1 + DIAGONALS[family](1 - u) if is_asymmetric else DIAGONALS[family](u)

    u = np.exp(optimize.brentq(lambda log_u: exact(np.exp(log_u)) - 1e-6, -15, -3))
    sign = 1 if tail == "lower" else -1
    both = sr.Parallel(*(f"{sign} * {name} - {ndtri(u)}" for name in "ab"))
    copula = sr.Copula(family, ["a", "b"], tau=0.5, rotation=180 if tail == "rotated" else 0)
    problem = sr.Problem(standard("a", "b"), "0 * a", both, copula=copula)
    assert sr.failure_probability(problem, surrogate=None, tol=0.03).pf == near(1e-6)


@pytest.mark.parametrize("family", DIAGONALS)
@pytest.mark.parametrize(("count", "rotation", "tau"), [(4, 0, 0.4), (2, 90, -0.4), (2, 270, -0.4)])
def test_copulas_keep_their_margins_and_their_tau(family, count, rotation, tau):
    copula = sr.Copula(family, ["x"], tau=0.4, rotation=rotation)
    x = sr.Problem({"x": sr.Gumbel(5, 1, size=count)}, never, copula=copula).sample()["x"]
    assert stats.kendalltau(x[:, 0], x[:, -1]).statistic == pytest.approx(tau, abs=0.015)
    assert max(stats.kstest(column, sr.Gumbel(5, 1).cdf).statistic for column in x.T) < 0.012


@pytest.mark.slow
def test_an_interval_tau_is_bounded_by_its_ends():
    def stated(tau):
        return sr.Problem(TWO, "24 - a - b", copula=sr.Copula("gumbel", ["a", "b"], tau=tau))

    bounds = sr.pbox_bounds(stated(sr.Interval(0, 0.5)))
    assert bounds.lower == near(ndtr(-4 / np.sqrt(2)))
    assert bounds.upper == near(sr.failure_probability(stated(0.5), surrogate=None, tol=0.02).pf)


MATRIX = 0.8 ** np.abs(np.subtract.outer(range(6), range(6)))
SIX = {name: sr.Normal(1, 0.1) for name in "abcdef"}


@pytest.mark.parametrize(
    ("inputs", "correlation", "variance"),
    [
        (SIX, {tuple(SIX): 0.6}, 6 + 30 * 0.6),
        (SIX, {tuple(SIX): MATRIX}, MATRIX.sum()),
        (SIX, MATRIX, MATRIX.sum()),
        ({"E": sr.Normal(1, 0.1, size=6)}, {"E": MATRIX.tolist()}, MATRIX.sum()),
        ({"E": sr.Normal(0.3, 0.1, size=20)}, {"E": 0.05}, 20 + 380 * 0.05),
        ({"E": sr.Normal(1, 0.1, size=6)}, {("E[0]", "E[5]"): 1}, 8),
    ],
)
def test_groups_and_matrices(inputs, correlation, variance):
    problem = sr.Problem(
        inputs, f"{'sum(E)' if 'E' in inputs else '+'.join(SIX)} - 5", correlation=correlation
    )
    found = sr.failure_probability(problem, surrogate=None, estimator="form")
    assert found.beta == pytest.approx(10 / np.sqrt(variance), rel=1e-3)


def test_a_group_of_lognormals_attains_pearsons_coefficient():
    x = sr.Problem({"E": sr.LogNormal(1, 0.5, size=5)}, never, correlation={"E": 0.6}).sample(2**16)["E"]
    assert np.corrcoef(x.T)[np.triu_indices(5, 1)] == pytest.approx(0.6, abs=0.005)


def test_importance_does_not_depend_on_the_order_of_correlated_inputs():
    inputs = {"C": sr.Normal(0, 1), "A": sr.Normal(5, 1), "B": sr.Normal(5, 1), "S": sr.Normal(4, 1)}
    problem = sr.Problem(inputs, "A + B - S", correlation={("A", "B"): 0.8, ("C", "A"): 0.5, ("C", "B"): 0.5})
    found = sr.failure_probability(problem, surrogate=None, estimator="form")
    assert found.importance["A"] == pytest.approx(found.importance["B"]) and found.importance["C"] < 1e-6
    assert sum(found.importance.values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("inputs", "keywords", "words"),
    [
        ({"a": sr.Normal(sr.Given("b"), 1), "b": sr.Normal(sr.Given("a"), 1)}, {}, "circle: . → . → ."),
        ({"a": sr.Normal(sr.Given("c"), 1)}, {}, "'a'.*uses 'c', which is no input"),
        ({"a": sr.Normal(0, 1), "b": sr.Normal(0, sr.Given("a"))}, {}, "'b'.*std must be above 0"),
        ({"a": sr.Normal(0, 1), "b": sr.Given("sqrt(a)")}, {}, "'b'.*no number for some values of a"),
        ({"a": sr.Normal(0, 1, name="Q"), "b": sr.Normal(0, 2, name="Q")}, {}, "two different.*'Q'"),
        (
            {"a": sr.Normal(0, 1), "b": sr.Normal(sr.Given("a"), 1)},
            {"correlation": {("a", "b"): 0.3}},
            "Given",
        ),
        (standard(*"abc"), {"correlation": {("a", "b"): 1, ("b", "c"): 1}}, "contradict"),
        (standard(*"abc"), {"correlation": {("a", "b", "c"): -0.6}}, "contradict"),
        (standard(*"abc"), {"correlation": {("a", "b", "c"): 0.2, ("b", "a"): 0.3}}, "given twice"),
        (standard(*"ab"), {"correlation": {("a", "b"): [[4, 1], [1, 4]]}}, "covariances"),
        (
            TWO,
            {"correlation": {("a", "b"): 0.3}, "copula": sr.Copula("frank", ["a", "b"], 0.3)},
            "'a' is already",
        ),
        (TWO, {"copula": sr.Copula("clayton", ["a", "b"], -0.3)}, "rotation=90"),
        (TWO, {"copula": sr.Copula("claytn", ["a", "b"], 0.3)}, "clayton"),
        (TWO, {"copula": sr.Copula("gumbel", ["a", "c"], 0.3)}, "no input 'c'"),
        ({"x": stats.dirichlet([1, 2, 3])}, {}, "'x'.*Copula"),
    ],
)
def test_cycles_and_contradictions_are_refused_by_name(inputs, keywords, words):
    with pytest.raises(sr.InputError, match=words):
        sr.Problem(inputs, never, **keywords)
