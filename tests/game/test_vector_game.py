import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from reference import Wanderers, same

from mec_gym import InputError, MECPlacementVectorEnv, Scenario, parallel_env, vector_game, wrappers

SCENARIO = Scenario.load("small", slots=4, movement=Wanderers(), weights=range(1, 7))


class Nothing(gym.Wrapper):
    pass


def stacked(by_agent, key=None):
    return np.array([value if key is None else value[key] for value in by_agent.values()])


@pytest.mark.parametrize(
    "keywords",
    [
        {"reward": "difference", "nearest": 2},
        {"reward": "team", "objective": "latency"},
        {"wrappers": [wrappers.NoisyPositions, wrappers.HardBudget], "nearest": 3},
        {"wrappers": [wrappers.HardBudget, Nothing], "reward": "difference"},
    ],
)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_environment_is_pettingzoos_game(keywords, mode):
    envs, game = vector_game(2, SCENARIO, autoreset_mode=mode, **keywords), parallel_env(SCENARIO, **keywords)
    assert isinstance(envs.unwrapped, MECPlacementVectorEnv) == (Nothing not in keywords.get("wrappers", ()))
    envs.action_space.seed(0)
    obs, info = envs.reset(seed=7)
    for seed in (8, None):
        observations, infos = game.reset(seed=seed)
        assert same(obs[1], stacked(observations))
        assert same(info["active"][1], stacked(infos, "active"))
        while game.agents:
            assert same(envs.state()[1], game.state())
            assert same(envs.action_masks()[1], stacked(game.action_masks()))
            actions = envs.action_space.sample()
            *single, infos = game.step(dict(zip(game.agents, actions[1], strict=True)))
            obs, *batch, info = envs.step(actions)
            assert obs in envs.observation_space
            last_obs, last_info = info.get("final_obs", obs), info.get("final_info", info)
            assert same([rows[1] for rows in (last_obs, *batch)], [stacked(part) for part in single])
            for key in infos["user_0"].keys() - {"metrics"}:
                assert same(last_info[key][1], stacked(infos, key))
        if mode is AutoresetMode.DISABLED:
            obs, info = envs.reset()
        elif mode is AutoresetMode.NEXT_STEP:
            obs, rewards, _, truncated, info = envs.step(actions)
            assert not rewards.any()
            assert not truncated.any()


def test_the_public_encoder_gives_the_games_rows():
    obs, _ = gym.make("MECPlacement-v0", scenario=SCENARIO).reset(seed=1)
    game = vector_game(1, SCENARIO, nearest=2)
    assert same(wrappers.per_user_encoder(game.network, nearest=2)(obs), game.reset(seed=1)[0][0])


@pytest.mark.parametrize(("actions", "message"), [([0] * 6, r"shape \(2, 6\)"), ([[0] * 6, [6] * 6], r"\[1, 0\] is 6")])
@pytest.mark.parametrize("nearest", [None, 2])
def test_bad_actions_are_named(actions, message, nearest):
    envs = vector_game(2, "small", nearest=nearest)
    envs.reset(seed=0)
    with pytest.raises(InputError, match=message):
        envs.step(actions)
