"""The examples are a researcher's files: they run from anywhere, on public names alone."""

import ast
import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
each_example = pytest.mark.parametrize("example", sorted(EXAMPLES.rglob("*.py")), ids=lambda file: file.name)
LIBRARIES = {"rllib_multi_agent.py": "ray", "sb3_contrib_maskable.py": "sb3_contrib", "torchrl_ppo.py": "torchrl"}
FIND = "import importlib.util, sys; sys.exit(not importlib.util.find_spec(sys.argv[1]))"


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def is_exported(dotted):
    """Whether each step down from mec_gym is a public subpackage, or a name in its package's __all__."""
    package, *names = dotted.split(".")
    for name in names:
        if name in importlib.import_module(package).__all__:
            return True
        package = f"{package}.{name}"
        if is_private(name) or not hasattr(importlib.import_module(package), "__all__"):
            return False
    return True


def private_uses(source):
    nodes = list(ast.walk(ast.parse(source)))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)}
    dotted, found = [], []
    for node in nodes:
        if isinstance(node, ast.Import):
            dotted += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            dotted += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            found += re.findall(r"\bmec_gym[\w.]*[.:]_[A-Za-z]\w*", node.value)
        elif isinstance(node, ast.Attribute) and is_private(node.attr):
            found += [] if node.attr in own and ast.unparse(node.value) == "self" else [ast.unparse(node)]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("attr"):
            names = [argument.value for argument in node.args if isinstance(argument, ast.Constant)]
            found += [name for name in names if is_private(str(name))]
    return found + [name for name in dotted if name.split(".")[0] == "mec_gym" and not is_exported(name)]


@pytest.mark.parametrize(
    "source",
    [
        "import mec_gym._model.equations",
        "from mec_gym import _slot",
        "from mec_gym.agents._loading.registry import make",
        "env.unwrapped.network._model",
        "self._price(obs)",
        "getattr(network, '_model')",
        "make('mec_gym.agents._baselines:GM', env)",
    ],
)
def test_the_check_finds_a_private_name(source):
    assert private_uses(source)


@each_example
def test_an_example_uses_only_public_names(example):
    assert private_uses(example.read_text(encoding="utf-8")) == []


@each_example
def test_an_example_runs_from_outside_the_checkout(example, tmp_path):
    python = os.path.abspath(shutil.which(os.environ.get("MEC_GYM_PYTHON") or sys.executable))
    library = LIBRARIES.get(example.name)
    if library and subprocess.run([python, "-c", FIND, library], check=False).returncode:
        pytest.skip(f"{library} is not installed; see make integrations")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    shutil.copy(example, tmp_path)
    command = [python, example.name, "--quick"]
    run = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900, check=False
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "incomplete" not in run.stdout  # the harness's word for an agent that failed
