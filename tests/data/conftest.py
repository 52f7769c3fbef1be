import warnings

import pytest

from mec_gym import InputWarning


@pytest.fixture(autouse=True)
def _quiet():
    """Tiny made-up files earn many warnings. The tests that care read them in the notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        yield
