"""Print pip constraints that hold each required dependency at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    print("{}=={}".format(*re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement).groups()))
