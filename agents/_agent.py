"""The base class of agents."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network, Observation

_AGENT_STREAM = 0xA6E27  # sets an agent's numbers apart from those of an environment with the same seed


class Agent(ABC):
    """A convenient base; any class with `reset(seed)` and `act(obs)` that is built from a network is an agent.

    If it also has `observe(obs, action, reward, next_obs, info)`, the harness calls that after each step.

    Attributes:
        network: The scenario's static description.
        rng: The agent's random generator, independent of the environment's even under the same seed.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.rng = np.random.default_rng()

    def reset(self, seed: int | None = None) -> None:
        """Begin an episode, and forget what the last one taught. Without a seed, `rng` goes on as it was."""
        if seed is not None:
            self.rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_AGENT_STREAM,)))

    @abstractmethod
    def act(self, obs: Observation) -> NDArray[np.int64]:
        """Return the node for each user's service."""
