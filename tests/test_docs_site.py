import importlib
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mec_gym


def test_the_citation_names_the_present_version(root):
    assert f"\nversion: {mec_gym.__version__}\n" in (root / "CITATION.cff").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("mkdocstrings")
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", os.fspath(folder)]
    subprocess.run(command, cwd=Path(__file__).parents[1], check=True)
    return folder


def test_every_equation_is_typeset_in_the_site(root, site):
    written = "".join(page.read_text(encoding="utf-8") for page in (root / "docs").rglob("*.md"))
    built = "".join(page.read_text(encoding="utf-8") for page in site.rglob("*.html"))
    typeset = re.findall(r"<math\b.*?</math>", built, re.DOTALL)
    assert len(typeset) == len(re.findall(r"^```math$|\$`[^`]+`\$", written, re.MULTILINE)) > 0
    assert [equation for equation in typeset if "\\" in equation] == []  # an unknown command is passed through


def test_the_api_reference_has_every_public_name(site):
    page = (site / "reference" / "api" / "index.html").read_text(encoding="utf-8")
    public = {module.name for module in pkgutil.iter_modules(mec_gym.__path__) if not module.name.startswith("_")}
    packages = ["mec_gym", *(f"mec_gym.{name}" for name in public | {"agents", "eval", "train"})]
    missing = [
        f"{package}.{name}"
        for package in packages
        for name in importlib.import_module(package).__all__
        if f'id="{package}.{name}"' not in page and f"<td><code>{name}</code></td>" not in page
    ]
    assert missing == []
