"""The p-box of the frame's peak displacement by M-PDEM, beside a double loop."""

import json
import runpy
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import surrel as sr

FOLDER = Path(__file__).parent
DOUBLE_LOOP = json.loads((FOLDER.parents[1] / "benchmarks" / "bouc_wen_double_loop.json").read_text())
peak_displacement = runpy.run_path(str(FOLDER / "model.py"))["peak_displacement"]

INPUTS = {
    "mass": sr.Uniform(0.7, 1.3, size=10),
    "stiffness": sr.LogNormal(1, cov=0.15, size=10),
    "phases": sr.Uniform(0, 2 * np.pi, size=1000),
    "omega0": sr.Interval(23.91, 45.22),
}


def analyse(points=2000, seed=0):
    problem = sr.Problem(INPUTS, sr.Model(peak_displacement, vectorized=True))
    return sr.mpdem(problem, points=points, surrogate=None, seed=seed)


def gaps(result):
    """The largest distance of the lower and of the upper CDF from the double loop's."""
    bounds = np.array(result.cdf_bounds(DOUBLE_LOOP["thresholds"]))
    return np.abs(bounds - [DOUBLE_LOOP["lower"], DOUBLE_LOOP["upper"]]).max(axis=1)


def plot(result):
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.add_subplot(xlabel="peak displacement of the first floor, m", ylabel="CDF")
    y = DOUBLE_LOOP["thresholds"]
    ax.fill_between(y, DOUBLE_LOOP["lower"], DOUBLE_LOOP["upper"], color="0.85", label="double loop")
    lower, upper = result.cdf_bounds(y)
    ax.plot(y, lower, "C0", label="M-PDEM")
    ax.plot(y, upper, "C0")
    ax.legend(frameon=False)
    return figure


def main():
    result = analyse()
    print(result)
    lower, upper = gaps(result)
    print(f"Largest gap to the double loop: {lower:.3f} on the lower CDF, {upper:.3f} on the upper.")
    (FOLDER / "results").mkdir(exist_ok=True)
    plot(result).savefig(FOLDER / "results" / "bouc_wen.png", dpi=150)


if __name__ == "__main__":
    main()
