"""Run ``study.toml``, and draw its three membership functions of pf in one figure."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import surrel as sr

HERE = Path(__file__).parent
CURVES = {  # in the order of the study's analyses
    "adaptive surrogate and sampling": "C0o-",
    "augmented FORM on the surrogate": "C1-",
    "augmented FORM on the solver": "k:",
}


def draw(results):
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="failure probability", ylabel="membership")
    for result, (label, style) in zip(results, CURVES.items(), strict=True):
        label += "" if result.converged else " (not converged)"
        pf, alphas = np.r_[result.lower, result.upper[::-1]], np.r_[result.alphas, result.alphas[::-1]]
        axes.plot(pf, alphas, style, markersize=4, label=label)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


if __name__ == "__main__":
    if status := subprocess.run([sys.executable, "-m", "surrel", "run", HERE]).returncode:
        sys.exit(status)
    path = HERE / "results" / "comparison.png"
    draw(sr.load_results(HERE / "results" / "results.json")).savefig(path, dpi=150)
    print(f"Figure: {path}")
