"""What users stored with the first release still opens. The files beside this one were written by that release."""

import json
import pickle
import shlex
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

from mec_gym import Scenario
from mec_gym.train._cli import main

HERE = Path(__file__).parent


def released_spec(name):
    return EnvSpec.from_json(json.dumps(json.loads((HERE / "env-specs.json").read_text())[name]))


@pytest.mark.parametrize("name", ["bare", "graph", "prices"])
def test_an_env_spec_rebuilds_its_environment_and_wrappers(name):
    spec = released_spec(name)
    env = gym.make(spec)
    assert env.spec.additional_wrappers == spec.additional_wrappers
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[0] in env.observation_space


def test_a_vector_env_spec_rebuilds_its_environment():
    envs = gym.make_vec(released_spec("vector"))
    assert envs.reset(seed=0)[0]["cell"].shape == (2, 6)


def test_a_pickled_scenario_has_every_setting_and_runs():
    scenario = pickle.loads((HERE / "scenario.pickle").read_bytes())
    assert scenario == Scenario.load("rush-hour", users=8, slots=20, wrappers=["mec_gym.wrappers:HardBudget"])
    assert "balance" in gym.make("MECPlacement-v0", scenario=scenario).reset(seed=0)[0]


@pytest.mark.parametrize("run", ["lookahead-interrupted", "ppo-interrupted"])
def test_an_interrupted_training_run_resumes(run, tmp_path, monkeypatch, capsys):
    if run.startswith("ppo"):
        pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    checkpoint = shutil.copytree(HERE / run, tmp_path / run) / "checkpoint.json"
    assert main(shlex.split(json.loads(checkpoint.read_text())["settings"]["command"])[1:]) == 0
    assert "Resuming after round 1" in capsys.readouterr().err
    assert json.loads(checkpoint.read_text())["settings"]["rounds"] == 3
