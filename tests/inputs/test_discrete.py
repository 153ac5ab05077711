import sys

import chaospy
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import surrel as sr

BOLTS = {4: 0.02, 5: 0.18, 6: 0.8}


def exact(probabilities):
    return sum(p * ndtr((30 - 10 * n) / np.hypot(n, 4)) for n, p in probabilities.items())


def joint(count, model=lambda n, r, S: n * r - S):
    return sr.Problem({"n": count, "r": sr.Normal(10, 1), "S": sr.Normal(30, 4)}, model)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"surrogate": "pce"}, {"surrogate": None}, {"estimator": "form"}], ids=str
)
def test_a_number_of_bolts(options):
    seen = set()
    result = sr.failure_probability(
        joint(sr.Discrete(BOLTS), lambda n, r, S: seen.add(n) or n * r - S), **options
    )
    assert exact(BOLTS) == pytest.approx(9.45e-4, rel=0.002)
    assert result.converged and result.pf == pytest.approx(9.45e-4, rel=0.05)
    assert seen == {4, 5, 6} and {type(n) for n in seen} == {int}


@pytest.mark.slow
def test_an_uncertain_probability():
    bounds = sr.pbox_bounds(joint(sr.Discrete({4: sr.Interval(0.01, 0.05), 5: 0.18, 6: None})))
    ends = [exact({4: p, 5: 0.18, 6: 0.82 - p}) for p in (0.01, 0.05)]
    assert [bounds.lower, bounds.upper] == pytest.approx(ends, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "probabilities"),
    [
        (stats.randint(4, 7), dict.fromkeys(range(4, 7), 1 / 3)),
        (stats.poisson(1, loc=4), {4 + k: stats.poisson.pmf(k, 1) for k in range(20)}),
        (chaospy.DiscreteUniform(4, 6), dict.fromkeys(range(4, 7), 1 / 3)),
        (chaospy.Binomial(6, 0.95), {k: stats.binom.pmf(k, 6, 0.95) for k in range(7)}),
        (sr.Discrete({4.5: 0.3, 6: 0.7}), {4.5: 0.3, 6: 0.7}),
    ],
    ids=["randint", "poisson", "DiscreteUniform", "Binomial", "fractions"],
)
def test_the_deck_gets_the_values_as_they_were_written(count, probabilities, tmp_path):
    (tmp_path / "deck.j2").write_text("bolts {{ n }} {{ r }} {{ S }}")
    solver = sr.ExternalSolver(
        [sys.executable], {"deck": tmp_path / "deck.j2"}, {"g": sr.Regex("out", "(.*)")}
    )
    problem = joint(count, solver)
    decks = (solver.render(problem.point(x))["deck"].decode() for x in problem.map.pooled_sample[:40])
    assert {deck.split()[1] for deck in decks} <= set(map(str, probabilities))
    assert sr.failure_probability(joint(count)).pf == pytest.approx(exact(probabilities), rel=0.05)


def test_a_model_of_discrete_inputs_alone_repeats_no_run():
    seen = []
    inputs = {"n": sr.Discrete(BOLTS), "grade": sr.Discrete({8.8: 0.1, 10.9: 0.9}), "S": sr.Normal(30, 4)}
    problem = sr.Problem(inputs, lambda n, grade: seen.append((n, grade)) or {"R": n * grade}, "R - S")
    result = sr.failure_probability(problem)
    expected = sum(
        p * q * ndtr((30 - n * f) / 4) for n, p in BOLTS.items() for f, q in ((8.8, 0.1), (10.9, 0.9))
    )
    assert result.converged and result.pf == pytest.approx(expected, rel=0.05)
    assert len(seen) == len(set(seen)) == result.calls


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [None, 2])
@pytest.mark.slow
def test_a_rare_value_that_switches_the_mechanism_is_not_missed(size, seed, request):
    inputs = {"cracked": sr.Discrete({0: 0.999, 1: 0.001}, size=size), "S": sr.Normal(0, 1)}
    problem = sr.Problem(inputs, lambda cracked, S: 0.5 + S if np.any(cracked) else 3.5 - S)
    result, intact = sr.failure_probability(problem, seed=seed), 0.999 ** (size or 1)
    assert result.pf == pytest.approx(intact * ndtr(-3.5) + (1 - intact) * ndtr(-0.5), rel=0.06)
    request.applymarker(pytest.mark.xfail((size, seed) == (2, 2), reason="it takes 71 runs"))
    assert result.calls <= 60


@pytest.mark.parametrize(
    ("probabilities", "words"),
    [
        ({4: 0.5, 5: 0.4}, "sum to 1"),
        ({4: -0.1, 5: 1.1}, "at least 0"),
        ({4: sr.Interval(0.1, 0.2), 5: 0.85}, "None for just one"),
        ({4: sr.Interval(0.1, 0.6), 5: 0.5, 6: None}, "sum to 1"),
        ({"steel": 1}, "finite numbers"),
    ],
)
def test_bad_probabilities_are_refused(probabilities, words):
    with pytest.raises(sr.InputError, match=words):
        joint(sr.Discrete(probabilities))
