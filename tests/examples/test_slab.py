"""Both slabs, from the study file to the membership function, against their own solver's exact values."""

import json
import os
import runpy
import shutil
import subprocess
import sys
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from jinja2 import Template
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, roots_hermitenorm

from surrel.study.study import load_study

EXAMPLES = Path(__file__).parents[2] / "examples"
MODULI = np.geomspace(8e7, 5e8, 7)
LOAD = 1e4


@cache
def scikit_fem_deflections():
    solve = runpy.run_path(str(EXAMPLES / "slab" / "slab_solver.py"))["centre_deflection"]
    return [solve(cw, LOAD) for cw in MODULI]


def calculix_deflections(folder):
    """At a size of 0, by Richardson's rule from two meshes that the study does not have."""
    template, found = Template((folder / "slab.inp.j2").read_text()), []
    for cw, elements in product(MODULI.tolist(), (12, 24)):
        (folder / "exact.inp").write_text(template.render(cw=cw, load=LOAD, h=5 / elements) + "\n")
        subprocess.run(["ccx", "exact"], cwd=folder, check=True, capture_output=True)
        found.append(float((folder / "exact.dat").read_text().split()[-1]))
    return np.reshape(found, (-1, 2)) @ [-1 / 3, 4 / 3]


def log_compliance(deflections):
    """The logarithm of the deflection under a unit load, as a function of that of cw."""
    return CubicSpline(np.log(MODULI), np.log(deflections) - np.log(LOAD))


def of_logarithm(mean, std):
    variance = np.log1p((std / mean) ** 2)
    return np.log(mean) - variance / 2, np.sqrt(variance)


def exact_cuts(deflections, alphas):
    """Deflection is linear in the load, which leaves a quadrature over cw; the extremes are at corners."""
    spline, (nodes, weights) = log_compliance(deflections), roots_hermitenorm(41)

    def pf(theta):
        (cw_mean, cw_std), (load_mean, load_std) = of_logarithm(*theta[:2]), of_logarithm(*theta[2:])
        critical_load = np.log(8e-5) - spline(cw_mean + cw_std * nodes)
        return np.average(ndtr((load_mean - critical_load) / load_std), weights=weights)

    peaks, corners = np.array([200e6, 20e6, 1e4, 1e3]), np.array(list(product((-0.1, 0.1), repeat=4)))
    values = np.array([[pf(theta) for theta in peaks * (1 + (1 - alpha) * corners)] for alpha in alphas])
    return values.min(axis=1), values.max(axis=1)


def copy_of(example, tmp_path):
    unwanted = shutil.ignore_patterns("runs*", "results*", "__pycache__")
    return shutil.copytree(EXAMPLES / example, tmp_path / example, ignore=unwanted)


def run(folder):
    command = [sys.executable, "-m", "surrel", "run", folder / "study.toml", "--json", "--quiet"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    (result,) = json.loads(done.stdout)
    return result


def analysed(folder):
    return load_study(folder).steps[0].run().to_dict()


def check_study(folder, deflections, run=run, most_calls=25):
    first, second = run(folder), analysed(folder)
    assert 0 < first["calls"] <= most_calls
    assert second["calls"] == 0
    lower, upper = exact_cuts(deflections, np.linspace(0, 1, 11))
    for result in (first, second):
        assert result["converged"]
        assert result["lower"] == pytest.approx(lower, rel=0.05)
        assert result["upper"] == pytest.approx(upper, rel=0.05)


@pytest.mark.slow
def test_scikit_fem_study(tmp_path):
    check_study(copy_of("slab", tmp_path), scikit_fem_deflections())


@pytest.mark.skipif(
    not shutil.which("ccx") and "SURREL_REQUIRE_TOOLS" not in os.environ,
    reason="CalculiX (ccx) is not installed",
)
@pytest.mark.slow
def test_calculix_study(tmp_path):
    folder = copy_of("slab_calculix", tmp_path)
    check_study(folder, calculix_deflections(folder), analysed, most_calls=40)


@pytest.mark.slow
def test_augmented_form_takes_under_two_percent_of_the_runs_of_vertices():
    script = runpy.run_path(str(EXAMPLES / "slab" / "compare.py"))
    spline = log_compliance(scikit_fem_deflections())
    results = script["compare"](compliance=lambda cw: np.exp(spline(np.log(cw))))
    vertices, augmented = results["FORM with vertices"], results["augmented FORM"]
    assert 0 < augmented.calls < 0.02 * vertices.calls

    lower, upper = exact_cuts(scikit_fem_deflections(), vertices.alphas)
    assert vertices.lower == pytest.approx(lower, rel=0.05)
    assert vertices.upper == pytest.approx(upper, rel=0.05)
    assert augmented.upper == pytest.approx(upper, rel=0.6)
    assert len(script["plot"](results).axes[0].lines) == 3


@pytest.mark.slow
def test_the_slab_is_sized_through_its_solver(tmp_path):
    result = load_study(copy_of("slab", tmp_path) / "design.toml").steps[0].run()
    solve = runpy.run_path(str(EXAMPLES / "slab" / "slab_solver.py"))["centre_deflection"]
    z, weights = roots_hermitenorm(15)
    (cw_centre, cw_spread), (load_centre, load_spread) = of_logarithm(180e6, 22e6), of_logarithm(11e3, 1100)
    greatest_loads = [
        8e-5 / solve(cw, 1.0, thickness=result.cost) for cw in np.exp(cw_centre + cw_spread * z)
    ]
    worst_pf = weights @ ndtr((load_centre - np.log(greatest_loads)) / load_spread) / weights.sum()
    assert result.converged and result.calls <= 40 and 0.85 < worst_pf / ndtr(-1.5) <= 1
    assert (np.diff(result.costs) <= 0).all() and result.costs[-1] == 0.2
