import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from sklearn.gaussian_process.kernels import RBF, Matern

import surrel as sr
from benchmarks.fields import bar
from surrel.inputs.fields import karhunen_loeve
from tests.cases import holds, never

LINE = (np.arange(64) + 0.5) / 64
KERNELS = {
    "exponential": Matern(0.4, nu=0.5),
    "gaussian": RBF(0.4 / np.sqrt(2)),
    "matern32": Matern(0.4, nu=1.5),
    "matern52": Matern(0.4, nu=2.5),
}


def linear_map(problem, theta=()):
    """From the scores to a normal field's values."""
    inputs = problem.map
    x = inputs.physical(np.vstack([np.zeros(inputs.z_size), np.eye(inputs.z_size)]), np.array(theta))
    values = inputs.keywords(x, ["a"])["a"]
    return values[1:] - values[0]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("axes", [1, 2, 3])
def test_the_covariance_is_scikit_learns(kernel, axes):
    points = np.random.default_rng(axes).random((80, axes))
    modes = linear_map(
        sr.Problem({"a": sr.RandomField(sr.Normal(5, 2), points, length=0.4, kernel=kernel)}, never)
    )
    miss = np.abs(modes.T @ modes / 4 - KERNELS[kernel](points))
    assert miss.mean() < 1e-3 and miss.max() < 0.04  # the modes that are left out tell close neighbours apart


@pytest.mark.slow
def test_many_points_are_reached_from_a_few_nodes(monkeypatch):
    monkeypatch.setattr(karhunen_loeve, "_MOST_NODES", 150)
    points = np.random.default_rng(0).random((600, 2))
    field = sr.RandomField(sr.Normal(0, 1), points, length=[0.6, 0.3], kernel="gaussian")
    modes, scaled = linear_map(sr.Problem({"a": field}, never)), points / [0.6, 0.3]
    assert modes.T @ modes == pytest.approx(np.exp(-(cdist(scaled, scaled) ** 2)), abs=0.012)


@pytest.mark.parametrize("length", [0.05, 0.13, 0.4])
def test_an_uncertain_length_gives_each_of_its_covariances(length):
    problem = sr.Problem({"a": sr.RandomField(sr.Normal(0, 1), LINE, length=sr.Interval(0.05, 0.4))}, never)
    modes = linear_map(problem, [length])
    assert modes.T @ modes == pytest.approx(np.exp(-np.abs(LINE - LINE[:, None]) / length), abs=0.01)


@pytest.mark.parametrize("margin", [sr.LogNormal(1, 0.5), sr.Weibull(3, 1), stats.beta(2, 5)])
def test_every_point_has_the_margin_even_if_few_modes_are_kept(margin):
    problem = sr.Problem({"a": sr.RandomField(margin, LINE, length=0.1, terms=5)}, never)
    assert max(stats.kstest(column, margin.cdf).statistic for column in problem.sample()["a"].T) < 0.015


def test_truncation_is_not_silent():
    def weakest(**terms):
        field = sr.RandomField(sr.Normal(0, 1), LINE, length=0.05, **terms)
        return sr.failure_probability(sr.Problem({"a": field}, "3.5 + min(a)"), surrogate=None, tol=0.2)

    full, truncated = weakest(), weakest(terms=4)
    assert full.converged and not full.warnings
    assert truncated.pf < full.pf / 2 and not truncated.converged and "too smooth" in truncated.warnings[0]


@pytest.mark.slow
def test_bounds_over_the_length_and_the_mean_share_one_surrogate_and_the_store(tmp_path):
    def problem(mean):
        field = sr.RandomField(sr.Normal(mean, 1), LINE, length=sr.Interval(0.3, 1), kernel="gaussian")
        return sr.Problem({"a": field}, sr.Model(lambda a: a.mean(), store=tmp_path))

    def exact(mean, length):
        return ndtr(-mean / np.sqrt(np.exp(-(((LINE - LINE[:, None]) / length) ** 2)).mean()))

    bounds = sr.pbox_bounds(problem(sr.Interval(2.5, 3)))
    assert bounds.converged and bounds.calls <= 40
    assert [bounds.lower, bounds.upper] == pytest.approx([exact(3, 0.3), exact(2.5, 1)], rel=0.05)
    assert sr.pbox_bounds(problem(sr.Interval(2.5, 3))).calls == 0


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_a_bar_of_1024_cells(seed):
    result = sr.failure_probability(bar(0.01), seed=seed)
    assert result.converged and result.calls <= 400
    assert result.pf == pytest.approx(1.84e-4, rel=0.1) and holds(result.interval, 1.84e-4)


@pytest.mark.slow
def test_a_response_that_feels_the_shortest_modes_as_much_as_the_longest():
    weights = np.random.default_rng(0).normal(size=len(LINE)) * (-1) ** np.arange(len(LINE))
    std = np.sqrt(weights @ np.exp(-np.abs(LINE - LINE[:, None]) / 0.02) @ weights)
    field = sr.RandomField(sr.Normal(0, 1), LINE, length=0.02)
    result = sr.failure_probability(sr.Problem({"a": field}, lambda a: 3 * std - a @ weights))
    assert result.converged and holds(result.interval, ndtr(-3))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"length": sr.Interval(0, 1)}, "length must be above 0"),
        ({"length": [1, 2]}, "one for each of the 1 axes"),
        ({"kernel": "gausian"}, "gaussian"),
        ({"points": np.zeros((3, 64))}, "1 to 3 finite coordinates"),
        ({"dist": sr.Discrete({1: 0.5, 2: 0.5})}, "continuous"),
    ],
)
def test_bad_fields_are_refused_by_name(keywords, words):
    stated = {"dist": sr.Normal(0, 1), "points": LINE, "length": 1, **keywords}
    with pytest.raises(sr.InputError, match=f"'a'.*{words}"):
        sr.Problem({"a": sr.RandomField(**stated)}, never)
