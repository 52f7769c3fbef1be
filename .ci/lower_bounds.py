"""Print pip constraints that hold each dependency, and each of some extras such as `data,rl`, at its lower bound."""

import re
import sys
import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [project["optional-dependencies"][extra] for extra in sys.argv[1].split(",")]
for requirement in chain(project["dependencies"], *extras):
    print("{}=={}".format(*re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement).groups()))
