"""P-boxes of an oscillator's steady response to white noise, when its frequency is a free p-box."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

import surrel as sr

RESULTS = Path(__file__).parent / "results"
OMEGA = sr.FreePBox.envelope(sr.Normal(sr.Interval(1.9, 2.1), sr.Interval(0.1, 0.2)))
GRIDS = {"variance": np.linspace(1.5, 9, 151), "displacement": np.linspace(-8, 8, 161)}


def variance(omega):
    return np.pi / (0.1 * omega**3)


def displacement(omega, Z):
    return np.sqrt(variance(omega)) * Z


def problem(response):
    """A model with no earlier runs, so that each analysis pays for all of its own."""
    if response == "variance":
        return sr.Problem({"omega": OMEGA}, sr.Model(variance, vectorized=True))
    return sr.Problem({"omega": OMEGA, "Z": sr.Normal(0, 1)}, sr.Model(displacement, vectorized=True))


def on_model(response, points=800):
    return sr.mpdem(problem(response), points, surrogate=None)


def on_surrogate(response):
    return sr.mpdem(problem(response))


def with_conditional(points=800):
    """Given its variance the displacement is normal, so only the frequency is sampled."""
    return sr.mpdem(problem("variance"), points, surrogate=None, conditional=lambda v: norm(0, np.sqrt(v)))


def exact(response, y):
    """The lower and upper CDF. Both responses are monotonic in ω, so the edges of its p-box give them."""
    z = np.linspace(-6, 6, 2401)
    weights = norm.pdf(z) / norm.pdf(z).sum()
    edges = 1.9 + np.minimum(0.1 * z, 0.2 * z), 2.1 + np.maximum(0.1 * z, 0.2 * z)
    if response == "variance":
        cdfs = [norm.sf(np.interp(np.cbrt(np.pi / (0.1 * y)), omega, z)) for omega in edges]
    else:
        cdfs = [norm.cdf(y[:, None] / np.sqrt(variance(omega))) @ weights for omega in edges]
    return np.sort(cdfs, axis=0)


def gap(result, response):
    """The largest distance of either bound from the exact one."""
    y = GRIDS[response]
    return np.abs(result.cdf_bounds(y) - exact(response, y)).max()


def plot(results):
    figure = Figure(figsize=(10, 4), layout="constrained")
    for ax, (response, y) in zip(figure.subplots(1, 2), GRIDS.items(), strict=True):
        ax.fill_between(y, *exact(response, y), color="0.85", label="exact")
        for (name, result), style in zip(results[response].items(), ("C0-", "C1--", "C2:"), strict=False):
            lower, upper = result.cdf_bounds(y)
            ax.plot(y, lower, style, label=name)
            ax.plot(y, upper, style)
        ax.set(xlabel=response, ylabel="CDF")
        ax.legend(frameon=False)
    return figure


def main():
    results = {name: {"on the model": on_model(name), "on a surrogate": on_surrogate(name)} for name in GRIDS}
    results["displacement"]["analytical conditional"] = with_conditional()
    print(f"{'':38}{'runs':>5}  largest gap to the exact bounds")
    for response, found in results.items():
        for name, result in found.items():
            print(f"{response:14}{name:24}{result.calls:5}  {gap(result, response):.4f}")
    RESULTS.mkdir(exist_ok=True)
    plot(results).savefig(RESULTS / "sdof.png", dpi=150)


if __name__ == "__main__":
    main()
