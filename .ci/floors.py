"""Print each dependency pinned at its floor, as a constraints file for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for dependency in project["dependencies"]:
    if floor := re.fullmatch(r"([\w-]+)>=([\d.]+)", dependency):
        print(f"{floor[1]}=={floor[2]}")
