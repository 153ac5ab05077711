"""Far more inputs than runs."""

import numpy as np
import pytest
from scipy import stats

import surrel as sr
from surrel.estimators.subspace import Subspace
from surrel.surrogates.additive import AdditiveModel, Messages
from tests.cases import InOrder, holds
from tests.marks import long, seeds

D = 300
ONE_GROUP = np.zeros(D, dtype=int)
OCTAVES = np.searchsorted([8, 16, 32, 64, 128, 256], np.arange(D), side="right")
RESPONSES = {
    "a few inputs": lambda z: z[:, 3] - 0.5 * z[:, 70] + 0.3 * z[:, 11] ** 2 + 0.2 * z[:, 3] * z[:, 70],
    "falling weights": lambda z: z @ (1 / np.arange(2, D + 2)),
    "all alike": lambda z: z @ np.cos(np.arange(D)),
    "no sum at all": lambda z: (z[:, ::2] * z[:, 1::2]).sum(axis=1),
}


def unexplained(index, y):
    return np.std(y - np.polyval(np.polyfit(index, y, 3), index)) / np.std(y)


def held_out_error_over_the_true_one(name, groups):
    ratios = []
    for seed in range(3):
        z, new = np.split(np.random.default_rng(seed).normal(size=(2150, D)), [150])
        y = RESPONSES[name](z)
        model = AdditiveModel.fitted(z, y, Messages.initial(groups), 40)
        ratios.append(unexplained(model.held_out, y) / unexplained(model.index(new), RESPONSES[name](new)))
    return np.mean(ratios)


@pytest.mark.parametrize("name", RESPONSES)
def test_the_held_out_index_is_as_good_as_that_of_new_points(name):
    assert held_out_error_over_the_true_one(name, ONE_GROUP) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", RESPONSES)
def test_the_variances_of_groups_flatter_the_held_out_index_by_less_than_a_fifth(name):
    assert 0.8 < held_out_error_over_the_true_one(name, OCTAVES) < 1.15


def error_of_the_index(response, groups, runs):
    errors = []
    for seed in range(3):
        z, new = np.split(np.random.default_rng(seed).normal(size=(1000, D)), [runs])
        model = AdditiveModel.fitted(z, response(z), Messages.initial(groups), 40)
        errors.append(unexplained(model.index(new), response(new)))
    return np.mean(errors)


def test_groups_find_weights_that_fall_from_fewer_runs():
    def response(z):
        return z @ np.exp(-np.arange(D) / 10)

    assert error_of_the_index(response, OCTAVES, 60) < error_of_the_index(response, ONE_GROUP, 60) / 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a few inputs", "all alike"])
def test_groups_cost_little_where_they_mean_nothing(name):
    grouped, plain = (error_of_the_index(RESPONSES[name], groups, 150) for groups in (OCTAVES, ONE_GROUP))
    assert grouped < 1.1 * plain


def test_a_small_group_leads_though_it_acts_through_products_alone():
    z = np.random.default_rng(0).normal(size=(150, D))
    start = Messages.initial(np.minimum(OCTAVES, 1))
    model = AdditiveModel.fitted(z, z[:, 1] * z[:, 2] + 3 * z[:, 200], start, 40)
    assert {1, 2, 200} <= set(model.leading_inputs(16))


def test_a_dense_plane_is_exact_once_the_runs_fix_it():
    z, new = np.split(np.random.default_rng(0).normal(size=(500, D)), [D + 50])
    model = AdditiveModel.fitted(z, RESPONSES["all alike"](z), Messages.initial(ONE_GROUP), 40)
    assert unexplained(model.index(new), RESPONSES["all alike"](new)) < 1e-3


def test_an_index_that_has_learnt_nothing_does_not_give_the_runs_away():
    rng = np.random.default_rng(0)
    z, y = rng.normal(size=(60, D)), rng.normal(size=60)
    model = AdditiveModel.fitted(
        z, y, Messages(ONE_GROUP, np.zeros((2, D)), np.full((2, 1), 1e-9), 1.0), steps=0
    )
    assert np.corrcoef(model.held_out, y)[0, 1] > -0.5


def test_lifted_points_are_standard_normal():
    rng = np.random.default_rng(0)
    subspace = Subspace.towards_failure(lambda u: 3 - u[:, 0] - 0.1 * u[:, 1] ** 2, 12, rng)
    u = subspace.lifted(rng.normal(size=(40_000, subspace.dimension)), rng)
    assert np.square(subspace.directions[:, :2]).sum() == pytest.approx(2)
    assert np.abs(np.cov(u.T) - np.eye(12)).max() < 0.03
    assert stats.kstest(np.square(u).sum(axis=1), stats.chi2(12).cdf).pvalue > 0.001


def ratio(x):
    return 2.5 - x[17] * x[120] / x[208]


def ratio_probability(log_shift=0.0):
    return stats.norm.sf((np.log(2.5) - log_shift) / (0.2 * 3**0.5))


def lognormal(size):
    return sr.LogNormal(np.exp(0.02), cov=np.sqrt(np.expm1(0.04)), size=size)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_three_of_a_thousand_inputs_are_found_and_a_restart_makes_no_run(seed):
    problem = sr.Problem({"x": lognormal(1000)}, ratio)
    result = sr.failure_probability(problem, seed=seed)
    assert result.converged and result.calls < 120 and holds(result.interval, ratio_probability())
    assert sr.failure_probability(problem, seed=seed).calls == 0


@pytest.mark.long
def test_bounds_with_workers():
    model = sr.Model(lambda x, k: 2.5 - k * (2.5 - ratio(x)), executor=InOrder(), workers=3)
    result = sr.pbox_bounds(sr.Problem({"x": lognormal(D), "k": sr.Interval(0.9, 1.1)}, model))
    assert result.converged and result.calls < 200
    assert (result.lower, result.upper) == pytest.approx(ratio_probability(np.log([0.9, 1.1])), rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [0, long(1, marks=[pytest.mark.xfail(reason="too high: see docs/limits.md")]), long(2)]
)
def test_what_too_few_runs_cannot_resolve_counts_towards_pf(seed):
    problem = sr.Problem({"x": sr.Normal(0, 1, size=D)}, lambda x: 2.5 - x.sum() / D**0.5)
    result = sr.failure_probability(problem, max_calls=120, seed=seed)
    assert not result.converged and holds(result.interval, stats.norm.sf(2.5))


@pytest.mark.slow
def test_a_response_that_never_varies():
    result = sr.failure_probability(sr.Problem({"x": sr.Normal(0, 1, size=201)}, lambda x: 1.0), max_calls=80)
    assert result.pf == 0 and any("No failure was found" in text for text in result.warnings)


@pytest.mark.parametrize("seed", seeds(4))
@pytest.mark.slow
def test_a_failure_region_that_lies_nearer_to_the_origin_than_most_points(seed):
    problem = sr.Problem({"x": sr.Normal(0, 1, size=100)}, lambda x: 0.1 * (x[1:] ** 2).sum() - 4.5 - x[0])
    result = sr.failure_probability(problem, seed=seed)
    assert result.converged and result.calls < 100 and result.pf == pytest.approx(3.769e-4, rel=0.06)


@pytest.mark.long
@pytest.mark.parametrize(
    "seed", [pytest.param(0, marks=pytest.mark.xfail(reason="19% low: see kinks in docs/limits.md")), 2]
)
def test_a_process_in_all_inputs_takes_over_where_two_dense_directions_matter(seed):
    first, second = np.linalg.qr(np.random.default_rng(0).normal(size=(52, 2)))[0].T
    problem = sr.Problem({"x": sr.Normal(0, 1, size=52)}, lambda x: 3 - max(x @ first, x @ second))
    result = sr.failure_probability(problem, tol=0.15, seed=seed)
    assert result.converged and holds(result.interval, 1 - stats.norm.cdf(3) ** 2)
    assert "index" not in result.surrogate["kernel"]


@pytest.mark.parametrize("runs", [1, 3, 10, 20])
def test_a_budget_far_below_the_design(runs):
    problem = sr.Problem({"x": sr.Normal(0, 1, size=64)}, lambda x: 24 - x.sum())
    result = sr.failure_probability(problem, max_calls=runs)
    assert not result.converged and holds(result.interval, stats.norm.sf(3))
