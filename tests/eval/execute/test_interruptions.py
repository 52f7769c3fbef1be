import os
import signal
import sys
from pathlib import Path

import pytest

from mec_gym.eval import Episode
from mec_gym.eval._store.store import read_result

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")

SWEEP = ("sweep", "--agent", "research.py:Gated", "--agent", "markov:V=auto", "--vary", "budget=2,4,6")


def stored_episodes():
    return sum(isinstance(read_result(file.parent, file.stem), Episode) for file in Path().glob("out/episodes/*.npz"))


@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_an_interrupted_sweep_leaves_no_worker_and_resumes_to_the_same_rows(
    ending, cli, start_cli, wait_until, has_ended, read_rows, tmp_path, monkeypatch
):
    monkeypatch.setenv("GATE", str(tmp_path))
    process = start_cli(*SWEEP, "--jobs", "2", "--out", "out", start_new_session=True)
    wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2 and stored_episodes())
    workers = [child.pid for child in process.children(recursive=True)]
    os.killpg(process.pid, getattr(signal, ending))
    printed, _ = process.communicate()

    assert len(workers) == 2
    wait_until(lambda: all(map(has_ended, workers)))
    assert "Traceback" not in printed
    if ending == "SIGINT":
        assert process.returncode == 130
        assert "finished episodes are saved" in printed

    Path("open").touch()
    stored = stored_episodes()
    status, printed = cli(*SWEEP, "--out", "out")
    assert status == 0
    assert f"{stored} of the 12 episodes were already stored" in printed
    cli(*SWEEP, "--out", "whole")
    assert read_rows("out") == read_rows("whole")
