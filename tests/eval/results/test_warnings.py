"""Results that would mislead are refused, or come with a warning."""

import gymnasium as gym
import numpy as np
import pytest

from mec_gym import InputWarning, agents
from mec_gym.eval import EpisodeError, compare, make_agent, run_episode


class Battery(gym.Wrapper):
    def step(self, action):
        obs, reward, _, truncated, info = self.env.step(action)
        return obs, reward, info["cost"] > 0, truncated, info


class Scales(gym.Wrapper):
    preserves_dynamics = True  # which is untrue

    def __init__(self, env, key="latency", factor=0.1):
        super().__init__(env)
        self.key, self.factor = key, factor

    def step(self, action):
        *rest, info = self.env.step(action)
        return *rest, {**info, self.key: info[self.key] * self.factor}


class Demand:
    def __init__(self, seeded):
        self.seeded = seeded

    def reset(self, network, rng):
        self.rng = rng if self.seeded else np.random.default_rng()

    def fill(self, block):
        block.demand = self.rng.uniform(1, 9, block.demand.shape)


def run(scenario, *specs, **options):
    return compare(scenario, agents=specs, seeds=1, jobs=1, **options)


def test_episodes_of_different_lengths(tiny):
    with pytest.warns(UserWarning, match="ended some agents' episodes sooner"):
        never, always = run(tiny.replace(wrappers=[Battery]), "never-migrate", "always-migrate").episodes["slots"]
    assert always < never == 30


def test_an_agent_below_the_bound(tiny):
    with pytest.warns(UserWarning, match="gk is below the lower bound"):
        run(tiny.replace(wrappers=[Scales]), "gk", bound=True)


def test_a_part_that_ignores_the_seed(tiny):
    assert not run(tiny.replace(demand=Demand(seeded=True)), "gk").notes
    with pytest.warns(UserWarning, match="the demand part gave two different episodes"):
        run(tiny.replace(demand=Demand(seeded=False)), "gk")


@pytest.mark.parametrize("key", ["latency", "user_latency", "cost"])
def test_a_figure_that_is_not_a_number(tiny, key):
    env = Scales(gym.make("MECPlacement-v0", scenario=tiny), key, np.nan)
    with pytest.raises(EpisodeError, match=rf"slot 0: a wrapper made info\['{key}'\] NaN") as caught:
        run_episode(env, agents.make("gk", env), seed=0)
    assert caught.value.bad_input


def test_auto_v_that_gives_up_or_cannot_see_a_wrapper(tiny):
    with pytest.warns(InputWarning, match="no V keeps"):
        make_agent("best-response:V=auto", gym.make("MECPlacement-v0", scenario="small", budget=0, slots=20))
    env = gym.make("MECPlacement-v0", scenario=tiny, budget=100, wrappers=[Scales], max_episode_steps=5)
    with pytest.warns(InputWarning, match="chosen without TimeLimit:"):
        make_agent("best-response:V=auto", env)
