"""Prints a pin for the lowest version of each dependency that pyproject.toml allows."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["mpi"]:
        print(requirement.partition(";")[0].replace(">=", "=="))
