import chaospy
import numpy as np
import pytest
from scipy.special import roots_hermitenorm

import surrel as sr
from surrel.arrays import sobol
from surrel.surrogates.polynomials import Basis, recurrence


@pytest.mark.parametrize(
    "dist",
    [
        sr.Normal(10, 0.1),
        sr.Uniform(2, 5),
        sr.Beta(3, 2, 1, 9),
        sr.Gamma(4, 1),
        sr.Exponential(2),
        sr.LogNormal(1, 0.2),
        sr.Gumbel(3, 1),
    ],
    ids=repr,
)
def test_the_basis_is_orthonormal(dist):
    nodes, weights = roots_hermitenorm(120)
    terms = Basis(recurrence(dist, 5)[None], np.arange(6)[:, None])(dist.at_score(nodes)[:, None])
    np.testing.assert_allclose(terms.T * weights / weights.sum() @ terms, np.eye(6), atol=1e-5)


def test_evaluation_matches_chaospy():
    x = np.linspace(-1, 3, 7)
    ours = Basis(recurrence(sr.Normal(1, 2), 4)[None], np.arange(5)[:, None])(x[:, None])
    np.testing.assert_allclose(
        ours.T, chaospy.generate_expansion(4, chaospy.Normal(1, 2), normed=True)(x), atol=1e-9
    )


@pytest.mark.parametrize("seed", range(3))
def test_ishigami_indices_from_100_runs(seed):
    x = np.pi * (2 * sobol(100, 3, np.random.default_rng(seed)) - 1)
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    chaos = sr.PolynomialChaos([sr.Uniform(-np.pi, np.pi)] * 3, n_bootstrap=0).fit(x, y)
    assert chaos.sobol_first_ == pytest.approx([0.3139, 0.4424, 0], abs=0.01)
    assert chaos.sobol_total_ == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.01)
    assert chaos.measure_[0].startswith("Uniform(lower=-3.14")


@pytest.mark.parametrize("seed", range(2))
def test_a_sparse_cubic_in_30_inputs_from_150_runs(seed):
    def cubic(x):
        return (
            1
            + 2 * x[:, 0]
            - x[:, 7] ** 2
            + 0.5 * x[:, 3] * x[:, 21]
            + x[:, 11] ** 3
            + 0.7 * x[:, 2] * x[:, 14] * x[:, 29]
        )

    x, at = np.random.default_rng(seed).normal(size=(2, 150, 30))
    chaos = sr.PolynomialChaos([sr.Normal(0, 1)] * 30, n_bootstrap=0).fit(x, cubic(x))
    np.testing.assert_allclose(chaos.predict(at), cubic(at), atol=1e-7)
    assert (np.abs(chaos.coefficients_) > 1e-8).sum() == 6  # the constant cancels, and x³ takes two terms


def test_a_narrow_input_at_degree_six_has_the_right_moments():
    x = np.random.default_rng(0).normal(10, 0.1, (40, 1))
    chaos = sr.PolynomialChaos([sr.Normal(10, 0.1)], degree=6).fit(x, (10 * (x[:, 0] - 10)) ** 6)
    assert (chaos.mean_, chaos.variance_) == pytest.approx((15, 10395 - 225), rel=1e-6)


def test_the_local_error_shows_where_a_kink_is():
    x = np.linspace(-1, 1, 60)[:, None]
    std = sr.PolynomialChaos().fit(x, np.abs(x[:, 0])).predict([[0.0], [0.7]], return_std=True)[1]
    assert std[0] > 1.5 * std[1] > 0
