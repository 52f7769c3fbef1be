import importlib
import os
import pkgutil
import subprocess
import sys

import pytest

import mec_gym


def test_the_citation_names_the_present_version(root):
    assert f"\nversion: {mec_gym.__version__}\n" in (root / "CITATION.cff").read_text(encoding="utf-8")


def test_the_api_reference_has_every_public_name(root, tmp_path):
    pytest.importorskip("mkdocstrings")
    command = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", os.fspath(tmp_path)]
    subprocess.run(command, cwd=root, check=True)
    page = (tmp_path / "reference" / "api" / "index.html").read_text(encoding="utf-8")
    public = {module.name for module in pkgutil.iter_modules(mec_gym.__path__) if not module.name.startswith("_")}
    packages = ["mec_gym", *(f"mec_gym.{name}" for name in public | {"agents", "eval", "train"})]
    missing = [
        f"{package}.{name}"
        for package in packages
        for name in importlib.import_module(package).__all__
        if f'id="{package}.{name}"' not in page and f"<td><code>{name}</code></td>" not in page
    ]
    assert missing == []
