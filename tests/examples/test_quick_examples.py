"""The example studies load, and short forms of the example scripts give the reference values."""

import runpy
import shutil
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from surrel.study.study import load_study

EXAMPLES = Path(__file__).parents[2] / "examples"


def script(example):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / example / "run.py")))


def load(study, tmp_path):
    source = EXAMPLES / study
    unwanted = shutil.ignore_patterns("runs*", "results*", "__pycache__")
    return load_study(shutil.copytree(source.parent, tmp_path / "copy", ignore=unwanted) / source.name)


@pytest.mark.parametrize(
    ("study", "method"),
    [
        ("slab/study.toml", "fuzzy_probability"),
        ("slab_calculix/study.toml", "fuzzy_probability"),
        ("slope/field.toml", "pbox_bounds"),
        ("slab/design.toml", "design"),
        ("earthquake/fragility.toml", "sweep"),
        ("earthquake/suite.toml", "sweep"),
        ("footing/study.toml", "analyze"),
        ("earthquake/study.toml", "pbox_bounds"),
        ("resistance_load/free_pbox.toml", "pbox_bounds"),
    ],
)
def test_study_loads(study, method, tmp_path):
    assert [step.method for step in load(study, tmp_path).steps] == [method]


def test_resistance_load(tmp_path):
    steps = {step.method: step for step in load("resistance_load/study.toml", tmp_path).steps}
    assert steps.keys() >= {"pbox_bounds", "fuzzy_probability", "hierarchical", "update"}
    assert steps["failure_probability"].run().pf == pytest.approx(2.6728e-3, rel=0.05)
    augmented = steps["augmented_form"].run()
    assert (augmented.lower[0], augmented.upper[0]) == pytest.approx((7.921e-5, 4.878e-2), rel=0.01)


@pytest.mark.slow
def test_shear_building(tmp_path):
    study = load("shear_building/study.toml", tmp_path)
    assert study.steps[0].run().calls <= 60
    theta1 = study.problem.with_calibration(*study.calibrations).sample()["theta1"]
    assert (theta1.mean(), theta1.std()) == pytest.approx((1.12, 0.66), rel=0.05)


@pytest.mark.slow
def test_cantilever():
    cantilever = script("cantilever")
    results = dict(islice(cantilever.analyses(), 4))
    assert results["single loop, sampling"].pf == pytest.approx(1.950e-2, rel=0.05)
    assert results["single loop, FORM"].pf == pytest.approx(1.472e-2, rel=0.01)
    assert results["aleatory only, sampling"].pf == pytest.approx(1.009e-3, rel=0.05)
    assert results["aleatory only, FORM"].pf == pytest.approx(8.67e-4, rel=0.01)
    assert results["single loop, sampling"].calls <= 40
    assert cantilever.plot(results).axes


@pytest.mark.slow
def test_coupon():
    coupon = script("coupon")
    results = coupon.compare()
    distribution, combined, bounds, evidence = results.values()
    assert (distribution.mean, combined.pf) == pytest.approx((0.07897, 0.07897), rel=0.05)
    assert distribution.quantile(0.9) == pytest.approx(0.2266, rel=0.05)
    assert (bounds.lower, bounds.upper) == pytest.approx((1.350e-3, 0.3085), rel=0.05)
    assert evidence.quantile(0.9) == pytest.approx((0.1587, 0.3085), rel=0.05)
    assert (evidence.belief(0.1), evidence.plausibility(0.1)) == pytest.approx((0.6, 0.8))
    assert coupon.plot(results).axes


@pytest.mark.long
def test_a_band_of_fragility_curves_holds_the_brute_force_one(tmp_path):
    (step,) = load("earthquake/fragility.toml", tmp_path).steps
    step.options.update(values=[0.3, 0.4, 0.6], max_calls=70)
    band, brute_force = step.run(), np.array([0.0508, 0.361, 0.972])
    # One of six 95% limits may miss, but only just.
    gaps = np.r_[brute_force - band.lower_intervals[:, 0], band.upper_intervals[:, 1] - brute_force]
    assert np.sum(gaps < 0) <= 1 and gaps.min() > -0.01
    assert band.fragility("lower").median == pytest.approx(0.45, rel=0.15) and not band.converged


def test_sdof_exact_bounds():
    exact = script("sdof").exact
    assert exact("variance", np.array([4.0])).ravel() == pytest.approx([0.1901, 0.8692], rel=0.01)
    assert exact("displacement", np.array([-6.0])).ravel() == pytest.approx([6.90e-4, 5.126e-3], rel=0.01)


@pytest.mark.slow
def test_sdof():
    sdof = script("sdof")
    assert sdof.gap(sdof.on_model("variance"), "variance") < 0.02
    assert sdof.gap(sdof.with_conditional(points=200), "displacement") < 0.01


@pytest.mark.slow
def test_bouc_wen():
    bouc_wen = script("bouc_wen")
    result = bouc_wen.analyse(points=200)
    assert result.calls == 200
    # The two bounds lie over 0.8 apart at their widest, so even this tells them from each other.
    assert bouc_wen.gaps(result).max() < 0.2
    assert bouc_wen.plot(result).axes
