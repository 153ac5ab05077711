"""`calibrate` against quadrature and the closed forms of linear normal models."""

import re

import numpy as np
import pytest
from scipy import integrate, stats

import surrel as sr
from tests.cases import holds
from tests.marks import long, seeds

MEASURED = {"f1": 3.13, "f2": 9.83}
LOG_PRIORS = {"t1": (0.510, 0.498), "t2": (0.170, 0.627)}


def frequencies(t1, t2):
    k1, k2, m1, m2 = 29.7e6 * t1, 29.7e6 * t2, 16531, 16131
    half_trace, determinant = ((k1 + k2) / m1 + k2 / m2) / 2, k1 * k2 / (m1 * m2)
    root = np.sqrt(half_trace**2 - determinant)
    return {"f1": np.sqrt(half_trace - root) / (2 * np.pi), "f2": np.sqrt(half_trace + root) / (2 * np.pi)}


def building_by_quadrature():
    """The mean and std of θ1, the share of the first mode, and the mean of the likelihood's exponential."""
    u = np.linspace(-6, 6, 1201)
    t1, t2 = np.meshgrid(*(np.exp(mu + sigma * u) for mu, sigma in LOG_PRIORS.values()), indexing="ij")
    misfit = sum((f**2 / MEASURED[name] ** 2 - 1) ** 2 for name, f in frequencies(t1, t2).items())
    weights = np.exp(-128 * misfit) * np.outer(stats.norm.pdf(u), stats.norm.pdf(u)) * 0.01**2
    mean = np.average(t1, weights=weights)
    std = np.sqrt(np.average((t1 - mean) ** 2, weights=weights))
    return mean, std, np.average(t1 < 1, weights=weights), weights.sum()


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(4))
def test_the_shear_building_has_two_modes(seed):
    priors = {n: sr.Epistemic(stats.lognorm(s, scale=np.exp(mu))) for n, (mu, s) in LOG_PRIORS.items()}
    problem = sr.Problem(priors, frequencies, "f1 - 2.5")
    squares = {f"{name}**2": f**2 for name, f in MEASURED.items()}
    tested = sr.calibrate(problem, squares, {key: y / 16 for key, y in squares.items()}, seed=seed)
    t1, found = tested.sample_parameters()["t1"], tested.diagnostics[-1]
    mean, std, first_mode, fit = building_by_quadrature()
    assert (mean, std) == pytest.approx((1.12, 0.66), abs=0.006)
    assert (t1.mean(), t1.std(), np.mean(t1 < 1)) == pytest.approx((mean, std, first_mode), rel=0.05)
    assert found["converged"] and found["calls"] <= 60
    assert found["evidence"] == pytest.approx(
        fit / (2 * np.pi * np.prod([*squares.values()]) / 256), rel=0.05
    )


def after_a_proof_load(load):
    sigma = np.sqrt(np.log(1.04))
    strength, scale = stats.lognorm(sigma, scale=10 / np.sqrt(1.04)), np.sqrt(6) / np.pi
    exceeds = stats.gumbel_r(4 - np.euler_gamma * scale, scale).sf
    return integrate.quad(lambda r: strength.pdf(r) * exceeds(r), load, 60)[0] / strength.sf(load)


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", ["gp", "pce", None])
def test_a_survived_proof_load_cuts_off_the_weak_structures(surrogate):
    model = sr.Model(lambda R, S: R - S, vectorized=True)
    problem = sr.Problem({"R": sr.LogNormal(10, cov=0.2), "S": sr.Gumbel(4, 1)}, model)
    assert (after_a_proof_load(0.1), after_a_proof_load(8)) == pytest.approx((2.39e-3, 5.50e-4), rel=0.003)
    tested = sr.calibrate(problem, survived={"S": 8}, surrogate=surrogate)
    result = sr.failure_probability(tested, surrogate=surrogate)
    assert result.converged and result.pf == pytest.approx(5.50e-4, rel=0.05)
    assert tested.diagnostics[-1]["evidence"] == pytest.approx(1 - problem.inputs["R"].cdf(8), rel=0.01)
    assert any("takes R to keep one value" in text for text in result.warnings)
    assert holds(sr.failure_probability(problem).interval, 2.39e-3)


@pytest.mark.slow
def test_a_proof_load_on_an_epistemic_strength_and_on_a_load_that_is_a_p_box():
    inputs = {"R": sr.Epistemic(sr.LogNormal(10, cov=0.2)), "S": sr.Gumbel(4, 1)}
    tested = sr.calibrate(sr.Problem(inputs, "R - S"), survived={"S": 8})
    assert sr.single_loop(tested).pf == pytest.approx(5.50e-4, rel=0.05)
    inputs = {"R": sr.LogNormal(10, cov=0.2), "S": sr.Gumbel(sr.Interval(3, 4), 1)}
    bounds = sr.pbox_bounds(sr.calibrate(sr.Problem(inputs, "R - S"), survived={"S": 8}))
    assert bounds.upper == pytest.approx(5.50e-4, rel=0.05) and bounds.lower < bounds.upper / 3


@pytest.mark.slow
@pytest.mark.parametrize("parts", [2, long(4), long(30)])
def test_a_proof_load_on_a_sum_of_strengths(parts):
    inputs = {"r": sr.Normal(10 / parts, 2 / np.sqrt(parts), size=parts), "S": sr.Normal(4, 1.2)}
    tested = sr.calibrate(sr.Problem(inputs, "sum(r) - S"), survived={"S": 8})
    strength = stats.norm(10, 2)
    exact = integrate.quad(lambda r: strength.pdf(r) * stats.norm(4, 1.2).sf(r), 8, 30)[0] / strength.sf(8)
    result = sr.failure_probability(tested)
    assert result.converged and result.pf == pytest.approx(exact, rel=0.08)
    assert holds(sr.failure_probability(tested, estimator="form").interval, exact) or parts == 2


def normal_posterior(prior_std, slopes, covariance, y):
    """The mean and covariance of independent normal unknowns about 0, and the log evidence."""
    prior, slopes = np.diag(np.square(prior_std)), np.atleast_2d(slopes)
    total = slopes @ prior @ slopes.T + covariance
    gain = prior @ slopes.T @ np.linalg.inv(total)
    return gain @ y, prior - gain @ slopes @ prior, stats.multivariate_normal(cov=total).logpdf(y)


def assert_posterior(tested, names, expected):
    drawn, (mean, covariance, log_evidence) = tested.sample(16384), expected
    values, std = np.column_stack([drawn[name] for name in names]), np.sqrt(covariance.diagonal())
    assert (values.mean(axis=0) - mean) / std == pytest.approx(0, abs=0.06)
    assert (np.cov(values.T) - covariance) / np.outer(std, std) == pytest.approx(0, abs=0.08)
    assert tested.diagnostics[-1]["log_evidence"] == pytest.approx(log_evidence, abs=0.06)
    assert tested.diagnostics[-1]["converged"]


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2, 5, 20])
@pytest.mark.parametrize("noise", [0.5, 0.02])
def test_linear_models_with_any_number_of_unknowns(count, noise):
    slopes = np.array([np.ones(count), np.linspace(1, -1, count)])
    problem = sr.Problem({"k": sr.Normal(0, 1, size=count)}, lambda k: {"y": slopes @ k}, "20 - y[0]")
    tested = sr.calibrate(problem, {"y[0]": 1.0, "y[1]": 1.0 if count == 1 else -0.5}, noise)
    y = np.array([1.0, 1.0 if count == 1 else -0.5])
    assert_posterior(tested, ["k"], normal_posterior(np.ones(count), slopes, noise**2 * np.eye(2), y))


def test_model_error_does_not_average_out_and_noise_does():
    problem = sr.Problem({"k": sr.Epistemic(sr.Normal(0, 2))}, lambda k: {"y": k}, "9 - y")
    y = np.array([1.2, 0.7, 1.5, 0.9])
    tested = sr.calibrate(problem, {"y": y}, noise={"y": 0.4}, model_error={"y": 0.5})
    assert_posterior(tested, ["k"], normal_posterior([2], np.ones((4, 1)), 0.16 * np.eye(4) + 0.25, y))


def test_the_problems_own_model_error_corrects_the_measured_response():
    k = np.linspace(-4, 4, 12)
    error = sr.ModelFormError({"k": k}, observed=k + 1 + 0.3 * (-1) ** np.arange(12), predicted=k, noise=0.3)
    problem = sr.Problem({"k": sr.Epistemic(sr.Normal(0, 2))}, lambda k: {"y": k}, "9 - y", model_error=error)
    drawn = sr.calibrate(problem, {"y": 2.0}, noise=0.01).sample_parameters()["k"]
    assert drawn.mean() == pytest.approx(1, abs=0.1) and drawn.std() > 0.03


@pytest.mark.slow
def test_random_inputs_scatter_unless_they_are_permanent_or_known():
    inputs = {"k": sr.Epistemic(sr.Normal(0, 2)), "P": sr.Normal(0, 1)}
    problem, y = sr.Problem(inputs, lambda k, P: {"y": k + P}, "9 - y"), np.array([1.2, 0.7, 1.5])
    ones, noise = np.ones((3, 1)), 0.25 * np.eye(3)
    scattering = sr.calibrate(problem, {"y": y}, 0.5)
    assert_posterior(scattering, ["k"], normal_posterior([2], ones, noise + np.eye(3), y))
    assert "takes P to scatter anew" in scattering.notes[0] and scattering.sample()["P"].std() > 0.99
    permanent = sr.calibrate(problem, {"y": y}, 0.5, permanent=["P"])
    assert_posterior(permanent, ["k", "P"], normal_posterior([2, 1], np.ones((3, 2)), noise, y))
    assert_posterior(
        sr.calibrate(problem, {"y": y}, 0.5, at={"P": 1}), ["k"], normal_posterior([2], ones, noise, y - 1)
    )


def test_an_input_that_has_no_effect_on_the_measurement_keeps_its_distribution():
    inputs = {"k": sr.LogNormal(10, 2), "P": sr.Gumbel(40, 8)}
    problem = sr.Problem(inputs, lambda k, P: {"f": np.sqrt(k), "u": P / k}, "9 - u")
    tested = sr.calibrate(problem, {"f": 3.5}, 0.1)
    assert tested.diagnostics[-1]["parameters"] == ["k"]
    assert np.array_equal(tested.sample()["P"], problem.sample()["P"])
    tested.with_inputs({"P": sr.Gumbel(50, 8)})
    with pytest.raises(sr.InputError, match="rests on k"):
        tested.with_inputs({"k": sr.LogNormal(12, 2)})


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 3])
def test_two_calibrations_in_turn_equal_one(count):
    problem = sr.Problem({"k": sr.Normal(0, 1, size=count)}, lambda k: {"y": k.sum()}, "9 - y")
    first = sr.calibrate(problem, {"y": 1.0}, 0.5)
    second = sr.calibrate(first, {"y": 1.6}, 0.5)
    mean, covariance, both = normal_posterior(
        np.ones(count), np.ones((2, count)), 0.25 * np.eye(2), np.array([1, 1.6])
    )
    assert_posterior(second, ["k"], (mean, covariance, both - first.diagnostics[-1]["log_evidence"]))


@pytest.mark.slow
def test_runs_are_shared_and_a_repeat_makes_none(tmp_path):
    def tested():
        model = sr.Model(lambda k, P: {"u": P / k}, store=tmp_path)
        problem = sr.Problem({"k": sr.Epistemic(sr.LogNormal(10, 2)), "P": 40}, model, "9 - u")
        return sr.calibrate(problem, {"u": 2.5}, 0.1, at={"P": 30})

    first, again = tested(), tested()
    assert first.diagnostics[-1]["calls"] > 0 == again.diagnostics[-1]["calls"]
    assert np.array_equal(first.sample_parameters()["k"], again.sample_parameters()["k"])
    assert first.sample_parameters()["k"].mean() == pytest.approx(11.9, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "words"),
    [
        ({"measured": {"y": 9.0}, "noise": 0.1}, "from their priors"),
        ({"measured": {"y": 1.0, "minus": 1.0}, "noise": 0.1}, "misses the measured"),
        ({"measured": {"y": [0.0, 2.0]}, "noise": 0.1}, "repeated measurements differ"),
        ({"survived": {"S": 5}}, "chance of only 2.\\de-07"),
    ],
)
def test_data_that_the_model_cannot_explain_void_later_results(test, words):
    inputs = {"k": sr.Epistemic(sr.Normal(0, 1)), "S": sr.Normal(-3, 1)}
    problem = sr.Problem(inputs, lambda k: {"y": k, "minus": -k}, "y - S")
    with pytest.warns(UserWarning) as caught:
        tested = sr.calibrate(problem, **test, max_calls=40)
    assert caught[0].filename == __file__
    assert re.search(f"cannot explain the data.*{words}", str(caught[0].message))
    result = sr.single_loop(tested)
    assert not result.converged and not tested.diagnostics[-1]["converged"]


@pytest.mark.slow
def test_a_spent_budget_says_so():
    problem = sr.Problem(
        {n: sr.Epistemic(sr.LogNormal(1.5, 0.8)) for n in LOG_PRIORS}, frequencies, "f1 - 2.5"
    )
    with pytest.warns(UserWarning) as caught:
        tested = sr.calibrate(problem, MEASURED, 0.1, max_calls=8)
    assert tested.diagnostics[-1]["calls"] == 8 and "did not converge" in str(caught[0].message)
    assert not sr.single_loop(tested).converged


@pytest.mark.parametrize(
    ("test", "words"),
    [
        ({}, "Give measured responses"),
        ({"measured": {"y": 1}}, "noise: give 'y' a standard deviation"),
        ({"measured": {"y": 1}, "noise": {"y": 0}}, "above 0"),
        ({"measured": {"y": 1}, "noise": {"Y": 1}}, "'Y' was not measured"),
        ({"measured": {"y": [1, np.nan]}, "noise": 1}, "without gaps"),
        ({"measured": {"y": [[1, 2], [3, 4]]}, "noise": 1}, r"y\[0\]"),
        ({"measured": {"y": 1}, "noise": 1, "at": {"s": 1}}, "no input 's'"),
        ({"measured": {"y": 1}, "noise": 1, "at": {"S": "high"}}, "give 'S' a number"),
        ({"measured": {"y": 1}, "noise": 1, "at": {"S": 1, "k": 1}}, "nothing that could be learnt"),
        ({"measured": {"y": 1}, "noise": 1, "at": {"S": 1}, "survived": {"T": 1}}, "no input 'T'"),
        ({"survived": {"S": 1}, "permanent": ["q"]}, "no random input 'q'"),
        ({"survived": {"S": 1}, "estimator": "form"}, "needs sampling"),
    ],
)
def test_bad_tests_are_refused_before_any_run(test, words):
    calls = []
    inputs = {"k": sr.Normal(0, 1), "S": sr.Normal(sr.Interval(0, 1), 1)}
    problem = sr.Problem(inputs, lambda k, S: calls.append(k) or {"y": k + S}, "9 - y")
    with pytest.raises(sr.InputError, match=words):
        sr.calibrate(problem, **test)
    assert not calls


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize(("prior_mean", "others"), [(0.6, 2), (2.2, 2), (2.2, 1), (2.2, 0)])
def test_a_light_mode_that_holds_all_failures(prior_mean, others, seed):
    """k² = 4 is measured, and only k = −2 fails. The prior makes that mode light."""
    names = ["a", "b"][:others]
    inputs = {"k": sr.Normal(prior_mean, 0.8), **{name: sr.Normal(0, 1) for name in names}}
    model = sr.Model(lambda k, **rest: {"y": k**2, **{f"y{n}": rest[n] for n in names}}, vectorized=True)
    measured = {"y": 4.0, **{f"y{name}": 0.3 for name in names}}
    noise = dict.fromkeys(measured, 0.2) | {"y": 0.05}
    tested = sr.calibrate(sr.Problem(inputs, model, "k"), measured, noise, surrogate=None, seed=seed)
    k = np.linspace(-3, 3, 60_001)
    density = stats.norm.pdf(k, prior_mean, 0.8) * stats.norm.pdf(k**2, 4, 0.05)
    result = sr.failure_probability(tested, surrogate=None, seed=seed)
    assert result.pf == pytest.approx(density[k < 0].sum() / density.sum(), rel=0.1)


@pytest.mark.parametrize(
    ("defect", "effect"),
    [(sr.Discrete({0: 0.9997, 1: 0.0003}), lambda d: d), (sr.Normal(0, 1), lambda d: 1.0 * (d < -3.432))],
)
def test_a_rare_defect_is_learnt(defect, effect):
    model = sr.Model(lambda k, d: {"u": k + 0.5 * effect(d), "sound": 0.5 - effect(d)}, vectorized=True)
    problem = sr.Problem({"k": sr.Normal(1, 0.2), "d": defect}, model, "sound")
    tested = sr.calibrate(problem, {"u": 0.9}, 0.1, surrogate=None)
    odds = 0.0003 / 0.9997 * np.exp(-(0.6**2 - 0.1**2) / (2 * 0.05))
    assert sr.failure_probability(tested, surrogate=None).pf == pytest.approx(odds, rel=0.1)


@pytest.mark.parametrize("held", ["Q1", "Q2"])
def test_a_proof_load_holds_every_input_of_its_name(held):
    load = sr.Gumbel(2, 0.5, name="Q")
    problem = sr.Problem({"R": sr.Normal(10, 2), "Q1": load, "Q2": load}, "R - Q1 - Q2")
    proven = sr.calibrate(problem, survived={held: 4}, surrogate=None)
    assert proven.diagnostics[-1]["evidence"] == pytest.approx(stats.norm.sf(-1), rel=0.01)
    with pytest.raises(sr.InputError, match="another value"):
        sr.calibrate(problem, survived={"Q1": 4, "Q2": 5})


@pytest.mark.slow
def test_with_an_interval_each_of_its_values_is_updated():
    inputs = {"R": sr.Normal(sr.Interval(8, 10), 1), "S": sr.Normal(5, 1)}
    problem = sr.Problem(inputs, lambda R, S: {"strength": R, "g": R - S}, "g")
    tested = sr.calibrate(problem, {"strength": 8}, 1.0, at={"S": 0}, permanent=["R"])
    result = sr.pbox_bounds(tested)
    expected = stats.norm.cdf(-(np.array([9, 8]) - 5) / np.sqrt(1.5))
    assert result.converged and [result.lower, result.upper] == pytest.approx(expected, rel=0.04)
    with pytest.raises(sr.InputError, match="rests on R"):
        tested.with_parameters({"R.mean": 9})
    with pytest.raises(sr.InputError, match=r"depends on the set R\.mean"):
        sr.mpdem(tested)


@pytest.mark.slow
def test_a_proof_load_bounds_the_updated_pf_over_an_interval():
    problem = sr.Problem({"R": sr.Normal(10, sr.Interval(1, 2)), "S": sr.Normal(5, 1)}, "R - S")
    result = sr.pbox_bounds(sr.calibrate(problem, survived={"S": 7}, permanent=["R"]))
    R = np.linspace(7, 25, 20_001)
    true = [
        np.average(stats.norm.sf(R, 5), weights=stats.norm.pdf(R, 10, std)) for std in np.linspace(1, 2, 21)
    ]
    assert [result.lower, result.upper] == pytest.approx([min(true), max(true)], rel=0.05)
