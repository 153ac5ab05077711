"""The p-box of a crash box's peak crush: M-PDEM against vertex Monte Carlo on the solver.

After Luo et al. (section 4.3). Run ``python crash_box.py``; it needs CalculiX.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import qmc

import surrel as sr

HERE = Path(__file__).parent
RANDOM = {
    "sx": sr.Normal(1, 1 / 60),
    "sy": sr.Normal(1, 1 / 60),
    "tau": sr.Normal(1, 0.03286),
    "ax": sr.Uniform(-1, 1),  # degrees
    "ay": sr.Uniform(-1, 1),
}
INTERVALS = {"mass": (650, 950), "velocity": (7, 11)}  # kg, m/s


def calculix(store):
    return sr.ExternalSolver(
        command=["ccx", "crash_box"],
        templates={"crash_box.inp": "crash_box.inp.j2"},
        outputs={"crush": sr.Regex("crash_box.dat", r"^ +9001 +\S+ +\S+ +(\S+)", pick="absmax")},
        folder=HERE,
        store=store,
        timeout=600,
        on_failure="stop",
    )


def pbox(solver, **options):
    inputs = RANDOM | {name: sr.Interval(*ends) for name, ends in INTERVALS.items()}
    return sr.mpdem(sr.Problem(inputs, solver), response="crush", seed=0, **options)


def vertex_monte_carlo(solver, samples):
    """Crushes at the gentlest and the hardest impact. They grow with mass and velocity, so two corners do."""
    draws = qmc.LatinHypercube(len(RANDOM), rng=0).random(samples)
    points = {name: law.ppf(q) for (name, law), q in zip(RANDOM.items(), draws.T, strict=True)}
    corners = [{name: ends[side] for name, ends in INTERVALS.items()} for side in (0, 1)]
    return np.array([sr.Problem(RANDOM | corner, solver).evaluate(points)["crush"] for corner in corners])


def draw(result, gentlest, hardest):
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.add_subplot(xlabel="peak crush (mm)", ylabel="cumulative probability")
    crush = np.linspace(0.85 * gentlest.min(), 1.05 * hardest.max(), 1000)
    axes.fill_between(crush, *result.cdf_bounds(crush), facecolor="#dbe8f5", edgecolor="C0", label="M-PDEM")
    axes.ecdf(gentlest, color="C1", label=f"vertex Monte Carlo, {len(gentlest)} runs at each corner")
    axes.ecdf(hardest, color="C1")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def main():
    # Two stores, or the surrogate would learn from the very runs that check it.
    result = pbox(calculix("runs/mpdem"), tol=0.2, max_calls=80, progress=True)
    print(result)
    gentlest, hardest = vertex_monte_carlo(calculix("runs/vertex"), samples=60)
    levels = [0.1, 0.5, 0.9]
    print("\nVertex Monte Carlo\nquantile  at least  at most")
    for level, least, most in np.c_[levels, np.quantile(gentlest, levels), np.quantile(hardest, levels)]:
        print(f"{level:<10.0%}{least:<10.2f}{most:.2f}")

    path = HERE / "results" / "pbox.png"
    path.parent.mkdir(exist_ok=True)
    draw(result, gentlest, hardest).savefig(path, dpi=150)
    print(f"\nFigure: {path}")


if __name__ == "__main__":
    main()
