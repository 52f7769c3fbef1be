"""What a researcher might bring: agents, a wrapper and a part."""

import gymnasium as gym

from mec_gym import agents


class Stay(agents.Agent):
    def act(self, obs):
        return obs["placement"]


class OffTheMap(agents.Agent):
    def act(self, obs):
        return obs["placement"] + 1000


class Broken(agents.Agent):
    def act(self, obs):
        raise ZeroDivisionError("my own mistake")


class AllOnFirstNode(gym.ActionWrapper):
    def action(self, action):
        return 0 * action


class Energy(gym.Wrapper):
    """Reports twice the cost, under a name of the caller's choice."""

    def __init__(self, env, name="energy"):
        super().__init__(env)
        self._name = name

    def step(self, action):
        *outcome, info = self.env.step(action)
        return *outcome, {**info, "metrics": {self._name: 2 * info["cost"]}}


class FirstNodeDown:
    def reset(self, network, rng):
        pass

    def fill(self, block):
        block.capacity = 25.0
        block.capacity[:, 0] = 0.5


class OneDriver:
    """User 0 goes 900 m a slot, back and forth. The others stand still."""

    def reset(self, network, rng):
        pass

    def fill(self, block):
        block.x, block.y = 100.0, 100.0
        block.x[(block.start + 1) % 2 :: 2, 0] = 1000.0
