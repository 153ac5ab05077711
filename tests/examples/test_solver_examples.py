"""Short forms of the three examples that run a finite-element solver."""

import os
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import interpolate, optimize, stats

import surrel as sr
from surrel.study.study import load_study

EXAMPLES = Path(__file__).parents[2] / "examples"

needs_calculix = pytest.mark.skipif(
    not shutil.which("ccx") and not os.environ.get("SURREL_REQUIRE_TOOLS"),
    reason="CalculiX (ccx) is not on the PATH",
)


def script(path):
    return runpy.run_path(str(EXAMPLES / path))


@pytest.mark.slow
def test_slope_augmented_form_is_within_a_factor_of_the_adaptive_result(tmp_path):
    copy = shutil.copytree(
        EXAMPLES / "slope", tmp_path / "slope", ignore=shutil.ignore_patterns("runs*", "results*")
    )
    problem = load_study(copy).problem
    adaptive = sr.fuzzy_probability(problem, levels=2, tol=0.3, max_calls=8, seed=0)
    linearised = sr.augmented_form(problem, levels=2, max_calls=0, seed=0)

    assert adaptive.lower == pytest.approx([2.9e-5, 4.7e-3], rel=0.25)
    assert adaptive.upper == pytest.approx([8.3e-2, 4.7e-3], rel=0.25)
    assert adaptive.upper_at[0] == pytest.approx({"psi.mean": 22, "psi.std": 2.4, "c.mean": 4, "c.std": 0.6})
    ratios = np.r_[linearised.lower / adaptive.lower, linearised.upper / adaptive.upper]
    assert ((ratios > 1) & (ratios < 4)).all()
    script("slope/compare.py")["draw"]([adaptive, linearised, linearised]).savefig(tmp_path / "slope.png")


@needs_calculix
@pytest.mark.slow
def test_wing_form_follows_monte_carlo_through_all_three_error_terms(tmp_path):
    wing = script("wing/wing.py")
    solver = wing["calculix"](tmp_path / "runs")
    error = wing["model_error"](solver, training=8, validation=2, meshed=2)
    mesh = error.discretisation
    assert 1.8 < mesh.order < 3
    assert mesh.extrapolated == pytest.approx(mesh.richardson, rel=1e-3)
    assert error.surrogate.predicted == pytest.approx(error.surrogate.values, rel=0.1)
    assert wing["on_surrogate"](error, error.surrogate.surrogate).notes == []  # no term is left out

    results = wing["compare"](error, tol=0.2)
    for form, sampled in results.values():
        assert form.pf == pytest.approx(sampled.pf, rel=0.35)
    plain, _, _, full = (form for form, _ in results.values())
    draws = np.random.default_rng(0).random((len(wing["INPUTS"]), 200_000))
    inputs = {name: dist.ppf(q) for (name, dist), q in zip(wing["INPUTS"].items(), draws, strict=True)}
    brute_force = np.mean(error.surrogate.surrogate(**inputs) >= wing["STRENGTH"])
    assert plain.pf == pytest.approx(brute_force, rel=0.35)
    assert full.pf > plain.pf  # the synthetic tests lie above the solver
    assert max(full.importance, key=full.importance.get) == "length"
    assert full.importance["model_error"] > 0
    assert full.importance["E"] < 0.01
    wing["draw"](solver, mesh, results).savefig(tmp_path / "wing.png")


@needs_calculix
@pytest.mark.slow
def test_crash_box_pbox_meets_the_runs_at_its_corners(tmp_path):
    box = script("crash_box/crash_box.py")
    result = box["pbox"](box["calculix"](None), points=256, tol=0.5, max_calls=10)
    gentlest, hardest = box["vertex_monte_carlo"](box["calculix"](None), samples=2)

    assert result.calls <= 10
    medians = [np.interp(0.5, cdf[0], result.y) for cdf in (result.upper_cdf, result.lower_cdf)]
    assert medians == pytest.approx([17.8, 49.6], rel=0.05)
    assert medians == pytest.approx([gentlest.mean(), hardest.mean()], rel=0.08)
    box["draw"](result, gentlest, hardest).savefig(tmp_path / "pbox.png")


@needs_calculix
@pytest.mark.long
def test_the_bracket_against_its_limit_loads(tmp_path):
    unwanted = shutil.ignore_patterns("runs*", "results*")
    study = load_study(shutil.copytree(EXAMPLES / "bracket", tmp_path / "bracket", ignore=unwanted))
    result = study.steps[0].run()

    def limit_load(fy):
        def excess(load):
            return np.log(study.problem.evaluate({"fy": fy, "load": load})["sag"][0] / 2.5)

        return optimize.brentq(excess, 16 * fy, 22 * fy, xtol=3)

    strengths = [290, 330, 360, 390, 420, 470]
    capacity = interpolate.make_interp_spline(strengths, [limit_load(fy) for fy in strengths], k=1)

    def exact(fy, mean, cov):
        scale, log_std = mean * cov * 6**0.5 / np.pi, np.sqrt(np.log1p(0.07**2))
        load = stats.gumbel_r(mean - np.euler_gamma * scale, scale)
        return stats.norm.expect(
            lambda z: load.sf(capacity(fy * np.exp(log_std * z - log_std**2 / 2))), lb=-6, ub=6
        )

    expected = [exact(420, 4200, 0.12), exact(400, 4500, 0.15), exact(380, 4800, 0.18)]
    assert result.converged and [*result.lower[::2], result.upper[0]] == pytest.approx(expected, rel=0.05)
