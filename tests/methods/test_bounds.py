from itertools import product

import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from benchmarks.imprecise_problems import IMPRECISE
from tests.cases import coupon, interval, never, resistance_load, resistance_load_pf
from tests.marks import long

CUTS = np.array(
    [
        [4.8068e-5, 2.8488e-2],
        [1.6198e-4, 1.7606e-2],
        [4.6833e-4, 1.0177e-2],
        [1.1854e-3, 5.4495e-3],
        [2.6728e-3] * 2,
    ]
)
FOOTING = np.array([[2.589e-3, 0.2303], [1.143e-2, 0.1060], [3.916e-2] * 2])


def interior(wrap=lambda dist: dist):
    inputs = {"x1": wrap(sr.Normal(sr.Interval(-1, 2), 1)), "x2": wrap(sr.Normal(sr.Interval(-2, 1), 2))}
    return sr.Problem(inputs, "7 - x1**2 - x2")


@pytest.mark.parametrize("surrogate", ["gp", None])
def test_parametric_pbox(surrogate):
    result = sr.pbox_bounds(resistance_load(interval), surrogate=surrogate)
    assert (result.lower, result.upper) == pytest.approx(CUTS[0], rel=0.05)
    assert result.upper_at == {"R.mean": 45, "R.std": 11, "S.mean": 22, "S.std": 5}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_an_extreme_between_the_corners(seed):
    result = sr.pbox_bounds(interior(), seed=seed)
    assert (result.lower, result.upper) == pytest.approx((5.070e-3, 0.3508), rel=0.05)
    assert result.lower_at["x1.mean"] == pytest.approx(0, abs=0.15)


def test_the_vertex_method_misses_it_and_says_so():
    result = sr.pbox_bounds(interior(), search="vertex")
    assert result.lower == pytest.approx(3.09e-2, rel=0.05) and "corners" in result.warnings[0]


@pytest.mark.slow
def test_an_interval_input_with_two_peaks():
    problem = sr.Problem({"t": sr.Interval(0, 10), "x": sr.Normal(0, 1)}, "3 + 0.08 * t * sin(t) - x")
    t = np.linspace(0, 10, 2001)
    exact = ndtr(-3 - 0.08 * t * np.sin(t))
    result = sr.pbox_bounds(problem)
    assert (result.lower, result.upper) == pytest.approx((exact.min(), exact.max()), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (resistance_load(interval, wrap=sr.FreePBox.envelope), (4.678e-5, 2.9796e-2)),
        (interior(sr.FreePBox.envelope), (1.018e-4, 0.4428)),
    ],
)
def test_free_pboxes(problem, expected):
    result = sr.pbox_bounds(problem)
    assert (result.lower, result.upper) == pytest.approx(expected, rel=0.05)
    assert result.converged and result.calls <= 50


def test_a_mixture_says_what_it_did():
    problem = sr.Problem(
        {"R": sr.Normal(sr.Fuzzy(45, 50, 55), 10), "S": sr.Normal(sr.Normal(20, 3), 4)}, "R - S"
    )
    result = sr.pbox_bounds(problem)
    assert (result.lower, result.upper) == pytest.approx(
        resistance_load_pf(np.array([55, 45]), 10, 20, 5), rel=0.05
    )
    assert "R.mean" in result.warnings[0] and "averaged" in result.warnings[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"surrogate": None}, {"surrogate": None, "estimator": "form", "search": "vertex"}],
    ids=str,
)
def test_fuzzy_cuts_are_right_and_nested(options):
    result = sr.fuzzy_probability(resistance_load(sr.Fuzzy), levels=5, **options)
    np.testing.assert_allclose(np.c_[result.lower, result.upper], CUTS, rtol=0.05)
    assert (np.diff(np.r_[result.lower, result.upper[::-1]]) >= 0).all()
    assert result.pf_at({"R.mean": 47}) == pytest.approx(resistance_load_pf(47, 10, 20, 4), rel=0.05)


def test_a_trapezoid_keeps_a_width_at_the_top():
    result = sr.fuzzy_probability(coupon(sr.Fuzzy(200, 220, 230, 250)), levels=[1.0, 0.0])
    assert np.r_[result.lower, result.upper] == pytest.approx(ndtr([-3, -2, -0.5, -1.5]), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("levels", "options", "most"),
    [(11, {}, 30), (11, {"exploration": "quick"}, 19), (3, {"surrogate": "pck"}, 30)],
)
def test_footing(levels, options, most):
    result = sr.fuzzy_probability(IMPRECISE["footing"].problem(), levels, **options)
    np.testing.assert_allclose(np.c_[result.lower, result.upper][:: levels // 2], FOOTING, rtol=0.05)
    assert result.converged and result.calls <= most


@pytest.mark.parametrize("surrogate", ["gp", None])
def test_augmented_form(surrogate):
    result = sr.augmented_form(resistance_load(sr.Fuzzy), levels=3, surrogate=surrogate)
    expected = [[7.921e-5, 4.878e-2], [8.981e-4, 1.0382e-2], [3.2925e-3] * 2]
    np.testing.assert_allclose(np.c_[result.lower, result.upper], expected, rtol=0.01)
    assert result.beta == pytest.approx(2.5277, abs=1e-3)
    assert result.pf_at(result.upper_at[0]) == pytest.approx(result.upper[0])
    assert "first-order" in " ".join(result.warnings)


def adjoining(count):
    edges = np.linspace(200, 250, count + 1)
    return sr.Evidence(list(zip(edges[:-1], edges[1:], [1 / count] * count, strict=True)))


class TestEvidence:
    def test_coupon(self):
        result = sr.evidence_bounds(coupon(adjoining(5)))
        assert result.quantile(0.9) == pytest.approx((0.1587, 0.3085), rel=0.02)
        assert (result.belief(0.1), result.plausibility(0.1)) == pytest.approx((0.6, 0.8))

    @pytest.mark.slow
    def test_a_thousand_elements_converge_on_the_distribution_at_no_more_runs(self):
        few, many = (sr.evidence_bounds(coupon(adjoining(count))) for count in (5, 1000))
        assert (many.lower, many.upper, *many.quantile(0.9)) == pytest.approx(
            (0.07897, 0.07897, 0.2266, 0.2266), rel=0.02
        )
        assert many.calls <= few.calls

    @pytest.mark.slow
    @pytest.mark.parametrize("copies", [1, 4])
    def test_overlaps_and_gaps_on_a_parameter_and_an_input(self, copies):
        means, loads = (
            [(45, 52, 0.5), (48, 55, 0.3), (60, 62, 0.2)],
            [(18, 20, 0.6 / copies), (25, 26, 0.4 / copies)] * copies,
        )
        result = sr.evidence_bounds(
            sr.Problem({"R": sr.Normal(sr.Evidence(means), 10), "S": sr.Evidence(loads)}, "R - S")
        )
        exact = np.array(
            [(ndtr((c - b) / 10), ndtr((d - a) / 10), m * n) for a, b, m in means for c, d, n in loads]
        )
        np.testing.assert_allclose(
            np.c_[result.focal_lower, result.focal_upper, result.masses], exact, rtol=0.05
        )

    def test_too_many_combinations_are_refused(self):
        with pytest.raises(sr.InputError, match="joint focal elements"):
            sr.evidence_bounds(sr.Problem({name: adjoining(100) for name in "abcd"}, never))


@pytest.mark.parametrize("surrogate", ["gp", None])
@pytest.mark.slow
def test_a_resonance_between_the_first_runs(surrogate):
    problem = sr.Problem(
        {"w": sr.Interval(0.5, 2), "F": sr.Normal(1, 0.2)}, "16 - F / hypot(1 - w**2, 0.1 * w)"
    )
    assert sr.pbox_bounds(problem, surrogate=surrogate, seed=1).upper == pytest.approx(1.395e-3, rel=0.05)


def test_form_does_not_follow_one_branch_past_another():
    result = sr.pbox_bounds(
        sr.Problem({"a": sr.Normal(sr.Interval(-1, 1.2), 1)}, "16 - a**2"), estimator="form", surrogate=None
    )
    assert result.lower == pytest.approx(ndtr(-4), rel=0.05) and not result.converged


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_upper_bound_changes_sides_as_the_cuts_shrink(seed):
    inputs = {"x": sr.Normal(sr.Fuzzy(-0.6, 0.1, 0.5), 1)}
    problem = sr.Problem(inputs, sr.Model(lambda x: 3.4**2 - x**2, vectorized=True))
    result = sr.fuzzy_probability(problem, surrogate=None, seed=seed)
    farthest = np.maximum(0.6 - 0.7 * result.alphas, 0.5 - 0.4 * result.alphas)
    assert result.upper == pytest.approx(ndtr(farthest - 3.4) + ndtr(-farthest - 3.4), rel=0.03)


@pytest.mark.parametrize("surrogate", ["gp", None])
@pytest.mark.parametrize(
    "g", ["6.5 - a - b - c", "4.3 - (a - 1.4)**2 - b * c", "(a - 1.4)**2 + (b - c)**2 - 0.1"]
)
@pytest.mark.slow
def test_evidence_with_no_random_input_is_exact_box_by_box(g, surrogate):
    ranges = [(0, 1, 0.5), (1, 2, 0.3), (2, 3, 0.2)]
    problem = sr.Problem({name: sr.Evidence(ranges) for name in "abc"}, g)
    result, belief, plausibility = sr.evidence_bounds(problem, surrogate=surrogate), 0, 0
    for box in product(ranges, repeat=3):
        values = eval(g, dict(zip("abc", np.meshgrid(*(np.linspace(*r[:2], 21) for r in box)), strict=True)))
        mass = np.prod([r[2] for r in box])
        belief, plausibility = belief + mass * (values.min() > 0), plausibility + mass * (values.max() > 0)
    assert (result.belief(0.01), result.plausibility(0.01)) == pytest.approx((belief, plausibility))
    assert result.converged and (surrogate is None or result.calls < 40)
    assert not g.startswith("6.5") or belief == pytest.approx(0.842)


@pytest.mark.parametrize("seed", [6, *map(long, range(6))])
@pytest.mark.slow
def test_the_chance_of_a_discrete_value_is_searched_to_its_end(seed):
    inputs = {
        "n": sr.Discrete({4: sr.Interval(0.01, 0.05), 5: 0.18, 6: None}),
        "t": sr.Interval(1, 1.3),
        "S": sr.Normal(3, 0.5),
    }
    result = sr.pbox_bounds(sr.Problem(inputs, "n * t - S"), seed=seed)
    exact = ndtr((3 - np.array([4, 5, 6])) / 0.5) @ [0.05, 0.18, 0.77]
    assert result.converged and result.upper == pytest.approx(exact, rel=0.04)
    assert result.upper_interval[0] > 1e-3
