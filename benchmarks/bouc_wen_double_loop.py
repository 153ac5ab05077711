"""Reference bounds on the CDF of the Bouc-Wen frame's peak displacement, by double-loop Monte Carlo.

Writes bouc_wen_double_loop.json beside this file, in about four minutes on one core.
"""

import json
import runpy
from pathlib import Path

import numpy as np

MODEL = Path(__file__).resolve().parents[1] / "examples" / "bouc_wen" / "model.py"
OMEGA0 = np.linspace(23.91, 45.22, 9)
THRESHOLDS = np.geomspace(0.005, 0.15, 60).round(6)  # In m; the response is skewed to the right.
SAMPLES = 4000
SEED = 1


def main() -> None:
    peak_displacement = runpy.run_path(str(MODEL))["peak_displacement"]
    # One sample serves every omega0; with fresh ones, the envelope would widen by picking out their noise.
    rng = np.random.default_rng(SEED)
    log_std = np.sqrt(np.log1p(0.15**2))
    mass = rng.uniform(0.7, 1.3, (SAMPLES, 10))
    stiffness = rng.lognormal(-(log_std**2) / 2, log_std, (SAMPLES, 10))
    phases = rng.uniform(0, 2 * np.pi, (SAMPLES, 1000))

    cdfs = []
    for omega0 in OMEGA0:
        peak = peak_displacement(mass, stiffness, phases, np.full(SAMPLES, omega0))
        if not np.isfinite(peak).all():
            raise RuntimeError(f"the integration diverged at omega0 = {omega0}")
        cdfs.append(np.mean(peak[:, None] <= THRESHOLDS, axis=0))
        print(f"omega0 = {omega0:.2f} rad/s: median {np.median(peak):.5f} m, largest {peak.max():.5f} m")

    result = {
        "samples": SAMPLES,
        "seed": SEED,
        "omega0": OMEGA0.round(6).tolist(),
        "thresholds": THRESHOLDS.tolist(),
        "lower": np.min(cdfs, axis=0).tolist(),
        "upper": np.max(cdfs, axis=0).tolist(),
    }
    Path(__file__).with_suffix(".json").write_text(json.dumps(result, indent=1) + "\n")


if __name__ == "__main__":
    main()
