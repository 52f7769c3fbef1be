"""What differs on Windows, tested with pure paths."""

import shlex
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

from mec_gym._platforms import relative_text, shell_line
from mec_gym.eval._execute.shipping import pickle_job, portable, unpickle_job


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        (PureWindowsPath(r"C:\Users\ada\trace.csv"), "C/Users/ada/trace.csv"),
        (PureWindowsPath(r"D:\Users\ada\trace.csv"), "D/Users/ada/trace.csv"),
        (PureWindowsPath(r"\\server\share\trace.csv"), "server/share/trace.csv"),
        (PurePosixPath("/home/ada/../../../back\\slash.csv"), "back\\slash.csv"),
    ],
)
def test_every_path_has_a_place_of_its_own_under_a_workers_folder(path, expected):
    assert portable(path) == expected


def test_a_job_from_windows_finds_its_files_on_another_system():
    folder = PureWindowsPath(r"C:\work")
    shipped = [folder / "agents" / "mine.py", folder / "models" / "w.npy", PureWindowsPath(r"D:\data\trace.csv")]
    there = {
        r"C:\work\agents\mine.py:Mine": str(Path("/root/C/work/agents/mine.py:Mine")),
        "C:/work/agents/mine.py:Mine": str(Path("/root/C/work/agents/mine.py:Mine")),
        r"agents\mine.py:Mine": str(Path("agents/mine.py:Mine")),
        r"models\w.npy": str(Path("models/w.npy")),
        shipped[2]: Path("/root/D/data/trace.csv"),
        folder / "agents": Path("/root/C/work/agents"),
        PureWindowsPath(r"logs\today"): Path("logs/today"),
        **{text: text for text in (r"a\d+", "", "gk", "models")},
    }
    assert unpickle_job(pickle_job(list(there), shipped, folder), "/root") == list(there.values())


@pytest.mark.parametrize(
    ("path", "folder", "expected"),
    [
        (r"C:\runs\episodes", r"C:\runs\compare-1", "../episodes"),
        (r"C:\runs\episodes", r"c:\RUNS", "episodes"),
        (r"D:\episodes", r"C:\runs", "D:/episodes"),
    ],
)
def test_a_store_is_found_from_its_run_even_on_another_drive(path, folder, expected):
    assert relative_text(PureWindowsPath(path), PureWindowsPath(folder)) == expected


def test_a_command_is_quoted_for_the_shell_that_will_read_it():
    words = ["mec-eval", r"runs\ppo-0", "my runs\\", 'weights={"a":1}', "a&b", "it's", ""]
    assert shell_line(words, windows=True) == r'''mec-eval runs\ppo-0 "my runs\\" "weights={\"a\":1}" "a&b" "it's" ""'''
    assert shlex.split(shell_line(words, windows=False)) == words
