import csv
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from mec_gym import Scenario
from mec_gym.eval._cli.main import main

HERE = Path(__file__).parent
TINY = {"users": 8, "grid": (3, 2), "slots": 30}
TINY_OPTIONS = ["--set", "users=8", "--set", "grid=3x2", "--set", "slots=30"]


@pytest.fixture(autouse=True)
def _in_a_researchers_folder(tmp_path, monkeypatch):
    """Each test runs beside its own copy of `research.py`, with an empty cache of results."""
    shutil.copy(HERE / "research.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("mec_gym.eval._store.store.cache_folder", lambda kind: tmp_path / "cache" / kind)
    # Drawing the report would take most of these tests' time, and it has tests of its own.
    monkeypatch.setattr("mec_gym.eval._report.run_page.write_report", lambda *_, **__: None)


@pytest.fixture
def tiny():
    return Scenario(**TINY)


@pytest.fixture
def cli(capsys):
    """Run a command on the tiny scenario in this process. Return its status and all that it printed."""

    def run(command, *arguments):
        status = main([command, *TINY_OPTIONS, "--seeds", "2", "--jobs", "1", *arguments])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture
def read_rows():
    """Read a folder's episodes.csv, without the column that holds timings."""

    def read(folder):
        with Path(folder, "episodes.csv").open(newline="") as file:
            return [{key: value for key, value in row.items() if key != "decision_ms"} for row in csv.DictReader(file)]

    return read


@pytest.fixture
def start():
    """Start Python with some arguments. Whatever is still running when the test ends is killed."""
    started = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        started.append(psutil.Popen([sys.executable, *map(os.fspath, arguments)], **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            process.kill()
        process.wait()
        process.stdout.close()


@pytest.fixture
def start_cli(start):
    def start_cli(command, *arguments, **options):
        # A shell starts a background job with Ctrl-C ignored, and Python would then leave it so.
        program = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
        program += "from mec_gym.eval._cli.main import main; sys.exit(main())"
        return start("-c", program, command, *TINY_OPTIONS, "--seeds", "2", *arguments, **options)

    return start_cli


@pytest.fixture
def wait_until():
    def wait_until(condition):
        deadline = time.monotonic() + 240  # a cold kernel cache on a busy machine
        while not (result := condition()):
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.05)
        return result

    return wait_until


@pytest.fixture
def has_ended():
    def has_ended(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return has_ended
