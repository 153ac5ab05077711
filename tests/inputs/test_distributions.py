import chaospy
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import surrel as sr
from surrel.inputs.distributions.foreign import as_distribution

LOG_STD = np.sqrt(np.log1p(0.09))
GUMBEL_SCALE = 3 * np.sqrt(6) / np.pi
WEIBULL = stats.weibull_min(2.5, scale=4)
PAIRS = [
    (sr.Normal(10, cov=0.3), stats.norm(10, 3)),
    (sr.LogNormal(10, 3), stats.lognorm(LOG_STD, scale=10 / np.sqrt(1.09))),
    (sr.Gumbel(10, 3), stats.gumbel_r(10 - np.euler_gamma * GUMBEL_SCALE, GUMBEL_SCALE)),
    (sr.Weibull(WEIBULL.mean(), WEIBULL.std()), WEIBULL),
    (sr.Gamma(10, 5), stats.gamma(4, scale=2.5)),
    (sr.Exponential(2), stats.expon(scale=2)),
    (sr.Uniform(0, 3), stats.uniform(0, 3)),
    (sr.Triangular(0, 1, 4), stats.triang(0.25, 0, 4)),
    (sr.Beta(32, 16, 0, 45), stats.beta(32, 16, 0, 45)),
    (sr.Beta(0.4, 2), stats.beta(0.4, 2)),
    (sr.Truncated(sr.Normal(1, 2), lower=-1, upper=4), stats.truncnorm(-1, 1.5, 1, 2)),
    (sr.Tabulated([0, 1, 4], [0, 7, 0]), stats.triang(0.25, 0, 4)),
]


@pytest.mark.parametrize("count", [33, 2001])
@pytest.mark.parametrize(("ours", "theirs"), PAIRS, ids=lambda value: repr(value)[:12])
def test_quantiles_match_scipy_in_both_tails(ours, theirs, count):
    z = np.linspace(-8, 8, count)
    expected = np.where(z < 0, theirs.ppf(ndtr(z)), theirs.isf(ndtr(-z)))
    np.testing.assert_allclose(ours.at_score(z), expected, rtol=1e-7, atol=1e-14)


@pytest.mark.parametrize(("ours", "theirs"), PAIRS, ids=lambda value: repr(value)[:12])
def test_cdf_and_pdf_match_scipy(ours, theirs):
    x = np.r_[-5.5, theirs.ppf([0.001, 0.2, 0.7, 0.999]), 50.5]
    np.testing.assert_allclose(ours.cdf(x), theirs.cdf(x), rtol=1e-7, atol=1e-200)
    np.testing.assert_allclose(ours.pdf(x), theirs.pdf(x), rtol=1e-7, atol=1e-200)


@pytest.mark.parametrize("cov", [0.005, 0.1, 1.0, 3.0])
def test_weibull_has_the_moments_asked_for(cov):
    dist = sr.Weibull(7, cov=cov)
    mean, square = (
        integrate.quad(lambda z, k=k: dist.at_score(z) ** k * stats.norm.pdf(z), -12, 12)[0] for k in (1, 2)
    )
    assert (mean, np.sqrt(square - mean**2)) == pytest.approx((7, 7 * cov), rel=1e-4)


def test_truncation_far_in_a_tail():
    z = np.array([-3.0, 0.0, 8.0])
    expected = stats.norm.isf(ndtr(-9.0) * ndtr(-z))
    np.testing.assert_allclose(sr.Truncated(sr.Normal(0, 1), lower=9).at_score(z), expected, rtol=1e-9)


@pytest.mark.parametrize("foreign", [stats.lognorm(0.5), chaospy.LogNormal(0, 0.5)])
def test_foreign_distributions_reach_eight_sigma(foreign):
    z = np.linspace(-8, 8, 17)
    np.testing.assert_allclose(as_distribution(foreign).at_score(z), np.exp(0.5 * z), rtol=1e-4)
