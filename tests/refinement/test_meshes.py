"""A model that takes its mesh size, carried to a size of 0."""

import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from benchmarks.mesh_problems import MEMBRANE, drawn_meshes, membrane_pf
from tests.marks import long, seeds

INPUTS = {"R": sr.Normal(50, 10), "S": sr.Normal(20, 4)}
SIZES, COSTS = [0.4, 0.2, 0.1, 0.05], [1, 4, 16, 64]


def pf_with(factor):
    return ndtr(-(50 - 20 * factor) / np.hypot(10, 4 * factor))


def analysed(model, sizes=SIZES, costs=COSTS, max_cost=None, limit_state=None, **options):
    meshes = sr.Meshes(model, "h", sizes, costs, max_cost=max_cost)
    return sr.failure_probability(sr.Problem(INPUTS, meshes, limit_state), **options)


def holds(result):
    return result.interval[0] <= pf_with(1) <= result.interval[1]


def too_stiff(R, S, h):
    return R - S * (1 - 3 * h**2)


def test_pf_is_for_a_size_of_0_and_each_mesh_has_its_own():
    model = sr.Model(too_stiff)
    result = analysed(model)
    assert result.converged and holds(result) and result.pf == pytest.approx(pf_with(1), rel=0.03)
    assert result.models["by_mesh"] == pytest.approx([pf_with(1 - 3 * h**2) for h in SIZES], rel=0.15)
    assert result.models["order"] == pytest.approx(2, abs=0.05) and result.calls_by_model[-1] == 1
    assert "h → 0" in str(result) and "sought on the working mesh, h = 0.2" in str(result).replace("\n ", "")
    again = analysed(model, SIZES[::-1], COSTS[::-1])
    assert again.calls == 0 and again.pf == result.pf
    alone = sr.failure_probability(sr.Problem({**INPUTS, "h": 0.2}, model), max_calls=0)
    assert alone.pf == pytest.approx(result.models["by_mesh"][1], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(5))
def test_a_finite_element_model_meets_its_series_at_a_third_of_the_cost(seed):
    result, alone = (
        sr.failure_probability(p, seed=seed) for p in (MEMBRANE.problem(), MEMBRANE.on_the_finest())
    )
    assert result.converged and result.pf == pytest.approx(membrane_pf(), rel=0.05)
    assert result.run_cost <= alone.calls * MEMBRANE.costs[-1] / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "errors", [(0.3, -0.12, 0.05, -0.02), (-0.1, 0.08, 0.05, 0.015), long((0.2, 0.02, -0.03, -0.01))]
)
def test_the_interval_holds_where_convergence_is_not_monotone(errors):
    result = analysed(lambda R, S, h: R - S * (1 + errors[SIZES.index(h)]))
    assert holds(result) and any("monotonically" in text for text in result.warnings)
    assert result.converged or "Add a finer size" in result.warnings[0]
    assert result.calls < 60  # runs that cannot help are not made


@pytest.mark.long
def test_the_noise_of_the_working_mesh_widens_the_doubt_of_the_extrapolation():
    """The first study of this drawn problem fits one power by luck. Its pf is by Monte Carlo."""
    result = sr.failure_probability(drawn_meshes("sums", "remeshed", 10102).problem(), seed=10102)
    assert result.interval[0] < 4.12e-4 < result.interval[1]


@pytest.mark.slow
def test_finer_meshes_are_run_only_as_far_as_they_pay():
    sizes = [0.4 / 2**k for k in range(8)]
    costs = [1, 2, 4, 8, 16, 32, 64, 65]
    quick, slow = (analysed(lambda R, S, h, p=p: R - S * (1 - 1.5 * h**p), sizes, costs) for p in (2, 0.7))
    assert quick.converged and holds(quick) and holds(slow)
    assert quick.calls_by_model[-1] == 0 < slow.calls_by_model[-2]


@pytest.mark.slow
def test_the_greatest_of_an_array_that_grows_with_the_mesh():
    def stresses(S, h):
        return {"stress": S * (1 - h**2) * np.sin(np.linspace(0, np.pi, 2 * round(2 / h) + 1))}

    result = analysed(stresses, limit_state="R - max(stress)")
    assert result.converged and result.pf == pytest.approx(pf_with(1), rel=0.05)


@pytest.mark.slow
def test_a_mesh_that_never_runs_is_given_up():
    result = analysed(lambda R, S, h: too_stiff(R, S, h) if h > 0.05 else np.nan)
    assert holds(result) and result.calls_by_model[-1] == 3
    assert any("3 runs of h = 0.05 failed" in text for text in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("broken", "most"), [(0.4, 1), long(0.1, 3)])
def test_the_other_meshes_serve_if_a_coarser_one_never_runs(broken, most):
    result = analysed(lambda R, S, h: np.nan if h == broken else R - S * (1 - h**2))
    assert holds(result) and result.pf == pytest.approx(pf_with(1), rel=0.05)
    assert result.calls_by_model[SIZES.index(broken)] == most and result.calls < 60


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(3))
def test_a_hot_spot_that_the_working_mesh_underrates_is_found(seed):
    meshes = sr.Meshes(lambda P, Q, h: {"s": np.array([P, Q * (1 - h)])}, "h", SIZES, COSTS)
    problem = sr.Problem({"P": sr.Normal(100, 10), "Q": sr.Normal(100, 10)}, meshes, "130 - max(s)")
    low, high = sr.failure_probability(problem, seed=seed, tol=0.2).interval
    assert low <= 1 - ndtr(3) ** 2 <= high


@pytest.mark.slow
@pytest.mark.parametrize(
    ("error", "warning"),
    [(lambda h: max(h, 0.2) ** 2, "exactly the same"), (lambda h: 0.005 / h, "singularity")],
)
def test_meshes_that_do_not_converge_are_named(error, warning):
    result = analysed(lambda R, S, h: R - S * (1 + error(h)))
    assert any(warning in text for text in result.warnings) and result.models["order"] is None


def test_without_a_mesh_study_the_answer_says_whose_it_is():
    result = analysed(too_stiff, max_cost=30)
    assert not result.converged and result.run_cost <= 30
    assert any("answer of the working mesh, h = 0.2" in text for text in result.warnings)


def test_runs_at_the_users_own_points_take_the_finest_mesh_or_the_given_one():
    problem = sr.Problem(INPUTS, sr.Meshes(too_stiff, "h", SIZES))
    assert problem.evaluate({"R": 9, "S": 1})["value"] == pytest.approx([8.0075])
    assert problem.evaluate({"R": [9, 9], "S": [1, 1], "h": [0.1, 1]})["value"] == pytest.approx([8.03, 11])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sr.Meshes(too_stiff, "h", [0.2, 0.1]), "3 to 8 different sizes"),
        (lambda: sr.Meshes(too_stiff, "h", [0.2, 0.1, 0]), "above 0"),
        (lambda: sr.Meshes(too_stiff, "h", [8, 16, 32], [1, 4, 16]), "not their number"),
        (lambda: sr.Meshes(too_stiff, SIZES, SIZES), "needs the name"),
        (lambda: sr.Problem(INPUTS, sr.Meshes("R - S", "h", SIZES)), "does not take 'h'"),
        (lambda: sr.Problem({**INPUTS, "h": 0.1}, sr.Meshes(too_stiff, "h", SIZES)), "out of the inputs"),
        (lambda: analysed(too_stiff, surrogate=None), "needs a surrogate"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(sr.InputError, match=message):
        make()
