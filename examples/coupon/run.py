"""Four ways to treat a mean strength that is known only to lie between 200 and 250."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import surrel as sr

RESULTS = Path(__file__).parent / "results"


def compare(intervals=5, **options):
    model = sr.Model(lambda strength: strength - 190, vectorized=True)

    def problem(mean):
        return sr.Problem({"strength": sr.Normal(mean, 20)}, model)

    focal = [(low, high, 1 / intervals) for low, high in pairwise(np.linspace(200, 250, intervals + 1))]
    return {
        "probability": sr.hierarchical(problem(sr.Uniform(200, 250)), quantiles=[0.5, 0.9], **options),
        "combined distribution": sr.single_loop(problem(sr.Uniform(200, 250)), **options),
        "interval": sr.pbox_bounds(problem(sr.Interval(200, 250)), **options),
        "evidence": sr.evidence_bounds(problem(sr.Evidence(focal)), **options),
    }


def plot(results):
    distribution, combined, bounds, evidence = results.values()
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.add_subplot(xscale="log", xlabel="p", ylabel="probability or belief that pf ≤ p")
    p = np.geomspace(bounds.lower / 1.5, bounds.upper * 1.5, 1000)
    ax.axvspan(bounds.lower, bounds.upper, color="0.93", label="interval")
    ax.plot(p, distribution.cdf(p), color="C0", label="probability")
    ax.axvline(combined.pf, color="C2", linestyle=":", label="combined distribution")
    ax.plot(p, evidence.plausibility(p), color="C1", linestyle="--", label="evidence: plausibility")
    ax.plot(p, evidence.belief(p), color="C1", label="evidence: belief")
    ax.legend(loc="upper left")
    return figure


def main():
    results = compare()
    for name, result in results.items():
        print(f"=== {name} ===\n{result}\n")
    RESULTS.mkdir(exist_ok=True)
    plot(results).savefig(RESULTS / "coupon.png", dpi=150)


if __name__ == "__main__":
    main()
