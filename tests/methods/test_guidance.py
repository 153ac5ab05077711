import numpy as np
import pytest
from scipy import stats

import surrel as sr
from surrel.methods.guide import membership_shape
from tests.cases import CORNERS, MEASURED, coupon, interval, never, prior, resistance_load, resistance_load_pf


@pytest.mark.slow
def test_pinching_matches_the_closed_form():
    def log_width(pinched=None):
        ends = [(c[1],) if name == pinched else (c[0], c[2]) for name, c in CORNERS.items()]
        return np.ptp(np.log(resistance_load_pf(*np.meshgrid(*ends))))

    problem = resistance_load(interval)
    sr.pbox_bounds(problem)
    result = sr.sensitivity(problem)
    for name, found in result.pinching.items():
        assert (
            found["share"] == pytest.approx(1 - log_width(name) / log_width(), abs=0.03)
            and found["error"] < 0.03
        )
    assert result.calls <= 2


@pytest.mark.slow
def test_sobol_indices_and_split_match_brute_force():
    dists = [
        stats.lognorm(np.sqrt(np.log(1.04)), scale=corners[1] / np.sqrt(1.04)) for corners in CORNERS.values()
    ]
    brute = stats.sobol_indices(func=lambda theta: resistance_load_pf(*theta), n=2**16, dists=dists, rng=0)
    result = sr.sensitivity(resistance_load(prior))
    assert [found["first"] for found in result.sobol.values()] == pytest.approx(brute.first_order, abs=0.03)
    assert [found["total"] for found in result.sobol.values()] == pytest.approx(brute.total_order, abs=0.03)
    assert result.split["parameters"]["first"] == pytest.approx(116 / (116 + 1.04 * 116), abs=0.03)
    assert result.narrowing["R"]["share"] > 5 * result.narrowing["S"]["share"]


@pytest.mark.slow
def test_expected_narrowing_matches_the_conjugate_posterior():
    # log pf is nearly linear in the mean here, so its spread shrinks like the mean's.
    result = sr.sensitivity(coupon(sr.Normal(260, 4)), tests=25)
    assert result.narrowing["R"]["share"] == pytest.approx(1 - np.sqrt(0.5), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("target", "verdict"), [(0.05, "met"), (1e-5, "missed"), (1e-3, "undecided")])
def test_verdicts(target, verdict):
    result = sr.analyze(resistance_load(interval), target_pf=target, sensitivity=False)
    assert result.verdict == verdict and list(result.steps) == ["nominal", "bounds"]


def test_a_target_within_the_numerical_error_is_undecided():
    result = sr.analyze(coupon(230), target_beta=2)
    assert result.verdict == "undecided" and "numerical error" in result.advice[0]


def test_no_verdict_from_an_unchecked_surrogate():
    assert sr.analyze(coupon(230), target_pf=0.5, max_calls=4).verdict == "undecided"


@pytest.mark.slow
def test_stopping_early_saves_runs():
    def wavy():
        return sr.Problem(
            {"a": sr.Normal(sr.Interval(-0.3, 0.3), 1), "b": sr.Normal(0, 1)}, "3 - a + 0.4 * sin(2 * b)"
        )

    early, full = sr.analyze(wavy(), target_pf=0.2, stop_early=True), sr.pbox_bounds(wavy())
    assert early.verdict == "met" and early.calls < full.calls


@pytest.mark.slow
def test_the_whole_guide_on_one_set_of_runs():
    priors = {name: prior(*corners) for name, corners in CORNERS.items()}
    result = sr.analyze(
        resistance_load(sr.Fuzzy), priors=priors, data=MEASURED, levels=3, sensitivity=False, tol=0.15
    )
    assert list(result.steps) == ["nominal", "bounds", "membership", "distribution", "updated"]
    assert result.shape == 1 and result.calls <= 25  # each of the five steps makes its own checks
    assert result["updated"].mean == pytest.approx(7.96e-2, rel=0.1)


def test_the_three_shapes():
    rising, flat, falling = [1e-5, 1e-3], [1e-3, 1e-3], [1e-1, 1e-3]
    assert [
        membership_shape(*ends) for ends in ((rising, falling), (rising, flat), ([1e-5, 1e-5], flat))
    ] == [1, 2, 3]


def test_data_without_priors_is_refused_before_any_run():
    with pytest.raises(sr.InputError, match="give it a distribution"):
        sr.analyze(resistance_load(sr.Fuzzy, never), data=MEASURED)
