"""Prints groups of requirements from pyproject.toml, so that installing them compiles nothing.

A group is "build", "run" or the name of an extra.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
GROUPS = {
    "build": [*PROJECT["build-system"]["requires"], "cmake", "ninja"],
    "run": PROJECT["project"]["dependencies"],
    **PROJECT["project"]["optional-dependencies"],
}


def requirements(groups: list[str]) -> Iterator[str]:
    for group in groups:
        for requirement in GROUPS[group]:
            name, _, extras = requirement.rstrip("]").partition("[")
            if name == PROJECT["project"]["name"]:
                yield from requirements(extras.split(","))
            else:
                yield requirement


print(*requirements(sys.argv[1:]), sep="\n")
