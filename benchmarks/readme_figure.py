"""Draw the README's figure from three examples that have been run: ``python -m benchmarks.readme_figure``."""

from pathlib import Path

from scipy.special import ndtr

import surrel as sr
from surrel.plots.style import SECOND, figure_of

ROOT = Path(__file__).parents[1]
RESULTS = {
    "Is the slab safe?": "slab/results",
    "How thick must it be?": "slab/results-design",
    "How fragile is the building?": "earthquake/results-fragility",
}

if __name__ == "__main__":
    results = [sr.load_results(ROOT / "examples" / folder / "results.json")[0] for folder in RESULTS.values()]
    figure = figure_of([result.panels()[0] for result in results], columns=3)
    figure.set_size_inches(11, 2.9)
    for ax, question, result in zip(figure.axes, RESULTS, results, strict=True):
        ax.set_title(f"{question} {result.surrogate['runs']} runs")
    target = figure.axes[0].axvline(ndtr(-1.5), color=SECOND, linestyle="--", label="target")
    figure.axes[0].legend(handles=[target], frameon=False, fontsize="small", loc="upper left")
    figure.axes[1].set(xlabel="membership α (better data →)", ylabel="thickness [m]")
    figure.savefig(ROOT / "docs" / "decisions.png", dpi=110)
