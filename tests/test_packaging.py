"""Three folders are installed under another name, which setuptools gets wrong without a word."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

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


def test_importing_the_packages_loads_no_heavy_library():
    code = "import sys, mec_gym.agents, mec_gym.eval, mec_gym.train, mec_gym.wrappers; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"mec_gym.train", "numba"} <= set(loaded)
    assert not {"torch", "stable_baselines3", "matplotlib", "distributed"} & set(loaded)
