"""Every pair of method, kind of input, surrogate and model error: right, or refused before the first run.

The margin is R less a demand that grows with S. Each kind of input and each model error adds a term that is
normal once S is given, so every value follows from one quadrature.
"""

import json
import pickle
from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import optimize, stats
from scipy.special import ndtr, ndtri, roots_hermitenorm
from sklearn.linear_model import BayesianRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import surrel as sr
from surrel.results.base import Result
from tests.marks import long

NODES, WEIGHTS = roots_hermitenorm(101)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
LOAD = stats.lognorm(np.sqrt(np.log1p(0.2**2)), scale=10 / np.sqrt(1 + 0.2**2))
POINTS, TESTED = np.linspace(0, 1, 9), np.linspace(4, 24, 6)


def demand(S):
    """It grows faster than the load, as with second-order effects."""
    return 4 * S + 0.8 * S**2


@dataclass(frozen=True)
class Term:
    """Its inputs, what the model adds for them, and the normal term that this is."""

    inputs: dict = field(default_factory=dict)
    added: object = lambda: 0
    variance: float = 0
    means: tuple = ((1.0, 0.0),)
    """Each with its chance."""
    slope: float = 0
    """Of its mean in S − 10."""
    width: float = 0
    """Of a p-box: its mean may lie so far to either side."""
    options: dict = field(default_factory=dict)


KINDS = {
    "plain": Term(),
    "correlated": Term(
        {"A": sr.Normal(0, 9), "B": sr.Normal(0, 9)},
        lambda A, B: A + B,
        2 * 81 * 1.6,
        options={"correlation": {("A", "B"): 0.6}},
    ),
    "given": Term({"D": sr.Normal(sr.Given("S - 10"), 5)}, lambda D: -D, 25, slope=-1),
    "discrete": Term({"n": sr.Discrete({0: 0.7, 1: 0.3})}, lambda n: -15 * n, means=((0.7, 0), (0.3, -15))),
    "field": Term(
        {"a": sr.RandomField(sr.Normal(20 * POINTS - 10, 10), POINTS, length=2, kernel="gaussian")},
        lambda a: a.mean(axis=-1),
        10**2 * np.exp(-(((POINTS - POINTS[:, None]) / 2) ** 2)).mean(),
    ),
    "free": Term({"F": sr.FreePBox.envelope(sr.Normal(sr.Interval(-3, 3), 8))}, lambda F: F, 64, width=3),
}
ERRORS = {
    "none": Term(),
    "normal": Term(variance=64, means=((1, -3),), options={"model_error": sr.Normal(-3, 8)}),
    "learnt": Term(
        means=((1, -6),),
        options={
            "model_error": sr.ModelError(
                model_form=sr.ModelFormError({"S": TESTED}, 94 - TESTED, 100 - TESTED, noise=0.01),
                response="margin",
            )
        },
    ),
}
SURROGATES = {
    "gp": "gp",
    "pce": "pce",
    "pck": "pck",
    "foreign": make_pipeline(PolynomialFeatures(2), BayesianRidge()),
    "none": None,
}


@dataclass(frozen=True)
class Case:
    kind: Term
    error: Term

    def problem(self, mean, std=20, over_a_year=False):
        """A year has one value of the load, and so the pf of one instant."""

        def model(R, S, age=None, **others):
            return {"margin": R - demand(S) + self.kind.added(**others), "strength": R}

        inputs = {"R": sr.Normal(mean, std), "S": sr.LogNormal(10, cov=0.2)} | self.kind.inputs
        if over_a_year:
            inputs |= {"age": sr.Time(1), "S": sr.Repeated(inputs["S"])}
        options = self.kind.options | self.error.options
        return sr.Problem(inputs, sr.Model(model, vectorized=True), "margin", **options)

    def pf(self, mean, std=20.0, side=-1, by_form=False):
        """`side` is −1 for an upper bound, and 1 for a lower one."""
        spread = np.sqrt(std**2 + self.kind.variance + self.error.variance)

        def margin(z, shift):
            S = LOAD.median() * np.exp(LOAD.args[0] * z)
            shift += self.error.means[0][1] + side * self.kind.width + self.kind.slope * (S - 10)
            return (mean + shift - demand(S)) / spread

        def given(shift):
            if by_form:
                return ndtr(-optimize.minimize_scalar(lambda z: np.hypot(z, margin(z, shift)), (0, 3)).fun)
            return WEIGHTS @ ndtr(-margin(NODES, shift))

        return sum(chance * given(shift) for chance, shift in self.kind.means)

    def pinching_share(self):
        """With the mean fixed, the std of R is left, in [15, 25]."""
        pf = self.pf
        return 1 - np.log(pf(230, 25) / pf(230, 15, 1)) / np.log(pf(220, 25) / pf(240, 15, 1))


def calibrated(problem, **options):
    return sr.single_loop(sr.calibrate(problem, {"strength": 200}, 15, **options), **options)


def updated(problem, **options):
    return sr.single_loop(sr.update(problem, {"R": [200]}), **options)


def after_a_reading(case, variance):
    """Of 200, with this variance about the mean of R, whose prior is normal (230, 15)."""
    share = 15**2 / (15**2 + variance)
    return case.pf(230 - 30 * share, np.sqrt(20**2 + 15**2 * (1 - share)))


INTERVAL, PRIOR = sr.Interval(220, 240), sr.Normal(230, 15)
EVIDENCE = sr.Evidence([(220, 230, 0.5), (230, 240, 0.5)])
# The mean and the std of R, the options, and what is compared with what.
METHODS = {
    "failure_probability": ([220], {}, lambda r, c: (r.pf, c.pf(220))),
    "pbox_bounds": ([INTERVAL], {}, lambda r, c: (r.upper, c.pf(220))),
    "fuzzy_probability": (
        [sr.Fuzzy(220, 230, 240)],
        {"levels": 2},
        lambda r, c: (r.lower[0], c.pf(240, side=1)),
    ),
    "augmented_form": ([sr.Fuzzy(229, 230, 231)], {}, lambda r, c: (r.upper[-1], c.pf(230, by_form=True))),
    "hierarchical": (
        [PRIOR],
        {"quantiles": [0.1]},
        lambda r, c: (r.quantile(0.1), c.pf(230 + 15 * ndtri(0.9))),
    ),
    "single_loop": ([PRIOR], {}, lambda r, c: (r.pf, c.pf(230, 25))),
    "evidence_bounds": ([EVIDENCE], {}, lambda r, c: (r.upper, (c.pf(220) + c.pf(230)) / 2)),
    "mpdem": ([INTERVAL], {}, lambda r, c: (r.cdf_bounds(70)[1], c.pf(220 - 70))),
    "sensitivity": (
        [INTERVAL, sr.Interval(15, 25)],
        {"tol": 0.025},  # a share comes from four bounds, each within tol
        lambda r, c: (r.pinching["R.mean"]["share"], c.pinching_share()),
    ),
    "analyze": ([INTERVAL], {"sensitivity": False}, lambda r, c: (r["bounds"].lower, c.pf(240, side=1))),
    "design": ([sr.Design(200, 320)], {"target_pf": 0.01}, lambda r, c: (r.pf, c.pf(r.values["R.mean"]))),
    "sweep": ([220], {"name": "R.mean", "values": [200, 240]}, lambda r, c: (r.upper[1], c.pf(240))),
    "update": ([PRIOR], {}, lambda r, c: (r.pf, after_a_reading(c, 20**2))),
    "calibrate": ([PRIOR], {}, lambda r, c: (r.pf, after_a_reading(c, 20**2 + 15**2))),
    "lifetime": ([220, 20, True], {}, lambda r, c: (r.upper[-1], c.pf(220))),
    "value_of_information": (
        [220],
        {"failure_cost": 1000, "repair_cost": 20},
        lambda r, c: (r.pf, c.pf(220)),
    ),
}
CALLS = {"calibrate": calibrated, "update": updated}
# Only bounds mean anything for a free p-box.
REFUSED = {
    (method, "free")
    for method in (
        "failure_probability",
        "augmented_form",
        "hierarchical",
        "single_loop",
        "update",
        "calibrate",
        "lifetime",
        "value_of_information",
    )
}
FACTORS = METHODS, KINDS, SURROGATES, ERRORS


def pairs_in(case):
    """A refusal vouches only for its cause."""
    pairs = set(combinations(enumerate(case), 2))
    return {((0, case[0]), (1, case[1]))} if case[:2] in REFUSED else pairs


def covering_cases(seed):
    """Few that hold every pair: each in turn adds as many as any."""
    everything = list(product(*FACTORS))
    pairs = {
        everything[k]: pairs_in(everything[k])
        for k in np.random.default_rng(seed).permutation(len(everything))
    }
    wanted, chosen = set().union(*pairs.values()), []
    while wanted:
        chosen.append(max(pairs, key=lambda case: len(pairs[case] & wanted)))
        wanted -= pairs[chosen[-1]]
    return sorted(chosen)


CASES = covering_cases(seed=0)


def is_long(method, kind, surrogate, error):
    return method in ("mpdem", "sensitivity") and (kind == "free" or surrogate == "none")


def test_the_cases_hold_every_pair():
    for first, second in combinations(range(len(FACTORS)), 2):
        assert {(case[first], case[second]) for case in CASES} == {*product(FACTORS[first], FACTORS[second])}


def test_a_plane_would_not_pass():
    case, slope = Case(Term(), Term()), 4 + 1.6 * 10
    plane = sr.Problem(case.problem(220).inputs, f"R - {demand(10)} - {slope} * (S - 10)")
    assert sr.failure_probability(plane, surrogate=None).pf < 0.7 * case.pf(220)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "kind", "surrogate", "error"), [long(*case) if is_long(*case) else case for case in CASES]
)
def test_a_case_is_right_or_refused(method, kind, surrogate, error):
    case, (parameters, options, compared) = Case(KINDS[kind], ERRORS[error]), METHODS[method]
    problem, call = case.problem(*parameters), CALLS.get(method) or getattr(sr, method)
    if (method, kind) in REFUSED:
        with pytest.raises(sr.InputError, match="p-box"):
            call(problem, surrogate=SURROGATES[surrogate], **options)
        assert not problem.model.runs()
        return
    result = call(problem, surrogate=SURROGATES[surrogate], **options)
    found, expected = compared(result, case)
    assert found == pytest.approx(expected, rel=0.05)
    assert result.converged or (method, surrogate) == ("mpdem", "none")  # 800 points do not resolve pf
    assert surrogate == "none" or result.calls <= 80

    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    for copy in (Result.from_dict(stored), pickle.loads(pickle.dumps(result))):
        assert copy.to_dict() == stored and str(copy) == str(result)
        assert np.isclose(compared(copy, case)[0], found)
    assert "<table>" in result._repr_html_()
    if surrogate == "gp":
        assert all(result.plot(name).axes[0].has_data() for name in ("result", "convergence", "surrogate"))
        pyplot.close("all")
