"""Prints each dependency, or each of one extra, at the least version that pyproject.toml allows, for pip."""

import sys
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))[
        "project"
    ]
    requirements = project["optional-dependencies"][sys.argv[1]] if sys.argv[1:] else project["dependencies"]
    print(*(requirement.replace(">=", "==") for requirement in requirements))
