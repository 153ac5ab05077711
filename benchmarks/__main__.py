"""Run the benchmarks and print their tables as Markdown: ``python -m benchmarks [PART ...]``."""

import argparse
import os
from pathlib import Path

# Every contender gets one thread; the cores work on separate analyses.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENTURNS_NUM_THREADS"):
    os.environ[variable] = "1"

from benchmarks import (  # noqa: E402
    ablations,
    accuracy,
    dakota_drivers,
    dakota_peer,
    designs,
    drawn,
    engineering,
    fields,
    lifetime,
    memory,
    openturns_peer,
    papers,
    pystra_peer,
    several_models,
    speed,
    targets,
)

PARTS = {
    "drawn": drawn.main,
    "drawn-bounds": drawn.bounds,
    "ablations": ablations.main,
    "accuracy": accuracy.main,
    "engineering": engineering.main,
    "scatter": engineering.scatter,
    "old-runs": engineering.old_runs,
    "many-inputs": engineering.many_inputs,
    "designs": designs.main,
    "fields": fields.main,
    "lifetime": lifetime.references,
    "long-lives": lifetime.long_lives,
    "drawn-lives": lifetime.drawn_lives,
    "pairs": several_models.pairs,
    "drawn-pairs": several_models.drawn_pairs,
    "meshes": several_models.meshes,
    "drawn-meshes": several_models.meshes_drawn,
    "suite": several_models.suite,
    "openturns": openturns_peer.main,
    "pystra": pystra_peer.main,
    "dakota": dakota_peer.main,
    "dakota-drivers": dakota_drivers.main,
    "targets": targets.main,
    "speed": speed.main,
    "memory": memory.main,
    "papers": papers.main,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all but pystra")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=400, help="seeds below 400 are for tuning")
    parser.add_argument("--engineering-seeds", type=int, default=3)
    parser.add_argument("--ablation-seeds", type=int, default=8)
    parser.add_argument("--peer-seeds", type=int, default=3)
    parser.add_argument("--peer-seconds", type=int, default=200, help="when a peer's analysis is given up")
    parser.add_argument("--keep", type=Path, help="a folder for long trials, from which a run resumes")
    options = parser.parse_args()
    for part in options.parts or (part for part in PARTS if part != "pystra"):
        print(f"\n## {part}\n", flush=True)
        PARTS[part](options)
