"""Three folders are installed under another name, which setuptools gets wrong without a word."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from packaging.requirements import Requirement

LAYERS = ["mec_gym", "agents", "eval", "train"]


def source_files(root, folder):
    return [path for path in (root / folder).rglob("*") if path.is_file() and "__pycache__" not in path.parts]


def test_the_wheel_holds_every_source_file_and_nothing_else(root, tmp_path):
    pytest.importorskip("setuptools", minversion="77")
    for folder in LAYERS:
        shutil.copytree(root / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, tmp_path)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    with zipfile.ZipFile(next((tmp_path / "dist").glob("*.whl"))) as wheel:
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
    files = [path.relative_to(root).as_posix() for folder in LAYERS for path in source_files(root, folder)]
    assert held == {file if file.startswith("mec_gym/") else f"mec_gym/{file}" for file in files}


@pytest.mark.parametrize("folder", LAYERS[1:])
def test_a_folder_refuses_import_under_its_bare_name(root, folder):
    environment = os.environ | {"PYTHONPATH": str(root)}
    run = subprocess.run([sys.executable, "-c", f"import {folder}"], env=environment, capture_output=True, text=True)
    assert f"ImportError: this folder is imported as mec_gym.{folder}" in run.stderr


def test_the_workflow_installs_what_make_test_installs(root):
    [extras] = re.findall(r'"\.\[.*\bdev\]"', (root / "Makefile").read_text())
    assert f"-c constraints.txt -e {extras}" in (root / ".github/workflows/tests.yml").read_text()


def test_a_clone_on_windows_has_the_same_bytes(root, tmp_path):
    shutil.copy(root / ".gitattributes", tmp_path)
    (tmp_path / "module.py").write_bytes(b"a = 1\n")
    for command in "init", "add .", "checkout-index --all --prefix=clone/":
        subprocess.run(["git", "-c", "core.autocrlf=true", *command.split()], cwd=tmp_path, check=True)
    assert (tmp_path / "clone/module.py").read_bytes() == b"a = 1\n"


@pytest.mark.parametrize(("python", "pinned"), [("3.11", True), ("3.14", True), ("3.15", False)])
def test_torch_is_pinned_only_for_the_pythons_that_have_that_version(root, python, pinned):
    torch = Requirement((root / "constraints.txt").read_text().splitlines()[0])
    assert torch.marker.evaluate({"python_version": python}) == pinned


def test_importing_the_packages_loads_no_heavy_library():
    code = "import sys, mec_gym.agents, mec_gym.eval, mec_gym.train, mec_gym.wrappers; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"mec_gym.train", "numba"} <= set(loaded)
    assert not {"torch", "stable_baselines3", "matplotlib", "distributed"} & set(loaded)
