import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import surrel as sr
from tests.cases import interval, never, resistance_load

DATA = [41.0, 47.5, 44.2, 39.8, 45.1, 43.3]


def test_points_intervals_and_censored_values_match_quadrature():
    problem = sr.Problem({"R": sr.Normal(sr.Normal(50, 10), 4)}, never)
    drawn = sr.update(
        problem, {"R": [44, (38, 41), ">47", sr.Interval(40, 50), (None, 46)]}
    ).sample_parameters()["R.mean"]
    m = np.linspace(20, 70, 5001)
    cdf = lambda x: ndtr((x - m) / 4)  # noqa: E731
    weights = (
        stats.norm.pdf(m, 50, 10)
        * stats.norm.pdf(44, m, 4)
        * (cdf(41) - cdf(38))
        * (1 - cdf(47))
        * (cdf(50) - cdf(40))
        * cdf(46)
    )
    mean = np.average(m, weights=weights)
    assert (drawn.mean(), drawn.var()) == pytest.approx(
        (mean, np.average((m - mean) ** 2, weights=weights)), rel=5e-3
    )


def test_two_updates_equal_one():
    problem = sr.Problem({"R": sr.Normal(sr.Normal(50, 10), sr.LogNormal(4, 2))}, never)
    once, twice = (
        sr.update(problem, {"R": DATA}),
        sr.update(sr.update(problem, {"R": DATA[:2]}), {"R": DATA[2:]}),
    )
    np.testing.assert_allclose(once.sample_parameters()["R.std"], twice.sample_parameters()["R.std"])
    assert once.model is problem.model and once.diagnostics[0]["converged"] and not problem.diagnostics


def test_dependence_between_parameters_is_kept():
    problem = sr.Problem({"x": sr.Beta(sr.LogNormal(30, 10), sr.LogNormal(15, 5))}, never)
    drawn = sr.update(problem, {"x": stats.beta(32, 16).rvs(40, random_state=0)}).sample_parameters()
    assert np.corrcoef(drawn["x.alpha"], drawn["x.beta"])[0, 1] > 0.9


@pytest.mark.slow
def test_three_linked_parameters_are_sampled():
    spread = sr.LogNormal(3, 0.001, name="spread")
    problem = sr.Problem(
        {"a": sr.Normal(sr.Normal(40, 2), spread), "b": sr.Normal(sr.Normal(0, 1), spread)}, never
    )
    updated = sr.update(problem, {"a": DATA, "b": [1.0]})
    precision, drawn, (found,) = 1 / 4 + 6 / 9, updated.sample_parameters()["a.mean"], updated.diagnostics
    assert (drawn.mean(), drawn.std()) == pytest.approx(
        ((10 + sum(DATA) / 9) / precision, precision**-0.5), abs=0.05
    )
    assert found["method"] == "emcee" and found["converged"] and found["r_hat"] < 1.05


def test_a_vague_fit_predicts_like_students_t():
    fitted = sr.fit(DATA, sr.Normal(sr.Normal(43, 1000), stats.loguniform(0.01, 1000)))
    exact = stats.t.cdf((15 - np.mean(DATA)) / (np.std(DATA, ddof=1) * np.sqrt(7 / 6)), 5)
    assert sr.single_loop(sr.Problem({"R": fitted}, "R - 15"), surrogate=None).pf == pytest.approx(
        exact, rel=0.05
    )


def test_types_are_weighted_by_marginal_likelihood():
    mean = sr.Normal(44, 3)
    fitted = sr.fit(DATA, sr.Candidates([(sr.Normal(mean, 3), 0.3), (sr.Gumbel(mean, 3), 0.7)]))
    evidence = np.array(
        [
            integrate.quad(
                lambda m, kind=kind: stats.norm.pdf(m, 44, 3) * 1e6 * kind(m, 3).pdf(DATA).prod(), 30, 60
            )[0]
            for kind in (sr.Normal, sr.Gumbel)
        ]
    )
    assert list(fitted.bayes_factors.values()) == pytest.approx(evidence / evidence.max(), rel=1e-3)
    assert fitted.weights["normal"] == pytest.approx(0.3 * evidence[0] / (evidence @ [0.3, 0.7]), rel=1e-3)
    drawn = sr.Problem({"R": fitted}, never).sample_parameters()["R.type"]
    assert drawn.mean() == pytest.approx(fitted.weights["gumbel"], abs=0.002)


def test_plenty_of_data_picks_the_family():
    assert (
        sr.fit(stats.gumbel_r(20, 3).rvs(150, random_state=1), ["normal", "gumbel"]).weights["gumbel"] > 0.99
    )


def test_the_nonparametric_density_follows_points_and_intervals():
    sample = stats.beta(2, 5).rvs(400, random_state=0)
    density = sr.nonparametric([*sample[:200], *((max(x - 0.03, 0), x + 0.03) for x in sample[200:])])
    x = np.linspace(0.05, 0.7, 14)
    np.testing.assert_allclose(density.cdf(x), stats.beta(2, 5).cdf(x), atol=0.06)
    inputs = {"a": sr.Normal(density, 1), "b": sr.Normal(0, 1)}
    assert len(sr.Problem(inputs, never, correlation={("a", "b"): density}).parameters) == 2


def test_the_bootstrap_gives_the_standard_error():
    sample = stats.norm(50, 5).rvs(40, random_state=0)
    drawn = sr.Problem({"R": sr.bootstrap(sample)}, never).sample_parameters()
    assert drawn["R.mean"].std() == pytest.approx(sample.std() / np.sqrt(40), rel=0.05)


def test_coupons_give_the_tabulated_basis_factors():
    coupons = sr.Coupons(mean=100, std=1, n=10)
    assert (100 - coupons.a_basis, 100 - coupons.b_basis) == pytest.approx((3.981, 2.355), abs=1e-3)
    drawn = sr.Problem({"R": coupons.distribution}, never).sample_parameters()
    assert (drawn["R.mean"].var(), np.mean(drawn["R.std"] ** 2)) == pytest.approx((0.1, 1), rel=0.01)


def test_a_conflict_between_prior_and_data_is_noted():
    updated = sr.update(sr.Problem({"R": sr.Normal(sr.Normal(60, 1), 1)}, "R - 40"), {"R": DATA})
    assert "conflict" in " ".join(sr.single_loop(updated).warnings)


@pytest.mark.parametrize(
    ("problem", "data", "words"),
    [
        (resistance_load(interval), {"R": DATA}, "is a set"),
        (resistance_load(), {"R": DATA}, "taken as known"),
        (resistance_load(), {"r": DATA}, "Did you mean 'R'"),
        (sr.Problem({"R": sr.LogNormal(sr.LogNormal(5, 1), 1)}, never), {"R": [-1.0]}, "impossible"),
        (sr.Problem({"R": sr.Normal(sr.Normal(5, 1), 1)}, never), {"R": [4, np.nan]}, "'R'.*nan"),
        (sr.Problem({"R": sr.Normal(sr.Normal(5, 1), 1)}, never), {"R": [(5, 4)]}, "no observation"),
    ],
)
def test_data_that_cannot_be_used(problem, data, words):
    with pytest.raises(sr.InputError, match=words):
        sr.update(problem, data)


@pytest.mark.slow
def test_the_tails_of_a_sampled_posterior_are_exact():
    mean, spread = sr.Normal(44, 10, name="mean"), sr.LogNormal(3, 1.5)
    problem = sr.Problem({"a": sr.Normal(mean, spread), "b": sr.Normal(mean, spread)}, "a - 15")
    result = sr.single_loop(sr.update(problem, {"a": DATA[:4], "b": DATA[4:]}), surrogate=None, tol=0.15)
    m, s = np.linspace(10, 80, 701)[:, None], np.linspace(0.2, 40, 800)
    a, b = (
        spread.pdf(s) * np.prod([stats.norm.pdf(x, m, s) for x in part], axis=0)
        for part in (DATA[:4], DATA[4:])
    )
    weights = mean.pdf(m) * a * b.sum(axis=1, keepdims=True)
    assert result.pf == pytest.approx(np.average(ndtr((15 - m) / s), weights=weights), rel=0.1)
