"""Prints each dependency at the least version that pyproject.toml allows, for pip."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))[
        "project"
    ]
    requirements = [*project["dependencies"], *project["optional-dependencies"]["vtk"]]
    print(*(requirement.replace(">=", "==") for requirement in requirements))
