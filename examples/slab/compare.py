"""The slab's membership function three ways: adaptive surrogate, augmented FORM, and FORM with vertices."""

import runpy
from functools import cache
from pathlib import Path

from matplotlib.figure import Figure

import surrel as sr

FOLDER = Path(__file__).parent
centre_deflection = runpy.run_path(str(FOLDER / "slab_solver.py"))["centre_deflection"]

INPUTS = {
    "cw": sr.LogNormal(sr.Fuzzy(180e6, 200e6, 220e6), sr.Fuzzy(18e6, 20e6, 22e6)),
    "load": sr.LogNormal(sr.Fuzzy(9e3, 10e3, 11e3), sr.Fuzzy(900, 1000, 1100)),
}


@cache
def unit_deflection(cw):
    return centre_deflection(cw, 1.0)


def compare(levels=11, compliance=unit_deflection):
    def fresh_problem():
        """A model with no earlier runs, so that each method pays for all of its own."""
        # Linearity in the load saves time here; every call still counts as a run.
        return sr.Problem(INPUTS, lambda cw, load: 8e-5 - load * compliance(cw))

    return {
        "adaptive surrogate": sr.fuzzy_probability(fresh_problem(), levels),
        "FORM with vertices": sr.fuzzy_probability(
            fresh_problem(), levels, surrogate=None, estimator="form", search="vertex"
        ),
        "augmented FORM": sr.augmented_form(fresh_problem(), levels, surrogate=None),
    }


def plot(results):
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.add_subplot(xscale="log", xlabel="failure probability", ylabel="membership α")
    for (name, result), style in zip(results.items(), ("-", "x", "--"), strict=True):
        pf, alphas = [*result.lower, *result.upper[::-1]], [*result.alphas, *result.alphas[::-1]]
        ax.plot(pf, alphas, style, label=f"{name}, {result.calls} runs")
    ax.legend(frameon=False)
    return figure


def main():
    results = compare()
    print(f"{'':20}{'runs':>6}  pf at α = 0")
    for name, result in results.items():
        print(f"{name:20}{result.calls:6}  [{result.lower[0]:.3e}, {result.upper[0]:.3e}]")
    share = results["augmented FORM"].calls / results["FORM with vertices"].calls
    print(f"Augmented FORM takes {share:.1%} of the runs of FORM with vertices.")
    (FOLDER / "results").mkdir(exist_ok=True)
    plot(results).savefig(FOLDER / "results" / "compare.png", dpi=150)


if __name__ == "__main__":
    main()
