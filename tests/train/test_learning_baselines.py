"""`dqn`, `mappo` and `recurrent-ppo`: that they learn, and that what is saved is what was trained."""

import ast
import inspect
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch

from mec_gym import InputError, Scenario, agents, vector_game
from mec_gym.agents._loading.saved import Saved, load
from mec_gym.constraints import Deadline
from mec_gym.eval import run_episode
from mec_gym.train._cli import main
from mec_gym.train._learners.dqn import DQNTrainer
from mec_gym.train._learners.mappo import MAPPOTrainer
from mec_gym.train._learners.recurrent_ppo import RecurrentPPOTrainer

TRAINERS = {"dqn": DQNTrainer, "mappo": MAPPOTrainer, "recurrent-ppo": RecurrentPPOTrainer}
QUICK = {
    "dqn": {"steps": 12_000},
    "mappo": {"steps": 30_000, "rollout_slots": 4, "hidden": 32, "nearest": 5, "reward": "own"},
    "recurrent-ppo": {"steps": 30_000, "rollout_slots": 8, "minibatches": 8},
}
SMALL = ["--scenario", "small", "--set", "slots=7", "--evaluations", "0"]
pytestmark = pytest.mark.parametrize("name", TRAINERS)


def saved(name, trainer):
    return Saved(name, trainer.settings(), trainer.weights())


def latency(spec, scenario, **params):
    env = gym.make("MECPlacement-v0", scenario=scenario)
    episode = run_episode(env, agents.make(spec, env, **params), seed=0)
    assert episode.within_budget
    return episode.latency


def test_it_learns_to_beat_its_first_weights_and_never_migrating(name):
    scenario = Scenario.load("paper", slots=60)
    trainer = TRAINERS[name]([scenario], 0, **QUICK[name])
    untrained = latency(name, scenario, model=saved(name, trainer))
    trainer.train_round(0)
    trained = latency(name, scenario, model=saved(name, trainer))
    assert trained < 0.8 * min(untrained, latency("never-migrate", scenario))


@pytest.mark.parametrize("motion", [False, True])
def test_the_agent_scores_as_the_trained_network_does(name, motion):
    scenario = Scenario.load("small", cloud_delay=50)
    trainer = TRAINERS[name]([scenario], 0, steps=0, motion=motion)
    for part in trainer.model.policy.parameters():
        torch.nn.init.normal_(part, std=0.3)
    agent = agents.make(name, gym.make("MECPlacement-v0", scenario=scenario), model=saved(name, trainer))
    rows, memory = trainer.env.reset(), None
    for _ in range(3):
        seen = torch.tensor(rows[:6])
        if trainer.lstm:
            (seen,), memory = trainer.model.policy.lstm_actor(seen[None], memory)
        expected = trainer.scorer(seen).detach().numpy()
        assert agent.scores(rows[:6, : trainer.env.choices.row_size]) == pytest.approx(expected, rel=1e-4, abs=1e-4)
        rows = trainer.env.step(np.full(len(rows), 2))[0]


def test_a_resumed_run_and_a_copy_of_the_file_end_on_the_same_weights(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mec_gym.train._learners.scoring_trainer._ROUND_SLOTS", 5)
    monkeypatch.setattr("mec_gym.train._envs.choice_env._MOST_ENVS", 2)
    spec = f"{name}:motion=true" + ",rollout_slots=2,minibatches=2" * (name != "dqn") + ",turns=2" * (name == "mappo")
    learner, train_round = TRAINERS[name], TRAINERS[name].train_round
    shutil.copy(inspect.getfile(learner), "mine.py")
    assert main([spec.replace(name, f"mine.py:{learner.__name__}"), "--steps", "120", "--out", "copy", *SMALL]) == 0

    def interrupted(trainer, index):
        if index:
            raise KeyboardInterrupt
        return train_round(trainer, index)

    with monkeypatch.context() as patch:
        patch.setattr(learner, "train_round", interrupted)
        assert main([spec, "--steps", "120", *SMALL]) != 0
    halfway = load(tmp_path / f"runs/{name}-0").arrays
    assert main([spec, "--steps", "120", *SMALL]) == 0
    whole, resumed = (load(tmp_path / folder).arrays for folder in ("copy", f"runs/{name}-0"))
    assert all(np.array_equal(whole[key], resumed[key]) for key in whole)
    assert not np.array_equal(halfway["2.weight"], resumed["2.weight"])
    scenario = Scenario.load("small", slots=7)
    assert latency("copy", scenario) == latency(f"runs/{name}-0", scenario)


def test_a_reward_counts_misses_at_a_price_that_is_steered_and_checkpointed(name, monkeypatch):
    monkeypatch.setattr("mec_gym.train._envs.choice_env._MOST_ENVS", 1)
    late = Scenario.load("small", constraints={"late": Deadline(seconds=0, share=0.5)})
    free, bound = (TRAINERS[name]([each], 0, steps=0, reward="own") for each in (Scenario.load("small"), late))
    rewards = [(each.env.reset(), each.env.step(np.zeros(6, int))[1])[1] for each in (free, bound)]
    assert rewards[1] == pytest.approx(rewards[0] - 1, abs=1e-5)
    assert bound.state()["prices"][1] > 1
    resumed = TRAINERS[name]([late], 0, steps=0)
    resumed.restore(bound.state())
    resumed.env.reset()
    resumed.env.step(np.zeros(6, int))
    assert resumed.state()["prices"][1] > bound.state()["prices"][1]


def test_its_file_imports_only_public_names(name):
    tree = ast.parse(inspect.getsource(inspect.getmodule(TRAINERS[name])))
    imports = [
        f"{node.module}.{each.name}" for node in tree.body if isinstance(node, ast.ImportFrom) for each in node.names
    ]
    assert "mec_gym.train.ScoringTrainer" in imports
    assert not [each for each in imports if "._" in each]


def test_only_mappo_has_the_games_state_behind_each_row(name):
    trainer = TRAINERS[name]([Scenario.load("small", slots=1)], 0)
    game = vector_game(1, "small", slots=1)
    game.reset(seed=trainer.env.next_seed)
    nodes = game.state()[0, 2 : 2 + 6 * 6].reshape(6, 6)
    behind = trainer.env.reset()[0, trainer.env.choices.row_size :]
    assert behind.tolist() == pytest.approx((nodes[:, 2:5].ravel() - 1).tolist() if name == "mappo" else [])


@pytest.mark.parametrize(
    ("settings", "params", "cause"),
    [
        ({}, {"stepz": 1}, "Did you mean 'steps'"),
        ({}, {"discount": 2}, "'discount'"),
        ({"wrappers": ["gymnasium.wrappers:FlattenObservation"]}, {}, "a wrapper may have replaced it"),
    ],
)
def test_bad_input_is_named(name, settings, params, cause):
    with pytest.raises(InputError, match=cause):
        TRAINERS[name]([Scenario.load("small", **settings)], 0, **params)
