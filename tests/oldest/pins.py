"""Prints the oldest version that pyproject.toml allows of each dependency, for `make oldest`."""

import re
import tomllib
from pathlib import Path


def oldest():
    """Return each dependency's lower bound by its name. Every dependency must have one."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    bounds = (re.match(r"(.+?)>=([\d.]+)", each) for each in project["project"]["dependencies"])
    return dict(bound.groups() for bound in bounds)


if __name__ == "__main__":
    print(*(f"{name}=={version}" for name, version in oldest().items()))
