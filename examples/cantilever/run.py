"""A cantilever with uncertain distribution types, parameters, correlation and model error."""

from pathlib import Path

from matplotlib.figure import Figure

import surrel as sr

RESULTS = Path(__file__).parent / "results"


def margin(X1, X2, X3):
    """Strength times section modulus, less the bending moment."""
    return X1 * X2 - X3


def aleatory(model):
    """The likeliest types at the mean parameters, with no model error."""
    inputs = {"X1": sr.LogNormal(38, 3.8), "X2": sr.Normal(54, 2.7), "X3": sr.Gumbel(1300, 100)}
    return sr.Problem(inputs, model)


def combined(model, correlation=None):
    # Names make the candidate types of an input share one mean and one standard deviation.
    strength = sr.Normal(38, 4, name="X1.mean"), sr.LogNormal(3.8, 0.35, name="X1.std")
    moment = sr.Normal(1300, 50, name="X3.mean"), sr.LogNormal(100, 30, name="X3.std")
    inputs = {
        "X1": sr.Candidates([(sr.LogNormal(*strength), 0.6), (sr.Normal(*strength), 0.4)]),
        "X2": sr.Normal(sr.Normal(54, 4.5), sr.LogNormal(2.7, 1)),
        "X3": sr.Candidates([(sr.Gumbel(*moment), 0.9), (sr.Normal(*moment), 0.1)]),
    }
    return sr.Problem(inputs, model, correlation=correlation, model_error=sr.Normal(0, 50))


def analyses(**options):
    """Yield each name and result. All share one model, and so its runs."""
    model = sr.Model(margin, vectorized=True)
    yield "single loop, sampling", sr.single_loop(combined(model), **options)
    yield "single loop, FORM", sr.single_loop(combined(model), estimator="form", **options)
    yield "aleatory only, sampling", sr.failure_probability(aleatory(model), **options)
    yield "aleatory only, FORM", sr.failure_probability(aleatory(model), estimator="form", **options)
    correlated = combined(model, {("X1", "X2"): sr.Uniform(0.3, 0.7)})
    for meaning in ("conditional", "unconditional"):
        yield f"{meaning} correlation", sr.single_loop(correlated, correlation=meaning, **options)


def plot(results):
    figure = Figure(figsize=(7, 3), layout="constrained")
    ax = figure.add_subplot(xscale="log", xlabel="failure probability")
    ax.plot([result.pf for result in results.values()], list(results), "o")
    ax.invert_yaxis()
    ax.grid(alpha=0.3)
    return figure


def main():
    results = {}
    for name, result in analyses():
        print(f"=== {name} ===\n{result}\n")
        results[name] = result
    RESULTS.mkdir(exist_ok=True)
    plot(results).savefig(RESULTS / "cantilever.png", dpi=150)


if __name__ == "__main__":
    main()
