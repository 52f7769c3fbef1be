"""A researcher's file: agents, wrappers and parts, some of them with mistakes."""

import os
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

from mec_gym.agents._agent import AgentSeed


class Follow:
    """The first `count` services follow their users."""

    def __init__(self, network, count=2):
        self.count = count

    def reset(self, seed=None):
        self.seed = seed

    def act(self, obs):
        return np.where(np.arange(len(obs["cell"])) < self.count, obs["cell"], obs["placement"])


class Weighted(Follow):
    def __init__(self, network, weights):
        self.count = int(np.load(weights))


class Raises(Follow):
    def act(self, obs):
        return obs["placement"] if obs["slot"][0] < 7 else 1 / 0


class RaisesOnSeedOne(Follow):
    def act(self, obs):
        return obs["placement"] if self.seed != AgentSeed.of(1) else 1 / 0


class RaisesWhenBuilt(Follow):
    def __init__(self, network):
        raise KeyError("no such layer")


class WrongShape(Follow):
    def act(self, obs):
        return obs["placement"] if obs["slot"][0] < 4 else obs["placement"][:-1]


class Crashes(Follow):
    def act(self, obs):
        os._exit(9)


class Chatty(Follow):
    def act(self, obs):
        print("thinking")
        self.metrics = {"doubt": 0.25, "history": []}
        return super().act(obs)


class Gated(Follow):
    """Stalls on seed 1, leaving its process id in the folder $GATE, until a file `open` appears there."""

    def reset(self, seed=None):
        gate = Path(os.environ["GATE"])
        if seed == AgentSeed.of(1) and not (gate / "open").exists():
            (gate / f"{os.getpid()}.pid").touch()
            while not (gate / "open").exists():
                time.sleep(0.05)


class Energy(gym.Wrapper):
    preserves_dynamics = True

    def __init__(self, env, joules=2.0):
        super().__init__(env)
        self.joules = joules

    def step(self, action):
        *rest, info = self.env.step(action)
        return *rest, {**info, "metrics": {"energy": self.joules * info["migrations"]}}


class Frozen(gym.Wrapper):
    """No service may move."""

    def reset(self, **options):
        obs, info = self.env.reset(**options)
        self.placement = obs["placement"]
        return obs, info

    def step(self, action):
        return self.env.step(self.placement)


class ArrayMetric(gym.Wrapper):
    def step(self, action):
        *rest, info = self.env.step(action)
        return *rest, {**info, "metrics": {"load": np.ones(3)}}


class BrokenWrapper(gym.Wrapper):
    def step(self, action):
        return self.env.step(action)[9]


class OldStyleStep(gym.Wrapper):
    def step(self, action):
        return self.env.step(action)[:4]


class NoInfo(gym.Wrapper):
    def step(self, action):
        return *self.env.step(action)[:4], None


class OldStyleReset(gym.Wrapper):
    def reset(self, **options):
        return self.env.reset(**options)[0]


class DropsSeed(gym.Wrapper):
    def reset(self, **options):
        return self.env.reset()


class Steady:
    def __init__(self, gigacycles=100.0):
        self.gigacycles = gigacycles

    def reset(self, network, rng):
        pass

    def fill(self, block):
        block.demand = self.gigacycles


class NanDemand(Steady):
    def fill(self, block):
        block.demand = np.nan


class WrongDemandShape(Steady):
    def fill(self, block):
        block.demand = np.ones(3)


class Commuters(Steady):
    """User k walks east at k / 100 metres a second and is absent in every (k + 2)th slot. User 0 never comes."""

    def fill(self, block):
        slot, user = np.arange(block.start, block.start + block.slots)[:, None], np.arange(block.x.shape[1])
        block.x, block.y = 3.0 * user * slot, 100.0
        block.active = (slot % (user + 2) != 0) & (user > 0)
