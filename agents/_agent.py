"""The base class of agents."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._model.network import Network
from mec_gym._model.state import Observation

_AGENT_STREAM = 0xA6E27  # sets an agent's numbers apart from those of an environment with the same seed


class AgentSeed(int):
    """The seed that an episode's agent is given. A simulator that it seeds plays a training episode, not this one.

    `Agent.rng` is the same under it as under the episode's own seed, so that a plain loop gives the same results.
    """

    _episode: int

    @classmethod
    def of(cls, episode: int) -> "AgentSeed":
        """Return the agent's seed for the episode of a seed. It is below 2^32, which every library accepts."""
        seed = cls(FIRST_TRAINING_SEED | int(np.random.SeedSequence([_AGENT_STREAM, episode]).generate_state(1)[0]))
        seed._episode = episode
        return seed


class Agent(ABC):
    """A convenient base; any class with `reset(seed)` and `act(obs)` that is built from a network is an agent.

    If it also has `observe(obs, action, reward, next_obs, info)`, the harness calls that after each step.

    Attributes:
        network: The scenario's static description.
        rng: The agent's random generator, independent of the environment's even under the same seed.
        sees_future: Set it on the class of an oracle. The harness then gives `reset` the episode's own seed, lists the
            agent as `future` and does not rank it.
    """

    sees_future = False

    def __init__(self, network: Network) -> None:
        self.network = network
        self.rng = np.random.default_rng()

    def reset(self, seed: int | None = None) -> None:
        """Begin an episode, and forget what the last one taught. Without a seed, `rng` goes on as it was."""
        if seed is not None:
            entropy = seed._episode if isinstance(seed, AgentSeed) else seed
            self.rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(_AGENT_STREAM,)))

    @abstractmethod
    def act(self, obs: Observation) -> NDArray[np.int64]:
        """Return the node for each user's service."""
