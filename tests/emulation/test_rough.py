"""Limit states with kinks, jumps, hidden modes and steps, given as one number."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr

import surrel as sr
from benchmarks.precise_problems import PRECISE
from surrel.emulation import rounding
from tests.cases import holds
from tests.marks import long

STANDARD = {"a": sr.Normal(0, 1), "b": sr.Normal(0, 1)}
ROUGH = {
    "parallel": (lambda a, b: np.maximum(2 - a, 3 * (1.5 - b)), ndtr(-2) * ndtr(-1.5)),
    "jump": (lambda a, b: 3 - b - 0.7 * (a < -1), ndtr(1) * ndtr(-3) + ndtr(-1) * ndtr(-2.3)),
    "hidden mode": (
        lambda a, b: np.minimum(3.2 - 0.6 * a - 0.8 * b, 8 * (3.1 - 0.8 * a + 0.6 * b)),
        1 - ndtr(3.2) * ndtr(3.1),
    ),
    "1e6 for collapse": (lambda a, b: np.where(b > 2.8, -1e6, 3 - a), 1 - ndtr(3) * ndtr(2.8)),
    "cut off at 0": (lambda a, b: np.maximum(3 - 0.6 * a - 0.8 * b, 0), ndtr(-3)),
    # It fails up to the step 1.00, which the smooth value leaves at 1.02.
    "steps": (lambda a, b: np.floor((1.6 - 0.12 * a - 0.16 * b) / 0.02) * 0.02 - 1.001, ndtr(-2.9)),
}
# No output tells how far their border is, so it has to be bisected.
SIGN_ONLY = ("1e6 for collapse", "cut off at 0")


def problem_of(g, inputs=STANDARD, **options):
    return sr.Problem(inputs, sr.Model(g, vectorized=True), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seed"),
    [(name, seed) for seed, name in enumerate(ROUGH)],
)
def test_few_runs_suffice_and_none_is_repeated(name, seed):
    problem = problem_of(ROUGH[name][0])
    result = sr.failure_probability(problem, seed=seed)
    assert result.converged and result.calls <= (80 if name in SIGN_ONLY else 40)
    assert result.pf == pytest.approx(ROUGH[name][1], rel=0.05)
    again = sr.failure_probability(problem, seed=seed)
    assert (again.calls, again.pf) == (0, result.pf)


@pytest.mark.slow
def test_bounds_across_a_snap_through():
    inputs = {"P": sr.Normal(sr.Interval(9, 11), 2), "k": sr.Normal(sr.Interval(17, 18), 1.5)}
    result = sr.pbox_bounds(problem_of(lambda P, k: 3 - P / k - 4 * (k < P), inputs))
    assert result.converged and result.calls <= 60
    assert (result.lower, result.upper) == pytest.approx((ndtr(-9 / 2.5), ndtr(-6 / 2.5)), rel=0.05)


@pytest.mark.slow
def test_a_response_that_jumps_against_a_random_limit():
    inputs = {**STANDARD, "limit": sr.Normal(4, 0.75)}
    result = sr.failure_probability(
        problem_of(lambda a, b: {"y": a + (b > 1)}, inputs, limit_state="limit - y")
    )
    assert result.converged and result.calls <= 60
    assert result.pf == pytest.approx(ndtr(1) * ndtr(-4 / 1.25) + ndtr(-1) * ndtr(-3 / 1.25), rel=0.05)


@pytest.mark.parametrize("seed", range(20))
def test_a_step_is_found_only_where_there_is_one(seed):
    rng = np.random.default_rng(seed)
    x, step, offset = rng.normal(size=(14, 2)), 10 ** rng.uniform(-3, -1), rng.normal()
    y, scale = x.sum(axis=1), 10.0 ** rng.integers(-9, 9)
    assert rounding.output_step(x, scale * (np.round(y / step) * step + offset)) == pytest.approx(
        scale * step
    )
    assert rounding.output_step(x, scale * y) == 0
    assert rounding.output_step(x.round(1), x.round(1).sum(axis=1)) == 0


@pytest.mark.parametrize(
    ("values", "crossing"),
    [([0.0, 0.3], 0.05), ([1e-17, 0.3], -0.05), ([0.32, 0.52], -0.03), ([-0.32, -0.52], 0.03), ([0.3], 0.05)],
)
def test_the_crossing_lies_between_the_steps_around_0(values, crossing):
    assert rounding.zero_crossing(np.array(values), 0.1) == pytest.approx(crossing)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, long(2), long(4)])
def test_two_levels_with_no_border_are_scatter_and_no_jump(seed):
    problem = problem_of(lambda a, b: 1.6 - a + 0.4 * np.sign(np.sin(300 * a) * np.sin(300 * b)))
    result = sr.failure_probability(problem, tol=0.2, max_calls=60, seed=seed)
    assert result.interval[0] < ndtr([-1.2, -2.0]).mean() < result.interval[1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [long(403), 405])
def test_a_piece_may_not_hold_a_second_jump(seed):
    result = sr.failure_probability(PRECISE["two-jumps"].problem(), seed=seed)
    is_near = result.pf == pytest.approx(PRECISE["two-jumps"].pf, rel=0.15)
    assert is_near or (not result.converged and holds(result.interval, PRECISE["two-jumps"].pf))


@pytest.mark.slow
@pytest.mark.parametrize("g", ["life - cycles", "1 - cycles / life"])
def test_an_input_that_spans_dozens_of_decades(g):
    problem = sr.Problem({"life": stats.lognorm(8, scale=1e9), "cycles": sr.LogNormal(1, 0.2)}, g)
    exact = stats.norm.cdf((-np.log(1.04) / 2 - np.log(1e9)) / np.sqrt(64 + np.log(1.04)))
    result = sr.failure_probability(problem)
    assert result.pf == pytest.approx(exact, rel=0.05) and result.converged and result.calls < 60


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_an_exactly_linear_range_before_yield_does_not_spend_the_budget(seed):
    def sag(fy, load):
        return load / fy * (0.1 + 0.004 * max(load / fy - 16, 0) ** 2)

    inputs = {"fy": sr.LogNormal(400, cov=0.07), "load": sr.LogNormal(4500, cov=0.17)}
    result = sr.failure_probability(sr.Problem(inputs, sag, "2.5 - value"), seed=seed)
    ratio = optimize.brentq(lambda load: sag(1, load) - 2.5, 16, 30)
    variances = np.log1p(np.square([0.07, 0.17]))
    beta = (np.log(ratio * 400 / 4500) + np.diff(variances)[0] / 2) / np.sqrt(variances.sum())
    assert result.converged and result.calls <= 60
    assert result.pf == pytest.approx(stats.norm.sf(beta), rel=0.05)
