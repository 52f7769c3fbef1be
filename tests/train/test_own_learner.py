import sys

import gymnasium as gym
import pytest

from mec_gym import InputError, Scenario, agents
from mec_gym.eval import compare
from mec_gym.train._cli import main

LEARNER = """
import os
import numpy as np
from mec_gym import agents
from mec_gym.train import Trainer
from counter_step import STEP

class OneNode(agents.Agent):
    def act(self, obs):
        return np.full(self.network.users, self.node)

class Counter(Trainer):
    def __init__(self, scenarios, seed, *, rounds=3):
        super().__init__(scenarios, seed)
        self.rounds, self.count = rounds, 0

    def train_round(self, index):
        if os.environ.get("STOP_AT") == str(index):
            raise KeyboardInterrupt
        self.count += STEP
        return {"steps": 10, "count": self.count}

    def state(self):
        return {"count": np.array(self.count)}

    def restore(self, arrays):
        self.count = int(arrays["count"])

    @staticmethod
    def agent(network, model):
        agent = OneNode(network)
        agent.node = int(model.arrays["count"])
        return agent
"""


@pytest.fixture
def train(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(LEARNER)
    (tmp_path / "counter_step.py").write_text("STEP = 1")
    monkeypatch.setattr("sys.path", [*sys.path])
    yield lambda spec="mine.py:Counter", *more: main([spec, "--scenario", "small", "--set", "slots=5", *more])
    sys.modules.pop("counter_step", None)


def node_of(spec):
    env = gym.make("MECPlacement-v0", scenario="small")
    return agents.make(spec, env).act(env.reset(seed=0)[0])[0]


def test_a_learner_in_one_file_gets_a_folder_that_is_an_agent_even_after_the_file_is_gone(train, tmp_path, capsys):
    assert train("mine.py:Counter:rounds=4") == 0
    assert "round 4 of 4: latency" in capsys.readouterr().err
    assert list(tmp_path.glob("runs/Counter-0/tensorboard/agent/events*"))
    (tmp_path / "mine.py").unlink()
    assert (tmp_path / "runs/Counter-0/agent-code/counter_step.py").exists()
    assert node_of("runs/Counter-0") == 4
    assert len(compare(Scenario.load("small", slots=5), agents=["runs/Counter-0"], seeds=1, jobs=1).records) == 1


def test_it_resumes_but_not_after_an_edit(train, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("STOP_AT", "2")
    assert train() == 130
    monkeypatch.setenv("STOP_AT", "0")
    assert train() == 0
    assert node_of("runs/Counter-0") == 3
    (tmp_path / "mine.py").write_text(LEARNER + "# edited")
    assert train() == 2
    assert "differs in code" in capsys.readouterr().err


def test_code_that_was_not_trained_here_runs_only_when_trusted(train, tmp_path):
    assert train("mine.py:Counter", "--out", "run", "--evaluations", "0") == 0
    (tmp_path / "run/agent-code/mine.py").write_text(LEARNER + "open('ran', 'w').close()")
    with pytest.raises(InputError, match="run:trust=true"):
        compare("small", agents=["run"], seeds=1, jobs=1)
    assert not (tmp_path / "ran").exists()
    assert node_of("run:trust=true") == 3


@pytest.mark.parametrize(
    ("spec", "edit", "message"),
    [
        ("mine.py", ("", ""), "expected file.py:Class"),
        ("mine.py:OneNode", ("", ""), "subclass of mec_gym.train.Trainer"),
        ("mine.py:Counter:round=2", ("", ""), "Did you mean 'rounds'"),
        ("mine.py:Counter", ("def restore", "def load"), "has to implement restore"),
        ("mine.py:Counter", ("def agent", "def play"), "has to implement agent"),
        ("mine.py:Counter", ("@staticmethod\n    def agent(", "def agent(self, "), "@staticmethod"),
        ("mine.py:Counter", ("np.array(self.count)", "object()"), "Counter.state() should give arrays of numbers"),
        ("mine.py:Counter", ('return {"steps": 10, "count": self.count}', "pass"), "should return a dict of numbers"),
    ],
)
def test_a_mistake_is_named(train, tmp_path, capsys, spec, edit, message):
    (tmp_path / "mine.py").write_text(LEARNER.replace(*edit))
    assert train(spec) == 2
    assert message in capsys.readouterr().err
