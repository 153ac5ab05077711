import numpy as np
import pytest
from scipy import integrate, stats

import surrel as sr
from benchmarks.precise_problems import PRECISE
from surrel.probability.estimates import WeightedSamples
from surrel.refinement import learning_functions
from tests.cases import never, resistance_load


@pytest.mark.parametrize(("mean", "std"), [(0, 1), (0.7, 0.4), (-3, 2)])
def test_expected_feasibility_is_its_integral(mean, std):
    exact = integrate.quad(lambda g: (2 * std - abs(g)) * stats.norm.pdf(g, mean, std), -2 * std, 2 * std)[0]
    assert learning_functions.expected_feasibility(np.array(mean), np.array(std)) == pytest.approx(exact)


def test_u_prefers_the_likeliest_wrong_sign():
    assert learning_functions.u_function(np.array([1, -0.5, 0.2]), np.array([1, 2, 0.1])).argmax() == 1


@pytest.mark.parametrize("u", [0, 1, -2.5])
def test_the_worth_of_a_sign_is_the_variance_that_it_explains(u):
    sides = [(stats.norm.cdf(u), stats.truncnorm(-9, u)), (stats.norm.sf(u), stats.truncnorm(u, 9))]
    left = sum(chance * side.var() for chance, side in sides)
    assert learning_functions.worth_of_a_sign(np.array(u)) == pytest.approx(1 - left)


def test_sur_goes_where_most_doubt_is_and_not_where_a_run_is_under_way():
    def correlation(x, blamed):
        return np.exp(-((x - x.T) ** 2)), np.zeros(len(x))

    x = np.array([[-0.3], [0], [0.3], [9.7], [10], [10.3], [20]])
    points = WeightedSamples(x, np.array([2, 2, 2, 1, 1, 1, 2]), np.zeros(7, dtype=int))
    best = [
        x[learning_functions.stepwise_uncertainty_reduction(points, correlation, pending).argmax(), 0]
        for pending in (x[:0], x[[1]])
    ]
    assert best == [0, 10]


@pytest.mark.slow
@pytest.mark.parametrize("function", ["u", "eff", lambda mean, std: std - np.abs(mean) / 2])
def test_each_reaches_the_answer_by_runs_of_its_own(function):
    case = PRECISE["hyperbola"]
    own, default = case.problem(), case.problem()
    result = sr.failure_probability(own, learning_function=function)
    assert result.converged and result.pf == pytest.approx(case.pf, rel=0.05) and result.calls < 40
    sr.failure_probability(default, max_calls=result.calls)
    assert [run.inputs for run in own.model.runs()] != [run.inputs for run in default.model.runs()]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"learning_function": "ef"}, "Did you mean 'eff'"),
        ({"learning_function": lambda mean: mean}, r"learning_function\(mean, std\) raised"),
        ({"learning_function": lambda mean, std: 1.0}, "a number for each"),
        ({"exploration": "fast"}, "no exploration 'fast'"),
    ],
)
def test_a_bad_choice_is_refused_before_any_run(options, words):
    with pytest.raises(sr.InputError, match=words):
        sr.failure_probability(resistance_load(model=never), **options)
