import json
import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import optimize, stats
from scipy.special import ndtr, ndtri, roots_hermitenorm
from sklearn.linear_model import BayesianRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import surrel as sr
from surrel.results.base import Result

NODES, WEIGHTS = roots_hermitenorm(101)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
LOAD = stats.lognorm(np.sqrt(np.log1p(0.2**2)), scale=10 / np.sqrt(1 + 0.2**2))


def demand(S):
    """It grows faster than the load, as with second-order effects."""
    return 4 * S + 0.8 * S**2


def problem(mean):
    inputs = {"R": sr.Normal(mean, 20), "S": sr.LogNormal(10, cov=0.2)}
    return sr.Problem(inputs, sr.Model(lambda R, S: R - demand(S), vectorized=True))


def pf(mean, std=20.0):
    """By quadrature over the load."""
    return WEIGHTS @ ndtr((demand(LOAD.median() * np.exp(LOAD.args[0] * NODES)) - mean) / std)


def form_pf(mean):
    """By a search along the limit state, where R's score follows from the load's."""
    beta = optimize.minimize_scalar(
        lambda z: np.hypot(z, (demand(LOAD.ppf(ndtr(z))) - mean) / 20), (0, 3)
    ).fun
    return ndtr(-beta)


def pinching_share():
    """With the mean fixed, the std of R alone is left, in [15, 25]."""
    return 1 - np.log(pf(230, 25) / pf(230, 15)) / np.log(pf(220, 25) / pf(240, 15))


INTERVAL, FUZZY, PRIOR = sr.Interval(220, 240), sr.Fuzzy(220, 230, 240), sr.Normal(230, 15)
EVIDENCE = sr.Evidence([(220, 230, 0.5), (230, 240, 0.5)])
METHODS = {
    "failure_probability": (problem(220), {}, lambda r: r.pf, pf(220)),
    "pbox_bounds": (problem(INTERVAL), {}, lambda r: r.upper, pf(220)),
    "fuzzy_probability": (problem(FUZZY), {"levels": 2}, lambda r: r.lower[0], pf(240)),
    "augmented_form": (problem(sr.Fuzzy(229, 230, 231)), {}, lambda r: r.upper[-1], form_pf(230)),
    "hierarchical": (
        problem(PRIOR),
        {"quantiles": [0.1]},
        lambda r: r.quantile(0.1),
        pf(230 + 15 * ndtri(0.9)),
    ),
    "single_loop": (problem(PRIOR), {}, lambda r: r.pf, pf(230, 25)),
    "evidence_bounds": (problem(EVIDENCE), {}, lambda r: r.upper, (pf(220) + pf(230)) / 2),
    "mpdem": (problem(INTERVAL), {}, lambda r: r.cdf_bounds(70)[1], pf(220 - 70)),
    "sensitivity": (
        problem(INTERVAL).with_parameters({"R.std": sr.Interval(15, 25)}),
        {},
        lambda r: r.pinching["R.mean"]["share"],
        pinching_share(),
    ),
    "analyze": (problem(INTERVAL), {"sensitivity": False}, lambda r: r["bounds"].lower, pf(240)),
}
SURROGATES = {
    "gp": "gp",
    "pce": "pce",
    "pck": "pck",
    "foreign": make_pipeline(PolynomialFeatures(2), BayesianRidge()),
    "none": None,
}


def test_a_plane_would_not_pass():
    slope = 4 + 1.6 * 10
    plane = sr.Problem(problem(220).inputs, f"R - {demand(10)} - {slope} * (S - 10)")
    assert sr.failure_probability(plane, surrogate=None).pf < 0.7 * pf(220)


MARKED_METHODS = [pytest.param(name, marks=pytest.mark.slow if name == "mpdem" else ()) for name in METHODS]


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", SURROGATES)
@pytest.mark.parametrize("method", MARKED_METHODS)
def test_every_method_with_every_surrogate(method, surrogate):
    stated, options, read, expected = METHODS[method]
    without_runs = stated.with_model(sr.Model(stated.model.f, vectorized=True))
    result = getattr(sr, method)(without_runs, surrogate=SURROGATES[surrogate], **options)
    assert read(result) == pytest.approx(expected, rel=0.05)
    assert result.converged == ((method, surrogate) != ("mpdem", "none"))  # 800 points do not resolve pf
    assert surrogate == "none" or 5 < result.calls <= 40

    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    for copy in (Result.from_dict(stored), pickle.loads(pickle.dumps(result))):
        assert copy.to_dict() == stored and str(copy) == str(result) and np.isclose(read(copy), read(result))
    assert "<table>" in result._repr_html_()
    if surrogate == "gp":
        assert all(result.plot(kind).axes[0].has_data() for kind in ("result", "convergence", "surrogate"))
        pyplot.close("all")


POINTS = np.linspace(0, 1, 9)
FIELD_VARIANCE = 10**2 * np.exp(-(((POINTS - POINTS[:, None]) / 2) ** 2)).mean()


def with_every_kind(stated):
    """The same, less a load that follows from S and a discrete one, plus the mean of a field."""
    inputs = {
        "D": sr.Normal(sr.Given("S - 10"), 5),
        "n": sr.Discrete({0: 0.7, 1: 0.3}),
        "a": sr.RandomField(sr.Normal(10, 10), POINTS, length=2, kernel="gaussian"),
    }
    model = sr.Model(lambda R, S, D, n, a: R - demand(S) - D - 15 * n + a.mean(axis=-1), vectorized=True)
    return sr.Problem(stated.inputs | inputs, model).with_parameters(stated._overrides)


def every_kind_pf(mean, std=20.0, by_form=False):
    spread = np.sqrt(std**2 + 5**2 + FIELD_VARIANCE)

    def margin(z, n):
        S = LOAD.median() * np.exp(LOAD.args[0] * z)
        return (mean + 10 - demand(S) - (S - 10) - 15 * n) / spread

    def given(n):
        if by_form:
            return ndtr(-optimize.minimize_scalar(lambda z: np.hypot(z, margin(z, n)), (0, 3)).fun)
        return WEIGHTS @ ndtr(-margin(NODES, n))

    return 0.7 * given(0) + 0.3 * given(1)


def every_kind_expected(method):
    pf = every_kind_pf
    return {
        "fuzzy_probability": pf(240),
        "augmented_form": pf(230, by_form=True),
        "hierarchical": pf(230 + 15 * ndtri(0.9)),
        "single_loop": pf(230, 25),
        "evidence_bounds": (pf(220) + pf(230)) / 2,
        "mpdem": pf(220 - 70),
        "sensitivity": 1 - np.log(pf(230, 25) / pf(230, 15)) / np.log(pf(220, 25) / pf(240, 15)),
        "analyze": pf(240),
    }.get(method, pf(220))


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", SURROGATES)
@pytest.mark.parametrize("method", MARKED_METHODS)
def test_every_method_with_a_dependent_a_discrete_and_a_field_input(method, surrogate):
    stated, options, read, _ = METHODS[method]
    if (method, surrogate) == ("sensitivity", "none"):  # a share comes from four bounds, each within tol
        options = {"tol": 0.025}
    result = getattr(sr, method)(with_every_kind(stated), surrogate=SURROGATES[surrogate], **options)
    assert read(result) == pytest.approx(every_kind_expected(method), rel=0.05)
    assert result.converged or (method, surrogate) == ("mpdem", "none")
    assert surrogate == "none" or result.calls <= 80
