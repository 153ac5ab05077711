"""Inputs as the codes state them: extreme values, shifts, fractiles and reference periods."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import surrel as sr

TAILS = np.array([1e-9, 1e-3, 0.5, 0.999, 1 - 1e-9])


@pytest.mark.parametrize("shape", [-0.3, -1e-6, 0, 0.15, 0.8])
def test_gev_is_scipys_with_the_other_sign(shape):
    ours, theirs = sr.GEV(location=20, scale=3, shape=shape), stats.genextreme(-shape, 20, 3)
    x = theirs.ppf(TAILS)
    assert ours.ppf(TAILS) == pytest.approx(x, rel=1e-6) and ours.cdf(x) == pytest.approx(TAILS, rel=1e-5)
    assert ours.pdf(x) == pytest.approx(theirs.pdf(x), rel=1e-5)


@pytest.mark.parametrize(
    "dist",
    [
        *(sr.GEV(20, 4, shape) for shape in (-0.3, 0, 5e-5, 0.2)),
        sr.Frechet(20, 4),
        *(family(20, cov=0.2, shift=8) for family in (sr.LogNormal, sr.Weibull, sr.Gamma, sr.Frechet)),
    ],
    ids=repr,
)
def test_the_moments_are_those_of_the_variable_itself(dist):
    z = np.linspace(-9, 12, 20001)
    x, weights = dist.at_score(z), stats.norm.pdf(z)
    mean = np.average(x, weights=weights)
    assert (mean, np.sqrt(np.average((x - mean) ** 2, weights=weights))) == pytest.approx((20, 4), rel=1e-3)
    assert x.min() >= dist.slots.get("shift", -np.inf)
    assert dist.pdf(21) == pytest.approx((dist.cdf(21.001) - dist.cdf(20.999)) / 0.002, rel=1e-5)


@pytest.mark.parametrize("family", [sr.Normal, sr.LogNormal, sr.Gumbel, sr.Weibull, sr.Gamma, sr.Frechet])
@pytest.mark.parametrize("p", [0.05, 0.98])
def test_a_fractile_and_a_cov(family, p):
    dist = family.from_fractile(p, 355, cov=0.12)
    assert dist.cdf(355) == pytest.approx(p) and dist.slots["cov"] == 0.12


def test_a_fractile_stays_put_while_its_cov_is_an_interval():
    strength = sr.LogNormal.from_fractile(0.05, 355, cov=sr.Interval(0.05, 0.1))
    bounds = sr.pbox_bounds(sr.Problem({"R": strength}, "R - 320"))
    sigma = np.sqrt(np.log1p(np.square([0.05, 0.1])))
    assert [bounds.lower, bounds.upper] == pytest.approx(ndtr(np.log(320 / 355) / sigma - 1.6449), rel=0.05)


def test_a_gev_whose_shape_is_an_interval():
    load = sr.GEV(location=20, scale=3, shape=sr.Interval(-0.05, 0.1))
    bounds = sr.pbox_bounds(sr.Problem({"v": load}, "45 - v"))
    assert [bounds.lower, bounds.upper] == pytest.approx(
        stats.genextreme(np.array([0.05, -0.1]), 20, 3).sf(45), rel=0.05
    )


def test_the_maximum_over_a_reference_period():
    shifted = sr.Gumbel(20 + 4 * np.sqrt(6) / np.pi * np.log(50), 4)
    assert sr.Maximum(sr.Gumbel(20, 4), 50).ppf(TAILS) == pytest.approx(shifted.ppf(TAILS))
    bounds = sr.pbox_bounds(sr.Problem({"S": sr.Maximum(sr.Normal(0, 1), sr.Interval(0.5, 50))}, "4 - S"))
    assert [bounds.lower, bounds.upper] == pytest.approx(1 - ndtr(4) ** np.array([0.5, 50]), rel=0.05)


@pytest.mark.parametrize(
    ("family", "truth"), [("gev", stats.genextreme(-0.15, 20, 3)), ("frechet", stats.invweibull(6, scale=20))]
)
@pytest.mark.slow
def test_fit_knows_the_extreme_value_families(family, truth):
    data = truth.ppf((np.arange(150) + 0.5) / 150)
    drawn = sr.Problem({"v": sr.fit(data, families=[family])}, "99 - v").sample(2**14)["v"]
    assert np.quantile(drawn, [0.5, 0.98]) == pytest.approx(truth.ppf([0.5, 0.98]), rel=0.04)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sr.GEV(20, 4), "give the shape"),
        (lambda: sr.GEV(20, 4, sr.Interval(0, 0.6)), "no std"),
        (lambda: sr.LogNormal(10, 1, shift=sr.Interval(5, 11)), "below the mean"),
        (lambda: sr.LogNormal.from_fractile(5, 355, cov=0.1), "between 0 and 1"),
        (lambda: sr.Normal.from_fractile(0.05, 355, cov=0.7), "below 0 whatever"),
        (lambda: sr.Maximum(sr.Normal(0, 1), 0), "n must be above 0"),
    ],
)
def test_impossible_statements_are_refused(make, words):
    with pytest.raises(sr.InputError, match=words):
        sr.Problem({"x": make()}, "x")
