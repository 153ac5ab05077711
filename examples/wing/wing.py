"""The failure probability of a wing from sparse data, with three kinds of model error.

After Nannapaneni and Mahadevan (2016, section 4.4). Run ``python wing.py``; it needs CalculiX.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import qmc

import surrel as sr

HERE = Path(__file__).parent
SIZES, WORKING_SIZE = [1, 0.5, 0.25], 0.5
STRENGTH = 1e6  # Pa
TEST_BIAS, TEST_SCATTER = 1.05, 0.02  # of the synthetic observations

DATA = sr.read_data(HERE / "data.csv")  # E in Pa, alpha in degrees, altitude in m
INPUTS = {name: sr.nonparametric(data) for name, data in DATA.items()} | {
    "length": sr.Normal(3, 0.3),
    "chord_ratio": sr.LogNormal(1.45, 0.2),
    "sweep": sr.Normal(0.42, 0.03),
}


def calculix(store):
    return sr.ExternalSolver(
        command=[["{{ python }}", "mesh_wing.py", "wing.json"], ["ccx", "wing"]],
        templates={"wing.json": "wing.json.j2", "wing.inp": "wing.inp.j2"},
        outputs={"stress": sr.Regex("wing.frd", r"STRESS[\s\S]*?\n -1.{10}(.{12})", pick="first")},
        folder=HERE,
        store=store,
        timeout=600,
        on_failure="stop",
    )


def design(count, seed):
    """A Latin hypercube that reaches well into the tails, as values by input name."""
    lower, upper = np.transpose([each.ppf([0.001, 0.999]) for each in INPUTS.values()])
    unit = qmc.LatinHypercube(len(INPUTS), rng=seed).random(count)
    return dict(zip(INPUTS, qmc.scale(unit, lower, upper).T, strict=True))


def stresses(solver, points, h=WORKING_SIZE):
    """The solver's stress at each point; runs that are in the store are not repeated."""
    return sr.Problem(INPUTS | {"h": h}, solver).evaluate(points)["stress"]


def fixed_surrogate(points, values):
    """A Gaussian process in logarithms, where the stress is nearly linear. It is never refined."""

    def features(inputs):
        return np.log(np.column_stack([inputs[name] for name in INPUTS if name != "E"]))

    process = sr.GaussianProcess().fit(features(points), np.log(values))
    return lambda **inputs: np.exp(process.predict(features(inputs)))


def model_error(solver, training=20, validation=20, meshed=10):
    """All three terms, each from its own number of points."""
    points = design(training, seed=0)
    surrogate = fixed_surrogate(points, stresses(solver, points))
    points = design(validation, seed=1)
    surrogate_error = sr.SurrogateError(points, stresses(solver, points), surrogate, multiplicative=True)

    points = design(meshed, seed=2)
    values = np.column_stack([stresses(solver, points, h) for h in SIZES])
    mesh_error = sr.DiscretisationError(points, SIZES, values, used=WORKING_SIZE, multiplicative=True)

    # SYNTHETIC: no wing was tested. These are the mesh-converged stresses with a bias and scatter.
    noise = TEST_SCATTER * mesh_error.richardson
    observed = np.random.default_rng(3).normal(TEST_BIAS * mesh_error.richardson, noise)
    predicted = values[:, SIZES.index(WORKING_SIZE)]
    form_error = sr.ModelFormError(points, observed, predicted, noise, multiplicative=True)
    return sr.ModelError(mesh_error, surrogate_error, form_error)


def on_surrogate(error, surrogate):
    """The surrogate's error counts only where the model is the very function that was validated."""
    model = sr.Model(surrogate, vectorized=True)
    return sr.Problem(INPUTS, model, f"{STRENGTH} - value", model_error=error)


def compare(error, **options):
    """FORM and Monte Carlo, as the error terms are added one at a time."""
    stages = {
        "no model error": None,
        "+ surrogate": sr.ModelError(surrogate=error.surrogate),
        "+ discretisation": sr.ModelError(error.discretisation, error.surrogate),
        "+ model form (synthetic)": error,
    }
    problems = {label: on_surrogate(terms, error.surrogate.surrogate) for label, terms in stages.items()}
    return {
        label: [
            sr.single_loop(problem, surrogate=None, estimator=each, seed=0, **options)
            for each in ("form", "mc")
        ]
        for label, problem in problems.items()
    }


def draw(solver, mesh, results):
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=[1, 2])
    axes = top.subplot_mosaic([list(DATA)]) | bottom.subplot_mosaic([["mesh", "pf"]])
    for name in DATA:
        x = np.linspace(*INPUTS[name].ppf([1e-9, 1 - 1e-9]), 201)
        axes[name].fill_between(x, INPUTS[name].pdf(x), alpha=0.5)
        axes[name].set(xlabel=name, ylabel="density", yticks=[], ylim=0)

    points, finest = np.arange(1, len(mesh.std) + 1), stresses(solver, mesh.points, min(SIZES))
    for h in SIZES[:-1]:
        axes["mesh"].plot(points, stresses(solver, mesh.points, h) / finest, ".", label=f"h = {h}")
    band = 2 * mesh.std / finest
    axes["mesh"].errorbar(points, mesh.extrapolated / finest, band, fmt="C2_", label="GP at h = 0, ± 2 std")
    axes["mesh"].plot(points, mesh.richardson / finest, "kx", label="Richardson")
    axes["mesh"].set(xlabel="point of the mesh study", ylabel=f"stress / stress at h = {min(SIZES)}")
    axes["mesh"].legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)

    form, sampled = zip(*results.values(), strict=True)
    pf = np.array([result.pf for result in sampled])
    errors = np.abs(np.transpose([result.interval for result in sampled]) - pf)
    axes["pf"].errorbar(pf, list(results), xerr=errors, fmt="o", label="Monte Carlo, 95% interval")
    axes["pf"].plot([result.pf for result in form], list(results), "s", label="FORM")
    axes["pf"].set(xlabel="failure probability", xlim=0, ylim=(len(results) - 0.5, -0.5))
    axes["pf"].legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return figure


def main():
    solver = calculix("runs")
    error = model_error(solver)
    mesh = error.discretisation
    print(f"Stress at h = 0 in kPa; the observed order is {mesh.order:.2f}")
    print(f"{'GP':>8}{'its std':>9}{'Richardson':>12}")
    for value, std, richardson in np.column_stack([mesh.extrapolated, mesh.std, mesh.richardson]) / 1e3:
        print(f"{value:8.2f}{std:9.2f}{richardson:12.2f}")

    results = compare(error)
    print(f"\n{'pf':26}{'FORM':10}Monte Carlo (95% interval)")
    for label, (form, sampled) in results.items():
        lower, upper = sampled.interval
        print(f"{label:26}{form.pf:<10.2e}{sampled.pf:.2e} ({lower:.2e} to {upper:.2e})")
    for warning in dict.fromkeys(w for pair in results.values() for each in pair for w in each.warnings):
        print(f"Warning: {warning}")
    print("\nFORM's importance factors with all three terms")
    for name, share in sorted(form.importance.items(), key=lambda item: -item[1]):
        print(f"{name:13}{share:.3f}")

    path = HERE / "results" / "wing.png"
    path.parent.mkdir(exist_ok=True)
    draw(solver, mesh, results).savefig(path, dpi=150)
    print(f"\nFigure: {path}")


if __name__ == "__main__":
    main()
