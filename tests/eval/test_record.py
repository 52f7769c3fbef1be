import os
import re
import warnings
from pathlib import Path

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
def test_a_data_set_per_user_is_the_games(nearest):
    scenario, keywords = SMALL.replace(movement=Wanderers()), {"nearest": nearest, "reward": "difference"}
    episodes = list(record(scenario, agent="random", out="a-v0", seeds=[4], per_user=True, **keywords))
    game = parallel_env(scenario, **keywords)
    game.reset(seed=4)
    for slot in range(15):
        obs, rewards, *_, infos = game.step({f"user_{k}": own.actions[slot] for k, own in enumerate(episodes)})
        for name, own in zip(game.possible_agents, episodes, strict=True):
            assert (obs[name] == own.observations[slot + 1]).all()
            assert (rewards[name], infos[name]["cost"]) == (own.rewards[slot], own.infos["cost"][slot + 1])


def test_moves_beyond_the_choices_are_marked():
    with pytest.warns(InputWarning, match="none of a user's choices"):
        own = record(SMALL, agent="random", out="a-v0", seeds=1, per_user=True, nearest=1)[0]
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
        record(**{"scenario": SMALL, "agent": "gk", "out": tmp_path / "out-v0", **keywords})
    assert not (tmp_path / "out-v0").exists()


def test_a_data_set_is_never_overwritten():
    dataset = record(SMALL, agent="gk", out="a-v0", seeds=1)
    with pytest.raises(InputError, match="never overwritten"):
        record(SMALL, agent="gm", out="a-v0", seeds=1)
    assert dataset[0].observations["cell"].shape == (16, 6)
    assert dataset.action_space == gym.spaces.MultiDiscrete([6] * 6)


@pytest.mark.parametrize("name", ["expert-v0", "our-lab/small/expert-v3", "linked-v0"])
def test_minari_lists_a_data_set_of_its_store(tmp_path, monkeypatch, name):
    monkeypatch.setenv("MINARI_DATASETS_PATH", "store")
    for folder in ("store", "elsewhere"):
        Path(folder).mkdir()
    Path("store/linked-v0").symlink_to(tmp_path / "elsewhere", target_is_directory=True)
    with warnings.catch_warnings(action="error", category=InputWarning):
        record(SMALL, agent="gk", out=f"store/{name}", seeds=1)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "store"))
    assert list(minari.list_local_datasets()) == [name]


@pytest.mark.parametrize(("name", "advice"), [("expert", "expert-v0"), ("v=1.5-v2", "v-1-5-v2"), ("a/b-v0", "a-b-v0")])
def test_a_name_that_minari_cannot_list_gets_advice_that_works(tmp_path, monkeypatch, name, advice):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    with pytest.warns(InputWarning, match=f"rename it to '{advice}'"):
        record(SMALL, agent="gk", out=name, seeds=1)
    Path(name).rename(advice)
    assert list(minari.list_local_datasets()) == [advice]


def test_a_second_recording_is_refused_before_it_plays_and_a_killed_ones_files_are_cleared():
    def second(network):
        with pytest.raises(InputError, match="another run is recording"):
            record(SMALL, agent=lambda network: pytest.fail("it was built"), out="set-v0", seeds=1)
        return agents.make("gk", network)

    Path("set-v0/.partial/data").mkdir(parents=True)
    Path("set-v0/.partial/metadata.json").touch()
    assert record(SMALL, agent=second, out="set-v0", seeds=1).total_episodes == 1
    assert sorted(os.listdir("set-v0")) == [".scenario.toml", "data", "scenario.toml"]


@pytest.mark.skipif(os.name == "nt", reason="Windows has neither SIGTERM nor a limit on a file's size")
def test_a_full_disk_gives_a_message_and_neither_it_nor_kill_leaves_anything(start):
    Path("killed.py").write_text("import os, signal\ndef Agent(network): os.kill(os.getpid(), signal.SIGTERM)")
    program = """if True:
        import resource
        from mec_gym.eval._cli.main import main
        for agent, most in [("gk", 1 << 30), ("killed.py:Agent", 1 << 30), ("gk", 50_000), ("gk", 100)]:
            resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
            out = f"{agent[0]}{most}/a-v0"
            print("status", main(["record", "--scenario", "small", "--agent", agent, "--out", out]))
    """
    said = start("-c", program).communicate()[0]
    assert re.findall(r"status (\d+)", said) == ["0", "130", "2", "2"], said
    assert said.count("a-v0: File too large") == 2
    assert "Traceback" not in said
    assert [path.name for path in Path().glob("[gk][0-9]*")] == [f"g{1 << 30}"]
