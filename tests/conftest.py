import os
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parents[1]

# The test workers already use every core, and their caches stay out of the user's own.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MEC_GYM_CACHE", str(ROOT / "build" / "test-cache"))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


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
