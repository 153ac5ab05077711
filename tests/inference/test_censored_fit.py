import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr, ndtr

import surrel as sr
from benchmarks.censored_fits import lower_tail, study
from surrel.inputs.observations import observations, plotting_positions

RUN_OUTS = [24, 27, 29, *[">30"] * 17]


def stopped_at(limit, lives):
    return [life if life < limit else f">{limit}" for life in lives]


def test_run_outs_do_not_pull_the_tail_to_the_unsafe_side():
    mean, std = np.linspace(0, 400, 2001)[:, None], np.geomspace(0.5, 400, 500)
    likelihood = np.exp(
        sum(stats.norm.logpdf(x, mean, std) for x in (24, 27, 29)) + 17 * log_ndtr((mean - 30) / std)
    )
    flat = np.average(ndtr((15 - mean) / std), weights=likelihood)
    assert flat == pytest.approx(1.7e-2, rel=0.1)
    result = sr.single_loop(sr.Problem({"R": sr.fit(RUN_OUTS, "normal")}, "R - 15"))
    assert result.pf == pytest.approx(flat, rel=0.2) and result.converged


def test_values_censored_from_below_mirror_those_from_above():
    mirrored = sr.fit([-24, -27, -29, *["<-30"] * 17], "normal")
    assert 1 - lower_tail(mirrored, -15).mean() == pytest.approx(
        lower_tail(sr.fit(RUN_OUTS, "normal"), 15).mean(), rel=0.03
    )


@pytest.mark.long
def test_lives_that_are_nearly_all_censored_are_no_safer_than_the_truth():
    samples = [stats.expon(scale=100).rvs(100, random_state=seed) for seed in range(6)]
    fits = [sr.fit(stopped_at(6, lives), "weibull") for lives in samples]
    found = [lower_tail(fitted, 0.5).mean() for fitted in fits]
    assert 5e-3 < np.mean(found) < 1.5e-2
    result = sr.single_loop(sr.Problem({"life": fits[0]}, "life - 0.5"))
    assert result.pf == pytest.approx(found[0], rel=0.06)


@pytest.mark.parametrize("family", ["normal", "lognormal", "gumbel", "weibull", "gamma", "exponential"])
def test_units_change_nothing(family):
    lives = stats.weibull_min(2, scale=10).rvs(30, random_state=0)
    small, large = (
        lower_tail(sr.fit(stopped_at(8 * unit, unit * lives), family), unit) for unit in (1e-6, 1e9)
    )
    assert small.mean() == pytest.approx(large.mean(), rel=0.01)


def test_updating_a_fit_keeps_its_priors():
    lives = stopped_at(30, stats.expon(scale=100).rvs(40, random_state=1))
    first = sr.fit(lives[:25], "weibull")
    drawn = sr.update(sr.Problem({"x": first}, "x"), {"x": lives[25:]}).sample_parameters()
    at_once = sr.Problem({"x": sr.fit(lives, "weibull")}, "x").sample_parameters()
    assert np.median(drawn["x.std"]) == pytest.approx(np.median(at_once["x.std"]), rel=0.05)


@pytest.mark.slow
def test_the_interval_of_a_tail_probability_holds_under_censoring():
    assert np.mean([case["held"] for case in study(60, seed=1)]) >= 0.85


def test_data_that_are_all_censored_bring_a_warning():
    with pytest.warns(UserWarning, match="all censored, so the priors decide"):
        fitted = sr.fit([">30", ">32", ">35", ">31"], "lognormal")
    assert "data on R are all censored" in sr.Problem({"R": fitted}, "R - 20").notes[0]


@pytest.mark.parametrize("seed", range(2))
def test_a_family_that_does_not_fit_brings_a_warning(seed):
    rng = np.random.default_rng(seed)
    two_batches = np.r_[rng.normal(30, 1, 30), rng.normal(40, 1, 30)]
    for data, families in ((two_batches, ["normal", "weibull"]), (rng.lognormal(0, 1, 80), "normal")):
        with pytest.warns(UserWarning, match="do not follow the distribution"):
            fitted = sr.fit(data, families)
        assert "probability plot" in sr.Problem({"R": fitted}, "R - 20").notes[0]


def test_the_right_family_brings_none():
    with warnings.catch_warnings(action="error"):
        for seed in range(5):
            lives = stats.gumbel_r(20, 3).rvs(10 + 30 * seed, random_state=seed)
            assert sr.fit(stopped_at(24, lives), "gumbel").posterior.diagnostics["goodness_of_fit"] > 0.05


def test_plotting_positions_are_kaplan_and_meiers():
    exact, censored = [3.0, 5.0, 6.0, 9.0], [4.0, 6.0, 7.0, 12.0]
    values, positions = plotting_positions(observations([*exact, *((x, None) for x in censored)]))
    cdf = stats.ecdf(stats.CensoredData(exact, right=censored)).cdf
    assert positions == pytest.approx((cdf.evaluate(values) + cdf.evaluate(values - 0.01)) / 2, abs=1e-6)


def test_the_probability_plot_shows_the_failures_at_their_ranks():
    (ax,) = sr.fit(RUN_OUTS, "normal").plot().axes
    x, scores = ax.lines[1].get_data()
    assert list(x) == [24, 27, 29] and ndtr(scores) == pytest.approx([0.025, 0.075, 0.125])
