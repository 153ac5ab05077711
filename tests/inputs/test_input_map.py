import numpy as np
import pytest
from scipy import stats

import surrel as sr
from surrel.arrays import sobol_normal
from tests.cases import never, standard


def sample(problem, theta=None):
    z = sobol_normal(2**16, problem.map.z_size, np.random.default_rng(0))
    return problem.map.physical(z, problem.map.parameters.nominal() if theta is None else np.array(theta))


@pytest.mark.parametrize("rho", [-0.5, 0.3, 0.8])
def test_nataf_gives_the_pearson_correlation(rho):
    inputs = {"a": sr.LogNormal(1, 0.6), "b": sr.Gumbel(5, 2), "c": sr.Uniform(0, 1)}
    found = np.corrcoef(sample(sr.Problem(inputs, never, correlation={("a", "b"): rho, ("c", "b"): 0.2})).T)
    assert (found[0, 1], found[1, 2]) == pytest.approx((rho, 0.2), abs=0.004)


def test_correlation_holds_given_each_theta():
    inputs = {"a": sr.LogNormal(1, sr.Interval(0.1, 0.8)), "b": sr.Normal(0, 1)}
    problem = sr.Problem(inputs, never, correlation={("a", "b"): sr.Interval(0.2, 0.7)})
    for theta in ([0.1, 0.7], [0.8, 0.7], [0.8, 0.2]):
        assert np.corrcoef(sample(problem, theta).T)[0, 1] == pytest.approx(theta[1], abs=0.004)


def test_parameters_are_separate_unless_named():
    mean, shared = sr.Interval(0, 1), sr.Interval(1, 2, name="spread")
    problem = sr.Problem(
        {"a": sr.Normal(mean, shared), "b": sr.Normal(mean, shared), "c": mean, "d": 3}, never
    )
    assert problem.parameters == ["a.mean", "spread", "b.mean", "c"]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (sr.Normal(1, sr.Interval(0, 1)), "std must be above 0"),
        (sr.Normal(1, sr.Fuzzy(-1, 1, 2)), "std must be above 0"),
        (sr.Normal(1, sr.Normal(1, 1)), "LogNormal or Truncated"),
        (sr.Normal(sr.Interval(2, 1), 1), "reversed"),
        (sr.Fuzzy(1, 3, 2), "reversed"),
        (sr.Evidence([(0, 1, 0.5), (1, 2, 0.4)]), "sum to 0.9"),
        (sr.Candidates([(sr.Normal(0, 1), 0.7), (sr.Gumbel(0, 1), 0.7)]), "sum to 1.4"),
        (sr.Normal(np.nan, 1), "nan"),
        (sr.Interval(0, np.nan), "finite"),
        (np.inf, "finite"),
        (sr.Normal(1), "std or cov"),
        (sr.Normal(1, 1, cov=1), "std or cov"),
        (sr.Normal(0, cov=0.1), "give std"),
        (sr.LogNormal(-1, 1), "mean must be above 0"),
        (sr.Uniform(sr.Interval(0, 2), 1), "lower must be below upper"),
        (sr.Triangular(0, 2, 1), "mode"),
        (sr.Truncated(sr.Uniform(0, 1), lower=2), "no probability"),
        (sr.Normal(0, 1, size=0), "size"),
        (sr.Normal(0, 1, size=10**9), "10000 inputs"),
        (sr.Discrete({1: 0.5, 2: 0.6}), "sum to 1"),
        (stats.norm(0, -1), "valid"),
        (sr.FreePBox(sr.Normal(0, 1), sr.Normal(1, 1)), "swap"),
        ("normal", "no number"),
    ],
)
def test_bad_inputs_are_refused_by_name(spec, words):
    with pytest.raises(sr.SurrelError, match=f"'strength'.*{words}"):
        sr.Problem({"strength": spec}, never)


def test_contradictory_correlations_name_a_pair_and_its_range():
    pairs = {("a", "b"): -0.6, ("a", "c"): -0.6, ("b", "c"): -0.6}
    with pytest.raises(sr.SurrelError, match=r"'b' and 'c' must lie between -0.28 and 1.00"):
        sr.Problem(standard("a", "b", "c"), never, correlation=pairs)


def test_unattainable_correlation_names_the_range():
    most = np.expm1(5) / np.sqrt(np.expm1(1) * np.expm1(25))
    with pytest.raises(sr.SurrelError, match=f"'a' and 'b'.* and {most:.3g}"):
        sr.Problem(
            {"a": sr.LogNormal(1, cov=np.sqrt(np.expm1(1))), "b": sr.LogNormal(1, cov=np.sqrt(np.expm1(25)))},
            never,
            correlation={("a", "b"): 0.5},
        )


class TestFreePBox:
    def test_functions_and_distributions_give_the_same_tails(self):
        z = np.array([-7.0, -1.0, 0.0, 6.0])
        by_function = sr.FreePBox(lambda x: stats.norm.cdf(x, 2, 1), lambda x: stats.norm.cdf(x, 0, 1))
        for box in (by_function, sr.FreePBox(sr.Normal(2, 1), stats.norm(0, 1).cdf)):
            np.testing.assert_allclose(box.slice(z), [z, z + 2], atol=1e-6)

    def test_the_band_from_data_is_kolmogorov_and_smirnovs(self):
        lower, upper = sr.FreePBox.from_data(np.arange(1.0, 21), 0, 30).cdf_bounds(10.5)
        assert (lower, upper) == pytest.approx((0.5 - 0.29408, 0.5 + 0.29408), abs=2e-3)

    def test_the_band_from_moments_is_cantellis(self):
        box = sr.FreePBox.from_moments(-100, 100, mean=0, variance=1)
        assert (box.cdf_bounds(2.0)[0], box.cdf_bounds(-3.0)[1]) == pytest.approx((0.8, 0.1), abs=1e-3)

    @pytest.mark.parametrize("seed", range(5))
    def test_the_band_from_moments_holds_every_such_distribution(self, seed):
        rng = np.random.default_rng(seed)
        atoms, masses = np.sort(rng.random(3)), rng.dirichlet(np.ones(3))
        mean, x = masses @ atoms, np.linspace(0.001, 0.999, 200)
        lower, upper = sr.FreePBox.from_moments(0, 1, mean, masses @ (atoms - mean) ** 2).cdf_bounds(x)
        cdf = (atoms <= x[:, None]) @ masses
        assert (lower <= cdf + 1e-3).all() and (cdf <= upper + 1e-3).all()
