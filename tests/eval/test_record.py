import gymnasium as gym
import numpy as np
import pytest
from reference import Wanderers

from mec_gym import FIRST_TRAINING_SEED, InputError, InputWarning, Scenario, agents, parallel_env
from mec_gym.eval import record, run_episode
from mec_gym.eval._cli.main import main

minari = pytest.importorskip("minari")
SMALL = Scenario.load("small", slots=15)


def test_the_command_records_training_episodes_that_replay_and_score_as_in_the_harness(tmp_path, monkeypatch):
    options = ["--scenario", "small", "--set", "slots=15", "--wrapper", "mec_gym.wrappers:HardBudget", "--seeds", "2"]
    assert main(["record", "--agent", "gk", "--out", tmp_path / "gk-v0", *options]) == 0
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = minari.load_dataset("gk-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (2, 30)
    env, episode, seed = dataset.recover_environment(), dataset[1], FIRST_TRAINING_SEED + 1
    assert next(iter(dataset.storage.get_episode_metadata([1])))["seed"] == seed
    assert episode.infos["cost"][1:].mean() == pytest.approx(run_episode(env, agents.make("gk", env), seed=seed).cost)
    env.reset(seed=seed)
    for slot, action in enumerate(episode.actions):
        obs, reward, _, truncated, info = env.step(action)
        assert (obs["balance"], reward) == (episode.observations["balance"][slot + 1], episode.rewards[slot])
        assert info["metrics"]["dropped_moves"] == episode.infos["metrics"]["dropped_moves"][slot + 1]
        assert truncated == episode.truncations[slot]


@pytest.mark.parametrize("nearest", [None, 6])
def test_a_data_set_per_user_is_the_games(tmp_path, nearest):
    scenario, keywords = SMALL.replace(movement=Wanderers()), {"nearest": nearest, "reward": "difference"}
    episodes = list(record(scenario, agent="random", out=tmp_path, seeds=[4], per_user=True, **keywords))
    game = parallel_env(scenario, **keywords)
    game.reset(seed=4)
    for slot in range(15):
        obs, rewards, *_, infos = game.step({f"user_{k}": own.actions[slot] for k, own in enumerate(episodes)})
        for name, own in zip(game.possible_agents, episodes, strict=True):
            assert (obs[name] == own.observations[slot + 1]).all()
            assert (rewards[name], infos[name]["cost"]) == (own.rewards[slot], own.infos["cost"][slot + 1])


def test_moves_beyond_the_choices_are_marked(tmp_path):
    with pytest.warns(InputWarning, match="none of a user's choices"):
        own = record(SMALL, agent="random", out=tmp_path, seeds=1, per_user=True, nearest=1)[0]
    assert set(own.actions) <= {0, 1}
    assert 0 < np.count_nonzero(own.infos["exact"]) < 15


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"agent": "gq"}, "unknown agent"),
        ({"nearest": 2}, "give 'per_user' too"),
        ({"seeds": 0}, "'seeds' should be"),
        ({"scenario": SMALL.replace(wrappers="mec_gym.wrappers:NearestNodesAction")}, "chooses nodes"),
    ],
)
def test_bad_input_is_named_and_leaves_no_data(tmp_path, keywords, message):
    with pytest.raises(InputError, match=message):
        record(**{"scenario": SMALL, "agent": "gk", "out": tmp_path / "out", **keywords})
    assert not list(tmp_path.glob("out/*"))


def test_a_data_set_is_never_overwritten(tmp_path):
    dataset = record(SMALL, agent="gk", out=tmp_path, seeds=1)
    with pytest.raises(InputError, match="never overwritten"):
        record(SMALL, agent="gm", out=tmp_path, seeds=1)
    assert dataset[0].observations["cell"].shape == (16, 6)
    assert dataset.action_space == gym.spaces.MultiDiscrete([6] * 6)
