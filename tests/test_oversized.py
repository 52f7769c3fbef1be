"""A count that would fill the memory is refused before anything is allocated."""

import gymnasium as gym
import pytest

import mec_gym
from mec_gym import InputError, Scenario, agents, train
from mec_gym.eval import episode_bound, slot_bound

HUGE = 10**14  # so that a missing check fails at once too, and takes no memory
SMALL = Scenario.load("small", slots=5)


def user_view(**keywords):
    pytest.importorskip("stable_baselines3")
    return train.UserView(SMALL, **keywords)


def first_slot(call):
    env = gym.make("MECPlacement-v0", scenario=SMALL)
    return call(env.unwrapped.network, env.reset(seed=0)[0])


def genetic(**params):
    return first_slot(lambda network, obs: agents.make("genetic", network, **params).act(obs))


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("num_envs", lambda: gym.make_vec("MECPlacement-v0", HUGE, scenario=SMALL)),
        ("num_envs", lambda: gym.make_vec("MECPlacement-v0", HUGE, scenario=SMALL, render_mode="rgb_array")),
        ("num_envs", lambda: gym.make_vec("MECPlacement-v0", 10**6, users=10**5)),
        ("num_envs", lambda: mec_gym.vector_game(HUGE, SMALL)),
        ("cities", lambda: user_view(cities=HUGE)),
        ("population", lambda: genetic(population=HUGE)),
        ("generations", lambda: genetic(generations=HUGE)),
        ("sweeps", lambda: episode_bound(SMALL, seed=0, sweeps=HUGE)),
        ("sweeps", lambda: first_slot(lambda network, obs: slot_bound(network, obs, sweeps=HUGE))),
    ],
)
def test_a_huge_count_is_refused_with_its_limit(name, build):
    with pytest.raises(InputError, match=rf"'{name}'.* (at most|less than or equal to) \d"):
        build()
