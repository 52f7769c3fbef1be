"""What users stored with a release still opens. Never write these files again with newer code.

94335f7 wrote the specs, the pickle and the runs of `lookahead` and `ppo`, and a8af882 the rest. A run holds its command
in checkpoint.json, and resumed.json has the figures of its last round when a8af882 resumes it.
"""

import json
import pickle
import shlex
import shutil
from importlib.metadata import version
from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

from mec_gym import FIRST_TRAINING_SEED, Scenario
from mec_gym.eval import verify
from mec_gym.train._cli import main

HERE = Path(__file__).parent
RESUMED = json.loads((HERE / "resumed.json").read_text())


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


@pytest.mark.parametrize("run", RESUMED)
def test_an_interrupted_training_run_resumes(run, tmp_path, monkeypatch, capsys):
    if not run.startswith(("lookahead", "own")):
        pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    checkpoint = shutil.copytree(HERE / run, tmp_path / run) / "checkpoint.json"
    for learner in checkpoint.parent.glob("agent-code/*.py"):
        shutil.copy(learner, tmp_path)
    assert main(shlex.split(json.loads(checkpoint.read_text())["settings"]["command"])[1:]) == 0
    assert "Resuming after round 1" in capsys.readouterr().err
    resumed, released = json.loads(checkpoint.read_text())["settings"], RESUMED[run]
    found = {"rounds": resumed["rounds"], "steps": resumed["steps"], **resumed["history"][-1][-1]["agent"]}
    if run.startswith(("mappo", "recurrent-ppo")) and not version("torch").startswith("2.13."):
        released = {name: released[name] for name in ("rounds", "steps")}  # another torch samples other actions
    assert {name: found[name] for name in released} == pytest.approx(released, rel=1e-3)


def test_a_suites_folder_is_confirmed():
    found = verify(HERE / "suite")
    assert found.problems == []
    assert list(found.replayed.scores["score"]) == pytest.approx([-440.7], abs=0.05)


def test_a_minari_data_set_replays_in_its_own_environment(monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(HERE))
    dataset = pytest.importorskip("minari").load_dataset("gk-v0")
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=FIRST_TRAINING_SEED)
    steps = [env.step(action) for action in episode.actions]
    assert [step[1] for step in steps] == list(episode.rewards)
    assert [step[0]["balance"] for step in steps] == list(episode.observations["balance"][1:])
    assert len(steps) == 10
