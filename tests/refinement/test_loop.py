import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from benchmarks.precise_problems import PRECISE, branches
from tests.cases import holds, interval, never, resistance_load, standard


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), [("four-branch", 70), ("oscillator", 40), ("product", 35), ("hyperbola", 45)]
)
def test_benchmarks_in_few_runs(name, most):
    results = [sr.failure_probability(PRECISE[name].problem(), seed=seed) for seed in range(3)]
    assert all(result.converged for result in results)
    assert [result.pf for result in results] == pytest.approx([PRECISE[name].pf] * 3, rel=0.05)
    assert np.median([result.calls for result in results]) <= most


@pytest.mark.slow
def test_a_flat_response_does_not_end_the_search():
    assert sr.failure_probability(PRECISE["plateau"].problem()).pf == pytest.approx(
        PRECISE["plateau"].pf, rel=0.1
    )


def test_runs_are_reused_and_the_seed_decides_all():
    problem = resistance_load(model=lambda R, S: {"margin": R - S}, limit_state="margin")
    first, again = sr.failure_probability(problem, seed=3), sr.failure_probability(problem, seed=3)
    assert first.calls == len(problem.model.runs()) and again.calls == 0
    assert again.pf == first.pf == sr.failure_probability(resistance_load(), seed=3).pf
    stricter = sr.failure_probability(problem.with_limit_state("margin - 5"))
    assert stricter.calls <= 3 and stricter.pf == pytest.approx(ndtr(-25 / np.sqrt(116)), rel=0.05)


@pytest.mark.parametrize("surrogate", ["gp", None])
@pytest.mark.parametrize("budget", [1, 4, 12])
def test_a_spent_budget_gives_an_unconverged_answer(budget, surrogate):
    result = sr.failure_probability(PRECISE["four-branch"].problem(), max_calls=budget, surrogate=surrogate)
    assert result.calls <= budget and not result.converged
    assert 0 <= result.pf <= 1 and "max_calls" in " ".join(result.warnings)


@pytest.mark.parametrize("surrogate", ["gp", None])
def test_impossible_and_certain_failure(surrogate):
    impossible = sr.failure_probability(
        sr.Problem({"R": sr.Uniform(2, 3), "S": sr.Uniform(0, 1)}, "R - S"), surrogate=surrogate
    )
    assert impossible.pf == 0 and 0 < impossible.interval[1] < 1e-9 and impossible.converged
    assert "upper limit" in impossible.warnings[0] and (surrogate is None or impossible.calls < 20)
    certain = sr.failure_probability(sr.Problem(standard("x"), "x - 5000"), surrogate=surrogate)
    assert certain.pf == 1 and certain.converged


def test_a_constant_response():
    result = sr.failure_probability(sr.Problem(standard("a", "b"), lambda a, b: 2.0))
    assert result.pf == 0 and result.calls < 25


def test_idle_inputs_and_a_constant():
    problem = sr.Problem({**standard(*"abcdefgh"), "limit": 4}, lambda a, b, limit, **idle: limit - a - b)
    assert sr.failure_probability(problem).pf == pytest.approx(ndtr(-4 / np.sqrt(2)), rel=0.05)


@pytest.mark.slow
def test_units_change_nothing():
    def beam(E, inertia, factor):
        inputs = {"E": sr.LogNormal(E, cov=0.1), "J": sr.Normal(inertia, cov=0.1), "P": sr.Gumbel(1, 0.2)}
        return sr.failure_probability(
            sr.Problem(inputs, lambda **x: factor * (2 - x["P"] * E * inertia / (x["E"] * x["J"])))
        )

    plain = beam(1, 1, 1)
    for scaled in (beam(2e11, 1e-7, 1e-9), beam(2e11, 1e-7, 1e9)):
        assert scaled.pf == pytest.approx(plain.pf, rel=0.03) and abs(scaled.calls - plain.calls) <= 2


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("spoil", ["rounded", "noisy"])
def test_rounded_or_noisy_output(spoil, seed):
    rng = np.random.default_rng(seed)

    def model(R, S):
        return {"y": float(f"{100 + R - S:.3e}") if spoil == "rounded" else 100 + R - S + rng.normal(0, 0.1)}

    result = sr.failure_probability(resistance_load(model=model, limit_state="y - 100"), seed=seed)
    assert result.converged and result.calls < 40
    assert result.pf == pytest.approx(2.6728e-3, rel=0.05)


def test_bounds_of_zero_and_one():
    result = sr.pbox_bounds(sr.Problem({"R": sr.Uniform(0, 1), "S": sr.Interval(-1, 2)}, "R - S"))
    assert (result.lower, result.upper, result.converged) == (0, 1, True)


def test_intervals_alone():
    result = sr.pbox_bounds(sr.Problem({"a": sr.Interval(-1, 2)}, "(a - 0.3)**2 - 0.01"))
    assert (result.lower, result.upper) == (0, 1)


@pytest.mark.slow
def test_an_input_that_only_the_limit_state_uses():
    problem = resistance_load(
        interval, lambda S: {"stress": S**2}, limit_state="R - sign(stress) * sqrt(abs(stress))"
    )
    result = sr.pbox_bounds(problem)
    assert (result.lower, result.upper) == pytest.approx((4.8068e-5, 2.8488e-2), rel=0.05)
    assert all(run.inputs.keys() == {"S"} for run in problem.model.runs())


class TestSystems:
    @pytest.mark.slow
    @pytest.mark.parametrize("seed", range(2))
    def test_four_branches_in_series(self, seed):
        result = sr.failure_probability(
            sr.Problem(standard("a", "b"), branches, sr.Series("g1", "g2", "g3", "g4")), seed=seed
        )
        assert result.pf == pytest.approx(2.2228e-3, rel=0.05) and result.calls <= 30

    @pytest.mark.parametrize("surrogate", ["gp", None])
    def test_nested(self, surrogate):
        system = sr.Series(sr.Parallel("1.5 - x", lambda y: 2 - y), "3 - z")
        problem = sr.Problem(standard("a", "b", "c"), lambda a, b, c: {"x": a, "y": b, "z": c}, system)
        exact = 1 - (1 - ndtr(-1.5) * ndtr(-2)) * ndtr(3)
        assert sr.failure_probability(problem, surrogate=surrogate).pf == pytest.approx(exact, rel=0.05)


@pytest.mark.slow
def test_a_chaos_expansion_says_that_it_cannot_fit_a_kink():
    result = sr.failure_probability(PRECISE["four-branch"].problem(), surrogate="pce", max_calls=20)
    assert not result.converged and "cannot fit" in result.warnings[0]


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda R, load: R - load, "argument 'load' is not an input"),
        (lambda R: R, "no argument for the input 'S'"),
        (lambda R, S: None, "returned None"),
        (lambda R, S: np.nan, "NaN"),
        (lambda R, S: [R, S], r"shape \(2,\)"),
        (lambda R, S: R > S, "at most 0"),
        (lambda R, S: {"a": R, "b": S}, "limit_state"),
        (lambda R, S: 1 / 0, "ZeroDivisionError"),
        (sr.Model(lambda R, S: np.zeros(3), vectorized=True), "one value for each point"),
    ],
)
@pytest.mark.parametrize("surrogate", ["gp", None])
def test_a_model_that_does_not_fit_is_explained(model, words, surrogate):
    with pytest.raises(sr.SurrelError, match=words):
        sr.failure_probability(resistance_load(model=model), surrogate=surrogate)


def test_a_misspelt_response_costs_one_run():
    problem = resistance_load(model=lambda R, S: {"margin": R - S}, limit_state="margn")
    with pytest.raises(sr.SurrelError, match="Did you mean 'margin'"):
        sr.failure_probability(problem)
    assert len(problem.model.runs()) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 0},
        {"tol": 5},
        {"surrogate": "kriging"},
        {"surrogate": 3},
        {"estimator": "lhs"},
        {"seed": -1},
        {"max_calls": 0},
        {"max_cals": 5},
    ],
    ids=str,
)
def test_bad_options_are_refused_before_any_run(options):
    with pytest.raises(sr.InputError, match=next(iter(options))):
        sr.failure_probability(resistance_load(model=never), **options)


def test_it_is_silent_and_reports_progress_when_asked(capsys):
    steps = []
    result = sr.failure_probability(resistance_load(), progress=steps.append)
    assert capsys.readouterr() == ("", "")
    assert steps[-1] == result.history[-1] and holds(steps[-1]["interval"], result.pf)


@pytest.mark.slow
def test_runs_from_a_distant_region_do_not_stand_in_for_new_ones():
    problem = sr.Problem({"a": sr.Normal(10, 1), "b": sr.Normal(0, 1)}, "3 - b - 0.1 * max(a - 20, 0)")
    sr.failure_probability(problem)
    moved = problem.with_inputs({"a": sr.Normal(40, 1)})
    assert sr.failure_probability(moved).pf == pytest.approx(ndtr(-1 / np.sqrt(1.01)), rel=0.05)
    assert sr.failure_probability(moved, seed=1).calls == 0


def test_own_points_go_through_the_store():
    problem = resistance_load(model=lambda R, S: {"margin": R - S})
    assert problem.evaluate({"R": [50, 40, 50], "S": [20, 25, 20]})["margin"].tolist() == [30, 15, 30]
    assert len(problem.model.runs()) == 2
