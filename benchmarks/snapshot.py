"""Every number and word of some seeded studies, to show that a change to the code leaves them as they were.

``python -m benchmarks.snapshot FOLDER`` records the studies that the folder lacks, and compares the others.
The last digits depend on the machine and the libraries, so a record is not kept in the repository.
"""

import hashlib
import io
import json
import os
import sys
from functools import partial
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "Agg"

import numpy as np
from matplotlib import pyplot
from scipy.stats import norm
from sklearn.linear_model import BayesianRidge

import surrel as sr
from benchmarks.imprecise_problems import IMPRECISE
from benchmarks.precise_problems import PRECISE, branches, standard


def precise(name, **options):
    return lambda: sr.failure_probability(PRECISE[name].problem(), **options)


def fuzzy(name, method=sr.fuzzy_probability, **options):
    return lambda: method(IMPRECISE[name].problem(), **options)


def plane(g, **options):
    """A study of g(a, b) in standard normal inputs."""
    model = sr.Model(g, on_failure=options.pop("on_failure", "avoid"))
    return lambda: sr.failure_probability(sr.Problem(standard("a", "b"), model), **options)


def of(method, inputs, model, *arguments, problem=None, **options):
    return lambda: method(sr.Problem(inputs, model, **(problem or {})), *arguments, **options)


def crashing(a, b):
    return np.nan if a > 2 else 3.5 - a - b


def flaky(a, b):
    return np.nan if np.sin(1e6 * (a + 2 * b + 1)) > 0.7 else 3.5 - a - b


def history(t, z):
    return {"u": (t + 0.3 * z) * np.sin(np.linspace(0, 4, 30) * t), "v": t * z}


LOAD = sr.Normal(20, 4)
PRIORS = {"R": sr.Normal(sr.LogNormal(50, cov=0.1), sr.LogNormal(10, cov=0.1)), "S": LOAD}
TYPES = {
    "R": sr.Candidates([(sr.LogNormal(sr.Normal(50, 3), 8), 0.6), (sr.Normal(sr.Normal(50, 2), 8), 0.4)]),
    "S": LOAD,
}
BOX = sr.FreePBox.envelope(sr.Normal(sr.Interval(45, 55), 10))
MOMENTS = sr.FreePBox.envelope(sr.Normal(sr.Interval(45, 55), 10), mean=(48, 52), variance=(90, 120))
FEW = sr.Evidence([(45, 50, 0.4), (48, 55, 0.6)])
MANY = sr.Evidence([(17 + k / 2, 18 + k / 2, 1 / 8) for k in range(8)])
SETS = {"t": sr.Interval(1, 3), "z": sr.Normal(0, 1)}
TESTS = sr.ModelFormError({"S": [15.0, 20, 28]}, [16, 21.5, 30], [15.0, 20, 28], noise=0.2)

STUDIES = {
    "four-branch": precise("four-branch", seed=1),
    "oscillator": precise("oscillator", seed=2),
    "shaft-pck": precise("shaft", surrogate="pck"),
    "hyperbola-pce": precise("hyperbola", surrogate="pce"),
    "ratio-foreign": precise("ratio", surrogate=BayesianRidge(), max_calls=25),
    "sum-20": precise("sum-20"),
    "jump": precise("jump", seed=3),
    "parallel": precise("parallel"),
    "island": precise("island"),
    "two-jumps": precise("two-jumps"),
    "shaft-form": precise("shaft", estimator="form"),
    "shaft-sorm-on-model": precise("shaft", estimator="sorm", surrogate=None),
    "hyperbola-form-on-model": precise("hyperbola", estimator="form", surrogate=None),
    "wavy-mc": precise("wavy", estimator="mc"),
    "product-subset": precise("product", estimator="subset", tol=0.2),
    "oscillator-on-model": precise("oscillator", surrogate=None),
    "small-budget-on-model": precise("wavy", surrogate=None, max_calls=30),
    "impossible": of(sr.failure_probability, {"R": sr.Uniform(2, 3), "S": sr.Uniform(0, 1)}, "R - S"),
    "impossible-form": of(sr.failure_probability, {"R": sr.Uniform(2, 3)}, "R", estimator="form"),
    "stepped": plane(lambda a, b: np.round(3.3 - a - 0.4 * b, 1)),
    "rounded-form": plane(lambda a, b: round(3.3 - a - b + b * b / 9, 3), estimator="form", surrogate=None),
    "noisy": plane(lambda a, b: 3 - a + 0.05 * np.sin(1e4 * (a + b)), max_calls=40),
    "collapse": plane(lambda a, b: -1e6 if a + b > 4 else 5 - a),
    "clipped": plane(lambda a, b: max(3 - a - 0.3 * b, 0), max_calls=40),
    "crash-region": plane(crashing),
    "crash-as-failure": plane(crashing, on_failure="failure", seed=1),
    "crash-on-model": plane(crashing, surrogate=None),
    "crash-form": plane(crashing, estimator="form"),
    "accidents": plane(flaky),
    "series": of(
        sr.failure_probability, standard("a", "b"), branches, problem={"limit_state": sr.Series("g1", "g3")}
    ),
    "model-error": of(
        sr.failure_probability, {"R": sr.Normal(50, 10), "S": LOAD}, lambda S: {"y": S},
        problem={"limit_state": "R - y", "model_error": TESTS},
    ),
    "footing": fuzzy("footing", levels=3),
    "two-sided": fuzzy("two-sided", levels=3),
    "resonance": fuzzy("resonance", levels=3),
    "moving-support": fuzzy("moving-support", levels=3),
    "interior": fuzzy("interior", sr.pbox_bounds),
    "vertex": fuzzy("resistance-load", levels=2, search="vertex", estimator="form", surrogate=None),
    "form-bounds": fuzzy("beam", sr.pbox_bounds, estimator="form", surrogate=None),
    "augmented-form": fuzzy("resistance-load", sr.augmented_form),
    "stop-early": fuzzy("beam", sr.analyze, target_pf=0.3, stop_early=True),
    "free-pbox": of(sr.pbox_bounds, {"R": BOX, "S": LOAD}, "R - S"),
    "hierarchical": of(sr.hierarchical, PRIORS, "R - S"),
    "hierarchical-types": of(sr.hierarchical, TYPES, "R - S", quantiles=[0.5]),
    "hierarchical-ends": of(sr.hierarchical, {"R": sr.Uniform(sr.Uniform(-1, 1), 5)}, "R", quantiles=[0.9]),
    "single-loop": of(sr.single_loop, TYPES, "R - S", problem={"model_error": sr.Normal(0, 2)}),
    "single-loop-form": of(
        sr.single_loop, TYPES, "R - S", problem={"correlation": {("R", "S"): sr.Uniform(0, 0.5)}},
        estimator="form", prune=0.06,
    ),
    "evidence": of(sr.evidence_bounds, {"R": sr.Normal(FEW, 10), "S": LOAD}, "R - S"),
    "evidence-many": of(sr.evidence_bounds, {"R": sr.Normal(FEW, 10), "S": sr.Normal(MANY, 4)}, "R - S"),
    "sensitivity": of(sr.sensitivity, {"R": BOX, "S": sr.Normal(sr.Interval(18, 22), 4)}, "R - S"),
    "analyze": of(
        sr.analyze, {"R": sr.Normal(sr.Fuzzy(45, 50, 55), 10), "S": LOAD}, "R - S", target_beta=2.5, levels=3,
        priors={"R.mean": sr.Normal(50, 3)}, data={"R": [45, 40, (46, 48), ">42"]},
    ),
    "mpdem": of(sr.mpdem, {**SETS, "t": sr.Fuzzy(1, 2, 3)}, "t**2 + t * z", levels=2),
    "mpdem-two-sets": of(sr.mpdem, {**SETS, "s": sr.Interval(0, 1)}, "t + s * s + z", 1024),
    "mpdem-moments": of(sr.mpdem, {"R": MOMENTS, "S": LOAD}, "R - S", 1024),
    "mpdem-two-boxes": of(sr.mpdem, {"R": BOX, "Q": BOX, "S": LOAD}, "R + Q - 3 * S", 256, surrogate=None),
    "mpdem-analytical": of(sr.mpdem, {"R": BOX}, "R**2 / 100", conditional=lambda v: norm(0, 1 + abs(v))),
    "mpdem-on-model": of(sr.mpdem, SETS, "t**2 + t * z", 400, surrogate=None),
    "mpdem-history": of(sr.mpdem, SETS, history, 200, response="u", surrogate=None),
}  # fmt: skip


def pixels(draw):
    image = io.BytesIO()
    draw().savefig(image, format="raw", dpi=40)
    pyplot.close("all")
    return hashlib.sha256(image.getvalue()).hexdigest()


def record(study):
    result = study()
    kinds = ["result", "convergence"]
    if result.surrogate:
        kinds += ["surrogate", "limit_state"] if result.surrogate["section"] else ["surrogate"]
    figures = {kind: pixels(partial(result.plot, kind)) for kind in kinds}
    return json.loads(json.dumps({**result.to_dict(), "text": str(result), "figures": figures}))


def main(folder, names):
    folder.mkdir(parents=True, exist_ok=True)
    changed = []
    for name in names or STUDIES:
        now, path = record(STUDIES[name]), folder / f"{name}.json"
        if not path.exists():
            path.write_text(json.dumps(now))
            print(f"{name}: recorded", flush=True)
            continue
        before = json.loads(path.read_text())
        if keys := [key for key in before | now if before.get(key) != now.get(key)]:
            changed.append(name)
        print(f"{name}: {'differs in ' + ', '.join(keys) if keys else 'identical'}", flush=True)
    return bool(changed)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]))
