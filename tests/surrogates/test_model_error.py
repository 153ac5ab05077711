import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.gaussian_process import GaussianProcessRegressor

import surrel as sr
from surrel.surrogates.model_error.over_mesh import extrapolate
from tests.cases import holds, resistance_load

INPUTS = {"load": sr.Normal(10, 1.5), "area": sr.LogNormal(1, 0.08)}
SIZES = np.array([0.4, 0.2, 0.1])


def solver(load, area, h=0.2):
    """The exact stress is load/area; the mesh is too stiff, and reality is 6% worse still."""
    return load / area * (1 - 1.5 * h**2 + 0.2 * h**3)


def true_pf(factor):
    def given(z):
        return stats.norm.sf(16 * INPUTS["area"].at_score(z) / factor, 10, 1.5) * stats.norm.pdf(z)

    return integrate.quad(given, -8, 8)[0]


def points(seed, n):
    rng = np.random.default_rng(seed)
    return {"load": rng.uniform(8, 16, n), "area": rng.uniform(0.8, 1.1, n)}


def mesh_error(multiplicative):
    at = points(0, 8)
    return sr.DiscretisationError(
        at, SIZES, solver(at["load"][:, None], at["area"][:, None], SIZES), 0.2, multiplicative
    )


def test_extrapolation_finds_the_exact_value_within_its_error():
    error, at = mesh_error(False), points(0, 8)
    exact = at["load"] / at["area"]
    assert error.order == pytest.approx(2, abs=0.1)
    assert error.richardson == pytest.approx(exact, rel=1e-3)
    assert (np.abs(error.extrapolated - exact) < np.minimum(2.5 * error.std, 2e-3 * exact)).all()


@pytest.mark.slow
@pytest.mark.parametrize("multiplicative", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_mesh_error_and_planted_bias_are_corrected(multiplicative, seed):
    at = points(seed + 1, 30)
    observed = 1.06 * at["load"] / at["area"] + np.random.default_rng(seed).normal(0, 0.05, 30)
    form = sr.ModelFormError(at, observed, solver(**at), noise=0.05, multiplicative=multiplicative)
    model = sr.Model(lambda load, area: {"stress": solver(load, area)})
    raw = sr.failure_probability(sr.Problem(INPUTS, model, "16 - stress"), seed=seed)
    error = sr.ModelError(mesh_error(multiplicative), model_form=form)
    corrected = sr.failure_probability(sr.Problem(INPUTS, model, "16 - stress", model_error=error), seed=seed)
    assert raw.pf < true_pf(1.06) / 2
    assert corrected.pf == pytest.approx(true_pf(1.06), rel=0.1)
    assert corrected.converged and corrected.calls < 12


@pytest.mark.slow
def test_a_surrogates_error_counts_only_when_it_is_the_model():
    def crude(load, area):
        return 0.9 * load / area

    def exact(load, area):
        return load / area

    at = points(0, 10)
    error = sr.SurrogateError(at, exact(**at), crude, multiplicative=True)
    for model in (crude, exact):
        result = sr.failure_probability(sr.Problem(INPUTS, model, "16 - stress", model_error=error))
        assert result.pf == pytest.approx(true_pf(1.0), rel=0.05)
        assert any("left out" in warning for warning in result.warnings) == (model is exact)


def test_a_plain_distribution_is_added_and_not_chased():
    result = sr.failure_probability(resistance_load(model_error=sr.Normal(-2, 8)))
    assert holds(result.interval, stats.norm.cdf(-28 / np.sqrt(180)))
    assert result.converged and result.calls < 15


def limit_at_zero(sizes, values):
    error = sr.DiscretisationError({"load": [10]}, sizes, [values])
    return error.extrapolated[0], error.std[0]


@pytest.mark.parametrize(
    ("curve", "sizes"),
    [
        (lambda h: 10 * (1 + 0.2 * h - 0.6 * h**2), [0.4, 0.2, 0.1]),
        (lambda h: 10 * (1 + 0.2 * h - 0.6 * h**2), [0.5, 0.4, 0.3, 0.2, 0.1]),
        (lambda h: 10 * (1 + 0.2 * h - 0.6 * h**2), [0.8, 0.4, 0.2, 0.1, 0.05]),
        (lambda h: 10 * (1 + 0.4 * h * np.cos(12 * h)), [0.6, 0.5, 0.4, 0.3, 0.2, 0.1]),
        (lambda h: 10 * (1 + 0.4 * h * np.cos(12 * h)), [0.4, 0.3, 0.2, 0.15, 0.1, 0.05]),
    ],
)
def test_meshes_that_do_not_converge_monotonically_get_a_wide_band(curve, sizes):
    values = curve(np.array(sizes))
    value, std = limit_at_zero(sizes, values)
    assert abs(value - 10) < 1.96 * std < 2 * np.ptp(values)
    assert "monotonically" in sr.DiscretisationError({}, sizes, [curve(np.array(sizes))]).warnings[0]


def mesh_sequence(rng, monotone):
    """Sizes, and values whose limit is 0: a leading power with a weaker one, or a turn, or a wave."""
    while True:
        h = rng.uniform(1.4, 2.2) ** -np.arange(rng.integers(3, 7))
        order = rng.uniform(1, 3)
        if monotone:
            y = h**order * (1 + rng.uniform(-0.3, 0.3) * h)
        elif rng.random() < 0.5:
            y = h**order * (1 - rng.uniform(1, 4) * h)
        else:
            y = h ** rng.uniform(1, 2) * np.cos(rng.uniform(3, 12) * h + rng.uniform(0, 6))
        if (len(set(np.sign(np.diff(y)))) == 1) == monotone:
            return h, rng.choice([-1, 1]) * rng.uniform(0.1, 2) * y


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_band_at_zero_holds_and_is_narrow_where_convergence_is_monotone(seed):
    rng, held, widths = np.random.default_rng(seed), [], []
    for number in range(100):
        h, y = mesh_sequence(rng, monotone := number % 3 > 0)
        (value,), (std,) = extrapolate(h[::-1], y[None, ::-1])
        held.append(abs(value) <= 1.96 * std)
        if monotone:
            widths.append(1.96 * std / abs(y[-1]))
    assert np.mean(held) >= 0.9
    assert np.median(widths) < 0.5


@pytest.mark.slow
def test_a_known_jitter_keeps_a_lucky_study_from_being_believed():
    rng, h, scores = np.random.default_rng(1), 0.5 ** np.arange(4)[::-1], []
    for _ in range(100):
        y = h ** rng.uniform(1, 2.5) * (1 + 0.2 * rng.normal(size=4))
        (value,), (std,) = extrapolate(h, y[None], least_jitter=0.2)
        scores.append(abs(value) / std)
    assert np.quantile(scores, 0.9) < 1.96 and max(scores) < 4


def test_the_mesh_doubt_follows_the_inputs_and_scales_with_the_response():
    loads = np.array([1.0, 5.0, 10.0])
    values = loads[:, None] ** 2 * (1 - 1.5 * SIZES**2)
    mesh = sr.DiscretisationError({"load": loads}, SIZES, values)
    assert sr.ModelError(mesh).correct(values[:, -1], {"load": loads})[1] == pytest.approx(mesh.std, rel=0.01)
    assert mesh.std[2] == pytest.approx(100 * mesh.std[0])
    scaled = sr.DiscretisationError({"load": loads}, 1e3 * SIZES, 1e-9 * values)
    assert scaled.std == pytest.approx(1e-9 * mesh.std)


def buckling(load):
    """Reality leaves the model within a narrow range of loads."""
    return load + 0.8 * (1 + np.tanh((load - 14) / 0.7))


def form_error(loads, truth=buckling, noise=0.01, seed=0):
    observed = truth(loads) + np.random.default_rng(seed).normal(0, 0.01, len(loads))
    return sr.ModelFormError({"load": loads}, observed, loads, noise=noise)


def pf_with(error, **options):
    problem = sr.Problem({"load": sr.Normal(10, 1.5)}, "load", "16 - value", model_error=error)
    return sr.failure_probability(problem, tol=0.02, **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_an_error_that_bends_sharply_is_followed(seed):
    loads = np.linspace(5, 17, 25)
    error = form_error(loads, seed=seed)
    mean, _ = sr.ModelError(model_form=error).correct(loads, {"load": loads})
    assert np.abs(mean - error.observed).max() < 0.03
    result = pf_with(error)
    assert result.pf == pytest.approx(1.017e-3, rel=0.03)
    assert not any("far from" in text for text in result.warnings)


def test_leave_one_out_scores_are_those_of_refitting():
    error = form_error(np.linspace(5, 17, 12))
    fit = error._process._process
    for left_out in (0, 8):
        kept = np.arange(12) != left_out
        again = GaussianProcessRegressor(fit.kernel_, alpha=fit.alpha[kept], optimizer=None)
        mean, std = again.fit(fit.X_train_[kept], fit.y_train_[kept]).predict(fit.X_train_[[left_out]], True)
        score = (fit.y_train_[left_out] - mean[0]) / np.sqrt(std[0] ** 2 + fit.alpha[left_out])
        assert error.leave_one_out[left_out] == pytest.approx(score, abs=1e-4)


def test_a_term_that_misses_its_own_data_names_the_point():
    loads = np.linspace(5, 17, 25)
    slip = form_error(loads, lambda load: 1.05 * load + 2.0 * (load == 8))
    assert any("number 7 (load = 8)" in text for text in pf_with(slip).warnings)
    slip = sr.SurrogateError({"load": loads}, 1.05 * loads + 2.0 * (loads == 8), lambda load: load)
    assert "its own validation runs poorly" in slip.warnings[0]
    assert not form_error(loads, lambda load: 1.05 * load).warnings


@pytest.mark.slow
def test_scatter_beyond_the_stated_noise_counts():
    rng = np.random.default_rng(1)
    loads, scatter = np.linspace(8, 18, 60), rng.normal(0, 0.8, 60)
    stated, unstated = (form_error(loads, lambda load: load + scatter, noise) for noise in (0.01, None))
    exact = stats.norm.sf(16, 10 + scatter.mean(), np.hypot(1.5, scatter.std()))
    assert pf_with(stated).pf == pytest.approx(exact, rel=0.4)
    assert any("left out of pf" in text for text in pf_with(unstated).warnings)


@pytest.mark.parametrize("estimator", ["auto", "form"])
@pytest.mark.parametrize("loads", [[5, 6, 7, 8, 9], [10], [4, 5, 6, 25, 26]])
def test_failure_far_from_the_tests_brings_a_warning(loads, estimator):
    result = pf_with(form_error(np.array(loads, float), lambda load: load + 0.5), estimator=estimator)
    assert any("Failure occurs near load = 15" in text for text in result.warnings)


@pytest.mark.slow
def test_model_error_alone_gives_pf_a_distribution():
    result = sr.hierarchical(resistance_load(model_error=sr.Normal(-2, 3)))
    for level in (0.025, 0.5, 0.975):
        exact = stats.norm.cdf((-28 + 3 * stats.norm.ppf(level)) / np.sqrt(116))
        assert result.quantile(level) == pytest.approx(exact, rel=0.05)
    assert result.converged and any("one fixed unknown" in text for text in result.warnings)


@pytest.mark.slow
def test_a_learnt_error_can_be_epistemic_and_keeps_the_mean():
    tests = sr.ModelFormError({"load": [9, 12, 15]}, [9.5, 12.6, 15.8], [9, 12, 15], noise=0.5)
    load = sr.Normal(sr.Normal(10, 0.1), 1.5)
    problem = sr.Problem({"load": load}, "load", "15 - value", model_error=tests)
    scatter, unknown = sr.hierarchical(problem), sr.hierarchical(problem, model_error="epistemic")
    assert unknown.mean == pytest.approx(scatter.mean, rel=0.05)
    assert unknown.cov > 2 * scatter.cov
    assert problem.parameters == ["load.mean"]


@pytest.mark.parametrize(
    ("error", "treatment", "words"),
    [
        (None, "auto", "Nothing here is epistemic"),
        (sr.Normal(0, 1), "aleatory", "Nothing here is epistemic"),
        (None, "epistemic", "needs a problem with"),
        (sr.Normal(sr.Normal(0, 1), 1), "epistemic", "plain numbers"),
        (sr.Epistemic(sr.Normal(0, 1)), "aleatory", "stated as Epistemic"),
        (sr.Normal(0, 1), "epistemc", "epistemic"),
    ],
)
def test_hierarchical_refuses_a_model_error_that_it_cannot_treat_so(error, treatment, words):
    with pytest.raises(sr.InputError, match=words):
        sr.hierarchical(resistance_load(model_error=error), model_error=treatment)


def test_the_next_physical_test_is_where_failure_occurs_and_buys_what_is_said():
    def tests(loads):
        return sr.ModelFormError({"S": loads}, 1.1 * loads + np.sin(loads / 5), loads, noise=0.1)

    loads, inputs = np.linspace(10, 24, 6), {"R": sr.Normal(50, 4), "S": sr.Normal(20, 6)}
    result = sr.failure_probability(sr.Problem(inputs, "S", "R - value", model_error=tests(loads)))
    at, share = result.next_physical_test["at"]["S"], result.next_physical_test["share"]
    assert at == pytest.approx(result.design_point["S"], abs=4) and "One more physical test" in str(result)

    def variance(loads):
        near = np.linspace(-3, 3, 7) + result.design_point["S"]
        return np.mean(sr.ModelError(model_form=tests(loads)).correct(near, {"S": near})[1] ** 2)

    assert 1 - variance(np.r_[loads, at]) / variance(loads) == pytest.approx(share, abs=0.15)
    assert variance(np.r_[loads, at]) < variance(np.r_[loads, 17]) / 2
