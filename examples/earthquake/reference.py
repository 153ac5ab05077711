"""Reference values for the studies, by plain Monte Carlo on the model itself. It does not use surrel."""

import tomllib
from pathlib import Path

import numpy as np
from model import peak_drifts

DRIFT_LIMIT = 0.02
CHUNK = 4_000


def read(name):
    return tomllib.loads(Path(__file__).with_name(name).read_text(encoding="utf-8"))


def draw(rng, table):
    if "value" in table:
        return np.full(CHUNK, table["value"])
    log_variance = np.log1p(table["cov"] ** 2)
    return rng.lognormal(np.log(table["mean"]) - log_variance / 2, np.sqrt(log_variance), CHUNK)


def under_the_suite(inputs):
    """Each record shakes as many buildings."""
    rng, records = np.random.default_rng(0), sorted(Path(__file__).with_name("records").glob("*.txt"))
    samples = (
        {name: draw(rng, table) for name, table in inputs.items() if name != "record"} for _ in records
    )
    drifts = [peak_drifts(**x, record=path)["drift"] for x, path in zip(samples, records, strict=True)]
    return np.mean(np.max(drifts, axis=2) >= DRIFT_LIMIT)


def monte_carlo(inputs, failures_wanted):
    # One seed for every case, so that sampling noise does not hide the trend.
    rng, failures, runs = np.random.default_rng(0), 0, 0
    while failures < failures_wanted:
        sample = {name: draw(rng, table) for name, table in inputs.items()}
        failures += np.count_nonzero(peak_drifts(**sample)["drift"].max(axis=1) >= DRIFT_LIMIT)
        runs += CHUNK
    pf = failures / runs
    return f"pf {pf:.3e}, CoV {np.sqrt((1 - pf) / failures):.1%}, {runs:,} runs"


def across(inputs, name, count):
    """The inputs, for means of this one from end to end of its interval."""
    for mean in np.linspace(*inputs[name]["mean"]["interval"], count):
        yield mean, inputs | {name: inputs[name] | {"mean": mean}}


if __name__ == "__main__":
    for mean, inputs in across(read("study.toml")["inputs"], "pga", 5):
        print(f"mean pga {mean:.4f} g: {monte_carlo(inputs, 10_000)}", flush=True)
    fragility = read("fragility.toml")
    for pga in fragility["analysis"][0]["values"]:
        for mean, inputs in across(fragility["inputs"] | {"pga": {"value": pga}}, "damping_ratio", 3):
            print(f"pga {pga} g, mean damping {mean:.3f}: {monte_carlo(inputs, 4_000)}", flush=True)
    suite = read("suite.toml")
    for pga in suite["analysis"][0]["values"]:
        print(f"pga {pga} g, the suite: pf {under_the_suite(suite['inputs'] | {'pga': {'value': pga}}):.4f}")
