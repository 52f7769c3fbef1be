import warnings

import pytest
from made_up_files import write

from mec_gym import InputWarning


@pytest.fixture
def file(tmp_path):
    """Write a file, or a dict of files, and return its path."""
    return lambda content, name="input.csv": write(tmp_path / name, content)


@pytest.fixture(autouse=True)
def _quiet():
    """Tiny made-up files earn many warnings. The tests that care read them in the notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        yield
