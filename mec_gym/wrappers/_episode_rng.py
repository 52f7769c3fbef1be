"""Random numbers for a wrapper."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np


def episode_rng(env: gym.Env[Any, Any], name: str) -> np.random.Generator:
    """Return a generator that follows the episode's seed, for a wrapper's own draws. Call it after `env.reset`.

    Drawing from `env.np_random` would change the episodes that follow. This leaves it as it is.

    Args:
        env: The environment that has just been reset.
        name: The stream. Different names give independent numbers.
    """
    return rng_beside(env.np_random, name)


def rng_beside(np_random: np.random.Generator, name: str) -> np.random.Generator:
    """Return the stream `name` that follows from a generator's present state, without drawing from it."""
    entropy = copy.deepcopy(np_random).integers(2**63, size=2).tolist()
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=tuple(name.encode())))
