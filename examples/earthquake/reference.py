"""pf across the study's interval, by plain Monte Carlo on the model itself. It does not use surrel."""

import tomllib
from pathlib import Path

import numpy as np
from model import peak_drifts

INPUTS = tomllib.loads(Path(__file__).with_name("study.toml").read_text(encoding="utf-8"))["inputs"]
DRIFT_LIMIT = 0.02
FAILURES_WANTED = 10_000
CHUNK = 4_000


def draw_lognormal(rng, mean, cov):
    log_variance = np.log1p(cov**2)
    return rng.lognormal(np.log(mean) - log_variance / 2, np.sqrt(log_variance), CHUNK)


def count_failures(mean_pga):
    inputs = INPUTS | {"pga": INPUTS["pga"] | {"mean": mean_pga}}
    # One seed for every mean, so that sampling noise does not hide the trend.
    rng, failures, runs = np.random.default_rng(0), 0, 0
    while failures < FAILURES_WANTED:
        sample = {name: draw_lognormal(rng, table["mean"], table["cov"]) for name, table in inputs.items()}
        failures += np.count_nonzero(peak_drifts(**sample)["drift"].max(axis=1) >= DRIFT_LIMIT)
        runs += CHUNK
    return failures, runs


if __name__ == "__main__":
    for mean_pga in np.linspace(*INPUTS["pga"]["mean"]["interval"], 5):
        failures, runs = count_failures(mean_pga)
        pf = failures / runs
        cov = np.sqrt((1 - pf) / failures)
        print(f"mean pga {mean_pga:.4f} g: pf {pf:.3e}, CoV {cov:.1%}, {runs:,} runs", flush=True)
