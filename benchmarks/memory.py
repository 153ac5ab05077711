"""Peak memory on a long table and a long history, each in a process of its own."""

import multiprocessing
import re
import tempfile
from pathlib import Path

import numpy as np

import surrel as sr
from benchmarks.common import table, timed


def long_table(rows):
    with tempfile.TemporaryDirectory() as folder:
        strengths = np.random.default_rng(0).lognormal(3.5, 0.12, rows)
        np.savetxt(path := Path(folder, "cores.csv"), strengths, "%.3f", header="fc", comments="")
        sr.fit(sr.read_data(path)["fc"])


def long_history(steps, **options):
    """Free vibration, whose frequency is random and whose damping is known as a range."""
    t = np.linspace(0, 10, steps)
    inputs = {"w": sr.Normal(3, 0.2), "a": sr.LogNormal(1, cov=0.1), "zeta": sr.Interval(0.02, 0.05)}
    problem = sr.Problem(inputs, lambda w, a, zeta: {"u": a * np.exp(-zeta * w * t) * np.sin(w * t)})
    result = sr.mpdem(problem, response="u", **options)
    result.evolving_cdf(0.5, "u")
    result.evolving_pdf("u")
    result.first_passage(1, "u")


STUDIES = {
    "`read_data` and `fit`, 5,000 rows": lambda: long_table(5000),
    "`read_data` and `fit`, 50,000 rows": lambda: long_table(50_000),
    "`mpdem` and its evolving results, 2,000 steps": lambda: long_history(2000),
    "`mpdem` and its evolving results, 20,000 steps": lambda: long_history(20_000),
    "the same on 800 runs, with no surrogate": lambda: long_history(20_000, points=800, surrogate=None),
}


def measured(name):
    seconds = timed(STUDIES[name])[1]
    kilobytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return name, f"{seconds:.1f}", f"{int(kilobytes) / 1024:.0f}"


def main(options):
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        table(["study", "seconds", "peak MB"], pool.map(measured, STUDIES, chunksize=1))
