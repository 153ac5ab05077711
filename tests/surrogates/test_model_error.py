import numpy as np
import pytest
from scipy import integrate, stats

import surrel as sr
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
