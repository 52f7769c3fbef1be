import json
import sys

import gymnasium as gym
import pytest

from mec_gym import InputError, Scenario, agents
from mec_gym.eval import Results, compare, sweep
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
    def agent(network, model, shift=0):
        agent = OneNode(network)
        agent.node = int(model.arrays["count"]) + shift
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


def test_a_row_names_an_unfinished_run_and_how_its_runs_differ(train, tmp_path, monkeypatch):
    def run(out, spec="mine.py:Counter", *more):
        train(spec, "--out", out, "--seed", out[-1], "--evaluations", "0", *more)

    run("plain-0")
    run("plain-1")
    run("longer-2", "mine.py:Counter:rounds=4", "--set", "budget=1")
    (tmp_path / "longer-2/checkpoint.json").unlink()  # as when only the agent is published
    monkeypatch.setenv("STOP_AT", "1")
    run("stopped-3")
    monkeypatch.delenv("STOP_AT")
    (tmp_path / "counter_step.py").write_text("STEP = 0")
    run("edited-4")
    groups = {name[:-2]: ["plain-0", name] for name in ("plain-1", "longer-2", "stopped-3", "edited-4")}
    with pytest.warns(UserWarning, match="stopped-3 is unfinished: it has trained for 1 of 3 rounds"):
        results = compare(Scenario.load("small", slots=5), agents=groups, seeds=1, jobs=1, out="out")
    assert {record.label: record.caveats for record in Results.load("out").records} == {
        "plain": (),
        "longer": ("they differ in scenario, rounds",),
        "stopped": ("stopped-3 is unfinished",),
        "edited": ("their code differs",),
    }
    for text in (str(results), *(path.read_text() for path in tmp_path.glob("out/tables/*.md"))):
        assert "stopped-3 is unfinished" in text
        assert "their code differs" in text
    stale = [note.split()[0] for note in results.notes if "counter_step.py that it was trained with" in note]
    assert stale == ["plain-0", "plain-1", "longer-2", "stopped-3"]


def test_the_keywords_of_its_agent_are_parameters_of_a_run(train):
    assert train("mine.py:Counter", "--out", "run", "--evaluations", "0") == 0
    assert node_of("run:shift=2") == 5
    with pytest.raises(InputError, match="Did you mean 'shift'"):
        node_of("run:shfit=2")
    vary = {"agent.shift": [0, -3], "agent.K": [1]}
    results = sweep(Scenario.load("small", slots=5), vary=vary, agents=["run", "gk"], seeds=1, jobs=1)
    assert results.episodes.groupby("label")["latency"].nunique().to_dict() == {"gk": 1, "run": 2}


def test_a_run_records_its_libraries_and_need_not_play_before_its_first_round(train, tmp_path, capsys):
    (tmp_path / "mine.py").write_text(LEARNER.replace("+ shift", '+ 0 // int(model.arrays["count"])'))
    assert train("mine.py:Counter", "--out", "run") == 0
    assert "The untrained agent cannot be played" in capsys.readouterr().err
    versions = json.loads((tmp_path / "run/agent.json").read_text())["settings"]["training"]["versions"]
    assert versions["gymnasium"] == gym.__version__


def test_bad_input_from_a_learner_is_named_with_the_learners_line(train, tmp_path, capsys):
    setup = 'import gymnasium; env = gymnasium.make("MECPlacement-v0", scenario="small"); obs, _ = env.reset()'
    call = "agents.best_response(env.unwrapped.network, obs, np.random.default_rng(), extra=np.full((6, 6), np.nan))"
    (tmp_path / "mine.py").write_text(LEARNER.replace("self.count += STEP", f"{setup}\n        {call}"))
    assert train("mine.py:Counter", "--evaluations", "0") == 2
    assert f"extra[0, 0] is NaN ({tmp_path / 'mine.py'}, line 21, in train_round)" in capsys.readouterr().err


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
