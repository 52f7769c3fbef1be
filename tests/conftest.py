import os
import shutil
from fnmatch import fnmatch
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parents[1]

# The tests of `make test-slow`, beside those marked `slow`. `make test` does not even import these.
SLOW = (
    "agents/loading/*",
    "eval/execute/*",
    "eval/report/*",
    "eval/suite/*",
    "eval/test_record.py",
    "model/test_edited_equations.py",
    "numba/*",
    "released/test_stored_objects.py",
    "test_docs*",
    "test_examples.py",
    "test_libraries.py",
    "test_packaging.py",
    "train/*",
)
SLOW_FIXTURES = {"browser", "data", "start"}

# The test workers already use every core, and their caches stay out of the user's own. Kernels are cached by content,
# so one folder also serves every copy and installation of the package that a subprocess runs.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MEC_GYM_CACHE", str(ROOT / "build" / "test-cache"))
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / "build" / "kernels"))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def is_slow(path):
    return any(fnmatch(path.relative_to(ROOT).as_posix(), f"tests/{pattern}") for pattern in SLOW)


def pytest_ignore_collect(collection_path, config):
    return (config.option.markexpr == "not slow" and is_slow(collection_path)) or None


def pytest_itemcollected(item):
    if is_slow(item.path) or SLOW_FIXTURES.intersection(item.fixturenames):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def data():
    """The folder of real traces, which are other people's and not part of the project."""
    folder = Path(os.environ.get("MEC_GYM_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real traces are missing; set MEC_GYM_DATA")
    return folder


@pytest.fixture
def file(tmp_path):
    """Write a file, or a dict of files, and return its path."""
    from made_up_files import write  # imports the package, so only once the variables above are set

    return lambda content, name="input.csv": write(tmp_path / name, content)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, timeout=240_000)
        yield browser
        browser.close()
