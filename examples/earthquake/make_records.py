"""Writes the suite of suite.toml: 20 synthetic ground motions, on soils from soft to stiff."""

from pathlib import Path

import numpy as np
from model import GRAVITY, ground_motion

if __name__ == "__main__":
    folder = Path(__file__).with_name("records")
    folder.mkdir(exist_ok=True)
    for number, frequency in enumerate(np.random.RandomState(0).uniform(8, 20, 20), 1):
        record = ground_motion(100 + number, soil_frequency=frequency) / GRAVITY
        np.savetxt(folder / f"{number:02}.txt", record, fmt="%.3f", header="g, every 0.01 s")
