"""What the surrogate has not resolved counts towards pf, and the rest makes the interval."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from benchmarks.engineering_problems import ENGINEERING
from surrel.emulation.band_check import BandCheck
from surrel.probability.surrogate_error import BINS, ErrorStructure, bin_of
from tests.cases import holds, standard


def histogram(beta, sigma):
    """Of U for the prediction β − z, with the error σ everywhere."""
    z = np.linspace(-9, 9, 400_001)
    return np.bincount(bin_of((beta - z) / sigma), stats.norm.pdf(z) * (z[1] - z[0]), BINS)


def interval(structure, samples):
    value, (down, up) = samples @ structure.chances(), structure.errors(samples)
    return value - down, value, value + up


@pytest.mark.parametrize("shared", [0.3, 0.9, 1])
def test_the_local_error_counts_and_the_shared_one_makes_the_interval(shared):
    well_tested = BandCheck(stats.t(5, scale=0.6**0.5).ppf((np.arange(4000) + 0.5) / 4000))
    structure, sigma = ErrorStructure(shared, freedom=1e6, check=well_tested), 0.1
    exact = ndtr(
        (np.array([-1.96, 0, 1.96]) * sigma * shared**0.5 - 3) / np.sqrt(1 + sigma**2 * (1 - shared))
    )
    assert interval(structure, histogram(3, sigma)) == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("freedom", [3, 30])
def test_the_interval_holds_for_errors_that_are_drawn_as_it_assumes(freedom):
    rng, shared, sigma = np.random.default_rng(freedom), 0.05, 0.4
    structure = ErrorStructure(shared, freedom)
    low, _, high = interval(structure, histogram(3, sigma))
    s = sigma * structure.check.scales(rng.random(4000)) / structure.check.scale
    local = s**2 * (1 - shared) * rng.chisquare(freedom, 4000) / freedom
    true = ndtr((s * shared**0.5 * rng.normal(size=4000) - 3) / np.sqrt(1 + local))
    assert 0.93 < np.mean((low <= true) & (true <= high)) < 0.985


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_roughness_that_no_run_resolves_counts(seed):
    """The sign of the best smooth fit would give 1.35e-3."""
    problem = sr.Problem(standard("a", "b"), "3 - a + 0.5 * sin(1e4 * b)")
    exact = ndtr(0.5 * np.sin(np.linspace(0, 2 * np.pi, 1000, endpoint=False)) - 3).mean()
    result = sr.failure_probability(problem, max_calls=60, seed=seed)
    assert holds(result.interval, exact) and 0.7 * exact < result.pf < 2 * exact


@pytest.mark.slow
def test_a_solver_with_scatter_of_its_own():
    rng, inputs = np.random.default_rng(3), {"R": sr.LogNormal(2.5, cov=0.1), "S": sr.LogNormal(1, cov=0.1)}
    result = sr.failure_probability(
        sr.Problem(inputs, lambda R, S: R - S * np.exp(0.3 * rng.normal())), max_calls=100
    )
    assert holds(result.interval, ndtr(-np.log(2.5) / np.sqrt(0.3**2 + 2 * np.log1p(0.1**2))))
    assert not result.converged and any("scatter causes most of pf" in warning for warning in result.warnings)


def test_noise_does_not_keep_form_from_converging():
    problem = sr.Problem(standard("a", "b"), "3 - 0.6 * a - 0.8 * b + 0.02 * sin(1e4 * (a + b))")
    result = sr.failure_probability(problem, estimator="form", max_calls=60)
    assert result.converged and result.pf == pytest.approx(ndtr(-3), rel=0.05)


@pytest.mark.slow
def test_a_spent_budget_gives_a_verdict_and_shows_the_check():
    case = ENGINEERING["portal"]
    result = sr.analyze(case.problem(), target_pf=4 * case.pf, max_calls=70)
    assert result.verdict == "met" and not result.converged
    assert holds(result["nominal"].interval, case.pf) and "known" not in " ".join(result.warnings)
    check = result.surrogate["check"]
    assert check["runs"] >= 10 and f"band held {check['runs'] - check['misses']} of {check['runs']}" in str(
        result
    )
    assert len(result.plot("check").axes[0].lines[-1].get_ydata()) == check["runs"]
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["truss", "two-dof", "bowl-100"])
def test_engineering_problems_converge(name):
    result = sr.failure_probability(ENGINEERING[name].problem(), max_calls=300)
    assert result.converged and result.pf == pytest.approx(ENGINEERING[name].pf, rel=0.06)


@pytest.mark.slow
def test_a_poor_surrogates_extrapolation_gives_no_verdict():
    def rough_and_safe(a, b):
        return 2.2 + 0.1 * a + np.sin(7 * a * b)

    problem = sr.Problem({"a": sr.Normal(0, 1), "b": sr.Normal(0, 1)}, rough_and_safe)
    result = sr.analyze(problem, target_pf=0.01, max_calls=25)
    assert result.verdict == "undecided" and any("may be far too low" in text for text in result.warnings)


@pytest.mark.slow
def test_slight_noise_is_found_before_a_dozen_runs_are_trusted():
    problems = (sr.Problem(standard("a", "b"), "3 - a + 0.02 * sin(1e4 * (a + b))") for _ in range(6))
    results = [sr.failure_probability(problem, seed=seed) for seed, problem in enumerate(problems)]
    assert sum(holds(result.interval, ndtr(-3 / np.sqrt(1.0002))) for result in results) >= 5
