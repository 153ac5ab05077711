import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import surrel as sr
from surrel.surrogates.kernels import KERNELS
from surrel.surrogates.kriging import Kriging, Structure, Training


def data(seed, n=25, d=3):
    x = np.random.default_rng(seed).normal(size=(n, d))
    return x, np.sin(x[:, 0]) + 0.3 * x[:, 1] ** 2


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("noisy", "rounding"), [(False, 0), (True, 0), (True, 0.1)])
def test_likelihood_gradient_matches_differences(kernel, noisy, rounding):
    x, y = data(0)
    structure, training = (
        Structure(kernel, True, False, noisy),
        Training(x, y / 3, np.ones((25, 1)), 1e-4, None, rounding),
    )
    hyper = np.array([0.2, 0.5, 1.0, -0.3, -4.0, 0.4])
    expected = approx_fprime(hyper, lambda h: Kriging(structure, training, h).cost, 1e-6)
    np.testing.assert_allclose(Kriging(structure, training, hyper).gradient(), expected, atol=2e-3)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("quadratic", "directions"), [(True, 0), (False, 1), (True, 2)])
def test_gradient_of_curvatures_and_directions_matches_differences(kernel, quadratic, directions):
    x, y = data(0)
    structure = Structure(kernel, True, False, True, quadratic, directions)
    training = Training(x, y / 3, np.ones((25, 1)), 1e-4, None)
    extra = np.random.default_rng(1).normal(0, 0.5, 2 * quadratic + 3 * directions)
    hyper = np.r_[0.2, 0.5, 1.0, -0.3, -4.0, extra, 0.4]
    expected = approx_fprime(hyper, lambda h: Kriging(structure, training, h).cost, 1e-6)
    np.testing.assert_allclose(Kriging(structure, training, hyper).gradient(), expected, atol=2e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("f", "d", "n"),
    [
        (lambda x: 1 / (1 + (x[:, 0] - x[:, 1] + x[:, 2] - x[:, 3]) ** 2), 6, 90),
        (lambda x: (x**2).sum(1), 20, 50),
    ],
    ids=["resonance", "bowl"],
)
def test_learnt_structure_predicts_far_better(f, d, n, seed):
    x, at = np.random.default_rng(seed).normal(size=(2, n, d))
    plain, auto = (
        sr.GaussianProcess(structure=s).fit(x, f(x)).predict(at) - f(at) for s in ("plain", "auto")
    )
    assert auto.std() < plain.std() / 3


@pytest.mark.parametrize("seed", range(3))
def test_no_direction_is_found_in_noise(seed):
    rng = np.random.default_rng(seed)
    fitted = sr.GaussianProcess(structure="auto").fit(rng.normal(size=(80, 6)), rng.normal(size=80))
    assert fitted.members_[int(fitted.weights_.argmax())].structure.directions == 0


@pytest.mark.parametrize(
    ("kernel", "nu"), [("squared_exponential", np.inf), ("matern52", 2.5), ("matern32", 1.5)]
)
def test_prediction_matches_scikit_learn_with_the_same_hyperparameters(kernel, nu):
    (x, y), at = data(1), data(2, 3000)[0]
    ours = sr.GaussianProcess(kernel, trend="constant", nugget=1e-4).fit(x, y)
    (member,), variance = (
        ours.members_,
        ours.members_[0].variance * ours.members_[0].signal * ours.warp_.half_range**2,
    )
    # A very wide constant term stands in for the unknown mean.
    prior = variance * kernels.Matern(member.lengths * x.std(axis=0), nu=nu) + 1e5 * variance
    theirs = GaussianProcessRegressor(prior, alpha=1e-4 * variance, optimizer=None).fit(x, y)
    np.testing.assert_allclose(
        ours.predict(at, return_std=True), theirs.predict(at, return_std=True), atol=1e-3
    )


@pytest.mark.parametrize("seed", range(3))
def test_it_interpolates_and_ignores_units(seed):
    (x, y), at, units = data(seed), data(9)[0], np.array([2e11, 1e-7, 1.0])
    plain, scaled = sr.GaussianProcess().fit(x, y), sr.GaussianProcess().fit((x + 5) * units, 1e-9 * y)
    np.testing.assert_allclose(plain.predict(x), y, atol=1e-3)
    np.testing.assert_allclose(1e9 * scaled.predict((at + 5) * units), plain.predict(at), atol=0.01)


def test_leave_one_out_equals_refitting():
    x, y = data(3)
    structure, hyper = Structure("matern52", True, False, False), np.zeros(6)
    residuals = Kriging(structure, Training(x, y, np.ones((25, 1))), hyper).leave_one_out()[0]
    without_first = Kriging(structure, Training(x[1:], y[1:], np.ones((24, 1))), hyper)
    assert residuals[0] == pytest.approx(y[0] - without_first.mean(x[:1], np.ones((1, 1)))[0])


def test_kernel_and_nugget_follow_the_data():
    x = np.linspace(-3, 3, 60)[:, None]
    smooth, noise = np.sin(x[:, 0]), np.random.default_rng(0).normal(0, 0.02, 60)
    exact, kinked, noisy = (
        sr.GaussianProcess().fit(x, y) for y in (smooth, np.abs(x[:, 0] - 0.3), smooth + noise)
    )
    assert exact.kernel_ == "squared_exponential" and exact.noise_ < 1e-6
    assert kinked.kernel_.startswith("matern")
    assert noisy.noise_ * noisy.warp_.half_range == pytest.approx(0.02, rel=0.3)


def test_a_constant_response_and_runs_that_nearly_coincide():
    x, y = data(4)
    assert sr.GaussianProcess(warp=True).fit(x, np.full(25, 3.0)).predict(x + 1) == pytest.approx(3)
    twins = sr.GaussianProcess().fit(np.vstack([x, x[:1] + 1e-10]), np.r_[y, y[0]])
    assert twins.predict(x) == pytest.approx(y, abs=1e-3)


def test_logs_and_warp_straighten_a_power_law():
    x, at = np.exp(0.4 * data(5, 12)[0]), np.exp(0.4 * data(6)[0])
    law = lambda x: 5 - x[:, 0] ** 3 / (x[:, 1] * x[:, 2])  # noqa: E731
    fitted = sr.GaussianProcess(log_inputs=[0, 1, 2], warp=True).fit(x, law(x))
    np.testing.assert_allclose(fitted.predict(at), law(at), atol=0.05)


def test_a_warm_start_is_as_good_as_a_cold_one():
    (x, y), (at, truth) = data(7, 41), data(8, 200)
    warm = sr.GaussianProcess(warm_start=True).fit(x[:40], y[:40]).fit(x, y)
    errors = [np.abs(gp.predict(at) - truth).mean() for gp in (warm, sr.GaussianProcess().fit(x, y))]
    assert errors[0] < 1.5 * errors[1] < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_a_known_step_is_noise_however_few_the_runs(seed, tmp_path):
    x = np.random.default_rng(seed).normal(size=(6, 2))
    fitted = sr.GaussianProcess(step=0.1).fit(x, x.sum(axis=1).round(1))
    assert fitted.noise_ * fitted.warp_.half_range == pytest.approx(0.1 / np.sqrt(12), rel=0.6)
    fitted.save(tmp_path / "gp.json")
    np.testing.assert_allclose(sr.GaussianProcess.load(tmp_path / "gp.json").predict(-x), fitted.predict(-x))
    with pytest.raises(sr.SurrelError, match="step must be"):
        sr.GaussianProcess(step=-1).fit(x, x[:, 0])
