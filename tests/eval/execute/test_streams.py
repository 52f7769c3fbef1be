"""A run outlives whatever happens to its output."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from mec_gym.eval._cli.main import main


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(("full", "status"), [("stderr", 0), ("stdout", 2)])
def test_a_log_that_cannot_grow_does_not_end_a_run(full, status, cli, monkeypatch, read_rows):
    with open("/dev/full", "w", buffering=1) as log, monkeypatch.context() as patch:  # closing it must not fail either
        patch.setattr(sys, full, log)
        ended, said = cli("compare", "--agent", "research.py:Chatty", "--out", "run")
    assert (ended, len(read_rows("run"))) == (status, 2)
    assert ("could not be printed: No space left" in said) == (full == "stdout")


@pytest.mark.skipif(os.name == "nt", reason="there a write to a closed pipe is another error")
def test_a_reader_that_stops_early_does_not_end_a_run(monkeypatch, read_rows):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert main(["compare", "--scenario", "small", "--agent", "gk", "--jobs", "1", "--out", "run"]) == 0
    assert len(read_rows("run")) == 3


def test_names_that_are_not_ascii_reach_the_tables_in_an_ascii_locale():
    Path("été.py").write_text("from research import Follow\ndef Agent(network, city): return Follow(network)")
    words = "sweep --scenario small --jobs 1 --out run --group méthode=été.py:Agent --vary agent.city=Zürich"
    program = "import sys; from mec_gym.eval._cli.main import main; sys.exit(main())"
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0"}
    done = subprocess.run([sys.executable, "-c", program, *words.split()], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert b"m?thode" in done.stdout
    first_row = Path("run/episodes.csv").read_text("utf-8").split()[1]
    assert {"été.py:Agent", "Zürich", "méthode"} <= set(first_row.split(","))
    assert "méthode" in Path("run/report.html").read_text("utf-8")
