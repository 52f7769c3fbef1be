"""Each command of `mec-train` writes where `--out` says, however the folder is spelled."""

import shlex
import sys
from pathlib import Path

import gymnasium as gym
import pytest
from out_paths import ALL_AT_ONCE, PLACES

from mec_gym import agents
from mec_gym.train._cli import main

pytest.importorskip("sb3_contrib")

TINY = ["--scenario", "small", "--set", "slots=3"]
NO_ROUND = {name: [name, "--steps", "0"] for name in ("ppo", "dqn", "mappo", "recurrent-ppo", "value-net:episodes=1")}
COMMANDS = {**NO_ROUND, "own": ["mine.py:Mine", "--steps", "0"], "lookahead": ["lookahead", "--episodes", "1"]}
OWN = "from mec_gym.train._learners.dqn import DQNTrainer\n\nclass Mine(DQNTrainer):\n    pass\n"


@pytest.fixture
def root(tmp_path, monkeypatch):
    for folder in ("here", "far/away"):
        (tmp_path / folder).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setattr("sys.path", [*sys.path])
    Path("link").symlink_to(tmp_path / "far/away", target_is_directory=True)
    Path("mine.py").write_text(OWN)
    return tmp_path


@pytest.mark.parametrize(
    ("command", "typed", "place"),
    [*(("lookahead", *pair) for pair in PLACES.items()), *((command, *ALL_AT_ONCE) for command in COMMANDS)],
)
def test_a_run_is_written_there_and_the_printed_command_names_it(root, capsys, command, typed, place):
    assert main([*COMMANDS[command], *TINY, "--evaluations", "0", "--out", typed]) == 0
    assert {file.parent for file in root.rglob("*.json")} == {root / place}
    printed = shlex.split(capsys.readouterr().err.partition("To judge it: ")[2])
    env = gym.make("MECPlacement-v0", scenario=printed[-1])
    assert agents.make(printed[3], env).act(env.reset(seed=0)[0]) in env.action_space


def test_a_folder_of_other_files_is_refused_behind_one_that_is_not_there_yet(root, capsys):
    assert main([*COMMANDS["lookahead"], *TINY, "--out", "new/.."]) == 2
    assert "holds other files" in capsys.readouterr().err


def test_curves_are_drawn_there(root):
    typed, place = ALL_AT_ONCE
    assert main([*COMMANDS["lookahead"], *TINY, "--out", "link/a run/"]) == 0
    assert main(["curves", "link/a run/", "--out", typed]) == 0
    assert sorted(file.suffix for file in (root / place).iterdir()) == [".csv", ".pdf", ".png"]
