import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from tests.cases import MEASURED, coupon, holds, interval, never, prior, resistance_load, standard


def cantilever(**keywords):
    m1, s1, m3, s3 = sr.Normal(38, 4), sr.LogNormal(3.8, 0.35), sr.Normal(1300, 50), sr.LogNormal(100, 30)
    inputs = {
        "X1": sr.Candidates([(sr.Normal(m1, s1), 0.4), (sr.LogNormal(m1, s1), 0.6)]),
        "X2": sr.Normal(sr.Normal(54, 4.5), sr.LogNormal(2.7, 1)),
        "X3": sr.Candidates([(sr.Normal(m3, s3), 0.1), (sr.Gumbel(m3, s3), 0.9)]),
    }
    return sr.Problem(inputs, "X1 * X2 - X3", model_error=sr.Normal(0, 50), **keywords)


@pytest.mark.slow
def test_resistance_load_before_and_after_updating():
    problem = resistance_load(prior)
    before = sr.hierarchical(problem)
    assert (before.mean, before.cov) == pytest.approx((2.201e-2, 2.178), rel=0.05)
    assert before.quantile([0.025, 0.125, 0.875, 0.975]) == pytest.approx(
        [2.18e-8, 1.525e-5, 5.202e-2, 0.1623], rel=0.1
    )
    after = sr.hierarchical(sr.update(problem, MEASURED))
    assert (after.mean, after.cov, *after.credible_interval(0.95)) == pytest.approx(
        (7.96e-2, 0.827, 6.47e-3, 0.253), rel=0.05
    )
    assert before.converged and after.converged and after.calls < before.calls


@pytest.mark.slow
def test_coupon():
    result = sr.hierarchical(coupon(sr.Uniform(200, 250)))
    assert (result.mean, result.quantile(0.9), result.cdf(0.2266)) == pytest.approx(
        (0.07897, 0.2266, 0.9), rel=0.02
    )
    assert result.samples.mean() == pytest.approx(result.mean, rel=0.01)


@pytest.mark.slow
def test_sampling_noise_does_not_pass_for_spread():
    exact = ndtr((190 - stats.norm(240, 0.05).ppf(np.linspace(0.0005, 0.9995, 1000))) / 20)
    assert sr.hierarchical(coupon(sr.Normal(240, 0.05))).cov == pytest.approx(
        exact.std() / exact.mean(), rel=0.25
    )


@pytest.mark.slow
def test_a_support_that_moves_past_the_failure_region():
    result = sr.hierarchical(
        sr.Problem({"R": sr.Uniform(0, 1), "S": sr.Epistemic(sr.Uniform(-0.5, 1))}, "R - S")
    )
    assert (result.mean, result.quantile(0.2), result.quantile(0.8)) == pytest.approx(
        (1 / 3, 0, 0.7), abs=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_single_loop_is_the_mean_of_the_hierarchy(seed):
    a, b, weight = np.random.default_rng(seed).uniform(0.2, 0.8, 3)
    inputs = {
        "R": sr.Candidates(
            [(sr.Normal(sr.Normal(6, a), 1), weight), (sr.Weibull(6, sr.Uniform(0.8, 1.2)), 1 - weight)]
        ),
        "S": sr.Epistemic(sr.Normal(3, b)),
    }
    problem = sr.Problem(inputs, "R - S")
    single, mean = (
        sr.single_loop(problem, seed=seed),
        sr.hierarchical(problem, quantiles=[], seed=seed).quantities[0],
    )
    assert single.interval[0] <= mean["interval"][1] and mean["interval"][0] <= single.interval[1]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["auto", "mc"])
def test_cantilever_by_sampling(estimator):
    result = sr.single_loop(cantilever(), estimator=estimator)
    assert result.pf == pytest.approx(1.950e-2, rel=0.05) and result.calls <= 40


@pytest.mark.parametrize("surrogate", ["gp", None])
def test_cantilever_by_form(surrogate):
    result = sr.single_loop(cantilever(), estimator="form", surrogate=surrogate)
    assert [case["pf"] for case in result.cases] == pytest.approx(
        [1.433e-2, 1.488e-2, 1.603e-2, 1.663e-2], rel=0.01
    )
    assert result.pf == pytest.approx(1.472e-2, rel=0.01)


def test_pruning_reports_the_mass_left_out():
    result = sr.single_loop(cantilever(), estimator="form", prune=0.12)
    assert len(result.cases) == 2 and result.mass_left_out == pytest.approx(0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("meaning", "expected"), [("conditional", 2.529e-2), ("unconditional", 3.694e-2)])
def test_both_meanings_of_correlation(meaning, expected):
    problem = cantilever(correlation={("X1", "X2"): sr.Uniform(0.3, 0.7)})
    assert sr.single_loop(problem, correlation=meaning).pf == pytest.approx(expected, rel=0.05)


def test_form_weights_a_grid_of_correlations():
    problem = sr.Problem(standard("a", "b"), "5 - a - b", correlation={("a", "b"): sr.Uniform(0.1, 0.9)})
    exact = ndtr(-5 / np.sqrt(2 + 2 * np.linspace(0.1004, 0.8996, 1000))).mean()
    assert sr.single_loop(problem, estimator="form", surrogate=None).pf == pytest.approx(exact, rel=0.005)


def test_impossible_drawn_matrices_are_counted():
    pairs = {pair: sr.Uniform(-0.8, 0.2) for pair in (("a", "b"), ("a", "c"), ("b", "c"))}
    problem = sr.Problem(standard("a", "b", "c"), "2 - a", correlation=pairs)
    results = [sr.single_loop(problem, seed=seed) for seed in range(4)]
    assert sum(holds(result.interval, ndtr(-2)) for result in results) >= 3
    assert all("not positive definite" in result.warnings[0] for result in results)


@pytest.mark.parametrize(
    ("method", "kind", "remedy"),
    [
        (sr.failure_probability, interval, "pbox_bounds"),
        (sr.failure_probability, prior, "hierarchical"),
        (sr.hierarchical, interval, "pbox_bounds"),
        (sr.single_loop, sr.Fuzzy, "fuzzy_probability"),
    ],
)
def test_methods_refuse_what_they_cannot_treat(method, kind, remedy):
    with pytest.raises(sr.InputError, match=f"R.mean.*{remedy}"):
        method(resistance_load(kind, never))


@pytest.mark.parametrize(("margin", "prune"), [(-2, 0), (3, 0), (5, 0.02), (7, 0)])
@pytest.mark.parametrize(
    "rho", [sr.Uniform(-0.95, 0.95), sr.Normal(0.3, 0.17), sr.Beta(8, 1.5, -0.9, 0.99)], ids=repr
)
def test_the_error_of_the_grid_of_correlations_is_in_the_interval(rho, margin, prune):
    inputs = {
        "R": sr.Candidates([(sr.Normal(margin, 1), 0.9), (sr.Normal(margin, 1), 0.1)]),
        "S": sr.Normal(0, 1),
    }
    problem = sr.Problem(inputs, "R - S", correlation={("R", "S"): rho})
    levels = (np.arange(100_000) + 0.5) / 100_000
    exact = stats.norm.cdf(-margin / np.sqrt(2 - 2 * np.minimum(rho.ppf(levels), 0.9999))).mean()
    result = sr.single_loop(problem, estimator="form", surrogate=None, prune=prune)
    assert result.interval[0] * 0.999 <= exact <= result.interval[1] * 1.001
    assert result.interval[1] - result.interval[0] < 2 * abs(result.pf - exact) + (0.01 + 2 * prune) * exact
    assert result.converged or any("Raise grid" in text for text in result.warnings)
