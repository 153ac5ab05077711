"""The papers' printed values, independent reference values, and ours."""

import numpy as np

import surrel as sr
from benchmarks.common import table
from benchmarks.imprecise_problems import IMPRECISE
from benchmarks.targets import MEASURED, PEAKS


def shown(*values):
    numbers = [f"{value:.3g}" if value >= 0.1 else f"{value:.2e}".replace("e-0", "e-") for value in values]
    return numbers[0] if len(numbers) == 1 else f"[{', '.join(numbers)}]"


def ends(result):
    return shown(result.lower, result.upper)


def spread(result):
    return f"{shown(result.mean)}; {result.cov:.3f}; {shown(*result.credible_interval())}"


def li(name, peaks, cov, data, seed):
    case = IMPRECISE[name]
    believed = case.problem().with_parameters(
        {key: sr.LogNormal(peak, cov=cov) for key, peak in peaks.items()}
    )
    return [
        shown(sr.failure_probability(case.precise(), seed=seed).pf),
        ends(sr.pbox_bounds(case.problem(), seed=seed)),
        spread(sr.hierarchical(believed, seed=seed)),
        spread(sr.hierarchical(sr.update(believed, data), seed=seed)),
    ]


def resistance_load(seed):
    case, peaks = IMPRECISE["resistance-load"], {"R.mean": 50, "R.std": 10, "S.mean": 20, "S.std": 4}
    free = sr.Problem({name: sr.FreePBox.envelope(dist) for name, dist in case.inputs.items()}, case.g)
    data = {"R": [45, 40, 47, 42, 44], "S": [25, 30, 32, 32, 36]}
    return [*li("resistance-load", peaks, 0.2, data, seed), ends(sr.pbox_bounds(free, seed=seed))]


def cantilever(seed):
    m1, s1, m3, s3 = sr.Normal(38, 4), sr.LogNormal(3.8, 0.35), sr.Normal(1300, 50), sr.LogNormal(100, 30)
    inputs = {
        "X1": sr.Candidates([(sr.Normal(m1, s1), 0.4), (sr.LogNormal(m1, s1), 0.6)]),
        "X2": sr.Normal(sr.Normal(54, 4.5), sr.LogNormal(2.7, 1)),
        "X3": sr.Candidates([(sr.Normal(m3, s3), 0.1), (sr.Gumbel(m3, s3), 0.9)]),
    }
    known = {"X1": sr.LogNormal(38, 3.8), "X2": sr.Normal(54, 2.7), "X3": sr.Gumbel(1300, 100)}
    g, error = "X1 * X2 - X3", sr.Normal(0, 50)
    correlated = sr.Problem(inputs, g, correlation={("X1", "X2"): sr.Uniform(0.3, 0.7)}, model_error=error)
    results = [
        sr.single_loop(problem, estimator=estimator, seed=seed)
        for problem in (sr.Problem(known, g), sr.Problem(inputs, g, model_error=error))
        for estimator in ("auto", "form")
    ]
    return [
        shown(r.pf) for r in [*results, sr.single_loop(correlated, correlation="unconditional", seed=seed)]
    ]


def coupon(seed):
    edges = np.linspace(200, 250, 6)
    means = sr.Uniform(200, 250), sr.Interval(200, 250), sr.Evidence(np.c_[edges[:-1], edges[1:], [0.2] * 5])
    uniform, interval, evidence = (sr.Problem({"R": sr.Normal(mean, 20)}, "R - 190") for mean in means)
    distribution = sr.hierarchical(uniform, quantiles=[0.9], seed=seed)
    return [
        f"{shown(distribution.mean)}; {shown(distribution.quantile(0.9))}",
        shown(sr.single_loop(uniform, seed=seed).pf),
        ends(sr.pbox_bounds(interval, seed=seed)),
        shown(*sr.evidence_bounds(evidence, seed=seed).quantile(0.9)),
    ]


def sdof(seed):
    omega = sr.FreePBox.envelope(sr.Normal(sr.Interval(1.9, 2.1), sr.Interval(0.1, 0.2)))
    variance = sr.Problem({"w": omega}, "pi / (0.1 * w**3)")
    displacement = sr.Problem({"w": omega, "z": sr.Normal(0, 1)}, "sqrt(pi / (0.1 * w**3)) * z")
    return [
        shown(*sr.mpdem(problem, seed=seed).cdf_bounds(y))
        for problem, y in ((variance, 4), (displacement, -6))
    ]


SPREAD = "mean; CoV; 95%"
# For each problem: how to compute ours, and rows of quantity, printed value and reference.
PAPERS = {
    "resistance-load": (
        resistance_load,
        [
            ("precise", "2.673e-3", "2.673e-3"),
            ("parametric p-box", "[5.352e-5, 2.758e-2]", "[4.807e-5, 2.849e-2]"),
            (
                f"hierarchical: {SPREAD}",
                "2.206e-2; 2.174; [2.231e-8, 0.1623]",
                "2.201e-2; 2.178; [2.18e-8, 0.1623]",
            ),
            ("updated", "–; 0.814; [3.72e-3, 0.236]", "7.96e-2; 0.827; [6.47e-3, 0.253]"),
            ("free p-box", "[4.340e-5, 2.974e-2]", "[4.678e-5, 2.980e-2]"),
        ],
    ),
    "footing": (
        lambda seed: li("footing", PEAKS, 0.075, MEASURED, seed),
        [
            ("precise", "3.93e-2", "3.916e-2"),
            ("p-box", "[2.769e-3, 0.2243]", "[2.589e-3, 0.2303]"),
            (
                f"hierarchical: {SPREAD}",
                "5.345e-2; 0.750; [7.44e-3, 0.1585]",
                "5.017e-2; 0.777; [6.40e-3, 0.153]",
            ),
            ("updated", "–; 0.383; [0.107, 0.547]", "4.73e-2; 0.594; [1.08e-2, 0.119]"),
        ],
    ),
    "cantilever": (
        cantilever,
        [
            ("aleatory only", "0.001", "1.009e-3"),
            ("the same by FORM", "0.0009", "8.67e-4"),
            ("single loop", "0.022", "1.950e-2"),
            ("the same by FORM", "0.0245", "1.472e-2"),
            ("uncertain correlation of the margins", "0.0368", "3.694e-2"),
        ],
    ),
    "coupon": (
        coupon,
        [
            ("mean; 90th percentile", "0.0789; 0.23", "7.897e-2; 0.2266"),
            ("combined distribution", "0.0786", "7.897e-2"),
            ("interval", "[0.00135, 0.309]", "[1.350e-3, 0.3085]"),
            ("evidence, 90th percentile", "[0.154, 0.309]", "[0.1587, 0.3085]"),
        ],
    ),
    "sdof": (
        sdof,
        [
            ("CDF of Y1 at 4", "a figure", "[0.1901, 0.8692]"),
            ("CDF of Y2 at −6", "a figure", "[6.90e-4, 5.126e-3]"),
        ],
    ),
}


def main(options):
    rows = [
        [name, *row, ours]
        for name, (compute, given) in PAPERS.items()
        for row, ours in zip(given, compute(options.first_seed), strict=True)
    ]
    table(["problem", "quantity", "printed", "reference", "surrel"], rows)
